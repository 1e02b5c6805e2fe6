"""Rows of readings, and the times that they stand for."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.observations import Observations
from windcore.models.adaptive.vintages import Expectation

HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")
HORIZON = 48 * HOUR  # of the forecasts from the readings
FARTHEST = 35 * DAY  # of any forecast


def steps_an_hour(step: pd.Timedelta) -> int:
    """The nearest whole number, and at least one. All that is done hourly has this stride."""
    return max(1, round(HOUR / step))


def longest_lead(step: pd.Timedelta) -> int:
    """`HORIZON` in steps, rounded up to whole hours."""
    stride = steps_an_hour(step)
    return int(-(-HORIZON // (step * stride)) * stride)


@dataclass(frozen=True)
class Timeline:
    """A row's *serial* counts the steps since 1970, so it stays the same as the history moves on."""

    step: pd.Timedelta
    start: int  # the serial of row 0

    @property
    def stride(self) -> int:
        return steps_an_hour(self.step)

    def serial(self, row: int) -> int:
        return self.start + int(row)

    def serials(self, rows: Ints) -> Ints:
        return self.start + rows

    def row(self, serial: int) -> int:
        return serial - self.start

    def hourly_rows(self, start: int, stop: int) -> Ints:
        """The rows in that range that fall on the hour."""
        return np.arange(start + -self.serial(start) % self.stride, stop, self.stride)

    def at_midnight(self, hourly_rows: Ints) -> Bools:
        return np.asarray(self.serials(hourly_rows) // self.stride % 24 == 0)

    def days(self, rows: int) -> Floats:
        """The times of the first rows, in days since 1970."""
        whole, part = np.divmod(self.serials(np.arange(rows)) * self.step.value, DAY.value)
        return np.asarray(part / DAY.value + whole)


@dataclass(frozen=True)
class Series:
    """Screened readings, with the weather that runs on beyond them."""

    timeline: Timeline
    shares: Floats  # (row, site)
    outcomes: Floats  # those of them that are to be learned from
    leads: int = 0  # rows after the last reading
    expectation: Expectation | None = None
    # Only for a model that has `PowerCurves`: each (row and lead, site), NaN where unknown.
    covariates: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, observations: Observations, skip: int = 0, leads: int = 0) -> "Series":
        """Without the first `skip` rows."""
        history, shares = observations.history, observations.shares[skip:]
        return cls(
            Timeline(history.step, history.step_index - len(shares) + 1),
            shares,
            observations.outcomes[skip:],
            leads,
        )

    @property
    def step(self) -> pd.Timedelta:
        return self.timeline.step

    @property
    def days(self) -> Floats:
        """(row and lead): since 1970."""
        return self.timeline.days(len(self.shares) + self.leads)
