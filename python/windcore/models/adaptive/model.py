"""The adaptive model as a whole: the nowcast, and the ST+T that it leans on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from windcore._system.runtime import serial_blas
from windcore._types import Bools, Floats, Ints
from windcore.data.fleet import Fleet
from windcore.data.observations import Observations
from windcore.errors import InputError, warn
from windcore.models.adaptive.kriging import Field, carry_over
from windcore.models.adaptive.nowcast import Nowcast, unsettled
from windcore.models.adaptive.state import AGE, COUNT, IDLE
from windcore.models.adaptive.timeline import DAY, HORIZON, HOUR
from windcore.models.interface import Description, Forecaster, Request
from windcore.models.latent.model import Latent
from windcore.models.mesh import Mesh
from windcore.models.settings import Model

_LONGEST_HISTORY = 400 * DAY
_FEWEST_DAYS, _ENOUGH_DAYS = 1.5, 5.0  # between these, ST+T's share of the paths falls to none
_FEWEST_CHANGES = 30  # pairs of successive readings, without which nothing can be learned
_DAYS_TO_RELEARN = 14  # a refit with fewer keeps the networks
_FRESH = 6 * HOUR  # a site needs this much history, and a reading at most this old
_FAR_APART = 1e3  # ranges of the field, at which sites share nothing


@dataclass(frozen=True)
class Adaptive(Forecaster):
    latent: Latent  # ST+T, without the weather
    days: float  # of readings that it was fitted to
    nowcast: Nowcast | None  # none if they were too few

    @property
    def settings(self) -> Model:
        return self.latent.settings

    @property
    def field_mesh(self) -> Mesh | None:
        return self.latent.field_mesh

    @property
    def hyperparameters(self) -> pd.DataFrame:
        return self.latent.hyperparameters

    @property
    def converged(self) -> bool:
        return self.latent.converged

    @property
    def latent_share(self) -> float:
        """Of the paths, which come from ST+T."""
        share = (_ENOUGH_DAYS - self.days) / (_ENOUGH_DAYS - _FEWEST_DAYS)
        return float(np.clip(share, 0, 1)) if self.nowcast else 1.0

    @classmethod
    def rows_to_keep(cls, settings: Model, step: pd.Timedelta) -> int:
        return max(Latent.rows_to_keep(settings, step), Nowcast.rows_to_keep(step))

    @classmethod
    def rows_to_learn_from(cls, settings: Model, step: pd.Timedelta) -> int:
        return _LONGEST_HISTORY // step

    @classmethod
    def fit(cls, settings: Model, past: Observations, kept: Observations, threads: int) -> Self:
        latent = _fit_latent(settings, kept, threads)
        read = ~np.isnan(past.shares)
        days = int(read.any(axis=1).sum()) * past.step / DAY
        if days < _FEWEST_DAYS or (read[1:] & read[:-1]).sum() < _FEWEST_CHANGES:
            return cls(latent, days, None)
        with serial_blas():
            return cls(latent, days, Nowcast.fit(past, len(kept.shares), threads))

    def refit_in_part(self, kept: Observations, days: float, threads: int) -> Self | None:
        if days >= min(self.days, _DAYS_TO_RELEARN):
            return None
        warn(
            f"{days:.1f} days of readings are too few to train the adaptive model anew, so only its "
            f"ST+T is refitted. Give it {_DAYS_TO_RELEARN} days or more."
        )
        return replace(self, latent=_fit_latent(self.settings, kept, threads))

    def update(self, observations: Observations, new_rows: int) -> Self:
        latent = self.latent
        if self.latent_share > 0:
            latent = latent.update(observations.without_weather(), new_rows)
        with serial_blas():
            nowcast = self.nowcast.update(observations, new_rows) if self.nowcast else None
        return replace(self, latent=latent, nowcast=nowcast)

    def sample(self, observations: Observations, request: Request) -> Floats:
        if request.leads > -(-HORIZON // observations.step):
            raise InputError("The adaptive model forecasts up to 48h ahead; shorten the horizon.")
        paths = None
        if self.nowcast and self.nowcast.copula.reaches(request.leads):
            with serial_blas():
                paths = self._own_paths(self.nowcast, observations, request)
        if paths is None:
            if self.latent_share < 1:
                warn("Too few recent readings reach this horizon, so the forecast is ST+T's.")
            return self.latent.sample(observations.without_weather(), request)
        if len(borrowed := _evenly_spread(request.samples, self.latent_share)):
            fewer = replace(request, samples=len(borrowed))
            paths[borrowed] = self.latent.sample(observations.without_weather(), fewer)
        return paths

    def describe(self) -> Description:
        facts = [f"History: {self.days:.1f} days"]
        if self.latent_share > 0:
            facts[0] += (
                f", which is short, so the model leans on ST+T for {self.latent_share:.0%} of its "
                f"paths; fit again with {_ENOUGH_DAYS:g} days or more"
            )
        if self.nowcast:
            curves, copula = self.nowcast.marginals.curves, self.nowcast.copula
            farm, common = (np.exp(s.mean()) for s in (copula.farm_spread, copula.common_spread))
            facts.append(f"Weather: {', '.join(curves.scales) if curves else 'none'}")
            facts.append(
                f"Calibration: errors scaled by {farm:.2f}, their shared part by {common:.2f}"
            )
        inner = self.latent.describe()
        heading = f"ST+T, which serves new sites and short histories ({self.latent.likelihood}):"
        return Description(
            title="adaptive (learned quantiles, joined into paths by past errors)",
            facts=facts,
            estimates=[heading, *inner.facts, *inner.estimates],
            warnings=[f"in ST+T: {warning}" for warning in inner.warnings],
        )

    def _own_paths(
        self, nowcast: Nowcast, observations: Observations, request: Request
    ) -> Floats | None:
        """None if no site has a fresh reading."""
        fleet, leads, targets = observations.fleet, request.leads, request.targets
        nowcast, series = nowcast.with_sites(fleet), unsettled(observations, leads)
        predictors, rng = nowcast.at_origin(series), np.random.default_rng(request.seed)
        state = predictors.states[:, 0]
        seasoned = state[:, COUNT] >= _FRESH / series.step
        known = seasoned & (state[:, AGE] <= _FRESH / series.step)
        if not known.any():
            return None
        potential = predictors.potential
        if potential is not None and np.isnan(potential[:, len(series.shares) - 1 :]).any():
            warn("The weather stops short of the horizon, so the leads beyond it go without it.")
        quantiles = nowcast.marginals.quantiles(
            predictors, np.zeros(leads, int), np.arange(1, leads + 1), request.threads
        )
        paths = nowcast.copula.paths(
            quantiles, fleet.weights, request.samples, rng, request.threads
        )
        if len(new := targets[~known[targets]]):
            running = known & (state[:, IDLE] < fleet.monitor.steps)
            donors = np.flatnonzero(running if running.any() else known)
            carry_over(paths, series.shares, self._field(fleet, seasoned), donors, new, rng)
        return paths if np.array_equal(targets, np.arange(len(known))) else paths[:, :, targets]

    def _field(self, fleet: Fleet, seasoned: Bools) -> Field:
        hyper, places = self.latent.mode, fleet.places.copy()
        if fleet.projection is None:  # Without coordinates, a site never read could be anywhere.
            unread = np.flatnonzero(~seasoned)
            places[unread, 0] = _FAR_APART * hyper["field_range_km"] * (1 + np.arange(len(unread)))
        return Field(hyper, places)


def _fit_latent(settings: Model, kept: Observations, threads: int) -> Latent:
    readings = kept.without_weather()
    return Latent.fit(settings, readings, readings, threads)


def _evenly_spread(count: int, share: float) -> Ints:
    """That share of `count` indices."""
    return np.flatnonzero(np.diff(np.floor(np.arange(count + 1) * share + 0.5)))
