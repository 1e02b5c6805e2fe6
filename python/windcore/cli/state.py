"""The part of `windcore forecast --state` that brings the saved model up to date from files.

Each run opens the state as a `Live`, gives it what the files hold, and closes it. The first run fits
the model. The *store* is the database of past data that lies beside the state file.
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from windcore.cli import common
from windcore.cli.console import print_message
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

# How long to wait for another run to release the state, in seconds.
_LOCK_WAIT_SECONDS = 600
# Files with at least this many rows count as a history. Fewer rows are a routine update.
_MIN_HISTORY_ROWS = 24


@contextmanager
def updated_state(
    options: argparse.Namespace, settings: dict[str, Any]
) -> Iterator[tuple[Fit, pd.DataFrame, Callable[[Forecast], None]]]:
    """Lock the state, update it from the input files, and hold the lock until the block ends.

    `settings` are the arguments of `Model` that flags have set. A saved model must agree with them.

    Yields:
        The updated fit, the recent readings if a report needs them, and a function that records a
        forecast in the store, so that it can be scored later.
    """
    with closing(Home(options.state, _LOCK_WAIT_SECONDS)) as state_files:
        if not state_files.state.exists():
            _add_history_to_store(state_files, options)
        stored_setup = state_files.setup()
        is_first_run = stored_setup is None and not state_files.state.exists()
        model = replace(stored_setup.model, **settings) if stored_setup else Model(**settings)

        def read_history() -> Portfolio:
            return common.read_input(options)

        live = Live(
            state_files,
            read_history,
            model,
            refit=options.refit,
            horizon=None,
            threads=options.threads,
        )
        if replace(live.fit.model, **settings) != live.fit.model:
            raise InputError(
                f"{options.state} holds a {live.fit.model.name!r} model with other settings than these "
                "flags. Drop the flags, or use another state file."
            )
        if not is_first_run:  # On the first run, the fit has just read the files.
            _update_from_files(live, state_files, options)
        yield (
            live.fit,
            live.readings("10D") if options.report else pd.DataFrame(),
            lambda forecast: record.keep(state_files.store, forecast, live.fit.origin),
        )


def _add_history_to_store(state_files: Home, options: argparse.Namespace) -> None:
    """Pass any history in the input files to the store, before a lost model is rebuilt from it."""
    if state_files.setup() is None:  # There never was a model.
        return
    try:
        with collect_warnings():
            portfolio = common.read_input(options)
    except InputError:  # The files of a routine update need not make a portfolio by themselves.
        return
    if len(portfolio.times) >= _MIN_HISTORY_ROWS:
        state_files.offer(portfolio)


def _read_sites_table(
    path: str, read_options: ReadOptions, saved: Fit
) -> tuple[pd.DataFrame, str | None]:
    """Return the sites table and its unit, read the way that `read_portfolio` first read it.

    If the file is no plain table of these farms, it is read as a register in which to look them up.
    """
    try:
        sites, unit = read_sites(path, read_options)
    except InputError:
        return read_sites(path, read_options, saved.sites.index)
    if not sites.index.isin(saved.sites.index).any():
        with suppress(InputError):
            return read_sites(path, read_options, saved.sites.index)
    return sites, unit


def _in_saved_unit(sites: pd.DataFrame, unit: str | None, saved: Fit) -> pd.DataFrame:
    """Convert the capacities to the saved model's unit, which never changes."""
    if not unit or not saved.unit:
        return sites
    factor = conversion(unit, saved.unit, saved.step)
    if factor == 1:
        return sites
    warn(f"The capacities are now in {spelled(unit)}, and the forecasts stay in {saved.unit}.")
    columns = [name for name in ("capacity", "ceiling") if name in sites]
    return sites.assign(**{name: sites[name] * factor for name in columns})


def _usable_weather(weather: Weather, saved: Fit) -> Weather:
    """Drop any new variables that the saved model cannot take, so that the others are still used.

    If all the variables are new, they are kept, and the update refuses them.
    """
    parts = parts_of(saved)
    weather = in_fitted_units(weather, parts.history.weather)
    new = sorted(weather.keys() - parts.history.weather.keys())
    if not new or len(new) == len(weather) or parts.forecaster.takes_weather(new):
        return weather
    warn(f"The model was fitted without the weather {listed(new)}, which is left out.")
    return {name: table for name, table in weather.items() if name not in new}


def _update_from_files(live: Live, state_files: Home, options: argparse.Namespace) -> None:
    """Read the sites, readings, weather and schedules, and give them to the model as one update."""
    saved = live.fit
    read_options = ReadOptions.of(common.reading_options(options))
    sites = saved.sites
    stated_unit = None
    if options.sites:
        sites, stated_unit = _read_sites_table(options.sites, read_options, saved)
    sites = _in_saved_unit(sites, read_options.capacity_unit or stated_unit, saved)
    unit = saved.unit or stated_unit
    read_options = replace(read_options, capacity_unit=saved.unit or read_options.capacity_unit)

    feed = Feed(sites, unit, saved.origin, saved.step, state_files.store.power)
    power, zone = feed.readings(options.power, read_options)
    # A zone that the readings name also holds for the other files.
    read_options = replace(read_options, timezone=read_options.timezone or zone)
    if options.max_zero_share is not None:  # The farms that the first run dropped stay out.
        sites = sites[sites.index.isin(saved.sites.index)]
    if power is not None:
        power = only_listed(power, sites.index)
    weather = feed.weather(common.files_by_name(options.weather), read_options)

    receipt = live.take(
        power,
        _usable_weather(weather, saved),
        availability=read_schedule(options.availability, read_options, sites["capacity"], unit),
        limit=read_schedule(options.limit, read_options, sites["capacity"], unit),
        sites=sites,
        keep_stuck=options.keep_stuck,
        weather_delay=options.weather_delay,
    )
    for message in receipt.warnings:
        warn(message)
    if live.refits["done"]:
        print_message("A new fit was due.")
