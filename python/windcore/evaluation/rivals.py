"""Other people's forecasts, laid on a backtest's cases."""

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
from windcore.results.tally import Scored

_POINTS = ("mean", "median", "power", "forecast", "value", "")  # in order of preference


def level_of(label: object) -> float | None:
    """Of a quantile named like 0.05, q05, p5 or 5%."""
    found = re.fullmatch(r"(q|p|quantile)?_?(\d*\.?\d+)_?(%)?", str(label).strip().lower())
    if found is None:
        return None
    number = float(found[2])
    level = number if number < 1 and not found[3] else number / 100
    return level if 0 < level < 1 else None


@dataclass(frozen=True)
class Rival:
    levels: tuple[float, ...]  # none for a point forecast
    runs: Runs  # with (row, level, column) shares; the columns are the sites, then the total
    sites: pd.Index
    finer: bool  # than the periods, so that it is averaged over them

    @classmethod
    def of(
        cls,
        name: str,
        given: pd.DataFrame | dict[str, pd.DataFrame],
        portfolio: Portfolio,
        period: pd.Timedelta,
    ) -> "Rival":
        what, sites = f"the forecast {name!r}", portfolio.sites
        parts = given if isinstance(given, dict) else _by_label(given, what, sites.index)
        levels = {level: part for label, part in parts.items() if (level := level_of(label))}
        tables = [levels[level] for level in sorted(levels)]
        if len(levels) < 2:
            chosen = next((parts[label] for label in _POINTS if label in parts), None)
            if chosen is None and len(parts) > 1:
                raise InputError(
                    f"{what} has {listed(parts)}; name one 'power', or several like 'q05' and 'q50'."
                )
            levels, tables = {}, [next(iter(parts.values())) if chosen is None else chosen]
        columns = pd.Index([*sites.index, "total"]).unique()
        checked = [check_table(table, what, columns, portfolio.times.tz) for table in tables]
        whole = pd.concat(checked, axis=1).sort_index()
        sizes = pd.Series(sites["capacity"].sum(), columns).mask(
            columns.isin(sites.index), sites["capacity"]
        )
        shares = whole.to_numpy().reshape(len(whole), len(tables), -1) / sizes.to_numpy()
        shares = _believable(shares, sizes.to_numpy(), what)
        runs = Runs.of(whole).holding(np.sort(shares.clip(0, 1), axis=1))
        if not np.isin(runs.times, nanoseconds(portfolio.times)).any():
            raise InputError(
                f"{what} is for none of the times of the readings; check its dates and zone."
            )
        gaps = np.diff(np.unique(runs.times))
        own = pd.Timedelta(int(gaps.min())) if len(gaps) else period
        if own != period and (own > period or levels or own != portfolio.step):
            raise InputError(
                f"{what} is for every {describe(own)}, and the backtest scores every {describe(period)}. "
                f"Score on its periods, with --every {describe(own).replace(' ', '')}."
            )
        return cls(tuple(sorted(levels)), runs, sites.index, own < period)

    @property
    def dated(self) -> bool:
        return bool((self.runs.issued != ALWAYS).any())

    def covers(self, by: str | None) -> list[str]:
        """The levels at which it forecasts anything."""
        has = np.asarray(~np.isnan(self.runs.values).all(axis=(0, 1)))
        farms, total = has[: len(self.sites)], has[len(self.sites) :].any()
        adds_up = farms.all() and (not self.levels or len(farms) == 1)
        levels = {"site": farms.any() or len(farms) == 1, by: adds_up, "total": total or adds_up}
        return [level for level, covered in levels.items() if level and covered]

    def at(
        self,
        moment: pd.Timestamp,
        steps: pd.DatetimeIndex,
        periods: Periods,
        stamps: str,
        scored: Scored,
    ) -> Floats:
        """(level, period, series) as it stood at that moment; NaN where it says nothing.

        steps: the stamps of the periods' parts.
        """
        if self.finer:
            values = periods.means(self._newest(moment, steps))
        else:
            values = self._newest(moment, periods.intervals.times(stamps))
        sites = scored.sites
        found = scored.with_groups(values[..., self.sites.get_indexer(sites.index)])
        if self.levels and len(sites) > 1:  # Quantiles do not add up.
            found[..., len(sites) :] = np.nan
        if len(sites) == len(self.sites) < values.shape[2]:
            found[..., -1] = np.where(np.isnan(values[..., -1]), found[..., -1], values[..., -1])
            found[..., 0] = found[..., -1] if len(sites) == 1 else found[..., 0]
        return found

    def _newest(self, moment: pd.Timestamp, times: pd.DatetimeIndex) -> Floats:
        runs, wanted = self.runs, nanoseconds(times)
        found = np.full((len(wanted), *runs.values.shape[1:]), np.nan)
        rows = np.flatnonzero((runs.issued <= moment.value) & np.isin(runs.times, wanted))
        for row, place in zip(rows, np.searchsorted(wanted, runs.times[rows]), strict=True):
            np.copyto(found[place], runs.values[row], where=~np.isnan(runs.values[row]).any(axis=0))
        return found.transpose(1, 0, 2)

    def at_levels(self, values: Floats, levels: Floats) -> Floats:
        """Other quantiles from its (level, ...) own: linear in the normal score, also beyond them."""
        from scipy.special import ndtri

        if not self.levels:
            return np.repeat(values, len(levels), axis=0)
        have, want = ndtri(np.array(self.levels)), ndtri(levels).clip(-4, 4)
        below = (np.searchsorted(have, want) - 1).clip(0, len(have) - 2)
        share = ((want - have[below]) / np.diff(have)[below])[:, None, None]
        return np.asarray((values[below] + share * (values[below + 1] - values[below])).clip(0, 1))


