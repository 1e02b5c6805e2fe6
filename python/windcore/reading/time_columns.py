"""Finds the columns that give each row's time in a table of readings.

A time that is spread over several columns, such as year, month, day and hour, is reduced to one
stamp, or to a date and a time of day. Parsing them is left to `dates`.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from windcore._types import Ints
from windcore.errors import InputError, listed
from windcore.reading.cells import Cells, as_words, key, mostly
from windcore.reading.columns import distinct
from windcore.reading.dates import LOOKS_LIKE_CLOCK, LOOKS_LIKE_TIME
from windcore.reading.day_periods import HOUR_KEYS, PERIOD_KEYS, count_of, minutes_of, numbers_in
from windcore.reading.options import ReadOptions
from windcore.reading.site_names import SITE_KEYS
from windcore.reading.zone_names import stated_zone

# In order of preference.
TIME_KEYS = (
    "time", "timestamp", "datetime", "ds", "settlementdate", "hourutc", "minutes5utc", "timeutc",
    "mtu", "dininstante", "date", "epoch", "unixtime", "zeit", "zeitstempel", "datum", "tid",
)  # fmt: skip
START_KEYS = ("start", "starttime", "begin", "from", "intervalstart", "periodstart")
_YEAR = re.compile(r"year|yy(yy)?|yr|jahr|a[nñ]o|anno|ann[eé]e|jaar|år|rok")
_MONTH = re.compile(r"month|mm|mon?|monat|m[eê]s|mese|mois|maand|måned")
_DAY = re.compile(r"day|dd|dy|tag|d[ií]a|giorno|jour|dag")
_DAY_OF_YEAR = re.compile(r"doy|dayofyear|julianday|jday")
_HOUR = re.compile(
    r"hour\b|\b(hours|hrs?|hh|he|hora|ora|heure|stunde|uur|time|timme|godzina|cycle)\b"
)
_PERIOD = re.compile(r"(period[eo]?|interval)\b|\b(isp|ptu|sp|qh|slot|block)\b")
_MINUTE, _SECOND = re.compile(r"minut[eo]?s?|min|mm|mn|mi"), re.compile(r"seconds?|sec|ss")
_TERSE_CLOCK = re.compile(r"\s*\d\d?( ?[-–] ?\d\d?| ?[ap]m|h\d\d)\s*", re.IGNORECASE)
_WHOLE = re.compile(r"\s*(he ?)?\d{1,4}([.,]0+)?\s*", re.IGNORECASE)
_WITH_CLOCK = re.compile(r".*(\d:\d\d|\dT\d)")
_START = re.compile(r"start|begin|from|\bvon\b|anfang|d[eé]but", re.IGNORECASE)
_OF_THE_RECORD = re.compile(r"updat|publish|creat|modif|changed|issue|insert|export", re.IGNORECASE)


def date_parts(names: Sequence[str], prefix: str = "") -> list[int]:
    """The columns of year, month and day, or of year and day of the year. None unless all are there."""
    keys = [
        key(name).removeprefix(prefix) if key(name).startswith(prefix) else "" for name in names
    ]

    def find(part: re.Pattern[str]) -> int | None:
        return next((at for at, own in enumerate(keys[:30]) if part.fullmatch(own)), None)

    for parts in ((_YEAR, _MONTH, _DAY), (_YEAR, _DAY_OF_YEAR)):
        if len(found := [at for at in map(find, parts) if at is not None]) == len(parts):
            return found
    return []


def near_ends(cells: Cells) -> list[int]:
    """In a wide table the times stand at one end."""
    return [at for at, name in enumerate(cells.names) if not 20 <= at < len(cells.names) - 5]


def has_clock(cells: Cells, at: int) -> bool:
    """Whether that column's dates have a time of day, other than a spreadsheet's midnight."""
    texts = cells.columns[at][:50].to_pylist()
    if not mostly(cells.columns[at], _WITH_CLOCK):
        return False
    if not all(re.search(r"[ T]00:00(:00)?$", str(text)) for text in texts if text):
        return True
    return any(re.search(r"[ T](?!00:00)\d\d?:\d\d", t) for t in distinct([cells.columns[at]])[0])


def _counts_the_day(cells: Cells, date: list[int], at: int) -> bool:
    """Whether it runs through a day's periods on the first full day, whatever it is called."""
    if not mostly(cells.columns[at], re.compile(r"\d{1,3}"), whole=True):
        return False
    days = distinct([cells.columns[own] for own in date])[1]
    numbers, times = np.unique(
        numbers_in(cells, at)[days == np.bincount(days).argmax()], return_counts=True
    )
    unbroken = numbers[0] <= 1 and np.ptp(numbers) == len(numbers) - 1
    return bool(unbroken and count_of(len(numbers)) and times.max() <= 2 * times.min())


