"""The forecast runs of one weather variable, as arrays, and what they said at any past moment.

A run is one weather forecast: an issue time, and values at later valid times. Runs overlap, so
training and backtests must use, for each origin, only those that had been issued by then.
`Runs.replay` does that. `weather.py` holds the same data as pandas tables.
"""

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.grid import nanoseconds, stamps_at

# The issue time of a row that has none, and so counts as always known. It is the least 64-bit
# integer, which sorts before every real time.
ALWAYS = pd.NaT.value
LONGEST_GAP = pd.Timedelta("6h")  # Values are interpolated across gaps up to this long.
_COARSEST_SPACING = pd.Timedelta("24h")  # So are gaps up to this, if they are the regular spacing.
EARLIER_RUNS = 3  # how many runs before the newest are averaged in `View.earlier`


@dataclass(frozen=True)
class View:
    """The weather at some valid times, according to the runs that were known at one moment.

    Values are NaN where no run covered the time.
    """

    values: Floats  # (time, site): from the newest run that has a value
    issued: Ints  # (time): the issue time of the newest run with a value at any site
    earlier: Floats | None  # (time, site): the mean of the runs before it, a time-lagged ensemble


@dataclass(frozen=True)
class Runs:
    """The runs of one variable, with a row for each issue time and valid time, in that order."""

    issued: Ints  # (row): the issue time in nanoseconds, or `ALWAYS`
    times: Ints  # (row): the valid time in nanoseconds
    values: Floats  # (row, site)

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Runs":
        """Return the runs in a checked table, indexed by time or by issue time and time."""
        index = table.index
        times = nanoseconds(pd.DatetimeIndex(index.get_level_values(-1)))
        if index.nlevels == 1:
            return cls(np.full(len(times), ALWAYS), times, table.to_numpy())
        issued = nanoseconds(pd.DatetimeIndex(index.get_level_values(0)))
        return cls(issued, times, table.to_numpy())

    def table(self, zone: datetime.tzinfo | None, sites: pd.Index) -> pd.DataFrame:
        """Return the runs as a table, which has an `issue_time` level if any row has one."""
        index: pd.Index = stamps_at(self.times, zone)
        if (self.issued != ALWAYS).any():
            index = pd.MultiIndex.from_arrays([stamps_at(self.issued, zone, "issue_time"), index])
        return pd.DataFrame(self.values, index, sites, copy=False)

    def where(self, rows: Bools | Ints) -> "Runs":
        """Return the rows that a mask or an array of positions selects."""
        return Runs(self.issued[rows], self.times[rows], self.values[rows])

    def with_values(self, values: Floats) -> "Runs":
        """Return the same rows with other values."""
        return replace(self, values=values)

    @property
    def keys(self) -> pd.MultiIndex:
        """Each row's issue time and valid time, to match the rows of two variables."""
        return pd.MultiIndex.from_arrays([self.issued, self.times])

    def newest(self) -> tuple[Ints, Floats]:
        """Return every valid time, and the (time, site) values of the newest run that has one."""
        if len(self.issued) == 0 or self.issued[0] == self.issued[-1]:
            return self.times, self.values
        times = np.unique(self.times)
        return times, next(self.replay([(int(self.issued[-1]), times)])).values

    def replay(self, asked: Iterable[tuple[int, Ints]], earlier: bool = False) -> Iterator[View]:
        """Yield the weather as it was known at each of several moments, in one pass over the runs.

        Args:
            asked: Pairs of the latest issue time that may be used and the sorted valid times that
                are wanted, in nanoseconds. The issue times must not decrease.
            earlier: Whether to compute `View.earlier`.
        """
        all_times = np.unique(self.times)
        # For each time and site, layer 0 has the newest value so far, layer 1 the one before, ...
        layer_count = 1 + EARLIER_RUNS if earlier else 1
        shape = (layer_count, len(all_times), self.values.shape[1])
        layers = np.full(shape, np.nan, self.values.dtype)
        newest_issue = np.full(len(all_times), ALWAYS)
        issue_times, first_rows = np.unique(self.issued, return_index=True)
        run_rows = [slice(*ends) for ends in pairwise([*first_rows, len(self.issued)])]
        next_run = 0
        for latest_issue, wanted in asked:
            while next_run < len(issue_times) and issue_times[next_run] <= latest_issue:
                times = self.times[run_rows[next_run]]
                values = self.values[run_rows[next_run]]
                span = slice(*np.searchsorted(all_times, [times[0], times[-1] + 1]))
                # Fill the run's own gaps, so that an older run does not show through them.
                if span.stop - span.start > len(times) or np.isnan(values).any():
                    values = interpolate(times, values, all_times[span])
                known = ~np.isnan(values)
                for layer in range(layer_count - 1, 0, -1):
                    np.copyto(layers[layer, span], layers[layer - 1, span], where=known)
                np.copyto(layers[0, span], values, where=known)
                newest_issue[span][known.any(axis=1)] = issue_times[next_run]
                next_run += 1
            # `interpolate` looks at the gap around a time, and at the gaps next to that one.
            margin = 2 * _COARSEST_SPACING.value
            near = slice(*np.searchsorted(all_times, [wanted[0] - margin, wanted[-1] + margin]))
            yield _view(all_times[near], layers[:, near], newest_issue[near], wanted)


