"""windcore simulate and windcore demo."""

import argparse
from pathlib import Path

import pandas as pd

from windcore._system.extras import MissingExtraError
from windcore.cli import common, replay
from windcore.cli.console import say
from windcore.cli.forecast import forecast_table
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError
from windcore.fitting import fit
from windcore.reading.options import ReadOptions
from windcore.reading.site_table import read_sites
from windcore.report import forecast_report
from windcore.simulation import simulate

_MARK = ".windcore-simulated"


def _long_weather(portfolio: Portfolio) -> pd.DataFrame:
    columns = {name: table.stack() for name, table in portfolio.weather.items()}
    return pd.DataFrame(columns).round(2).reset_index()


def _write_portfolio(portfolio: Portfolio, folder: Path) -> None:
    """Replaces earlier simulated files, but never a file of the user's own."""
    tables = {
        "power.csv": portfolio.power.round(4).reset_index(),
        "sites.csv": portfolio.sites.reset_index(),
    }
    if portfolio.weather:
        tables["weather.csv"] = _long_weather(portfolio)
    if not (folder / _MARK).exists() and any((folder / name).exists() for name in tables):
        raise InputError(f"{folder} already has a {' or a '.join(tables)}; choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()
    for name, table in tables.items():
        common.write_table(table, folder / name)
    say(f"Wrote {', '.join(tables)} to {folder}")


def run_simulate(options: argparse.Namespace) -> None:
    sites = read_sites(options.sites, ReadOptions())[0] if options.sites else options.farms
    drawn = {name: getattr(options, name) for name in ("step", "seed", "weather")}
    _write_portfolio(simulate(sites, options.length, **drawn), options.out)


def run_demo(options: argparse.Namespace) -> None:
    if options.live:
        replay.run(options)
        return
    # It ends at 09:00, when a trader bids for the next day.
    truth = {"field_range_km": 200, "field_rho": 0.9, "local_sd": 0.45}
    portfolio = simulate(30, "489h15min", hyperparameters=truth, seed=4, weather="54h")
    _write_portfolio(portfolio, options.out)
    fitted = fit(portfolio)
    say(fitted.summary())
    forecast = fitted.forecast("39h", seed=0)
    total = forecast.aggregate().to_pandas((0.05, 0.5, 0.95)).drop(columns=["level", "name"])
    shown = total[total["time"].dt.strftime("%H%M").astype(int) % 300 == 0]
    print(f"\nThe total, in MW:\n{shown.to_string(index=False, float_format='{:.1f}'.format)}")
    common.write_table(forecast_table(forecast, "region"), options.out / "forecast.csv")
    say(f"\nWrote {options.out / 'forecast.csv'}")
    try:
        forecast_report(fitted, forecast, portfolio.power, options.out / "report.html", "region")
        say(f"Wrote {options.out / 'report.html'}")
    except MissingExtraError as error:
        say(f"No report. {error}")
