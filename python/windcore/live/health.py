"""The checks behind `Live.health`.

They look for readings and weather runs that are overdue, for farms that have stopped reporting, and
for prediction intervals that have lately covered too few outcomes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore.errors import listed
from windcore.fitting import Fit, parts_of

_LATE_READINGS, _LATE_STEPS, _LATE_RUN = pd.Timedelta("1h"), 3, pd.Timedelta("24h")
_LOW_COVERAGE, _FEWEST_DAYS = 75, 3


@dataclass(frozen=True)
class Ages:
    """In seconds."""

    readings: float
    weather: float | None  # of the newest run

    @classmethod
    def of(cls, fit: Fit, now: pd.Timestamp, newest_run: pd.Timestamp | None) -> "Ages":
        """Stamps with no zone are taken to be on the machine's clock."""
        now = now if fit.origin.tz else now.tz_localize(None)
        run = None if newest_run is None else (now - newest_run).total_seconds()
        return cls((now - fit.origin).total_seconds(), run)


def last_read(fit: Fit) -> pd.DataFrame:
    """By farm: the `time` and `power` of its last reading, if the fit still holds one."""
    fleet, history = parts_of(fit).fleet, parts_of(fit).history
    shares = history.shares[:, fleet.listed]
    rows = len(shares) - 1 - (~np.isnan(shares[::-1])).argmax(axis=0)
    power = shares[rows, np.arange(len(rows))] * fit.sites["capacity"].to_numpy()
    times = history.times()[rows].where(~np.isnan(power))
    return pd.DataFrame({"time": times, "power": power}, fit.sites.index)


def patience(fit: Fit) -> pd.Timedelta:
    return max(_LATE_READINGS, _LATE_STEPS * fit.step)


def problems(fit: Fit, ages: Ages, scores: pd.DataFrame) -> list[str]:
    found = []
    if ages.readings > patience(fit).total_seconds():
        found.append(f"The last reading is {ages.readings / 3600:,.1f} hours old.")
    if -ages.readings > patience(fit).total_seconds():
        found.append("The last reading is stamped in the future; check the clocks and the zone.")
    due = _LATE_RUN + parts_of(fit).history.weather_delay
    if ages.weather is not None and ages.weather > due.total_seconds():
        found.append(f"The newest weather run is {ages.weather / 3600:,.1f} hours old.")
    if (silent := last_read(fit)["time"] < fit.origin - patience(fit)).any():
        found.append(f"{listed(silent.index[silent])} have stopped reporting.")
    days = scores["origin"].dt.date.nunique()
    if days > _FEWEST_DAYS and (covered := scores["covered"].mean()) < _LOW_COVERAGE:
        found.append(f"The total's 90% interval has lately held only {covered:.0f}% of outcomes.")
    return found