def _view(times: Ints, layers: Floats, issued: Ints, wanted: Ints) -> View:
    """Interpolate the (layer, time, site) values of `Runs.replay` to the wanted times."""
    covered = ~np.isnan(layers[0]).all(axis=1)
    times = times[covered]
    layers = layers[:, covered]
    issued = np.append(ALWAYS, issued[covered])  # The first entry serves times before any run.
    earlier = None
    if len(layers) > 1:
        counts = (~np.isnan(layers[1:])).sum(axis=0, dtype=np.int8)
        mean = np.where(counts > 0, np.nansum(layers[1:], axis=0) / counts.clip(1), np.nan)
        earlier = interpolate(times, mean, wanted)
    values = interpolate(times, layers[0], wanted)
    return View(values, issued[np.searchsorted(times, wanted, "right")], earlier)


def interpolate(times: Ints, values: Floats, wanted: Ints) -> Floats:
    """Interpolate (time, site) values linearly from their sorted `times` to the `wanted` ones.

    Each site's missing values are skipped. The result is NaN before a site's first value, after
    its last, and in any gap that is too long to bridge.
    """
    row_count, site_count = values.shape
    if row_count == 0:
        return np.full((len(wanted), site_count), np.nan, values.dtype)
    # The rows on either side of each wanted time: (wanted, 1), or (wanted, site) if there are gaps.
    before = (np.searchsorted(times, wanted, "right") - 1).clip(0)[:, None]
    after = np.searchsorted(times, wanted).clip(max=row_count - 1)[:, None]
    if (missing := np.isnan(values)).any():
        rows = np.arange(row_count)[:, None]
        previous_known = np.maximum.accumulate(np.where(missing, 0, rows))
        next_known = np.minimum.accumulate(np.where(missing, row_count - 1, rows)[::-1])[::-1]
        before = previous_known[before[:, 0]]
        after = next_known[after[:, 0]]
        value_before = np.take_along_axis(values, before, axis=0)
        value_after = np.take_along_axis(values, after, axis=0)
    else:
        value_before = values[before[:, 0]]
        value_after = values[after[:, 0]]
    gap = times[after] - times[before]
    elapsed = wanted[:, None] - times[before]
    bridged = (elapsed >= 0) & (elapsed <= gap) & (gap <= _longest_gaps(times)[before])
    weight = np.where(bridged, elapsed / np.maximum(gap, 1), np.nan).astype(values.dtype)
    return np.asarray(value_before + weight * (value_after - value_before))


def _longest_gaps(times: Ints) -> Ints:
    """Return the longest gap that may be bridged after each time, in nanoseconds."""
    spacings = np.pad(np.diff(times), (1, 2))
    to_next = spacings[1:-1]
    # A spacing is regular, and no gap in the data, if the one before or after it is the same.
    regular = (to_next == spacings[:-2]) | (to_next == spacings[2:])
    regular &= to_next <= _COARSEST_SPACING.value
    return np.where(regular, to_next, 0).clip(LONGEST_GAP.value)
