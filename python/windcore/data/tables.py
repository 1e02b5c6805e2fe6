"""A portfolio's tables once they are checked, which is all that the stages below it need."""

from dataclasses import dataclass
from typing import cast

import pandas as pd

from windcore.data.schedules import Schedules
from windcore.data.weather import Weather


@dataclass(eq=False, repr=False)
class Tables:
    power: pd.DataFrame  # on its grid, with any faulty values
    step: pd.Timedelta
    sites: pd.DataFrame
    weather: Weather
    weather_delay: pd.Timedelta
    schedules: Schedules
    strays: pd.DataFrame  # the rows whose stamps lie far from the rest
    keep_stuck: bool
    unit: str | None
    stamps: str

    @property
    def times(self) -> pd.DatetimeIndex:
        return cast(pd.DatetimeIndex, self.power.index)

    @property
    def shares(self) -> pd.DataFrame:
        """The readings over capacity, not clipped."""
        return self.power.div(self.sites["capacity"].to_numpy(), axis=1)
