"""windcore check."""

import argparse

from windcore.cli import common


def declare(parser: argparse.ArgumentParser) -> None:
    common.declare_input(parser)
    parser.add_argument("--out", metavar="FILE", help="CSV or .parquet; default: standard output")


def run(options: argparse.Namespace) -> None:
    common.check_outputs(options)
    portfolio = common.read_input(options)
    faults = portfolio.check()
    common.say(repr(portfolio).strip("<>") + ("" if len(faults) else "\nNo faults found."))
    for fault, own in faults.groupby("fault"):
        readings = own["readings"].sum()
        common.say(
            f"{fault}: {readings:,} readings ({readings / portfolio.power.size:.1%}) at "
            f"{own['site'].nunique()} of the sites"
        )
    common.write_table(faults, options.out)
