"""Reads tabular weather files into pieces, each with one variable's values by time and site.

A table may be wide or long, and may hold one variable or many. The runs may be in one file, or each
in its own.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa

from windcore._types import FilePath, Floats, Ints
from windcore.data.variables import is_component, is_direction, is_speed
from windcore.errors import InputError, listed
from windcore.reading import columns
from windcore.reading.cells import Cells, key
from windcore.reading.files import contents
from windcore.reading.numbers import holds_numbers, read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.weather.pieces import (
    Piece,
    Wanted,
    conflict,
    converted,
    is_wind,
    name_and_unit,
)
from windcore.reading.weather.placing import nearest_only, row_sites, split_header
from windcore.reading.weather.sheets import LAT_KEYS, LON_KEYS, Sheet, read_sheet, row_indexes

_NO_WEATHER = (
    *LAT_KEYS,
    *LON_KEYS,
    "elevation",
    "altitude",
    "capacity",
    "locationid",
    "index",
    "id",
    "row",
    "unnamed0",
)

_ALL = slice(None)
_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split()  # noqa: SIM905


@dataclass(frozen=True)
class _Column:
    """The cells of one column that hold one variable."""

    at: int
    rows: Ints | slice
    site: str | None  # if its header names one
    member: str | None
    unit: str


def read_tables(
    paths: Sequence[FilePath], sites: pd.DataFrame, options: ReadOptions, wanted: Wanted
) -> list[Piece]:
    sheets = [
        read_sheet(source, data, sites.index, options, not wanted.of_power)
        for source, data in contents(paths)
    ]
    pieces = [
        piece
        for sheet, levels in zip(sheets, row_indexes(sheets, options), strict=True)
        for piece in _pieces(sheet, levels, sites, options, wanted)
    ]
    return nearest_only(pieces, sheets, sites)


def _headers(sheet: Sheet, sites: pd.Index) -> dict[int, tuple[str | None, str]]:
    """The columns of values, each with the site that its header names and the rest of the header."""
    cells, taken = sheet.cells, {*sheet.axes.columns, sheet.site, sheet.variable, sheet.member}
    taken |= {sheet.source, sheet.height}
    headers = {
        at: split_header(name, sites) if sheet.site is None else (None, name)
        for at, name in enumerate(cells.names)
        if at not in taken and name and (name in sites or key(name) not in _NO_WEATHER)
        if holds_numbers(cells.columns[at])
    }
    if not headers:
        raise InputError(f"{cells.source} has no column of numbers among {listed(cells.names)}.")
    return {at: own for at, own in headers.items() if own[0]} or headers


def _groups(sheet: Sheet) -> dict[tuple[str, ...], Ints | slice]:
    """The rows of each source, variable and height. A label is empty where no column gives it."""
    kinds = (sheet.source, sheet.variable, sheet.height)
    if all(at is None for at in kinds):
        return {("", "", ""): _ALL}
    labels = {
        n: "" if at is None else columns.labels(sheet.cells, at) for n, at in enumerate(kinds)
    }
    return cast(
        dict[tuple[str, ...], Ints | slice],
        pd.DataFrame(labels).groupby([0, 1, 2], sort=False).indices,
    )


def _variables(sheet: Sheet, sites: pd.Index) -> dict[str, list[_Column]]:
    """By name, which is empty where the table gives none."""
    cells, groups = sheet.cells, _groups(sheet)
    found: dict[str, list[_Column]] = {}
    for at, (site, header) in _headers(sheet, sites).items():
        only_unit = header.startswith(("(", "["))
        heading = ("", header[1:-1]) if only_unit else name_and_unit(header)
        own_units = (key(cells.names[at]) + ending for ending in ("unit", "units"))
        units = cells.first_of((*own_units, "unit", "units"))
        for (source, label, height), rows in groups.items():
            name, unit = name_and_unit(label) if label else heading
            unit = unit or heading[1] or cells.units[at].strip("()[]")
            if not unit and units is not None:
                unit = columns.labels(cells, units).iloc[rows].iloc[0]
            if not unit and (is_speed(name) or is_component(name) or name in ("", "value")):
                unit = sheet.stated.speed_unit or ""
            if height and not re.search(r"\d", name):
                name += f"_{height.removesuffix('.0')}".removesuffix("m").strip() + "m"
            name, member = f"{key(source)}:{name}" if source else name, None
            if parts := re.fullmatch(r"(.+)_member(\d+)", name):
                name, member = parts.groups()
            found.setdefault(name, []).append(_Column(at, rows, site, member, unit))
    return found


def _pieces(
    sheet: Sheet,
    levels: dict[str, pd.Index],
    sites: pd.DataFrame,
    options: ReadOptions,
    wanted: Wanted,
) -> Iterator[Piece]:
    sheet = replace(sheet, cells=_with_compass_in_degrees(sheet.cells))
    cells, held = sheet.cells, _variables(sheet, sites.index)
    if "value" in held and len(held) == 1 and not wanted.variable and is_wind(_stem(cells.source)):
        held[""] = held.pop("value")
    if "" in held and not wanted.variable:
        held["power" if wanted.of_power else _variable_in_name(cells.source)] = held.pop("")
    wide = any(column.site for own in held.values() for column in own)
    places: list[tuple[list[str], Ints | slice]] = [(["total"], _ALL)]
    if not wide and not (wanted.of_power and sheet.site is None):
        places = list(row_sites(sheet, sites, options))
    for variable, name in wanted.among(list(held), cells.source).items():
        members = dict.fromkeys(column.member for column in held[variable])
        for member in members:
            table = _Table(cells, name, levels, sites.index)
            for column in (own for own in held[variable] if own.member == member):
                values = np.full(len(levels["time"]), np.nan)
                values[column.rows] = read_numbers(cells, [column.at], options.decimal)[
                    column.rows, 0
                ]
                values = converted(pd.DataFrame(values), name, column.unit).to_numpy()[:, 0]
                for names, rows in [([column.site], _ALL)] if column.site else places:
                    table.put(values, rows, names)
            found = table.frame() if column.rows is _ALL else table.frame().dropna(how="all")
            if len(members) > 1:
                found = found.assign(member=member or "00").set_index("member", append=True)
            yield Piece(name, found, cells.source, column.unit)


class _Table:
    """One variable, gathered from a file's rows. Equal duplicates merge."""

    def __init__(
        self, cells: Cells, name: str, levels: dict[str, pd.Index], sites: pd.Index
    ) -> None:
        rows = (
            pd.MultiIndex.from_arrays(list(levels.values())) if len(levels) > 1 else levels["time"]
        )
        self.codes, once = rows.factorize()
        self.cells, self.name, self.sites = cells, name, sites
        self.index = cast(pd.Index, once).set_names(list(levels))
        self.values = np.full((len(once), len(sites)), np.nan)

    def put(self, values: Floats, rows: Ints | slice, sites: list[str]) -> None:
        codes, at = self.codes, self.sites.get_indexer(pd.Index(sites))
        chosen = np.arange(len(codes))[rows]
        chosen = chosen[~np.isnan(values[chosen])]
        self.values[codes[chosen][:, None], at] = values[chosen, None]
        if (clash := self.values[codes[chosen], at[0]] != values[chosen]).any():
            row = int(chosen[clash.argmax()])
            when, other = self.index[codes[row]], self.values[codes[row], at[0]]
            raise conflict(self.cells.where(row), self.name, sites[0], when, values[row], other)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, self.index, self.sites).dropna(axis=1, how="all")


def _with_compass_in_degrees(cells: Cells) -> Cells:
    for at, name in enumerate(cells.names):
        if is_direction(name) and not holds_numbers(cells.columns[at]):
            points = columns.labels(cells, at).str.upper()
            degrees = points.map({point: 22.5 * turn for turn, point in enumerate(_COMPASS)})
            cells = cells.holding(at, pa.array(degrees)) if degrees.notna().any() else cells
    return cells


def _stem(source: str) -> str:
    stem = PurePath(source).name.partition(".")[0].lower()
    return re.sub(r"[-_ ]*(19|20)\d\d[-_]?\d\d[-_]?\d\d.*", "", stem)


def _variable_in_name(source: str) -> str:
    if not is_wind(stem := _stem(source)):
        raise InputError(
            f"{source} does not say which variable it holds; name it, as in --weather wind_speed={source}."
        )
    return stem
