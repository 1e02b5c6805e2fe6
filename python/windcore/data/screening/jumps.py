"""Leaps from one row to the next, which feeds make more often than the wind."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from windcore._types import Bools, Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.screening.monitor import DEAD, TRIPPED, Monitor
from windcore.data.screening.values import HIGHEST

# A collapse: every farm is at zero, and a moment ago they made this much between them, in farms.
_LOST, _LOST_EACH = 0.3, 0.02
# A leap: nearly all of at least three farms move one way, by far more than the fleet ever does.
_FEWEST_FARMS, _AGREEING, _LEAST_LEAP, _USUAL_TIMES = 3, 0.9, 0.15, 8
# A part of the feed fails: this share of the producing farms stops at once, and loses two `_LOST`.
_PART, _PART_USUAL_TIMES = 0.25, 2
# One farm alone must move by so much. A fall to zero needs only half of it.
_LEAP_OF_ONE = 0.3
_OVERSHOOT = 1.05  # of capacity: a farm may pass it, but hardly in a leap
_RETURNED = 0.4  # of the jump: what may be left of it in a row that takes it back
_SMALLEST_FACTOR = 10  # between two units, that can be told from a true fall


@dataclass(frozen=True)
class Jumps:
    """Each is (row, site)."""

    undone: Bools  # a jump that later rows took back
    open: Bools  # a jump of several farms, or to beyond a capacity, in the last row with readings
    lone: Bools  # any other jump of one farm there


@dataclass(frozen=True)
class _Moves:
    """The rows with readings, and how far the farms move from each to the next."""

    rows: Ints
    shares: Floats  # (row with readings, site)
    changes: Floats  # one row fewer. NaN after a gap, in which the wind has had time to change.

    @classmethod
    def of(cls, shares: Floats) -> "_Moves":
        rows = np.flatnonzero(rows_with_any(shares))
        in_one_piece = len(rows) > 0 and rows[-1] - rows[0] == len(rows) - 1
        known = shares[rows[0] : rows[-1] + 1] if in_one_piece else shares[rows]
        changes = known[1:] - known[:-1]
        changes[np.diff(rows) > 2] = np.nan
        return cls(rows, known, changes)


def _mean(changes: Floats) -> Floats:
    if not (gaps := np.isnan(changes)).any():
        return np.asarray(changes.sum(axis=-1) / max(changes.shape[-1], 1))
    return np.asarray(np.where(gaps, 0, changes).sum(axis=-1) / (~gaps).sum(axis=-1).clip(1))


def _all_jump(before: Floats, after: Floats, monitor: Monitor) -> bool:
    both = ~np.isnan(before + after)
    if both.sum() <= (~np.isnan(before)).sum() / 2:  # Most farms have yet to report.
        return False
    before, after = before[both], after[both]
    if after.max() <= DEAD:
        return bool(before.sum() >= max(_LOST, _LOST_EACH * len(before)))
    change, least = after - before, max(_LEAST_LEAP, _USUAL_TIMES * monitor.usual_change)
    agreeing = (change * change.mean() >= 0).mean() >= _AGREEING
    return bool(len(change) >= _FEWEST_FARMS and agreeing and abs(change.mean()) > least)


def _of_the_fleet(moves: _Moves, monitor: Monitor) -> list[int]:
    """The changes in which all farms jump."""
    sizes = np.abs(_mean(moves.changes))
    large = np.flatnonzero(sizes >= _LOST_EACH)
    low = np.fmax.reduce(moves.shares[large + 1], axis=1, initial=0) <= DEAD
    likely = large[(sizes[large] > _LEAST_LEAP) | low].tolist()
    return [at for at in likely if _all_jump(moves.shares[at], moves.shares[at + 1], monitor)]


def _of_parts(moves: _Moves, monitor: Monitor) -> Iterator[tuple[int, Bools]]:
    """The changes in which many farms stop, each with those farms. If none runs on, it is all."""
    least = np.maximum(TRIPPED, _PART_USUAL_TIMES * monitor.farm_changes)
    stops = (moves.shares[1:] <= DEAD) & (moves.changes <= -least)
    for at in np.flatnonzero(stops.sum(axis=1) >= 2).tolist():
        before, change = moves.shares[at], moves.changes[at]
        producing = ((before >= least) & ~np.isnan(change)).sum()
        if stops[at].sum() >= _PART * producing and before[stops[at]].sum() >= 2 * _LOST:
            zero, running = moves.shares[at + 1] <= DEAD, moves.shares[at + 1] > DEAD
            yield at, zero & (change < -DEAD) if running.any() else zero


def _of_single_farms(moves: _Moves, monitor: Monitor) -> tuple[Ints, Ints]:
    """The changes and the sites."""
    least, sizes = np.maximum(_LEAP_OF_ONE, _USUAL_TIMES * monitor.farm_changes), abs(moves.changes)
    at, sites = np.divmod(np.flatnonzero(sizes >= least / 2), sizes.shape[1])
    leaps = (sizes[at, sites] >= least[sites]) | (moves.shares[at + 1, sites] <= DEAD)
    return at[leaps], sites[leaps]


def find_jumps(shares: Floats, monitor: Monitor) -> Jumps:
    found, moves = Jumps(*np.zeros((3, *shares.shape), dtype=bool)), _Moves.of(shares)
    whole = dict.fromkeys(_of_the_fleet(moves, monitor), np.ones(shares.shape[1], dtype=bool))
    longest = monitor.steps - 1 if shares.shape[1] > 1 else 0  # One farm does trip, and return.
    for at, sites in sorted((whole | dict(_of_parts(moves, monitor))).items()):
        rows = moves.rows[at + 1 :].tolist()
        if found.undone[max(rows[0] - 2, 0) : rows[0] + 1, sites].any(axis=0).mean() > 0.5:
            continue  # This is the return.
        found.open[rows[0], sites] = len(rows) == 1
        size = _mean(moves.changes[at, sites])
        for previous, row in pairwise(rows[: longest + 1]):
            if _mean((shares[previous] - shares[row])[sites]) / size > 1 - _RETURNED:
                found.undone[rows[0] : row, sites] = True
                break
    single = set(zip(*(part.tolist() for part in _of_single_farms(moves, monitor)), strict=True))
    for at, site in single:
        row, (before, after) = moves.rows[at + 1], moves.shares[at : at + 2, site]
        if at + 1 < len(moves.changes):
            back = moves.changes[at + 1, site] / (before - after) > 1 - _RETURNED
            found.undone[row, site] |= back and after <= DEAD and longest > 0
        elif after > _OVERSHOOT > before:
            found.open[row, site] = True
        else:
            returns = (at - 1, site) in single or found.undone[moves.rows[at], site]
            found.lone[row, site] = not returns
    for flags in vars(found).values():
        flagged = np.flatnonzero(flags.any(axis=1))
        flags[flagged] &= ~np.isnan(shares[flagged])
    return found


def in_larger_unit(shares: Floats, capacity: Floats, monitor: Monitor) -> Bools:
    """(row): after a fall, the farms go on in the same proportions at a thousandth of the size, or
    as shares of their capacities."""
    found = np.zeros(len(shares), dtype=bool)
    for factor in (1000, capacity) if shares.shape[1] > 1 else ():
        if np.median(factor) < _SMALLEST_FACTOR:
            continue
        tiny = np.asarray(~(shares > HIGHEST / factor).any(axis=1))
        if not rows_with_any(shares[tiny]).any():
            continue
        moves = _Moves.of(shares)
        for at in _of_the_fleet(moves, monitor):
            before, after, rows = moves.shares[at], moves.shares[at + 1], moves.rows[at + 1 :]
            miss = np.nansum(np.abs(factor * after - before))
            if miss < 0.35 * np.nansum(before * ~np.isnan(after)):
                found[rows] |= np.logical_and.accumulate(tiny[rows])
    return found
