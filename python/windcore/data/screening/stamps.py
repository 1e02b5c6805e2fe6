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

# A jump is a gap between rows that is longer than `confirmation_steps`: three hours or six steps,
# whichever is longer.
_SHORT_JUMP = pd.Timedelta("12h")  # Up to this, a jump needs no confirmation if most farms make it.
_MAX_EMPTY_SPAN = pd.Timedelta("7D")  # Empty rows for longer than this count as a jump too.
# A table's first row is a stray if the gap after it is longer than both of these.
_FIRST_ROW_GAP = pd.Timedelta("30D")
_FIRST_ROW_GAP_STEPS = 30
_MIN_OTHER_ROWS = 3  # With fewer rows after the first, the table is too short to call it a stray.


@dataclass(frozen=True)
class StraySplit:
    """A table of readings, split by whether each row's time can be trusted."""

    accepted: pd.DataFrame
    strays: pd.DataFrame  # the rows that are held back
    waiting: pd.DataFrame  # the last few strays, if later readings may still confirm them


def split_strays(
    power: pd.DataFrame, step: pd.Timedelta, origin: pd.Timestamp | None, reporting_sites: int
) -> StraySplit:
    """Split off the rows that follow a jump in time, unless enough readings confirm the jump.

    A jump is short if it is at most 12 hours. What confirms it depends on the farms that report
    after it:

    - If over half of the farms do, two rows confirm a long jump, and one row a short jump.
    - If half or fewer do, it takes `confirmation_steps` rows: three hours' worth, and at least six.
      Their long jump is never confirmed if the table also has new readings from before it, since
      their clocks are then taken to be wrong.
    - If no farm does, the rows after the jump are empty. They are kept only after a short jump.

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
    confirming_rows = confirmation_steps(step)
    longest_gap = confirming_rows * step.value  # nanoseconds

    # The rows from `first` up to `stop` are accepted.
    first = 1 if origin is None and _first_row_is_stray(times, step) else 0
    stop = len(times)
    may_be_confirmed = False
    start_time = int(times[first]) if origin is None else origin.value
    # Work back from the last jump, until one is confirmed.
    for jump in _rows_after_jumps(times, has_reading, start_time, longest_gap)[::-1]:
        rows_before = np.flatnonzero(has_reading[:jump])
        if origin is None and len(rows_before) == 0:
            break
        last_time_before = times[rows_before].max(initial=start_time)
        has_new_rows_before = last_time_before > start_time
        is_short = times[jump] - last_time_before <= _SHORT_JUMP.value
        times_after = len(np.unique(times[jump:stop][has_reading[jump:stop]]))
        sites_after = known[jump:stop].any(axis=0).sum()
        recent_rows = rows_before[-confirming_rows:]
        sites_before = max(reporting_sites, known[recent_rows].any(axis=0).sum())
        most_sites_jump = sites_after > sites_before / 2
        if most_sites_jump:
            confirmed = times_after >= 2 or is_short
        else:
            confirmed = times_after >= confirming_rows and (is_short or not has_new_rows_before)
        # Empty rows after a short jump are kept: they hold no reading whose time could be wrong.
        only_empty_rows_follow = times_after == 0
        if confirmed or (only_empty_rows_follow and is_short):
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
        # No jump needs more rows than this to confirm it, and a fit must not grow without bound.
        waiting=ahead.iloc[-confirming_rows:] if may_be_confirmed else ahead[:0],
    )


def _first_row_is_stray(times: Ints, step: pd.Timedelta) -> bool:
    """Return True if the first row lies long before the rest, as one stamped 1970 would."""
    longest_gap = max(_FIRST_ROW_GAP, _FIRST_ROW_GAP_STEPS * step).value
    return bool(len(times) > _MIN_OTHER_ROWS and times[1] - times[0] > longest_gap)


def _rows_after_jumps(times: Ints, has_reading: Bools, start_time: int, longest_gap: int) -> Ints:
    """Return, in order, the first row after each jump. Time before `start_time` does not count."""
    gaps = np.diff(np.maximum(times, start_time), prepend=start_time)
    rows_read = np.flatnonzero(has_reading)
    gaps_between_readings = np.diff(np.maximum(times[rows_read], start_time), prepend=start_time)
    after_empty_span = rows_read[gaps_between_readings > _MAX_EMPTY_SPAN.value]
    return np.union1d(np.flatnonzero(gaps > longest_gap), after_empty_span)


def continues_behind_last_row(before: Floats, after: Floats, step: pd.Timedelta) -> bool:
    """Return True if an update added readings in the gap before the last row, far behind that row.

    For example, readings up to 09:00 are followed by one row stamped 17:00. That jump is short, so
    the row is accepted, and becomes the origin. Then the row for 09:15 arrives. Either 17:00 was a
    wrong time, or the gap is being filled in. The caller cannot tell which, and warns.

    Args:
        before: The (row, site) shares before the update.
        after: The shares after it, from the same first time.
        step: The time between rows.
    """
    if len(after) != len(before):  # The update has moved the origin.
        return False
    old_rows = np.flatnonzero(rows_with_any(before))
    new_rows = np.flatnonzero(rows_with_any(after))
    if len(old_rows) < 2 or new_rows[-1] != old_rows[-1]:
        return False
    last_row = new_rows[-1]
    gap_has_shrunk = new_rows[-2] > old_rows[-2]
    gap_is_still_a_jump = last_row - new_rows[-2] > confirmation_steps(step)
    return bool(gap_has_shrunk and gap_is_still_a_jump)
