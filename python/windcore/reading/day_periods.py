"""Works out times that are given as a date and a numbered period of that day.

A market's settlement periods are an example. The number may stand in a column, or each period may
have a column of its own. `numbered` applies this to a file of readings.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windcore._types import Ints
from windcore.errors import InputError, listed, warn
from windcore.reading.cells import Cells, key
from windcore.reading.columns import distinct, time_texts
from windcore.reading.dates import LOOKS_LIKE_CLOCK, Stamps, parse_stamps
from windcore.reading.numbers import MISSING, holds_numbers
from windcore.reading.zones import instants

PERIOD_KEYS = (
    "settlementperiod",
    "period",
    "tradingperiod",
    "sp",
    "isp",
    "ptu",
    "interval",
    "periodid",
)
HOUR_KEYS = ("hour", "hourending", "he", "hournumber", "hora", "stunde")
_NUMBERED = re.compile(r"(\D*?)(\d{1,3})(\D*?)[abx*]?")  # 3a and 3b are the repeated hour
_OF_FARMS = re.compile(r"farm|site|turb|wtg|wea|zone|unit|park|plant|col|^\W*(wt|wf|wp|[tsz])\W*$")
_TERSE_CLOCK = re.compile(r"(\d\d?)(?:[.h]?(\d\d)(?: ?[-–] ?[\d.]+)?| ?[-–] ?\d\d?| ?([ap]m))")
_DAY, _HOUR, _LENGTHS = pd.Timedelta("1D"), pd.Timedelta("1h"), (24, 48, 96, 144, 288)


def count_of(highest: int) -> int | None:
    """The periods in an ordinary day, also from a day that is an hour short or long."""
    return next((count for count in _LENGTHS if abs(highest - count) in (0, count // 24)), None)


def minutes_of(name: str) -> int | None:
    """From "03:15", "3:15 PM - 3:30 PM", "03h15", "0315", "3-4" or "3 PM"."""
    if LOOKS_LIKE_CLOCK.fullmatch(name):
        hour, minute, half = re.findall(r"(\d+):(\d\d)(?::[\d.,]+)? ?([ap]m)?", name)[0]
    elif (terse := _TERSE_CLOCK.fullmatch(name)) and not (name.isdigit() and len(name) < 4):
        hour, minute, half = terse[1], terse[2] or 0, terse[3]
    else:
        return None
    return 60 * (int(hour) % 12 + 12 * (half == "pm") if half else int(hour)) + int(minute)


def numbered_columns(names: list[str]) -> dict[int, int]:
    """The largest group of headers that differ only by a number, unless they speak of farms."""
    groups: dict[tuple[str, str], dict[int, int]] = {}
    for at, name in enumerate(names):
        if (own := _NUMBERED.fullmatch(name.lower())) and not _OF_FARMS.search(own[1]):
            groups.setdefault((own[1], own[3]), {})[at] = int(own[2])
    return max(groups.values(), key=len, default={})


def period_columns(headers: list[str]) -> tuple[dict[int, int], int] | None:
    """Each such column's number from 1, and the periods in a day."""
    names = [re.sub(r"\s*[(\[].*", "", name.lower()) for name in headers[:320]]
    clocks = {at: own for at, name in enumerate(names) if (own := minutes_of(name)) is not None}
    if len(clocks) >= (4 if all(":" in names[at] for at in clocks) else 23):
        minutes = np.array(list(clocks.values()))
        step = int(np.median(np.diff(minutes)))
        if step <= 0 or 1440 % step or (minutes % step).any() or minutes.max() > 1440:
            return None
        ends = minutes[0] == step and minutes[-1] % 1440 == 0
        numbers = (minutes - step * ends) % 1440 // step + 1
        return dict(zip(clocks, numbers.tolist(), strict=True)), 1440 // step
    found = numbered_columns(names)
    lowest, count = min(found.values(), default=0), count_of(len(once := set(found.values())))
    if count is None or lowest > 1 or max(once) != lowest + len(once) - 1:
        return None
    return {at: number + 1 - lowest for at, number in found.items()}, count


