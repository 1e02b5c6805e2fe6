"""A typical farm's power curve, for weather that has little or no past to learn from."""

from dataclasses import dataclass

import numpy as np

from windcore._types import Floats
from windcore.data.variables import HUB_HEIGHT, height_of
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.outlook.archive import Archive

# m/s at the hubs, and shares after wakes and losses. Below zero, it gives a calm its mass at zero.
_SPEEDS = (0, 2.5, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 18)
_SHARES = (-0.03, 0, 0.06, 0.14, 0.25, 0.39, 0.54, 0.68, 0.8, 0.88, 0.93, 0.97, 0.99)
_CUT_OUT, _STILL_RUNNING = (23, 29), (1, 0)
_SHEAR = 1 / 7  # the power of the height with which the wind grows
# The speed's error: an sd in m/s, and a part in proportion to the speed, which is the forecast's.
_ERROR, _RELATIVE_ERROR = 1.15, 0.1
# A site's wind is the forecast's times a factor. The sds of its log, for the fleet and for a site:
_FLEET_DOUBT, _SITE_DOUBT = 0.17, 0.12
_DAILY_DOUBT, _DAILY_SHARED = (
    0.2,
    0.1,
)  # of one day's estimate of it, and of the part that all share
_LOG_FACTORS = np.linspace(-0.8, 0.8, 33)
_MOST_ROWS = 1000  # that are enough to estimate it


def _curve(speeds: Floats) -> Floats:
    return np.interp(speeds, _SPEEDS, _SHARES) * np.interp(speeds, _CUT_OUT, _STILL_RUNNING)


def _at_hub(speeds: Floats, name: str) -> Floats:
    return np.asarray(speeds * (HUB_HEIGHT / height_of(name)) ** _SHEAR)


@dataclass(frozen=True)
class GenericCurve:
    """For one source. Each array has a value for every fitted site, and a last one for any other."""

    log_factors: Floats
    doubts: Floats  # the sd of each

    @classmethod
    def unfitted(cls) -> "GenericCurve":
        return cls(np.zeros(1), np.array([np.hypot(_FLEET_DOUBT, _SITE_DOUBT)]))

    @classmethod
    def fit(cls, archive: Archive, speed: str, outcomes: Floats) -> "GenericCurve":
        """Each site's best factor, shrunk towards the fleet's, and that towards one."""
        known = ~np.isnan(outcomes) & archive.has(speed)[:, None]
        rows, days = np.flatnonzero(known.any(axis=1)), archive.days_covered(known)
        if len(rows) == 0:
            return cls.unfitted()
        rows = rows[:: 1 + len(rows) // _MOST_ROWS]
        speeds, shares = _at_hub(archive.values[speed][rows], speed), outcomes[rows]
        curves = (_curve(speeds * np.exp(factor)).clip(0) for factor in _LOG_FACTORS)
        # The last term settles a tie, as in a calm, in favour of no change.
        misses = np.array([np.nansum(np.abs(curve - shares), axis=0) for curve in curves])
        misses += 0.02 * known[rows].sum(axis=0) * np.abs(_LOG_FACTORS)[:, None]
        best = np.append(_LOG_FACTORS[misses.argmin(axis=0)], 0)
        noise = _DAILY_DOUBT**2 / np.append(days, 0).clip(1e-9)
        weights = 1 / (noise + _SITE_DOUBT**2)
        fleet_noise = 1 / weights.sum() + _DAILY_SHARED**2 / days.max()
        trust = _FLEET_DOUBT**2 / (_FLEET_DOUBT**2 + fleet_noise)
        fleet = trust * weights @ best / weights.sum()
        own = _SITE_DOUBT**2 * weights
        variances = (1 - own) * _SITE_DOUBT**2 + (1 - trust) * _FLEET_DOUBT**2
        return cls(fleet + own * (best - fleet), np.sqrt(variances))

    def quantiles(self, speeds: Floats, name: str) -> Floats:
        """(row, site, level) from the (row, site) speeds of that name."""
        speeds = _at_hub(speeds, name)
        sites = np.arange(speeds.shape[1]).clip(max=len(self.doubts) - 1)
        speeds = speeds * np.exp(self.log_factors[sites])
        sd = np.hypot(_ERROR + _RELATIVE_ERROR * speeds, self.doubts[sites] * speeds)
        found = np.stack([_curve(speeds + sd * score).astype(np.float32) for score in q.SCORES], -1)
        found.sort(axis=-1)  # a storm's highest winds give the least
        return found
