"""`Forecast`: joint sample paths of power, and the quantiles, totals and bids that follow from them.

Every model's forecast takes this form, and nothing here depends on the model that made it.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windcore._system.extras import require
from windcore._system.runtime import serial_blas
from windcore._types import FilePath, Floats, Ints, Span
from windcore.data.grid import ceil_div, count_steps, duration
from windcore.data.periods import Intervals, Moment, Periods, instant, is_date, midnight, zone_named
from windcore.data.samples import LEVELS, bid_level, grouping, sample_quantiles
from windcore.errors import InputError, check_choice, listed

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A probabilistic forecast of some sites, as joint sample paths (scenarios).

    `Fit.forecast` makes it. Each sample is one possible future of all the sites at all the leads, so
    totals, energies and ramps are computed path by path, and keep the correlations. A forecast never
    changes: `aggregate`, `between`, `resample` and `in_zone` return new ones.

    `samples`, `latest` and `ceiling` are shares of capacity, from 0 to 1. All powers that the methods
    take or return are in the readings' unit.

    Attributes:
        samples: The paths, as a (sample, lead, site) array of shares of capacity.
        times: The time stamp of each lead.
        step: The length of a lead: the readings' step, or the period given to `resample`.
        sites: The table of the sites, with their `capacity`. After `aggregate`, it lists the groups.
        latest: Each site's share of capacity in the step before the first lead, which is its last
            reading. It is NaN where that is unknown.
        level: What the sites are: "site" for farms, "total", or the column they were grouped by.
        stamps: Whether a time marks the "start" or the "end" of its interval.
        unit: The readings' unit, such as "MW", or None if none was stated.
        ceiling: The most that the availability and the limits allow, as a (lead, site) array of
            shares of capacity, or None if they restrict nothing.
    """

    samples: Floats
    times: pd.DatetimeIndex
    step: pd.Timedelta
    sites: pd.DataFrame
    latest: Floats
    level: str = "site"
    stamps: str = "start"
    unit: str | None = None
    ceiling: Floats | None = None
    # The time that leads are counted from. None means one step before the first time.
    _origin: pd.Timestamp | None = None
    # Each lead's length, since a day may have 23 or 25 hours. None means that each is one step.
    _lengths: pd.TimedeltaIndex | None = None

    @property
    def starts(self) -> pd.DatetimeIndex:
        """The time at which each lead's interval starts, whichever end `times` marks."""
        return self._intervals.starts

    @property
    def ends(self) -> pd.DatetimeIndex:
        """The time at which each lead's interval ends, whichever end `times` marks."""
        return self._intervals.ends

    def aggregate(self, by: str | None = None) -> "Forecast":
        """Add the sites up, path by path, into their total or into groups.

        Args:
            by: A column of `sites`, each of whose values makes a group. By default, all the sites
                make one group, which is named "total".

        Returns:
            A forecast whose sites are the groups, each with the sum of its members' capacities.

        Raises:
            InputError: If `sites` has no such column, or a site has no value in it.
        """
        groups, weights = grouping(self.sites, by)
        with serial_blas():
            samples = (self.samples @ weights).clip(0, 1)
        lacks_a_reading = np.isnan(self.latest) @ weights > 0
        latest = np.where(lacks_a_reading, np.nan, np.nan_to_num(self.latest) @ weights)
        ceiling = None if self.ceiling is None else self.ceiling @ weights
        level = by or "total"
        return replace(
            self, samples=samples, sites=groups, latest=latest, level=level, ceiling=ceiling
        )

    def between(self, start: Moment | None = None, end: Moment | None = None) -> "Forecast":
        """Select the leads that are stamped from `start` to `end`, both included.

        A date with no time of day, such as "2025-03-30", stands for that whole day. Times with no
        zone are taken to be in the forecast's.

        Args:
            start: The first time or date to keep. By default, the first lead.
            end: The last time or date to keep. By default, the last lead.

        Returns:
            A forecast of those leads. They keep their numbers, counted from the origin.

        Raises:
            InputError: If a time cannot be read, the forecast does not cover the whole period, or no
                lead lies in it.
        """
        first = 0 if start is None else self._first_lead_from(start)
        stop = len(self.times) if end is None else self._count_leads_until(end)
        if first >= stop:
            raise InputError(f"No lead lies between {start} and {end}.")
        leads = slice(first, stop)
        return replace(
            self._with_intervals(self._intervals[leads]),
            samples=self.samples[:, leads],
            latest=self.latest if first == 0 else np.nan * self.latest,
            ceiling=None if self.ceiling is None else self.ceiling[leads],
        )

    def resample(self, every: str | pd.Timedelta) -> "Forecast":
        """Average each path over longer periods, such as a market's hours.

        The periods follow the clock of the forecast's zone; see `in_zone`. A period that the
        forecast covers only in part is left out.

        Args:
            every: The length of a period, such as "1h". It must be a whole number of steps, and
                either divide a day or be a whole number of days.

        Returns:
            A forecast of the mean power in each period.

        Raises:
            InputError: If the steps cannot make up such periods, or cover no whole one.
        """
        step = duration("every", every)
        periods = Periods.of(self._intervals, step)
        return replace(
            self._with_intervals(periods.intervals),
            samples=periods.means(self.samples).clip(0, 1),
            step=step,
            latest=self.latest if step == self.step else np.nan * self.latest,
            ceiling=None if self.ceiling is None else periods.means(self.ceiling),
        )

    def in_zone(self, zone: str | datetime.tzinfo) -> "Forecast":
        """Convert the times to another time zone, such as the market's.

        Args:
            zone: The zone, or its name, such as "Europe/Berlin".

        Returns:
            The same forecast, whose days and periods in `between` and `resample` are that zone's.

        Raises:
            InputError: If the zone is unknown, or the forecast's times have no zone.
        """
        return replace(self, times=self.times.tz_convert(zone_named(zone, self.times[0])))

    def bid(self, shortfall: float | pd.Series, surplus: float | pd.Series) -> pd.DataFrame:
        """Return the bids that minimise the expected cost of imbalance.

        This is the newsvendor solution: the quantile at the level surplus / (shortfall + surplus).
        See Pinson, Chevallier and Kariniotakis (2007).

        Args:
            shortfall: The cost of each unit of energy that is delivered below the bid. It is one
                number, or a Series indexed by the forecast's times.
            surplus: The cost of each unit that is delivered above the bid, in the same form. Only
                the ratio of the two costs matters.

        Returns:
            The power to bid, in the readings' unit, with a row for each time and a column for each
                site.

        Raises:
            InputError: If at any time a cost is missing or negative, or both are zero.
        """
        costs = [
            cost.reindex(self.times) if isinstance(cost, pd.Series) else cost
            for cost in (shortfall, surplus)
        ]
        levels = np.broadcast_to(bid_level(*costs), len(self.times))
        bids = np.empty(self.samples.shape[1:])
        for level in np.unique(levels):
            leads = levels == level
            bids[leads] = sample_quantiles(self.samples[:, leads], level)[0]
        return self._table_by_time(bids * self._capacity)

    def quantiles(self, levels: Sequence[float] | float = LEVELS) -> pd.DataFrame:
        """Return quantiles of the power as a long table.

        Args:
            levels: One or more quantile levels from 0 to 1. By default 0.05, 0.10, ..., 0.95.

        Returns:
            A row for each site, lead and level. The columns are `time`, `lead` (in steps from the
                origin), `site`, `quantile` (the level) and `power` (in the readings' unit).

        Raises:
            InputError: If a level is not a number from 0 to 1.
        """
        values = sample_quantiles(self.samples, levels) * self._capacity
        rows = self._site_lead_rows()
        table = rows.loc[rows.index.repeat(len(values))].reset_index(drop=True)
        return table.assign(quantile=np.tile(levels, len(rows)), power=values.T.ravel())

    def to_pandas(self, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
        """Return the mean and the quantiles as the table that `windcore forecast` writes.

        Args:
            levels: The quantile levels, from 0 to 1. By default 0.05, 0.10, ..., 0.95.

        Returns:
            A row for each site and lead. The columns are `time`, `lead` (in steps from the origin),
                `level` (the forecast's attribute), `name` (of the site), `mean`, and the quantiles,
                named like `q05`. Powers are in the readings' unit.

        Raises:
            InputError: If a level is not a number from 0 to 1.
        """
        values = sample_quantiles(self.samples, levels) * self._capacity
        table = self._site_lead_rows().rename(columns={"site": "name"})
        table.insert(2, "level", self.level)
        table["mean"] = (self.samples.mean(axis=0) * self._capacity).T.ravel()
        names = [f"q{100 * level:02g}" for level in levels]
        return table.join(pd.DataFrame(values.T.reshape(len(table), -1), columns=names))

    def to_parquet(self, path: FilePath, levels: Sequence[float] = LEVELS) -> None:
        """Write the table of `to_pandas` to a Parquet file.

        Args:
            path: The file to write. An existing file is replaced.
            levels: The quantile levels, from 0 to 1. By default 0.05, 0.10, ..., 0.95.

        Raises:
            InputError: If a level is not a number from 0 to 1.
        """
        self.to_pandas(levels).to_parquet(str(path), index=False)

    def to_xarray(self) -> "xarray.DataArray":
        """Return all the sample paths as a labelled array.

        Returns:
            The power in the readings' unit, with the dimensions `sample`, `time` and `site`, and
                the further coordinates `lead` and `capacity`.

        Raises:
            ImportError: If the extra `xarray` is not installed.
        """
        coordinates: dict[str, Any] = {
            "time": self.times,
            "site": self.sites.index.tolist(),
            "lead": ("time", self._lead_numbers),
            "capacity": ("site", self._capacity),
        }
        array: xarray.DataArray = require("xarray", "xarray").DataArray(
            self.samples * self._capacity, coordinates, ("sample", "time", "site"), name="power"
        )
        return array

    def probability_of_no_output(self) -> pd.DataFrame:
        """Return the probability that the output is exactly zero.

        Returns:
            Probabilities from 0 to 1, with a row for each time and a column for each site.
        """
        return self._table_by_time((self.samples <= 0).mean(axis=0))

    def probability_above(self, power: float | pd.Series) -> pd.DataFrame:
        """Return the probability that the output is strictly above a threshold.

        Args:
            power: The threshold in the readings' unit: one number for all, or a Series by site.

        Returns:
            Probabilities from 0 to 1, with a row for each time and a column for each site.

        Raises:
            InputError: If a site's threshold is missing, or is not a number.
        """
        return self._table_by_time((self.samples > self._as_shares(power)).mean(axis=0))

    def probability_below(self, power: float | pd.Series) -> pd.DataFrame:
        """Return the probability that the output is strictly below a threshold.

        Args:
            power: The threshold in the readings' unit: one number for all, or a Series by site.

        Returns:
            Probabilities from 0 to 1, with a row for each time and a column for each site.

        Raises:
            InputError: If a site's threshold is missing, or is not a number.
        """
        return self._table_by_time((self.samples < self._as_shares(power)).mean(axis=0))

    def probability_of_ramp(
        self, size: float | pd.Series, within: Span, direction: str = "either"
    ) -> pd.DataFrame:
        """Return the probability that a ramp has occurred by each time.

        A ramp is a change of at least `size` between two times that are at most `within` apart. It
        may start at the last reading, where `latest` has one.

        Args:
            size: The change in power, in the readings' unit: one number, or a Series by site.
            within: The longest that the change may take: a count of steps, or a duration such as
                "1h", which is rounded up to whole steps.
            direction: "up", "down" or "either".

        Returns:
            Probabilities from 0 to 1, with a row for each time and a column for each site. They are
                cumulative, so the last row is the probability of a ramp anywhere in the forecast.

        Raises:
            InputError: If a size is not above zero, or `within` or `direction` is invalid.
        """
        check_choice("direction", direction, ("up", "down", "either"))
        threshold = self._as_shares(size)
        if (threshold <= 0).any():
            raise InputError("A ramp's size must be above zero; use direction='down' for a fall.")
        longest_lag = min(count_steps("within", within, self.step), len(self.times))
        last_reading = np.broadcast_to(self.latest, self.samples[:, :1].shape)
        paths = np.concatenate([last_reading, self.samples], axis=1)
        ramp_ends = np.zeros(self.samples.shape, dtype=bool)  # True where a ramp ends at that lead
        for lag in range(1, longest_lag + 1):
            change = paths[:, lag:] - paths[:, :-lag]
            if direction != "down":
                ramp_ends[:, lag - 1 :] |= change >= threshold
            if direction != "up":
                ramp_ends[:, lag - 1 :] |= -change >= threshold
        has_ramped = np.logical_or.accumulate(ramp_ends, axis=1)
        return self._table_by_time(has_ramped.mean(axis=0))

    def energy(
        self, start: pd.Timestamp | str | None = None, end: pd.Timestamp | str | None = None
    ) -> pd.DataFrame:
        """Return the energy that each sample path produces over a period.

        Args:
            start: The stamp of the first lead to include. By default, the first of `times`.
            end: The stamp of the last lead to include. By default, the last of `times`.

        Returns:
            The energy in the readings' unit times hours, such as MWh, with a row for each sample
                and a column for each site.

        Raises:
            InputError: If `start` or `end` is not among `times`, or `end` is before `start`.
        """
        first = 0 if start is None else self._position_of(start)
        last = len(self.times) - 1 if end is None else self._position_of(end)
        if first > last:
            raise InputError(f"The period ends at {end}, before it starts at {start}.")
        leads = slice(first, last + 1)
        hours = self._intervals.hours[leads, None]
        totals = (self.samples[:, leads] * hours).sum(axis=1) * self._capacity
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
    def _lead_numbers(self) -> Ints:
        """Each time's distance from the origin, in steps, rounded up."""
        first: int = 1
        if self._origin is not None:
            first = ceil_div(self.times[0] - self._origin, self.step)
        return first + np.arange(len(self.times))

    def _first_lead_from(self, start: Moment) -> int:
        """Return the position of the first lead at or after a time, or on or after a date."""
        moment = instant(start, self.times.tz)
        times = self.starts if is_date(start) else self.times
        if moment <= times[0] - self.step:
            raise InputError(f"The forecast starts at {self.times[0]}, which is after {start}.")
        return int(times.searchsorted(moment))

    def _count_leads_until(self, end: Moment) -> int:
        """Return how many leads are stamped at or before a time, or end on or before a date."""
        if is_date(end):
            moment = midnight(instant(end, self.times.tz), 1)
            times = self.ends
        else:
            moment = instant(end, self.times.tz, later=True)
            times = self.times
        last_length = self.ends[-1] - self.starts[-1]
        if moment >= times[-1] + last_length:
            raise InputError(
                f"The forecast ends at {self.times[-1]}, before {end}; lengthen the horizon."
            )
        return int(times.searchsorted(moment, "right"))

    def _with_intervals(self, intervals: Intervals) -> "Forecast":
        """Return a copy with these leads and the same origin. The caller replaces the samples."""
        origin = self.times[0] - self.step if self._origin is None else self._origin
        lengths = intervals.ends - intervals.starts
        return replace(self, times=intervals.times(self.stamps), _origin=origin, _lengths=lengths)

    def _site_lead_rows(self) -> pd.DataFrame:
        """Return the columns time, lead and site, with all of one site's leads before the next's."""
        positions = np.tile(np.arange(len(self.times)), len(self.sites))
        names = self.sites.index.repeat(len(self.times))
        return pd.DataFrame(
            {"time": self.times[positions], "lead": self._lead_numbers[positions], "site": names}
        )

    def _table_by_time(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.times, self.sites.index)

    def _as_shares(self, power: float | pd.Series) -> Floats:
        """Convert one power, or a Series of them by site, to each site's share of capacity."""
        if isinstance(power, pd.Series):
            power = power.rename(index=str).reindex(self.sites.index)
        values = pd.to_numeric(pd.Series(power, self.sites.index), errors="coerce")
        if values.isna().any():
            raise InputError(f"Give a power as a number for {listed(values.index[values.isna()])}.")
        return np.asarray(values.to_numpy(dtype=float) / self._capacity)

    def _position_of(self, time: pd.Timestamp | str) -> int:
        """Return the position in `times` of exactly this stamp."""
        try:
            stamp = pd.Timestamp(time)
            if not stamp.tz:
                stamp = stamp.tz_localize(self.times.tz)
            return self.times.tolist().index(stamp)
        except ValueError:
            raise InputError(
                f"{time} is not among the forecast's times, {self.times[0]} to {self.times[-1]}."
            ) from None
