"""The recent readings, weather and schedules that a fit keeps, to forecast from.

`Intake` builds a `History` and adds to it, and `Observations` screens it for the models.
"""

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
from windcore.data.screening.output_caps import OutputCaps
from windcore.data.screening.winds import WindSeries
from windcore.data.variables import covariates
from windcore.data.weather import Weather
from windcore.errors import check_memory


@dataclass(frozen=True)
class History:
    """A fleet's readings up to the forecast origin, with its weather and schedules.

    Attributes:
        shares: (step, site) readings as shares of capacity, not clipped. Impossible values are NaN.
            Other faulty readings are still here, since later ones may change the verdict on them.
        origin: The time of the last row, from which forecasts start.
        step: The time between rows.
        weather: The weather that passed the quality control, which may reach beyond the origin.
        weather_delay: The time from a run's issue until it is known.
        schedules: The latest version of the availability and the export limits.
        caps: The output caps that have been learned from the readings.
        waiting: Readings after a jump in time that has yet to be confirmed, in the readings' unit.
        rejected_winds: The latest wind speeds that were set aside as being in another unit.
        unit: The unit of the readings and the capacities, if it was stated.
        stamps: Whether a time marks the "start" or the "end" of its interval.
    """

    shares: Floats
    origin: pd.Timestamp
    step: pd.Timedelta
    weather: Weather
    weather_delay: pd.Timedelta
    schedules: Schedules
    caps: OutputCaps
    waiting: pd.DataFrame | None
    rejected_winds: dict[str, WindSeries]
    unit: str | None
    stamps: str

    @property
    def step_index(self) -> int:
        """The origin as a count of steps since 1970, which stays valid as old rows are dropped."""
        return self.origin.value // self.step.value

    @property
    def reporting_sites(self) -> int:
        """How many sites have any reading."""
        return int(rows_with_any(self.shares.T).sum())

    def times(self, leads: int = 0) -> pd.DatetimeIndex:
        """Return the time of each row, followed by `leads` more steps after the origin."""
        rows = len(self.shares)
        return times_from(self.origin - (rows - 1) * self.step, self.step, rows + leads)

    def nanoseconds(self) -> Ints:
        """Return the time of each row in nanoseconds, which is quicker than `times`."""
        return self.origin.value - self.step.value * np.arange(len(self.shares))[::-1]

    def power(self, capacity: pd.Series) -> pd.DataFrame:
        """Return the readings as a table by time and site, in the unit of these capacities."""
        return pd.DataFrame(self.shares * capacity.to_numpy(), self.times(), capacity.index)

    def covariates(self, leads: int = 0, fitted: Collection[str] = ()) -> dict[str, Floats]:
        """Return each weather quantity by (row + lead, site); see `variables.covariates`."""
        return covariates(self.weather, self.times(leads), fitted) if self.weather else {}

    def restrictions(self, capacity: pd.Series, leads: int = 0) -> Restrictions:
        """Return what the schedules state for each row, and for `leads` more steps."""
        if not self.schedules:
            return Restrictions()
        lag = self.step.value if self.stamps == "end" else 0
        return self.schedules.at(nanoseconds(self.times(leads)), capacity, lag)

    def days_read(self, with_weather: bool = False) -> float:
        """Return how many days' worth of rows have a reading, and weather too if that is asked."""
        rows = rows_with_any(self.shares)
        if with_weather:
            rows &= weather_tables.covers(self.weather, self.times())
        return float(rows.sum() * (self.step / pd.Timedelta("1D")))

    def last(self, rows: int) -> "History":
        """Return a copy with only the last `rows` rows, and the weather for those and later times.

        If the history is shorter, empty rows are added in front.
        """
        check_memory(float(rows) * self.shares.shape[1], "The window", "shorten it")
        lacking = max(0, rows - len(self.shares))
        shares = np.pad(self.shares[-rows:], ((lacking, 0), (0, 0)), constant_values=np.nan)
        weather = weather_tables.between(self.weather, start=self.origin - rows * self.step)
        return replace(self, shares=shares, weather=weather)

    def pruned(self) -> "History":
        """Return the history without superseded runs and needless schedules, to limit its size."""
        weather = weather_tables.without_superseded(self.weather)
        schedules = self.schedules.compact(self.origin - len(self.shares) * self.step)
        return replace(self, weather=weather, schedules=schedules)

    def with_sites(self, sites: pd.Index) -> "History":
        """Return the history with empty columns for new sites, which come last in `sites`."""
        added = len(sites) - self.shares.shape[1]
        if added == 0:
            return self
        shares = np.pad(self.shares, ((0, 0), (0, added)), constant_values=np.nan)
        weather = weather_tables.merge(self.weather, {}, sites, self.origin.tz)
        return replace(self, shares=shares, weather=weather, caps=self.caps.with_sites(len(sites)))
