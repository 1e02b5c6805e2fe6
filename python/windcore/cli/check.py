"""windcore check."""

import argparse

from windcore.cli import common
from windcore.cli.console import say


def run(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    portfolio = common.read_input(options)
    faults = portfolio.check()
    say(repr(portfolio).strip("<>") + ("" if len(faults) else "\nNo faults found."))
    for fault, own in faults.groupby("fault"):
        readings = own["readings"].sum()
        say(
            f"{fault}: {readings:,} readings ({readings / portfolio.power.size:.1%}) at "
            f"{own['site'].nunique()} of the sites"
        )
    common.write_table(faults, options.out)
