"""Availability and limits from files: tables in time, or notices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from windcore._types import FilePath
from windcore.data.notices import role_of
from windcore.data.units import conversion, stated_unit
from windcore.errors import InputError, listed
from windcore.reading import columns
from windcore.reading.cells import Cells, key, read_cells
from windcore.reading.files import contents
from windcore.reading.layout import SITE_KEYS, TIME_KEYS, find_header, match_sites
from windcore.reading.numbers import holds_numbers, is_text, read_numbers
from windcore.reading.options import ReadOptions

_TIMES, _AMOUNTS = ("start", "end", "issued"), ("level", "lost", "normal")


def read_schedule(
    paths: FilePath | Sequence[FilePath] | None,
    options: ReadOptions,
    sites: pd.Index,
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
        cells = _without_blank_rows(read_cells(source, data, options, header))
        roles = {
            role: at
            for at, name in reversed(list(enumerate(cells.names)))
            if (role := role_of(name))
        }
        if len(cells.columns[0]):
            reader = _notices if {"start", "end"} <= roles.keys() else _steps
            tables.append(reader(cells, roles, options, sites))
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


def _amounts(cells: Cells, which: list[int], options: ReadOptions) -> pd.DataFrame:
    values = read_numbers(cells, which, options.decimal)
    for column, at in enumerate(which):
        unit = stated_unit(cells.units[at]) or stated_unit(cells.names[at])
        if unit and options.capacity_unit and not unit.endswith("h"):
            values[:, column] *= conversion(unit, options.capacity_unit, pd.Timedelta("1h"))
    return pd.DataFrame(values)


def _site_names(cells: Cells, at: int, sites: pd.Index) -> pd.Series:
    names = columns.labels(cells, at)
    return names.map(
        dict(zip(names.unique(), match_sites(list(names.unique()), sites), strict=True))
    )


def _notices(
    cells: Cells, roles: dict[str, int], options: ReadOptions, sites: pd.Index
) -> pd.DataFrame:
    dated, amounts = ([role for role in kind if role in roles] for kind in (_TIMES, _AMOUNTS))
    if not {"level", "lost"}.intersection(amounts):
        raise InputError(
            f"{cells.source} has notices with no column 'available' or 'limit', only "
            f"{listed(cells.names, 12)}."
        )
    table = _amounts(cells, [roles[role] for role in amounts], options)
    names = {"level": "available", "lost": "unavailable", "normal": "normal"}
    table = table.set_axis([names[role] for role in amounts], axis=1)
    for role, times in zip(
        dated,
        columns.times([columns.TimeColumn(cells, [roles[r]]) for r in dated], options),
        strict=True,
    ):
        table[role] = times.tz_convert("UTC") if times.tz else times
    for role in roles.keys() & {"unit", "event", "status"}:
        table[role] = columns.labels(cells, roles[role])
    if "revision" in roles:
        table["revision"] = read_numbers(cells, [roles["revision"]], options.decimal)[:, 0]
    if "site" in roles:
        table["site"] = _site_names(cells, roles["site"], sites)
    return table


def _steps(
    cells: Cells, roles: dict[str, int], options: ReadOptions, sites: pd.Index
) -> pd.DataFrame:
    time = cells.first_of(TIME_KEYS)
    time = roles.get("start", 0 if roles.get("issued") != 0 else 1) if time is None else time
    dated = [roles["issued"], time] if "issued" in roles else [time]
    site = cells.first_of(SITE_KEYS)
    rest = [at for at, name in enumerate(cells.names) if at not in (*dated, site) and key(name)]
    rest = [at for at in rest if holds_numbers(cells.columns[at])]
    if site is not None and "level" in roles:
        rest = [roles["level"]]
    if not rest or (site is not None and len(rest) > 1):
        raise InputError(
            f"{cells.source} has the columns {listed(cells.names, 12)}. A schedule needs a time and a "
            "column per site; or time, site and value; or notices with start, end and available."
        )
    names = None if site is None else _site_names(cells, site, sites)
    series = np.zeros(len(cells.columns[0]), int) if names is None else pd.factorize(names)[0]
    asked = [columns.TimeColumn(cells, [at], series if len(dated) == 1 else None) for at in dated]
    stamps = columns.times(asked, options)
    stamps = [own.tz_convert("UTC") if own.tz else own for own in stamps]
    index = (
        pd.MultiIndex.from_arrays(stamps, names=["issue_time", "time"]) if stamps[1:] else stamps[0]
    )
    table = _amounts(cells, rest, options).fillna(np.inf).set_axis(index)
    if names is not None:
        return pd.DataFrame(
            {
                name: table[0].where((names == name).to_numpy()).to_numpy()
                for name in names.unique()
            },
            index,
        )
    alone = len(sites) == len(rest) == 1
    return table.set_axis(
        list(sites) if alone else match_sites([cells.names[at] for at in rest], sites), axis=1
    )
