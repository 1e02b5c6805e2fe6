"""Where to find what was known of a time at some origin.

A *vintage* is the weather as it stood when a run came in: that run, and older ones where it does
not reach. Each covers some consecutive *points* of a grid, and all stand end to end as *rows*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windcore._types import Bools, Floats, Ints
from windcore.data.runs import ALWAYS
from windcore.models.adaptive.quantiles import SCORES


@dataclass(frozen=True)
class Place:
    """Times between two rows. A row of -1 means that the vintage does not cover the time."""

    before: Ints
    after: Ints
    share: Floats  # of the way from one to the other

    def read(self, values: Floats, sites: Ints | None = None) -> Floats:
        """From (row, site, ...) values, at a site for each time or else at all. NaN if uncovered."""
        column = slice(None) if sites is None else sites
        found = values[self.before, column].astype(np.float32)
        shape = (-1, *[1] * (found.ndim - 1))
        if self.share.any():
            found += self.share.reshape(shape) * (values[self.after, column] - found)
        found[self.before < 0] = np.nan
        return found


@dataclass(frozen=True)
class Vintages:
    stride: int  # steps of the readings from point to point; a point's serial is a multiple of it
    known_from: Ints  # (vintage): rising serials
    known_until: Ints  # (vintage): from this serial on, it is out of date
    firsts: Ints  # (vintage): its first point
    bounds: Ints  # (vintage + 1): its rows

    @classmethod
    def single(cls, stride: int, first: int, points: int) -> "Vintages":
        """One that is always known."""
        arrays = [ALWAYS], [np.iinfo(np.int64).max], [first], [0, points]
        return cls(stride, *map(np.array, arrays))

    @cached_property
    def of_row(self) -> Ints:
        return np.repeat(np.arange(len(self.firsts)), np.diff(self.bounds))

    @cached_property
    def serials(self) -> Ints:
        """(row)."""
        offsets = (self.firsts - self.bounds[:-1])[self.of_row]
        return np.asarray((np.arange(self.bounds[-1]) + offsets) * self.stride)

    def known_at(self, origins: Ints) -> Ints:
        """The newest vintage at these serials, or -1."""
        return np.searchsorted(self.known_from, origins, "right") - 1

    def is_current(self, origins: Ints) -> Bools:
        """Whether a vintage was the newest, or nearly, at these serials."""
        vintages = self.known_at(origins)
        return np.asarray((vintages >= 0) & (origins < self.known_until[vintages]))

    def locate(self, vintages: Ints, serials: Ints) -> Place:
        point, rest = np.divmod(serials, self.stride)
        before = point - self.firsts[vintages] + self.bounds[vintages]
        after = before + (rest > 0)
        inside = (vintages >= 0) & (before >= self.bounds[vintages])
        inside &= after < self.bounds[vintages + 1]
        share = (rest / self.stride).astype(np.float32)
        return Place(np.where(inside, before, -1), np.where(inside, after, -1), share)


@dataclass(frozen=True)
class Expectation:
    """What the weather alone says of the output."""

    vintages: Vintages
    quantiles: Floats  # (row, site, level), NaN in rows without weather

    @classmethod
    def none(cls, sites: int) -> "Expectation":
        return cls(Vintages.single(1, 0, 1), np.full((1, sites, len(SCORES)), np.nan, np.float32))

    def at(self, origins: Ints, serials: Ints) -> Floats:
        """(pair, site, level) at the serials, as known at the origins."""
        return self.vintages.locate(self.vintages.known_at(origins), serials).read(self.quantiles)
