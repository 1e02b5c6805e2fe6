"""Sites with little or no history: their neighbours' paths, carried over by ST+T's field."""

from collections.abc import Mapping

import numpy as np

from windcore._types import Floats, Ints
from windcore.models.adaptive.warp import MARGIN
from windcore.models.transform import to_logit, to_shares

_DONORS = 30  # the nearest sites with readings
_MOST_SHARED = 0.97  # of the variance, so that two sites at one spot can differ
_MOST_CHECKS = 100  # sites that are predicted from the others, to measure the error
_FEWEST_DONORS, _FEWEST_ERRORS = 4, 50  # for that
# The error's size is smoothed over the level, in logits. Every level starts with a share of the
# errors at the overall size, which it keeps if it was hardly seen.
_LEVELS, _BANDWIDTH, _PRIOR_SHARE = np.linspace(-3, 3, 13), 0.5, 0.02


class Field:
    """ST+T's covariance between sites at one moment."""

    def __init__(self, hyper: Mapping[str, float], places: Floats, widths: Floats) -> None:
        """widths: (site), the factor on the errors that are measured between the known sites."""
        self.hyper, self.widths = hyper, widths
        self.places, self.kappa = places, 8**0.5 / hyper["field_range_km"]
        field = hyper["field_sd"] ** 2
        self.share = min(
            _MOST_SHARED, field / (field + hyper["local_sd"] ** 2 + hyper["noise_sd"] ** 2)
        )

    def correlation(self, a: Ints, b: Ints) -> Floats:
        from scipy.spatial.distance import cdist
        from scipy.special import k1

        scaled = np.maximum(self.kappa * cdist(self.places[a], self.places[b]), 1e-9)
        return np.asarray(np.where(a[:, None] == b, 1, self.share * scaled * k1(scaled)))

    def weights(self, site: int, donors: Ints) -> tuple[Ints, Floats, float]:
        """Ordinary kriging: the nearest donors, their weights, and the error's variance."""
        distance = np.hypot(*(self.places[donors] - self.places[site]).T)
        near = donors[np.argsort(distance, kind="stable")[:_DONORS]]
        system = np.pad(self.correlation(near, near), (0, 1), constant_values=1)
        system[-1, -1] = 0
        target = np.append(self.correlation(near, np.array([site])), 1)
        solved = np.linalg.solve(system, target)
        return near, solved[:-1], float(1 - solved @ target)


def _residual(logits: Floats, site: int, near: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """Over time: the site's departure from its neighbours, and their level."""
    around = logits[:, near]
    known = ~np.isnan(around)
    mean = np.where(
        known.any(axis=1), np.nansum(around, axis=1) / known.sum(axis=1).clip(1), np.nan
    )
    level = np.where(known, around, mean[:, None]) @ weights
    return logits[:, site] - level, level


def _measure(field: Field, logits: Floats, donors: Ints) -> tuple[Floats, Floats, float] | None:
    """Leaves donors out in turn. Returns some levels, the error's scale at each, and its
    correlation over one step; or nothing if there is too little to go by."""
    errors, levels = [], []
    for site in donors[:: 1 + len(donors) // _MOST_CHECKS] if len(donors) >= _FEWEST_DONORS else []:
        near, weights, variance = field.weights(site, donors[donors != site])
        error, level = _residual(logits, site, near, weights)
        errors.append(error / variance**0.5)
        levels.append(level)
    error, level = np.array(errors), np.array(levels)
    known = ~np.isnan(error)
    if known.sum() < _FEWEST_ERRORS or np.isnan(steps := np.diff(error, axis=1)).all():
        return None
    overall = np.mean(error[known] ** 2) + 1e-6
    nearness = np.exp(-(((level[known] - _LEVELS[:, None]) / _BANDWIDTH) ** 2) / 2)
    prior = _PRIOR_SHARE * known.sum()
    scales = np.sqrt(
        (nearness @ error[known] ** 2 + prior * overall) / (nearness.sum(axis=1) + prior)
    )
    return _LEVELS, scales, float(np.clip(1 - np.nanmean(steps**2) / (2 * overall), 0, 0.999))


def carry_over(
    paths: Floats, shares: Floats, field: Field, donors: Ints, new: Ints, rng: np.random.Generator
) -> None:
    """Overwrites the `new` sites' (sample, lead, site) paths, given the recent (step, site) shares."""
    hyper, logits = field.hyper, to_logit(shares, MARGIN)
    total_sd = np.sqrt(sum(hyper[name] ** 2 for name in ("field_sd", "local_sd", "noise_sd")))
    measured = _measure(field, logits, donors)
    grid, scales, rho = measured or (
        np.zeros(1),
        np.array([max(total_sd, 1.0)]),
        hyper["local_rho"],
    )

    solutions = [field.weights(site, donors) for site in new]
    used = np.unique(np.concatenate([near for near, _, _ in solutions]))
    weights = np.zeros((len(used), len(new)))
    start, memory = np.zeros((2, len(new)))  # each one's last known error, and what is left of it
    for column, (near, own, _) in enumerate(solutions):
        weights[np.searchsorted(used, near), column] = own
        error, level = _residual(logits, new[column], near, own)
        if len(seen := np.flatnonzero(~np.isnan(error))):
            start[column] = error[seen[-1]] / np.interp(level[seen[-1]], grid, scales)
            memory[column] = rho ** (len(error) - 1 - seen[-1])
    contrast, everyone = np.vstack([-weights, np.eye(len(new))]), np.append(used, new)
    root = np.linalg.cholesky(contrast.T @ field.correlation(everyone, everyone) @ contrast)

    def shocks() -> Floats:
        return rng.standard_normal((len(paths), len(new))) @ root.T

    error = memory * start + np.sqrt(1 - memory**2) * shocks()
    for lead in range(paths.shape[1]):
        error = rho * error + (1 - rho**2) ** 0.5 * shocks()
        level = to_logit(paths[:, lead, used], MARGIN) @ weights
        paths[:, lead, new] = to_shares(
            level + field.widths[new] * np.interp(level, grid, scales) * error, MARGIN
        )
