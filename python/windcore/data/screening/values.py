"""Numbers that no farm and no weather can give."""

import numpy as np

from windcore._types import Bools, Floats

LOWEST, HIGHEST = -0.1, 1.3  # of capacity: a farm's own use, and a generous nameplate
# What loggers write for "no value". They are never believed, even where they would fit.
NEGATIVE_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768)
_POSITIVE_CODES = (9999, 9999.9, 99999, 999999, 32767, 65535)
_STRAY_RATIO, _MOST_STRAYS = 3, 0.45  # a gap among the highest readings, and the share above it


def is_code(values: Floats) -> Bools:
    found = (values > 98) | (values < -98)
    if found.any():
        found[found] = np.isin(values[found].round(2), NEGATIVE_CODES + _POSITIVE_CODES)
    return found


def mostly(faulty: Bools, among: Bools) -> Bools:
    """The `among` cells of each row in which at least two, and over half of them, are faulty."""
    counts = faulty.sum(axis=1)
    return np.asarray(among & ((counts >= 2) & (counts > among.sum(axis=1) / 2))[:, None])


def highest_believable(readings: Floats) -> float:
    """Of one farm with no stated capacity. True readings leave no wide gap among the highest."""
    ordered = np.sort(readings[np.isfinite(readings) & (readings > 0) & ~is_code(readings)])
    top = ordered[int((1 - _MOST_STRAYS) * len(ordered)) :]
    wide = np.flatnonzero(top[1:] > _STRAY_RATIO * top[:-1])
    # A short calm history can jump from almost nothing, so there it takes far more.
    gaps = [at for at in wide if len(ordered) >= 100 or top[at + 1] > 100 * top[at]]
    return float(top[gaps[0]] if gaps else top.max(initial=0))
