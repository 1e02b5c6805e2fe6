"""What the commands share: their input, and where their output goes."""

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


def model_settings(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `Model` that were given."""
    names = ("likelihood", "approximation", "integration", "knot_spacing", "logit_margin")
    settings = {
        name: getattr(options, name) for name in names if getattr(options, name) is not None
    }
    try:
        return settings | ({"fixed": {n: float(v) for n, v in options.fix}} if options.fix else {})
    except ValueError as error:
        raise InputError(f"--fix takes numbers: {error}.") from None


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    return {option.name: getattr(options, option.name) for option in fields(ReadOptions)}


def weather_files(options: argparse.Namespace) -> dict[str, list[str]]:
    files: dict[str, list[str]] = {}
    for name, path in options.weather:
        files.setdefault(name, []).append(path)
    return files


def costs(options: argparse.Namespace) -> tuple[float, float] | None:
    return checked_costs(options.shortfall_cost, options.surplus_cost)


def read_input(options: argparse.Namespace) -> Portfolio:
    return read_portfolio(
        options.power,
        options.sites,
        weather_files(options),
        weather_delay=options.weather_delay,
        availability=options.availability,
        limit=options.limit,
        keep_stuck=bool(options.keep_stuck),
        max_zero_share=options.max_zero_share,
        **reading_options(options),
    )


def _would_match(path: Path, pattern: str) -> bool:
    whole = Path(pattern).expanduser().resolve()
    hidden = path.name.startswith(".") and not whole.name.startswith(".")
    return not (whole.exists() or hidden) and path.match(str(whole))


def check_outputs(options: argparse.Namespace) -> None:
    """Refuses, before any work, an output that cannot be written or would replace another file."""
    given = vars(options)
    inputs = [
        *given.get("power", []),
        given.get("sites"),
        *(given.get("availability") or []),
        *(given.get("limit") or []),
        *(path for _, path in (*given.get("weather", []), *given.get("compare", []))),
        curtailed if isinstance(curtailed := given.get("leave_out_curtailed"), str) else None,
    ]
    taken = {Path(path).resolve() for path in inputs if path}
    for flag in ("out", "report", "state"):
        if given.get(flag) is None:
            continue
        path = Path(given[flag]).resolve()
        if path in taken or any(_would_match(path, own) for own in inputs if own):
            raise InputError(
                f"--{flag} {given[flag]} is also another file of this run, or matches its pattern; choose a new name."
            )
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"--{flag} {given[flag]} must be a file in a folder that exists.")
        taken.add(path)
    if given.get("report"):
        require_extra()


def _inert(cell: object) -> object:
    """With an apostrophe before text that a spreadsheet would run."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def write_table(table: pd.DataFrame, path: str | Path | None) -> None:
    """CSV, or Parquet if the name says so; without a path, CSV on standard output."""
    if str(path).endswith(".parquet"):
        data = table.to_parquet(index=False)
    else:
        for name in table.select_dtypes(["datetime", "datetimetz"]):
            codes, times = pd.factorize(table[name])
            table = table.assign(
                **{str(name): pd.Index(times.map(pd.Timestamp.isoformat)).take(codes)}
            )
        for name in table.select_dtypes(exclude=["number", "bool"]):
            table = table.assign(
                **{str(name): table[name].map({x: _inert(x) for x in table[name].unique()})}
            )
        data = table.rename(columns=_inert).to_csv(index=False, float_format="%.10g").encode()
        data = gzip.compress(data, 5) if str(path).endswith(".gz") else data
    if path is None:
        try:
            sys.stdout.write(data.decode())
        except UnicodeEncodeError:  # Under an ASCII locale, names stay exact in UTF-8.
            sys.stdout.buffer.write(data)
        sys.stdout.flush()
        return
    with atomic_write(path) as stream:
        stream.write(data)
