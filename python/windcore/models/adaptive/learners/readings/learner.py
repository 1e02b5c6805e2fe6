"""The readings learner: a forecast of the next hours from each site's and its neighbours' readings.

It gives the default model most of its skill in the first hours. It keeps running statistics of
every site's readings, which are its *state*. Small neural networks, which all sites share, map
those to quantiles of the coming change. Where there is enough history of the forecast from the
weather, which is called the *long-range* forecast, that is one of their inputs too.

A forecast is made at an *origin*, for a *lead* of some steps, and the two make a *pair*. Times are
*step indices*, which count the steps since 1970. Readings are *shares* of capacity, in *rows* by
time.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.grid import ceil_div
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.archive import Vintages
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.leads import HOUR, hourly_stride
from windcore.models.adaptive.learners.interface import Learner
from windcore.models.adaptive.learners.readings import features
from windcore.models.adaptive.learners.readings.features import NeighbourGraph, OriginData
from windcore.models.adaptive.learners.readings.training import ReadingsNetworks
from windcore.models.adaptive.settings import AdaptiveSettings


@dataclass(frozen=True)
class ReadingsLearner(Learner, kind="readings"):
    """The readings networks, and all that their inputs are made from.

    Attributes:
        graph: Each site's neighbours.
        upwind: (site, coefficient) of the upwind regression.
        cycles: (site, cycle × harmonic): the coefficients of the daily cycles.
        state: (site, state variable): the running statistics, as they stood near the start of the
            readings that the model keeps. The rows after that are read again at every call, so
            that late and corrected readings count in full.
        networks: The trained networks.
    """

    short_range = True
    graph: NeighbourGraph
    upwind: Floats
    cycles: Floats
    state: Floats
    networks: ReadingsNetworks

    @classmethod
    def fit(cls, context: Context, previous: Self | None) -> tuple[Self, q.Predictor] | None:
        settings = context.settings.readings
        step = context.step
        shares = context.recent_shares.astype(np.float32)
        changes = np.count_nonzero(~np.isnan(np.diff(shares, axis=0)))
        if context.days_read < settings.fewest_days or changes < settings.fewest_changes:
            return None
        state_index = context.origin - context.kept_rows + context.observations.fleet.monitor.steps
        origins = np.union1d(context.origins, state_index)
        rows = origins - (context.origin - len(shares) + 1)
        fold_rows = min(settings.fold_hours * HOUR // step, len(shares) // (2 * settings.folds))
        folds = rows // max(fold_rows, 1) % settings.folds

        graph = NeighbourGraph.fit(shares, context)
        no_readings = np.zeros((context.sites, _core.state_variables), dtype=np.float32)
        states = features.track(no_readings, shares, rows, graph.neighbours, context)
        upwind, held_out, cycles = features.fit_regressions(context, origins, folds, states, graph)
        no_codes = np.empty((context.sites, 0))
        values = _core.origin_features(states, held_out, no_codes, graph, step / HOUR)
        long_range = features.long_range_table(context, graph, context.long_range_informs)
        data = OriginData(step, origins, states, values, cycles, folds, *long_range)
        networks = ReadingsNetworks.fit(context, data)
        state = states[np.searchsorted(origins, state_index)].copy()
        learner = cls(context.days_read, graph, upwind, cycles[-1], state, networks)
        return learner, partial(learner._forecast, context, data)

    def predictor(self, context: Context) -> q.Predictor:
        return partial(self._with_sites(context)._forecast, context, None)

    def trust(self, settings: AdaptiveSettings) -> float:
        """Return its weight against ST+T, which grows from 0 to 1 over its first days of history."""
        days = settings.readings.fewest_days, settings.readings.enough_days
        return float(np.interp(self.days, days, (0, 1)))

    def train(self, context: Context, midnight: int) -> Self:
        """Train on the last day's half-hourly origins, if the first history was short."""
        if len(self.networks.stored_inputs) == 0:
            return self
        hour = hourly_stride(context.step)
        first = midnight - context.settings.readings.daily_hours * hour
        origins = np.arange(first, midnight, ceil_div(hour, 2))
        data = self._with_sites(context)._origin_data(context, origins)
        return replace(self, networks=self.networks.trained_on_day(context, data, midnight))

    def update(self, context: Context, new_rows: int) -> Self:
        """Move the state on by as many rows as now drop out of the kept readings."""
        learner = self._with_sites(context)
        if new_rows == 0:
            return learner
        return replace(learner, state=learner._states_at(context, np.array([new_rows - 1]))[0])

    def long_range_table(self, context: Context) -> tuple[Vintages, Floats]:
        """Return the long-range forecast as an input, if the networks were trained with it."""
        is_used = "weather.absent" in self.networks.scaling.names
        return features.long_range_table(context, self.graph, is_used)

    def site_codes(self, context: Context) -> Floats:
        """Return (site, any) inputs that tell the sites apart. Only older models have some."""
        return np.empty((context.sites, 0))

    def _forecast(
        self, context: Context, in_fit: OriginData | None, origins: Ints, leads: Ints
    ) -> Floats:
        """Return (pair, site, level) quantiles, which are hindcasts if the fit's data is given."""
        data = in_fit or self._origin_data(context, np.unique(origins))
        networks = self.networks.ensemble, self.networks.scaling
        return _core.forecast_from_readings(
            *networks, data, origins, leads, bool(in_fit), context.threads
        )

    def _with_sites(self, context: Context) -> Self:
        """Return the learner with zeros for the sites that have been added since it was fitted."""
        if (added := context.sites - len(self.state)) == 0:
            return self
        graph = self.graph.with_sites(context)
        by_site = self.upwind, self.cycles, self.state
        upwind, cycles, state = (np.pad(table, ((0, added), (0, 0))) for table in by_site)
        return replace(self, graph=graph, upwind=upwind, cycles=cycles, state=state)

    def _states_at(self, context: Context, rows: Ints) -> Floats:
        """Return the statistics after these rows, counted from the first that `state` lacks."""
        shares = context.observations.shares[context.observations.fleet.monitor.steps :]
        return features.track(self.state, shares, rows, self.graph.neighbours, context)

    def _origin_data(self, context: Context, origins: Ints) -> OriginData:
        first = context.first_index + context.observations.fleet.monitor.steps
        states = self._states_at(context, (origins - first).clip(0))
        hours = context.step / HOUR
        upwind = _core.predict_upwind(self.upwind, states, self.graph.neighbours, hours)
        values = _core.origin_features(states, upwind, self.site_codes(context), self.graph, hours)
        folds = np.zeros(len(origins), dtype=int)
        long_range = self.long_range_table(context)
        return OriginData(context.step, origins, states, values, self.cycles, folds, *long_range)
