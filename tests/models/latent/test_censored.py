"""The censored likelihood, against a Gibbs sampler on the dense covariance."""

import numpy as np
import oracle
import pandas as pd
import pytest
import windcore as wc
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr, ndtri
from windcore import _core
from windcore.models.mesh import Lattice

STEPS, LEADS, SITES = 48, 8, 4
PLACES = np.array([[0.0, 0], [30, 10], [10, 45], [60, 60]])
MESH = Lattice((30, 30), 25, 60).mesh(PLACES)
HYPER = {**oracle.HYPER, "noise_sd": 0.1, "local_rho": 0.91}


def calm(model):
    """A fifth of the readings at the lower bound, among them a site's last five hours."""
    total = oracle.covariance(model, MESH, PLACES, STEPS, LEADS, 12, HYPER)
    root = np.linalg.cholesky(oracle.covariance("st+t", MESH, PLACES, STEPS, 0, 12, HYPER, vague=0))
    y = (root @ np.random.default_rng(3).standard_normal(len(root))).reshape(STEPS, SITES)
    y[-24:, 0] -= np.linspace(0, 2, 24) + y[-24:, 0].max() - np.quantile(y, 0.1)
    bound = np.quantile(y, 0.2)
    assert (y[-20:, 0] < bound).all()
    return total, np.maximum(y, bound), bound


def given_exact(total, y, bound):
    """The censored latent values' Gaussian, given the exact readings, and their log likelihood."""
    past = total[: y.size, : y.size]
    low, exact = np.flatnonzero(y <= bound), np.flatnonzero(y > bound)
    gain = np.linalg.solve(past[np.ix_(exact, exact)], past[np.ix_(exact, low)]).T
    spread = past[np.ix_(low, low)] - gain @ past[np.ix_(exact, low)]
    return (
        low,
        gain @ y.ravel()[exact],
        spread,
        oracle.condition(past, np.where(y > bound, y, np.nan))[0],
    )


def gibbs(total, y, bound, chains=400, sweeps=900):
    """The future's mean and sd. Many chains run side by side, and the first half is discarded."""
    low, mean, spread, _ = given_exact(total, y, bound)
    precision, rng = np.linalg.inv(spread), np.random.default_rng(0)
    sd = np.diag(precision) ** -0.5
    state, kept = np.full((len(low), chains), bound - 0.5) - mean[:, None], []
    for sweep in range(sweeps):
        for i in range(len(low)):
            centre = state[i] - sd[i] ** 2 * (precision[i] @ state)
            mass = ndtr((bound - mean[i] - centre) / sd[i])
            state[i] = centre + sd[i] * ndtri(rng.random(chains) * mass)
        if sweep >= sweeps // 2 and sweep % 10 == 0:
            kept.append(state + mean[:, None])
    filled = np.tile(y.reshape(-1, 1), chains * len(kept))
    filled[low] = np.hstack(kept)
    gain = np.linalg.solve(total[: y.size, : y.size], total[: y.size, y.size :]).T
    means = gain @ filled
    return means.mean(axis=1), np.sqrt(means.var(axis=1) + np.diag(oracle.condition(total, y)[2]))


def censored_problem(model, y, bound, approximation, solver="automatic", backend=None):
    problem = oracle.problem(model, MESH, PLACES, y, 12, solver, backend)
    problem.censor(np.full(SITES, bound), np.full(SITES, np.inf))
    problem.approximation = getattr(_core.Approximation, approximation)
    return problem


def errors(problem, mean, sd):
    ours, covariance = _core.moments(problem, oracle.theta_of(HYPER), LEADS, list(range(SITES)))
    return np.abs((ours - mean) / sd).max(), np.abs(np.sqrt(np.diag(covariance)) / sd - 1).max()


