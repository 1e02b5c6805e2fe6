"""A model's settings and a window of readings, in the core's terms."""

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

_KINDS = {"t": _core.ModelKind.temporal, "s-t": _core.ModelKind.spatial}
_VAGUE = Normal(0, 1e-3)
_MOST_KNOTS = 1500


def hyperpriors(model: Model, places: Floats) -> list[_core.Prior]:
    priors = _core.default_priors(_core.extent_km(places))
    for index, name in enumerate(HYPERPRIORS):
        match (model.priors or {}).get(name):
            case Normal(mean, precision):
                priors[index] = _core.Prior(_core.Family.normal, mean, precision)
            case LogGamma(shape, rate):
                priors[index] = _core.Prior(_core.Family.log_gamma, shape, rate)
    return priors


def effect_prior(model: Model, name: str) -> Normal:
    prior = (model.priors or {}).get(name)
    return prior if isinstance(prior, Normal) else _VAGUE


def _knot_spacing(model: Model, step: pd.Timedelta) -> float:
    """In steps, and not always a whole number of them."""
    if isinstance(model.knot_spacing, int | np.integer):
        return count_steps("knot_spacing", model.knot_spacing, step)
    return max(1.0, duration("knot_spacing", model.knot_spacing) / step)


def own_gaps(readings: Floats) -> Bools:
    """(step, site): those that are neither a whole row nor a whole site."""
    lost = np.isnan(readings)
    return np.asarray(lost & ~lost.all(axis=0) & ~lost.all(axis=1, keepdims=True))


def _check_exact_solver(model: Model, window: Window, readings: Floats, knots: float) -> None:
    """A gap or a censored reading adds one to the rank, up to the knots at each site."""
    lost = own_gaps(readings)
    if model.likelihood == "censored":
        lost |= (window.shares <= 0) | (window.shares >= window.ceilings)
    rank = float(lost.sum(axis=0).clip(max=knots).sum())
    sites = len(window.names) * (model.solver == "dense")
    check_memory(rank**2 + 8 * sites**2, f"The {model.solver} solver", "use another")


def build_problem(
    model: Model,
    mesh: Mesh | None,
    window: Window,
    scales: Mapping[str, tuple[float, float]],
    leads: int = 0,
) -> _core.Problem:
    """`scales` names the covariates to use."""
    intercept = effect_prior(model, "intercept")

    def logit(shares: Floats) -> Floats:
        return to_logit(shares, model.logit_margin) - intercept.mean

    problem = _core.Problem()
    readings = logit(window.shares)
    covariates = [(window.covariates[name] - mean) / sd for name, (mean, sd) in scales.items()]
    for values in covariates:
        readings[np.isnan(values[: len(readings)])] = np.nan
    problem.readings = readings.T
    problem.covariates = [np.nan_to_num(values).T for values in covariates]
    problem.model = _KINDS.get(model.name, _core.ModelKind.combined)
    problem.intercept_precision = intercept.precision
    problem.covariate_precision = effect_prior(model, "covariates").precision
    if mesh is not None:
        problem.mesh = _core.Mesh(mesh.vertices, mesh.triangles)
        problem.places = window.places
        problem.knot_spacing = _knot_spacing(model, window.step)
        knots = (len(readings) + leads) / problem.knot_spacing
        cure = "shorten the window or the horizon, or widen knot_spacing"
        if knots > _MOST_KNOTS:
            raise InputError(f"The field would have {knots:,.0f} knots, which is too many; {cure}.")
        check_memory(knots * (len(readings) + leads), "The knots", cure)
        if model.solver in ("dense", "low_rank"):
            _check_exact_solver(model, window, readings, knots)
    if model.solver != "auto":
        problem.solver = _core.SolverKind.__members__[model.solver]
    if model.backend == "eigen":
        problem.backend = _core.Backend.eigen
    if model.likelihood == "censored":
        # Only sites that touch a bound get one, for without a margin it is not the scale's end.
        floor = logit(np.zeros(len(window.names))) + 1e-12
        top = logit(window.ceilings) - 1e-12
        problem.censor(
            np.where((window.shares <= 0).any(axis=0), floor, -np.inf),
            np.where((window.shares >= window.ceilings).any(axis=0), top, np.inf),
        )
        if model.approximation == "laplace":
            problem.approximation = _core.Approximation.laplace
    return problem
