"""Other ways to do ST+T's job: the textbook GMRF method, and GPBoost."""

import time
from typing import Any

import numpy as np
import windcore as wc
from scipy import sparse
from windcore import _core
from windcore._types import Floats
from windcore.models.settings import TYPICAL
from windcore.models.transform import to_logit, to_shares


def _ar1_precision(size: int, rho: float) -> Any:
    diagonal = np.r_[1, np.full(size - 2, 1 + rho**2), 1]
    beside = np.full(size - 1, -rho)
    return sparse.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1]) / (1 - rho**2)


def joint_precision(mesh: wc.Mesh, places: Floats, steps: int) -> Any:
    """Of every local term, every weight at every knot and the intercept, given the readings."""
    core, sites, knots = _core.Mesh(mesh.vertices, mesh.triangles), len(places), steps // 12 + 1
    mass, first, second = _core.fem(core)
    corners, weights = _core.locate(core, places)
    projector = sparse.csr_array(
        (weights.ravel(), (np.tile(np.arange(sites), 3), corners.ravel())), (sites, len(mass))
    )
    kappa = 8**0.5 / TYPICAL["field_range_km"]
    field = kappa**4 * sparse.diags_array(mass) + 2 * kappa**2 * first + second
    field = field / (4 * np.pi * kappa**2 * TYPICAL["field_sd"] ** 2)
    local = _ar1_precision(steps, TYPICAL["local_rho"]) / TYPICAL["local_sd"] ** 2
    hats = np.maximum(0, 1 - abs(np.arange(1, steps + 1)[:, None] / 12 - np.arange(knots)))
    blocks: list[Any] = [
        sparse.kron(sparse.eye_array(sites), local, "csr"),
        sparse.kron(field, _ar1_precision(knots, TYPICAL["field_rho"]), "csr"),
        [[1e-3]],
    ]
    parts: list[Any] = [
        sparse.eye_array(sites * steps),
        sparse.kron(projector, sparse.csr_array(hats), "csr"),
        np.ones((sites * steps, 1)),
    ]
    design = sparse.hstack(parts, "csr")
    return (sparse.block_diag(blocks) + design.T @ design / TYPICAL["noise_sd"] ** 2).tocsc()


def textbook_seconds(mesh: wc.Mesh, places: Floats, steps: int) -> float:
    """One numeric CHOLMOD factorisation of the joint precision, after its symbolic analysis."""
    from sksparse.cholmod import analyze

    precision = sparse.csc_matrix(joint_precision(mesh, places, steps))
    factor, times = analyze(precision), []
    for _ in range(2):
        started = time.perf_counter()
        factor.cholesky_inplace(precision)
        times.append(time.perf_counter() - started)
    return min(times)


def gpboost_paths(shares: Floats, places: Floats, leads: int, samples: int) -> Floats:
    """(sample, lead, site) from GPBoost's space-time Matérn with a Vecchia approximation.

    GPBoost recommends that approximation for large data. The smoothness of 0.5 suits an AR(1).
    This is another model than ST+T. It is also let off joint paths: these are independent draws
    from its predictive means and variances.
    """
    import gpboost

    def points(times: range) -> Floats:
        return np.column_stack([np.repeat(times, len(places)), np.tile(places, (len(times), 1))])

    past, future = points(range(len(shares))), points(range(len(shares), len(shares) + leads))
    model = gpboost.GPModel(
        gp_coords=past,
        cov_function="matern_space_time",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_parallel_threads=1,
    )
    model.fit(y=to_logit(shares, 0).ravel(), X=np.ones(len(past)))
    found = model.predict(gp_coords_pred=future, X_pred=np.ones(len(future)), predict_var=True)
    normals = np.random.default_rng(0).standard_normal((samples, len(future)))
    return to_shares(found["mu"] + np.sqrt(found["var"]) * normals, 0).reshape(samples, leads, -1)
