"""The names by which files give their time zone."""

import re
import zoneinfo
from functools import cache

# Each one's offset, and the zone whose clocks it belongs to.
ABBREVIATIONS = {
    name: (f"{hours + summer:+03}:00", zone)
    for names, hours, zone in (
        ("utc", 0, "UTC"),
        ("gmt bst", 0, "Europe/London"),
        ("wet west", 0, "Europe/Lisbon"),
        ("cet cest", 1, "Europe/Brussels"),
        ("eet eest", 2, "Europe/Athens"),
        ("est edt", -5, "America/New_York"),
        ("cst cdt", -6, "America/Chicago"),
        ("mst mdt", -7, "America/Denver"),
        ("pst pdt", -8, "America/Los_Angeles"),
        ("aest aedt", 10, "Australia/Sydney"),
    )
    for summer, name in enumerate(names.split())
}
# Alone, these name standard time all year. CST is left out, since China uses it too.
_STANDARD = ("EST", "MST", "PST", "AEST")
_OFFSET = re.compile(r"(?:utc|gmt) ?([-+]) ?(\d\d?)(?::?(\d\d))?(?!\d)")


@cache
def _known() -> frozenset[str]:
    return frozenset(zoneinfo.available_timezones())


def stated_zone(text: str) -> str | None:
    """The zone that a header or a comment names, as in "HourUTC", "UTC +10" or "(CET/CEST)"."""
    lower = text.lower().replace("−", "-")
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+", text):
        if name in _known():
            return str(name)
    for first, second in re.findall(r"(?<![a-z])([a-z]{3,4})/([a-z]{3,4})(?![a-z])", lower):
        if first in ABBREVIATIONS and second in ABBREVIATIONS:
            return ABBREVIATIONS[first][1]
    if (found := _OFFSET.search(lower)) and int(found[2]) < 15 and int(found[3] or 0) < 60:
        return f"{found[1]}{int(found[2]):02}:{found[3] or '00'}"
    if re.search(r"(?<![a-z])(utc|gmt)|(utc|gmt)(?![a-z])", lower) or "UTC" in text:
        return "UTC"
    if found := re.search(r"(?<![A-Za-z])([CE]ES?T|A?EST|[MP]ST)(?![A-Za-z])", text):
        return ABBREVIATIONS[found[1].lower()][found[1] not in _STANDARD]
    return None
