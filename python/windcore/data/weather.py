"""Weather tables: check the user's, merge new ones in, and drop rows that are no longer needed.

There is one table for each variable, with a column for each site. A checked table is indexed by
`time`, or by `issue_time` and `time`. Where tables of both kinds have been merged, the rows that
came without an issue time have NaT. This module checks their form, and `screening/weather.py`
checks their values.
"""

import datetime
from collections.abc import Mapping

import numpy as np
import pandas as pd

from windcore._types import Bools
from windcore.data.ensembles import summarise_members
from windcore.data.frames import as_time_table
from windcore.data.gaps import rows_with_any
from windcore.data.grid import duration, in_zone, nanoseconds
from windcore.data.runs import ALWAYS, EARLIER_RUNS, LONGEST_GAP, Runs
from windcore.errors import InputError, listed, warn

Weather = dict[str, pd.DataFrame]  # a checked table for each variable's name

_MARGIN = pd.Timedelta("24h")  # Models may read the weather this far before and after a time.
_INDEX_LEVELS = ("issue_time", "time", "member")
_RUNS_KEPT_WHOLE = 64  # A fit keeps this many of the newest runs, even where later ones cover them.


def check_delay(delay: object) -> pd.Timedelta:
    """Return the argument `weather_delay` as a duration. None and zero mean no delay."""
    if delay is None or delay in (0, "0", "0h", "0min", pd.Timedelta(0)):
        return pd.Timedelta(0)
    return duration("weather_delay", delay)


def check_weather(
    weather: Mapping[str, pd.DataFrame] | None, sites: pd.Index, zone: datetime.tzinfo | None
) -> Weather:
    """Return checked and sorted copies of the user's tables, with a column for every site.

    An ensemble becomes its mean and its spread. The tables keep their own times, which may be
    uneven and need not be those of the readings.
    """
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
    """Return a checked copy of a table that is indexed as the weather is, with a column per site.

    Schedules and benchmark forecasts have this form too. `what` names the table in messages.

    Raises:
        InputError: If a row or column is repeated, no column is a site, or a value is no number.
    """
    given = as_time_table(given, sites)
    if isinstance(given, pd.DataFrame) and isinstance(given.index, pd.MultiIndex):
        table = given.set_axis(_checked_index(given.index, what, zone))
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


def _checked_index(index: pd.MultiIndex, what: str, zone: datetime.tzinfo | None) -> pd.MultiIndex:
    """Return the index with its levels named and ordered as `_INDEX_LEVELS`, in the given zone."""
    names = list(index.names) if any(index.names) else list(_INDEX_LEVELS[: index.nlevels])
    if "time" not in names or len(set(names).intersection(_INDEX_LEVELS)) != index.nlevels:
        raise InputError(
            f"The index of {what} has the levels {listed(index.names)}; name them 'issue_time' and "
            "'time', with 'member' for an ensemble."
        )
    levels = {
        name: index.get_level_values(names.index(name)) for name in _INDEX_LEVELS if name in names
    }
    for name in levels.keys() - {"member"}:
        if not isinstance(levels[name], pd.DatetimeIndex):
            raise InputError(f"In {what}, the level {name!r} must hold times; use pd.to_datetime.")
        levels[name] = in_zone(pd.DataFrame(index=levels[name]), zone, what).index
    # A schedule may be issued after the times that it describes, but a weather forecast may not.
    before_issue = levels["time"] < levels.get("issue_time", levels["time"])
    if "weather" in what and before_issue.sum() > 0.9 * len(before_issue):
        raise InputError(
            f"In {what}, most times come before their issue time. Swap the two levels' names; or, "
            "if these are no forecasts, index them by time alone."
        )
    return pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))


def _sorted(table: pd.DataFrame, zone: datetime.tzinfo | None) -> pd.DataFrame:
    """Return the table sorted by issue time and then by time."""
    if table.index.nlevels == 1:
        return table.sort_index()
    runs = Runs.of(table)
    order = np.lexsort((runs.times, runs.issued))
    # Drop the empty rows that a pivot leaves, so that they are not mistaken for a run.
    return runs.where(order[rows_with_any(runs.values)[order]]).table(zone, table.columns)


def warn_of_sites_without_weather(weather: Weather) -> None:
    """Warn of each variable that has no value at all for some sites."""
    for name, table in weather.items():
        if (lacking := table.isna().all()).any():
            warn(
                f"The weather {name!r} lacks {listed(table.columns[lacking])}; they take the mean."
            )


def has_issue_times(table: pd.DataFrame) -> bool:
    """Return True if a checked table holds runs, and False if it is indexed by time alone."""
    return table.index.nlevels > 1


