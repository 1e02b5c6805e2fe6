"""The forecast from the readings, up to two days ahead: the nowcast's, ST+T's, or some of each."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windcore._types import Bools, Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.observations import Observations
from windcore.errors import warn
from windcore.models.adaptive import handover
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.features import Predictors
from windcore.models.adaptive.kriging import Field, carry_over
from windcore.models.adaptive.nowcast import Nowcast, unsettled
from windcore.models.adaptive.state import AGE, COUNT, IDLE
from windcore.models.adaptive.timeline import HOUR, Series
from windcore.models.adaptive.vintages import Expectation
from windcore.models.interface import Request
from windcore.models.latent.model import Latent

_FRESH = 6 * HOUR  # a site needs this much history, and a reading at most this old
_FAR_APART = 1e3  # ranges of the field, at which sites share nothing
_LATENT_SAMPLES = 400  # from which ST+T's quantiles are read


@dataclass(frozen=True)
class Near:
    """What one forecast makes of the readings."""

    latent: Latent
    latent_share: float
    nowcast: Nowcast | None  # with all the sites
    observations: Observations
    request: Request  # with no more leads than the readings serve
    expectation: Expectation | None
    new_site_width: float

    @cached_property
    def series(self) -> Series:
        if self.nowcast is None:
            return unsettled(self.observations)
        return self.nowcast.series(self.observations, self.request.leads, self.expectation)

    @cached_property
    def _predictors(self) -> Predictors | None:
        return self.nowcast.at_origin(self.series) if self.nowcast else None

    @cached_property
    def ages(self) -> Floats:
        """(site): steps since the last reading."""
        read = ~np.isnan(self.observations.shares[::-1])
        return np.where(read.any(axis=0), read.argmax(axis=0), np.inf)

    @cached_property
    def seasoned(self) -> Bools:
        if self._predictors is None:
            return np.isfinite(self.ages)
        return np.asarray(self._predictors.states[:, 0, COUNT] >= _FRESH / self.series.step)

    @cached_property
    def fresh(self) -> Bools:
        ages = self.ages if self._predictors is None else self._predictors.states[:, 0, AGE]
        return np.asarray(self.seasoned & (ages <= _FRESH / self.series.step))

    def paths(self) -> Floats:
        """(sample, lead, target), with no part for the outlook."""
        request, readings = self.request, self.observations.without_weather()
        if not (self.nowcast and self.nowcast.copula.reaches(request.leads) and self.fresh.any()):
            if self.latent_share < 1:
                warn("Too few recent readings reach this horizon, so the forecast is ST+T's.")
            return self.latent.sample(readings, request)
        if self.nowcast.marginals.curves and np.isnan(self._potential_ahead()).any():
            warn("The weather stops short of the horizon, so the leads beyond it go without it.")
        rng, targets = np.random.default_rng(request.seed), request.targets
        paths = self.joined(self.nowcast, self._own_quantiles(self.nowcast), rng)
        self.krige(paths, targets[~self.fresh[targets]], self.fresh, rng)
        paths = only(paths, targets)
        if len(borrowed := _evenly_spread(request.samples, self.latent_share)):
            paths[borrowed] = self.latent.sample(readings, replace(request, samples=len(borrowed)))
        return paths

    def quantiles(self) -> Floats:
        """(lead, site, level)."""
        found: Floats = np.zeros(1, dtype=np.float32)
        if self.nowcast and self.latent_share < 1:
            found = (1 - self.latent_share) * self._own_quantiles(self.nowcast)
        if self.latent_share > 0:
            everyone = np.arange(len(self.fresh))
            request = replace(self.request, targets=everyone, samples=_LATENT_SAMPLES)
            samples = self.latent.sample(self.observations.without_weather(), request)
            found = found + self.latent_share * np.moveaxis(np.quantile(samples, q.LEVELS, 0), 0, 2)
        return found

    def weights(self) -> Floats:
        """(lead, site): how far those quantiles count beside the weather's."""
        step = self.observations.step
        leads = np.arange(1.0, self.request.leads + 1)
        since: Floats = leads[:, None] + np.where(self.fresh, self.ages, 0)
        weights = handover.usual_weights(since * (step / HOUR))
        if self.nowcast and self.nowcast.weights is not None:
            weights = np.interp(since, self.nowcast.copula.key_leads, self.nowcast.weights)
        elif self.nowcast and self.nowcast.marginals.curves:  # it has the weather by itself
            weights = np.ones(since.shape)
        return np.asarray(weights * handover.fading(since, step) * self.fresh)

    def joined(self, nowcast: Nowcast, quantiles: Floats, rng: np.random.Generator) -> Floats:
        """(sample, lead, site) paths through any quantiles, by the nowcast's past errors."""
        weights, request = self.observations.fleet.weights, self.request
        return nowcast.copula.paths(quantiles, weights, request.samples, rng, request.threads)

    def krige(self, paths: Floats, new: Ints, known: Bools, rng: np.random.Generator) -> None:
        """Overwrites the `new` sites' paths with those that the `known` ones' imply."""
        if len(new) == 0:
            return
        fleet, running = self.observations.fleet, known
        if self._predictors is not None:
            running = known & (self._predictors.states[:, 0, IDLE] < fleet.monitor.steps)
        hyper, places = self.latent.mode, fleet.places.copy()
        if fleet.projection is None:  # Without coordinates, a site never read could be anywhere.
            unread = np.flatnonzero(~self.seasoned)
            places[unread, 0] = _FAR_APART * hyper["field_range_km"] * (1 + np.arange(len(unread)))
        donors = np.flatnonzero(running if running.any() else known)
        field = Field(hyper, places, np.where(self.seasoned, 1, self.new_site_width))
        carry_over(paths, self.series.shares, field, donors, new, rng)

    def _own_quantiles(self, nowcast: Nowcast) -> Floats:
        assert self._predictors is not None
        leads = self.request.leads
        return nowcast.marginals.quantiles(
            self._predictors, np.zeros(leads, int), np.arange(1, leads + 1), self.request.threads
        )

    def _potential_ahead(self) -> Floats:
        assert self._predictors is not None and self._predictors.potential is not None
        return self._predictors.potential.values[len(self.series.shares) - 1 :]


def silent_rows(observations: Observations) -> int:
    """Since the last reading of any site, if that is too old to be fresh; otherwise none."""
    read = rows_with_any(observations.shares)[::-1]
    rows = int(read.argmax()) if read.any() else len(read)
    return rows if rows > _FRESH / observations.step else 0


def only(paths: Floats, targets: Ints) -> Floats:
    return paths if np.array_equal(targets, np.arange(paths.shape[2])) else paths[:, :, targets]


def _evenly_spread(count: int, share: float) -> Ints:
    """That share of `count` indices."""
    return np.flatnonzero(np.diff(np.floor(np.arange(count + 1) * share + 0.5)))