def within_day(cells: Cells, date: list[int], among: Sequence[int]) -> list[int]:
    """Beside dates: a clock time, a period, or an hour with any minute, second or part of it."""
    label = cells.first_of([own for own in SITE_KEYS if own != "id"])  # which may number the rows
    site = [] if label is None else [label]
    among = [at for at in among if at not in date + site]
    among.sort(key=lambda at: not _START.search(cells.names[at]))

    def holding(pattern: re.Pattern[str]) -> list[int]:
        return [at for at in among if mostly(cells.columns[at], pattern, whole=True)]

    if clocks := holding(LOOKS_LIKE_CLOCK) or holding(_TERSE_CLOCK):
        return clocks[:1]
    keys = {at: key(cells.names[at]) for at in holding(_WHOLE)}
    counts = [at for at, own in keys.items() if not re.search(r"\d", own)]  # not "Hour 1"
    # A farm may be called Hour Hill, so most names count only where a date has several rows,
    # or the file is one delivery of a feed.
    daily = counts and np.bincount(distinct([cells.columns[at] for at in date + site])[1]).max() < 2
    if daily and len(distinct([cells.columns[at] for at in date])[0]) > 2:
        counts = [at for at in counts if keys[at] in (*HOUR_KEYS, *PERIOD_KEYS)]

    def named(words: re.Pattern[str], usual: tuple[str, ...]) -> list[int]:
        return [at for at in counts if keys[at] in usual or words.search(as_words(cells.names[at]))]

    periods = named(_PERIOD, PERIOD_KEYS)
    if not (hours := [at for at in named(_HOUR, HOUR_KEYS) if at not in periods]):
        return periods[:1] or [at for at in counts if _counts_the_day(cells, date, at)][:1]
    finer = [at for part in (_MINUTE, _SECOND) for at in keys if part.fullmatch(keys[at])]
    if periods and not finer and np.quantile(numbers_in(cells, periods[0]), 0.9) > 12:
        return periods[:1]  # of the day, and not of the hour
    return hours[:1] + (finer[:2] or periods[:1])


def _varies(cells: Cells, at: int) -> bool:
    column = cells.columns[at]
    return len(set(column[:50].to_pylist())) > 1 or len(distinct([column])[0]) > 1


def time_columns(cells: Cells, options: ReadOptions) -> list[int]:
    if options.time_column:
        return [cells.find(name, "--time-column") for name in options.time_column]
    among, named = near_ends(cells), cells.first_of(TIME_KEYS)
    dated = [at for at in among if mostly(cells.columns[at], LOOKS_LIKE_TIME)]
    dated = [at for at in dated if not _OF_THE_RECORD.search(cells.names[at])] or dated
    if len(dated) > 1:  # Beside whole stamps, one that never changes is the report's.
        varying = [at for at in dated if _varies(cells, at)]
        dated = varying if any(has_clock(cells, at) for at in varying) else dated
    dated.sort(key=lambda at: not _START.search(cells.names[at]))
    if dated:
        bare = not mostly(cells.columns[dated[0]], _WITH_CLOCK)
        undivided = bare or (len(dated) == 1 and not has_clock(cells, dated[0]))
        if undivided and (rest := within_day(cells, dated[:1], among)):
            return dated[:1] + rest
        utc = [at for at in dated if stated_zone(cells.names[at]) == "UTC"]
        return [named if named in dated else (utc or dated)[0]]
    if parts := date_parts(cells.names):
        return parts + within_day(cells, parts, among)
    day = cells.first_of(("date", "datum"))
    if day is not None and mostly(cells.columns[day], re.compile(r"\d{8}|\d{5}"), whole=True):
        return [day, *within_day(cells, [day], among)]
    if (named := cells.first_of((*TIME_KEYS, *START_KEYS))) is None:
        raise InputError(
            f"{cells.source} has no column of times among {listed(cells.names)}; name it with --time-column."
        )
    if mostly(cells.columns[named], LOOKS_LIKE_CLOCK, whole=True):
        raise InputError(
            f"{cells.source} has clock times under {cells.names[named]!r}, and no dates. Add a "
            "column of them, or if there is one, name both with --time-column."
        )
    return [named]


