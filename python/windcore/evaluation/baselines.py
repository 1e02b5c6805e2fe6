"""The plain forecasts that a model has to beat: persistence, climatology and a power curve."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.variables import HUB_HEIGHT, covariates, height_of, is_speed, quantities
from windcore.data.weather import Weather
from windcore.errors import InputError

CLIMATOLOGY, POWER_CURVE = "climatology", "power curve"
MEMORY, _YEAR = pd.Timedelta("14D"), pd.Timedelta("365D")
_BINS, _PER_BIN = 25, 20  # of a power curve: the most, and the fewest readings in each


def persistence(shares: Floats, step: pd.Timedelta, leads: int, samples: int, seed: int) -> Floats:
    """(sample, lead, site): the last reading plus joint paths of change from the last 14 days."""
    known = np.ascontiguousarray(shares[-(MEMORY // step + leads) :].clip(0, 1))
    if np.isnan(known).any():
        recent = pd.DataFrame(known).ffill().bfill()
        # A farm with no reading at all follows the rest.
        known = np.where(recent.isna(), recent.mean(axis=1).to_numpy()[:, None], recent).copy()
    if len(known) <= leads or np.isnan(known).any():
        raise InputError("Persistence needs recent readings that span more than the horizon.")
    starts = np.random.default_rng(seed).integers(len(known) - leads, size=(samples, 1))
    return np.asarray(
        (known[-1] + known[starts + np.arange(1, leads + 1)] - known[starts]).clip(0, 1)
    )


def hub_speed(weather: Weather) -> str | None:
    names = filter(is_speed, quantities({name: table[:0] for name, table in weather.items()}))
    return min(names, key=lambda name: abs(height_of(name) - HUB_HEIGHT), default=None)


@dataclass(frozen=True)
class Analogue:
    """Stretches of the past year from the same time of day: of the readings, which is climatology,
    or of their errors about a binned power curve."""

    past: Floats  # (row, site)
    first: pd.Timestamp  # of those rows
    step: pd.Timedelta
    speed: str | None
    curves: list[tuple[Floats, Floats]]  # by site: speeds, and the mean shares at them

    @classmethod
    def fit(
        cls, shares: Floats, times: pd.DatetimeIndex, weather: Weather, speed: str | None
    ) -> "Analogue":
        step = times[1] - times[0]
        rows = _YEAR // step
        past, times, curves = shares[-rows:].clip(0, 1), times[-rows:], []
        if speed is not None:
            speeds = covariates(weather, times)[speed]
            curves = [_binned(*pair) for pair in zip(speeds.T, past.T, strict=True)]
            past = past - _along(curves, speeds)
        rng = np.random.default_rng(0)
        for column in past.T:  # A gap gets one of the site's other values.
            gaps = np.isnan(column)
            column[gaps] = rng.choice(
                column[~gaps] if not gaps.all() else past[~np.isnan(past)], gaps.sum()
            )
        return cls(past, times[0], step, speed, curves)

    def paths(self, times: pd.DatetimeIndex, weather: Weather, samples: int, seed: int) -> Floats:
        """(sample, lead, site)."""
        day = max(pd.Timedelta("1D") // self.step, 1)
        phase = (times[0] - self.first) // self.step % day
        starts: Ints = np.arange(phase, len(self.past) - len(times) + 1, day)
        if len(starts) < 2:
            raise InputError(
                "This baseline needs past readings that span the horizon and two days."
            )
        drawn = np.random.default_rng(seed).choice(starts, (samples, 1))
        paths = self.past[drawn + np.arange(len(times))]
        if self.speed is not None:
            expected = _along(self.curves, covariates(weather, times)[self.speed])
            paths += np.where(
                np.isnan(expected), [shares.mean() for _, shares in self.curves], expected
            )
        return np.asarray(paths.clip(0, 1))


def _binned(speeds: Floats, shares: Floats) -> tuple[Floats, Floats]:
    known = np.flatnonzero(~np.isnan(speeds + shares))
    if len(known) == 0:
        raise InputError("The power curve needs past readings with a wind speed at every site.")
    bins = np.array_split(
        known[np.argsort(speeds[known])], np.clip(len(known) // _PER_BIN, 1, _BINS)
    )
    return np.array([speeds[own].mean() for own in bins]), np.array(
        [shares[own].mean() for own in bins]
    )


def _along(curves: list[tuple[Floats, Floats]], speeds: Floats) -> Floats:
    return np.column_stack(
        [np.interp(own, *curve) for own, curve in zip(speeds.T, curves, strict=True)]
    )
