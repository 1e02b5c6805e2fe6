"""Recognises a time zone in a header or a comment, such as "UTC+10", "CET/CEST" or "Europe/Oslo".

`zones` then applies the zone to the times.
"""

import re
import zoneinfo
from functools import cache

# Standard time, any summer time, the first one's hours from UTC, and the zone of those clocks.
_CLOCKS = (
    ("utc", 0, "UTC"),
    ("gmt bst", 0, "Europe/London"),
    ("wet west", 0, "Europe/Lisbon"),
    ("cet cest", 1, "Europe/Brussels"),
    ("mez mesz", 1, "Europe/Berlin"),
    ("eet eest", 2, "Europe/Athens"),
    ("sast", 2, "Africa/Johannesburg"),
    ("msk", 3, "Europe/Moscow"),
    ("awst", 8, "Australia/Perth"),
    ("jst", 9, "Asia/Tokyo"),
    ("kst", 9, "Asia/Seoul"),
    ("acst acdt", 9.5, "Australia/Adelaide"),
    ("aest aedt", 10, "Australia/Sydney"),
    ("nzst nzdt", 12, "Pacific/Auckland"),
    ("brt", -3, "America/Sao_Paulo"),
    ("est edt", -5, "America/New_York"),
    ("cst cdt", -6, "America/Chicago"),
    ("mst mdt", -7, "America/Denver"),
    ("pst pdt", -8, "America/Los_Angeles"),
    ("akst akdt", -9, "America/Anchorage"),
    ("hst", -10, "Pacific/Honolulu"),
)


def as_offset(hours: float) -> str:
    whole, minutes = divmod(round(abs(hours) * 60), 60)
    return f"{'-' if hours < 0 else '+'}{whole:02}:{minutes:02}"


# Each one's hours from UTC, and the zone whose clocks it belongs to.
ABBREVIATIONS = {
    name: (hours + summer, zone)
    for names, hours, zone in _CLOCKS
    for summer, name in enumerate(names.split())
}
# Alone, these name standard time all year. CST names nothing, since China uses it too.
_STANDARD = ("est", "mst", "pst", "akst", "aest", "acst", "nzst")
_ALONE = {
    name: as_offset(hours) if name in _STANDARD else zone
    for name, (hours, zone) in ABBREVIATIONS.items()
    if name not in ("cst", "wet", "west", "utc", "gmt")
} | {f"{name[0]}pt": ABBREVIATIONS[name][1] for name in ("est", "cst", "mst", "pst")}
_IN_WORDS = {
    r"gmt standard time|(uk|british)( summer| local)? time": "Europe/London",
    r"(coordinated )?universal time|greenwich mean time|\(z\)": "UTC",
    r"central europe|romance standard|w\. europe standard|mitteleurop": "Europe/Brussels",
    r"eastern european": "Europe/Athens",
    r"nem time|australian eastern standard": "+10:00",
    r"australian western": "+08:00",
    r"india standard": "+05:30",
    r"china standard|beijing time": "+08:00",
    r"(?<!australian )eastern standard time": "-05:00",
    r"(?<!australian )central standard time": "-06:00",
    r"mountain standard time": "-07:00",
    r"pacific standard time": "-08:00",
} | {
    rf"(?<!australian ){word} (daylight |prevailing )?time": ABBREVIATIONS[f"{word[0]}st"][1]
    for word in ("eastern", "central", "mountain", "pacific")
}
_OFFSET = re.compile(
    r"(?:(?:utc|gmt) ?|(?:zone|offset|tz)\W{1,3}?|\((?=[-+]\d\d:))([-+]) ?(\d\d?)(?::?(\d\d))?(?![\d.])"
)


@cache
def _known() -> dict[str, str]:
    return {name.lower(): name for name in sorted(zoneinfo.available_timezones()) if "/" in name}


def zone_by_place(text: str) -> str | None:
    """As in "Europe/Oslo", or in Windows' "(UTC+01:00) Amsterdam, Berlin", which has summer time."""
    for name in re.findall(r"[a-z]+(?:/[\w+-]+)+", text.lower()):
        if name in _known():
            return _known()[name]
    if city := re.search(r"\((?:utc|gmt)[-+\d:]*\) ([a-z ]+)", text.lower()):
        ending = "/" + city[1].strip().replace(" ", "_")
        return next((own for name, own in _known().items() if name.endswith(ending)), None)
    return None


def stated_zone(text: str) -> str | None:
    """The zone that a header or a comment names, as in "HourUTC", "UTC +10" or "(CET/CEST)"."""
    lower = text.lower().replace("−", "-")
    if zone := zone_by_place(text):
        return zone
    for first, second in re.findall(
        r"(?<![a-z])(?=([a-z]{3,4}) ?[/_] ?([a-z]{3,4})(?![a-z]))", lower
    ):
        if first in ABBREVIATIONS and second in ABBREVIATIONS:
            return ABBREVIATIONS[first][1]
    if (found := _OFFSET.search(lower)) and int(found[2]) < 15 and int(found[3] or 0) < 60:
        return f"{found[1]}{int(found[2]):02}:{found[3] or '00'}"
    if zone := next((own for words, own in _IN_WORDS.items() if re.search(words, lower)), None):
        return zone
    if re.search(r"(?<![a-z])(utc|gmt)|(utc|gmt)(?![a-z])", lower) or "UTC" in text:
        return "UTC"
    # In lower case it could be a word, unless it is part of a name such as time_cet.
    marked = r"(?<![A-Z])[A-Z]{3,4}(?![A-Za-z])|(?<=_)[a-z]{3,4}(?=_|$)"
    return next(filter(None, (_ALONE.get(word.lower()) for word in re.findall(marked, text))), None)
