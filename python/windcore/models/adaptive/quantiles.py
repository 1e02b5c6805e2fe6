"""Distributions as 16 quantiles at evenly spaced normal scores, on the last axis."""

import math

import numpy as np

from windcore import _core
from windcore._types import Floats

SCORES = _core.level_scores.astype(np.float32)
LEVELS = np.array([math.erfc(-score / 2**0.5) / 2 for score in SCORES], dtype=np.float32)
MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()  # that each stands for
_SPACING = SCORES[1] - SCORES[0]
_FURTHEST_SCORE = 3.3  # beyond which an outcome is taken for a freak


def mean(quantiles: Floats) -> Floats:
    return np.asarray(quantiles.clip(0, 1) @ MASSES)


def median(quantiles: Floats) -> Floats:
    return np.asarray(quantiles[..., 7:9].mean(axis=-1))


def loss(quantiles: Floats, outcomes: Floats) -> Floats:
    """The mean pinball loss, which is half the CRPS."""
    miss = outcomes[..., None] - quantiles.clip(0, 1)
    return np.asarray(np.maximum(LEVELS * miss, (LEVELS - 1) * miss) @ MASSES)


def widened(quantiles: Floats, factor: float) -> Floats:
    """The quantiles at scores that many times as far out."""
    position = (factor * SCORES - SCORES[0]) / _SPACING
    below, levels = position.astype(int).clip(0, len(SCORES) - 2), np.arange(len(SCORES))
    weights = np.zeros((len(SCORES), len(SCORES)), dtype=np.float32)
    weights[below, levels], weights[below + 1, levels] = 1 - (position - below), position - below
    return np.asarray(quantiles @ weights)


def scores_of(quantiles: Floats, shares: Floats, rng: np.random.Generator | None = None) -> Floats:
    """The normal score of each share. At a bound, which many scores give, it is their middle one
    or, with `rng`, a random one."""
    from scipy.special import ndtr, ndtri

    quantiles = np.broadcast_to(quantiles, (*shares.shape, len(SCORES)))
    inside = shares.astype(np.float32).clip(1e-5, 1 - 1e-5)
    below = (quantiles < inside[..., None]).sum(axis=-1, dtype=np.int8).clip(1, len(SCORES) - 1) - 1
    low, high = (np.take_along_axis(quantiles, (below + k)[..., None], -1)[..., 0] for k in (0, 1))
    scores = SCORES[below] + _SPACING * (inside - low) / (high - low + 1e-7)
    scores = scores.clip(-_FURTHEST_SCORE, _FURTHEST_SCORE)
    for sign, bound in ((1, shares <= 0), (-1, shares >= 1)):
        part = 0.5 if rng is None else 1 - rng.random(int(bound.sum()))
        scores[bound] = sign * ndtri(part * ndtr(sign * scores[bound]))
    return np.asarray(scores.clip(-_FURTHEST_SCORE, _FURTHEST_SCORE))
