"""The scoring scripts in bench/ agree with plain loops over the forecasts that windcore made.

Each test writes a tiny folder, scores a model on it, and records every forecast on the way. It
then checks what each fit had seen, and computes the scores again by time stamp, one at a time.
"""

import importlib
import json
from dataclasses import replace
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import windcore as wc

pytestmark = pytest.mark.filterwarnings("ignore::windcore.WindcoreWarning")

BENCH = Path(__file__).parents[2] / "bench"
HOUR = pd.Timedelta("1h")
DAY = pd.Timedelta("1D")
QUICK_MODEL = wc.Model("t", integration="mode")


class Issued(NamedTuple):
    """A forecast, and the fit that made it."""

    fit: wc.Fit
    forecast: wc.Forecast


@pytest.fixture
def script(monkeypatch):
    """Import a script by name. bench/ is on the path only during the test."""
    monkeypatch.syspath_prepend(BENCH)
    return importlib.import_module


@pytest.fixture
def issued(monkeypatch):
    """Collect every forecast that is made during the test."""
    records = []
    original = wc.Fit.forecast

    def recording(fit, *arguments, **options):
        records.append(Issued(fit, original(fit, *arguments, **options)))
        return records[-1].forecast

    monkeypatch.setattr(wc.Fit, "forecast", recording)
    return records


def simulate(start, length, capacities, step="1h"):
    """Return the readings and the sites of farms with these capacities, with no time zone."""
    portfolio = wc.simulate(len(capacities), length, step=step, start=start, seed=4)
    sites = portfolio.sites.assign(capacity=capacities).rename_axis("site")
    power = portfolio.power / portfolio.sites["capacity"] * sites["capacity"]
    return power.tz_localize(None).rename_axis("time").round(4), sites


def random_runs(issue_times, hours, sites, variables):
    """Return a long table of runs that each cover the hours after their issue time."""
    keys = [
        (issue_time, issue_time + lead * HOUR, site)
        for issue_time in issue_times
        for lead in range(1, hours + 1)
        for site in sites.index
    ]
    runs = pd.DataFrame(keys, columns=["issue_time", "time", "site"])
    runs[variables] = np.random.default_rng(0).uniform(1, 9, (len(runs), len(variables))).round(2)
    return runs


def write(folder, power, sites, **tables):
    power.to_csv(folder / "power.csv")
    sites.to_csv(folder / "sites.csv")
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv.gz", index=table.index.name == "time")


def pinball(samples, outcome, levels):
    losses = [
        level * (outcome - quantile) if outcome > quantile else (1 - level) * (quantile - outcome)
        for level, quantile in zip(levels, np.quantile(samples, levels).tolist(), strict=True)
    ]
    return sum(losses) / len(losses)


def covers(samples, outcome, lower, upper):
    return float(np.quantile(samples, lower) <= outcome <= np.quantile(samples, upper))


def targets(forecast, shares):
    """Yield the lead, the site, the samples and the outcome of each target that has a reading."""
    for lead, time in enumerate(forecast.times, 1):
        for column, site in enumerate(forecast.sites.index):
            if not np.isnan(outcome := shares.at[time, site]):
                yield lead, site, forecast.samples[:, lead - 1, column], outcome


@pytest.fixture
def scorecard_folder(tmp_path):
    """Write twelve days with one gap and one reading above capacity, and return their shares."""
    power, sites = simulate("2025-01-01", "12D", [10.0, 30.0])
    power.loc["2025-01-05 02:00", sites.index[0]] = np.nan
    power.loc["2025-01-06 01:00", sites.index[1]] = 30.5
    write(tmp_path, power, sites)
    (tmp_path / "case.json").write_text('{"training_days": 3, "stride": 24}')
    return (power / sites["capacity"]).clip(0, 1)


