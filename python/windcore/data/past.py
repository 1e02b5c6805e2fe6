"""Assemble the portfolio that a refit learns from, out of a fit's history and any older data."""

from collections.abc import Mapping

import pandas as pd

from windcore.data.fleet import Fleet
from windcore.data.grid import on_regular_grid
from windcore.data.history import History
from windcore.data.portfolio import Portfolio
from windcore.data.screening.stamps import split_strays
from windcore.data.variables import in_fitted_units
from windcore.data.weather import check_weather, merge


def portfolio_for_refit(
    fleet: Fleet, history: History, power: pd.DataFrame | None, weather: Mapping[str, pd.DataFrame]
) -> Portfolio:
    """Return a portfolio of a fit's present sites, with its history extended by the given data.

    Args:
        fleet: The fit's sites.
        history: The fit's recent readings, weather and schedules.
        power: More readings. They are used only up to the origin, and where the history has none.
        weather: More weather, which is merged into the history's.
    """
    sites = fleet.table
    zone = history.origin.tz
    readings = history.power(fleet.sites["capacity"])[sites.index]
    if power is not None:
        power = power[power.index < history.origin + history.step / 2]
    if power is not None and len(power):
        power = split_strays(power, history.step, origin=None, reporting_sites=0).accepted
        removed_sites = fleet.sites.index.difference(sites.index)
        power = power.drop(columns=removed_sites, errors="ignore")
        power, _ = on_regular_grid(power, "power", (history.origin, history.step))
        readings = readings.combine_first(fleet.at_present_size(power))
    new_weather = in_fitted_units(check_weather(weather, sites.index, zone), history.weather)
    return Portfolio(
        readings,
        sites,
        merge(history.weather, new_weather, sites.index, zone),
        weather_delay=history.weather_delay,
        availability=history.schedules.availability,
        limit=history.schedules.limit,
        unit=history.unit,
        stamps=history.stamps,
        keep_stuck=fleet.keep_stuck,
    )
