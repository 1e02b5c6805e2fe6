"""A fleet's history with its readings screened, which is what every model is given."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.fleet import Fleet
from windcore.data.history import History


@dataclass(frozen=True)
class Observations:
    """Made once for each call of a `Fit`, so that the readings are screened once."""

    fleet: Fleet
    history: History
    stuck: Bools  # (step, site): the readings that are set aside

    @classmethod
    def screen(cls, fleet: Fleet, history: History) -> "Observations":
        if fleet.keep_stuck:
            return cls(fleet, history, np.zeros(history.shares.shape, dtype=bool))
        return cls(fleet, history, fleet.monitor.stuck(history.shares))

    @property
    def step(self) -> pd.Timedelta:
        return self.history.step

    @cached_property
    def shares(self) -> Floats:
        """(step, site), clipped to [0, 1], with the readings of stuck meters missing."""
        return np.where(self.stuck, np.nan, self.history.shares.clip(0, 1))

    @cached_property
    def outages(self) -> Bools:
        """(step, site): where a farm was off while its neighbours produced."""
        return self.fleet.monitor.outages(self.shares)

    @property
    def steps_off(self) -> Ints:
        """(site): for how long each has now been off."""
        return np.asarray(np.logical_and.accumulate(self.outages[::-1]).sum(axis=0))

    def without_weather(self) -> "Observations":
        readings = copy.copy(self)  # which keeps what has been worked out about the readings
        object.__setattr__(readings, "history", replace(self.history, weather={}))
        return readings

    def before_last(self, rows: int) -> "Observations":
        """Without so many of the latest rows."""
        history, stop = self.history, len(self.stuck) - rows
        origin = history.origin - rows * history.step
        history = replace(history, shares=history.shares[:stop], origin=origin)
        return Observations(self.fleet, history, self.stuck[:stop])

    def last(self, rows: int) -> "Observations":
        """The latest rows, of which there must be enough."""
        if rows == len(self.stuck):
            return self
        return Observations(self.fleet, self.history.last(rows), self.stuck[-rows:])
