"""Weather as it comes: tables of any layout, Open-Meteo's answers, and grids."""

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
    """The tables that `Portfolio` and `Fit.update` take, by variable, with winds in m/s.

    files: a path, a pattern or a list of them; or a dict of those by name. A name picks or names
        one variable, such as "wind_speed". One that is no variable, such as "ecmwf", names a source.
    sites: the table of sites, or its file. Grids and points need its lat and lon.
    options: those of `read_portfolio`.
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
