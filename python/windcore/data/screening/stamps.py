"""Jumps in time, which a wrong clock makes as readily as a feed that was down."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.grid import nanoseconds
from windcore.data.screening.monitor import confirmation_steps

# A gap between rows is a jump if it is longer than this, and than the steps that confirm a fault.
# For a few farms alone, those steps are enough. Empty rows bridge a gap, but no longer than a week.
_JUMP, _BRIDGED = pd.Timedelta("12h"), pd.Timedelta("7D")
_LONG_BEFORE = pd.Timedelta("30D")  # the gap after a first row that is a stray


@dataclass(frozen=True)
class Sorted:
    believed: pd.DataFrame
    waiting: pd.DataFrame  # rows that further readings may yet confirm
    strays: pd.DataFrame  # those, and the rows that nothing will


def _lines(times: Ints, read: Bools, start: int, shortest: int) -> Ints:
    """The rising rows at which a jump ends."""
    gaps = np.diff(times, prepend=start)
    gaps[times <= start] = 0
    valued = np.flatnonzero(read)
    far = valued[np.diff(np.maximum(times[valued], start), prepend=start) > _BRIDGED.value]
    return np.union1d(np.flatnonzero(np.minimum(gaps, times - start) > shortest), far)


def left_ahead(before: Floats, after: Floats, step: pd.Timedelta) -> bool:
    """Whether an old line of readings has gone on, hours behind a last row that stands alone.

    That row ended a gap too short to be a jump. Either it was a stray, or the gap is being filled.
    before, after: (row, site) shares from the same first time.
    """
    if len(after) != len(before):
        return False
    was, now = (np.flatnonzero(rows_with_any(own)) for own in (before, after))
    if len(was) < 2 or now[-1] != was[-1]:
        return False
    return bool(was[-2] < now[-2] < now[-1] - confirmation_steps(step))


def sort_out(
    power: pd.DataFrame, step: pd.Timedelta, origin: pd.Timestamp | None, reporting: int
) -> Sorted:
    """Holds back the rows after a jump, unless enough of them follow it.

    origin: where the readings stood before. reporting: how many farms were being read then.
    """
    if not power.index.is_monotonic_increasing:
        power = power.sort_index(kind="stable")
    times, known = nanoseconds(pd.DatetimeIndex(power.index)), ~np.isnan(power.to_numpy())
    read, steps = np.asarray(known.any(axis=1)), confirmation_steps(step)
    first, stop, waits = 0, len(times), False
    if (
        origin is None
        and len(times) > 3
        and times[1] - times[0] > max(_LONG_BEFORE, 30 * step).value
    ):
        first = 1
    start = int(times[first]) if origin is None else origin.value
    for jump in _lines(times, read, start, steps * step.value)[::-1]:
        earlier = np.flatnonzero(read[:jump])
        if origin is None and len(earlier) == 0:
            break
        stamps, farms = (
            len(np.unique(times[jump:stop][read[jump:stop]])),
            known[jump:stop].any(axis=0),
        )
        before = known[earlier[-steps:]].any(axis=0).sum()
        goes_on = len(earlier) > 0 and times[earlier[-1]] > start
        gap = times[jump] - (max(start, times[earlier[-1]]) if len(earlier) else start)
        if farms.sum() > max(reporting, before) / 2:
            confirmed = stamps >= 2 or gap <= _JUMP.value
        else:  # While the others go on, a few farms far ahead have a wrong clock.
            confirmed = stamps >= steps and (not goes_on or gap <= _JUMP.value)
        if confirmed or (stamps == 0 and gap <= _JUMP.value):
            break
        stop, waits = int(jump), not goes_on or farms.sum() > max(reporting, before) / 2
    if stop - first == len(times):
        return Sorted(power, (none := power.iloc[:0]), none)
    ahead = power.iloc[stop:][read[stop:]]
    if stop < len(times):  # The empty rows that led up to it go too.
        stop = int(np.flatnonzero(read[:stop]).max(initial=-1)) + 1
    strays = pd.concat([power.iloc[:first], ahead]) if first else ahead
    return Sorted(power.iloc[first:stop], ahead.iloc[-steps:] if waits else ahead[:0], strays)
