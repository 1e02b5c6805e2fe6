"""The `Forecaster` for the paper's models T, S-T and ST+T, which calls the core to fit and sample.

A fit estimates only the hyperparameters. Each forecast computes the posterior of the latent terms
afresh from the window of latest readings, so an update has nothing to learn.
"""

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
from windcore.models.latent.problem import build_problem, effect_prior, hyperpriors, site_gaps
from windcore.models.latent.window import Window
from windcore.models.mesh import Lattice, Mesh
from windcore.models.settings import HYPERPARAMETERS, TYPICAL, Model

# A user's mesh gets a warning that it is slow if it has more vertices than both of these.
_MANY_VERTICES = 20_000
_MANY_VERTICES_PER_SITE = 20
# With at least this many sites, a refit starts its search at the last fit's mode. A smaller refit
# is quick anyway, so it starts afresh, and gives exactly the paths that a first fit would.
_WARM_START_SITES = 100
# A search starts at an earlier mode only if all its posterior sds are below this, on the core's
# internal scale. A wider one marks a plateau, which the search might never leave.
_WARM_START_MAX_SD = 0.5
_MAX_MESH_GROWTH = 1.01  # A mesh whose width grows by more than this factor counts as wider.
_PLACEHOLDER_SHARE = 0.3  # of capacity: the readings that `Latent.typical` gives the core


