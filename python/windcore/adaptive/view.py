"""All that is known at some origins, and the networks' inputs for any site and lead from there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.adaptive.inputs import (
    LEVEL,
    VOLATILITIES,
    Graph,
    liveness,
    origin_inputs,
    squash,
    warp,
)
from windcore.adaptive.ridge import harmonics


@dataclass(frozen=True)
class Rows:
    """The networks give a change from `level` in units of `scale`, on the warped scale."""

    inputs: dict[str, Floats]  # by part of the model, each (row, input)
    labels: Floats  # (row, input): the site's code and the time of day, which need no scaling
    level: Floats
    scale: Floats

    def matrix(self) -> Floats:
        return np.concatenate(list(self.inputs.values()), axis=1, dtype=np.float32)


@dataclass(frozen=True)
class View:
    step: pd.Timedelta
    origins: Ints  # rising rows of the readings
    folds: Ints  # (origin): the fold that its regressions were fitted without
    states: Floats  # (site, origin, trait)
    past: dict[str, Floats]  # each (site, origin, input)
    waves: Floats  # (row, harmonic), running on into the future
    cycles: Floats  # (fold, site, cycle, harmonic)
    codes: Floats  # (site, code)
    curves: Floats | None  # (site, row, 3): power from the weather; own, close and wide

    @classmethod
    def of(
        cls,
        step: pd.Timedelta,
        origins: Ints,
        folds: Ints,
        states: Floats,
        graph: Graph,
        upwind: Floats,
        days: Floats,
        cycles: Floats,
        codes: Floats,
        potential: Floats | None,
    ) -> "View":
        """days: each row's time. potential: (row, site) shares from the power curves."""
        own, around = origin_inputs(states, graph, step)
        both = np.concatenate([upwind, graph.average(upwind, liveness(states, step))[1]], axis=2)
        curves = None
        if potential is not None:
            everyone = np.ones((potential.shape[1], 1), dtype=np.float32)
            own_curve = warp(potential.T)
            curves = np.stack([own_curve, *graph.average(own_curve, everyone)], axis=2)
        past = {"own past": own, "neighbours": around, "upwind": squash(both)}
        return cls(step, origins, folds, states, past, harmonics(days), cycles, codes, curves)

    def rows(self, site: Ints, origin: Ints, lead: Ints, blind: Floats | float = 0.0) -> Rows:
        """One row for each triple; `origin` indexes `origins`. NaN in `blind` hides the weather."""
        step_hours = self.step / pd.Timedelta("1h")
        hours, now = lead * step_hours, self.origins[origin]
        state = self.states[site, origin]
        level, turn = state[:, LEVEL], self.waves[now + lead] - self.waves[now]
        inputs = {
            "level and lead": np.column_stack([level, np.log(hours), hours / (hours + 3), 1 / lead])
        }
        inputs |= {name: values[site, origin] for name, values in self.past.items()}
        inputs["daily cycle"] = (self.cycles[self.folds[origin], site] * turn[:, None]).sum(axis=2)
        if self.curves is not None:
            inputs["weather"] = _weather(self.curves, site, now, now + lead, level, blind)
        volatility = state[:, VOLATILITIES][:, 1:].mean(axis=1) / step_hours**0.5
        scale = 0.08 * np.sqrt(hours / (1 + hours / 12)) * ((volatility + 0.005) / 0.05) ** 0.45
        labels = np.hstack([self.codes[site], self.waves[:, ::3][now + lead // 2]])
        return Rows(inputs, labels, level, scale.astype(np.float32))


def _weather(
    curves: Floats, site: Ints, now: Ints, then: Ints, level: Floats, blind: Floats | float
) -> Floats:
    """The curves' changes up to the lead, never beyond it. The last input flags their absence."""
    start, end = curves[site, now], curves[site, then]
    before = [curves[site, np.maximum(row, 0)] for row in (now - 1, then - 1, then - 2)]
    gaps = np.column_stack([end[:, 0], start[:, 0], before[2][:, 0]]) - level[:, None]
    inputs = np.column_stack(
        [end - start, end - before[1], start - before[0], gaps, end[:, 0] - 0.45]
    )
    absent = np.isnan(start[:, 0] + end[:, 0] + blind)
    inputs[absent] = 0
    return np.column_stack([np.nan_to_num(inputs), absent])
