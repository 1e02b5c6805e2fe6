"""The default model's compiled numerics, against plain NumPy and SciPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import expit, k1, logit, ndtr, ndtri
from windcore import _core
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.archive import Vintages
from windcore.models.adaptive.copulas.factor import Dependence
from windcore.models.adaptive.settings import (
    CopulaSettings,
    DependencePrior,
    NewSiteSettings,
    PowerCurveSettings,
)

seeds = st.integers(0, 1000)
LINEAR = 0.5 + q.SCORES / 20  # quantiles under which a share is 0.5 + its normal score / 20


def random_quantiles(rng, count):
    return (0.05 + np.cumsum(0.005 + 0.05 * rng.random((count, 16)), axis=1)).astype(np.float32)


@given(seeds)
def test_normal_scores_invert_the_quantiles(seed):
    rng = np.random.default_rng(seed)
    quantiles, scores = random_quantiles(rng, 50), rng.uniform(-2.6, 2.6, 50)
    outcomes = [np.interp(z, q.SCORES, row) for z, row in zip(scores, quantiles, strict=True)]
    assert_allclose(_core.normal_scores(quantiles, outcomes, None), scores, atol=1e-3)
    hits = _core.interval_hits(quantiles, outcomes, 0.05)
    clear = np.abs(np.abs(scores) - 1.645) > 0.01
    assert np.array_equal(hits[clear], (np.abs(scores) < 1.645)[clear])


@pytest.mark.parametrize("bound", [0, 1])
def test_an_outcome_at_a_bound_stands_for_all_of_its_mass(bound):
    sign = 1 - 2 * bound
    quantiles = (bound + 0.1 * (q.SCORES + sign * 0.5))[None]  # with 31% of the mass at the bound
    mass = ndtr(-0.5)
    assert _core.normal_scores(quantiles, [bound], None) == pytest.approx(
        sign * ndtri(mass / 2), abs=2e-3
    )
    spread = ndtr(sign * _core.normal_scores(quantiles, np.full(20_000, bound), 1))
    assert_allclose(
        np.quantile(spread, [0.1, 0.5, 0.9]), mass * np.array([0.1, 0.5, 0.9]), atol=0.005
    )
    assert _core.interval_hits(quantiles, [bound], 0.05) == pytest.approx(1 - 0.05 / mass, abs=1e-3)
    assert np.isnan(_core.normal_scores(quantiles, [np.nan], None)).all()
    assert np.isnan(_core.normal_scores(np.nan * quantiles, [bound], None)).all()


@given(seeds)
def test_correcting_averaging_and_scoring_quantiles(seed):
    rng = np.random.default_rng(seed)
    first, second, outcomes = random_quantiles(rng, 9), random_quantiles(rng, 9), rng.random(9)
    narrower = np.array([np.interp(0.8 * q.SCORES, q.SCORES, row) for row in first])
    assert_allclose(
        q.corrected(first.copy(), 0.8, 0.3), narrower * (1.3 - 0.3 * narrower), atol=1e-6
    )
    assert_allclose(q.corrected(LINEAR[None].copy(), 1.5)[0], 0.5 + 1.5 * q.SCORES / 20, atol=1e-6)

    miss = outcomes[:, None] - (0.7 * first + 0.3 * second)
    masses = np.exp(-(q.SCORES**2) / 2)
    crps = 2 * np.average(np.maximum(q.LEVELS * miss, (q.LEVELS - 1) * miss), 1, masses).mean()
    assert _core.crps_by_weight(first, second, outcomes, [0.3]) == pytest.approx(crps, rel=1e-4)

    first[0] = second[1] = np.nan
    mean, weights = q.average(first.copy(), second, 0.3)
    assert_allclose(weights, [1, 0, *[0.3] * 7])
    assert_allclose(
        mean, np.vstack([second[0], first[1], 0.7 * first[2:] + 0.3 * second[2:]]), 1e-6
    )


def test_fading_is_that_of_a_gaussian_with_that_correlation():
    quantiles = np.tile(0.8 + 0.05 * q.SCORES, (3, 1, 1))
    _core.fade_quantiles(quantiles, (0.4 + 0.2 * q.SCORES)[None], [1, 0.6, 0])
    expected = [0.8 + 0.05 * q.SCORES, 0.64 + np.hypot(0.03, 0.16) * q.SCORES, 0.4 + 0.2 * q.SCORES]
    assert_allclose(quantiles[:, 0], expected, atol=1e-6)


@given(seeds, st.integers(1, 4))
def test_vintages_interpolate_within_the_newest_that_was_known(seed, stride):
    rng = np.random.default_rng(seed)
    known_from = np.array([10, 30])
    vintages = Vintages(stride, known_from, known_from, np.array([4, 9]), np.array([0, 8, 20]))
    table, origins, leads = rng.random((20, 2)), rng.integers(50, size=40), rng.integers(-9, 20, 40)
    for found, origin, lead in zip(
        vintages.read(table, origins, leads), origins, leads, strict=True
    ):
        rows = vintages.of_row == (origin >= known_from).sum() - 1
        expected = np.nan
        if rows.any():
            expected = np.interp(
                origin + lead, vintages.times[rows], table[rows, 1], np.nan, np.nan
            )
        assert_allclose(found[1], expected, atol=1e-6)


@given(seeds, st.sampled_from([1, 2, 7, 20]))
def test_the_upwind_regression_is_a_cross_fitted_ridge(seed, sites):
    rng = np.random.default_rng(seed)
    neighbours = (np.arange(sites)[:, None] + np.arange(1, sites)) % sites
    start = np.zeros((sites, _core.state_variables))
    states = _core.track_states(
        start, rng.uniform(0.1, 1, (90, sites)), range(90), neighbours, 1, 1
    )
    changes, folds = rng.standard_normal((90, sites, 2)), np.arange(90) // 7 % 3
    changes[::11, 0, 1] = np.nan
    coefficients, held_out = _core.fit_upwind(states, changes, folds, neighbours, 1, 0.5, 2)

    trends = (states[..., :1] - states[..., [7, 9, 11]]) * [3, 1, 1]
    design = trends[:, [0, *neighbours[0]]].reshape(90, -1)

    def ridge(rows):
        rows = rows & ~np.isnan(changes[:, 0, 1])
        gram = design[rows].T @ design[rows] + 0.5 * np.eye(3 * sites)
        return design @ np.linalg.solve(gram, design[rows].T @ changes[rows, 0])

    whole = _core.predict_upwind(coefficients, states, neighbours, 1)
    assert_allclose(whole[:, 0], ridge(folds >= 0), atol=2e-3)
    assert_allclose(held_out[folds == 1, 0], ridge(folds != 1)[folds == 1], atol=2e-3)


def test_the_power_curve_takes_each_quantile_of_the_wind():
    settings, speeds = PowerCurveSettings(), np.array([[0.0, 6], [11, 25]])
    found = _core.power_curve_quantiles(settings, speeds, np.array([[0.1, 0.2]]))
    speeds = speeds[..., None] * np.exp(0.1)
    winds = speeds + np.hypot(1.15 + 0.1 * speeds, 0.2 * speeds) * q.SCORES
    assert_allclose(found, np.sort(np.interp(winds, settings.speeds, settings.shares)), atol=1e-5)


def test_kriging_has_the_dense_mean_and_covariance():
    rng, margin = np.random.default_rng(0), 0.05
    places, shares = rng.uniform(0, 100, (5, 2)), np.array([0.3, 0.5, 0.65])
    paths = np.tile(np.append(shares, [0, 0]), (40_000, 2, 1))
    covariance = _core.KrigingCovariance(places, 70, 0.9, 0.3, 0.8)
    no_readings = np.full((4, 5), np.nan)
    _core.krige_paths(
        paths, no_readings, [0, 1, 2], [3, 4], np.ones(2), covariance, NewSiteSettings(), 0, 2
    )

    scaled = 8**0.5 * cdist(places, places).clip(1e-9) / 70
    dense = 0.9 * scaled * k1(scaled) + 0.1 * np.eye(5)
    system = np.block([[dense[:3, :3], np.ones((3, 1))], [np.ones((1, 3)), np.zeros((1, 1))]])
    weights = np.linalg.solve(system, np.vstack([dense[:3, 3:], np.ones(2)]))[:3]
    contrast = np.vstack([-weights, np.eye(2)])
    logits = logit((paths + margin) / (1 + 2 * margin))
    assert_allclose(logits[:, 1, 3:].mean(axis=0), logits[0, 0, :3] @ weights, atol=0.006)
    assert_allclose(np.cov(logits[:, 1, 3:].T), 0.09 * contrast.T @ dense @ contrast, atol=0.003)
    assert np.corrcoef(logits[:, :, 3].T)[0, 1] == pytest.approx(0.8, abs=0.01)
    assert_allclose(expit(logits[0, 0, :3]) * 1.1 - margin, shares)


def test_a_new_site_leans_on_the_site_with_its_wind():
    winds = np.random.default_rng(0).standard_normal((2, 500))[[0, 1, 1]]
    quantiles = np.tile(np.array([0.1, 0.9, 0.3], np.float32)[:, None], (2, 1, 16))
    _core.lean_on_analogues(quantiles, winds, [1, 1, 0], NewSiteSettings(analogue_nugget=0.5))
    assert_allclose(quantiles[1, :, 0], [0.1, 0.9, 0.3 + (0.9 - 0.3) / 1.5], atol=1e-5)


@pytest.mark.parametrize("sites", [2, 11])
def test_the_shared_width_sets_how_often_the_total_is_missed(sites):
    rng = np.random.default_rng(0)
    past = rng.standard_normal((1, 3000, sites)), [1], np.full(sites, 1 / sites)
    quantiles, usable = np.tile(LINEAR, (1, sites, 1)), np.ones((1, 3000), bool)
    outcomes = 0.5 + rng.standard_normal((1500, 1, sites)) / 20

    def miss_rate(width):
        found = [
            _core.total_interval_misses(*past, [width], usable, quantiles, own, seed)
            for seed, own in enumerate(outcomes)
        ]
        return np.mean(found)

    # Widening the shared part by 2 also widens each site, which is then scaled back.
    total_sd = 2 / np.sqrt(1 + 3 / sites)
    assert miss_rate(1) == pytest.approx(0.1, abs=0.025)
    assert miss_rate(2) == pytest.approx(2 * ndtr(-1.645 * total_sd), abs=0.02)
    paths = _core.draw_empirical_paths(*past, [2], quantiles, 5000, 0, 1)[:, 0]
    assert_allclose(paths.std(axis=0), 1 / 20, rtol=1e-3)
    assert 20 * paths.mean(axis=1).std() * sites**0.5 == pytest.approx(total_sd, rel=0.05)


DEPENDENCE = Dependence(
    np.array([[0.8, 0.6, 0.2], [0.1, -0.4, 0.7]], dtype=np.float32),
    np.array([0, 0, 0.3, 0, 0.7, 0, 0]),
    np.array([0.2, 0, 0.5, 0.3, 0, 0, 0]),
)


def hourly_scores(count, leads, start=None):
    own_parts = np.outer(DEPENDENCE.own_parts, 1 - (DEPENDENCE.loadings**2).sum(axis=0))
    memory = np.exp(-1 / _core.term_hours)
    process = _core.ScoreProcess(memory, DEPENDENCE.loadings, DEPENDENCE.factor_parts, own_parts)
    paths, quantiles = np.empty((count, leads, 3)), np.tile(LINEAR, (leads, 3, 1))
    starts = np.empty((0, 0)) if start is None else np.tile(start, (count, 1))
    _core.draw_factor_paths(paths, [process], 0, quantiles, np.ones((leads, 1)), starts, 0, 2)
    return 20 * (paths - 0.5)


def covariance_after(dependence, hours):
    decay, shared = np.exp(-hours / _core.term_hours), dependence.loadings.T @ dependence.loadings
    own = np.diag(1 - shared.diagonal())
    return shared * (decay @ dependence.factor_parts) + own * (decay @ dependence.own_parts)


def test_factor_paths_go_on_as_the_dense_gaussian_does():
    start = np.array([1.5, -1, 0.5])
    found = hourly_scores(20_000, 4, start)
    for lead in (1, 4):
        gain = covariance_after(DEPENDENCE, lead) @ np.linalg.inv(covariance_after(DEPENDENCE, 0))
        rest = covariance_after(DEPENDENCE, 0) - gain @ covariance_after(DEPENDENCE, lead)
        assert_allclose(found[:, lead - 1].mean(axis=0), gain @ start, atol=0.02)
        assert_allclose(np.cov(found[:, lead - 1].T), rest, atol=0.02)


def test_the_dependence_is_recovered_from_scores():
    series, lags = hourly_scores(1, 60_000)[0], np.array([0, 1, 2, 3, 5, 8, 12, 24, 48])
    scores = [series[lag : lag + 59_000] for lag in lags]
    prior = DependencePrior((1, 0, 0, 0, 0, 0, 0), 50)
    found = Dependence(
        *_core.fit_dependence(scores, lags, 1, np.eye(3, 2), prior, CopulaSettings(), 2)
    )
    for hours in (0, 1, 6, 24):
        assert_allclose(
            covariance_after(found, hours), covariance_after(DEPENDENCE, hours), atol=0.08
        )


def test_many_sites_get_the_loadings_of_a_full_eigendecomposition():
    places = np.random.default_rng(0).uniform(0, 300, (150, 2))
    prior = DependencePrior((1, 0, 0, 0, 0, 0, 0), 80)
    loadings, _, _ = _core.fit_dependence([], np.empty(0), 0, places, prior, CopulaSettings(), 1)
    reduced = 0.15 + 0.7 * np.exp(-cdist(places, places) / 80)
    np.fill_diagonal(reduced, (loadings**2).sum(axis=0))
    values, vectors = np.linalg.eigh(reduced)
    assert_allclose(
        loadings.T @ loadings, (vectors * values)[:, -24:] @ vectors[:, -24:].T, atol=0.005
    )


def test_weights_for_each_site_find_known_quantiles():
    rng, count = np.random.default_rng(0), 20_000
    x, sites = rng.uniform(-1, 1, count), np.repeat([0, 1], count // 2)
    middle, sd = 0.5 + 0.2 * x * (2 * sites - 1), 0.05 + 0.02 * x
    inputs = np.column_stack([x, np.ones(count)])
    targets = np.column_stack([rng.normal(middle, sd), np.tile([-9, 9, 1], (count, 1))])
    members = _core.untrained_networks(1, 2, (32, 32), "shares", 2, 2)
    networks = SimpleNamespace(members=members, activation="smooth", output="shares")
    plan = _core.TrainingPlan(
        steps=1500, blocks=8, block_cases=32, rate=6e-3, decay=0, site_rate=6e-3, level_spread=3, noise=np.zeros(2)
    )  # fmt: skip
    ((first, second, last, by_site),) = _core.train_networks(
        networks, inputs, targets, sites, sites - 9, plan, 0, 1
    )

    def smooth(values):
        return values * (0.5 + 0.5 * values / np.sqrt(values**2 + 2))

    hidden = smooth(np.einsum("ci,ciu->cu", inputs, first[:-1] + by_site[sites]) + first[-1])
    outputs = smooth(hidden @ second[:-1] + second[-1]) @ last[:-1] + last[-1]
    found = 0.5 + 0.6 * outputs / np.sqrt(outputs**2 + 4)
    assert np.abs(found - middle[:, None] - sd[:, None] * q.SCORES)[:, 2:-2].mean() < 0.004
    with pytest.raises(ValueError, match="which the network must know"):
        _core.train_networks(networks, inputs, targets, sites + 1, sites, plan, 0, 1)
