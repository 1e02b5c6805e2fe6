"""windcore forecast."""

import argparse

import pandas as pd

from windcore.cli import common
from windcore.cli.console import say
from windcore.cli.state import advance_state
from windcore.fitting import fit
from windcore.forecast import Forecast, grouping
from windcore.models.settings import Model
from windcore.report import forecast_report


def forecast_table(forecast: Forecast, by: str | None) -> pd.DataFrame:
    parts = [forecast, *([forecast.aggregate(by)] if by else []), forecast.aggregate()]
    return pd.concat([part.to_pandas() for part in parts], ignore_index=True)


def run(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    named = {"name": options.model, "window": options.window}
    settings = common.model_settings(options) | {k: v for k, v in named.items() if v is not None}
    if options.state:
        fitted, power = advance_state(options, settings)
    else:
        model, portfolio = Model(**settings), common.read_input(options)
        grouping(portfolio.sites, options.by)  # checks --by before the fit
        fitted, power = fit(portfolio, model, threads=options.threads), portfolio.power
    say(fitted.summary())
    forecast = fitted.forecast(
        options.horizon,
        options.samples,
        options.seed,
        possible=options.possible,
        threads=options.threads,
    )
    common.write_table(forecast_table(forecast, options.by), options.out)
    if options.report:
        forecast_report(fitted, forecast, power, options.report, options.by)
