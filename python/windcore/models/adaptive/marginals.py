"""Each site's quantiles at each lead, from small networks that all sites share."""

from dataclasses import dataclass, replace

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.models.adaptive import regressions
from windcore.models.adaptive.features import Cases, Predictors, past_features
from windcore.models.adaptive.graph import Graph
from windcore.models.adaptive.networks import Networks
from windcore.models.adaptive.potential import Potential
from windcore.models.adaptive.power_curves import PowerCurves
from windcore.models.adaptive.regressions import FOLDS, UPWIND_HOURS, Changes, harmonics
from windcore.models.adaptive.state import AGE, empty_state, liveness, track
from windcore.models.adaptive.timeline import DAY, HOUR, Series
from windcore.models.adaptive.warp import to_quantiles, warp

_FOLD_BLOCK = 36 * HOUR  # longer than most weather events, and not a whole number of days
_CODE_SIZE, _CODE_LENGTH = 16, 2  # of the random vector that tells a site from the others


@dataclass(frozen=True)
class Marginals:
    graph: Graph
    upwind: Floats  # (site, member, term, lead)
    cycles: Floats  # (site, cycle, harmonic)
    codes: Floats  # (site, code)
    curves: PowerCurves | None  # only in a model that was saved in format 1
    networks: Networks

    @classmethod
    def fit(
        cls, series: Series, graph: Graph, origins: Ints, threads: int
    ) -> tuple["Marginals", Predictors]:
        """Learns from the readings that follow `origins`.

        Also returns the predictors at those origins, in which nothing has seen its own outcome.
        """
        (count, sites), step = series.shares.shape, series.step
        days = count * step / DAY
        folds = np.arange(count) // (min(_FOLD_BLOCK // step, count // (2 * FOLDS)) or 1) % FOLDS
        ahead = ((0, series.leads), (0, 0))
        warped = np.pad(warp(series.outcomes), ahead, constant_values=np.nan)
        states = track(empty_state(sites), series, graph, origins)

        leads = np.array(
            [max(at + 1, hours * HOUR // step) for at, hours in enumerate(UPWIND_HOURS)]
        )
        moves = warped.T[:, origins[:, None] + leads] - warped.T[:, origins, None]
        changes = Changes(origins, folds[origins], leads, moves, len(origins) / (24 * days))
        upwind, fitted = regressions.fit_upwind(states, liveness(states, step), changes, graph)
        cycles = regressions.fit_daily_cycles(series, changes)
        draws = np.random.default_rng(0).standard_normal((sites, _CODE_SIZE))
        codes = (_CODE_LENGTH * draws / _CODE_SIZE**0.5).astype(np.float32)
        predictors = Predictors(
            step=step,
            origins=origins,
            folds=folds[origins],
            states=states,
            past=past_features(states, fitted, graph, step),
            waves=harmonics(series.days),
            cycles=cycles,
            codes=codes,
            potential=_expected(series, graph),
        )
        networks = Networks.fit(predictors, warped, days, threads)
        return cls(graph, upwind, cycles[FOLDS], codes, None, networks), predictors

    def predictors(self, state: Floats, series: Series, origins: Ints) -> Predictors:
        """At these rows of the readings that follow `state`."""
        graph, step = self.graph, series.step
        states = track(state, series, graph, origins)
        upwind = regressions.predict_upwind(self.upwind, states, liveness(states, step), graph)
        potential = _expected(series, graph)
        if self.curves:
            shares = self.curves.shares(series.covariates, graph)
            potential = Potential.of_shares(shares, series.timeline, graph)
        return Predictors(
            step=step,
            origins=origins,
            folds=np.zeros(len(origins), dtype=int),
            states=states,
            past=past_features(states, upwind, graph, step),
            waves=harmonics(series.days),
            cycles=self.cycles[None],
            codes=self.codes,
            potential=potential,
        )

    def quantiles(
        self, predictors: Predictors, origin: Ints, lead: Ints, threads: int, held_out: bool = False
    ) -> Floats:
        """(pair, site, level) for pairs of an origin and a lead. They may lie beyond 0 and 1.

        held_out: use only the network that has not seen the origin.
        """
        if not held_out:
            return self._quantiles(predictors, origin, lead, threads, None)
        folds = predictors.folds[origin]
        found = np.empty((len(origin), len(self.codes), len(_core.level_scores)), dtype=np.float32)
        for fold in np.unique(folds).tolist():
            own = folds == fold
            found[own] = self._quantiles(predictors, origin[own], lead[own], threads, fold)
        return found

    def _quantiles(
        self, predictors: Predictors, origin: Ints, lead: Ints, threads: int, fold: int | None
    ) -> Floats:
        features = predictors.features(Cases(np.arange(len(self.codes))[None], origin, lead))
        changes = self.networks.predict(features, threads, fold)
        # A late site's level is a guess, and its error has been growing since its last reading.
        age = predictors.states[..., AGE].T[origin]
        growth = np.sqrt(1 + age / lead[:, None].astype(np.float32))
        to_quantiles(changes, features.level, features.scale, growth)
        return changes.reshape(*growth.shape, -1)

    def with_sites(self, places: Floats) -> "Marginals":
        """With neutral terms for the sites that have been added."""
        added = len(places) - len(self.codes)

        def padded(array: Floats) -> Floats:
            return np.concatenate([array, np.zeros((added, *array.shape[1:]), array.dtype)])

        return replace(
            self,
            graph=self.graph.with_sites(places),
            upwind=padded(self.upwind),
            cycles=padded(self.cycles),
            codes=padded(self.codes),
            curves=self.curves.with_sites(added) if self.curves else None,
        )


def _expected(series: Series, graph: Graph) -> Potential | None:
    if series.expectation is None:
        return None
    return Potential.expected(series.expectation, series.timeline, graph)
