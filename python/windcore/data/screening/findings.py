"""What the checks found: as a table, in words, and kept so that nothing is reported twice."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._types import Bools, Ints
from windcore.data.grid import nanoseconds, stamps_at
from windcore.data.runs import LONGEST_GAP

_MOST_KEPT = 5000


@dataclass(frozen=True)
class Finding:
    site: str
    fault: str  # for the weather, with the variable after a colon
    start: int  # nanoseconds
    end: int
    readings: int


def runs_of(
    fault: str, flags: Bools, times: Ints, sites: Sequence[str] | pd.Index
) -> list[Finding]:
    """One for each run of (row, site) flags."""
    if not flags.any():
        return []
    columns = np.flatnonzero(flags.any(axis=0))
    edges = np.diff(np.pad(flags[:, columns].T.astype(np.int8), ((0, 0), (1, 1))), axis=1)
    (column, first), stop = np.nonzero(edges == 1), np.nonzero(edges == -1)[1]
    names = np.asarray(sites, dtype=object)[columns[column]]
    rows = zip(
        names, times[first].tolist(), times[stop - 1].tolist(), (stop - first).tolist(), strict=True
    )
    return [Finding(name, fault, start, end, count) for name, start, end, count in rows]


def cells_of(fault: str, table: pd.DataFrame) -> list[Finding]:
    """For the values that a table holds."""
    if len(table) == 0:
        return []
    times = nanoseconds(pd.DatetimeIndex(table.index))
    return runs_of(fault, table.notna().to_numpy(), times, table.columns)


def merged(
    old: Iterable[Finding], found: Iterable[Finding], step: pd.Timedelta
) -> tuple[tuple[Finding, ...], list[Finding]]:
    """All the findings, and those that are news: one that goes on from an old one extends it."""
    kept, news, places = list(old), [], dict[tuple[str, str], list[int]]()
    for at, finding in enumerate(kept):
        places.setdefault((finding.site, finding.fault), []).append(at)
    for new in found:
        for at in places.get((new.site, new.fault), ()):
            known = kept[at]
            near = max(step, LONGEST_GAP).value if ": " in new.fault else step.value
            if new.start <= known.end + near and known.start <= new.end + near:
                start, end = min(known.start, new.start), max(known.end, new.end)
                grown = (end - start - known.end + known.start) / (new.end - new.start + step.value)
                count = known.readings + round(min(grown, 1) * new.readings)
                kept[at] = replace(known, start=start, end=end, readings=count)
                break
        else:
            news.append(new)
    return tuple(sorted(kept + news, key=lambda finding: finding.end)[-_MOST_KEPT:]), news


def as_table(findings: Sequence[Finding], zone: datetime.tzinfo | None) -> pd.DataFrame:
    def times(values: list[int]) -> pd.DatetimeIndex:
        return stamps_at(np.array(values, dtype=np.int64), zone)

    columns = {
        "site": pd.Series([f.site for f in findings], dtype=str),
        "fault": pd.Series([f.fault for f in findings], dtype=str),
        "start": times([f.start for f in findings]),
        "end": times([f.end for f in findings]),
        "readings": np.array([f.readings for f in findings], dtype=np.int64),
    }
    return pd.DataFrame(columns).sort_values(["site", "start"], kind="stable", ignore_index=True)
