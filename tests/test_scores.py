import numpy as np
import pytest
import scoringrules as rules
import windcore as wc
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from scipy.stats import norm
from windcore import _core, scores
from windcore.data.samples import count_sorted, in_order


@given(st.integers(2, 30), st.integers(0, 999))
def test_against_scoringrules(count, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(count, 5)).clip(0), rng.normal(size=5).clip(0)
    for fair, estimator in ((True, "fair"), (False, "nrg")):
        assert_allclose(
            scores.crps(x, y, fair), rules.crps_ensemble(y, x.T, estimator=estimator), atol=1e-12
        )
        assert scores.energy_score(x, y, fair) == pytest.approx(
            rules.es_ensemble(y, x, estimator=estimator)
        )
    assert scores.variogram_score(x, y) == pytest.approx(rules.vs_ensemble(y, x, p=0.5))
    expected = rules.quantile_score(y, np.quantile(x, 0.3, axis=0), 0.3)
    assert_allclose(scores.pinball(x, y, [0.3])[0], expected, atol=1e-12)


def test_against_the_normal_distribution():
    x, y = norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None], np.array([0.7])
    exact = y * (2 * norm.cdf(y) - 1) + 2 * norm.pdf(y) - np.pi**-0.5
    assert_allclose(scores.crps(x, y), exact, atol=1e-4)
    assert_allclose(scores.interval_width(x, 0.9), 2 * norm.ppf(0.95), atol=1e-3)
    assert scores.rmse(x, y) == pytest.approx(0.7)
    assert (scores.coverage(x, y, 0.6)[0], scores.coverage(x, y, 0.4)[0]) == (1, 0)


def test_the_fair_crps_is_unbiased_and_the_papers_is_not():
    draws = np.random.default_rng(0).normal(size=(5, 200_000))
    assert scores.crps(draws[1:], draws[0]).mean() == pytest.approx(np.pi**-0.5, abs=0.004)
    assert scores.crps(draws[1:], draws[0], fair=False).mean() == pytest.approx(
        1.25 * np.pi**-0.5, abs=0.004
    )


def test_reliability_with_mass_at_both_bounds():
    draws = np.random.default_rng(0).normal(0.3, 0.7, size=(21, 40_000)).clip(0, 1)
    table = scores.reliability(draws[1:], draws[0])
    assert_allclose(table["observed"], table["nominal"], atol=0.008)
    narrow = scores.reliability(0.3 + (draws[1:] - 0.3) / 2, draws[0])
    assert narrow["observed"].iloc[0] > narrow["high"].iloc[0]


def test_consistency_bars_are_those_of_resampling():
    frequencies = (np.random.default_rng(0).random((20_000, 182)) < 0.2).mean(axis=1)
    assert_allclose(
        np.ravel(scores.consistency_bars(182, [0.2])),
        np.quantile(frequencies, [0.05, 0.95]),
        atol=0.006,
    )


def test_missing_outcomes_are_left_out_and_counted():
    x, y = np.random.default_rng(0).random((9, 3)), np.array([0.2, np.nan, 0.6])
    assert np.isnan(scores.crps(x, y)).tolist() == [False, True, False]
    assert scores.energy_score(x, y) == scores.energy_score(x[:, ::2], y[::2])
    assert scores.reliability(x, y).iloc[0][["count", "missing"]].tolist() == [2, 1]
    with pytest.raises(wc.InputError, match="first axis"):
        scores.crps(x.T, y)


@given(st.integers(0, 1000), st.integers(1, 40), st.integers(1, 6))
def test_distances_and_ranks(seed, count, size):
    samples = np.random.default_rng(seed).integers(-2, 3, (count, size)).astype(float)
    np.testing.assert_allclose(_core.summed_distances(samples), pdist(samples).sum())
    for compare in (np.less, np.less_equal):
        expected = compare(samples, 0).sum(axis=0)
        assert np.array_equal(count_sorted(in_order(samples), compare), expected)
