"""The form in which the default model's steps pass forecasts to each other, and operations on it.

A forecast distribution is 16 quantiles of the *share*, which is power divided by capacity. They lie
on an array's last axis, called *level*. Their probabilities are those of evenly spaced *normal
scores*, which are values of a standard normal variable, so that the tails are well described.

A quantile may lie below 0 or above 1. The probability out there is the mass at that bound.
"""

import math
from collections.abc import Callable

import numpy as np

from windcore import _core
from windcore._types import Bools, Floats, Ints

SCORES = _core.level_scores.astype(np.float32)
LEVELS = np.array([math.erfc(-score / 2**0.5) / 2 for score in SCORES], dtype=np.float32)
_MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()  # that each level stands for

# A function from equally long arrays of origins and leads to a new array of (pair, site, level)
# quantiles, which is NaN wherever there is no forecast.
Predictor = Callable[[Ints, Ints], Floats]


def is_known(quantiles: Floats) -> Bools:
    """Return where there is a forecast, without the axis of the levels."""
    return np.asarray(~np.isnan(quantiles[..., 0]))


def writable(quantiles: Floats) -> Floats:
    """Return the quantiles as an array that the core can change, with a copy only if need be."""
    return np.require(quantiles, np.float32, ["C", "W"])


def mean(quantiles: Floats) -> Floats:
    """Return each distribution's mean share."""
    return np.asarray(quantiles.clip(0, 1) @ _MASSES)


def average(first: Floats, second: Floats, weight: Floats | float) -> tuple[Floats, Floats]:
    """Average two sets of quantiles level by level (quantile averaging, or Vincentisation).

    Args:
        first: Quantiles, which may be overwritten.
        second: Quantiles of the same shape. Where either is NaN, the other is taken whole.
        weight: That of `second`, which broadcasts to the axes before the levels.

    Returns:
        The averaged quantiles, and the weight that `second` had in each.
    """
    first = writable(first)
    weights = np.full(first.shape[:-1], weight, np.float32)
    _core.average_quantiles(first, second, weights)
    return first, weights


def corrected(quantiles: Floats, width: Floats | float, shift: Floats | float = 0) -> Floats:
    """Return the quantiles with another width and level. The argument may be overwritten.

    Args:
        quantiles: Those to correct.
        width: Each quantile becomes the one at a normal score this many times as far out.
        shift: Each quantile x then moves by shift × x (1 − x), since an error in the wind shows
            most in the middle of the power curve. It must be between −1 and 1.
    """
    quantiles = writable(quantiles)
    widths, shifts = (np.full(quantiles.shape[:-1], by, np.float32) for by in (width, shift))
    _core.correct_quantiles(quantiles, widths, shifts)
    return quantiles
