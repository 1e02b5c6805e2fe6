"""Fitting, layouts, new sites and bad arguments, through the public interface."""

import numpy as np
import oracle
import pandas as pd
import pytest
import windcore as wc
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import k1, logit
from windcore import _core
from windcore.data.sites import Projection
from windcore.models.mesh import Lattice, _distinct
from windcore.models.settings import TYPICAL

LAYOUTS = {
    "one": [[0, 0]],
    "two": [[0, 0], [30, 40]],
    "line": [[10 * i, 5 * i] for i in range(6)],
    "grid": [[20 * i, 20 * j] for i in range(3) for j in range(3)],
    "one spot": [[7, 7]] * 4,
    "metres apart": [[0, 0], [0.3, 0], [0.1, 0.4]],
    "far apart": [[0, 0], [0.3, 0], [1500, 10], [1490, 0]],
}


def table(places):
    return pd.DataFrame(places, columns=["x_km", "y_km"], dtype=float).assign(capacity=10.0)


@pytest.mark.parametrize("model", ["t", "s-t", "st+t", "adaptive"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout(layout, model):
    portfolio = wc.simulate(table(LAYOUTS[layout]), "2D", step="30min")
    fit = wc.fit(portfolio, model)
    paths = fit.forecast("2h", 300, 0).samples
    assert fit.converged
    assert paths.shape == (300, 4, len(LAYOUTS[layout]))
    assert ((paths >= 0) & (paths <= 1)).all()
    assert abs(paths[:, 0].mean(axis=0) - portfolio.shares.iloc[-1]).max() < 0.25


@given(st.lists(st.tuples(*[st.floats(-1, 1)] * 2), min_size=1, max_size=30), st.floats(-1, 3))
def test_meshes_cover_their_sites_with_good_triangles(unit_places, log_scale):
    places = np.array(unit_places) * 10**log_scale
    mesh = Lattice.for_places(places).mesh(places)
    edges = np.linalg.norm(np.diff(mesh.vertices[mesh.triangles[:, [0, 1, 2, 0]]], axis=1), axis=2)
    assert mesh.contains(places).all()
    assert (edges.max(axis=1) < 4 * edges.min(axis=1)).all()


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), min_size=1), st.integers(0, 7))
def test_lattice_points_are_kept_once_and_in_order(points, digits):
    points = np.array(points) * 10**digits
    assert np.array_equal(_distinct(points), np.unique(points, axis=0))


def test_the_automatic_mesh_gives_a_matern_field():
    places = np.random.default_rng(0).uniform(0, 200, (40, 2))
    covariance = oracle.field_covariance(Lattice.for_places(places).mesh(places), places, 1, 120)
    scaled = 8**0.5 / 120 * np.linalg.norm(places[:, None] - places, axis=2) + 1e-9
    assert_allclose(covariance, scaled * k1(scaled), atol=0.12)


def test_projection_across_the_date_line():
    sites = pd.DataFrame({"lat": [-17, -17, -18], "lon": [179.5, -179.5, 179.5]})
    places = Projection.around(sites).places(sites)
    distances = np.linalg.norm(places[1:] - places[0], axis=1)
    assert_allclose(distances, 111.195 * np.array([np.cos(np.radians(17)), 1]), rtol=1e-3)


def test_the_truth_is_recovered():
    fit = wc.fit(wc.simulate(120, logit_margin=0), wc.Model("st+t", logit_margin=0))
    found = fit.hyperparameters
    assert list(found) == ["mode", "mean", "sd", "q025", "q50", "q975"]
    assert (abs(found["mode"] - pd.Series(TYPICAL)) < 3.5 * found["sd"]).all()


def test_integration_agrees_with_quadrature(portfolio):
    """Two free hyperparameters with a wide posterior, summed over a grid."""
    fixed = {k: v for k, v in TYPICAL.items() if k not in ("field_sd", "field_rho")}
    model = wc.Model("st+t", window=48, fixed=fixed)
    fit = wc.fit(portfolio, model)
    y = logit((portfolio.shares.to_numpy()[-48:] + 0.05) / 1.1)
    places = portfolio.sites[["x_km", "y_km"]].to_numpy()
    problem = oracle.problem("st+t", fit.mesh, places, y, 12)
    grid = np.stack(np.meshgrid(np.linspace(-2, 2, 41), np.linspace(-3, 9, 41)), -1).reshape(-1, 2)
    thetas = np.tile(oracle.theta_of(TYPICAL), (len(grid), 1))
    thetas[:, [3, 5]] = grid
    log_tau = -grid[:, 0] + np.log(62.1 / (_core.extent_km(places) / 3))  # less its prior mean
    density = np.array([_core.log_likelihood(problem, theta) for theta in thetas])
    density -= (0.1 * log_tau**2 + 0.15 * grid[:, 1] ** 2) / 2
    weights = np.exp(density - density.max())
    mean = np.average(grid, 0, weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, 0, weights))
    estimate = fit._forecaster.estimate
    points = estimate.points[[3, 5]].T
    assert_allclose((estimate.weights @ points - mean) / sd, 0, atol=0.15)
    assert_allclose(np.sqrt(estimate.weights @ (points - mean) ** 2), sd, rtol=0.15)
    expected = np.average(np.exp(grid[:, 0]), 0, weights)
    assert fit.hyperparameters.at["field_sd", "mean"] == pytest.approx(expected, rel=0.05)


