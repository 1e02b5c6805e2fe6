"""Parses the texts of a time column into clock times, with any UTC offsets that they state.

It also decides whether the day or the month comes first. `zones` then turns the clock times into
instants.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.errors import InputError
from windcore.reading.zone_names import ABBREVIATIONS, stated_zone

# By how they begin, in the languages of western Europe.
_MONTHS = (
    "jan|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|mrt", "apr|a[bv]r", "ma[yijg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[ckut]t", "nov", "d[eé][cz]|dic",
)  # fmt: skip
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = rf"(?:\d{{1,4}}|{_MONTH})[-/., 年]+(?:\d{{1,2}}|{_MONTH})[-/., 月]+\d{{1,4}}"
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_OFFSETS = {"z": 0.0} | {name: hours for name, (hours, _) in ABBREVIATIONS.items()}
_STAMP = (
    rf"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<a>\d{{1,4}}|{_MONTH})[-/., ]+"
    rf"(?P<b>\d{{1,2}}|{_MONTH})[-/., ]+(?P<c>\d{{1,4}})"
    r"(?:(?:t|[,.]? )(?P<hour>\d{1,2})(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[ap]m)?)?"
    rf" ?\(?(?P<zone>{'|'.join(_OFFSETS)})?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?$"
)
# A range stands for its start. Its end may be a clock time alone.
_RANGE_END = rf"(?: [-–/] |–| to |/)(?:{_DATE}[t ])?{_CLOCK}(?:z|[-+]\d\d:?\d\d)?(?: \((?:{'|'.join(_OFFSETS)})\))?"
_CLOCK_RANGE = r"( \d\d?:\d\d)-\d\d?:\d\d$"

LOOKS_LIKE_TIME = re.compile(rf"\s*(?:[a-z]{{3,9}},? )?(?:{_DATE}|\d{{8}}t\d{{4}})", re.IGNORECASE)
LOOKS_LIKE_CLOCK = re.compile(rf"\s*{_CLOCK}(?: ?[-–] ?{_CLOCK})?\s*", re.IGNORECASE)


class DateOrderError(InputError):
    """The dates do not say whether the day or the month comes first."""


@dataclass(frozen=True)
class Stamps:
    clock: pd.DatetimeIndex  # as written, with no zone; NaT where the text is no time
    offsets: Floats  # hours east of UTC; NaN where none is stated
    zone: str | None = None  # that the texts name


def parse_stamps(texts: pd.Series, order: str | None, where: Callable[[int], str]) -> Stamps:
    """`texts` are distinct, in the order of their first rows."""
    if texts.str.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?").all():
        clock = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", errors="coerce"))
        if not clock.hasnans:
            return Stamps(clock, np.full(len(texts), np.nan))
    texts = texts.str.lower().str.replace("[\\s\u00a0\u202f]+", " ", regex=True).str.strip()
    if (numbers := texts.str.fullmatch(r"\d+([.,]\d+)?(e\+?\d+)?")).mean() > 0.5:
        return _from_numbers(pd.to_numeric(texts.where(numbers).str.replace(",", ".")))
    texts, zone = _without_zone(texts, where)
    texts = texts.str.replace(
        r"^(\d{4})(\d\d)(\d\d)[t ](\d\d?):?(\d\d):?(\d\d)?", r"\1-\2-\3 \4:\5", regex=True
    )
    texts = texts.str.replace(r"年(\d+)月(\d+)日", r"-\1-\2", regex=True)
    # A zone after a range holds for its start too.
    texts = texts.str.replace(
        r"^([^()]*?:\d\d)( [-–] [^()]*)( \([a-z]+\))$", r"\1\3\2\3", regex=True
    )
    texts = texts.str.replace(r"(:\d\d[^ ]*?(?: \([a-z]+\))?)" + _RANGE_END, r"\1", regex=True)
    if _ends_follow_starts(texts):
        texts = texts.str.replace(_CLOCK_RANGE, r"\1", regex=True)
    return _from_parts(texts, order, zone, where)


def _without_zone(texts: pd.Series, where: Callable[[int], str]) -> tuple[pd.Series, str | None]:
    """Takes a zone that is no mere offset off the stamps: "(cet/cest)", or "europe/oslo"."""
    if (china_too := texts.str.endswith(" cst")).any() and not texts.str.endswith(" cdt").any():
        raise InputError(
            f"{where(int(china_too.argmax()))}: CST may be Chicago's time or China's; write the offset."
        )
    label = r" ?\([cew]et/[cew]est\)|[ (\[]+[a-z]+(?:/[a-z_-]+)+[)\]]?$"
    labelled = texts[texts.str.contains(label) & texts.str.contains(r"\d:\d\d")]
    zone = stated_zone(labelled.iloc[0]) if len(labelled) else None
    return (texts.str.replace(label, "", regex=True) if zone else texts), zone


def _ends_follow_starts(texts: pd.Series) -> bool:
    """Tells the range 03:00-04:00 from 03:00 at an offset of -04:00: an offset hardly varies."""
    ends = texts[texts.str.contains(_CLOCK_RANGE.replace("(", "(?:"))].str[-5:]
    return ends.nunique() > 2


def _from_numbers(values: pd.Series) -> Stamps:
    """Spreadsheet days, digits such as 202401311200, or time since 1970 in any unit."""
    typical, no_offsets = values.median(), np.full(len(values), np.nan)
    if 20_000 < typical < 80_000:
        seconds = ((values.where(values < 100_000) - 25_569) * 86_400).round()
        return Stamps(pd.DatetimeIndex(pd.to_datetime(seconds, unit="s")), no_offsets)
    for digits, form in ((8, "%Y%m%d"), (10, "%Y%m%d%H"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if 1980 <= typical / 10 ** (digits - 4) < 2100:
            clock = pd.to_datetime(
                values.round().astype("Int64").astype(str), format=form, errors="coerce"
            )
            if clock.notna().mean() > 0.9:
                return Stamps(pd.DatetimeIndex(clock), no_offsets)
    per_second = next((unit for unit in (1, 1e3, 1e6, 1e9) if 3e8 < typical / unit < 5e9), np.nan)
    seconds = values / per_second
    clock = pd.to_datetime((seconds.where(seconds < 9e9) * 1000).round(), unit="ms")
    return Stamps(pd.DatetimeIndex(clock), no_offsets, "UTC")


def _month(text: str) -> int | None:
    return next((at + 1 for at, month in enumerate(_MONTHS) if re.match(month, text)), None)


def _from_parts(
    texts: pd.Series, order: str | None, zone: str | None, where: Callable[[int], str]
) -> Stamps:
    import pyarrow as pa
    import pyarrow.compute as pc

    found = pc.extract_regex(pa.array(texts, pa.string()), _STAMP)

    def part(name: str) -> pd.Series:
        return pd.Series(pc.struct_field(found, name).to_pandas(), dtype="string").fillna("")

    def number(name: str, otherwise: float = np.nan) -> Floats:
        codes, distinct = pd.factorize(part(name))
        values = [_month(t) or float(t.replace(",", ".") or otherwise) for t in distinct]
        return np.array(values, dtype=float)[codes]

    a, b, c, hour, half = number("a"), number("b"), number("c"), number("hour", 0), part("half")
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm").to_numpy(dtype=bool))
    minute, second = number("minute", 0), number("second", 0)
    seconds = 3600 * hour + 60 * minute + second
    seconds[(seconds > 86_400) | (minute > 59) | (second > 60)] = np.nan
    named_a, named_b = (part(n).str.contains("[a-z]").to_numpy(dtype=bool) for n in "ab")

    def clock_in(order: str) -> pd.DatetimeIndex:
        year_first = (a > 99) | ((order == "ymd") & (c < 100) & ~named_a)
        month_first = named_a | ((order == "mdy") & ~named_b)
        year = np.where(year_first, a, c)
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        month = np.where(month_first & ~year_first, a, b)
        day = np.where(year_first, c, np.where(month_first, b, a))
        valid = (year > 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
        months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("M8[M]")
        dates = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype("m8[D]")
        dates[~valid | (dates.astype("M8[M]") != months)] = np.datetime64("NaT", "D")
        return pd.DatetimeIndex(dates.astype("M8[ns]")) + pd.to_timedelta(seconds, unit="s")

    clock = clock_in(order) if order else _settle(clock_in("dmy"), clock_in("mdy"), texts, where)
    named = part("zone").map(_OFFSETS).to_numpy(dtype=float, na_value=np.nan)
    stated = np.where(part("sign") == "-", -1, 1) * (number("hours") + number("minutes", 0) / 60)
    return Stamps(clock, np.where(np.isnan(stated), named, stated), zone)


def _settle(
    day_first: pd.DatetimeIndex,
    month_first: pd.DatetimeIndex,
    texts: pd.Series,
    where: Callable[[int], str],
) -> pd.DatetimeIndex:
    """The reading under which more dates exist or, failing that, the days run on unbroken."""
    readings = (day_first, month_first)
    if day_first.equals(month_first):
        return day_first
    if len(day_first.dropna()) != len(month_first.dropna()):
        return max(readings, key=lambda clock: len(clock.dropna()))
    unbroken = [clock for clock in readings if _is_unbroken(clock)]
    if len(unbroken) == 1 and day_first.normalize().nunique() > 1:
        return unbroken[0]
    at = int((day_first.notna() & (day_first != month_first)).argmax())
    raise DateOrderError(
        f"{where(at)}: {texts.iloc[at]!r} could have its day or its month first. Say which with "
        "--date-order dmy or --date-order mdy."
    )


def _is_unbroken(clock: pd.DatetimeIndex) -> bool:
    days = np.unique(clock.dropna().to_numpy().astype("M8[D]"))
    return bool((np.diff(days) <= np.timedelta64(7, "D")).all())
