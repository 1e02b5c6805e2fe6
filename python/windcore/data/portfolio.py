"""Readings, sites and weather, checked and on one time grid."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.frames import in_time
from windcore.data.grid import as_numbers, describe, nanoseconds, regular, step_of
from windcore.data.intake import Intake
from windcore.data.schedules import Schedule, Schedules
from windcore.data.screening.checks import possible_only
from windcore.data.screening.findings import as_table, runs_of
from windcore.data.screening.stamps import sort_out
from windcore.data.screening.values import highest_believable
from windcore.data.sites import check_sites
from windcore.data.tables import Tables
from windcore.data.units import NEGATIVE, check_units
from windcore.data.weather import Weather, check_delay, check_weather, warn_of_sites_without
from windcore.errors import InputError, check_choice, listed, warn


class Portfolio(Tables):
    """Wind farms and their readings.

    power: a DatetimeIndex and a column per site, in the unit of the capacities.
    sites: indexed by site, with `capacity`, and `lat`/`lon`, `x_km`/`y_km`, `x_m`/`y_m` or no
        coordinates. An optional `ceiling` is where a site levels off. Other columns are kept for
        grouping. Without the table, capacities are estimated from the readings.
    weather: tables like `power` by name, on any time grid, which may run into the future. Runs have
        an index of `issue_time` and `time`, and an ensemble a third level, `member`. A prefix, as in
        "ecmwf:u100", names a source.
    weather_delay: from a run's issue time until it is known.
    availability, limit: the capacity in service, which output scales with, and the most that may be
        delivered. Either is a table like `power`, in which a value holds until the next and NaN ends
        a restriction, or notices with the columns site, start, end and available.
    unit: of the readings and the capacities, such as "MW", for reports.
    stamps: whether a stamp marks the "start" or the "end" of its interval.
    keep_stuck: use the readings of stuck meters, which otherwise count as missing.
    max_zero_share: drop the sites with a larger share of zeros; the paper uses 0.1.
    """

    def __init__(
        self,
        power: pd.DataFrame,
        sites: pd.DataFrame | None = None,
        weather: Mapping[str, pd.DataFrame] | None = None,
        *,
        weather_delay: str | pd.Timedelta | None = None,
        availability: pd.DataFrame | Schedule | None = None,
        limit: pd.DataFrame | Schedule | None = None,
        unit: str | None = None,
        stamps: str = "start",
        keep_stuck: bool = False,
        max_zero_share: float | None = None,
    ) -> None:
        check_choice("stamps", stamps, ("start", "end"))
        alone = sites is not None and isinstance(power, pd.Series)
        power = as_numbers(
            in_time(power, check_sites(sites).index if sites is not None and alone else None),
            "power",
        )
        rows = sort_out(power, step_of(pd.DatetimeIndex(power.index)), None, 0)
        power, step = regular(rows.believed if len(rows.strays) else power, "power")
        if np.isnan(np.fmax.reduce(power.to_numpy(), axis=None)) and (sites is None or not weather):
            raise InputError(
                "power has no readings: every value is missing. To forecast without any, give the "
                "sites and the weather."
            )
        if sites is None:
            sites = _estimate_sites(power)
            power = power[sites.index]
        else:
            sites = check_sites(sites)
            power = _match(power, sites)
        check_units(power, sites["capacity"], step)
        if max_zero_share is not None:
            sites = _without_idle(power, sites, max_zero_share)
            power = power[sites.index]
        zone = pd.DatetimeIndex(power.index).tz
        checked = check_weather(weather, sites.index, zone)
        warn_of_sites_without(checked)
        schedules = Schedules.of(availability, limit, sites["capacity"], zone)
        strays, delay = rows.strays.reindex(columns=sites.index), check_delay(weather_delay)
        super().__init__(
            power, step, sites, checked, delay, schedules, strays, bool(keep_stuck), unit, stamps
        )

    def check(self) -> pd.DataFrame:
        """What is wrong with the readings and the weather: a row per fault, with its site, start and end.

        The faults are those that a fit finds, and "gap", "starts late", "stops reporting",
        "no readings" and "over capacity".
        """
        intake = Intake.of(self)
        observations, findings = replace(
            intake, fleet=replace(intake.fleet, keep_stuck=False)
        ).observations()
        known = self.power.notna().to_numpy()
        begun, going = np.logical_or.accumulate(known), np.logical_or.accumulate(known[::-1])[::-1]
        others = {
            "no readings": ~begun & ~going,
            "starts late": ~begun & going,
            "stops reporting": begun & ~going,
            "gap": begun & going & ~known,
            "over capacity": observations.believed > 1,
        }
        for fault, flags in others.items():
            findings += runs_of(fault, flags, nanoseconds(self.times), self.sites.index)
        return as_table(findings, self.times.tz)

    def __repr__(self) -> str:
        return (
            f"<Portfolio of {len(self.sites)} sites, every {describe(self.step)} from "
            f"{self.times[0]} to {self.times[-1]}>"
        )


def part_of(
    portfolio: Portfolio,
    rows: slice,
    sites: pd.Index,
    weather: Weather,
    schedules: Schedules | None = None,
) -> Portfolio:
    """Some rows and sites of a portfolio, which need no new checks."""
    part = copy.copy(portfolio)
    part.power = portfolio.power.iloc[rows]
    if not sites.equals(portfolio.sites.index):
        part.power, part.sites = part.power[sites], portfolio.sites.loc[sites]
    part.weather, part.schedules, part.strays = weather, schedules or Schedules(), part.power[:0]
    return part


def possible_shares(portfolio: Portfolio) -> Floats:
    """(row, site), without the values that are impossible."""
    capacity = portfolio.sites["capacity"].to_numpy()
    return possible_only(portfolio.shares.to_numpy(), capacity, portfolio.step)[0]


def _estimate_sites(power: pd.DataFrame) -> pd.DataFrame:
    capacity = pd.Series([highest_believable(own) for own in power.to_numpy().T], power.columns)
    capacity = capacity[capacity > 0]
    if capacity.empty and (power < 0).any(axis=None):
        raise InputError(NEGATIVE)
    if capacity.empty:
        raise InputError("No reading is above zero, so give a sites table with the capacities.")
    idle = power.columns.difference(capacity.index)
    warn(
        "There is no sites table, so each site's capacity is taken to be its highest reading."
        + (f" {listed(idle)} never produced, and are left out." if len(idle) else "")
    )
    return check_sites(capacity.to_frame("capacity"))


def only_listed(power: pd.DataFrame, sites: pd.Index) -> pd.DataFrame:
    unlisted = power.columns.difference(sites, sort=False)
    if len(unlisted) == len(power.columns):
        raise InputError(
            f"The readings are for {listed(power.columns)}, but the sites table lists "
            f"{listed(sites)}. Use the same names in both."
        )
    if len(unlisted):
        warn(f"{listed(unlisted)} have readings but are not in the sites table, and are left out.")
    return power.drop(columns=unlisted) if len(unlisted) else power


def _match(power: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    power = only_listed(power, sites.index)
    if len(unread := sites.index.difference(power.columns, sort=False)):
        warn(
            f"{listed(unread)} are in the sites table but have no readings; they count as new sites."
        )
    return power.reindex(columns=sites.index)


def _without_idle(power: pd.DataFrame, sites: pd.DataFrame, most: float) -> pd.DataFrame:
    if not isinstance(most, int | float) or not 0 <= most <= 1:
        raise InputError(f"max_zero_share is {most!r}; give a share between 0 and 1, such as 0.1.")
    idle = (power <= 0).sum() > most * power.count()
    if idle.all():
        raise InputError(f"Every site has more than {most:.0%} zeros; raise --max-zero-share.")
    if idle.any():
        warn(f"Dropped {idle.sum()} sites with over {most:.0%} zeros: {listed(sites.index[idle])}.")
    return sites[~idle]
