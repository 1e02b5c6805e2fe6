"""A data set as `bench/scorecard.py` sees it: its readings, its origins and how it is scored."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from support import folders
from support.forecasts import Floats, Ints, mean_pinball_loss

LEVELS = np.arange(1, 20) / 20  # 5%, 10%, ..., 95%
HORIZON = pd.Timedelta("5h")
DAY = pd.Timedelta("1D")


class Quantiles(NamedTuple):
    """One forecast at `LEVELS`, in shares of capacity."""

    farms: Floats  # (level, lead, site)
    total: Floats  # (level, lead)


@dataclass(frozen=True)
class ScorecardCase:
    """The readings of a folder, and the rows from which forecasts are scored.

    Attributes:
        power: The readings by time and site, in the unit of the capacities.
        sites: The table of sites.
        weather: Forecast weather, on the same rows as the readings.
        training_days: The days at the start that are only learned from.
        stride: The rows from one candidate origin to the next.
        thinning: Only one in this many of the origins is scored.
    """

    power: pd.DataFrame
    sites: pd.DataFrame
    weather: folders.Tables
    training_days: int
    stride: int
    thinning: int = 1

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Return the case in a folder. By default, its second half has about 300 origins."""
        settings = folders.read_settings(folder / "case.json")
        sites = folders.read_sites(folder)
        power = folders.read_series(folder, "power", sites)
        weather = {
            name: folders.read_series(folder, name, sites).reindex(power.index)
            for name in settings.get("weather", [])
        }
        days = len(power) * folders.time_step(power) / DAY
        case = cls(
            power,
            sites,
            weather,
            training_days=settings.get("training_days", max(1, int(days / 2))),
            stride=settings.get("stride", 1 + len(power) // 600),
        )
        if len(case.origins) == 0:
            raise SystemExit(f"{folder} has no five hours of complete readings to score.")
        return case

    @cached_property
    def step(self) -> pd.Timedelta:
        return folders.time_step(self.power)

    @property
    def steps_per_day(self) -> int:
        return DAY // self.step

    @property
    def leads(self) -> int:
        return HORIZON // self.step

    @cached_property
    def shares(self) -> Floats:
        """The (time, site) readings as shares of capacity, clipped to lie between 0 and 1."""
        return (self.power / self.sites["capacity"]).clip(0, 1).to_numpy()

    @cached_property
    def weights(self) -> Floats:
        """Each site's part of the total capacity."""
        capacity = self.sites["capacity"].to_numpy(float)
        return np.asarray(capacity / capacity.sum())

    @cached_property
    def origins(self) -> Ints:
        """The row of the last reading before each forecast.

        An origin counts only if every site has a reading there and at every lead.
        """
        first = self.training_days * self.steps_per_day - 1
        candidates = np.arange(first, len(self.power) - self.leads - 1, self.stride)
        needed = self.shares[candidates[:, None] + np.arange(self.leads + 1)]
        complete = ~np.isnan(needed).any(axis=(1, 2))
        return np.asarray(candidates[complete][:: self.thinning])

    def target_rows(self, origin: int) -> slice:
        """Return the rows that a forecast from this origin covers."""
        return slice(origin + 1, origin + 1 + self.leads)

    def quantiles_of(self, paths: Floats) -> Quantiles:
        """Return the quantiles of (sample, lead, site) paths, and of each path's total."""
        totals = paths @ self.weights
        return Quantiles(np.quantile(paths, LEVELS, axis=0), np.quantile(totals, LEVELS, axis=0))

    def score(self, forecasts: Iterable[Quantiles]) -> dict[str, float]:
        """Return the scores of one forecast for each origin.

        "farm" and "total" are the CRPS in % of capacity, and "cover90" is the % of totals inside
        their 90% interval. Each is a mean over all leads, and is also given for the first lead and
        for the last, as in "farm_first" and "farm_last".
        """
        by_origin: dict[str, list[Floats]] = {"farm": [], "total": [], "cover90": []}
        for origin, forecast in zip(self.origins, forecasts, strict=True):
            outcomes = self.shares[self.target_rows(origin)]
            totals = outcomes @ self.weights
            farm_crps = 2 * mean_pinball_loss(forecast.farms, outcomes, LEVELS)
            covered = (totals >= forecast.total[0]) & (totals <= forecast.total[-1])
            by_origin["farm"].append(farm_crps.mean(axis=1))
            by_origin["total"].append(2 * mean_pinball_loss(forecast.total, totals, LEVELS))
            by_origin["cover90"].append(covered.astype(float))
        scores = {}
        for name, values in by_origin.items():
            by_lead = 100 * np.mean(values, axis=0)
            scores[name] = float(by_lead.mean())
            scores[f"{name}_first"] = float(by_lead[0])
            scores[f"{name}_last"] = float(by_lead[-1])
        return scores
