"""The loop, and `windcore forecast --state`: the faults met in operation, and mishaps to its files."""

import io
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from hypothesis import given, settings
from hypothesis import strategies as st
from windcore.cli import main
from windcore.live.store import KEPT, Store

pytestmark = pytest.mark.filterwarnings("default::windcore.WindcoreWarning")
QUICK = wc.Model("t", integration="mode")
HOUR, FORMATS = pd.Timedelta("1h"), Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def whole():
    start = pd.Timestamp("2025-10-20", tz="Europe/Berlin")
    sites = pd.DataFrame(
        {"lat": [55, 55.2, 55.4], "lon": 9, "capacity": 100.0, "region": list("NNS")}, list("abc")
    )
    return wc.simulate(sites, "22D", step="1h", start=start, logit_margin=0, weather="24h")


@pytest.fixture
def live(whole, tmp_path):
    with wc.Live(
        tmp_path / "model.npz", wc.Portfolio(whole.power[:100], whole.sites), QUICK
    ) as own:
        yield own


@pytest.fixture
def cron(whole, tmp_path, monkeypatch, capsys):
    """Writes the rows in local time to a new file, and runs on it. The first 146 have been fitted."""
    monkeypatch.chdir(tmp_path)
    Path("readings").mkdir()
    whole.sites.to_csv("sites.csv")

    def run(rows, *flags, pattern=False, status=0):
        count = len(os.listdir("readings"))
        path = Path(f"readings/{99 - count}.csv")
        path.write_text(rows if isinstance(rows, str) else rows.tz_localize(None).to_csv())
        os.utime(path, (count, count))
        given = ["readings/*.csv" if pattern else str(path), "--timezone", "Europe/Berlin"]
        assert (
            main(["forecast", *given, "--state", "model.npz", "--samples", "200", *flags]) == status
        )
        out, run.said = capsys.readouterr()
        return pd.read_csv(io.StringIO(out)) if out else None

    run(
        whole.power[:146],
        "--sites",
        "sites.csv",
        "--capacity-unit",
        "MW",
        "--model",
        "t",
        "--integration",
        "mode",
    )
    return run


def stored(span="100D"):
    with wc.Live("model.npz") as live:
        return live.readings(span)


def test_the_table_counts_from_that_run_on(cron, whole):
    whole.sites.assign(capacity=[200, 100, 100], region="E").to_csv("sites.csv")
    for flags in ([], ["--refit", "1h"]):
        table = cron(
            whole.power[146:148].assign(a=182.0), "--sites", "sites.csv", "--by", "region", *flags
        )
        assert table.query("name == 'a'")["q50"].iloc[0] > 140
        assert set(table.query("level == 'region'")["name"]) == {"E"}


def test_keep_stuck_counts_from_that_run_on(cron, whole):
    stuck = whole.power[150:170].assign(a=41.0)
    cron(stuck[:10], "--keep-stuck")
    assert "stuck" not in cron.said
    cron(stuck[10:], "--no-keep-stuck")
    assert "look stuck" in cron.said


def test_the_total_is_that_of_the_tables_farms(cron, whole):
    whole.sites.drop("c").rename({"b": "new"}).to_csv("sites.csv")
    for flags in ([], ["--refit", "1h"]):
        rows = whole.power[146:148].rename(columns={"b": "new"})
        means = cron(rows, "--sites", "sites.csv", *flags).groupby("name")["mean"].mean()
        assert set(means.index) == {"a", "new", "total"}
        assert means["total"] == pytest.approx(means["a"] + means["new"])


def test_the_state_remembers_its_unit(cron):
    cron("time,site,Power (kW)\n2025-10-26 01:00,a,31000\n")
    assert stored()["a"].iloc[-1] == pytest.approx(31)


@pytest.mark.parametrize("pattern", [False, True])
def test_one_row_files_pass_through_the_repeated_hour(cron, whole, pattern):
    assert whole.times[146:148].hour.tolist() == [2, 2]
    for row in (146, 146, 147, 147, 148):  # A run may be repeated.
        cron(whole.power[row : row + 1], pattern=pattern)
        assert wc.load("model.npz").origin == whole.times[row]
    np.testing.assert_allclose(stored(), whole.power[:149])


def test_each_farms_own_file_passes_through_it_too(cron, whole):
    for row in (146, 147):
        for site in "abc":
            cron(whole.power[[site]][row : row + 1], pattern=True)
    np.testing.assert_allclose(stored(), whole.power[:148])


