"""How errors move together over sites and leads, and how wide they have turned out to be.

Once an outcome is known, it becomes a normal score under the quantiles that were forecast for it.
The scores of recent origins are kept at a few leads, the anchors. A new path mixes three such
past paths, so it has their correlations without repeating any of them.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Bools, Floats, Ints
from windcore.adaptive.inputs import Graph

SLOTS = 480  # past origins that are kept
_ANCHOR_HOURS = (1, 1.5, 2, 3, 4, 5, 6, 9, 12, 18, 24, 36, 48)
_FEWEST_ORIGINS = 12
_FEWEST_DRAWS = 59  # the third from either end then bounds a 90% interval
_NEVER = np.iinfo(np.int64).min
_FARM_RATE, _COMMON_RATE = 0.01, 0.04  # of the calibration, in log spread a tick
_PARTS = 3


def anchor_leads(step: pd.Timedelta) -> Ints:
    leads = np.ceil(np.array(_ANCHOR_HOURS) * (pd.Timedelta("1h") / step) - 1e-9).astype(int)
    early = [lead for lead in (1, 2, 3, 5, 8, 16, 32) if lead < 0.8 * leads[0]]
    return np.unique([1, *early, *leads])


def normal_scores(quantiles: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    """The lowest and highest score that fit each outcome; they differ at zero and at capacity."""
    levels = _core.level_scores
    below = ((quantiles < outcomes[..., None]).sum(axis=-1) - 1).clip(0, len(levels) - 2)[..., None]
    low, high = (np.take_along_axis(quantiles, below + k, axis=-1)[..., 0] for k in (0, 1))
    scores = levels[below[..., 0]] + (levels[1] - levels[0]) * (outcomes - low) / (
        high - low + 1e-7
    )
    scores = scores.clip(-3.3, 3.3)
    return np.where(outcomes <= 0, -np.inf, scores), np.where(outcomes >= 1, np.inf, scores)


@dataclass(frozen=True)
class Verified:
    """Forecasts whose outcomes have just become known, one for each anchor."""

    tick: int
    origins: Ints  # (anchor), counted in steps since 1970
    quantiles: Floats  # (anchor, site, level)
    outcomes: Floats  # (anchor, site), NaN where not usable


@dataclass(frozen=True)
class Dependence:
    anchors: Ints
    origins: Ints  # (slot)
    scores: Floats  # (anchor, slot, site), NaN for a whole (anchor, slot) that is not known
    farm_spread: Floats  # (anchor): log of the factor on every score
    common_spread: Floats  # (anchor): log of the factor on the part that all sites share

    @classmethod
    def empty(cls, step: pd.Timedelta, sites: int) -> "Dependence":
        anchors = anchor_leads(step)
        scores = np.full((len(anchors), SLOTS, sites), np.nan, dtype=np.float32)
        spreads = np.zeros((2, len(anchors)))
        return cls(anchors, np.full(SLOTS, _NEVER), scores, *spreads)

    def copy(self) -> "Dependence":
        """`record` and `calibrate` work in place, on a copy that no fit has yet."""
        return Dependence(*(array.copy() for array in vars(self).values()))

    def widened(self, graph: Graph) -> "Dependence":
        added = len(graph.neighbours) - self.scores.shape[2]
        scores = np.pad(self.scores, ((0, 0), (0, 0), (0, added)), constant_values=np.nan)
        rng = np.random.default_rng(len(graph.neighbours))
        return replace(self, scores=np.array([_completed(block, graph, rng) for block in scores]))

    def record(self, verified: Verified, graph: Graph) -> None:
        from scipy.special import ndtr, ndtri

        low, high = normal_scores(verified.quantiles, verified.outcomes)
        rng = np.random.default_rng(verified.tick % 2**63)
        scores = _completed(ndtri((ndtr(low) + ndtr(high)) / 2), graph, rng)
        for anchor in np.flatnonzero(~np.isnan(scores[:, 0])):
            slot = int((self.origins == verified.origins[anchor]).argmax())
            if self.origins[slot] != verified.origins[anchor]:
                if anchor > 0:
                    continue
                slot = int(self.origins.argmin())
                self.origins[slot] = verified.origins[0]
                self.scores[:, slot] = np.nan
            self.scores[anchor, slot] = scores[anchor]

    def calibrate(self, verified: Verified, weights: Floats) -> None:
        """Widens after a miss and narrows after a hit, in steps that balance at 90% coverage."""
        from scipy.special import ndtr

        seen = ~np.isnan(verified.outcomes)
        low, high = (
            ndtr(z / np.exp(self.farm_spread)[:, None])
            for z in normal_scores(verified.quantiles, verified.outcomes)
        )
        inside = (np.minimum(high, 0.95) - np.maximum(low, 0.05) + 1e-9) / (high - low + 1e-9)
        excess = np.where(seen, 0.9 - inside.clip(0, 1), 0).sum(axis=1) / seen.sum(axis=1).clip(1)

        usable = ~np.isnan(self.scores[:, :, 0]) & (self.origins != verified.origins[:, None])
        ready = np.flatnonzero((usable.sum(axis=1) >= _FEWEST_ORIGINS) & (seen @ weights > 0.5))
        if len(ready):
            rng = np.random.default_rng([verified.tick % 2**63, 1])
            picks = _pick(usable[ready], _FEWEST_DRAWS, rng)
            scores = self._mix(ready, picks, weights, rng)
            bridges = [_core.Bridge(at, 0, 0, 1, 0, 0) for at in range(len(ready))]
            quantiles = verified.quantiles[ready].reshape(-1, verified.quantiles.shape[2])
            paths = _core.trace_paths(scores, bridges, quantiles, _FEWEST_DRAWS, 1)
            errors = np.nansum((paths - verified.outcomes[ready]) * weights, axis=2)
            missed = np.minimum((errors <= 0).sum(axis=0), (errors >= 0).sum(axis=0)) < 3
            self.common_spread[ready] += _COMMON_RATE * (missed - 0.1)
        self.farm_spread[:] = (self.farm_spread + _FARM_RATE * excess).clip(-0.4, 0.5)
        self.common_spread[:] = self.common_spread.clip(-0.7, 1.2)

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
        used = np.arange(np.searchsorted(self.anchors, leads) + 1)
        picks = _pick(self._usable(leads)[None], max(count, _FEWEST_DRAWS), rng)
        scores = self._mix(used, picks, weights, rng)
        bridges = _bridges(self.anchors[used], scores, np.exp(self.farm_spread[used]))[:leads]
        return _core.trace_paths(
            scores, bridges, quantiles.reshape(-1, quantiles.shape[2]), count, threads
        )

    def _usable(self, leads: int) -> Bools:
        known = ~np.isnan(self.scores[: np.searchsorted(self.anchors, leads) + 1, :, 0])
        return np.asarray(known.all(axis=0))

    def _mix(self, anchors: Ints, picks: Ints, weights: Floats, rng: np.random.Generator) -> Floats:
        """(sample, anchor, site) scores, each column with mean zero and the calibrated spread."""
        parts = rng.standard_normal((*picks.shape[:2], 1, 1), dtype=np.float32)
        parts /= np.sqrt((parts**2).sum(axis=0))
        scores = np.zeros((picks.shape[1], len(anchors), len(weights)), dtype=np.float32)
        for part, slots in zip(parts, picks, strict=True):
            past = self.scores[anchors, slots]
            past *= part
            scores += past
        common = np.einsum("sai,i->sa", scores, weights.astype(np.float32))
        scores += (np.expm1(self.common_spread[anchors]) * common).astype(np.float32)[..., None]
        scores -= scores.mean(axis=0)
        sd = np.sqrt(np.einsum("sai,sai->ai", scores, scores) / (len(scores) - 1)) + 1e-6
        scores *= (np.exp(self.farm_spread[anchors])[:, None] / sd).astype(np.float32)
        return scores


def _pick(usable: Bools, count: int, rng: np.random.Generator) -> Ints:
    """(part, sample, row) slots, at random among each row's (row, slot) usable ones."""
    usable_first = np.argsort(~usable, axis=1, kind="stable")
    ranks = (rng.random((_PARTS, count, 1)) * usable.sum(axis=1)).astype(int)
    return np.asarray(usable_first[np.arange(len(usable)), ranks])


