"""Against R-INLA's recorded answers."""

import json

import numpy as np
import oracle
import pandas as pd
import pytest
import windcore as wc
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from windcore import _core

MODELS = {"t": "T", "s-t": "ST", "st+t": "STT"}
NATURAL = ["sd_e", "sd_w", "rho1", "sd_z", "range_km", "rho2"]


class Reference:
    def __init__(self, folder):
        self.folder = folder
        self.mesh = wc.Mesh(*(self.table(f"input/mesh_{p}") for p in ("vertices", "triangles")))
        self.sites = self.table("input/sites").set_index("site").assign(capacity=1.0)
        self.y = self.table("input/y").set_index("t")
        self.places = self.sites[["x_km", "y_km"]].to_numpy()

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.csv")

    def json(self, name):
        return json.loads((self.folder / f"{name}.json").read_text())

    def forecast(self, name):
        table = self.table(f"{name}/forecast").pivot(index="lead", columns="site")
        names = [site for site in self.sites.index if site in table["mean"]]
        return names, table["mean"][names].to_numpy(), table["sd"][names].to_numpy()

    def fit(self, model, y=None, **settings):
        given = self.json("input/priors")
        priors = {
            f"field_{name}": wc.Normal(given[name]["mean"], given[name]["precision"])
            for name in ("log_tau", "log_kappa")
        }
        y = self.y if y is None else y
        power = expit(y).set_axis(pd.date_range("2009", periods=len(y), freq="15min"))
        model = wc.Model(model, logit_margin=0, mesh=self.mesh, priors=priors, **settings)
        return wc.fit(wc.Portfolio(power, self.sites.loc[y.columns]), model)


@pytest.fixture(scope="module")
def small(shared):
    return Reference(shared / "reference/inla")


def dense(triplets, shape):
    matrix = np.zeros(shape)
    rows, columns, values = (triplets[name].to_numpy() for name in triplets)
    matrix[rows, columns] = values
    return matrix


def internal(fit):
    """The mode on R-INLA's scale."""
    mode = {**oracle.HYPER, **fit.hyperparameters["mode"]}
    noise, local, rho1, sd, range_km, rho2 = oracle.theta_of(mode)
    log_kappa = np.log(8) / 2 - range_km
    return {
        "log_prec_e": -2 * noise,
        "log_prec_w": -2 * local,
        "rho1_internal": rho1,
        "log_tau": -np.log(4 * np.pi) / 2 - log_kappa - sd,
        "log_kappa": log_kappa,
        "rho2_internal": rho2,
    }


def test_fem_matrices_and_projector(small):
    mesh = _core.Mesh(small.mesh.vertices, small.mesh.triangles)
    mass, g1, g2 = _core.fem(mesh)
    for name, ours in (("c0", np.diag(mass)), ("g1", g1.toarray()), ("g2", g2.toarray())):
        assert_allclose(ours, dense(small.table(f"input/fem_{name}"), ours.shape), 0, 1e-9)
    corners, weights = _core.locate(mesh, small.places)
    ours = np.zeros((len(small.places), len(mass)))
    np.put_along_axis(ours, corners.T, weights.T, axis=1)
    assert_allclose(ours, dense(small.table("input/projector"), ours.shape), 0, 1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_fixed_hyperparameters(small, model, backend):
    folder = f"fixed/{MODELS[model]}"
    natural = small.json(f"{folder}/hyper")["natural"]
    hyper = {k: natural.get(n, v) for n, (k, v) in zip(NATURAL, oracle.HYPER.items(), strict=True)}
    names, mean, sd = small.forecast(folder)
    y = small.y.reindex(columns=small.sites.index).to_numpy()
    problem = oracle.problem(model, small.mesh, small.places, y, 12, backend=backend)
    ours, covariance = _core.moments(problem, oracle.theta_of(hyper), 20, list(range(len(names))))
    assert_allclose(ours, mean.ravel(), 0, 1e-6)
    assert_allclose(np.sqrt(np.diag(covariance) - natural["sd_e"] ** 2), sd.ravel(), 0, 1e-6)
    fixed = {name: hyper[name] for name in wc.Model(model).hyperparameter_names}
    found = small.fit(model, fixed=fixed, backend=backend)._forecaster.estimate.log_likelihood
    assert found == pytest.approx(small.json(f"{folder}/mlik")["log_marginal_likelihood"], abs=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_full_fit(small, model):
    folder, fit = f"fit/{MODELS[model]}", small.fit(model)
    theirs = small.json(f"{folder}/mode")
    marginals = small.table(f"{folder}/hyper_summary").set_index("name")
    assert fit.converged
    for name, value in theirs["internal"].items():
        assert abs(internal(fit)[name] - value) < 0.25 * marginals.at[name, "sd"], name
    estimate = fit._forecaster.estimate
    assert 0 <= estimate.log_likelihood + estimate.log_prior - theirs["log_posterior"] < 0.1

    precision = marginals.loc["log_prec_e"]
    noise = -2 * np.log(fit.hyperparameters.loc["noise_sd", ["q975", "q50", "q025"]].to_numpy())
    assert_allclose(noise, precision[["q025", "q500", "q975"]], atol=0.4 * precision["sd"])

    names, mean, sd = small.forecast(folder)
    paths = logit(fit.forecast(20, 20_000, 0, sites=small.sites.loc[names]).samples)
    sd = np.hypot(sd, theirs["natural"]["sd_e"])
    assert np.abs((paths.mean(axis=0) - mean) / sd).max() < 0.06
    # R-INLA's sds are those at the mode to within 0.7%. Integrating widens the new sites' a little.
    assert paths.std(axis=0).mean() == pytest.approx(sd.mean(), rel=0.03)
    paths = logit(
        small.fit(model, integration="mode")
        .forecast(20, 20_000, 0, sites=small.sites.loc[names])
        .samples
    )
    assert np.abs(paths.std(axis=0) / sd - 1).max() < 0.04


def test_iterating_over_gaps_gives_the_general_solvers_answers(small):
    y = small.y.mask(np.random.default_rng(0).random(small.y.shape) < 0.1)
    y.iloc[-30:, 3] = np.nan
    quick, exact = (small.fit("st+t", y, solver=solver) for solver in ("separable", "general"))
    a, b = quick.hyperparameters, exact.hyperparameters
    assert "iterating" in quick.summary()
    assert (abs(a["mode"] - b["mode"]) < 0.03 * b["sd"]).all()
    assert_allclose(a["sd"], b["sd"], rtol=0.03)
    ours, theirs = (fit._forecaster.estimate.log_likelihood for fit in (quick, exact))
    assert ours == pytest.approx(theirs, abs=0.02)
