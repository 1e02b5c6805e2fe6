"""The data and the rules of the wind tracks of two Global Energy Forecasting Competitions.

`bench/contests.py` applies the rules to the contests' own dates. `bench/day_ahead.py` applies them
to earlier dates too.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import windcore as wc

from support import folders
from support.forecasts import Floats, draw_paths

HOUR = pd.Timedelta("1h")
SAMPLES = 2000  # paths in each forecast
VARIABLES_2014 = ("u10", "v10", "u100", "v100")
HORIZON_2012 = pd.Timedelta("48h")
ORIGIN_SPACING_2012 = pd.Timedelta("84h")
ORIGINS_PER_FIT_2012 = 13  # about six weeks


class ContestData(NamedTuple):
    """A contest's hourly readings, in shares of capacity, with its sites and its weather."""

    power: pd.DataFrame
    sites: pd.DataFrame
    weather: folders.Tables

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Return the data in either contest's folder."""
        sites = folders.read_sites(folder)
        if contest_year(folder) == 2012:
            weather = folders.read_runs(folder, "weather", sites)
        else:
            weather = {name: folders.read_series(folder, name, sites) for name in VARIABLES_2014}
        return cls(folders.read_series(folder, "power", sites), sites, weather)

    def readings(self, after: pd.Timestamp, until: pd.Timestamp) -> pd.DataFrame:
        """Return the readings later than one time, and no later than another."""
        return self.power.loc[after + HOUR : until]


class Submission(NamedTuple):
    """One forecast and what came of it, in shares of capacity."""

    paths: Floats  # (sample, lead, site)
    outcomes: Floats  # (lead, site)


def contest_year(folder: Path) -> int:
    """Return 2012 for a folder with a table of weather runs, and 2014 for any other."""
    return 2012 if folders.has_table(folder, "weather") else 2014


def month_end(start: pd.Timestamp) -> pd.Timestamp:
    """Return the stamp of a month's last hour, which is midnight on the next month's first day."""
    return start + pd.DateOffset(months=1)


def forecast_month(
    data: ContestData, start: pd.Timestamp, model: wc.Model, seed: int, threads: int | None = None
) -> Submission:
    """Forecast a month by the rules of 2014: from its weather, and the readings before it."""
    end = month_end(start)
    weather = {name: table.loc[:end] for name, table in data.weather.items()}
    fit = wc.fit(wc.Portfolio(data.power.loc[:start], data.sites, weather), model, threads=threads)
    outcomes = data.readings(start, end)
    return Submission(draw_paths(fit, outcomes.index, SAMPLES, seed), outcomes.to_numpy())


def forecast_windows(
    data: ContestData,
    origins: pd.DatetimeIndex,
    model: wc.Model,
    *,
    samples: int = SAMPLES,
    seed: int | None = None,
    threads: int | None = None,
) -> Iterator[Submission]:
    """Forecast the 48 hours after each origin by the rules of 2012.

    The contest never showed the readings in those windows, so later forecasts cannot use them
    either. Without a seed, each forecast's number is its seed.
    """
    shown = data.power.copy()
    for origin in origins:
        shown.loc[origin + HOUR : origin + HORIZON_2012] = np.nan
    for number, origin in enumerate(origins):
        if number % ORIGINS_PER_FIT_2012 == 0:
            runs = folders.runs_issued(data.weather, None, origin)
            fit = wc.fit(wc.Portfolio(shown.loc[:origin], data.sites, runs), model, threads=threads)
        else:
            previous = origins[number - 1]
            runs = folders.runs_issued(data.weather, previous, origin)
            fit = fit.update(shown.loc[previous + HOUR : origin], runs)
        outcomes = data.readings(origin, origin + HORIZON_2012)
        paths = draw_paths(fit, outcomes.index, samples, number if seed is None else seed)
        yield Submission(paths, outcomes.to_numpy())
