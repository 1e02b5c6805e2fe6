"""The empirical copula: paths whose dependence is that of the model's own recent errors.

Quantiles for each site and lead do not say how errors add up over farms or over hours. A copula
supplies that, and so gives totals and ramps their spread. This one serves the first hours.

It keeps the *residuals* of the forecasts from the latest hourly origins, at a few *key leads*. A
residual is an outcome's place in its forecast distribution, on a standard normal scale. A new path
is a randomly weighted sum of three such past paths, mapped through today's quantiles. That is a
smoothed Schaake shuffle; see cpp/adaptive/empirical_copula.hpp.
"""

from dataclasses import dataclass

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints
from windcore.data.neighbours import filled_from_neighbours
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.verification import Verified

_EMPTY_SLOT = np.iinfo(np.int64).min


@dataclass(frozen=True)
class EmpiricalCopula:
    """The residuals of recent forecasts, with a slot for each origin.

    Attributes:
        key_leads: The leads, in steps, at which residuals are kept.
        origins: (slot): the step index of the origin that it holds.
        residuals: (key lead, slot, site). At a key lead that is not verified yet, a slot is NaN for
            every site.
    """

    key_leads: Ints
    origins: Ints
    residuals: Floats

    @classmethod
    def empty(cls, key_leads: Ints, context: Context) -> "EmpiricalCopula":
        """Return a copula that holds no residuals yet."""
        slots = context.settings.copula.origins
        residuals = np.full((len(key_leads), slots, context.sites), np.nan, dtype=np.float32)
        return cls(key_leads, np.full(slots, _EMPTY_SLOT), residuals)

    def with_sites(self, context: Context) -> "EmpiricalCopula":
        """Return the copula with made-up residuals for the sites that have been added."""
        keys, slots, sites = self.residuals.shape
        if sites == context.sites:
            return self
        added = ((0, 0), (0, context.sites - sites))
        padded = np.pad(self.residuals.reshape(-1, sites), added, constant_values=np.nan)
        residuals = _without_gaps(padded, context, context.sites).reshape(keys, slots, -1)
        return EmpiricalCopula(self.key_leads, self.origins, residuals)

    def record(self, verified: Verified, context: Context) -> None:
        """Store one hour's residuals in place, so only on a copy that no fitted model has yet.

        An origin takes the oldest slot when its first lead is verified.
        """
        residuals = _without_gaps(verified.residuals, context, verified.hour % 2**63)
        known = ~np.isnan(residuals[:, 0])
        if known[0] and verified.origins[0] not in self.origins:
            oldest = self.origins.argmin()
            self.origins[oldest] = verified.origins[0]
            self.residuals[:, oldest] = np.nan
        keys, slots = np.nonzero((self.origins == verified.origins[:, None]) & known[:, None])
        self.residuals[keys, slots] = residuals[keys]

    def reaches(self, leads: int, context: Context) -> bool:
        """Return whether enough origins have been verified at every key lead up to this one."""
        keys = np.searchsorted(self.key_leads, leads) + 1
        complete = ~np.isnan(self.residuals[:keys, :, 0]).any(axis=0)
        return bool(complete.sum() >= context.settings.copula.fewest_origins)

    def draw(self, quantiles: Floats, total_widths: Floats, context: Context) -> Floats:
        """Return the request's (sample, lead, site) paths through (lead, site, level) quantiles."""
        residuals = self.with_sites(context).residuals
        past = residuals, self.key_leads, context.observations.fleet.weights
        request = context.wanted.samples, context.wanted.seed, context.threads
        return _core.draw_empirical_paths(*past, total_widths, quantiles, *request)

    def total_misses(
        self, verified: Verified, quantiles: Floats, total_widths: Floats, context: Context
    ) -> Floats:
        """Return for each key lead 1 if the total missed its 90% interval, 0 if not, or NaN.

        The interval is the one that this copula gives with these (key lead, site, level) quantiles.
        It cannot be judged if too few sites reported, or the copula holds too few other origins.
        """
        capacities = context.observations.fleet.weights
        usable = ~np.isnan(self.residuals[:, :, 0]) & (self.origins != verified.origins[:, None])
        reporting = ~np.isnan(verified.outcomes) @ capacities
        usable[reporting <= context.settings.calibration.least_reporting] = False
        usable[usable.sum(axis=1) < context.settings.copula.fewest_origins] = False
        past = self.residuals, self.key_leads, capacities, total_widths, usable
        seed = verified.hour % 2**63
        return _core.total_interval_misses(*past, quantiles, verified.outcomes, seed)


def _without_gaps(residuals: Floats, context: Context, seed: int) -> Floats:
    """Fill gaps in (row, site) residuals from the neighbours', unless a whole row is missing."""
    gaps = np.isnan(residuals)
    if not gaps.any():
        return residuals
    settings = context.settings.copula
    filled = filled_from_neighbours(residuals, context.observations.fleet.monitor.neighbours).copy()
    noise = np.random.default_rng(seed).standard_normal(np.count_nonzero(gaps))
    filled[gaps] = settings.fill_gain * filled[gaps] + settings.fill_noise * noise
    return filled
