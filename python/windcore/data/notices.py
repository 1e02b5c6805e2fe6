"""Notices of outages and export limits, such as the REMIT messages that generators publish.

A notice restricts one site, or one unit of it, from a start to an end. Later notices may revise or
withdraw it. This module checks a table of notices and evaluates it at given times, for
`schedules.py`.
"""

import datetime
import re

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.grid import in_zone, nanoseconds
from windcore.data.runs import ALWAYS
from windcore.errors import InputError, listed, warn

_TIME_PREFIX = r"(event|outage|valid|effective|period)?"
_TIME_SUFFIX = r"(time|date|datetime)?"
# Each role that a column can have, and the headers that mean it once `role_of` has simplified them.
_HEADERS = {
    "start": rf"{_TIME_PREFIX}(start|from|begin){_TIME_SUFFIX}",
    "end": rf"{_TIME_PREFIX}(end|to|until|stop){_TIME_SUFFIX}",
    "issued": r"issuetime|issued|published|publishtime|publicationtime",
    "site": r"site|(wind)?farm|plant|(affected)?asset(id|name|orunitname)?|(site|farm)?name",
    "unit": r"unit|unitid",
    "event": r"event|eventid|id|notice|mrid|messageid",
    "revision": r"revision|version|revisionnumber",
    "status": r"status|eventstatus",
    "level": r"available|availability|availablecapacity|limit|value|level|power|setpoint|max(imum)?",
    "lost": r"unavailable|unavailablecapacity",
    "normal": r"normal|normalcapacity|installed|installedcapacity",
}
_WITHDRAWN = "dismissed|cancel|withdrawn"  # the statuses that withdraw a notice
_OPEN_END = np.iinfo(np.int64).max  # the end time of a notice that states none


def role_of(header: object) -> str | None:
    """Return what a column of notices holds, such as "start" for "Event Start (UTC)", or None."""
    bare = re.sub(r"\s*[(\[].*?[)\]]", "", str(header).lower())  # without anything in brackets
    bare = re.sub(r"[\W_]+|\(.*?\)|\[.*?\]", "", bare)  # without spaces and punctuation
    bare = re.sub(r"(utc|[kmg]w)$", "", bare)  # without a zone or a unit at the end
    return next((role for role, pattern in _HEADERS.items() if re.fullmatch(pattern, bare)), None)


def check_notices(
    given: pd.DataFrame, what: str, capacity: pd.Series, zone: datetime.tzinfo | None
) -> pd.DataFrame:
    """Return a user's notices in the standard form, without those for unknown sites.

    Args:
        given: A row for each notice, under any headers that `role_of` knows.
        what: "availability" or "limit", for messages.
        capacity: The sites' capacities, by name.
        zone: The time zone of the readings.

    Returns:
        A table with the columns `site`, `unit`, `event` and `revision`; `issued`, `start` and `end`
        in nanoseconds; and `level` (the power that is left) and `lost` (the power that is
        unavailable). One of the last two is NaN, or both are if the notice has been withdrawn.

    Raises:
        InputError: If a column is missing or cannot be read, or a notice is incomplete or wrong.
    """
    given = given.reset_index(drop=not any(given.index.names))
    # In reverse, so that the first of several columns with one role counts.
    columns = {role: given[name] for name in given.columns[::-1] if (role := role_of(name))}
    if not {"start", "end"} <= columns.keys() or not {"level", "lost"} & columns.keys():
        raise InputError(
            f"{what} must be a table with times for its index and a column per site, or notices with "
            f"the columns start, end and available (or limit). It has {listed(given.columns, 12)}."
        )
    if "site" not in columns and len(capacity) > 1:
        raise InputError(
            f"The notices of {what} need a column 'site', to say which farm each is for."
        )

    def text(role: str, default: object = "") -> pd.Series:
        return columns.get(role, pd.Series(default, given.index)).fillna("").astype(str)

    def number(role: str) -> pd.Series:
        try:
            return columns.get(role, pd.Series(np.nan, given.index)).astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"In {what}, {columns[role].name!r} must hold numbers: {error}."
            ) from None

    def time(role: str) -> Ints:
        if role not in columns:
            return np.full(len(given), ALWAYS)
        return _parse_times(columns[role], what, zone)

    notices = pd.DataFrame({"site": text("site", capacity.index[0]), "unit": text("unit")})
    notices["issued"] = time("issued")
    notices["start"] = time("start")
    ends = time("end")
    notices["end"] = np.where(ends == ALWAYS, _OPEN_END, ends)
    # A notice that names no event is revised by a later one with the same start.
    notices["event"] = text("event").where(text("event") != "", notices["start"].astype(str))
    notices["revision"] = number("revision").fillna(0)
    # Use the loss wherever it is known, since the losses of a farm's units can be added up.
    lost = number("lost").fillna(number("normal") - number("level"))
    level = number("level").where(lost.isna())
    in_force = ~text("status").str.contains(_WITHDRAWN, case=False)
    for wrong, problem in (
        (notices["start"] == ALWAYS, "has no start"),
        (notices["end"] < notices["start"], "ends before it starts"),
        (number("level") < 0, "has a negative level"),
        (level.isna() & lost.isna() & in_force, "has no level"),
        (
            level.notna() & (notices["unit"] != ""),
            "is for a unit, and needs a column 'normal' with its capacity",
        ),
    ):
        if wrong.any():
            raise InputError(f"Notice {int(wrong.argmax()) + 1} of {what} {problem}; correct it.")
    notices = notices.assign(level=level.where(in_force), lost=lost.clip(lower=0).where(in_force))
    known = notices["site"].isin(capacity.index)
    if len(notices) and not known.any():
        raise InputError(
            f"{what} is for {listed(notices['site'].unique())}, and the sites are {listed(capacity.index)}."
        )
    if not known.all():
        warn(
            f"{what} has notices for {listed(notices['site'][~known].unique())}, which are left out."
        )
    return notices[known].reset_index(drop=True)


