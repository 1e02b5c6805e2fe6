"""The faults that show only over time, or beside the neighbours."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.neighbours import nearest, neighbour_mean

_FLAT = 0.006  # of capacity: the range within which a noisy meter counts as stuck
_MOVED = 0.1  # of capacity: how far the neighbours must move meanwhile
TRIPPED = 0.08  # of capacity: a fall to zero from here is sudden
DEAD = 0.002  # of capacity: the noise of a meter at zero
PRODUCING = 0.25  # of capacity: above this, the neighbours show that there is wind

Calms = Callable[[Ints], Bools]  # for some sites: (row, site), where their weather has little wind


def confirmation_steps(step: pd.Timedelta) -> int:
    """The steps that a fault must last to be believed: three hours, and at least six readings."""
    return max(6, int(pd.Timedelta("3h") / step))


def _rolling(values: Floats | Bools, length: int, pick: np.ufunc) -> Floats:
    """Row i reduces rows i to i + length − 1, by doubling."""
    covered, result = 1, values
    while covered < length:
        shift = min(covered, length - covered)
        result = pick(result[:-shift], result[shift:])
        covered += shift
    return np.asarray(result)


def _ranges(values: Floats, length: int) -> Floats:
    return _rolling(values, length, np.maximum) - _rolling(values, length, np.minimum)


def _widen(starts: Bools, length: int) -> Bools:
    """From the windows' first rows to all their rows."""
    return _rolling(np.pad(starts, ((length - 1, length - 1), (0, 0))), length, np.logical_or) > 0


def _usual_sizes(changes: Floats) -> Floats:
    """(series): the rms of the (series, step) changes that are not zero. It comes from a quantile,
    so that the jumps that it is to find do not count."""
    sizes = np.full((len(changes), changes.shape[1] + 1), np.inf)
    np.abs(changes, out=sizes[:, 1:], where=np.abs(changes) > 0)
    sizes.sort(axis=1)
    counts = (sizes < np.inf).sum(axis=1)
    high = sizes[np.arange(len(sizes)), np.rint(0.9 * (counts - 1)).astype(int)]
    return np.where(counts >= 20, high / 1.645, np.inf)


@dataclass(frozen=True)
class Monitor:
    """Judges readings against what is known of the sites. A verdict on a reading depends on no
    reading more than `steps` later, so it does not matter how the readings were batched."""

    neighbours: Ints  # (site, neighbour)
    tops: Floats  # (site): the shares at which they level off
    steps: int
    usual_change: float  # the rms of the fleet's mean change in a step
    farm_changes: Floats  # (site): the same of each farm's; infinite where it is not known

    @classmethod
    def of(cls, shares: Floats, places: Floats, ceilings: Floats, step: pd.Timedelta) -> "Monitor":
        highest = np.fmax.reduce(shares, axis=0, initial=0)
        tops = np.minimum(ceilings, np.where(highest > 0.7, highest, 1))
        changes = np.diff(shares[-5000:].clip(0, 1), axis=0)
        means = np.nansum(changes, axis=1) / (~np.isnan(changes)).sum(axis=1).clip(1)
        own = _usual_sizes(changes[:: 1 + len(changes) // 1000].T)
        usual = float(_usual_sizes(means[None])[0])
        return cls(nearest(places, 5), tops, confirmation_steps(step), usual, own)

    @classmethod
    def blind(cls, sites: int, step: pd.Timedelta) -> "Monitor":
        alone, unknown = np.empty((sites, 0), dtype=int), np.full(sites, np.inf)
        return cls(alone, np.ones(sites), confirmation_steps(step), np.inf, unknown)

    def stuck(self, shares: Floats) -> Bools:
        """Flat at part load: to the digit, or nearly so while the neighbours move."""
        stuck = np.zeros(shares.shape, dtype=bool)
        if len(shares) < self.steps:
            return stuck
        changes = np.diff(shares, axis=0)
        quiet = (changes <= _FLAT) & (changes >= -_FLAT) & (shares[1:] > 0.02 - _FLAT)
        suspects = np.flatnonzero(_rolling(quiet, self.steps - 1, np.logical_and).any(axis=0))
        if len(suspects) == 0:
            return stuck
        own, tops = shares[:, suspects], self.tops[suspects]
        spread, level = _ranges(own, self.steps), own[self.steps - 1 :]
        frozen = (spread == 0) & (level > 0.02) & (level < 0.98 * tops)
        flat = (spread <= _FLAT) & (level > 0.06) & (level < 0.9 * tops)
        if flat.any():
            flat &= _ranges(neighbour_mean(shares, self.neighbours[suspects]), self.steps) > _MOVED
        stuck[:, suspects] = _widen(frozen | flat, self.steps)
        return stuck

    def outages(self, shares: Floats, calms: Calms | None = None) -> Bools:
        """Runs of zeros, gaps within them included, in which the neighbours produced for long.

        A farm that faded to zero may be in a calm of its own, so unless the wind around it is
        strong, it is given three times as long as one that tripped. Times at which its own
        weather is calm do not count.
        """
        zero = shares <= DEAD
        off = np.zeros(shares.shape, dtype=bool)
        suspects = np.flatnonzero(zero.sum(axis=0) >= self.steps)
        if len(suspects) == 0:
            return off
        around = neighbour_mean(shares, self.neighbours[suspects])
        windy = zero[:, suspects] * ((around > PRODUCING) + 2 * (around > 2 * PRODUCING)) / 3
        likely = (windy > 0).sum(axis=0) >= self.steps
        if calms and likely.any():
            windy[:, likely] *= ~calms(suspects[likely])
        for site, wind in zip(suspects[likely], windy.T[likely], strict=True):
            running = shares[:, site] > DEAD
            run = np.cumsum(running)
            tripped = np.append(False, shares[running, site] > TRIPPED)[run]
            evidence = np.where(tripped, wind > 0, wind)
            off[:, site] = (np.bincount(run, weights=evidence) > self.steps - 0.1)[run] & ~running
        return off
