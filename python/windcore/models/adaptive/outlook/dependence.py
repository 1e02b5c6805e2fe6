"""How normal scores move together over sites and in time: a Gaussian copula, linear in both."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Floats, Ints
from windcore.models.adaptive.timeline import HOUR

TERM_HOURS = np.array([0.15, 0.7, 2, 6, 20, 80, 600])  # in which each AR(1) term falls to 1/e
_LAG_HOURS = (0.25, 0.5, 1, 2, 3, 5, 8, 12, 18, 24, 36, 48, 96, 192)
_MOST_FACTORS, _MOST_SHARED = 24, 0.96  # the latter of a site's variance
_CELLS, _ANCHORS = 300_000, (1000, 8000)  # anchors × sites that the correlations are measured at
_FEWEST_PAIRS = 20
_PRIOR_DAYS = 4  # of data, which the prior counts as
_STRANGER_SHARED = 0.85  # of its neighbours' loadings, for a site with no past
_STRANGER_BIAS = 0.2  # of its own variance lasts, since its curve is a guess

# From (anchor) indices and a lag in steps, to the (anchor, site) scores that much later.
Scores = Callable[[Ints, int], Floats]


@dataclass(frozen=True)
class Prior:
    parts: tuple[float, ...]  # of the variance, by term
    range_km: float  # at which the correlation falls to 1/e
    everywhere: float  # the correlation that is left at any distance

    def correlation(self, places: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        near = np.exp(-cdist(places, places) / self.range_km)
        return np.asarray(self.everywhere + (0.85 - self.everywhere) * near)


@dataclass(frozen=True)
class Dependence:
    """A score is a few factors that all sites share, plus a part of the site's own."""

    loadings: Floats  # (factor, site)
    factor_parts: Floats  # (term): of a factor's variance
    own_parts: Floats  # (term): of what the factors leave

    @classmethod
    def fit(
        cls,
        scores: Scores,
        anchors: Ints,
        days: float,
        places: Floats,
        step: pd.Timedelta,
        prior: Prior,
    ) -> "Dependence":
        """anchors: those with any score; they span `days`."""
        trust, correlation = days / (days + _PRIOR_DAYS), prior.correlation(places)
        parts = factor_parts = np.array(prior.parts)
        if len(anchors) >= _FEWEST_PAIRS:
            anchors = thinned(anchors, len(places))
            now = scores(anchors, 0)
            measured, pairs = _correlation(now)
            correlation += trust * pairs / (pairs + _FEWEST_PAIRS) * (measured - correlation)
            lags = np.unique([max(1, round(hours * HOUR / step)) for hours in _LAG_HOURS])
            own, shared = np.array([lagged(now, scores(anchors, lag)) for lag in lags]).T
            parts = _term_parts(lags * (step / HOUR), own, parts, trust)
            # Where the sites hardly move together, how they do so in time is mostly noise.
            together = float(
                np.clip(20 * (measured.sum() - measured.trace()) / measured.size, 0, 1)
            )
            factor_parts = _term_parts(lags * (step / HOUR), shared, parts, trust * together)
        loadings = _factors(correlation)
        explained = float((loadings**2).sum(axis=0).mean())
        rest = (parts - explained * factor_parts).clip(0) + 1e-9 * parts
        return cls(loadings.astype(np.float32), factor_parts, rest / rest.sum())

    def with_sites(self, neighbours: Ints) -> "Dependence":
        """neighbours: (site, neighbour), with rows for the sites that have been added."""
        count = self.loadings.shape[1]
        added = np.zeros((len(self.loadings), len(neighbours) - count), dtype=np.float32)
        for at, near in enumerate(neighbours[count:]):
            known = near[near < count]
            added[:, at] = self.loadings[:, known if len(known) else slice(None)].mean(axis=1)
        return replace(self, loadings=np.hstack([self.loadings, _STRANGER_SHARED * added]))

    def process(
        self, sites: Ints, step: pd.Timedelta, strange: Floats, shared_width: float
    ) -> _core.ScoreProcess:
        """strange: (site), from 0 to 1 for one whose curve is a guess."""
        loadings, lasting = self.loadings[:, sites], _STRANGER_BIAS * strange[sites]
        parts = np.outer(self.own_parts, 1 - lasting)
        parts[-1] += lasting
        parts *= 1 - (loadings**2).sum(axis=0)
        memory = np.exp(-(step / HOUR) / TERM_HOURS)
        return _core.ScoreProcess(memory, shared_width * loadings, self.factor_parts, parts)

    def persistence(self, hours: float) -> float:
        """A site's correlation with itself after so long."""
        explained = (self.loadings**2).sum(axis=0).mean()
        parts = explained * self.factor_parts + (1 - explained) * self.own_parts
        return float(parts @ np.exp(-hours / TERM_HOURS))


