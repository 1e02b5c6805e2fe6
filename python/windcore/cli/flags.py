"""Every subcommand's flags, with their help.

Nothing here may import pandas, directly or not, so that `--help` answers at once.
"""

import argparse
from dataclasses import fields
from pathlib import Path

from windcore._types import Span
from windcore.models import MODELS
from windcore.reading.options import ReadOptions

# The closing note in the help of the subcommands that take lengths of time.
_TIME_NOTE = (
    "A DURATION is written like 90min, 5h or 2D. A SPAN is a duration, or a count of the readings' "
    "steps."
)


def span(text: str) -> Span:
    """Parse a count of steps. Other text is left as it is, to be checked later as a duration."""
    return int(text) if text.isdecimal() else text


def name_and_value(text: str) -> tuple[str, str]:
    """Parse NAME=VALUE."""
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value


def named_file(text: str) -> tuple[str, str]:
    """Parse [NAME=]FILE. The name is empty if the whole text is a path, even one that holds "="."""
    name, _, path = text.partition("=")
    has_name = path and not Path(text).exists() and "/" not in name
    return (name, path) if has_name else ("", text)


def _declare_input(parser: argparse.ArgumentParser, power_flag: str = "power") -> None:
    """Declare the input files, and the options for reading them."""
    parser.epilog = _TIME_NOTE
    parser.add_argument(
        power_flag,
        nargs="+",
        metavar="POWER",
        help="the files of power readings, or patterns such as 'data/*.csv'",
    )
    parser.add_argument(
        "--sites",
        metavar="FILE",
        help="the table of the farms' capacities and coordinates; without it, capacities are "
        "estimated from the readings",
    )
    parser.add_argument(
        "--weather",
        type=named_file,
        action="append",
        default=[],
        metavar="[NAME=]FILE",
        help="weather forecasts, as tables or grids; may be repeated. NAME is the variable, as in "
        "wind_speed=speed.csv, or the source, as in ecmwf=runs.grib2",
    )
    parser.add_argument(
        "--weather-delay",
        metavar="DURATION",
        help="how long after its issue time a weather run becomes available; default: no delay",
    )
    for flag, meaning in (
        ("--availability", "the capacity that is in service"),
        ("--limit", "the most power that may be delivered, as under curtailment"),
    ):
        parser.add_argument(
            flag,
            action="append",
            metavar="FILE",
            help=f"{meaning}, as a table by time and farm or as a list of notices; may be repeated",
        )
    group = parser.add_argument_group(
        "reading the files", "Most of these are needed only where a file is ambiguous."
    )
    for option in fields(ReadOptions):
        group.add_argument(
            "--" + option.name.replace("_", "-"),
            action="append" if option.metadata["many"] else "store",
            help=option.metadata["help"],
        )
    group.add_argument(
        "--keep-stuck",
        action=argparse.BooleanOptionalAction,
        help="use the readings of meters that seem stuck at one value, which otherwise count as "
        "missing",
    )
    group.add_argument(
        "--max-zero-share",
        type=float,
        metavar="SHARE",
        help="drop the farms at which more than this share of the readings is zero, such as 0.1",
    )


def _declare_model_choice(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", choices=MODELS, type=str.lower, help="the model to fit; default: adaptive"
    )


def _declare_model_settings(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "Models T, S-T and ST+T", "Settings of the models by Lenzi, Steinsland and Pinson."
    )
    group.add_argument(
        "--likelihood",
        choices=("gaussian", "censored"),
        help="censored treats readings at zero and at a farm's ceiling as bounds; default: gaussian",
    )
    group.add_argument(
        "--approximation",
        choices=("ep", "laplace"),
        help="how to approximate the censored likelihood: by expectation propagation, or by "
        "Laplace's method; default: ep",
    )
    group.add_argument(
        "--integration",
        choices=("ccd", "mode"),
        help="integrate over the hyperparameters by a central composite design, or use only their "
        "mode; default: ccd",
    )
    group.add_argument(
        "--knot-spacing",
        type=span,
        metavar="SPAN",
        help="the time between the knots of the spatial field; default: 3h",
    )
    group.add_argument(
        "--logit-margin",
        type=float,
        metavar="C",
        help="a share x of capacity is modelled as logit((x + C) / (1 + 2C)); default: 0.05",
    )
    group.add_argument(
        "--fix",
        type=name_and_value,
        action="append",
        metavar="NAME=VALUE",
        help="set a hyperparameter in place of estimating it, as in field_range_km=60; may be "
        "repeated",
    )


def _declare_sampling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--samples",
        type=int,
        default=1000,
        help="the number of sample paths in a forecast; default: 1000",
    )
    _declare_seed(parser)


def _declare_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=int, default=0, help="the seed of the random numbers; default: 0"
    )


def _declare_threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threads", type=int, help="the number of threads to use; default: one for each core"
    )