@dataclass(frozen=True)
class Estimate:
    """The hyperparameters' posterior and a report on the search, as `_core.fit` returns them.

    The axis "hyperparameter" always has all six `HYPERPARAMETERS`, whichever the model has. The
    internal scale is the core's unbounded one, which cpp/latent/hyperparameters.hpp defines.

    Attributes:
        points: (hyperparameter, point): the integration points on the internal scale, the mode
            first.
        weights: (point): their weights, which sum to one.
        summary: (hyperparameter, statistic): the `POSTERIOR_COLUMNS`, on the natural scale.
        covariance: (hyperparameter, hyperparameter): the posterior covariance on the internal
            scale.
        effect_mean: The posterior means of the fixed effects, in logits: the intercept, except in
            Model T, and then the coefficient of each standardised covariate.
        effect_sd: Their posterior sds.
        log_likelihood: The log marginal likelihood of the readings' logits, at the mode.
        log_prior: The log prior density at the mode.
        converged: Whether the search reached a proper mode.
        iterations: The number of BFGS steps.
        evaluations: How often the likelihood was computed.
        solver: The name of the solver that did most of the work.
        iterative: Whether that solver used conjugate gradients.
        exact: False if its log determinant was so rough that the mode may be off by a tenth of an
            sd.
    """

    points: Floats
    weights: Floats
    summary: Floats
    covariance: Floats
    effect_mean: Floats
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
    """A fitted T, S-T or ST+T. With the default model's settings, it is the ST+T inside that model.

    Attributes:
        mesh: The field's mesh, or None for Model T.
        lattice: What the mesh was built from, or None if the mesh is the user's or there is none.
        meshed_sites: The number of sites that the mesh was built for. Any later sites are new.
        scales: The mean and the sd that standardise each covariate, by its name.
        without_weather: The estimate with no covariates, for forecasts that outrun the weather.
        with_weather: The estimate with the covariates, or None if there are none.
        warnings: Reasons to distrust the estimates, for the summary.
    """

    mesh: Mesh | None
    lattice: Lattice | None
    meshed_sites: int
    scales: dict[str, tuple[float, float]]
    without_weather: Estimate
    with_weather: Estimate | None
    warnings: tuple[str, ...] = ()

    @property
    def field(self) -> Self:
        """The latent Gaussian model that the `Fit` reports on, which is this one."""
        return self

    @property
    def estimate(self) -> Estimate:
        """The estimate that is reported: the one with the weather, if there is one."""
        return self.with_weather or self.without_weather

    @property
    def converged(self) -> bool:
        """Whether the search for the reported estimate reached a proper mode."""
        return self.estimate.converged

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The table of `Fit.hyperparameters`."""
        table = pd.DataFrame(self.estimate.summary, list(HYPERPARAMETERS), POSTERIOR_COLUMNS)
        return table.loc[list(self.model.hyperparameter_names)]

    @property
    def mode(self) -> dict[str, float]:
        """Each hyperparameter's posterior mode without the weather, on the natural scale."""
        return dict(zip(HYPERPARAMETERS, self.without_weather.summary[:, 0].tolist(), strict=True))

    @property
    def likelihood(self) -> str:
        """The likelihood in words, such as "censored (ep) likelihood"."""
        model = self.model
        approximation = "" if model.likelihood == "gaussian" else f" ({model.approximation})"
        return f"{model.likelihood}{approximation} likelihood"

    @classmethod
    def rows_to_keep(cls, model: Model, step: pd.Timedelta) -> int:
        """Return the length of the window, in steps."""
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
        """Estimate the hyperparameters from the window, without the weather and then with it."""
        window = Window.of(model, kept)
        if np.isnan(window.shares).all():
            raise InputError(
                f"There is no usable reading in the window of {model.window} up to "
                f"{kept.history.origin}. Cut the empty rows off the end, widen the window, or keep "
                "stuck readings."
            )
        mesh, lattice = _choose_mesh(model, window)
        scales = _covariate_scales(window)
        start = None
        if isinstance(previous, Latent) and len(window.names) >= _WARM_START_SITES:
            start = previous.without_weather
        without_weather = _estimate(model, mesh, window, {}, start, threads)
        with_weather = None
        if scales:
            with_weather = _estimate(model, mesh, window, scales, without_weather, threads)
        fitted = cls(model, mesh, lattice, len(window.names), scales, without_weather, with_weather)
        if not fitted.converged:
            warn(
                "The search for the hyperparameters did not converge; see summary().",
                ConvergenceWarning,
            )
        warning = fitted._coarse_mesh_warning(window.places)
        if warning is None:
            return fitted
        if model.name != "adaptive":  # The default model's forecasts hardly depend on the range.
            warn(warning)
        return replace(fitted, warnings=(warning,))

    @classmethod
    def typical(cls, model: Model, kept: Observations) -> Self:
        """Return a model with the `TYPICAL` hyperparameters, for a fleet with no readings yet."""
        all_fixed = replace(model, fixed={**TYPICAL, **(model.fixed or {})}, integration="mode")
        # The core refuses to fit without readings, but they cannot move a fixed hyperparameter.
        shares = np.full(kept.shares.shape, _PLACEHOLDER_SHARE)
        placeholder = Observations(
            kept.fleet, replace(kept.history, shares=shares), shares, {}, Restrictions()
        )
        return replace(cls.fit(all_fixed, placeholder, placeholder, threads=1), model=model)

    def update(self, observations: Observations, new_rows: int) -> Self:
        """Extend the mesh to any new sites. New readings change nothing here."""
        if self.mesh is None or len(observations.fleet.sites) == self.meshed_sites:
            return self
        return self._with_mesh_covering(Window.of(self.model, observations))

    def sample(self, observations: Observations, request: Request) -> Floats:
        """Draw (sample, lead, target) shares from the posterior predictive distribution.

        The weather is used only if it covers every site from the origin to the horizon.
        """
        window = Window.of(self.model, observations, request.leads, self.scales)
        origin_row = len(window.shares) - 1
        weather_ahead = [values[origin_row:] for values in window.covariates.values()]
        estimate = self.without_weather
        scales = {}
        if self.with_weather and np.isfinite(weather_ahead).all():
            estimate = self.with_weather
            scales = self.scales
        elif self.with_weather:
            warn("The weather stops short of the horizon, so this forecast goes without it.")
        if self.model.name == "t":
            _check_targets_have_readings(window, request)

        mesh = self._with_mesh_covering(window).mesh
        problem = build_problem(self.model, mesh, window, scales, request.leads)
        if self._keeps_separable_solver(estimate, window):
            problem.solver = _core.SolverKind.separable
        ceilings = window.ceilings[request.targets]
        stops_at_ceilings = self.model.likelihood == "censored" and (ceilings < 1).any()
        return stoppable(
            lambda poll: _core.sample(
                problem,
                estimate.points,
                estimate.weights,
                leads=request.leads,
                targets=request.targets.tolist(),
                samples=request.samples,
                seed=request.seed,
                margin=self.model.logit_margin,
                offset=effect_prior(self.model, "intercept").mean,
                ceilings=ceilings if stops_at_ceilings else np.empty(0),
                shares=True,
                threads=request.threads,
                poll=poll,
            )
        )

    def describe(self) -> Description:
        """Return the summary's lines on the solver, the search, the estimates and the weather."""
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
        first_covariate = len(estimate.effect_mean) - len(self.scales)  # after any intercept
        for index, (name, (_, covariate_sd)) in enumerate(self.scales.items(), first_covariate):
            mean = estimate.effect_mean[index] / covariate_sd
            sd = estimate.effect_sd[index] / covariate_sd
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

    def _coarse_mesh_warning(self, places: Floats) -> str | None:
        """Return a warning if the estimated range is shorter than the mesh's edges at the sites."""
        if self.mesh is None or "field_range_km" in (self.model.fixed or {}):
            return None
        range_km = float(self.estimate.summary[HYPERPARAMETERS.index("field_range_km"), 0])
        edge_km = self.mesh.edge_about(places)
        if range_km >= edge_km:
            return None
        return (
            f"The field's range, {range_km:.3g} km, is below the mesh's edges of {edge_km:.3g} km, "
            "so neither it nor the field's sd can be estimated. Give a finer mesh, if the sites "
            "are close enough."
        )

    def _keeps_separable_solver(self, estimate: Estimate, window: Window) -> bool:
        """Return whether a forecast must use the separable solver because the fit did.

        The paths for a seed depend on the solver. So a model keeps this one for as long as it needs
        no iterations, even if the core would now estimate another to be cheaper.
        """
        was_chosen = self.model.solver == "auto" and estimate.solver == "separable"
        was_direct = self.model.likelihood == "gaussian" and not estimate.iterative
        return was_chosen and was_direct and not site_gaps(window.shares).any()

    def _with_mesh_covering(self, window: Window) -> Self:
        """Return the model with an automatic mesh refined and extended for the window's new sites.

        Raises:
            InputError: If a new site lies outside a mesh that cannot be extended.
        """
        if self.mesh is None or len(window.names) == self.meshed_sites:
            return self
        if self.lattice is None:
            _check_inside(self.mesh, window, "Fit again with a mesh that covers them, or none.")
            return self
        mesh = self.lattice.mesh(window.places)
        # If the range exceeds the mesh's width, the field's variance depends on the mesh's area.
        # The estimates would then be wrong for a wider mesh, so the old one must stay.
        width_km = np.ptp(self.mesh.vertices[:, 0])
        is_wider = np.ptp(mesh.vertices[:, 0]) > _MAX_MESH_GROWTH * width_km
        if is_wider and self.mode["field_range_km"] > width_km:
            _check_inside(self.mesh, window, "Add them to the portfolio's sites, and fit again.")
            mesh = self.mesh
        return replace(self, mesh=mesh, meshed_sites=len(window.names))


