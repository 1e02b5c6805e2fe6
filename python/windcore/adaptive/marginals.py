"""Each site's quantiles at each lead, from small networks that all sites share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Floats, Ints
from windcore.adaptive import ridge
from windcore.adaptive.inputs import AGE, COUNT, Graph, empty_state, liveness, unwarp, warp
from windcore.adaptive.ridge import FOLDS, PowerCurves
from windcore.adaptive.view import View

HORIZON = pd.Timedelta("48h")
_HOUR = pd.Timedelta("1h")
_ROWS = 150_000  # to train on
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
    centre: Floats  # (input)
    spread: Floats  # (input)
    networks: list[list[Floats]]  # (fold left out, layer)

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
                ridge.fit_daily(waves, changes[..., 1], 0.5 ** (ages / half), folds[origins], 50 * density)
                for half in (10, 1e3)
            ],
            axis=2,
        )
        curves = potential = None
        if covariates:
            curves, potential = PowerCurves.fit(covariates, shares, folds, graph)
            potential = np.pad(potential, ((0, len(days) - count), (0, 0)), constant_values=np.nan)
        view = View.of(step, origins, folds[origins], states, graph, fitted, days, cycles, potential)

        rng = np.random.default_rng(0)
        codes = (rng.standard_normal((sites, _CODE)) / _CODE**0.5).astype(np.float32)
        inputs, outcomes, site, origin, lead = _training_rows(view, future, rng)
        centre, spread = inputs.mean(axis=0), inputs.std(axis=0) + 1e-3
        spread[:4] /= 2.5  # The level and the lead are not to drown in the training noise.
        untrained = cls(step, graph, upwind, cycles[FOLDS], codes, curves, centre, spread, [])
        # A short history holds few weather events, and the networks must not learn them by heart.
        networks = _core.train(
            untrained._standardised(inputs, site, view.waves[origins[origin] + lead // 2]),
            outcomes,
            np.searchsorted(view.folds[origin], np.arange(FOLDS + 1)).tolist(),
            widths=(64, 32),
            steps=int(np.clip(200 * length**0.5, 400, 2200)),
            rate=3e-3,
            decay=float(np.clip(20 / length, 0.1, 3)),
            noise=float(np.clip(0.7 * (14 / length) ** 0.3, 0.3, 1.0)),
            threads=threads,
        )
        return replace(untrained, networks=networks), view

    def view(
        self, state: Floats, shares: Floats, days: Floats, covariates: Mapping[str, Floats], origins: Ints
    ) -> View:
        """From these rows of the shares that follow `state`."""
        states = self.graph.track(state, shares, self.step, origins)
        upwind = ridge.predict_upwind(self.upwind, states, liveness(states, self.step), self.graph)
        potential = self.curves.shares(covariates, self.graph) if self.curves else None
        folds = np.zeros(len(origins), dtype=int)
        return View.of(self.step, origins, folds, states, self.graph, upwind, days, self.cycles[None], potential)

    def quantiles(self, view: View, origin: Ints, lead: Ints, threads: int, held_out: bool = False) -> Floats:
        """(pair, site, level) for pairs of an origin and a lead. They may lie beyond 0 and 1.

        held_out: use only the network that has not seen the origin.
        """
        pairs, sites = len(origin), len(self.codes)
        site, origin, lead = np.tile(np.arange(sites), pairs), origin.repeat(sites), lead.repeat(sites)
        rows = view.rows(site, origin, lead)
        inputs = self._standardised(rows.matrix(), site, view.waves[view.origins[origin] + lead // 2])
        if held_out:
            changes = np.empty((len(inputs), len(_core.level_scores)), dtype=np.float32)
            for fold, network in enumerate(self.networks):
                own = view.folds[origin] == fold
                changes[own] = _core.predict([network], inputs[own], threads)
        else:
            changes = _core.predict(self.networks, inputs, threads)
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

    def _standardised(self, inputs: Floats, site: Ints, waves: Floats) -> Floats:
        scaled = ((inputs - self.centre) / self.spread).clip(-12, 12)
        return np.concatenate([scaled, 2 * self.codes[site], waves[:, [0, 3]]], axis=1, dtype=np.float32)


def _training_rows(view: View, future: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Ints, Ints, Ints]:
    """Inputs, outcomes, sites, origins and leads, in the order of their folds."""
    site, origin = np.nonzero((view.states[..., AGE] == 0) & (view.states[..., COUNT] > 0))
    picks = rng.integers(len(site), size=min(_ROWS, 20 * len(site)))
    picks = picks[np.argsort(view.folds[origin[picks]], kind="stable")]
    site, origin = site[picks], origin[picks]
    # Most rows go to the first six hours, and the rest spread over the logarithm of the lead.
    draw = rng.random(len(site))
    far = rng.random(len(site)) < (0.25 if view.curves is not None else 0.08)
    hours = np.where(far, 6 * (HORIZON / _HOUR / 6) ** draw, 6 * draw**1.3)
    lead = np.ceil(hours * (_HOUR / view.step)).astype(int).clip(1)
    outcome = future[view.origins[origin] + lead, site]
    site, origin, lead, outcome = (a[~np.isnan(outcome)] for a in (site, origin, lead, outcome))
    # Some rows go without the weather, for the forecasts that will have to.
    rows = view.rows(site, origin, lead, np.where(rng.random(len(site)) < 0.1, np.nan, 0))
    bounded = (np.column_stack([outcome, 0 * outcome, 0 * outcome + 1]) - rows.level[:, None]) / rows.scale[:, None]
    # The score is in shares, so rows count more where a warped unit is more of a share.
    weight = np.sqrt(rows.scale * (unwarp(rows.level + 0.01) - unwarp(rows.level - 0.01))) / lead**0.125
    outcomes = np.column_stack([bounded, weight / weight.mean()]).astype(np.float32)
    return rows.matrix(), outcomes, site, origin, lead
