"""What a file says of itself: above its header, or in a column that holds a zone or a unit."""

import re
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from windcore.data.units import stated_unit
from windcore.errors import InputError, listed
from windcore.reading.cells import Cells, tidy
from windcore.reading.columns import distinct
from windcore.reading.layout import mostly
from windcore.reading.numbers import is_text
from windcore.reading.zone_names import ABBREVIATIONS, stated_zone

_SITE = re.compile(
    r"(?:turbine|(?:wind ?)?(?:farm|park)|site|plant|station)(?: ?(?:name|id))? ?[:=] ?(.+)", re.I
)
_OF_TIMES = re.compile(r"zone|\btz\b|offset|\btimes?\b|stamps?\b|\bhours\b|\((utc|gmt)", re.I)
_OF_THE_FILE = re.compile(
    r"creat|generated|export(ed)? (at|on)|download|updated|\d:\d\d:\d\d", re.I
)
_UNIT = re.compile(
    r"(?:units?|einheit|unité)\W{1,3}([kmg]?wh?)\b(?!/)|\bin ([kmg]wh?)\b(?!/)", re.I
)
_BARE_CLOCK = re.compile(r"(.*[ T])?\d\d?:\d\d(:[\d.]+)?( ?[AP]M)?$", re.I)  # with no offset yet
_NOT_READINGS = re.compile(r"capacit|rated|nominal|install|limit|price", re.I)


@dataclass(frozen=True)
class Statements:
    zone: str | None = None
    unit: str | None = None
    site: str | None = None


def stated_above(cells: Cells) -> Statements:
    found = Statements()
    for row in cells.above:
        line = tidy(": ".join(cell.strip().rstrip(":") for cell in row if cell.strip())).lstrip(
            "#\\ "
        )[:500]
        if _OF_TIMES.search(line) and not _OF_THE_FILE.search(line):
            # Of several, as in "time in UTC, local time in Europe/London", the first is the stamps'.
            zones = filter(None, map(stated_zone, re.split("[,;]|: ", line)))
            found = replace(found, zone=found.zone or next(zones, None))
        if not _NOT_READINGS.search(line):
            unit = _UNIT.search(line)
            bracketed = stated_unit(line) if re.search(r"[(\[]", line) else None
            found = replace(
                found, unit=found.unit or ((unit[1] or unit[2]).lower() if unit else bracketed)
            )
        if site := _SITE.fullmatch(line):
            # A turbine is the narrower of the two, where its farm is named as well.
            found = replace(
                found, site=site[1] if line.lower().startswith("turbine") else found.site or site[1]
            )
    return found


def _texts(cells: Cells, at: int | None) -> list[str]:
    if at is None or not (
        is_text(cells.columns[at]) or pa.types.is_dictionary(cells.columns[at].type)
    ):
        return []
    texts = (tidy(text) for text in distinct([cells.columns[at]])[0])
    return [text for text in texts if text and text != cells.names[at]]


def unit_column(cells: Cells) -> tuple[Cells, str | None]:
    """The cells without such a column, and its unit."""
    at = cells.first_of(("unit", "units", "uom", "valueunits", "einheit"))
    texts = _texts(cells, at)
    units = {stated_unit(f"({text.lower().replace('megawatthours', 'mwh')})") for text in texts}
    if at is None or not texts or None in units:
        return cells, None
    if len(units) > 1:
        raise InputError(f"{cells.source} has rows in {listed(texts)}; convert them to one unit.")
    return cells.hiding(at), units.pop()


def zone_column(cells: Cells, time: int) -> tuple[Cells, str | None]:
    """The same for a zone. Where it holds names such as EST and EDT, each stamp gains its offset."""
    at = cells.first_of(("timezone", "tz", "utcoffset"))
    if at is None or not (texts := _texts(cells, at)):
        return cells, None
    zones = {
        ABBREVIATIONS[t.lower()][1] if t.lower() in ABBREVIATIONS else stated_zone(t) for t in texts
    }
    offsets = all(re.fullmatch(r"[-+]\d\d:?\d\d", text) for text in texts)
    if not offsets and None in zones:
        return cells, None
    if not offsets and len(zones) > 1:
        raise InputError(
            f"{cells.source} is in the zones {listed(texts)}; convert its times to one such as UTC."
        )
    if mostly(cells.columns[time], _BARE_CLOCK) and (
        offsets or all(text.lower() in ABBREVIATIONS for text in texts)
    ):
        labels, codes = distinct([cells.columns[at]])
        endings = pa.array(
            [ABBREVIATIONS.get(tidy(text).lower(), (text,))[0] for text in labels]
        ).take(codes)
        stamps = pc.binary_join_element_wise(cells.columns[time].cast(pa.string()), endings, " ")
        cells = replace(cells, columns=[*cells.columns[:time], stamps, *cells.columns[time + 1 :]])
    return cells.hiding(at), None if offsets else zones.pop()
