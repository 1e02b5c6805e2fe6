import numpy as np
import pandas as pd
import pytest
import windcore as wc
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from windcore.data.samples import sample_quantiles


@pytest.fixture
def tiny():
    """Four paths of three half-hours, at farms of 10 and 30 MW."""
    a = [[0, 0, 0], [0.2, 0.6, 0.6], [0.5, 0.4, 0.1], [0, 0.1, 0.2]]
    b = [[0, 0.1, 0], [1, 1, 1], [0.5, 0.5, 0.5], [0.2, 0.2, 0.9]]
    sites = pd.DataFrame({"capacity": [10.0, 30.0], "owner": ["x", "y"]}, ["a", "b"])
    times = pd.date_range("2025-01-01", periods=3, freq="30min", tz="Europe/Oslo")
    return wc.Forecast(
        np.stack([a, b], 2), times, pd.Timedelta("30min"), sites, np.array([0.1, 0.5])
    )


def test_totals_are_sums_in_every_path(portfolio):
    forecast = wc.fit(portfolio, "st+t").forecast(5, 50)
    power = forecast.samples * portfolio.sites["capacity"].to_numpy()
    total, regions = forecast.aggregate(), forecast.aggregate("region")
    assert_allclose(total.samples[..., 0] * total.sites["capacity"].iloc[0], power.sum(axis=2))
    north = power[..., portfolio.sites["region"] == "north"].sum(axis=2)
    assert_allclose(regions.samples[..., 0] * regions.sites.at["north", "capacity"], north)


@given(st.integers(1, 40), st.lists(st.floats(0, 1), min_size=1, max_size=5), st.integers(0, 99))
def test_quantiles_are_numpys(count, levels, seed):
    samples = np.random.default_rng(seed).random((count, 3, 30)).round(1)
    assert_allclose(
        sample_quantiles(samples, levels), np.quantile(samples, levels, axis=0), atol=1e-12
    )


def test_tables_are_in_the_readings_unit(tiny, tmp_path):
    tidy = tiny.quantiles([0, 1]).set_index(["site", "lead", "quantile"])["power"]
    assert (tidy["a", 2, 1], tidy["b", 2, 0]) == pytest.approx((6, 3))
    wide = tiny.to_pandas()
    assert list(wide)[:7] == ["time", "lead", "level", "name", "mean", "q05", "q10"]
    assert wide["mean"].tolist() == pytest.approx([1.75, 2.75, 2.25, 12.75, 13.5, 18])
    tiny.to_parquet(tmp_path / "f.parquet")
    assert_allclose(pd.read_parquet(tmp_path / "f.parquet")["q95"], wide["q95"])
    assert tiny.to_xarray().sel(site="b", time=tiny.times[2]).values.tolist() == [0, 30, 15, 27]


def test_probabilities(tiny):
    assert tiny.probability_of_no_output()["a"].tolist() == [0.5, 0.25, 0.25]
    assert tiny.aggregate().probability_of_no_output()["total"].tolist() == [0.25, 0, 0.25]
    assert tiny.probability_above(4).iloc[1].tolist() == [0.25, 0.75]
    assert tiny.aggregate("owner").probability_below(pd.Series({"x": 1.5, "y": 20})).iloc[
        0
    ].tolist() == [0.5, 0.75]
    assert tiny.probability_of_ramp(3.5, "30min", "up")["a"].tolist() == [0.25, 0.5, 0.5]
    assert tiny.probability_of_ramp(3.5, "30min", "down")["a"].tolist() == [0, 0, 0]
    assert tiny.probability_of_ramp(3.5, "1h", "down")["a"].tolist() == [0, 0, 0.25]
    assert tiny.probability_of_ramp(14, 1)["b"].tolist() == [0.5, 0.5, 0.75]


def test_energy(tiny):
    assert tiny.energy()["b"].tolist() == pytest.approx([1.5, 45, 22.5, 19.5])
    later = tiny.aggregate().energy("2025-01-01 00:30")["total"]
    assert later.tolist() == pytest.approx([1.5, 36, 17.5, 18])
    with pytest.raises(wc.InputError, match="not among the forecast's times"):
        tiny.energy("2025-01-02")


@pytest.mark.parametrize("start", ["9025-01-01", "1025-01-01", "soon", None, [1]])
def test_a_simulation_refuses_a_start_that_is_no_usable_time(start):
    with pytest.raises(wc.InputError, match="start is"):
        wc.simulate(3, start=start)


def test_times_never_wrap_round_at_the_end_of_the_calendar():
    with pytest.raises(wc.InputError, match="centuries"):
        wc.simulate(3, "2D", start="2262-04-11")
    fit = wc.fit(wc.simulate(3, "2D", start="2262-04-08"), "t")
    assert fit.forecast("1D", 2).times.is_monotonic_increasing
    with pytest.raises(wc.InputError, match="centuries"):
        fit.forecast("3D", 2)
