"""The paper's models as one dense covariance matrix, written without the library's code."""

import numpy as np
from windcore import _core

HYPER = {
    "noise_sd": 0.2,
    "local_sd": 0.6,
    "local_rho": 0.85,
    "field_sd": 1.2,
    "field_range_km": 70.0,
    "field_rho": 0.7,
}


def theta_of(hyper):
    return np.array([2 * np.arctanh(v) if "rho" in k else np.log(v) for k, v in hyper.items()])


def field_covariance(mesh, places, sd, range_km):
    size = len(mesh.vertices)
    mass, stiffness = np.zeros(size), np.zeros((size, size))
    projector = np.zeros((len(places), size))
    for corners in mesh.triangles:
        affine = np.column_stack([np.ones(3), mesh.vertices[corners]])
        area, hats = abs(np.linalg.det(affine)) / 2, np.linalg.inv(affine)
        mass[corners] += area / 3
        stiffness[np.ix_(corners, corners)] += area * hats[1:].T @ hats[1:]
        weights = np.column_stack([np.ones(len(places)), places]) @ hats
        for site in np.flatnonzero((weights > -1e-12).all(axis=1) & ~projector.any(axis=1)):
            projector[site, corners] = weights[site]
    kappa = 8**0.5 / range_km
    operator = kappa**2 * np.diag(mass) + stiffness
    precision = operator @ (operator / mass[:, None]) / (4 * np.pi * kappa**2 * sd**2)
    return projector @ np.linalg.solve(precision, projector.T)


def covariance(model, mesh, places, steps, leads, spacing, hyper, covariates=(), vague=1000):
    """Of the readings and their future, ordered by time and then by site."""
    sites, time = len(places), np.arange(1 - steps, leads + 1)
    local = hyper["noise_sd"] ** 2 * np.eye(len(time))
    if model != "s-t":
        local += hyper["local_sd"] ** 2 * hyper["local_rho"] ** abs(time[:, None] - time)
    if model == "t":
        total = np.kron(local + vague, np.eye(sites))
    else:
        knots = np.arange(-steps, leads + 1)
        hats = np.maximum(0, 1 - abs(time[:, None] / spacing - knots))
        over_time = hats @ hyper["field_rho"] ** abs(knots[:, None] - knots) @ hats.T
        over_space = field_covariance(mesh, places, hyper["field_sd"], hyper["field_range_km"])
        total = np.kron(local, np.eye(sites)) + np.kron(over_time, over_space) + vague
    for values in covariates:
        total += vague * np.outer(values.ravel(), values.ravel())
    return total


def condition(total, readings):
    """The log likelihood of (step, site) readings, and the future's mean and covariance."""
    seen, future = np.flatnonzero(~np.isnan(readings)), np.arange(readings.size, len(total))
    y, among = readings.ravel()[seen], total[np.ix_(seen, seen)]
    gain = np.linalg.solve(among, total[np.ix_(seen, future)]).T
    spread = total[np.ix_(future, future)] - gain @ total[np.ix_(seen, future)]
    quadratic = y @ np.linalg.solve(among, y)
    return -(np.linalg.slogdet(2 * np.pi * among)[1] + quadratic) / 2, gain @ y, spread


def problem(model, mesh, places, readings, spacing, solver="automatic", backend=None):
    """The same model for the C++ core."""
    built = _core.Problem()
    kinds = {"t": "temporal", "s-t": "spatial", "st+t": "combined"}
    built.model = getattr(_core.ModelKind, kinds[model])
    built.readings, built.places, built.knot_spacing = readings.T, places, spacing
    built.mesh = _core.Mesh(mesh.vertices, mesh.triangles)
    built.solver = getattr(_core.SolverKind, solver)
    if backend:
        built.backend = getattr(_core.Backend, backend)
    return built
