"""Reads the sites table, which has each farm's name, capacity and coordinates.

The file may also be a register of many farms or turbines, from which only the farms in the readings
are taken.
"""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from windcore._types import FilePath
from windcore.data.sites import check_sites
from windcore.data.units import stated_unit
from windcore.errors import InputError, listed, warn
from windcore.reading.cells import Cells, key, read_cells, tidy
from windcore.reading.files import contents
from windcore.reading.numbers import read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.site_columns import (
    IMPLIED_UNITS,
    NUMBERS,
    OF_A_FARM,
    capacity_column,
    exact_columns,
    find_header,
    with_coordinates,
)
from windcore.reading.site_names import SITE_KEYS

_RETIRED = re.compile(r"retired|decommission|dismantl|cancel|abandon|stillgelegt", re.IGNORECASE)


def read_sites(
    path: FilePath, options: ReadOptions, used: pd.Index | None = None
) -> tuple[pd.DataFrame, str | None]:
    """The checked table, and the unit of its capacities if the file states it.

    used: the names in the readings. The table is then a register, of which only their rows count.
    """
    files = list(contents(path))
    if len(files) > 1:
        raise InputError(
            f"The sites must be in one file, not in {listed(name for name, _ in files)}."
        )
    cells = read_cells(
        *files[0], replace(options, sheet=None), partial(find_header, options=options)
    )
    numeric = {capacity_column(cells, options), *exact_columns(cells).values()}
    if not (others := [at for at in range(len(cells.names)) if at not in numeric]):
        raise InputError(
            f"{cells.source} needs the columns site and capacity, not {listed(cells.names)}."
        )
    named = cells.first_of((*map(key, options.site_column or ()), *SITE_KEYS[:-2]))
    label = others[0] if named is None else named
    text = pd.DataFrame(
        {
            at: [tidy("" if v is None else str(v)) for v in c.to_pylist()]
            for at, c in enumerate(cells.columns)
        },
        dtype=str,
    )
    text = text.mask(
        text.isin(["", "-"]).all(axis=1), "", axis=0
    )  # a row of units that states none
    if used is not None:
        cells, text, label = _used_rows(cells, text, others, used)
    if text.empty or (text[label] == "").all():
        raise InputError(
            f"{cells.source} has no site names under {cells.names[label]!r}; add them."
        )
    # What follows the last site is a footer: a note in one cell, or a line of sums.
    sums = text[label].str.casefold().isin(["total", "totals", "sum"]) | (text[label] == "")
    real = ((text != "").sum(axis=1) > 1) & ~sums
    note = (text[label].str.count(" ") > 1) | text[label].str.contains("[:#]") | sums
    after = real[::-1].cumsum()[::-1] == 0
    rows = text.index[(text != "").any(axis=1) & ~(after & note)].to_numpy()
    cells, text = cells.subset(rows), text.loc[rows].reset_index(drop=True)
    if (unnamed := text[label] == "").any():
        raise InputError(
            f"{cells.where(int(unnamed.argmax()))}: the site's name is empty; fill it in."
        )
    size = capacity_column(cells, options, label)
    table = _table(cells, text, label, size, options)
    if used is not None and key(cells.names[label]) != "site" and not text.duplicated().any():
        table = _added_up(table, cells.source, bool(OF_A_FARM.search(cells.names[size].lower())))
    try:
        checked = check_sites(table)
    except InputError as error:
        raise InputError(f"{cells.source}: {error}") from None
    unit = stated_unit(cells.units[size]) or stated_unit(cells.names[size])
    return checked, unit or IMPLIED_UNITS.get(key(cells.names[size]))


def _table(
    cells: Cells, text: pd.DataFrame, label: int, size: int, options: ReadOptions
) -> pd.DataFrame:
    """By the names in the column `label`: the numbers, and all else as text."""
    cells, numeric = with_coordinates(cells, options)
    numeric = {"capacity": size} | numeric
    table = pd.DataFrame(
        read_numbers(cells, list(numeric.values()), options.decimal), columns=list(numeric)
    )
    for name in numeric.keys() - {"ceiling"}:
        if (empty := table[name].isna()).any():
            row = int(empty.argmax())
            raise InputError(
                f"{cells.where(row)}: {text.at[row, label]!r} has no {name}; fill it in."
            )
    for at in range(text.shape[1]):
        if (
            at != label
            and (name := cells.names[at].lower())
            and name not in numeric
            and at not in numeric.values()
        ):
            table[name] = text[at].where(text[at] != "")
    return table.drop(columns="site", errors="ignore").set_axis(text[label])


def _used_rows(
    cells: Cells, text: pd.DataFrame, others: list[int], used: pd.Index
) -> tuple[Cells, pd.DataFrame, int]:
    """By the column that holds the most of those names, which take the readings' spelling."""
    spelled = {name.casefold(): name for name in used}
    names = {at: text[at].str.casefold().map(spelled) for at in others}
    label = max(others, key=lambda at: names[at].nunique())
    if len(rows := np.flatnonzero(names[label].notna())) == 0:
        raise InputError(
            f"No column of {cells.source} has the readings' names, {listed(used)}; use the same in both."
        )
    if status := [at for at in others if "status" in cells.names[at].lower()]:
        retired = text[status[0]].str.contains(_RETIRED)
        replaced = retired & names[label].isin(names[label][~retired])
        rows = rows[~replaced.to_numpy()[rows]]
    if unused := int((text != "").any(axis=1).sum()) - len(rows):
        warn(
            f"{cells.source}: {unused:,} rows are retired or have no readings under their "
            f"{cells.names[label]!r}, and are left out."
        )
    text[label] = names[label]
    return cells.subset(rows), text.iloc[rows].reset_index(drop=True), label


def _added_up(turbines: pd.DataFrame, source: str, of_farm: bool) -> pd.DataFrame:
    """A row for each farm, at its turbines' centre, with the labels that they share.

    of_farm: the capacities' header speaks of farms, so one that every turbine repeats is not added up.
    """
    if not turbines.index.has_duplicates or (turbines["capacity"] <= 0).any():
        return turbines
    warn(
        f"{source} has several rows for {listed(turbines.index[turbines.index.duplicated()].unique())}, "
        "which are taken together."
    )
    farms = turbines.groupby(level=0, sort=False)
    repeated = of_farm and farms["capacity"].nunique().max() == 1
    how = dict.fromkeys(NUMBERS, "mean") | {"capacity": "first" if repeated else "sum"}
    shared = [name for name in turbines if name in how or farms[str(name)].nunique().max() <= 1]
    return farms.agg({name: how.get(str(name), "first") for name in shared if name != "ceiling"})
