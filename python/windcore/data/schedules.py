"""Availability, which output scales with, and limits, which cut it off."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.frames import as_pandas, in_time
from windcore.data.notices import check_notices, latest, levels_at, role_of
from windcore.data.restrictions import Restrictions, refuted
from windcore.data.runs import ALWAYS, Runs
from windcore.data.weather import check_table
from windcore.errors import InputError, listed, warn

_OVERRUN, _FEW_REVISED = 0.6, 5  # of the share of revised notices, beyond the first few
_KEPT = pd.Timedelta("1100D")  # for refits


@dataclass(frozen=True)
class Schedule:
    """In the capacities' unit. It may have come as tables in time, as notices, or both."""

    # Rows of (issue time and) time. Infinity ends a restriction, and NaN says nothing.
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
        if isinstance(given, Schedule):
            return given
        plain = as_pandas(given)
        notices = isinstance(plain, pd.DataFrame) and "end" in map(role_of, plain.columns)
        given = plain if notices else in_time(given, capacity.index)
        if given is None or (isinstance(given, pd.DataFrame) and len(given) == 0):
            return cls()
        if not isinstance(given, pd.DataFrame):
            raise InputError(f"{what} must be a DataFrame: a column per site, or notices.")
        timed = isinstance(given.index.get_level_values(-1), pd.DatetimeIndex)
        if not timed or "end" in map(role_of, given.columns.difference(capacity.index, sort=False)):
            schedule = cls(notices=check_notices(given, what, capacity, zone))
        else:
            names = given.columns.astype(str)
            table = check_table(given, what, capacity.index, zone)
            if len(unknown := names.difference(capacity.index)):
                warn(
                    f"{what} has columns for {listed(unknown)}, which are no sites and are left out."
                )
            table = table.fillna(dict.fromkeys(names.intersection(capacity.index), np.inf))
            schedule = cls(steps=table.sort_index())
        schedule._check_sizes(what, capacity)
        return schedule

    def _check_sizes(self, what: str, capacity: pd.Series) -> None:
        shares = pd.Series(dtype=float)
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
        sizes = shares * capacity[shares.index].to_numpy()
        if 0 < sizes.max() <= 1 and shares.max() < 0.1:
            warn(
                f"{what} is nowhere above 1, as shares would be. It is taken in the capacities' unit, "
                "so the farms are all but off."
            )
        if (shares > 20).any():
            raise InputError(
                f"{what} is {shares.max():,.0f} times the capacity of {shares.idxmax()!r}. Give it in "
                "the capacities' unit, with NaN for no restriction."
            )

    def __bool__(self) -> bool:
        return self.steps is not None or self.notices is not None

    @property
    def undated(self) -> bool:
        """Whether any of it has no issue time."""
        steps = self.steps is not None and self.steps.index.nlevels == 1
        return steps or (
            self.notices is not None and bool((self.notices["issued"] == ALWAYS).any())
        )

    @property
    def overrun(self) -> float:
        """The chance that a restriction outlasts its notice, going by how many have been revised."""
        if self.notices is None or self.steps is not None:
            return 0.0
        revisions = self.notices.groupby(["site", "unit", "event"])["revision"].max()
        return float(
            _OVERRUN * max((revisions > 1).sum() - _FEW_REVISED, 0) / max(len(revisions), 1)
        )

    def issued(self, after: pd.Timestamp | None, until: pd.Timestamp) -> "Schedule":
        """What has no issue time counts as issued before all else."""

        def among(issued: Ints) -> Bools:
            return np.asarray((issued <= until.value) & (after is None or issued > after.value))

        steps, notices = self.steps, self.notices
        if steps is not None:
            steps = steps[among(Runs.of(steps).issued)]
        if notices is not None:
            notices = notices[among(notices["issued"].to_numpy())]
        return Schedule(
            *(None if part is None or len(part) == 0 else part for part in (steps, notices))
        )

    def merged(self, new: "Schedule") -> "Schedule":
        """As it stands after the new one. A table replaces the time that it spans, for its sites."""
        steps, notices = self.steps, self.notices
        if new.steps is not None:
            runs = [new.steps]
            if new.steps.index.nlevels > 1:
                runs = [run.droplevel(0) for _, run in new.steps.groupby(level=0, dropna=False)]
            for run in runs:
                steps = run if steps is None else _overlaid(steps, run)
        if new.notices is not None:
            given = new.notices
            if notices is not None:  # With nothing else to tell them apart, the newer one stands.
                keys = ["site", "unit", "event", "revision", "issued"]
                again = pd.MultiIndex.from_frame(notices[keys]).isin(
                    pd.MultiIndex.from_frame(given[keys])
                )
                given = pd.concat([notices[~again], given])
            notices = latest(given)
        return Schedule(steps, notices)

    def compact(self, before: pd.Timestamp) -> "Schedule":
        """Of a merged schedule: without the rows before then that change nothing, or are ancient."""
        steps, notices, oldest = self.steps, self.notices, before - _KEPT
        if steps is not None:
            held = steps.ffill()
            changes = (held.fillna(-1).diff() != 0).any(axis=1)
            first = max(int(steps.index.searchsorted(oldest)) - 1, 0)
            steps = pd.concat([held.iloc[first : first + 1], steps.iloc[first + 1 :]])
            steps = steps[
                (
                    changes.iloc[first:] | (steps.index >= before) | (steps.index == steps.index[0])
                ).to_numpy()
            ]
        if notices is not None:
            notices = notices[notices["end"] >= oldest.value]
        return Schedule(steps, notices)

    def shares_at(self, times: Ints, capacity: pd.Series, lag: int = 0) -> Floats | None:
        """Of a merged schedule: (time, site), at most one. None if it restricts nothing then.

        lag: from an interval's start to its stamp. A table is stamped as the readings are.
        """
        found = np.full((len(times), len(capacity)) if self else (0, len(capacity)), np.inf)
        if self.notices is not None:
            found = levels_at(self.notices, times - lag, capacity)
        if self.steps is not None:
            held = Runs.of(self.steps.reindex(columns=capacity.index).ffill())
            rows = np.searchsorted(held.times, times, "right") - 1
            found[rows >= 0] = np.fmin(found[rows >= 0], held.values[rows[rows >= 0]])
        shares = (found / capacity.to_numpy()).clip(max=1)
        return shares if (shares < 1).any() else None


