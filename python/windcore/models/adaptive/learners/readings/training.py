"""Training the neural networks that forecast power from the latest readings.

They are trained at a fit. If its history was short they also train briefly each day, so that they
improve without a refit. A training *case* is one site at one past *origin*, which is the time of a
forecast's last reading, with one lead and the outcome there. Each network leaves out one *fold* of
the history. The *long-range* forecast, which is the one from the weather, can be among the inputs.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.leads import DAY, HOUR, SHORT_RANGE_HOURS
from windcore.models.adaptive.learners.networks import Networks, without
from windcore.models.adaptive.learners.readings.features import OriginData, warp

_CASES_FOR_SCALING = 40_000  # which are enough to measure each input's mean and sd
_LEAST_SD = 1e-3  # is added to each, so that a constant input stays finite
# The inputs from the long-range forecast that tell most, by the starts of their names.
_TELLING = tuple(f"weather.{name}" for name in ("gap_at", "own_change", "low", "high", "level"))


class _TrainingCases(NamedTuple):
    names: list[str]  # of the features
    values: Floats  # (case, feature)
    targets: Floats  # (case, 4), as `ReadingsNetworks.stored_targets`
    folds: Ints  # (case): the one network that leaves it out, or −1 for none


@dataclass(frozen=True)
class InputScaling:
    """How features become inputs: each less its centre, over its spread, cut off at ± `limit`."""

    names: tuple[str, ...]
    centres: Floats
    spreads: Floats
    limit: float

    @classmethod
    def fit(cls, context: Context, feature_names: list[str], features: Floats) -> "InputScaling":
        """Standardise (case, feature) values, and then enlarge the inputs that matter most."""
        settings = context.settings.readings
        names = without(feature_names, settings.left_out)
        columns = [feature_names.index(name) for name in names]
        sample = features[:: 1 + len(features) // _CASES_FOR_SCALING, columns].astype(float)
        spreads = sample.std(axis=0) + _LEAST_SD
        spreads[[name.startswith("basics.") for name in names]] /= settings.basics_gain
        spreads[[name.startswith(_TELLING) for name in names]] /= settings.long_range_gain
        return cls(names, sample.mean(axis=0), spreads, settings.limit_sds)


@dataclass(frozen=True)
class ReadingsNetworks:
    """The ensemble, with the scaling of its inputs and a store of cases for its daily training.

    Attributes:
        ensemble: The networks.
        scaling: How their inputs are standardised.
        span_days: The length of the history that they were first trained on, gaps included.
        stored_inputs: (case, input), scaled and in half precision. There are none if the history
            was so long that one more day has little to teach.
        stored_targets: (case, 4): the scaled change from the last reading, the lowest and the
            highest change that were possible, and the case's weight.
    """

    ensemble: Networks
    scaling: InputScaling
    span_days: float
    stored_inputs: Floats
    stored_targets: Floats

    @classmethod
    def fit(cls, context: Context, data: OriginData) -> "ReadingsNetworks":
        """Train new networks on cases that are drawn at random from these origins."""
        settings = context.settings.readings
        days = len(context.recent_shares) * context.step / DAY
        rng = np.random.default_rng(0)
        cases = _draw_cases(context, data, settings.cases, context.origin, rng)
        scaling = InputScaling.fit(context, cases.names, cases.values)
        cases = cases._replace(values=_core.scale_inputs(scaling, cases.values, cases.names))
        shape = len(scaling.names), settings.widths, "unbounded"
        members = _core.untrained_networks(settings.folds, *shape)
        stored = settings.stored_cases if days < settings.settled_days else 0
        store = cases.values[:stored].astype(np.float16), cases.targets[:stored].copy()
        untrained = cls(
            Networks(scaling.names, members, "relu", "unbounded"), scaling, days, *store
        )
        steps = int(np.clip(settings.steps_per_root_day * days**0.5, *settings.step_limits))
        rate = min(settings.highest_rate, settings.total_rate / steps)
        if len(data.long_range):
            steps = int(settings.long_range_steps * steps)
        return untrained._trained(context, cases, steps, rate, seed=0)

    def trained_on_day(self, context: Context, data: OriginData, midnight: int) -> Self:
        """Replace some stored cases by a day's new ones, and train briefly on the whole store."""
        settings = context.settings.readings
        stored = len(self.stored_inputs)
        rng = np.random.default_rng(seed := midnight % 2**62)
        new = _draw_cases(context, data, int(settings.daily_share * stored), midnight, rng)
        if len(new.values) == 0:
            return self
        replaced = rng.permutation(stored)[: len(new.values)]
        inputs, targets = self.stored_inputs.copy(), self.stored_targets.copy()
        inputs[replaced] = _core.scale_inputs(self.scaling, new.values, new.names)
        targets[replaced] = new.targets
        cases = _TrainingCases(new.names, inputs, targets, np.full(stored, -1))
        trained = self._trained(context, cases, settings.daily_steps, settings.daily_rate, seed)
        return replace(trained, stored_inputs=inputs, stored_targets=targets)

    def _trained(
        self, context: Context, cases: _TrainingCases, steps: int, rate: float, seed: int
    ) -> Self:
        """Return the networks after training on cases whose values are scaled inputs."""
        settings = context.settings.readings
        noise = settings.noise_sds * (settings.noise_days / self.span_days) ** settings.noise_power
        noise = np.clip(noise, *settings.noise_limits)
        if "weather.low_at_target" in self.scaling.names:
            noise *= settings.long_range_noise
        plan = _core.TrainingPlan(
            steps=steps,
            block_cases=settings.batch_cases,
            rate=rate,
            decay=np.clip(settings.decay_days / self.span_days, *settings.decay_limits),
            level_spread=settings.level_spread,
            noise=np.full(len(self.scaling.names), noise),
        )
        members = _core.train_networks(
            self.ensemble, cases.values, cases.targets, [], cases.folds, plan, seed, context.threads
        )
        return replace(self, ensemble=replace(self.ensemble, members=members))


def _draw_cases(
    context: Context, data: OriginData, count: int, known_until: int, rng: np.random.Generator
) -> _TrainingCases:
    """Draw up to `count` training cases at random.

    A case is a site and an origin with a reading, and a lead whose outcome was known by the step
    index `known_until`.
    """
    settings = context.settings.readings
    sites, origins = np.nonzero(context.reported_at(data.origins).T)
    count = min(count, settings.cases_per_reading * len(sites))
    picks = rng.integers(max(len(sites), 1), size=count)
    uniform = rng.random(count)
    is_far = rng.random(count) < settings.far_shares[len(data.long_range) > 0]
    far = (SHORT_RANGE_HOURS / settings.near_hours) ** uniform
    hours = settings.near_hours * np.where(is_far, far, uniform**settings.near_skew)
    leads = np.ceil(hours * (HOUR / context.step)).astype(int).clip(1)

    times = data.origins[origins[picks]] + leads
    rows = times.clip(max=known_until) - context.first_index
    shares = context.observations.outcomes[rows, sites[picks]]
    known = (times <= known_until) & ~np.isnan(shares)
    sites, origins = sites[picks[known]], origins[picks[known]]
    hidden = rng.random(len(sites)) < settings.without_long_range
    cases = origins * context.sites + sites, leads[known], hidden, warp(shares[known])
    return _TrainingCases(
        *_core.training_cases(data, *cases, settings.lead_discount), data.folds[origins]
    )
