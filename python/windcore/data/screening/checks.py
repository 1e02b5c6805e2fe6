"""The list of checks on the readings, the code that runs them, and the warning for each fault.

To add a check, write a function from a `ScreenInput` to (row, site) flags, put it in `CHECKS`, and
give its fault a sentence in `WORDS`.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats
from windcore.data.restrictions import Restrictions
from windcore.data.screening.findings import Finding
from windcore.data.screening.jumps import Jumps, find_jumps, rows_in_larger_unit
from windcore.data.screening.monitor import CalmFinder, Monitor
from windcore.data.screening.values import MAX_SHARE, MIN_SHARE, is_code, mostly_faulty_rows
from windcore.errors import listed

# The flag for one farm's jump in the last row. Single farms do trip, so it only widens the
# forecast, and is not reported. If the next row reverses a fall to zero, it becomes a dropout.
LONE_JUMP = "lone jump"

_UNRESTRICTED = Restrictions()
_CLEAR_OF_ZERO = 0.02  # of capacity: the sign of a smaller reading may be noise


@dataclass(frozen=True)
class ScreenInput:
    """The readings that a check examines, and what is known of their farms.

    Attributes:
        shares: (row, site) readings. Those that earlier checks set aside are NaN.
        capacity: (site), in the readings' unit.
        monitor: The statistics of the sites.
        restrictions: The schedules at these rows, with notices raised where readings exceed them.
        stated_restrictions: The same schedules as the user gave them.
        at_cap: (row, site): where a reading stands at an output cap that was learned.
        find_calms: Tells where a site's weather forecast is calm.
    """

    shares: Floats
    capacity: Floats
    monitor: Monitor
    restrictions: Restrictions = _UNRESTRICTED
    stated_restrictions: Restrictions = _UNRESTRICTED
    at_cap: Bools | bool = False
    find_calms: CalmFinder | None = None

    @cached_property
    def uncurtailed(self) -> Floats:
        """The readings as shares of the capacity in service, and NaN where they were curtailed.

        Checks on how output moves use these, so that a scheduled change is not taken for a fault.
        """
        return self.restrictions.uncurtailed(self.shares)

    @cached_property
    def jumps(self) -> Jumps:
        """The sudden changes in the readings, which three checks share."""
        return find_jumps(self.uncurtailed, self.monitor)


def _logger_codes(data: ScreenInput) -> Bools:
    """Flag infinite values, and codes for "no value" such as -9999."""
    return is_code(data.shares * data.capacity) | np.isinf(data.shares)


def _too_small_a_unit(data: ScreenInput) -> Bools:
    """Flag the rows in which most readings are far too high, as kW would be against MW.

    All of such a row's positive readings are flagged, since in a calm even kW look plausible.
    """
    too_high = data.shares > MAX_SHARE
    return mostly_faulty_rows(too_high, data.shares > 0) if too_high.any() else too_high


def _wrong_sign(data: ScreenInput) -> Bools:
    """Flag the negative readings of rows that are mostly far below zero, and of inverted farms."""
    too_low = data.shares < MIN_SHARE
    if not too_low.any():
        return too_low
    never_positive = ~(data.shares > _CLEAR_OF_ZERO).any(axis=0)
    inverted_farms = never_positive & (too_low.sum(axis=0) >= data.monitor.steps)
    inverted_rows = mostly_faulty_rows(too_low, np.abs(data.shares) > _CLEAR_OF_ZERO)
    return np.asarray((inverted_rows | inverted_farms) & (data.shares < 0))


def _out_of_range(data: ScreenInput) -> Bools:
    return (data.shares < MIN_SHARE) | (data.shares > MAX_SHARE)


def _too_large_a_unit(data: ScreenInput) -> Bools:
    """Flag the rows in which all readings are suddenly far too low, as GW would be against MW."""
    rows = rows_in_larger_unit(data.uncurtailed, data.capacity, data.monitor)
    return np.asarray(rows[:, None] & ~np.isnan(data.shares))


def _stuck(data: ScreenInput) -> Bools:
    """Flag stuck meters. Readings at a learned cap are constant for a good reason."""
    return data.monitor.stuck(np.where(data.at_cap, np.nan, data.uncurtailed))


def _outages(data: ScreenInput) -> Bools:
    return data.monitor.outages(data.uncurtailed, data.find_calms)


def _above_schedule(data: ScreenInput) -> Bools:
    return data.stated_restrictions.exceeded(data.shares)


@dataclass(frozen=True)
class Check:
    """One rule of the quality control.

    Attributes:
        fault: The name under which it reports what it finds.
        find: Returns the (row, site) flags of the faulty readings.
        sets_aside: Whether later checks and the models treat those readings as missing.
        needs_history: Whether it needs earlier rows or the sites' statistics. A check that does not
            is also run on each new batch, before the batch can replace any stored reading.
    """

    fault: str
    find: Callable[[ScreenInput], Bools]
    sets_aside: bool = True
    needs_history: bool = True


# They run in this order.
CHECKS = (
    Check("impossible", _logger_codes, needs_history=False),
    Check("wrong unit", _too_small_a_unit, needs_history=False),
    Check("wrong sign", _wrong_sign, needs_history=False),
    Check("impossible", _out_of_range, needs_history=False),
    Check("wrong unit", _too_large_a_unit),
    Check("doubtful", lambda data: data.jumps.doubtful, sets_aside=False),
    Check(LONE_JUMP, lambda data: data.jumps.lone, sets_aside=False),
    Check("dropout", lambda data: data.jumps.dropouts),
    Check("stuck", _stuck),
    Check("outage", _outages, sets_aside=False),
    Check("above schedule", _above_schedule, sets_aside=False),
)

_MISSING = "and [counts|count] as missing"
# Each fault's warning, as it goes on after "N readings of <sites>", with [singular|plural] forms.
# The last four faults are found in output_caps.py, stamps.py and weather.py.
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


def run_checks(data: ScreenInput, checks: Iterable[Check]) -> tuple[Floats, dict[str, Bools]]:
    """Run the checks in turn, each on the readings that those before it have left.

    Returns:
        The (row, site) shares with NaN for those that were set aside, and the (row, site) flags of
        each fault that was found.
    """
    flags: dict[str, Bools] = {}
    for check in checks:
        if (faulty := check.find(data)).any():
            flags[check.fault] = flags.get(check.fault, False) | faulty
            if check.sets_aside:
                data = replace(data, shares=np.where(faulty, np.nan, data.shares))
    return data.shares, flags


def without_impossible(
    shares: Floats, capacity: Floats, step: pd.Timedelta
) -> tuple[Floats, dict[str, Bools]]:
    """Set aside the impossible (row, site) shares, by running the checks that need no history.

    The result is as from `run_checks`.
    """
    data = ScreenInput(shares, capacity, Monitor.without_statistics(len(capacity), step))
    return run_checks(data, (check for check in CHECKS if not check.needs_history))


def in_words(findings: Iterable[Finding], reading_time: pd.Timestamp) -> list[str]:
    """Return a warning for each kind of fault, with its times in the zone of `reading_time`."""
    by_kind: dict[str, list[Finding]] = {}
    for finding in findings:
        by_kind.setdefault(finding.fault, []).append(finding)
    sentences = []
    for kind, group in by_kind.items():
        fault, _, variable = kind.partition(": ")
        sites = dict.fromkeys(finding.site for finding in group)  # each once, in order
        start = pd.Timestamp(min(finding.start for finding in group), tz=reading_time.tz)
        end = pd.Timestamp(max(finding.end for finding in group), tz=reading_time.tz)
        when = f"At {start}" if start == end else f"From {start} to {end}"
        count = sum(finding.readings for finding in group)
        plural = "" if count == 1 else "s"
        subject = f"value{plural} of {variable!r} at" if variable else f"reading{plural} of"
        predicate = re.sub(r"\[(.*?)\|(.*?)\]", r"\2" if plural else r"\1", WORDS[fault])
        sentences.append(f"{when}, {count:,} {subject} {listed(sites)} {predicate}.")
    return sentences
