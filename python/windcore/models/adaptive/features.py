"""What is known at some origins, and the networks' features for any site and lead from there."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.models.adaptive import state as traits
from windcore.models.adaptive.columns import Block, Columns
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

_IN_CACHE, _FEWEST_ORIGINS = 20_000, 32  # sites × origins whose features are worked out at once

_TRENDS = [f"trend_{hours:g}h" for hours in traits.AVERAGE_HOURS]
_VOLATILITIES = [f"volatility_{hours:g}h" for hours in traits.VOLATILITY_HOURS]


@dataclass(frozen=True)
class Cases:
    """Single forecasts on a (pair, site) grid. A pair is an origin and a lead."""

    site: Ints  # (1, site) if every pair has them all, or (pair, 1)
    origin: Ints  # (pair), indexing `Predictors.origins`
    lead: Ints  # (pair)

    def where(self, chosen: Bools) -> "Cases":
        """Of cases with a single site each."""
        return Cases(self.site[chosen], self.origin[chosen], self.lead[chosen])


@dataclass(frozen=True)
class Features:
    """The networks give a change from `level` in units of `scale`."""

    inputs: list[Block]
    labels: list[Block]  # the site's code and the time of day, which need no standardising
    level: Floats  # (pair, site), warped
    scale: Floats  # (pair, site)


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
        """hide_weather: (pair), for cases with a single site each."""
        site, origin, lead = cases.site, cases.origin, cases.lead[:, None]
        used, rows = origin, np.arange(len(origin))
        if len(site) == 1:
            used, rows = np.unique(origin, return_inverse=True)
        hours, now = lead * (self.step / HOUR), self.origins[origin, None]
        cells = site * len(self.origins) + used[:, None]
        state, past = (_at(values, cells) for values in (self.states, self.past.values))
        level = state[..., traits.LEVEL]
        timing = {
            "log_hours": np.log(hours),
            "hours": hours / (hours + _HALFWAY_HOURS),
            "inverse_steps": 1 / lead,
        }
        inputs = [
            Block(Columns.of("basics", {"level": level}), rows),
            Block.of(Columns.of("basics", timing), len(rows)),
            Block(Columns(self.past.names, past), rows),
            Block.of(self._cycle(cases), len(rows)),
        ]
        level = level[rows]
        if self.potential is not None:
            sites, nows, leads = (
                np.broadcast_to(a, level.shape).ravel() for a in (site, now, lead)
            )
            weather = self.potential.columns(sites, nows, leads, level.ravel(), hide_weather)
            weather = Columns(
                weather.names, weather.values.reshape(*level.shape, len(weather.names))
            )
            inputs.append(Block.of(weather, len(rows)))
        labels = [
            Columns.named(
                "code", map(str, range(self.codes.shape[1])), self.codes.take(site, axis=0)
            ),
            Columns.named("clock", ("sin", "cos"), self.waves[:, ::3][now + lead // 2]),
        ]
        scale = _growth(hours) * _unrest(state, self.step)[rows]
        return Features(inputs, [Block.of(part, len(rows)) for part in labels], level, scale)

    def _cycle(self, cases: Cases) -> Columns:
        """(pair, site, name): how far each daily cycle moves up to the target."""
        now, folds = self.origins[cases.origin, None], self.folds[cases.origin, None]
        waves = np.ascontiguousarray(self.waves.T)
        turns = waves.take(now + cases.lead[:, None], axis=1) - waves.take(now, axis=1)
        cells = (folds[:1] if (folds == folds[:1]).all() else folds) * len(self.codes) + cases.site
        terms = np.ascontiguousarray(self.cycles.transpose(2, 3, 0, 1))
        moves = {
            name: reduce(np.add, (a.take(cells) * b for a, b in zip(own, turns, strict=True)))
            for name, own in zip(CYCLE_HALF_LIVES, terms, strict=True)
        }
        return Columns.of("cycle", moves)


def _at(values: Floats, cells: Ints) -> Floats:
    """At flat indices of all axes but the last, which is quicker than indexing each."""
    return values.reshape(-1, values.shape[-1]).take(cells, axis=0)


def _growth(hours: Floats) -> Floats:
    return np.asarray(_HOURLY_CHANGE * np.sqrt(hours / (1 + hours / _LEVELLING_HOURS)), np.float32)


def _unrest(state: Floats, step: pd.Timedelta) -> Floats:
    slower = np.moveaxis(state[..., traits.VOLATILITIES][..., 1:], -1, 0)
    volatility = sum(slower) / (len(slower) * (step / HOUR) ** 0.5)
    return np.asarray(((volatility + _LEAST_VOLATILITY) / _TYPICAL_VOLATILITY) ** _VOLATILITY_POWER)


def _squash(values: Floats) -> Floats:
    """Signed square roots, so that rare large values do not dominate."""
    roots = np.abs(values)
    roots += _SQUASH_FLOOR
    return np.asarray(np.divide(values, np.sqrt(roots, out=roots), out=roots))


def past_features(states: Floats, upwind: Floats, graph: Graph, step: pd.Timedelta) -> Columns:
    """(site, origin, feature): each site's recent past, and its neighbours'.

    states: (site, origin, trait). upwind: (site, origin, lead), the regression's changes.
    """
    together = max(_FEWEST_ORIGINS, _IN_CACHE // len(states))
    for start in range(0, max(states.shape[1], 1), together):
        some = np.s_[:, start : start + together]
        names, values = _past_features(states[some], upwind[some], graph, step)
        if start == 0:
            joined = np.empty((*states.shape[:2], len(names)), dtype=np.float32)
        joined[some] = values.swapaxes(1, 2)
    return Columns(names, joined)


def _past_features(
    states: Floats, upwind: Floats, graph: Graph, step: pd.Timedelta
) -> tuple[tuple[str, ...], Floats]:
    """As (site, feature, origin), in which each feature is contiguous."""
    state, upwind = (np.ascontiguousarray(a.swapaxes(1, 2)) for a in (states, upwind))
    level, volatilities = state[:, [traits.LEVEL]], state[:, traits.VOLATILITIES]
    moves = ["change", *_TRENDS, *_VOLATILITIES]
    own = np.concatenate(
        [level, state[:, [traits.CHANGE]], level - state[:, traits.AVERAGES], volatilities, upwind],
        axis=1,
    )
    idle_hours = state[:, [traits.IDLE]] * (step / HOUR)
    headroom = (state[:, [traits.PEAK]] - level).clip(0)
    own_moves, upwinds = slice(1, 1 + len(moves)), slice(1 + len(moves), None)
    close, wide = graph.average(own, traits.liveness(states, step).swapaxes(1, 2))
    parts = [
        ("own", moves, _squash(own[:, own_moves])),
        ("own", ["previous_change"], _squash(state[:, [traits.PREVIOUS]])),
        ("own", ["log_level"], np.log(level + _LEVEL_FLOOR)),
        ("own", ["log_headroom"], np.log(headroom + _HEADROOM_FLOOR)),
        ("own", [f"log_{n}" for n in _VOLATILITIES], np.log(volatilities + _VOLATILITY_FLOOR)),
        ("own", ["idle"], idle_hours / (idle_hours + _HALFWAY_HOURS)),
    ]
    for reach, means in zip(REACHES[1:], (close, wide), strict=True):
        parts += [(reach, ["level"], means[:, :1]), (reach, moves, _squash(means[:, own_moves]))]
    for reach, values in (("own", own), ("wide", wide)):
        names = [f"{reach}_{hours}h" for hours in UPWIND_HOURS]
        parts.append(("upwind", names, _squash(values[:, upwinds])))
    values = np.concatenate([part for _, _, part in parts], axis=1, dtype=np.float32)
    return tuple(f"{group}.{name}" for group, names, _ in parts for name in names), values
