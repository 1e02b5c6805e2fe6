"""One call of `Live.take`: how it changes a fit, and which of its values were accepted.

A `Change` holds the new data, so that it can be applied again to a fit that was being estimated
when it arrived. A `Receipt` tells the caller which readings were set aside, and why.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.grid import as_numbers, gather_rows, in_zone, nanoseconds, snap
from windcore.data.intake import Intake
from windcore.data.observations import Observations
from windcore.data.screening.checks import CHECKS, without_impossible
from windcore.data.weather import Weather
from windcore.errors import warn
from windcore.fitting import Fit, parts_of, with_options
from windcore.live.store import KEPT

# How far a stamp may lie in the future: beyond any zone's offset, or just a clock's drift.
_LEEWAY, _LEEWAY_AFTER_LEAP = pd.Timedelta("1D"), pd.Timedelta("30min")
_KEPT = KEPT["readings and weather"]
_REASONS = {check.fault for check in CHECKS if check.sets_aside} | {"stray time"}


@dataclass(frozen=True)
class Receipt:
    """What became of the data in one call of `Live.take`.

    Attributes:
        accepted: The number of readings that were stored and are in use. Missing values do not count.
        set_aside: A row for each reading that is not in use, with its `time`, `site`, `power` and
            `reason`. Reasons include "impossible", "wrong unit", "stuck", "stray time" and "too old".
        warnings: The text of each warning that the call gave, also about the weather and schedules.
    """

    accepted: int
    set_aside: pd.DataFrame
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Change:
    power: pd.DataFrame | None = None
    weather: Mapping[str, pd.DataFrame] | None = None
    availability: pd.DataFrame | None = None
    limit: pd.DataFrame | None = None
    sites: pd.DataFrame | None = None
    keep_stuck: bool | None = None
    weather_delay: str | pd.Timedelta | None = None
    now: pd.Timestamp | None = None  # when it came

    @property
    def alters_setup(self) -> bool:
        parts = (self.availability, self.limit, self.sites, self.keep_stuck, self.weather_delay)
        return any(part is not None for part in parts)

    def _not_ahead(self, table: pd.DataFrame, fit: Fit, what: str) -> pd.DataFrame:
        """Without the rows whose first stamp is yet to come, unless the whole fit lies there too."""
        stamps = table.index.get_level_values(0) if isinstance(table, pd.DataFrame) else None
        if self.now is None or not isinstance(stamps, pd.DatetimeIndex):
            return table
        times, latest = nanoseconds(stamps), (self.now + _LEEWAY).value
        soon = (self.now + fit.step + _LEEWAY_AFTER_LEAP).value
        if table is self.power and _leaps_past(times, fit, soon):
            latest = soon
        if fit.origin.value > latest or not (ahead := times > latest).any():
            return table
        warn(
            f"{what} stamped {stamps[ahead][0]} lie in the future, and are set aside; check the "
            "clock and the zone."
        )
        return table[~ahead]

    def _weather(self, fit: Fit) -> dict[str, pd.DataFrame]:
        def has_runs(table: object) -> bool:
            return isinstance(table, pd.DataFrame) and table.index.names[0] == "issue_time"

        given = (self.weather or {}).items()
        tables = {
            n: self._not_ahead(t, fit, "Weather runs") if has_runs(t) else t for n, t in given
        }
        return {name: table for name, table in tables.items() if not has_runs(table) or len(table)}

    def applied(self, fit: Fit) -> Fit:
        power = None if self.power is None else self._not_ahead(self.power, fit, "Readings")
        fit = with_options(fit, self.keep_stuck, self.weather_delay)
        fit = fit if self.sites is None else fit.with_sites(self.sites)
        return fit.update(
            power, self._weather(fit) or None, availability=self.availability, limit=self.limit
        )

    def believed_weather(self, before: Fit, after: Fit) -> Weather:
        if not self.weather:
            return {}
        fleet, history = parts_of(after).fleet, parts_of(before).history
        return (
            Intake(fleet, history.with_sites(fleet.sites.index))
            .screen_weather(self._weather(before))
            .weather
        )

    def used_readings(self, before: Fit, after: Fit) -> tuple[pd.DataFrame | None, Receipt]:
        """Those to keep, with any that had been waiting. Stuck ones stay, for a refit to judge."""
        if self.power is None or self.power.empty:
            return None, Receipt(0, pd.DataFrame(columns=["time", "site", "power", "reason"]))
        given, waiting = on_grid(self.power, after), parts_of(before).history.waiting
        offered = given if waiting is None else given.combine_first(on_grid(waiting, after))
        kept = offered.where(_believed(offered, after))
        return kept, _receipt(given, kept.loc[given.index, given.columns].notna().to_numpy(), after)


def _leaps_past(times: Ints, fit: Fit, moment: int) -> bool:
    """Whether the readings skip steps to get beyond it, as when a feed slips into another zone.

    Stamps with no zone cannot be set against the clock so closely.
    """
    before, beyond = times[times <= moment].max(initial=fit.origin.value), times[times > moment]
    if fit.origin.tz is None or before > moment or len(beyond) == 0:
        return False
    return bool(beyond.min() - before > 1.5 * fit.step.value)


def on_grid(power: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Snapped as `update` does, with no row for the times between."""
    power = as_numbers(in_zone(power, fit.origin.tz, "the new power"), "power")
    where = "power, row {}".format
    grid = snap(pd.DatetimeIndex(power.index), where, power.shape[1], (fit.origin, fit.step), True)
    return gather_rows(grid, power.columns.tolist(), power.to_numpy(), where)


