"""Simulated portfolios for the timings in `bench/speed.py` and `bench/release.py`."""

from typing import Literal

import numpy as np
import pandas as pd
import windcore as wc

PAPER_FARMS = 349
PAPER_AREA_KM = (180, 320)  # east to west, and south to north
REGION_GAP_START = 100  # a row
REGION_GAP_STEPS = 48  # twelve hours of quarter-hours
DARK_ROWS = slice(48, 144)  # the middle day of two days of quarter-hours

GapPattern = Literal["random", "outages", "region"]


def simulate_farms(
    farms: int, length: int | str = 192, logit_margin: float = 0, intercept: float = -1
) -> wc.Portfolio:
    """Return quarter-hourly readings from ST+T, at as many farms per square km as the paper has."""
    unit_square = np.random.default_rng(0).random((farms, 2))
    coordinates = unit_square * PAPER_AREA_KM * (farms / PAPER_FARMS) ** 0.5
    sites = pd.DataFrame(coordinates, columns=["x_km", "y_km"]).assign(capacity=1.0)
    return wc.simulate(sites, length, logit_margin=logit_margin, intercept=intercept)


def with_gaps(complete: wc.Portfolio, pattern: GapPattern, share: float) -> wc.Portfolio:
    """Return the portfolio with a share of its readings missing.

    With "random", single readings are missing. With "outages", single farms lose one to twelve
    hours. With "region", the southernmost farms all lose the same twelve hours.
    """
    rng = np.random.default_rng(0)
    missing = np.zeros(complete.power.shape, dtype=bool)
    if pattern == "random":
        missing.flat[rng.permutation(missing.size)[: round(share * missing.size)]] = True
    elif pattern == "region":
        south_to_north = np.argsort(complete.sites["y_km"].to_numpy())
        farms = south_to_north[: round(share * missing.size / REGION_GAP_STEPS)]
        missing[REGION_GAP_START : REGION_GAP_START + REGION_GAP_STEPS, farms] = True
    else:
        while missing.mean() < share:
            start, farm = rng.integers(missing.shape)
            missing[start : start + rng.integers(4, 49), farm] = True
    return wc.Portfolio(complete.power.mask(missing), complete.sites)


def with_dark_region(complete: wc.Portfolio) -> wc.Portfolio:
    """Return the portfolio without a day of readings from the northern two fifths of its farms."""
    northings = complete.sites["y_km"]
    missing = np.zeros(complete.power.shape, dtype=bool)
    missing[DARK_ROWS, (northings > northings.quantile(0.6)).to_numpy()] = True
    return wc.Portfolio(complete.power.mask(missing), complete.sites)
