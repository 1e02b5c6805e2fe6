"""Joint paths from quantiles: by the empirical copula at first, and by the factor copula after it.

This is the fourth step of the default model. The steps before it give quantiles for each site and
lead alone, and a copula joins them into sample paths, from which totals and ramps can be read.

The empirical copula has the true shape of recent errors, which matters most in the first hours. It
keeps only three weeks of them, though, which hold few independent errors of the weather. The factor
copula is Gaussian, is fitted to the whole history, and goes on to any lead.
"""

from dataclasses import dataclass

import numpy as np

from windcore._types import Floats
from windcore.models.adaptive.blend import Blended
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.copulas.empirical import EmpiricalCopula
from windcore.models.adaptive.copulas.factor import FactorCopula
from windcore.models.adaptive.leads import steps_in


@dataclass(frozen=True)
class Copula:
    """How forecast errors move together, over the sites and over the leads."""

    empirical: EmpiricalCopula
    factor: FactorCopula

    def draw(
        self, quantiles: Floats, blended: Blended, total_widths: Floats, context: Context
    ) -> Floats:
        """Return (sample, lead, site) paths through calibrated (lead, site, level) quantiles.

        Args:
            quantiles: Those of the requested forecast.
            blended: The same forecast, with what each lead and site was based on.
            total_widths: (key lead): the calibration's factor on the part that the sites share.
            context: It says how many paths are wanted, and for which sites and leads.
        """
        leads = len(quantiles)
        first_hours = steps_in(context.settings.copula.empirical_hours, context.step)
        empirical = min(leads, first_hours) if context.long_range else leads
        if not (blended.short_weights[0].any() and self.empirical.reaches(empirical, context)):
            empirical = 0
        if empirical == leads:
            return self.empirical.draw(quantiles, total_widths, context)
        paths = np.empty((context.wanted.samples, leads, context.sites))
        if empirical:
            paths[:, :empirical] = self.empirical.draw(quantiles[:empirical], total_widths, context)
        informed = blended.informed.sum(axis=1) > 0
        self.factor.extend(paths, empirical, quantiles, informed, np.arange(context.sites), context)
        return paths
