"""The schedules at some times, and what they mean for readings and paths."""

from dataclasses import dataclass

import numpy as np

from windcore._types import Bools, Floats, Ints

_LEAST = 0.03  # of capacity: with less in service or allowed, a reading says nothing of the wind
_AT_LIMIT, _ABOVE = 0.012, 0.05  # of capacity: how near counts as at a limit; how far as beyond it
_HEADROOM = 1.02  # over the mean of the readings that refute a notice
_BINDING = 0.95  # of the capacity in service, below which a limit can hide the wind


@dataclass(frozen=True)
class Restrictions:
    """The schedules at some times, as (time, site) shares of capacity. None where there is none."""

    available: Floats | None = None
    limit: Floats | None = None

    def __bool__(self) -> bool:
        return self.available is not None or self.limit is not None

    def rows(self, rows: slice) -> "Restrictions":
        return Restrictions(
            *(None if part is None else part[rows] for part in (self.available, self.limit))
        )

    @property
    def _in_service(self) -> Floats:
        return np.ones(1) if self.available is None else self.available

    @property
    def highest(self) -> Floats:
        return np.minimum(self._in_service, 1 if self.limit is None else self.limit)

    @property
    def binding(self) -> Bools:
        """Where a limit could hold the farm back."""
        return np.asarray(self.highest < _BINDING * self._in_service)

    def scaled(self, shares: Floats) -> Floats:
        """Shares of the capacity in service; missing where they can say nothing of the wind."""
        if not self:
            return shares
        return np.where(self.highest < _LEAST, np.nan, shares / self._in_service.clip(_LEAST))

    def at_limit(self, shares: Floats) -> Bools:
        near = np.abs(shares - self.highest - (_ABOVE - _AT_LIMIT) / 2) <= (_ABOVE + _AT_LIMIT) / 2
        return np.asarray(near & (self.highest < self._in_service) & (self.highest >= _LEAST))

    def freed(self, shares: Floats) -> Floats:
        """As `scaled`, and missing where a limit held the farm back too."""
        if self.limit is None:
            return self.scaled(shares)
        return np.where(self.at_limit(shares), np.nan, self.scaled(shares))

    def exceeded(self, shares: Floats) -> Bools:
        """In two rows on end, since an interval that a restriction starts in may well be above it."""
        if not self:
            return np.zeros(shares.shape, dtype=bool)
        above = (shares > self.highest + _ABOVE) & (self.highest < 1)
        pairs = np.pad(above[1:] & above[:-1], ((1, 1), (0, 0)))
        return np.asarray(pairs[1:] | pairs[:-1])

    def outlasting(self, now: "Restrictions") -> "Restrictions":
        """If those of one moment do not end when they are due to."""
        pairs = zip((self.available, self.limit), (now.available, now.limit), strict=True)
        return Restrictions(*(a if a is None or b is None else np.minimum(a, b) for a, b in pairs))

    def impose(self, paths: Floats, sites: Ints) -> None:
        """On (sample, lead, site) paths of what the wind allows, in place."""
        if self.available is not None:
            paths *= self.available[:, sites]
        if self.limit is not None:
            np.minimum(paths, self.limit[:, sites], out=paths)


def refuted(levels: Floats, shares: Floats, steps: int) -> Floats:
    """(time, site) levels from notices, each raised to what the farm has made under it, from when
    `steps` readings have passed it. The `shares` may end sooner, and no level looks at a later one."""
    above = np.zeros(levels.shape, dtype=bool)
    above[: len(shares)] = (shares > levels[: len(shares)] + _ABOVE / 2) & (
        levels[: len(shares)] < 1
    )
    raised = levels.copy()
    for site in np.flatnonzero(above.sum(axis=0) >= steps):
        own, made = levels[:, site], np.zeros(len(levels))
        made[above[:, site]] = shares[above[: len(shares), site], site]
        begins = np.append(True, np.abs(np.diff(own)) > _AT_LIMIT)
        first = np.maximum.accumulate(np.where(begins, np.arange(len(own)), 0))
        counts, sums = (
            np.cumsum(x) - (np.cumsum(x) - x)[first] for x in (above[:, site] * 1.0, made)
        )
        raised[:, site] = np.where(counts >= steps, _HEADROOM * sums / counts.clip(1), own).clip(
            max=1
        )
    return raised
