"""windcore check."""

import argparse
import logging

from windcore.cli import common
from windcore.cli.console import say
from windcore.data.grid import describe
from windcore.data.portfolio import Portfolio
from windcore.errors import collect_warnings, warn


def _read_aloud(options: argparse.Namespace) -> Portfolio:
    """Says how it read the files, before any warning."""
    log, handler = logging.getLogger("windcore.reading"), logging.StreamHandler()
    level, messages = log.level, list[str]()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with collect_warnings() as messages:
            portfolio = common.read_input(options)
        say(
            f"Zone: {portfolio.times.tz or 'none stated'}. Unit: {portfolio.unit or 'none stated'}. "
            f"Step: {describe(portfolio.step)}. A stamp marks the {portfolio.stamps} of its interval."
        )
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        for message in messages:
            warn(message)
    return portfolio


def run(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    portfolio = _read_aloud(options)
    faults = portfolio.check()
    say(repr(portfolio).strip("<>") + ("" if len(faults) else "\nNo faults found."))
    for fault, own in faults.groupby("fault"):
        readings = own["readings"].sum()
        say(
            f"{fault}: {readings:,} readings ({readings / portfolio.power.size:.1%}) at "
            f"{own['site'].nunique()} of the sites"
        )
    common.write_table(faults, options.out)
