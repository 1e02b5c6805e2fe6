"""A portfolio from the files of its readings, sites, weather and schedules."""

from collections.abc import Sequence

import pandas as pd

from windcore._types import FilePath
from windcore.data.portfolio import Portfolio
from windcore.reading.options import ReadOptions
from windcore.reading.schedules import read_schedule
from windcore.reading.series import read_power
from windcore.reading.site_table import read_sites
from windcore.reading.weather import Paths, WeatherFiles, weather_for


def read_portfolio(
    power: Paths,
    sites: FilePath | None = None,
    weather: WeatherFiles | None = None,
    *,
    weather_delay: str | pd.Timedelta | None = None,
    availability: Paths | None = None,
    limit: Paths | None = None,
    keep_stuck: bool = False,
    max_zero_share: float | None = None,
    **options: str | Sequence[str] | None,
) -> Portfolio:
    """Reads a portfolio from files as operators export them.

    power, and each schedule: a path, a pattern, or a list of either.
    weather: as for `read_weather`.
    options: those of `ReadOptions`, which are needed only where a file is ambiguous.
    The other arguments are those of `Portfolio`.
    """
    settings = ReadOptions.of(options)
    table, unit = (None, None) if sites is None else read_sites(sites, settings)
    readings = read_power(power, settings, None if table is None else table.index, unit)
    places = pd.DataFrame(index=readings.table.columns) if table is None else table
    zone = pd.DatetimeIndex(readings.table.index).tz
    return Portfolio(
        readings.table,
        table,
        weather_for(weather, places, settings, zone),
        weather_delay=weather_delay,
        availability=read_schedule(availability, settings, places.index, readings.unit),
        limit=read_schedule(limit, settings, places.index, readings.unit),
        unit=readings.unit,
        stamps=readings.stamps or "start",
        keep_stuck=keep_stuck,
        max_zero_share=max_zero_share,
    )
