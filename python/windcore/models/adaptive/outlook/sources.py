"""Each source of weather, and the part that each of its quantities plays."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from windcore._types import Bools, Floats
from windcore.data.observations import Observations
from windcore.data.runs import Runs
from windcore.data.variables import HUB_HEIGHT, height_of, is_speed, source_of
from windcore.models.adaptive.outlook.archive import Archive, readings_at

_FEWEST_ROWS = 0.3  # of the driver's, without which another quantity is not learned
# Farms are built to suit their wind, and a weather model misjudges some sites for good. So speeds
# are divided by this power of the site's mean, relative to the fleet's, once it is well known.
_WINDINESS_POWER, _WINDINESS_DAYS = 0.6, 15


@dataclass(frozen=True)
class Source:
    driver: str  # the wind speed nearest the hubs; without it, the source counts as absent
    direction: str | None  # the stem of a `_sin` and a `_cos`
    scales: dict[str, tuple[float, float]]  # the mean and sd of every quantity that is used
    oldest: float | None  # hours: the age up to which runs were seen; none with no issue times
    windiness: Floats  # (fitted site): what its speeds are divided by

    @classmethod
    def of(cls, driver: str, archive: Archive, rows: Bools) -> "Source":
        """rows: those with the driver and with readings."""
        scales = {}
        for name, values in archive.values.items():
            seen = values[rows & archive.has(name)]
            if source_of(name) == source_of(driver) and len(seen) > _FEWEST_ROWS * rows.sum():
                scales[name] = float(seen.mean()), float(seen.std()) or 1.0
        stems = [n[:-4] for n in scales if n.endswith("_sin") and f"{n[:-4]}_cos" in scales]
        direction = min(stems, key=lambda s: abs(height_of(s) - height_of(driver)), default=None)
        ages = archive.ages[driver][rows]
        dated = (~np.isnan(ages)).sum() > _FEWEST_ROWS * len(ages)
        oldest = float(np.nanmax(ages)) if dated else None
        means, days = archive.values[driver][rows].mean(axis=0).clip(0.1), archive.days(rows)
        power = is_speed(driver) * _WINDINESS_POWER * days / (days + _WINDINESS_DAYS)
        return cls(driver, direction, scales, oldest, (means / means.mean()).clip(0.5, 2) ** power)

    @property
    def extras(self) -> list[str]:
        main = (self.driver, f"{self.direction}_sin", f"{self.direction}_cos")
        return [name for name in self.scales if name not in main]


def hub_speeds(names: Collection[str]) -> list[str]:
    """For each source with a wind speed, the one nearest the hubs."""
    speeds = sorted(filter(is_speed, names), key=lambda name: -abs(height_of(name) - HUB_HEIGHT))
    return sorted({source_of(name): name for name in speeds}.values())


def drivers(runs: Mapping[str, Runs], past: Observations) -> list[str]:
    """For each source its hub speed or, failing that, what the output follows most closely."""
    chosen = {source_of(name): name for name in hub_speeds(runs)}
    others = [name for name in runs if source_of(name) not in chosen]
    for name in sorted(others, key=lambda name: _correlation(runs[name], past)):
        chosen[source_of(name)] = name
    return sorted(chosen.values())


def _correlation(runs: Runs, past: Observations) -> float:
    some = runs.where(np.arange(0, len(runs.times), 1 + len(runs.times) // 2000))
    shares = readings_at(past, some.times // past.step.value)
    both = ~np.isnan(shares + some.values)
    if not both.any() or min(shares[both].std(), some.values[both].std()) == 0:
        return 0.0
    return abs(float(np.corrcoef(shares[both], some.values[both])[0, 1]))
