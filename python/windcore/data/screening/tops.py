"""The lasting level at which a farm tops out, where no schedule says so."""

from dataclasses import dataclass

import numpy as np

from windcore._types import Bools, Floats, Ints
from windcore.data.runs import ALWAYS

_LEVELS = (0.05, 0.9)  # of capacity. A top above that is rated power, which the models learn.
_TOLERANCE, _RELATIVE_TOLERANCE = 0.008, 0.012  # the lesser of the two is the plateau's depth
# A meter that sticks does not come back to the same value. One less will do for an all-time high.
_FEWEST_VISITS = 3
_LEAST_TIME = 0.03  # of the time since it was last exceeded, spent at the level


def _depth(levels: Floats) -> Floats:
    return np.asarray(np.minimum(_TOLERANCE, _RELATIVE_TOLERANCE * levels))


@dataclass(frozen=True)
class Tops:
    levels: Floats  # (site), shares; NaN where there is none
    since: Ints  # (site): the step index from which it has held, or ALWAYS if it was never exceeded
    ended: Bools  # (site): it has since been passed, and serves only to explain the past

    @classmethod
    def none(cls, sites: int) -> "Tops":
        return cls(np.full(sites, np.nan), np.full(sites, ALWAYS), np.zeros(sites, dtype=bool))

    @property
    def holding(self) -> Floats:
        """The levels that still hold."""
        return np.where(self.ended, np.nan, self.levels)

    def with_sites(self, sites: int) -> "Tops":
        added = Tops.none(sites - len(self.levels))
        return Tops(*map(np.append, vars(self).values(), vars(added).values()))

    def or_else(self, other: "Tops", columns: Ints) -> "Tops":
        """Those of these columns, and the other's where none of them holds."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Tops(*(np.where(np.isnan(self.holding[columns]), b, a[columns]) for a, b in pairs))

    def updated(self, shares: Floats, last: int, steps: int, whole: bool = False) -> "Tops":
        """From (row, site) shares up to the step index `last`. whole: nothing came before them."""
        step_indices = np.arange(last - len(shares) + 1, last + 1)
        passed = (shares > self.levels + _depth(self.levels)) & (
            step_indices[:, None] >= self.since
        )
        levels, since, ended = (
            self.levels.copy(),
            self.since.copy(),
            self.ended | passed.any(axis=0),
        )
        suspects = np.flatnonzero(_may_stay(shares).sum(axis=0) >= 2 * steps)
        own = shares[:, suspects]
        flat = (np.abs(np.diff(own, axis=0)) <= _TOLERANCE) & (own[1:] > _LEVELS[0])
        for site in suspects[flat.sum(axis=0) >= 2 * steps]:
            found = _plateau(shares[:, site], steps, whole)
            if found and (ended[site] or not found[0] > levels[site] - _TOLERANCE):
                levels[site], ended[site] = found[0], False
                since[site] = ALWAYS if whole and found[1] == 0 else step_indices[found[1]]
        return Tops(levels, since, ended)

    def reached(self, shares: Floats, last: int) -> Bools:
        """(row, site)."""
        if np.isnan(self.levels).all():
            return np.zeros(shares.shape, dtype=bool)
        step_indices = np.arange(last - len(shares) + 1, last + 1)[:, None]
        return np.asarray(
            (np.abs(shares - self.levels) <= _depth(self.levels)) & (step_indices >= self.since)
        )


def _may_stay(shares: Floats) -> Bools:
    """(row, site): where a reading and the one before could both lie on a plateau, since no later
    one is much higher."""
    highest = np.fmax.accumulate(shares[::-1])[::-1]
    near = shares >= highest - 2.1 * _depth(highest)
    near &= (highest > _LEVELS[0] - _TOLERANCE) & (highest < _LEVELS[1] + _TOLERANCE)
    return np.asarray(near[1:] & (near[:-1] | np.isnan(shares[:-1])))


def _plateau(shares: Floats, steps: int, whole: bool) -> tuple[float, int] | None:
    """The lowest level that the farm has kept coming back to and not passed, and since which row."""
    rows = np.flatnonzero(~np.isnan(shares))
    values = shares[rows]
    highest = np.maximum.accumulate(values[::-1])[::-1]  # from each row on
    levels = np.unique(highest[(highest > _LEVELS[0]) & (highest < _LEVELS[1])])
    depths, ordered = _depth(levels), np.sort(values)
    often = np.searchsorted(ordered, levels, "right") - np.searchsorted(ordered, levels - depths)
    for level, depth in zip(levels[often > 2 * steps], depths[often > 2 * steps], strict=True):
        first = int((highest <= level + depth).argmax())
        own = values[first:]
        there = own >= level - depth
        stays = there[1:] & there[:-1]
        departures = np.cumsum(own < level - 5 * depth)[1:]
        visits = np.count_nonzero(np.bincount(departures[stays]) >= 2)
        enough = _FEWEST_VISITS - (whole and first == 0)
        if visits >= enough and stays.sum() >= max(2 * steps, _LEAST_TIME * len(own)):
            return float(own.max()), int(rows[first]) if first else 0
    return None
