"""Benchmark forecasts: those from elsewhere, such as a vendor's, given to a backtest in `compare`.

This module checks the user's table, and looks up what it had forecast at each of the backtest's
issue times. `job` then scores it on the same outcomes as the models.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.grid import describe, nanoseconds
from windcore.data.periods import Periods
from windcore.data.portfolio import Portfolio
from windcore.data.runs import ALWAYS, Runs
from windcore.data.screening.values import is_code
from windcore.data.weather import check_table
from windcore.errors import InputError, listed, warn
from windcore.results.sums import ScoredSeries

# The labels that a point forecast may have, in order of preference.
_POINT_LABELS = ("mean", "median", "power", "forecast", "value", "")
# A forecast whose mean share of capacity is above this must be in another unit.
_MAX_MEAN_SHARE = 1.5
# A single value outside these shares of capacity counts as missing.
_MIN_SHARE = -1
_MAX_SHARE = 2
# Quantiles are extrapolated no further than this many standard deviations from the median.
_MAX_NORMAL_SCORE = 4


@dataclass(frozen=True)
class BenchmarkForecast:
    """A point or quantile forecast from elsewhere, as shares of capacity."""

    levels: tuple[float, ...]  # the quantile levels, rising; empty for a point forecast
    # Its values are (row, quantile, column). The columns are the sites and then the total. A point
    # forecast is held as a single quantile.
    runs: Runs
    sites: pd.Index
    needs_averaging: bool  # True if it is given for each step, and scored over longer periods

    @classmethod
    def of(
        cls,
        name: str,
        given: pd.DataFrame | dict[str, pd.DataFrame],
        portfolio: Portfolio,
        period: pd.Timedelta,
    ) -> "BenchmarkForecast":
        """Check and convert one entry of `compare`, for a backtest that scores periods this long.

        `given` is the user's table, or tables by label as `read_forecast` returns them.
        """
        subject = f"the forecast {name!r}"
        sites = portfolio.sites
        by_label = (
            given if isinstance(given, dict) else _split_by_label(given, subject, sites.index)
        )
        levels, tables = _choose_tables(by_label, subject)

        columns = pd.Index([*sites.index, "total"]).unique()
        checked = [check_table(table, subject, columns, portfolio.times.tz) for table in tables]
        joined = pd.concat(checked, axis=1).sort_index()
        total_capacity = pd.Series(sites["capacity"].sum(), columns)
        capacity = total_capacity.mask(columns.isin(sites.index), sites["capacity"]).to_numpy()
        shares = joined.to_numpy().reshape(len(joined), len(tables), -1) / capacity
        shares = _without_impossible_values(shares, capacity, subject)
        # Sorting repairs quantiles that cross.
        runs = Runs.of(joined).with_values(np.sort(shares.clip(0, 1), axis=1))
        if not np.isin(runs.times, nanoseconds(portfolio.times)).any():
            raise InputError(
                f"{subject} is for none of the times of the readings; check its dates and zone."
            )

        gaps = np.diff(np.unique(runs.times))
        spacing = pd.Timedelta(int(gaps.min())) if len(gaps) else period
        # The mean of quantiles is not a quantile of the mean, so only points can be averaged.
        needs_averaging = spacing < period and spacing == portfolio.step and not levels
        if spacing != period and not needs_averaging:
            raise InputError(
                f"{subject} is for every {describe(spacing)}, and the backtest scores every "
                f"{describe(period)}. Score on its periods, with --every "
                f"{describe(spacing).replace(' ', '')}."
            )
        return cls(levels, runs, sites.index, needs_averaging)

    @property
    def has_issue_times(self) -> bool:
        return bool((self.runs.issued != ALWAYS).any())

    def aggregation_levels(self, by: str | None) -> list[str]:
        """Return those of "site", `by` and "total" at which this benchmark can be scored."""
        has_values = np.asarray(~np.isnan(self.runs.values).all(axis=(0, 1)))  # (column)
        has_farm = has_values[: len(self.sites)]
        has_total = has_values[len(self.sites) :].any()
        single_farm = len(self.sites) == 1
        # Point forecasts of farms add up to those of groups. Quantiles do not.
        adds_up = has_farm.all() and (not self.levels or single_farm)
        scorable = {
            "site": has_farm.any() or single_farm,
            by: adds_up,
            "total": has_total or adds_up,
        }
        return [level for level, is_scorable in scorable.items() if level and is_scorable]

    def as_of(
        self,
        issue_time: pd.Timestamp,
        step_times: pd.DatetimeIndex,
        periods: Periods,
        stamps: str,
        series: ScoredSeries,
    ) -> Floats:
        """Return the (quantile, period, series) forecast that had been issued by `issue_time`.

        It is NaN where the benchmark has no value. `step_times` are the stamps of the steps that
        make up the periods, and `stamps` says which end of an interval a stamp marks.
        """
        if self.needs_averaging:
            values = periods.means(self._newest(issue_time, step_times))
        else:
            values = self._newest(issue_time, periods.intervals.times(stamps))
        farm_count = len(series.sites)
        forecast = series.with_aggregates(values[..., self.sites.get_indexer(series.sites.index)])
        if self.levels and farm_count > 1:  # Quantiles do not add up.
            forecast[..., farm_count:] = np.nan
        has_total_column = values.shape[2] > len(self.sites)
        if has_total_column and farm_count == len(self.sites):
            # The benchmark's own total takes precedence over the sum of its farms.
            total = values[..., -1]
            forecast[..., -1] = np.where(np.isnan(total), forecast[..., -1], total)
            if farm_count == 1:
                forecast[..., 0] = forecast[..., -1]
        return forecast

    def _newest(self, issue_time: pd.Timestamp, times: pd.DatetimeIndex) -> Floats:
        """Return (quantile, time, column) values, each from the newest run issued by then."""
        runs = self.runs
        wanted = nanoseconds(times)
        newest = np.full((len(wanted), *runs.values.shape[1:]), np.nan)
        rows = np.flatnonzero((runs.issued <= issue_time.value) & np.isin(runs.times, wanted))
        # The rows are in order of issue, so newer runs overwrite older ones.
        for row, position in zip(rows, np.searchsorted(wanted, runs.times[rows]), strict=True):
            has_all_quantiles = ~np.isnan(runs.values[row]).any(axis=0)
            np.copyto(newest[position], runs.values[row], where=has_all_quantiles)
        return newest.transpose(1, 0, 2)

    def quantiles_at(self, forecast: Floats, levels: Floats) -> Floats:
        """Return the quantiles at other levels, from a forecast that `as_of` gave.

        They are interpolated, and extrapolated, linearly in the levels' standard normal scores. A
        point forecast has the same value at every level.
        """
        from scipy.special import ndtri

        if not self.levels:
            return np.repeat(forecast, len(levels), axis=0)
        given = ndtri(np.array(self.levels))
        wanted = ndtri(levels).clip(-_MAX_NORMAL_SCORE, _MAX_NORMAL_SCORE)
        below = (np.searchsorted(given, wanted) - 1).clip(0, len(given) - 2)
        weight = ((wanted - given[below]) / np.diff(given)[below])[:, None, None]
        lower, upper = forecast[below], forecast[below + 1]
        return np.asarray((lower + weight * (upper - lower)).clip(0, 1))


def _quantile_level(label: object) -> float | None:
    """Return the level that a label such as 0.05, q05, p5 or 5% names, or None for other labels."""
    match = re.fullmatch(r"(?:q|p|quantile)?_?(\d*\.?\d+)_?(%)?", str(label).strip().lower())
    if match is None:
        return None
    number = float(match[1])
    is_percentage = number >= 1 or match[2]
    level = number / 100 if is_percentage else number
    return level if 0 < level < 1 else None


def _choose_tables(
    by_label: dict[str, pd.DataFrame], subject: str
) -> tuple[tuple[float, ...], list[pd.DataFrame]]:
    """Return two or more quantile levels and their tables, or else no levels and a point forecast."""
    by_level = {
        level: table for label, table in by_label.items() if (level := _quantile_level(label))
    }
    if len(by_level) >= 2:
        levels = tuple(sorted(by_level))
        return levels, [by_level[level] for level in levels]
    for label in _POINT_LABELS:
        if label in by_label:
            return (), [by_label[label]]
    if len(by_label) > 1:
        raise InputError(
            f"{subject} has {listed(by_label)}; name one 'power', or several like 'q05' and 'q50'."
        )
    return (), [next(iter(by_label.values()))]


def _without_impossible_values(given: Floats, capacity: Floats, subject: str) -> Floats:
    """Return the shares with NaN for impossible values, and check that the unit is plausible.

    A code for a missing value, such as −9999, would otherwise be scored as a forecast of zero.
    """
    shares = np.where(is_code(given * capacity) & (np.abs(given) > 1), np.nan, given)
    if np.nanmean(shares) > _MAX_MEAN_SHARE:
        raise InputError(f"{subject} is far above capacity; give it in the capacities' unit.")
    shares[(shares < _MIN_SHARE) | (shares > _MAX_SHARE)] = np.nan
    if count := int((np.isnan(shares) & ~np.isnan(given)).sum()):
        warn(f"{count:,} values of {subject} are impossible, and count as missing.")
    never_above_one = np.nanmax(shares * capacity, initial=0) <= 1.05
    far_below_capacity = np.nanmax(shares, initial=0) < 0.1
    if never_above_one and far_below_capacity:
        warn(
            f"{subject} is nowhere above 1, as shares would be. It is taken in the capacities' unit."
        )
    return shares


def _split_by_label(table: pd.DataFrame, subject: str, sites: pd.Index) -> dict[str, pd.DataFrame]:
    """Split a forecast into one table for each label, such as "q05" or "mean".

    Each table has times, or issue times and times, for its index, and sites or "total" for columns.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame("power")
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{subject} must be a DataFrame, with times for its index.")
    site_names = [*sites, "total"]

    # Two rows of headers: the sites and the labels, in either order.
    if isinstance(table.columns, pd.MultiIndex):
        sites_come_first = table.columns.get_level_values(0).astype(str).isin(site_names).any()
        label_row = 1 if sites_come_first else 0
        return {
            str(label): table.xs(label, axis=1, level=label_row)  # type: ignore[misc]
            for label in table.columns.unique(label_row)
        }

    # Long tables, such as those of `Forecast.quantiles` and `Forecast.to_pandas`.
    keys = [name for name in ("issue_time", "time", "site", "name", "quantile") if name in table]
    if keys:
        table = table.set_index(keys, append="time" not in keys)
    table = table.drop(columns=["lead", "level", "start", "end", "bid"], errors="ignore")
    if "quantile" in table.index.names:
        by_level = {}
        for level, rows in table.groupby(level="quantile"):
            tables = _split_by_label(rows.droplevel("quantile"), subject, sites)
            by_level[str(level)] = next(iter(tables.values()))
        return by_level
    for site_key in ("site", "name"):
        if site_key in table.index.names:
            return {str(label).lower(): table[label].unstack(site_key) for label in table}

    # Wide tables: a column for each site, or else a column for each label of the total.
    if table.columns.astype(str).isin(site_names).any():
        return {"power": table}
    return {str(label).lower(): table[label].to_frame("total") for label in table}