def _overlaid(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    sites = old.columns.union(new.columns, sort=False)
    old = old.reindex(index=old.index.union(new.index), columns=sites)
    inside = (old.index >= new.index[0]) & (old.index <= new.index[-1])
    replaced = inside[:, None] & sites.isin(new.columns[new.notna().any()])
    return old.mask(replaced, new.reindex(index=old.index, columns=sites)).dropna(how="all")


@dataclass(frozen=True)
class Schedules:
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
        return cls(
            Schedule.of(availability, "availability", capacity, zone),
            Schedule.of(limit, "limit", capacity, zone),
        )

    def __bool__(self) -> bool:
        return bool(self.availability or self.limit)

    def tables(self) -> list[pd.DataFrame]:
        parts = (
            part for own in (self.availability, self.limit) for part in (own.steps, own.notices)
        )
        return [pd.DataFrame({"none": [0]}) if part is None else part for part in parts]

    def issued(self, after: pd.Timestamp | None, until: pd.Timestamp) -> "Schedules":
        return Schedules(self.availability.issued(after, until), self.limit.issued(after, until))

    def merged(self, new: "Schedules") -> "Schedules":
        return Schedules(self.availability.merged(new.availability), self.limit.merged(new.limit))

    def compact(self, before: pd.Timestamp) -> "Schedules":
        return Schedules(self.availability.compact(before), self.limit.compact(before))

    def at(self, times: Ints, capacity: pd.Series, lag: int = 0) -> Restrictions:
        return Restrictions(
            *(own.shares_at(times, capacity, lag) for own in (self.availability, self.limit))
        )

    def in_view_of(self, stated: Restrictions, shares: Floats, steps: int) -> Restrictions:
        """Readings can refute a notice. A table is the user's own word, and stands."""
        pairs = zip((self.availability, self.limit), (stated.available, stated.limit), strict=True)
        return Restrictions(
            *(
                x if x is None or own.steps is not None else refuted(x, shares, steps)
                for own, x in pairs
            )
        )
