"""The latest readings and weather, which is all that a fit keeps of the past."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data import weather as weather_tables
from windcore.data.gaps import rows_with_any
from windcore.data.grid import in_zone, regular, times_from
from windcore.data.portfolio import Portfolio
from windcore.data.units import check_units
from windcore.data.variables import covariates
from windcore.data.weather import Weather
from windcore.errors import InputError, check_memory, listed, warn

_LONGEST_JUMP = pd.Timedelta("366D")


@dataclass(frozen=True)
class History:
    shares: Floats  # (step, site), as read: not clipped, and with any faults
    origin: pd.Timestamp  # of the last row
    step: pd.Timedelta
    weather: Weather
    weather_delay: pd.Timedelta  # from a run's issue until it is known

    @property
    def serial(self) -> int:
        """Of the origin: the steps since 1970."""
        return self.origin.value // self.step.value

    @classmethod
    def of(cls, portfolio: Portfolio) -> "History":
        shares, weather = portfolio.shares.to_numpy(), portfolio.weather
        return cls(shares, portfolio.times[-1], portfolio.step, weather, portfolio.weather_delay)

    def times(self, leads: int = 0) -> pd.DatetimeIndex:
        rows = len(self.shares)
        return times_from(self.origin - (rows - 1) * self.step, self.step, rows + leads)

    def covariates(self, leads: int = 0, fitted: Collection[str] = ()) -> dict[str, Floats]:
        return covariates(self.weather, self.times(leads), fitted) if self.weather else {}

    def days_read(self, with_weather: bool = False) -> float:
        """Of rows with any reading."""
        rows = rows_with_any(self.shares)
        if with_weather:
            rows &= weather_tables.covers(self.weather, self.times())
        return float(rows.sum() * (self.step / pd.Timedelta("1D")))

    def last(self, rows: int) -> "History":
        """A copy of exactly that many rows, with empty ones in front if there are too few."""
        check_memory(float(rows) * self.shares.shape[1], "The window", "shorten it")
        lacking = max(0, rows - len(self.shares))
        shares = np.pad(self.shares[-rows:], ((lacking, 0), (0, 0)), constant_values=np.nan)
        weather = weather_tables.between(self.weather, start=self.origin - rows * self.step)
        return replace(self, shares=shares, weather=weather)

    def bounded(self) -> "History":
        """With no more runs than a fit has use for."""
        return replace(self, weather=weather_tables.without_superseded(self.weather))

    def with_sites(self, sites: pd.Index) -> "History":
        """With an empty column for each site beyond those that it has."""
        added = len(sites) - self.shares.shape[1]
        if added == 0:
            return self
        shares = np.pad(self.shares, ((0, 0), (0, added)), constant_values=np.nan)
        weather = weather_tables.merge(self.weather, {}, sites, self.origin.tz)
        return replace(self, shares=shares, weather=weather)

    def with_weather(self, new: Mapping[str, pd.DataFrame], sites: pd.Index) -> "History":
        checked = weather_tables.check_weather(new, sites, self.origin.tz)
        merged = weather_tables.merge(self.weather, checked, sites, self.origin.tz)
        return replace(self, weather=merged)

    def with_power(self, power: pd.DataFrame, capacity: pd.Series) -> "History":
        """New readings replace old ones; a missing value replaces nothing."""
        power = in_zone(power, self.origin.tz, "the new power")
        power, _ = regular(power, "power", (self.origin, self.step))
        columns = capacity.index.get_indexer(power.columns)
        if (columns < 0).any():
            raise InputError(
                f"{listed(power.columns[columns < 0])} are not among the fitted sites. To add "
                "farms, pass their rows as update(..., sites=...)."
            )
        if len(power) * self.step >= pd.Timedelta("3h"):
            check_units(power, capacity.iloc[columns], self.step)
        if power.index[0] - self.origin > _LONGEST_JUMP:
            raise InputError(
                f"The readings start at {power.index[0]}, over a year after the model's last at "
                f"{self.origin}. Correct the time, or fit anew."
            )
        values = power.to_numpy() / capacity.to_numpy()[columns]
        first = (power.index[0] - self.origin) // self.step + len(self.shares) - 1
        if first < 0:
            if first + len(values) <= 0:
                warn(f"The readings up to {power.index[-1]} are too old to affect the forecast.")
            values, first = values[-first:], 0
        added = max(0, first + len(values) - len(self.shares))
        shares = np.pad(self.shares, ((0, added), (0, 0)), constant_values=np.nan)
        rows = shares[first : first + len(values)]
        rows[:, columns] = np.where(np.isnan(values), rows[:, columns], values)
        return replace(self, shares=shares, origin=self.origin + added * self.step)
