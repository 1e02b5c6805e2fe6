"""Schedules of availability and of export limits, for the past and the future.

Availability is the capacity in service, which output scales with. A limit cuts output off. The user
gives each as a table in time, as notices (see `notices.py`), or both. This module checks them,
merges updates into them, and evaluates them into the arrays of `restrictions.py`.
"""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.frames import as_pandas, as_time_table
from windcore.data.notices import check_notices, latest_revisions, levels_at, role_of
from windcore.data.restrictions import Restrictions, raise_to_readings
from windcore.data.runs import ALWAYS, Runs
from windcore.data.weather import check_table
from windcore.errors import InputError, listed, warn

_MAX_OVERRUN_CHANCE = 0.6  # that a restriction outlasts its notice, if all notices get revised
_IGNORED_REVISIONS = 5  # This many revised notices do not yet count towards that chance.
_RETENTION = pd.Timedelta("1100D")  # how long past schedules are kept, for refits to learn from
_MAX_SHARE = 20  # A level above this many times the capacity must be in another unit.


@dataclass(frozen=True)
class Schedule:
    """One schedule, of availability or of limits, in the capacities' unit.

    A schedule from `of` still has every version that was issued. One from `merged` has only the
    latest, which is what `compact` and `shares_at` need. An empty schedule counts as false.

    Attributes:
        steps: A step function, indexed by time or by issue time and time, with a column for each
            site. A value holds until the site's next. Infinity ends a restriction, and NaN
            changes nothing.
        notices: A table from `check_notices`.
    """

    steps: pd.DataFrame | None = None
    notices: pd.DataFrame | None = None

    @classmethod
    def of(
        cls,
        given: "pd.DataFrame | Schedule | None",
        what: str,
        capacity: pd.Series,
        zone: datetime.tzinfo | None,
    ) -> "Schedule":
        """Check a user's table in time, or table of notices, and return it as a schedule.

        Args:
            given: The table. None or an empty one gives an empty schedule.
            what: "availability" or "limit", for messages.
            capacity: The sites' capacities, by name.
            zone: The time zone of the readings.
        """
        if isinstance(given, Schedule):
            return given
        frame = as_pandas(given)
        # Notices keep their times in columns, so `as_time_table` must not move those to the index.
        has_end = isinstance(frame, pd.DataFrame) and "end" in map(role_of, frame.columns)
        given = frame if has_end else as_time_table(given, capacity.index)
        if given is None or (isinstance(given, pd.DataFrame) and len(given) == 0):
            return cls()
        if not isinstance(given, pd.DataFrame):
            raise InputError(f"{what} must be a DataFrame: a column per site, or notices.")
        indexed_by_time = isinstance(given.index.get_level_values(-1), pd.DatetimeIndex)
        other_columns = given.columns.difference(capacity.index, sort=False)
        if not indexed_by_time or "end" in map(role_of, other_columns):
            schedule = cls(notices=check_notices(given, what, capacity, zone))
        else:
            names = given.columns.astype(str)
            table = check_table(given, what, capacity.index, zone)
            if len(unknown := names.difference(capacity.index)):
                warn(
                    f"{what} has columns for {listed(unknown)}, which are no sites and are left out."
                )
            # The user's NaN ends a restriction. Only the sites that the table lacks stay NaN.
            table = table.fillna(dict.fromkeys(names.intersection(capacity.index), np.inf))
            schedule = cls(steps=table.sort_index())
        schedule._check_levels(what, capacity)
        return schedule

    def _check_levels(self, what: str, capacity: pd.Series) -> None:
        """Refuse levels that are negative or far too high, and warn if they look like shares."""
        shares = pd.Series(dtype=float)  # indexed by site, which may repeat
        if self.steps is not None:
            finite = self.steps.replace(np.inf, np.nan) / capacity
            shares = pd.concat([finite.min(), finite.max()])
        elif self.notices is not None:
            stated = self.notices.set_index("site")[["level", "lost"]].max(axis=1)
            shares = stated / capacity[stated.index].to_numpy()
        if (shares < 0).any():
            raise InputError(
                f"{what} is negative for {listed(shares.index[shares < 0].unique())}; use NaN for none."
            )
        levels = shares * capacity[shares.index].to_numpy()
        if 0 < levels.max() <= 1 and shares.max() < 0.1:
            warn(
                f"{what} is nowhere above 1, as shares would be. It is taken in the capacities' unit, "
                "so the farms are all but off."
            )
        if (shares > _MAX_SHARE).any():
            raise InputError(
                f"{what} is {shares.max():,.0f} times the capacity of {shares.idxmax()!r}. Give it in "
                "the capacities' unit, with NaN for no restriction."
            )

    def __bool__(self) -> bool:
        return self.steps is not None or self.notices is not None

    @property
    def undated(self) -> bool:
        """Whether any part has no issue time, so that a backtest cannot tell when it was known."""
        if self.steps is not None and self.steps.index.nlevels == 1:
            return True
        return self.notices is not None and bool((self.notices["issued"] == ALWAYS).any())

    @property
    def overrun_chance(self) -> float:
        """The probability that a restriction lasts beyond the end that its notice states.

        It grows with the fraction of notices that have been revised. A schedule that has a table
        in time is taken as certain.
        """
        if self.notices is None or self.steps is not None:
            return 0.0
        revisions = self.notices.groupby(["site", "unit", "event"])["revision"].max()
        revised_count = max((revisions > 1).sum() - _IGNORED_REVISIONS, 0)
        return float(_MAX_OVERRUN_CHANCE * revised_count / max(len(revisions), 1))

    def issued(self, after: pd.Timestamp | None, until: pd.Timestamp) -> "Schedule":
        """Return the part that was issued later than `after` and no later than `until`.

        Rows with no issue time count as the earliest, so they are included only if `after` is None.
        """

        def in_window(issued: Ints) -> Bools:
            return np.asarray((issued <= until.value) & (after is None or issued > after.value))

        steps = notices = None
        if self.steps is not None:
            steps = self.steps[in_window(Runs.of(self.steps).issued)]
        if self.notices is not None:
            notices = self.notices[in_window(self.notices["issued"].to_numpy())]
        return Schedule(_none_if_empty(steps), _none_if_empty(notices))

    def merged(self, new: "Schedule") -> "Schedule":
        """Return this merged schedule updated by a new one, keeping only the latest versions.

        A new table replaces the time that it spans, for its sites. A new notice replaces earlier
        revisions of its event.
        """
        steps = self.steps
        if new.steps is not None:
            versions = [new.steps]
            if new.steps.index.nlevels > 1:
                by_issue_time = new.steps.groupby(level=0, dropna=False)
                versions = [version.droplevel(0) for _, version in by_issue_time]
            for version in versions:
                steps = version if steps is None else _overlay(steps, version)
        notices = self.notices
        if new.notices is not None:
            combined = new.notices
            if notices is not None:
                # Of two notices with the same revision and issue time, the one given later counts.
                keys = ["site", "unit", "event", "revision", "issued"]
                new_keys = pd.MultiIndex.from_frame(new.notices[keys])
                resent = pd.MultiIndex.from_frame(notices[keys]).isin(new_keys)
                combined = pd.concat([notices[~resent], new.notices])
            notices = latest_revisions(combined)
        return Schedule(steps, notices)

    def compact(self, before: pd.Timestamp) -> "Schedule":
        """Return a smaller copy of a merged schedule, so that a fit does not grow without bound.

        Rows earlier than `before` are dropped if they change no level. So is everything that ended
        more than `_RETENTION` before that time.
        """
        oldest = before - _RETENTION
        steps = self.steps
        if steps is not None:
            in_force = steps.ffill()
            # Compare rather than subtract, since no restriction is infinity, and inf - inf is NaN.
            levels = in_force.fillna(-1)  # -1 until a site's first value
            changes_level = (levels != levels.shift()).any(axis=1)
            # The last row before `oldest` becomes the first, and takes every level then in force.
            first = max(int(steps.index.searchsorted(oldest)) - 1, 0)
            steps = pd.concat([in_force.iloc[first : first + 1], steps.iloc[first + 1 :]])
            is_first = steps.index == steps.index[0]
            needed = changes_level.iloc[first:] | (steps.index >= before) | is_first
            steps = steps[needed.to_numpy()]
        notices = self.notices
        if notices is not None:
            notices = notices[notices["end"] >= oldest.value]
        return Schedule(steps, notices)

    def shares_at(self, times: Ints, capacity: pd.Series, lag: int = 0) -> Floats | None:
        """Return the (time, site) shares of capacity that a merged schedule allows, at most 1.

        The result is None if nothing is restricted at those times.

        Args:
            times: The readings' time stamps, in nanoseconds.
            capacity: The sites' capacities, by name.
            lag: The nanoseconds from an interval's start to its stamp. Notices are evaluated at the
                start. A table in time needs no shift, since it is stamped as the readings are.
        """
        if not self:
            return None
        if self.notices is None:
            levels = np.full((len(times), len(capacity)), np.inf)
        else:
            levels = levels_at(self.notices, times - lag, capacity)
        if self.steps is not None:
            in_force = Runs.of(self.steps.reindex(columns=capacity.index).ffill())
            rows = np.searchsorted(in_force.times, times, "right") - 1
            begun = rows >= 0
            levels[begun] = np.fmin(levels[begun], in_force.values[rows[begun]])
        shares = (levels / capacity.to_numpy()).clip(max=1)
        return shares if (shares < 1).any() else None