def _parse_times(column: pd.Series, what: str, zone: datetime.tzinfo | None) -> Ints:
    """Return a column of times in nanoseconds, with `ALWAYS` for an empty cell."""
    if column.isna().all():
        return np.full(len(column), ALWAYS)
    try:
        has_zone = pd.Timestamp(column.dropna().iloc[0]).tz is not None
        times = pd.DatetimeIndex(pd.to_datetime(column, utc=has_zone, format="ISO8601"))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"In {what}, {column.name!r} must hold times: {str(error)[:80]}."
        ) from None
    return nanoseconds(pd.DatetimeIndex(in_zone(pd.DataFrame(index=times), zone, what).index))


def latest_revisions(notices: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of each event's highest revision and, within that, of its latest issue.

    An event may keep several rows, if its level changes over time.
    """
    for column in ("revision", "issued"):
        latest = notices.groupby(["site", "unit", "event"])[column].transform("max")
        notices = notices[notices[column] == latest]
    return notices.drop_duplicates().reset_index(drop=True)


def levels_at(notices: pd.DataFrame, times: Ints, capacity: pd.Series) -> Floats:
    """Return the (time, site) power that the notices allow, which is infinite where there is none.

    Where notices overlap, the worst counts for each unit, and the losses of a site's units add up.
    The times must be sorted. A notice includes its start, but not its end.
    """
    allowed = np.full((len(times), len(capacity)), np.inf)
    first_rows = np.searchsorted(times, notices["start"].to_numpy())
    stop_rows = np.searchsorted(times, notices["end"].to_numpy())
    active = np.flatnonzero(stop_rows > first_rows)
    active_sites = capacity.index.get_indexer(pd.Index(notices["site"].iloc[active]))
    units = notices["unit"].to_numpy()
    level = notices["level"].to_numpy()
    lost = notices["lost"].to_numpy()
    for site in np.unique(active_sites[active_sites >= 0]):
        loss_by_unit: dict[str, Floats] = {}
        for notice in active[active_sites == site]:
            span = slice(first_rows[notice], stop_rows[notice])
            loss = loss_by_unit.setdefault(units[notice], np.zeros(len(times)))
            loss[span] = np.fmax(loss[span], lost[notice])
            allowed[span, site] = np.fmin(allowed[span, site], level[notice])
        total_loss = np.sum(list(loss_by_unit.values()), axis=0)
        remaining = np.where(total_loss > 0, (capacity.iloc[site] - total_loss).clip(0), np.inf)
        allowed[:, site] = np.minimum(allowed[:, site], remaining)
    return allowed
