"""Made-up weather in which the wind is steady, from which `Fit.power_curves` is computed.

The default model's power curves are hidden in its networks' weights. To show them, the model is
asked to forecast from an archive of artificial weather runs, called *vintages*, each of which has
one constant wind. A *driver* is the main wind speed of one weather source.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windcore._types import Floats
from windcore.data.variables import is_speed
from windcore.models.adaptive.archive import Archive, Vintages
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.leads import hourly_stride
from windcore.models.adaptive.learners.weather.sources import Source

_SPEEDS = 20
_DIRECTIONS = 8  # that each speed blows from
_HOURS = 7  # for which each wind blows
_TOP_SDS = 3.5  # above the mean speed in training, where the curve ends
_TOP_SPEED = 20  # m/s, where it ends for a speed that the networks have not learned


def steady_winds(context: Context, name: str, sources: Sequence[Source]) -> tuple[Floats, Context]:
    """Return some speeds of the driver `name`, and a context in which each of them blows steadily.

    Its archive has a vintage for each speed and direction, speed by speed. The source's other
    speeds are in proportion, its other variables are at their means, and other sources are absent.
    """
    scales = next((source.scales for source in sources if source.driver == name), {})
    top = scales[name][0] + _TOP_SDS * scales[name][1] if scales else _TOP_SPEED
    speeds = np.linspace(0, top, _SPEEDS)
    count = _SPEEDS * _DIRECTIONS
    turns = np.tile(np.arange(_DIRECTIONS), _SPEEDS)
    # Each direction blows 45 days and 3 hours before the last, to cover the day and the seasons.
    stride = hourly_stride(context.step)
    first_points = context.origin // stride - turns * (24 * 45 + 3)
    origins = context.origin + np.arange(count)
    vintages = Vintages(stride, origins, origins + 1, first_points, _HOURS * np.arange(count + 1))

    by_vintage = {other: np.full(count, np.nan) for source in sources for other in source.scales}
    angles = 2 * np.pi * turns / _DIRECTIONS
    for other, (mean, _) in scales.items():
        usual = np.full(count, mean)
        if is_speed(other):
            usual *= speeds.repeat(_DIRECTIONS) / scales[name][0]
        by_vintage[other] = {"_sin": np.sin(angles), "_cos": np.cos(angles)}.get(other[-4:], usual)
    by_vintage[name] = speeds.repeat(_DIRECTIONS)
    values: dict[str, Floats] = {
        other: np.tile(series.repeat(_HOURS)[:, None], context.sites).astype(np.float32)
        for other, series in by_vintage.items()
    }
    drivers = [name, *(source.driver for source in sources)]
    ages: dict[str, Floats] = dict.fromkeys(drivers, np.full(count * _HOURS, 24.0))
    return speeds, replace(context, archive=Archive(vintages, context.step, values, values, ages))
