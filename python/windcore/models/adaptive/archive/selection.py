"""Choose which weather variable leads each source, and how fine the weather's time grid is.

The default model reads all weather from an archive, which holds it on one regular grid
(`tables.py`). The choices here are made once, at a fit, and are kept for its forecasts.

A *source* is one weather model or provider. Its *driver* is its main variable, which is usually the
wind speed nearest hub height. Where the driver is missing, the source counts as absent.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from windcore.data.observations import Observations
from windcore.data.runs import Runs
from windcore.data.variables import HUB_HEIGHT, height_of, is_speed, quantities, source_of
from windcore.models.adaptive.leads import HOUR, hourly_stride


class WeatherRuns(NamedTuple):
    """The weather that an archive is made from."""

    runs: dict[str, Runs]  # by variable
    drivers: tuple[str, ...]  # the name of each source's driver
    stride: int  # the steps between two points of the archive's grid

    @classmethod
    def in_fit(cls, past: Observations) -> "WeatherRuns":
        """Choose the drivers and the grid.

        A source without a wind speed is led by the variable that is most like the output. The grid
        is hourly, or as fine as 15 minutes if both the weather and the readings are.
        """
        runs = quantities(past.history.weather)
        chosen = _hub_speeds(runs)
        others = [name for name in runs if source_of(name) not in chosen]
        # Each source's most correlated variable is sorted last, and so is the one that stays.
        for name in sorted(others, key=lambda name: _correlation_with_output(runs[name], past)):
            chosen[source_of(name)] = name
        stride = hourly_stride(past.step)
        for name in chosen.values():
            # The gaps between valid times within one run, in nanoseconds. The finest source counts.
            if len(gaps := np.diff(runs[name].times)[np.diff(runs[name].issued) == 0]):
                spacing = max(float(np.median(gaps)), HOUR.value / 4)
                stride = max(1, min(stride, round(spacing / past.step.value)))
        return cls(runs, tuple(sorted(chosen.values())), stride)

    @classmethod
    def after_fit(cls, kept: Observations, drivers: Collection[str], stride: int) -> "WeatherRuns":
        """Keep the fit's drivers and grid, for the recent data that a fitted model has `kept`.

        A wind speed that has come since is a driver too, if its source is new or if it is nearer
        hub height. Only the generic power curve can use it before the next fit.
        """
        runs = quantities(kept.history.weather)
        return cls(
            runs, tuple(sorted({*_hub_speeds(runs).values(), *drivers} & runs.keys())), stride
        )


def _hub_speeds(names: Collection[str]) -> dict[str, str]:
    """Return, by source, the name of its wind speed that is nearest to the height of the hubs."""
    # Each source's speed nearest hub height is sorted last, and so is the one that stays.
    speeds = sorted(filter(is_speed, names), key=lambda name: -abs(height_of(name) - HUB_HEIGHT))
    return {source_of(name): name for name in speeds}


def _correlation_with_output(runs: Runs, past: Observations) -> float:
    """Return the size of a variable's correlation with the readings, from 2,000 rows at most."""
    sample = runs.where(np.arange(0, len(runs.times), 1 + len(runs.times) // 2000))
    shares = past.outcomes_at(sample.times // past.step.value)
    both = ~np.isnan(shares + sample.values)
    if not both.any() or min(shares[both].std(), sample.values[both].std()) == 0:
        return 0.0
    return abs(float(np.corrcoef(shares[both], sample.values[both])[0, 1]))
