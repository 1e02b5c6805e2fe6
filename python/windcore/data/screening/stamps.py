"""Hold back stray rows: readings whose time stamps lie far from all the others.

A jump in time may mean that a feed was down for a while, or that a clock is wrong. Accepting a
wrong time would move the forecast's origin into the future, and make all true readings look old. So
rows after a jump are accepted only once further readings confirm it. `Portfolio` and `Intake` apply
this before they put readings on the time grid.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.grid import nanoseconds
from windcore.data.screening.monitor import confirmation_steps

# A jump is a gap between rows that is longer than `confirmation_steps`.
_SHORT_JUMP = pd.Timedelta("12h")  # Up to this, a jump needs no confirmation if most farms make it.
_MAX_EMPTY_SPAN = pd.Timedelta("7D")  # Empty rows for longer than this count as a jump too.
# A table's first row is a stray if the gap after it is longer than both of these.
_FIRST_ROW_GAP = pd.Timedelta("30D")
_FIRST_ROW_GAP_STEPS = 30


@dataclass(frozen=True)
class StraySplit:
    """A table of readings, split by whether each row's time can be trusted."""

    accepted: pd.DataFrame
    strays: pd.DataFrame  # the rows that are held back
    waiting: pd.DataFrame  # those of the strays that later readings may still confirm


def split_strays(
    power: pd.DataFrame, step: pd.Timedelta, origin: pd.Timestamp | None, reporting_sites: int
) -> StraySplit:
    """Split off the rows that follow a jump in time, unless enough readings confirm the jump.

    If most farms make the jump, two rows confirm it, and a short jump needs only one. If only a few
    farms make it, it takes `confirmation_steps` rows. Their long jump is never confirmed if the
    table also has new readings from before it, since their clocks must then be wrong.

    Args:
        power: Readings by time and site, not yet on a grid.
        step: The time between readings.
        origin: The time of the last row so far, or None if this table is the whole history.
        reporting_sites: How many sites had readings up to the origin.
    """
    if not power.index.is_monotonic_increasing:
        power = power.sort_index(kind="stable")
    times = nanoseconds(pd.DatetimeIndex(power.index))
    known = ~np.isnan(power.to_numpy())
    has_reading = np.asarray(known.any(axis=1))
    steps = confirmation_steps(step)

    # The rows from `first` up to `stop` are accepted.
    first = 1 if origin is None and _first_row_is_stray(times, step) else 0
    stop = len(times)
    may_be_confirmed = False
    start_time = int(times[first]) if origin is None else origin.value
    # Work back from the last jump, until one is confirmed.
    for jump in _rows_after_jumps(times, has_reading, start_time, steps * step.value)[::-1]:
        rows_before = np.flatnonzero(has_reading[:jump])
        if origin is None and len(rows_before) == 0:
            break
        last_time_before = times[rows_before].max(initial=start_time)
        has_new_rows_before = last_time_before > start_time
        is_short = times[jump] - last_time_before <= _SHORT_JUMP.value
        times_after = len(np.unique(times[jump:stop][has_reading[jump:stop]]))
        sites_after = known[jump:stop].any(axis=0).sum()
        sites_before = max(reporting_sites, known[rows_before[-steps:]].any(axis=0).sum())
        most_sites_jump = sites_after > sites_before / 2
        if most_sites_jump:
            confirmed = times_after >= 2 or is_short
        else:
            confirmed = times_after >= steps and (is_short or not has_new_rows_before)
        if confirmed or (times_after == 0 and is_short):
            break
        stop = int(jump)
        may_be_confirmed = most_sites_jump or not has_new_rows_before

    if stop - first == len(times):
        no_rows = power.iloc[:0]
        return StraySplit(accepted=power, strays=no_rows, waiting=no_rows)
    ahead = power.iloc[stop:][has_reading[stop:]]
    if stop < len(times):  # Drop the empty rows that led up to the jump too.
        stop = int(np.flatnonzero(has_reading[:stop]).max(initial=-1)) + 1
    return StraySplit(
        accepted=power.iloc[first:stop],
        strays=pd.concat([power.iloc[:first], ahead]) if first else ahead,
        waiting=ahead.iloc[-steps:] if may_be_confirmed else ahead[:0],
    )


def _first_row_is_stray(times: Ints, step: pd.Timedelta) -> bool:
    """Return True if the first row lies long before the rest, as one stamped 1970 would."""
    longest_gap = max(_FIRST_ROW_GAP, _FIRST_ROW_GAP_STEPS * step).value
    return bool(len(times) > 3 and times[1] - times[0] > longest_gap)


def _rows_after_jumps(times: Ints, has_reading: Bools, start_time: int, longest_gap: int) -> Ints:
    """Return, in order, the first row after each jump. Time before `start_time` does not count."""
    gaps = np.diff(np.maximum(times, start_time), prepend=start_time)
    rows_read = np.flatnonzero(has_reading)
    gaps_between_readings = np.diff(np.maximum(times[rows_read], start_time), prepend=start_time)
    after_empty_span = rows_read[gaps_between_readings > _MAX_EMPTY_SPAN.value]
    return np.union1d(np.flatnonzero(gaps > longest_gap), after_empty_span)


def continues_behind_last_row(before: Floats, after: Floats, step: pd.Timedelta) -> bool:
    """Return True if an update added readings hours before a last row that stands alone.

    That last row followed a jump so short that it was accepted at once. Now the earlier readings
    continue, so either its time was wrong or the gap is being filled in.

    Args:
        before: The (row, site) shares before the update.
        after: The shares after it, from the same first time.
        step: The time between rows.
    """
    if len(after) != len(before):
        return False
    old_rows = np.flatnonzero(rows_with_any(before))
    new_rows = np.flatnonzero(rows_with_any(after))
    if len(old_rows) < 2 or new_rows[-1] != old_rows[-1]:
        return False
    return bool(old_rows[-2] < new_rows[-2] < new_rows[-1] - confirmation_steps(step))
