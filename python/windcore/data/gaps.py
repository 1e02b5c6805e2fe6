"""Find missing values, which are NaN in every array of readings or weather."""

import numpy as np

from windcore._types import Bools, Floats


def rows_with_any(values: Floats) -> Bools:
    """Return, for each row of a (row, site) array, whether any of its values is not NaN."""
    return np.asarray(~np.isnan(values).all(axis=1))
