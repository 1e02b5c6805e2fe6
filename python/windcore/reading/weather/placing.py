"""Decides which site each column, row or file of a weather table belongs to.

A site is recognised by its name, or by being near the coordinates that the file gives.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from windcore._types import Ints
from windcore.errors import InputError, listed, warn
from windcore.reading import columns
from windcore.reading.numbers import read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.site_names import match_sites
from windcore.reading.weather.pieces import (
    Piece,
    is_wind,
    name_and_unit,
)
from windcore.reading.weather.points import nearest_points
from windcore.reading.weather.sheets import LAT_KEYS, LON_KEYS, Sheet


def split_header(header: str, sites: pd.Index) -> tuple[str | None, str]:
    """The site that a header names, if any, and the rest of it."""
    name = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", header)
    unit = header[len(name) :]
    for whole, rest in ((header, ""), (name, unit)):
        if (site := match_sites([whole], sites)[0]) in sites:
            return site, rest.strip()
    for cut in re.finditer(r"[\s_.:/|-]+", name):
        left, right = name[: cut.start()], name[cut.end() :]
        for own, rest in ((left, right), (right, left)):
            if (site := match_sites([own], sites)[0]) in sites and not is_wind(
                name_and_unit(own)[0]
            ):
                return site, rest + unit
    return None, header


def row_sites(
    sheet: Sheet, sites: pd.DataFrame, options: ReadOptions
) -> Iterator[tuple[list[str], Ints | slice]]:
    """Sites, with the rows that are for them."""
    cells = sheet.cells
    lat, lon, ids = (cells.first_of(keys) for keys in (LAT_KEYS, LON_KEYS, ["locationid"]))
    if sheet.site is not None:
        labels, codes = columns.distinct([cells.columns[sheet.site]])
        names = np.array(
            match_sites([" ".join(label.split()) for label in labels], sites.index), dtype=object
        )
        if not sites.index.isin(names).any():
            raise InputError(
                f"{cells.source} is for {listed(names)}, and the sites are {listed(sites.index)}."
            )
        if len(others := pd.Index(names).difference(sites.index)):
            warn(
                f"{cells.source} has rows for {listed(others)}, which are no sites and are left out."
            )
        groups = pd.Series(codes).groupby(names[codes]).indices
        yield from (
            ([str(name)], np.asarray(rows)) for name, rows in groups.items() if name in sites.index
        )
        return
    if lat is not None and lon is not None:
        points, codes = np.unique(
            read_numbers(cells, [lat, lon], options.decimal), axis=0, return_inverse=True
        )
    elif ids is not None and sheet.places:
        points = np.array([(place.lat, place.lon) for place in sheet.places.values()])
        codes = pd.Index(list(sheet.places)).get_indexer(pd.Index(columns.labels(cells, ids)))
    else:
        points = np.array([(place.lat, place.lon) for place in sheet.places.values()]).reshape(
            -1, 2
        )
        codes = np.zeros(len(cells.columns[0]), dtype=int)
    named = [
        site
        for site in sites.index
        if re.search(
            rf"(?<![^\W_]){re.escape(site)}(?![^\W_])", PurePath(cells.source).name, re.IGNORECASE
        )
    ]
    if len(points) <= 1 and len(named) == 1:
        yield named, slice(None)
    elif len(points):
        nearest = nearest_points(points, sites, cells.source)
        yield from (
            (list(sites.index[nearest == at]), np.flatnonzero(codes.ravel() == at))
            for at in np.unique(nearest[nearest >= 0])
        )
    elif len(sites) == 1:
        yield list(sites.index), slice(None)
    else:
        raise InputError(
            f"The columns of {cells.source} are {listed(cells.names, 8)}. Add a column site, or name "
            f"them or the file after the sites, {listed(sites.index)}."
        )


def nearest_only(pieces: list[Piece], sheets: list[Sheet], sites: pd.DataFrame) -> list[Piece]:
    """Where there is a file for each point, a site takes the nearest alone."""
    own = {
        s.cells.source: next(iter(s.places.values()))
        for s in sheets
        if len(s.places) == 1 and s.site is None
    }
    points = np.unique([(place.lat, place.lon) for place in own.values()], axis=0)
    if len(points) < 2 or "lat" not in sites:
        return pieces
    nearest = nearest_points(points, sites, next(iter(own)))

    def served(piece: Piece) -> Piece:
        if piece.file not in own:
            return piece
        at = int((points == (own[piece.file].lat, own[piece.file].lon)).all(axis=1).argmax())
        return replace(piece, table=piece.table.filter(sites.index[nearest == at]))

    return [served(piece) for piece in pieces]
