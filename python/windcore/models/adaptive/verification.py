"""Past forecasts beside their outcomes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.models.adaptive.features import Predictors
from windcore.models.adaptive.state import just_read
from windcore.models.adaptive.timeline import Series

_FURTHEST_SCORE = 3.3  # beyond which an outcome is taken for a freak
_BATCH = 25_000  # hours × sites that are verified at once, which bounds the memory


def normal_scores(quantiles: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest score that fit each outcome; they differ at zero and at capacity."""
    scores = _core.normal_scores(quantiles.reshape(outcomes.size, -1), outcomes)
    scores = scores.reshape(outcomes.shape).clip(-_FURTHEST_SCORE, _FURTHEST_SCORE)
    return np.where(outcomes <= 0, -np.inf, scores), np.where(outcomes >= 1, np.inf, scores)


def _in_between(low: Floats, high: Floats) -> Floats:
    from scipy.special import ndtr, ndtri

    middle, apart = low.copy(), low < high
    middle[apart] = ndtri((ndtr(low[apart], dtype=float) + ndtr(high[apart], dtype=float)) / 2)
    return middle


@dataclass(frozen=True)
class Verified:
    """Forecasts whose outcomes have just become known, one for each key lead."""

    serial: int  # of the hour by which they were known
    origins: Ints  # (key lead), as serials
    quantiles: Floats  # (key lead, site, level)
    outcomes: Floats  # (key lead, site), NaN where not usable
    low: Floats  # (key lead, site), as from `normal_scores`
    high: Floats
    residuals: Floats  # (key lead, site): the score at the middle of their mass


def origins_verified_at(hours: Ints, key_leads: Ints, stride: int) -> Ints:
    """(hour, key lead) rows: the latest hourly origin whose outcome at that lead is known."""
    return np.asarray(hours[:, None] - -(-key_leads // stride) * stride)


def verify(
    quantiles: Callable[[Ints, Ints], Floats],
    predictors: Predictors,
    series: Series,
    hours: Ints,
    key_leads: Ints,
) -> Iterator[Verified]:
    """What each of these hourly rows brings to light.

    quantiles: from pairs of an index of the predictors' origins and a lead, to (pair, site, level).
    """
    timeline, shares = series.timeline, series.outcomes
    read = np.ascontiguousarray(just_read(predictors.states).T)
    for batch in np.array_split(hours, min(len(hours), 1 + len(hours) * shares.shape[1] // _BATCH)):
        rows = origins_verified_at(batch, key_leads, timeline.stride)
        origin = np.searchsorted(predictors.origins, rows.clip(0))
        found = quantiles(origin.ravel(), np.tile(key_leads, len(batch)))
        found = found.reshape(*rows.shape, *found.shape[1:])
        fair = read[origin] & (rows >= 0)[..., None]
        outcomes = np.where(fair, shares[rows.clip(0) + key_leads], np.nan)
        low, high = normal_scores(found, outcomes)
        residuals = _in_between(low, high)
        for at, hour in enumerate(batch):
            serials = timeline.serial(hour), timeline.serials(rows[at])
            yield Verified(*serials, found[at], outcomes[at], low[at], high[at], residuals[at])
