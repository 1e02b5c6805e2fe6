"""`read_portfolio`, which reads the files of readings, sites, weather and schedules.

It calls the reader of each kind of file, and passes on the unit and the time zone that the readings
state.
"""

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
    """Read a portfolio from files, in the forms that operators export them.

    Files may be CSV or other delimited text, Parquet or xlsx, also inside gzip or zip. The readings
    may have a column for each site, or a column that names each row's site. The layout, the form of
    the times and the unit are detected. A file that is ambiguous is refused, with a message that
    names the option to give. Guesses and repairs are reported as a `DataWarning`.

    Args:
        power: The files of readings: a path, a pattern such as "data/*.csv", or a list of either.
        sites: The file with each farm's name, capacity and any coordinates. Without it, each
            capacity is estimated from the farm's readings.
        weather: The files of weather forecasts, as `read_weather` takes them.
        weather_delay: The time from a weather run's issue until it is available, such as "7h". By
            default there is no delay.
        availability: Files of the capacity that is in service, given like `power`. Each is a table
            by time and farm, or a list of notices with a start and an end.
        limit: Files of the most power that may be delivered, in the same forms.
        keep_stuck: Whether to use the readings of stuck meters, which otherwise count as missing.
        max_zero_share: Farms at which more than this share of the readings is zero are dropped. It
            is from 0 to 1, such as 0.1. By default none are dropped.
        **options: Any of the options below, which are needed only where a file is ambiguous.

    Other Parameters:
        time_column (str | Sequence[str]): The readings' column of times, or their two columns of
            dates and of times of day.
        site_column (str | Sequence[str]): The column that names the site in a long table, or several
            columns that name it together.
        value_column (str | Sequence[str]): The column of readings in a long table, or the columns
            that are sites in a wide one.
        capacity_column (str): The column of capacities in the sites table.
        issue_column (str): The weather's column of issue times.
        valid_column (str): The weather's column of valid times.
        lead_column (str): The weather's column of lead times, which are in hours unless its header
            states another unit.
        stamps (str): Whether a reading's time marks the "start" or the "end" of its interval. By
            default the start, unless the file shows otherwise.
        resample (str): A step, such as "15min", onto which to average readings of mixed steps.
        timezone (str): The zone of times that state none, such as "Europe/Copenhagen" or "+10:00".
            Times that do state a zone are converted to this one.
        date_order (str): "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        decimal (str): The decimal mark, "." or ",", for numbers such as 1,234.
        encoding (str): The encoding of text that is not UTF-8 or UTF-16. By default "cp1252".
        sheet (str): The name of the worksheet to read from a workbook.
        power_unit (str): The unit of the readings: "W", "kW", "MW" or "GW", or "Wh", "kWh", "MWh" or
            "GWh" for the energy in each interval. By default it is the unit that the file states, or
            else that of the capacities.
        capacity_unit (str): The unit of the capacities: "W", "kW", "MW" or "GW". By default it is
            the unit in their header, or else MW.

    Returns:
        The checked portfolio, on a regular time grid, with the readings in the capacities' unit.

    Raises:
        InputError: If a file is missing, unreadable or ambiguous, its content cannot be used, or an
            option is unknown or invalid.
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
