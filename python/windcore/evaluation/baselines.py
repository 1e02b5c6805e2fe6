"""The reference forecasts that a backtest scores beside the models.

They are persistence, climatology and a binned power curve. Each gives joint sample paths by
resampling stretches of the past, the same stretch for all farms. All values are shares of capacity.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.variables import HUB_HEIGHT, covariates, height_of, is_speed, quantities
from windcore.data.weather import Weather
from windcore.errors import InputError

# The baselines' labels in the tables of results.
CLIMATOLOGY = "climatology"
POWER_CURVE = "power curve"

# How far back persistence looks for changes in output.
PERSISTENCE_HISTORY = pd.Timedelta("14D")
# How far back climatology and the power curve look.
_RESAMPLED_HISTORY = pd.Timedelta("365D")
# A power curve has at most this many bins of wind speed.
_MAX_BINS = 25
# It has fewer if a bin would otherwise hold fewer readings than this.
_MIN_READINGS_PER_BIN = 20

# One farm's power curve: each bin's mean wind speed in m/s, and its mean share of capacity.
_Curve = tuple[Floats, Floats]


def persistence(shares: Floats, step: pd.Timedelta, leads: int, samples: int, seed: int) -> Floats:
    """Return (sample, lead, site) paths of probabilistic persistence, from (row, site) readings.

    Each path is the last reading plus the changes that followed a random time in the last 14 days.
    """
    recent = np.ascontiguousarray(shares[-(PERSISTENCE_HISTORY // step + leads) :].clip(0, 1))
    if np.isnan(recent).any():
        filled = pd.DataFrame(recent).ffill().bfill()
        # A farm with no reading at all takes the mean of the others.
        fleet_mean = filled.mean(axis=1).to_numpy()[:, None]
        recent = np.where(filled.isna(), fleet_mean, filled).copy()
    if len(recent) <= leads or np.isnan(recent).any():
        raise InputError("Persistence needs recent readings that span more than the horizon.")
    starts = np.random.default_rng(seed).integers(len(recent) - leads, size=(samples, 1))
    following = recent[starts + np.arange(1, leads + 1)]
    return np.asarray((recent[-1] + following - recent[starts]).clip(0, 1))


def hub_speed(weather: Weather) -> str | None:
    """Return the name of the wind speed nearest to hub height, or None if the weather has none."""
    without_rows = {name: table[:0] for name, table in weather.items()}  # only the names matter
    speeds = filter(is_speed, quantities(without_rows))
    return min(speeds, key=lambda name: abs(height_of(name) - HUB_HEIGHT), default=None)


@dataclass(frozen=True)
class ResampledBaseline:
    """The climatology baseline or the power curve baseline, fitted to the past year.

    Both draw stretches of the past that start at the same time of day as the forecast. Climatology
    draws the readings themselves. The power curve baseline draws the residuals about each farm's
    binned power curve, and adds them to the curve's output at the forecast wind speed.
    """

    history: Floats  # (row, site): the readings or the residuals, with no gaps
    start: pd.Timestamp  # the time of the first row
    step: pd.Timedelta
    speed_name: str | None  # the weather variable that the curves take; None for climatology
    curves: list[_Curve]  # by site; empty for climatology

    @classmethod
    def fit(
        cls, shares: Floats, times: pd.DatetimeIndex, weather: Weather, speed_name: str | None
    ) -> "ResampledBaseline":
        """Fit to (row, site) readings: climatology, or with `speed_name` the power curve."""
        step = times[1] - times[0]
        row_count = _RESAMPLED_HISTORY // step
        history = shares[-row_count:].clip(0, 1)
        times = times[-row_count:]
        curves = []
        if speed_name is not None:
            speeds = covariates(weather, times)[speed_name]
            curves = [_binned_curve(*farm) for farm in zip(speeds.T, history.T, strict=True)]
            history = history - _curve_output(curves, speeds)
        # Fill each gap with a random value of the same farm, or of any farm if it has none.
        rng = np.random.default_rng(0)
        for farm_history in history.T:
            gaps = np.isnan(farm_history)
            donors = history[~np.isnan(history)] if gaps.all() else farm_history[~gaps]
            farm_history[gaps] = rng.choice(donors, gaps.sum())
        return cls(history, times[0], step, speed_name, curves)

    def paths(self, times: pd.DatetimeIndex, weather: Weather, samples: int, seed: int) -> Floats:
        """Return (sample, lead, site) paths for these consecutive times."""
        steps_per_day = max(pd.Timedelta("1D") // self.step, 1)
        first_start = (times[0] - self.start) // self.step % steps_per_day
        starts: Ints = np.arange(first_start, len(self.history) - len(times) + 1, steps_per_day)
        if len(starts) < 2:
            raise InputError(
                "This baseline needs past readings that span the horizon and two days."
            )
        drawn = np.random.default_rng(seed).choice(starts, (samples, 1))
        paths = self.history[drawn + np.arange(len(times))]
        if self.speed_name is not None:
            expected = _curve_output(self.curves, covariates(weather, times)[self.speed_name])
            mean_output = [shares.mean() for _, shares in self.curves]  # where no wind is forecast
            paths += np.where(np.isnan(expected), mean_output, expected)
        return np.asarray(paths.clip(0, 1))


def _binned_curve(speeds: Floats, shares: Floats) -> _Curve:
    """Estimate one farm's power curve by the method of bins, with equal counts in the bins."""
    rows = np.flatnonzero(~np.isnan(speeds + shares))
    if len(rows) == 0:
        raise InputError("The power curve needs past readings with a wind speed at every site.")
    bin_count = np.clip(len(rows) // _MIN_READINGS_PER_BIN, 1, _MAX_BINS)
    bins = np.array_split(rows[np.argsort(speeds[rows])], bin_count)
    mean_speeds = np.array([speeds[bin_rows].mean() for bin_rows in bins])
    mean_shares = np.array([shares[bin_rows].mean() for bin_rows in bins])
    return mean_speeds, mean_shares


def _curve_output(curves: list[_Curve], speeds: Floats) -> Floats:
    """Return the (row, site) shares that the farms' curves give at (row, site) wind speeds."""
    farms = zip(speeds.T, curves, strict=True)
    return np.column_stack([np.interp(farm_speeds, *curve) for farm_speeds, curve in farms])