@pytest.mark.parametrize("days", [None, 2])
def test_scorecard(script, issued, tmp_path, scorecard_folder, days):
    shares = scorecard_folder
    scores = script("scorecard").score_model(tmp_path, QUICK_MODEL, days)

    # The forecast from 4 January has the gap among its targets, so it is left out.
    origins = [pd.Timestamp(2025, 1, day, 23) for day in (3, 5, 6, 7, 8, 9, 10, 11)]
    fit_times = origins if days else 6 * [origins[0]] + 2 * [origins[0] + 7 * DAY]
    assert [fit.origin for fit, _ in issued] == origins
    assert [fit.fitted_at for fit, _ in issued] == fit_times
    assert {fit.model.name for fit, _ in issued} == {"t"}

    levels = [percent / 100 for percent in range(5, 100, 5)]
    values = []
    for _, forecast in issued:
        for lead, _, samples, outcome in targets(forecast, shares):
            values.append(("farm", lead, 2 * pinball(samples, outcome, levels)))
        for lead, time in enumerate(forecast.times, 1):
            small, large = forecast.samples[:, lead - 1].T
            totals = 0.25 * small + 0.75 * large
            total = 0.25 * shares.loc[time].iloc[0] + 0.75 * shares.loc[time].iloc[1]
            values.append(("total", lead, 2 * pinball(totals, total, levels)))
            values.append(("cover90", lead, covers(totals, total, 0.05, 0.95)))
    expected = {
        name + suffix: 100 * mean(v for kind, lead, v in values if kind == name and lead in leads)
        for name in ("farm", "total", "cover90")
        for suffix, leads in (("", range(1, 6)), ("_first", [1]), ("_last", [5]))
    }
    assert scores == pytest.approx(expected)


@pytest.mark.parametrize("name", ["persistence", "ridge VAR"])
def test_a_peer_sees_nothing_after_its_origin(script, tmp_path, scorecard_folder, name):
    scorecard = script("scorecard")
    case = scorecard.read_case(tmp_path)
    power = case.power.copy()
    power.iloc[case.origins[0] + 1 :] *= 0.5
    first, second, *_ = scorecard.PEERS[name](case)
    changed_first, changed_second, *_ = scorecard.PEERS[name](replace(case, power=power))
    np.testing.assert_array_equal(first.farms, changed_first.farms)
    assert not np.allclose(second.farms, changed_second.farms)


def test_a_missing_row_is_refused(script, tmp_path):
    power, sites = simulate("2025-01-01", "4D", [1.0, 1.0])
    write(tmp_path, power.drop(power.index[10]), sites)
    with pytest.raises(SystemExit, match="one row for every time step"):
        script("scorecard").score_model(tmp_path, QUICK_MODEL)


def test_gefcom2014(script, issued, tmp_path):
    power, sites = simulate("2012-12-25", "45D", [1.0, 1.0])
    power.loc["2013-01-10 05:00", sites.index[0]] = np.nan
    rng = np.random.default_rng(0)
    variables = ("u10", "v10", "u100", "v100")
    weather = {name: 0 * power.fillna(0) + rng.normal(0, 5, power.shape) for name in variables}
    write(tmp_path, power, sites, **weather)
    scores = script("contests").score_model(tmp_path, QUICK_MODEL)

    ((fit, forecast),) = issued  # the readings end in February, so January is the only task
    assert fit.origin == pd.Timestamp("2013-01-01")
    assert forecast.times[-1] == pd.Timestamp("2013-02-01")
    check_contest_scores(scores, [forecast], power)


def test_gefcom2012(script, issued, tmp_path, monkeypatch):
    power, sites = simulate("2010-12-25", "17D", [1.0, 1.0])
    runs = random_runs(power.index[::12], 48, sites, ["u10", "v10"])
    write(tmp_path, power, sites, weather=runs)
    updates = []
    update = wc.Fit.update

    def recording(fit, readings, weather):
        updates.append(readings)
        return update(fit, readings, weather)

    monkeypatch.setattr(wc.Fit, "update", recording)
    scores = script("contests").score_model(tmp_path, QUICK_MODEL)

    origins = list(pd.to_datetime(["2011-01-01 00:00", "2011-01-04 12:00", "2011-01-08 00:00"]))
    assert [fit.origin for fit, _ in issued] == origins
    assert [fit.newest_run for fit, _ in issued] == origins
    shown = pd.concat(updates).dropna().index
    assert len(shown) == 2 * 36
    assert not any(shown.isin(forecast.times).any() for _, forecast in issued)
    check_contest_scores(scores, [forecast for _, forecast in issued], power)


