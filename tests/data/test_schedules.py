"""Availability, limits, and changes to the table of sites."""

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from hypothesis import given
from hypothesis import strategies as st
from windcore.cli import main
from windcore.data.grid import nanoseconds
from windcore.data.schedules import Schedule
from windcore.evaluation.backtest import plan

pytestmark = pytest.mark.filterwarnings("error::windcore.DataWarning")
SITES = pd.DataFrame(
    {"x_km": [0, 30, 60, 20], "y_km": [0, 10, 0, 40], "capacity": 100.0}, list("abcd")
)
HOUR, START = pd.Timedelta("1h"), pd.Timestamp("2025-03-29", tz="Europe/Berlin")
QUICK = wc.Model(integration="mode")


@pytest.fixture(scope="module")
def power():
    truth = {"field_range_km": 400, "local_sd": 0.3, "field_sd": 0.9}
    whole = wc.simulate(SITES, "16D", step="1h", hyperparameters=truth, intercept=0.5, seed=2).power
    return whole[: whole.index[whole["a"].rolling(6).min() > 70][-1]]


@pytest.fixture(scope="module", params=[QUICK, "st+t", "t"], ids=["adaptive", "st+t", "t"])
def fit(request, power):
    return wc.fit(wc.Portfolio(power[:-12], SITES), request.param)


def paths(fit, **options):
    return fit.forecast(6, 400, 0, **options).samples


def at(schedule, hours=12, capacity=SITES["capacity"][:2]):
    times = nanoseconds(pd.date_range(START, periods=hours, freq="1h"))
    found = Schedule()
    for part in schedule:
        found = found.merged(Schedule.of(part, "limit", capacity, START.tz))
    return (100 * found.shares_at(times, capacity)).round().astype(int).T.tolist()


def steps(**columns):
    return pd.DataFrame({n: pd.Series(own) for n, own in columns.items()}).rename(
        lambda h: START + h * HOUR
    )


def notices(*rows, columns="site start end available"):
    table = pd.DataFrame(rows, columns=columns.split())
    return table.assign(
        **{n: START + table[n] * HOUR for n in ("start", "end", "issue_time") if n in table}
    )


def test_a_value_holds_until_the_next_and_a_later_table_replaces_its_span():
    first, second = steps(a={1: 50, 3: np.nan, 6: 20}), steps(b={2: 0, 4: 70})
    assert at([first, second], 8) == [
        [100, 50, 50, 100, 100, 100, 20, 20],
        [100, 100, 0, 0, 70, 70, 70, 70],
    ]
    assert at([first, steps(a={2: 30, 5: np.nan})], 8)[0] == [100, 50, 30, 30, 30, 100, 20, 20]


def test_notices_are_revised_withdrawn_and_add_up_over_units():
    columns = "site unit event revision status start end available normal"
    first = notices(
        ("a", "1", "x", 1, "Active", 1, 9, 10, 50),
        ("a", "2", "y", 1, "Active", 2, 4, 30, 50),
        ("a", "2", "z", 1, "Active", 3, 5, 40, 50),
        columns=columns,
    )
    revised = notices(
        ("a", "1", "x", 2, "Active", 1, 3, 0, 50),
        ("a", "2", "z", 2, "Dismissed", 3, 5, 40, 50),
        columns=columns,
    )
    assert at([first], 6)[0] == [100, 60, 40, 40, 50, 60]
    assert at([first, revised], 6)[0] == at([revised, first], 6)[0] == [100, 50, 30, 80, 100, 100]


@given(
    st.dictionaries(st.integers(0, 11), st.sampled_from([0, 40, np.nan]), min_size=1),
    st.integers(0, 11),
)
def test_compacting_changes_nothing(values, before):
    table = steps(a=dict(sorted((values | {12: 5}).items())))
    compact = (
        Schedule()
        .merged(Schedule.of(table, "limit", SITES["capacity"], START.tz))
        .compact(START + before * HOUR)
    )
    assert at([compact], 13) == at([table], 13)


