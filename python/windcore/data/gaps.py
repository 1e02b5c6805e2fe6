"""Where values are missing."""

import numpy as np

from windcore._types import Bools, Floats


def rows_with_any(values: Floats) -> Bools:
    """(row): whether any of its (row, site) values is known."""
    return np.asarray(~np.isnan(values).all(axis=1))
