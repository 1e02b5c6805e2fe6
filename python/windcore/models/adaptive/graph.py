"""Each site's neighbours, and averages over them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.neighbours import nearest, standardised

_NEIGHBOURS = 40
_CHANGE_OVER = pd.Timedelta("3h")  # the changes whose correlation weighs the neighbours
_MOST_CHANGES = 4000  # which are enough to measure it
_POWERS = (4, 1)  # of that correlation, for the close and for the wide average
# The least correlation that is believed. It falls with the neighbour's rank, so that a site with no
# history leans on its nearest.
_FLOOR, _FLOOR_FALL = 0.05, 0.1


def weighted_sums(members: Ints, weights: Floats, values: Floats) -> Floats:
    """For each row of (row, member) indices, the sum of their (index, ...) values, as float32."""
    flat = np.ascontiguousarray(values, dtype=np.float32).reshape(len(values), -1)
    sums = _core.weighted_sums(members, np.ascontiguousarray(weights, dtype=np.float32), flat)
    return sums.reshape(len(members), *values.shape[1:])


@dataclass(frozen=True)
class Graph:
    """Each site's nearest neighbours, weighted by how much their output moves with its own."""

    neighbours: Ints  # (site, neighbour), nearest first
    weights: Floats  # (2, site, neighbour): over the closest few, and over many

    @classmethod
    def learn(cls, shares: Floats, places: Floats, step: pd.Timedelta) -> "Graph":
        neighbours = nearest(places, _NEIGHBOURS)
        lag = max(1, min(_CHANGE_OVER // step, len(shares) // 2))
        changes = (shares[lag:] - shares[:-lag])[:: 1 + len(shares) // _MOST_CHANGES]
        series = np.ascontiguousarray(standardised(changes).T, dtype=np.float32)
        correlation = np.zeros(neighbours.shape, dtype=np.float32)
        for k, column in enumerate(neighbours.T):
            correlation[:, k] = np.einsum("st,st->s", series, series[column])
        return cls.weighted(neighbours, correlation)

    @classmethod
    def weighted(cls, neighbours: Ints, correlation: Floats) -> "Graph":
        floor = _FLOOR / (1 + _FLOOR_FALL * np.arange(neighbours.shape[1]))
        weights = np.stack([np.maximum(correlation, floor) ** power for power in _POWERS])
        return cls(neighbours, (weights / weights.sum(axis=2, keepdims=True)).astype(np.float32))

    def with_sites(self, places: Floats) -> "Graph":
        """With rows for the sites that have been added."""
        neighbours = nearest(places, self.neighbours.shape[1])[len(self.neighbours) :]
        added = Graph.weighted(neighbours, np.zeros(neighbours.shape))
        weights = np.concatenate([self.weights, added.weights], axis=1)
        return Graph(np.vstack([self.neighbours, neighbours]), weights)

    def average(self, values: Floats, live: Floats) -> list[Floats]:
        """Close and wide means over the live neighbours. values: (site, ...), as `live` broadcasts.

        A site whose neighbours are all silent gets its own values.
        """
        means, weighted = [], values * live
        for weights in self.weights:
            total = weighted_sums(self.neighbours, weights, weighted)
            mass = weighted_sums(self.neighbours, weights, live)
            total /= mass + 1e-9
            if (silent := mass == 0).any():
                np.copyto(total, values, where=silent)
            means.append(total)
        return means
