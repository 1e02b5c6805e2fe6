"""The index of the weather archive, which finds the weather that was known at a past moment.

The default model uses it so that no forecast of the past sees a weather run before its time. A
forecast is made at an *origin*, for a *target* time that lies a *lead* of some steps later. All
times are *step indices*, which count the readings' steps since 1970.

A *vintage* is the weather as it stood when a run came in: that run, and older ones where it does
not reach. Each vintage covers some consecutive *points* of a regular grid in time. The archive's
tables hold all vintages end to end, with a *row* for each point of each vintage.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windcore import _core
from windcore._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Vintages:
    """When each vintage was known, and which rows hold it. All times are step indices."""

    stride: int  # steps from one point to the next; point p is at the step index p × stride
    known_from: Ints  # (vintage), rising
    known_until: Ints  # (vintage): from this time on it is out of date
    first_points: Ints  # (vintage)
    bounds: Ints  # (vintage + 1): vintage v has the rows from bounds[v] up to bounds[v + 1]

    @classmethod
    def single(cls, stride: int, known_from: int, first: int, last: int) -> "Vintages":
        """Return one vintage that never goes out of date, and covers the times `first` to `last`."""
        points = last // stride + 2 - first // stride
        arrays = [known_from], [np.iinfo(np.int64).max], [first // stride], [0, points]
        return cls(stride, *map(np.array, arrays))

    @cached_property
    def of_row(self) -> Ints:
        """(row): the vintage that each row belongs to."""
        return np.repeat(np.arange(len(self.first_points)), np.diff(self.bounds))

    @cached_property
    def times(self) -> Ints:
        """(row): the time that each row describes."""
        offsets = (self.first_points - self.bounds[:-1])[self.of_row]
        return np.asarray((np.arange(self.bounds[-1]) + offsets) * self.stride)

    def pairs(self, rows: Ints) -> tuple[Ints, Ints]:
        """Return origins and leads at which a forecast reads just these rows."""
        origins = self.known_from[self.of_row[rows]]
        return origins, self.times[rows] - origins

    def is_current(self, origins: Ints) -> Bools:
        """Return whether each origin has a vintage that is not out of date."""
        newest = np.searchsorted(self.known_from, origins, "right") - 1
        return np.asarray((newest >= 0) & (origins < self.known_until[newest]))

    def read(self, table: Floats, origins: Ints, leads: Ints) -> Floats:
        """Return a (row, ...) table's values at each target, as they were known at its origin.

        They are interpolated between the points, and NaN where the origin's vintage ends.
        """
        return _core.read_vintages(self, table, origins, leads)
