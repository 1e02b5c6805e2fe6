"""windcore forecast --state: a model that lives in a file from one run to the next."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from windcore.cli import common
from windcore.cli.console import say
from windcore.data.grid import count_steps
from windcore.data.portfolio import only_listed
from windcore.errors import InputError
from windcore.fitting import Fit, fit, load
from windcore.models.settings import Model
from windcore.reading.options import ReadOptions
from windcore.reading.schedules import read_schedule
from windcore.reading.series import read_power
from windcore.reading.site_table import read_sites
from windcore.reading.weather import weather_for

_LONGEST_WAIT = 600  # seconds, for another run to finish


def advance_state(
    options: argparse.Namespace, settings: dict[str, Any]
) -> tuple[Fit, pd.DataFrame]:
    """Creates or updates the saved model, one run at a time. Also returns the readings."""
    from filelock import FileLock, Timeout

    path = Path(options.state).resolve()
    try:
        with FileLock(f"{path}.lock", timeout=_LONGEST_WAIT):
            if path.exists():
                fitted, power = _advance(load(path), options, settings)
            else:
                portfolio = common.read_input(options)
                fitted, power = (
                    fit(portfolio, Model(**settings), threads=options.threads),
                    portfolio.power,
                )
            fitted.save(path)
    except Timeout:
        raise InputError(
            f"Another run has held {path} for ten minutes; let it finish, or stop it."
        ) from None
    return fitted, power


def _advance(
    saved: Fit, options: argparse.Namespace, settings: dict[str, Any]
) -> tuple[Fit, pd.DataFrame]:
    if replace(saved.model, **settings) != saved.model:
        raise InputError(
            f"{options.state} holds a {saved.model.name!r} model with other settings than these "
            "flags. Drop the flags, or use another state file."
        )
    reading = ReadOptions.of(common.reading_options(options))
    sites, unit = read_sites(options.sites, reading) if options.sites else (saved.sites, None)
    unit = unit or saved.unit
    power = read_power(options.power, reading, sites.index, unit, (saved.origin, saved.step)).table
    if options.max_zero_share is not None:  # The farms that the filter dropped stay out.
        sites = sites[sites.index.isin(saved.sites.index)]
    power = only_listed(power, sites.index)
    weather = weather_for(common.weather_files(options), sites, reading, saved.origin.tz)
    availability, limit = (
        read_schedule(paths, reading, sites.index, unit)
        for paths in (options.availability, options.limit)
    )
    updated = saved.with_sites(sites).update(power, weather, availability=availability, limit=limit)
    if (
        updated.origin - updated.fitted_at
        < count_steps("--refit", options.refit, saved.step) * saved.step
    ):
        return updated, power
    say("A new fit is due.")
    return updated.refit(power, weather, threads=options.threads), power
