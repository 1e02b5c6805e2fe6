"""Finds what a file states about itself, such as its time zone or its unit.

Such statements stand in notes above or below the table, or in a column of their own.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from windcore.data.units import in_symbols, stated_unit
from windcore.data.variables import speed_unit_in
from windcore.errors import InputError, listed
from windcore.reading.cells import Cells, mostly, tidy
from windcore.reading.columns import distinct
from windcore.reading.numbers import is_text
from windcore.reading.zone_names import ABBREVIATIONS, as_offset, stated_zone, zone_by_place

_SITE = re.compile(
    r"(?:turbine|(?:wind ?)?(?:farm|park)|site|plant|station)(?: ?(?:name|id))? ?[:=] ?(.+)", re.I
)
_OF_TIMES = re.compile(r"zone|\btz\b|offset|\btimes?\b|stamps?\b|\bhours\b|\((utc|gmt)", re.I)
_OF_THE_FILE = re.compile(
    r"creat|generated|export(ed)? (at|on)|download|updated|issued|\d:\d\d:\d\d", re.I
)
_UNIT = re.compile(
    r"\b(?:(?:units?|einheit|unité|unidad)\W{1,3}|in (?=[kmg]w))([kmg]?wh?)\b(?!/m(?!in))", re.I
)
# This is the readings' unit only where no amount stands near it.
_LIKELY_UNIT = re.compile(
    r"(?:[(\[]|\b(?:values?|data|are|power|energy|generation|output|production|measure)\W+)([kmg]wh?)\b(?!/m(?!in))",
    re.I,
)
_BARE_CLOCK = re.compile(r"(.*[ T])?\d\d?:\d\d(:[\d.]+)?( ?[AP]M)?$", re.I)  # with no offset yet
_NOT_READINGS = re.compile(r"capacit|rated|nominal|install|limit|price|(total|sum)\b.*\d", re.I)
_ISSUED = re.compile(r"(issue|init|run\b|reference)[^:=]*[:=] *(\d{4}-\d\d-\d\d[ T]\d.*)", re.I)
_OF_UNITS = re.compile(r"\D*(unit|uom|einheit|unidad)\D*", re.I)
_FOOTER_ROWS = 10


@dataclass(frozen=True)
class Statements:
    zone: str | None = None
    unit: str | None = None  # of power or energy
    site: str | None = None
    speed_unit: str | None = None
    issued: str | None = None  # a weather run's time


def _notes(cells: Cells) -> list[str]:
    """The lines above the header, and any at the end that hold words alone."""
    last = zip(*(column[-_FOOTER_ROWS:].to_pylist() for column in cells.columns[:4]), strict=True)
    rows = [[str(cell) for cell in row if cell not in (None, "")] for row in last]
    below = [r for r in rows if len(r) <= 2 and not any(re.match(r"\W*\d", cell) for cell in r)]
    return [_line(row) for row in (*cells.above, *below)]


def _line(row: Sequence[str]) -> str:
    """A comment that was cut at its commas, or else a name and its values."""
    parts = [cell.strip().rstrip(":") for cell in row if cell.strip()]
    prose = bool(parts) and len(parts[0].split()) > 3
    return tidy((", " if prose else ": ").join(parts)).lstrip("#\\ ")[:500]


def _zone_in(clause: str) -> str | None:
    if _OF_THE_FILE.search(clause):
        return None
    # With no word on times, a few capitals may be a firm's name, and a clock that of the export.
    plain = ("UTC" in clause or "GMT" in clause or zone_by_place(clause)) and not re.search(
        r"(?<![-+\d])\d\d?:\d\d", clause
    )
    return stated_zone(clause) if plain or _OF_TIMES.search(clause) else None


def _unit_in(clause: str) -> str | None:
    text, amount = in_symbols(clause), re.search(r"\d(?![\d ]*min)", clause)
    found = _UNIT.search(text) or (None if amount else _LIKELY_UNIT.search(text))
    return found[1].lower() if found and not _NOT_READINGS.search(clause) else None


def stated_around(cells: Cells) -> Statements:
    """Of several, as in "time in UTC, local time in Europe/London", the first counts."""
    lines = _notes(cells)
    # A row of a title block has had its cells joined, so a clause also starts at each name.
    clauses = [c for line in lines for c in re.split(r"[,;] |(?<=\d): (?=[^\d:]+: )", line)]
    sites = [found for line in lines if (found := _SITE.fullmatch(line))]
    # A turbine is the narrower of the two, where its farm is named as well.
    sites.sort(key=lambda found: not found[0].lower().startswith("turbine"))

    def first(found: Iterable[str | None]) -> str | None:
        return next(filter(None, found), None)

    return Statements(
        first(map(_zone_in, clauses)),
        first(map(_unit_in, clauses)),
        first(found[1] for found in sites),
        first(map(speed_unit_in, clauses)),
        first(found[2] for line in lines if (found := _ISSUED.search(line))),
    )


def _texts(cells: Cells, at: int | None) -> list[str]:
    if at is None or not (
        is_text(cells.columns[at]) or pa.types.is_dictionary(cells.columns[at].type)
    ):
        return []
    texts = (tidy(text) for text in distinct([cells.columns[at]])[0])
    return [text for text in texts if text and text != cells.names[at]]


def unit_column(cells: Cells) -> tuple[Cells, str | None]:
    """The cells without such a column, and its unit."""
    for at, name in enumerate(cells.names):
        texts = _texts(cells, at) if _OF_UNITS.fullmatch(name) else []
        units = {stated_unit(f"({text})") for text in texts}
        if texts and None not in units and not any(re.search(r"\d", text) for text in texts):
            if len(units) > 1:
                raise InputError(
                    f"{cells.source} has rows in {listed(texts)}; convert them to one unit."
                )
            return cells.hiding(at), units.pop()
    return cells, None


def _offset_of(text: str) -> str | None:
    """From "+02:00", "CEST", or a number of hours, minutes or seconds."""
    if re.fullmatch(r"[-+]\d\d:?\d\d", text):
        return text
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", text):
        size = abs(float(text))
        return as_offset(float(text) / (1 if size < 15 else 60 if size < 900 else 3600))
    return as_offset(ABBREVIATIONS[text.lower()][0]) if text.lower() in ABBREVIATIONS else None


def zone_column(cells: Cells, time: int) -> tuple[Cells, str | None]:
    """The same for a zone. Where it holds offsets, or names such as EDT, each stamp gains its own."""
    at = cells.first_of(
        ("timezone", "tz", "utcoffset", "gmtoffset", "utcoffsetseconds", "zeitzone", "zeitzonevon")
    )
    if at is None:
        return cells, None
    labels, codes = distinct([cells.columns[at]])
    texts = [text for text in map(tidy, labels) if text and text != cells.names[at]]
    zones = {
        ABBREVIATIONS[t.lower()][1] if t.lower() in ABBREVIATIONS else stated_zone(t) for t in texts
    }
    offsets = all(map(_offset_of, texts))
    if not texts or (None in zones and not offsets):
        return cells, None
    if None not in zones and len(zones) > 1:
        raise InputError(
            f"{cells.source} is in the zones {listed(texts)}; convert its times to one such as UTC."
        )
    if offsets and mostly(cells.columns[time], _BARE_CLOCK):
        endings = pa.array([_offset_of(tidy(text)) or "" for text in labels]).take(codes)
        stamps = pc.binary_join_element_wise(cells.columns[time].cast(pa.string()), endings, " ")
        cells = cells.holding(time, stamps)
    if None in zones and len(texts) == 1:
        zones = {_offset_of(texts[0])}
    return cells.hiding(at), None if None in zones else zones.pop()
