"""The calibration: an online correction of the blended forecast's bias and width, at every lead.

This is the third step of the default model, and keeps its intervals honest when the errors change.
The forecast that it corrects is a blend of two *ranges*: the short range goes by the latest
readings, and the long range by the weather. Corrections are kept at a few *key leads*.

The widths follow the misses of the 90% intervals, in the manner of adaptive conformal inference
(Gibbs and Candès, 2021). Each miss widens an interval and each hit narrows it, in steps that
balance at 90% coverage. A width multiplies the *normal scores*, which are the quantiles'
probabilities on the scale of a standard normal variable.

The bias correction follows each site's recent mean error against the long-range forecast, of which
a part tends to last, as with ice, wear or a spell of unusual weather.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.blend import Blended
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.copulas.empirical import EmpiricalCopula
from windcore.models.adaptive.leads import DAY, hourly_stride
from windcore.models.adaptive.verification import Verified

_MISS_RATE = 0.1  # of a 90% interval
_BOUND_SCORE = 1.645  # the normal score at its ends


@dataclass(frozen=True)
class Calibration:
    """The present corrections. A forecast gets those of the two ranges, by their blend weights.

    Attributes:
        key_leads: The leads, in steps, at which the widths are given.
        log_widths: (2, key lead): the log of the factor on a forecast's normal scores, for the
            short range and for the long range.
        log_total_widths: (key lead): the log of the factor on the part of the scores that all sites
            share, which the empirical copula applies. It sets the width of the total.
        mean_errors: (site): the running mean of the long-range forecast's errors, in multiples of
            x (1 − x) for a forecast share x.
        verified_until: The step index up to which outcomes have been taken in.
    """

    key_leads: Ints
    log_widths: Floats
    log_total_widths: Floats
    mean_errors: Floats
    verified_until: int

    @classmethod
    def start(cls, key_leads: Ints, context: Context) -> "Calibration":
        """Return the calibration before any hour is verified.

        Long-range errors last for hours and are shared by many sites, so a week tells little about
        their width. That width therefore starts from hindcasts over the whole history.
        """
        log_widths = np.zeros((2, len(key_leads)))
        settings = context.settings.calibration
        if context.long_range and context.long_range_days >= settings.fewest_days:
            rows = context.sample_of(context.verifiable_rows())
            quantiles = context.long_range(*context.archive.vintages.pairs(rows))
            outcomes = context.observations.outcomes_at(context.archive.vintages.times[rows])
            sizes = np.abs(_core.normal_scores(quantiles, outcomes, 0))
            if np.isfinite(sizes).any():
                width = np.nanquantile(sizes, 1 - _MISS_RATE) / _BOUND_SCORE
                days = max(context.long_range_days, settings.shortest_days)
                width *= settings.ensemble_gain * (1 + settings.unseen_days / days)
                log_widths[1] = np.log(np.clip(width, *settings.first_width_limits))
        log_totals = np.zeros(len(key_leads))
        return cls(key_leads, log_widths, log_totals, np.zeros(0), context.last_confirmed)

    @property
    def total_widths(self) -> Floats:
        """(key lead): the factor on the part of the normal scores that all sites share."""
        return np.exp(self.log_total_widths)

    def describe(self) -> str:
        """Return its line in `Fit.summary`."""
        farm, shared = np.exp([self.log_widths[0].mean(), self.log_total_widths.mean()])
        return f"Calibration: errors scaled by {farm:.2f}, their shared part by {shared:.2f}"

    def correct(self, blended: Blended, context: Context) -> Floats:
        """Return the calibrated (lead, site, level) quantiles of a forecast from the last reading."""
        settings = context.settings.calibration
        days = (context.origin - self.verified_until + blended.leads) * (context.step / DAY)
        lasting = settings.level_gain * 0.5 ** (days / settings.level_lasting_days)
        shifts = np.outer(lasting, self._mean_errors(context.sites)).clip(-1, 1)
        return q.corrected(blended.quantiles, self._widths(blended), blended.long_weights * shifts)

    def learned_from(self, verified: Verified, copula: EmpiricalCopula, context: Context) -> Self:
        """Return the calibration after one more hour's errors, hits and misses."""
        settings = context.settings.calibration
        forecast = verified.long_range_mean
        errors = np.nan_to_num((verified.latest - forecast) * forecast * (1 - forecast))
        days = hourly_stride(context.step) * context.step / DAY
        kept = 0.5 ** (days / settings.level_memory_days)
        means = kept * self._mean_errors(context.sites)
        means += (1 - kept) * errors / settings.typical_sensitivity
        # A fit scores many past hours to fill the copula. The widths learn only from the latest.
        warm_up = settings.warm_up_hours * hourly_stride(context.step)
        if verified.hour <= self.verified_until - warm_up:
            return replace(self, mean_errors=means)

        forecasts = verified.forecasts
        quantiles = q.corrected(forecasts.quantiles.copy(), self._widths(forecasts))
        hits = _core.interval_hits(quantiles, verified.outcomes, _MISS_RATE / 2)
        # An outcome outside the interval widens the short and the long range's intervals, each in
        # proportion to that range's weight in the blend.
        weights = np.array([forecasts.short_weights, forecasts.long_weights])
        excess = np.nansum(weights * (1 - _MISS_RATE - hits), axis=2)
        excess /= np.isfinite(hits).sum(axis=1).clip(1)
        rates = np.array([[settings.short_range_rate], [settings.long_range_rate]])
        missed = copula.total_misses(verified, quantiles, self.total_widths, context)
        totals = self.log_total_widths + settings.total_rate * np.nan_to_num(missed - _MISS_RATE)
        return replace(
            self,
            mean_errors=means,
            log_widths=(self.log_widths + rates * excess).clip(*settings.log_width_limits),
            log_total_widths=totals.clip(*settings.log_total_limits),
        )

    def _widths(self, blended: Blended) -> Floats:
        """Return the (pair, site) factors. A lead has the widths of the next key lead, or the last."""
        short, long = self.log_widths[:, np.searchsorted(self.key_leads[:-1], blended.leads), None]
        logs = blended.short_weights * short + blended.long_weights * long
        return np.asarray(np.exp(logs))

    def _mean_errors(self, sites: int) -> Floats:
        return np.append(self.mean_errors, np.zeros(sites - len(self.mean_errors)))
