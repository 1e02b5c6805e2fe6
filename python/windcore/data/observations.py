"""A fleet's history with its readings screened, which is what every model is given."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.curtailment import beyond_limits
from windcore.data.fleet import Fleet
from windcore.data.history import History
from windcore.data.restrictions import Restrictions
from windcore.data.screening.checks import CHECKS, LONE_JUMP, ScreenInput, run_checks
from windcore.data.screening.findings import Finding, runs_of
from windcore.data.screening.winds import calms_at

_DOUBT, _DOUBT_OF_ONE = 0.7, 0.3  # of the paths go without a doubtful row; for a single farm
_MOSTLY, _RECENT = 0.6, pd.Timedelta("23D")
_GUESSES = 4  # sets of paths, each from another guess at the wind behind a limit


@dataclass(frozen=True)
class Observations:
    """Made once for each call of a `Fit`, so that the readings are screened once."""

    fleet: Fleet
    history: History
    believed: Floats  # (step, site): the shares of capacity, without those that were set aside
    flags: dict[str, Bools]  # (step, site), by fault
    restrictions: Restrictions
    guess: Floats | float = 0.5  # (site): the quantile that stands in for a reading at its limit

    @classmethod
    def screen(cls, fleet: Fleet, history: History) -> "Observations":
        capacity, stated = fleet.sites["capacity"], history.restrictions(fleet.sites["capacity"])
        restrictions = history.schedules.in_view_of(stated, history.shares, fleet.monitor.steps)
        topped = history.tops.reached(history.shares, history.step_index)
        calms = partial(calms_at, history.weather, fleet.weather_norms, history.nanoseconds())
        seen = ScreenInput(
            history.shares, capacity.to_numpy(), fleet.monitor, restrictions, stated, topped, calms
        )
        checks = [check for check in CHECKS if not (fleet.keep_stuck and check.fault == "stuck")]
        seen, flags = run_checks(seen, checks)
        if (topped := topped & ~history.tops.ended).any():
            flags["tops out"] = topped
        return cls(fleet, history, seen.shares, flags, restrictions)

    @property
    def step(self) -> pd.Timedelta:
        return self.history.step

    @cached_property
    def outages(self) -> Bools:
        """(step, site): where a farm was off while its neighbours produced."""
        return self.flags.get("outage", np.zeros(self.believed.shape, dtype=bool))

    @cached_property
    def shares(self) -> Floats:
        """(step, site): what the wind allowed, from 0 to 1."""
        shares = self.restrictions.scaled(self.believed).clip(0, 1)
        if "outage" in self.flags:
            shares[self.outages & (shares > 0)] = 0
        if self.restrictions.limit is None:
            return shares
        held, neighbours = self.restrictions.at_limit(self.believed), self.fleet.monitor.neighbours
        return beyond_limits(shares, held, neighbours, self.step, self.guess)

    @cached_property
    def outcomes(self) -> Floats:
        """The shares to learn from. Restricted times are left out, high and low alike, since a
        limit hides the wind and a notice may be wrong. They stay where a site has little else, of
        all its past or of its last weeks."""
        binding, noticed = self.restrictions.binding, self.history.schedules.availability.notices
        if self.restrictions.available is not None and noticed is not None:
            binding = binding | (self.restrictions.available < 1)
        if not binding.any():
            return self.shares
        left_out, recent = binding & (binding.mean(axis=0) < _MOSTLY), -(_RECENT // self.step)
        left_out[recent:] &= binding[recent:].mean(axis=0) < _MOSTLY
        return np.where(left_out, np.nan, self.shares)

    @property
    def steps_off(self) -> Ints:
        """(site): for how long each has now been off."""
        return np.asarray(np.logical_and.accumulate(self.outages[::-1]).sum(axis=0))

    def restrictions_ahead(self, leads: int) -> Restrictions:
        """At the origin, and at each lead."""
        history = self.history
        stated = history.restrictions(self.fleet.sites["capacity"], leads)
        believed = history.schedules.in_view_of(stated, self.believed, self.fleet.monitor.steps)
        return believed.rows(slice(-leads - 1, None))

    def findings(self) -> list[Finding]:
        times, sites, found = self.history.nanoseconds(), self.fleet.sites.index, []
        for fault, flags in self.flags.items():
            if fault == "tops out":  # One finding, though the farm comes and goes.
                for site in np.flatnonzero(flags.any(axis=0)).tolist():
                    first = max(
                        int(self.history.tops.since[site]) - self.history.step_index - 1,
                        -len(times),
                    )
                    span = int(times[first]), int(times[-1])
                    found.append(Finding(sites[site], fault, *span, int(flags[:, site].sum())))
            elif fault != LONE_JUMP:
                found += runs_of(fault, flags, times, sites)
        return found

    def accounts(self) -> list[tuple[float, "Observations"]]:
        """What the latest readings may mean, each with its probability."""
        if jumps := [self.flags[kind] for kind in ("doubtful", LONE_JUMP) if kind in self.flags]:
            without = replace(self, believed=np.where(np.any(jumps, axis=0), np.nan, self.believed))
            several = "doubtful" in self.flags and self.believed.shape[1] > 1
            doubt = _DOUBT if several else _DOUBT_OF_ONE
            return [(doubt, without), (1 - doubt, self)]
        if (
            self.restrictions.limit is None
            or not self.restrictions.at_limit(self.believed)[-2:].any()
        ):
            return [(1, self)]
        order = np.random.default_rng(0).random((_GUESSES, self.believed.shape[1])).argsort(axis=0)
        return [(1 / _GUESSES, replace(self, guess=(ranks + 0.5) / _GUESSES)) for ranks in order]

    def without_weather(self) -> "Observations":
        readings = copy.copy(self)  # which keeps what has been worked out about the readings
        object.__setattr__(readings, "history", replace(self.history, weather={}))
        return readings

    def before_last(self, rows: int) -> "Observations":
        """Without so many of the latest rows."""
        history, kept = self.history, slice(len(self.believed) - rows)
        origin = history.origin - rows * history.step
        return self._part(replace(history, shares=history.shares[kept], origin=origin), kept)

    def last(self, rows: int) -> "Observations":
        """The latest rows, of which there must be enough."""
        if rows == len(self.believed):
            return self
        return self._part(self.history.last(rows), slice(-rows, None))

    def _part(self, history: History, rows: slice) -> "Observations":
        flags = {fault: found[rows] for fault, found in self.flags.items() if found[rows].any()}
        restrictions = self.restrictions.rows(rows)
        return Observations(
            self.fleet, history, self.believed[rows], flags, restrictions, self.guess
        )