def _made(cells: Cells, used: list[int], texts: list[str], codes: Ints, role: str) -> Cells:
    """In the first column's place. Its name gives the role, and what it was made from."""
    name = f"{role} ({', '.join(re.sub(r'[()]', '', cells.names[at]) for at in used)})"
    cells = cells.holding(used[0], pa.array(texts, pa.string()).take(codes), name)
    for at in used[1:]:
        cells = cells.hiding(at)
    return cells


def _date(text: str) -> str:
    parts = [re.sub(r"[.,]0+$", "", part) for part in text.split()]
    if len(parts) not in (2, 3) or not (parts[0].isascii() and parts[0].isdigit()):
        return text
    year = f"20{parts[0]:0>2}" if len(parts[0]) <= 2 else parts[0]
    if len(parts) == 3:
        return f"{year}-{parts[1]:0>2}-{parts[2]:0>2}"
    if not re.fullmatch(r"\d{4} \d{1,3}", f"{year} {parts[1]}", re.ASCII):
        return text
    return str(np.datetime64(f"{year}-01-01") + np.timedelta64(int(parts[1]) - 1, "D"))


def _clock(text: str) -> str:
    """From "3 5", "03 - 04", "3 AM" or "0305"."""
    if _TERSE_CLOCK.fullmatch(text) and (minutes := minutes_of(text.strip().lower())) is not None:
        return "{:02}:{:02}".format(*divmod(minutes, 60))
    parts = [re.sub(r"[.,]0+$", "", part) for part in text.split()]
    if len(parts) == 1 and parts[0].isdigit():
        parts = [parts[0][:-2], parts[0][-2:]]
    return ":".join(part.zfill(2) for part in parts) if "".join(parts).isdigit() else text


def as_two(cells: Cells, times: list[int]) -> tuple[Cells, list[int]]:
    """With one column of stamps, or a date beside a clock time, an `hour` or a `period`."""
    if len(times) == 1:
        return cells, times
    count = len(date_parts([cells.names[at] for at in times]))
    if not count and len(times) > 2 and mostly(cells.columns[times[0]], re.compile(r"\d{2,4}$")):
        count = 2 if _DAY_OF_YEAR.search(key(cells.names[times[1]])) else 3
    date, rest = times[: count or 1], times[count or 1 :]
    if count:
        texts, codes = distinct([cells.columns[at] for at in date])
        cells = _made(cells, date, [_date(text) for text in texts], codes, "date")
    if rest and not mostly(cells.columns[rest[0]], LOOKS_LIKE_CLOCK, whole=True):
        cells = _with_one_count(cells, rest)
    return cells, [date[0], *rest[:1]]


def _with_one_count(cells: Cells, within: list[int]) -> Cells:
    """In place of the columns of numbers that place a row within its day. Periods count from 1."""
    name, numbers = cells.names[within[0]], numbers_in(cells, within[0])
    texts, codes = distinct([cells.columns[at] for at in within])
    first = int(not any(re.match(r"\s*0+\b", text) for text in texts))

    def as_periods(periods: Ints) -> Cells:
        labels = [str(number or "") for number in range(periods.max() + 1)]
        return _made(cells, within, labels, periods, "period")

    if within[1:] and _PERIOD.search(as_words(cells.names[within[1]])):
        if np.ptp(numbers) < 23:
            raise InputError(
                f"{cells.source} has under a day of {name!r} and its parts, which does not tell how "
                "they count. Give a whole day, or a column of clock times."
            )
        part = numbers_in(cells, within[1])
        return as_periods(np.where(part > 0, (numbers - first) * part.max() + part, 0).clip(0))
    if within[1:] or any(_TERSE_CLOCK.fullmatch(t) or re.fullmatch(r"\d{4}", t) for t in texts):
        return _made(cells, within, [_clock(text) for text in texts], codes, "time")
    if key(name) in HOUR_KEYS or not numbers.any():
        return cells
    if key(name) in PERIOD_KEYS or _PERIOD.search(as_words(name)) or numbers.max() > 25:
        from_zero = not first and count_of(int(numbers.max()) + 1)
        unchanged = key(name) in PERIOD_KEYS and not from_zero
        return cells if unchanged else as_periods(numbers + bool(from_zero))
    return _made(cells, within, texts, codes, "hour ending" if marks_end(name) else "hour")


def marks_end(header: str) -> bool:
    return key(header) == "settlementdate" or bool(
        re.search(r"(?<![a-z])end(ing)?(?![a-z])|hourending|\(he\)", as_words(header))
    )
