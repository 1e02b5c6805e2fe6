"""windcore forecast --state: one turn of the loop, from files."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from windcore.cli import common
from windcore.cli.console import say
from windcore.data.portfolio import Portfolio, only_listed
from windcore.data.units import conversion, spelled
from windcore.data.variables import in_fitted_units
from windcore.data.weather import Weather
from windcore.errors import InputError, collect_warnings, listed, warn
from windcore.fitting import Fit, parts_of
from windcore.forecast import Forecast
from windcore.live import record
from windcore.live.home import Home
from windcore.live.loop import Live
from windcore.models.settings import Model
from windcore.reading.feed import Feed
from windcore.reading.options import ReadOptions
from windcore.reading.schedules import read_schedule
from windcore.reading.site_table import read_sites

_LONGEST_WAIT = 600  # seconds, for another run to finish
_A_HISTORY = 24  # rows; fewer are a late delivery


@contextmanager
def advanced(
    options: argparse.Namespace, settings: dict[str, Any]
) -> Iterator[tuple[Fit, pd.DataFrame, Callable[[Forecast], None]]]:
    """The model after these files, the latest readings for a report, and the call that records a forecast."""
    with closing(Home(options.state, _LONGEST_WAIT)) as home:
        if not home.state.exists():
            _offer_history(home, options)
        setup = home.setup()
        begins = setup is None and not home.state.exists()
        model = replace(setup.model, **settings) if setup else Model(**settings)

        def start() -> Portfolio:
            return common.read_input(options)

        live = Live(home, start, model, refit=options.refit, horizon=None, threads=options.threads)
        if replace(live.fit.model, **settings) != live.fit.model:
            raise InputError(
                f"{options.state} holds a {live.fit.model.name!r} model with other settings than these "
                "flags. Drop the flags, or use another state file."
            )
        if not begins:
            _take_files(live, home, options)
        yield (
            live.fit,
            live.readings("10D") if options.report else pd.DataFrame(),
            lambda made: record.keep(home.store, made, live.fit.origin),
        )


def _offer_history(home: Home, options: argparse.Namespace) -> None:
    """To the store of a state that is gone, if the files hold more than a delivery."""
    if home.setup() is None:
        return
    try:
        with collect_warnings():
            given = common.read_input(options)
    except InputError:
        return
    if len(given.times) >= _A_HISTORY:
        home.offer(given)


def _sites(path: str, reading: ReadOptions, saved: Fit) -> tuple[pd.DataFrame, str | None]:
    """As the first run took it: as it stands, or else as a register."""
    try:
        found = read_sites(path, reading)
    except InputError:
        return read_sites(path, reading, saved.sites.index)
    if not found[0].index.isin(saved.sites.index).any():
        with suppress(InputError):
            return read_sites(path, reading, saved.sites.index)
    return found


def _in_unit(sites: pd.DataFrame, unit: str | None, saved: Fit) -> pd.DataFrame:
    """The state's readings and forecasts stay in the unit that it began with."""
    if not (unit and saved.unit) or (factor := conversion(unit, saved.unit, saved.step)) == 1:
        return sites
    warn(f"The capacities are now in {spelled(unit)}, and the forecasts stay in {saved.unit}.")
    return sites.assign(**{n: sites[n] * factor for n in ("capacity", "ceiling") if n in sites})


def _usable(weather: Weather, saved: Fit) -> Weather:
    """A variable that a file has gained must not hold up the others."""
    parts = parts_of(saved)
    weather = in_fitted_units(weather, parts.history.weather)
    new = sorted(weather.keys() - parts.history.weather.keys())
    if not new or len(new) == len(weather) or parts.forecaster.takes_weather(new):
        return weather
    warn(f"The model was fitted without the weather {listed(new)}, which is left out.")
    return {name: table for name, table in weather.items() if name not in new}


def _take_files(live: Live, home: Home, options: argparse.Namespace) -> None:
    saved, reading = live.fit, ReadOptions.of(common.reading_options(options))
    sites, unit = _sites(options.sites, reading, saved) if options.sites else (saved.sites, None)
    sites, unit = _in_unit(sites, reading.capacity_unit or unit, saved), saved.unit or unit
    reading = replace(reading, capacity_unit=saved.unit or reading.capacity_unit)
    feed = Feed(sites, unit, saved.origin, saved.step, home.store.power)
    power, zone = feed.readings(options.power, reading)
    reading = replace(reading, timezone=reading.timezone or zone)  # for the other files
    if options.max_zero_share is not None:  # The farms that the filter dropped stay out.
        sites = sites[sites.index.isin(saved.sites.index)]
    receipt = live.take(
        None if power is None else only_listed(power, sites.index),
        _usable(feed.weather(common.weather_files(options), reading), saved),
        availability=read_schedule(options.availability, reading, sites["capacity"], unit),
        limit=read_schedule(options.limit, reading, sites["capacity"], unit),
        sites=sites,
        keep_stuck=options.keep_stuck,
        weather_delay=options.weather_delay,
    )
    for message in receipt.warnings:
        warn(message)
    if live.refits["done"]:
        say("A new fit was due.")
