"""The forecast from the latest readings: fitting it, and learning from new ones."""

from collections import deque
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.fleet import Fleet
from windcore.data.observations import Observations
from windcore.data.screening.monitor import confirmation_steps
from windcore.models.adaptive.copula import SLOTS, Copula
from windcore.models.adaptive.features import Predictors
from windcore.models.adaptive.graph import Graph
from windcore.models.adaptive.handover import learn_weights
from windcore.models.adaptive.marginals import Marginals
from windcore.models.adaptive.state import empty_state, track
from windcore.models.adaptive.timeline import Series, longest_lead, steps_an_hour
from windcore.models.adaptive.verification import Verified, origins_verified_at, verify
from windcore.models.adaptive.vintages import Expectation
from windcore.models.adaptive.warp import warp

_CELLS = 200_000  # origins × sites to learn from
_CALIBRATION_HOURS = 168  # the last ones of the history, which set the first calibration
_DAILY_HOURS = 28  # of origins for a day's training: a day, and those whose outcomes were to come


@dataclass(frozen=True)
class Nowcast:
    """`state` stands near the start of the kept readings. The rows after that are read again at
    each call, so late and corrected readings count in full."""

    marginals: Marginals
    copula: Copula
    state: Floats  # (trait, site)
    verified_until: int  # the serial of the last hour that was verified
    weights: Floats | None  # (key lead): its own beside the outlook's; none if it knows no weather

    @staticmethod
    def rows_to_keep(step: pd.Timedelta) -> int:
        """Back to the origin of the longest forecast that has yet to be verified."""
        return longest_lead(step) + steps_an_hour(step) + confirmation_steps(step) + 2

    @classmethod
    def fit(
        cls, past: Observations, expectation: Expectation | None, kept_rows: int, threads: int
    ) -> "Nowcast":
        fleet, reach = past.fleet, longest_lead(past.step)
        series = Series.of(past, leads=reach)
        shares = series.shares.astype(np.float32)
        outcomes = shares if past.outcomes is past.shares else series.outcomes.astype(np.float32)
        series = replace(series, shares=shares, outcomes=outcomes, expectation=expectation)
        (count, sites), timeline = series.shares.shape, series.timeline
        read = np.flatnonzero(~np.isnan(series.shares).all(axis=1))
        hours = timeline.hourly_rows(read[0] + 1, count - fleet.monitor.steps)[-SLOTS:]
        if expectation is not None:  # Not every vintage of a large fleet's weather is kept.
            current = expectation.vintages.is_current(timeline.serials(read))
            read = read[current] if current.any() else read
        scattered = np.random.default_rng(0).permutation(read)[: _CELLS // sites]
        origins = np.union1d(scattered, timeline.hourly_rows(hours[0] - reach, hours[-1]).clip(0))

        graph = Graph.learn(series.shares, fleet.places, series.step)
        marginals, predictors = Marginals.fit(series, graph, origins, threads)
        copula = Copula.empty(series.step, sites)
        held_out = partial(marginals.quantiles, predictors, threads=threads, held_out=True)
        latest: deque[Verified] = deque(maxlen=_CALIBRATION_HOURS)
        for verified in verify(held_out, predictors, series, hours, copula.key_leads):
            copula.record(verified, graph)
            latest.append(verified)
        weights = fleet.weights
        for verified in latest:
            copula.calibrate(verified, weights)
        settled = count - kept_rows + fleet.monitor.steps
        state = _state_in_fit(predictors, series, graph, settled)
        own = None
        if expectation is not None:
            own = learn_weights(held_out, predictors, series, expectation, copula.key_leads)
        return cls(marginals, copula, state, timeline.serial(hours[-1]), own)

    def with_sites(self, fleet: Fleet) -> "Nowcast":
        added = len(fleet.sites) - self.state.shape[1]
        if added == 0:
            return self
        marginals = self.marginals.with_sites(fleet.places)
        state = np.hstack([self.state, empty_state(added)])
        copula = self.copula.with_sites(marginals.graph)
        return replace(self, marginals=marginals, copula=copula, state=state)

    def series(
        self, observations: Observations, leads: int, expectation: Expectation | None
    ) -> Series:
        """The `unsettled` readings, with the weather in the form that it was trained on."""
        series = unsettled(observations, leads)
        if curves := self.marginals.curves:
            found = observations.history.covariates(leads, curves.scales)
            skip = observations.fleet.monitor.steps
            return replace(series, covariates={name: found[name][skip:] for name in curves.scales})
        if self.weights is None:
            return series
        return replace(series, expectation=expectation or Expectation.none(series.shares.shape[1]))

    def update(
        self, observations: Observations, new_rows: int, expectation: Expectation | None
    ) -> "Nowcast":
        fleet, nowcast = observations.fleet, self.with_sites(observations.fleet)
        if new_rows == 0:
            return nowcast
        series = self.series(observations, 0, expectation)
        timeline = series.timeline
        # Outcomes are verified only once it is known whether their meters were stuck.
        hours = timeline.hourly_rows(
            timeline.row(self.verified_until) + 1, len(series.shares) - fleet.monitor.steps
        )
        for day in filter(len, np.split(hours, np.flatnonzero(timeline.at_midnight(hours)) + 1)):
            nowcast = nowcast._verify(series, day, fleet.weights)
            if timeline.at_midnight(day)[-1] and nowcast.marginals.networks.still_learning:
                nowcast = nowcast._train_on_day(series, int(day[-1]))
        state = _state_after(nowcast.state, series, nowcast.marginals.graph, new_rows)
        return replace(nowcast, state=state)

    def at_origin(self, series: Series) -> Predictors:
        """At the last of the `unsettled` readings."""
        return self.marginals.predictors(self.state, series, np.array([len(series.shares) - 1]))

    def _verify(self, series: Series, hours: Ints, weights: Floats) -> "Nowcast":
        marginals, copula = self.marginals, self.copula.copy()
        origins = np.unique(origins_verified_at(hours, copula.key_leads, series.timeline.stride))
        predictors = marginals.predictors(self.state, series, origins)
        quantiles = partial(marginals.quantiles, predictors, threads=1)
        for verified in verify(quantiles, predictors, series, hours, copula.key_leads):
            copula.calibrate(verified, weights)
            copula.record(verified, marginals.graph)
        return replace(self, copula=copula, verified_until=series.timeline.serial(hours[-1]))

    def _train_on_day(self, series: Series, midnight: int) -> "Nowcast":
        stride = series.timeline.stride
        half_hourly = np.arange(midnight - _DAILY_HOURS * stride, midnight, -(-stride // 2))
        networks = self.marginals.networks.train_on_day(
            self.marginals.predictors(self.state, series, half_hourly),
            warp(series.outcomes[: midnight + 1]),
            seed=series.timeline.serial(midnight) % 2**62,
        )
        return replace(self, marginals=replace(self.marginals, networks=networks))


def unsettled(observations: Observations, leads: int = 0) -> Series:
    """The kept readings that a `Nowcast`'s state has not taken in."""
    return Series.of(observations, observations.fleet.monitor.steps, leads)


def _state_in_fit(predictors: Predictors, series: Series, graph: Graph, rows: int) -> Floats:
    """After so many rows, going on from the last origin before that."""
    at = int(np.searchsorted(predictors.origins, rows - 1)) - 1
    if at < 0:
        return _state_after(empty_state(len(graph.neighbours)), series, graph, rows)
    done = int(predictors.origins[at]) + 1
    rest = replace(series, shares=series.shares[done:rows])
    return _state_after(predictors.states[:, at].T, rest, graph, rows - done)


def _state_after(state: Floats, series: Series, graph: Graph, rows: int) -> Floats:
    return track(state, series, graph, np.array([rows - 1]))[:, 0].T
