"""The weather on the grid of the readings, as it stood at chosen moments."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.neighbours import neighbour_mean
from windcore.data.observations import Observations
from windcore.data.runs import ALWAYS, Runs
from windcore.models.adaptive.timeline import DAY, FARTHEST, HORIZON, HOUR, steps_an_hour
from windcore.models.adaptive.vintages import Vintages

_BEFORE, _AFTER = 12 * HOUR, 12 * HOUR  # the weather around the targets that is read too
# Rows × sites bound the memory and the time of a fit. Beyond that, vintages are left out.
_CELLS, _FEWEST_ROWS = 3_000_000, 2500
_RECENT = 23 * DAY  # the forecasts that set the first calibration; they get half of the rows
_SERVES = 12 * HOUR  # a vintage stands in for those that are left out, for so long
_PIECE = 10 * DAY  # of a long table without issue times


@dataclass(frozen=True)
class Archive:
    """Each quantity in the rows of some vintages. A row has values for all sites, or for none."""

    vintages: Vintages
    step: pd.Timedelta  # of the readings
    values: dict[str, Floats]  # each (row, site)
    # For the quantities that lead a source:
    earlier: dict[str, Floats]  # (row, site): the mean of the runs before the newest
    ages: dict[str, Floats]  # (row): hours from the issue to the time; NaN with no issue time
    borrowed: dict[str, Bools]  # (row, site): where the value is the neighbours'

    @classmethod
    def newest(
        cls,
        runs: Mapping[str, Runs],
        leading: Collection[str],
        observations: Observations,
        stride: int,
        leads: int,
    ) -> "Archive":
        """One vintage of all the runs, from the origin to the last lead."""
        step, origin = observations.step, observations.history.step_index
        first = (origin - _BEFORE // step - 2) // stride
        last = -(-(origin + leads + _AFTER // step) // stride)
        vintages = Vintages.single(stride, first, last - first + 1)
        return cls._read(runs, leading, observations, vintages, np.array([np.iinfo(np.int64).max]))

    @classmethod
    def as_known(
        cls,
        runs: Mapping[str, Runs],
        leading: Collection[str],
        observations: Observations,
        stride: int,
    ) -> "Archive":
        """The vintages that were known in the time of the readings, or a bounded sample of them."""
        vintages, issues = _choose([runs[name] for name in leading], observations, stride)
        return cls._read(runs, leading, observations, vintages, issues)

    @classmethod
    def _read(
        cls,
        runs: Mapping[str, Runs],
        leading: Collection[str],
        observations: Observations,
        vintages: Vintages,
        issues: Ints,
    ) -> "Archive":
        step, neighbours = observations.step, observations.fleet.monitor.neighbours
        times = vintages.serials * step.value + observations.history.origin.value % step.value
        asked = list(zip(issues.tolist(), np.split(times, vintages.bounds[1:-1]), strict=True))
        archive = cls(vintages, step, {}, {}, {}, {})
        for name, own in runs.items():
            views = list(own.replay(asked, earlier=name in leading))
            values = np.concatenate([view.values for view in views])
            archive.values[name] = _completed(values, neighbours)
            if name in leading:
                earlier = np.concatenate([v.earlier for v in views if v.earlier is not None])
                issued = np.concatenate([view.issued for view in views])
                hours = (times - np.where(issued == ALWAYS, times, issued)) / HOUR.value
                archive.earlier[name] = np.where(np.isnan(earlier), archive.values[name], earlier)
                archive.ages[name] = np.where(issued == ALWAYS, np.nan, hours.clip(0))
                archive.borrowed[name] = np.isnan(values) & ~np.isnan(archive.values[name])
        return archive

    @property
    def hours_apart(self) -> float:
        return self.vintages.stride * (self.step / HOUR)

    def has(self, name: str) -> Bools:
        """(row)."""
        if name not in self.values:
            return np.zeros(len(self.vintages.serials), dtype=bool)
        return np.asarray(~np.isnan(self.values[name][:, 0]))

    def outcomes(self, observations: Observations) -> Floats:
        """(row, site) shares to learn from. NaN in the rows that are there only as context."""
        vintages = self.vintages
        found = readings_at(observations, vintages.serials)
        issued = vintages.known_from - -(-observations.history.weather_delay // self.step)
        found[vintages.serials < issued[vintages.of_row]] = np.nan
        return found

    def days_covered(self, known: Bools) -> Floats:
        """(column): of distinct times among the (row, column) cells."""
        order = np.argsort(self.vintages.serials, kind="stable")
        firsts = np.unique(self.vintages.serials[order], return_index=True)[1]
        seen = np.logical_or.reduceat(known[order], firsts, axis=0)
        return np.asarray(seen.sum(axis=0) * self.hours_apart / 24)

    def days(self, rows: Bools) -> float:
        return float(self.days_covered(rows[:, None])[0])


def readings_at(observations: Observations, serials: Ints) -> Floats:
    """(serial, site) shares; NaN where there is no reading."""
    shares = observations.outcomes
    rows = serials - observations.history.step_index + len(shares) - 1
    found = shares[rows.clip(0, len(shares) - 1)].astype(np.float32)
    found[(rows < 0) | (rows >= len(shares))] = np.nan
    return np.asarray(found)


def suitable_stride(runs: Collection[Runs], step: pd.Timedelta) -> int:
    """An hour in steps, or less if both the weather and the readings are finer."""
    stride = steps_an_hour(step)
    for own in runs:
        if len(gaps := np.diff(own.times)[np.diff(own.issued) == 0]):
            stride = min(stride, round(max(float(np.median(gaps)), HOUR.value / 4) / step.value))
    return max(stride, 1)


def _completed(values: Floats, neighbours: Ints) -> Floats:
    """A site without a value takes its neighbours' mean, or else that of all."""
    missing = np.isnan(values)
    rows = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
    if len(rows) == 0:
        return values
    part, near = values[rows], neighbour_mean(values[rows], neighbours)
    near = np.where(np.isnan(near), np.nanmean(part, axis=1, keepdims=True), near)
    values = values.copy()
    values[rows] = np.where(missing[rows], near, part)
    return values


