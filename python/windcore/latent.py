"""The paper's three models: from a window of shares to the C++ core, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from windcore import _core
from windcore._runtime import stoppable
from windcore._types import Floats, Ints
from windcore.errors import InputError, check_memory, listed
from windcore.grid import count_steps, duration
from windcore.mesh import Lattice, Mesh
from windcore.model import HYPERPARAMETERS, HYPERPRIORS, LogGamma, Model, Normal
from windcore.transform import to_logit

_KINDS = {"t": _core.ModelKind.temporal, "s-t": _core.ModelKind.spatial}
_VAGUE = Normal(0, 1e-3)
_MOST_KNOTS = 1500


@dataclass(frozen=True)
class Window:
    """What the paper's models see. A new site is a column of NaN."""

    shares: Floats  # (step, site)
    step: pd.Timedelta
    names: pd.Index
    places: Floats  # (site, 2), km
    ceilings: Floats  # (site), shares
    covariates: Mapping[str, Floats]  # each (step and lead, site), NaN where unknown


@dataclass(frozen=True)
class Estimate:
    """The hyperparameters' posterior, as the core returns it."""

    points: Floats  # (hyperparameter, point), internal scale, the mode first
    weights: Floats
    summary: Floats  # (hyperparameter, statistic)
    covariance: Floats
    effect_mean: Floats  # the common intercept, then the standardised covariates
    effect_sd: Floats
    log_likelihood: float
    log_prior: float
    converged: bool
    iterations: int
    evaluations: int
    solver: str
    iterative: bool
    exact: bool


@dataclass(frozen=True)
class Latent:
    """A fitted T, S-T or ST+T."""

    model: Model
    mesh: Mesh | None
    lattice: Lattice | None  # if the mesh is automatic
    meshed_sites: int  # the first sites, which the mesh was built around
    scales: dict[str, tuple[float, float]]  # each covariate's mean and sd
    plain: Estimate  # without covariates, for when the weather runs out
    informed: Estimate | None

    @property
    def estimate(self) -> Estimate:
        return self.informed or self.plain

    @property
    def hyperparameters(self) -> pd.DataFrame:
        columns = ["mode", "mean", "sd", "q025", "q50", "q975"]
        table = pd.DataFrame(self.estimate.summary, index=list(HYPERPARAMETERS), columns=columns)
        return table.loc[list(self.model.hyperparameter_names)]

    @property
    def mode(self) -> dict[str, float]:
        return dict(zip(HYPERPARAMETERS, self.plain.summary[:, 0].tolist(), strict=True))

    @classmethod
    def fit(cls, model: Model, window: Window, threads: int) -> "Latent":
        mesh, lattice = model.mesh, None
        if model.name == "t":
            mesh = None
        elif mesh is None:
            lattice = Lattice.suiting(window.places)
            mesh = lattice.mesh(window.places)
        else:
            _check_inside(mesh, window, "Give a mesh that covers them, or none.")

        def estimate(scales: dict[str, tuple[float, float]]) -> Estimate:
            priors = _core.default_priors(_core.extent_km(window.places))
            for index, name in enumerate(HYPERPRIORS):
                match (model.priors or {}).get(name):
                    case Normal(mean, precision):
                        priors[index] = _core.Prior(_core.Family.normal, mean, precision)
                    case LogGamma(shape, rate):
                        priors[index] = _core.Prior(_core.Family.log_gamma, shape, rate)
            fixed = [(model.fixed or {}).get(name) for name in HYPERPARAMETERS]
            problem = build_problem(model, mesh, window, scales)
            try:
                found = stoppable(
                    partial(_core.fit, problem, priors, fixed, model.integration == "ccd", threads)
                )
            except _core.NumericalError as error:
                raise InputError(
                    f"The model cannot be fitted: {error}. Check any fixed values and the mesh."
                ) from None
            return Estimate(**found)

        usable = ~np.isnan(sum(window.covariates.values(), window.shares))
        scales = {
            name: (float(values[usable].mean()), float(values[usable].std()) or 1.0)
            for name, values in window.covariates.items()
            if usable.any()
        }
        informed = estimate(scales) if scales else None
        return cls(model, mesh, lattice, len(window.names), scales, estimate({}), informed)

    def covering(self, window: Window) -> "Latent":
        """The same fit on a mesh that resolves the field at every site of the window."""
        if self.mesh is None or len(window.names) == self.meshed_sites:
            return self
        if self.lattice is None:
            _check_inside(self.mesh, window, "Fit again with a mesh that covers them, or none.")
            return self
        mesh = self.lattice.mesh(window.places)
        # A field that is wider than the mesh has a variance that depends on the mesh's area.
        width, new_width = (float(np.ptp(m.vertices[:, 0])) for m in (self.mesh, mesh))
        if new_width > 1.01 * width and self.mode["field_range_km"] > width:
            _check_inside(self.mesh, window, "Add them to the portfolio's sites, and fit again.")
            mesh = self.mesh
        return replace(self, mesh=mesh, meshed_sites=len(window.names))

    def uses_weather(self, window: Window) -> bool:
        """True if every covariate is known from the origin to the horizon."""
        ahead = [values[len(window.shares) - 1 :] for values in window.covariates.values()]
        return self.informed is not None and bool(np.isfinite(ahead).all())

    def sample(
        self,
        window: Window,
        targets: Ints,
        leads: int,
        samples: int,
        seed: int,
        threads: int,
        shares: bool = True,
    ) -> Floats:
        """(sample, lead, target), as shares or on the logit scale."""
        informed = self.uses_weather(window)
        estimate = self.estimate if informed else self.plain
        mesh = self.covering(window).mesh
        problem = build_problem(self.model, mesh, window, self.scales if informed else {}, leads)
        tops = window.ceilings[targets]
        censored = self.model.likelihood == "censored" and (tops < 1).any()
        return stoppable(
            lambda poll: _core.sample(
                problem,
                estimate.points,
                estimate.weights,
                leads=leads,
                targets=targets.tolist(),
                samples=samples,
                seed=seed,
                margin=self.model.logit_margin,
                offset=_effect_prior(self.model, "intercept").mean,
                ceilings=tops if censored else np.empty(0),
                shares=shares,
                threads=threads,
                poll=poll,
            )
        )


