"""What a forecast does when its weather or its readings are missing, and the warnings that say so.

The default model forecasts the first hours from the latest readings, and later ones from the
weather, by its *long-range learners*. It must still give a forecast when either is missing, but
never without saying so. Where it has neither, paths tend to *climatology*, which is each site's
distribution of output in the long run. A *row* is one time step of the readings.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from windcore._types import Floats
from windcore.data.gaps import rows_with_any
from windcore.errors import warn
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.copulas import FactorCopula
from windcore.models.adaptive.leads import SHORT_RANGE_HOURS, steps_in
from windcore.models.adaptive.learners.interface import Learner
from windcore.models.adaptive.quantiles import Predictor


def warn_of_silence(context: Context) -> None:
    """Warn that the last rows have no readings."""
    rows = context.silent_rows
    first, last = context.observations.history.times()[[-rows, -1]]
    count = f"at least {rows}" if rows == len(context.observations.shares) else rows
    warn(
        f"The last {count} rows, from {first} to {last}, have no usable readings, so the "
        "forecast is wider than with fresh ones."
    )


def check_long_range(
    learners: Mapping[str, Learner], predictors: Mapping[str, Predictor], context: Context
) -> bool:
    """Return whether the long-range learners cover any lead of the forecast.

    This also passes on their warnings, and warns of the leads that none of them covers.
    """
    origins, leads = context.forecast_pairs()
    lacking = np.ones(len(leads), dtype=bool)
    warnings = []
    for kind, predict in reversed(list(predictors.items())):
        covered = lacking & rows_with_any(predict(origins, leads)[..., 0])
        if covered.any():
            warnings += learners[kind].warnings(context, leads[covered])
        lacking &= ~covered
    learned = any(not each.short_range and each.days > 0 for each in learners.values())
    if lacking.all() and (predictors or learned):
        warnings.append(
            "The weather stops short of the first lead, so the forecast goes without it."
        )
    elif lacking.any() and not lacking.all():
        first, last = context.observations.history.times(len(leads))[-len(leads) :][lacking][
            [0, -1]
        ]
        gap = f"lacks {lacking.sum()} of the leads from {first} to {last}, so there"
        if lacking[lacking.argmax() :].all():
            gap = f"stops short of the horizon, so from {first}"
        warnings.append(f"The weather {gap} the forecast tends to each site's climatology.")
    for warning in dict.fromkeys(warnings):
        warn(warning)
    return not lacking.all()


def without_long_range(
    from_readings: Callable[[Context], Floats], copula: FactorCopula, context: Context
) -> Floats:
    """Return paths that go by the readings for up to 48 hours, and then tend to climatology.

    If the last rows have no readings, the paths start at the last reading and run through those
    rows, which are then cut off.

    Args:
        from_readings: Gives the (sample, lead, target) paths for a request of up to 48 hours.
        copula: Draws the leads after those.
        context: It says how many paths are wanted, and for which sites and leads.
    """
    request, observations, silence = context.wanted, context.observations, context.silent_rows
    if silence >= len(observations.shares) - observations.fleet.monitor.steps:
        warn(
            "There are no recent readings and no weather, so the forecast is each site's climatology."
        )
        silence = 0
        paths: Floats = np.empty((request.samples, 0, len(request.targets)))
    else:
        near = min(request.leads + silence, steps_in(SHORT_RANGE_HOURS, context.step))
        if near < request.leads + silence:
            warn("There is no weather, so the leads beyond 48h tend to each site's climatology.")
        earlier = observations.before_last(silence) if silence else observations
        paths = from_readings(
            replace(context, observations=earlier, request=replace(request, leads=near))
        )
    drawn, leads = paths.shape[1], request.leads + silence
    if drawn < leads:
        paths = np.pad(paths, ((0, 0), (0, leads - drawn), (0, 0)))
        quantiles = np.tile(context.climatology[request.targets], (leads, 1, 1))
        copula.extend(paths, drawn, quantiles, np.zeros(leads, bool), request.targets, context)
    return np.ascontiguousarray(paths[:, silence:])
