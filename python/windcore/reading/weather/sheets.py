"""Reads one tabular weather file into a `Sheet`, for `tables`.

It finds the columns of labels, and works out each row's issue time, valid time and ensemble member.
"""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._types import Ints
from windcore.errors import InputError
from windcore.reading import columns
from windcore.reading.cells import Cells
from windcore.reading.numbers import holds_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.site_names import SITE_KEYS, match_sites
from windcore.reading.statements import Statements, stated_around, zone_column
from windcore.reading.weather.axes import (
    Axes,
    find_axes,
    issue_in_name,
    leads_of,
    settled,
    with_leads_in_rows,
    with_parts_joined,
)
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
_SOURCE_KEYS = ("model", "source", "provider", "nwp")
_HEIGHT_KEYS = ("height", "heightm", "level", "heightaboveground")
LAT_KEYS, LON_KEYS = ("lat", "latitude"), ("lon", "longitude", "long", "lng")
_LONGEST_RUN, _LATEST_START = pd.Timedelta("47D"), pd.Timedelta("48h")


@dataclass(frozen=True)
class Sheet:
    """One file, with the rows that have a time."""

    cells: Cells
    axes: Axes
    places: dict[str, Place]
    site: int | None  # the columns of labels
    variable: int | None
    member: int | None
    source: int | None  # which holds several weather models
    height: int | None
    stated: Statements


def read_sheet(
    source: str, data: bytes, sites: pd.Index, options: ReadOptions, use_lead: bool
) -> Sheet:
    document = read_document(source, data, options)
    cells = document.cells
    if len(cells.columns[0]) == 0:
        raise InputError(f"{source} has a header but no rows.")
    stated, cells = stated_around(cells), with_leads_in_rows(with_parts_joined(cells))
    axes = find_axes(cells, options, use_lead)
    cells, zone = zone_column(cells, (axes.valid or axes.issue or [0])[-1])
    stated = replace(stated, zone=zone or stated.zone)
    cells = columns.without_footers(cells, (axes.valid or axes.issue or [axes.lead or 0])[0])

    def label(keys: Sequence[str]) -> int | None:
        at = cells.first_of(keys)
        return None if at is None or cells.names[at] in sites or at in axes.columns else at

    site, variable = label((*SITE_KEYS, "location", "zone")), label(_VARIABLE_KEYS)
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
    member, model, height = map(label, (_MEMBER_KEYS, _SOURCE_KEYS, _HEIGHT_KEYS))
    if model is not None and columns.labels(cells, model).nunique() == 1:
        model = None
    return Sheet(cells, axes, document.places, site, variable, member, model, height, stated)


def _stated_zone(sheet: Sheet) -> str | None:
    offsets = {place.offset for place in sheet.places.values() if not np.isnan(place.offset)}
    if len(offsets) > 1:
        raise InputError(
            f"{sheet.cells.source} has several time zones; fetch it with timezone=GMT."
        )
    if not offsets:
        return sheet.stated.zone
    zone = str(datetime.timezone(datetime.timedelta(seconds=offsets.pop())))
    return zone.removeprefix("UTC") or "UTC"


def _series(sheet: Sheet, own: list[int]) -> Ints | None:
    """Rows that follow one another in time, so that the two passes of an autumn hour can be told."""
    if own is sheet.axes.issue or sheet.axes.unsure:
        return None
    labels = [sheet.site, sheet.variable, sheet.member, sheet.source, sheet.height]
    labels += sheet.axes.issue
    labels += [sheet.cells.first_of(keys) for keys in (["locationid"], LAT_KEYS, LON_KEYS)]
    found = [sheet.cells.columns[at] for at in labels if at is not None]
    return columns.distinct(found)[1] if found else np.zeros(len(sheet.cells.columns[0]), dtype=int)


def _issue_of(sheet: Sheet, zone: str | datetime.tzinfo | None) -> pd.Timestamp | None:
    """Of a file that holds one run: from its comments, or else from its name."""
    stated = re.sub(r"\s*(utc|gmt)", "Z", sheet.stated.issued or "", flags=re.IGNORECASE)
    return issue_in_name(stated, zone) or issue_in_name(sheet.cells.source, zone)


def _index(
    sheet: Sheet,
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
            if (
                issued is None
                and (stamp := _issue_of(sheet, _stated_zone(sheet) or options.timezone)) is None
            ):
                raise InputError(
                    f"{cells.source} has leads but no issue time; add a column issue_time."
                )
            issued = pd.DatetimeIndex([stamp] * len(leads)) if issued is None else issued
            valid = issued + leads
    assert valid is not None
    if issued is None and (stamp := _issue_of(sheet, _stated_zone(sheet) or valid.tz)) is not None:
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


def row_indexes(sheets: list[Sheet], options: ReadOptions) -> Iterator[dict[str, pd.Index]]:
    """The times of all files are read together, so that one file can settle another's order of dates."""
    asked = [
        columns.TimeColumn(sheet.cells, own, _series(sheet, own), _stated_zone(sheet))
        for sheet in sheets
        for own in (sheet.axes.issue, sheet.axes.valid)
        if own
    ]
    times = iter(columns.times(asked, options))
    for sheet in sheets:
        issued, valid = (
            next(times) if own else None for own in (sheet.axes.issue, sheet.axes.valid)
        )
        yield _index(sheet, issued, valid, options)