def _effect_prior(model: Model, name: str) -> Normal:
    prior = (model.priors or {}).get(name)
    return prior if isinstance(prior, Normal) else _VAGUE


def _check_inside(mesh: Mesh, window: Window, cure: str) -> None:
    if (outside := ~mesh.contains(window.places)).any():
        raise InputError(f"The sites {listed(window.names[outside])} lie outside the mesh. {cure}")


def _knot_spacing(model: Model, step: pd.Timedelta) -> float:
    """In steps, and not always a whole number of them."""
    if isinstance(model.knot_spacing, int | np.integer):
        return count_steps("knot_spacing", model.knot_spacing, step)
    return max(1.0, duration("knot_spacing", model.knot_spacing) / step)


def build_problem(
    model: Model,
    mesh: Mesh | None,
    window: Window,
    scales: Mapping[str, tuple[float, float]],
    leads: int = 0,
) -> _core.Problem:
    """`scales` names the covariates to use."""
    intercept = _effect_prior(model, "intercept")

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
    problem.covariate_precision = _effect_prior(model, "covariates").precision
    if mesh is not None:
        problem.mesh = _core.Mesh(mesh.vertices, mesh.triangles)
        problem.places = window.places
        problem.knot_spacing = _knot_spacing(model, window.step)
        knots = (len(readings) + leads) / problem.knot_spacing
        cure = "shorten the window or the horizon, or widen knot_spacing"
        if knots > _MOST_KNOTS:
            raise InputError(f"The field would have {knots:,.0f} knots, which is too many; {cure}.")
        check_memory(knots * (len(readings) + leads), "The knots", cure)
        if model.solver == "dense":
            check_memory(2 * (knots * len(window.names)) ** 2, "The dense solver", "use another")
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
