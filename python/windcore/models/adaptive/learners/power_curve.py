"""A typical farm's power curve as a learner, for when there is little or no past weather.

The default model's weather networks need weeks of past runs beside the readings. Until it has
those, this learner turns a forecast wind speed into quantiles of power, as a share of capacity. All
that it learns is one factor on each site's wind speed, which a few days are enough for.

It reads the weather from an archive, whose *rows* are the valid times of each run. A *driver* is
the main variable of one weather source, and is usually its wind speed nearest hub height.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.variables import HUB_HEIGHT, height_of, is_speed
from windcore.errors import listed
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.learners.interface import Learner
from windcore.models.adaptive.learners.runs import faded_with_age, warnings_of_runs
from windcore.models.adaptive.settings import PowerCurveSettings

_MOST_ROWS = 1000  # of the archive, which are enough to estimate a factor


@dataclass(frozen=True)
class PowerCurveLearner(Learner, kind="power curve"):
    """The generic power curve, averaged over the sources that have a wind speed.

    Attributes:
        factors: By the name of each wind speed that it was fitted with, the (site, 2) mean and sd
            of the log factor, with a last row for new sites. Any other speed gets the prior's.
    """

    factors: dict[str, Floats]

    @classmethod
    def fit(cls, context: Context, previous: Self | None) -> tuple[Self, q.Predictor | None]:
        """Fit the factors. They are so few that the fitted curve serves as its own hindcast."""
        if not (speeds := list(filter(is_speed, context.archive.drivers))):
            return cls(0, {}), None
        outcomes = context.archive.outcomes(context.observations)
        usable = context.archive.has(*speeds) & ~np.isnan(outcomes).all(axis=1)
        factors = {name: _fit_factors(context, name, outcomes) for name in speeds}
        learner = cls(float(context.archive.days_covered(usable)), factors)
        return learner, learner.predictor(context)

    def predictor(self, context: Context) -> q.Predictor | None:
        archive = context.archive
        settings = context.settings.power_curve
        if not (names := list(filter(is_speed, archive.drivers))):
            return None
        prior = np.array([[0, np.hypot(settings.fleet_sd, settings.site_sd)]])

        def predict(origins: Ints, leads: Ints) -> Floats:
            mean = np.full((len(leads), context.sites, len(q.LEVELS)), np.nan, np.float32)
            sources = np.zeros((len(leads), 1))  # so far, at each pair
            for name in names:
                speeds = archive.vintages.read(archive.values[name], origins, leads)
                at_hubs = _at_hub_height(speeds, name, settings)
                quantiles = _core.power_curve_quantiles(
                    settings, at_hubs, self.factors.get(name, prior)
                )
                sources += ~np.isnan(speeds[:, :1])
                mean, _ = q.average(mean, quantiles, 1 / sources.clip(1))
            return mean

        return faded_with_age(predict, context, dict.fromkeys(names, 0))

    def describe(self, share: float) -> list[str]:
        if not self.factors or share < 0.05:
            return []
        return [
            f"Weather: {', '.join(self.factors)} (through a generic curve that is fitted to "
            f"{self.days:.1f} days, for {share:.0%} of the forecast)"
        ]

    def warnings(self, context: Context, leads: Ints) -> list[str]:
        archive = context.archive
        rows = archive.rows_at(context.origin + leads)
        names = [
            name for name in filter(is_speed, archive.drivers) if archive.has(name)[rows].any()
        ]
        warnings = [
            f"The model has learned little or nothing of {listed(names)}, so it goes through a "
            "generic power curve, in m/s, with wide intervals. Fit with past weather to do better."
        ]
        for name in names:
            mean = np.nanmean(archive.values[name][rows])
            if mean > context.settings.power_curve.storm_mean:
                warnings.append(
                    f"{name!r} averages {mean:.0f} m/s, which is a lasting storm. If it is in km/h "
                    "or knots, say so in its name, as in 'wind_speed (km/h)'."
                )
        return warnings + warnings_of_runs(context, rows, dict.fromkeys(names, 0))


def _fit_factors(context: Context, name: str, outcomes: Floats) -> Floats:
    """Return each site's factor on one wind speed, given (row of the archive, site) outcomes."""
    settings = context.settings.power_curve
    known = ~np.isnan(outcomes) & context.archive.has(name)[:, None]
    rows = np.flatnonzero(known.any(axis=1))
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    speeds = _at_hub_height(context.archive.values[name][rows], name, settings)
    return _core.fit_speed_factors(
        settings, speeds, outcomes[rows], context.archive.days_covered(known)
    )


def _at_hub_height(speeds: Floats, name: str, settings: PowerCurveSettings) -> Floats:
    """Scale speeds from the height in their name to the hubs', by the wind profile power law."""
    return np.asarray(speeds * (HUB_HEIGHT / height_of(name)) ** settings.shear)