def thinned(anchors: Ints, sites: int) -> Ints:
    most = int(np.clip(_CELLS // sites, *_ANCHORS))
    return np.sort(np.random.default_rng(0).permutation(anchors)[:most])


def _correlation(scores: Floats) -> tuple[Floats, Floats]:
    """(site, site), about zero and not the mean, since a bias is an error too; and the counts."""
    known = (~np.isnan(scores)).astype(np.float32)
    filled = np.nan_to_num(scores)
    squares = (filled**2).T @ known
    return filled.T @ filled / np.sqrt(squares * squares.T + 1e-9), known.T @ known


def lagged(now: Floats, later: Floats) -> tuple[float, float]:
    """The correlation of a site with itself later, and that of the part that sites share."""
    both = ~np.isnan(now + later)
    if both.any(axis=1).sum() < _FEWEST_PAIRS:
        return np.nan, np.nan
    a, b = (np.where(both, scores, 0) for scores in (now, later))

    def moments(x: Floats, y: Floats) -> Floats:
        own = float((x * y).sum())
        return np.array([own, float(x.sum(axis=1) @ y.sum(axis=1)) - own])

    own, shared = 2 * moments(a, b) / (moments(a, a) + moments(b, b)).clip(1e-9)
    return float(own), float(np.clip(shared, -1, 1))


def _term_parts(hours: Floats, correlations: Floats, prior: Floats, trust: float) -> Floats:
    """The mix of terms with these correlations. Lags that were not seen follow the prior."""
    from scipy.optimize import nnls

    decay = np.exp(-hours[:, None] / TERM_HOURS)
    expected, seen = decay @ prior, ~np.isnan(correlations)
    target = np.where(seen, expected + trust * (correlations - expected), expected)
    # Ramps depend on how far the correlation falls short of one, so short lags count for more.
    weights = np.where(seen, 1, 0.1) / (1.1 - target.clip(0, 1))
    design = np.vstack([decay * weights[:, None], np.full(len(TERM_HOURS), 100.0)])
    parts = nnls(design, np.append(target * weights, 100), maxiter=1000)[0]
    return np.asarray(parts / parts.sum())


def _factors(correlation: Floats) -> Floats:
    """(factor, site) loadings that give the correlations between sites (principal axes)."""
    from scipy.sparse.linalg import eigsh

    count = len(correlation)
    factors, reduced = min(_MOST_FACTORS, max(1, 2 * count // 3)), correlation.copy()
    np.fill_diagonal(reduced, 0)
    shared = np.abs(reduced).max(axis=1)
    for _ in range(20 if count <= 100 else 2):
        np.fill_diagonal(reduced, shared)
        if count > 300:
            values, vectors = eigsh(
                reduced, factors, which="LA", v0=np.cos(np.arange(count)), tol=1e-3
            )
        else:
            values, vectors = np.linalg.eigh(reduced)
        loadings = (vectors * np.sqrt(values.clip(0)))[:, -factors:].T
        loadings *= np.sqrt(_MOST_SHARED / (loadings**2).sum(axis=0).clip(_MOST_SHARED))
        shared = (loadings**2).sum(axis=0)
    return np.ascontiguousarray(loadings)
