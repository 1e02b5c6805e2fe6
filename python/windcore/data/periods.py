"""Delivery periods on a market's clock, whose days have 23 or 25 hours when it changes."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.grid import describe, nanoseconds
from windcore.errors import InputError

_TICK, _HOUR, _DAY = pd.Timedelta(1), pd.Timedelta("1h"), pd.Timedelta("1D")
Moment = pd.Timestamp | datetime.date | str


def zone_named(zone: str | datetime.tzinfo, like: pd.Timestamp) -> datetime.tzinfo | None:
    """A market's zone, for times like that one."""
    if like.tz is None:
        raise InputError(
            "A market's zone needs readings with one; set --timezone, or use tz_localize."
        )
    try:
        return like.tz_convert(zone).tz
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"The zone {zone!r} is unknown; give one such as Europe/Berlin.") from None


def is_date(moment: Moment) -> bool:
    if isinstance(moment, str):
        return re.fullmatch(r"\s*\d{4}-\d\d-\d\d\s*", moment) is not None
    return not isinstance(moment, datetime.datetime)


def on_clock(wall: pd.Timestamp, zone: datetime.tzinfo | None, later: bool = False) -> pd.Timestamp:
    """later: which pass of an hour that is repeated."""
    return wall.tz_localize(zone, ambiguous=not later, nonexistent="shift_forward")


def check_year(year: int, given: object) -> None:
    if not 1900 < year < 2200:
        raise InputError(f"{given} is centuries away; correct it.")


def instant(moment: Moment, zone: datetime.tzinfo | None, later: bool = False) -> pd.Timestamp:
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
    """At the start of its day, or of so many days later."""
    return on_clock(moment.tz_localize(None).normalize() + days * _DAY, moment.tz)


@dataclass(frozen=True)
class Intervals:
    """Consecutive ones."""

    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex

    @classmethod
    def stamped(
        cls, times: pd.DatetimeIndex, lengths: pd.Timedelta | pd.TimedeltaIndex, stamps: str
    ) -> "Intervals":
        return cls(times, times + lengths) if stamps == "start" else cls(times - lengths, times)

    def times(self, stamps: str) -> pd.DatetimeIndex:
        return (self.starts if stamps == "start" else self.ends).rename("time")

    @property
    def hours(self) -> Floats:
        return np.asarray((self.ends - self.starts) / _HOUR)

    def __getitem__(self, rows: slice) -> "Intervals":
        return Intervals(self.starts[rows], self.ends[rows])


@dataclass(frozen=True)
class Periods:
    """The whole periods that some intervals make up."""

    intervals: Intervals  # of the periods
    bounds: Ints  # (period + 1): indices of the parts
    weights: Floats  # (part): its hours

    @classmethod
    def of(cls, parts: Intervals, every: pd.Timedelta) -> "Periods":
        def period(times: pd.DatetimeIndex) -> Ints:
            wall = times.tz_localize(None)
            # Up to an hour, the two passes of a repeated hour are periods of their own.
            return nanoseconds(
                times - (wall - wall.floor(every)) if every <= _HOUR else wall.floor(every)
            )

        own = period(parts.starts)
        if (own != period(parts.ends - _TICK)).any() or (_DAY % every and every % _DAY):
            raise InputError(
                f"Periods of {describe(every)} cannot be made of the steps of "
                f"{describe(parts.ends[0] - parts.starts[0])} from {parts.starts[0]}. Give a whole "
                "number of steps that divides the day."
            )
        around = np.concatenate([period(parts.starts[:1] - _TICK), own, period(parts.ends[-1:])])
        bounds = np.flatnonzero(np.diff(around))
        if len(bounds) < 2:
            raise InputError(
                f"No whole period of {describe(every)} lies between {parts.starts[0]} and "
                f"{parts.ends[-1]}; forecast further ahead."
            )
        return cls(
            Intervals(parts.starts[bounds[:-1]], parts.ends[bounds[1:] - 1]), bounds, parts.hours
        )

    def means(self, values: Floats) -> Floats:
        """Of (..., part, site) values."""
        weighted = (values * self.weights[:, None])[..., : self.bounds[-1], :]
        sums = np.add.reduceat(weighted, self.bounds[:-1], axis=-2)
        return np.asarray(sums / self.intervals.hours[:, None])
