"""Reads the weather files of Open-Meteo and of NREL's toolkits.

They state their location and time zone ahead of the data. This module separates those from the
table, which `sheets` then reads like any other.
"""

import json
import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from windcore.errors import InputError
from windcore.reading.cells import Cells, key, read_cells
from windcore.reading.files import as_utf8, is_workbook
from windcore.reading.layout import find_header
from windcore.reading.numbers import read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.time_columns import date_parts
from windcore.reading.weather.axes import is_axis


@dataclass(frozen=True)
class Place:
    lat: float
    lon: float
    offset: float  # seconds east of UTC, for the whole file


@dataclass(frozen=True)
class Document:
    cells: Cells
    places: dict[str, Place] = field(
        default_factory=dict
    )  # by location_id, which is "" for only one


def read_document(source: str, data: bytes, options: ReadOptions) -> Document:
    if not data.startswith(b"PAR1") and not is_workbook(data):
        data = as_utf8(source, data, options.encoding)
        if re.match(rb'\s*(\[\s*)?\{\s*"', data):
            try:
                found = json.loads(data)
                return _records(source, found) or from_open_meteo(source, found)
            except ValueError as error:
                raise InputError(f"{source} cannot be read as Open-Meteo's JSON: {error}") from None
        if b"utc_offset_seconds" in data[:1000].lower():
            return _open_meteo_table(source, data, options)
    above: list[list[str]] = []

    def header(rows: list[list[str]]) -> int | None:
        named = (
            at
            for at, row in enumerate(rows)
            if len([c for c in row if c.strip()]) > 1
            and (any(map(is_axis, row)) or any(date_parts(row, role) for role in ("", "valid")))
            and not any(re.match(r"\s*\d{2,4}[-/.]\d", c) for c in row)
        )
        at = next(named, find_header(rows, options))
        above[:] = rows[: at or 0]
        return at

    cells = read_cells(source, data, options, header)
    return Document(cells, _stated_above(above))


def _stated_above(rows: list[list[str]]) -> dict[str, Place]:
    """Names with their values beside them or below them."""
    facts = {key(a): b for row in rows for a, b in zip(row[::2], row[1::2], strict=False)}
    for names, values in pairwise(rows):
        if "latitude" in map(key, names) and not re.search(r"\d", "".join(names)):
            facts = dict(zip(map(key, names), values, strict=False))
    try:
        number = {
            name: float(text.replace(",", "."))
            for name, text in facts.items()
            if re.fullmatch(r"\s*[-+\d.,e]+\s*", text)
        }
        hours = number.get("datatimezone", number.get("timezone", np.nan))
        return {
            "": Place(
                number["latitude"],
                number["longitude"],
                number.get("utcoffsetseconds", 3600 * hours),
            )
        }
    except (KeyError, ValueError):
        return {}


def _open_meteo_table(source: str, data: bytes, options: ReadOptions) -> Document:
    """A block of locations, then a block for each of current, quarter-hourly, hourly and daily values."""
    starts = [
        m.start() for m in re.finditer(rb"(?im)^[^\w\r\n]*(location_id[^\w\r\n]+)?\w*time\b", data)
    ]
    blocks = [data[start:stop] for start, stop in pairwise([*starts, len(data)])]
    if not blocks:
        raise InputError(f"{source} has no table of times; ask Open-Meteo for hourly variables.")
    wanted = max(
        blocks, key=lambda block: (b"wind" in block[:2000].lower(), block.count(b":"), len(block))
    )

    def first_row(rows: list[list[str]]) -> int | None:
        return next(
            (at for at, row in enumerate(rows) if {"latitude", "time"} & set(map(key, row))), None
        )

    head = read_cells(source, data[: starts[0]], options, first_row)
    numbers = [
        head.find(name, "Open-Meteo's head")
        for name in ("latitude", "longitude", "utc_offset_seconds")
    ]
    values, ids = read_numbers(head, numbers, options.decimal), head.first_of(["locationid"])
    names = (
        [""] * len(values)
        if ids is None
        else [str(n).strip() for n in head.columns[ids].to_pylist()]
    )
    places = {
        name: Place(*row)
        for name, row in zip(names, values, strict=True)
        if not np.isnan(row).any()
    }
    return Document(read_cells(source, wanted, options, first_row), places)


def _records(source: str, found: Any) -> Document | None:
    """From a list of rows, each with plain values by name."""
    if not isinstance(found, list) or not all(isinstance(row, dict) for row in found):
        return None
    if any(isinstance(value, dict | list) for row in found for value in row.values()):
        return None
    names = list(dict.fromkeys(name for row in found for name in row))
    texts = ([None if (x := row.get(name)) is None else str(x) for row in found] for name in names)
    columns = [pa.array(own, pa.string()) for own in texts]
    return Document(
        Cells(source, names, [""] * len(names), columns, lambda: np.ones(len(found), int))
    )


def from_open_meteo(source: str, answer: Any) -> Document:
    """From its JSON: one location, or a list of them."""
    locations = answer if isinstance(answer, list) else [answer]
    if reason := locations[0].get("reason"):
        raise ValueError(f"it holds the error {reason!r}; fetch it again.")
    part = next((name for name in ("hourly", "minutely_15") if name in locations[0]), None)
    if part is None:
        raise ValueError("it has no hourly values.")
    try:
        names, units = list(locations[0][part]), locations[0].get(f"{part}_units", {})
        columns = [pa.array([v for own in locations for v in own[part][name]]) for name in names]
        columns = [
            c.cast(pa.float64()) if n != "time" else c.cast(pa.string())
            for n, c in zip(names, columns, strict=True)
        ]
        ids = pa.array(
            [str(at) for at, own in enumerate(locations) for _ in own[part]["time"]], pa.string()
        )
        places = {
            str(at): Place(own["latitude"], own["longitude"], own.get("utc_offset_seconds", 0))
            for at, own in enumerate(locations)
        }
    except (KeyError, TypeError, pa.ArrowException) as error:
        raise ValueError(f"it is incomplete ({error}).") from None
    if len({len(column) for column in columns}) > 1:
        raise ValueError("its lists differ in length.")
    stated = ["", *("" if name == "time" else units.get(name, "") for name in names)]
    return Document(
        Cells(
            source, ["location_id", *names], stated, [ids, *columns], lambda: np.ones(len(ids), int)
        ),
        places,
    )
