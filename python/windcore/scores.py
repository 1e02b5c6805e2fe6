"""Scores for forecasts given as samples.

`samples` is (sample, ...) and `outcomes` is (...), in one unit. A score has the outcomes' shape,
and is NaN where the outcome or a sample is missing, so `numpy.nanmean` leaves those out.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from windcore import _core
from windcore._types import Floats
from windcore.data.samples import LEVELS, crps_of_sorted, hit_shares, in_order, sample_quantiles
from windcore.errors import InputError, check_count, warn

__all__ = [
    "consistency_bars",
    "coverage",
    "crps",
    "energy_score",
    "hits",
    "interval_width",
    "pinball",
    "quantile_loss",
    "reliability",
    "rmse",
    "variogram_score",
]


def _checked(samples: ArrayLike, outcomes: ArrayLike, fewest: int = 1) -> tuple[Floats, Floats]:
    x, y = np.asarray(samples, dtype=float), np.asarray(outcomes, dtype=float)
    if x.ndim == 0 or x.shape[1:] != y.shape or len(x) < fewest:
        raise InputError(
            f"The samples have the shape {x.shape} and the outcomes {y.shape}. Put the samples, "
            f"at least {fewest}, on the first axis, and match the other axes."
        )
    if np.isnan(x.min(initial=0)) and (lacking := np.isnan(x).any(axis=0) & ~np.isnan(y)).any():
        warn(
            f"{lacking.sum():,} of {lacking.size:,} cases have samples that are NaN, and are left out."
        )
        y = np.where(lacking, np.nan, y)
    return x, y


def _column(levels: Sequence[float], like: Floats) -> Floats:
    return np.reshape(levels, (-1,) + (1,) * like.ndim)


def rmse(
    samples: ArrayLike, outcomes: ArrayLike, axis: int | tuple[int, ...] | None = None
) -> Floats:
    """Of the samples' mean, over these axes of the outcomes: by default, all."""
    x, y = _checked(samples, outcomes)
    return np.asarray(np.sqrt(np.nanmean((x.mean(axis=0) - y) ** 2, axis=axis)))


def crps(samples: ArrayLike, outcomes: ArrayLike, fair: bool = True) -> Floats:
    """The continuous ranked probability score, in O(n log n).

    The fair estimator is unbiased. With `fair=False` it is the paper's, which is a little higher.
    """
    x, y = _checked(samples, outcomes, 1 + fair)
    return crps_of_sorted(in_order(x - y), fair)


def pinball(samples: ArrayLike, outcomes: ArrayLike, levels: Sequence[float] = LEVELS) -> Floats:
    """(level, ...): the pinball loss of the samples' quantiles."""
    x, y = _checked(samples, outcomes)
    return quantile_loss(sample_quantiles(x, levels), y, levels)


def quantile_loss(quantiles: Floats, outcomes: Floats, levels: Sequence[float]) -> Floats:
    """(level, ...): the pinball loss of (level, ...) quantiles, such as another forecaster's."""
    errors = outcomes - quantiles
    return np.asarray(errors * (_column(levels, outcomes) - (errors < 0)))


def hits(samples: ArrayLike, outcomes: ArrayLike, levels: Sequence[float] = LEVELS) -> Floats:
    """(level, ...): whether the outcome was below each quantile; a fraction where it ties.

    An outcome that equals some samples, as at zero, could stand anywhere among them. Spreading it
    evenly over those ranks gives a calibrated forecast a mean of exactly the level.
    """
    x, y = _checked(samples, outcomes)
    shares = hit_shares((x < y).sum(axis=0), (x == y).sum(axis=0), len(x), levels)
    return np.where(np.isnan(y), np.nan, shares)


def _ends(level: float) -> list[float]:
    if not 0 < level < 1:
        raise InputError(f"The interval's level is {level!r}; give a share such as 0.9.")
    return [(1 - level) / 2, (1 + level) / 2]


def coverage(samples: ArrayLike, outcomes: ArrayLike, level: float = 0.9) -> Floats:
    """Whether the central interval held the outcome, with ties counted as in `hits`."""
    low, high = hits(samples, outcomes, _ends(level))
    return np.asarray(high - low)


def interval_width(samples: ArrayLike, level: float = 0.9) -> Floats:
    low, high = sample_quantiles(np.asarray(samples, dtype=float), _ends(level))
    return np.asarray(high - low)


def consistency_bars(
    cases: int, levels: Sequence[float] = LEVELS, confidence: float = 0.9
) -> tuple[Floats, Floats]:
    """The range of frequencies that a calibrated forecast shows over so many independent cases.

    This is the resampling of Bröcker and Smith (2007) in closed form.
    """
    from scipy.stats import binom

    check_count("cases", cases)
    low, high = (np.asarray(binom.ppf(end, cases, levels)) / cases for end in _ends(confidence))
    return low, high


def reliability(
    samples: ArrayLike,
    outcomes: ArrayLike,
    levels: Sequence[float] = LEVELS,
    cases: int | None = None,
) -> pd.DataFrame:
    """By nominal level: the observed frequency, its bar from low to high, count and missing.

    cases: how many of the outcomes are independent. By default, all.
    """
    found = hits(samples, outcomes, levels).reshape(len(levels), -1)
    known = ~np.isnan(found[0])
    low, high = consistency_bars(int(known.sum()) if cases is None else cases, levels)
    table = {"nominal": levels, "observed": found[:, known].mean(axis=1), "low": low, "high": high}
    return pd.DataFrame(table).assign(count=int(known.sum()), missing=int((~known).sum()))


def _known_parts(samples: ArrayLike, outcomes: ArrayLike, fewest: int) -> tuple[Floats, Floats]:
    x, y = _checked(samples, outcomes, fewest)
    return x[:, ~np.isnan(y)], y[~np.isnan(y)]


def energy_score(samples: ArrayLike, outcomes: ArrayLike, fair: bool = True) -> float:
    """Of joint paths: all the outcomes that are known form one vector."""
    x, y = _known_parts(samples, outcomes, 1 + fair)
    if len(y) == 0:
        return np.nan
    apart = _core.summed_distances(x) / (len(x) * (len(x) - fair))
    return float(np.linalg.norm(x - y, axis=1).mean() - apart)


def variogram_score(samples: ArrayLike, outcomes: ArrayLike, order: float = 0.5) -> float:
    """Of joint paths (Scheuerer and Hamill, 2015), summed over ordered pairs with unit weights."""
    x, y = _known_parts(samples, outcomes, 1)
    total = 0.0 if len(y) else np.nan
    x = np.ascontiguousarray(x.T)
    for at in range(1, len(y)):
        expected = (np.abs(x[:at] - x[at]) ** order).mean(axis=1)
        total += 2 * float(((np.abs(y[:at] - y[at]) ** order - expected) ** 2).sum())
    return total
