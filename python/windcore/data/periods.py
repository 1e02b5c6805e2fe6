"""Delivery periods in a market's local time, over which forecasts and backtests average.

Periods follow the wall clock, so a day has 23 or 25 hours when daylight saving starts or ends.
"""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.grid import describe, nanoseconds
from windcore.errors import InputError

_NANOSECOND = pd.Timedelta(1)
_HOUR = pd.Timedelta("1h")
_DAY = pd.Timedelta("1D")

Moment = pd.Timestamp | datetime.date | str  # a time or a date, as a user may give it


def zone_named(zone: str | datetime.tzinfo, reading_time: pd.Timestamp) -> datetime.tzinfo | None:
    """Return the time zone with this name, such as "Europe/Berlin".

    Raises:
        InputError: If it is unknown, or `reading_time` shows that the readings have no zone.
    """
    if reading_time.tz is None:
        raise InputError(
            "A market's zone needs readings with one; set --timezone, or use tz_localize."
        )
    try:
        return reading_time.tz_convert(zone).tz
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"The zone {zone!r} is unknown; give one such as Europe/Berlin.") from None


def is_date(moment: Moment) -> bool:
    """Return True for a date with no time of day, which stands for the whole day."""
    if isinstance(moment, str):
        return re.fullmatch(r"\s*\d{4}-\d\d-\d\d\s*", moment) is not None
    return not isinstance(moment, datetime.datetime)


def on_clock(wall: pd.Timestamp, zone: datetime.tzinfo | None, later: bool = False) -> pd.Timestamp:
    """Return the instant at which the clocks in a zone show the time `wall`.

    Of a time that occurs twice, this is the first pass, or with `later` the second. A time that
    the clocks skip becomes the first one after the change.
    """
    return wall.tz_localize(zone, ambiguous=not later, nonexistent="shift_forward")


def check_year(year: int, given: object) -> None:
    """Raise `InputError`, quoting `given`, unless the year lies between 1900 and 2200."""
    if not 1900 < year < 2200:
        raise InputError(f"{given} is centuries away; correct it.")


def instant(moment: Moment, zone: datetime.tzinfo | None, later: bool = False) -> pd.Timestamp:
    """Return a user's time as a timestamp in `zone`, or raise `InputError`.

    A time with no zone of its own is read as local time there, with `later` as in `on_clock`.
    """
    try:
        stamp = pd.Timestamp(moment)
    except (TypeError, ValueError):
        stamp = None
    if stamp is None or pd.isna(stamp):
        raise InputError(f"{moment!r} is not a time; give one such as '2025-03-30 06:00'.")
    check_year(stamp.year, moment)
    if stamp.tz is not None and zone is None:
        raise InputError(
            f"{moment} has a zone and the readings have none; drop it, or set --timezone."
        )
    return on_clock(stamp, zone, later) if stamp.tz is None else stamp.tz_convert(zone)


def midnight(moment: pd.Timestamp, days: int = 0) -> pd.Timestamp:
    """Return the local midnight that starts the moment's day, or the day `days` later."""
    return on_clock(moment.tz_localize(None).normalize() + days * _DAY, moment.tz)


@dataclass(frozen=True)
class Intervals:
    """Consecutive intervals of time, such as the steps of a forecast."""

    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex

    @classmethod
    def stamped(
        cls, times: pd.DatetimeIndex, lengths: pd.Timedelta | pd.TimedeltaIndex, stamps: str
    ) -> "Intervals":
        """Return the intervals whose "start" or "end", as `stamps` says, is at these times."""
        return cls(times, times + lengths) if stamps == "start" else cls(times - lengths, times)

    def times(self, stamps: str) -> pd.DatetimeIndex:
        """Return each interval's "start" or "end", as `stamps` says."""
        return (self.starts if stamps == "start" else self.ends).rename("time")

    @property
    def hours(self) -> Floats:
        """The length of each interval in hours."""
        return np.asarray((self.ends - self.starts) / _HOUR)

    def __getitem__(self, rows: slice) -> "Intervals":
        return Intervals(self.starts[rows], self.ends[rows])


@dataclass(frozen=True)
class Periods:
    """A grouping of short intervals, the parts, into whole periods such as hours or days."""

    intervals: Intervals  # the periods themselves
    bounds: Ints  # (period + 1): period i is made of the parts from bounds[i] up to bounds[i + 1]
    weights: Floats  # (part): its length in hours

    @classmethod
    def of(cls, parts: Intervals, every: pd.Timedelta) -> "Periods":
        """Group the parts into periods of length `every`, leaving out a partial one at either end.

        Raises:
            InputError: If the periods do not fit the parts or the day, or none is whole.
        """
        labels = _period_labels(parts.starts, every)
        straddling = labels != _period_labels(parts.ends - _NANOSECOND, every)
        fits_the_day = not (_DAY % every) or not (every % _DAY)
        if straddling.any() or not fits_the_day:
            raise InputError(
                f"Periods of {describe(every)} cannot be made of the steps of "
                f"{describe(parts.ends[0] - parts.starts[0])} from {parts.starts[0]}. Give a whole "
                "number of steps that divides the day."
            )
        # The instants just outside the parts show whether the first and last periods are whole.
        label_before = _period_labels(parts.starts[:1] - _NANOSECOND, every)
        label_after = _period_labels(parts.ends[-1:], every)
        bounds = np.flatnonzero(np.diff(np.concatenate([label_before, labels, label_after])))
        if len(bounds) < 2:
            raise InputError(
                f"No whole period of {describe(every)} lies between {parts.starts[0]} and "
                f"{parts.ends[-1]}; forecast further ahead."
            )
        return cls(
            Intervals(parts.starts[bounds[:-1]], parts.ends[bounds[1:] - 1]), bounds, parts.hours
        )

    def means(self, values: Floats) -> Floats:
        """Return the (..., period, site) means of (..., part, site) values, weighted by time."""
        weighted = (values * self.weights[:, None])[..., : self.bounds[-1], :]
        sums = np.add.reduceat(weighted, self.bounds[:-1], axis=-2)
        return np.asarray(sums / self.intervals.hours[:, None])


def _period_labels(times: pd.DatetimeIndex, every: pd.Timedelta) -> Ints:
    """Return a number for each time that is the same for all times in one period."""
    wall = times.tz_localize(None)
    if every > _HOUR:
        return nanoseconds(wall.floor(every))
    # When the clocks go back, each pass of the repeated hour has its own periods. So label a
    # period by its start in UTC.
    return nanoseconds(times - (wall - wall.floor(every)))
