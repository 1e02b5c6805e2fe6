"""Scores and calibration checks for any forecast that is given as samples, windcore's or not.

`samples` has the samples on its first axis, and its other axes match those of `outcomes`. Both are
in the same unit, whichever that is. Note that `Forecast.samples` holds shares of capacity. Lower is
better for every score, but not for the checks of calibration, such as `coverage` and `hits`.

Most functions return one value for each outcome. It is NaN where the outcome or any of its samples
is NaN, so average with `numpy.nanmean`. A `DataWarning` counts the cases that are lost to samples
that are NaN.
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


def rmse(
    samples: ArrayLike, outcomes: ArrayLike, axis: int | tuple[int, ...] | None = None
) -> Floats:
    """Return the root mean squared error of the samples' mean. Missing cases are left out.

    Args:
        samples: The forecast, with the shape (sample, ...).
        outcomes: The observed values, with the shape (...).
        axis: The axes of `outcomes` to average over. By default, all.

    Returns:
        The RMSE in the outcomes' unit, with the axes that were not averaged over.

    Raises:
        InputError: If the shapes do not match.
    """
    samples, outcomes = _checked(samples, outcomes)
    return np.asarray(np.sqrt(np.nanmean((samples.mean(axis=0) - outcomes) ** 2, axis=axis)))


def crps(samples: ArrayLike, outcomes: ArrayLike, fair: bool = True) -> Floats:
    """Return the continuous ranked probability score (CRPS) of each case.

    For an outcome y, and independent draws X and X′ from the forecast, it is E|X − y| − E|X − X′| / 2
    (Gneiting and Raftery, 2007). For n samples, it takes O(n log n) time.

    Args:
        samples: The forecast, with the shape (sample, ...).
        outcomes: The observed values, with the shape (...).
        fair: Whether to use the fair estimator (Ferro, 2014), which is unbiased for any number of
            samples. If False, the samples' empirical distribution is scored, as in the paper by
            Lenzi, Steinsland and Pinson. That gives slightly higher scores.

    Returns:
        The scores, with the shape and the unit of `outcomes`.

    Raises:
        InputError: If the shapes do not match, or the fair estimator has fewer than two samples.
    """
    samples, outcomes = _checked(samples, outcomes, min_samples=2 if fair else 1)
    return crps_of_sorted(in_order(samples - outcomes), fair)


def pinball(samples: ArrayLike, outcomes: ArrayLike, levels: Sequence[float] = LEVELS) -> Floats:
    """Return the pinball loss of the samples' quantiles, as `quantile_loss` defines it.

    Args:
        samples: The forecast, with the shape (sample, ...).
        outcomes: The observed values, with the shape (...).
        levels: The quantile levels, from 0 to 1. By default 0.05, 0.10, ..., 0.95.

    Returns:
        The losses in the outcomes' unit, with the shape (level, ...).

    Raises:
        InputError: If the shapes do not match, or a level is not from 0 to 1.
    """
    samples, outcomes = _checked(samples, outcomes)
    return quantile_loss(sample_quantiles(samples, levels), outcomes, levels)


def quantile_loss(quantiles: Floats, outcomes: Floats, levels: Sequence[float]) -> Floats:
    """Return the pinball loss of a forecast that is given as quantiles, not as samples.

    For an outcome y and the quantile q at the level τ, the loss is τ (y − q) if y ≥ q, and otherwise
    (1 − τ)(q − y) (Koenker and Bassett, 1978).

    Args:
        quantiles: The forecast, as an array with the shape (level, ...).
        outcomes: The observed values, as an array with the shape (...).
        levels: The level of each quantile, from 0 to 1.

    Returns:
        The losses in the outcomes' unit, with the shape (level, ...).
    """
    errors = outcomes - quantiles
    level = np.reshape(levels, (-1,) + (1,) * outcomes.ndim)  # to broadcast along the first axis
    slope = np.where(errors < 0, level - 1, level)
    return np.asarray(errors * slope)


def hits(samples: ArrayLike, outcomes: ArrayLike, levels: Sequence[float] = LEVELS) -> Floats:
    """Return whether each outcome fell below each of the forecast's quantiles.

    The answer comes from the outcome's rank among the samples, as in a rank histogram. An outcome
    that equals some samples, as at zero output, could take any rank among them, and is spread evenly
    over those ranks. The hits of a calibrated forecast then average to exactly the level.

    Args:
        samples: The forecast, with the shape (sample, ...).
        outcomes: The observed values, with the shape (...).
        levels: The quantile levels, from 0 to 1. By default 0.05, 0.10, ..., 0.95.

    Returns:
        An array with the shape (level, ...). It is 1 for an outcome below the quantile, 0 for one
            above it, and a fraction where the level falls within the outcome's ranks.

    Raises:
        InputError: If the shapes do not match.
    """
    samples, outcomes = _checked(samples, outcomes)
    below = (samples < outcomes).sum(axis=0)
    ties = (samples == outcomes).sum(axis=0)
    return np.where(np.isnan(outcomes), np.nan, hit_shares(below, ties, len(samples), levels))


def coverage(samples: ArrayLike, outcomes: ArrayLike, level: float = 0.9) -> Floats:
    """Return whether each outcome fell inside the forecast's central prediction interval.

    Args:
        samples: The forecast, with the shape (sample, ...).
        outcomes: The observed values, with the shape (...).
        level: The interval's nominal coverage, between 0 and 1.

    Returns:
        An array with the shape of `outcomes`. It is 1 inside, 0 outside, and a fraction at the
            interval's ends, as in `hits`. Its mean is the observed coverage.

    Raises:
        InputError: If the shapes do not match, or the level is not between 0 and 1.
    """
    below_lower, below_upper = hits(samples, outcomes, _interval_ends(level))
    return np.asarray(below_upper - below_lower)


def interval_width(samples: ArrayLike, level: float = 0.9) -> Floats:
    """Return the width of the forecast's central prediction interval, which measures sharpness.

    Args:
        samples: The forecast, with the shape (sample, ...).
        level: The interval's nominal coverage, between 0 and 1.

    Returns:
        The widths in the samples' unit, with the shape (...).

    Raises:
        InputError: If the level is not between 0 and 1.
    """
    lower, upper = sample_quantiles(np.asarray(samples, dtype=float), _interval_ends(level))
    return np.asarray(upper - lower)


def consistency_bars(
    cases: int, levels: Sequence[float] = LEVELS, confidence: float = 0.9
) -> tuple[Floats, Floats]:
    """Return the range of frequencies that a calibrated forecast would show by chance.

    These are the consistency bars of a reliability diagram (Bröcker and Smith, 2007). They are
    computed from the binomial distribution, in place of resampling.

    Args:
        cases: The number of independent cases that the frequencies are taken over.
        levels: The quantile levels, from 0 to 1. By default 0.05, 0.10, ..., 0.95.
        confidence: The probability that a calibrated forecast's frequency lies within its bar.

    Returns:
        The bars' lower ends and their upper ends, each with one frequency for each level.

    Raises:
        InputError: If `cases` is not a positive whole number, or `confidence` is not between 0
            and 1.
    """
    from scipy.stats import binom

    check_count("cases", cases)
    lower, upper = (np.asarray(binom.ppf(end, cases, levels)) for end in _interval_ends(confidence))
    return lower / cases, upper / cases


def reliability(
    samples: ArrayLike,
    outcomes: ArrayLike,
    levels: Sequence[float] = LEVELS,
    cases: int | None = None,
) -> pd.DataFrame:
    """Return the data of a reliability diagram: how often the outcomes fell below each quantile.

    Args:
        samples: The forecast, with the shape (sample, ...).
        outcomes: The observed values, with the shape (...).
        levels: The quantile levels, from 0 to 1. By default 0.05, 0.10, ..., 0.95.
        cases: How many of the outcomes count as independent, for the consistency bars. By default,
            all that are known. Give fewer for outcomes that are correlated in time or space.

    Returns:
        A row for each level. `nominal` is the level, and `observed` is the mean of `hits`. `low` and
            `high` are the ends of its 90% consistency bar. `count` and `missing` are the numbers of
            outcomes that were used and left out.

    Raises:
        InputError: If the shapes do not match, or there are no cases.
    """
    below = hits(samples, outcomes, levels).reshape(len(levels), -1)  # (level, case)
    known = ~np.isnan(below[0])
    count = int(known.sum())
    low, high = consistency_bars(count if cases is None else cases, levels)
    table = {"nominal": levels, "observed": below[:, known].mean(axis=1), "low": low, "high": high}
    return pd.DataFrame(table).assign(count=count, missing=len(known) - count)


def energy_score(samples: ArrayLike, outcomes: ArrayLike, fair: bool = True) -> float:
    """Return the energy score of one joint forecast, which is the multivariate CRPS.

    All the known outcomes form one vector y. For independent draws X and X′ from the forecast, the
    score is E‖X − y‖ − E‖X − X′‖ / 2, in the Euclidean norm (Gneiting and Raftery, 2007).

    Args:
        samples: Joint sample paths, with the shape (sample, ...).
        outcomes: The observed values, with the shape (...).
        fair: Whether to use the unbiased estimator, as in `crps`.

    Returns:
        The score in the outcomes' unit, or NaN if no outcome is known.

    Raises:
        InputError: If the shapes do not match, or the fair estimator has fewer than two samples.
    """
    paths, observed = _known_components(samples, outcomes, min_samples=2 if fair else 1)
    if len(observed) == 0:
        return np.nan
    # The fair estimator does not pair a sample with itself.
    partners = len(paths) - 1 if fair else len(paths)
    half_mean_distance = _core.summed_distances(paths) / (len(paths) * partners)
    return float(np.linalg.norm(paths - observed, axis=1).mean() - half_mean_distance)


def variogram_score(samples: ArrayLike, outcomes: ArrayLike, order: float = 0.5) -> float:
    """Return the variogram score of one joint forecast, which is sensitive to wrong correlations.

    All the known outcomes form one vector y. For a draw X from the forecast, the score of order p is
    the sum of (|yᵢ − yⱼ|ᵖ − E|Xᵢ − Xⱼ|ᵖ)² over all ordered pairs of components, with unit weights
    (Scheuerer and Hamill, 2015).

    Args:
        samples: Joint sample paths, with the shape (sample, ...).
        outcomes: The observed values, with the shape (...).
        order: The exponent p.

    Returns:
        The score, in the outcomes' unit to the power 2p, or NaN if no outcome is known.

    Raises:
        InputError: If the shapes do not match.
    """
    paths, observed = _known_components(samples, outcomes, min_samples=1)
    if len(observed) == 0:
        return np.nan
    components = np.ascontiguousarray(paths.T)  # (component, sample)
    score = 0.0
    for j in range(1, len(observed)):  # Pair j with each i < j, and count both orders.
        forecast_variogram = (np.abs(components[:j] - components[j]) ** order).mean(axis=1)
        observed_variogram = np.abs(observed[:j] - observed[j]) ** order
        score += 2 * float(((observed_variogram - forecast_variogram) ** 2).sum())
    return score


def _checked(
    samples: ArrayLike, outcomes: ArrayLike, min_samples: int = 1
) -> tuple[Floats, Floats]:
    """Return both as arrays of matching shapes. An outcome becomes NaN if any of its samples is."""
    samples = np.asarray(samples, dtype=float)
    outcomes = np.asarray(outcomes, dtype=float)
    if samples.ndim == 0 or samples.shape[1:] != outcomes.shape or len(samples) < min_samples:
        raise InputError(
            f"The samples have the shape {samples.shape} and the outcomes {outcomes.shape}. Put the "
            f"samples, at least {min_samples}, on the first axis, and match the other axes."
        )
    if np.isnan(samples.min(initial=0)):  # The minimum finds a NaN without allocating a mask.
        lost = np.isnan(samples).any(axis=0) & ~np.isnan(outcomes)
        if lost.any():
            warn(
                f"{lost.sum():,} of {lost.size:,} cases have samples that are NaN, and are left out."
            )
            outcomes = np.where(lost, np.nan, outcomes)
    return samples, outcomes


def _known_components(
    samples: ArrayLike, outcomes: ArrayLike, min_samples: int
) -> tuple[Floats, Floats]:
    """Return (sample, component) paths and (component) outcomes, without the missing outcomes."""
    samples, outcomes = _checked(samples, outcomes, min_samples)
    known = ~np.isnan(outcomes)
    return samples[:, known], outcomes[known]


def _interval_ends(level: float) -> list[float]:
    """Return the quantile levels at the two ends of a central interval."""
    if not 0 < level < 1:
        raise InputError(f"The interval's level is {level!r}; give a share such as 0.9.")
    return [(1 - level) / 2, (1 + level) / 2]
