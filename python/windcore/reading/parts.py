"""Interprets one file of readings as a `Part`: its cells, layout, publisher and time zone.

This stage chooses the columns and the rows to use, and makes several files name their sites in the
same way. `blocks` then parses the chosen cells.
"""

import re
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windcore.data.units import spelled
from windcore.errors import InputError, listed, warn
from windcore.reading import day_periods, roles, shapes, statements
from windcore.reading.cells import NO_HEADER, Cells, key, read_cells, tidy
from windcore.reading.columns import distinct, without_footers
from windcore.reading.layout import Layout, find_header, find_layout, has_time
from windcore.reading.numbered import with_stamps
from windcore.reading.options import ReadOptions
from windcore.reading.publishers import AEMO, Publisher, publisher_of, value_columns
from windcore.reading.site_names import is_generic, match_sites
from windcore.reading.time_columns import as_two, marks_end, time_columns
from windcore.reading.zone_names import stated_zone

_KIND_KEYS = ("variable", "parameter", "metric", "signal")  # say what each row holds


@dataclass(frozen=True)
class Part:
    cells: Cells
    layout: Layout
    publisher: Publisher
    zone: str | None  # that the file or its publisher names
    ends: bool  # whether its stamps mark the intervals' ends
    timing: str  # the columns of time, in words

    @property
    def one_series(self) -> bool:
        return len(self.layout.values) == 1 and not self.layout.sites

    def named(self, site: str) -> "Part":
        return replace(
            self, layout=replace(self.layout, values=dict.fromkeys(self.layout.values, site))
        )

    def account(self) -> str:
        names, layout = self.cells.names, self.layout
        sites = f"sites from {listed(names[at] for at in layout.sites)}, " if layout.sites else ""
        units = {spelled(unit) for unit in layout.units.values() if unit}
        return (
            f"{self.cells.source}{f' ({self.publisher.name})' if self.publisher.name else ''}: "
            f"times from {self.timing}, {sites}readings from {listed(names[at] for at in layout.values)}"
            + (f" in {' and '.join(sorted(map(str, units)))}" if units else "")
        )


def cells_of(source: str, data: bytes, options: ReadOptions, known: pd.Index | None) -> Cells:
    def header(rows: list[list[str]]) -> int | None:
        if (at := shapes.header_of_times(rows)) is not None:
            return at
        at = find_header(rows, options)
        return NO_HEADER if at is None and rows and len(rows[0]) > 1 and has_time(rows[0]) else at

    def guess_types(head: Cells) -> dict[int, Any]:
        try:
            layout = find_layout(_without_records(head), options, known)
        except InputError:
            return {}
        if day_periods.period_columns(head.names) or shapes.is_row_of_times(head.names):
            return {}
        # After a semicolon, 1.234 may be a thousand and more.
        plain = head.delimiter != ";" and options.decimal != ","
        labels = dict.fromkeys(layout.times + layout.sites, pa.dictionary(pa.int32(), pa.string()))
        return dict.fromkeys(layout.values if plain else (), pa.float64()) | labels

    cells = read_cells(source, data, options, header, guess_types)
    return shapes.with_dates_filled(shapes.with_upper_names(shapes.upright(cells, known)))


def _is_aemo(cells: Cells) -> bool:
    return (
        cells.names[0] == "I"
        and len(cells.names) > 4
        and cells.first_of(("settlementdate",)) is not None
    )


def _without_records(cells: Cells) -> Cells:
    """AEMO's files mark data rows with D, then name the report in three more columns."""
    if not _is_aemo(cells):
        return cells
    kind, report = (cells.columns[at].cast(pa.string()) for at in (0, 2))
    data = pc.and_(pc.equal(kind, "D"), pc.equal(report, cells.names[2]))
    cells = cells.subset(np.flatnonzero(data.to_numpy(zero_copy_only=False)))
    return replace(cells, names=["", "", "", "", *cells.names[4:]])


def _with_defaults(cells: Cells, publisher: Publisher, options: ReadOptions) -> ReadOptions:
    def names(keys: tuple[str, ...]) -> list[str] | None:
        return [
            cells.names[at] for own in keys if (at := cells.first_of((own,))) is not None
        ] or None

    return replace(
        options,
        time_column=options.time_column or names(publisher.time),
        site_column=options.site_column or names(publisher.site),
        value_column=options.value_column or value_columns(cells, publisher) or None,
        date_order=options.date_order or publisher.date_order,
    )