def check_contest_scores(scores, forecasts, shares):
    levels = [percent / 100 for percent in range(1, 100)]
    losses = []
    squares = []
    covered = {1: [], 24: []}  # by the hours in a total
    for forecast in forecasts:
        pairs = [(samples, outcome) for _, _, samples, outcome in targets(forecast, shares)]
        losses.append(mean(pinball(samples, outcome, levels) for samples, outcome in pairs))
        squares.append(mean((samples.mean() - outcome) ** 2 for samples, outcome in pairs))
        for hours, hits in covered.items():
            for start in range(0, len(forecast.times), hours):
                total = shares.loc[forecast.times[start : start + hours]].to_numpy().sum()
                totals = forecast.samples[:, start : start + hours].sum(axis=(1, 2))
                if not np.isnan(total):
                    hits.append(covers(totals, total, 0.05, 0.95))
    assert scores.pinball_by_forecast == pytest.approx(losses)
    assert scores.pinball == pytest.approx(mean(losses))
    assert scores.rmse == pytest.approx(mean(squares) ** 0.5)
    assert scores.hourly_coverage == pytest.approx(100 * mean(covered[1]))
    assert scores.daily_coverage == pytest.approx(100 * mean(covered[24]))


def write_desk_settings(folder, **changes):
    settings = {"delay_hours": 3, "test_from": "2025-03-05", "every": 2, "fits": 2}
    settings |= {"bands": [[1, 2], [5, 12]]} | changes
    (folder / "desk.json").write_text(json.dumps(settings))


def test_desk(script, issued, tmp_path):
    power, sites = simulate("2025-01-01", "70D", [10.0, 30.0])
    old_site, new_site = sites.index
    power.loc[:"2025-01-06 23:00", new_site] = np.nan  # it has 60 days only at the second fit
    spike = pd.Timestamp("2025-03-05 09:00")
    power.loc[spike, old_site] = 14.0
    runs = random_runs(power.index[::24], 12, sites, ["wind_speed"])
    write(tmp_path, power, sites, weather=runs)
    write_desk_settings(tmp_path)
    scores = script("desk").score_model(tmp_path, QUICK_MODEL)

    origins = [pd.Timestamp(2025, 3, day, 3) for day in (5, 7, 9, 11)]
    assert [fit.origin for fit, _ in issued] == origins
    assert [fit.newest_run + 3 * HOUR for fit, _ in issued] == origins
    assert [fit.fitted_at for fit, _ in issued] == 2 * [origins[0]] + 2 * [origins[2]]

    shares = power / sites["capacity"]
    shares.loc[spike, old_site] = np.nan
    levels = [0.1, 0.3, 0.5, 0.7, 0.9]
    expected = {}
    # Each run ends nine hours after its origin, so the later leads do not count.
    for band, leads in (("1-2h", (1, 2)), ("5-12h", range(5, 10))):
        pairs = [
            (samples, outcome)
            for fit, forecast in issued
            for lead, site, samples, outcome in targets(forecast, shares)
            if lead in leads and (site == old_site or fit.fitted_at == origins[2])
        ]
        errors = [abs(np.median(samples) - outcome) for samples, outcome in pairs]
        expected[f"crps {band}"] = 200 * mean(pinball(*pair, levels) for pair in pairs)
        expected[f"mae {band}"] = 100 * mean(errors)
        expected[f"cover80 {band}"] = 100 * mean(covers(*pair, 0.1, 0.9) for pair in pairs)
    assert scores == pytest.approx(expected)


def test_the_vendor_is_scored_on_its_newest_forecast(script, tmp_path):
    power, sites = simulate("2025-01-01", "66D", [10.0], step="30min")
    issue_times = pd.date_range("2025-03-04", periods=6, freq="12h")
    runs = random_runs(issue_times, 36, sites, ["vendor"])
    write(tmp_path, power, sites, vendor=runs)
    write_desk_settings(tmp_path, bands=[[2, 20]], every=1, fits=1)
    desk = script("desk")
    scores = desk.desk_peers.score_vendor(desk.DeskCase.read(tmp_path))

    errors = []
    for run in runs[runs["issue_time"] >= "2025-03-05"].itertuples():
        origin = run.issue_time + 3 * HOUR
        if origin + HOUR < run.time <= origin + 20 * HOUR:
            errors.append(abs(run.vendor - power.at[run.time, run.site]) / 10)
    assert scores == pytest.approx({"mae 2-20h": 100 * mean(errors)})
