"""Detect jumps in output from one row to the next that are too large for the wind to have caused.

Such a jump is more often a fault in the data feed than a real event. If later rows reverse it, the
rows between are a dropout. If it is in the last row, it cannot be judged yet, and the forecast
allows for both. `checks.py` turns these cases into faults. All sizes are shares of capacity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from windcore._types import Bools, Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.screening.monitor import TRIP_LEVEL, ZERO_TOLERANCE, Monitor
from windcore.data.screening.values import MAX_SHARE

# All farms fall to zero. It is a jump if their shares in the row before reached both of these.
_COLLAPSE_MIN_SUM = 0.3
_COLLAPSE_MIN_MEAN = 0.02

# Nearly all farms move the same way.
_FLEET_MIN_FARMS = 3
_FLEET_MIN_AGREEMENT = 0.9  # the fraction of farms that must move in the direction of the mean
_FLEET_MIN_CHANGE = 0.15  # of their mean
_JUMP_MULTIPLE = 8  # The change must also be this many times the usual one, here and for one farm.

# A group of farms falls to zero at once, as when a part of the feed fails.
_GROUP_MIN_FRACTION = 0.25  # of the farms that were producing
_GROUP_MIN_SUM = 0.6  # of the group's shares in the row before
_GROUP_MULTIPLE = 2  # Each farm must fall by this many times its usual change.

# One farm moves alone.
_SINGLE_MIN_CHANGE = 0.3  # A fall to zero needs only half of the size that other changes need.
_OVER_CAPACITY = 1.05  # A farm may produce more than this, but is unlikely to get there in a jump.

_REVERSAL_FRACTION = 0.6  # A later change reverses a jump if it undoes more than this part of it.

# Readings go on in a larger unit, such as GW for MW.
_MIN_UNIT_FACTOR = 10  # A smaller factor between the units could not be told from a real fall.
_MAX_UNIT_MISMATCH = 0.35  # the relative difference from the row before, once the factor is undone


@dataclass(frozen=True)
class Jumps:
    """The readings that jumped, as (row, site) flags.

    Attributes:
        dropouts: The readings between a jump and the row that reversed it.
        doubtful: In the last row with readings, a jump of several farms, or of one to above its
            capacity.
        lone: In that row, any other jump of a single farm.
    """

    dropouts: Bools
    doubtful: Bools
    lone: Bools


@dataclass(frozen=True)
class _RowChanges:
    """The rows that have any reading, and the changes between them. Change i leads to row i + 1."""

    rows: Ints  # their positions among all rows
    shares: Floats  # (row with readings, site)
    changes: Floats  # (row with readings − 1, site)

    @classmethod
    def of(cls, shares: Floats) -> "_RowChanges":
        rows = np.flatnonzero(rows_with_any(shares))
        consecutive = len(rows) > 0 and rows[-1] - rows[0] == len(rows) - 1
        known = shares[rows[0] : rows[-1] + 1] if consecutive else shares[rows]  # to save a copy
        changes = known[1:] - known[:-1]
        # Over two or more empty rows, the wind has had time to change.
        changes[np.diff(rows) > 2] = np.nan
        return cls(rows, known, changes)


def find_jumps(shares: Floats, monitor: Monitor) -> Jumps:
    """Find the jumps in (row, site) shares: of the whole fleet, of groups, and of single farms."""
    jumps = Jumps(*np.zeros((3, *shares.shape), dtype=bool))
    series = _RowChanges.of(shares)
    _flag_joint_jumps(jumps, shares, series, monitor)
    _flag_single_jumps(jumps, series, monitor)
    for flags in (jumps.dropouts, jumps.doubtful, jumps.lone):  # Only readings can be flagged.
        flagged_rows = np.flatnonzero(flags.any(axis=1))
        flags[flagged_rows] &= ~np.isnan(shares[flagged_rows])
    return jumps


def _flag_joint_jumps(jumps: Jumps, shares: Floats, series: _RowChanges, monitor: Monitor) -> None:
    """Flag, in place, the jumps of the whole fleet or of a group that later rows reverse.

    Such a jump in the last row is flagged as doubtful.
    """
    all_sites = np.ones(shares.shape[1], dtype=bool)
    sites_by_change = dict.fromkeys(_fleet_jumps(series, monitor), all_sites)
    sites_by_change.update(_group_stops(series, monitor))
    # If the fleet is a single farm, a fall and a return may well be real, so it has no dropouts.
    longest_dropout = monitor.steps - 1 if shares.shape[1] > 1 else 0
    for change, sites in sorted(sites_by_change.items()):
        rows_after = series.rows[change + 1 :].tolist()
        jump_row = rows_after[0]
        in_dropout = jumps.dropouts[max(jump_row - 2, 0) : jump_row + 1, sites].any(axis=0)
        if in_dropout.mean() > 0.5:
            continue  # This jump is the return from a dropout.
        jumps.doubtful[jump_row, sites] = len(rows_after) == 1
        size = _mean_over_sites(series.changes[change, sites])
        for previous, row in pairwise(rows_after[: longest_dropout + 1]):
            undone = _mean_over_sites((shares[previous] - shares[row])[sites]) / size
            if undone > _REVERSAL_FRACTION:
                jumps.dropouts[jump_row:row, sites] = True
                break


def _flag_single_jumps(jumps: Jumps, series: _RowChanges, monitor: Monitor) -> None:
    """Flag, in place, one farm's zero that lasts a single row, and its jump in the last row."""
    has_other_sites = series.shares.shape[1] > 1
    single_jumps = _single_farm_jumps(series, monitor)
    for change, site in single_jumps:
        row = series.rows[change + 1]
        before, after = series.shares[change : change + 2, site]
        if change + 1 < len(series.changes):  # A later row exists.
            undone = series.changes[change + 1, site] / (before - after)
            if undone > _REVERSAL_FRACTION and after <= ZERO_TOLERANCE and has_other_sites:
                jumps.dropouts[row, site] = True
        elif after > _OVER_CAPACITY > before:
            jumps.doubtful[row, site] = True
        else:
            follows_jump = (change - 1, site) in single_jumps
            follows_dropout = jumps.dropouts[series.rows[change], site]
            jumps.lone[row, site] = not (follows_jump or follows_dropout)


