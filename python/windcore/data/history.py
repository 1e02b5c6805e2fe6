"""The latest readings and weather, and the schedules, which is all that a fit keeps of the past."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.data import weather as weather_tables
from windcore.data.gaps import rows_with_any
from windcore.data.grid import nanoseconds, times_from
from windcore.data.restrictions import Restrictions
from windcore.data.schedules import Schedules
from windcore.data.screening.tops import Tops
from windcore.data.screening.winds import WindSeries
from windcore.data.variables import covariates
from windcore.data.weather import Weather
from windcore.errors import check_memory


@dataclass(frozen=True)
class History:
    shares: Floats  # (step, site): not clipped, and with any faults but impossible values
    origin: pd.Timestamp  # of the last row
    step: pd.Timedelta
    weather: Weather
    weather_delay: pd.Timedelta  # from a run's issue until it is known
    schedules: Schedules
    tops: Tops
    waiting: pd.DataFrame | None  # readings after a jump in time, which is not yet confirmed
    rejected_winds: dict[str, WindSeries]  # the last wind that was set aside
    unit: str | None
    stamps: str  # "start" or "end"

    @property
    def step_index(self) -> int:
        """Of the origin: the steps since 1970."""
        return self.origin.value // self.step.value

    @property
    def reporting(self) -> int:
        """How many sites have any reading."""
        return int(rows_with_any(self.shares.T).sum())

    def times(self, leads: int = 0) -> pd.DatetimeIndex:
        rows = len(self.shares)
        return times_from(self.origin - (rows - 1) * self.step, self.step, rows + leads)

    def nanoseconds(self) -> Ints:
        """The same times, without the cost of an index."""
        return self.origin.value - self.step.value * np.arange(len(self.shares))[::-1]

    def power(self, capacity: pd.Series) -> pd.DataFrame:
        """The readings by time and site, in the unit of these capacities."""
        return pd.DataFrame(self.shares * capacity.to_numpy(), self.times(), capacity.index)

    def covariates(self, leads: int = 0, fitted: Collection[str] = ()) -> dict[str, Floats]:
        return covariates(self.weather, self.times(leads), fitted) if self.weather else {}

    def restrictions(self, capacity: pd.Series, leads: int = 0) -> Restrictions:
        if not self.schedules:
            return Restrictions()
        lag = self.step.value * (self.stamps == "end")
        return self.schedules.at(nanoseconds(self.times(leads)), capacity, lag)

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
        """With no more runs and schedules than a fit has use for."""
        weather = weather_tables.without_superseded(self.weather)
        schedules = self.schedules.compact(self.origin - len(self.shares) * self.step)
        return replace(self, weather=weather, schedules=schedules)

    def with_sites(self, sites: pd.Index) -> "History":
        """With an empty column for each site beyond those that it has."""
        added = len(sites) - self.shares.shape[1]
        if added == 0:
            return self
        shares = np.pad(self.shares, ((0, 0), (0, added)), constant_values=np.nan)
        weather = weather_tables.merge(self.weather, {}, sites, self.origin.tz)
        return replace(self, shares=shares, weather=weather, tops=self.tops.with_sites(len(sites)))
