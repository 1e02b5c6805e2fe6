"""The quantile networks: their training, and their predictions."""

from dataclasses import dataclass, replace

import numpy as np

from windcore import _core
from windcore._types import Floats
from windcore.models.adaptive.examples import Examples, draw_examples
from windcore.models.adaptive.features import Features, Predictors
from windcore.models.adaptive.regressions import FOLDS

_CASES = 150_000  # to train on
_WIDTHS = (64, 32)  # of the hidden layers
_LEAST_SPREAD = 1e-3  # of an input, so that a constant one stays finite
_CASES_FOR_SPREAD = 40_000
_IN_CACHE = 2000  # cases that are standardised at once
_MOST_SDS = 12  # at which a standardised input is cut off
_BASICS_GAIN = 2.5  # on the level and the lead, which are not to drown in the training noise
# With an outlook, a few of its inputs tell most. They stand out, and all get more noise and steps.
_TELLING = tuple(f"weather.{name}" for name in ("gap_at", "own_change", "low", "high", "level"))
_TELLING_GAIN, _OUTLOOK_NOISE, _OUTLOOK_STEPS = 3, 1.9, 1.7

_SETTLED_DAYS = 60  # with this much history, one more day has little to teach
_REMEMBERED = 24_000  # cases that are kept until then, for the daily training
_DAILY_SHARE = 1.3 / 14  # of them are drawn anew each day; those with outcomes last a fortnight
_NO_FOLDS = [0] * (FOLDS + 1)


@dataclass(frozen=True)
class Schedule:
    """One run of training."""

    steps: int  # of 128 cases each
    rate: float
    seed: int = 0
    threads: int = 1

    @classmethod
    def first(cls, days: float, threads: int) -> "Schedule":
        """A longer history bears more steps, and shorter ones."""
        steps = int(np.clip(200 * days**0.5, 400, 2000))
        return cls(steps=steps, rate=min(6e-3, 6 / steps), threads=threads)

    @classmethod
    def daily(cls, seed: int) -> "Schedule":
        return cls(steps=75, rate=1.5e-3, seed=seed)


def _weight_decay(days: float) -> float:
    """A short history holds few weather events, which must not be learned by heart."""
    return float(np.clip(20 / days, 0.1, 3))


def _input_noise(days: float) -> float:
    """In sds of an input, and for the same reason."""
    return float(np.clip(0.7 * (14 / days) ** 0.3, 0.3, 1.0))


