"""Rows in which the whole fleet leaps at once, which feeds do more often than the wind."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from windcore._types import Bools, Floats
from windcore.data.gaps import rows_with_any
from windcore.data.screening.monitor import DEAD, Monitor

# A collapse: every farm is at zero, and a moment ago they made this much between them, in farms.
_LOST, _LOST_EACH = 0.3, 0.02
# A leap: nearly all of at least three farms move one way, by far more than the fleet ever does.
_FEWEST_FARMS, _AGREEING, _LEAST_LEAP, _USUAL_TIMES = 3, 0.9, 0.15, 8
_RETURNED = 0.4  # of the jump: what may be left of it in a row that takes it back
_THOUSANDTH = 0.0013  # of capacity: the most that a reading in too large a unit can be


@dataclass(frozen=True)
class Jumps:
    undone: Bools  # (row): a jump that later rows took back
    open: Bools  # (row): the last row with readings, if it is a jump


def _mean_change(before: Floats, after: Floats) -> Floats:
    change = after - before
    if not (gaps := np.isnan(change)).any():
        return np.asarray(change.sum(axis=-1) / max(change.shape[-1], 1))
    change[gaps] = 0
    return np.asarray(change.sum(axis=-1) / (~gaps).sum(axis=-1).clip(1))


def _is_jump(before: Floats, after: Floats, monitor: Monitor) -> bool:
    both = ~np.isnan(before + after)
    if both.sum() <= (~np.isnan(before)).sum() / 2:  # Most farms have yet to report.
        return False
    before, after = before[both], after[both]
    if after.max() <= DEAD:
        return bool(before.sum() >= max(_LOST, _LOST_EACH * len(before)))
    change, least = after - before, max(_LEAST_LEAP, _USUAL_TIMES * monitor.usual_change)
    agreeing = (change * change.mean() >= 0).mean() >= _AGREEING
    return bool(len(change) >= _FEWEST_FARMS and agreeing and abs(change.mean()) > least)


def _jumps(shares: Floats, monitor: Monitor) -> Iterator[tuple[Floats, list[int]]]:
    """For each, the row before it, and the rows with readings from it on."""
    rows = np.flatnonzero(rows_with_any(shares))
    in_one_piece = len(rows) > 0 and rows[-1] - rows[0] == len(rows) - 1
    known = shares[rows[0] : rows[-1] + 1] if in_one_piece else shares[rows]
    changes = np.abs(_mean_change(known[:-1], known[1:]))
    large = changes >= _LOST_EACH
    large &= np.diff(rows) <= 2  # After a gap, the wind has had time to change.
    low = np.fmax.reduce(known[1:], axis=1, initial=0) <= DEAD
    far = changes[large] > _LEAST_LEAP
    for at in np.flatnonzero(large)[far | low[large]]:
        if _is_jump(known[at], known[at + 1], monitor):
            yield known[at], rows[at + 1 :].tolist()


def find_jumps(shares: Floats, monitor: Monitor) -> Jumps:
    undone, still_open = np.zeros((2, len(shares)), dtype=bool)
    longest = monitor.steps - 1 if shares.shape[1] > 1 else 0  # One farm does trip, and return.
    for before, rows in _jumps(shares, monitor):
        if undone[max(rows[0] - 2, 0) : rows[0] + 1].any():  # This is the return.
            continue
        still_open[rows[0]] = len(rows) == 1
        size = _mean_change(before, shares[rows[0]])
        for previous, row in pairwise(rows[: longest + 1]):
            if -_mean_change(shares[previous], shares[row]) / size > 1 - _RETURNED:
                undone[rows[0] : row] = True
                break
    return Jumps(undone, still_open)


def in_larger_unit(shares: Floats, monitor: Monitor) -> Bools:
    """(row): after a collapse, the farms go on in the same proportions at a thousandth of the size."""
    found = np.zeros(len(shares), dtype=bool)
    tiny = np.fmax.reduce(shares, axis=1, initial=0) <= _THOUSANDTH
    possible = shares.shape[1] > 1 and rows_with_any(shares[tiny]).any()
    for before, rows in _jumps(shares, monitor) if possible else ():
        after = 1000 * shares[rows[0]]
        alike = np.nansum(np.abs(after - before)) < 0.35 * np.nansum(before * ~np.isnan(after))
        if tiny[rows[0]] and alike:
            found[rows] |= np.logical_and.accumulate(tiny[rows])
    return found
