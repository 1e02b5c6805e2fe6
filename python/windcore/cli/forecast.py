"""windcore forecast."""

import argparse
import datetime

import pandas as pd

from windcore.cli import common
from windcore.cli.console import say
from windcore.cli.delivery import Delivery
from windcore.cli.state import advance_state
from windcore.data.samples import grouping
from windcore.fitting import fit
from windcore.forecast import Forecast
from windcore.models.settings import Model
from windcore.report import forecast_report


def forecast_table(
    forecast: Forecast,
    by: str | None,
    intervals: bool = False,
    costs: tuple[float, float] | None = None,
) -> pd.DataFrame:
    tables = []
    for part in [forecast, *([forecast.aggregate(by)] if by else []), forecast.aggregate()]:
        table, leads = part.to_pandas(), list(range(len(part.times))) * len(part.sites)
        if intervals:
            table = table.assign(start=part.starts[leads], end=part.ends[leads])
        tables.append(
            table if costs is None else table.assign(bid=part.bid(*costs).to_numpy().T.ravel())
        )
    return pd.concat(tables, ignore_index=True)


def run(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    delivery, costs = Delivery.of(options), common.costs(options)
    named = {"name": options.model, "window": options.window}
    settings = common.model_settings(options) | {k: v for k, v in named.items() if v is not None}
    if options.state:
        fitted, power = advance_state(options, settings)
    else:
        model, portfolio = Model(**settings), common.read_input(options)
        grouping(portfolio.sites, options.by)  # checks --by before the fit
        fitted, power = fit(portfolio, model, threads=options.threads), portfolio.power
    say(fitted.summary())
    if options.day_ahead:
        delivery = delivery.tomorrow(fitted, pd.Timestamp(datetime.datetime.now().astimezone()))
    horizon = (
        delivery.leads(fitted)
        if delivery.last
        else "5h"
        if options.horizon is None
        else options.horizon
    )
    forecast = fitted.forecast(
        horizon, options.samples, options.seed, possible=options.possible, threads=options.threads
    )
    forecast = delivery.applied(forecast)
    say(
        f"Forecast from {forecast.starts[0]} to {forecast.ends[-1]}. Each time marks the "
        f"{forecast.stamps} of its interval; see --stamps."
    )
    if options.report:  # first, since whoever reads the standard output may leave early
        forecast_report(fitted, forecast, power, options.report, options.by)
    intervals = bool(delivery.first or delivery.last or delivery.every)
    common.write_table(forecast_table(forecast, options.by, intervals, costs), options.out)
