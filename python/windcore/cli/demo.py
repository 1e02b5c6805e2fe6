"""`windcore simulate` and `windcore demo`, which both write the files of a simulated portfolio."""

import argparse
from pathlib import Path

import pandas as pd

from windcore._system.extras import MissingExtraError
from windcore.cli import common, replay
from windcore.cli.console import print_message
from windcore.cli.forecast import forecast_table
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError
from windcore.fitting import fit
from windcore.reading.options import ReadOptions
from windcore.reading.site_table import read_sites
from windcore.report import forecast_report
from windcore.simulation import simulate

# An empty file of this name marks a folder whose files were simulated, and so may be replaced.
_MARKER_FILE = ".windcore-simulated"


def _weather_table(portfolio: Portfolio) -> pd.DataFrame:
    """Return the weather as one long table, with a column for each variable."""
    columns = {name: table.stack() for name, table in portfolio.weather.items()}
    return pd.DataFrame(columns).round(2).reset_index()


def _write_portfolio(portfolio: Portfolio, folder: Path) -> None:
    """Write a portfolio as CSV files. They replace earlier simulated files, but never the user's."""
    tables = {
        "power.csv": portfolio.power.round(4).reset_index(),
        "sites.csv": portfolio.sites.reset_index(),
    }
    if portfolio.weather:
        tables["weather.csv"] = _weather_table(portfolio)
    if not (folder / _MARKER_FILE).exists() and any((folder / name).exists() for name in tables):
        raise InputError(f"{folder} already has a {' or a '.join(tables)}; choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER_FILE).touch()
    for name, table in tables.items():
        common.write_table(table, folder / name)
    print_message(f"Wrote {', '.join(tables)} to {folder}")


def run_simulate(options: argparse.Namespace) -> None:
    """Simulate the portfolio that the flags describe, and write its files."""
    sites = read_sites(options.sites, ReadOptions())[0] if options.sites else options.farms
    portfolio = simulate(
        sites, options.length, step=options.step, seed=options.seed, weather=options.weather
    )
    _write_portfolio(portfolio, options.out)


def run_demo(options: argparse.Namespace) -> None:
    """Simulate a portfolio, forecast it to the end of the next day, and write all the files."""
    if options.live:
        replay.run(options)
        return
    # The readings end at 09:00, when a trader bids for the next day, which ends 39 hours later.
    portfolio = simulate(
        30, "489h15min", hyperparameters=replay.DEMO_HYPERPARAMETERS, seed=4, weather="54h"
    )
    _write_portfolio(portfolio, options.out)
    fitted = fit(portfolio)
    print_message(fitted.summary())
    forecast = fitted.forecast("39h", seed=0)
    total = forecast.aggregate().to_pandas((0.05, 0.5, 0.95)).drop(columns=["level", "name"])
    clock = total["time"].dt
    every_third_hour = total[(clock.hour % 3 == 0) & (clock.minute == 0)]
    text = every_third_hour.to_string(index=False, float_format="{:.1f}".format)
    print(f"\nThe total, in MW:\n{text}")
    common.write_table(forecast_table(forecast, "region"), options.out / "forecast.csv")
    print_message(f"\nWrote {options.out / 'forecast.csv'}")
    try:
        forecast_report(fitted, forecast, portfolio.power, options.out / "report.html", "region")
        print_message(f"Wrote {options.out / 'report.html'}")
    except MissingExtraError as error:
        print_message(f"No report. {error}")