def _completed(scores: Floats, graph: Graph, rng: np.random.Generator) -> Floats:
    """Fills the gaps in (row, site) scores from the neighbours', unless a whole row is missing."""
    missing = np.isnan(scores)
    gaps = missing & ~missing.all(axis=1, keepdims=True)
    if gaps.any():
        row, site = np.nonzero(gaps)
        around = scores[row[:, None], graph.neighbours[site]]
        weights = graph.weights[0, site] * ~np.isnan(around)
        mean = np.nansum(weights * around, axis=1) / (weights.sum(axis=1) + 1e-12)
        scores = scores.copy()
        scores[gaps] = 0.8 * mean + 0.75 * rng.standard_normal(len(site))
    return scores.astype(np.float32)


def _bridges(anchors: Ints, scores: Floats, spreads: Floats) -> list[_core.Bridge]:
    """Between two anchors the scores follow a Markov chain, whose correlation between leads g and
    h is (g / h) to the power that gives the anchors their own correlation."""
    bridges = [_core.Bridge(0, 0, 0, 1, 0, 0)]
    for at in range(1, len(anchors)):
        low, high, sd_low, sd_high = anchors[at - 1], anchors[at], spreads[at - 1], spreads[at]
        product = np.einsum("si,si->s", scores[:, at - 1], scores[:, at]).mean() / scores.shape[2]
        whole = np.clip(product / (sd_low * sd_high), 0.02, 0.995)
        power = np.log(whole) / np.log(low / high)
        for lead in range(low + 1, high + 1):
            back, ahead = ((lead - 1) / lead) ** power, (lead / high) ** power
            rest = 1 - (back * ahead) ** 2
            shock = sd_high * np.sqrt((1 - back**2) * (1 - ahead**2) / rest / (1 - whole**2))
            previous = back * (1 - ahead**2) / rest * (sd_high / sd_low if lead == low + 1 else 1)
            other = 1 + (lead - low - 1) % (len(scores) - 1)
            bridges.append(
                _core.Bridge(
                    at,
                    other,
                    previous,
                    ahead * (1 - back**2) / rest,
                    -whole * shock / sd_low,
                    shock / sd_high,
                )
            )
    return bridges
