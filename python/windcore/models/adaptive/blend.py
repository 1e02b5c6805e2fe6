"""The blend: one forecast from any number of learners, by quantile averaging with weights by lead.

This is the second step of the default model. Each *learner* gives quantiles of every site's power.
The *short-range* learners go by the latest readings, and the *long-range* ones by the weather.

Within each range, every learner is averaged in turn with the blend of those before it (forward
stagewise stacking). The short-range blend is then averaged with the long-range one. Wherever one
side of an average has no forecast the other is taken whole, and climatology serves where neither
has one. Each weight is the one with the least CRPS on hindcasts, where there are enough of those.

Weights are kept at a few *key leads*, and interpolated between. In array shapes, a *pair* is a
forecast's origin with one lead, and a *level* is one of the 16 quantiles.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from windcore import _core
from windcore._types import Bools, Floats, Ints
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.leads import HOUR, SHORT_RANGE_HOURS, key_leads, steps_in
from windcore.models.adaptive.learners.interface import Learner

_WEIGHTS = np.linspace(0, 1, 11)  # that are tried at each key lead


@dataclass(frozen=True)
class Blended:
    """The blend's forecasts at some pairs of an origin and a lead.

    Attributes:
        leads: (pair), in steps.
        quantiles: (pair, site, level).
        informed: (pair, site): whether any learner had a forecast. If not, it is climatology.
        short_weights: (pair, site): the weight that the short-range learners had.
        long_weights: (pair, site): the weight that the long-range learners had.
    """

    leads: Ints
    quantiles: Floats
    informed: Bools
    short_weights: Floats
    long_weights: Floats

    def __getitem__(self, pairs: slice) -> "Blended":
        return Blended(*(array[pairs] for array in vars(self).values()))


@dataclass(frozen=True)
class Blend:
    """The weights of the learners.

    Attributes:
        key_leads: The leads, in steps, at which the weights are given.
        weights: By learner, its (key lead) weight against those before it in its range.
        short_range_weights: (key lead): the weight of the short range against the long range. For
            a site whose last reading is late, the lead counts from that reading.
    """

    key_leads: Ints
    weights: dict[str, Floats]
    short_range_weights: Floats

    @classmethod
    def prior(cls, context: Context) -> Self:
        """Return a blend of no learners yet, in which the readings count less as the lead grows."""
        leads = key_leads(context.step)
        hours = leads * (context.step / HOUR)
        return cls(leads, {}, 1 / (1 + (hours / context.settings.blend.halfway_hours) ** 2))

    def with_ranges_weighed(self, short_range: q.Predictor | None, context: Context) -> Self:
        """Return the blend with short-range weights that fall with the lead, to zero at 48 hours."""
        from scipy.optimize import isotonic_regression

        weights = self.short_range_weights
        if short_range and context.long_range and context.long_range_informs:
            best = self.best_weights(context.long_range, short_range, weights, context)
            weights = isotonic_regression(best, increasing=False).x
        hours_left = SHORT_RANGE_HOURS - self.key_leads * (context.step / HOUR)
        fading = (hours_left / context.settings.blend.fading_hours).clip(0, 1)
        return replace(self, short_range_weights=weights * fading)

    def shares(self, learners: Mapping[str, Learner]) -> dict[str, float]:
        """Return each learner's mean share of its range, when all of them have a forecast."""
        shares: dict[str, float] = {}
        for kind, learner in learners.items():
            earlier = [k for k in shares if learners[k].short_range == learner.short_range]
            weight = float(self.weights[kind].mean()) if earlier else 1
            shares |= {k: (1 - weight) * shares[k] for k in earlier} | {kind: weight}
        return shares

    def of_range(self, predictors: Mapping[str, q.Predictor | None]) -> q.Predictor | None:
        """Return the blend of one range's predictors, which are by learner and in their order."""
        blended: q.Predictor | None = None
        for name, predict in predictors.items():
            if predict and blended:
                blended = partial(self._average, blended, predict, self.weights[name])
            elif predict:
                blended = predict
        return blended

    def combine(
        self, short: q.Predictor | None, context: Context, origins: Ints, leads: Ints, ages: Floats
    ) -> Blended:
        """Blend the two ranges, and fill in climatology. One of them must have a predictor.

        Args:
            short: The blend of the short-range learners.
            context: Its `long_range` is the blend of the long-range learners.
            origins: (pair): step indices.
            leads: (pair), in steps. Without a long-range forecast, none may be over 48 hours.
            ages: (pair, site) or (site): the steps from the site's last reading to the origin. It
                is infinite where the short-range learners are not to be used.
        """
        ages = np.broadcast_to(ages, (len(leads), context.sites))
        usable = np.isfinite(ages)
        if context.long_range is None:
            assert short is not None
            quantiles = q.writable(short(origins, leads))
            informed = usable & q.is_known(quantiles)
            weights: Floats = informed.astype(np.float32)
        else:
            quantiles = q.writable(context.long_range(origins, leads))
            weights = np.zeros(ages.shape, dtype=np.float32)
            near = usable.any(axis=1) & (leads <= self.key_leads[-1])
            if context.request:
                # Where the weather ends, a path does better to go on from there towards climatology
                # than to fall back on readings that are by then many hours old.
                bridged = steps_in(context.settings.blend.bridged_hours, context.step)
                near &= q.is_known(quantiles).any(axis=1) | (leads <= bridged)
            if short and near.any():
                recent = q.writable(short(origins[near], leads[near]))
                recent[~usable[near]] = np.nan
                since = leads[near, None] + ages[near]
                wanted = np.interp(since, self.key_leads, self.short_range_weights)
                quantiles[near], weights[near] = q.average(quantiles[near], recent, wanted)
            informed = q.is_known(quantiles)
        quantiles[~informed] = context.climatology[np.nonzero(~informed)[1]]
        return Blended(leads, quantiles, informed, weights, informed - weights)

    def _average(
        self, earlier: q.Predictor, later: q.Predictor, weights: Floats, origins: Ints, leads: Ints
    ) -> Floats:
        """Average two predictors, but ask the earlier one only at the pairs where it counts."""
        weight = np.interp(leads, self.key_leads, weights)
        quantiles = q.writable(later(origins, leads))
        if (needed := (weight < 1) | ~q.is_known(quantiles).all(axis=1)).any():
            others = earlier(origins[needed], leads[needed])
            quantiles[needed], _ = q.average(others, quantiles[needed], weight[needed, None])
        return quantiles

    def best_weights(
        self, earlier: q.Predictor, later: q.Predictor, prior: Floats, context: Context
    ) -> Floats:
        """Return the weight of `later` with the least CRPS at each key lead, or else the prior."""
        fewest = context.settings.blend.fewest_cases
        most_origins = max(context.settings.budget.blend_cells // context.sites, fewest)
        shuffled = np.random.default_rng(0).permutation(context.origins)
        best = prior.copy()
        for key, lead in enumerate(self.key_leads):
            origins = shuffled[shuffled + lead <= context.origin][:most_origins]
            if len(origins) == 0:
                continue
            outcomes = context.observations.outcomes_at(origins + lead)
            outcomes[~context.reported_at(origins)] = np.nan
            first, second = (f(origins, np.full(len(origins), lead)) for f in (earlier, later))
            if np.isfinite(first[..., 0] + second[..., 0] + outcomes).sum() >= fewest:
                scores = _core.crps_by_weight(first, second, outcomes, _WEIGHTS)
                best[key] = _WEIGHTS[scores.argmin()]
        return best


def fit_range(
    classes: Iterable[type[Learner]],
    previous: Mapping[str, Learner],
    blend: Blend,
    context: Context,
    short_range: bool,
) -> tuple[dict[str, Learner], Blend, q.Predictor | None]:
    """Fit the learners of one range in turn, and weigh each against those before it.

    A weight starts as the learner's own trust, and moves to the best one on the hindcasts as their
    history grows.

    Args:
        classes: The learners of both ranges, in their order.
        previous: In a refit, the learners that are replaced, by their kind.
        blend: The blend so far.
        context: The fit's readings, weather and settings.
        short_range: True to fit the short-range learners, and False for the long-range ones.

    Returns:
        The learners by their kind, the blend with their weights, and that blend's hindcasts.
    """
    settings = context.settings.blend
    learners: dict[str, Learner] = {}
    hindcasts: dict[str, q.Predictor | None] = {}
    for cls in classes:
        if cls.short_range == short_range and (fitted := cls.fit(context, previous.get(cls.kind))):
            earlier = blend.of_range(hindcasts)
            learner, hindcast = learners[cls.kind], hindcasts[cls.kind] = fitted
            weights = np.full(len(blend.key_leads), float(learner.trust(context.settings)))
            if hindcast and earlier and learner.days >= settings.fewest_days:
                best = blend.best_weights(earlier, hindcast, weights, context)
                weights += (best - weights) * learner.days / (learner.days + settings.prior_days)
            blend = replace(blend, weights=blend.weights | {cls.kind: weights})
    return learners, blend, blend.of_range(hindcasts)
