"""The default model, which is one pipeline of five steps.

1. **Learners** give quantiles by lead and site (`learners/`).
2. The **blend** averages them, with weights by lead (`blend.py`).
3. The **calibration** corrects the bias and the width, from recent errors (`calibration.py`).
4. The **copula** joins the quantiles into paths over all sites and leads (`copulas/`).
5. **New sites** that no learner can forecast get their neighbours' paths (`new_sites.py`).

`Adaptive.run` takes a forecast through those steps. `Adaptive.fit` learns them in the same order,
each from the hindcasts of those before it, and `Adaptive.update` lets them learn from new readings.
Every step is given a `Context`, which holds the readings, the weather and the settings.

One learner is ST+T, the spatio-temporal model of Lenzi, Steinsland and Pinson, whose class is
`Latent`. It stands in for the neural networks while the history is too short to train them.
"""

from collections.abc import Collection
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, cast

import numpy as np
import pandas as pd

from windcore._system.runtime import serial_blas
from windcore._types import Floats, Ints
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.data.variables import is_speed, wind_pairs
from windcore.errors import InputError, warn
from windcore.models.adaptive import fallbacks, leads, new_sites, verification
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.archive import Archive, WeatherRuns
from windcore.models.adaptive.blend import Blend, fit_range
from windcore.models.adaptive.calibration import Calibration
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.copulas import Copula, EmpiricalCopula, FactorCopula
from windcore.models.adaptive.learners.climatology import fit_climatology
from windcore.models.adaptive.learners.interface import Learner
from windcore.models.adaptive.learners.latent import LatentLearner
from windcore.models.adaptive.learners.power_curve import PowerCurveLearner
from windcore.models.adaptive.learners.readings.learner import ReadingsLearner
from windcore.models.adaptive.learners.weather.learner import WeatherLearner
from windcore.models.adaptive.learners.weather.steady import steady_winds
from windcore.models.adaptive.settings import AdaptiveSettings, settings_of
from windcore.models.interface import Description, Forecaster, Request
from windcore.models.latent.model import Latent
from windcore.models.settings import Model

# The first two are long-range learners, which go by the weather. The last two are short-range ones,
# which go by the latest readings. Each is blended with those before it that have the same range.
LEARNERS: list[type[Learner]] = [PowerCurveLearner, WeatherLearner, LatentLearner, ReadingsLearner]