def _declare_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", metavar="FILE", help="also write an HTML report; needs windcore[plot]"
    )


def _declare_market(
    parser: argparse.ArgumentParser, day_ahead_help: str
) -> argparse._ArgumentGroup:
    """Declare the flags for trading that `forecast` and `backtest` share, and return their group."""
    group = parser.add_argument_group("delivery periods and bids")
    group.add_argument("--day-ahead", action="store_true", help=day_ahead_help)
    group.add_argument(
        "--every",
        metavar="DURATION",
        help="average the power over periods of this length, such as 1h",
    )
    group.add_argument(
        "--market-zone",
        metavar="ZONE",
        help="the time zone of the market's days and periods; default: the readings' zone",
    )
    group.add_argument(
        "--shortfall-cost",
        type=float,
        metavar="COST",
        help="the cost of each MWh that is delivered below the bid",
    )
    group.add_argument(
        "--surplus-cost",
        type=float,
        metavar="COST",
        help="the cost of each MWh that is delivered above the bid; give both costs or neither",
    )
    return group


def _declare_evaluation(parser: argparse.ArgumentParser) -> None:
    """Declare the flags that `backtest` and `study` share."""
    _declare_sampling(parser)
    parser.add_argument(
        "--workers", type=int, help="the number of local processes; default: one for each core"
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on the Dask cluster with this scheduler; needs windcore[dask]",
    )
    parser.add_argument(
        "--checkpoint",
        metavar="FOLDER",
        help="save finished work here, so that the same command can resume from it",
    )
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="write the scores by model, farm and lead to this CSV or .parquet file",
    )
    _declare_report(parser)


def declare_forecast(parser: argparse.ArgumentParser) -> None:
    _declare_input(parser)
    _declare_model_choice(parser)
    parser.add_argument(
        "--horizon",
        type=span,
        metavar="SPAN",
        help="how far to forecast beyond the last reading; default: 5h",
    )
    parser.add_argument(
        "--by", metavar="COLUMN", help="also forecast the groups in this column of the sites table"
    )
    _declare_sampling(parser)
    parser.add_argument(
        "--possible",
        action="store_true",
        help="forecast the possible power: what the turbines in service could produce with no limit",
    )
    _declare_threads(parser)
    parser.add_argument(
        "--window",
        type=span,
        metavar="SPAN",
        help="how much of the latest readings Models T, S-T and ST+T are fitted to; default: 2D",
    )
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="write the forecast to this CSV or .parquet file; default: standard output",
    )
    _declare_report(parser)
    parser.add_argument(
        "--state",
        metavar="FILE",
        help="keep the model in this file from run to run, so that later runs need only the new data",
    )
    parser.add_argument(
        "--refit",
        type=span,
        default="7D",
        metavar="SPAN",
        help="with --state, the time between fits; default: 7D",
    )
    market = _declare_market(parser, "forecast tomorrow, from midnight to midnight")
    market.add_argument(
        "--from",
        dest="first",
        metavar="TIME",
        help="the first time stamp to output, or a date for the start of that day",
    )
    market.add_argument(
        "--to",
        dest="last",
        metavar="TIME",
        help="the last time stamp to output, or a date for the end of that day; replaces --horizon",
    )
    _declare_model_settings(parser)


def declare_serve(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--state",
        required=True,
        metavar="FILE",
        help="the file that keeps the model; the input files are read only at the first start, to "
        "create it",
    )
    _declare_input(parser, "--power")
    _declare_model_choice(parser)
    parser.add_argument(
        "--refit",
        type=span,
        default="7D",
        metavar="SPAN",
        help="the time between fits; default: 7D",
    )
    parser.add_argument(
        "--horizon",
        type=span,
        default="5h",
        metavar="SPAN",
        help="the horizon of the forecast that is stored after each update, to be scored later; "
        "default: 5h",
    )
    _declare_threads(parser)
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help="the address to listen on; any but a loopback address needs a token; default: 127.0.0.1",
    )
    parser.add_argument(
        "--port", type=int, default=8000, help="the port to listen on; default: 8000"
    )
    parser.add_argument(
        "--token-file",
        metavar="FILE",
        help="a file with the token that clients must send, of 16 or more characters; default: the "
        "environment variable WINDCORE_TOKEN",
    )


