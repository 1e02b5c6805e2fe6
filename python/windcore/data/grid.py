"""Regular time grids: infer one from time stamps, put readings on it, and count its steps.

`Portfolio`, `Fit.update` and the file readers all go through `snap` and then `gather_rows` or
`gather_cells`. Two arguments recur, and both serve error messages: `what` names the table, and
`where` turns a stamp's position into words that locate it, such as "power, row 7".
"""

import datetime
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints, Span
from windcore.data.frames import as_time_table
from windcore.errors import InputError, check_count

_MINUTE = 60 * 10**9  # nanoseconds
_MAX_JITTER = 2 * _MINUTE  # A stamp may miss its grid point by this, or a tenth of a step if less.
_MAX_CELLS = 500_000_000  # times × sites in one table, which is 4 GB
# One mistyped year would stretch the grid over a vast empty span. These limits catch that.
_MAX_EMPTY_CELLS = 50_000_000  # empty rows × sites
_MAX_ROWS_PER_STAMP = 20
_SPARE_ROWS = 100_000  # that are allowed on top of those, so that a few stamps may have long gaps
_MAX_SPARSE_SPAN = pd.Timedelta("25000D").value  # nanoseconds; about 68 years
_TEXT_DTYPE = pd.Index([""]).dtype  # `object` in pandas 2, and `str` in pandas 3


