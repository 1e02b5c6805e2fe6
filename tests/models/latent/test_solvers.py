"""Every solver against the dense oracle."""

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from windcore import _core
from windcore.models.mesh import Lattice

STEPS, LEADS, SITES = 14, 6, 7
PLACES = np.random.default_rng(0).uniform(0, 100, (SITES, 2))
PLACES[1] = PLACES[0]
MESH = Lattice((50, 50), 30, 40).mesh(PLACES)


def readings_with(gaps, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(STEPS, SITES)).cumsum(axis=0) / 3 - 1
    if "rows" in gaps:
        y[[0, 5, 6, -1]] = np.nan
    if "new" in gaps:
        y[:, [0, 4]] = np.nan
    if "scattered" in gaps:
        y[rng.random(y.shape) < 0.2] = np.nan
        y[-6:, 2] = np.nan
    return y


def compare(model, y, solver, backend=None, hyper=oracle.HYPER, spacing=4, covariates=()):
    total = oracle.covariance(model, MESH, PLACES, STEPS, LEADS, spacing, hyper, covariates)
    log_likelihood, mean, covariance = oracle.condition(total, y)
    problem = oracle.problem(model, MESH, PLACES, y, spacing, solver, backend)
    problem.covariates = [values.T for values in covariates]
    theta = oracle.theta_of(hyper)
    found = _core.moments(problem, theta, LEADS, list(range(SITES)))
    assert_allclose(found[0], mean, rtol=0, atol=1e-8)
    assert_allclose(found[1], covariance, rtol=0, atol=1e-8)
    return _core.log_likelihood(problem, theta) - log_likelihood


@pytest.mark.parametrize("gaps", ["", "rows", "new", "rows new", "scattered", "scattered new"])
@pytest.mark.parametrize("solver", ["separable", "low_rank", "general", "dense", "automatic"])
@pytest.mark.parametrize("model", ["s-t", "st+t"])
def test_likelihood_and_forecast_match_the_oracle(model, solver, gaps, backend):
    error = compare(model, readings_with(gaps), solver, backend)
    if solver == "separable" and "scattered" in gaps:
        # Its determinant is that of the diagonal blocks, which can only be larger (Fischer).
        assert -2 < error < 0
    else:
        assert abs(error) < 1e-8


@pytest.mark.parametrize("gaps", ["", "rows", "scattered", "scattered new"])
def test_model_t_matches_the_oracle(gaps):
    assert abs(compare("t", readings_with(gaps), "automatic")) < 1e-8


@pytest.mark.parametrize("gaps", ["rows new", "scattered new"])
@pytest.mark.parametrize("model", ["t", "s-t", "st+t"])
def test_covariates_are_fixed_effects(model, gaps):
    covariates = np.random.default_rng(1).normal(size=(2, STEPS + LEADS, SITES))
    assert abs(compare(model, readings_with(gaps), "automatic", covariates=covariates)) < 1e-8
    for solver in ("separable", "low_rank"):
        compare(model, readings_with(gaps), solver, covariates=covariates)


@given(
    sds=st.tuples(*[st.floats(0.1, 2)] * 3),
    rhos=st.tuples(*[st.floats(-0.9, 0.98)] * 2),
    range_km=st.floats(10, 400),
    spacing=st.floats(1.5, 20),
    case=st.sampled_from(
        [("separable", "rows"), *((name, "scattered") for name in ("general", "dense", "low_rank"))]
    ),
    seed=st.integers(0, 1000),
)
def test_any_hyperparameters_and_knots(sds, rhos, range_km, spacing, case, seed):
    values = (sds[0], sds[1], rhos[0], sds[2], range_km, rhos[1])
    hyper = dict(zip(oracle.HYPER, values, strict=True))
    assert abs(compare("st+t", readings_with(case[1], seed), case[0], None, hyper, spacing)) < 1e-7


def draw(problem, points, weights, samples, threads=1):
    options = {"margin": 0, "offset": 0, "ceilings": np.empty(0), "shares": False}
    return _core.sample(
        problem,
        points,
        weights,
        LEADS,
        list(range(SITES)),
        samples,
        3,
        **options,
        threads=threads,
        poll=lambda: None,
    ).reshape(samples, -1)


@pytest.mark.parametrize("solver", ["separable", "low_rank", "general", "dense"])
@pytest.mark.parametrize("gaps", ["new", "scattered new"])
def test_samples_have_the_moments_of_the_mixture(solver, gaps):
    y, weights, count = readings_with(gaps), np.array([0.7, 0.3]), 40_000
    hypers = [oracle.HYPER, {**oracle.HYPER, "noise_sd": 0.6, "field_rho": 0.2}]
    parts = [
        oracle.condition(oracle.covariance("st+t", MESH, PLACES, STEPS, LEADS, 4, h), y)[1:]
        for h in hypers
    ]
    mean = weights @ [m for m, _ in parts]
    covariance = np.tensordot(weights, [c + np.outer(m - mean, m - mean) for m, c in parts], 1)
    problem = oracle.problem("st+t", MESH, PLACES, y, 4, solver)
    points = np.column_stack([oracle.theta_of(h) for h in hypers])
    paths, sd = draw(problem, points, weights, count), np.sqrt(np.diag(covariance))
    assert np.abs((paths.mean(axis=0) - mean) / sd).max() < 4.5 / count**0.5
    assert (
        np.abs((np.cov(paths.T) - covariance) / np.outer(sd, sd)).max() < 6 / (count / 2) ** 0.5
    )  # in pairs
    assert np.array_equal(
        draw(problem, points, weights, 700), draw(problem, points, weights, 700, 3)
    )


@pytest.mark.parametrize("range_km", [5, 5_000, 50_000])
@pytest.mark.parametrize("noise_sd", [1e-4, 1])
def test_draws_in_single_precision_keep_the_exact_moments(range_km, noise_sd):
    hyper = {**oracle.HYPER, "field_range_km": range_km, "noise_sd": noise_sd, "local_sd": 0.01}
    theta = oracle.theta_of(hyper)
    problem = oracle.problem("st+t", MESH, PLACES, readings_with("new"), 4, "separable")
    mean, covariance = _core.moments(problem, theta, LEADS, list(range(SITES)))
    paths, sd = draw(problem, theta[:, None], np.ones(1), 20_000), np.sqrt(np.diag(covariance))
    assert abs((paths.mean(axis=0) - mean) / sd).max() < 0.03
    assert_allclose(paths.std(axis=0), sd, rtol=0.03)


@pytest.mark.parametrize("range_km", [5, 500])
@pytest.mark.parametrize("solver", ["low_rank", "dense"])
def test_a_correction_of_low_rank_survives_readings_with_hardly_any_noise(solver, range_km):
    hyper = {**oracle.HYPER, "field_range_km": range_km, "noise_sd": 1e-3, "local_sd": 0.01}
    y, theta = readings_with("scattered new") / 100, oracle.theta_of(hyper)
    found, expected = (
        _core.moments(oracle.problem("st+t", MESH, PLACES, y, 4, name), theta, LEADS, [1, 2, 4])
        for name in (solver, "general")
    )
    assert_allclose(found[0], expected[0], atol=1e-6)
    assert_allclose(found[1], expected[1], atol=1e-6)
