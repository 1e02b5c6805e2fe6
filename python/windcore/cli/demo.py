"""windcore simulate and windcore demo."""

import argparse
from pathlib import Path

from windcore._system.extras import MissingExtraError
from windcore.cli import common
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


def _write_portfolio(portfolio: Portfolio, folder: Path) -> None:
    """Replaces earlier simulated files, but never a power.csv or sites.csv of the user's own."""
    if not (folder / _MARK).exists() and any(
        (folder / n).exists() for n in ("power.csv", "sites.csv")
    ):
        raise InputError(f"{folder} already has a power.csv or a sites.csv; choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()
    common.write_table(portfolio.power.round(4).reset_index(), folder / "power.csv")
    common.write_table(portfolio.sites.reset_index(), folder / "sites.csv")
    say(f"Wrote {folder / 'power.csv'} and {folder / 'sites.csv'}")


def run_simulate(options: argparse.Namespace) -> None:
    sites = read_sites(options.sites, ReadOptions())[0] if options.sites else options.farms
    _write_portfolio(
        simulate(sites, options.length, step=options.step, seed=options.seed), options.out
    )


def run_demo(options: argparse.Namespace) -> None:
    portfolio = simulate(30, "14D", hyperparameters={"field_range_km": 200}, seed=4)
    _write_portfolio(portfolio, options.out)
    fitted = fit(portfolio)
    say(fitted.summary())
    forecast = fitted.forecast("5h", seed=0)
    total = forecast.aggregate().to_pandas((0.05, 0.5, 0.95)).drop(columns=["level", "name"])
    print(f"\nThe total, in MW:\n{total.to_string(index=False, float_format='{:.1f}'.format)}")
    common.write_table(forecast_table(forecast, "region"), options.out / "forecast.csv")
    say(f"\nWrote {options.out / 'forecast.csv'}")
    try:
        forecast_report(fitted, forecast, portfolio.power, options.out / "report.html", "region")
        say(f"Wrote {options.out / 'report.html'}")
    except MissingExtraError as error:
        say(f"No report. {error}")
