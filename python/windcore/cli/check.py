"""`windcore check`, which says how the files were read and lists the faults in the data."""

import argparse
import logging

from windcore.cli import common
from windcore.cli.console import print_message
from windcore.data.grid import describe
from windcore.data.portfolio import Portfolio
from windcore.errors import collect_warnings, warn


def _read_and_explain(options: argparse.Namespace) -> Portfolio:
    """Read the portfolio, and print how each file was understood. Warnings are held until after."""
    log = logging.getLogger("windcore.reading")
    previous_level = log.level
    handler = logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    held_warnings: list[str] = []
    try:
        with collect_warnings() as held_warnings:
            portfolio = common.read_input(options)
        print_message(
            f"Zone: {portfolio.times.tz or 'none stated'}. Unit: {portfolio.unit or 'none stated'}. "
            f"Step: {describe(portfolio.step)}. A stamp marks the {portfolio.stamps} of its interval."
        )
    finally:
        log.removeHandler(handler)
        log.setLevel(previous_level)
        for message in held_warnings:
            warn(message)
    return portfolio


def run(options: argparse.Namespace) -> None:
    """Print a count of each kind of fault, and write the table of all of them."""
    common.check_outputs(options)
    portfolio = _read_and_explain(options)
    faults = portfolio.check()
    print_message(repr(portfolio).strip("<>"))
    if faults.empty:
        print_message("No faults found.")
    for fault, rows in faults.groupby("fault"):
        readings = rows["readings"].sum()
        print_message(
            f"{fault}: {readings:,} readings ({readings / portfolio.power.size:.1%}) at "
            f"{rows['site'].nunique()} of the sites"
        )
    common.write_table(faults, options.out)
