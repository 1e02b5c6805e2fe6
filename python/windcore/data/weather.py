"""Weather tables: checking them, merging new ones in, and dropping what is no longer needed.

A checked table is indexed by `time`, or by `issue_time` and `time`. Where tables of both kinds have
been merged, the rows that came without an issue time have NaT.
"""

import datetime
from collections.abc import Mapping

import numpy as np
import pandas as pd

from windcore._types import Bools
from windcore.data.ensembles import summarise_members
from windcore.data.frames import in_time
from windcore.data.gaps import rows_with_any
from windcore.data.grid import duration, in_zone, nanoseconds
from windcore.data.runs import ALWAYS, EARLIER_RUNS, LONGEST_GAP, Runs
from windcore.errors import InputError, listed, warn

Weather = dict[str, pd.DataFrame]

CONTEXT = pd.Timedelta("24h")  # around the times of interest, within which weather may be read
_LEVELS = ("issue_time", "time", "member")
_WHOLE_RUNS = 64  # the newest, which a fit keeps even where later ones cover the same times


def check_delay(delay: object) -> pd.Timedelta:
    if delay is None or delay in (0, "0", "0h", "0min", pd.Timedelta(0)):
        return pd.Timedelta(0)
    return duration("weather_delay", delay)


def check_weather(
    weather: Mapping[str, pd.DataFrame] | None, sites: pd.Index, zone: datetime.tzinfo | None
) -> Weather:
    """Sorted copies with a column for every site. They keep their own, maybe uneven, times."""
    if not isinstance(weather, Mapping | None):
        raise InputError("weather must be a dict of tables, such as {'wind_speed': speed}.")
    tables = {
        str(name): check_table(given, f"the weather {name!r}", sites, zone)
        for name, given in (weather or {}).items()
    }
    return {name: _sorted(table, zone) for name, table in summarise_members(tables).items()}


def check_table(
    given: pd.DataFrame, what: str, sites: pd.Index, zone: datetime.tzinfo | None
) -> pd.DataFrame:
    """A copy with a column for every site, and its index's levels named and in order."""
    given = in_time(given, sites)
    if isinstance(given, pd.DataFrame) and isinstance(given.index, pd.MultiIndex):
        table = given.set_axis(_levels(given.index, what, zone))
    else:
        table = in_zone(given, zone, what).rename_axis("time")
    table = table.rename(columns=str)
    if (
        table.index.has_duplicates
        or table.index.get_level_values("time").hasnans
        or table.columns.has_duplicates
    ):
        raise InputError(
            f"In {what}, each time and each site must appear once. Runs that overlap need an index "
            "of two levels, issue_time and time, and an ensemble a third, member."
        )
    if not table.columns.isin(sites).any():
        raise InputError(
            f"The columns of {what} are {listed(table.columns)}; name them after the sites, "
            f"{listed(sites)}."
        )
    try:
        table = table.reindex(columns=sites).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"In {what}, every value must be a number: {error}.") from None
    return table


def _levels(index: pd.MultiIndex, what: str, zone: datetime.tzinfo | None) -> pd.MultiIndex:
    """In the order of `_LEVELS`, and in the readings' zone."""
    names = list(index.names) if any(index.names) else list(_LEVELS[: index.nlevels])
    if "time" not in names or len(set(names).intersection(_LEVELS)) != index.nlevels:
        raise InputError(
            f"The index of {what} has the levels {listed(index.names)}; name them 'issue_time' and "
            "'time', with 'member' for an ensemble."
        )
    levels = {name: index.get_level_values(names.index(name)) for name in _LEVELS if name in names}
    for name in levels.keys() - {"member"}:
        if not isinstance(levels[name], pd.DatetimeIndex):
            raise InputError(f"In {what}, the level {name!r} must hold times; use pd.to_datetime.")
        levels[name] = in_zone(pd.DataFrame(index=levels[name]), zone, what).index
    early = levels["time"] < levels.get("issue_time", levels["time"])
    if "weather" in what and early.sum() > 0.9 * len(early):
        raise InputError(
            f"In {what}, most times come before their issue time. Swap the two levels' names; or, "
            "if these are no forecasts, index them by time alone."
        )
    return pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))


