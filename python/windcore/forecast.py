"""Joint sample paths, and the quantiles, totals and probabilities that follow from them."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windcore._system.extras import require
from windcore._system.runtime import serial_blas
from windcore._types import FilePath, Floats, Ints, Span
from windcore.data.grid import count_steps, duration
from windcore.data.periods import Intervals, Moment, Periods, instant, is_date, midnight, zone_named
from windcore.data.samples import LEVELS, bid_level, grouping, sample_quantiles
from windcore.errors import InputError, check_choice, listed

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Joint paths for some sites. Everything but `samples` is in the readings' own unit."""

    samples: Floats  # (sample, lead, site), shares of capacity
    times: pd.DatetimeIndex  # of the leads
    step: pd.Timedelta
    sites: pd.DataFrame
    latest: Floats  # (site): shares at the origin, NaN where unknown
    level: str = "site"  # or "total", or the column that was grouped by
    stamps: str = "start"  # or "end": which of its interval each time marks
    unit: str | None = None
    ceiling: Floats | None = None  # (lead, site): the shares that the schedules allow, if any
    _origin: pd.Timestamp | None = None  # if the times do not start a step after it
    _lengths: pd.TimedeltaIndex | None = None  # if they are not all a step, as days may not be

    @property
    def starts(self) -> pd.DatetimeIndex:
        """Of each lead's interval."""
        return self._intervals.starts

    @property
    def ends(self) -> pd.DatetimeIndex:
        return self._intervals.ends

    def aggregate(self, by: str | None = None) -> "Forecast":
        """The total, or one group for each value of a column of `sites`, path by path."""
        groups, weights = grouping(self.sites, by)
        with serial_blas():
            samples = (self.samples @ weights).clip(0, 1)
        unknown = np.isnan(self.latest) @ weights > 0
        latest = np.where(unknown, np.nan, np.nan_to_num(self.latest) @ weights)
        ceiling = None if self.ceiling is None else self.ceiling @ weights
        level = by or "total"
        return replace(
            self, samples=samples, sites=groups, latest=latest, level=level, ceiling=ceiling
        )

    def between(self, start: Moment | None = None, end: Moment | None = None) -> "Forecast":
        """The leads stamped from `start` to `end`, both included. A date stands for its whole day."""
        zone, (first, stop), spans = self.times.tz, (0, len(self.times)), self._intervals
        if start is not None:
            moment, stamps = instant(start, zone), spans.starts if is_date(start) else self.times
            first = int(stamps.searchsorted(moment))
            if moment <= stamps[0] - self.step:
                raise InputError(f"The forecast starts at {self.times[0]}, which is after {start}.")
        if end is not None:
            moment, stamps = instant(end, zone, later=True), self.times
            if is_date(end):
                moment, stamps = midnight(instant(end, zone), 1), spans.ends
            stop = int(stamps.searchsorted(moment, "right"))
            if moment >= stamps[-1] + (spans.ends[-1] - spans.starts[-1]):
                raise InputError(
                    f"The forecast ends at {self.times[-1]}, before {end}; lengthen the horizon."
                )
        if first >= stop:
            raise InputError(f"No lead lies between {start} and {end}.")
        rows = slice(first, stop)
        ceiling = None if self.ceiling is None else self.ceiling[rows]
        latest = self.latest if first == 0 else np.nan * self.latest
        return replace(
            self._over(spans[rows]), samples=self.samples[:, rows], latest=latest, ceiling=ceiling
        )

    def resample(self, every: str | pd.Timedelta) -> "Forecast":
        """Each path's means over periods on the local clock. One that is not whole is left out."""
        step = duration("every", every)
        periods = Periods.of(self._intervals, step)
        return replace(
            self._over(periods.intervals),
            samples=periods.means(self.samples).clip(0, 1),
            step=step,
            latest=self.latest if step == self.step else np.nan * self.latest,
            ceiling=None if self.ceiling is None else periods.means(self.ceiling),
        )

    def in_zone(self, zone: str | datetime.tzinfo) -> "Forecast":
        """With its times on another clock, such as the market's."""
        return replace(self, times=self.times.tz_convert(zone_named(zone, self.times[0])))

    def bid(self, shortfall: float | pd.Series, surplus: float | pd.Series) -> pd.DataFrame:
        """By time and site: the power with the least expected cost of imbalance.

        shortfall, surplus: what each unit costs that is delivered too little, or too much. Each is
            a number, or a Series by time.
        """
        costs = [
            cost.reindex(self.times) if isinstance(cost, pd.Series) else cost
            for cost in (shortfall, surplus)
        ]
        levels = np.broadcast_to(bid_level(*costs), len(self.times))
        bids = np.empty(self.samples.shape[1:])
        for level in np.unique(levels):
            bids[levels == level] = sample_quantiles(self.samples[:, levels == level], level)[0]
        return self._by_time(bids * self._capacity)

    def quantiles(self, levels: Sequence[float] | float = LEVELS) -> pd.DataFrame:
        """A row per site, lead and level, with the columns time, lead, site, quantile, power."""
        values = sample_quantiles(self.samples, levels) * self._capacity
        rows = self._rows()
        table = rows.loc[rows.index.repeat(len(values))].reset_index(drop=True)
        return table.assign(quantile=np.tile(levels, len(rows)), power=values.T.ravel())

    def to_pandas(self, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
        """A row per site and lead: time, lead, level, name, mean, q05, q10, ..., q95."""
        values = sample_quantiles(self.samples, levels) * self._capacity
        table = self._rows().rename(columns={"site": "name"})
        table.insert(2, "level", self.level)
        table["mean"] = (self.samples.mean(axis=0) * self._capacity).T.ravel()
        names = [f"q{100 * level:02g}" for level in levels]
        return table.join(pd.DataFrame(values.T.reshape(len(table), -1), columns=names))

    def to_parquet(self, path: FilePath, levels: Sequence[float] = LEVELS) -> None:
        """Writes `to_pandas(levels)`."""
        self.to_pandas(levels).to_parquet(str(path), index=False)

    def to_xarray(self) -> "xarray.DataArray":
        """The paths over (sample, time, site). Needs the extra `xarray`."""
        coordinates: dict[str, Any] = {
            "time": self.times,
            "site": self.sites.index.tolist(),
            "lead": ("time", self._leads),
            "capacity": ("site", self._capacity),
        }
        array: xarray.DataArray = require("xarray", "xarray").DataArray(
            self.samples * self._capacity, coordinates, ("sample", "time", "site"), name="power"
        )
        return array

    def probability_of_no_output(self) -> pd.DataFrame:
        """By time and site."""
        return self._by_time((self.samples <= 0).mean(axis=0))

    def probability_above(self, power: float | pd.Series) -> pd.DataFrame:
        """By time and site. `power` is one level for all, or a Series by site."""
        return self._by_time((self.samples > self._share(power)).mean(axis=0))

    def probability_below(self, power: float | pd.Series) -> pd.DataFrame:
        """By time and site. `power` is one level for all, or a Series by site."""
        return self._by_time((self.samples < self._share(power)).mean(axis=0))

    def probability_of_ramp(
        self, size: float | pd.Series, within: Span, direction: str = "either"
    ) -> pd.DataFrame:
        """By time and site: that by then the power has moved by `size` in at most `within`.

        `direction` is "up", "down" or "either". A ramp may start at the last reading. The last
        row covers the whole horizon.
        """
        check_choice("direction", direction, ("up", "down", "either"))
        least = self._share(size)
        if (least <= 0).any():
            raise InputError("A ramp's size must be above zero; use direction='down' for a fall.")
        start = np.broadcast_to(self.latest, self.samples[:, :1].shape)
        paths = np.concatenate([start, self.samples], axis=1)
        ended = np.zeros(self.samples.shape, dtype=bool)
        for lag in range(1, min(count_steps("within", within, self.step), len(self.times)) + 1):
            change = paths[:, lag:] - paths[:, :-lag]
            if direction != "down":
                ended[:, lag - 1 :] |= change >= least
            if direction != "up":
                ended[:, lag - 1 :] |= -change >= least
        return self._by_time(np.logical_or.accumulate(ended, axis=1).mean(axis=0))

    def energy(
        self, start: pd.Timestamp | str | None = None, end: pd.Timestamp | str | None = None
    ) -> pd.DataFrame:
        """By sample and site: the energy of the leads stamped from `start` to `end` inclusive.

        It is in the readings' unit times hours. By default it covers the whole horizon.
        """
        first, last = self._lead_at(start, 0), self._lead_at(end, len(self.times) - 1)
        if first > last:
            raise InputError(f"The period ends at {end}, before it starts at {start}.")
        hours = self._intervals.hours[first : last + 1, None]
        totals = (self.samples[:, first : last + 1] * hours).sum(axis=1) * self._capacity
        return pd.DataFrame(totals, columns=self.sites.index).rename_axis("sample")

    def __repr__(self) -> str:
        count, leads, sites = self.samples.shape
        return f"<Forecast of {sites} sites, {count} paths of {leads} leads from {self.times[0]}>"

    @property
    def _capacity(self) -> Floats:
        return self.sites["capacity"].to_numpy(dtype=float)

    @property
    def _intervals(self) -> Intervals:
        lengths = self.step if self._lengths is None else self._lengths
        return Intervals.stamped(self.times, lengths, self.stamps)

    @property
    def _leads(self) -> Ints:
        """In steps from the origin."""
        first = 1 if self._origin is None else -(-(self.times[0] - self._origin) // self.step)
        return first + np.arange(len(self.times))

    def _over(self, intervals: Intervals) -> "Forecast":
        origin = self.times[0] - self.step if self._origin is None else self._origin
        lengths = intervals.ends - intervals.starts
        return replace(self, times=intervals.times(self.stamps), _origin=origin, _lengths=lengths)

    def _rows(self) -> pd.DataFrame:
        leads = np.tile(np.arange(len(self.times)), len(self.sites))
        names = self.sites.index.repeat(len(self.times))
        return pd.DataFrame({"time": self.times[leads], "lead": self._leads[leads], "site": names})

    def _by_time(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.times, self.sites.index)

    def _share(self, power: float | pd.Series) -> Floats:
        by_site = (
            power.rename(index=str).reindex(self.sites.index)
            if isinstance(power, pd.Series)
            else power
        )
        values = pd.to_numeric(pd.Series(by_site, self.sites.index), errors="coerce")
        if values.isna().any():
            raise InputError(f"Give a power as a number for {listed(values.index[values.isna()])}.")
        return np.asarray(values.to_numpy(dtype=float) / self._capacity)

    def _lead_at(self, time: pd.Timestamp | str | None, default: int) -> int:
        if time is None:
            return default
        try:
            stamp = pd.Timestamp(time)
            return self.times.tolist().index(
                stamp if stamp.tz else stamp.tz_localize(self.times.tz)
            )
        except ValueError:
            raise InputError(
                f"{time} is not among the forecast's times, {self.times[0]} to {self.times[-1]}."
            ) from None
