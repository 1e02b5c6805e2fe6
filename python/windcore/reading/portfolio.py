"""A portfolio from the files of its readings, sites, weather and schedules."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from windcore._types import FilePath
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError, collect_warnings, warn
from windcore.reading.options import ReadOptions
from windcore.reading.schedules import read_schedule
from windcore.reading.series import Power, read_power
from windcore.reading.site_table import read_sites
from windcore.reading.weather import Paths, WeatherFiles, weather_for

_log = logging.getLogger("windcore.reading")


def _sites_and_readings(
    power: Paths, sites: FilePath | None, options: ReadOptions
) -> tuple[pd.DataFrame | None, Power]:
    """A table that does not fit as it stands is read as a register, by the names in the readings."""
    if sites is None:
        return None, read_power(power, options, None, None)

    def attempt(used: pd.Index | None) -> tuple[pd.DataFrame, Power, list[str]]:
        with collect_warnings() as heard:
            table, unit = read_sites(sites, options, used)
            return table, read_power(power, options, table["capacity"], unit), heard

    found, refusal = None, None
    try:
        found = attempt(None)
    except InputError as error:
        refusal = error
    if found is None or not found[1].table.columns.isin(found[0].index).any():
        for settings in (options, replace(options, site_column=None)):
            with suppress(InputError), collect_warnings():
                found = attempt(read_power(power, settings, None, None).table.columns)
                break
    if found is None:
        raise refusal or InputError("The sites cannot be read.")
    for message in found[2]:
        warn(message)
    return found[:2]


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
    table, readings = _sites_and_readings(power, sites, settings)
    for line in readings.account:
        _log.info("%s", line)
    settings = replace(settings, timezone=settings.timezone or readings.zone)  # for the other files
    places = pd.DataFrame(index=readings.table.columns) if table is None else table
    capacity = readings.table.max() if table is None else table["capacity"]
    zone = pd.DatetimeIndex(readings.table.index).tz
    return Portfolio(
        readings.table,
        table,
        weather_for(weather, places, settings, zone),
        weather_delay=weather_delay,
        availability=read_schedule(availability, settings, capacity, readings.unit),
        limit=read_schedule(limit, settings, capacity, readings.unit),
        unit=readings.unit,
        stamps=readings.stamps or "start",
        keep_stuck=keep_stuck,
        max_zero_share=max_zero_share,
    )
