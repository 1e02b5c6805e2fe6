"""The power curves of models saved in format 1, which forecast with them until their next fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from windcore._types import Floats
from windcore.models.adaptive.graph import Graph

_NEIGHBOURS = 9  # whose weather counts
_INTERCEPT = 10.0
_BENDS = np.array([-1.2, -0.6, 0, 0.6, 1.2, 2], dtype=np.float32)  # in sds of a covariate


@dataclass(frozen=True)
class PowerCurves:
    """Each site's share as a function of the weather: a broken line in each covariate, whose
    slope turns with the direction, plus terms in the nearest neighbours' weather."""

    scales: dict[str, tuple[float, float]]
    coefficients: Floats  # (site, regressor)

    @staticmethod
    def design(
        covariates: Mapping[str, Floats],
        scales: Mapping[str, tuple[float, float]],
        site: int,
        graph: Graph,
    ) -> Floats:
        turns, lines = [], []
        for name, (mean, sd) in scales.items():
            if name.endswith(("_sin", "_cos")):
                turns.append(covariates[name][:, site])
            else:
                lines.append(
                    (
                        covariates[name][:, np.append(site, graph.neighbours[site, :_NEIGHBOURS])]
                        - mean
                    )
                    / sd
                )
        turns += [a * b for i, a in enumerate(turns) for b in turns[i + 1 :]] + [
            a * a for a in turns[::2]
        ]
        columns = [np.full(len(next(iter(covariates.values()))), _INTERCEPT), *turns]
        for values in lines:
            rising = np.tanh(values)
            columns += [
                values[:, 0],
                *np.maximum(values[:, 0] - _BENDS[:, None], 0),
                *rising[:, 1:].T,
            ]
            columns += [rising[:, 0] * turn for turn in turns]
        return np.column_stack(columns).astype(np.float32)

    def shares(self, covariates: Mapping[str, Floats], graph: Graph) -> Floats:
        """(time, site); NaN where the weather is unknown."""
        columns = [
            (self.design(covariates, self.scales, site, graph) * own).sum(axis=1)
            for site, own in enumerate(self.coefficients)
        ]
        return np.column_stack(columns).clip(0, 1).astype(np.float32)

    def with_sites(self, added: int) -> "PowerCurves":
        """A new site gets the mean curve."""
        typical = np.tile(self.coefficients.mean(axis=0), (added, 1))
        return replace(self, coefficients=np.vstack([self.coefficients, typical]))
