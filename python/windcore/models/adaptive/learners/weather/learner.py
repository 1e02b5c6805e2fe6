"""The weather networks, which turn weather forecasts into quantiles of each site's power.

They give the default model its skill beyond the first hours. All sites share these neural networks,
and each adds weights of its own to their first layer. Without those, a network gives the *fleet's
curve*, which serves for sites that have no history. The inputs are defined in
cpp/adaptive/weather_features.hpp.

The weather comes from an archive, whose *rows* are the valid times of each run. A *source* is one
weather model or provider, and its *driver* is its main variable, usually a wind speed. A
*predictor* is a function from origins and leads to quantiles. *Hindcasts* are forecasts of the
history, each by the network that was trained without that *fold* of it.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.neighbours import nearest
from windcore.data.variables import is_speed, source_of
from windcore.errors import listed, warn
from windcore.models.adaptive import new_sites
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.leads import hourly_stride
from windcore.models.adaptive.learners.interface import Learner
from windcore.models.adaptive.learners.networks import Networks
from windcore.models.adaptive.learners.runs import faded_with_age, warnings_of_runs
from windcore.models.adaptive.learners.weather.sources import Source
from windcore.models.adaptive.learners.weather.training import train
from windcore.models.adaptive.settings import AdaptiveSettings

_NO_FOLDS = np.empty(0, dtype=int)


@dataclass(frozen=True)
class WeatherLearner(Learner, kind="weather"):
    """The trained networks, with what is needed to make their inputs.

    Attributes:
        sources: The sources of weather that they were trained on.
        neighbours: (fitted site, neighbour): the sites whose wind is an input too.
        fitted_at: The step index at which their training data ends.
        networks: The ensemble.
        site_days: (fitted site): the days for which it had both readings and weather.
        smoothing: The total weight of the forecasts for an hour before and an hour after a target.
    """

    sources: tuple[Source, ...]
    neighbours: Ints
    fitted_at: int
    networks: Networks
    site_days: Floats
    smoothing: float

    @classmethod
    def fit(cls, context: Context, previous: Self | None) -> tuple[Self, q.Predictor] | None:
        archive = context.archive
        if not archive.drivers or not (sources := _learnable_sources(context)):
            return None
        outcomes = archive.outcomes(context.observations)
        known = ~np.isnan(outcomes) & archive.has(*(source.driver for source in sources))[:, None]
        rows = known.sum(axis=1) > 0
        neighbours = _spread_out_neighbours(context)
        fitted_at = int(archive.vintages.times[rows].max())
        features = _features(context, sources, neighbours, fitted_at)
        networks, folds = train(context, features, outcomes, known)
        days, site_days = float(archive.days_covered(rows)), archive.days_covered(known)
        learner = cls(days, sources, neighbours, fitted_at, networks, site_days, smoothing=0)

        hindcasts = learner._unsmoothed(context, features, folds)
        sample = context.sample_of(np.flatnonzero(rows))
        pairs = archive.vintages.pairs(sample)
        choices = np.array(context.settings.weather.smoothings)
        around = _hours_around(hindcasts, context, *pairs)
        scores = _core.crps_by_weight(hindcasts(*pairs), around, outcomes[sample], choices)
        smoothing = float(choices[np.nan_to_num(scores).argmin()])
        return replace(learner, smoothing=smoothing), smoothed(hindcasts, context, smoothing)

    def predictor(self, context: Context) -> q.Predictor | None:
        if not context.archive.has(*self._learned_hours).any():
            return None
        features = _features(context, self.sources, self.neighbours, self.fitted_at)
        return smoothed(self._unsmoothed(context, features, _NO_FOLDS), context, self.smoothing)

    def trust(self, settings: AdaptiveSettings) -> float:
        """Return its weight against the generic power curve, which reaches 1 after some months."""
        return min(1, 1.02 / (1 + (settings.weather.half_trust_days / self.days) ** 2))

    def warnings(self, context: Context, leads: Ints) -> list[str]:
        archive = context.archive
        rows = archive.rows_at(context.origin + leads)
        notes = []
        for source in self.sources:
            present = rows[archive.has(source.driver)[rows]]
            name = source_of(source.driver).removesuffix(":") or source.driver
            absent = listed(each for each in source.scales if not archive.has(each)[present].all())
            if len(present) == 0:
                notes += [
                    f"The source {name!r} has nothing for this forecast, so the others serve."
                ]
            elif absent:
                notes += [f"The weather lacks {absent} at some leads, which go without it."]
        return notes + warnings_of_runs(context, rows, self._learned_hours)

    def describe(self, share: float) -> list[str]:
        lines = [f"Past weather: {self.days:.1f} days"]
        for source in self.sources:
            oldest = source.oldest_hours
            runs = "no issue times" if oldest is None else f"runs to {oldest:.0f} h ahead"
            lines.append(f"Weather: {', '.join(source.scales)} ({runs})")
        return lines

    @property
    def _learned_hours(self) -> dict[str, float]:
        return {source.driver: source.oldest_hours or 0 for source in self.sources}

    def _unsmoothed(
        self, context: Context, features: _core.WeatherFeatures, folds: Ints
    ) -> q.Predictor:
        """Run the networks at every row of the archive, and return a lookup in the result.

        If each row has a fold, it is left to the member that has not seen it, which makes hindcasts.
        """
        archive = context.archive
        settings = context.settings.new_sites
        familiarity = new_sites.familiarity(self.site_days, context)
        width = new_sites.fleet_curve_width(self.site_days, settings)
        table = _core.forecast_from_weather(
            self.networks, features, folds, familiarity, width, context.threads
        )
        if (familiarity < 1).any():
            source = max(self.sources, key=lambda source: archive.has(source.driver).sum())
            winds = archive.values[source.driver][archive.has(source.driver)]
            winds = source.standardised(source.driver, winds, context.settings.weather)
            new_sites.lean_on_analogues(table, winds, familiarity, settings)
        return faded_with_age(partial(archive.vintages.read, table), context, self._learned_hours)


def smoothed(predict: q.Predictor, context: Context, weight: float) -> q.Predictor:
    """Return forecasts that give so much weight to those for an hour before and an hour after."""

    def smooth(origins: Ints, leads: Ints) -> Floats:
        around = _hours_around(predict, context, origins, leads)
        return q.average(predict(origins, leads), around, weight)[0]

    return smooth if weight > 0 else predict


def _hours_around(predict: q.Predictor, context: Context, origins: Ints, leads: Ints) -> Floats:
    hour = hourly_stride(context.step)
    return (predict(origins, leads - hour) + predict(origins, leads + hour)) / 2


def _learnable_sources(context: Context) -> tuple[Source, ...]:
    """Return the sources with enough history, after a warning of those that nothing can use."""
    archive = context.archive
    settings = context.settings.weather
    read = rows_with_any(archive.outcomes(context.observations))
    usable = {name: archive.has(name) & read for name in archive.drivers}
    days = {name: float(archive.days_covered(rows)) for name, rows in usable.items()}
    needed = np.clip(max(days.values()) / 2, settings.fewest_days, settings.fewest_days_beside)
    if unused := [name for name in days if days[name] < needed and not is_speed(name)]:
        warn(
            f"The weather {listed(unused)} is left out: it has under {needed:.0f} days of readings "
            "to learn from, and no name that marks a wind speed, such as 'wind_speed' or 'u100'."
        )
    learnable = [name for name in days if days[name] >= needed]
    return tuple(Source.of(name, archive, usable[name], settings) for name in learnable)


def _spread_out_neighbours(context: Context) -> Ints:
    """Return a few of each site's neighbours: the nearest, and ever fewer of those further off."""
    count = context.settings.weather.neighbours
    ranked = nearest(context.observations.fleet.places, context.settings.weather.furthest_neighbour)
    if ranked.shape[1] <= count:
        return ranked
    ranks = np.arange(count) + np.geomspace(1, ranked.shape[1] - count + 1, count) - 1
    return ranked[:, ranks.round().astype(int)]


def _features(
    context: Context, sources: tuple[Source, ...], neighbours: Ints, fitted_at: int
) -> _core.WeatherFeatures:
    archive, settings = context.archive, context.settings.weather
    weather = [source.for_core(archive, settings) for source in sources]
    return _core.WeatherFeatures(weather, archive, fitted_at, settings.window_hours, neighbours)
