"""What the three scoring scripts share: drawing a forecast's paths, and the pinball loss."""

import numpy as np
import pandas as pd
import windcore as wc
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]


def draw_paths(fit: wc.Fit, times: pd.Index, samples: int, seed: int) -> Floats:
    """Return (sample, lead, site) shares of capacity at the times that are to be scored."""
    forecast = fit.forecast(len(times), samples, seed)
    if list(forecast.times) != list(times):
        raise SystemExit(
            f"The forecast starts at {forecast.times[0]}, but the outcomes start at {times[0]}."
        )
    return forecast.samples


def mean_pinball_loss(quantiles: Floats, outcomes: Floats, levels: Floats) -> Floats:
    """Return each outcome's pinball loss, averaged over the levels on the quantiles' first axis.

    Twice this loss approximates the continuous ranked probability score (CRPS).
    """
    return np.asarray(wc.scores.quantile_loss(quantiles, outcomes, levels.tolist()).mean(axis=0))
