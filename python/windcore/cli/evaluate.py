"""windcore backtest and windcore study."""

import argparse
from typing import Any

from windcore.cli import common
from windcore.cli.console import say, show
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError
from windcore.evaluation.backtest import BASELINES, backtest, default_models
from windcore.evaluation.outcome import Evaluation
from windcore.evaluation.study import study
from windcore.models.settings import Model
from windcore.reading.forecasts import read_forecast
from windcore.reading.options import ReadOptions
from windcore.reading.series import read_power
from windcore.reading.site_table import read_sites


def _run_settings(options: argparse.Namespace) -> dict[str, Any]:
    names = ("samples", "seed", "workers", "scheduler", "checkpoint")
    return {name: getattr(options, name) for name in names} | {"progress": True}


def _present(result: Evaluation, options: argparse.Namespace) -> None:
    table = result.summary().merge(result.skill, how="left").sort_values(["level", "crps"])
    columns = [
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
    show(f"{result.setting}\n\n{result.verdict()}\n")
    show(table[columns].to_string(index=False, float_format="{:.2f}".format, na_rep="-"))
    show("\nCRPS and RMSE in % of capacity. Low to high: 95% interval of CRPS less persistence's.")
    if len(result.comparison):
        show(
            f"\n{result.comparison.to_string(index=False, float_format='{:,.2f}'.format, na_rep='-')}"
        )
    for row in result.failures.head(20).itertuples():
        say(f"failed: {row.model!s} at {row.origin!s}: {row.error!s}")
    if options.out:
        common.write_table(result.scores, options.out)
    if options.report:
        result.report(options.report)


def _market(options: argparse.Namespace, portfolio: Portfolio) -> dict[str, Any]:
    if options.day_ahead and options.horizon:
        raise InputError("--day-ahead sets the leads itself; drop --horizon.")
    reading, files = ReadOptions.of(common.reading_options(options)), dict[str, list[str]]()
    for name, path in options.compare:
        files.setdefault(name, []).append(path)
    curtailed = options.leave_out_curtailed
    if isinstance(curtailed, str):
        onto = portfolio.times[0], portfolio.step
        curtailed = read_power(curtailed, reading, portfolio.sites["capacity"], None, onto).table
    return {
        "at": options.at or ("09:00" if options.day_ahead else None),
        "readings_delay": options.readings_delay,
        "every": options.every,
        "zone": options.market_zone,
        "compare": {
            name: read_forecast(paths, portfolio, reading) for name, paths in files.items()
        },
        "costs": common.costs(options),
        "leave_out_curtailed": curtailed,
    }


def run_backtest(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    portfolio, settings = common.read_input(options), common.model_settings(options)
    names = [name for given in options.model or () for name in given.split(",")]
    models: list[Any] = names or default_models(portfolio, options.preset)
    if settings:
        window = {"window": options.window} if options.window else {}
        models = [Model(name, **settings, **window) for name in models if name not in BASELINES]
    flags = ("preset", "horizon", "window", "start", "stride", "refit", "folds", "by")
    given = {name: getattr(options, name) for name in flags}
    _present(
        backtest(
            portfolio, models, **given, **_market(options, portfolio), **_run_settings(options)
        ),
        options,
    )


def run_study(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    sites = read_sites(options.sites, ReadOptions())[0] if options.sites else None
    result = study(options.datasets, options.farms, sites=sites, **_run_settings(options))
    _present(result, options)
    for finding, paper, here in result.findings.to_numpy():
        show(f"\n{finding}\n  paper: {paper}\n  here:  {here}")
