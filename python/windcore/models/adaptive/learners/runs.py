"""What the weather networks and the generic power curve share: old runs, and their warnings.

Both turn weather forecasts into quantiles of power. A run's *age* is the time from its issue to the
valid time. At ages beyond those that it was trained on, a learner would trust a run too much, so
its forecast is moved towards the site's climatology there.

A *driver* is the main variable of one weather source. A *row* of the weather archive is one valid
time of one run.
"""

from collections.abc import Mapping

from windcore import _core
from windcore._types import Floats, Ints
from windcore.errors import listed
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.context import Context


def faded_with_age(
    predict: q.Predictor, context: Context, learned_hours: Mapping[str, float]
) -> q.Predictor:
    """Return forecasts that tend to climatology where the runs are older than any in training.

    Args:
        predict: The learner's forecasts.
        context: It holds the weather that they come from.
        learned_hours: By driver, the age up to which the learner has seen its runs.
    """
    skill_by_row = context.archive.skill_left(learned_hours, context.settings.ageing)

    def faded(origins: Ints, leads: Ints) -> Floats:
        quantiles = predict(origins, leads)
        skill = context.archive.vintages.read(skill_by_row, origins, leads)
        _core.fade_quantiles(quantiles, context.climatology, skill)
        return quantiles

    return faded if (skill_by_row < 1).any() else predict


def warnings_of_runs(context: Context, rows: Ints, learned_hours: Mapping[str, float]) -> list[str]:
    """Return warnings of sites without weather, and of old runs, in these rows of the archive."""
    targets = context.wanted.targets
    warnings = []
    if (lacking := context.archive.lacks_own_weather(rows)[:, targets].sum(axis=0) > 0).any():
        names = context.observations.fleet.sites.index[targets[lacking]]
        warnings.append(f"{listed(names)} lack weather at some leads, and follow their neighbours.")
    if context.archive.skill_left(learned_hours, context.settings.ageing)[rows].min() < 0.9:
        warnings.append(
            "The runs reach further ahead than those that the model has learned from, so their far "
            "leads are drawn towards each site's climatology."
        )
    return warnings
