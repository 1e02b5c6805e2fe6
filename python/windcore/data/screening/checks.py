"""Every check on the readings, in the order in which they run, and what is said of each fault."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats
from windcore.data.restrictions import Restrictions
from windcore.data.screening import jumps, values
from windcore.data.screening.findings import Finding
from windcore.data.screening.monitor import DEAD, Calms, Monitor
from windcore.errors import listed

_NONE = Restrictions()
# Single farms do trip, so this widens the forecast, and is a finding only once it is taken back.
LONE_JUMP = "lone jump"


@dataclass(frozen=True)
class ScreenInput:
    """What a check sees. The readings that earlier checks set aside are missing."""

    shares: Floats  # (row, site)
    capacity: Floats  # (site)
    monitor: Monitor
    restrictions: Restrictions = _NONE
    stated: Restrictions = _NONE  # as they were given, before readings refuted any
    topped: Bools | bool = False  # (row, site): at a level that was learned
    calms: Calms | None = None

    @cached_property
    def free(self) -> Floats:
        """Shares of the capacity in service; missing where a limit held the farm back."""
        return self.restrictions.freed(self.shares)

    @cached_property
    def jumps(self) -> jumps.Jumps:
        return jumps.find_jumps(self.free, self.monitor)


def _coded(seen: ScreenInput) -> Bools:
    return values.is_code(seen.shares * seen.capacity) | np.isinf(seen.shares)


def _too_small_a_unit(seen: ScreenInput) -> Bools:
    """A farm in a calm looks right in kW too, so it goes with the rest of its row."""
    high = seen.shares > values.HIGHEST
    return values.mostly(high, seen.shares > 0) if high.any() else high


def _wrong_sign(seen: ScreenInput) -> Bools:
    low = seen.shares < values.LOWEST
    if not low.any():
        return low
    farms = (low.sum(axis=0) >= seen.monitor.steps) & ~(seen.shares > 10 * DEAD).any(axis=0)
    rows = values.mostly(low, np.abs(seen.shares) > 10 * DEAD)
    return np.asarray((rows | farms) & (seen.shares < 0))


def _out_of_range(seen: ScreenInput) -> Bools:
    return (seen.shares < values.LOWEST) | (seen.shares > values.HIGHEST)


def _too_large_a_unit(seen: ScreenInput) -> Bools:
    rows = jumps.in_larger_unit(seen.free, seen.capacity, seen.monitor)
    return np.asarray(rows[:, None] & ~np.isnan(seen.shares))


def _stuck(seen: ScreenInput) -> Bools:
    return seen.monitor.stuck(np.where(seen.topped, np.nan, seen.free))


@dataclass(frozen=True)
class Check:
    fault: str
    find: Callable[[ScreenInput], Bools]
    sets_aside: bool = True
    alone: bool = False  # It needs no earlier row, so it runs before a batch joins the history.


CHECKS = (
    Check("impossible", _coded, alone=True),
    Check("wrong unit", _too_small_a_unit, alone=True),
    Check("wrong sign", _wrong_sign, alone=True),
    Check("impossible", _out_of_range, alone=True),
    Check("wrong unit", _too_large_a_unit),
    Check("doubtful", lambda seen: seen.jumps.open, sets_aside=False),
    Check(LONE_JUMP, lambda seen: seen.jumps.lone, sets_aside=False),
    Check("dropout", lambda seen: seen.jumps.undone),
    Check("stuck", _stuck),
    Check("outage", lambda seen: seen.monitor.outages(seen.free, seen.calms), sets_aside=False),
    Check("above schedule", lambda seen: seen.stated.exceeded(seen.shares), sets_aside=False),
)

# What follows "N readings of ...", with [singular|plural] where they differ.
# The last four are found in tops.py, stamps.py and weather.py.
_MISSING = "and [counts|count] as missing"
WORDS = {
    "impossible": f"[is|are] impossible, {_MISSING}. If a farm has grown, raise its capacity",
    "wrong unit": f"[seems|seem] to be in another unit, such as kW against MW, {_MISSING}; see --power-unit",
    "wrong sign": f"[is|are] negative where output should be positive, {_MISSING}; change [its|their] sign",
    "doubtful": "[jumps|jump at once], so the forecast allows for a return until the next row settles it",
    "dropout": f"jumped and came back, {_MISSING}",
    "stuck": f"[looks|look] stuck, {_MISSING}; --keep-stuck uses [it|them]",
    "outage": "[stands|stand] at zero while [its|their] neighbours produce. Farms that still do are forecast as off",
    "above schedule": "[exceeds|exceed] the availability or the limit. Forecasts keep to a table, and raise a notice",
    "tops out": "[stands|stand] at a level that the farm keeps reaching and does not pass, so forecasts stop there",
    "stray time": "[is|are] stamped far from the rest, and [is|are] set aside unless further readings confirm it",
    "impossible weather": f"[is|are] impossible, {_MISSING}",
    "unusual weather": f"[is|are] unlike the rest, as if in another unit such as km/h, {_MISSING}",
}


def run_checks(seen: ScreenInput, checks: Iterable[Check]) -> tuple[ScreenInput, dict[str, Bools]]:
    """The readings that are left, and the (row, site) flags of each fault that was found."""
    flags: dict[str, Bools] = {}
    for check in checks:
        if (found := check.find(seen)).any():
            flags[check.fault] = flags.get(check.fault, False) | found
            if check.sets_aside:
                seen = replace(seen, shares=np.where(found, np.nan, seen.shares))
    return seen, flags


def possible_only(
    shares: Floats, capacity: Floats, step: pd.Timedelta
) -> tuple[Floats, dict[str, Bools]]:
    """After the checks that need to know nothing else of the farms."""
    seen = ScreenInput(shares, capacity, Monitor.blind(len(capacity), step))
    seen, flags = run_checks(seen, (check for check in CHECKS if check.alone))
    return seen.shares, flags


def in_words(findings: Iterable[Finding], like: pd.Timestamp) -> list[str]:
    """A sentence for each kind of fault. like: any time in the zone to use."""
    kinds: dict[str, list[Finding]] = {}
    for finding in findings:
        kinds.setdefault(finding.fault, []).append(finding)
    sentences = []
    for kind, own in kinds.items():
        (fault, _, variable), sites = kind.partition(": "), dict.fromkeys(f.site for f in own)
        first, last = min(f.start for f in own), max(f.end for f in own)
        start, end = (pd.Timestamp(time, tz=like.tz) for time in (first, last))
        when = f"At {start}" if first == last else f"From {start} to {end}"
        count = sum(f.readings for f in own)
        ending, choice = ("", r"\1") if count == 1 else ("s", r"\2")
        what = f"value{ending} of {variable!r} at" if variable else f"reading{ending} of"
        words = re.sub(r"\[(.*?)\|(.*?)\]", choice, WORDS[fault])
        sentences.append(f"{when}, {count:,} {what} {listed(sites)} {words}.")
    return sentences
