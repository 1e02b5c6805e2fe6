"""Finds the columns of a weather table that give the issue time, the valid time and the lead.

Any two of these determine the third. An issue time may also come from the file's name.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa

from windcore._types import Floats
from windcore.errors import InputError, listed
from windcore.reading import columns
from windcore.reading.cells import Cells, as_words, key, mostly
from windcore.reading.dates import LOOKS_LIKE_CLOCK, LOOKS_LIKE_TIME
from windcore.reading.day_periods import melted, numbered_columns
from windcore.reading.numbers import holds_numbers, read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.time_columns import TIME_KEYS, as_two, date_parts, near_ends, within_day
from windcore.reading.zone_names import stated_zone

_SUFFIX = r"(time|date|datetime|timestamp|dt|ts|at|start|zeit)?(utc|local)?"
_ISSUE = re.compile(
    rf"(forecast|model|nwp)?(issued?|run|init|initiali[sz]ation|ref|reference|base|created?|creation|"
    rf"publish|published|publication|analysis|origin|cycle|asof|vintage|knowledge|calculation|"
    rf"ausgabe){_SUFFIX}|timeof(forecast|issue)|datadate"
)
_VALID = re.compile(rf"(forecast)?(valid|validity|target|delivery){_SUFFIX}|forecastfor")
_LEAD = re.compile(
    r"(lead|leadtime|hors|horizon|step|fh|fhr|fhour|fxx|tau|ahead|(forecast|fcst)(hour|hr|step|"
    r"horizon|period|lead)|predictiontimedelta|hoursahead)(h|hrs?|hours?|min|minutes|s|seconds|days)?"
)
_LEAD_UNITS = {r"\bmin": "min", r"\b(s|secs?|seconds)\b": "s", r"\b(d|days)\b": "D", "": "h"}
_LONGEST_LEAD = 50 * 365 * 86_400  # seconds; a longer one could carry a time out of pandas' range
_CLOCK = re.compile(r"(issue|run|init|valid)?(hour(ending)?|hr)|cycle|run|(data)?time")
_SAME_AXIS = re.compile(
    r"utc|local|cet|dk$|end|stop|to$|until"
)  # the same time again, or an interval's end
_NAME_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[-_. ]?(?:t|run_?)?(\d\d)(?:[-_:h]?(\d\d))?(?:\d\d)?(z)?)(?!\d)",
    re.IGNORECASE,
)


def is_axis(header: str) -> bool:
    own = key(header)
    return own in TIME_KEYS or any(p.fullmatch(own) for p in (_ISSUE, _VALID))


@dataclass(frozen=True)
class Axes:
    """A time is one column, or a date and a clock time."""

    valid: list[int]
    issue: list[int]
    lead: int | None
    unsure: bool  # whether `valid`, beside a lead, may be the issue time after all
    others: list[int]  # further columns of times, which hold no weather

    @property
    def columns(self) -> set[int]:
        return {*self.valid, *self.issue, *self.others, *([] if self.lead is None else [self.lead])}


def with_parts_joined(cells: Cells) -> Cells:
    """With one column for a time that is given as its year, month, day and so on."""
    for role in ("issue", "init", "run", "valid", ""):
        if date := date_parts(cells.names, role):
            own = [at for at in near_ends(cells) if key(cells.names[at]).startswith(role)]
            own = [at for at in own if not _LEAD.fullmatch(key(cells.names[at]))]
            bare = replace(cells, names=[re.sub(f"(?i)^{role}", "", n) for n in cells.names])
            used = date + within_day(bare, date, own)
            joined, times = as_two(bare, used)
            texts, codes, zone = columns.time_texts(joined, times)
            for at in used[1:]:
                cells = cells.hiding(at)
            name = f"{role} time {f'({zone})' if zone else ''}".strip()
            cells = cells.holding(used[0], pa.array(texts).take(codes), name)
    return cells


def with_leads_in_rows(cells: Cells) -> Cells:
    """Where a row is a run, with a column for each lead, such as h+1."""
    keys, leads = [key(name) for name in cells.names], numbered_columns(cells.names)
    if len(leads) < 6 or not any(map(_ISSUE.fullmatch, keys)):
        return cells
    if sum(mostly(cells.columns[at], LOOKS_LIKE_TIME) for at in near_ends(cells)) != 1 or any(
        map(_LEAD.fullmatch, keys)
    ):
        return cells
    cells, _, hours = melted(cells, leads, [], "value")
    return cells.gaining("lead", pa.array(hours))


def _is_count(cells: Cells, at: int) -> bool:
    """Small whole numbers, which are hours whatever their header says."""
    return mostly(cells.columns[at], re.compile(r"\d{1,4}(\.0)?"), whole=True)


def _is_date(cells: Cells, at: int) -> bool:
    return mostly(cells.columns[at], re.compile(r"\d{8}"), whole=True) or (
        mostly(cells.columns[at], LOOKS_LIKE_TIME)
        and not mostly(cells.columns[at], re.compile(r".*(\d:\d\d|\dT\d)"))
    )


def find_axes(cells: Cells, options: ReadOptions, use_lead: bool = True) -> Axes:
    keys, among = [key(name) for name in cells.names], near_ends(cells)

    def named(name: str | None, flag: str, pattern: re.Pattern[str]) -> int | None:
        if name is not None and any(own == key(name) for own in keys):
            return cells.find(name, flag)
        found = [at for at, own in enumerate(keys) if pattern.fullmatch(own)]
        return min(found, key=lambda at: _is_count(cells, at), default=None)

    dated = [at for at in among if mostly(cells.columns[at], LOOKS_LIKE_TIME)]
    dated += [at for at in among if at not in dated and is_axis(keys[at])]
    issue = named(options.issue_column, "--issue-column", _ISSUE)
    valid = named(options.valid_column, "--valid-column", _VALID)
    lead = named(options.lead_column, "--lead-column", _LEAD)
    clocks = [at for at in among if mostly(cells.columns[at], LOOKS_LIKE_CLOCK, whole=True)]
    clocks += [at for at in among if _CLOCK.fullmatch(keys[at]) and _is_count(cells, at)]
    clocks = [at for at in clocks if at != lead]
    if lead is None and issue is not None and not _is_date(cells, issue):
        lead = next((at for at in (*dated, *clocks) if at != issue and _is_count(cells, at)), None)
    if lead == valid or (options.issue_column and issue == valid):
        valid = None
    issue = None if issue == valid or issue in clocks else issue
    valid = None if valid in clocks else valid
    rest = [at for at in dated if at not in (issue, valid, lead, *clocks)]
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
        if at is None or not clocks or not _is_date(cells, at):
            return [] if at is None else [at]
        return [at, min(clocks, key=lambda clock: abs(clock - at - 0.5))]

    if not use_lead and valid is not None and lead is not None:
        return Axes(with_clock(valid), with_clock(issue), None, False, [*rest, lead])
    return Axes(with_clock(valid), with_clock(issue), lead, unsure, rest)


def checked_leads(seconds: Floats, where: Callable[[int], str]) -> pd.TimedeltaIndex:
    if (far := np.abs(seconds) > _LONGEST_LEAD).any():
        row = int(far.argmax())
        raise InputError(
            f"{where(row)}: a lead of {seconds[row] / 3600:.3g} hours is beyond any forecast; "
            "correct it, or state its unit."
        )
    return pd.to_timedelta(seconds.round(), "s")


def leads_of(cells: Cells, at: int, options: ReadOptions) -> pd.TimedeltaIndex:
    """Numbers are hours, unless the header states another unit."""
    column = cells.columns[at]
    if pa.types.is_duration(column.type):
        return checked_leads(column.to_pandas().dt.total_seconds().to_numpy(), cells.where)
    if holds_numbers(column):
        header = as_words(f"{cells.names[at]} {cells.units[at]}")
        unit = next(own for words, own in _LEAD_UNITS.items() if re.search(words, header))
        seconds = (
            read_numbers(cells, [at], options.decimal)[:, 0]
            * pd.Timedelta(f"1{unit}").total_seconds()
        )
        return checked_leads(seconds, cells.where)
    texts = columns.labels(cells, at)
    spans = texts.replace(
        {r"^f(\d+)$": r"\1h", r"^(\d+:\d\d)$": r"\1:00", r"^([^P]*)H": r"\1h"}, regex=True
    )
    leads = pd.TimedeltaIndex(pd.to_timedelta(spans, errors="coerce"))
    if leads.hasnans:
        row = int(np.argmax(leads.isna()))
        raise InputError(
            f"{cells.where(row)}: {texts[row]!r} is not a lead; give hours, or a span like 6h."
        )
    return checked_leads(leads.total_seconds().to_numpy(), cells.where)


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
