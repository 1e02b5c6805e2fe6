"""windcore backtest and windcore study."""

import argparse
from typing import Any

from windcore.cli import common
from windcore.evaluation.backtest import backtest, default_models
from windcore.evaluation.results import Evaluation
from windcore.evaluation.study import study
from windcore.model import Model
from windcore.reading.options import ReadOptions
from windcore.reading.site_table import read_sites


def _declare_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, help="local processes; default: one a core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--checkpoint", metavar="FOLDER", help="keeps finished work, to resume from"
    )
    parser.add_argument("--out", metavar="FILE", help="scores by farm and lead, as CSV or .parquet")
    parser.add_argument("--report", metavar="FILE", help="an HTML report")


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
    print(f"{result.setting}\n\n{result.verdict()}\n")
    print(table[columns].to_string(index=False, float_format="{:.2f}".format, na_rep="-"))
    print("\nCRPS and RMSE in % of capacity. Low to high: 95% interval of CRPS less persistence's.")
    for row in result.failures.head(20).itertuples():
        common.say(f"failed: {row.model!s} at {row.origin!s}: {row.error!s}")
    if options.out:
        common.write_table(result.scores, options.out)
    if options.report:
        result.report(options.report)


def declare_backtest(parser: argparse.ArgumentParser) -> None:
    common.declare_input(parser)
    parser.add_argument(
        "--model", "--models", action="extend", nargs="+", help="default: all that the sites allow"
    )
    parser.add_argument("--preset", choices=["paper"], help="two-day windows and 20 leads")
    parser.add_argument("--horizon", type=common.span, help="default: 5h")
    parser.add_argument("--window", type=common.span, help="the history of each fit; default: all")
    parser.add_argument("--start", type=common.span, help="the history before the first origin")
    parser.add_argument("--stride", type=common.span, help="between origins; default: 6h")
    parser.add_argument("--refit", type=common.span, help="between fits; default: 7D")
    parser.add_argument("--folds", type=int, help="hold farms out, and score them as new sites")
    parser.add_argument(
        "--by", metavar="COLUMN", help="also score the groups in this column of the sites"
    )
    _declare_run(parser)
    common.declare_model(parser)


def run_backtest(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    portfolio, settings = common.read_input(options), common.model_settings(options)
    names = [name for given in options.model or () for name in given.split(",")]
    models: list[Any] = names or default_models(portfolio, options.preset)
    if settings:
        window = {"window": options.window} if options.window else {}
        models = [Model(name, **settings, **window) for name in models if name != "persistence"]
    flags = ("preset", "horizon", "window", "start", "stride", "refit", "folds", "by")
    given = {name: getattr(options, name) for name in flags}
    _present(backtest(portfolio, models, **given, **_run_settings(options)), options)


def declare_study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--datasets", type=int, default=200)
    parser.add_argument("--farms", type=int, default=200)
    parser.add_argument("--sites", help="take the farms from this table; default: scatter them")
    _declare_run(parser)


def run_study(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    sites = read_sites(options.sites, ReadOptions())[0] if options.sites else None
    result = study(options.datasets, options.farms, sites=sites, **_run_settings(options))
    _present(result, options)
    for finding, paper, here in result.findings.to_numpy():
        print(f"\n{finding}\n  paper: {paper}\n  here:  {here}")
