"""`Portfolio`, the public class that checks a user's readings, sites, weather and schedules.

It is what `fit` and `backtest` take, and what `read_portfolio` and `simulate` return.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.frames import as_time_table
from windcore.data.grid import as_numbers, describe, nanoseconds, on_regular_grid, step_of
from windcore.data.intake import Intake
from windcore.data.schedules import Schedule, Schedules
from windcore.data.screening.checks import without_impossible
from windcore.data.screening.findings import as_table, findings_from_flags
from windcore.data.screening.stamps import split_strays
from windcore.data.screening.values import highest_believable
from windcore.data.sites import check_sites
from windcore.data.tables import Tables
from windcore.data.units import NEGATIVE_READINGS, check_units
from windcore.data.weather import Weather, check_delay, check_weather, warn_of_sites_without_weather
from windcore.errors import InputError, check_choice, listed, warn


class Portfolio(Tables):
    """A set of wind farms with their past readings, and any weather forecasts and schedules.

    Give one to `fit` or `backtest`. It copies the tables, checks their form, and puts the readings
    on a regular time grid. Faulty values stay in it: `check` lists them, and a fit sets them aside.
    Any guess or repair gives a `DataWarning`. Tables may be from pandas, Polars or Arrow. To read
    them from files, use `read_portfolio`.

    Args:
        power: The measured power, in the unit of the capacities, with a `DatetimeIndex` and a
            column for each site. NaN marks a missing reading. A Series will do for one farm. The
            step is inferred from the times, and rows whose times lie far from all others are left
            out.
        sites: A row for each site, named in the index or in a column `site`, with its `capacity`.
            Coordinates are optional, as `lat` and `lon` in degrees, `x_km` and `y_km`, or `x_m` and
            `y_m`. An optional `ceiling` is the power at which a site's output levels off, in the
            unit of its capacity. Other columns are kept, to group sites by. Readings of sites that
            the table lacks are left out, and a site with no readings is forecast as a new one.
            Without this table, each capacity is estimated as the site's highest plausible reading.
        weather: Weather forecasts, as a table for each variable's name, such as "wind_speed" in m/s
            or "wind_direction" in degrees. Each has a column for each site, and its times may be
            coarser than the readings' and reach into the future. Its index is either times alone,
            or `issue_time` and `time` for forecast runs, with a third level `member` for an
            ensemble. A prefix, as in "ecmwf:u100", names one of several sources.
        weather_delay: The time from a run's issue until it can be used, such as "7h". By default
            there is none.
        availability: The capacity in service, which output scales with, in the unit of the
            capacities, for the past and the future. It is either a table like `power`, in which a
            value holds until the site's next and NaN ends a restriction; or a table of notices,
            with the columns `site`, `start`, `end` and `available`.
        limit: The most that each site may deliver, such as an export limit or a curtailment order.
            It has the same unit and forms as `availability`, and its notices may call the level
            `limit`.
        unit: The unit of the readings and the capacities, such as "MW". It labels results, and
            nothing is converted.
        stamps: Whether a reading's time marks the "start" or the "end" of its interval.
        keep_stuck: Whether a fit uses readings that look like those of a stuck meter. By default it
            treats them as missing.
        max_zero_share: If given, a site is dropped if more than this fraction of its readings are
            zero or below. Lenzi, Steinsland and Pinson use 0.1.

    Attributes:
        power (pandas.DataFrame): The readings, with a row for every step and a column for each row
            of `sites`.
        shares (pandas.DataFrame): The same readings as fractions of each site's capacity, not
            clipped.
        times (pandas.DatetimeIndex): The time of each row.
        step (pandas.Timedelta): The time between rows.
        sites (pandas.DataFrame): The checked table of sites, indexed by name.
        weather (dict[str, pandas.DataFrame]): The checked weather. An ensemble has become its
            mean and, except for directions, a standard deviation whose name ends in "_spread".
        weather_delay (pandas.Timedelta): The time from a run's issue until it can be used.
        unit (str | None): The unit of the readings and the capacities, if it was stated.
        stamps (str): "start" or "end", as given.

    Raises:
        InputError: If a table or an argument cannot be used. For example, a time lies off the grid,
            two readings conflict, a capacity is not positive, the readings are negative or in
            another unit than the capacities, or only some tables have a time zone.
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
        site_names = None
        if sites is not None and isinstance(power, pd.Series):
            site_names = check_sites(sites).index  # A Series takes the name of the only site.
        power = as_numbers(as_time_table(power, site_names), "power")
        likely_step = step_of(pd.DatetimeIndex(power.index))
        rows = split_strays(power, likely_step, origin=None, reporting_sites=0)
        power, step = on_regular_grid(rows.accepted if len(rows.strays) else power, "power")
        all_missing = np.isnan(np.fmax.reduce(power.to_numpy(), axis=None))
        if all_missing and (sites is None or not weather):
            raise InputError(
                "power has no readings: every value is missing. To forecast without any, give the "
                "sites and the weather."
            )
        if sites is None:
            sites = _estimate_sites(power)
            power = power[sites.index]
        else:
            sites = check_sites(sites)
            power = _match_sites(power, sites)
        check_units(power, sites["capacity"], step)
        if max_zero_share is not None:
            sites = _without_idle_sites(power, sites, max_zero_share)
            power = power[sites.index]
        zone = pd.DatetimeIndex(power.index).tz
        checked_weather = check_weather(weather, sites.index, zone)
        warn_of_sites_without_weather(checked_weather)
        super().__init__(
            power=power,
            step=step,
            sites=sites,
            weather=checked_weather,
            schedules=Schedules.of(availability, limit, sites["capacity"], zone),
            weather_delay=check_delay(weather_delay),
            strays=rows.strays.reindex(columns=sites.index),
            keep_stuck=bool(keep_stuck),
            unit=unit,
            stamps=stamps,
        )

    def check(self) -> pd.DataFrame:
        """List the faults in the readings and the weather, without fitting a model.

        It runs the same quality control as a fit, which finds faults such as "impossible", "stuck"
        and "outage". Stuck meters are listed even with `keep_stuck`. It also lists missing
        readings, as "gap", "starts late", "stops reporting" or "no readings", and readings that are
        "over capacity".

        Returns:
            A row for each stretch of a fault at one site, sorted by site and start. The columns are
            `site`; `fault`, which for the weather ends in a colon and the variable's name; `start`
            and `end`, the times of the first and the last value concerned; and `readings`, the
            number of those values. It has no rows if nothing is wrong.
        """
        intake = Intake.of(self)
        intake = replace(intake, fleet=replace(intake.fleet, keep_stuck=False))
        observations, findings = intake.observations()
        known = self.power.notna().to_numpy()
        read_before = np.logical_or.accumulate(known)  # in this row or an earlier one
        read_after = np.logical_or.accumulate(known[::-1])[::-1]  # in this row or a later one
        other_faults = {
            "no readings": ~read_before & ~read_after,
            "starts late": ~read_before & read_after,
            "stops reporting": read_before & ~read_after,
            "gap": read_before & read_after & ~known,
            "over capacity": observations.screened > 1,
        }
        for fault, flags in other_faults.items():
            findings += findings_from_flags(fault, flags, nanoseconds(self.times), self.sites.index)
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
    """Return some rows and sites of a portfolio, without checking them again.

    The part has the given weather and schedules in place of the portfolio's. A backtest uses this
    to give a model only what was known at the time.
    """
    part = copy.copy(portfolio)
    part.power = portfolio.power.iloc[rows]
    if not sites.equals(portfolio.sites.index):
        part.power = part.power[sites]
        part.sites = portfolio.sites.loc[sites]
    part.weather = weather
    part.schedules = schedules or Schedules()
    part.strays = part.power[:0]
    return part


