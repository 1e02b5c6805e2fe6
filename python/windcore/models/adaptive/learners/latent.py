"""The paper's model ST+T as a learner, for histories too short to train neural networks on.

ST+T is a latent Gaussian model with a spatio-temporal field and an AR(1) term at each site, and the
class `Latent` fits it. Two days of readings are enough for it. It is a *short-range* learner, which
means that it forecasts from the latest readings. A *long-range* one goes by the weather.

Its fitted field also gives the covariance with which new sites are kriged, and the `mesh` and the
`hyperparameters` of the `Fit`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from windcore._types import Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.learners.interface import Learner
from windcore.models.adaptive.quantiles import LEVELS, Predictor
from windcore.models.adaptive.settings import ReadingsSettings
from windcore.models.latent.model import Latent


@dataclass(frozen=True)
class LatentLearner(Learner, kind="st+t learner"):
    """ST+T without the weather, whose quantiles are read from a sample of its paths."""

    short_range = True
    latent: Latent

    @classmethod
    def fit(cls, context: Context, previous: Self | None) -> tuple[Self, None]:
        """Fit ST+T to the window that ends at the last reading. It makes no hindcasts."""
        readings = context.observations.without_weather()
        window = Latent.rows_to_keep(context.model, context.step)
        read = rows_with_any(readings.shares)
        if not read.any() and context.observations.history.weather:
            return cls(
                0, Latent.typical(context.model, readings.last(min(window, len(read))))
            ), None
        readings = readings.before_last(int(read[::-1].argmax()))
        readings = readings.last(min(window + readings.fleet.monitor.steps, len(readings.shares)))
        start = previous.latent if previous and previous.days > 0 else None
        latent = Latent.fit(context.model, readings, readings, context.threads, start)
        return cls(context.days_read, latent), None

    def predictor(self, context: Context) -> Predictor | None:
        """Return quantiles only for a forecast that blends them with a long-range one.

        Without that, the model takes whole `paths` instead. Verifying them hourly would be too slow.
        """
        if context.request is None or context.long_range is None:
            return None

        def predict(origins: Ints, leads: Ints) -> Floats:
            wanted = replace(
                context.wanted, targets=np.arange(context.sites), leads=int(leads.max())
            )
            paths = self.paths(
                replace(context, request=wanted), context.settings.blend.latent_samples
            )
            return np.moveaxis(np.quantile(paths, LEVELS, axis=0), 0, 2)[leads - 1]

        return predict

    def paths(self, context: Context, samples: int) -> Floats:
        """Return so many of ST+T's own (sample, lead, target) paths."""
        request = replace(context.wanted, samples=samples)
        return self.latent.sample(context.observations.without_weather(), request)

    def describe(self, share: float) -> list[str]:
        line = f"History: {self.days:.1f} days"
        if share > 0:
            line += (
                f", which is short, so the model leans on ST+T for {share:.0%} of its forecast; fit "
                f"again with {ReadingsSettings.enough_days:g} days or more"
            )
        return [line]

    def update(self, context: Context, new_rows: int) -> Self:
        """Extend the mesh to any new sites, as long as ST+T has a part in the forecasts."""
        if self.days >= context.settings.readings.enough_days:
            return self
        readings = context.observations.without_weather()
        return replace(self, latent=self.latent.update(readings, new_rows))