@pytest.mark.parametrize("model", ["t", "s-t", "st+t"])
def test_a_calm_up_to_the_origin(model, backend):
    total, y, bound = calm(model)
    mean, sd = gibbs(total, y, bound)
    for solver in ("dense", "low_rank", "general", "separable"):
        problem = censored_problem(model, y, bound, "expectation_propagation", solver, backend)
        shift, spread = errors(problem, mean, sd)
        assert shift < 0.15
        assert spread < 0.15
    if model == "st+t":  # which is why expectation propagation is the default
        assert errors(censored_problem(model, y, bound, "laplace"), mean, sd)[0] > 0.3


@pytest.mark.parametrize("solver", ["dense", "low_rank", "general"])
def test_laplace_is_the_textbook_approximation(solver):
    total, y, bound = calm("st+t")
    low, mean, spread, exact_part = given_exact(total, y, bound)
    noise = HYPER["noise_sd"]
    root = np.linalg.cholesky(spread - noise**2 * np.eye(len(low)))

    def terms(white):
        z = (bound - mean - root @ white) / noise
        return z, np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)

    def loss(white):
        z, ratio = terms(white)
        return white @ white / 2 - log_ndtr(z).sum(), white + root.T @ ratio / noise

    mode = minimize(loss, np.zeros(len(low)), jac=True, method="BFGS", tol=1e-10)
    z, ratio = terms(mode.x)
    hessian = np.eye(len(low)) + root.T * (ratio * (ratio + z) / noise**2) @ root
    expected = exact_part - mode.fun - np.linalg.slogdet(hessian)[1] / 2
    problem = censored_problem("st+t", y, bound, "laplace", solver)
    assert _core.log_likelihood(problem, oracle.theta_of(HYPER)) == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("margin", [0, 0.05])
@pytest.mark.parametrize("model", ["t", "s-t", "st+t"])
def test_without_bounds_it_is_the_gaussian_likelihood(model, margin):
    portfolio = wc.simulate(6, "1D", logit_margin=0)
    plain, censored = (
        wc.fit(portfolio, wc.Model(model, likelihood=likelihood, logit_margin=margin))
        for likelihood in ("gaussian", "censored")
    )
    assert_allclose(censored.hyperparameters, plain.hyperparameters, rtol=0, atol=1e-8)
    assert_allclose(censored.forecast(seed=0).samples, plain.forecast(seed=0).samples, 0, 1e-8)


@pytest.mark.filterwarnings("ignore::windcore.WindcoreWarning")
@pytest.mark.parametrize("approximation", ["ep", "laplace"])
@pytest.mark.parametrize("model", ["t", "s-t", "st+t"])
@pytest.mark.parametrize(
    "levels", [{0: 0, 1: 1}, dict.fromkeys(range(5), 0), dict.fromkeys(range(5), 1)]
)
def test_farms_at_a_bound_throughout(levels, model, approximation):
    portfolio = wc.simulate(5, "1D", step="30min", intercept=-2)
    power = portfolio.power.copy()
    for site, share in levels.items():
        power.iloc[:, site] = share * portfolio.sites["capacity"].iloc[site]
    settings = wc.Model(model, likelihood="censored", approximation=approximation)
    paths = wc.fit(wc.Portfolio(power, portfolio.sites), settings).forecast(2, 400, 0).samples
    assert np.isfinite(paths).all()
    for site, share in levels.items():
        assert np.median(paths[:, 0, site]) == pytest.approx(share, abs=0.02)


def test_a_ceiling_below_the_nameplate():
    portfolio = wc.simulate(6, "2D", intercept=2.5, seed=1)
    sites = portfolio.sites.assign(ceiling=0.8 * portfolio.sites["capacity"])
    power = portfolio.power.clip(upper=sites["ceiling"], axis=1)
    fits = [
        wc.fit(wc.Portfolio(power, sites), wc.Model("t", likelihood=k))
        for k in ("censored", "gaussian")
    ]
    paths = fits[0].forecast(1, seed=0).samples[:, 0]
    assert paths.max() == pytest.approx(0.8)
    assert (np.median(paths, axis=0)[power.iloc[-4:].min() == sites["ceiling"]] > 0.7999).all()
    sd = pd.Series([fit.hyperparameters.at["local_sd", "mode"] for fit in fits])
    assert sd[0] > 1.5 * sd[1]
