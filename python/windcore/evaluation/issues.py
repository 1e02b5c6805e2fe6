"""When a backtest issues its forecasts, what it knows then, and which leads it scores."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore.data.grid import count_steps
from windcore.data.periods import Intervals, Periods, midnight, on_clock
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError


@dataclass(frozen=True)
class Issue:
    origin: int  # the row that the leads follow
    moment: pd.Timestamp  # runs and notices are known up to here
    last_read: int  # a row
    scored: range  # of rows


@dataclass(frozen=True)
class Timing:
    leads: int | None  # none for the next delivery day
    stride: int
    at: datetime.time | None  # of each day's issue, in place of the stride
    delay: int  # of the readings, in steps
    every: pd.Timedelta | None  # the periods that are scored, if not the steps
    zone: datetime.tzinfo | None

    def intervals(self, portfolio: Portfolio, rows: range) -> Intervals:
        times = portfolio.times[rows.start : rows.stop]
        return Intervals.stamped(
            times.tz_convert(self.zone) if self.zone else times, portfolio.step, portfolio.stamps
        )

    def periods(self, portfolio: Portfolio, issue: Issue) -> Periods:
        parts = self.intervals(portfolio, issue.scored)
        if self.every is None:
            return Periods(parts, np.arange(len(issue.scored) + 1), parts.hours)
        return Periods.of(parts, self.every)

    def issues(self, portfolio: Portfolio, history: int) -> list[Issue]:
        """Those with that many rows read before them, and with all their outcomes in the portfolio."""
        rows, first = len(portfolio.power), history - 1 + self.delay
        spans = self.intervals(portfolio, range(rows))
        if self.at is None:
            origins = list(range(first, rows, self.stride))
            moments = list(portfolio.times[origins])
        else:
            days = pd.date_range(*(spans.starts[[0, -1]].tz_localize(None).normalize()))
            clock = pd.Timedelta(hours=self.at.hour, minutes=self.at.minute)
            moments = [on_clock(day + clock, spans.starts.tz) for day in days]
            origins = [int(spans.ends.searchsorted(moment, "right")) - 1 for moment in moments]
        found = []
        for origin, moment in zip(origins, moments, strict=True):
            scored = range(origin + 1, origin + 1 + (self.leads or 0))
            if self.leads is None:
                start, end = (midnight(moment, days) for days in (1, 2))
                stop = int(spans.starts.searchsorted(end)) + (end > spans.ends[-1])
                scored = range(int(spans.starts.searchsorted(start)), stop)
            if origin >= first and scored.stop <= rows:
                found.append(Issue(origin, moment, origin - self.delay, scored))
        return found


def clock_time(at: str | datetime.time) -> datetime.time:
    if isinstance(at, datetime.time):
        return at
    if not (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(at))):
        raise InputError(f"at is {at!r}; give a time of day such as '09:00'.")
    return datetime.time(int(found[1]), int(found[2]))


def delay_steps(delay: object, step: pd.Timedelta) -> int:
    if delay is None or delay in (0, "0", "0h", pd.Timedelta(0)):
        return 0
    return count_steps("readings_delay", delay, step)  # type: ignore[arg-type]