def declare_backtest(parser: argparse.ArgumentParser) -> None:
    _declare_input(parser)
    parser.add_argument(
        "--model",
        "--models",
        action="extend",
        nargs="+",
        help=f"the models to score, among {', '.join(MODELS)}; default: all that can be fitted to "
        "these sites",
    )
    parser.add_argument(
        "--preset",
        choices=["paper"],
        help="use the design of Lenzi, Steinsland and Pinson: their models forecast 20 leads from "
        "two-day windows that do not overlap",
    )
    for flag, meaning in (
        ("--horizon", "how far each forecast reaches ahead; default: 5h"),
        ("--window", "how much history each fit gets; default: all before its origin"),
        (
            "--start",
            "how much history comes before the first origin; default: the window, or else up to 14D",
        ),
        ("--stride", "the time between origins; default: 6h"),
        ("--refit", "the time between fits; in between, the last fit is updated; default: 7D"),
    ):
        parser.add_argument(flag, type=span, metavar="SPAN", help=meaning)
    parser.add_argument(
        "--folds",
        type=int,
        help="split the farms into this many folds, leave each out of the fit in turn, and score its "
        "farms as new sites",
    )
    parser.add_argument(
        "--by", metavar="COLUMN", help="also score the groups in this column of the sites table"
    )
    market = _declare_market(parser, "issue one forecast a day, and score only the next day")
    market.add_argument(
        "--at",
        metavar="HH:MM",
        help="issue one forecast a day at this time, in place of --stride; without --horizon, only "
        "the next day is scored; default with --day-ahead: 09:00",
    )
    market.add_argument(
        "--readings-delay",
        type=span,
        metavar="SPAN",
        help="how late the readings arrive; default: no delay",
    )
    market.add_argument(
        "--compare",
        type=name_and_value,
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="a benchmark forecast, such as a vendor's, to score on the same outcomes; may be "
        "repeated",
    )
    market.add_argument(
        "--leave-out-curtailed",
        nargs="?",
        const=True,
        metavar="FILE",
        help="do not score the periods under a --limit; or, given a FILE of the power that was shed, "
        "those in which it is not zero",
    )
    _declare_evaluation(parser)
    _declare_model_settings(parser)


def declare_weather(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sites", required=True, metavar="FILE", help="the table of the farms, with lat and lon"
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="the CSV or .parquet file to create, or to add the runs to",
    )
    parser.add_argument(
        "--from",
        dest="first",
        metavar="DATE",
        help="the date of the first run to fetch; needed for a new file; default: the file's first run",
    )
    parser.add_argument(
        "--to", dest="last", metavar="DATE", help="the date of the last run to fetch; default: now"
    )
    parser.add_argument(
        "--model",
        default="ecmwf_ifs",
        help="the weather model, by Open-Meteo's name for it; default: ecmwf_ifs",
    )
    parser.add_argument(
        "--variables",
        nargs="+",
        metavar="NAME",
        help="the variables, by Open-Meteo's names; default: those in the file, or else the wind at "
        "10 and 100 m",
    )
    parser.add_argument(
        "--runs",
        type=int,
        nargs="+",
        default=[0, 12],
        metavar="HOUR",
        help="the hours of the day, in UTC, whose runs to fetch; default: 0 12",
    )
    parser.add_argument(
        "--hours", type=int, default=72, help="how many hours of each run to fetch; default: 72"
    )
    parser.add_argument("--url", help="the address of another server with the same API")


def declare_study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--datasets",
        type=int,
        default=200,
        help="the number of data sets to simulate; default: 200",
    )
    parser.add_argument(
        "--farms", type=int, default=200, help="the number of farms in each data set; default: 200"
    )
    parser.add_argument(
        "--sites",
        metavar="FILE",
        help="take the farms from the top of this table; default: scatter them at random",
    )
    _declare_evaluation(parser)


def declare_check(parser: argparse.ArgumentParser) -> None:
    _declare_input(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="write the faults to this CSV or .parquet file; default: standard output",
    )


def declare_simulate(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _TIME_NOTE
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("simulated"),
        metavar="FOLDER",
        help="the folder to write the files to; default: simulated",
    )
    parser.add_argument(
        "--farms",
        type=int,
        default=30,
        help="the number of farms to scatter at random; default: 30",
    )
    parser.add_argument(
        "--sites", metavar="FILE", help="simulate the farms of this table, in place of --farms"
    )
    parser.add_argument(
        "--length",
        type=span,
        default="14D",
        metavar="SPAN",
        help="how long the readings run; default: 14D",
    )
    parser.add_argument(
        "--step",
        default="15min",
        metavar="DURATION",
        help="the time between readings; default: 15min",
    )
    parser.add_argument(
        "--weather",
        nargs="?",
        const="48h",
        metavar="DURATION",
        help="also simulate two weather runs a day, which reach this far ahead, or 48h if no "
        "duration is given",
    )
    _declare_seed(parser)


def declare_demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("demo"),
        metavar="FOLDER",
        help="the folder to write the files to; default: demo",
    )
    parser.add_argument(
        "--live",
        action="store_true",
        help="in place of writing files, feed simulated readings to a local service that you can "
        "watch in a browser; needs windcore[service]",
    )
    parser.add_argument(
        "--port", type=int, default=8000, help="with --live, the port to listen on; default: 8000"
    )
