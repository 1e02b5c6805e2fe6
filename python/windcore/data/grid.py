"""Regular time grids: finding one, putting readings on it, and counting its steps."""

import datetime
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints, Span
from windcore.data.frames import in_time
from windcore.errors import InputError, check_count

_MINUTE = 60 * 10**9
_MOST_EMPTY_CELLS = 50_000_000
_MOST_CELLS = 500_000_000
_TEXT = pd.Index([""]).dtype
_DECADES = pd.Timedelta("25000D").value


def ceil_div(amount: Any, unit: Any) -> Any:
    """Return how many whole units cover the amount. Both are integers, arrays or durations."""
    return -(-amount // unit)


def duration(name: str, value: object) -> pd.Timedelta:
    """A positive length of time, which must have a unit."""
    if isinstance(value, datetime.timedelta | np.timedelta64) or (
        isinstance(value, str) and not value.strip().replace(".", "").isdigit()
    ):
        try:
            length = pd.Timedelta(value.replace("H", "h") if isinstance(value, str) else value)
            if length > pd.Timedelta(0):
                return length
        except (ValueError, OverflowError):
            pass
    raise InputError(
        f"{name} is {value!r}; give a positive duration such as '90min', '5h' or '2D'."
    )


def count_steps(name: str, span: Span, step: pd.Timedelta) -> int:
    """The steps that cover a span."""
    if isinstance(span, numbers.Number) and not isinstance(span, np.timedelta64):
        return check_count(name, span)
    return int(-(-duration(name, span) // step))


def describe(length: pd.Timedelta) -> str:
    for unit, name in (("1D", "d"), ("1h", "h"), ("1min", "min")):
        if length % pd.Timedelta(unit) == pd.Timedelta(0):
            return f"{length // pd.Timedelta(unit)} {name}"
    return f"{length.total_seconds():g} s"


def utc_clock(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Without a zone: in UTC where there was one."""
    return times.tz_convert(None) if times.tz else times


def nanoseconds(times: pd.DatetimeIndex) -> Ints:
    """Since 1970, in UTC where there is a zone."""
    try:
        return (times if times.unit == "ns" else times.as_unit("ns")).asi8.copy()
    except pd.errors.OutOfBoundsDatetime as error:
        raise InputError(f"A time stamp is centuries away ({error}); correct it.") from None


def _commonest(values: Ints) -> int:
    unique, counts = np.unique(values, return_counts=True)
    return int(unique[counts.argmax()])


def _infer(stamps: Ints) -> tuple[int, int]:
    """The step and one point of the grid. Stamps that jitter are taken to the minute."""
    unique = np.unique(stamps)
    if len(unique) < 2:
        raise InputError("There must be readings at two or more times, to tell the step.")
    step = _commonest(np.diff(unique))
    exact = not ((unique - unique[0]) % step).any()
    minutes = np.unique((unique + _MINUTE // 2) // _MINUTE * _MINUTE)
    if len(minutes) > 1:
        coarse = _commonest(np.diff(minutes))
        if coarse > _MINUTE and not (exact and step % _MINUTE == 0):
            unique, step = minutes, coarse
    return step, _commonest(unique % step)


@dataclass(frozen=True)
class Grid:
    times: pd.DatetimeIndex
    step: pd.Timedelta
    rows: Ints  # of each stamp that was snapped


def snap(
    stamps: pd.DatetimeIndex,
    where: Callable[[int], str],
    width: int,
    onto: tuple[pd.Timestamp, pd.Timedelta] | None = None,
    sparse: bool = False,
) -> Grid:
    """Puts stamps on their own grid, or on the one through `onto`, for `width` columns.

    `where` tells the user where a stamp came from. sparse: the grid has only the times that are used.
    """
    if stamps.hasnans:
        raise InputError(f"{where(int(stamps.isna().argmax()))}: the time is missing; fill it in.")
    values = nanoseconds(stamps)
    step, anchor = (onto[1].value, onto[0].value) if onto else _infer(values)
    length = pd.Timedelta(step)
    rows = (values - anchor + step // 2) // step
    off = np.abs(values - anchor - rows * step) > min(step // 10, 2 * _MINUTE)
    if off.any():
        at = int(off.argmax())
        raise InputError(
            f"{where(at)}: {stamps[at]} is off the grid of {describe(length)} that the other "
            "readings keep. Correct it, or put the readings on one step with --resample."
        )
    first, count = int(rows.min()), int(np.ptp(rows)) + 1
    too_empty = (count - len(rows)) * width > _MOST_EMPTY_CELLS or count > 20 * len(rows) + 100_000
    if too_empty and (not sparse or (onto is None and count * step > _DECADES)):
        at = int(np.abs(rows - np.median(rows)).argmax())
        raise InputError(
            f"{where(at)}: {stamps[at]} is far from the other readings. Correct or remove it."
        )
    if sparse:
        used, rows = np.unique(rows, return_inverse=True)
        return Grid(stamps_at(anchor + used * step, stamps.tz), length, rows)
    start = pd.Timestamp(anchor + first * step, tz=stamps.tz)
    return Grid(times_from(start, length, count), length, rows - first)


def times_from(start: pd.Timestamp, step: pd.Timedelta, count: int) -> pd.DatetimeIndex:
    """Evenly spaced in real time, also across a change of the clocks."""
    first = start.value
    if first + step.value * (count - 1) > pd.Timestamp.max.value:
        raise InputError(
            f"{count:,} steps of {describe(step)} from {start} end centuries away; ask for fewer."
        )
    return stamps_at(first + step.value * np.arange(count), start.tz)


def stamps_at(values: Ints, zone: datetime.tzinfo | None, name: str = "time") -> pd.DatetimeIndex:
    """The inverse of `nanoseconds`."""
    if zone is None:
        return pd.DatetimeIndex(values.view("M8[ns]"), name=name)
    return pd.DatetimeIndex(values, dtype=pd.DatetimeTZDtype("ns", zone), name=name)


def gather_rows(
    grid: Grid, names: Sequence[str] | pd.Index, values: Floats, where: Callable[[int], str]
) -> pd.DataFrame:
    """A table on the grid from (stamp, name) values, with duplicates as in `gather_cells`."""
    if np.array_equal(grid.rows, np.arange(len(grid.times))):
        return _table(grid, names, values)
    stamps, columns = np.nonzero(~np.isnan(values))
    return gather_cells(
        replace(grid, rows=grid.rows[stamps]),
        names,
        values[stamps, columns],
        columns,
        lambda at: where(stamps[at]),
    )


def gather_cells(
    grid: Grid,
    names: Sequence[str] | pd.Index,
    values: Floats,
    columns: Ints,
    where: Callable[[int], str],
) -> pd.DataFrame:
    """A table on the grid from one value and one column per stamp.

    Equal duplicates merge, and conflicting ones are an error.
    """
    if len(grid.times) * len(names) > _MOST_CELLS:
        raise InputError(
            f"{len(grid.times):,} times by {len(names):,} sites is over the limit of {_MOST_CELLS:,} cells. "
            "Check which column names the sites (--site-column), or read a shorter period."
        )
    cells = grid.rows * len(names)
    cells += columns
    known = ~np.isnan(values)
    if not known.all():
        cells, values = cells[known], values[known]
    flat = np.full(len(grid.times) * len(names), np.nan)
    flat[cells] = values
    if (clash := flat[cells] != values).any():
        one = int(clash.argmax())
        other = int(((cells == cells[one]) & (values != values[one])).argmax())
        first, second = (where(int(stamp)) for stamp in np.flatnonzero(known)[[one, other]])
        row, column = divmod(int(cells[one]), len(names))
        time = grid.times[row]
        autumn = (
            time.tz is None
            and time.day_of_week == 6
            and time.hour < 4
            and time.month in (3, 4, 9, 10, 11)
        )
        raise InputError(
            f"{first} and {second} give {values[one]:g} and {values[other]:g} for "
            f"{names[column]!r} at {time}. Remove one."
            + " If the clocks went back then, name the zone with --timezone."
            * autumn
        )
    return _table(grid, names, flat.reshape(len(grid.times), len(names)))


def _table(grid: Grid, names: Sequence[str] | pd.Index, values: Floats) -> pd.DataFrame:
    return pd.DataFrame(values, index=grid.times, columns=pd.Index(names, name="site"), copy=False)


def as_numbers(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """A checked copy of a caller's table, with text for column names."""
    frame = in_time(frame)
    if not isinstance(frame, pd.DataFrame) or not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(f"{what} must be a DataFrame with a DatetimeIndex and a column per site.")
    if frame.empty:
        raise InputError(f"{what} is empty; it needs a row per time and a column per site.")
    given = frame.columns.tolist()
    names = frame.columns.rename(None) if frame.columns.dtype == _TEXT else pd.Index(given)
    if not all(type(name) is str for name in given):
        names = pd.Index(given := [str(name) for name in given])
    if len(set(given)) < len(given):
        raise InputError(f"{what} has the column {names[names.duplicated()][0]!r} twice; drop one.")
    try:
        values = frame.to_numpy(dtype=float, copy=True, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold numbers, with NaN for gaps: {error}.") from None
    if frame.index.hasnans:
        row = int(frame.index.isna().argmax())
        raise InputError(f"{what}, row {row}: the time is missing; fill it in.")
    return pd.DataFrame(values, frame.index, names, copy=False)


def step_of(times: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Timedelta(_infer(nanoseconds(times))[0])


def regular(
    frame: pd.DataFrame, what: str, onto: tuple[pd.Timestamp, pd.Timedelta] | None = None
) -> tuple[pd.DataFrame, pd.Timedelta]:
    """A table from `as_numbers`, on a grid."""
    names, values = frame.columns, frame.to_numpy(copy=True)

    def where(row: int) -> str:
        return f"{what}, row {row}"

    grid = snap(pd.DatetimeIndex(frame.index), where, len(names), onto)
    return gather_rows(grid, names, values, where), grid.step


def in_zone(frame: pd.DataFrame, zone: datetime.tzinfo | None, what: str) -> pd.DataFrame:
    """The table with its stamps in the readings' zone."""
    frame = in_time(frame)
    if not isinstance(frame, pd.DataFrame) or not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(f"{what} must be a DataFrame with a DatetimeIndex and a column per site.")
    if (frame.index.tz is None) != (zone is None):
        raise InputError(
            f"Either both or neither of {what} and the readings must have a time zone. "
            "Set it with tz_localize, or with --timezone."
        )
    return frame if zone is None else frame.tz_convert(zone)
