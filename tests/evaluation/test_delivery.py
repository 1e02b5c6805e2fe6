"""Delivery periods, bids, and backtests of a trader's day."""

import io

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from hypothesis import given, settings
from hypothesis import strategies as st
from windcore.cli import main
from windcore.evaluation.backtest import plan
from windcore.live.delivery import Delivery
from windcore.reading.forecasts import read_forecast
from windcore.reading.options import ReadOptions

ZONE, HOUR, DAY = "Europe/Berlin", pd.Timedelta("1h"), pd.Timedelta("1D")
CHANGES = [("2025-03-30", 23), ("2025-10-26", 25)]
pytestmark = pytest.mark.filterwarnings("ignore::windcore.DataWarning")


def forecast_around(day, stamps="start", zone=ZONE):
    times = pd.date_range(pd.Timestamp(day, tz=zone) - 14.5 * HOUR, periods=4 * 45, freq="15min")
    samples = np.random.default_rng(0).random((200, len(times), 2))
    sites = pd.DataFrame({"capacity": [10.0, 30.0]}, ["a", "b"])
    return wc.Forecast(samples, times, times[1] - times[0], sites, np.zeros(2), stamps=stamps)


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize(("day", "hours"), CHANGES)
def test_the_days_when_the_clocks_change(day, hours, stamps):
    whole = forecast_around(day, stamps)
    first = 58 + (stamps == "end")
    expected = whole.samples[:, first : first + 4 * hours]
    for hourly in (whole.between(day, day).resample("1h"), whole.resample("1h").between(day, day)):
        assert (hourly.starts[0].hour, hourly.ends[-1].hour, len(hourly.times)) == (0, 0, hours)
        assert hourly.times.equals(hourly.starts if stamps == "start" else hourly.ends)
        np.testing.assert_allclose(hourly.samples, expected.reshape(200, hours, 4, 2).mean(axis=2))
    for every in ("15min", "1h", "4h", "1D"):
        energy = whole.resample(every).between(day, day).energy()
        np.testing.assert_allclose(energy, expected.sum(axis=1) / 4 * [10, 30])


def test_between_keeps_the_leads_and_refuses_what_it_lacks():
    whole = forecast_around("2025-06-01")
    part = whole.between("2025-06-01 00:00", "2025-06-01 23:45")
    assert part.to_pandas()["lead"].iloc[[0, -1]].tolist() == [59, 154]
    for call, message in (
        (lambda: whole.between("2025-05-31", "2025-05-31"), "starts at"),
        (lambda: whole.between(None, "2025-06-02"), "lengthen the horizon"),
        (lambda: whole.between("soon"), "not a time"),
        (lambda: whole.resample("20min"), "whole number of steps"),
        (lambda: whole.resample("2D"), "No whole period"),
        (lambda: whole.in_zone("Mars/Olympus"), "unknown"),
        (lambda: whole.bid(-1, 2), "neither below zero"),
    ):
        with pytest.raises(wc.InputError, match=message):
            call()


def test_hours_follow_a_markets_own_clock():
    hourly = forecast_around("2025-06-01", zone="UTC").in_zone("Asia/Kolkata").resample("1h")
    assert set(hourly.times.minute) == {0}
    assert set(hourly.times.tz_convert("UTC").minute) == {30}


@given(st.floats(1, 100), st.floats(1, 100))
def test_no_bid_is_cheaper(shortfall, surplus):
    total = (
        forecast_around("2025-06-01").aggregate().between("2025-06-01 12:00", "2025-06-01 12:00")
    )
    power = 40 * total.samples.ravel()

    def cost(bid):
        return np.maximum(shortfall * (bid - power), surplus * (power - bid)).mean()

    assert cost(total.bid(shortfall, surplus).iloc[0, 0]) <= 1.02 * min(map(cost, power))


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize(("day", "hours"), CHANGES)
def test_the_command_gives_tomorrow_on_the_markets_clock(day, hours, stamps, tmp_path, capsys):
    start = pd.Timestamp(day, tz="UTC") - 64 * HOUR
    wc.simulate(2, "2D", step="30min", start=start).power.to_csv(tmp_path / "power.csv")
    command = [
        "forecast",
        str(tmp_path / "power.csv"),
        "--model",
        "t",
        "--samples",
        "20",
        "--stamps",
        stamps,
        "--market-zone",
        ZONE,
        "--every",
        "1h",
    ]
    tables = []
    for flags in (["--day-ahead"], ["--from", day, "--to", day]):
        assert main(command + flags) == 0
        out, err = capsys.readouterr()
        assert f"marks the {stamps} of its interval" in err
        tables.append(pd.read_csv(io.StringIO(out)).query("level == 'total'"))
    assert tables[0].equals(tables[1])
    assert len(tables[0]) == hours
    assert tables[0]["start"].iloc[0].startswith(f"{day}T00:00")
    assert tables[0]["time"].tolist() == tables[0][stamps].tolist()


