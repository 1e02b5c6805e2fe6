"""Turns the local clock times that `dates` has parsed into instants in a time zone.

It handles the changes of daylight saving time: the hour that is skipped in spring, and the hour
that occurs twice in autumn.
"""

import datetime
from collections.abc import Callable

import numpy as np
import pandas as pd

from windcore._types import Bools, Ints
from windcore.errors import InputError
from windcore.reading.dates import Stamps

# Tried in turn for a file whose offsets change, so that forecasts follow the next change too.
_COMMON_ZONES = (
    "Europe/Brussels", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "America/Halifax", "America/Santiago",
    "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland",
)  # fmt: skip


def instants(
    stamps: Stamps,
    codes: Ints,
    series: Ints,
    filled: Bools,
    zone: str | None,
    where: Callable[[int], str],
) -> pd.DatetimeIndex:
    """Each row's time; NaT for an empty row in an hour that the clocks skipped.

    codes: each row's stamp. series: each row's site. filled: whether the row has a value.
    zone: of the stamps that state no offset. The others are converted to it.
    """
    stated = ~np.isnan(stamps.offsets)
    if stated.all():
        return _from_offsets(stamps, zone).take(codes)
    if zone is None:
        if stated.any():
            raise InputError(
                f"{where(int((~stated)[codes].argmax()))}: this time has no offset, though others "
                "do. Give its zone with --timezone."
            )
        return stamps.clock.take(codes)
    early, late = (
        stamps.clock.tz_localize(zone, ambiguous=np.full(len(stated), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    if stated.any():
        exact = _from_offsets(stamps, zone)
        early, late = early.where(~stated, exact), late.where(~stated, exact)
    times = early.take(codes)
    if (skipped := times.isna() & filled).any():
        row = int(skipped.argmax())
        raise InputError(
            f"{where(row)}: {stamps.clock[codes[row]]} does not exist in {zone}, where the clocks "
            "went forward. If the file keeps standard time all year, give a fixed offset such as "
            "--timezone +01:00."
        )
    twice = np.flatnonzero((early.notna() & (early != late))[codes])
    if len(twice) == 0:
        return times
    # The hour that is repeated comes in the file's own order, whichever way that runs.
    rows = pd.DataFrame({"series": series[twice], "clock": stamps.clock[codes[twice]]})
    backwards = np.sign(np.diff(stamps.clock.take(codes).to_numpy()).astype(np.int64)).sum() < 0
    rows = rows[::-1] if backwards else rows
    rows["day"] = rows["clock"].dt.normalize()
    latest = rows.groupby(["series", "day"])["clock"].cummax()
    second = rows.duplicated(["series", "clock"]) | (rows["clock"] < latest)
    is_late = np.zeros(len(codes), dtype=bool)
    is_late[twice] = second.sort_index()
    return times.where(~is_late, late.take(codes))


def second_pass(times: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """The times, as they would be in the second pass of a repeated hour within which they start.
    None if they start elsewhere, or hold both passes."""

    def late(own: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return own.tz_localize(None).tz_localize(
            own.tz, ambiguous=np.zeros(len(own), bool), nonexistent="NaT"
        )

    first = pd.DatetimeIndex([times.min()])
    if late(first)[0] == first[0]:
        return None
    shift = late(first)[0] - first[0]
    later = late(times).where(times < first[0] + shift, times)
    return None if times.isin(later[later != times]).any() else later


def _from_offsets(stamps: Stamps, zone: str | None) -> pd.DatetimeIndex:
    utc = (stamps.clock - pd.to_timedelta(stamps.offsets, unit="h")).tz_localize("UTC")
    if zone is not None:
        return utc.tz_convert(zone)
    if np.ptp(stamps.offsets) > 0:
        for candidate in _COMMON_ZONES:
            if (utc.tz_convert(candidate).tz_localize(None) == stamps.clock).all():
                return utc.tz_convert(candidate)
    return utc.tz_convert(datetime.timezone(datetime.timedelta(hours=stamps.offsets[utc.argmax()])))
