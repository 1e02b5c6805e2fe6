"""`windcore backtest` and `windcore study`, which score models and print the results."""

import argparse
from typing import Any

from windcore.cli import common
from windcore.cli.console import print_message, print_result
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError
from windcore.evaluation.backtest import BASELINES, backtest, default_models
from windcore.evaluation.result import Evaluation
from windcore.evaluation.study import study
from windcore.models.settings import Model
from windcore.reading.forecasts import read_forecast
from windcore.reading.options import ReadOptions
from windcore.reading.series import read_power
from windcore.reading.site_table import read_sites

# The columns of the printed table of scores.
_PRINTED_COLUMNS = [
    "level",
    "model",
    "crps",
    "rmse",
    "coverage50",
    "coverage80",
    "coverage90",
    "skill",
    "low",
    "high",
    "missing",
]
# At most this many of the forecasts that failed are printed.
_MAX_PRINTED_FAILURES = 20


def _shared_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments that both `backtest` and `study` take."""
    names = ("samples", "seed", "workers", "scheduler", "checkpoint")
    return {name: getattr(options, name) for name in names} | {"progress": True}


def _print_and_write(result: Evaluation, options: argparse.Namespace) -> None:
    """Print the verdict and the scores, and write the files that --out and --report ask for."""
    scores = result.summary().merge(result.skill, how="left").sort_values(["level", "crps"])
    print_result(f"{result.setting}\n\n{result.verdict()}\n")
    print_result(
        scores[_PRINTED_COLUMNS].to_string(index=False, float_format="{:.2f}".format, na_rep="-")
    )
    print_result(
        "\nCRPS and RMSE in % of capacity. Low to high: 95% interval of CRPS less persistence's."
    )
    if len(result.comparison):
        text = result.comparison.to_string(index=False, float_format="{:,.2f}".format, na_rep="-")
        print_result(f"\n{text}")
    for row in result.failures.head(_MAX_PRINTED_FAILURES).itertuples():
        print_message(f"failed: {row.model!s} at {row.origin!s}: {row.error!s}")
    if options.out:
        common.write_table(result.scores, options.out)
    if options.report:
        result.report(options.report)


def _market_arguments(options: argparse.Namespace, portfolio: Portfolio) -> dict[str, Any]:
    """Return the keyword arguments of `backtest` that concern trading, with their files read."""
    if options.day_ahead and options.horizon:
        raise InputError("--day-ahead sets the leads itself; drop --horizon.")
    read_options = ReadOptions.of(common.reading_options(options))
    curtailed = options.leave_out_curtailed
    if isinstance(curtailed, str):  # It is a file of the power that was shed.
        time_grid = (portfolio.times[0], portfolio.step)
        capacity = portfolio.sites["capacity"]
        curtailed = read_power(curtailed, read_options, capacity, None, time_grid).table
    benchmarks = {
        name: read_forecast(paths, portfolio, read_options)
        for name, paths in common.files_by_name(options.compare).items()
    }
    return {
        "at": options.at or ("09:00" if options.day_ahead else None),
        "readings_delay": options.readings_delay,
        "every": options.every,
        "zone": options.market_zone,
        "compare": benchmarks,
        "costs": common.costs(options),
        "leave_out_curtailed": curtailed,
    }


def run_backtest(options: argparse.Namespace) -> None:
    """Run the backtest that the flags describe, and give its results."""
    common.check_outputs(options)
    portfolio = common.read_input(options)
    settings = common.model_settings(options)
    names = [name for given in options.model or () for name in given.split(",")]
    models: list[Any] = names or default_models(portfolio, options.preset)
    if settings:
        # A `Model`, unlike a name, does not take the backtest's window by itself.
        window = {"window": options.window} if options.window else {}
        models = [Model(name, **settings, **window) for name in models if name not in BASELINES]
    design = ("preset", "horizon", "window", "start", "stride", "refit", "folds", "by")
    result = backtest(
        portfolio,
        models,
        **{name: getattr(options, name) for name in design},
        **_market_arguments(options, portfolio),
        **_shared_arguments(options),
    )
    _print_and_write(result, options)


def run_study(options: argparse.Namespace) -> None:
    """Run the simulation study, and give its results and its findings beside the paper's."""
    common.check_outputs(options)
    sites = read_sites(options.sites, ReadOptions())[0] if options.sites else None
    result = study(options.datasets, options.farms, sites=sites, **_shared_arguments(options))
    _print_and_write(result, options)
    for finding, paper, here in result.findings.to_numpy():
        print_result(f"\n{finding}\n  paper: {paper}\n  here:  {here}")
