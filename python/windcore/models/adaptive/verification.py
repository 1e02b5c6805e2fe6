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
_BATCH = 2000  # hours × sites that are verified at once, which bounds the memory


def normal_scores(quantiles: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest score that fit each outcome; they differ at zero and at capacity."""
    levels = _core.level_scores
    below = ((quantiles < outcomes[..., None]).sum(axis=-1) - 1).clip(0, len(levels) - 2)[..., None]
    low, high = (np.take_along_axis(quantiles, below + k, axis=-1)[..., 0] for k in (0, 1))
    scores = levels[below[..., 0]] + (levels[1] - levels[0]) * (outcomes - low) / (
        high - low + 1e-7
    )
    scores = scores.clip(-_FURTHEST_SCORE, _FURTHEST_SCORE)
    return np.where(outcomes <= 0, -np.inf, scores), np.where(outcomes >= 1, np.inf, scores)


@dataclass(frozen=True)
class Verified:
    """Forecasts whose outcomes have just become known, one for each key lead."""

    serial: int  # of the hour by which they were known
    origins: Ints  # (key lead), as serials
    quantiles: Floats  # (key lead, site, level)
    outcomes: Floats  # (key lead, site), NaN where not usable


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
    for batch in np.array_split(hours, min(len(hours), 1 + len(hours) * shares.shape[1] // _BATCH)):
        rows = origins_verified_at(batch, key_leads, timeline.stride)
        origin = np.searchsorted(predictors.origins, rows.clip(0))
        found = quantiles(origin.ravel(), np.tile(key_leads, len(batch)))
        found = found.reshape(*rows.shape, *found.shape[1:])
        fair = just_read(np.moveaxis(predictors.states[:, origin], 0, 2)) & (rows >= 0)[..., None]
        outcomes = np.where(fair, shares[rows.clip(0) + key_leads], np.nan)
        for at, hour in enumerate(batch):
            yield Verified(
                timeline.serial(hour), timeline.serials(rows[at]), found[at], outcomes[at]
            )
