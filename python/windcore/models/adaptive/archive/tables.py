"""The weather archive: each variable on a regular grid, as it was known at chosen moments.

The default model must train and verify on the forecasts that it would have had at the time, and not
on later and better runs. So the archive holds many *vintages*, each of which is the weather as it
stood when one run came in. A table has a *row* for each valid time of each vintage.

A *source* is one weather model or provider, and its *driver* is its main variable, usually a wind
speed. A run's *age* at a row is the time from its issue to that row's valid time. Times are *step
indices*, which count the readings' steps since 1970, unless they are said to be in nanoseconds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Bools, Floats, Ints
from windcore.data.grid import ceil_div
from windcore.data.neighbours import filled_from_neighbours
from windcore.data.observations import Observations
from windcore.data.runs import ALWAYS
from windcore.models.adaptive.archive.selection import WeatherRuns
from windcore.models.adaptive.archive.vintages import Vintages
from windcore.models.adaptive.leads import DAY, HOUR, LONGEST_DAYS
from windcore.models.adaptive.settings import AgeingSettings, BudgetSettings

_MARGIN = 12 * HOUR  # before an origin and after a target, in which the learners read the weather


@dataclass(frozen=True)
class Archive:
    """Tables of the weather, whose rows `vintages` describes.

    A row has a value for every site or for none: a site that lacks one takes its neighbours'. With
    no weather, the archive still has rows, at which any long-range learner can be evaluated.
    """

    vintages: Vintages
    step: pd.Timedelta  # of the readings
    values: dict[str, Floats] = field(default_factory=dict)  # by variable: (row, site)
    # The fields below are kept only for each source's main variable, usually its wind speed.
    earlier: dict[str, Floats] = field(default_factory=dict)  # (row, site): the few runs before
    ages: dict[str, Floats] = field(default_factory=dict)  # (row): hours since the issue, or NaN
    borrowed: dict[str, Bools] = field(default_factory=dict)  # (row, site): from the neighbours

    @classmethod
    def for_forecast(cls, weather: WeatherRuns, observations: Observations, leads: int) -> Self:
        """Return one vintage of every run that has been given, from the origin to the last lead."""
        origin = observations.history.step_index
        margin = _MARGIN // observations.step
        first, last = origin - margin - 2, origin + leads + margin
        vintages = Vintages.single(weather.stride, origin, first, last)
        return cls._read(weather, observations, vintages, [np.iinfo(np.int64).max])

    @classmethod
    def for_past(cls, weather: WeatherRuns, past: Observations, budget: BudgetSettings) -> Self:
        """Return the vintages that were known during the readings, or a sample within the budget."""
        history = past.history
        rows, sites = history.shares.shape
        if not weather.drivers:
            first, last = history.step_index - rows + 1, history.step_index
            return cls(Vintages.single(weather.stride, first, first, last), past.step)
        issued = np.concatenate([weather.runs[name].issued for name in weather.drivers])
        times = np.concatenate([weather.runs[name].times for name in weather.drivers])
        ends = history.origin - (rows - 1) * past.step, history.origin
        lengths = past.step, history.weather_delay, _MARGIN, LONGEST_DAYS * DAY
        span = [time.value for time in (*ends, *lengths)]  # in nanoseconds
        most_rows = max(budget.archive_cells // sites, budget.fewest_archive_rows)
        issues, *arrays = _core.choose_vintages(issued, times, span, weather.stride, most_rows)
        return cls._read(weather, past, Vintages(weather.stride, *map(np.array, arrays)), issues)

    @classmethod
    def _read(
        cls, weather: WeatherRuns, observations: Observations, vintages: Vintages, issues: list[int]
    ) -> Self:
        """Fill the tables. `issues` holds each vintage's latest issue time, in nanoseconds."""
        archive = cls(vintages, observations.step)
        step = observations.step.value
        times = vintages.times * step + observations.history.origin.value % step
        asked = list(zip(issues, np.split(times, vintages.bounds[1:-1]), strict=True))
        for name, runs in weather.runs.items() if weather.drivers else ():
            views = list(runs.replay(asked, earlier=name in weather.drivers))
            given = np.concatenate([view.values for view in views])
            values = filled_from_neighbours(given, observations.fleet.monitor.neighbours)
            archive.values[name] = values
            if name in weather.drivers:
                earlier = np.concatenate([v.earlier for v in views if v.earlier is not None])
                issued = np.concatenate([view.issued for view in views])
                hours = (times - np.where(issued == ALWAYS, times, issued)) / HOUR.value
                archive.earlier[name] = np.where(np.isnan(earlier), values, earlier)
                archive.ages[name] = np.where(issued == ALWAYS, np.nan, hours.clip(0))
                archive.borrowed[name] = np.isnan(given) & ~np.isnan(values)
        return archive

    @property
    def drivers(self) -> list[str]:
        """The name of each source's main variable."""
        return list(self.ages)

    @property
    def hours_apart(self) -> float:
        """The time from one row of a vintage to the next."""
        return self.vintages.stride * (self.step / HOUR)

    def has(self, *names: str) -> Bools:
        """Return whether each row has a value of any of these variables."""
        present = np.zeros(len(self.vintages.times), dtype=bool)
        for name in self.values.keys() & names:
            present |= ~np.isnan(self.values[name][:, 0])
        return present

    def rows_at(self, times: Ints) -> Ints:
        """In a forecast's archive, return the rows at or just before some step indices."""
        return np.unique(times // self.vintages.stride - self.vintages.first_points[0])

    def lacks_own_weather(self, rows: Ints) -> Bools:
        """Return (row, site) flags that say where no source has a value for the site itself."""
        own = [self.has(name)[rows, None] & ~lent[rows] for name, lent in self.borrowed.items()]
        return np.asarray(~np.any(own, axis=0))

    def outcomes(self, observations: Observations) -> Floats:
        """Return the (row, site) shares to learn from. Rows before their run's issue are NaN."""
        shares = observations.outcomes_at(self.vintages.times)
        issued = self.vintages.known_from - ceil_div(observations.history.weather_delay, self.step)
        shares[self.vintages.times < issued[self.vintages.of_row]] = np.nan
        return shares

    def days_covered(self, known: Bools) -> Floats:
        """Return for each column of (row, ...) flags the days that it covers, each time once."""
        order = np.argsort(self.vintages.times, kind="stable")
        firsts = np.unique(self.vintages.times[order], return_index=True)[1]
        covered = np.logical_or.reduceat(known[order], firsts, axis=0)
        return np.asarray(covered.sum(axis=0) * self.hours_apart / 24)

    def youngest_ages(self) -> Floats:
        """Return each row's hours since its newest run was issued, or 0 without issue times."""
        ages = np.full(len(self.vintages.times), np.nan)
        for name, hours in self.ages.items():
            ages = np.fmin(ages, np.where(self.has(name), hours, np.nan))
        return np.where(np.isnan(ages), 0, ages)

    def skill_left(self, learned_hours: Mapping[str, float], settings: AgeingSettings) -> Floats:
        """Return the share of its learned skill that the best of some sources has in each row.

        Args:
            learned_hours: By driver, the age up to which its runs were seen in training. An older
                run loses skill, as weather forecasts do.
            settings: How fast it does so.
        """
        skill = np.where(self.has(*learned_hours), 0.0, 1.0)
        for name in self.ages.keys() & learned_hours:
            hours_seen = max(learned_hours[name], settings.young_hours)
            lost = (self.ages[name] / settings.skill_hours) ** settings.skill_power
            lost -= (hours_seen / settings.skill_hours) ** settings.skill_power
            left = np.exp(-np.fmax(lost, 0))
            skill = np.maximum(skill, np.where(self.has(name), left, 0))
        return skill
