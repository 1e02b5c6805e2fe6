"""Notices of outages and limits: each has a start and an end, and may be revised."""

import datetime
import re

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.grid import in_zone, nanoseconds
from windcore.data.runs import ALWAYS
from windcore.errors import InputError, listed, warn

# The columns, and the headers that mean each: in lower case, with no unit, spaces or underscores.
_OF_AN_EVENT, _OF_TIME = r"(event|outage|valid|effective|period)?", r"(time|date|datetime)?"
HEADERS = {
    "start": rf"{_OF_AN_EVENT}(start|from|begin){_OF_TIME}",
    "end": rf"{_OF_AN_EVENT}(end|to|until|stop){_OF_TIME}",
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
_WITHDRAWN = "dismissed|cancel|withdrawn"
_FOR_EVER = np.iinfo(np.int64).max


def role_of(header: object) -> str | None:
    bare = re.sub(
        r"[\W_]+|\(.*?\)|\[.*?\]", "", re.sub(r"\s*[(\[].*?[)\]]", "", str(header).lower())
    )
    bare = re.sub(r"(utc|[kmg]w)$", "", bare)
    return next((role for role, headers in HEADERS.items() if re.fullmatch(headers, bare)), None)


def check_notices(
    given: pd.DataFrame, what: str, capacity: pd.Series, zone: datetime.tzinfo | None
) -> pd.DataFrame:
    """With the columns site, unit, event, revision, issued, start and end, in nanoseconds, and
    `level` or else `lost`, both NaN for a notice that has been withdrawn."""
    given = given.reset_index(drop=not any(given.index.names))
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

    def text(role: str, otherwise: object = "") -> pd.Series:
        return columns.get(role, pd.Series(otherwise, given.index)).fillna("").astype(str)

    def number(role: str) -> pd.Series:
        try:
            return columns.get(role, pd.Series(np.nan, given.index)).astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"In {what}, {columns[role].name!r} must hold numbers: {error}."
            ) from None

    notices = pd.DataFrame({"site": text("site", capacity.index[0]), "unit": text("unit")})
    for role, otherwise in (("issued", ALWAYS), ("start", ALWAYS), ("end", _FOR_EVER)):
        times = (
            _times(columns[role], what, zone) if role in columns else np.full(len(given), ALWAYS)
        )
        notices[role] = np.where(times == ALWAYS, otherwise, times)
    # With no name of its own, a notice is revised by a later one with the same start.
    notices["event"] = text("event").where(text("event") != "", notices["start"].astype(str))
    notices["revision"] = number("revision").fillna(0)
    lost = number("lost").fillna(number("normal") - number("level"))
    level = number("level").where(lost.isna())
    for wrong, cure in (
        (notices["start"] == ALWAYS, "has no start"),
        (notices["end"] < notices["start"], "ends before it starts"),
        (number("level") < 0, "has a negative level"),
        (
            level.isna() & lost.isna() & ~text("status").str.contains(_WITHDRAWN, case=False),
            "has no level",
        ),
        (
            level.notna() & (notices["unit"] != ""),
            "is for a unit, and needs a column 'normal' with its capacity",
        ),
    ):
        if wrong.any():
            raise InputError(f"Notice {int(wrong.argmax()) + 1} of {what} {cure}; correct it.")
    standing = ~text("status").str.contains(_WITHDRAWN, case=False)
    notices = notices.assign(level=level.where(standing), lost=lost.clip(lower=0).where(standing))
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


def _times(column: pd.Series, what: str, zone: datetime.tzinfo | None) -> Ints:
    if column.isna().all():
        return np.full(len(column), ALWAYS)
    try:
        dated = pd.Timestamp(column.dropna().iloc[0]).tz is not None
        times = pd.DatetimeIndex(pd.to_datetime(column, utc=dated, format="ISO8601"))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"In {what}, {column.name!r} must hold times: {str(error)[:80]}."
        ) from None
    return nanoseconds(pd.DatetimeIndex(in_zone(pd.DataFrame(index=times), zone, what).index))


def latest(notices: pd.DataFrame) -> pd.DataFrame:
    """Each event's last revision, which may have several rows."""
    for column in ("revision", "issued"):
        last = notices.groupby(["site", "unit", "event"])[column].transform("max")
        notices = notices[notices[column] == last]
    return notices.drop_duplicates().reset_index(drop=True)


def levels_at(notices: pd.DataFrame, times: Ints, capacity: pd.Series) -> Floats:
    """(time, site), infinite where there is no notice. Where they overlap, the worst counts for
    each unit, and the units' losses add up."""
    found = np.full((len(times), len(capacity)), np.inf)
    first, stop = (np.searchsorted(times, notices[end].to_numpy()) for end in ("start", "end"))
    active = np.flatnonzero(stop > first)
    sites, units = (
        capacity.index.get_indexer(pd.Index(notices["site"].iloc[active])),
        notices["unit"].to_numpy(),
    )
    level, lost = notices["level"].to_numpy(), notices["lost"].to_numpy()
    for site in np.unique(sites[sites >= 0]):
        losses: dict[str, Floats] = {}
        for row in active[sites == site]:
            span = slice(first[row], stop[row])
            loss = losses.setdefault(units[row], np.zeros(len(times)))
            found[span, site], loss[span] = (
                np.fmin(found[span, site], level[row]),
                np.fmax(loss[span], lost[row]),
            )
        total = np.sum(list(losses.values()), axis=0)
        left = np.where(total > 0, (capacity.iloc[site] - total).clip(0), np.inf)
        found[:, site] = np.minimum(found[:, site], left)
    return found
