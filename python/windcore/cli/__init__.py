"""The `windcore` command: its subcommands, and how errors become exit statuses.

`flags` declares every subcommand's arguments. The other modules each run one or two subcommands, or
hold what they share. Results go to standard output, and all else to standard error.
"""

import argparse
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from windcore._system.extras import MissingExtraError
from windcore._system.runtime import build_info
from windcore.cli import flags
from windcore.cli.console import print_message
from windcore.errors import InputError

# The exit status for bad input, which is also argparse's for bad arguments.
_EXIT_BAD_INPUT = 2
# The exit status after Ctrl-C. By convention it is 128 plus the number of SIGINT.
_EXIT_INTERRUPTED = 130


@dataclass(frozen=True)
class _Subcommand:
    """One subcommand, with its help. Its module is imported only when it runs."""

    name: str
    summary: str  # for the list in `windcore --help`
    description: str  # for its own --help
    declare_flags: Callable[[argparse.ArgumentParser], None]
    function: str  # that runs it, as "module:name" within this package


_SUBCOMMANDS = (
    _Subcommand(
        "forecast",
        "forecast every farm and the total",
        "Fit a model to the readings, and forecast every farm and the total. The output is a table "
        "of the mean and the quantiles from 5% to 95%, for each farm and lead.",
        flags.declare_forecast,
        "forecast:run",
    ),
    _Subcommand(
        "serve",
        "take in new data and serve forecasts over HTTP",
        "Run an HTTP service that takes in readings, weather runs and schedules, refits when due, "
        "and serves forecasts. It needs the extra windcore[service].",
        flags.declare_serve,
        "serve:run",
    ),
    _Subcommand(
        "backtest",
        "score models on past readings",
        "Forecast the past from a series of origins, each time using only what was known then. "
        "Score the models against what followed, beside simple baselines such as persistence.",
        flags.declare_backtest,
        "evaluate:run_backtest",
    ),
    _Subcommand(
        "study",
        "repeat the simulation study of Models T, S-T and ST+T",
        "Repeat the simulation study of Lenzi, Steinsland and Pinson: draw data sets from Model "
        "ST+T, and score Models T, S-T and ST+T on each.",
        flags.declare_study,
        "evaluate:run_study",
    ),
    _Subcommand(
        "check",
        "list the faults in the readings and the weather",
        "Say how each file of readings was understood, and list the faults in the data, such as "
        "gaps, stuck meters and impossible values.",
        flags.declare_check,
        "check:run",
    ),
    _Subcommand(
        "weather",
        "fetch weather runs from Open-Meteo",
        "Fetch past and present weather runs for the farms from Open-Meteo. A later call adds only "
        "the runs that the file lacks. The key of a paid plan goes in OPEN_METEO_API_KEY.",
        flags.declare_weather,
        "weather:run",
    ),
    _Subcommand(
        "simulate",
        "write the files of a simulated portfolio",
        "Simulate a portfolio of wind farms, and write it as power.csv and sites.csv, and with "
        "--weather as weather.csv.",
        flags.declare_simulate,
        "demo:run_simulate",
    ),
    _Subcommand(
        "demo",
        "simulate a portfolio and forecast it",
        "Simulate a portfolio and forecast it to the end of the next day. The input files, the "
        "forecast and an HTML report are written to a folder.",
        flags.declare_demo,
        "demo:run_demo",
    ),
)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all subcommands. The option `run` names the function to call."""
    parser = argparse.ArgumentParser(
        prog="windcore",
        description="Joint probabilistic wind power forecasts.",
        epilog="Run 'windcore COMMAND --help' for a command's options.",
    )
    version = "windcore {version} ({backend})".format(**build_info())
    parser.add_argument("--version", action="version", version=version)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in _SUBCOMMANDS:
        subparser = subparsers.add_parser(
            command.name,
            help=command.summary,
            description=command.description,
            # An abbreviation that works today could be broken by tomorrow's new flag.
            allow_abbrev=False,
        )
        command.declare_flags(subparser)
        subparser.set_defaults(run=command.function)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's, and return its exit status."""
    options = build_parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print_message(f"warning: {message}")
        try:
            pkgutil.resolve_name(f"windcore.cli.{options.run}")(options)
        except BrokenPipeError:
            # The reader, such as `head`, has seen enough. Redirect the output, or Python would
            # report the same error when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (InputError, MissingExtraError, OSError) as error:
            print_message(f"error: {error}")
            return _EXIT_BAD_INPUT
        except MemoryError:
            print_message("error: out of memory; use fewer samples, leads or sites.")
            return _EXIT_BAD_INPUT
        except KeyboardInterrupt:
            print_message("interrupted")
            return _EXIT_INTERRUPTED
    return 0
