"""Past forecasts beside their outcomes, from which the default model learns its recent errors.

The calibration needs to know how often the intervals missed, and the copula how the errors moved
together. Issued forecasts are not stored, so they are made again here, just as they were then.

A forecast is made at an *origin*, for a *lead* of some steps. Errors are kept at a few *key leads*.
Once an hour, the model looks at one forecast for each of those: the one from the latest hourly
origin whose outcome has now come. Times are *step indices*, which count the steps since 1970. An
outcome's *normal score* is its place in the forecast distribution, on a standard normal scale.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.screening.monitor import confirmation_steps
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.blend import Blend, Blended
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.leads import hourly_indices, hourly_stride, key_leads, whole_hours


@dataclass(frozen=True)
class Verified:
    """The forecasts whose outcomes became known in one hour.

    Attributes:
        hour: Its step index.
        origins: (key lead): the step index of each forecast's origin.
        forecasts: The blend's forecasts before calibration, with a pair for each key lead.
        outcomes: (key lead, site) shares. They are NaN for a site without a reading at the origin,
            and where the forecast was climatology.
        residuals: (key lead, site): the outcomes' normal scores.
        long_range_mean: (site): the long-range forecast's mean for this hour, or NaN.
        latest: (site): the readings at this hour.
    """

    hour: int
    origins: Ints
    forecasts: Blended
    outcomes: Floats
    residuals: Floats
    long_range_mean: Floats
    latest: Floats


def verify(
    blend: Blend, short_range: q.Predictor | None, context: Context, hours: Ints
) -> Iterator[Verified]:
    """Yield what each of these hours brings to light, or nothing if no learner has forecasts."""
    if short_range is None and context.long_range is None:
        return
    keys = len(blend.key_leads)
    first = context.origins[0] if len(context.origins) else context.first_index
    for batch in context.batches(hours, keys):
        origins = (batch[:, None] - whole_hours(blend.key_leads, context.step)).ravel()
        leads = np.tile(blend.key_leads, len(batch))
        ages = np.where(context.reported_at(origins) & (origins >= first)[:, None], 0, np.inf)
        blended = blend.combine(short_range, context, origins.clip(first), leads, ages)
        outcomes = context.observations.outcomes_at(origins + leads)
        outcomes[~blended.informed | (ages > 0)] = np.nan
        residuals = _core.normal_scores(blended.quantiles, outcomes, None)
        latest = context.observations.outcomes_at(batch)
        means = np.full_like(latest, np.nan)
        if context.long_range:
            means = q.mean(context.long_range(batch, np.zeros_like(batch)))
        for row, hour in enumerate(batch.tolist()):
            pairs = slice(row * keys, (row + 1) * keys)
            by_pair = origins[pairs], blended[pairs], outcomes[pairs], residuals[pairs]
            yield Verified(hour, *by_pair, means[row], latest[row])


def rows_needed(step: pd.Timedelta) -> int:
    """Return the rows that reach back to the oldest origin that has yet to be verified."""
    longest = int(whole_hours(key_leads(step), step)[-1])
    return longest + hourly_stride(step) + confirmation_steps(step) + 2


def new_hours_by_day(verified_until: int, context: Context) -> list[tuple[Ints, int | None]]:
    """Return the hours that an update can verify, day by day, each day with its closing midnight.

    That is None for a last day that has not ended yet.
    """
    first = max(verified_until + 1, context.first_index)
    hours = hourly_indices(first, context.last_confirmed, context.step)
    midnights = hours[hours // hourly_stride(context.step) % 24 == 0]
    days = np.split(hours, np.searchsorted(hours, midnights, "right"))
    return [day for day in zip(days, [*midnights.tolist(), None], strict=True) if len(day[0])]


def last_hours(context: Context) -> Ints:
    """Return the hours at the end of the history that a fit verifies, to fill the copula."""
    read = rows_with_any(context.recent_shares)
    first = context.origin - len(read) + 1 + int(read.argmax())
    hours = hourly_indices(first + 1, context.last_confirmed, context.step)
    return hours[-context.settings.copula.origins :]


def with_origins(context: Context, current_only: bool) -> Context:
    """Return a fit's context with the origins to learn from: a random sample, and those to verify.

    To save memory, the weather archive of a large fleet holds only some of the past runs. With
    `current_only`, the sample is drawn from the origins whose newest run it holds.
    """
    first = context.origin - len(context.recent_shares) + 1
    read = first + np.flatnonzero(rows_with_any(context.recent_shares))
    if current_only and (current := context.archive.vintages.is_current(read)).any():
        read = read[current]
    count = context.settings.budget.training_cells // context.sites
    origins = np.random.default_rng(0).permutation(read)[:count]
    if len(hours := last_hours(context)):
        earliest = hours[0] - whole_hours(key_leads(context.step), context.step)[-1]
        origins = np.append(origins, hourly_indices(earliest, hours[-1], context.step).clip(first))
    return replace(context, origins=np.unique(origins))
