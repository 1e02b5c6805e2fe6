"""The default model as formats 1 and 2 saved it, so that it goes on forecasting as it did.

Such a model runs through today's pipeline, and the classes here restore the few points in which it
differed. Its next full refit replaces it by a plain `Adaptive`.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.errors import InputError, warn
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.archive import Vintages
from windcore.models.adaptive.blend import Blend, Blended
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.leads import HOUR, SHORT_RANGE_HOURS, steps_in
from windcore.models.adaptive.learners.readings.features import warp
from windcore.models.adaptive.learners.readings.learner import ReadingsLearner
from windcore.models.adaptive.learners.weather.learner import smoothed
from windcore.models.adaptive.model import Adaptive
from windcore.models.adaptive.settings import AdaptiveSettings
from windcore.models.interface import Request

_BENDS = np.array([-1.2, -0.6, 0, 0.6, 1.2, 2])  # of format 1's curves, in sds of a covariate


@dataclass(frozen=True)
class Format1Curves:
    """Format 1's regression of each site's share on the weather.

    It is a broken line in each covariate, whose slope turns with the wind's direction, plus terms in
    the weather at the nine nearest sites.
    """

    scales: dict[str, tuple[float, float]]  # each covariate's mean and sd
    coefficients: Floats  # (fitted site, regressor)

    def shares(self, covariates: dict[str, Floats], neighbours: Ints) -> Floats:
        """Return (time, site) shares from (time, site) covariates. New sites get the mean curve."""
        turns = [covariates[name] for name in self.scales if name.endswith(("_sin", "_cos"))]
        products = [a * b for i, a in enumerate(turns) for b in turns[i + 1 :]]
        turns += products + [a * a for a in turns[::2]]
        columns = [np.full_like(covariates[next(iter(self.scales))], 10), *turns]
        for name, (mean, sd) in self.scales.items():
            if not name.endswith(("_sin", "_cos")):
                line = (covariates[name] - mean) / sd
                columns += [line, *(np.maximum(line - bend, 0) for bend in _BENDS)]
                columns += [np.tanh(line[:, others]) for others in neighbours.T[:9]]
                columns += [np.tanh(line) * turn for turn in turns]
        new_sites = len(neighbours) - len(self.coefficients)
        coefficients = np.pad(self.coefficients, ((0, new_sites), (0, 0)), "mean")
        return np.asarray(np.einsum("rts,sr->ts", np.array(columns), coefficients).clip(0, 1))


@dataclass(frozen=True)
class Format2Readings(ReadingsLearner, kind="readings of format 2"):
    """Readings networks that take a fixed random vector for each site as inputs too."""

    codes: Floats  # (fitted site, 16)

    def site_codes(self, context: Context) -> Floats:
        return np.pad(self.codes, ((0, context.sites - len(self.codes)), (0, 0)))


@dataclass(frozen=True)
class Format1Readings(Format2Readings, kind="readings of format 1"):
    """Readings networks that take those curves as inputs, in place of a long-range forecast."""

    curves: Format1Curves

    def long_range_table(self, context: Context) -> tuple[Vintages, Floats]:
        leads = context.request.leads if context.request else 0
        covariates = context.observations.history.covariates(leads, self.curves.scales)
        shares = warp(self.curves.shares(covariates, self.graph.neighbours))
        if leads and np.isnan(shares[-leads - 1 :]).any():
            warn("The weather stops short of the horizon, so the leads beyond it go without it.")
        first = context.first_index
        vintages = Vintages.single(1, first, first, context.origin + leads - 1)
        return vintages, _core.long_range_table(np.dstack([shares] * 3), self.graph)

    def describe(self, share: float) -> list[str]:
        return [f"Weather: {', '.join(self.curves.scales)}"]


class Format2Blend(Blend):
    """A blend after which the short-range calibration applies in full, or not at all."""

    def combine(
        self, short: q.Predictor | None, context: Context, origins: Ints, leads: Ints, ages: Floats
    ) -> Blended:
        if short and not context.request:  # Only the readings' forecasts were verified.
            context = replace(context, long_range=None)
        blended = super().combine(short, context, origins, leads, ages)
        if context.long_range is None:
            return blended
        # The calibration held in the first hours, and each path then forgot it in about two more.
        hours = leads * (context.step / HOUR) - context.settings.copula.empirical_hours
        weights = np.exp(-hours.clip(0) / 2)[:, None] * blended.informed
        stood_alone = np.isfinite(ages).any() and self.weights.get("readings", [0])[0] == 1
        return replace(blended, short_weights=weights if stood_alone else 0 * weights)


@dataclass(frozen=True)
class Format2Adaptive(Adaptive, kind="adaptive of format 2"):
    """The default model of format 2, or of format 1 if it lacks the generic power curve.

    Attributes:
        smoothing: The weight of each of the hours before and after, in the long-range forecast.
        width: The factor on the long-range forecast's normal scores.
    """

    blend: Format2Blend
    smoothing: float
    width: float

    @property
    def settings(self) -> AdaptiveSettings:
        usual = AdaptiveSettings()
        young_hours = max(usual.ageing.young_hours, self.copula.factor.oldest_hours)
        has_curves = isinstance(self.learners.get("readings"), Format1Readings)
        lasting = usual.new_sites.lasting_share if "weather" in self.learners else 0
        width = 1 if self._is_format_1 else usual.new_sites.kriging_width
        return replace(
            usual,
            ageing=replace(usual.ageing, young_hours=young_hours),
            calibration=replace(usual.calibration, long_range_rate=0),
            copula=replace(usual.copula, empirical_hours=SHORT_RANGE_HOURS if has_curves else 6),
            new_sites=replace(usual.new_sites, lasting_share=lasting, kriging_width=width),
        )

    @property
    def _is_format_1(self) -> bool:
        return "power curve" not in self.learners

    def predictors(self, context: Context, short_range: bool) -> dict[str, q.Predictor]:
        def tuned(predict: q.Predictor, origins: Ints, leads: Ints) -> Floats:
            # The quantiles were worked out on the weather's grid, and interpolated between.
            smooth = smoothed(predict, context, 2 * self.smoothing)
            beyond = (origins + leads) % self.weather_stride
            before = smooth(origins, leads - beyond)
            after = smooth(origins, leads + -beyond % self.weather_stride)
            share = beyond[:, None, None] / self.weather_stride
            return q.corrected(before + share * (after - before), self.width)

        predictors = super().predictors(context, short_range)
        return {name: p if short_range else partial(tuned, p) for name, p in predictors.items()}

    def sample(self, observations: Observations, request: Request) -> Floats:
        """Format 1 has no climatology, so it stops at 48 hours, and ST+T serves after a silence."""
        if not self._is_format_1:
            return super().sample(observations, request)
        spare = steps_in(SHORT_RANGE_HOURS, observations.step) - request.leads
        if spare < 0:
            raise InputError(
                "This model is from an earlier release, and forecasts up to 48h ahead. Refit it, or "
                "shorten the horizon."
            )
        if (context := self._context(observations, request)).silent_rows > spare:
            warn("Too few recent readings reach this horizon, so the forecast is ST+T's.")
            return self._latent.paths(context, request.samples)
        return super().sample(observations, request)

    def refit_in_part(self, kept: Observations, offered: History, threads: int) -> Self | None:
        """A model of format 1 also gains a climatology and a power curve, from the kept readings."""
        refitted = super().refit_in_part(kept, offered, threads)
        if refitted is None or not self._is_format_1:
            return refitted
        new = Adaptive.fit(self.model, kept, kept, threads)
        return replace(
            refitted,
            drivers=new.drivers,
            weather_stride=new.weather_stride,
            climatology=new.climatology,
            learners={"power curve": new.learners["power curve"], **refitted.learners},
            blend=replace(self.blend, weights=new.blend.weights | self.blend.weights),
            copula=replace(self.copula, factor=new.copula.factor),
        )
