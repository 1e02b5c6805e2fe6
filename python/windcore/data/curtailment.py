"""What the wind allowed while a farm stood at its limit, which is only known to be more."""

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.neighbours import neighbour_mean

_USUAL, _SD_ALONE = 0.45, 0.45  # a share with nothing else to go by
_SD_BESIDE = 0.22  # its sd about the neighbours' mean
_RISING = pd.Timedelta("2h")  # in which the wind gets most of the way from the limit to its level


def beyond_limits(
    shares: Floats, held: Bools, neighbours: Ints, step: pd.Timedelta, level: Floats | float = 0.5
) -> Floats:
    """The (row, site) shares, with a guess where they were `held`. No guess looks at a later row.

    level: (site), the quantile of the guess.
    """
    from scipy.special import ndtr, ndtri

    around = neighbour_mean(np.where(held, np.nan, shares), neighbours)[held]
    mean, sd = np.nan_to_num(around, nan=_USUAL), np.where(np.isnan(around), _SD_ALONE, _SD_BESIDE)
    low, high = ndtr((shares[held] - mean) / sd), ndtr((1 - mean) / sd)
    guess = mean + sd * ndtri(low + np.broadcast_to(level, shares.shape)[held] * (high - low))
    rows = np.arange(len(shares))[:, None]
    lasted = (rows - np.maximum.accumulate(np.where(held | np.isnan(shares), -1, rows)))[held]
    filled = shares.copy()
    filled[held] += -np.expm1(-lasted * (step / _RISING)) * (guess - shares[held]).clip(0)
    return filled.clip(0, 1)
