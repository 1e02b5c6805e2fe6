"""Every command's flags. Nothing here may import pandas, so that the help comes at once."""

import argparse
from dataclasses import fields
from pathlib import Path

from windcore._types import Span
from windcore.models import MODELS
from windcore.reading.options import ReadOptions


def span(text: str) -> Span:
    return int(text) if text.isdecimal() else text


def pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def named_file(text: str) -> tuple[str, str]:
    """With no name if the whole is a path."""
    name, _, path = text.partition("=")
    return (name, path) if path and not Path(text).exists() and "/" not in name else ("", text)


def _declare_market(parser: argparse.ArgumentParser, day_ahead: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("delivery periods")
    group.add_argument("--day-ahead", action="store_true", help=day_ahead)
    group.add_argument("--every", metavar="SPAN", help="average over such periods, such as 1h")
    group.add_argument("--market-zone", metavar="ZONE", help="default: the readings' zone")
    group.add_argument(
        "--shortfall-cost", type=float, metavar="COST", help="of each MWh too little"
    )
    group.add_argument("--surplus-cost", type=float, metavar="COST", help="of each MWh too much")
    return group


def _declare_input(parser: argparse.ArgumentParser, power: str = "power") -> None:
    parser.add_argument(
        power, nargs="+", metavar="POWER", help="files or patterns with the readings"
    )
    parser.add_argument("--sites", help="the table of capacities and coordinates")
    parser.add_argument(
        "--weather",
        type=named_file,
        action="append",
        default=[],
        metavar="[NAME=]FILE",
        help="tables or grids; a name picks a variable, as in wind_speed=speed.csv, or names a source",
    )
    parser.add_argument(
        "--weather-delay", metavar="SPAN", help="from a run's issue until it is known"
    )
    for name, text in (("availability", "the capacity in service"), ("limit", "caps on output")):
        parser.add_argument(
            f"--{name}",
            action="append",
            metavar="FILE",
            help=f"{text}: a table in time, or notices",
        )
    group = parser.add_argument_group("reading the files")
    for option in fields(ReadOptions):
        action = "append" if option.metadata["many"] else "store"
        group.add_argument(
            "--" + option.name.replace("_", "-"), action=action, help=option.metadata["help"]
        )
    group.add_argument(
        "--keep-stuck",
        action=argparse.BooleanOptionalAction,
        help="use the readings of stuck meters",
    )
    group.add_argument(
        "--max-zero-share", type=float, help="drop farms with more zeros; the paper uses 0.1"
    )


def _declare_model(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the paper's models")
    group.add_argument("--likelihood", choices=("gaussian", "censored"))
    group.add_argument(
        "--approximation", choices=("ep", "laplace"), help="of the censored likelihood"
    )
    group.add_argument("--integration", choices=("ccd", "mode"), help="over the hyperparameters")
    group.add_argument("--knot-spacing", type=span, help="default: 3h")
    group.add_argument("--logit-margin", type=float, help="default: 0.05")
    group.add_argument(
        "--fix", type=pair, action="append", metavar="NAME=VALUE", help="hold a hyperparameter"
    )


def declare_forecast(parser: argparse.ArgumentParser) -> None:
    _declare_input(parser)
    parser.add_argument("--model", choices=MODELS, type=str.lower, help="default: adaptive")
    parser.add_argument("--horizon", type=span, help="a duration or a count of steps; default: 5h")
    parser.add_argument(
        "--by", metavar="COLUMN", help="also forecast the groups in this column of the sites"
    )
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--possible", action="store_true", help="what the wind allows, with no limit"
    )
    parser.add_argument("--threads", type=int)
    parser.add_argument("--window", type=span, help="that the paper's models see; default: 2D")
    parser.add_argument("--out", metavar="FILE", help="CSV or .parquet; default: standard output")
    parser.add_argument("--report", metavar="FILE", help="an HTML report")
    parser.add_argument("--state", metavar="FILE", help="keeps the model from run to run")
    parser.add_argument("--refit", type=span, default="7D", help="with --state; default: 7D")
    market = _declare_market(parser, "forecast tomorrow, from midnight to midnight")
    market.add_argument("--from", dest="first", metavar="TIME", help="the first stamp, or a date")
    market.add_argument("--to", dest="last", metavar="TIME", help="the last stamp, or a date")
    _declare_model(parser)


def declare_serve(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--state",
        required=True,
        metavar="FILE",
        help="the model; the files count only until it exists",
    )
    _declare_input(parser, "--power")
    parser.add_argument("--model", choices=MODELS, type=str.lower, help="default: adaptive")
    parser.add_argument("--refit", type=span, default="7D", help="between fits; default: 7D")
    parser.add_argument(
        "--horizon",
        type=span,
        default="5h",
        help="of the forecasts that are kept and scored; default: 5h",
    )
    parser.add_argument("--threads", type=int)
    parser.add_argument("--host", default="127.0.0.1", help="any but loopback needs a token")
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument(
        "--token-file", metavar="FILE", help="in place of the variable WINDCORE_TOKEN"
    )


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


def declare_backtest(parser: argparse.ArgumentParser) -> None:
    _declare_input(parser)
    parser.add_argument(
        "--model", "--models", action="extend", nargs="+", help="default: all that the sites allow"
    )
    parser.add_argument("--preset", choices=["paper"], help="two-day windows and 20 leads")
    parser.add_argument("--horizon", type=span, help="default: 5h")
    parser.add_argument("--window", type=span, help="the history of each fit; default: all")
    parser.add_argument("--start", type=span, help="the history before the first origin")
    parser.add_argument("--stride", type=span, help="between origins; default: 6h")
    parser.add_argument("--refit", type=span, help="between fits; default: 7D")
    parser.add_argument("--folds", type=int, help="hold farms out, and score them as new sites")
    parser.add_argument(
        "--by", metavar="COLUMN", help="also score the groups in this column of the sites"
    )
    market = _declare_market(parser, "issue each day, and score the next day alone")
    market.add_argument("--at", metavar="HH:MM", help="issue each day at this time; default: 09:00")
    market.add_argument("--readings-delay", type=span, metavar="SPAN", help="how late they come")
    market.add_argument(
        "--compare",
        type=pair,
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="another forecast",
    )
    market.add_argument(
        "--leave-out-curtailed",
        nargs="?",
        const=True,
        metavar="FILE",
        help="the periods under --limit, or those in a table of what was shed",
    )
    _declare_run(parser)
    _declare_model(parser)


def declare_weather(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sites", required=True, help="the table of farms, with lat and lon")
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="CSV or .parquet; it is added to"
    )
    parser.add_argument(
        "--from", dest="first", metavar="DATE", help="default: the file's first run"
    )
    parser.add_argument("--to", dest="last", metavar="DATE", help="default: now")
    parser.add_argument(
        "--model", default="ecmwf_ifs", help="Open-Meteo's name; default: ecmwf_ifs"
    )
    parser.add_argument(
        "--variables", nargs="+", metavar="NAME", help="default: the wind at 10 and 100 m"
    )
    parser.add_argument(
        "--runs", type=int, nargs="+", default=[0, 12], metavar="HOUR", help="in UTC; default: 0 12"
    )
    parser.add_argument("--hours", type=int, default=72, help="of each run; default: 72")
    parser.add_argument("--url", help="of another server with the same API")


def declare_study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--datasets", type=int, default=200)
    parser.add_argument("--farms", type=int, default=200)
    parser.add_argument("--sites", help="take the farms from this table; default: scatter them")
    _declare_run(parser)


def declare_check(parser: argparse.ArgumentParser) -> None:
    _declare_input(parser)
    parser.add_argument("--out", metavar="FILE", help="CSV or .parquet; default: standard output")


def declare_simulate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("simulated"), metavar="FOLDER")
    parser.add_argument("--farms", type=int, default=30)
    parser.add_argument("--sites", help="simulate the farms of this table instead")
    parser.add_argument("--length", type=span, default="14D", help="default: 14D")
    parser.add_argument("--step", default="15min")
    parser.add_argument(
        "--weather",
        nargs="?",
        const="48h",
        metavar="HORIZON",
        help="also draw two weather runs a day; default horizon: 48h",
    )
    parser.add_argument("--seed", type=int, default=0)


def declare_demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("demo"), metavar="FOLDER")
    parser.add_argument("--live", action="store_true", help="replay it through the service instead")
    parser.add_argument("--port", type=int, default=8000, help="with --live")