def test_tomorrow_follows_the_clock_while_the_readings_are_only_late(portfolio):
    fit = wc.fit(portfolio, "t")  # to 2 January
    for now, day in (("2025-01-05 08:00Z", "2025-01-06"), ("2026-01-05 08:00Z", "2025-01-03")):
        assert str(Delivery(None, None, None, None).tomorrow(fit, pd.Timestamp(now)).first) == day


@pytest.fixture(scope="module")
def market():
    return wc.simulate(
        3, "26D", step="30min", start=pd.Timestamp("2025-10-06", tz=ZONE), weather="60h"
    )


TRADING = {
    "at": "09:00",
    "start": "10D",
    "refit": "99D",
    "every": "1h",
    "samples": 99,
    "workers": 1,
}
QUICK = wc.Model("t", integration="mode")


@pytest.mark.parametrize("model", [QUICK, wc.Model(integration="mode")], ids=["t", "adaptive"])
@settings(max_examples=3)
@given(day=st.integers(0, 2), factor=st.sampled_from([0.5, 0, 1000]))
def test_nothing_from_after_an_origin_changes_its_forecast(market, model, day, factor):
    moment, runs = market.times[0] + (5 + day) * DAY + 9 * HOUR, market.weather["wind_speed"]

    def forecasts(factor):
        power = market.power[: moment + 2 * DAY].copy()
        power[power.index >= moment - 3 * HOUR] *= factor
        late = runs.index.get_level_values(0) + 10 * HOUR > moment
        notices = pd.DataFrame({"site": "farm1", "event": "x", "revision": [1, 2],
                                "issue_time": [moment - 9 * DAY, moment + HOUR / 60],
                                "start": moment - DAY, "end": moment + 2 * DAY,
                                "available": [9, min(factor, 3)]})  # fmt: skip
        weather = {"wind_speed": runs.mul(np.where(late, factor, 1), axis=0)}
        portfolio = wc.Portfolio(
            power, market.sites, weather, weather_delay="10h", availability=notices
        )
        job = plan(portfolio, start="5D", models=model, at="09:00", readings_delay="3h", samples=20)
        return [list(job.forecasts(task))[day][1] for task in job.tasks]

    for same, changed in zip(forecasts(1), forecasts(factor), strict=True):
        assert isinstance(same, np.ndarray)
        assert np.array_equal(same, changed)


def test_a_day_ahead_backtest_scores_each_delivery_hour_once(market):
    result = wc.backtest(market, QUICK, **TRADING, readings_delay="2D")
    summary = result.summary().query("level == 'total'").set_index("model")
    assert set(summary.index) == {"t", "climatology", "power curve", "persistence"}
    assert set(summary["count"]) == {12 * 24 + 1}
    assert summary["missing"].sum() == 0
    assert set(result.origins["origin"].dt.strftime("%H:%M")) == {"09:00"}
    assert result.summary("lead")["lead"].agg(["min", "max"]).tolist() == [16, 40]
    assert summary.at["power curve", "crps"] < 0.8 * summary.at["climatology", "crps"]