@pytest.mark.parametrize("level_of_b", [70, np.nan], ids=["restricted", "unrestricted"])
def test_compacting_drops_the_old_rows_that_repeat_a_level(level_of_b):
    levels_of_a = [50, 50, np.nan, np.nan, 20, 20, 20, 20]
    table = steps(a=dict(enumerate(levels_of_a)), b=dict.fromkeys(range(8), level_of_b))
    schedule = Schedule().merged(Schedule.of(table, "limit", SITES["capacity"], START.tz))
    compact = schedule.compact(START + 6 * HOUR)
    assert compact.steps.index.tolist() == [START + hour * HOUR for hour in (0, 2, 4, 6, 7)]
    assert at([compact]) == at([table])


def test_hornseas_notices_give_its_published_availability(shared):
    folder = shared / "data" / "hornsea1"
    portfolio = wc.read_portfolio(
        folder / "power.csv.gz", folder / "sites.csv", availability=folder / "notices.csv"
    )
    expected = pd.read_csv(folder / "availability.csv.gz", index_col=0, parse_dates=True)[
        "hornsea1"
    ]
    found = []
    for time in (times := expected.index[expected < 1200][::97]):
        known = Schedule().merged(portfolio.schedules.availability.issued(None, time))
        found.append(
            1200 * known.shares_at(np.array([time.value]), portfolio.sites["capacity"]).item()
        )
    np.testing.assert_allclose(found, expected[times], atol=0.5)


def test_output_scales_with_availability_past_and_future(fit, power):
    clean, origin = paths(fit.update(power[-12:])), power.index[-1]
    halved = power[-12:].assign(a=power["a"][-12:] / 2)
    plan = pd.DataFrame(
        {"a": [50, 0, np.nan]}, [halved.index[0], origin + 3 * HOUR, origin + 5 * HOUR]
    )
    expected = clean.copy()
    expected[..., 0] *= [0.5, 0.5, 0, 0, 1, 1]
    for possible in (False, True):
        np.testing.assert_allclose(
            paths(fit.update(halved, availability=plan), possible=possible), expected, atol=1e-5
        )


def test_a_reading_at_its_limit_says_at_least_this(fit, power):
    capped = power[-12:].assign(a=power["a"][-12:].clip(upper=40))
    limit = pd.DataFrame({"a": [40, np.nan]}, [capped.index[0], capped.index[-1] + 4 * HOUR])
    limited, clean = fit.update(capped, limit=limit), paths(fit.update(power[-12:]))
    assert limited.findings.empty
    found, possible = paths(limited)[..., 0], paths(limited, possible=True)[..., 0]
    np.testing.assert_allclose(found, np.minimum(possible, [0.4, 0.4, 0.4, 1, 1, 1]))
    assert possible[:, 0].mean() == pytest.approx(clean[:, 0, 0].mean(), abs=0.15)
    assert possible[:, 0].std() > 1.2 * clean[:, 0, 0].std()


def test_readings_refute_a_notice_and_revised_notices_may_overrun(fit, power):
    end, columns = power.index[-1], ["site", "event", "revision", "start", "end", "limit"]
    notice = ["a", "now", 1, power.index[-12], end + 4 * HOUR, 20]
    held = power[-12:].assign(a=power["a"][-12:].clip(upper=40))
    with pytest.warns(wc.DataWarning, match="raise a notice"):
        raised = fit.update(held, limit=pd.DataFrame([notice], columns=columns))
    assert paths(raised)[:, :3, 0].max() == pytest.approx(0.4, abs=0.02)
    revised = [["b", n, 3, power.index[n], power.index[n + 1], 100] for n in range(20)]
    doubted = raised.update(limit=pd.DataFrame(revised, columns=columns))
    before, after = ((paths(own)[:, 4, 0] > 0.45).mean() for own in (raised, doubted))
    assert 0.4 * before < after < 0.75 * before


def test_a_farm_that_is_being_built_is_learned_as_the_wind_allows(power, tmp_path):
    built = pd.DataFrame({"a": np.linspace(10, 100, len(power)).round(-1)}, power.index)
    fit = wc.fit(
        wc.Portfolio(power.assign(a=power["a"] * built["a"] / 100), SITES, availability=built),
        "st+t",
    )
    fit.save(tmp_path / "model.npz")
    refitted = wc.load(tmp_path / "model.npz").refit(power.assign(a=power["a"] * built["a"] / 100))
    for own in (fit, refitted):
        np.testing.assert_allclose(
            paths(own), paths(wc.fit(wc.Portfolio(power, SITES), "st+t")), atol=0.02
        )


