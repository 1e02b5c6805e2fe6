"""The `windcore` command. Results go to standard output, and all else to standard error."""

import argparse
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence

from windcore._system.extras import MissingExtraError
from windcore._system.runtime import build_info
from windcore.cli import flags
from windcore.cli.console import say
from windcore.errors import InputError

# A command's module is imported only when it runs.
_COMMANDS = (
    ("forecast", "forecast every farm and the total", flags.declare_forecast, "forecast:run"),
    ("serve", "take in feeds and serve forecasts over HTTP", flags.declare_serve, "serve:run"),
    ("backtest", "score models on past readings", flags.declare_backtest, "evaluate:run_backtest"),
    ("study", "run the paper's simulation study", flags.declare_study, "evaluate:run_study"),
    ("check", "list the faults in the telemetry", flags.declare_check, "check:run"),
    ("weather", "fetch weather runs from Open-Meteo", flags.declare_weather, "weather:run"),
    ("simulate", "write a simulated portfolio", flags.declare_simulate, "demo:run_simulate"),
    ("demo", "simulate a portfolio and forecast it", flags.declare_demo, "demo:run_demo"),
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="windcore", description="Joint probabilistic wind power forecasts."
    )
    version = "windcore {version} ({backend})".format(**build_info())
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, text, declare, run in _COMMANDS:
        # An abbreviation that works today could be broken by tomorrow's new flag.
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        declare(command)
        command.set_defaults(run=run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            pkgutil.resolve_name(f"windcore.cli.{options.run}")(options)
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (InputError, MissingExtraError, OSError) as error:
            say(f"error: {error}")
            return 2
        except MemoryError:
            say("error: out of memory; use fewer samples, leads or sites.")
            return 2
        except KeyboardInterrupt:
            say("interrupted")
            return 130
    return 0
