"""Each site's own ridge regressions: on its neighbours, and on the time of day."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from windcore._types import Floats, Ints
from windcore.models.adaptive.graph import Graph, weighted_sums
from windcore.models.adaptive.state import AVERAGES, LEVEL
from windcore.models.adaptive.timeline import Series

FOLDS = 5
UPWIND_HOURS = (1, 4)  # the leads of the changes that are regressed
# Of the weight of an origin, in days: for the recent daily cycle, and for the lasting one.
CYCLE_HALF_LIVES = {"recent": 10, "lasting": 1e3}
# Ridge penalties, for each origin an hour, since close origins tell little more than one.
_UPWIND_PENALTY, _CYCLE_PENALTY = 7, 50
_QUICK_TREND_GAIN = 3  # brings the quickest trend to the size of the others


@dataclass(frozen=True)
class Changes:
    """What the regressions learn from: the changes that followed some origins."""

    origins: Ints  # rows
    folds: Ints  # (origin)
    leads: Ints  # `UPWIND_HOURS` in steps
    values: Floats  # (site, origin, lead), warped; NaN where unknown
    density: float  # origins an hour


def cross_fit(
    design: Floats, outcomes: Floats, bounds: Ints, penalty: float
) -> tuple[Floats, Floats]:
    """The coefficients, and each case's prediction from the other folds alone.

    The networks train on those predictions, and so learn how far to trust them on new data.
    design: (regressor, case), finite. outcomes: (output, case), NaN where unknown.
    bounds: of the folds, in whose order the cases stand.
    """
    from scipy.linalg.lapack import sposv

    size, both = len(design), np.vstack([design, outcomes])
    both[:, np.isnan(outcomes).any(axis=0)] = 0
    folds = [slice(start, stop) for start, stop in pairwise(bounds)]
    grams = [both[:, fold] @ both[:, fold].T for fold in folds]
    whole = sum(grams, np.float32(penalty) * np.eye(len(both), dtype=np.float32))

    def solved(gram: Floats) -> Floats:
        return np.asarray(sposv(gram[:size, :size].T, gram[:size, size:], lower=True)[1])

    held_out = [solved(whole - gram).T @ design[:, f] for gram, f in zip(grams, folds, strict=True)]
    return solved(whole), np.hstack(held_out)


def _upwind_terms(states: Floats, live: Floats) -> Floats:
    """(site, origin, term): what each site offers as regressors for itself and its neighbours."""
    level, averages = states[..., LEVEL], states[..., AVERAGES]
    terms = [
        _QUICK_TREND_GAIN * (level - averages[..., 0]),
        level - averages[..., 2],
        level - averages[..., 4],
    ]
    return np.asarray(np.stack(terms, axis=2) * live)


def _members(graph: Graph) -> Ints:
    return np.column_stack([np.arange(len(graph.neighbours)), graph.neighbours])


def fit_upwind(
    states: Floats, live: Floats, changes: Changes, graph: Graph
) -> tuple[Floats, Floats]:
    """Regresses each site's coming changes on the trends of the sites around it, which finds
    those that the weather reaches first.

    Returns the (site, member, term, lead) coefficients and the cross-fitted changes.
    """
    order, coefficients = np.argsort(changes.folds, kind="stable"), []
    bounds = np.searchsorted(changes.folds[order], np.arange(FOLDS + 1))
    terms, outcomes = (
        values.swapaxes(1, 2).take(order, axis=2)
        for values in (_upwind_terms(states, live), changes.values)
    )
    penalty, fitted = _UPWIND_PENALTY * changes.density, np.empty_like(outcomes)
    for site, members in enumerate(_members(graph)):
        design = terms[members].reshape(-1, len(order))
        own, fitted[site][:, order] = cross_fit(design, outcomes[site], bounds, penalty)
        coefficients.append(own.reshape(len(members), terms.shape[1], -1))
    return np.array(coefficients, dtype=np.float32), fitted.swapaxes(1, 2)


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


def fit_daily_cycles(series: Series, changes: Changes) -> Floats:
    """Each site's cycles, from its changes over the longer lead and those of the harmonics.

    Returns (fold left out, site, cycle, harmonic); the last leaves none out.
    """
    days, origins = series.days, changes.origins
    waves = harmonics(days[origins + changes.leads[-1]]) - harmonics(days[origins])
    ages, outcomes = days[len(series.shares) - 1] - days[origins], changes.values[..., -1]
    penalty = _CYCLE_PENALTY * changes.density * np.eye(waves.shape[1])

    def cycle(fold: int, half_life: float) -> Floats:
        weighted = waves.T * (0.5 ** (ages / half_life) * (changes.folds != fold))
        return np.linalg.solve(weighted @ waves + penalty, weighted @ np.nan_to_num(outcomes).T).T

    cycles = [
        [cycle(fold, half) for half in CYCLE_HALF_LIVES.values()] for fold in range(FOLDS + 1)
    ]
    return np.ascontiguousarray(np.swapaxes(cycles, 1, 2), dtype=np.float32)