def newest_issue(weather: Weather) -> pd.Timestamp | None:
    """Return the latest issue time in any table, or None if there is none."""
    tables = [table for table in weather.values() if has_issue_times(table) and len(table)]
    issues = [table.index.get_level_values(0).max() for table in tables]
    return max((issue for issue in issues if not pd.isna(issue)), default=None)


def covers(weather: Weather, times: pd.DatetimeIndex) -> Bools:
    """Return, for each time, whether any table has a row within half of `LONGEST_GAP` of it."""
    wanted = nanoseconds(times)
    reach = LONGEST_GAP.value // 2
    covered = np.zeros(len(times), dtype=bool)
    for table in weather.values():
        valid_times = np.sort(Runs.of(table).times)
        first = np.searchsorted(valid_times, wanted - reach)
        stop = np.searchsorted(valid_times, wanted + reach, "right")
        covered |= stop > first
    return covered


def merge(old: Weather, new: Weather, sites: pd.Index, zone: datetime.tzinfo | None) -> Weather:
    """Return the old weather with the new added, and with a column for each of these sites.

    A new value replaces the old one with the same issue time and valid time, unless it is NaN.
    A new table with no issue times also replaces all old runs over the time that it spans.
    """
    merged = {}
    for name in old | new:
        tables = [given[name].reindex(columns=sites) for given in (old, new) if name in given]
        if len(tables) == 1:
            merged[name] = tables[0]
        else:
            merged[name] = _merge_runs(Runs.of(tables[0]), Runs.of(tables[1])).table(zone, sites)
    return merged


def _merge_runs(old: Runs, new: Runs) -> Runs:
    """Merge one variable's runs, by the rules of `merge`."""
    undated = new.where(new.issued == ALWAYS)
    if len(undated.times) and (old.issued != ALWAYS).any():
        # Rows with no issue time count as the oldest, so the runs that would hide them must go.
        spanned = (old.times >= undated.times[0]) & (old.times <= undated.times[-1])
        sites_given = ~np.isnan(undated.values).all(axis=0)
        replaced = (spanned & (old.issued != ALWAYS))[:, None] & sites_given
        old = old.with_values(np.where(replaced, np.nan, old.values))
        old = old.where(rows_with_any(old.values))
    all_keys = np.column_stack([np.append(old.issued, new.issued), np.append(old.times, new.times)])
    keys, merged_rows = np.unique(all_keys, axis=0, return_inverse=True)
    old_rows, new_rows = np.split(merged_rows.ravel(), [len(old.times)])
    values = np.full((len(keys), old.values.shape[1]), np.nan)
    values[old_rows] = old.values
    values[new_rows] = np.where(np.isnan(new.values), values[new_rows], new.values)
    return Runs(keys[:, 0].copy(), keys[:, 1].copy(), values)


def between(
    weather: Weather,
    start: pd.Timestamp | None = None,
    end: pd.Timestamp | None = None,
    issued_by: pd.Timestamp | None = None,
) -> Weather:
    """Return the rows from a day before `start` to a day after `end`, issued by `issued_by`.

    None leaves that bound open.
    """

    def wanted(runs: Runs) -> Bools:
        rows = np.ones(len(runs.times), dtype=bool)
        if start is not None:
            rows &= runs.times >= (start - _MARGIN).value
        if end is not None:
            rows &= runs.times <= (end + _MARGIN).value
        if issued_by is not None:
            rows &= runs.issued <= issued_by.value
        return rows

    return {name: table[wanted(Runs.of(table))] for name, table in weather.items()}


def without_superseded(weather: Weather) -> Weather:
    """Return the weather without the rows of old runs that no forecast will read again.

    A forecast reads the newest value for each time, and `EARLIER_RUNS` before it. So a row is
    dropped once more than that many later runs have given its time for every site. The newest
    runs are always kept whole.
    """

    def needed(runs: Runs) -> Bools:
        issue_times = np.unique(runs.issued)
        if len(issue_times) <= _RUNS_KEPT_WHOLE:
            return np.ones(len(runs.times), dtype=bool)
        known = ~np.isnan(runs.values)
        # Go through the rows from the newest, and count the complete ones at each valid time.
        complete = pd.Series(known[::-1, known.any(axis=0)].all(axis=1))
        later_runs = (complete.groupby(runs.times[::-1]).cumsum() - complete).to_numpy()[::-1]
        is_recent = runs.issued >= issue_times[-_RUNS_KEPT_WHOLE]
        return np.asarray(is_recent | (later_runs <= EARLIER_RUNS))

    return {name: table[needed(Runs.of(table))] for name, table in weather.items()}