def _none_if_empty(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None or len(table) == 0 else table


def _overlay(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the old step function replaced by the new one, over the new one's span and sites."""
    sites = old.columns.union(new.columns, sort=False)
    old = old.reindex(index=old.index.union(new.index), columns=sites)
    spanned = (old.index >= new.index[0]) & (old.index <= new.index[-1])
    replaced = spanned[:, None] & sites.isin(new.columns[new.notna().any()])
    return old.mask(replaced, new.reindex(index=old.index, columns=sites)).dropna(how="all")


@dataclass(frozen=True)
class Schedules:
    """The schedules of availability and of export limits. It counts as false if both are empty."""

    availability: Schedule = Schedule()
    limit: Schedule = Schedule()

    @classmethod
    def of(
        cls,
        availability: pd.DataFrame | Schedule | None,
        limit: pd.DataFrame | Schedule | None,
        capacity: pd.Series,
        zone: datetime.tzinfo | None,
    ) -> "Schedules":
        """Check the user's two tables, each as `Schedule.of` does."""
        return cls(
            Schedule.of(availability, "availability", capacity, zone),
            Schedule.of(limit, "limit", capacity, zone),
        )

    def __bool__(self) -> bool:
        return bool(self.availability or self.limit)

    def tables(self) -> list[pd.DataFrame]:
        """Return all four tables, with a placeholder for each absent one, to compute a checksum."""
        tables = (
            self.availability.steps,
            self.availability.notices,
            self.limit.steps,
            self.limit.notices,
        )
        return [pd.DataFrame({"none": [0]}) if table is None else table for table in tables]

    def issued(self, after: pd.Timestamp | None, until: pd.Timestamp) -> "Schedules":
        """Return the parts that were issued between two times; see `Schedule.issued`."""
        return Schedules(self.availability.issued(after, until), self.limit.issued(after, until))

    def merged(self, new: "Schedules") -> "Schedules":
        """Return both schedules updated by new ones; see `Schedule.merged`."""
        return Schedules(self.availability.merged(new.availability), self.limit.merged(new.limit))

    def compact(self, before: pd.Timestamp) -> "Schedules":
        """Return both schedules without needless old rows; see `Schedule.compact`."""
        return Schedules(self.availability.compact(before), self.limit.compact(before))

    def at(self, times: Ints, capacity: pd.Series, lag: int = 0) -> Restrictions:
        """Return the restrictions at these times; see `Schedule.shares_at`."""
        return Restrictions(
            self.availability.shares_at(times, capacity, lag),
            self.limit.shares_at(times, capacity, lag),
        )

    def corrected_by_readings(
        self, stated: Restrictions, shares: Floats, min_readings: int
    ) -> Restrictions:
        """Return the restrictions from `at`, with each notice raised if the readings exceed it.

        Notices can be wrong. A schedule with a table in time is the user's own statement, and is
        never changed. `raise_to_readings` describes the rule and the other arguments.
        """

        def corrected(schedule: Schedule, levels: Floats | None) -> Floats | None:
            if levels is None or schedule.steps is not None:
                return levels
            return raise_to_readings(levels, shares, min_readings)

        return Restrictions(
            corrected(self.availability, stated.available), corrected(self.limit, stated.limit)
        )