def test_fixed_values_priors_and_mode_only(portfolio):
    priors = {"noise_log_precision": wc.Normal(2, 1e6), "field_log_kappa": wc.LogGamma(1e6, 1e7)}
    model = wc.Model("st+t", fixed={"field_rho": 0.5}, priors=priors, integration="mode")
    fit = wc.fit(portfolio, model)
    modes = fit.hyperparameters["mode"]
    assert fit.hyperparameters.loc["field_rho"].tolist() == pytest.approx(
        [0.5, 0.5, 0, 0.5, 0.5, 0.5]
    )
    assert modes["noise_sd"] == pytest.approx(np.exp(-1), rel=0.01)
    assert modes["field_range_km"] == pytest.approx(8**0.5 / 0.1, rel=0.01)
    assert " 1 integration points" in fit.summary()


def test_the_intercepts_prior_sets_a_far_sites_level(portfolio):
    model = wc.Model(
        "st+t", fixed=TYPICAL, priors={"intercept": wc.Normal(1.5, 1e8)}, logit_margin=0
    )
    far = logit(wc.fit(portfolio, model).forecast(1, 4000, 0, sites=table([[2000, 0]])).samples)
    assert far.mean() == pytest.approx(1.5, abs=0.1)
    assert far.std() == pytest.approx(np.sqrt(1.4**2 + 0.65**2 + 0.1**2), rel=0.15)


def test_a_site_outside_a_given_mesh_is_named(portfolio):
    mesh = wc.fit(portfolio, "s-t").mesh
    fit = wc.fit(portfolio, wc.Model("s-t", mesh=mesh))
    with pytest.raises(wc.InputError, match="'Atlantis' lie outside the mesh"):
        fit.forecast(sites=table([[5000, 0]]).set_axis(["Atlantis"]))


def test_a_far_site_is_named_if_the_field_is_wider_than_the_mesh(portfolio):
    fit = wc.fit(portfolio, wc.Model("st+t", fixed={"field_range_km": 5000}))
    with pytest.raises(wc.InputError, match="'Atlantis' lie outside the mesh"):
        fit.forecast(sites=table([[5000, 0]]).set_axis(["Atlantis"]))


def test_clipped_readings_are_counted(portfolio):
    power = portfolio.power.copy()
    power.iloc[5:8, 0], power.iloc[9, 1] = -0.1, 1.1 * portfolio.sites["capacity"].iloc[1]
    summary = wc.fit(wc.Portfolio(power, portfolio.sites[["capacity"]]), "t").summary()
    assert "clipped 3 below zero and 1 above capacity" in summary


def test_a_search_that_cannot_converge_says_so(portfolio):
    model = wc.Model("t", priors={"local_rho": wc.Normal(200, 1e4)})  # ρ rounds to 1 on the way
    with pytest.warns(wc.ConvergenceWarning):
        fit = wc.fit(portfolio, model)
    assert not fit.converged
    assert "DID NOT CONVERGE" in fit.summary()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p, f: wc.Model("arima"), "choose one of"),
        (lambda p, f: wc.Model("t", fixed={"field_sd": 1}), "noise_sd"),
        (lambda p, f: wc.Model("t", fixed={"local_rho": 1}), "between -1 and 1"),
        (lambda p, f: wc.Model(window="soon"), "positive duration"),
        (lambda p, f: wc.Model(priors={"intercept": wc.LogGamma(1, 1)}), "Normal"),
        (lambda p, f: wc.Mesh([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]]), "no area"),
        (lambda p, f: wc.Mesh([[0, 0], [1, 0], [0, 1]], [[1, 2, 3]]), "count from 0"),
        (lambda p, f: wc.Portfolio(p.power.reset_index(drop=True), p.sites), "DatetimeIndex"),
        (lambda p, f: wc.fit(p.power), "takes a Portfolio"),
        (lambda p, f: wc.fit(p, "t", threads=0), "at least 1"),
        (lambda p, f: wc.fit(wc.Portfolio(p.power, p.sites[["capacity"]]), "st+t"), "coordinates"),
        (lambda p, f: f.forecast(0), "at least 1"),
        (lambda p, f: f.forecast("20"), "positive duration"),
        (lambda p, f: f.forecast(samples=10**12), "GB of memory"),
        (lambda p, f: f.forecast(seed=-1), "at least 0"),
        (lambda p, f: f.forecast(sites=["nowhere"]), "'nowhere'"),
        (lambda p, f: f.forecast(sites=table([[0, 0]])), "Model T cannot"),
        (lambda p, f: f.forecast(2).aggregate("owner"), "'region'"),
        (lambda p, f: f.forecast(2).quantiles([5, 95]), "between 0 and 1"),
        (lambda p, f: f.update(p.power.add_prefix("x")), "sites="),
        (lambda p, f: f.update(p.power.tz_localize("UTC")), "time zone"),
        (lambda p, f: f.update(p.power.shift(freq="7min")), "off the grid"),
        (lambda p, f: f.update(p.power.shift(freq="900D")), "over a year"),
        (lambda p, f: f.update(weather={"wind_speed": p.power}), "fit it anew"),
    ],
)
def test_bad_arguments(portfolio, call, message):
    with pytest.raises(wc.InputError, match=message):
        call(portfolio, wc.fit(portfolio, "t"))
