"""Weather tables: wide or long, of one variable or many, in one file or in one for each run."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from windcore._types import FilePath, Floats, Ints
from windcore.errors import InputError, listed
from windcore.reading import columns
from windcore.reading.cells import Cells, key
from windcore.reading.files import contents
from windcore.reading.layout import SITE_KEYS, match_sites
from windcore.reading.numbers import holds_numbers, read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.weather.axes import Axes, find_axes, issue_in_name, leads_of, settled
from windcore.reading.weather.pieces import (
    Piece,
    Wanted,
    conflict,
    converted,
    is_wind,
    name_and_unit,
)
from windcore.reading.weather.points import nearest_points
from windcore.reading.weather.publishers import Place, read_document

_VARIABLE_KEYS = (
    "variable",
    "parameter",
    "param",
    "var",
    "quantity",
    "element",
    "shortname",
    "quantile",
)
_MEMBER_KEYS = ("member", "ensemblemember", "ensemble", "realization", "number")
_LAT_KEYS, _LON_KEYS = ("lat", "latitude"), ("lon", "longitude", "long", "lng")
_NO_WEATHER = (
    *_LAT_KEYS,
    *_LON_KEYS,
    "elevation",
    "altitude",
    "capacity",
    "locationid",
    "index",
    "unnamed0",
)
_LONGEST_RUN, _LATEST_START = pd.Timedelta("47D"), pd.Timedelta("48h")


@dataclass(frozen=True)
class _Sheet:
    """One file, with the rows that have a time."""

    cells: Cells
    axes: Axes
    places: dict[str, Place]
    site: int | None  # the columns of labels
    variable: int | None
    member: int | None


def read_tables(
    paths: Sequence[FilePath],
    sites: pd.DataFrame,
    options: ReadOptions,
    wanted: Wanted,
) -> list[Piece]:
    sheets = [
        _sheet(source, data, sites.index, options, not wanted.of_power)
        for source, data in contents(paths)
    ]
    asked = [
        columns.TimeColumn(sheet.cells, own, _series(sheet, own), _stated_zone(sheet))
        for sheet in sheets
        for own in (sheet.axes.issue, sheet.axes.valid)
        if own
    ]
    times, pieces = iter(columns.times(asked, options)), []
    for sheet in sheets:
        issued, valid = (
            next(times) if own else None for own in (sheet.axes.issue, sheet.axes.valid)
        )
        pieces += _pieces(sheet, _index(sheet, issued, valid, options), sites, options, wanted)
    return _nearest_only(pieces, sheets, sites)


def _sheet(
    source: str, data: bytes, sites: pd.Index, options: ReadOptions, use_lead: bool
) -> _Sheet:
    document = read_document(source, data, options)
    cells = document.cells
    if len(cells.columns[0]) == 0:
        raise InputError(f"{source} has a header but no rows.")
    axes = find_axes(cells, options, use_lead)
    cells = columns.without_footers(cells, (axes.valid or axes.issue or [axes.lead or 0])[0])

    def label(keys: Sequence[str]) -> int | None:
        at = cells.first_of(keys)
        return None if at is None or cells.names[at] in sites or at in axes.columns else at

    site, variable = label((*SITE_KEYS, "location", "zone", "zoneid")), label(_VARIABLE_KEYS)
    if site is None:  # Any column that holds the sites' names will do.
        free = [
            at for at in range(min(len(cells.names), 20)) if at not in {*axes.columns, variable}
        ]
        texts = (at for at in free if not holds_numbers(cells.columns[at]))
        site = next(
            (
                at
                for at in texts
                if sites.isin(match_sites(list(columns.labels(cells, at).unique()), sites)).any()
            ),
            None,
        )
    return _Sheet(cells, axes, document.places, site, variable, label(_MEMBER_KEYS))


def _stated_zone(sheet: _Sheet) -> str | None:
    offsets = {place.offset for place in sheet.places.values() if not np.isnan(place.offset)}
    if len(offsets) > 1:
        raise InputError(
            f"{sheet.cells.source} has several time zones; fetch it with timezone=GMT."
        )
    if not offsets:
        return None
    zone = str(datetime.timezone(datetime.timedelta(seconds=offsets.pop())))
    return zone.removeprefix("UTC") or "UTC"


def _series(sheet: _Sheet, own: list[int]) -> Ints | None:
    """Rows that follow one another in time, so that the two passes of an autumn hour can be told."""
    if own is sheet.axes.issue or sheet.axes.unsure:
        return None
    labels = [sheet.site, sheet.variable, sheet.member, *sheet.axes.issue]
    labels += [sheet.cells.first_of(keys) for keys in (["locationid"], _LAT_KEYS, _LON_KEYS)]
    found = [sheet.cells.columns[at] for at in labels if at is not None]
    return columns.distinct(found)[1] if found else np.zeros(len(sheet.cells.columns[0]), dtype=int)


def _index(
    sheet: _Sheet,
    issued: pd.DatetimeIndex | None,
    valid: pd.DatetimeIndex | None,
    options: ReadOptions,
) -> dict[str, pd.Index]:
    """Each row's issue_time if any, time, and member if any."""
    cells, axes = sheet.cells, sheet.axes
    if axes.lead is not None and (issued is None or valid is None):
        leads = leads_of(cells, axes.lead, options)
        if valid is not None:
            issued, valid = settled(cells, axes, valid, leads)
        else:
            if issued is None and (stamp := issue_in_name(cells.source, options.timezone)) is None:
                raise InputError(
                    f"{cells.source} has leads but no issue time; add a column issue_time."
                )
            issued = pd.DatetimeIndex([stamp] * len(leads)) if issued is None else issued
            valid = issued + leads
    assert valid is not None
    if issued is None and (stamp := issue_in_name(cells.source, valid.tz)) is not None:
        starts = abs(valid.min() - stamp) <= _LATEST_START
        issued = (
            pd.DatetimeIndex([stamp] * len(valid))
            if starts and valid.max() - stamp <= _LONGEST_RUN
            else None
        )
    levels: dict[str, pd.Index] = {"time": valid}
    if issued is not None:
        if (issued.tz is None) != (valid.tz is None):
            raise InputError(
                f"Only one of the times in {cells.source} states a zone; give --timezone."
            )
        if (valid < issued).mean() > 0.9:
            raise InputError(
                f"In {cells.source} the valid times come before the issue times. Name their columns "
                "with --issue-column and --valid-column."
            )
        levels = {"issue_time": issued.tz_convert(valid.tz) if valid.tz else issued} | levels
    for own in levels.values():
        if own.hasnans:
            raise InputError(
                f"{cells.where(int(np.argmax(own.isna())))}: a time is missing; fill it in."
            )
    if sheet.member is not None:
        levels["member"] = pd.Index(columns.labels(cells, sheet.member))
    return levels


