"""The power curves that the outlook has learned, seen by giving it a steady wind."""

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.variables import is_speed
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.outlook.archive import Archive
from windcore.models.adaptive.outlook.model import Outlook
from windcore.models.adaptive.timeline import steps_an_hour
from windcore.models.adaptive.vintages import Vintages

_POINTS, _TURNS = 20, 8  # speeds, and directions that are averaged over
_HOURS = 7  # for which each wind blows
_FASTEST_SDS, _FASTEST_GENERIC = 3.5, 20  # above the mean that was seen; m/s


def steady_curves(outlook: Outlook, sites: int, step: pd.Timedelta) -> pd.DataFrame:
    """Mean shares by the first source's speed, with all else as it usually is."""
    source = next((own for own in outlook.sources if is_speed(own.driver)), None)
    name = source.driver if source else next(iter(outlook.curves))
    top = (
        source.scales[name][0] + _FASTEST_SDS * source.scales[name][1]
        if source
        else _FASTEST_GENERIC
    )
    speeds, count = np.linspace(0, top, _POINTS), _POINTS * _TURNS
    turns = np.tile(np.arange(_TURNS), _POINTS)
    # Each direction blows at its own time of day, and a year of them is spread over the seasons.
    firsts = outlook.bias.until // steps_an_hour(step) - turns * (24 * 45 + 3)
    unused = np.zeros(count, dtype=int)
    vintages = Vintages(steps_an_hour(step), unused, unused, firsts, _HOURS * np.arange(count + 1))

    def everywhere(values: Floats) -> Floats:
        return np.tile(np.broadcast_to(values, count).repeat(_HOURS)[:, None], sites).astype(
            np.float32
        )

    speed, angle = speeds.repeat(_TURNS), 2 * np.pi * turns / _TURNS
    values = {name: everywhere(speed)}
    for other, (mean, _) in source.scales.items() if source else ():
        usual = (
            speed * mean / source.scales[name][0] if source and is_speed(other) else np.array(mean)
        )
        values[other] = everywhere(
            {"_sin": np.sin(angle), "_cos": np.cos(angle)}.get(other[-4:], usual)
        )
    ages = {name: np.full(count * _HOURS, 24.0)}
    for absent in outlook.sources:  # The other sources are absent.
        values |= {n: everywhere(np.array(np.nan)) for n in absent.scales if n not in values}
    earlier = {own.driver: values[own.driver] for own in outlook.sources}
    ages |= dict.fromkeys(earlier, ages[name])
    quantiles = outlook.quantiles(Archive(vintages, step, values, earlier, ages, {}), 1)[0]
    means = q.mean(quantiles[::_HOURS]).reshape(_POINTS, _TURNS, sites).mean(axis=1)
    return pd.DataFrame(means.astype(float), pd.Index(speeds, name=name))
