"""The inputs of the neural networks that forecast power from the latest readings.

The features are defined in cpp/adaptive/readings_features.hpp, and this module prepares their data:
each site's neighbours, two regressions, and the forecast from the weather, which is called the
*long-range* forecast. They describe the situation at an *origin*, the time of a forecast's last
reading. Times are *step indices*, which count the readings' steps since 1970.

Readings come as *shares* of capacity. All features are on a *warped* scale, a logit on which a
change means much the same at any level of output.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.neighbours import nearest, standardised
from windcore.data.screening.monitor import PRODUCING
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.archive import Vintages
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.leads import DAY, HOUR

_BOUND_LEVELS = (4, 11)  # the 11% and the 89% quantile
_MOST_CHANGES = 4000  # which are enough to measure a correlation


class OriginData(NamedTuple):
    """All that the networks can be told about some origins, as the core takes it."""

    step: pd.Timedelta
    origins: Ints  # rising step indices
    states: Floats  # (origin, site, state variable): the running statistics of the readings
    features: Floats  # the inputs that do not depend on the lead, from `_core.origin_features`
    cycles: Floats  # (fold, site, cycle × harmonic): the coefficients of the daily cycles
    folds: Ints  # (origin): its fold in the cross-validation
    vintages: Vintages  # which describe the rows of `long_range`
    long_range: Floats  # from `long_range_table`; empty if the networks do not use it


@dataclass(frozen=True)
class NeighbourGraph:
    """Each site's nearest sites, weighted by how closely their output moves with its own.

    Attributes:
        neighbours: (site, neighbour), nearest first.
        close: (site, neighbour) weights that sum to one, and favour the few most like the site.
        wide: (site, neighbour) weights that sum to one, and spread over many.
    """

    neighbours: Ints
    close: Floats
    wide: Floats

    @classmethod
    def fit(cls, shares: Floats, context: Context) -> "NeighbourGraph":
        """Weigh the neighbours by the correlation of their changes, from (row, site) shares."""
        settings = context.settings.readings
        neighbours = nearest(context.observations.fleet.places, settings.neighbours)
        lag = max(1, min(settings.correlation_hours * HOUR // context.step, len(shares) // 2))
        every = 1 + len(shares) // _MOST_CHANGES
        changes = standardised(shares[lag::every] - shares[:-lag:every])
        return cls(neighbours, *_weights(_core.neighbour_products(changes.T, neighbours), context))

    def with_sites(self, context: Context) -> "NeighbourGraph":
        """Return the graph with rows for new sites, whose weights fall with the distance."""
        fitted, count = self.neighbours.shape
        neighbours = nearest(context.observations.fleet.places, count)[fitted:]
        close, wide = _weights(np.zeros(neighbours.shape), context)
        neighbours = np.vstack([self.neighbours, neighbours])
        return NeighbourGraph(
            neighbours, np.vstack([self.close, close]), np.vstack([self.wide, wide])
        )


def _weights(correlations: Floats, context: Context) -> list[Floats]:
    """Return the close and the wide weights, which are powers of the correlations above a floor."""
    settings = context.settings.readings
    ranks = np.arange(correlations.shape[1])
    floor = settings.least_correlation / (1 + settings.correlation_fall * ranks)
    powers = [np.maximum(correlations, floor) ** power for power in settings.correlation_powers]
    return [(power / power.sum(axis=1, keepdims=True)).astype(np.float32) for power in powers]


def warp(shares: Floats) -> Floats:
    """Return the logit of the shares with a margin, stretched so that 0 and 1 stay in place."""
    odds = (1 + shares / _core.warp_margin) / (1 - shares / (1 + _core.warp_margin))
    warped = np.log(odds) / (2 * math.log(1 + 1 / _core.warp_margin))
    return np.where(shares >= 1, 1, warped).astype(np.float32, copy=False)


def track(state: Floats, shares: Floats, rows: Ints, neighbours: Ints, context: Context) -> Floats:
    """Advance the sites' running statistics through (row, site) shares, starting from `state`.

    Returns the (chosen row, site, state variable) statistics after each of the rising `rows`. The
    state variables are listed in cpp/adaptive/tracker.hpp.
    """
    producing = float(warp(np.array(PRODUCING)))
    return _core.track_states(state, warp(shares), rows, neighbours, context.step / HOUR, producing)


def long_range_table(
    context: Context, graph: NeighbourGraph, used: bool
) -> tuple[Vintages, Floats]:
    """Tabulate the long-range forecast's mean and two bounds at the rows of the archive's vintages.

    The table is NaN where there is no such forecast, and empty if it is not `used`.
    """
    vintages = context.archive.vintages
    if not used:
        return vintages, np.empty((0, 0))
    shares = np.full((len(vintages.times), context.sites, 3), np.nan, dtype=np.float32)
    for rows in context.batches(np.arange(len(shares))):
        if context.long_range:
            quantiles = context.long_range(*vintages.pairs(rows))
            shares[rows, :, 0] = warp(q.mean(quantiles))
            shares[rows, :, 1:] = warp(quantiles[..., _BOUND_LEVELS].clip(0, 1))
    return vintages, _core.long_range_table(shares, graph)


def fit_regressions(
    context: Context, origins: Ints, folds: Ints, states: Floats, graph: NeighbourGraph
) -> tuple[Floats, Floats, Floats]:
    """Fit two ridge regressions for each site, to the changes that followed some origins.

    The *upwind regression* predicts them from the trends at the site's neighbours, and so finds
    those that the weather reaches first. The *daily cycles* predict them from the time of day. Both
    are cross-fitted: the networks train on predictions from the other folds, and so learn how far
    to trust them on new data. The arguments are as in `OriginData`.

    Returns:
        The upwind regression's (site, coefficient) table; its cross-fitted (origin, site, lead)
        predictions; and the daily cycles' (fold, site, cycle × harmonic) coefficients. Those of
        fold k were fitted without it, and an extra last fold has the ones from all the data.
    """
    settings = context.settings.readings
    step = context.step
    leads = [max(k + 1, hours * HOUR // step) for k, hours in enumerate(_core.upwind_hours)]
    now, *later = (warp(context.observations.outcomes_at(origins + lead)) for lead in (0, *leads))
    changes = np.stack(later, axis=2) - now[..., None]
    # Origins close in time carry nearly the same information, so the ridge penalty grows with the
    # number of origins per hour.
    density = len(origins) / (len(context.recent_shares) * step / HOUR)
    penalty = settings.upwind_penalty * density
    upwind = _core.fit_upwind(
        states, changes, folds, graph.neighbours, step / HOUR, penalty, context.threads
    )

    design = _harmonics((origins + leads[-1]) * step.value) - _harmonics(origins * step.value)
    days_ago = (context.origin - origins) * (step / DAY)
    recency = 0.5 ** (days_ago / np.array(settings.cycle_days)[:, None])  # (cycle, origin)
    included = folds != np.arange(settings.folds + 1)[:, None]  # (fold, origin)
    weighted = (included[:, None] * recency)[:, :, None] * design.T  # (..., harmonic, origin)
    gram = weighted @ design + settings.cycle_penalty * density * np.eye(design.shape[1])
    cycles = np.linalg.solve(gram, weighted @ np.nan_to_num(changes[..., -1]).astype(float))
    return *upwind, np.moveaxis(cycles, 3, 1).reshape(len(cycles), context.sites, -1)


def _harmonics(nanoseconds: Ints) -> Floats:
    """Return (time, 6): the sines, and then the cosines, of one, two and three cycles a day."""
    angles = 2 * np.pi * (nanoseconds % DAY.value / DAY.value)[:, None] * np.arange(1, 4)
    return np.hstack([np.sin(angles), np.cos(angles)])