def _believable(given: Floats, sizes: Floats, what: str) -> Floats:
    """A code for a missing value must not count against the forecast that it stands in."""
    shares = np.where(is_code(given * sizes) & (np.abs(given) > 1), np.nan, given)
    if np.nanmean(shares) > 1.5:
        raise InputError(f"{what} is far above capacity; give it in the capacities' unit.")
    shares[(shares < -1) | (shares > 2)] = np.nan
    if count := int((np.isnan(shares) & ~np.isnan(given)).sum()):
        warn(f"{count:,} values of {what} are impossible, and count as missing.")
    if np.nanmax(shares * sizes, initial=0) <= 1.05 and np.nanmax(shares, initial=0) < 0.1:
        warn(f"{what} is nowhere above 1, as shares would be. It is taken in the capacities' unit.")
    return shares


def _by_label(table: pd.DataFrame, what: str, sites: pd.Index) -> dict[str, pd.DataFrame]:
    """From any of the usual shapes, a table by time and site for each quantile or kind of point."""
    if isinstance(table, pd.Series):
        table = table.to_frame("power")
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{what} must be a DataFrame, with times for its index.")
    if isinstance(table.columns, pd.MultiIndex):
        at = int(table.columns.get_level_values(0).astype(str).isin([*sites, "total"]).any())
        return {str(label): table.xs(label, axis=1, level=at) for label in table.columns.unique(at)}  # type: ignore[misc]
    keys = [name for name in ("issue_time", "time", "site", "name", "quantile") if name in table]
    table = table.set_index(keys, append="time" not in keys) if keys else table
    table = table.drop(columns=["lead", "level", "start", "end", "bid"], errors="ignore")
    if "quantile" in table.index.names:
        parts = table.groupby(level="quantile")
        return {
            str(level): next(iter(_by_label(own.droplevel("quantile"), what, sites).values()))
            for level, own in parts
        }
    if site := next((name for name in ("site", "name") if name in table.index.names), None):
        return {str(label).lower(): table[label].unstack(site) for label in table}
    if table.columns.astype(str).isin([*sites, "total"]).any():
        return {"power": table}
    return {str(label).lower(): table[label].to_frame("total") for label in table}
