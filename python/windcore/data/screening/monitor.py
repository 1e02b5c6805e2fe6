"""Detect stuck meters and outages, which show only over time and by comparison with neighbours.

`Monitor` holds the statistics of the sites that these checks and those in `jumps.py` need. It is
estimated at a fit and saved with it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.neighbours import nearest, neighbour_mean

# These are shares of capacity.
ZERO_TOLERANCE = 0.002  # A reading up to this counts as zero, since meters are noisy.
TRIP_LEVEL = 0.08  # A farm that falls to zero from above this has tripped, rather than faded.
PRODUCING = 0.25  # Neighbours whose mean output is above this show that there is wind.
_STRONG_OUTPUT = 0.5  # Neighbours above this show that the wind is strong.
_FLAT_RANGE = 0.006  # A noisy meter may be stuck if it stays within a range this wide ...
_NEIGHBOURS_RANGE = 0.1  # ... while the mean of its neighbours moves by more than this.
_MIN_CONSTANT_LEVEL = 0.02  # Below this, constant readings are an idle farm, not a stuck meter.
_MIN_FLAT_LEVEL = 0.06  # The same for readings that are only nearly constant.
_MIN_RATED_LEVEL = 0.7  # A farm's highest reading is taken as its rated power if it is above this.

# Output is steady at rated power too, so a meter is stuck only below these fractions of it.
_MAX_CONSTANT_FRACTION = 0.98  # for constant readings
_MAX_FLAT_FRACTION = 0.9  # for nearly constant ones

_NEIGHBOUR_COUNT = 5
_RECENT_ROWS = 5000  # that the usual size of a change is estimated from
_MAX_CHANGES_PER_FARM = 1000  # A single farm's changes are thinned to this many.
_MIN_CHANGES = 20  # With fewer that are not zero, the usual size counts as unknown.

# A function that takes the indices of some sites, and returns (row, those sites) flags that are
# True where a site's own weather forecast has little wind.
CalmFinder = Callable[[Ints], Bools]


def confirmation_steps(step: pd.Timedelta) -> int:
    """Return how many steps a fault must last to be confirmed: three hours, and at least six."""
    return max(6, int(pd.Timedelta("3h") / step))


def _rolling(values: Floats | Bools, length: int, combine: np.ufunc) -> Floats:
    """Return a rolling maximum, minimum, "and" or "or": row i covers rows i to i + length − 1.

    Each pass doubles the window. Its halves may overlap, which these four operations allow.
    """
    result = values
    covered = 1
    while covered < length:
        shift = min(covered, length - covered)
        result = combine(result[:-shift], result[shift:])
        covered += shift
    return np.asarray(result)


def _rolling_range(values: Floats, length: int) -> Floats:
    return _rolling(values, length, np.maximum) - _rolling(values, length, np.minimum)


def _rows_in_windows(starts: Bools, length: int) -> Bools:
    """Turn flags on the first rows of windows of this length into flags on all their rows."""
    return _rolling(np.pad(starts, ((length - 1, length - 1), (0, 0))), length, np.logical_or) > 0


def _robust_rms(changes: Floats) -> Floats:
    """Return the root mean square of each series' nonzero (series, step) changes, or infinity.

    It is estimated from the 90% quantile of their sizes, which is 1.645 times the rms for a normal
    distribution. That way, the faulty jumps that it serves to detect do not inflate it.
    """
    # Zeros and NaNs stay infinite, and sort last. The spare column serves a series with no steps.
    sizes = np.full((len(changes), changes.shape[1] + 1), np.inf)
    np.abs(changes, out=sizes[:, 1:], where=np.abs(changes) > 0)
    sizes.sort(axis=1)
    counts = (sizes < np.inf).sum(axis=1)
    quantiles = sizes[np.arange(len(sizes)), np.rint(0.9 * (counts - 1)).astype(int)]
    return np.where(counts >= _MIN_CHANGES, quantiles / 1.645, np.inf)


@dataclass(frozen=True)
class Monitor:
    """The statistics of a fleet's sites that its readings are checked against.

    The verdict on a reading depends on no reading more than `steps` rows later. So it does not
    matter whether readings arrive one by one or in large batches.

    Attributes:
        neighbours: (site, neighbour): the indices of each site's nearest others.
        rated_levels: (site): the share of capacity at which its output levels off in strong wind.
        steps: How many steps a fault must last to be confirmed.
        usual_change: The root mean square of the sites' mean change from one step to the next, as
            a share of capacity. It is infinite if there were too few readings to tell.
        farm_changes: (site): the same for each site's own changes.
    """

    neighbours: Ints
    rated_levels: Floats
    steps: int
    usual_change: float
    farm_changes: Floats

    @classmethod
    def of(cls, shares: Floats, places: Floats, ceilings: Floats, step: pd.Timedelta) -> "Monitor":
        """Estimate the statistics from (time, site) shares, (site, 2) places and ceilings."""
        highest = np.fmax.reduce(shares, axis=0, initial=0)
        changes = np.diff(shares[-_RECENT_ROWS:].clip(0, 1), axis=0)
        mean_changes = np.nansum(changes, axis=1) / (~np.isnan(changes)).sum(axis=1).clip(1)
        return cls(
            neighbours=nearest(places, _NEIGHBOUR_COUNT),
            rated_levels=np.minimum(ceilings, np.where(highest > _MIN_RATED_LEVEL, highest, 1)),
            steps=confirmation_steps(step),
            usual_change=float(_robust_rms(mean_changes[None])[0]),
            farm_changes=_robust_rms(changes[:: 1 + len(changes) // _MAX_CHANGES_PER_FARM].T),
        )

    @classmethod
    def without_statistics(cls, site_count: int, step: pd.Timedelta) -> "Monitor":
        """Return a monitor that knows nothing of the sites, for the checks that need no history."""
        return cls(
            neighbours=np.empty((site_count, 0), dtype=int),
            rated_levels=np.ones(site_count),
            steps=confirmation_steps(step),
            usual_change=np.inf,
            farm_changes=np.full(site_count, np.inf),
        )

    def stuck(self, shares: Floats) -> Bools:
        """Return where the (time, site) shares come from a meter that is stuck at part load.

        A meter is stuck if, for `steps` rows, its readings are exactly constant, or are nearly
        constant while its neighbours' output changes.
        """
        stuck = np.zeros(shares.shape, dtype=bool)
        if len(shares) < self.steps:
            return stuck
        # A cheap test first, which most sites pass: is there any long stretch of small changes?
        changes = np.diff(shares, axis=0)
        steady = (changes <= _FLAT_RANGE) & (changes >= -_FLAT_RANGE)
        steady &= shares[1:] > _MIN_CONSTANT_LEVEL - _FLAT_RANGE
        suspects = np.flatnonzero(_rolling(steady, self.steps - 1, np.logical_and).any(axis=0))
        if len(suspects) == 0:
            return stuck

        readings = shares[:, suspects]
        rated = self.rated_levels[suspects]
        spread = _rolling_range(readings, self.steps)  # (window, suspect)
        level = readings[self.steps - 1 :]  # each window's last reading
        constant = (spread == 0) & (level > _MIN_CONSTANT_LEVEL)
        constant &= level < _MAX_CONSTANT_FRACTION * rated
        flat = (spread <= _FLAT_RANGE) & (level > _MIN_FLAT_LEVEL)
        flat &= level < _MAX_FLAT_FRACTION * rated
        if flat.any():
            nearby = neighbour_mean(shares, self.neighbours[suspects])
            flat &= _rolling_range(nearby, self.steps) > _NEIGHBOURS_RANGE
        stuck[:, suspects] = _rows_in_windows(constant | flat, self.steps)
        return stuck

    def outages(self, shares: Floats, find_calms: CalmFinder | None = None) -> Bools:
        """Return where the (time, site) shares show a farm that is off although there is wind.

        A spell of zeros, with any gaps in it, is an outage if the neighbours produced during
        `steps` of its rows. A farm that faded to zero, rather than tripped, may be in a local calm.
        For such a farm a row counts only a third, unless the neighbours' wind is strong. Rows in
        which the farm's own weather forecast is calm do not count at all.
        """
        zero = shares <= ZERO_TOLERANCE
        off = np.zeros(shares.shape, dtype=bool)
        suspects = np.flatnonzero(zero.sum(axis=0) >= self.steps)
        if len(suspects) == 0:
            return off
        nearby = neighbour_mean(shares, self.neighbours[suspects])
        # (time, suspect): how much each row counts, for a farm that faded to zero.
        weights = np.where(nearby > _STRONG_OUTPUT, 1.0, 1 / 3)
        weights = np.where(zero[:, suspects] & (nearby > PRODUCING), weights, 0.0)
        possible = (weights > 0).sum(axis=0) >= self.steps
        suspects = suspects[possible]
        weights = weights[:, possible]
        if find_calms and len(suspects):
            weights[find_calms(suspects)] = 0
        for site, site_weights in zip(suspects, weights.T, strict=True):
            running = shares[:, site] > ZERO_TOLERANCE
            # Each reading above zero starts a new spell, which includes the zeros that follow it.
            spell = np.cumsum(running)
            tripped = np.append(False, shares[running, site] > TRIP_LEVEL)[spell]
            evidence = np.bincount(spell, weights=np.where(tripped, site_weights > 0, site_weights))
            confirmed = evidence > self.steps - 0.1  # The 0.1 allows for rounding in the thirds.
            off[:, site] = confirmed[spell] & ~running
        return off
