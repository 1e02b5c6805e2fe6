"""What the subcommands share: turning flags into arguments, reading input, and writing tables."""

import argparse
import gzip
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from windcore._system.files import atomic_write
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError
from windcore.live.delivery import checked_costs
from windcore.reading.options import ReadOptions
from windcore.reading.portfolio import read_portfolio
from windcore.report import require_extra

# A spreadsheet may run a cell as a formula if it starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def model_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `Model` that flags have set, apart from its window."""
    names = ("likelihood", "approximation", "integration", "knot_spacing", "logit_margin")
    settings = {
        name: getattr(options, name) for name in names if getattr(options, name) is not None
    }
    if options.fix:
        try:
            settings["fixed"] = {name: float(value) for name, value in options.fix}
        except ValueError as error:
            raise InputError(f"--fix takes numbers: {error}.") from None
    return settings


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    """Return the values of the flags that are fields of `ReadOptions`."""
    return {option.name: getattr(options, option.name) for option in fields(ReadOptions)}


def files_by_name(named_files: list[tuple[str, str]]) -> dict[str, list[str]]:
    """Group the (name, file) pairs of a repeated NAME=FILE flag by their names."""
    files: dict[str, list[str]] = {}
    for name, path in named_files:
        files.setdefault(name, []).append(path)
    return files


def costs(options: argparse.Namespace) -> tuple[float, float] | None:
    """Return the costs of a shortfall and of a surplus, or None if neither was given."""
    return checked_costs(options.shortfall_cost, options.surplus_cost)


def read_input(options: argparse.Namespace) -> Portfolio:
    """Read the portfolio from the files that the flags name."""
    return read_portfolio(
        options.power,
        options.sites,
        files_by_name(options.weather),
        weather_delay=options.weather_delay,
        availability=options.availability,
        limit=options.limit,
        keep_stuck=bool(options.keep_stuck),
        max_zero_share=options.max_zero_share,
        **reading_options(options),
    )


def _input_paths(flags: dict[str, Any]) -> list[str]:
    """Return the paths and patterns of all the input, from whichever flags this subcommand has."""
    paths = [
        *flags.get("power", []),
        flags.get("sites"),
        *(flags.get("availability") or []),
        *(flags.get("limit") or []),
        *(path for _, path in flags.get("weather", [])),
        *(path for _, path in flags.get("compare", [])),
    ]
    if isinstance(flags.get("leave_out_curtailed"), str):
        paths.append(flags["leave_out_curtailed"])
    return [path for path in paths if path]


def _matches_pattern(path: Path, pattern: str) -> bool:
    """Return True if a file at this absolute path would be read as input under this pattern."""
    absolute = Path(pattern).expanduser().resolve()
    if absolute.exists():  # It names one file, and is no pattern.
        return False
    hidden_from_pattern = path.name.startswith(".") and not absolute.name.startswith(".")
    return not hidden_from_pattern and path.match(str(absolute))


def check_outputs(options: argparse.Namespace) -> None:
    """Refuse, before any work, an output that cannot be written or is another file of this run."""
    flags = vars(options)
    inputs = _input_paths(flags)
    in_use = {Path(path).resolve() for path in inputs}
    for flag in ("out", "report", "state"):
        if flags.get(flag) is None:
            continue
        path = Path(flags[flag]).resolve()
        if path in in_use or any(_matches_pattern(path, pattern) for pattern in inputs):
            raise InputError(
                f"--{flag} {flags[flag]} is also another file of this run, or matches its pattern; "
                "choose a new name."
            )
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"--{flag} {flags[flag]} must be a file in a folder that exists.")
        in_use.add(path)
    if flags.get("report"):
        require_extra()


def _escape_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _as_csv(table: pd.DataFrame) -> bytes:
    """Return a table as CSV in UTF-8, with ISO 8601 times and with formulas escaped."""
    # Times and names repeat in a long table, so each distinct one is converted only once.
    for name in table.select_dtypes(["datetime", "datetimetz"]):
        codes, times = pd.factorize(table[name])
        stamps = pd.Index(times.map(pd.Timestamp.isoformat))
        table = table.assign(**{str(name): stamps.take(codes)})
    for name in table.select_dtypes(exclude=["number", "bool"]):
        escaped = {cell: _escape_formula(cell) for cell in table[name].unique()}
        table = table.assign(**{str(name): table[name].map(escaped)})
    return table.rename(columns=_escape_formula).to_csv(index=False, float_format="%.10g").encode()


def write_table(table: pd.DataFrame, path: str | Path | None) -> None:
    """Write a table as CSV, or by the path's ending as Parquet or as gzipped CSV.

    Without a path, the CSV goes to standard output.
    """
    if str(path).endswith(".parquet"):
        data = table.to_parquet(index=False)
    elif str(path).endswith(".gz"):
        data = gzip.compress(_as_csv(table), compresslevel=5)
    else:
        data = _as_csv(table)
    if path is None:
        try:
            sys.stdout.write(data.decode())
        except UnicodeEncodeError:  # The locale cannot encode a name, so write it as UTF-8.
            sys.stdout.buffer.write(data)
        sys.stdout.flush()
        return
    with atomic_write(path) as stream:
        stream.write(data)
