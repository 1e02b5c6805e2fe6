"""Each site's climatology, which is all that is known far beyond the readings and the weather."""

from dataclasses import dataclass

import numpy as np

from windcore._types import Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.observations import Observations
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.outlook.dependence import Dependence, Prior
from windcore.models.adaptive.timeline import DAY

_PRIOR = Prior(parts=(0.01, 0.02, 0.03, 0.2, 0.55, 0.15, 0.04), range_km=300, everywhere=0.15)
# A farm with a capacity factor of a third, by normal score.
_TYPICAL_SCORES = (-2.7, -1.4, -0.7, 0, 0.7, 1.3, 2, 2.7)
_TYPICAL_SHARES = (-0.03, 0, 0.07, 0.26, 0.6, 0.87, 0.97, 1)
# The days of readings that the typical farm counts as for a fleet, and the fleet for a site.
_FLEET_PRIOR_DAYS, _SITE_PRIOR_DAYS = 10, 7
_MOST_ROWS = 5000
_GRID = np.linspace(0, 1, 201)  # of shares, at which distributions are mixed


@dataclass(frozen=True)
class Climate:
    quantiles: Floats  # (fitted site and then any other, level)
    dependence: Dependence

    @classmethod
    def fit(cls, past: Observations) -> "Climate":
        from scipy.special import ndtr, ndtri

        shares = past.outcomes
        rows = np.flatnonzero(rows_with_any(shares))
        days = len(rows) * (past.step / DAY)
        some = shares[np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]]
        counts = np.array(
            [np.searchsorted(np.sort(column), _GRID, "right") for column in some.T], dtype=float
        )
        counts *= days / max(len(some), 1)  # (site, share): days at or below it
        typical = ndtr(np.interp(_GRID, _TYPICAL_SHARES, _TYPICAL_SCORES))
        typical[-1] = 1
        pooled = counts.sum(axis=0) / max(np.count_nonzero(counts[:, -1]), 1)
        fleet = (pooled + _FLEET_PRIOR_DAYS * typical) / (pooled[-1] + _FLEET_PRIOR_DAYS)
        own = (counts + _SITE_PRIOR_DAYS * fleet) / (counts[:, -1:] + _SITE_PRIOR_DAYS)
        quantiles = np.array([np.interp(q.LEVELS, below, _GRID) for below in (*own, fleet)])
        # Each cell of the grid stands for the score at the middle of its mass.
        table = ndtri((own + np.pad(own, ((0, 0), (1, 0)))[:, :-1]) / 2).clip(-3, 3)
        table = np.pad(table.astype(np.float32), ((0, 0), (0, 1)), constant_values=np.nan)  # gaps
        sites = np.arange(len(own))

        def scores(anchors: Ints, lag: int) -> Floats:
            found: Floats = shares[anchors[anchors + lag < len(shares)] + lag]
            cells = np.fmin(np.ceil(found * (len(_GRID) - 1)), len(_GRID)).astype(int)
            found = table.take(cells + sites * table.shape[1])
            beyond = np.full((len(anchors) - len(found), len(sites)), np.nan, dtype=np.float32)
            return np.asarray(np.vstack([found, beyond]))

        # Weather systems last for days, so a day tells less here than it does of a forecast's errors.
        dependence = Dependence.fit(scores, rows, days / 3, past.fleet.places, past.step, _PRIOR)
        return cls(quantiles.astype(np.float32), dependence)

    def at(self, sites: int) -> Floats:
        """(site, level)."""
        return self.quantiles.take(np.arange(sites), axis=0, mode="clip")

    def faded(self, quantiles: Floats, skill: Floats) -> Floats:
        """(row, site, level) quantiles that keep only each row's `skill`, which is a correlation."""
        climate, skill = self.at(quantiles.shape[1]), skill[:, None, None].astype(np.float32)
        middle, usual = q.median(quantiles)[..., None], q.median(climate)[..., None]
        squares = skill**2 * (quantiles - middle) ** 2 + (1 - skill**2) * (climate - usual) ** 2
        return np.asarray(usual + skill * (middle - usual) + np.sign(q.SCORES) * np.sqrt(squares))
