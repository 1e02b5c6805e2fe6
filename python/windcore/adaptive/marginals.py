"""Each site's quantiles at each lead, from small networks that all sites share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.adaptive import ridge
from windcore.adaptive.inputs import AGE, Graph, empty_state, liveness, unwarp, warp
from windcore.adaptive.networks import Networks
from windcore.adaptive.ridge import FOLDS, PowerCurves
from windcore.adaptive.view import View

_HOUR = pd.Timedelta("1h")
_CODE = 16  # random numbers that tell the sites apart
_SNAP = 0.002  # a quantile below this share is put at zero


@dataclass(frozen=True)
class Marginals:
    step: pd.Timedelta
    graph: Graph
    upwind: Floats  # (site, member, term, lead)
    cycles: Floats  # (site, cycle, harmonic)
    codes: Floats  # (site, code)
    curves: PowerCurves | None
    networks: Networks

    @classmethod
    def fit(
        cls,
        shares: Floats,
        step: pd.Timedelta,
        days: Floats,
        covariates: Mapping[str, Floats],
        graph: Graph,
        origins: Ints,
        threads: int,
    ) -> tuple["Marginals", View]:
        """Learns from the (row, site) shares that follow `origins`. `days` runs on to the horizon.

        Also returns the view from those origins, in which nothing has seen its own outcome.
        """
        count, sites = shares.shape
        length = count * step / pd.Timedelta("1D")
        block = min(pd.Timedelta("36h") // step, count // (2 * FOLDS)) or 1
        folds = np.arange(count) // block % FOLDS
        future = np.pad(warp(shares), ((0, len(days) - count), (0, 0)), constant_values=np.nan)
        states = graph.track(empty_state(sites), shares, step, origins)

        leads = np.array([max(1, _HOUR // step), max(2, 4 * _HOUR // step)])
        changes = future.T[:, origins[:, None] + leads] - future.T[:, origins, None]
        density = len(origins) / (24 * length)  # origins an hour
        live = liveness(states, step)
        upwind, fitted = ridge.fit_upwind(states, live, changes, folds[origins], graph, 7 * density)
        waves = ridge.harmonics(days[origins + leads[1]]) - ridge.harmonics(days[origins])
        ages = days[count - 1] - days[origins]
        cycles = np.stack(
            [
                ridge.fit_daily(
                    waves, changes[..., 1], 0.5 ** (ages / half), folds[origins], 50 * density
                )
                for half in (10, 1e3)
            ],
            axis=2,
        )
        curves = potential = None
        if covariates:
            curves, potential = PowerCurves.fit(covariates, shares, folds, graph)
            potential = np.pad(potential, ((0, len(days) - count), (0, 0)), constant_values=np.nan)
        codes = (2 * np.random.default_rng(0).standard_normal((sites, _CODE)) / _CODE**0.5).astype(
            np.float32
        )
        view = View.of(
            step, origins, folds[origins], states, graph, fitted, days, cycles, codes, potential
        )
        networks = Networks.fit(view, future, length, threads)
        return cls(step, graph, upwind, cycles[FOLDS], codes, curves, networks), view

    def view(
        self,
        state: Floats,
        shares: Floats,
        days: Floats,
        covariates: Mapping[str, Floats],
        origins: Ints,
    ) -> View:
        """From these rows of the shares that follow `state`."""
        states = self.graph.track(state, shares, self.step, origins)
        upwind = ridge.predict_upwind(self.upwind, states, liveness(states, self.step), self.graph)
        potential = self.curves.shares(covariates, self.graph) if self.curves else None
        folds = np.zeros(len(origins), dtype=int)
        return View.of(
            self.step,
            origins,
            folds,
            states,
            self.graph,
            upwind,
            days,
            self.cycles[None],
            self.codes,
            potential,
        )

    def quantiles(
        self, view: View, origin: Ints, lead: Ints, threads: int, held_out: bool = False
    ) -> Floats:
        """(pair, site, level) for pairs of an origin and a lead. They may lie beyond 0 and 1.

        held_out: use only the network that has not seen the origin.
        """
        pairs, sites = len(origin), len(self.codes)
        site, origin, lead = (
            np.tile(np.arange(sites), pairs),
            origin.repeat(sites),
            lead.repeat(sites),
        )
        rows = view.rows(site, origin, lead)
        changes = self.networks.predict(rows, threads, view.folds[origin] if held_out else None)
        # A late site's level is a guess, and its error has been growing since its last reading.
        age = view.states[site, origin, AGE]
        if (late := age > 0).any():
            middle = changes[late, 7:9].mean(axis=1, keepdims=True)
            growth = np.sqrt(1 + age[late] / lead[late])[:, None]
            changes[late] = middle + growth * (changes[late] - middle)
        quantiles = unwarp(rows.level[:, None] + rows.scale[:, None] * changes)
        quantiles -= (2 * _SNAP - quantiles).clip(0, 2 * _SNAP)
        return np.asarray(quantiles.reshape(pairs, sites, -1))

    def widened(self, places: Floats) -> "Marginals":
        """With neutral terms for the sites that have been added."""
        graph = self.graph.widened(places)
        added = len(places) - len(self.codes)

        def padded(array: Floats) -> Floats:
            return np.concatenate([array, np.zeros((added, *array.shape[1:]), array.dtype)])

        curves = self.curves
        if curves:
            typical = np.tile(curves.coefficients.mean(axis=0), (added, 1))
            curves = replace(curves, coefficients=np.vstack([curves.coefficients, typical]))
        upwind, cycles, codes = padded(self.upwind), padded(self.cycles), padded(self.codes)
        return replace(self, graph=graph, upwind=upwind, cycles=cycles, codes=codes, curves=curves)
