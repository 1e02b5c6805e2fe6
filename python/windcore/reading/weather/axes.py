"""Which columns of a weather table say when a value is valid, and when it was issued."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa

from windcore.errors import InputError, listed
from windcore.reading import columns
from windcore.reading.cells import Cells, key
from windcore.reading.dates import LOOKS_LIKE_CLOCK, LOOKS_LIKE_TIME
from windcore.reading.layout import TIME_KEYS, mostly
from windcore.reading.numbers import holds_numbers, read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.zone_names import stated_zone

_SUFFIX = r"(time|date|datetime|timestamp|at)?(utc|local)?"
_ISSUE = re.compile(
    rf"(forecast|model|nwp)?(issued?|run|init|initiali[sz]ation|ref|reference|base|created?|creation|"
    rf"publish|published|publication|analysis|origin|cycle){_SUFFIX}"
)
_VALID = re.compile(rf"(forecast)?(valid|validity|target|delivery){_SUFFIX}|forecastfor")
_LEAD = re.compile(
    r"(lead|leadtime|hors|horizon|step|fh|fhr|fhour|forecasthour|forecaststep|forecasthorizon|"
    r"forecastperiod|predictiontimedelta|hoursahead)(h|hrs?|hours?|min|minutes)?"
)
_PARTS = ("year", "month", "day", "hour", "minute")
_SAME_AXIS = re.compile(
    r"utc|local|cet|dk$|end|stop|to$|until"
)  # the same time again, or an interval's end
_NAME_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[-_. ]?t?(\d\d)(?:[-_:h]?(\d\d))?(?:\d\d)?(z)?)(?!\d)",
    re.IGNORECASE,
)


def is_axis(header: str) -> bool:
    own = key(header)
    return own in (*TIME_KEYS, "year") or any(p.fullmatch(own) for p in (_ISSUE, _VALID))


@dataclass(frozen=True)
class Axes:
    """A time may take several columns: a date and a clock, or its parts."""

    valid: list[int]
    issue: list[int]
    lead: int | None
    unsure: bool  # whether `valid`, beside a lead, may be the issue time after all
    others: list[int]  # further columns of times, which hold no weather

    @property
    def columns(self) -> set[int]:
        return {*self.valid, *self.issue, *self.others, *([] if self.lead is None else [self.lead])}


def find_axes(cells: Cells, options: ReadOptions, use_lead: bool = True) -> Axes:
    keys = [key(name) for name in cells.names]

    def named(name: str | None, flag: str, pattern: re.Pattern[str]) -> int | None:
        if name is not None and any(own == key(name) for own in keys):
            return cells.find(name, flag)
        return next((at for at, own in enumerate(keys) if pattern.fullmatch(own)), None)

    near_ends = [at for at in range(len(keys)) if not 20 <= at < len(keys) - 5]
    dated = [at for at in near_ends if mostly(cells.columns[at], LOOKS_LIKE_TIME)]
    dated += [
        at for at in near_ends if at not in dated and keys[at] != "year" and is_axis(keys[at])
    ]
    clocks = [at for at in near_ends if mostly(cells.columns[at], LOOKS_LIKE_CLOCK, whole=True)]
    clocks += [
        at
        for at, own in enumerate(keys)
        if re.fullmatch(r"(issue|run|init|valid)?hour(ending)?", own)
    ]
    issue = named(options.issue_column, "--issue-column", _ISSUE)
    valid = named(options.valid_column, "--valid-column", _VALID)
    lead = named(options.lead_column, "--lead-column", _LEAD)
    if options.issue_column and issue == valid:
        valid = None
    issue = None if issue == valid or issue in clocks else issue
    valid = None if valid in clocks else valid
    rest = [at for at in dated if at not in (issue, valid, lead, *clocks)]
    if valid is None and not rest and set(_PARTS[:3]) <= set(keys):
        parts = [keys.index(part) for part in _PARTS if part in keys]
        return Axes(
            parts, [] if issue is None else [issue], lead, issue is None and lead is not None, []
        )
    rest.sort(key=lambda at: (stated_zone(cells.names[at]) != "UTC", keys[at] not in TIME_KEYS, at))
    distinct = rest[:1] + [
        at for at in rest[1:] if not _SAME_AXIS.search(keys[at]) and keys[at] != "start"
    ]
    unsure = valid is None and issue is None and lead is not None and use_lead
    if (
        len(distinct) > 1
        and valid is None
        and issue is None
        and not (stated_zone(cells.names[rest[0]]) and len(rest) == 2)
    ):
        raise InputError(
            f"{cells.source} has times under {listed(cells.names[at] for at in distinct)}. Say which is "
            "the issue time with --issue-column, or which the valid time with --valid-column."
        )
    if valid is None:
        valid = next(iter(distinct), None)
    elif issue is None:
        issue = next(
            (at for at in distinct if not _SAME_AXIS.search(keys[at].removesuffix("utc"))), None
        )
    if valid is None and lead is None:
        raise InputError(
            f"{cells.source} has no valid time, and no lead, among {listed(cells.names, 12)}; name one "
            "with --valid-column or --lead-column."
        )

    def with_clock(at: int | None) -> list[int]:
        if (
            at is None
            or not mostly(cells.columns[at], LOOKS_LIKE_TIME)
            or mostly(cells.columns[at], re.compile(r".*(\d:\d\d|\dT\d)"))
        ):
            return [] if at is None else [at]
        return [at, min(clocks, key=lambda clock: abs(clock - at - 0.5))] if clocks else [at]

    if not use_lead and valid is not None and lead is not None:
        return Axes(with_clock(valid), with_clock(issue), None, False, [*rest, lead])
    return Axes(with_clock(valid), with_clock(issue), lead, unsure, rest)


def leads_of(cells: Cells, at: int, options: ReadOptions) -> pd.TimedeltaIndex:
    """Numbers are hours, unless the header says minutes."""
    column = cells.columns[at]
    if pa.types.is_duration(column.type):
        return pd.TimedeltaIndex(column.to_pandas())
    if holds_numbers(column):
        minutes = "min" in (cells.names[at] + cells.units[at]).lower()
        return pd.to_timedelta(
            read_numbers(cells, [at], options.decimal)[:, 0] * (1 if minutes else 60), "min"
        )
    texts = columns.labels(cells, at)
    leads = pd.TimedeltaIndex(pd.to_timedelta(texts.str.replace("H", "h"), errors="coerce"))
    if leads.hasnans:
        row = int(np.argmax(leads.isna()))
        raise InputError(
            f"{cells.where(row)}: {texts[row]!r} is not a lead; give hours, or a span like 6h."
        )
    return leads


def settled(
    cells: Cells, axes: Axes, times: pd.DatetimeIndex, leads: pd.TimedeltaIndex
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """The issue and valid times, from a lead and one time whose name does not say which it is.

    Runs are fewer than the times that they cover.
    """
    as_issue, as_valid = times.nunique(), (times - leads).nunique()
    if axes.unsure and as_issue == as_valid and leads.max() > pd.Timedelta(0):
        name = cells.names[axes.valid[0]]
        raise InputError(
            f"{cells.source} has a lead, and {name!r} could be the issue time or the valid time. "
            f"Say which with --issue-column {name} or --valid-column {name}."
        )
    return (times, times + leads) if axes.unsure and as_issue < as_valid else (times - leads, times)


def issue_in_name(source: str, zone: str | tzinfo | None) -> pd.Timestamp | None:
    """A date and an hour in a file's name or its folder's, in the zone of the file's own times."""
    found = list(_NAME_STAMP.finditer("/".join(source.split("/")[-2:])))
    try:
        year, month, day, hour, minute = (int(part or 0) for part in found[-1].groups()[:5])
        stamp = pd.Timestamp(year, month, day, hour, minute)
    except (IndexError, ValueError):
        return None
    if zone is None:
        return stamp
    return stamp.tz_localize(
        "UTC" if found[-1][6] else zone, ambiguous=False, nonexistent="shift_forward"
    )
