"""Reads files of availability and of limits into the form that `Portfolio` takes.

A file is either a table of levels by time and site, or a list of notices that each have a start and
an end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from windcore._types import FilePath, Floats, Ints
from windcore.data.notices import role_of
from windcore.data.units import PERCENT, conversion, unit_of_output
from windcore.errors import InputError, listed
from windcore.reading import columns
from windcore.reading.cells import Cells, key, mostly, read_cells
from windcore.reading.dates import LOOKS_LIKE_CLOCK
from windcore.reading.files import contents
from windcore.reading.layout import find_header
from windcore.reading.numbers import holds_numbers, is_text, read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.site_names import SITE_KEYS, match_sites
from windcore.reading.statements import Statements, stated_around
from windcore.reading.time_columns import time_columns

_TIMES = ("start", "end", "issued")
_AMOUNTS = {"level": "available", "lost": "unavailable", "normal": "normal"}


def read_schedule(
    paths: FilePath | Sequence[FilePath] | None,
    options: ReadOptions,
    capacity: pd.Series,
    capacity_unit: str | None,
) -> pd.DataFrame | None:
    """As `Portfolio` takes it, in the capacities' unit."""
    if paths is None:
        return None
    options = replace(
        options, time_column=None, capacity_unit=options.capacity_unit or capacity_unit
    )

    def header(rows: list[list[str]]) -> int | None:
        notices = (at for at, row in enumerate(rows) if {"start", "end"} <= set(map(role_of, row)))
        return next(notices, find_header(rows, options))

    tables = []
    for source, data in contents(paths):
        cells = read_cells(source, data, options, header)
        file = _File(_without_blank_rows(cells), stated_around(cells), options, capacity)
        if len(file.cells.columns[0]):
            tables.append((_notices if {"start", "end"} <= file.roles.keys() else _steps)(file))
    if len({(table.index.nlevels, "end" in table) for table in tables}) > 1:
        raise InputError(
            "The files of one schedule must be all notices, or all tables of one form."
        )
    if not tables or "end" in tables[0]:
        return pd.concat(tables, ignore_index=True) if tables else None
    steps = pd.concat(tables)  # NaN says nothing here, and infinity ends a restriction
    steps = steps.groupby(level=list(range(steps.index.nlevels))).last()
    held = steps.groupby(level=0).ffill() if steps.index.nlevels > 1 else steps.ffill()
    return held.replace(np.inf, np.nan)


def _without_blank_rows(cells: Cells) -> Cells:
    """Or lines of comment, which have one cell."""
    filled = np.zeros(len(cells.columns[0]), dtype=int)
    for column in cells.columns:
        has = (
            pc.not_equal(pc.utf8_trim_whitespace(column), "")
            if is_text(column)
            else pc.is_valid(column)
        )
        filled += pc.fill_null(has, False).to_numpy(zero_copy_only=False)
    stamped = pc.match_substring_regex(cells.columns[0].cast("string"), r"^\s*\d")
    rows = (filled > 1) | pc.fill_null(stamped, False).to_numpy(zero_copy_only=False)
    return cells if rows.all() else cells.subset(np.flatnonzero(rows))


@dataclass(frozen=True)
class _File:
    cells: Cells
    stated: Statements
    options: ReadOptions
    capacity: pd.Series

    @cached_property
    def roles(self) -> dict[str, int]:
        named = reversed(list(enumerate(self.cells.names)))
        return {role: at for at, name in named if (role := role_of(name))}

    def times(self, which: list[list[int]], series: Ints | None = None) -> list[pd.DatetimeIndex]:
        asked = [columns.TimeColumn(self.cells, own, series, self.stated.zone) for own in which]
        return [t.tz_convert("UTC") if t.tz else t for t in columns.times(asked, self.options)]

    def sites(self, at: int) -> pd.Series:
        names = columns.labels(self.cells, at)
        spelled = match_sites(list(names.unique()), self.capacity.index)
        return names.map(dict(zip(names.unique(), spelled, strict=True)))

    def amounts(self, at: int, sites: "pd.Series | str") -> Floats:
        """In the capacities' unit. sites: of each row, or of all."""
        cells, target = self.cells, self.options.capacity_unit
        values = read_numbers(cells, [at], self.options.decimal)[:, 0]
        unit = (
            unit_of_output(cells.units[at]) or unit_of_output(cells.names[at]) or self.stated.unit
        )
        if unit == PERCENT:
            return np.asarray(
                values * self.capacity.reindex(np.atleast_1d(sites)).fillna(1).to_numpy() / 100
            )
        if unit and target and not unit.endswith("h"):
            return values * conversion(unit, target, pd.Timedelta("1h"))
        return values


