"""Each site's climatology: the distribution of its output in the long run.

The default model falls back on it wherever it has nothing better, as beyond the end of the weather.
A distribution is 16 quantiles of power as a share of capacity, on an axis called *level*.
"""

import numpy as np

from windcore import _core
from windcore._types import Floats
from windcore.data.gaps import rows_with_any
from windcore.data.observations import Observations
from windcore.models.adaptive.leads import DAY
from windcore.models.adaptive.settings import ClimatologySettings

_MOST_ROWS = 5000  # of readings, which are enough to estimate a distribution


def fit_climatology(past: Observations, settings: ClimatologySettings) -> Floats:
    """Return the (site, level) quantiles of each site's output in the long run, in any season.

    Each site's readings are shrunk towards the fleet's, and those towards a typical farm's. A last
    row holds the fleet's quantiles, which serve for new sites.
    """
    rows = np.flatnonzero(rows_with_any(past.outcomes))
    sample = past.outcomes[np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]]
    return _core.fit_climatology(sample, len(rows) * (past.step / DAY), settings)
