import numpy as np
import pandas as pd
import pytest
import windcore as wc

pytestmark = pytest.mark.filterwarnings("ignore:.*(are forecast as off|look stuck)")


@pytest.fixture(scope="module")
def windy():
    """Farms that move together, and never stand still."""
    near = {"field_range_km": 600, "local_sd": 0.3, "field_sd": 1.0}
    return wc.simulate(10, "8D", hyperparameters=near, intercept=0.6, logit_margin=0, seed=5)


def faulty(windy, edit, **options):
    shares = windy.shares
    edit(shares)
    return wc.Portfolio(shares * windy.sites["capacity"], windy.sites, **options)


def test_check_finds_each_fault_and_nothing_else(windy):
    def edit(shares):
        shares.iloc[100:105, 0] = np.nan
        shares.iloc[200:230, 1] = 0.4
        shares.iloc[300:400, 2] = 0.4 + np.random.default_rng(0).uniform(-0.002, 0.002, 100)
        shares.iloc[400:500, 3] = 0
        shares.iloc[50, 4] = 1.2
        shares.iloc[:40, 5] = np.nan
        shares.iloc[-9:, 6] = np.nan
        shares.iloc[500:560, 7] = 1.0  # full power is no fault

    assert windy.check().empty
    found = faulty(windy, edit).check()
    assert found[["site", "fault"]].drop_duplicates().to_numpy().tolist() == [
        ["farm01", "gap"],
        ["farm02", "stuck"],
        ["farm03", "stuck"],
        ["farm04", "outage"],
        ["farm05", "over capacity"],
        ["farm06", "starts late"],
        ["farm07", "stops reporting"],
    ]
    exact = found[found["site"] != "farm03"]
    assert exact["readings"].tolist() == [5, 30, 100, 1, 40, 9]
    assert exact["start"].tolist() == list(windy.times[[100, 200, 400, 50, 0, -9]])


def test_stuck_readings_count_as_missing(windy):
    def samples(value, **options):
        def edit(shares):
            shares.iloc[-30:, 0] = value

        return wc.fit(faulty(windy, edit, **options), "st+t").forecast(4, 50, 0).samples

    with pytest.warns(wc.DataWarning, match="30 readings of 'farm01' look stuck"):
        assert np.array_equal(samples(0.2), samples(np.nan))
    assert samples(0.2, keep_stuck=True)[:, 0, 0].mean() == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize("model", ["st+t", "adaptive"])
def test_dead_and_late_farms(windy, model):
    past = wc.Portfolio(windy.power[:-48], windy.sites)
    fit, recent = wc.fit(past, model), windy.power[-48:]
    healthy = fit.update(recent).forecast(8, seed=0).samples

    dead = fit.update(recent.assign(farm01=0.0)).forecast(8, seed=0).samples
    assert healthy[..., 0].mean() > 0.3
    assert dead[..., 0].mean() < 0.05
    assert abs(dead[..., 1:].mean() - healthy[..., 1:].mean()) < 0.02

    late = fit.update(recent.assign(farm01=recent["farm01"][:-6])).forecast(8, seed=0).samples
    assert late[:, 0, 0].std() > 1.3 * healthy[:, 0, 0].std()
    assert abs(late[:, 0, 0].mean() - healthy[:, 0, 0].mean()) < 2.5 * late[:, 0, 0].std()


def test_the_papers_filter(windy):
    def edit(shares):
        shares.iloc[::5, 2] = 0

    with pytest.warns(wc.DataWarning, match="farm03"):
        assert "farm03" not in faulty(windy, edit, max_zero_share=0.1).sites.index


@pytest.mark.parametrize(
    ("lat", "lon", "cure"),
    [
        (54, 952, "Correct it"),
        (541, 9, "Correct it"),
        (120, 120, "Correct it"),
        (120, 24, "swapped"),
    ],
)
def test_a_site_off_the_globe(lat, lon, cure):
    power = pd.DataFrame({"a": [1.0, 2.0]}, pd.date_range("2025-07-14", periods=2, freq="h"))
    sites = pd.DataFrame({"capacity": 5, "lat": lat, "lon": lon}, ["a"])
    with pytest.raises(wc.InputError, match=f"not on the globe.*{cure}"):
        wc.Portfolio(power, sites)


def test_one_site_with_swapped_coordinates(windy):
    sites = pd.DataFrame({"lat": [55, 56, 57, 9], "lon": [8, 9, 10, 56], "capacity": 99})
    with pytest.warns(wc.DataWarning, match="'farm04' look swapped"):
        wc.Portfolio(windy.power.iloc[:, :4], sites.set_axis(windy.sites.index[:4]))