def _notices(file: _File) -> pd.DataFrame:
    cells, roles = file.cells, file.roles
    amounts = {name: roles[role] for role, name in _AMOUNTS.items() if role in roles}
    if not {"available", "unavailable"} & amounts.keys():
        raise InputError(
            f"{cells.source} has notices with no column 'available' or 'limit', only "
            f"{listed(cells.names, 12)}. Give the level that is left one of those names."
        )
    sites = file.sites(roles["site"]) if "site" in roles else file.capacity.index[0]
    table = pd.DataFrame({name: file.amounts(at, sites) for name, at in amounts.items()})
    dated = [role for role in _TIMES if role in roles]
    for role, times in zip(dated, file.times([_with_clock(cells, r) for r in dated]), strict=True):
        table[role] = times
    for role in roles.keys() & {"unit", "event", "status"}:
        table[role] = columns.labels(cells, roles[role])
    if "revision" in roles:
        table["revision"] = read_numbers(cells, [roles["revision"]], file.options.decimal)[:, 0]
    return table.assign(site=sites) if "site" in roles else table


def _with_clock(cells: Cells, role: str) -> list[int]:
    """That time's column, or those of its date and its clock time."""
    own = [at for at, name in enumerate(cells.names) if role_of(name) == role]
    clocks = [at for at in own if mostly(cells.columns[at], LOOKS_LIKE_CLOCK, whole=True)]
    return [at for at in own if at not in clocks][:1] + clocks[:1]


def _steps(file: _File) -> pd.DataFrame:
    cells, roles, known = file.cells, file.roles, file.capacity.index
    issue, site = [roles["issued"]] if "issued" in roles else [], cells.first_of(SITE_KEYS)
    time = time_columns(cells.hiding(issue[0]) if issue else cells, file.options)
    if cells.first_of(("duration", "durationh", "durationhours", "hours")) is not None:
        raise InputError(f"{cells.source} has durations; give each notice a column 'end' instead.")
    if time[1:] and not mostly(cells.columns[time[1]], LOOKS_LIKE_CLOCK, whole=True):
        raise InputError(f"{cells.source} numbers its periods; give a schedule clock times.")
    rest = [
        at for at, name in enumerate(cells.names) if at not in (*issue, *time, site) and key(name)
    ]
    rest = [at for at in rest if holds_numbers(cells.columns[at])]
    if site is not None and "level" in roles:
        rest = [roles["level"]]
    if not rest or (site is not None and len(rest) > 1):
        raise InputError(
            f"{cells.source} has the columns {listed(cells.names, 12)}. A schedule needs a time and a "
            "column per site; or time, site and value; or notices with start, end and available."
        )
    names = None if site is None else file.sites(site)
    series = np.zeros(len(cells.columns[0]), int) if names is None else pd.factorize(names)[0]
    stamps = file.times([issue, time]) if issue else file.times([time], series)
    index = pd.MultiIndex.from_arrays(stamps, names=["issue_time", "time"]) if issue else stamps[0]

    def column(at: int, sites: "pd.Series | str") -> Floats:
        return np.nan_to_num(file.amounts(at, sites), nan=np.inf)

    if names is not None:
        values = column(rest[0], names)
        return pd.DataFrame(
            {n: np.where(names == n, values, np.nan) for n in names.unique()}, index
        )
    alone = len(known) == len(rest) == 1
    sites = list(known) if alone else match_sites([cells.names[at] for at in rest], known)
    table = np.column_stack([column(at, own) for at, own in zip(rest, sites, strict=True)])
    return pd.DataFrame(table, index, sites)
