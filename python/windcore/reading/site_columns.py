"""Finds the columns of capacities, ceilings and coordinates in a sites table.

It knows the headers and the forms of coordinates that public registers use. `site_table` calls it.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from windcore.errors import InputError, listed, warn
from windcore.reading.cells import Cells, as_words, key, mostly
from windcore.reading.numbers import holds_numbers, read_numbers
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
# Of the US turbine database, and the German register.
IMPLIED_UNITS = dict.fromkeys(("tcap", "nettonennleistung", "bruttoleistung"), "kw")
NUMBERS = {
    "capacity": tuple(name + unit for name in _CAPACITIES for unit in _UNITS),
    "ceiling": tuple("ceiling" + unit for unit in _UNITS),
    "lat": ("lat", "latitude", "latdeg", "latitudedeg", "ylat"),
    "lon": ("lon", "longitude", "long", "lng", "londeg", "longitudedeg", "xlong"),
    "x_km": ("xkm", "eastingkm"),
    "y_km": ("ykm", "northingkm"),
    "x_m": ("xm", "eastingm", "easting"),
    "y_m": ("ym", "northingm", "northing"),
}
_LIKE_CAPACITY = re.compile(
    r"capacit|kapa[cz]it|leistung|potencia|potenza|puissance|vermogen|\bcap\b|\bp ?(max|nom)\b"
    r"|\b(rated|nominal|installed)\b|^(power|size)\b|^[kmg]w$"
)
_NO_CAPACITY = re.compile(r"factor|year|date|storage|%")
OF_A_FARM, _OF_A_TURBINE = (
    re.compile(r"project|total|farm|plant|site"),
    re.compile(r"turbine|wtg|unit"),
)
# These count only if every row has a number, and are otherwise kept as labels.
_LOOSE = (
    {"lat": r"lat(itud\w*)?\b|breitengrad", "lon": r"(lon|lng|longitud\w*)\b|l(a|ae)ngengrad"},
    {"x_m": r"x\b.*[ck]oord|utm x|x utm", "y_m": r"y\b.*[ck]oord|utm y|y utm"},
)
_DEGREES = re.compile(
    r"\s*(?P<before>[NSEW-])?\s*(\d+(?:[.,]\d+)?)[°º\s]*(?:(\d+(?:[.,]\d+)?)['′\s]*)?"
    r"(?:(\d+(?:[.,]\d+)?)[\"″'\s]*)?(?P<after>[NSEW])?\s*"
)
_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?"
_POINT = re.compile(rf"\s*POINT ?\(({_NUMBER}) ({_NUMBER})\)\s*")


def _like_capacity(header: str) -> bool:
    return bool(
        _LIKE_CAPACITY.search(as_words(header)) and not _NO_CAPACITY.search(as_words(header))
    )


def find_header(rows: list[list[str]], options: ReadOptions) -> int | None:
    """The row that names the capacities, or else the first of the fullest."""
    wanted = {key(options.capacity_column)} if options.capacity_column else set(NUMBERS["capacity"])
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    named = (at for at, row in enumerate(rows) if len(row) > 1 and wanted & set(map(key, row)))
    return next(named, filled.index(max(filled)) if any(filled) else None)


def capacity_column(cells: Cells, options: ReadOptions, label: int | None = None) -> int:
    """label: the column of the sites' names, if it is known."""
    if options.capacity_column:
        return cells.find(options.capacity_column, "--capacity-column")
    if (named := _exactly(cells, NUMBERS["capacity"])) is not None:
        return named
    likely = [
        at
        for at, name in enumerate(cells.names)
        if _like_capacity(name) and holds_numbers(cells.columns[at])
    ]
    if not likely:
        raise InputError(
            f"{cells.source} has no column named capacity among {listed(cells.names, 12)}; name it "
            "with --capacity-column."
        )
    turbines = label is not None and bool(_OF_A_TURBINE.search(as_words(cells.names[label])))
    best = min(
        likely, key=lambda at: bool(_OF_A_TURBINE.search(as_words(cells.names[at]))) != turbines
    )
    if len(likely) > 1 and label is not None:
        warn(f"{cells.source}: the capacities are {cells.names[best]!r}; see --capacity-column.")
    return best


def _exactly(cells: Cells, keys: tuple[str, ...]) -> int | None:
    # For x and y the unit is part of the name, so "x (km)" is matched with it.
    full = [
        f"{name}{unit}".replace("(", "").replace("[", "")
        for name, unit in zip(cells.names, cells.units, strict=False)
    ]
    at = replace(cells, names=full).first_of(keys)
    return cells.first_of(keys) if at is None else at


def exact_columns(cells: Cells) -> dict[str, int]:
    """The ceiling and the coordinates, where they have their usual names."""
    found: dict[str, int] = {}
    for name, keys in NUMBERS.items():
        at = None if name == "capacity" else _exactly(cells, keys)
        if at is not None and at not in found.values():
            found[name] = at
    return found


def _in_degrees(text: str) -> str:
    """From 55°06'30"N or 8.1 W. Any other text stays."""
    if not re.search("[°ºNSEW]", text) or not (found := _DEGREES.fullmatch(text)):
        return text
    parts = [float((found[at] or "0").replace(",", ".")) for at in (2, 3, 4)]
    sign = -1 if {found["before"], found["after"]} & {"S", "W", "-"} else 1
    return f"{sign * (parts[0] + parts[1] / 60 + parts[2] / 3600):.6f}"


def with_coordinates(cells: Cells, options: ReadOptions) -> tuple[Cells, dict[str, int]]:
    """Of the rows that count: with plain numbers for places, and the columns of `exact_columns`
    and of any other coordinates."""
    found = exact_columns(cells)
    placed = bool(found.keys() - {"ceiling"})
    for at in range(len(cells.names)):
        if not placed and mostly(cells.columns[at], _POINT, whole=True):
            points = [_POINT.fullmatch(str(text)) for text in cells.columns[at].to_pylist()]
            if all(own and abs(float(own[2])) <= 90 for own in points):
                for name, part in (("lon", 1), ("lat", 2)):
                    found[name] = len(cells.names)
                    cells = cells.gaining(
                        name, pa.array([float(own[part]) for own in points if own])
                    )
                return cells, found
    for pair in () if placed else _LOOSE:
        loose = {
            name: at
            for name, pattern in pair.items()
            for at, header in reversed(list(enumerate(cells.names)))
            if re.match(pattern, as_words(header))
        }
        if len(loose) == 2 and _are_places(cells, loose, options):
            return cells, found | loose
    for at in (found[name] for name in ("lat", "lon") if name in found):
        if not holds_numbers(cells.columns[at]):
            texts = [_in_degrees(str(text or "")) for text in cells.columns[at].to_pylist()]
            if all(re.fullmatch(f"({_NUMBER})?", text) for text in texts):
                cells = cells.holding(at, pa.array([float(t or "nan") for t in texts]))
    return cells, found


def _are_places(cells: Cells, columns: dict[str, int], options: ReadOptions) -> bool:
    try:
        sizes = np.abs(read_numbers(cells, list(columns.values()), options.decimal))
    except InputError:
        return False
    return bool((sizes <= [90, 360]).all() if "lat" in columns else (sizes > 1000).all())