@dataclass(frozen=True)
class Inputs:
    """The features that the networks were trained on, in their order. They ignore any other."""

    names: tuple[str, ...]
    centre: Floats  # (name)
    spread: Floats  # (name)
    labels: tuple[str, ...]  # which follow the names, as they are

    @classmethod
    def suiting(cls, examples: Examples) -> "Inputs":
        names, values = examples.inputs.names, examples.inputs.values
        # A few cases of every fold are enough, and they are in random order within each.
        values = values[:: 1 + len(values) // _CASES_FOR_SPREAD].astype(float)
        spread = values.std(axis=0) + _LEAST_SPREAD
        spread[[name.startswith("basics.") for name in names]] /= _BASICS_GAIN
        spread[[name.startswith(_TELLING) for name in names]] /= _TELLING_GAIN
        return cls(
            names,
            values.mean(axis=0).astype(np.float32),
            spread.astype(np.float32),
            examples.labels.names,
        )

    @property
    def from_outlook(self) -> bool:
        return "weather.low_at_target" in self.names

    def standardise(self, examples: Examples) -> Floats:
        inputs, labels = examples.inputs.select(self.names), examples.labels.select(self.labels)
        values = np.empty((len(inputs), len(self.names) + len(self.labels)), dtype=np.float32)
        for rows in (slice(at, at + _IN_CACHE) for at in range(0, len(values), _IN_CACHE)):
            np.concatenate([self._scaled(inputs[rows], slice(None)), labels[rows]], 1, values[rows])
        return values

    def blocks(self, features: Features) -> list[tuple[Floats, list[int], list[int]]]:
        """As the core takes them: the values, their places among the inputs, and each pair's row."""
        places, blocks = {name: at for at, name in enumerate(self.names + self.labels)}, []
        for block in (*features.inputs, *features.labels):
            if names := tuple(name for name in block.columns.names if name in places):
                values, own = block.columns.select(names), [places[name] for name in names]
                values = self._scaled(values, own) if own[0] < len(self.names) else values
                blocks.append((values, own, block.rows.tolist()))
        return blocks

    def _scaled(self, values: Floats, places: slice | list[int]) -> Floats:
        # NumPy is slow on a short last axis, so the sites join it.
        sites = values.shape[1] if values.ndim == 3 else 1
        scaled = values.reshape(len(values), sites * values.shape[-1]) - np.tile(
            self.centre[places], sites
        )
        scaled /= np.tile(self.spread[places], sites)
        return np.asarray(scaled.clip(-_MOST_SDS, _MOST_SDS, out=scaled).reshape(values.shape))


@dataclass(frozen=True)
class Networks:
    """Five networks, each first trained without one fold of the history. Their mean forecasts."""

    members: list[list[Floats]]  # (fold left out, layer)
    inputs: Inputs
    days: float  # of the history at first
    remembered_inputs: Floats  # (case, input) in half precision; none if the history was long
    remembered_outcomes: Floats

    @classmethod
    def fit(cls, predictors: Predictors, warped: Floats, days: float, threads: int) -> "Networks":
        """warped: the (row, site) outcomes."""
        rng = np.random.default_rng(0)
        examples = draw_examples(predictors, warped, _CASES, rng)
        inputs = Inputs.suiting(examples)
        values, outcomes = inputs.standardise(examples), examples.outcomes
        members = [_core.random_network(values.shape[1], *_WIDTHS, fold) for fold in range(FOLDS)]
        kept = rng.permutation(len(values))[: _REMEMBERED if days < _SETTLED_DAYS else 0]
        untrained = cls(members, inputs, days, values[kept].astype(np.float16), outcomes[kept])
        bounds = np.searchsorted(examples.folds, np.arange(FOLDS + 1)).tolist()
        if np.diff(bounds).max() == len(values):  # one fold has it all, and none can be left out
            bounds = _NO_FOLDS
        schedule = Schedule.first(days, threads)
        if inputs.from_outlook:
            schedule = replace(schedule, steps=int(_OUTLOOK_STEPS * schedule.steps))
        return untrained._train(values, outcomes, bounds, schedule)

    @property
    def still_learning(self) -> bool:
        return len(self.remembered_inputs) > 0

    def train_on_day(self, predictors: Predictors, warped: Floats, seed: int) -> "Networks":
        """After a short training on the remembered cases, with a day's new ones among them."""
        rng, held = np.random.default_rng(seed), len(self.remembered_inputs)
        new = draw_examples(predictors, warped, int(_DAILY_SHARE * held), rng)
        if len(new.outcomes) == 0:
            return self
        values, outcomes = self.remembered_inputs.copy(), self.remembered_outcomes.copy()
        places = rng.permutation(held)[: len(new.outcomes)]
        values[places], outcomes[places] = self.inputs.standardise(new), new.outcomes
        updated = replace(self, remembered_inputs=values, remembered_outcomes=outcomes)
        return updated._train(values.astype(np.float32), outcomes, _NO_FOLDS, Schedule.daily(seed))

    def predict(self, features: Features, threads: int, fold: int | None = None) -> Floats:
        """(pair × site, level) changes. With a `fold`, from the network that has not seen it."""
        members = self.members if fold is None else [self.members[fold]]
        return _core.predict(
            members, self.inputs.blocks(features), features.level.shape[1], threads
        )

    def _train(
        self, values: Floats, outcomes: Floats, fold_bounds: list[int], schedule: Schedule
    ) -> "Networks":
        members = _core.train(
            self.members,
            values,
            outcomes,
            fold_bounds,
            steps=schedule.steps,
            rate=schedule.rate,
            decay=_weight_decay(self.days),
            noise=_input_noise(self.days) * (_OUTLOOK_NOISE if self.inputs.from_outlook else 1),
            seed=schedule.seed,
            threads=schedule.threads,
        )
        return replace(self, members=members)