def _cells(values: Floats, like: pd.DataFrame, fit: Fit) -> Floats:
    """Those of the fit's (step, site) values that the table has; NaN where the fit has no such row."""
    parts, times = parts_of(fit), nanoseconds(pd.DatetimeIndex(like.index))
    rows = times // fit.step.value - parts.history.step_index + len(values) - 1
    found = values[
        np.ix_(rows.clip(0, len(values) - 1), parts.fleet.sites.index.get_indexer(like.columns))
    ]
    return np.where(((rows >= 0) & (rows < len(values)))[:, None], found, np.nan)


def _believed(power: pd.DataFrame, fit: Fit) -> Bools:
    """(row, column): what the fit now holds, and of what is older than that, all that is possible."""
    fleet, history = parts_of(fit).fleet, parts_of(fit).history
    capacity = fleet.sites["capacity"].reindex(power.columns).to_numpy()
    shares: Floats = fleet.at_present_size(power).to_numpy() / capacity
    times = nanoseconds(pd.DatetimeIndex(power.index))
    believed = np.isclose(_cells(history.shares, power, fit), shares)
    old = (times < history.nanoseconds()[0]) & (times >= (fit.origin - _KEPT).value)
    if old.any():
        believed[old] = ~np.isnan(without_impossible(shares[old], capacity, fit.step)[0])
    return np.asarray(believed & power.columns.isin(fit.sites.index))


def _screened_out(power: pd.DataFrame, fit: Fit) -> Bools:
    """(row, column): held, but set aside for now, as a stuck meter's readings are."""
    fleet, history = parts_of(fit).fleet, parts_of(fit).history
    aside = np.isnan(Observations.screen(fleet, history).screened) & ~np.isnan(history.shares)
    return np.asarray(_cells(aside * 1.0, power, fit) == 1)


def _receipt(given: pd.DataFrame, kept: Bools, fit: Fit) -> Receipt:
    times, read = nanoseconds(pd.DatetimeIndex(given.index)), given.notna().to_numpy()
    reasons = np.where(kept, "", "impossible").astype(object)
    reasons[times > fit.origin.value] = "stray time"
    reasons[times < (fit.origin - _KEPT).value] = "too old"
    reasons[:, ~given.columns.isin(fit.sites.index)] = "removed farm"
    found = [
        finding
        for finding in parts_of(fit).findings
        if finding.end >= times[0] and finding.fault in _REASONS and finding.site in given.columns
    ]
    unused = ~kept | _screened_out(given, fit) if found else ~kept
    for finding in found:
        column = given.columns.get_loc(finding.site)
        rows = (times >= finding.start) & (times <= finding.end)
        reasons[rows & unused[:, column], column] = finding.fault
    cells = np.nonzero(read & (reasons != ""))
    aside = {
        "time": given.index[cells[0]],
        "site": given.columns[cells[1]],
        "power": given.to_numpy()[cells],
        "reason": reasons[cells],
    }
    return Receipt(int(read.sum()) - len(cells[0]), pd.DataFrame(aside))
