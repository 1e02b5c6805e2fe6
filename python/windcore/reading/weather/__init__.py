"""`read_weather`, which reads weather forecasts from tables and from grids.

`tables` reads tabular files, with the help of `sheets`, `axes` and `placing`. `grids` reads NetCDF,
Zarr and GRIB. Both give parts of variables, which `pieces` joins into one table for each variable.
"""

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from windcore._types import FilePath
from windcore.data.sites import check_sites
from windcore.data.weather import Weather
from windcore.errors import InputError, warn
from windcore.reading.files import matching
from windcore.reading.options import ReadOptions
from windcore.reading.site_table import read_sites
from windcore.reading.weather.grids import is_grid, read_grid
from windcore.reading.weather.pieces import Wanted, combine
from windcore.reading.weather.tables import read_tables

Paths = FilePath | Sequence[FilePath]
WeatherFiles = Paths | Mapping[str, Paths]


def read_weather(
    files: WeatherFiles, sites: pd.DataFrame | FilePath, **options: str | Sequence[str] | None
) -> Weather:
    """Read weather forecasts for some sites, from tables or from grids.

    Tables may be delimited text, Parquet, xlsx or JSON, in wide or long layouts. Grids may be NetCDF,
    Zarr or GRIB. They need the extra `grids`, and are interpolated to the sites.

    Args:
        files: A path, a pattern such as "runs/*.csv", or a list of either. It may also be a dict of
            those by name. A name such as "wind_speed" picks that variable from the files, or names
            the one that they hold. A name that is no variable, such as "ecmwf", names a source, and
            becomes a prefix of its variables, as in "ecmwf:u100".
        sites: The table of sites, or the path of its file. It needs `lat` and `lon` if the weather
            is given on a grid or by coordinates.
        **options: Any of the options below, which are needed only where a file is ambiguous. The
            other options of `read_portfolio` are accepted too, so that both can be given the same.

    Other Parameters:
        issue_column (str): The column of issue times.
        valid_column (str): The column of valid times.
        lead_column (str): The column of lead times, which are in hours unless its header states
            another unit.
        timezone (str): The zone of a table's times if they state none, such as "Europe/Copenhagen"
            or "+10:00". Grids are in UTC.
        date_order (str): "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        decimal (str): The decimal mark, "." or ",", for numbers such as 1,234.
        encoding (str): The encoding of text that is not UTF-8 or UTF-16. By default "cp1252".
        sheet (str): The name of the worksheet to read from a workbook.
        capacity_column (str): The column of capacities, if `sites` is a file.

    Returns:
        A table for each variable, by name, as `Portfolio` and `Fit.update` take them. Each has a
            column for each site that has values. Its index is `time`, with `issue_time` before it
            for runs and `member` after it for an ensemble. Wind speeds are in m/s.

    Raises:
        InputError: If a file is missing, unreadable or ambiguous, two files disagree, or an option
            is unknown or invalid.
        ImportError: If a file is a grid, and the extra `grids` is not installed.
    """
    settings = ReadOptions.of(options)
    table = (
        check_sites(sites) if isinstance(sites, pd.DataFrame) else read_sites(sites, settings)[0]
    )
    return _read(files, table, settings)[0]


def weather_for(
    files: WeatherFiles | None,
    sites: pd.DataFrame,
    options: ReadOptions,
    zone: datetime.tzinfo | None,
    corrections: bool = False,
) -> Weather:
    """For readings in that zone. corrections: where files differ, the later one counts."""
    if not files:
        return {}
    weather, gridded = _read(files, sites, options, corrections)
    if zone is None and gridded:
        warn("Grids are in UTC, so the readings are taken to be too. If not, give --timezone.")
        for name in gridded:
            for level in {"issue_time", "time"}.intersection(weather[name].index.names):
                weather[name] = weather[name].tz_convert(None, level=level)
    return weather


def _read(
    files: WeatherFiles, sites: pd.DataFrame, options: ReadOptions, corrections: bool = False
) -> tuple[Weather, set[str]]:
    """Also returns the names of the variables that came from grids."""
    if not isinstance(files, Mapping | Sequence | os.PathLike):
        raise InputError(
            "weather must be files, or a dict of them such as {'wind_speed': 'speed.csv'}."
        )
    options = replace(options, time_column=None, site_column=None, value_column=None)
    weather: Weather = {}
    gridded: set[str] = set()
    for name, given in files.items() if isinstance(files, Mapping) else [("", files)]:
        wanted, paths = Wanted(name), matching(given, folders=is_grid)
        grids = [path for path in paths if is_grid(path)]
        pieces = [piece for path in grids for piece in read_grid(path, sites, wanted)]
        gridded.update(piece.name for piece in pieces)
        if tables := [path for path in paths if path not in grids]:
            pieces += read_tables(tables, sites, options, wanted)
        weather = joined(weather, combine(pieces, corrections))
    return weather, gridded


def joined(weather: Weather, more: Weather) -> Weather:
    if twice := more.keys() & weather.keys():
        raise InputError(
            f"Two of the weather's files hold {min(twice)!r}. Name their sources, as in "
            "--weather ecmwf:=FILE, or give them under one name."
        )
    return weather | more
