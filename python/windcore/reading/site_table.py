"""The sites table, under the names that people give its columns."""

from dataclasses import replace

import numpy as np
import pandas as pd

from windcore._types import FilePath
from windcore.data.sites import check_sites
from windcore.data.units import stated_unit
from windcore.errors import InputError, listed, warn
from windcore.reading.cells import Cells, key, read_cells, tidy
from windcore.reading.files import contents
from windcore.reading.layout import SITE_KEYS
from windcore.reading.numbers import read_numbers
from windcore.reading.options import ReadOptions

_CAPACITIES = (
    "capacity",
    "installedcapacity",
    "nameplatecapacity",
    "ratedpower",
    "nominalpower",
    "nameplate",
    "ratedcapacity",
    "installedpower",
    "electricalcapacity",
    "nettonennleistung",
    "tcap",
)
_UNITS = ("", "mw", "kw", "gw", "w")
_IMPLIED_UNITS = {
    "tcap": "kw",
    "nettonennleistung": "kw",
}  # the US turbine database; the German register
_NUMBERS = {
    "capacity": tuple(name + unit for name in _CAPACITIES for unit in _UNITS),
    "ceiling": tuple("ceiling" + unit for unit in _UNITS),
    "lat": ("lat", "latitude", "latdeg", "latitudedeg", "ylat"),
    "lon": ("lon", "longitude", "long", "lng", "londeg", "longitudedeg", "xlong"),
    "x_km": ("xkm", "eastingkm"),
    "y_km": ("ykm", "northingkm"),
    "x_m": ("xm", "eastingm", "easting"),
    "y_m": ("ym", "northingm", "northing"),
}


def _find_header(rows: list[list[str]]) -> int | None:
    wanted = set(_NUMBERS["capacity"])
    return next(
        (at for at, row in enumerate(rows) if len(row) > 1 and wanted & set(map(key, row))), None
    )


def _numeric_columns(cells: Cells) -> dict[str, int]:
    # For x and y the unit is part of the name, so "x (km)" is matched with it.
    full = [
        f"{name}{unit}".replace("(", "").replace("[", "")
        for name, unit in zip(cells.names, cells.units, strict=False)
    ]
    with_units = replace(cells, names=full)
    found: dict[str, int] = {}
    for name, keys in _NUMBERS.items():
        at = with_units.first_of(keys)
        at = cells.first_of(keys) if at is None else at
        if at is not None and at not in found.values():
            found[name] = at
    return found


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
    cells = read_cells(*files[0], replace(options, sheet=None), _find_header)
    numeric = _numeric_columns(cells)
    others = [at for at in range(len(cells.names)) if at not in numeric.values()]
    if "capacity" not in numeric or not others:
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
    table = pd.DataFrame(
        read_numbers(cells, list(numeric.values()), options.decimal), columns=list(numeric)
    )
    for name in numeric.keys() - {"ceiling"}:
        if (empty := table[name].isna()).any():
            row = int(empty.argmax())
            raise InputError(
                f"{cells.where(row)}: {text.at[row, label]!r} has no {name}; fill it in."
            )
    for at in others:
        if at != label and cells.names[at]:
            table[cells.names[at].lower()] = text[at].where(text[at] != "")
    table = table.drop(columns="site", errors="ignore").set_axis(text[label])
    if used is not None and key(cells.names[label]) != "site" and not text.duplicated().any():
        table = _added_up(table, cells.source)
    try:
        checked = check_sites(table)
    except InputError as error:
        raise InputError(f"{cells.source}: {error}") from None
    at = numeric["capacity"]
    unit = stated_unit(cells.units[at]) or stated_unit(cells.names[at])
    return checked, unit or _IMPLIED_UNITS.get(key(cells.names[at]))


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
    if unused := int((text != "").any(axis=1).sum()) - len(rows):
        warn(
            f"{cells.source}: {unused:,} rows have no readings under their {cells.names[label]!r}, and are left out."
        )
    text[label] = names[label]
    return cells.subset(rows), text.iloc[rows].reset_index(drop=True), label


def _added_up(turbines: pd.DataFrame, source: str) -> pd.DataFrame:
    """A row for each farm, at its turbines' centre, with the labels that they share."""
    if not turbines.index.has_duplicates or (turbines["capacity"] <= 0).any():
        return turbines
    warn(
        f"{source} has several rows for {listed(turbines.index[turbines.index.duplicated()].unique())}, which are added up."
    )
    farms = turbines.groupby(level=0, sort=False)
    how = dict.fromkeys(_NUMBERS, "mean") | {"capacity": "sum"}
    shared = [name for name in turbines if name in how or farms[str(name)].nunique().max() <= 1]
    return farms.agg({name: how.get(str(name), "first") for name in shared if name != "ceiling"})
