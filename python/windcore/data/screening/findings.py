"""Records of the faults that the checks found, for `Fit.findings` and `Portfolio.check`.

A fit screens its recent history again at every update, and so finds the same fault many times.
`merged` recognises those that it already has, so that each is reported once.
"""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._types import Bools, Ints
from windcore.data.grid import nanoseconds, stamps_at
from windcore.data.runs import LONGEST_GAP

_MAX_FINDINGS = 5000  # A fit keeps this many: those that ended last.


@dataclass(frozen=True)
class Finding:
    """One fault at one site, over a stretch of time."""

    site: str
    fault: str  # such as "stuck"; for the weather with its variable, as in "unusual weather: u100"
    start: int  # the time of the first faulty value, in nanoseconds
    end: int  # the time of the last
    readings: int  # how many values are faulty


def findings_from_flags(
    fault: str, flags: Bools, times: Ints, sites: Sequence[str] | pd.Index
) -> list[Finding]:
    """Return a finding for each stretch of consecutive rows that is flagged at one site.

    `flags` is (row, site), and `times` has each row's time in nanoseconds.
    """
    if not flags.any():
        return []
    flagged_sites = np.flatnonzero(flags.any(axis=0))
    # (flagged site, row + 1): 1 at the first row of a stretch, and -1 just after its last.
    edges = np.diff(np.pad(flags[:, flagged_sites].T.astype(np.int8), ((0, 0), (1, 1))), axis=1)
    positions, first_rows = np.nonzero(edges == 1)
    stop_rows = np.nonzero(edges == -1)[1]
    names = np.asarray(sites, dtype=object)[flagged_sites[positions]]
    starts = times[first_rows].tolist()
    ends = times[stop_rows - 1].tolist()
    counts = (stop_rows - first_rows).tolist()
    return [
        Finding(name, fault, start, end, count)
        for name, start, end, count in zip(names, starts, ends, counts, strict=True)
    ]


def findings_from_table(fault: str, table: pd.DataFrame) -> list[Finding]:
    """Return findings for a table by time and site in which every value but NaN has this fault."""
    if len(table) == 0:
        return []
    times = nanoseconds(pd.DatetimeIndex(table.index))
    return findings_from_flags(fault, table.notna().to_numpy(), times, table.columns)


def merged(
    old: Iterable[Finding], found: Iterable[Finding], step: pd.Timedelta
) -> tuple[tuple[Finding, ...], list[Finding]]:
    """Merge the findings of the latest screening into the old ones.

    One that overlaps or adjoins an old finding of the same site and fault only extends that one.

    Returns:
        All the findings, in the order of their ends; and those that are new, to be reported.
    """
    kept = list(old)
    positions: dict[tuple[str, str], list[int]] = {}  # in `kept`, by site and fault
    for position, finding in enumerate(kept):
        positions.setdefault((finding.site, finding.fault), []).append(position)
    unreported = []
    for new in found:
        is_weather = ": " in new.fault  # Its rows may be further apart than the readings' are.
        reach = max(step, LONGEST_GAP).value if is_weather else step.value
        for position in positions.get((new.site, new.fault), ()):
            known = kept[position]
            if new.start <= known.end + reach and known.start <= new.end + reach:
                kept[position] = _extended(known, new, step)
                break
        else:
            unreported.append(new)
    by_end = sorted(kept + unreported, key=lambda finding: finding.end)
    return tuple(by_end[-_MAX_FINDINGS:]), unreported


def _extended(known: Finding, new: Finding, step: pd.Timedelta) -> Finding:
    """Return a finding that spans both, counting the new values only in the time that they add."""
    start = min(known.start, new.start)
    end = max(known.end, new.end)
    added_time = (end - start) - (known.end - known.start)
    added_fraction = min(added_time / (new.end - new.start + step.value), 1)
    count = known.readings + round(added_fraction * new.readings)
    return replace(known, start=start, end=end, readings=count)


def as_table(findings: Sequence[Finding], zone: datetime.tzinfo | None) -> pd.DataFrame:
    """Return the findings as a table, sorted by site and start, with times in `zone`."""

    def times(values: list[int]) -> pd.DatetimeIndex:
        return stamps_at(np.array(values, dtype=np.int64), zone)

    columns = {
        "site": pd.Series([finding.site for finding in findings], dtype=str),
        "fault": pd.Series([finding.fault for finding in findings], dtype=str),
        "start": times([finding.start for finding in findings]),
        "end": times([finding.end for finding in findings]),
        "readings": np.array([finding.readings for finding in findings], dtype=np.int64),
    }
    return pd.DataFrame(columns).sort_values(["site", "start"], kind="stable", ignore_index=True)
