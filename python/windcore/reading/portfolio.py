"""A portfolio from the files of its readings, sites and weather."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from windcore._types import FilePath
from windcore.data.grid import in_zone
from windcore.data.portfolio import Portfolio
from windcore.data.weather import Weather
from windcore.errors import InputError
from windcore.reading.options import ReadOptions
from windcore.reading.schedules import read_schedule
from windcore.reading.series import read_power, read_series
from windcore.reading.site_table import read_sites

Paths = FilePath | Sequence[FilePath]


def read_portfolio(
    power: Paths,
    sites: FilePath | None = None,
    weather: Mapping[str, Paths] | None = None,
    *,
    weather_delay: str | pd.Timedelta | None = None,
    availability: Paths | None = None,
    limit: Paths | None = None,
    keep_stuck: bool = False,
    max_zero_share: float | None = None,
    **options: str | Sequence[str] | None,
) -> Portfolio:
    """Reads a portfolio from files as operators export them.

    power, each weather table and each schedule: a path, a pattern, or a list of either.
    options: those of `ReadOptions`, which are needed only where a file is ambiguous.
    The other arguments are those of `Portfolio`.
    """
    settings = ReadOptions.of(options)
    table, unit = (None, None) if sites is None else read_sites(sites, settings)
    readings = read_power(power, settings, None if table is None else table.index, unit)
    tables = read_weather(weather, settings, readings)
    names = readings.columns if table is None else table.index
    return Portfolio(
        readings,
        table,
        tables,
        weather_delay=weather_delay,
        availability=read_schedule(availability, settings, names, unit),
        limit=read_schedule(limit, settings, names, unit),
        keep_stuck=keep_stuck,
        max_zero_share=max_zero_share,
    )


def read_weather(
    files: Mapping[str, Paths] | None, options: ReadOptions, power: pd.DataFrame
) -> Weather:
    """The options that name columns are for the readings; a weather's name picks its column."""
    if not isinstance(files, Mapping | None):
        raise InputError("weather must be a dict of files, such as {'wind_speed': 'speed.csv'}.")
    options = replace(options, time_column=None, site_column=None, value_column=None)
    zone = pd.DatetimeIndex(power.index).tz
    return {
        name: in_zone(
            read_series(paths, options, power.columns, name)[0], zone, f"the weather {name!r}"
        )
        for name, paths in (files or {}).items()
    }