def test_readings_above_the_schedule_are_reported(fit, power):
    with pytest.warns(wc.DataWarning, match="exceed the availability or the limit"):
        updated = fit.update(power[-12:], limit=pd.DataFrame({"a": [20.0]}, power.index[-4:-3]))
    assert paths(updated)[..., 0].max() == 0.2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (steps(a={0: -5}), "negative for 'a';"),
        (steps(a={0: 50_000}), "capacities' unit"),
        (steps(x={0: 5}), "name them after the sites"),
        (notices(("a", 3, 1, 5)), "ends before it starts"),
        (notices(("x", 1, 3, 5)), "is for 'x'"),
        (notices(("a", "u1", 1, 3, 5), columns="site unit start end available"), "'normal'"),
        (notices((1, 3, 5), columns="start end available"), "column 'site'"),
        (pd.DataFrame({"a": [1]}), "start, end and available"),
    ],
)
def test_schedules_that_cannot_be_used(table, message):
    with pytest.raises(wc.InputError, match=message):
        at([table])


@pytest.mark.parametrize(
    "text",
    [
        "time,a\n{0},30\n{1},\n",
        "time;site;limit (kW)\n{0};a;30000\n{0};b;\n{1};a;-\n",
        "Site,Start,End,Available (MW)\na,{0},{1},30\n",
        "issue_time,time,a\n2025-01-01 00:00,{0},30\n2025-01-01 00:00,{1},\n",
    ],
)
def test_the_command_takes_each_form(power, text, tmp_path, capsys):
    power.to_csv(tmp_path / "power.csv")
    SITES.rename(columns={"capacity": "capacity_mw"}).rename_axis("site").to_csv(
        tmp_path / "sites.csv"
    )
    (tmp_path / "limit.csv").write_text(text.format(*(power.index[-1] + n * HOUR for n in (1, 3))))
    files = [
        str(tmp_path / "power.csv"),
        "--sites",
        str(tmp_path / "sites.csv"),
        "--limit",
        str(tmp_path / "limit.csv"),
    ]
    assert main(["forecast", *files, "--model", "t", "--out", str(tmp_path / "out.csv")]) == 0
    highs = pd.read_csv(tmp_path / "out.csv").query("name == 'a'")["q95"].tolist()
    assert highs[:2] == [30, 30]
    assert highs[2] > 60


def test_a_backtest_sees_a_notice_from_its_issue_on(power):
    times = power.index
    notice = pd.DataFrame(
        [["a", times[101], times[102], times[110], 0]],
        columns=["site", "issue_time", "start", "end", "available"],
    )
    job = plan(
        wc.Portfolio(power[:110], SITES, availability=notice),
        start=101,
        models="t",
        horizon=4,
        stride=1,
        samples=20,
    )
    forecasts = job.forecasts(job.tasks[0])
    assert [next(forecasts)[1][:, -1, 0].max() > 0 for _ in range(2)] == [True, False]


def test_with_sites_changes_capacities_groups_and_members(fit, power, tmp_path):
    table = SITES.drop("b").assign(capacity=[200, 100, 100], region=list("xxy"))[::-1]
    fit.with_sites(table).save(tmp_path / "model.npz")
    changed = wc.load(tmp_path / "model.npz")
    assert changed.sites.index.tolist() == list("dca")
    assert changed.forecast(1).aggregate("region").sites["capacity"].tolist() == [300, 100]
    grown = power[-12:].assign(a=2 * power["a"][-12:])
    with pytest.warns(wc.DataWarning, match="'b' have been removed"):
        changed = changed.update(grown)
    expected = paths(fit.update(power[-12:]))[:, 0].mean(axis=0)[[3, 2, 0]]
    for own in (changed, changed.refit(pd.concat([power[:-12], grown]).drop(columns="b"))):
        assert own.sites["capacity"].tolist() == [100, 100, 200]
        np.testing.assert_allclose(paths(own)[:, 0].mean(axis=0), expected, atol=0.03)


def test_update_warns_of_a_known_row_that_differs(fit):
    assert fit.update(sites=SITES).sites.equals(fit.sites)
    with pytest.warns(wc.DataWarning, match="'c' differ .* with_sites"):
        assert fit.update(sites=SITES.assign(capacity=[100, 100, 150, 100])).sites.equals(fit.sites)
