"""No bad reading and no bad weather is believed, and each is reported once."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from hypothesis import given, settings
from hypothesis import strategies as st
from windcore import scores
from windcore.cli import main

pytestmark = pytest.mark.filterwarnings("error::windcore.DataWarning")
SITES = pd.DataFrame(
    {"x_km": [0, 30, 60, 20, 50], "y_km": [0, 10, 0, 40, 45], "capacity": 100.0}, list("abcde")
)
TRUTH = {"field_range_km": 400, "local_sd": 0.3, "field_sd": 0.9}
QUICK, DAY, STEP = wc.Model(integration="mode"), pd.Timedelta("1D"), pd.Timedelta("30min")


@contextmanager
def said():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        messages = []
        yield messages
        messages += [str(warning.message) for warning in caught]


@pytest.fixture(scope="module")
def world():
    return wc.simulate(
        SITES, "15D", step="30min", hyperparameters=TRUTH, intercept=0.3, seed=5, weather="36h"
    )


@pytest.fixture(scope="module")
def past(world):
    return world.power[:-48]


@pytest.fixture(scope="module")
def new(world):
    return world.power[-48:]


@pytest.fixture(scope="module")
def fit(past):
    return wc.fit(wc.Portfolio(past, SITES), QUICK)


def paths(fit, leads=4):
    return fit.forecast(leads, 300, 0).samples


def edited(table, rows, columns, value):
    table = table.copy()
    table.iloc[rows, columns] = value(table.iloc[rows, columns]) if callable(value) else value
    return table


ALL = slice(None)
FAULTS = {
    "a code": (1, 2, -9999, "impossible"),
    "a high code": (1, 2, 99999, "impossible"),
    "infinity": (1, 0, np.inf, "impossible"),
    "twice the capacity": (1, 4, 200, "impossible"),
    "kW": (2, ALL, lambda x: 1000 * x, "wrong unit"),
    "kW at one farm": (3, 1, lambda x: 1000 * x, "impossible"),
    "GW": (2, ALL, lambda x: x / 1000, "wrong unit"),
    "shares": (3, ALL, lambda x: x / 100, "wrong unit"),
    "zeros at most farms": (1, slice(1, None), 0, "dropout"),
    "sign": (1, ALL, lambda x: -x, "wrong sign"),
    "zeros": (1, ALL, 0, "dropout"),
    "stuck": (8, 3, 41.5, "stuck"),
}


@pytest.mark.parametrize("name", FAULTS)
@settings(max_examples=4)
@given(start=st.integers(0, 38), sizes=st.lists(st.integers(1, 20), min_size=1, max_size=5))
def test_one_fault_anywhere_is_a_gap_and_is_reported_once(fit, new, name, start, sizes):
    length, columns, value, fault = FAULTS[name]
    rows = slice(start, start + length)
    faulty, fed = edited(new, rows, columns, value), fit
    with said() as messages:
        for batch in np.split(np.arange(48), np.unique(np.cumsum(sizes).clip(max=47))):
            fed = fed.update(faulty.iloc[batch])
    assert len(messages) == 1
    assert set(fed.findings["fault"]) == {fault}
    assert set(fed.findings["start"]) == {new.index[start]}
    assert np.abs(paths(fed) - paths(fit.update(edited(new, rows, columns, np.nan)))).max() < 0.01


@pytest.mark.parametrize("name", FAULTS)
def test_check_and_a_fit_find_the_same(past, name, tmp_path, capsys):
    length, columns, value, fault = FAULTS[name]
    portfolio = wc.Portfolio(edited(past, slice(-20, -20 + length), columns, value), SITES)
    with pytest.warns(wc.DataWarning):
        fit = wc.fit(portfolio, "t")
    pd.testing.assert_frame_equal(fit.findings, portfolio.check())
    assert set(fit.findings["fault"]) == {fault}
    assert fit.summary().count("Warning: ") == 1
    fit.save(tmp_path / "model.npz")
    assert wc.load(tmp_path / "model.npz").refit(portfolio.power).findings.equals(fit.findings)


@pytest.mark.parametrize("value", [-9999, 99999])
def test_an_impossible_last_reading_or_correction(fit, new, value):
    with pytest.warns(wc.DataWarning, match="1 reading of 'a' is impossible, and counts as"):
        last = fit.update(edited(new, -1, 0, value))
    assert np.array_equal(paths(last), paths(fit.update(edited(new, -1, 0, np.nan))))
    assert np.isnan(last.forecast(1).latest[0])
    with pytest.warns(wc.DataWarning, match="impossible"):
        corrected = fit.update(new).update(edited(new, -1, 0, value))
    assert np.array_equal(paths(corrected), paths(fit.update(new)))


@pytest.mark.parametrize("value", [99999, 5321.7])
def test_a_stray_value_does_not_become_the_capacity(past, value):
    with said() as messages:
        fit = wc.fit(wc.Portfolio(edited(past, 100, 0, value)), "t")
    assert fit.sites["capacity"].equals(past.max().rename("capacity"))
    assert "impossible" in messages[-1]


def test_kilowatts_at_the_end_of_a_short_history(past):
    with pytest.warns(wc.DataWarning, match="120 readings .* another unit"):
        fit = wc.fit(
            wc.Portfolio(edited(past[-96:], slice(-24, None), ALL, lambda x: 1000 * x), SITES), "t"
        )
    assert np.abs(paths(fit.refit()) - paths(fit)).max() < 0.01


def test_a_row_of_zeros_leaves_room_for_both_until_the_next(fit, new):
    zeros = edited(new, slice(-2, None), ALL, 0)
    with pytest.warns(wc.DataWarning, match="allows for a return"):
        doubting = fit.update(zeros[:-1])
    low, high = np.quantile(paths(doubting)[:, 0].mean(axis=1), [0.05, 0.95])
    assert low < 0.05
    assert high > new.iloc[-1].mean() / 100
    believing = doubting.update(zeros[-1:])
    assert paths(believing)[:, 0].mean() < 0.08
    assert believing.findings.empty


@pytest.mark.parametrize("others", [np.nan, None])
def test_zeros_from_a_part_of_the_feed_are_doubtful(fit, new, others):
    zeros = edited(new, -1, slice(3), 0)
    zeros = zeros if others is None else edited(zeros, -1, slice(3, None), others)
    with pytest.warns(wc.DataWarning, match="'a', 'b', 'c' jump"):
        low, high = np.quantile(paths(fit.update(zeros))[:, 0, :3].mean(axis=1), [0.05, 0.95])
    assert low < 0.1 < new.iloc[-1, :3].mean() / 100 < high


def test_a_leap_past_the_capacity_is_doubtful(fit, new):
    with pytest.warns(wc.DataWarning, match="1 reading of 'b' jumps"):
        assert np.median(paths(fit.update(edited(new, -1, 1, 125)))[:, 0, 1]) < 0.9


def test_one_farms_fall_leaves_room_for_a_return_and_is_reported_once_it_is_settled(fit, new):
    farm = int(new.iloc[-9].argmax())
    tripped = edited(new, slice(-8, None), farm, 0)
    doubting = fit.update(tripped[:-7])
    low, high = np.quantile(paths(doubting)[:, 0, farm], [0.05, 0.95])
    assert low < 0.1 < new.iloc[-7, farm] / 100 < high
    with pytest.warns(wc.DataWarning, match="came back"):
        assert doubting.update(new[-7:]).findings["fault"].tolist() == ["dropout"]
    with pytest.warns(wc.DataWarning, match="forecast as off"):
        assert doubting.update(tripped[-7:]).findings["fault"].tolist() == ["outage"]


@pytest.mark.parametrize("sites", [SITES, None])
def test_negative_readings_are_refused(past, sites):
    with pytest.raises(wc.InputError, match="sign"):
        wc.Portfolio(-past, sites)


def test_a_dead_meter_with_noise_is_an_outage(fit, past, new):
    noise = np.random.default_rng(0).normal(0, 0.02, 30)
    exact, noisy = (edited(new, slice(-30, None), 0, value) for value in (0, noise))
    found = [wc.Portfolio(pd.concat([past, own]), SITES).check() for own in (exact, noisy)]
    assert found[0].equals(found[1])
    with pytest.warns(wc.DataWarning, match="forecast as off"):
        assert np.array_equal(paths(fit.update(noisy)), paths(fit.update(exact)))


@pytest.mark.parametrize("model", [QUICK, "st+t"])
def test_the_level_at_which_a_farm_tops_out_is_learned(world, model):
    power = world.power.assign(a=world.power["a"].clip(upper=60))
    power = power[: power.index[power["a"].rolling(8).min() == 60][-1]]
    with pytest.warns(wc.DataWarning, match="does not pass"):
        fit = wc.fit(wc.Portfolio(power, SITES), model)
    assert fit.findings["fault"].tolist() == ["tops out"]
    assert "'a' tops out at 60." in fit.summary()
    assert paths(fit)[..., 0].max() == pytest.approx(0.6)
    assert np.median(paths(fit)[:, 0, 0]) > 0.57
    lifted = fit.update(power[-1:].shift(freq=STEP).assign(a=75.0))
    assert np.median(paths(lifted)[:, 0, 0]) > 0.65


@pytest.mark.parametrize("days", [2, 90, 730])
@pytest.mark.parametrize("farms", [["a"], list("abcde")])
@pytest.mark.parametrize("beside", [False, True])
def test_a_stray_stamp_loses_nothing(fit, new, days, farms, beside):
    stray = new[:1][farms].shift(freq=days * DAY)
    with pytest.warns(wc.DataWarning, match="stamped far from the rest"):
        fed = fit.update(pd.concat([new[:1], stray]) if beside else stray)
    assert fed.origin == fit.origin + int(beside) * STEP
    assert np.array_equal(paths(fed.update(new)), paths(fit.update(new)))
    assert set(fed.update(new).findings["fault"]) == {"stray time"}


def test_readings_that_go_on_behind_a_lone_row_are_pointed_out(fit, new):
    ahead = fit.update(new.iloc[[16]])
    with pytest.warns(wc.DataWarning, match=f"lone row at {new.index[16]}"):
        ahead.update(new[:1])
    for quiet in (new[:16], new[12:13], new[17:18]):
        ahead.update(quiet)


def test_a_farm_whose_clock_stays_wrong_never_carries_the_rest_off(fit, new):
    with said():
        for row in range(10):
            fit = fit.update(new.iloc[[row], :1].shift(freq="90D")).update(new.iloc[[row], 1:])
    assert fit.origin == new.index[9]


def test_a_jump_that_the_next_row_confirms_counts_in_full(fit, new, tmp_path):
    later = new[:2].shift(freq="3D")
    with pytest.warns(wc.DataWarning, match="unless further readings confirm"):
        fit.update(later[:1]).save(tmp_path / "model.npz")
    confirmed = wc.load(tmp_path / "model.npz").update(later[1:])
    assert np.array_equal(paths(confirmed), paths(fit.update(later)))
    assert confirmed.findings.empty


@pytest.mark.parametrize("stamp", ["1970-01-01", "2027-01-01"])
def test_a_stray_stamp_in_a_history(past, stamp, tmp_path):
    power = pd.concat([past, past[:1][["a"]].set_axis([pd.Timestamp(stamp)])])
    power.rename_axis("time").to_csv(tmp_path / "power.csv")
    SITES.rename_axis("site").to_csv(tmp_path / "sites.csv")
    for portfolio in (
        wc.Portfolio(power, SITES),
        wc.read_portfolio(tmp_path / "power.csv", tmp_path / "sites.csv"),
    ):
        assert portfolio.times.equals(past.index)
        assert portfolio.check()[["site", "fault"]].to_numpy().tolist() == [["a", "stray time"]]


def test_cron_goes_on_past_a_stray_stamp_and_a_code(fit, new, tmp_path, capsys):
    fit.save(state := tmp_path / "model.npz")
    rows = pd.concat([edited(new[:1], 0, 1, -9999), new[:1][["a"]].shift(freq="7300D")])
    rows.rename_axis("time").to_csv(tmp_path / "rows.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["forecast", str(tmp_path / "rows.csv"), "--state", str(state)]) == 0
    assert capsys.readouterr().err.count("warning: ") == 2
    assert wc.load(state).origin == new.index[0]


def test_empty_rows_at_the_end_are_named_and_bridged(fit, past, new):
    anew = wc.fit(wc.Portfolio(pd.concat([past, np.nan * new[:24]]), SITES), QUICK)
    for own in (fit.update(np.nan * new[:24]), anew):
        with pytest.warns(
            wc.DataWarning, match=f"24 rows, from {new.index[0]} to {new.index[23]}"
        ) as caught:
            found = paths(own)
        assert len(caught) == 1
        np.testing.assert_allclose(
            found.mean(axis=0), paths(fit, 28)[:, 24:].mean(axis=0), atol=0.04
        )


@pytest.fixture(scope="module", params=["runs", "plain"])
def informed(request, world, past):
    """A fit with weather, and the next weather, in pieces."""
    runs, end = world.weather["wind_speed"], past.index[-1]
    if request.param == "runs":
        before, pieces = runs.loc[:end], [run for _, run in runs.loc[end + STEP :].groupby(level=0)]
    else:
        plain = runs.loc[end - 20 * DAY :].groupby("time").mean()
        before, pieces = plain[:end], [plain[end + STEP :][at : at + 4] for at in range(0, 24, 4)]
    return wc.fit(wc.Portfolio(past, SITES, {"wind_speed": before}), QUICK), pieces


def test_wind_in_another_unit_is_converted_if_stated_or_else_set_aside(informed):
    fit, pieces = informed
    right = stated = unstated = fit
    with said() as messages:
        for piece in pieces:
            right = right.update(weather={"wind_speed": piece})
            stated = stated.update(weather={"wind_speed (km/h)": 3.6 * piece})
            unstated = unstated.update(weather={"wind_speed": 3.6 * piece})
    assert len(messages) == 1
    assert "another unit such as km/h" in messages[0]
    np.testing.assert_allclose(paths(stated, 24), paths(right, 24), atol=1e-4)
    with said():
        assert np.array_equal(paths(unstated, 24), paths(fit, 24))
    mended = unstated.update(weather={"wind_speed": pd.concat(pieces)})
    np.testing.assert_allclose(paths(mended, 24), paths(right, 24), atol=1e-4)


@pytest.mark.parametrize(("factor", "columns"), [(1.94, ALL), (2.24, ALL), (3.6, slice(2))])
def test_knots_and_a_few_sites_in_another_unit_are_set_aside(informed, factor, columns):
    fit, pieces = informed
    piece = pieces[0] if pieces[0].index.nlevels > 1 else pd.concat(pieces)
    with pytest.warns(wc.DataWarning, match="another unit"):
        wrong = fit.update(
            weather={"wind_speed": edited(piece, ALL, columns, lambda x: factor * x)}
        )
    assert set(wrong.findings["site"]) == set(SITES.index[columns])
    with said():
        without = fit.update(weather={"wind_speed": edited(piece, ALL, columns, np.nan)})
        assert np.array_equal(paths(wrong, 24), paths(without, 24))


def test_a_steady_wind_is_a_question_and_no_fault(informed):
    fit, pieces = informed
    steady = 0 * pd.concat(pieces).groupby("time").last() + 24
    assert fit.update(weather={"wind_speed": steady}).findings.empty


def test_a_generic_curve_says_when_the_wind_looks_like_km_h(world, past):
    ahead = 3.6 * world.weather["wind_speed"].groupby("time").mean()[past.index[-1] :]
    with said() as messages:
        paths(wc.fit(wc.Portfolio(past[-96:], SITES, {"wind_speed": ahead}), QUICK), 24)
    assert any("If it is in km/h" in message for message in messages)


@pytest.mark.parametrize(("own_wind", "faults"), [(1.0, []), (12.0, ["outage"])])
def test_zeros_in_a_farms_own_calm_are_no_outage(world, own_wind, faults):
    last, wind = slice(-12, None), world.weather["wind_speed"].groupby("time").mean()
    wind.loc[world.times[-14] :, "a"] = own_wind + 0.01 * wind["b"]
    found = wc.Portfolio(edited(world.power, last, 0, 0), SITES, {"wind_speed": wind}).check()
    assert found["fault"].tolist() == faults


def test_a_true_storm_is_believed(informed):
    fit, pieces = informed
    piece = pd.concat(pieces).groupby("time").last()
    storm = piece.add(np.linspace(0, 22, len(piece)), axis=0)
    assert fit.update(weather={"wind_speed": storm}).findings.empty


@pytest.mark.parametrize(
    ("name", "usual", "value"),
    [
        ("wind_speed", 0, -9999),
        ("wind_speed", 0, 9.999e20),
        ("u10", 0, 999),
        ("temperature", 5, 285),
        ("wdir", 180, 999),
    ],
)
def test_a_bad_row_of_past_weather_is_missing(world, past, name, usual, value):
    table = world.weather["wind_speed"].groupby("time").mean() + usual

    def fitted(bad):
        weather = {name: edited(table, -80, ALL, bad)} | ({"v10": table} if name == "u10" else {})
        return wc.fit(wc.Portfolio(past, SITES, weather), "t")

    with pytest.warns(wc.DataWarning, match=f"5 values of '{name}'"):
        assert np.array_equal(paths(fitted(value)), paths(fitted(np.nan)))


@pytest.mark.parametrize(
    ("place", "message"), [((9, 56), "'new' look swapped"), ((-40, 170), "'new' lie up to")]
)
def test_a_new_site_in_the_wrong_place(past, place, message):
    sites = pd.DataFrame(
        {"lat": 56 + SITES["y_km"] / 111, "lon": 9 + SITES["x_km"] / 62, "capacity": 100}
    )
    fit = wc.fit(wc.Portfolio(past[-96:], sites), QUICK)
    with pytest.warns(wc.DataWarning, match=message):
        fit.update(sites=pd.DataFrame([[*place, 5]], ["new"], ["lat", "lon", "capacity"]))


def square_mesh(count, half):
    line = np.linspace(-half, half, count)
    corner = (np.arange(count - 1)[:, None] * count + np.arange(count - 1)).reshape(-1, 1)
    triangles = np.vstack([corner + [0, 1, count], corner + [1, count + 1, count]])  # noqa: RUF005
    return wc.Mesh(np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2), triangles)


def test_meshes_that_do_not_suit():
    portfolio = wc.simulate(
        30, "2D", hyperparameters={"field_range_km": 10}, logit_margin=0, intercept=2, seed=1
    )
    with pytest.raises(
        wc.DataWarning, match="160,000 vertices for 30 sites"
    ):  # so, before the work
        wc.fit(portfolio, wc.Model("st+t", mesh=square_mesh(400, 400)))
    with pytest.warns(wc.DataWarning, match="below the mesh's edges"):
        fit = wc.fit(portfolio, wc.Model("st+t", mesh=square_mesh(9, 400)))
    assert "below the mesh's edges" in fit.summary()


def test_samples_that_are_nan_are_left_out_and_counted():
    samples = np.linspace(0, 1, 99)[:, None] * [1, np.nan, 1]
    with pytest.warns(wc.DataWarning, match="1 of 3 cases"):
        np.testing.assert_array_equal(scores.coverage(samples, [0.5, 0.5, 2]), [1, np.nan, 0])
