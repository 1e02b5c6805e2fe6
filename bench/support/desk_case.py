"""A data set as `bench/desk.py` sees it: its forecast runs, its origins and how it is scored."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from support import folders
from support.forecasts import Floats, Ints, mean_pinball_loss

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
MEDIAN = 2  # its place among the levels
HOUR = pd.Timedelta("1h")
SPIKE_SHARE = 1.3  # a reading of this share of capacity or more is a fault, and is not scored
LEAST_HISTORY_DAYS = 60  # a site is scored only if it had this many days of readings at the fit
SETTINGS = ("delay_hours", "test_from", "every", "fits", "bands")


@dataclass(frozen=True)
class DeskCase:
    """The readings and the forecast runs of a folder, with the settings in its desk.json.

    Attributes:
        power: The readings by time and site, in the unit of the capacities.
        sites: The table of sites.
        runs: Each variable's forecasts, by (issue_time, time) and site.
        from_vendor: True if the runs are a vendor's forecasts of power, and False for weather.
        delay_hours: The hours from a run's issue time to the origin that follows it.
        test_from: The date from which origins are scored.
        every: Only one in this many of those origins is scored.
        fits: How many times a model is fitted.
        bands: The first and the last hour of each range of leads that is scored as one.
    """

    power: pd.DataFrame
    sites: pd.DataFrame
    runs: folders.Tables
    from_vendor: bool
    delay_hours: int
    test_from: str
    every: int
    fits: int
    bands: list[list[int]]

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Return the case in a folder, from its weather if it has any, or else from its vendor."""
        settings = folders.read_settings(folder / "desk.json")
        if missing := [name for name in SETTINGS if name not in settings]:
            raise SystemExit(
                f"{folder}/desk.json must give {', '.join(missing)}; see docs/data.md."
            )
        sites = folders.read_sites(folder)
        power = folders.read_series(folder, "power", sites)
        from_vendor = folders.has_table(folder, "vendor") and not folders.has_table(
            folder, "weather"
        )
        runs = folders.read_runs(folder, "vendor" if from_vendor else "weather", sites)
        case = cls(power, sites, runs, from_vendor, **{name: settings[name] for name in SETTINGS})
        if len(case.origins) < case.fits:
            raise SystemExit(f"{folder} has too few runs from {case.test_from} on to score.")
        return case

    @cached_property
    def step(self) -> pd.Timedelta:
        return folders.time_step(self.power)

    @property
    def steps_per_hour(self) -> int:
        return HOUR // self.step

    @property
    def leads(self) -> Ints:
        """The steps from an origin to each of its targets."""
        return np.arange(1, self.bands[-1][1] * self.steps_per_hour + 1)

    @property
    def main_variable(self) -> str:
        """The first variable of the runs. A target is scored only if this has a value for it."""
        return next(iter(self.runs))

    @cached_property
    def shares(self) -> Floats:
        """The (time, site) readings as shares of capacity, with NaN in place of spikes."""
        shares = self.power / self.sites["capacity"]
        return shares.mask(shares >= SPIKE_SHARE).clip(0, 1).to_numpy()

    @cached_property
    def possible_origins(self) -> Ints:
        """The row at which each run arrives, for the runs whose targets all lie in the data."""
        issue_times = pd.DatetimeIndex(self.runs[self.main_variable].index.unique("issue_time"))
        rows = np.flatnonzero(self.power.index.isin(issue_times + self.delay_hours * HOUR))
        return rows[rows + len(self.leads) < len(self.power)]

    @cached_property
    def origins(self) -> Ints:
        """The row of the last reading before each forecast that is scored."""
        in_test = self.power.index[self.possible_origins] >= self.test_from
        return self.possible_origins[in_test][:: self.every]

    @property
    def periods(self) -> list[Ints]:
        """The origins, split into equal periods. A model is fitted at the start of each."""
        return np.array_split(self.origins, self.fits)

    def _rows_of(self, times: pd.Index) -> Ints:
        """Return the first row at or after each time. It may lie outside the readings."""
        steps = (times - self.power.index[0]) / self.step
        return np.asarray(np.ceil(steps), dtype=np.int64)

    def newest_values(self, variable: str, origins: Ints, targets: Ints) -> Floats:
        """Return (..., site): each target's value in the newest run issued by its origin.

        The origins and the targets are rows, and are broadcast together. The value is NaN where no
        such run covers the target. A vendor's values are given as shares of capacity.
        """
        table = self.runs[variable]
        origins, targets = np.broadcast_arrays(origins, targets)
        wanted = pd.DataFrame({"issued": origins.ravel(), "target": targets.ravel()})
        wanted = wanted.sort_values("issued")
        offered = pd.DataFrame(
            {
                "issued": self._rows_of(table.index.get_level_values("issue_time")),
                "target": self._rows_of(table.index.get_level_values("time")),
                "position": np.arange(len(table)),
            }
        )
        matches = pd.merge_asof(wanted, offered, on="issued", by="target").set_axis(wanted.index)
        positions = matches["position"].dropna().astype(int)
        values = np.full((len(wanted), len(self.sites)), np.nan)
        values[positions.index] = table.to_numpy(float)[positions]
        if self.from_vendor:
            values /= self.sites["capacity"].to_numpy()
        return values.reshape(*targets.shape, -1)

    def main_values_ahead(self) -> Floats:
        """Return the (origin, lead, site) values of the main variable, as known at each origin."""
        origins = self.origins[:, None]
        return self.newest_values(self.main_variable, origins, origins + self.leads)

    def outcomes(self) -> Floats:
        """Return the (origin, lead, site) shares to score against, with NaN where none counts."""
        outcomes = self.shares[self.origins[:, None] + self.leads]
        fitted_at = np.concatenate([np.full_like(period, period[0]) for period in self.periods])
        readings_at_fit = np.isfinite(self.shares).cumsum(axis=0)[fitted_at]
        too_new = readings_at_fit < LEAST_HISTORY_DAYS * 24 * self.steps_per_hour
        return np.where(too_new[:, None] | np.isnan(self.main_values_ahead()), np.nan, outcomes)

    def score(self, forecasts: Iterable[Floats]) -> dict[str, float]:
        """Return the scores of one (level, lead, site) forecast for each origin.

        Each band of leads has the CRPS and the mean absolute error (MAE) of the median, in % of
        capacity, and the % of outcomes inside the 80% interval.
        """
        all_quantiles = np.stack(list(forecasts), axis=1)  # (level, origin, lead, site)
        all_outcomes = self.outcomes()
        usable = np.isfinite(all_outcomes) & np.isfinite(all_quantiles).all(axis=0)
        lead_hours = self.leads / self.steps_per_hour
        scores = {}
        for first, last in self.bands:
            in_band = (lead_hours > first - 1) & (lead_hours <= last)
            scored = usable & in_band[:, None]
            quantiles = all_quantiles[:, scored]
            outcomes = all_outcomes[scored]
            measures = {
                "crps": 2 * mean_pinball_loss(quantiles, outcomes, LEVELS),
                "mae": abs(outcomes - quantiles[MEDIAN]),
                "cover80": (outcomes >= quantiles[0]) & (outcomes <= quantiles[-1]),
            }
            for name, values in measures.items():
                scores[f"{name} {first}-{last}h"] = 100 * float(values.mean())
        return scores