def _split(header: str, sites: pd.Index) -> tuple[str | None, str]:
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


def _row_sites(
    sheet: _Sheet, sites: pd.DataFrame, options: ReadOptions
) -> Iterator[tuple[list[str], Ints | slice]]:
    """Sites, with the rows that are for them."""
    cells = sheet.cells
    lat, lon, ids = (cells.first_of(keys) for keys in (_LAT_KEYS, _LON_KEYS, ["locationid"]))
    if sheet.site is not None:
        labels, codes = columns.distinct([cells.columns[sheet.site]])
        names = np.array(
            match_sites([" ".join(label.split()) for label in labels], sites.index), dtype=object
        )
        if not sites.index.isin(names).any():
            raise InputError(
                f"{cells.source} is for {listed(names)}, and the sites are {listed(sites.index)}."
            )
        groups = pd.Series(codes).groupby(names[codes]).indices
        yield from (([str(name)], rows) for name, rows in groups.items() if name in sites.index)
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


def _pieces(
    sheet: _Sheet,
    levels: dict[str, pd.Index],
    sites: pd.DataFrame,
    options: ReadOptions,
    wanted: Wanted,
) -> list[Piece]:
    cells, taken = sheet.cells, {*sheet.axes.columns, sheet.site, sheet.variable, sheet.member}
    free = [
        at
        for at, name in enumerate(cells.names)
        if at not in taken and name and (name in sites.index or key(name) not in _NO_WEATHER)
    ]
    headers = {
        at: (None, cells.names[at])
        if sheet.site is not None
        else _split(cells.names[at], sites.index)
        for at in free
        if holds_numbers(cells.columns[at])
    }
    wide = any(site for site, _ in headers.values())
    headers = {at: own for at, own in headers.items() if own[0] or not wide}
    if not headers:
        raise InputError(f"{cells.source} has no column of numbers among {listed(cells.names)}.")
    labels = None if sheet.variable is None else columns.labels(cells, sheet.variable).to_numpy()
    units = cells.first_of(("unit", "units"))

    # Each variable's columns: the site that one is for if any, its member, its rows, and its unit.
    held: dict[str, list[tuple[int, str | None, str | None, Ints | slice, str]]] = {}
    for at, (site, header) in headers.items():
        for label in [None] if labels is None else pd.unique(labels):
            rows = slice(None) if labels is None else np.flatnonzero(labels == label)
            name, unit = (
                name_and_unit(label or header)
                if not header.startswith(("(", "[")) or label
                else ("", header[1:-1])
            )
            unit = unit or name_and_unit(header or "x")[1] or cells.units[at].strip("()[]")
            unit = unit or (
                "" if units is None else columns.labels(cells, units).iloc[rows].iloc[0]
            )
            member = re.fullmatch(r"(.+)_member(\d+)", name)
            held.setdefault(member[1] if member else name, []).append(
                (at, site, member and member[2], rows, unit)
            )
    if "" in held and not wanted.variable:
        held["power" if wanted.of_power else _variable_in_name(cells.source)] = held.pop("")
    places: list[tuple[list[str], Ints | slice]] = [(["total"], slice(None))]
    if not wide and not (wanted.of_power and sheet.site is None):
        places = list(_row_sites(sheet, sites, options))
    index = pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
    codes, once = index.factorize() if len(levels) > 1 else pd.factorize(levels["time"])
    once = once.set_names(list(levels))
    pieces = []
    for variable, name in wanted.among(list(held), cells.source).items():
        members = dict.fromkeys(own[2] for own in held[variable])
        for member in members:
            table = np.full((len(once), len(sites)), np.nan)
            for at, site, _, rows, unit in (own for own in held[variable] if own[2] == member):
                values = np.full(len(codes), np.nan)
                values[rows] = read_numbers(cells, [at], options.decimal)[rows, 0]
                values = converted(pd.DataFrame(values), name, unit).to_numpy()[:, 0]
                for names, theirs in [([site], slice(None))] if site else places:
                    _put(
                        table,
                        sites.index.get_indexer(pd.Index(names)),
                        codes,
                        values,
                        theirs,
                        sheet,
                        name,
                        once,
                        names[0],
                    )
            found = pd.DataFrame(table, once, sites.index).dropna(axis=1, how="all")
            found = found.dropna(how="all") if labels is not None else found
            if len(members) > 1:
                found = found.assign(member=member or "00").set_index("member", append=True)
            pieces.append(Piece(name, found, cells.source, unit))
    return pieces


def _put(
    table: Floats,
    sites: Ints,
    codes: Ints,
    values: Floats,
    rows: Ints | slice,
    sheet: _Sheet,
    name: str,
    index: pd.Index,
    site: str,
) -> None:
    """Equal duplicates merge."""
    chosen = np.arange(len(codes))[rows]
    chosen = chosen[~np.isnan(values[chosen])]
    table[codes[chosen][:, None], sites] = values[chosen, None]
    if (clash := table[codes[chosen], sites[0]] != values[chosen]).any():
        row = int(chosen[clash.argmax()])
        raise conflict(
            sheet.cells.where(row),
            name,
            site,
            index[codes[row]],
            values[row],
            table[codes[row], sites[0]],
        )


def _variable_in_name(source: str) -> str:
    stem = PurePath(source).name.partition(".")[0].lower()
    stem = re.sub(r"[-_ ]*(19|20)\d\d[-_]?\d\d[-_]?\d\d.*", "", stem)
    if not is_wind(stem):
        raise InputError(
            f"{source} does not say which variable it holds; name it, as in --weather wind_speed={source}."
        )
    return stem


def _nearest_only(pieces: list[Piece], sheets: list[_Sheet], sites: pd.DataFrame) -> list[Piece]:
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
