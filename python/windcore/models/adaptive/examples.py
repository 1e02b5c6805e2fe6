"""The cases that the networks learn from: drawn at random, with their outcomes and weights."""

from dataclasses import dataclass

import numpy as np

from windcore._types import Floats, Ints
from windcore.models.adaptive.columns import Columns
from windcore.models.adaptive.features import Cases, Predictors
from windcore.models.adaptive.state import just_read
from windcore.models.adaptive.timeline import HORIZON, HOUR
from windcore.models.adaptive.warp import unwarp

_MOST_LEADS = 20  # that are drawn for one site and origin, on average
# Most cases go to the near leads, and a little more to the nearest. The rest spread over the
# logarithm of the lead. Far leads get more with weather, for then there is more to learn.
_NEAR_HOURS, _NEAR_SKEW = 6, 1.3
_FAR_SHARE, _FAR_SHARE_WITH_WEATHER = 0.08, 0.15
_WITHOUT_WEATHER = 0.06  # of the cases, for the forecasts that will have to go without it
_LEAD_DISCOUNT = 0.125  # the power of the lead by which a case's weight falls


@dataclass(frozen=True)
class Examples:
    inputs: Columns  # (case, name)
    labels: Columns
    outcomes: Floats  # (case, 4): the outcome, zero and capacity as scaled changes, and the weight
    folds: Ints  # (case), in order


def draw_examples(
    predictors: Predictors, warped: Floats, count: int, rng: np.random.Generator
) -> Examples:
    """Up to `count` of them. warped: the (row, site) outcomes, NaN where not known."""
    cases = _draw_cases(predictors, count, rng)
    target = predictors.origins[cases.origin] + cases.lead
    outcome = warped[target.clip(max=len(warped) - 1), cases.site[:, 0]]
    known = (target < len(warped)) & ~np.isnan(outcome)
    cases, outcome = cases.where(known), outcome[known]
    features = predictors.features(cases, rng.random(len(outcome)) < _WITHOUT_WEATHER)
    level, scale = features.level[:, 0], features.scale[:, 0]
    with_bounds = np.column_stack([outcome, np.zeros_like(outcome), np.ones_like(outcome)])
    # The score is in shares, so cases count more where a warped unit is more of a share. The factor
    # of ten brings the weights near one.
    slope = (unwarp(level + 0.01) - unwarp(level - 0.01)) / 0.02
    weight = np.sqrt(10 * scale * slope) / cases.lead**_LEAD_DISCOUNT
    outcomes = np.column_stack([(with_bounds - level[:, None]) / scale[:, None], weight])
    inputs, labels = (
        Columns.joined([block.by_pair() for block in blocks])
        for blocks in (features.inputs, features.labels)
    )
    return Examples(inputs, labels, outcomes.astype(np.float32), predictors.folds[cases.origin])


def _draw_cases(predictors: Predictors, count: int, rng: np.random.Generator) -> Cases:
    site, origin = np.nonzero(just_read(predictors.states))
    picks = rng.integers(max(len(site), 1), size=min(count, _MOST_LEADS * len(site)))
    picks = picks[np.argsort(predictors.folds[origin[picks]], kind="stable")]
    draw = rng.random(len(picks))
    far_share = _FAR_SHARE if predictors.potential is None else _FAR_SHARE_WITH_WEATHER
    hours = np.where(
        rng.random(len(picks)) < far_share,
        _NEAR_HOURS * (HORIZON / HOUR / _NEAR_HOURS) ** draw,
        _NEAR_HOURS * draw**_NEAR_SKEW,
    )
    lead = np.ceil(hours * (HOUR / predictors.step)).astype(int).clip(1)
    return Cases(site[picks, None], origin[picks], lead)