def melted(
    cells: Cells, periods: dict[int, int], date: list[int], name: str
) -> tuple[Cells, list[int], Ints]:
    """A row for each period with a value, the date's columns among them, and each row's number."""
    others = [at for at in range(len(cells.names)) if at not in periods]
    counts = [
        at
        for at in others
        if at not in date and cells.names[at] and holds_numbers(cells.columns[at])
    ]
    counts = [at for at in counts if not key(cells.names[at]).endswith(("id", "site", "turbine"))]
    if counts:
        warn(
            f"{cells.source}: {listed(cells.names[at] for at in counts)} are no periods, and are left out."
        )
    texts = (cells.columns[at].cast(pa.string()) for at in periods)
    values = pa.chunked_array(
        [part for own in texts for part in getattr(own, "chunks", [own])], pa.string()
    )
    rows = len(cells.columns[0])
    order = np.arange(rows * len(periods)).reshape(len(periods), rows).T.ravel()
    blank = pc.is_in(
        pc.utf8_lower(pc.utf8_trim_whitespace(pc.fill_null(values, ""))), pa.array(MISSING)
    )
    order = order[~blank.to_numpy(zero_copy_only=False)[order]]
    kept = [at for at in others if at not in counts]
    narrow = replace(
        cells,
        names=[cells.names[at] for at in kept],
        units=[cells.units[at] for at in kept],
        columns=[cells.columns[at] for at in kept],
    ).subset(order % rows)
    first = next(iter(periods))
    unit = cells.units[first] or "".join(re.findall(r"[(\[].*", cells.names[first]))
    long = narrow.gaining(name, values.take(order), unit)
    return long, [kept.index(at) for at in date], np.array(list(periods.values()))[order // rows]


def numbers_in(cells: Cells, at: int) -> Ints:
    """Zero where a cell holds none."""
    texts, codes = distinct([cells.columns[at]])
    found = (
        re.fullmatch(r"\s*(?:he ?)?(\d{1,3})(?:[.,]0+|:00|:00:00)?\s*", text, re.I | re.A)
        for text in texts
    )
    return np.array([int(own[1]) if own else 0 for own in found], dtype=np.int64)[codes]


def periods_a_day(cells: Cells, at: int, numbers: Ints, step: pd.Timedelta | None) -> int:
    name, highest = key(cells.names[at]), int(numbers.max(initial=0))
    if name in HOUR_KEYS:
        return 24
    usual = 48 if name in ("settlementperiod", "tradingperiod", "sp") and highest <= 50 else None
    if not (count := usual or (_DAY // step if step else count_of(highest))):
        raise InputError(
            f"The periods in {cells.source} run to {highest}, which does not tell their length. Give a "
            "whole day, or a column of clock times."
        )
    return count


def starts(
    cells: Cells,
    date: list[int],
    numbers: Ints,
    count: int,
    series: Ints,
    zone: str | None,
    order: str | None,
) -> pd.DatetimeIndex:
    """Of each row's period, of which an ordinary day has `count`. NaT where it has no date."""
    texts, codes, _ = time_texts(cells, date)
    stamps = parse_stamps(
        pd.Series(texts, dtype="string[pyarrow]"),
        order,
        lambda at: cells.where(int((codes == at).argmax())),
    )
    days, step, extra = stamps.clock.normalize().take(codes), _DAY / count, count // 24
    dated = np.asarray(days.notna())
    if (wrong := dated & ((numbers < 1) | (numbers > count + extra * (zone is not None)))).any():
        row = int(wrong.argmax())
        cure = (
            "name the zone with --timezone"
            if count < numbers[row] <= count + extra
            else "correct it"
        )
        raise InputError(
            f"{cells.where(row)}: a day of {count} periods has no such number; {cure}."
        )
    clock = days + pd.to_timedelta((numbers - 1) * step.value)
    rows = pd.DataFrame({"day": days, "series": series, "number": numbers})
    highest = rows.groupby("day")["number"].transform("max").to_numpy()
    if zone is None:
        short = (highest == count - extra) & (days < days.max()) & (days.day_of_week == 6)
        if extra and short.any():
            warn(
                f"{days[short][0]:%F} is an hour short. If the clocks went forward then, set --timezone."
            )
        return clock
    midnight = days.tz_localize(
        zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward"
    )
    times = midnight + (clock - days)
    # When the clocks change, some count the periods that pass, and others follow the clock.
    repeats = (
        rows.assign(again=rows.duplicated()).groupby("day")["again"].transform("max").to_numpy()
    )
    skips = rows.groupby("day")["number"].transform("nunique").to_numpy() == highest - extra
    changes = pd.Series(times.tz_localize(None) != clock).groupby(days).transform("max").to_numpy()
    by_clock = np.flatnonzero(
        dated
        & (changes == 1)
        & ((highest == count) | ((highest < count) & ((repeats == 1) | skips)))
    )
    if len(by_clock) == 0:
        return times
    own, every = Stamps(clock[by_clock], np.full(len(by_clock), np.nan)), np.arange(len(by_clock))
    read = instants(own, every, series[by_clock], every >= 0, zone, cells.subset(by_clock).where)
    return pd.DatetimeIndex(
        pd.concat([pd.Series(times).drop(by_clock), pd.Series(read, by_clock)]).sort_index()
    )