def ceil_div(amount: Any, unit: Any) -> Any:
    """Return how many whole units cover the amount. Both are integers, arrays or durations."""
    return -(-amount // unit)


def duration(name: str, value: object) -> pd.Timedelta:
    """Return the argument called `name` as a positive duration, or raise `InputError`.

    A bare number is refused, since pandas would take it as nanoseconds.
    """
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
    """Return how many steps cover a span, which is a count of steps or a duration to round up."""
    if isinstance(span, numbers.Number) and not isinstance(span, np.timedelta64):
        return check_count(name, span)
    return int(ceil_div(duration(name, span), step))


def describe(length: pd.Timedelta) -> str:
    """Return a duration as text in the largest unit that divides it, such as "2 d" or "90 min"."""
    for unit, name in (("1D", "d"), ("1h", "h"), ("1min", "min")):
        if length % pd.Timedelta(unit) == pd.Timedelta(0):
            return f"{length // pd.Timedelta(unit)} {name}"
    return f"{length.total_seconds():g} s"


def utc_clock(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the times without a zone. Those that have one are converted to UTC first."""
    return times.tz_convert(None) if times.tz else times


def nanoseconds(times: pd.DatetimeIndex) -> Ints:
    """Return the times as nanoseconds since 1970, counted in UTC if they have a zone."""
    try:
        return (times if times.unit == "ns" else times.as_unit("ns")).asi8.copy()
    except pd.errors.OutOfBoundsDatetime as error:
        raise InputError(f"A time stamp is centuries away ({error}); correct it.") from None


def _mode(values: Ints) -> int:
    unique, counts = np.unique(values, return_counts=True)
    return int(unique[counts.argmax()])


def _infer_grid(stamps: Ints) -> tuple[int, int]:
    """Return the step and one point of the grid that most stamps lie on, in nanoseconds."""
    unique = np.unique(stamps)
    if len(unique) < 2:
        raise InputError("There must be readings at two or more times, to tell the step.")
    step = _mode(np.diff(unique))
    all_on_grid = not ((unique - unique[0]) % step).any()
    # Loggers' stamps often jitter by seconds. Rounding them to the minute shows the true step.
    rounded = np.unique((unique + _MINUTE // 2) // _MINUTE * _MINUTE)
    if len(rounded) > 1:
        rounded_step = _mode(np.diff(rounded))
        if rounded_step > _MINUTE and not (all_on_grid and step % _MINUTE == 0):
            return rounded_step, _mode(rounded % rounded_step)
    return step, _mode(unique % step)


@dataclass(frozen=True)
class Grid:
    """A time grid, and the row of it that each of some time stamps belongs to."""

    times: pd.DatetimeIndex
    step: pd.Timedelta
    rows: Ints  # (stamp): positions in `times`


def snap(
    stamps: pd.DatetimeIndex,
    where: Callable[[int], str],
    width: int,
    onto: tuple[pd.Timestamp, pd.Timedelta] | None = None,
    sparse: bool = False,
) -> Grid:
    """Round time stamps to the nearest points of a regular grid.

    Args:
        stamps: The times, in any order. They may repeat.
        where: Gives the words that locate a stamp, from its position.
        width: How many columns the table will have, to judge its size.
        onto: One point of the grid, and its step. By default both are inferred from the stamps.
        sparse: Whether to leave out the grid's times that no stamp belongs to.

    Raises:
        InputError: If a stamp is missing, lies between grid points, or is far from all others.
    """
    if stamps.hasnans:
        raise InputError(f"{where(int(stamps.isna().argmax()))}: the time is missing; fill it in.")
    times = nanoseconds(stamps)
    step_ns, anchor = (onto[1].value, onto[0].value) if onto else _infer_grid(times)
    step = pd.Timedelta(step_ns)
    rows = (times - anchor + step_ns // 2) // step_ns
    off_grid = np.abs(times - anchor - rows * step_ns) > min(step_ns // 10, _MAX_JITTER)
    if off_grid.any():
        position = int(off_grid.argmax())
        raise InputError(
            f"{where(position)}: {stamps[position]} is off the grid of {describe(step)} that the "
            "other readings keep. Correct it, or put the readings on one step with --resample."
        )
    first_row = int(rows.min())
    row_count = int(np.ptp(rows)) + 1
    too_empty = (row_count - len(rows)) * width > _MAX_EMPTY_CELLS
    too_empty |= row_count > _MAX_ROWS_PER_STAMP * len(rows) + _SPARE_ROWS
    # A sparse grid stores no empty rows, so only a span of decades counts against it.
    spans_decades = onto is None and row_count * step_ns > _MAX_SPARSE_SPAN
    if too_empty and (not sparse or spans_decades):
        position = int(np.abs(rows - np.median(rows)).argmax())
        raise InputError(
            f"{where(position)}: {stamps[position]} is far from the other readings. "
            "Correct or remove it."
        )
    if sparse:
        used_rows, rows = np.unique(rows, return_inverse=True)
        return Grid(stamps_at(anchor + used_rows * step_ns, stamps.tz), step, rows)
    start = pd.Timestamp(anchor + first_row * step_ns, tz=stamps.tz)
    return Grid(times_from(start, step, row_count), step, rows - first_row)


def times_from(start: pd.Timestamp, step: pd.Timedelta, count: int) -> pd.DatetimeIndex:
    """Return `count` times from `start` on, evenly spaced in UTC even when the clocks change."""
    if start.value + step.value * (count - 1) > pd.Timestamp.max.value:
        raise InputError(
            f"{count:,} steps of {describe(step)} from {start} end centuries away; ask for fewer."
        )
    return stamps_at(start.value + step.value * np.arange(count), start.tz)


def stamps_at(values: Ints, zone: datetime.tzinfo | None, name: str = "time") -> pd.DatetimeIndex:
    """Return nanoseconds since 1970 as an index in this zone: the inverse of `nanoseconds`."""
    if zone is None:
        return pd.DatetimeIndex(values.view("M8[ns]"), name=name)
    return pd.DatetimeIndex(values, dtype=pd.DatetimeTZDtype("ns", zone), name=name)


def gather_rows(
    grid: Grid, names: Sequence[str] | pd.Index, values: Floats, where: Callable[[int], str]
) -> pd.DataFrame:
    """Return a table on the grid from wide data: (stamp, site) values, for the sites in `names`.

    Repeated stamps are treated as in `gather_cells`.
    """
    if np.array_equal(grid.rows, np.arange(len(grid.times))):
        return _table(grid, names, values)
    stamps, columns = np.nonzero(~np.isnan(values))
    return gather_cells(
        replace(grid, rows=grid.rows[stamps]),
        names,
        values[stamps, columns],
        columns,
        lambda position: where(stamps[position]),
    )


def gather_cells(
    grid: Grid,
    names: Sequence[str] | pd.Index,
    values: Floats,
    columns: Ints,
    where: Callable[[int], str],
) -> pd.DataFrame:
    """Return a table on the grid from long data: for each stamp, a value and its column in `names`.

    A cell may be given twice with the same value. Two different values raise `InputError`.
    """
    if len(grid.times) * len(names) > _MAX_CELLS:
        raise InputError(
            f"{len(grid.times):,} times by {len(names):,} sites is over the limit of {_MAX_CELLS:,} cells. "
            "Check which column names the sites (--site-column), or read a shorter period."
        )
    cells = grid.rows * len(names)  # positions in the flattened table
    cells += columns
    known = ~np.isnan(values)
    if not known.all():
        cells = cells[known]
        values = values[known]
    flat = np.full(len(grid.times) * len(names), np.nan)
    flat[cells] = values
    if (overwritten := flat[cells] != values).any():
        one = int(overwritten.argmax())
        other = int(((cells == cells[one]) & (values != values[one])).argmax())
        first, second = (where(int(stamp)) for stamp in np.flatnonzero(known)[[one, other]])
        row, column = divmod(int(cells[one]), len(names))
        time = grid.times[row]
        message = (
            f"{first} and {second} give {values[one]:g} and {values[other]:g} for "
            f"{names[column]!r} at {time}. Remove one."
        )
        if _may_be_repeated_hour(time):
            message += " If the clocks went back then, name the zone with --timezone."
        raise InputError(message)
    return _table(grid, names, flat.reshape(len(grid.times), len(names)))


def _may_be_repeated_hour(time: pd.Timestamp) -> bool:
    """Return True for a time with no zone early on a Sunday in autumn, in either hemisphere."""
    early_on_sunday = time.day_of_week == 6 and time.hour < 4
    return time.tz is None and early_on_sunday and time.month in (3, 4, 9, 10, 11)


def _table(grid: Grid, names: Sequence[str] | pd.Index, values: Floats) -> pd.DataFrame:
    return pd.DataFrame(values, index=grid.times, columns=pd.Index(names, name="site"), copy=False)


def as_numbers(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """Return a copy of a user's table by time and site, with floats for values and text for names.

    Raises:
        InputError: If it is no such table, is empty, repeats a column or lacks a time.
    """
    frame = as_time_table(frame)
    if not isinstance(frame, pd.DataFrame) or not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(f"{what} must be a DataFrame with a DatetimeIndex and a column per site.")
    if frame.empty:
        raise InputError(f"{what} is empty; it needs a row per time and a column per site.")
    labels = frame.columns.tolist()
    names = frame.columns.rename(None) if frame.columns.dtype == _TEXT_DTYPE else pd.Index(labels)
    if not all(type(label) is str for label in labels):
        labels = [str(label) for label in labels]
        names = pd.Index(labels)
    if len(set(labels)) < len(labels):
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
    """Return the commonest spacing of the times, ignoring a jitter of seconds."""
    return pd.Timedelta(_infer_grid(nanoseconds(times))[0])


def on_regular_grid(
    frame: pd.DataFrame, what: str, onto: tuple[pd.Timestamp, pd.Timedelta] | None = None
) -> tuple[pd.DataFrame, pd.Timedelta]:
    """Return a table from `as_numbers` with one row for every step, and that step.

    Steps that the table lacks are NaN. `onto` fixes the grid, as in `snap`.
    """

    def where(row: int) -> str:
        return f"{what}, row {row}"

    grid = snap(pd.DatetimeIndex(frame.index), where, len(frame.columns), onto)
    return gather_rows(grid, frame.columns, frame.to_numpy(copy=True), where), grid.step


def in_zone(frame: pd.DataFrame, zone: datetime.tzinfo | None, what: str) -> pd.DataFrame:
    """Return the table with its times converted to `zone`, which is that of the readings.

    Raises:
        InputError: If it is not indexed by time, or only one of it and the readings has a zone.
    """
    frame = as_time_table(frame)
    if not isinstance(frame, pd.DataFrame) or not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(f"{what} must be a DataFrame with a DatetimeIndex and a column per site.")
    if (frame.index.tz is None) != (zone is None):
        raise InputError(
            f"Either both or neither of {what} and the readings must have a time zone. "
            "Set it with tz_localize, or with --timezone."
        )
    return frame if zone is None else frame.tz_convert(zone)
