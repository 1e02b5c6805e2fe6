"""How single values are written: as JSON, with NumPy arrays for leaves.

A `Form` is a pair of functions. `layout.py` builds the whole format from those here.
"""

import datetime
import zoneinfo
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from windcore.data.runs import ALWAYS, Runs


@dataclass(frozen=True)
class Form:
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    fields: tuple[str, ...] = field(default=())  # of a part, by their saved names


def part(build: Callable[..., Any], /, **fields: tuple[str, Form]) -> Form:
    """A JSON object. Each keyword is a saved name, with the attribute that holds it and its form."""
    return Form(
        lambda value: {
            name: form.write(getattr(value, attribute))
            for name, (attribute, form) in fields.items()
        },
        lambda saved: build(
            **{attribute: form.read(saved[name]) for name, (attribute, form) in fields.items()}
        ),
        tuple(fields),
    )


def optional(form: Form) -> Form:
    return Form(
        lambda value: None if value is None else form.write(value),
        lambda saved: None if saved is None else form.read(saved),
    )


def sequence(form: Form, build: Callable[..., Any] = tuple) -> Form:
    return Form(lambda items: list(map(form.write, items)), lambda s: build(map(form.read, s)))


def by_name(form: Form) -> Form:
    """A list of [name, value] pairs, so that a user's name is never a key of the format."""
    return Form(
        lambda items: [[name, form.write(value)] for name, value in items.items()],
        lambda saved: {name: form.read(value) for name, value in saved},
    )


def one_of(**kinds: tuple[type, Form]) -> Form:
    """The part that suits the value's class, with a field `kind` that says which."""

    def write(value: Any) -> Any:
        (name,) = (name for name, (kind, _) in kinds.items() if isinstance(value, kind))
        return {"kind": name, **kinds[name][1].write(value)}

    return Form(write, lambda saved: kinds[saved["kind"]][1].read(saved))


def zone_name(stamp: pd.Timestamp) -> str | None:
    """The zone's name where it has one, or else its offset."""
    if stamp.tz is None:
        return None
    name = str(stamp.tz).removesuffix("')").rpartition("zoneinfo/")[2]
    try:
        return zoneinfo.ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return stamp.isoformat()[-6:]


def _write_time(stamp: pd.Timestamp) -> list[Any]:
    return [stamp.value, zone_name(stamp)]


def _read_time(saved: list[Any]) -> pd.Timestamp:
    nanos, zone = int(saved[0]), saved[1]
    return pd.Timestamp(nanos, tz=None if zone is None else str(zone))


def _write_cell(value: Any) -> Any:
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
    return str(value)  # any other object in a column of the sites, which only ever groups them


def _read_cell(saved: Any) -> Any:
    if isinstance(saved, list):
        return [_read_cell(item) for item in saved]
    if not isinstance(saved, dict):
        return saved
    ((kind, content),) = saved.items()
    readers: dict[str, Callable[[Any], Any]] = {
        "duration": pd.Timedelta,
        "time": _read_time,
        "mapping": dict,
        "tuple": tuple,
    }
    return readers[kind](_read_cell(content))


def _write_sites(sites: pd.DataFrame) -> dict[str, Any]:
    columns = [[name, _write_cell(sites[name].tolist())] for name in sites]
    return {"names": list(sites.index), "columns": columns}


def _read_sites(saved: dict[str, Any]) -> pd.DataFrame:
    columns = {name: _read_cell(cells) for name, cells in saved["columns"]}
    return pd.DataFrame(columns, pd.Index(saved["names"], name="site"))


def _write_table(table: pd.DataFrame) -> dict[str, Any]:
    times, runs = pd.DatetimeIndex(table.index.get_level_values(-1)), Runs.of(table)
    return {
        "issued": runs.issued if table.index.nlevels > 1 else None,
        "times": runs.times,
        "zone": zone_name(times.max() if len(times) else pd.Timestamp(0, tz=times.tz)),
        "sites": list(table.columns),
        "values": table.to_numpy(),
    }


def _read_table(saved: dict[str, Any]) -> pd.DataFrame:
    issued = np.full(len(saved["times"]), ALWAYS) if saved["issued"] is None else saved["issued"]
    zone = _read_time([0, saved["zone"]]).tz
    return Runs(issued, saved["times"], saved["values"]).table(zone, pd.Index(saved["sites"]))


def _write_columns(table: pd.DataFrame) -> list[Any]:
    return [
        [n, own.to_numpy() if own.dtype.kind in "if" else own.tolist()] for n, own in table.items()
    ]


def _read_columns(saved: list[Any]) -> pd.DataFrame:
    return pd.DataFrame({n: pd.Series(own, dtype=getattr(own, "dtype", str)) for n, own in saved})


TEXT, WHOLE, NUMBER, FLAG = (Form(kind, kind) for kind in (str, int, float, bool))
ARRAY = Form(np.asarray, np.asarray)
DURATION = Form(lambda length: length.value, pd.Timedelta)
TIME = Form(_write_time, _read_time)
CELL = Form(_write_cell, _read_cell)  # a value whose type the user chose
SITES = Form(_write_sites, _read_sites, ("names", "columns"))
COLUMNS = Form(_write_columns, _read_columns)  # of numbers or of text, by name
TABLE = Form(_write_table, _read_table, ("issued", "times", "zone", "sites", "values"))