def _mean_over_sites(changes: Floats) -> Floats:
    """Return the mean along the last axis, skipping NaN, or 0 if all are NaN."""
    if not (gaps := np.isnan(changes)).any():
        return np.asarray(changes.sum(axis=-1) / max(changes.shape[-1], 1))
    return np.asarray(np.where(gaps, 0, changes).sum(axis=-1) / (~gaps).sum(axis=-1).clip(1))


def _fleet_jumps(series: _RowChanges, monitor: Monitor) -> list[int]:
    """Return the positions of the changes in which the whole fleet jumps."""
    # Cheap tests on all rows at once leave few for `_is_fleet_jump`.
    sizes = np.abs(_mean_over_sites(series.changes))
    large = np.flatnonzero(sizes >= _COLLAPSE_MIN_MEAN)
    ends_at_zero = np.fmax.reduce(series.shares[large + 1], axis=1, initial=0) <= ZERO_TOLERANCE
    candidates = large[(sizes[large] > _FLEET_MIN_CHANGE) | ends_at_zero].tolist()
    return [
        change
        for change in candidates
        if _is_fleet_jump(series.shares[change], series.shares[change + 1], monitor)
    ]


def _is_fleet_jump(before: Floats, after: Floats, monitor: Monitor) -> bool:
    """Return True if, between two rows, all farms fall to zero or nearly all move far one way."""
    in_both = ~np.isnan(before + after)
    if in_both.sum() <= (~np.isnan(before)).sum() / 2:  # Most farms have yet to report.
        return False
    before = before[in_both]
    after = after[in_both]
    if after.max() <= ZERO_TOLERANCE:
        return bool(before.sum() >= max(_COLLAPSE_MIN_SUM, _COLLAPSE_MIN_MEAN * len(before)))
    changes = after - before
    agreement = (changes * changes.mean() >= 0).mean()
    threshold = max(_FLEET_MIN_CHANGE, _JUMP_MULTIPLE * monitor.usual_change)
    return bool(
        len(changes) >= _FLEET_MIN_FARMS
        and agreement >= _FLEET_MIN_AGREEMENT
        and abs(changes.mean()) > threshold
    )


def _group_stops(series: _RowChanges, monitor: Monitor) -> Iterator[tuple[int, Bools]]:
    """Yield each change in which many farms fall to zero at once, with a mask of those farms."""
    min_fall = np.maximum(TRIP_LEVEL, _GROUP_MULTIPLE * monitor.farm_changes)  # (site)
    stops = (series.shares[1:] <= ZERO_TOLERANCE) & (series.changes <= -min_fall)
    for change in np.flatnonzero(stops.sum(axis=1) >= 2).tolist():
        before, after = series.shares[change : change + 2]
        stopped = stops[change]
        producing = (before >= min_fall) & ~np.isnan(series.changes[change])
        many_stop = stopped.sum() >= _GROUP_MIN_FRACTION * producing.sum()
        if many_stop and before[stopped].sum() >= _GROUP_MIN_SUM:
            group = after <= ZERO_TOLERANCE
            # If any farm still runs, the feed works in part, so the zeros that were there are real.
            if (after > ZERO_TOLERANCE).any():
                group &= series.changes[change] < -ZERO_TOLERANCE
            yield change, group


def _single_farm_jumps(series: _RowChanges, monitor: Monitor) -> set[tuple[int, int]]:
    """Return the (change, site) positions at which a farm moves far more than it usually does."""
    threshold = np.maximum(_SINGLE_MIN_CHANGE, _JUMP_MULTIPLE * monitor.farm_changes)  # (site)
    sizes = abs(series.changes)
    changes, sites = np.divmod(np.flatnonzero(sizes >= threshold / 2), sizes.shape[1])
    ends_at_zero = series.shares[changes + 1, sites] <= ZERO_TOLERANCE
    is_jump = (sizes[changes, sites] >= threshold[sites]) | ends_at_zero
    return set(zip(changes[is_jump].tolist(), sites[is_jump].tolist(), strict=True))


def rows_in_larger_unit(shares: Floats, capacity: Floats, monitor: Monitor) -> Bools:
    """Return, for each row, whether it seems to be in a unit 1,000 times too large, or in shares.

    The sign of this is a jump of the whole fleet after which the farms keep their proportions, but
    are smaller by that factor. The following rows are flagged for as long as they stay that small.
    """
    flagged = np.zeros(len(shares), dtype=bool)
    if shares.shape[1] <= 1:  # One farm has no proportions to keep.
        return flagged
    for factor in (1000, capacity):
        if np.median(factor) < _MIN_UNIT_FACTOR:
            continue
        small_enough = np.asarray(~(shares > MAX_SHARE / factor).any(axis=1))
        if not rows_with_any(shares[small_enough]).any():
            continue
        series = _RowChanges.of(shares)
        for change in _fleet_jumps(series, monitor):
            before, after = series.shares[change : change + 2]
            mismatch = np.nansum(np.abs(factor * after - before))
            total_before = np.nansum(np.where(np.isnan(after), 0, before))
            if mismatch < _MAX_UNIT_MISMATCH * total_before:
                rows_after = series.rows[change + 1 :]
                flagged[rows_after] |= np.logical_and.accumulate(small_enough[rows_after])
    return flagged
