"""Take readings, weather and schedules into a fit's history, at the fit and at every update.

All data enters a fit through `Intake`. It keeps out what must never be stored: impossible readings,
rows with stray times, and faulty weather. The checks that need the whole recent history run
afterwards, in `Observations.screen`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data import weather as weather_tables
from windcore.data.fleet import Fleet
from windcore.data.grid import as_numbers, in_zone, nanoseconds, on_regular_grid
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.data.schedules import Schedule, Schedules
from windcore.data.screening.checks import without_impossible
from windcore.data.screening.findings import Finding, findings_from_flags, findings_from_table
from windcore.data.screening.output_caps import OutputCaps
from windcore.data.screening.stamps import StraySplit, continues_behind_last_row, split_strays
from windcore.data.screening.weather import ScreenedWeather, screen_weather, weather_norms
from windcore.data.tables import Tables
from windcore.data.variables import in_fitted_units
from windcore.errors import InputError, listed, warn

_LONGEST_JUMP = pd.Timedelta("366D")  # An update that skips more time than this is refused.
_CAPS_HISTORY = pd.Timedelta("120D")  # how much of a portfolio is searched for output caps


@dataclass(frozen=True)
class Intake:
    """A fleet and its history while data is being added, with the faults found on the way.

    Start from `Intake.of(portfolio)`, or from a fit's fleet and history. Each `with_` method
    returns a new intake, and `observations` gives the result for the models.

    Attributes:
        fleet: The sites.
        history: Their readings, weather and schedules so far.
        findings: The faults in the data that was kept out of the history.
        confirmed: The times, in nanoseconds, of stray rows that the new readings have confirmed.
    """

    fleet: Fleet
    history: History
    findings: tuple[Finding, ...] = ()
    confirmed: tuple[int, ...] = ()

    @classmethod
    def of(cls, portfolio: Tables) -> "Intake":
        """Return a new fleet and history that hold all of a portfolio."""
        capacity = portfolio.sites["capacity"].to_numpy()
        shares, flags = without_impossible(portfolio.shares.to_numpy(), capacity, portfolio.step)
        times = nanoseconds(portfolio.times)
        findings = findings_from_table("stray time", portfolio.strays)
        for fault, faulty in flags.items():
            findings += findings_from_flags(fault, faulty, times, portfolio.sites.index)
        norms = weather_norms(portfolio.weather)
        screened = screen_weather(portfolio.weather, norms, accepted={}, rejected_winds={})
        origin = portfolio.times[-1]
        waiting = None
        if len(portfolio.strays):  # An update may yet confirm the last stray row after the origin.
            waiting = portfolio.strays[portfolio.strays.index > origin].tail(1)
        history = History(
            shares=shares,
            origin=origin,
            step=portfolio.step,
            weather=screened.weather,
            weather_delay=portfolio.weather_delay,
            schedules=Schedules().merged(portfolio.schedules),
            caps=OutputCaps.none(len(capacity)),
            waiting=waiting,
            rejected_winds=screened.rejected_winds,
            unit=portfolio.unit,
            stamps=portfolio.stamps,
        )
        intake = cls(Fleet.of(portfolio, shares, norms), history, (*findings, *screened.findings))
        recent_rows = min(len(shares), max(_CAPS_HISTORY // history.step, 1))
        return intake._with_updated_caps(recent_rows, whole_history=True)

    def last(self, rows: int) -> "Intake":
        """Return the intake with its history cut or padded to `rows` rows; see `History.last`."""
        return replace(self, history=self.history.last(rows))

    def observations(self) -> tuple[Observations, list[Finding]]:
        """Screen the history, and return the result with its findings and the intake's."""
        observations = Observations.screen(self.fleet, self.history)
        return observations, [*self.findings, *observations.findings()]

    def without_cleared(self, old: Iterable[Finding], found: list[Finding]) -> list[Finding]:
        """Return a fit's old findings without those that the new readings have cleared.

        A stray time is cleared if it has been confirmed, and a doubtful row if it is no longer
        flagged. A doubtful row that proved to be a dropout is renamed, so that it is not reported
        a second time.

        Args:
            old: The fit's findings before this intake.
            found: The findings from `observations`.
        """
        dropouts = {(new.site, new.start) for new in found if new.fault == "dropout"}
        still_doubtful = {(new.site, new.start) for new in found if new.fault == "doubtful"}
        kept = []
        for finding in old:
            if finding.fault == "doubtful":
                if (finding.site, finding.start) in dropouts:
                    kept.append(replace(finding, fault="dropout"))
                elif (finding.site, finding.start) in still_doubtful:
                    kept.append(finding)
            elif not (finding.fault == "stray time" and finding.start in self.confirmed):
                kept.append(finding)
        return kept

    def inheriting_from(self, fleet: Fleet, history: History) -> "Intake":
        """Return a refit's intake with the state that it inherits from the former fit.

        The arguments are that fit's. Its output caps, changes of capacity and waiting rows carry
        over, since the refit's readings may not show them.
        """
        sites = self.fleet.sites.index
        caps = history.caps.or_else(self.history.caps, fleet.sites.index.get_indexer(sites))
        resizings = tuple(change for change in fleet.resizings if change.site in sites)
        waiting = None if history.waiting is None else history.waiting.filter(sites)
        return replace(
            self,
            fleet=replace(self.fleet, resizings=resizings),
            history=replace(self.history, caps=caps, waiting=waiting),
        )

    def with_schedules(
        self, availability: pd.DataFrame | Schedule | None, limit: pd.DataFrame | Schedule | None
    ) -> "Intake":
        """Check a user's new schedules, and merge them into the history's."""
        history = self.history
        new = Schedules.of(availability, limit, self.fleet.sites["capacity"], history.origin.tz)
        return replace(self, history=replace(history, schedules=history.schedules.merged(new)))

    def screen_weather(self, new: Mapping[str, pd.DataFrame]) -> ScreenedWeather:
        """Check, convert and screen a user's new weather, and return it without adding it."""
        history = self.history
        checked = weather_tables.check_weather(new, self.fleet.sites.index, history.origin.tz)
        return screen_weather(
            in_fitted_units(checked, history.weather),
            self.fleet.weather_norms or weather_norms(history.weather),
            history.weather,
            history.rejected_winds,
        )

    def with_weather(self, new: Mapping[str, pd.DataFrame]) -> "Intake":
        """Screen a user's new weather, and merge what passes into the history's."""
        screened = self.screen_weather(new)
        weather = weather_tables.merge(
            self.history.weather, screened.weather, self.fleet.sites.index, self.history.origin.tz
        )
        history = replace(self.history, weather=weather, rejected_winds=screened.rejected_winds)
        return Intake(self.fleet, history, (*self.findings, *screened.findings))

    def with_power(self, power: pd.DataFrame) -> "Intake":
        """Add a user's new readings to the history, moving the origin if they reach beyond it.

        A new reading replaces an old one for the same time, unless it is missing or impossible.
        Rows from before the history's first are ignored, and stray rows are held back.
        """
        history = self.history
        power = as_numbers(in_zone(power, history.origin.tz, "the new power"), "power")
        power = self._without_removed_sites(power)
        earliest = history.nanoseconds()[0] - history.step.value // 2
        too_old = power.index < pd.Timestamp(earliest, tz=history.origin.tz)
        if too_old.all():
            warn(f"The readings up to {power.index.max()} are too old to affect the forecast.")
            return self
        rows = self._split_strays(power[~too_old] if too_old.any() else power)

        stray_findings = findings_from_table("stray time", rows.strays)
        intake = replace(self, findings=(*self.findings, *stray_findings))
        if len(rows.accepted):
            intake = intake._with_rows(rows.accepted)
            if continues_behind_last_row(history.shares, intake.history.shares, history.step):
                warn(
                    f"The forecast starts from a lone row at {history.origin}, hours after these "
                    "readings. If its clock was wrong, give them to the fit from before that row; "
                    "if they fill a gap, all is well."
                )
            if history.waiting is not None:
                confirmed = pd.DatetimeIndex(
                    history.waiting.index.intersection(rows.accepted.index)
                )
                intake = replace(intake, confirmed=tuple(nanoseconds(confirmed).tolist()))

        # Rows wait until new strays take their place, or until the origin moves.
        waiting = rows.waiting if len(rows.waiting) else None
        if waiting is None and intake.history.origin == history.origin:
            waiting = history.waiting
        return replace(intake, history=replace(intake.history, waiting=waiting))

    def _split_strays(self, power: pd.DataFrame) -> StraySplit:
        """Split off the stray rows. If they continue the rows that wait, judge both together."""
        history = self.history
        rows = split_strays(power, history.step, history.origin, history.reporting_sites)
        if history.waiting is None or len(history.waiting) == 0 or len(rows.strays) == 0:
            return rows
        last_waiting = pd.DatetimeIndex(history.waiting.index)[-1]
        jump = last_waiting - history.origin
        near_waiting = np.abs(rows.strays.index[0] - last_waiting) <= jump / 2
        # If readings also continue at the expected times, the jump cannot be real.
        if not near_waiting or (rows.accepted.index > history.origin).any():
            return rows
        combined = power.combine_first(history.waiting)
        return split_strays(combined, history.step, history.origin, history.reporting_sites)

    def _without_removed_sites(self, power: pd.DataFrame) -> pd.DataFrame:
        """Blank the readings of removed sites, with a warning, and refuse unknown sites."""
        if set(power.columns.tolist()) <= set(self.fleet.sites.index[self.fleet.listed].tolist()):
            return power
        if len(unknown := power.columns.difference(self.fleet.sites.index)):
            raise InputError(
                f"{listed(unknown)} are not among the fitted sites. To add farms, pass their rows "
                "as update(..., sites=...)."
            )
        removed = power.columns.difference(self.fleet.table.index)
        warn(f"{listed(removed)} have been removed from the sites, so their readings are left out.")
        return power.assign(**dict.fromkeys(removed, np.nan))

    def _with_rows(self, power: pd.DataFrame) -> "Intake":
        """Write rows whose times are accepted into the history, except for impossible values."""
        history = self.history
        gaps = np.diff(nanoseconds(pd.DatetimeIndex(power.index)), prepend=history.origin.value)
        if gaps.max() > _LONGEST_JUMP.value:
            raise InputError(
                f"The readings go on at {power.index[int(gaps.argmax())]}, over a year after the "
                f"model's last at {history.origin}. Correct the time, or fit anew."
            )
        power, _ = on_regular_grid(power, "power", (history.origin, history.step))
        power = self.fleet.at_present_size(power)
        columns = self.fleet.sites.index.get_indexer(power.columns)
        capacity = self.fleet.sites["capacity"].to_numpy()[columns]
        new_shares, flags = without_impossible(power.to_numpy() / capacity, capacity, history.step)
        times = nanoseconds(pd.DatetimeIndex(power.index))
        findings = list(self.findings)
        for fault, faulty in flags.items():
            findings += findings_from_flags(fault, faulty, times, power.columns)

        first_row = (power.index[0] - history.origin) // history.step + len(history.shares) - 1
        added_rows = max(0, first_row + len(new_shares) - len(history.shares))
        shares = np.pad(history.shares, ((0, added_rows), (0, 0)), constant_values=np.nan)
        target = shares[first_row : first_row + len(new_shares)]  # a view, which writes to `shares`
        target[:, columns] = np.where(np.isnan(new_shares), target[:, columns], new_shares)
        history = replace(history, shares=shares, origin=history.origin + added_rows * history.step)
        return Intake(self.fleet, history, tuple(findings))._with_updated_caps(len(shares))

    def _with_updated_caps(self, rows: int, whole_history: bool = False) -> "Intake":
        """Update the learned output caps from the last `rows` rows; see `OutputCaps.updated`."""
        history = self.history
        shares: Floats = history.shares[-rows:]
        if restrictions := history.restrictions(self.fleet.sites["capacity"]):
            # A schedule explains any plateau under it, but a reading there can still end a cap.
            scheduled = restrictions.highest[-rows:] < 1
            shares = np.where(scheduled & ~(shares > history.caps.levels), np.nan, shares)
        steps = self.fleet.monitor.steps
        caps = history.caps.updated(shares, history.step_index, steps, whole_history)
        return replace(self, history=replace(history, caps=caps))
