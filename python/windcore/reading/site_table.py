"""The sites table, under the names that people give its columns."""

from dataclasses import replace

import pandas as pd

from windcore._types import FilePath
from windcore.data.sites import check_sites
from windcore.data.units import stated_unit
from windcore.errors import InputError, listed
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
)
_UNITS = ("", "mw", "kw", "gw", "w")
_NUMBERS = {
    "capacity": tuple(name + unit for name in _CAPACITIES for unit in _UNITS),
    "ceiling": tuple("ceiling" + unit for unit in _UNITS),
    "lat": ("lat", "latitude", "latdeg", "latitudedeg"),
    "lon": ("lon", "longitude", "long", "lng", "londeg", "longitudedeg"),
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


def read_sites(path: FilePath, options: ReadOptions) -> tuple[pd.DataFrame, str | None]:
    """The checked table, and the unit of its capacities if the file states it."""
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
    try:
        checked = check_sites(table.drop(columns="site", errors="ignore").set_axis(text[label]))
    except InputError as error:
        raise InputError(f"{cells.source}: {error}") from None
    at = numeric["capacity"]
    return checked, stated_unit(cells.units[at]) or stated_unit(cells.names[at])
