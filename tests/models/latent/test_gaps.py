"""Whole fits with gaps: the choice of solver, and the approximations against an exact one."""

import numpy as np
import pytest
import windcore as wc
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::windcore.WindcoreWarning")


def with_gaps(farms, pattern, length=96, **settings):
    whole, rng = wc.simulate(farms, length, **settings), np.random.default_rng(1)
    power = whole.power.copy()
    if pattern == "one":
        power.iloc[50, 1] = np.nan
    elif pattern == "outages":
        for farm, start in enumerate(rng.integers(0, length - 40, farms)):
            power.iloc[start : start + rng.integers(4, 40), farm] = np.nan
    elif pattern == "region":
        power.iloc[30:70, np.argsort(whole.sites["y_km"].to_numpy())[: 2 * farms // 3]] = np.nan
    elif pattern:
        power = power.mask(rng.random(power.shape) < pattern)
    return wc.Portfolio(power, whole.sites)


def assert_same_posterior(found, expected):
    ours, theirs = found.hyperparameters, expected.hyperparameters
    assert found.converged
    assert (abs(ours["mode"] - theirs["mode"]) < 0.1 * theirs["sd"]).all()
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.03)


@pytest.mark.parametrize(
    ("farms", "pattern", "words"),
    [
        (10, 0.2, "dense;"),
        (200, None, "separable;"),
        (200, "one", "low_rank;"),
        (200, 0.1, "separable, iterating"),
    ],
)
def test_the_solver_suits_the_gaps(farms, pattern, words):
    fit = wc.fit(with_gaps(farms, pattern), wc.Model("st+t", integration="mode"))
    assert f"Solver: {words}" in fit.summary()


@pytest.mark.parametrize(
    ("farms", "pattern"), [(8, "outages"), (20, "region"), (110, "outages"), (110, 0.4)]
)
def test_iterating_gives_an_exact_solvers_posterior(farms, pattern):
    portfolio = with_gaps(farms, pattern)
    assert_same_posterior(
        *(wc.fit(portfolio, wc.Model("st+t", solver=name)) for name in ("separable", "low_rank"))
    )


def test_zeros_at_many_farms_give_an_exact_solvers_forecast():
    portfolio = with_gaps(150, None, 60, intercept=-2)
    assert (portfolio.power == 0).to_numpy().mean() > 0.1
    quick, exact = (
        wc.fit(portfolio, wc.Model("st+t", likelihood="censored", solver=name))
        for name in ("auto", "low_rank")
    )
    assert "iterating" in quick.summary()
    assert_same_posterior(quick, exact)
    ours, theirs = (fit.forecast(4, 3000, 0).samples for fit in (quick, exact))
    assert abs(ours.mean(axis=0) - theirs.mean(axis=0)).max() < 0.012


def test_iterating_does_not_depend_on_the_threads():
    portfolio = with_gaps(110, "region")
    one, three = (
        wc.fit(portfolio, wc.Model("st+t", solver="separable"), threads=n) for n in (1, 3)
    )
    assert np.array_equal(one.forecast(3, 100, 0).samples, three.forecast(3, 100, 0).samples)


def test_a_refit_starts_from_the_last_mode_and_ends_at_the_same():
    whole = wc.simulate(110, 200)
    first = wc.fit(wc.Portfolio(whole.power[:192], whole.sites), "st+t")
    again, fresh = first.refit(whole.power), wc.fit(whole, "st+t")
    assert_same_posterior(again, fresh)
    assert again._forecaster.estimate.evaluations < fresh._forecaster.estimate.evaluations