def part_of(
    cells: Cells, given: ReadOptions, known: pd.Index | None, step: pd.Timedelta | None
) -> Part:
    """step: if it is known, since a few rows may not tell the length of their periods."""
    publisher = AEMO if _is_aemo(cells) else publisher_of(cells)
    cells, stated = _without_records(cells), statements.stated_around(cells)
    if len(cells.columns[0]) == 0:
        raise InputError(f"{cells.source} has a header but no rows.")
    options = _with_defaults(cells, publisher, given)
    times = time_columns(cells, options)
    timing, heading = (
        listed(cells.names[at] for at in times),
        " ".join(cells.names[at] for at in times),
    )
    if len(times) > 1:
        cells, times = as_two(without_footers(cells, times[0]), times)
        options = replace(options, time_column=[cells.names[at] for at in times])
    cells, unit = statements.unit_column(cells)
    cells, zone = statements.zone_column(cells, times[-1])
    zone = zone or stated_zone(heading + "".join(cells.units[at] for at in times)) or stated.zone
    if zone is None and (publisher is AEMO or not given.time_column):
        zone = publisher.zone
    cells = _rows_of_output(cells, publisher, given)
    ends = publisher.stamps == "end" or marks_end(heading)
    if made := with_stamps(cells, times, options, given, known, zone or given.timezone, step):
        cells, options, ends = made
        timing += " and its periods" if len(times) == 1 else ""
    layout = find_layout(cells, options, known)
    brackets = (re.findall(r"[(\[].*", cells.names[at]) for at in list(layout.values)[:50])
    zone = zone or stated_zone(" ".join(text for own in brackets for text in own))
    named = re.search(r"(?<![a-z\d])([kmg]wh)(?![a-z\d])", stem(cells.source).lower())
    unit = unit or stated.unit or publisher.unit or (named[1] if named else None)
    layout = replace(layout, units={at: own or unit for at, own in layout.units.items()})
    _report_left_out(cells, layout)
    return _with_its_name(Part(cells, layout, publisher, zone, ends, timing), stated.site, known)


def _rows_of_output(cells: Cells, publisher: Publisher, given: ReadOptions) -> Cells:
    for name, text in publisher.rows.items():
        cells = _only(cells, cells.first_of((name,)), re.compile(text, re.I).fullmatch)
    kind = None if given.site_column else cells.first_of(_KIND_KEYS)
    if kind is not None and any(map(roles.is_quantity, distinct([cells.columns[kind]])[0])):
        cells = _only(cells, kind, is_generic)
    return cells


def _report_left_out(cells: Cells, layout: Layout) -> None:
    if layout.wordy:
        warn(
            f"{cells.source}: the columns {listed(layout.wordy)} hold no numbers, and are left out."
        )
    if layout.others:
        warn(
            f"{cells.source}: {listed(layout.others)} seem to be no wind farms, and are left out. To "
            "choose otherwise, name the farms' columns with --value-column."
        )


def _only(cells: Cells, at: int | None, wanted: Any) -> Cells:
    """The rows whose text in that column is wanted, if there are any."""
    if at is None:
        return cells
    labels, codes = distinct([cells.columns[at]])
    kept = np.array(
        [bool(wanted(tidy(label))) or not label.strip() for label in labels], dtype=bool
    )
    if kept.all() or not any(wanted(tidy(label)) for label in labels):
        return cells
    warn(
        f"{cells.source}: {int((~kept[codes]).sum()):,} rows are left out, whose {cells.names[at]} is "
        f"{listed(np.array(labels)[~kept])}."
    )
    return cells.subset(np.flatnonzero(kept[codes]))


def stem(source: str) -> str:
    return re.sub(r"(\.[A-Za-z]\w{1,6})+$", "", PurePath(source).name)


def _with_its_name(part: Part, stated: str | None, known: pd.Index | None) -> Part:
    """A single series may be named in the comments, or in the file's name."""
    name = next(iter(part.layout.values.values()))
    if not part.one_series or (not is_generic(name) if known is None else name in known):
        return part
    if known is None:
        return part.named(stated) if stated else part
    if stated and (site := match_sites([stated], known)[0]) in known:
        return part.named(site)

    def words(text: str) -> str:
        return " ".join(["", *re.findall(r"[^\W_]+", text.casefold()), ""])

    inside = [
        site
        for site in known
        if words(site).strip() and words(site) in words(stem(part.cells.source))
    ]
    longest = [site for site in inside if all(words(other) in words(site) for other in inside)]
    return part.named(longest[0] if len(longest) == 1 else stated or name)


def together(parts: list[Part], given: ReadOptions, known: pd.Index | None) -> list[Part]:
    """With one way of naming the sites in all the files, and without the rows of other fuels."""
    kinds = {
        label.strip()
        for part in parts
        if (at := part.cells.first_of((part.publisher.if_several or "\0",))) is not None
        for label in distinct([part.cells.columns[at]])[0]
    } - {""}
    listed_so = known is not None and any(
        kind in site for site in known for kind in kinds if kind != site
    )
    settled = []
    for part in parts:
        cells, sites = part.cells, part.layout.sites
        if not given.site_column and len(kinds) == 1 and not listed_so:
            sites = [at for at in sites if key(cells.names[at]) != part.publisher.if_several]
        fuel = cells.first_of(roles.FUEL_KEYS)
        if not (fuel in sites and (given.site_column or known is not None)):
            cells = _only(cells, fuel, roles.is_wind)
        if known is None and len(sites) == 1:
            cells = _only(cells, sites[0], roles.is_farm)
            if not given.site_column and roles.is_mix(distinct([cells.columns[sites[0]]])[0]):
                cells = _only(cells, sites[0], roles.is_wind)
        settled.append(replace(part, cells=cells, layout=replace(part.layout, sites=sites)))
    return settled
