"""Convert values, such as times and tables, to and from what a model's file can hold.

A file holds only JSON's types and NumPy arrays. A `Form` is the pair of conversions for one kind of
value. The constants at the end are the forms of simple values, and functions such as `optional` and
`part` build larger forms from smaller ones. `layout.py` builds the whole format in that way.
"""

import datetime
import zoneinfo
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from windcore.data.runs import ALWAYS, Runs


@dataclass(frozen=True)
class Form:
    """How one kind of value is saved.

    Attributes:
        write: Converts a value to JSON's types and NumPy arrays.
        read: Converts those back to the value.
        fields: The saved names, if the value is saved as a JSON object. A test checks that the
            manual describes each.
    """

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    fields: tuple[str, ...] = ()


def part(build: Callable[..., Any], /, **fields: tuple[str, Form]) -> Form:
    """Return the form of a class that is saved as a JSON object, with an entry for each attribute.

    Args:
        build: The class, whose constructor takes the attributes by keyword.
        **fields: For each saved name, the attribute's name and its form.
    """

    def write(value: Any) -> dict[str, Any]:
        return {
            name: form.write(getattr(value, attribute))
            for name, (attribute, form) in fields.items()
        }

    def read(saved: dict[str, Any]) -> Any:
        return build(
            **{attribute: form.read(saved[name]) for name, (attribute, form) in fields.items()}
        )

    return Form(write, read, tuple(fields))


def optional(form: Form) -> Form:
    """Extend a way of saving a value so that it also saves and reads None."""
    return Form(
        write=lambda value: None if value is None else form.write(value),
        read=lambda saved: None if saved is None else form.read(saved),
    )


def sequence(form: Form, build: Callable[..., Any] = tuple) -> Form:
    """Return the form of a sequence of such values, which is read back as the type `build`."""
    return Form(
        write=lambda items: [form.write(item) for item in items],
        read=lambda saved: build(form.read(item) for item in saved),
    )


def by_name(form: Form) -> Form:
    """Return the form of a dict of such values, which is saved as a list of [name, value] pairs.

    In a JSON object, a name that the user chose could be mistaken for a key of the format, such as
    "array".
    """
    return Form(
        write=lambda items: [[name, form.write(value)] for name, value in items.items()],
        read=lambda saved: {name: form.read(value) for name, value in saved},
    )


def one_of(**kinds: tuple[type, Form]) -> Form:
    """Return the form of a value that has one of several classes, each with a form from `part`.

    Each keyword gives a class and its form. It is saved in an entry `kind`, to tell the reader
    which.
    """

    def write(value: Any) -> dict[str, Any]:
        for kind, (value_class, form) in kinds.items():
            if isinstance(value, value_class):
                return {"kind": kind, **form.write(value)}
        raise TypeError(f"{value!r} cannot be saved")

    def read(saved: dict[str, Any]) -> Any:
        _, form = kinds[saved["kind"]]
        return form.read(saved)

    return Form(write, read)


def _zone_name(stamp: pd.Timestamp) -> str | None:
    """Return the IANA name of a time's zone, or else its offset; None if it has no zone."""
    if stamp.tz is None:
        return None
    # A zone from dateutil prints as tzfile('/usr/share/zoneinfo/Europe/Berlin').
    name = str(stamp.tz).removesuffix("')").rpartition("zoneinfo/")[2]
    try:
        return zoneinfo.ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return stamp.isoformat()[-6:]


def _write_time(stamp: pd.Timestamp) -> list[Any]:
    return [stamp.value, _zone_name(stamp)]


def _read_time(saved: list[Any]) -> pd.Timestamp:
    nanoseconds, zone = saved
    return pd.Timestamp(int(nanoseconds), tz=None if zone is None else str(zone))


def _write_cell(value: Any) -> Any:
    """Convert a value of any type. One of a type that JSON lacks becomes {type's tag: content}."""
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return {"duration": pd.Timedelta(value).value}
    if isinstance(value, np.generic):
        return _write_cell(value.item())
    if isinstance(value, bool | int | float | str | np.ndarray):
        return value
    if isinstance(value, datetime.datetime):
        return {"time": _write_time(pd.Timestamp(value))}
    if isinstance(value, Mapping):
        return {"mapping": [[_write_cell(item) for item in pair] for pair in value.items()]}
    if isinstance(value, list):
        return [_write_cell(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _write_cell(list(value))}
    # Other types occur only in the user's own columns of the sites table, such as a region. Those
    # are labels for grouping farms, so they are saved as text.
    return str(value)


def _read_cell(saved: Any) -> Any:
    """Return the value that `_write_cell` converted."""
    if isinstance(saved, list):
        return [_read_cell(item) for item in saved]
    if not isinstance(saved, dict):
        return saved
    ((tag, content),) = saved.items()
    readers: dict[str, Callable[[Any], Any]] = {
        "duration": pd.Timedelta,
        "time": _read_time,
        "mapping": dict,
        "tuple": tuple,
    }
    return readers[tag](_read_cell(content))


def _write_sites(sites: pd.DataFrame) -> dict[str, Any]:
    columns = [[name, _write_cell(sites[name].tolist())] for name in sites]
    return {"names": list(sites.index), "columns": columns}


def _read_sites(saved: dict[str, Any]) -> pd.DataFrame:
    columns = {name: _read_cell(cells) for name, cells in saved["columns"]}
    return pd.DataFrame(columns, pd.Index(saved["names"], name="site"))


def _write_table(table: pd.DataFrame) -> dict[str, Any]:
    """Convert a table with a column for each site, indexed by time or by issue time and time."""
    runs = Runs.of(table)
    times = pd.DatetimeIndex(table.index.get_level_values(-1))
    return {
        "issued": runs.issued if table.index.nlevels > 1 else None,
        "times": runs.times,
        "zone": _zone_name(times.max() if len(times) else pd.Timestamp(0, tz=times.tz)),
        "sites": list(table.columns),
        "values": table.to_numpy(),
    }


def _read_table(saved: dict[str, Any]) -> pd.DataFrame:
    issued = np.full(len(saved["times"]), ALWAYS) if saved["issued"] is None else saved["issued"]
    zone = _read_time([0, saved["zone"]]).tz  # Any time will do to look the zone up.
    return Runs(issued, saved["times"], saved["values"]).table(zone, pd.Index(saved["sites"]))


def _write_columns(table: pd.DataFrame) -> list[Any]:
    """Convert a table to [name, values] pairs, with an array for numbers and a list for text."""
    return [
        [name, column.to_numpy() if column.dtype.kind in "if" else column.tolist()]
        for name, column in table.items()
    ]


def _read_columns(saved: list[Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {name: pd.Series(values, dtype=getattr(values, "dtype", str)) for name, values in saved}
    )


TEXT = Form(str, str)
WHOLE = Form(int, int)
NUMBER = Form(float, float)
FLAG = Form(bool, bool)
ARRAY = Form(np.asarray, np.asarray)
DURATION = Form(lambda length: length.value, pd.Timedelta)  # saved as nanoseconds
TIME = Form(_write_time, _read_time)  # saved as [nanoseconds since 1970, zone]
CELL = Form(_write_cell, _read_cell)  # a value whose type the user chose, as in a cell of the sites
SITES = Form(_write_sites, _read_sites, ("names", "columns"))  # the table of sites
COLUMNS = Form(_write_columns, _read_columns)  # a table of numbers and text, without its index
# A table by time and site, such as a weather variable or a schedule.
TABLE = Form(_write_table, _read_table, ("issued", "times", "zone", "sites", "values"))