def _sorted(table: pd.DataFrame, zone: datetime.tzinfo | None) -> pd.DataFrame:
    if table.index.nlevels == 1:
        return table.sort_index()
    runs = Runs.of(table)
    order = np.lexsort((runs.times, runs.issued))
    # A pivot leaves empty rows, which are not to pass for a run.
    return runs.where(order[rows_with_any(runs.values)[order]]).table(zone, table.columns)


def warn_of_sites_without(weather: Weather) -> None:
    for name, table in weather.items():
        if (lacking := table.isna().all()).any():
            warn(
                f"The weather {name!r} lacks {listed(table.columns[lacking])}; they take the mean."
            )


def has_issue_times(table: pd.DataFrame) -> bool:
    return table.index.nlevels > 1


def newest_issue(weather: Weather) -> pd.Timestamp | None:
    tables = [table for table in weather.values() if has_issue_times(table) and len(table)]
    issues = [table.index.get_level_values(0).max() for table in tables]
    return max((issue for issue in issues if not pd.isna(issue)), default=None)


def covers(weather: Weather, times: pd.DatetimeIndex) -> Bools:
    """(time): whether any table has a row within a short gap of it."""
    wanted, found = nanoseconds(times), np.zeros(len(times), dtype=bool)
    for table in weather.values():
        have = np.sort(Runs.of(table).times)
        low, high = (wanted + sign * LONGEST_GAP.value // 2 for sign in (-1, 1))
        found |= np.searchsorted(have, high, "right") > np.searchsorted(have, low)
    return found


def merge(old: Weather, new: Weather, sites: pd.Index, zone: datetime.tzinfo | None) -> Weather:
    """Newer values replace older ones of the same run. Those with no issue time replace any."""
    merged = {}
    for name in old | new:
        tables = [given[name].reindex(columns=sites) for given in (old, new) if name in given]
        if len(tables) == 2:
            tables[0] = _merged(*map(Runs.of, tables)).table(zone, sites)
        merged[name] = tables[0]
    return merged


def _merged(old: Runs, new: Runs) -> Runs:
    plain = new.where(new.issued == ALWAYS)
    if len(plain.times) and (old.issued != ALWAYS).any():
        covered = (old.issued != ALWAYS) & (old.times >= plain.times[0])
        covered &= old.times <= plain.times[-1]
        replaced = covered[:, None] & ~np.isnan(plain.values).all(axis=0)
        old = old.holding(np.where(replaced, np.nan, old.values))
        old = old.where(rows_with_any(old.values))
    both = np.column_stack([np.append(old.issued, new.issued), np.append(old.times, new.times)])
    keys, places = np.unique(both, axis=0, return_inverse=True)
    first, second = np.split(places.ravel(), [len(old.times)])
    values = np.full((len(keys), old.values.shape[1]), np.nan)
    values[first] = old.values
    values[second] = np.where(np.isnan(new.values), values[second], new.values)
    return Runs(keys[:, 0].copy(), keys[:, 1].copy(), values)


def between(
    weather: Weather,
    start: pd.Timestamp | None = None,
    end: pd.Timestamp | None = None,
    issued_by: pd.Timestamp | None = None,
) -> Weather:
    """The rows that bear on those times, of the runs that were issued by then."""

    def wanted(runs: Runs) -> Bools:
        rows = np.ones(len(runs.times), dtype=bool)
        if start is not None:
            rows &= runs.times >= (start - CONTEXT).value
        if end is not None:
            rows &= runs.times <= (end + CONTEXT).value
        return rows if issued_by is None else rows & (runs.issued <= issued_by.value)

    return {name: table[wanted(Runs.of(table))] for name, table in weather.items()}


def without_superseded(weather: Weather) -> Weather:
    """Beyond the newest runs, each time keeps only the few latest that covered every site."""

    def needed(runs: Runs) -> Bools:
        issues = np.unique(runs.issued)
        if len(issues) <= _WHOLE_RUNS:
            return np.ones(len(runs.times), dtype=bool)
        known = ~np.isnan(runs.values)
        whole = pd.Series(known[::-1, known.any(axis=0)].all(axis=1))
        later = (whole.groupby(runs.times[::-1]).cumsum() - whole).to_numpy()[::-1]
        return np.asarray((runs.issued >= issues[-_WHOLE_RUNS]) | (later <= EARLIER_RUNS))

    return {name: table[needed(Runs.of(table))] for name, table in weather.items()}
