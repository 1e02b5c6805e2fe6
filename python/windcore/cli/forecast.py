"""windcore forecast."""

import argparse

import pandas as pd

from windcore.cli import common
from windcore.cli.console import say
from windcore.cli.state import advanced
from windcore.data.samples import grouping
from windcore.fitting import Fit, fit
from windcore.forecast import Forecast
from windcore.live.delivery import Delivery, table_of
from windcore.live.loop import wall_clock
from windcore.models.settings import Model
from windcore.report import forecast_report


def forecast_table(
    forecast: Forecast,
    by: str | None,
    intervals: bool = False,
    costs: tuple[float, float] | None = None,
) -> pd.DataFrame:
    parts = [forecast, *([forecast.aggregate(by)] if by else []), forecast.aggregate()]
    return pd.concat([table_of(part, intervals, costs) for part in parts], ignore_index=True)


def _made(
    fitted: Fit, delivery: Delivery, options: argparse.Namespace
) -> tuple[Forecast, Delivery]:
    say(fitted.summary())
    if options.day_ahead:
        delivery = delivery.tomorrow(fitted, wall_clock())
    horizon = "5h" if options.horizon is None else options.horizon
    forecast = fitted.forecast(
        delivery.leads(fitted) if delivery.last else horizon,
        options.samples,
        options.seed,
        possible=options.possible,
        threads=options.threads,
    )
    return forecast, delivery


def run(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    times = ("day_ahead", "first", "last", "horizon", "every", "market_zone")
    delivery, costs = (
        Delivery.of(*(getattr(options, name) for name in times)),
        common.costs(options),
    )
    named = {"name": options.model, "window": options.window}
    settings = common.model_settings(options) | {k: v for k, v in named.items() if v is not None}
    if options.state:
        with advanced(options, settings) as (fitted, power, record):
            forecast, delivery = _made(fitted, delivery, options)
            if not options.possible:  # which the readings cannot verify
                record(forecast)
    else:
        model, portfolio = Model(**settings), common.read_input(options)
        grouping(portfolio.sites, options.by)  # checks --by before the fit
        fitted, power = fit(portfolio, model, threads=options.threads), portfolio.power
        forecast, delivery = _made(fitted, delivery, options)
    forecast = delivery.applied(forecast)
    say(
        f"Forecast from {forecast.starts[0]} to {forecast.ends[-1]}. Each time marks the "
        f"{forecast.stamps} of its interval; see --stamps."
    )
    if options.report:  # first, since whoever reads the standard output may leave early
        forecast_report(fitted, forecast, power, options.report, options.by)
    common.write_table(
        forecast_table(forecast, options.by, delivery.has_periods, costs), options.out
    )