def test_a_vendor_is_met_on_its_own_cases_and_in_money(market):
    total = market.power.sum(axis=1).resample("1h").mean()
    capacity, vendor = (
        market.sites["capacity"].sum(),
        (total + 1).to_frame("total").drop(total.index[-60:-50]),
    )
    result = wc.backtest(market, QUICK, **TRADING, compare={"vendor": vendor}, costs=(30, 20))
    summary = result.summary().set_index(["level", "model"])
    assert set(summary.loc["total", "count"]) == {14 * 24 + 1 - 10}
    assert "vendor" not in summary.loc["site"].dropna().index
    assert summary.at[("total", "vendor"), "crps"] == pytest.approx(100 / capacity)
    found = result.comparison.set_index("measure")["theirs"]
    assert found.to_dict() == pytest.approx(
        {"mean absolute error": 100 / capacity, "imbalance cost": 30 * 327}
    )
    assert "vendor is better than t, beyond chance" in result.verdict()
    assert "more than with vendor, beyond chance" in result.verdict()


def test_a_vendors_codes_are_missing_and_its_shares_are_doubted(market):
    total = market.power.sum(axis=1).resample("1h").mean().to_frame("total")
    coded = total.copy()
    coded.iloc[-60:-50] = -9999
    benchmarks = {"coded": coded, "shares": total / market.sites["capacity"].sum()}
    with pytest.warns(wc.DataWarning) as caught:
        result = wc.backtest(market, QUICK, **TRADING, compare=benchmarks)
    said = " ".join(str(warning.message) for warning in caught)
    assert "10 values of the forecast 'coded' are impossible" in said
    assert "'shares' is nowhere above 1" in said
    crps = result.summary().set_index(["level", "model"])["crps"]
    assert crps["total", "coded"] == pytest.approx(0, abs=1e-6)


def test_its_own_quantiles_tie_with_it_from_a_file(market, tmp_path):
    job, tables = plan(market, None, "10D", 99, models=QUICK, at="09:00", refit="99D"), []
    for issue, (_, paths) in zip(job.tasks[0].issues, job.forecasts(job.tasks[0]), strict=True):
        times = market.times[issue.scored_rows.start : issue.scored_rows.stop]
        forecast = wc.Forecast(paths, times, market.step, market.sites, np.zeros(3)).resample("1h")
        tables += [
            own.to_pandas([0.1, 0.5, 0.9]).assign(issue_time=issue.issue_time)
            for own in (forecast, forecast.aggregate())
        ]
    table = pd.concat(tables)
    too_late = table.assign(issue_time=table["issue_time"] + HOUR, q10=0.0)
    pd.concat([table, too_late]).to_csv(tmp_path / "twin.csv", index=False)
    twins = {"frame": table, "file": read_forecast(tmp_path / "twin.csv", market, ReadOptions())}
    found = wc.backtest(market, QUICK, **TRADING, compare=twins).comparison
    assert found[["rival", "level"]].value_counts().tolist() == [1] * 4
    assert set(found["measure"]) == {"quantile score"}
    np.testing.assert_allclose(found["ours"], found["theirs"])


def test_curtailed_periods_can_be_left_out(market):
    times = market.times[[-100, -96]]
    limited = wc.Portfolio(
        market.power, market.sites, limit=pd.DataFrame({"farm1": [0, np.nan]}, times)
    )
    shed = pd.DataFrame({"farm1": 3.0}, market.times[-100:-96])
    for how in (True, shed):
        summary = wc.backtest(limited, QUICK, **TRADING, leave_out_curtailed=how).summary()
        assert set(summary["missing"]) == {2}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda p: {"at": "9"}, "such as '09:00'"),
        (lambda p: {"costs": 5}, "shortfall and of a surplus"),
        (lambda p: {"leave_out_curtailed": True}, "give the limits"),
        (lambda p: {"compare": {"v": p.power[::2]}}, "--every 1h"),
        (lambda p: {"compare": {"v": 1000 * p.power}}, "capacities' unit"),
        (lambda p: {"compare": {"v": p.power.shift(freq="21600h")}}, "none of the times"),
        (lambda p: {"compare": {"persistence": p.power}}, "other names"),
    ],
)
def test_what_a_backtest_refuses(market, options, message):
    with pytest.raises(wc.InputError, match=message):
        wc.backtest(market, QUICK, **options(market))
