"""Recognise numbers that cannot be true readings: out of range, or a logger's code for no value."""

import numpy as np

from windcore._types import Bools, Floats

MIN_SHARE = -0.1  # of capacity: the lowest possible reading, since an idle farm draws some power
MAX_SHARE = 1.3  # of capacity: the highest, since a farm may exceed its stated capacity

# What loggers write for "no value". These are never taken as readings, even if they are in range.
NEGATIVE_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768)
_POSITIVE_CODES = (9999, 9999.9, 99999, 999999, 32767, 65535)

# In a farm's sorted readings, a gap is a value that is many times the one before it.
_GAP_RATIO = 3
_SHORT_HISTORY = 100  # With fewer positive readings, a calm may leave such a gap by chance ...
_SHORT_HISTORY_GAP_RATIO = 100  # ... so it takes this ratio.
_MAX_OUTLIER_FRACTION = 0.45  # of the positive readings, that may lie above a gap


def is_code(values: Floats) -> Bools:
    """Return where the values are a logger's code for "no value", such as -9999."""
    coded = (values > 98) | (values < -98)  # No code is nearer to zero, so most need no look-up.
    if coded.any():
        coded[coded] = np.isin(values[coded].round(2), NEGATIVE_CODES + _POSITIVE_CODES)
    return coded


def mostly_faulty_rows(faulty: Bools, eligible: Bools) -> Bools:
    """Flag all eligible cells of the rows in which most of them are faulty.

    That takes over half of them, and at least two. The arguments and the result are (row, site).
    """
    faulty_counts = faulty.sum(axis=1)
    rows = (faulty_counts >= 2) & (faulty_counts > eligible.sum(axis=1) / 2)
    return np.asarray(eligible & rows[:, None])


def highest_believable(readings: Floats) -> float:
    """Return a farm's highest reading that is no outlier, to estimate a capacity that is not given.

    True readings leave no wide gap among their highest values, so all above the first such gap are
    ignored. The result is 0 if no reading is positive.
    """
    ordered = np.sort(readings[np.isfinite(readings) & (readings > 0) & ~is_code(readings)])
    upper = ordered[int((1 - _MAX_OUTLIER_FRACTION) * len(ordered)) :]
    ratio = _GAP_RATIO if len(ordered) >= _SHORT_HISTORY else _SHORT_HISTORY_GAP_RATIO
    gaps = np.flatnonzero(upper[1:] > ratio * upper[:-1])
    return float(upper[gaps[0]] if len(gaps) else upper.max(initial=0))
