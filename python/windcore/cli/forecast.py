"""`windcore forecast`, which fits a model or updates a saved one, and writes its forecast."""

import argparse

import pandas as pd

from windcore.cli import common
from windcore.cli.console import print_message
from windcore.cli.state import updated_state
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
    """Return the command's output: the rows of the farms, of any groups, and of the total.

    `intervals` adds the columns `start` and `end`, and `costs` adds the column `bid`.
    """
    groups = [forecast.aggregate(by)] if by else []
    parts = [forecast, *groups, forecast.aggregate()]
    return pd.concat([table_of(part, intervals, costs) for part in parts], ignore_index=True)


def _make_forecast(
    fitted: Fit, delivery: Delivery, options: argparse.Namespace
) -> tuple[Forecast, Delivery]:
    """Print the fit's summary, and forecast far enough ahead to cover the delivery periods.

    The periods are returned too, since --day-ahead can be turned into a date only with the fit.
    """
    print_message(fitted.summary())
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
    """Forecast, and write the table and any report."""
    common.check_outputs(options)
    delivery = Delivery.of(
        day_ahead=options.day_ahead,
        first=options.first,
        last=options.last,
        horizon=options.horizon,
        every=options.every,
        zone=options.market_zone,
    )
    costs = common.costs(options)
    settings = common.model_settings(options)
    if options.model is not None:
        settings["name"] = options.model
    if options.window is not None:
        settings["window"] = options.window

    if options.state:
        with updated_state(options, settings) as (fitted, power, record_forecast):
            forecast, delivery = _make_forecast(fitted, delivery, options)
            if not options.possible:  # Possible power cannot be scored against the readings.
                record_forecast(forecast)
    else:
        model = Model(**settings)
        portfolio = common.read_input(options)
        grouping(portfolio.sites, options.by)  # refuses a bad --by before the fit
        fitted = fit(portfolio, model, threads=options.threads)
        power = portfolio.power
        forecast, delivery = _make_forecast(fitted, delivery, options)

    forecast = delivery.applied(forecast)
    print_message(
        f"Forecast from {forecast.starts[0]} to {forecast.ends[-1]}. Each time marks the "
        f"{forecast.stamps} of its interval; see --stamps."
    )
    # The report comes first, since a reader that closes standard output early ends the command.
    if options.report:
        forecast_report(fitted, forecast, power, options.report, options.by)
    table = forecast_table(forecast, options.by, delivery.has_periods, costs)
    common.write_table(table, options.out)
