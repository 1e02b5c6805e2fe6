"""The paper's three models: fitting them, and drawing their paths."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from windcore import _core
from windcore._system.runtime import stoppable
from windcore._types import Floats
from windcore.data.grid import count_steps
from windcore.data.observations import Observations
from windcore.data.restrictions import Restrictions
from windcore.errors import ConvergenceWarning, InputError, listed, warn
from windcore.models.interface import POSTERIOR_COLUMNS, Description, Forecaster, Request
from windcore.models.latent.problem import build_problem, effect_prior, hyperpriors, own_gaps
from windcore.models.latent.window import Window
from windcore.models.mesh import Lattice, Mesh
from windcore.models.settings import HYPERPARAMETERS, TYPICAL, Model

_MANY_VERTICES = 20_000
# From here a refit starts at the last mode. A smaller one is quick anyway, and so gives the very
# paths of a fresh fit.
_MANY_SITES = 100
# A wider sd, on the core's scale, marks a plateau that a search from there might never leave.
_WIDEST_START = 0.5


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
class Latent(Forecaster, kind="latent"):
    """A fitted T, S-T or ST+T."""

    mesh: Mesh | None
    lattice: Lattice | None  # if the mesh is automatic
    meshed_sites: int  # the first sites, which the mesh was built around
    scales: dict[str, tuple[float, float]]  # each covariate's mean and sd
    without_weather: Estimate  # without covariates, for when the weather runs out
    with_weather: Estimate | None
    warnings: tuple[str, ...] = ()  # about the estimates, for the summary

    @property
    def field(self) -> Self:
        return self

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    @property
    def estimate(self) -> Estimate:
        return self.with_weather or self.without_weather

    @property
    def hyperparameters(self) -> pd.DataFrame:
        table = pd.DataFrame(self.estimate.summary, list(HYPERPARAMETERS), POSTERIOR_COLUMNS)
        return table.loc[list(self.model.hyperparameter_names)]

    @property
    def mode(self) -> dict[str, float]:
        return dict(zip(HYPERPARAMETERS, self.without_weather.summary[:, 0].tolist(), strict=True))

    @classmethod
    def rows_to_keep(cls, model: Model, step: pd.Timedelta) -> int:
        return count_steps("window", model.window, step)

    @classmethod
    def fit(
        cls,
        model: Model,
        past: Observations,
        kept: Observations,
        threads: int,
        previous: Forecaster | None = None,
    ) -> Self:
        window = Window.of(model, kept)
        if np.isnan(window.shares).all():
            raise InputError(
                f"There is no usable reading in the window of {model.window} up to "
                f"{kept.history.origin}. Cut the empty rows off the end, widen the window, or keep "
                "stuck readings."
            )
        mesh, lattice = model.mesh, None
        if model.name == "t":
            mesh = None
        elif mesh is None:
            lattice = Lattice.suiting(window.places)
            mesh = lattice.mesh(window.places)
        else:
            _check_inside(mesh, window, "Give a mesh that covers them, or none.")
            if len(mesh.vertices) > max(_MANY_VERTICES, 20 * len(window.names)):
                warn(
                    f"The mesh has {len(mesh.vertices):,} vertices for {len(window.names)} sites, so "
                    "the fit may take many minutes. Give a coarser one, or none."
                )
        usable = ~np.isnan(sum(window.covariates.values(), window.shares))
        scales = {
            name: (float(values[usable].mean()), float(values[usable].std()) or 1.0)
            for name, values in window.covariates.items()
            if usable.any()
        }
        estimate = partial(_estimate, model, mesh, window, threads=threads)
        large = len(window.names) >= _MANY_SITES
        plain = estimate(
            {}, previous.without_weather if large and isinstance(previous, Latent) else None
        )
        informed = estimate(scales, plain) if scales else None
        fitted = cls(model, mesh, lattice, len(window.names), scales, plain, informed)
        if not fitted.converged:
            warn(
                "The search for the hyperparameters did not converge; see summary().",
                ConvergenceWarning,
            )
        doubt = fitted._doubt_of_range(window.places)
        if doubt and model.name != "adaptive":  # whose forecasts hardly depend on it
            warn(doubt)
        return replace(fitted, warnings=(doubt,) if doubt else ())

    def _doubt_of_range(self, places: Floats) -> str | None:
        if self.mesh is None or "field_range_km" in (self.model.fixed or {}):
            return None
        found = float(self.estimate.summary[HYPERPARAMETERS.index("field_range_km"), 0])
        if found >= (edge := self.mesh.edge_about(places)):
            return None
        return (
            f"The field's range, {found:.3g} km, is below the mesh's edges of {edge:.3g} km, so neither "
            "it nor the field's sd can be told. Give a finer mesh, if the sites are close enough."
        )

    @classmethod
    def typical(cls, model: Model, kept: Observations) -> Self:
        """For a fleet with no readings yet: every hyperparameter is held at a typical value."""
        held = replace(model, fixed={**TYPICAL, **(model.fixed or {})}, integration="mode")
        shares = np.full(kept.shares.shape, 0.3)  # the core wants readings, though none counts here
        stand_in = Observations(
            kept.fleet, replace(kept.history, shares=shares), shares, {}, Restrictions()
        )
        return replace(cls.fit(held, stand_in, stand_in, 1), model=model)

    def update(self, observations: Observations, new_rows: int) -> Self:
        if self.mesh is None or len(observations.fleet.sites) == self.meshed_sites:
            return self
        return self._covering(Window.of(self.model, observations))

    def sample(self, observations: Observations, request: Request) -> Floats:
        window = Window.of(self.model, observations, request.leads, self.scales)
        targets = request.targets
        ahead = [values[len(window.shares) - 1 :] for values in window.covariates.values()]
        informed = self.with_weather is not None and bool(np.isfinite(ahead).all())
        if self.with_weather and not informed:
            warn("The weather stops short of the horizon, so this forecast goes without it.")
        if self.model.name == "t":
            _check_own_readings(window, request)
        estimate, scales = (self.estimate, self.scales) if informed else (self.without_weather, {})
        mesh = self._covering(window).mesh
        problem = build_problem(self.model, mesh, window, scales, request.leads)
        if self._keeps_solver(estimate, window):
            problem.solver = _core.SolverKind.separable
        tops = window.ceilings[targets]
        censored = self.model.likelihood == "censored" and (tops < 1).any()
        return stoppable(
            lambda poll: _core.sample(
                problem,
                estimate.points,
                estimate.weights,
                leads=request.leads,
                targets=targets.tolist(),
                samples=request.samples,
                seed=request.seed,
                margin=self.model.logit_margin,
                offset=effect_prior(self.model, "intercept").mean,
                ceilings=tops if censored else np.empty(0),
                shares=True,
                threads=request.threads,
                poll=poll,
            )
        )

    @property
    def likelihood(self) -> str:
        """In words."""
        model = self.model
        approximation = "" if model.likelihood == "gaussian" else f" ({model.approximation})"
        return f"{model.likelihood}{approximation} likelihood"

    def describe(self) -> Description:
        estimate = self.estimate
        solver = estimate.solver + (", iterating over scattered gaps" if estimate.iterative else "")
        if self.mesh is not None:
            solver += f"; mesh of {len(self.mesh.vertices):,} vertices"
        facts = [
            f"Solver: {solver}",
            f"Search: {'converged' if estimate.converged else 'DID NOT CONVERGE'} after "
            f"{estimate.iterations} iterations and {estimate.evaluations} evaluations; "
            f"{len(estimate.weights)} integration points; log likelihood {estimate.log_likelihood:.2f}",
        ]
        estimates = [self.hyperparameters.to_string(float_format=lambda value: f"{value:.4g}")]
        first = len(estimate.effect_mean) - len(self.scales)
        for at, (name, (_, scale)) in enumerate(self.scales.items(), first):
            mean, sd = estimate.effect_mean[at] / scale, estimate.effect_sd[at] / scale
            estimates.append(f"Effect of {name}: {mean:.4g} ± {sd:.2g} logits per unit")
        warnings = list(self.warnings)
        if not estimate.converged:
            warnings.append(
                "The hyperparameters are the best found, not a mode. Readings that hardly vary "
                "cause this; try a longer window, or fix some of them."
            )
        if not estimate.exact:
            warnings.append("The gaps' effect on the hyperparameters is only roughly allowed for.")
        return Description(f"{self.model.name}, {self.likelihood}", facts, estimates, warnings)

    def _keeps_solver(self, estimate: Estimate, window: Window) -> bool:
        """A seed's paths depend on the solver. So while the readings are complete, a model keeps the
        separable one if it was fitted by that, though another may have become cheaper since."""
        fitted_so = (self.model.solver, estimate.solver) == ("auto", "separable")
        plain = self.model.likelihood == "gaussian" and not estimate.iterative
        return fitted_so and plain and not own_gaps(window.shares).any()

    def _covering(self, window: Window) -> Self:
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


def _estimate(
    model: Model,
    mesh: Mesh | None,
    window: Window,
    scales: dict[str, tuple[float, float]],
    near: Estimate | None,
    threads: int,
) -> Estimate:
    """near: where to start, if that was a proper mode. Should that fail, the search starts afresh."""
    problem, priors = build_problem(model, mesh, window, scales), hyperpriors(model, window.places)
    fixed = [(model.fixed or {}).get(name) for name in HYPERPARAMETERS]
    search = partial(_core.fit, problem, priors, fixed, model.integration == "ccd", threads)
    if near and near.converged and (np.diag(near.covariance) < _WIDEST_START**2).all():
        warm = partial(search, start=near.points[:, 0], start_covariance=near.covariance)
        with suppress(_core.NumericalError):
            if (found := Estimate(**stoppable(warm))).converged:
                return found
    try:
        return Estimate(**stoppable(search))
    except _core.NumericalError as error:
        raise InputError(
            f"The model cannot be fitted: {error}. Check any fixed values and the mesh."
        ) from None


def _check_own_readings(window: Window, request: Request) -> None:
    """Model T forecasts each site from its own readings alone."""
    targets = request.targets
    if len(new := targets[targets >= request.fitted_sites]):
        raise InputError(
            f"Model T cannot forecast the new sites {listed(window.names[new])}, for it "
            "links no site to another. Use 'adaptive' or 'st+t'."
        )
    if len(silent := targets[np.isnan(window.shares[:, targets]).all(axis=0)]):
        warn(f"Model T has no usable reading of {listed(window.names[silent])} to forecast from.")


def _check_inside(mesh: Mesh, window: Window, cure: str) -> None:
    if (outside := ~mesh.contains(window.places)).any():
        raise InputError(f"The sites {listed(window.names[outside])} lie outside the mesh. {cure}")
