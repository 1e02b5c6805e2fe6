"""How residuals move together over sites and leads, and how wide they have turned out to be.

The residuals of recent origins are kept at a few key leads, which the core calls anchors. A new
path mixes three such past paths, so it has their correlations without repeating any of them.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Bools, Floats, Ints
from windcore.models.adaptive.bridges import bridge_leads
from windcore.models.adaptive.graph import Graph, weighted_sums
from windcore.models.adaptive.timeline import HOUR
from windcore.models.adaptive.verification import Verified

SLOTS = 480  # past origins that are kept
_KEY_HOURS = (1, 1.5, 2, 3, 4, 5, 6, 9, 12, 18, 24, 36, 48)
_KEY_STEPS = (1, 2, 3, 5, 8, 16, 32)  # added where they fall well within the first hour
_PARTS = 3  # past paths in a new one
_FEWEST_ORIGINS = 12  # to draw from
_NEVER = np.iinfo(np.int64).min
# A missing residual follows its neighbours' mean this far, with noise that makes up its variance.
_FILL_FOLLOWS, _FILL_NOISE = 0.8, 0.75

# The calibration aims at the 90% interval. Of 59 draws, the third from either end bounds it.
_TAIL, _FEWEST_DRAWS, _TAIL_DRAWS = 0.05, 59, 3
_FARM_RATE, _COMMON_RATE = 0.01, 0.04  # in log spread an hour
_FARM_LIMITS, _COMMON_LIMITS = (-0.4, 0.5), (-0.7, 1.2)  # of the log spread
_LEAST_SEEN = 0.5  # of the capacity, for a total to count as verified


def _key_leads(step: pd.Timedelta) -> Ints:
    leads = np.ceil(np.array(_KEY_HOURS) * (HOUR / step) - 1e-9).astype(int)
    return np.unique([1, *(lead for lead in _KEY_STEPS if lead < 0.8 * leads[0]), *leads])


@dataclass(frozen=True)
class Copula:
    key_leads: Ints
    origins: Ints  # (slot), as serials
    residuals: Floats  # (key lead, slot, site), NaN for a whole (key lead, slot) that is not known
    farm_spread: Floats  # (key lead): log of the factor on every score
    common_spread: Floats  # (key lead): log of the factor on the part that all sites share

    @classmethod
    def empty(cls, step: pd.Timedelta, sites: int) -> "Copula":
        key_leads = _key_leads(step)
        scores = np.full((len(key_leads), SLOTS, sites), np.nan, dtype=np.float32)
        spreads = np.zeros((2, len(key_leads)))
        return cls(key_leads, np.full(SLOTS, _NEVER), scores, *spreads)

    def copy(self) -> "Copula":
        """`record` and `calibrate` work in place, on a copy that no fit has yet."""
        return Copula(*(array.copy() for array in vars(self).values()))

    def with_sites(self, graph: Graph) -> "Copula":
        added = len(graph.neighbours) - self.residuals.shape[2]
        scores = np.pad(self.residuals, ((0, 0), (0, 0), (0, added)), constant_values=np.nan)
        rng = np.random.default_rng(len(graph.neighbours))
        return replace(
            self, residuals=np.array([_completed(block, graph, rng) for block in scores])
        )

    def record(self, verified: Verified, graph: Graph) -> None:
        scores = verified.residuals
        if np.isnan(scores).any():
            scores = _completed(scores, graph, np.random.default_rng(verified.serial % 2**63))
        known = ~np.isnan(scores[:, 0])
        if known[0] and verified.origins[0] not in self.origins:
            oldest = self.origins.argmin()
            self.origins[oldest], self.residuals[:, oldest] = verified.origins[0], np.nan
        keys, slots = np.nonzero((self.origins == verified.origins[:, None]) & known[:, None])
        self.residuals[keys, slots] = scores[keys]

    def calibrate(self, verified: Verified, weights: Floats) -> None:
        """Widens after a miss and narrows after a hit, in steps that balance at 90% coverage."""
        seen = ~np.isnan(verified.outcomes)
        inside = _inside(verified.low, verified.high, np.exp(self.farm_spread)[:, None])
        excess = (1 - 2 * _TAIL - inside).sum(axis=1, where=seen) / seen.sum(axis=1).clip(1)

        usable = ~np.isnan(self.residuals[:, :, 0]) & (self.origins != verified.origins[:, None])
        ready = np.flatnonzero(
            (usable.sum(axis=1) >= _FEWEST_ORIGINS) & (seen @ weights > _LEAST_SEEN)
        )
        if len(ready):
            rng = np.random.default_rng([verified.serial % 2**63, 1])
            picks = _pick(usable[ready], _FEWEST_DRAWS, rng)
            scores = self._mix(ready, picks, weights, rng)
            quantiles = verified.quantiles[ready].reshape(-1, verified.quantiles.shape[2])
            outcomes = verified.outcomes[ready].ravel()
            errors = _core.total_errors(
                scores.reshape(len(scores), -1), quantiles, outcomes, weights
            )
            missed = np.minimum((errors <= 0).sum(axis=0), (errors >= 0).sum(axis=0)) < _TAIL_DRAWS
            self.common_spread[ready] += _COMMON_RATE * (missed - 2 * _TAIL)
        self.farm_spread[:] = (self.farm_spread + _FARM_RATE * excess).clip(*_FARM_LIMITS)
        self.common_spread[:] = self.common_spread.clip(*_COMMON_LIMITS)

    def reaches(self, leads: int) -> bool:
        """True if enough past origins have been verified this far ahead."""
        return bool(self._usable(leads).sum() >= _FEWEST_ORIGINS)

    def paths(
        self,
        quantiles: Floats,
        weights: Floats,
        count: int,
        rng: np.random.Generator,
        threads: int,
    ) -> Floats:
        """(sample, lead, site) from (lead, site, level) quantiles."""
        leads = len(quantiles)
        used = np.arange(np.searchsorted(self.key_leads, leads) + 1)
        picks = _pick(self._usable(leads)[None], max(count, _FEWEST_DRAWS), rng)
        scores = self._mix(used, picks, weights, rng)
        bridges = bridge_leads(self.key_leads[used], scores, np.exp(self.farm_spread[used]))[:leads]
        return _core.trace_paths(
            scores, bridges, quantiles.reshape(-1, quantiles.shape[2]), count, threads
        )

    def _usable(self, leads: int) -> Bools:
        known = ~np.isnan(self.residuals[: np.searchsorted(self.key_leads, leads) + 1, :, 0])
        return np.asarray(known.all(axis=0))

    def _mix(
        self, key_leads: Ints, picks: Ints, weights: Floats, rng: np.random.Generator
    ) -> Floats:
        """(sample, key lead, site) scores, each column with mean zero and the calibrated spread."""
        parts = rng.standard_normal(picks.shape[:2], dtype=np.float32)
        parts /= np.sqrt((parts**2).sum(axis=0))
        members = (key_leads * self.residuals.shape[1] + picks).reshape(_PARTS, -1).T
        past = self.residuals.reshape(-1, len(weights))
        scores = weighted_sums(members, parts.T.repeat(len(key_leads), axis=0), past)
        common, spread = np.expm1(self.common_spread), np.exp(self.farm_spread)
        _core.spread_scores(
            scores.reshape(picks.shape[1], -1), weights, common[key_leads], spread[key_leads]
        )
        return scores.reshape(picks.shape[1], len(key_leads), -1)


def _inside(low: Floats, high: Floats, spread: Floats) -> Floats:
    """How much of the mass from each low to its high score lies within the 90% interval."""
    from scipy.special import ndtr, ndtri

    inside = (np.abs(low) <= ndtri(1 - _TAIL) * spread).astype(float)
    if len((apart := np.nonzero(low < high))[0]):
        low, high = (ndtr(z[apart] / spread[apart[0], 0]) for z in (low, high))
        within = np.minimum(high, 1 - _TAIL) - np.maximum(low, _TAIL)
        inside[apart] = ((within + 1e-9) / (high - low + 1e-9)).clip(0, 1)
    return inside


def _pick(usable: Bools, count: int, rng: np.random.Generator) -> Ints:
    """(part, sample, row) slots, at random among each row's (row, slot) usable ones."""
    counts = np.count_nonzero(usable, axis=1)
    ranks = (rng.random((_PARTS, count, 1)) * counts).astype(int)
    return np.asarray(np.flatnonzero(usable)[ranks + (counts.cumsum() - counts)] % usable.shape[1])


def _completed(scores: Floats, graph: Graph, rng: np.random.Generator) -> Floats:
    """Fills the gaps in (row, site) scores from the neighbours', unless a whole row is missing."""
    missing = np.isnan(scores)
    gaps = missing & ~missing.all(axis=1, keepdims=True)
    if gaps.any():
        row, site = np.nonzero(gaps)
        known = np.vstack([np.where(missing, 0, scores), ~missing]).T
        sums = weighted_sums(graph.neighbours[site], graph.weights[0, site], known)
        each = np.arange(len(site))
        mean = sums[each, row] / (sums[each, len(scores) + row] + 1e-12)
        scores = scores.copy()
        scores[gaps] = _FILL_FOLLOWS * mean + _FILL_NOISE * rng.standard_normal(len(site))
    return scores.astype(np.float32)
