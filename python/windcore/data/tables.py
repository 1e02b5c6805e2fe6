"""The checked tables of a portfolio.

`Portfolio` checks the user's input and stores it in this base class. The two are apart so that
`intake.py` and `fleet.py`, which `Portfolio.check` needs, can use the tables without importing it.
"""

from dataclasses import dataclass
from typing import cast

import pandas as pd

from windcore.data.schedules import Schedules
from windcore.data.weather import Weather


@dataclass(eq=False, repr=False)
class Tables:
    """Readings, sites, weather and schedules whose form has been checked.

    `Portfolio` describes the public attributes. The other three are described here.
    """

    power: pd.DataFrame
    step: pd.Timedelta
    sites: pd.DataFrame
    weather: Weather
    weather_delay: pd.Timedelta
    schedules: Schedules  # the availability and the export limits
    strays: pd.DataFrame  # rows left out of `power` because their times lie far from the rest
    keep_stuck: bool  # whether the readings of stuck meters are used
    unit: str | None
    stamps: str

    @property
    def times(self) -> pd.DatetimeIndex:
        """The time of each row of `power`. They are evenly spaced, one `step` apart."""
        return cast(pd.DatetimeIndex, self.power.index)

    @property
    def shares(self) -> pd.DataFrame:
        """The readings as fractions of each site's capacity, by time and site.

        They are neither screened nor clipped, so they may lie below 0 or above 1.
        """
        return self.power.div(self.sites["capacity"].to_numpy(), axis=1)
