"""A fleet's history after the quality control of its readings, which is what every model is given.

The readings come in three forms here. `screened` is what the farms delivered, without faulty
values. `shares` is what the wind allowed, with availability and curtailment taken out, and is what
models forecast from. `outcomes` is the part of `shares` that is sure enough to train on.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.curtailment import impute_curtailed
from windcore.data.fleet import Fleet
from windcore.data.history import History
from windcore.data.restrictions import Restrictions
from windcore.data.screening.checks import CHECKS, LONE_JUMP, ScreenInput, run_checks
from windcore.data.screening.findings import Finding, findings_from_flags
from windcore.data.screening.winds import calms_at

# The probability that a jump in the last row is a fault in the data, and not a real event.
_FAULT_CHANCE = 0.7  # for a doubtful row
_LONE_FAULT_CHANCE = 0.3  # for a lone jump, or if the fleet is a single farm
_IMPUTATIONS = 4  # how many estimates of a curtailed farm's possible output the paths start from

# A site that is restricted for this fraction of the time trains on its restricted readings too.
_MOSTLY_RESTRICTED = 0.6
_RECENT = pd.Timedelta("23D")  # That fraction is also taken over this last span alone.


@dataclass(frozen=True)
class Observations:
    """The screened readings of a fleet, with its weather and schedules.

    Screening takes time, so each call of a `Fit` makes one of these and passes it on.

    Attributes:
        fleet: The sites.
        history: The readings before screening, the weather and the schedules.
        screened: (step, site) shares of capacity, with NaN for readings that were set aside.
        flags: (step, site) flags for each fault that was found, by its name.
        restrictions: The schedules at each step, with notices raised where readings exceed them.
        imputation_level: The level of the quantile that replaces a curtailed reading in `shares`,
            for all sites or for each.
    """

    fleet: Fleet
    history: History
    screened: Floats
    flags: dict[str, Bools]
    restrictions: Restrictions
    imputation_level: Floats | float = 0.5

    @classmethod
    def screen(cls, fleet: Fleet, history: History) -> "Observations":
        """Run all checks on a history's readings, and return the result."""
        capacity = fleet.sites["capacity"]
        stated = history.restrictions(capacity)
        restrictions = history.schedules.corrected_by_readings(
            stated, history.shares, fleet.monitor.steps
        )
        at_cap = history.caps.reached(history.shares, history.step_index)
        data = ScreenInput(
            shares=history.shares,
            capacity=capacity.to_numpy(),
            monitor=fleet.monitor,
            restrictions=restrictions,
            stated_restrictions=stated,
            at_cap=at_cap,
            find_calms=partial(
                calms_at, history.weather, fleet.weather_norms, history.nanoseconds()
            ),
        )
        checks = [check for check in CHECKS if not (fleet.keep_stuck and check.fault == "stuck")]
        screened, flags = run_checks(data, checks)
        if (still_capped := at_cap & ~history.caps.ended).any():
            flags["tops out"] = still_capped
        return cls(fleet, history, screened, flags, restrictions)

    @property
    def step(self) -> pd.Timedelta:
        """The time between rows."""
        return self.history.step

    @cached_property
    def outages(self) -> Bools:
        """The (step, site) flags of where a farm was off while its neighbours produced."""
        return self.flags.get("outage", np.zeros(self.screened.shape, dtype=bool))

    @cached_property
    def shares(self) -> Floats:
        """The (step, site) output that the wind allowed, as shares of the capacity in service.

        They lie from 0 to 1. Curtailed readings are replaced by estimates, and the readings of an
        outage are exactly zero.
        """
        shares = self.restrictions.per_available_capacity(self.screened).clip(0, 1)
        if "outage" in self.flags:
            shares[self.outages & (shares > 0)] = 0
        if self.restrictions.limit is None:
            return shares
        curtailed = self.restrictions.at_limit(self.screened)
        neighbours = self.fleet.monitor.neighbours
        return impute_curtailed(shares, curtailed, neighbours, self.step, self.imputation_level)

    @cached_property
    def outcomes(self) -> Floats:
        """The (step, site) targets for training: `shares`, with NaN under a limit or a notice.

        A limit hides the wind, and a notice may be wrong. All readings of such times are left out,
        since keeping only those below the limit would bias the model low. A site that is nearly
        always restricted keeps them, and so do the last weeks of one that has been so lately.
        """
        restricted = self.restrictions.binding
        has_notices = self.history.schedules.availability.notices is not None
        if has_notices and self.restrictions.available is not None:
            restricted = restricted | (self.restrictions.available < 1)
        if not restricted.any():
            return self.shares
        left_out = restricted & (restricted.mean(axis=0) < _MOSTLY_RESTRICTED)
        recent = slice(-(_RECENT // self.step), None)
        left_out[recent] &= restricted[recent].mean(axis=0) < _MOSTLY_RESTRICTED
        return np.where(left_out, np.nan, self.shares)

    def outcomes_at(self, step_indices: Ints) -> Floats:
        """Return a copy of the (time, site) `outcomes` at these steps since 1970, NaN if not held."""
        rows = step_indices - self.history.step_index + len(self.screened) - 1
        shares = self.outcomes[rows.clip(0, len(self.screened) - 1)].astype(np.float32)
        shares[(rows < 0) | (rows >= len(self.screened))] = np.nan
        return np.asarray(shares)

    @property
    def steps_off(self) -> Ints:
        """For each site, how many steps its present outage has lasted, or 0 if it has none."""
        return np.asarray(np.logical_and.accumulate(self.outages[::-1]).sum(axis=0))

    def restrictions_ahead(self, leads: int) -> Restrictions:
        """Return the (1 + lead, site) restrictions at the origin and at each lead after it."""
        stated = self.history.restrictions(self.fleet.sites["capacity"], leads)
        corrected = self.history.schedules.corrected_by_readings(
            stated, self.screened, self.fleet.monitor.steps
        )
        return corrected.rows(slice(-leads - 1, None))

    def findings(self) -> list[Finding]:
        """Return the faults in `flags` as findings. A lone jump is not reported."""
        times = self.history.nanoseconds()
        findings = []
        for fault, flags in self.flags.items():
            if fault == "tops out":
                findings += self._findings_of_caps(flags, times)
            elif fault != LONE_JUMP:
                findings += findings_from_flags(fault, flags, times, self.fleet.sites.index)
        return findings

    def _findings_of_caps(self, flags: Bools, times: Ints) -> list[Finding]:
        """Return one finding for each capped site, however often it has returned to its cap."""
        first_index = self.history.step_index - len(times) + 1
        findings = []
        for site in np.flatnonzero(flags.any(axis=0)).tolist():
            first_row = max(int(self.history.caps.since[site]) - first_index, 0)
            name = self.fleet.sites.index[site]
            count = int(flags[:, site].sum())
            findings.append(Finding(name, "tops out", int(times[first_row]), int(times[-1]), count))
        return findings

    def interpretations(self) -> list[tuple[float, "Observations"]]:
        """Return the alternative interpretations of the latest readings, each with its probability.

        A forecast draws that fraction of its paths from each. After a jump in the last row there
        are two: without the readings that jumped, and with them. Otherwise, if a farm is curtailed
        in the last two rows, there are several estimates of its possible output (multiple
        imputation). Most often there is only this one.
        """
        if jumps := [self.flags[kind] for kind in ("doubtful", LONE_JUMP) if kind in self.flags]:
            without_jumps = np.where(np.any(jumps, axis=0), np.nan, self.screened)
            is_doubtful = "doubtful" in self.flags and self.screened.shape[1] > 1
            chance = _FAULT_CHANCE if is_doubtful else _LONE_FAULT_CHANCE
            return [(chance, replace(self, screened=without_jumps)), (1 - chance, self)]
        if (
            self.restrictions.limit is None
            or not self.restrictions.at_limit(self.screened)[-2:].any()
        ):
            return [(1, self)]
        # A Latin hypercube: every site takes the same evenly spaced levels, in a random order.
        draws = np.random.default_rng(0).random((_IMPUTATIONS, self.screened.shape[1]))
        levels = (draws.argsort(axis=0) + 0.5) / _IMPUTATIONS
        return [(1 / _IMPUTATIONS, replace(self, imputation_level=level)) for level in levels]

    def without_weather(self) -> "Observations":
        """Return the same readings with no weather."""
        result = copy.copy(self)  # Unlike `replace`, this keeps the cached properties.
        object.__setattr__(result, "history", replace(self.history, weather={}))
        return result

    def before_last(self, rows: int) -> "Observations":
        """Return the observations without their last `rows` rows, and so with an earlier origin."""
        kept = slice(len(self.screened) - rows)
        origin = self.history.origin - rows * self.step
        history = replace(self.history, shares=self.history.shares[kept], origin=origin)
        return self._sliced(history, kept)

    def last(self, rows: int) -> "Observations":
        """Return only the last `rows` rows. There must be at least that many."""
        if rows == len(self.screened):
            return self
        return self._sliced(self.history.last(rows), slice(-rows, None))

    def _sliced(self, history: History, rows: slice) -> "Observations":
        """Return a slice of the rows without screening them again. `history` has those rows."""
        flags = {fault: cells[rows] for fault, cells in self.flags.items() if cells[rows].any()}
        restrictions = self.restrictions.rows(rows)
        return Observations(
            self.fleet, history, self.screened[rows], flags, restrictions, self.imputation_level
        )
