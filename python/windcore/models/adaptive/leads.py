"""How far ahead the default model forecasts, and the leads at which it keeps what it learns.

The model must work at any step of the readings, from minutes to hours, so the functions here turn
hours into steps. A *lead* counts the steps ahead of the last reading. A *step index* is a time, as
the number of steps since 1970.
"""

import numpy as np
import pandas as pd

from windcore._types import Ints
from windcore.data.grid import ceil_div

HOUR = pd.Timedelta("1h")
DAY = pd.Timedelta("1D")
SHORT_RANGE_HOURS = 48  # the furthest that a forecast goes by the latest readings
LONGEST_DAYS = 35  # of any forecast

_KEY_HOURS = (1, 1.5, 2, 3, 4, 5, 6, 9, 12, 18, 24, 36, SHORT_RANGE_HOURS)
_KEY_STEPS = (1, 2, 3, 5, 8, 16, 32)  # are key leads too, where they fall well within an hour


def steps_in(hours: float, step: pd.Timedelta) -> int:
    """Return the number of steps that cover so many hours."""
    return int(ceil_div(hours * HOUR, step))


def hourly_stride(step: pd.Timedelta) -> int:
    """Return the whole number of steps that is nearest to an hour, and at least one.

    Whatever the model does hourly, it does at the step indices that are multiples of this.
    """
    return max(1, round(HOUR / step))


def hourly_indices(first: int, last: int, step: pd.Timedelta) -> Ints:
    """Return the hourly step indices from `first` to `last`, both included."""
    stride = hourly_stride(step)
    return np.arange(ceil_div(first, stride) * stride, last + 1, stride)


def whole_hours(leads: Ints, step: pd.Timedelta) -> Ints:
    """Return the leads, in steps, rounded up to multiples of the hourly stride."""
    return np.asarray(ceil_div(leads, hourly_stride(step)) * hourly_stride(step))


def key_leads(step: pd.Timedelta) -> Ints:
    """Return the leads, in steps, at which weights, widths and residuals are kept.

    They are close together at first, where forecasts change fastest with the lead. The last key
    lead's values serve for all later leads.
    """
    leads = [steps_in(hours, step) for hours in _KEY_HOURS]
    return np.unique([1, *(lead for lead in _KEY_STEPS if lead < 0.8 * leads[0]), *leads])