def _choose_mesh(model: Model, window: Window) -> tuple[Mesh | None, Lattice | None]:
    """Return the mesh for a fit, if the model has a field, and its lattice if it is automatic."""
    if model.name == "t":
        return None, None
    if model.mesh is None:
        lattice = Lattice.for_places(window.places)
        return lattice.mesh(window.places), lattice
    _check_inside(model.mesh, window, "Give a mesh that covers them, or none.")
    vertex_count = len(model.mesh.vertices)
    if vertex_count > max(_MANY_VERTICES, _MANY_VERTICES_PER_SITE * len(window.names)):
        warn(
            f"The mesh has {vertex_count:,} vertices for {len(window.names)} sites, so "
            "the fit may take many minutes. Give a coarser one, or none."
        )
    return model.mesh, None


def _covariate_scales(window: Window) -> dict[str, tuple[float, float]]:
    """Return each covariate's mean and sd, over the readings for which all covariates are known.

    The result is empty if there is no such reading. A constant covariate gets an sd of 1.
    """
    complete = ~np.isnan(sum(window.covariates.values(), window.shares))  # Any NaN makes a sum NaN.
    if not complete.any():
        return {}
    return {
        name: (float(values[complete].mean()), float(values[complete].std()) or 1.0)
        for name, values in window.covariates.items()
    }


def _estimate(
    model: Model,
    mesh: Mesh | None,
    window: Window,
    scales: dict[str, tuple[float, float]],
    start: Estimate | None,
    threads: int,
) -> Estimate:
    """Estimate the hyperparameters' posterior, with the covariates that `scales` names.

    The search begins at the mode of `start`, if that is well determined. If there is none, or that
    search fails, it begins at the core's own starting values.
    """
    problem = build_problem(model, mesh, window, scales)
    priors = hyperpriors(model, window.places)
    fixed = [(model.fixed or {}).get(name) for name in HYPERPARAMETERS]
    search = partial(_core.fit, problem, priors, fixed, model.integration == "ccd", threads)
    if start and start.converged and (np.diag(start.covariance) < _WARM_START_MAX_SD**2).all():
        warm_search = partial(search, start=start.points[:, 0], start_covariance=start.covariance)
        with suppress(_core.NumericalError):
            estimate = Estimate(**stoppable(warm_search))
            if estimate.converged:
                return estimate
    try:
        return Estimate(**stoppable(search))
    except _core.NumericalError as error:
        raise InputError(
            f"The model cannot be fitted: {error}. Check any fixed values and the mesh."
        ) from None


def _check_targets_have_readings(window: Window, request: Request) -> None:
    """Refuse new sites and warn of those with no readings, since Model T uses no other site's."""
    targets = request.targets
    new_sites = targets[targets >= request.fitted_sites]
    if len(new_sites):
        raise InputError(
            f"Model T cannot forecast the new sites {listed(window.names[new_sites])}, since it "
            "links no site to another. Use 'adaptive' or 'st+t'."
        )
    unread = targets[np.isnan(window.shares[:, targets]).all(axis=0)]
    if len(unread):
        warn(f"Model T has no usable reading of {listed(window.names[unread])} to forecast from.")


def _check_inside(mesh: Mesh, window: Window, advice: str) -> None:
    """Raise `InputError` if a farm lies outside the mesh. `advice` tells the user what to do."""
    outside = window.names[~mesh.contains(window.places)]
    if len(outside):
        raise InputError(f"The sites {listed(outside)} lie outside the mesh. {advice}")
