"""Weather tables: wide or long, of one variable or many, in one file or in one for each run."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import cast

import numpy as np
import pandas as pd

from windcore._types import FilePath, Floats, Ints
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
    "unnamed0",
)

_ALL = slice(None)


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
    headers = {
        at: split_header(name, sites) if sheet.site is None else (None, name)
        for at, name in enumerate(cells.names)
        if at not in taken and name and (name in sites or key(name) not in _NO_WEATHER)
        if holds_numbers(cells.columns[at])
    }
    if not headers:
        raise InputError(f"{cells.source} has no column of numbers among {listed(cells.names)}.")
    return {at: own for at, own in headers.items() if own[0]} or headers


def _variables(sheet: Sheet, sites: pd.Index) -> dict[str, list[_Column]]:
    """By name, which is empty where the table gives none."""
    cells, units = sheet.cells, sheet.cells.first_of(("unit", "units"))
    groups: dict[str, Ints | slice] = {"": _ALL}
    if sheet.variable is not None:
        labels = columns.labels(cells, sheet.variable).to_numpy()
        groups = {label: np.flatnonzero(labels == label) for label in pd.unique(labels)}
    found: dict[str, list[_Column]] = {}
    for at, (site, header) in _headers(sheet, sites).items():
        only_unit = header.startswith(("(", "["))
        heading = ("", header[1:-1]) if only_unit else name_and_unit(header)
        for label, rows in groups.items():
            name, unit = name_and_unit(label) if label else heading
            unit = unit or heading[1] or cells.units[at].strip("()[]")
            if not unit and units is not None:
                unit = columns.labels(cells, units).iloc[rows].iloc[0]
            member = None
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
    cells, held = sheet.cells, _variables(sheet, sites.index)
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
            found = table.frame() if sheet.variable is None else table.frame().dropna(how="all")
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


def _variable_in_name(source: str) -> str:
    stem = PurePath(source).name.partition(".")[0].lower()
    stem = re.sub(r"[-_ ]*(19|20)\d\d[-_]?\d\d[-_]?\d\d.*", "", stem)
    if not is_wind(stem):
        raise InputError(
            f"{source} does not say which variable it holds; name it, as in --weather wind_speed={source}."
        )
    return stem
