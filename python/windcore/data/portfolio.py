"""Readings, sites and weather, checked and on one time grid."""

import copy
from collections.abc import Mapping

import numpy as np
import pandas as pd

from windcore._system.runtime import serial_blas
from windcore._types import Floats
from windcore.data.grid import describe, regular
from windcore.data.neighbours import stand_in_places
from windcore.data.screening import Monitor, findings
from windcore.data.sites import Projection, ceilings, check_sites, coordinate_columns
from windcore.data.units import check_units
from windcore.data.weather import Weather, check_delay, check_weather, warn_of_sites_without
from windcore.errors import InputError, listed, warn


class Portfolio:
    """Wind farms and their readings.

    power: a DatetimeIndex and a column per site, in the unit of the capacities.
    sites: indexed by site, with `capacity`, and `lat`/`lon`, `x_km`/`y_km`, `x_m`/`y_m` or no
        coordinates. An optional `ceiling` is where a site levels off. Other columns are kept for
        grouping. Without the table, capacities are estimated from the readings.
    weather: tables like `power` by name, on any time grid, which may run into the future. Runs have
        an index of `issue_time` and `time`, and an ensemble a third level, `member`. A prefix, as in
        "ecmwf:u100", names a source.
    weather_delay: from a run's issue time until it is known.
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
        keep_stuck: bool = False,
        max_zero_share: float | None = None,
    ) -> None:
        power, self.step = regular(power, "power")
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
        check_units(power, sites["capacity"], self.step)
        if max_zero_share is not None:
            sites = _without_idle(power, sites, max_zero_share)
            power = power[sites.index]
        self.power, self.sites, self.keep_stuck = power, sites, bool(keep_stuck)
        self.weather = check_weather(weather, sites.index, self.times.tz)
        self.weather_delay = check_delay(weather_delay)
        warn_of_sites_without(self.weather)

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.power.index)

    @property
    def shares(self) -> pd.DataFrame:
        """The readings over capacity, not clipped."""
        return self.power.div(self.sites["capacity"].to_numpy(), axis=1)

    def check(self) -> pd.DataFrame:
        """What is wrong with the telemetry: a row per fault, with its site, start and end.

        The faults are "gap", "stuck", "outage", "over capacity", "starts late", "stops reporting"
        and "no readings".
        """
        shares = self.shares
        places, _ = locate(self)
        return findings(
            shares, Monitor.of(shares.to_numpy(), places, ceilings(self.sites), self.step)
        )

    def __repr__(self) -> str:
        return (
            f"<Portfolio of {len(self.sites)} sites, every {describe(self.step)} from "
            f"{self.times[0]} to {self.times[-1]}>"
        )


def part_of(portfolio: Portfolio, rows: slice, sites: pd.Index, weather: Weather) -> Portfolio:
    """Some rows and sites of a portfolio, which need no new checks."""
    part = copy.copy(portfolio)
    part.power, part.sites = portfolio.power.iloc[rows][sites], portfolio.sites.loc[sites]
    part.weather = weather
    return part


def locate(portfolio: Portfolio) -> tuple[Floats, Projection | None]:
    """(site, 2) km. Without coordinates there is no projection, and the places are stand-ins."""
    if coordinate_columns(portfolio.sites) is None:
        with serial_blas():
            return stand_in_places(portfolio.shares.to_numpy()), None
    projection = Projection.around(portfolio.sites)
    return projection.places(portfolio.sites), projection


def _estimate_sites(power: pd.DataFrame) -> pd.DataFrame:
    capacity = power.max().dropna()
    capacity = capacity[capacity > 0]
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
