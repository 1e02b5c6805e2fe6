"""How a forecast passes from the readings to the weather: the weight of the former, by lead."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.features import Predictors
from windcore.models.adaptive.state import just_read
from windcore.models.adaptive.timeline import HORIZON, HOUR, Series
from windcore.models.adaptive.vintages import Expectation

_HALFWAY_HOURS = 4  # for readings that know nothing of the weather
_LAST_HOURS = 12  # before the readings' horizon, over which any weight that is left falls to none
_CHOICES = np.linspace(0, 1, 11, dtype=np.float32)
_CELLS, _FEWEST_CASES = 8000, 50  # origins × sites that each lead's weight is chosen on


def usual_weights(hours: Floats) -> Floats:
    return np.asarray(1 / (1 + (hours / _HALFWAY_HOURS) ** 2))


def learn_weights(
    quantiles: Callable[[Ints, Ints], Floats],
    predictors: Predictors,
    series: Series,
    expectation: Expectation,
    key_leads: Ints,
) -> Floats:
    """(key lead): those with the least loss on held-out forecasts, made to fall with the lead.

    quantiles: from pairs of an index of the predictors' origins and a lead, to (pair, site, level).
    """
    from scipy.optimize import isotonic_regression

    shares, weights = series.outcomes, usual_weights(key_leads * (series.step / HOUR))
    order = np.random.default_rng(0).permutation(len(predictors.origins))
    for at, lead in enumerate(key_leads):
        origin = order[predictors.origins[order] + lead < len(shares)]
        origin = origin[: max(_CELLS // shares.shape[1], _FEWEST_CASES)]
        rows = predictors.origins[origin]
        serials, outcomes = series.timeline.serials(rows), shares[rows + lead]
        weather = expectation.at(serials, serials + lead)
        fair = just_read(predictors.states[:, origin]).T & ~np.isnan(outcomes + weather[..., 0])
        if fair.sum() >= _FEWEST_CASES:
            gap = quantiles(origin, np.full(len(origin), lead))[fair] - weather[fair]
            losses = [q.loss(weather[fair] + w * gap, outcomes[fair]).mean() for w in _CHOICES]
            weights[at] = _CHOICES[np.argmin(losses)]
    return np.asarray(isotonic_regression(weights, increasing=False).x)


def fading(leads: Floats, step: pd.Timedelta) -> Floats:
    """The factor that ends the readings' weight at their horizon."""
    return np.asarray(((HORIZON / HOUR - leads * (step / HOUR)) / _LAST_HOURS).clip(0, 1))