def test_an_empty_file_is_skipped_and_the_newer_value_wins(cron, whole):
    for text in ("time,a,b,c\n", ""):
        cron(text, pattern=True)
        assert "is skipped" in cron.said
    assert cron("time,a,b,c\n") is not None
    assert "no readings" in cron.said
    cron(whole.power[145:146].assign(a=12.0), pattern=True)
    assert stored()["a"].iloc[-1] == 12


@pytest.mark.parametrize(
    "text",
    [
        "<html>\n<body>Bad gateway</body>\n</html>\n",
        "time,a\n2025-10-",
        "time,a\n2025-10-26 04:00,ERR\n",
        "time,a\n2025-10-26 04:20,5\n",
    ],
)
def test_a_file_that_cannot_be_read_stops_only_its_own_run(cron, whole, text):
    cron(text, pattern=True, status=2)
    cron(whole.power[146:150], pattern=True)
    assert "cannot be read, and are skipped" in cron.said
    assert wc.load("model.npz").origin == whole.times[149]


def test_each_file_has_its_own_unit(cron, whole):
    cron((1000 * whole.power[146:150]).add_suffix(" (kW)"), pattern=True)
    cron(whole.power[150:152].add_suffix(" (MW)"), pattern=True)
    with wc.Live("model.npz") as live:
        np.testing.assert_allclose(live.readings("10h"), whole.power[141:152])


def test_capacities_that_change_their_unit_are_the_same_farms(cron, whole):
    whole.sites.assign(capacity=1e5).rename(columns={"capacity": "capacity (kW)"}).to_csv("kw.csv")
    cron(whole.power[146:150].add_suffix(" (MW)"), "--sites", "kw.csv")
    assert "forecasts stay in MW" in cron.said
    assert wc.load("model.npz").sites["capacity"].tolist() == [100] * 3


@pytest.mark.parametrize(
    "timing",
    [
        "time\n02/11/2025 03:00",
        "time\n11/02/2025 03:00",
        "Date,Period\n2025-11-02,4",
        "Date,Hr\n2025-11-02,3",
    ],
)
def test_one_row_takes_its_bearings_from_the_state(cron, whole, timing):
    cron(whole.power[146:310])
    cron(timing.replace("\n", ",a,b,c\n") + ",40,41,42\n")
    assert wc.load("model.npz").origin == pd.Timestamp("2025-11-02 03:00+01:00")


def test_weather_files_may_be_empty_corrected_or_gain_a_variable(cron, whole):
    Path("model.npz").unlink()
    runs = whole.weather["wind_speed"].stack().rename("wind_speed").to_frame()
    runs.to_csv("runs1.csv")
    flags = "--weather", "runs?.csv", "--model", "t"
    cron(whole.power[:140], "--sites", "sites.csv", *flags)
    Path("runs2.csv").write_text("issue_time,time,site,wind_speed\n")
    (runs + 0.5).assign(temperature=3).to_csv("runs3.csv")
    cron(whole.power[140:141], *flags)
    assert "'runs2.csv' cannot be read" in cron.said
    assert "'temperature', which is left out" in cron.said
    held = Store(Path("model.npz.sqlite"))
    np.testing.assert_allclose(
        held.weather(whole.times[0])["wind_speed"][-24:], whole.weather["wind_speed"][-24:] + 0.5
    )
    held.close()


