"""Each site's own ridge regressions: on its neighbours, on the time of day, and on the weather."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from windcore._types import Floats, Ints
from windcore.adaptive.inputs import AVERAGES, LEVEL, Graph, weighted_sums

FOLDS = 5


def cross_fit(
    design: Floats, outcomes: Floats, folds: Ints, penalty: float
) -> tuple[Floats, Floats]:
    """The coefficients, and each row's prediction from the other folds alone.

    The networks train on those predictions, and so learn how far to trust them on new data.
    design: (row, regressor), finite. outcomes: (row, output), NaN where unknown.
    """
    known = ~np.isnan(outcomes).any(axis=1)
    parts = [np.flatnonzero(known & (folds == fold)) for fold in range(FOLDS)]
    grams = np.array([(block := design[rows]).T @ block for rows in parts], dtype=float)
    moments = np.array([design[rows].T @ outcomes[rows] for rows in parts], dtype=float)
    gram, moment = grams.sum(axis=0) + penalty * np.eye(design.shape[1]), moments.sum(axis=0)
    others = np.linalg.solve(gram - grams, moment - moments).astype(np.float32)
    return np.linalg.solve(gram, moment), (design @ others)[folds, np.arange(len(folds))]


def _upwind_terms(states: Floats, live: Floats) -> Floats:
    """(site, origin, term): what each site offers as regressors for itself and its neighbours."""
    level, averages = states[..., LEVEL], states[..., AVERAGES]
    terms = [3 * (level - averages[..., 0]), level - averages[..., 2], level - averages[..., 4]]
    return np.asarray(np.stack(terms, axis=2) * live)


def _members(graph: Graph) -> Ints:
    return np.column_stack([np.arange(len(graph.neighbours)), graph.neighbours])


def fit_upwind(
    states: Floats, live: Floats, changes: Floats, folds: Ints, graph: Graph, penalty: float
) -> tuple[Floats, Floats]:
    """Regresses each site's coming (site, origin, lead) changes on the trends of the sites around
    it, which finds those that the weather reaches first.

    Returns the (site, member, term, lead) coefficients and the cross-fitted changes.
    """
    terms, coefficients, fitted = _upwind_terms(states, live), [], []
    for site, members in enumerate(_members(graph)):
        design = terms[members].transpose(1, 0, 2).reshape(len(folds), -1)
        own, held_out = cross_fit(design, changes[site], folds, penalty)
        coefficients.append(own.reshape(len(members), terms.shape[2], -1))
        fitted.append(held_out)
    return np.array(coefficients, dtype=np.float32), np.array(fitted)


def predict_upwind(coefficients: Floats, states: Floats, live: Floats, graph: Graph) -> Floats:
    terms, members = _upwind_terms(states, live), _members(graph)
    changes = np.zeros((*terms.shape[:2], coefficients.shape[3]), dtype=np.float32)
    for term, lead in np.ndindex(coefficients.shape[2:]):
        changes[..., lead] += weighted_sums(
            members, coefficients[:, :, term, lead], terms[..., term]
        )
    return changes


def harmonics(days: Floats) -> Floats:
    """(..., 6): the day's first three."""
    angles = 2 * np.pi * (days % 1)[..., None] * np.arange(1, 4)
    return np.concatenate([np.sin(angles), np.cos(angles)], axis=-1).astype(np.float32)


def fit_daily(
    waves: Floats, changes: Floats, weights: Floats, folds: Ints, penalty: float
) -> Floats:
    """Each site's daily cycle, from its (site, origin) changes and those of the harmonics.

    Returns (fold left out, site, harmonic); the last leaves none out.
    """
    cycles = []
    for fold in range(FOLDS + 1):
        weighted = waves.T * (weights * (folds != fold))
        gram = weighted @ waves + penalty * np.eye(waves.shape[1])
        cycles.append(np.linalg.solve(gram, weighted @ np.nan_to_num(changes).T).T)
    return np.array(cycles, dtype=np.float32)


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
                    (covariates[name][:, np.append(site, graph.neighbours[site, :9])] - mean) / sd
                )
        turns += [a * b for i, a in enumerate(turns) for b in turns[i + 1 :]] + [
            a * a for a in turns[::2]
        ]
        columns = [np.full(len(next(iter(covariates.values()))), 10.0), *turns]
        for values in lines:
            rising = np.tanh(values)
            columns += [
                values[:, 0],
                *np.maximum(values[:, 0] - _BENDS[:, None], 0),
                *rising[:, 1:].T,
            ]
            columns += [rising[:, 0] * turn for turn in turns]
        return np.column_stack(columns).astype(np.float32)

    @classmethod
    def fit(
        cls, covariates: Mapping[str, Floats], shares: Floats, folds: Ints, graph: Graph
    ) -> tuple["PowerCurves", Floats]:
        """Also returns the cross-fitted (time, site) shares."""
        scales = {
            name: (float(np.nanmean(values)), float(np.nanstd(values)) or 1.0)
            for name, values in covariates.items()
        }
        coefficients, fitted = [], np.empty(shares.shape, dtype=np.float32)
        for site in range(shares.shape[1]):
            design = cls.design(covariates, scales, site, graph)
            unknown = np.where(np.isnan(design).any(axis=1), np.nan, 0)
            own, held_out = cross_fit(
                np.nan_to_num(design), (shares[:, site] + unknown)[:, None], folds, 5
            )
            coefficients.append(own[:, 0])
            fitted[:, site] = held_out[:, 0] + unknown
        return cls(scales, np.array(coefficients)), fitted.clip(0, 1)

    def shares(self, covariates: Mapping[str, Floats], graph: Graph) -> Floats:
        """(time, site); NaN where the weather is unknown."""
        columns = [
            (self.design(covariates, self.scales, site, graph) * own).sum(axis=1)
            for site, own in enumerate(self.coefficients)
        ]
        return np.column_stack(columns).clip(0, 1).astype(np.float32)