@dataclass(frozen=True)
class Adaptive(Forecaster, kind="adaptive"):
    """The fitted pipeline.

    Attributes:
        learners: Those that had something to learn from, by their kind and in their order.
        blend: The learners' weights.
        calibration: The present corrections of bias and width.
        copula: How the errors move together.
        climatology: (site, level) quantiles in the long run, with a last row for new sites.
        drivers: The name of the main variable of each source of weather that it was fitted with.
        weather_stride: The steps between two points of the weather's grid.
        reading_counts: (site): how many readings each site had before those that the model keeps.
            They tell a site with a history from a new one.
    """

    learners: dict[str, Learner]
    blend: Blend
    calibration: Calibration
    copula: Copula
    climatology: Floats
    drivers: tuple[str, ...]
    weather_stride: int
    reading_counts: Ints

    # Forecasting.

    def run(self, context: Context) -> Floats:
        """Take one forecast through the pipeline, and return its (sample, lead, target) paths.

        `sample` has already blended the long-range learners, and put them in `context.long_range`.
        """
        short_range = self.blend.of_range(self.predictors(context, short_range=True))
        blended = self.blend.combine(
            short_range, context, *context.forecast_pairs(), context.ages()
        )
        quantiles = self.calibration.correct(blended, context)
        paths = self.copula.draw(quantiles, blended, self.calibration.total_widths, context)
        new_sites.krige(paths, blended.informed, self.field.mode, context)
        targets = context.wanted.targets
        return paths if np.array_equal(targets, np.arange(context.sites)) else paths[:, :, targets]

    def sample(self, observations: Observations, request: Request) -> Floats:
        """Run the pipeline, or fall back on the readings if no long-range learner has a forecast."""
        if request.leads > leads.steps_in(24 * leads.LONGEST_DAYS, observations.step):
            raise InputError(
                f"The adaptive model forecasts up to {leads.LONGEST_DAYS} days after the last "
                "reading; shorten the horizon."
            )
        context = self._context(observations, request)
        # Warn if the readings have stopped, unless the model was fitted without any.
        if context.silent_rows and self._latent.days > 0:
            fallbacks.warn_of_silence(context)
        with serial_blas():
            predictors = self.predictors(context, short_range=False)
            if fallbacks.check_long_range(self.learners, predictors, context):
                return self.run(replace(context, long_range=self.blend.of_range(predictors)))
            return fallbacks.without_long_range(self._from_readings, self.copula.factor, context)

    def predictors(self, context: Context, short_range: bool) -> dict[str, q.Predictor]:
        """Return the forecasts of one range's learners, by their kind, for those that have any."""
        return {
            kind: predict
            for kind, learner in self.learners.items()
            if learner.short_range == short_range and (predict := learner.predictor(context))
        }

    def _from_readings(self, context: Context) -> Floats:
        """Return up to 48 hours of paths from the short-range learners alone.

        ST+T then gives its share as whole paths, which scores better on a short history than
        averaging its quantiles does. It gives them all if the pipeline has too little to go on.
        """
        share = self.blend.shares(self.learners)[LatentLearner.kind]
        can_run = self.copula.empirical.reaches(context.wanted.leads, context)
        if share < 1 and not (can_run and np.isfinite(context.ages()).any()):
            warn("Too few recent readings reach this horizon, so the forecast is ST+T's.")
            share = 1
        if share == 1:
            return self._latent.paths(context, context.wanted.samples)
        paths = self.run(context)
        rows = np.flatnonzero(np.diff(np.floor(np.arange(len(paths) + 1) * share + 0.5)))
        if len(rows):  # which are that share of the paths, evenly spread
            paths[rows] = self._latent.paths(context, len(rows))
        return paths

    # Learning.

    @classmethod
    def fit(
        cls,
        model: Model,
        past: Observations,
        kept: Observations,
        threads: int,
        previous: Forecaster | None = None,
    ) -> "Adaptive":
        """Fit the steps to the whole `past`. Only its end, `kept`, will be there for forecasts."""
        settings = settings_of(model)
        weather = WeatherRuns.in_fit(past)
        archive = Archive.for_past(weather, past, settings.budget)
        drivers, weather_stride = weather.drivers, weather.stride
        del weather  # whose runs are large, and all in the archive by now
        climatology = fit_climatology(past, settings.climatology)
        context = Context(model, settings, past, archive, climatology[:-1], threads)
        context = replace(context, kept_rows=len(kept.shares))
        replaced = previous.learners if isinstance(previous, Adaptive) else {}
        fit_learners = partial(fit_range, LEARNERS, replaced)
        with serial_blas():
            # Steps 1 and 2. The long-range learners come first, because the short-range ones take
            # their hindcasts as an input. Each range draws the past origins that it learns from.
            context = verification.with_origins(context, current_only=True)
            blend = Blend.prior(context)
            learners, blend, long_range = fit_learners(blend, context, short_range=False)
            days = max((learner.days for learner in learners.values()), default=0)
            context = replace(context, long_range=long_range, long_range_days=days)
            context = verification.with_origins(context, current_only=context.long_range_informs)
            more_learners, blend, short_range = fit_learners(blend, context, short_range=True)
            blend = blend.with_ranges_weighed(short_range, context)

            # Steps 3 and 4 learn from the blend's errors in the last weeks, as in an update.
            calibration = Calibration.start(blend.key_leads, context)
            empirical = EmpiricalCopula.empty(blend.key_leads, context)
            hours = verification.last_hours(context)
            for verified in verification.verify(blend, short_range, context, hours):
                calibration = calibration.learned_from(verified, empirical, context)
                empirical.record(verified, context)
            del short_range  # whose inputs are large
            copula = Copula(empirical, FactorCopula.fit(context))
        # Count each site's readings in the older rows, which the fit does not keep. The first few
        # kept rows are counted with them, because they serve only the checks for faulty readings.
        dropped = len(past.shares) - len(kept.shares) + past.fleet.monitor.steps
        counts = np.isfinite(past.shares[:dropped]).sum(axis=0)
        pipeline = learners | more_learners, blend, calibration, copula
        return Adaptive(model, *pipeline, climatology, drivers, weather_stride, counts)

    def update(self, observations: Observations, new_rows: int) -> Self:
        """Verify each hour whose outcomes have come, and let every step learn from it.

        The hours are taken a day at a time, with the learners' training at each midnight (UTC) in
        between. The result is therefore the same however the readings were batched.
        """
        context = self._context(observations)
        days = verification.new_hours_by_day(self.calibration.verified_until, context)
        model, calibration = self, self.calibration
        empirical = self.copula.empirical.with_sites(context)
        with serial_blas():
            if days:
                empirical = deepcopy(empirical)
                long_range = self.blend.of_range(self.predictors(context, short_range=False))
                context = replace(context, long_range=long_range)
            for hours, midnight in days:
                short_range = self.blend.of_range(model.predictors(context, short_range=True))
                for verified in verification.verify(self.blend, short_range, context, hours):
                    calibration = calibration.learned_from(verified, empirical, context)
                    empirical.record(verified, context)
                if midnight is not None:
                    trained = {
                        k: each.train(context, midnight) for k, each in model.learners.items()
                    }
                    model = replace(model, learners=trained)
            learners = {k: each.update(context, new_rows) for k, each in model.learners.items()}
        verified_until = max(calibration.verified_until, context.last_confirmed)
        return replace(
            self,
            learners=learners,
            calibration=replace(calibration, verified_until=verified_until),
            copula=replace(self.copula, empirical=empirical),
            reading_counts=context.counts_after(new_rows),
        )

    def refit_in_part(self, kept: Observations, offered: History, threads: int) -> Self | None:
        """Refit only ST+T if the `offered` history is too short to train the neural networks anew.

        It is too short if it is under a fortnight, and also shorter than what they were trained on.
        Otherwise this returns None, which asks for a full refit.
        """
        enough = self.settings.budget.relearn_days
        days, what = offered.days_read(), "readings"
        if days >= min(self._latent.days, enough):
            days, what = offered.days_read(with_weather=True), "readings with weather"
            weather = self.learners.get(WeatherLearner.kind)
            # The days of weather offered and those trained on are counted in different ways, so
            # nine tenths of the latter are enough.
            if days >= min(0.9 * weather.days if weather else 0, enough):
                return None
        warn(
            f"{days:.1f} days of {what} are too few to train the adaptive model anew, so only its "
            f"ST+T is refitted. Give it {enough:g} days or more."
        )
        latent, _ = LatentLearner.fit(replace(self._context(kept), threads=threads), self._latent)
        latent = replace(latent, days=self._latent.days)  # which is the whole model's history
        return replace(self, learners=self.learners | {latent.kind: latent})

    def _context(self, observations: Observations, request: Request | None = None) -> Context:
        """Return the context of a forecast or, without a request, of an update."""
        weather = WeatherRuns.after_fit(observations, self.drivers, self.weather_stride)
        if request:
            archive = Archive.for_forecast(weather, observations, request.leads)
        else:
            archive = Archive.for_past(weather, observations, self.settings.budget)
        climatology = self.climatology.take(range(len(observations.fleet.sites)), 0, mode="clip")
        known = self.model, self.settings, observations, archive, climatology
        return Context(*known, request.threads if request else 1, request, self.reading_counts)

    # What the rest of the library asks of a model.

    @classmethod
    def rows_to_keep(cls, model: Model, step: pd.Timedelta) -> int:
        return max(Latent.rows_to_keep(model, step), verification.rows_needed(step))

    @classmethod
    def rows_to_learn_from(cls, model: Model, step: pd.Timedelta) -> int:
        return settings_of(model).budget.history_days * leads.DAY // step

    @property
    def settings(self) -> AdaptiveSettings:
        """The tuned numbers."""
        return settings_of(self.model)

    @property
    def field(self) -> Latent:
        """The ST+T among the learners, whose mesh and hyperparameters the model reports."""
        return self._latent.latent

    @property
    def _latent(self) -> LatentLearner:
        return cast(LatentLearner, self.learners[LatentLearner.kind])

    def takes_weather(self, names: Collection[str]) -> bool:
        """Return whether there is a wind among the names, which the generic power curve can take."""
        has_wind = any(map(is_speed, names)) or bool(wind_pairs(names))
        return has_wind and PowerCurveLearner.kind in self.learners

    def power_curves(self, observations: Observations) -> pd.DataFrame | None:
        """Return the long-range forecast's mean in a steady wind, averaged over the directions."""
        sources = getattr(self.learners.get(WeatherLearner.kind), "sources", ())
        name = next(filter(is_speed, [*(source.driver for source in sources), *self.drivers]), None)
        if name is None:
            return None
        speeds, context = steady_winds(self._context(observations), name, sources)
        predict = self.blend.of_range(self.predictors(context, short_range=False))
        assert predict is not None
        vintages = context.archive.vintages  # one artificial run for each speed and direction
        with serial_blas():
            means = q.mean(predict(*vintages.pairs(vintages.bounds[:-1])))
        by_speed = means.reshape(len(speeds), -1, context.sites).mean(axis=1, dtype=float)
        return pd.DataFrame(by_speed, pd.Index(speeds, name=name))

    def describe(self) -> Description:
        shares = self.blend.shares(self.learners)
        facts = [line for k, each in self.learners.items() for line in each.describe(shares[k])]
        if not any(fact.startswith("Weather") for fact in facts):
            facts.append("Weather: none")
        inner = self.field.describe()
        heading = f"ST+T, which serves new sites and short histories ({self.field.likelihood}):"
        if self._latent.days == 0:
            heading = "ST+T had no readings, so these are typical values:"
        return Description(
            title="adaptive (learned quantiles, joined into paths by past errors)",
            facts=[*sorted(facts), self.calibration.describe()],
            estimates=[heading, *inner.facts, *inner.estimates],
            warnings=[f"in ST+T: {warning}" for warning in inner.warnings],
        )