def test_a_refit_that_fails_loses_nothing_and_is_tried_again(cron, whole, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(wc.Fit, "refit", lambda *_, **__: 1 / 0)
        assert cron(whole.power[146:180], "--refit", "1D") is not None
    assert "The refit failed" in cron.said
    with wc.Live("model.npz", refit="1D") as live:
        assert (live.fit.origin, live.fit.fitted_at) == (whole.times[179], whole.times[145])
        assert "division by zero" in live.health()["refit_error"]
        live.take(whole.power[180:181])
        assert live.fit.fitted_at == whole.times[145]
        live.take(whole.power[181:186])
        assert (live.fit.fitted_at, live.health()["refit_error"]) == (whole.times[185], None)


def test_outputs_replace_neither_an_input_nor_a_log(cron, whole):
    for name in ("readings/99.csv", "readings/out.csv"):
        cron(whole.power[145:146], "--out", name, pattern=True, status=2)
        assert "matches its pattern" in cron.said
    Path("log").write_text("earlier\n")
    command = f"{sys.executable} -m windcore forecast readings/99.csv --sites sites.csv --model t"
    subprocess.run(f"{command} --out /dev/stdout >> log", shell=True, check=True)
    assert Path("log").read_text().startswith("earlier\ntime,lead")
    subprocess.run(
        f"{command} --horizon 10D --samples 20 --report r.html | head -1", shell=True, check=True
    )
    assert Path("r.html").exists()


def test_a_lost_state_is_rebuilt_unless_the_files_start_again(cron, whole):
    Path("model.npz").unlink()
    cron(whole.power[146:150])
    assert "from its store" in cron.said
    assert (wc.load("model.npz").model, len(stored())) == (QUICK, 150)
    Path("model.npz").unlink()
    cron(whole.power[:50], "--sites", "sites.csv")
    assert (wc.load("model.npz").origin, len(stored())) == (whole.times[49], 50)
    assert len(list(Path().glob("model.npz.sqlite.*.old"))) == 1


def test_rows_one_at_a_time_retrain_in_full(whole, tmp_path):
    past = wc.Portfolio(whole.power[:-26], whole.sites, whole.weather)
    with wc.Live(
        tmp_path / "m.npz", past, wc.Model(integration="mode"), refit="1D", horizon=None
    ) as live:
        for row in range(-26, -2):
            assert not any(
                "too few" in text for text in live.take(whole.power.iloc[[row]]).warnings
            )
        assert live.fit.fitted_at == whole.times[-3]
        assert "History: 21.9 days" in live.fit.summary()
        assert "Past weather: 21.9 days" in live.fit.summary()


def test_only_what_is_used_is_accepted_and_kept(live, whole, caplog):
    row = whole.power[100:101]
    receipt = live.take(pd.concat([row.assign(b=-9999), row[["a"]].shift(freq="480h")]))
    assert receipt.accepted == 2
    assert receipt.set_aside[["site", "reason"]].to_numpy().tolist() == [
        ["b", "impossible"],
        ["a", "stray time"],
    ]
    assert len(receipt.warnings) == 2
    assert receipt.warnings == caplog.messages
    assert live.take(row.shift(freq="17s")).accepted == 3
    assert live.take(row.assign(a=1e6)).accepted == 2
    assert live.take(whole.power[101:102]).accepted == 3
    live.refit()
    assert live.fit.fitted_at == whole.times[101]
    np.testing.assert_array_equal(live.readings("100D"), whole.power[:102])
    assert set(live.findings()["fault"]) >= {"impossible", "stray time"}


def test_readings_given_as_shares_are_not_accepted(live, whole):
    live.take(whole.power[100:101].assign(a=70, b=80, c=75))
    receipt = live.take(whole.power[101:102].assign(a=0.7, b=0.8, c=0.75))
    assert (receipt.accepted, set(receipt.set_aside["reason"])) == (0, {"wrong unit"})


def test_a_row_that_waited_is_kept_once_it_is_confirmed(live, whole):
    assert live.take(whole.power[200:201]).accepted == 0
    assert "wait" in live.health()["problems"][-1]
    assert live.take(whole.power[201:202]).accepted == 3
    np.testing.assert_array_equal(live.readings("3h"), whole.power[200:202])


def test_a_refused_delivery_changes_nothing(live, whole):
    before = live.fit
    with pytest.raises(wc.InputError, match="negative"):
        live.take(whole.power[100:101], limit=-whole.power[100:101])
    assert live.fit is before
    assert len(live.readings("100D")) == 100


@pytest.mark.parametrize("mishap", ["kill", "lost", "damaged", "older copy", "store damaged"])
def test_it_comes_back_with_all_that_it_acknowledged(whole, tmp_path, monkeypatch, mishap):
    state, sites = tmp_path / "model.npz", whole.sites.drop("c").assign(region="E")
    limit = pd.DataFrame({"a": [5.0]}, whole.times[99:100])
    with wc.Live(state, wc.Portfolio(whole.power[:100], whole.sites, whole.weather), QUICK) as live:
        copy = state.read_bytes()
        if mishap == "kill":
            monkeypatch.setattr(wc.Fit, "save", lambda *_: os.stat("nowhere"))
        live.take(whole.power[100:110].clip(upper=[5, 100, 100]), sites=sites, limit=limit)
        assert (mishap == "kill") == any(
            "cannot be saved" in text for text in live.health()["problems"]
        )
    monkeypatch.undo()
    if mishap == "lost":
        state.unlink()
    elif mishap in ("damaged", "older copy"):
        state.write_bytes(copy if mishap == "older copy" else copy[:500])
    elif mishap == "store damaged":
        Path(f"{state}.sqlite").write_bytes(b"no database" * 999)
    with wc.Live(state) as live:
        assert (live.fit.origin, live.fit.model) == (whole.times[109], QUICK)
        assert live.fit.sites["region"].to_dict() == {"a": "E", "b": "E"}
        assert live.forecast().samples[:, :, 0].max() == pytest.approx(0.05)
        assert "wind_speed" in live.fit.summary()
        np.testing.assert_allclose(live.readings("9h")["b"], whole.power["b"][100:110])
    assert len(list(tmp_path.glob("*.old"))) == ("damaged" in mishap)


def test_the_releases_state_and_archive_are_taken_over(tmp_path):
    state = Path(shutil.copy(FORMATS / "v1/adaptive.npz", tmp_path / "model.npz"))
    fit, archive = wc.load(state), tmp_path / "model.readings"
    archive.mkdir()
    old = pd.DataFrame(
        {"a": np.linspace(1, 9, 24)}, fit.origin - pd.Timedelta("30D") + HOUR * np.arange(24)
    )
    pd.concat([old, old[:1].shift(freq="17s") + 1]).to_parquet(archive / "1.parquet")
    (archive / "2.parquet").touch()
    with pytest.warns(wc.DataWarning, match="2.parquet cannot be read"), wc.Live(state) as live:
        np.testing.assert_allclose(live.readings("31D")["a"][:24], [2, *old["a"][1:]])
        assert live.readings("1D").notna().all(axis=None)
        assert np.array_equal(live.forecast().samples, fit.forecast(seed=0).samples)


def test_a_released_store_opens(tmp_path):
    shutil.copy(FORMATS / "v2/store.sqlite", tmp_path / "model.npz.sqlite")
    with (
        pytest.warns(wc.DataWarning, match="from its store"),
        wc.Live(tmp_path / "model.npz") as live,
    ):
        assert live.readings("9D").shape == (100, 2)
        assert len(live.issued(live.origins()[0], "site")) == 10
        assert len(live.scores()) == 6
    with sqlite3.connect(tmp_path / "model.npz.sqlite") as db:
        db.execute("PRAGMA user_version = 99")
    db.close()
    with pytest.raises(wc.InputError, match="later release"):
        wc.Live(tmp_path / "model.npz")


def test_one_process_at_a_time(live, tmp_path):
    with pytest.raises(wc.InputError, match="has held"):
        wc.Live(tmp_path / "model.npz", wait=0)


def test_issued_forecasts_are_kept_and_scored_as_their_paths_would_be(live, whole):
    made, outcomes = [], whole.power.sum(axis=1).to_numpy() / 300
    for row in range(100, 130):
        live.take(whole.power.iloc[[row]])
        made.append(live.forecast())
    assert live.forecast() is made[-1]
    for level, part in (
        ("site", made[3]),
        ("region", made[3].aggregate("region")),
        ("total", made[3].aggregate()),
    ):
        pd.testing.assert_frame_equal(
            live.issued(whole.times[103], level), part.to_pandas(), check_dtype=False, rtol=1e-6
        )
    paths, scores = (
        np.column_stack([own.aggregate().samples[:, 0, 0] for own in made[:-1]]),
        live.scores().query("lead == 1"),
    )
    np.testing.assert_allclose(
        scores["crps"], 100 * wc.scores.crps(paths, outcomes[101:130]), rtol=0.02
    )
    np.testing.assert_allclose(
        scores["covered"], 100 * wc.scores.coverage(paths, outcomes[101:130])
    )
    np.testing.assert_allclose(
        scores["persistence_error"], 100 * np.abs(np.diff(outcomes[100:130]))
    )


def test_deliveries_during_a_refit_reach_the_new_model(whole, tmp_path, monkeypatch):
    go, refit = threading.Event(), wc.Fit.refit
    monkeypatch.setattr(
        wc.Fit, "refit", lambda *given, **more: go.wait(30) and refit(*given, **more)
    )
    with wc.Live(
        tmp_path / "m.npz",
        wc.Portfolio(whole.power[:100], whole.sites),
        QUICK,
        refit="2h",
        background=True,
    ) as live:
        live.take(whole.power[100:102])
        live.take(whole.power[102:103], sites=whole.sites.drop("c"))
        assert live.refitting
        go.set()
    fit = wc.load(tmp_path / "m.npz")
    assert (fit.fitted_at, fit.origin, len(fit.sites)) == (whole.times[101], whole.times[102], 2)


def test_health_follows_the_feeds(whole, tmp_path):
    runs, now = whole.weather["wind_speed"], [whole.times[100]]
    known = {"wind_speed": runs[runs.index.get_level_values(0) <= now[0]]}
    with wc.Live(
        tmp_path / "m.npz",
        wc.Portfolio(whole.power[:100], whole.sites, known),
        QUICK,
        clock=lambda: now[0],
    ) as live:
        assert (live.health()["status"], live.health()["readings_age"]) == ("ok", 3600)
        live.take(whole.power[100:110].drop(columns="b"))
        now[0] += 30 * HOUR
        assert [text.split()[-1] for text in live.health()["problems"]] == [
            "old.",
            "old.",
            "reporting.",
        ]


CELLS = st.tuples(
    st.integers(0, 5), st.sampled_from("xyz"), st.sampled_from([0.0, 1.5, 7.0, np.nan])
)


@settings(max_examples=20)
@given(
    st.lists(st.lists(CELLS, min_size=1, unique_by=lambda cell: cell[:2]), min_size=1, max_size=4)
)
def test_the_store_holds_the_last_value_of_each_cell(batches):
    store, start, expected = Store(Path(":memory:")), pd.Timestamp("2025-01-01"), {}
    for batch in batches:
        cells = {(start + row * HOUR, site): value for row, site, value in batch}
        store.add(pd.Series(cells).unstack(), {})
        expected |= {key: value for key, value in cells.items() if not np.isnan(value)}
    assert store.power(start).stack().dropna().to_dict() == expected
    store.forget(start + KEPT["readings and weather"] + 3 * HOUR)
    assert set(store.power(start).index) == {
        time for time, _ in expected if time >= start + 3 * HOUR
    }
    store.close()


@pytest.mark.parametrize("hours", [2, 8])
def test_a_feed_that_slips_into_another_zone_is_set_aside(whole, tmp_path, hours):
    past, row = wc.Portfolio(whole.power[:100], whole.sites), whole.power[100:101]
    with wc.Live(tmp_path / "m.npz", past, QUICK, clock=lambda: row.index[0]) as live:
        receipt = live.take(row.shift(freq=hours * HOUR))
        assert set(receipt.set_aside["reason"]) == {"stray time"} and receipt.accepted == 0
        assert "the clock and the zone" in receipt.warnings[0]
        assert live.take(row).accepted == 3 and live.fit.origin == row.index[0]
        # An unbroken line is believed, though the machine's clock lags.
        assert live.take(whole.power[101:106]).accepted == 15


def test_no_number_of_stamps_from_the_future_carries_the_model_off(whole, tmp_path):
    runs, now = whole.weather["wind_speed"], whole.times[100]
    known = runs.index.get_level_values(0) <= now
    past = wc.Portfolio(whole.power[:100], whole.sites, {"wind_speed": runs[known]})
    with wc.Live(tmp_path / "m.npz", past, QUICK, clock=lambda: now) as live:
        receipt = live.take(whole.power[400:420], {"wind_speed": runs[-24:]})
        assert (receipt.accepted, set(receipt.set_aside["reason"])) == (0, {"stray time"})
        assert ["in the future" in text for text in receipt.warnings] == [True, True]
        live.refit()
        assert max(live.fit.origin, live.fit.newest_run) <= now


def test_a_state_deleted_to_add_weather_gains_it(cron, whole):
    Path("model.npz").unlink()
    whole.weather["wind_speed"].stack().rename("wind_speed").to_csv("runs.csv")
    cron(whole.power[100:150], "--weather", "runs.csv", "--sites", "sites.csv")
    assert "wind_speed" in wc.load("model.npz").summary()
    assert len(stored()) == 150


def test_a_later_run_can_resample(cron):
    cron("time,a\n2025-10-26 01:00,10\n2025-10-26 01:30,20\n", "--resample", "1h")
    assert stored()["a"].iloc[-1] == pytest.approx(15)
