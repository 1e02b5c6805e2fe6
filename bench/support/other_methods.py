"""Two other ways to do ST+T's job, which `bench/speed.py` times windcore against.

The textbook method treats the whole model as one Gaussian Markov random field, and factorises its
sparse precision matrix. GPBoost is a library for Gaussian processes on large data.
"""

from typing import Any

import numpy as np
import windcore as wc
from scipy import sparse
from windcore import _core
from windcore.models.settings import TYPICAL
from windcore.models.transform import to_logit, to_shares

from support.forecasts import Floats
from support.timing import best_seconds

STEPS_PER_KNOT = 12  # three hours of quarter-hours
INTERCEPT_PRECISION = 1e-3


def _ar1_precision(size: int, rho: float) -> Any:
    """Return the sparse precision matrix of an AR(1) series with a variance of 1."""
    diagonal = np.r_[1, np.full(size - 2, 1 + rho**2), 1]
    off_diagonal = np.full(size - 1, -rho)
    bands = sparse.diags_array([off_diagonal, diagonal, off_diagonal], offsets=[-1, 0, 1])
    return bands / (1 - rho**2)


def _matern_precision(mesh: _core.Mesh) -> Any:
    """Return the precision of a Matérn field at the vertices (Lindgren, Rue and Lindström, 2011)."""
    mass, stiffness, second_order = _core.fem(mesh)
    kappa = 8**0.5 / TYPICAL["field_range_km"]
    unscaled = kappa**4 * sparse.diags_array(mass) + 2 * kappa**2 * stiffness + second_order
    return unscaled / (4 * np.pi * kappa**2 * TYPICAL["field_sd"] ** 2)


def joint_precision(mesh: wc.Mesh, coordinates: Floats, steps: int) -> Any:
    """Return the posterior precision of all of ST+T's latent values, at typical hyperparameters.

    Those values are each site's local term at each step, the field at each vertex and knot, and
    the intercept.
    """
    core_mesh = _core.Mesh(mesh.vertices, mesh.triangles)
    sites = len(coordinates)
    knots = steps // STEPS_PER_KNOT + 1
    local_precision = _ar1_precision(steps, TYPICAL["local_rho"]) / TYPICAL["local_sd"] ** 2
    knot_precision = _ar1_precision(knots, TYPICAL["field_rho"])
    prior_blocks: list[Any] = [
        sparse.kron(sparse.eye_array(sites), local_precision, "csr"),
        sparse.kron(_matern_precision(core_mesh), knot_precision, "csr"),
        [[INTERCEPT_PRECISION]],
    ]

    # The field at a reading is interpolated from three vertices in space and two knots in time.
    corners, weights = _core.locate(core_mesh, coordinates)
    site_numbers = np.tile(np.arange(sites), 3)
    in_space = sparse.csr_array(
        (weights.ravel(), (site_numbers, corners.ravel())), (sites, len(mesh.vertices))
    )
    position_in_knots = np.arange(1, steps + 1)[:, None] / STEPS_PER_KNOT
    in_time = sparse.csr_array(np.maximum(0, 1 - abs(position_in_knots - np.arange(knots))))
    design_blocks: list[Any] = [
        sparse.eye_array(sites * steps),
        sparse.kron(in_space, in_time, "csr"),
        np.ones((sites * steps, 1)),
    ]
    design = sparse.hstack(design_blocks, "csr")
    return (sparse.block_diag(prior_blocks) + design.T @ design / TYPICAL["noise_sd"] ** 2).tocsc()


def textbook_seconds(mesh: wc.Mesh, coordinates: Floats, steps: int) -> float:
    """Return the time of one CHOLMOD factorisation of the joint precision, without its analysis."""
    from sksparse.cholmod import analyze

    precision = sparse.csc_matrix(joint_precision(mesh, coordinates, steps))
    factor = analyze(precision)
    return best_seconds(lambda: factor.cholesky_inplace(precision), repeats=2)


def gpboost_paths(shares: Floats, coordinates: Floats, leads: int, samples: int) -> Floats:
    """Return (sample, lead, site) shares from GPBoost, after a fit to (time, site) shares.

    The model is not ST+T but a space-time Matérn process, whose smoothness of 0.5 suits an AR(1).
    It uses the Vecchia approximation, which GPBoost recommends for large data. Its job is also
    easier than windcore's: the samples are independent draws from its predictive means and
    variances, and not joint paths.
    """
    import gpboost

    def space_time_points(steps: range) -> Floats:
        times = np.repeat(steps, len(coordinates))
        return np.column_stack([times, np.tile(coordinates, (len(steps), 1))])

    past = space_time_points(range(len(shares)))
    future = space_time_points(range(len(shares), len(shares) + leads))
    model = gpboost.GPModel(
        gp_coords=past,
        cov_function="matern_space_time",
        cov_fct_shape=0.5,
        gp_approx="vecchia",
        num_parallel_threads=1,
    )
    model.fit(y=to_logit(shares, 0).ravel(), X=np.ones(len(past)))
    prediction = model.predict(gp_coords_pred=future, X_pred=np.ones(len(future)), predict_var=True)
    normals = np.random.default_rng(0).standard_normal((samples, len(future)))
    logits = prediction["mu"] + np.sqrt(prediction["var"]) * normals
    return to_shares(logits, 0).reshape(samples, leads, -1)
