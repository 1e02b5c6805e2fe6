"""Two touches on the networks' quantiles, each set by the errors of their held-out forecasts."""

from dataclasses import dataclass

import numpy as np

from windcore._types import Floats, Ints
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.outlook.archive import Archive

_SMOOTHINGS = (0, 0.1, 0.2, 0.3)
_WIDTH_LIMITS = (0.9, 1.7)
_MEAN_OF_MEMBERS = 0.96  # errs this much less than the single network that a fold is held out from
# The one over the days of history, or over the other, widens for the weather that it did not hold.
_UNSEEN_DAYS, _SHORTEST_DAYS = 2.5, 15


@dataclass(frozen=True)
class Tuning:
    smoothing: float = 0  # the weight of each hour beside a time, since a run's timing is unsure
    width: float = 1  # the factor on all scores with which the 90% intervals hold

    @classmethod
    def fit(
        cls, archive: Archive, quantiles: Floats, outcomes: Floats, rows: Ints, days: float
    ) -> "Tuning":
        """quantiles: (row, site, level), held out. rows: those to go by."""
        own, seen = quantiles[rows], outcomes[rows]
        pull = _pull(archive, quantiles, rows)
        smoothing = min(_SMOOTHINGS, key=lambda w: float(np.nanmean(q.loss(own + w * pull, seen))))
        scores = q.scores_of(own + smoothing * pull, seen, np.random.default_rng(0))
        width = _MEAN_OF_MEMBERS * np.nanquantile(np.abs(scores), 0.9) / 1.645
        width *= 1 + _UNSEEN_DAYS / max(days, _SHORTEST_DAYS)
        return cls(smoothing, float(np.clip(width, *_WIDTH_LIMITS)))

    def apply(self, archive: Archive, quantiles: Floats) -> Floats:
        if self.smoothing:
            pull = _pull(archive, quantiles, np.arange(len(quantiles)))
            pull *= self.smoothing
            quantiles = np.add(pull, quantiles, out=pull)
        return quantiles if self.width == 1 else q.widened(quantiles, self.width)


def _pull(archive: Archive, quantiles: Floats, rows: Ints) -> Floats:
    """The sum of the differences from an hour before and an hour after, where both are known."""
    points, vintage = round(1 / archive.hours_apart), archive.vintages.of_row
    before, after = (rows - points).clip(0), (rows + points).clip(max=len(quantiles) - 1)
    whole = (after - before == 2 * points) & (vintage[before] == vintage[after])
    whole &= ~np.isnan(quantiles[before, 0, 0] + quantiles[after, 0, 0])
    found = quantiles[before]
    found += quantiles[after]
    for _ in range(2):
        found -= quantiles[rows]
    found[~whole] = 0
    return np.asarray(found)
