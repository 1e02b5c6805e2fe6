"""What is known at some origins, and the networks' features for any site and lead from there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.models.adaptive import state as traits
from windcore.models.adaptive.columns import Columns
from windcore.models.adaptive.graph import Graph
from windcore.models.adaptive.potential import REACHES, Potential
from windcore.models.adaptive.regressions import CYCLE_HALF_LIVES, UPWIND_HOURS
from windcore.models.adaptive.timeline import HOUR

# The size of change to expect, which is the unit of the networks' output. It grows as a random
# walk's does until it levels off, and with the site's volatility, though less than in proportion.
_HOURLY_CHANGE = 0.08  # warped, at the typical volatility
_LEVELLING_HOURS = 12
_TYPICAL_VOLATILITY, _LEAST_VOLATILITY, _VOLATILITY_POWER = 0.05, 0.005, 0.45

# Added before a root or a logarithm, so that a value near zero does not stand out.
_SQUASH_FLOOR, _LEVEL_FLOOR, _HEADROOM_FLOOR, _VOLATILITY_FLOOR = 0.01, 0.005, 0.02, 0.001
_HALFWAY_HOURS = 3  # where a time that is mapped into [0, 1) reaches a half

_TRENDS = [f"trend_{hours:g}h" for hours in traits.AVERAGE_HOURS]
_VOLATILITIES = [f"volatility_{hours:g}h" for hours in traits.VOLATILITY_HOURS]


@dataclass(frozen=True)
class Cases:
    """Single forecasts: each is of one site, from one origin, at one lead."""

    site: Ints
    origin: Ints  # indexes `Predictors.origins`
    lead: Ints

    @classmethod
    def at_all_sites(cls, sites: int, origin: Ints, lead: Ints) -> "Cases":
        """In the order (pair of origin and lead, site)."""
        return cls(np.tile(np.arange(sites), len(origin)), origin.repeat(sites), lead.repeat(sites))

    def where(self, chosen: Bools) -> "Cases":
        return Cases(self.site[chosen], self.origin[chosen], self.lead[chosen])


@dataclass(frozen=True)
class Features:
    """A row for each case. The networks give a change from `level` in units of `scale`."""

    inputs: Columns
    labels: Columns  # the site's code and the time of day, which need no standardising
    level: Floats  # warped
    scale: Floats


@dataclass(frozen=True)
class Predictors:
    """All that is known at some origins."""

    step: pd.Timedelta
    origins: Ints  # rising rows of the readings
    folds: Ints  # (origin): the fold that its regressions were fitted without
    states: Floats  # (site, origin, trait)
    past: Columns  # (site, origin, feature), from `past_features`
    waves: Floats  # (row, harmonic), running on into the future
    cycles: Floats  # (fold, site, cycle, harmonic)
    codes: Floats  # (site, code)
    potential: Potential | None

    def features(self, cases: Cases, hide_weather: Bools | bool = False) -> Features:
        site, origin, lead = cases.site, cases.origin, cases.lead
        hours, now = lead * (self.step / HOUR), self.origins[origin]
        state = self.states[site, origin]
        level, turn = state[:, traits.LEVEL], self.waves[now + lead] - self.waves[now]
        basics = {
            "level": level,
            "log_hours": np.log(hours),
            "hours": hours / (hours + _HALFWAY_HOURS),
            "inverse_steps": 1 / lead,
        }
        cycle = (self.cycles[self.folds[origin], site] * turn[:, None]).sum(axis=2)
        inputs = [
            Columns.of("basics", basics),
            Columns(self.past.names, self.past.values[site, origin]),
            Columns.named("cycle", CYCLE_HALF_LIVES, cycle),
        ]
        if self.potential is not None:
            inputs.append(self.potential.columns(site, now, lead, level, hide_weather))
        labels = [
            Columns.named("code", map(str, range(self.codes.shape[1])), self.codes[site]),
            Columns.named("clock", ("sin", "cos"), self.waves[:, ::3][now + lead // 2]),
        ]
        scale = _expected_change(state, hours, self.step)
        return Features(Columns.joined(inputs), Columns.joined(labels), level, scale)


def _expected_change(state: Floats, hours: Floats, step: pd.Timedelta) -> Floats:
    volatility = state[:, traits.VOLATILITIES][:, 1:].mean(axis=1) / (step / HOUR) ** 0.5
    unrest = ((volatility + _LEAST_VOLATILITY) / _TYPICAL_VOLATILITY) ** _VOLATILITY_POWER
    growth = np.sqrt(hours / (1 + hours / _LEVELLING_HOURS))
    return np.asarray(_HOURLY_CHANGE * growth * unrest, dtype=np.float32)


def _squash(values: Floats) -> Floats:
    """Signed square roots, so that rare large values do not dominate."""
    return np.asarray(values / np.sqrt(np.abs(values) + _SQUASH_FLOOR))


def past_features(states: Floats, upwind: Floats, graph: Graph, step: pd.Timedelta) -> Columns:
    """(site, origin, feature): each site's recent past, and its neighbours'.

    states: (site, origin, trait). upwind: (site, origin, lead), the regression's changes.
    """
    level, volatilities = states[..., [traits.LEVEL]], states[..., traits.VOLATILITIES]
    moves = ["change", *_TRENDS, *_VOLATILITIES]
    level_and_moves = np.concatenate(
        [level, states[..., [traits.CHANGE]], level - states[..., traits.AVERAGES], volatilities],
        axis=2,
    )
    idle_hours = states[..., [traits.IDLE]] * (step / HOUR)
    headroom = (states[..., [traits.PEAK]] - level).clip(0)
    parts = [
        Columns.named("own", moves, _squash(level_and_moves[..., 1:])),
        Columns.named("own", ["previous_change"], _squash(states[..., [traits.PREVIOUS]])),
        Columns.named("own", ["log_level"], np.log(level + _LEVEL_FLOOR)),
        Columns.named("own", ["log_headroom"], np.log(headroom + _HEADROOM_FLOOR)),
        Columns.named(
            "own",
            [f"log_{name}" for name in _VOLATILITIES],
            np.log(volatilities + _VOLATILITY_FLOOR),
        ),
        Columns.named("own", ["idle"], idle_hours / (idle_hours + _HALFWAY_HOURS)),
    ]
    live = traits.liveness(states, step)
    for reach, means in zip(REACHES[1:], graph.average(level_and_moves, live), strict=True):
        parts.append(Columns.named(reach, ["level"], means[..., :1]))
        parts.append(Columns.named(reach, moves, _squash(means[..., 1:])))
    for reach, changes in (("own", upwind), ("wide", graph.average(upwind, live)[1])):
        names = [f"{reach}_{hours}h" for hours in UPWIND_HOURS]
        parts.append(Columns.named("upwind", names, _squash(changes)))
    return Columns.joined(parts)
