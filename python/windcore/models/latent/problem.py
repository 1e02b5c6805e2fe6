"""Convert a model's settings and a window of readings into the input of the C++ core.

That input is a `Problem`, whose fields cpp/latent/problem.hpp describes, and a list of priors.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Bools, Floats
from windcore.data.grid import count_steps, duration
from windcore.errors import InputError, check_memory
from windcore.models.latent.window import Window
from windcore.models.mesh import Mesh
from windcore.models.settings import HYPERPRIORS, LogGamma, Model, Normal
from windcore.models.transform import to_logit

# The core's name for each model. Any other, such as the default model, asks for ST+T.
_MODEL_KINDS = {"t": _core.ModelKind.temporal, "s-t": _core.ModelKind.spatial}
_DEFAULT_EFFECT_PRIOR = Normal(0, 1e-3)  # vague, with an sd of about 32 logits
_MAX_KNOTS = 1500  # over the window and the horizon, since the solvers are dense in the knots
_BOUND_TOLERANCE = 1e-12  # logits: a reading at a bound is censored in spite of rounding errors


def hyperpriors(model: Model, places: Floats) -> list[_core.Prior]:
    """Return the six hyperparameters' priors: the user's, or the defaults for these places."""
    priors = _core.default_priors(_core.extent_km(places))
    for index, name in enumerate(HYPERPRIORS):
        match (model.priors or {}).get(name):
            case Normal(mean, precision):
                priors[index] = _core.Prior(_core.Family.normal, mean, precision)
            case LogGamma(shape, rate):
                priors[index] = _core.Prior(_core.Family.log_gamma, shape, rate)
    return priors


def effect_prior(model: Model, name: str) -> Normal:
    """Return the prior of the fixed effects that are called "intercept" or "covariates"."""
    prior = (model.priors or {}).get(name)
    return prior if isinstance(prior, Normal) else _DEFAULT_EFFECT_PRIOR


def site_gaps(readings: Floats) -> Bools:
    """Flag the missing (step, site) readings, except in rows and columns that are wholly missing.

    Only these make the sites differ in their gaps, and so force the separable solver to iterate.
    """
    missing = np.isnan(readings)
    return np.asarray(missing & ~missing.all(axis=0) & ~missing.all(axis=1, keepdims=True))


def build_problem(
    model: Model,
    mesh: Mesh | None,
    window: Window,
    scales: Mapping[str, tuple[float, float]],
    leads: int = 0,
) -> _core.Problem:
    """Return the core's input for a fit or a forecast.

    Args:
        model: The settings.
        mesh: The field's mesh, or None for Model T.
        window: The readings and the covariates.
        scales: The covariates to use, each with the mean and the sd that standardise it.
        leads: The number of steps to forecast, or 0 for a fit.

    Raises:
        InputError: If the problem has too many knots, or would not fit in memory.
    """
    readings = _centred_logits(model, window.shares)
    covariates = [(window.covariates[name] - mean) / sd for name, (mean, sd) in scales.items()]
    # The core needs finite covariates, so a reading with an unknown one counts as missing.
    for values in covariates:
        readings[np.isnan(values[: len(readings)])] = np.nan

    problem = _core.Problem()
    problem.model = _MODEL_KINDS.get(model.name, _core.ModelKind.combined)
    problem.readings = readings.T  # The core's axes are (site, step).
    problem.covariates = [np.nan_to_num(values).T for values in covariates]
    problem.intercept_precision = effect_prior(model, "intercept").precision
    problem.covariate_precision = effect_prior(model, "covariates").precision
    if mesh is not None:
        problem.mesh = _core.Mesh(mesh.vertices, mesh.triangles)
        problem.places = window.places
        problem.knot_spacing = _steps_between_knots(model, window.step)
        steps = len(readings) + leads
        knots = steps / problem.knot_spacing
        _check_knots(knots, steps)
        if model.solver in ("dense", "low_rank"):
            _check_solver_memory(model, window, readings, knots)
    if model.solver != "auto":
        problem.solver = _core.SolverKind.__members__[model.solver]
    if model.backend == "eigen":
        problem.backend = _core.Backend.eigen
    if model.likelihood == "censored":
        problem.censor(*_censoring_bounds(model, window))
        if model.approximation == "laplace":
            problem.approximation = _core.Approximation.laplace
    return problem


def _centred_logits(model: Model, shares: Floats) -> Floats:
    """Return the shares' logits minus the intercept's prior mean, which the core takes to be 0."""
    return to_logit(shares, model.logit_margin) - effect_prior(model, "intercept").mean


def _censoring_bounds(model: Model, window: Window) -> tuple[Floats, Floats]:
    """Return each site's lower and upper bound, on the scale of `_centred_logits`.

    A bound is infinite unless one of the site's readings reaches it. That matters when there is no
    margin: a share of 0 is then read as 0.001, so the bound would censor true readings below that.
    """
    lower = _centred_logits(model, np.zeros(len(window.names))) + _BOUND_TOLERANCE
    upper = _centred_logits(model, window.ceilings) - _BOUND_TOLERANCE
    reaches_zero = (window.shares <= 0).any(axis=0)
    reaches_ceiling = (window.shares >= window.ceilings).any(axis=0)
    return np.where(reaches_zero, lower, -np.inf), np.where(reaches_ceiling, upper, np.inf)


def _steps_between_knots(model: Model, step: pd.Timedelta) -> float:
    """Return the knot spacing in steps, which is at least 1 and need not be a whole number."""
    if isinstance(model.knot_spacing, int | np.integer):
        return count_steps("knot_spacing", model.knot_spacing, step)
    return max(1.0, duration("knot_spacing", model.knot_spacing) / step)


def _check_knots(knots: float, steps: int) -> None:
    """Raise `InputError` if there are too many knots, or the (step, knot) matrix is too large."""
    advice = "shorten the window or the horizon, or widen knot_spacing"
    if knots > _MAX_KNOTS:
        raise InputError(f"The field would have {knots:,.0f} knots, which is too many; {advice}.")
    check_memory(knots * steps, "The knots", advice)


def _check_solver_memory(model: Model, window: Window, readings: Floats, knots: float) -> None:
    """Raise `InputError` if the dense or the low-rank solver would not fit in memory.

    Both hold a square matrix that corrects for the gaps. Each gap or censored reading adds one to
    its rank, but no site adds more than the number of knots.
    """
    irregular = site_gaps(readings)
    if model.likelihood == "censored":
        irregular |= (window.shares <= 0) | (window.shares >= window.ceilings)
    rank = float(irregular.sum(axis=0).clip(max=knots).sum())
    values = rank**2
    if model.solver == "dense":
        values += 8 * len(window.names) ** 2  # an allowance for its (site, site) matrices
    check_memory(values, f"The {model.solver} solver", "use another")
