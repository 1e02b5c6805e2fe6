"""One weather variable's runs, and what they said of each time as they came in."""

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.grid import nanoseconds, stamps_at

ALWAYS = pd.NaT.value  # the issue time of a row that has none; it sorts first
LONGEST_GAP = pd.Timedelta("6h")  # that is interpolated across
_COARSEST = pd.Timedelta("24h")  # a wider gap is bridged too, up to this, if it is the usual one
EARLIER_RUNS = 3  # that a forecast looks at, besides the newest


@dataclass(frozen=True)
class View:
    """Some times, as the runs known at one moment had them. NaN where they said nothing."""

    values: Floats  # (time, site), from the newest run
    issued: Ints  # (time): of that run
    earlier: Floats | None  # (time, site): the mean of the few runs before it


@dataclass(frozen=True)
class Runs:
    """Rows in the order of issue time and then of time, both in nanoseconds."""

    issued: Ints
    times: Ints
    values: Floats  # (row, site)

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Runs":
        """From a checked table."""
        index = table.index
        times = nanoseconds(pd.DatetimeIndex(index.get_level_values(-1)))
        if index.nlevels == 1:
            return cls(np.full(len(times), ALWAYS), times, table.to_numpy())
        issued = nanoseconds(pd.DatetimeIndex(index.get_level_values(0)))
        return cls(issued, times, table.to_numpy())

    def table(self, zone: datetime.tzinfo | None, sites: pd.Index) -> pd.DataFrame:
        index: pd.Index = stamps_at(self.times, zone)
        if (self.issued != ALWAYS).any():
            index = pd.MultiIndex.from_arrays([stamps_at(self.issued, zone, "issue_time"), index])
        return pd.DataFrame(self.values, index, sites, copy=False)

    def where(self, rows: Bools | Ints) -> "Runs":
        return Runs(self.issued[rows], self.times[rows], self.values[rows])

    def holding(self, values: Floats) -> "Runs":
        return replace(self, values=values)

    @property
    def keys(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([self.issued, self.times])

    def newest(self) -> tuple[Ints, Floats]:
        """Every time, and its (time, site) values from the newest run that has one."""
        if len(self.issued) == 0 or self.issued[0] == self.issued[-1]:
            return self.times, self.values
        times = np.unique(self.times)
        return times, next(self.replay([(int(self.issued[-1]), times)])).values

    def replay(self, asked: Iterable[tuple[int, Ints]], earlier: bool = False) -> Iterator[View]:
        """A view for each pair of a latest issue time, rising, and the times that are wanted."""
        axis = np.unique(self.times)
        shape = (1 + EARLIER_RUNS * earlier, len(axis), self.values.shape[1])
        layers, issued = np.full(shape, np.nan, self.values.dtype), np.full(len(axis), ALWAYS)
        issues, firsts = np.unique(self.issued, return_index=True)
        runs, done = list(pairwise([*firsts, len(self.issued)])), 0
        for latest, wanted in asked:
            while done < len(issues) and issues[done] <= latest:
                times, values = self.times[slice(*runs[done])], self.values[slice(*runs[done])]
                span = slice(*np.searchsorted(axis, [times[0], times[-1] + 1]))
                if span.stop - span.start > len(times) or np.isnan(values).any():
                    values = interpolate(times, values, axis[span])
                has = ~np.isnan(values)
                for depth in range(len(layers) - 1, 0, -1):
                    np.copyto(layers[depth, span], layers[depth - 1, span], where=has)
                np.copyto(layers[0, span], values, where=has)
                issued[span][has.any(axis=1)] = issues[done]
                done += 1
            margin = 2 * _COARSEST.value
            near = slice(*np.searchsorted(axis, [wanted[0] - margin, wanted[-1] + margin]))
            yield _view(axis[near], layers[:, near], issued[near], wanted)


def _view(times: Ints, layers: Floats, issued: Ints, wanted: Ints) -> View:
    filled = ~np.isnan(layers[0]).all(axis=1)
    times, layers, issued = times[filled], layers[:, filled], np.append(ALWAYS, issued[filled])
    earlier = None
    if len(layers) > 1:
        counts = (~np.isnan(layers[1:])).sum(axis=0, dtype=np.int8)
        mean = np.where(counts > 0, np.nansum(layers[1:], axis=0) / counts.clip(1), np.nan)
        earlier = interpolate(times, mean, wanted)
    values = interpolate(times, layers[0], wanted)
    return View(values, issued[np.searchsorted(times, wanted, "right")], earlier)


def interpolate(have: Ints, values: Floats, want: Ints) -> Floats:
    """Each site's (time, site) values, linear across short gaps and never beyond the ends."""
    count, sites = values.shape
    if count == 0:
        return np.full((len(want), sites), np.nan, values.dtype)
    before = (np.searchsorted(have, want, "right") - 1).clip(0)[:, None]
    after = np.searchsorted(have, want).clip(max=count - 1)[:, None]
    if (missing := np.isnan(values)).any():
        rows = np.arange(count)[:, None]
        before = np.maximum.accumulate(np.where(missing, 0, rows))[before[:, 0]]
        after = np.minimum.accumulate(np.where(missing, count - 1, rows)[::-1])[::-1][after[:, 0]]
        low, high = (np.take_along_axis(values, at, axis=0) for at in (before, after))
    else:
        low, high = values[before[:, 0]], values[after[:, 0]]
    steps = np.pad(np.diff(have), (1, 2))
    usual = ((steps[1:-1] == steps[:-2]) | (steps[1:-1] == steps[2:])) * steps[1:-1]
    longest = np.where(usual > _COARSEST.value, 0, usual).clip(LONGEST_GAP.value)
    gap, into = have[after] - have[before], want[:, None] - have[before]
    inside = (into >= 0) & (into <= gap) & (gap <= longest[before])
    share = np.where(inside, into / np.maximum(gap, 1), np.nan).astype(values.dtype)
    return np.asarray(low + share * (high - low))
