"""The portfolio that a refit learns from."""

from collections.abc import Mapping

import pandas as pd

from windcore.data.fleet import Fleet
from windcore.data.grid import regular
from windcore.data.history import History
from windcore.data.portfolio import Portfolio
from windcore.data.screening.stamps import sort_out
from windcore.data.variables import in_fitted_units
from windcore.data.weather import check_weather, merge


def past_of(
    fleet: Fleet, history: History, power: pd.DataFrame | None, weather: Mapping[str, pd.DataFrame]
) -> Portfolio:
    """What the fit holds, and where it holds nothing, what is given."""
    sites, zone = fleet.table, history.origin.tz
    readings = history.power(fleet.sites["capacity"])[sites.index]
    if power is not None and len(power := power[power.index < history.origin + history.step / 2]):
        power = sort_out(power, history.step, None, 0).believed.drop(
            columns=fleet.sites.index.difference(sites.index), errors="ignore"
        )
        older = fleet.at_present_size(regular(power, "power", (history.origin, history.step))[0])
        readings = readings.combine_first(older)
    new = in_fitted_units(check_weather(weather, sites.index, zone), history.weather)
    return Portfolio(
        readings,
        sites,
        merge(history.weather, new, sites.index, zone),
        weather_delay=history.weather_delay,
        availability=history.schedules.availability,
        limit=history.schedules.limit,
        unit=history.unit,
        stamps=history.stamps,
        keep_stuck=fleet.keep_stuck,
    )