def valid_shares(portfolio: Portfolio) -> Floats:
    """Return the (time, site) readings as shares of capacity, with NaN for impossible values."""
    capacity = portfolio.sites["capacity"].to_numpy()
    return without_impossible(portfolio.shares.to_numpy(), capacity, portfolio.step)[0]


def _estimate_sites(power: pd.DataFrame) -> pd.DataFrame:
    """Return a table of the sites that ever produced, with their highest readings as capacities."""
    highest = [highest_believable(readings) for readings in power.to_numpy().T]
    capacity = pd.Series(highest, power.columns)
    capacity = capacity[capacity > 0]
    if capacity.empty and (power < 0).any(axis=None):
        raise InputError(NEGATIVE_READINGS)
    if capacity.empty:
        raise InputError("No reading is above zero, so give a sites table with the capacities.")
    idle = power.columns.difference(capacity.index)
    warn(
        "There is no sites table, so each site's capacity is taken to be its highest reading."
        + (f" {listed(idle)} never produced, and are left out." if len(idle) else "")
    )
    return check_sites(capacity.to_frame("capacity"))


def only_listed(power: pd.DataFrame, sites: pd.Index) -> pd.DataFrame:
    """Return the readings of these sites alone. Warn of any others, or raise if all are others."""
    unlisted = power.columns.difference(sites, sort=False)
    if len(unlisted) == len(power.columns):
        raise InputError(
            f"The readings are for {listed(power.columns)}, but the sites table lists "
            f"{listed(sites)}. Use the same names in both."
        )
    if len(unlisted):
        warn(f"{listed(unlisted)} have readings but are not in the sites table, and are left out.")
    return power.drop(columns=unlisted) if len(unlisted) else power


def _match_sites(power: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """Return the readings with a column for each row of `sites`, warning of any mismatch."""
    power = only_listed(power, sites.index)
    if len(unread := sites.index.difference(power.columns, sort=False)):
        warn(
            f"{listed(unread)} are in the sites table but have no readings; they count as new sites."
        )
    return power.reindex(columns=sites.index)


def _without_idle_sites(power: pd.DataFrame, sites: pd.DataFrame, limit: float) -> pd.DataFrame:
    """Return the sites at which the fraction of readings at or below zero is within the limit."""
    if not isinstance(limit, int | float) or not 0 <= limit <= 1:
        raise InputError(f"max_zero_share is {limit!r}; give a share between 0 and 1, such as 0.1.")
    idle = (power <= 0).sum() > limit * power.count()
    if idle.all():
        raise InputError(f"Every site has more than {limit:.0%} zeros; raise --max-zero-share.")
    if idle.any():
        warn(
            f"Dropped {idle.sum()} sites with over {limit:.0%} zeros: {listed(sites.index[idle])}."
        )
    return sites[~idle]
