"""Detect output caps that no schedule states, from plateaus in a farm's readings.

A farm that keeps reaching one level below its capacity, and never passes it, has an export limit or
some turbines out of service. That level is its *cap*, and the finding is called "tops out".
Readings at a cap are not taken for a stuck meter, and forecast paths are cut off there.
"""

from dataclasses import dataclass

import numpy as np

from windcore._types import Bools, Floats, Ints
from windcore.data.runs import ALWAYS

_MIN_LEVEL = 0.05  # of capacity
_MAX_LEVEL = 0.9  # of capacity. A plateau above this is rated power, which the models learn.
# A reading is at a level if it is within the smaller of these two tolerances.
_ABSOLUTE_TOLERANCE = 0.008  # of capacity
_RELATIVE_TOLERANCE = 0.012  # of the level
# A farm must reach its cap on this many separate occasions, since a stuck meter does not come back
# to the same value. One fewer is enough for a level that the farm has never exceeded.
_MIN_VISITS = 3
_DEPARTURE_TOLERANCES = 5  # A visit ends when the output is this many tolerances below the level.
_MIN_TIME_FRACTION = 0.03  # of the readings since the level was last exceeded, that must be at it


def _tolerance(levels: Floats) -> Floats:
    return np.asarray(np.minimum(_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE * levels))


@dataclass(frozen=True)
class OutputCaps:
    """The output cap that has been learned for each site, if any.

    Attributes:
        levels: (site): the cap as a share of capacity, or NaN if there is none.
        since: (site): the step index (steps since 1970) from which it has held, or `ALWAYS` if no
            earlier reading exceeded it.
        ended: (site): whether a reading has since exceeded it. It then no longer limits forecasts,
            but still keeps the earlier readings at that level from counting as stuck.
    """

    levels: Floats
    since: Ints
    ended: Bools

    @classmethod
    def none(cls, site_count: int) -> "OutputCaps":
        """Return the state in which no site has a cap."""
        return cls(
            levels=np.full(site_count, np.nan),
            since=np.full(site_count, ALWAYS),
            ended=np.zeros(site_count, dtype=bool),
        )

    @property
    def in_force(self) -> Floats:
        """Each site's cap if it is still in force, and otherwise NaN."""
        return np.where(self.ended, np.nan, self.levels)

    def with_sites(self, site_count: int) -> "OutputCaps":
        """Return the caps with uncapped sites appended, to make `site_count` in all."""
        added = OutputCaps.none(site_count - len(self.levels))
        return OutputCaps(
            levels=np.append(self.levels, added.levels),
            since=np.append(self.since, added.since),
            ended=np.append(self.ended, added.ended),
        )

    def or_else(self, fallback: "OutputCaps", columns: Ints) -> "OutputCaps":
        """Return the caps of the sites in `columns`, or the fallback's where none is in force.

        The fallback has one entry for each of `columns`.
        """
        use_fallback = np.isnan(self.in_force[columns])
        return OutputCaps(
            levels=np.where(use_fallback, fallback.levels, self.levels[columns]),
            since=np.where(use_fallback, fallback.since, self.since[columns]),
            ended=np.where(use_fallback, fallback.ended, self.ended[columns]),
        )

    def updated(
        self, shares: Floats, last_index: int, steps: int, whole_history: bool = False
    ) -> "OutputCaps":
        """Return the caps after these readings, which may end a cap or reveal a new one.

        Args:
            shares: (row, site) readings.
            last_index: The step index of their last row.
            steps: The steps that confirm a fault. A plateau must last twice as long in all.
            whole_history: Whether to assume that no readings came before these.
        """
        step_indices = np.arange(last_index - len(shares) + 1, last_index + 1)
        has_begun = step_indices[:, None] >= self.since
        exceeded = has_begun & (shares > self.levels + _tolerance(self.levels))
        ended = self.ended | exceeded.any(axis=0)
        levels = self.levels.copy()
        since = self.since.copy()

        # Two cheap tests spare most sites the search for a plateau.
        min_rows = 2 * steps
        suspects = np.flatnonzero(_may_be_on_plateau(shares).sum(axis=0) >= min_rows)
        readings = shares[:, suspects]
        flat = np.abs(np.diff(readings, axis=0)) <= _ABSOLUTE_TOLERANCE
        flat &= readings[1:] > _MIN_LEVEL
        for site in suspects[flat.sum(axis=0) >= min_rows]:
            plateau = _find_plateau(shares[:, site], min_rows, whole_history)
            if plateau is None:
                continue
            level, first_row = plateau
            if not ended[site] and level > levels[site] - _ABSOLUTE_TOLERANCE:
                continue  # A cap that is in force gives way only to a lower one.
            levels[site] = level
            since[site] = ALWAYS if whole_history and first_row == 0 else step_indices[first_row]
            ended[site] = False
        return OutputCaps(levels, since, ended)

    def reached(self, shares: Floats, last_index: int) -> Bools:
        """Return where the (row, site) shares, which end at step `last_index`, stand at a cap."""
        if np.isnan(self.levels).all():
            return np.zeros(shares.shape, dtype=bool)
        step_indices = np.arange(last_index - len(shares) + 1, last_index + 1)[:, None]
        at_level = np.abs(shares - self.levels) <= _tolerance(self.levels)
        return np.asarray(at_level & (step_indices >= self.since))


def _may_be_on_plateau(shares: Floats) -> Bools:
    """Flag each pair of consecutive (row, site) readings that no later one exceeds by much."""
    later_peak = np.fmax.accumulate(shares[::-1])[::-1]
    # A plateau reaches one tolerance above and below its level.
    near_peak = shares >= later_peak - 2.1 * _tolerance(later_peak)
    near_peak &= later_peak > _MIN_LEVEL - _ABSOLUTE_TOLERANCE
    near_peak &= later_peak < _MAX_LEVEL + _ABSOLUTE_TOLERANCE
    return np.asarray(near_peak[1:] & (near_peak[:-1] | np.isnan(shares[:-1])))


def _find_plateau(shares: Floats, min_rows: int, whole_history: bool) -> tuple[float, int] | None:
    """Return the lowest level that one farm keeps reaching and never passes, and its first row."""
    known_rows = np.flatnonzero(~np.isnan(shares))
    readings = shares[known_rows]
    # A cap that still holds must be the highest reading from some row on.
    later_peak = np.maximum.accumulate(readings[::-1])[::-1]
    levels = np.unique(later_peak[(later_peak > _MIN_LEVEL) & (later_peak < _MAX_LEVEL)])
    tolerances = _tolerance(levels)
    ordered = np.sort(readings)
    up_to_level = np.searchsorted(ordered, levels, "right")
    below_level = np.searchsorted(ordered, levels - tolerances)
    frequent = up_to_level - below_level > min_rows
    for level, tolerance in zip(levels[frequent], tolerances[frequent], strict=True):
        first = int((later_peak <= level + tolerance).argmax())
        capped = readings[first:]  # since the level was last exceeded
        at_level = capped >= level - tolerance
        stays = at_level[1:] & at_level[:-1]
        # Readings with no departure between them get the same number. A visit takes two stays.
        visit_number = np.cumsum(capped < level - _DEPARTURE_TOLERANCES * tolerance)[1:]
        visits = np.count_nonzero(np.bincount(visit_number[stays]) >= 2)
        never_exceeded = whole_history and first == 0
        min_visits = _MIN_VISITS - 1 if never_exceeded else _MIN_VISITS
        if visits >= min_visits and stays.sum() >= max(min_rows, _MIN_TIME_FRACTION * len(capped)):
            return float(capped.max()), int(known_rows[first]) if first else 0
    return None
