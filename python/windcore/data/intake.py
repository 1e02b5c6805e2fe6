"""The one way in for readings, weather and schedules, at a fit and at every update."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data import weather as weather_tables
from windcore.data.fleet import Fleet
from windcore.data.grid import as_numbers, in_zone, nanoseconds, regular
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.data.schedules import Schedule, Schedules
from windcore.data.screening.checks import possible_only
from windcore.data.screening.findings import Finding, cells_of, runs_of
from windcore.data.screening.stamps import left_ahead, sort_out
from windcore.data.screening.tops import Tops
from windcore.data.screening.weather import Screened, norms_of, screen_weather
from windcore.data.tables import Tables
from windcore.data.variables import in_fitted_units
from windcore.errors import InputError, listed, warn

_LONGEST_JUMP = pd.Timedelta("366D")
_TOPS_HISTORY = pd.Timedelta("120D")


@dataclass(frozen=True)
class Intake:
    """A history that has taken something in, with what was set aside on the way."""

    fleet: Fleet
    history: History
    findings: tuple[Finding, ...] = ()
    confirmed: tuple[int, ...] = ()  # the times of rows that had been waiting

    @classmethod
    def of(cls, portfolio: Tables) -> "Intake":
        capacity, times = portfolio.sites["capacity"].to_numpy(), nanoseconds(portfolio.times)
        shares, flags = possible_only(portfolio.shares.to_numpy(), capacity, portfolio.step)
        findings = cells_of("stray time", portfolio.strays)
        for fault, found in flags.items():
            findings += runs_of(fault, found, times, portfolio.sites.index)
        norms = norms_of(portfolio.weather)
        weather = screen_weather(portfolio.weather, norms, {}, {})
        fleet = Fleet.of(portfolio, shares, norms)
        history = History(
            shares,
            portfolio.times[-1],
            portfolio.step,
            weather.weather,
            portfolio.weather_delay,
            Schedules().merged(portfolio.schedules),
            Tops.none(len(capacity)),
            portfolio.strays[portfolio.strays.index > portfolio.times[-1]].tail(1)
            if len(portfolio.strays)
            else None,
            weather.rejected_winds,
            portfolio.unit,
            portfolio.stamps,
        )
        recent = min(len(shares), max(_TOPS_HISTORY // history.step, 1))
        intake = cls(fleet, history, (*findings, *weather.findings))
        return intake._with_tops(recent, whole=True)

    def last(self, rows: int) -> "Intake":
        return replace(self, history=self.history.last(rows))

    def observations(self) -> tuple[Observations, list[Finding]]:
        """With all the findings."""
        observations = Observations.screen(self.fleet, self.history)
        return observations, [*self.findings, *observations.findings()]

    def unsettled(self, old: Iterable[Finding], found: list[Finding]) -> list[Finding]:
        """The old findings, less the doubts that these readings have laid to rest. A doubtful row
        that turned out to be a dropout becomes one, since it has been reported."""
        dropouts = {(f.site, f.start) for f in found if f.fault == "dropout"}
        doubtful = {(f.site, f.start) for f in found if f.fault == "doubtful"}
        kept = []
        for finding in old:
            if finding.fault == "doubtful" and (finding.site, finding.start) in dropouts:
                kept.append(replace(finding, fault="dropout"))
            elif finding.fault == "doubtful":
                kept += [finding] * ((finding.site, finding.start) in doubtful)
            elif finding.fault != "stray time" or finding.start not in self.confirmed:
                kept.append(finding)
        return kept

    def remembering(self, fleet: Fleet, history: History) -> "Intake":
        """For a refit: with what the former fit knew, and these readings may be too few to show."""
        tops = history.tops.or_else(
            self.history.tops, fleet.sites.index.get_indexer(self.fleet.sites.index)
        )
        resizings = tuple(r for r in fleet.resizings if r.site in self.fleet.sites.index)
        waiting = (
            None if history.waiting is None else history.waiting.filter(self.fleet.sites.index)
        )
        history = replace(self.history, tops=tops, waiting=waiting)
        return replace(self, fleet=replace(self.fleet, resizings=resizings), history=history)

    def with_schedules(
        self, availability: pd.DataFrame | Schedule | None, limit: pd.DataFrame | Schedule | None
    ) -> "Intake":
        history = self.history
        new = Schedules.of(availability, limit, self.fleet.sites["capacity"], history.origin.tz)
        return replace(self, history=replace(history, schedules=history.schedules.merged(new)))

    def screened(self, new: Mapping[str, pd.DataFrame]) -> Screened:
        history, sites, zone = self.history, self.fleet.sites.index, self.history.origin.tz
        checked = in_fitted_units(weather_tables.check_weather(new, sites, zone), history.weather)
        return screen_weather(
            checked,
            self.fleet.weather_norms or norms_of(history.weather),
            history.weather,
            history.rejected_winds,
        )

    def with_weather(self, new: Mapping[str, pd.DataFrame]) -> "Intake":
        history, found = self.history, self.screened(new)
        weather = weather_tables.merge(
            history.weather, found.weather, self.fleet.sites.index, history.origin.tz
        )
        history = replace(history, weather=weather, rejected_winds=found.rejected_winds)
        return Intake(self.fleet, history, (*self.findings, *found.findings))

    def with_power(self, power: pd.DataFrame) -> "Intake":
        """New readings replace old ones. A missing or impossible value replaces nothing."""
        history = self.history
        power = self._listed(
            as_numbers(in_zone(power, history.origin.tz, "the new power"), "power")
        )
        first = history.nanoseconds()[0] - history.step.value // 2
        old = power.index < pd.Timestamp(first, tz=history.origin.tz)
        if old.all():
            warn(f"The readings up to {power.index.max()} are too old to affect the forecast.")
            return self
        power = power[~old] if old.any() else power
        goes_on = sort_out(power, history.step, history.origin, history.reporting)
        if history.waiting is not None and len(history.waiting) and len(goes_on.strays):
            # The rows that wait count only if these carry their line on.
            times = pd.DatetimeIndex(history.waiting.index)
            near = np.abs(goes_on.strays.index[0] - times[-1]) <= (times[-1] - history.origin) / 2
            if near and not (goes_on.believed.index > history.origin).any():
                power = power.combine_first(history.waiting)
                goes_on = sort_out(power, history.step, history.origin, history.reporting)
        intake = replace(self, findings=(*self.findings, *cells_of("stray time", goes_on.strays)))
        if len(goes_on.believed):
            intake = intake._with_rows(goes_on.believed)
            if left_ahead(history.shares, intake.history.shares, history.step):
                warn(
                    f"The forecast starts from a lone row at {history.origin}, hours after these "
                    "readings. If its clock was wrong, give them to the fit from before that row; "
                    "if they fill a gap, all is well."
                )
            if history.waiting is not None:
                taken = history.waiting.index.intersection(goes_on.believed.index)
                intake = replace(
                    intake, confirmed=tuple(nanoseconds(pd.DatetimeIndex(taken)).tolist())
                )
        waiting = goes_on.waiting if len(goes_on.waiting) else None
        if waiting is None and intake.history.origin == history.origin:
            waiting = history.waiting
        return replace(intake, history=replace(intake.history, waiting=waiting))

    def _listed(self, power: pd.DataFrame) -> pd.DataFrame:
        if set(power.columns.tolist()) <= set(self.fleet.sites.index[self.fleet.listed].tolist()):
            return power
        if len(unknown := power.columns.difference(self.fleet.sites.index)):
            raise InputError(
                f"{listed(unknown)} are not among the fitted sites. To add farms, pass their rows "
                "as update(..., sites=...)."
            )
        gone = power.columns.difference(self.fleet.table.index)
        warn(f"{listed(gone)} have been removed from the sites, so their readings are left out.")
        return power.assign(**dict.fromkeys(gone, np.nan))

    def _with_rows(self, power: pd.DataFrame) -> "Intake":
        history, sites = self.history, self.fleet.sites
        leaps = np.diff(nanoseconds(pd.DatetimeIndex(power.index)), prepend=history.origin.value)
        if leaps.max() > _LONGEST_JUMP.value:
            raise InputError(
                f"The readings go on at {power.index[int(leaps.argmax())]}, over a year after the "
                f"model's last at {history.origin}. Correct the time, or fit anew."
            )
        power = self.fleet.at_present_size(
            regular(power, "power", (history.origin, history.step))[0]
        )
        columns = sites.index.get_indexer(power.columns)
        capacity, times = (
            sites["capacity"].to_numpy()[columns],
            nanoseconds(pd.DatetimeIndex(power.index)),
        )
        values, flags = possible_only(power.to_numpy() / capacity, capacity, history.step)
        found = [
            f for fault, own in flags.items() for f in runs_of(fault, own, times, power.columns)
        ]
        first = (power.index[0] - history.origin) // history.step + len(history.shares) - 1
        added = max(0, first + len(values) - len(history.shares))
        shares = np.pad(history.shares, ((0, added), (0, 0)), constant_values=np.nan)
        rows = shares[first : first + len(values)]
        rows[:, columns] = np.where(np.isnan(values), rows[:, columns], values)
        history = replace(history, shares=shares, origin=history.origin + added * history.step)
        return Intake(self.fleet, history, (*self.findings, *found))._with_tops(len(shares))

    def _with_tops(self, rows: int, whole: bool = False) -> "Intake":
        """Learned from the latest rows, where no schedule was in force."""
        history = self.history
        shares: Floats = history.shares[-rows:]
        if restrictions := history.restrictions(self.fleet.sites["capacity"]):
            scheduled = restrictions.highest[-rows:] < 1
            shares = np.where(scheduled & ~(shares > history.tops.levels), np.nan, shares)
        tops = history.tops.updated(shares, history.step_index, self.fleet.monitor.steps, whole)
        return replace(self, history=replace(history, tops=tops))
