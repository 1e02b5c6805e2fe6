"""When a backtest issues its forecasts, which readings it has by then, and which leads it scores.

A *row* is a position among the portfolio's readings, which lie on a regular time grid.
"""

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
class ForecastIssue:
    """One occasion on which a backtest issues a forecast."""

    origin: int  # the row that the leads are counted from
    issue_time: pd.Timestamp  # weather runs and notices are known up to this time
    last_known_row: int  # the origin, or an earlier row if the readings arrive late
    scored_rows: range


@dataclass(frozen=True)
class Timing:
    """The settings that decide when forecasts are issued, and over which periods they are scored."""

    leads: int | None  # the horizon in steps, or None to score the next calendar day
    stride: int  # steps between origins
    daily_at: datetime.time | None  # the time of one issue a day, which replaces the stride
    readings_delay: int  # steps by which the readings arrive late
    period: pd.Timedelta | None  # forecasts are averaged over periods this long, if not None
    zone: datetime.tzinfo | None  # the market's time zone, if it is not that of the readings

    def intervals(self, portfolio: Portfolio, rows: range) -> Intervals:
        """Return the intervals that these rows of readings stand for, in the market's zone."""
        times = portfolio.times[rows.start : rows.stop]
        if self.zone:
            times = times.tz_convert(self.zone)
        return Intervals.stamped(times, portfolio.step, portfolio.stamps)

    def periods(self, portfolio: Portfolio, issue: ForecastIssue) -> Periods:
        """Return the periods that an issue is scored on. By default, each step is a period."""
        steps = self.intervals(portfolio, issue.scored_rows)
        if self.period is None:
            return Periods(steps, np.arange(len(issue.scored_rows) + 1), steps.hours)
        return Periods.of(steps, self.period)

    def issues(self, portfolio: Portfolio, history: int) -> list[ForecastIssue]:
        """List the issues that know at least `history` rows, and whose leads end within the data."""
        row_count = len(portfolio.power)
        first_origin = history - 1 + self.readings_delay
        steps = self.intervals(portfolio, range(row_count))
        if self.daily_at is None:
            origins = list(range(first_origin, row_count, self.stride))
            issue_times = list(portfolio.times[origins])
        else:
            first_day, last_day = steps.starts[[0, -1]].tz_localize(None).normalize()
            days = pd.date_range(first_day, last_day)
            time_of_day = pd.Timedelta(hours=self.daily_at.hour, minutes=self.daily_at.minute)
            issue_times = [on_clock(day + time_of_day, steps.starts.tz) for day in days]
            # The origin is the last row whose interval has ended by the issue time.
            origins = [int(steps.ends.searchsorted(time, "right")) - 1 for time in issue_times]
        issues = []
        for origin, issue_time in zip(origins, issue_times, strict=True):
            if self.leads is None:
                scored_rows = _rows_of_next_day(steps, issue_time)
            else:
                scored_rows = range(origin + 1, origin + 1 + self.leads)
            if origin >= first_origin and scored_rows.stop <= row_count:
                last_known_row = origin - self.readings_delay
                issues.append(ForecastIssue(origin, issue_time, last_known_row, scored_rows))
        return issues


def _rows_of_next_day(steps: Intervals, issue_time: pd.Timestamp) -> range:
    """Return the next calendar day's rows. They run past the last row if the data ends too soon."""
    day_start = midnight(issue_time, 1)
    day_end = midnight(issue_time, 2)
    stop = int(steps.starts.searchsorted(day_end))
    if day_end > steps.ends[-1]:
        stop += 1
    return range(int(steps.starts.searchsorted(day_start)), stop)


def parse_time_of_day(at: str | datetime.time) -> datetime.time:
    """Return the backtest's argument `at`, such as "09:00", as a time."""
    if isinstance(at, datetime.time):
        return at
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(at))
    if not match:
        raise InputError(f"at is {at!r}; give a time of day such as '09:00'.")
    return datetime.time(int(match[1]), int(match[2]))


def delay_steps(delay: object, step: pd.Timedelta) -> int:
    """Return the backtest's argument `readings_delay` in steps. Unlike other spans, it may be zero."""
    if delay is None or delay in (0, "0", "0h", pd.Timedelta(0)):
        return 0
    return count_steps("readings_delay", delay, step)  # type: ignore[arg-type]
