"""Estimate the output that the wind would have allowed while a farm was curtailed.

A reading at an export limit is censored: it shows only that the wind allowed at least that much.
The models describe uncurtailed output, so `Observations` gives them this estimate in its place.
"""

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.neighbours import neighbour_mean

# The normal distribution of a farm's uncurtailed output, in shares of capacity.
_SD_GIVEN_NEIGHBOURS = 0.22  # about the mean of its neighbours
_PRIOR_MEAN = 0.45  # if no neighbour has an uncurtailed reading
_PRIOR_SD = 0.45  # likewise
_RISE_TIME = pd.Timedelta("2h")  # the time constant with which the estimate rises from the limit


def impute_curtailed(
    shares: Floats,
    curtailed: Bools,
    neighbours: Ints,
    step: pd.Timedelta,
    level: Floats | float = 0.5,
) -> Floats:
    """Return the shares with each curtailed reading replaced by an estimate of the possible output.

    The estimate is a quantile of a normal distribution about the neighbours' mean, truncated to
    lie between the reading and the capacity. A farm that has just reached its limit is probably
    not far above it, so the estimate starts at the reading and approaches that quantile
    exponentially. No estimate depends on a later row.

    Args:
        shares: (time, site), from 0 to 1.
        curtailed: (time, site), True where a farm stood at its limit.
        neighbours: (site, neighbour) indices.
        step: The time between rows.
        level: The level of the quantile, for all sites or for each.
    """
    from scipy.special import ndtr, ndtri  # the standard normal CDF and its inverse

    readings = shares[curtailed]
    nearby = neighbour_mean(np.where(curtailed, np.nan, shares), neighbours)[curtailed]
    mean = np.nan_to_num(nearby, nan=_PRIOR_MEAN)
    sd = np.where(np.isnan(nearby), _PRIOR_SD, _SD_GIVEN_NEIGHBOURS)
    cdf_at_reading = ndtr((readings - mean) / sd)
    cdf_at_capacity = ndtr((1 - mean) / sd)
    levels = np.broadcast_to(level, shares.shape)[curtailed]
    quantile = mean + sd * ndtri(cdf_at_reading + levels * (cdf_at_capacity - cdf_at_reading))

    rows = np.arange(len(shares))[:, None]
    last_uncurtailed_row = np.maximum.accumulate(np.where(curtailed | np.isnan(shares), -1, rows))
    steps_curtailed = (rows - last_uncurtailed_row)[curtailed]
    weight = -np.expm1(-steps_curtailed * (step / _RISE_TIME))
    imputed = shares.copy()
    imputed[curtailed] += weight * (quantile - readings).clip(0)
    return imputed.clip(0, 1)
