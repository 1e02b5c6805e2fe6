"""windcore forecast."""

import argparse

import pandas as pd

from windcore.cli import common
from windcore.cli.state import advance_state
from windcore.fitting import fit
from windcore.forecast import Forecast, grouping
from windcore.model import MODELS, Model


def declare(parser: argparse.ArgumentParser) -> None:
    common.declare_input(parser)
    parser.add_argument("--model", choices=MODELS, type=str.lower, help="default: adaptive")
    parser.add_argument(
        "--horizon", type=common.span, default="5h", help="a duration or a count of steps"
    )
    parser.add_argument(
        "--by", metavar="COLUMN", help="also forecast the groups in this column of the sites"
    )
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int)
    parser.add_argument(
        "--window", type=common.span, help="that the paper's models see; default: 2D"
    )
    parser.add_argument("--out", metavar="FILE", help="CSV or .parquet; default: standard output")
    parser.add_argument("--report", metavar="FILE", help="an HTML report")
    parser.add_argument("--state", metavar="FILE", help="keeps the model from run to run")
    parser.add_argument("--refit", type=common.span, default="7D", help="with --state; default: 7D")
    common.declare_model(parser)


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
    common.say(fitted.summary())
    forecast = fitted.forecast(
        options.horizon, options.samples, options.seed, threads=options.threads
    )
    common.write_table(forecast_table(forecast, options.by), options.out)
    if options.report:
        from windcore.report import forecast_report

        forecast_report(fitted, forecast, power, options.report, options.by)
