"""What the networks see of a site at an origin: its own recent past, and its neighbours'."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Floats, Ints
from windcore.neighbours import nearest, standardised
from windcore.telemetry import PRODUCING

# The rows of a state, as in cpp/adaptive/tracker.hpp.
LEVEL, CHANGE, PREVIOUS, AGE, COUNT, IDLE, PEAK = range(7)
_AVERAGE_HOURS = (0.5, 2, 8, 48, 336)  # half-lives
_VOLATILITY_HOURS = (0.5, 3, 48)
_PEAK_HOURS = 720
AVERAGES = slice(PEAK + 1, PEAK + 1 + len(_AVERAGE_HOURS))
VOLATILITIES = slice(AVERAGES.stop, AVERAGES.stop + len(_VOLATILITY_HOURS))
_NEIGHBOURS = 40
_MARGIN = 0.05
_REACH = math.log(1 + 1 / _MARGIN)


def empty_state(sites: int) -> Floats:
    return np.zeros((VOLATILITIES.stop, sites), dtype=np.float32)


def warp(shares: Floats) -> Floats:
    """The logit with a margin, stretched to keep 0 and 1 in place. The model works on this scale,
    where a change means much the same at any level."""
    ratio = (1 + shares / _MARGIN) / (1 - shares / (1 + _MARGIN))
    return np.asarray(np.where(shares >= 1, 1, np.log(ratio) / (2 * _REACH)), dtype=np.float32)


def unwarp(values: Floats) -> Floats:
    """Not clipped: how far a quantile lies beyond a bound tells the mass at that bound."""
    inside = values.clip(0, 1)
    shares = 0.5 + (0.5 + _MARGIN) * np.tanh((inside - 0.5) * _REACH)
    return np.asarray(shares + 0.3 * (values - inside))


def squash(values: Floats) -> Floats:
    """Signed square roots, so that rare large values do not dominate."""
    return np.asarray(values / np.sqrt(np.abs(values) + 0.01))


def weighted_sums(members: Ints, weights: Floats, values: Floats) -> Floats:
    """For each site, the sum of its (site, member) members' (site, ...) values."""
    from scipy.sparse import csr_array

    count, width = members.shape
    pattern = (weights.ravel(), members.ravel(), width * np.arange(count + 1))
    sums = csr_array(pattern, shape=(count, count)) @ values.reshape(count, -1)
    return np.asarray(sums).reshape(values.shape)


@dataclass(frozen=True)
class Graph:
    """Each site's nearest neighbours, weighted by how much their output moves with its own."""

    neighbours: Ints  # (site, neighbour), nearest first
    weights: Floats  # (2, site, neighbour): over the closest few, and over many

    @classmethod
    def learn(cls, shares: Floats, places: Floats, step: pd.Timedelta) -> "Graph":
        neighbours = nearest(places, _NEIGHBOURS)
        lag = max(1, min(pd.Timedelta("3h") // step, len(shares) // 2))
        changes = (shares[lag:] - shares[:-lag])[:: 1 + len(shares) // 4000]
        series = np.ascontiguousarray(standardised(changes).T, dtype=np.float32)
        correlation = np.zeros(neighbours.shape, dtype=np.float32)
        for k, column in enumerate(neighbours.T):
            correlation[:, k] = np.einsum("st,st->s", series, series[column])
        return cls.weighted(neighbours, correlation)

    @classmethod
    def weighted(cls, neighbours: Ints, correlation: Floats) -> "Graph":
        # The floor falls with the rank, so a site with no history leans on its nearest.
        floor = 0.05 / (1 + 0.1 * np.arange(neighbours.shape[1]))
        weights = np.stack([np.maximum(correlation, floor) ** power for power in (4, 1)])
        return cls(neighbours, (weights / weights.sum(axis=2, keepdims=True)).astype(np.float32))

    def widened(self, places: Floats) -> "Graph":
        """With rows for the sites that have been added."""
        neighbours = nearest(places, self.neighbours.shape[1])[len(self.neighbours) :]
        added = Graph.weighted(neighbours, np.zeros(neighbours.shape))
        weights = np.concatenate([self.weights, added.weights], axis=1)
        return Graph(np.vstack([self.neighbours, neighbours]), weights)

    def average(self, values: Floats, live: Floats) -> list[Floats]:
        """Close and wide means over the live neighbours. values: (site, ...), as `live` broadcasts.

        A site whose neighbours are all silent gets its own values.
        """
        means = []
        for weights in self.weights:
            total = weighted_sums(self.neighbours, weights, values * live)
            mass = weighted_sums(self.neighbours, weights, live)
            means.append((total + 1e-9 * values) / (mass + 1e-9))
        return means

    def track(self, state: Floats, shares: Floats, step: pd.Timedelta, rows: Ints) -> Floats:
        """(site, row, trait): the states after these rising rows of (step, site) shares."""

        def rates(half_lives: tuple[float, ...]) -> Floats:
            return np.asarray(1 - 0.5 ** (step / pd.Timedelta("1h") / np.array(half_lives)))

        tracker = _core.Tracker(
            rates(_AVERAGE_HOURS),
            rates(_VOLATILITY_HOURS),
            rates((_PEAK_HOURS,))[0],
            float(warp(np.array(PRODUCING))),
            self.neighbours[:, :5],
        )
        states = tracker.run(state, np.ascontiguousarray(warp(shares)), rows.tolist())
        return np.ascontiguousarray(states.transpose(2, 0, 1))


def liveness(states: Floats, step: pd.Timedelta) -> Floats:
    """(site, origin, 1): how much a site's state should count for its neighbours."""
    hours = (states[..., AGE] + states[..., IDLE]) * (step / pd.Timedelta("1h"))
    return np.asarray((states[..., COUNT] > 0) * np.maximum(0, 1 - hours / 2), np.float32)[
        ..., None
    ]


def origin_inputs(states: Floats, graph: Graph, step: pd.Timedelta) -> tuple[Floats, Floats]:
    """The site's own and its neighbours' (site, origin, input), from (site, origin, trait)."""
    level = states[..., [LEVEL]]
    trends = level - states[..., AVERAGES]
    shared = np.concatenate(
        [level, states[..., [CHANGE]], trends, states[..., VOLATILITIES]], axis=2
    )
    idle_hours = states[..., [IDLE]] * (step / pd.Timedelta("1h"))
    own = [
        squash(shared[..., 1:]),
        squash(states[..., [PREVIOUS]]),
        np.log(level + 0.005),
        np.log((states[..., [PEAK]] - level).clip(0) + 0.02),
        np.log(states[..., VOLATILITIES] + 0.001),
        idle_hours / (idle_hours + 3),
    ]
    around = []
    for block in graph.average(shared, liveness(states, step)):
        around += [block[..., :1], squash(block[..., 1:])]
    return np.concatenate(own, axis=2), np.concatenate(around, axis=2)