def _choose(runs: list[Runs], observations: Observations, stride: int) -> tuple[Vintages, Ints]:
    """Also returns the latest issue time in each."""
    history, step = observations.history, observations.step.value
    delay, end = history.weather_delay.value, history.origin.value
    issued, times = (np.concatenate([getattr(r, n) for r in runs]) for n in ("issued", "times"))
    start = end - (len(history.shares) - 1) * step
    start = int(np.clip(times.min(initial=end) - HORIZON.value, start, end))
    most_rows = max(_CELLS // history.shares.shape[1], _FEWEST_ROWS)

    moments = np.append(start - delay, issued[(issued > start - delay) & (issued <= end - delay)])
    if (issued == ALWAYS).any() and (end - start) // (step * stride) > most_rows:
        moments = np.append(moments, np.arange(start, end, _PIECE.value) - delay)
    issues = np.unique(moments)
    known = issues + delay
    until = np.append(known[1:], end + step).clip(known + _SERVES.value)
    order = np.argsort(issued, kind="stable")
    reached = np.append(start, np.maximum.accumulate(times[order]))
    last = reached[np.searchsorted(issued[order], issues, "right")]
    far = np.minimum(last, np.minimum(until + FARTHEST.value, end + _AFTER.value))
    near = np.minimum(far, until + (HORIZON + _AFTER).value)

    def point(moment: Ints) -> Ints:
        return np.asarray((moment - end % step) // (step * stride))

    firsts = point(issues - _BEFORE.value)
    rows = (point(near) + 2 - firsts).clip(1)
    chosen = _within_budget(rows, known > end - _RECENT.value, most_rows)
    # Most vintages stop at the leads of the next two days, which matter most. Some run on.
    beyond = ((point(far) + 2 - firsts).clip(1) - rows)[chosen]
    every = max(1, -(-beyond.sum() // min(rows[chosen].sum(), most_rows // 2))) | 1
    lengths = rows[chosen] + beyond * (np.arange(len(chosen)) % every == 0)
    known_from, known_until = (
        -((end % step - moment[chosen]) // step) for moment in (known, until)
    )
    bounds = np.append(0, np.cumsum(lengths))
    return Vintages(stride, known_from, known_until, firsts[chosen], bounds), issues[chosen]


def _within_budget(rows: Ints, recent: Bools, most: int) -> Ints:
    """The indices of vintages with about `most` rows in all: the recent, and others at random."""
    if rows.sum() <= most:
        return np.arange(len(rows))
    latest = np.flatnonzero(recent)[:: max(1, -(-2 * rows[recent].sum() // most))]
    older = np.random.default_rng(0).permutation(np.flatnonzero(~recent))
    fitting = np.searchsorted(np.cumsum(rows[older]), most - rows[latest].sum())
    return np.union1d(latest, older[: fitting + 1])
