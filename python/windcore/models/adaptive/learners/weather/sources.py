"""What the weather networks remember of each source of weather, and how they scale its variables.

Those neural networks turn weather forecasts into power, and must get new runs on the same scale as
the runs that they were trained on. A *source* is one weather model or provider. Its *driver* is its
main variable, usually a wind speed. A *row* of the weather archive is one valid time of one run.
"""

from dataclasses import dataclass

import numpy as np

from windcore import _core
from windcore._types import Bools, Floats
from windcore.data.variables import height_of, is_speed, source_of
from windcore.models.adaptive.archive import Archive
from windcore.models.adaptive.settings import WeatherSettings

_DIRECTION_SCALE = (0, 0.7)  # the mean and sd by which a sine or a cosine is standardised


@dataclass(frozen=True)
class Source:
    """What the networks were trained on, of one source.

    Attributes:
        driver: The name of the main variable. Without it, the source counts as absent.
        direction: The name of the wind's direction, before its endings `_sin` and `_cos`.
        scales: The mean and sd of each variable that is used, by name.
        oldest_hours: The age up to which its runs were seen, or None if it had no issue times.
        windiness: (fitted site): the number by which the site's wind speeds are divided.
    """

    driver: str
    direction: str | None
    scales: dict[str, tuple[float, float]]
    oldest_hours: float | None
    windiness: Floats

    @classmethod
    def of(cls, driver: str, archive: Archive, rows: Bools, settings: WeatherSettings) -> "Source":
        """Describe a driver's source from the archive's rows that have both it and readings."""
        fewest_rows = settings.variable_share * rows.sum()
        scales = {}
        for name, values in archive.values.items():
            known = values[rows & archive.has(name)]
            if source_of(name) == source_of(driver) and len(known) > fewest_rows:
                scales[name] = float(known.mean()), float(known.std()) or 1.0
        stems = [name.removesuffix("_sin") for name in scales if name.endswith("_sin")]
        directions = [stem for stem in stems if f"{stem}_cos" in scales]
        direction = min(
            directions, key=lambda d: abs(height_of(d) - height_of(driver)), default=None
        )
        ages = archive.ages[driver][rows]
        oldest = float(np.nanmax(ages)) if np.isfinite(ages).sum() > fewest_rows else None
        windiness = np.ones(archive.values[driver].shape[1])
        if is_speed(driver):
            means = archive.values[driver][rows].mean(axis=0).clip(0.1)
            days = archive.days_covered(rows)
            power = settings.windiness_power * days / (days + settings.windiness_days)
            windiness = (means / means.mean()).clip(0.5, 2) ** power
        return cls(driver, direction, scales, oldest, windiness)

    def standardised(self, name: str, values: Floats, settings: WeatherSettings) -> Floats:
        """Return one variable's (row, site) values in sds from its mean, as (site, row)."""
        mean, sd = _DIRECTION_SCALE if name.endswith(("_sin", "_cos")) else self.scales[name]
        if is_speed(name):
            new_sites = values.shape[1] - len(self.windiness)
            values = np.divide(values, np.append(self.windiness, np.ones(new_sites)), dtype="f4")
        return np.asarray(((values.T - mean) / sd).clip(-settings.limit_sds, settings.limit_sds))

    def for_core(self, archive: Archive, settings: WeatherSettings) -> _core.SourceWeather:
        """Return this source's part of an archive, standardised, for the core to make inputs of."""
        tables = {
            name: self.standardised(name, archive.values[name], settings) for name in self.scales
        }
        prefix = source_of(self.driver)
        mean, sd = self.scales[self.driver]
        driver = tables.pop(self.driver)
        sine = tables.pop(f"{self.direction}_sin", np.empty((0, 0)))
        cosine = tables.pop(f"{self.direction}_cos", np.empty((0, 0)))
        others = [(name.removeprefix(prefix), table) for name, table in tables.items()]
        oldest = self.oldest_hours
        return _core.SourceWeather(
            prefix=prefix,
            driver=driver,
            earlier=self.standardised(self.driver, archive.earlier[self.driver], settings),
            calm=-mean / sd,
            sine=sine,
            cosine=cosine,
            other_speeds=[other for other in others if is_speed(prefix + other[0])],
            other_variables=[other for other in others if not is_speed(prefix + other[0])],
            age_hours=np.empty(0) if oldest is None else archive.ages[self.driver].clip(max=oldest),
        )
