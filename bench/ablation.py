"""Measure what each part of the adaptive model adds in the first five hours, by leaving it out.

    python bench/ablation.py data/australia data/taiwan data/gefcom2014

Each backtest fits once, and updates through the last four weeks of a folder's readings. It starts
later if that would leave the fit less than two weeks. docs/data.md says what a folder holds.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import pandas as pd
import windcore as wc
from support import console, folders
from windcore.models.adaptive import copula, networks
from windcore.models.adaptive.columns import Block, Columns
from windcore.models.adaptive.features import Features, Predictors

TEST_DAYS = 28
LEAST_TRAINING_DAYS = 14
DAILY_TRAINING_DAYS = 60  # with this much history, the model no longer trains between its fits


def without_inputs(*groups: str) -> AbstractContextManager[Any]:
    whole: Callable[..., Features] = Predictors.features

    def kept(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if name.split(".")[0] not in groups)

    def changed(block: Block, names: tuple[str, ...], factor: float) -> Block:
        return replace(block, columns=Columns(names, factor * block.columns.select(names)))

    def features(*arguments: Any) -> Features:
        found = whole(*arguments)
        if "labels" in groups:
            return replace(found, labels=[changed(b, b.columns.names, 0) for b in found.labels])
        return replace(found, inputs=[changed(b, kept(b.columns.names), 1) for b in found.inputs])

    return patch.object(Predictors, "features", features)


PARTS: dict[str, AbstractContextManager[Any]] = {
    "nothing": nullcontext(),
    "neighbours' averages": without_inputs("close", "wide"),
    "upwind regression": without_inputs("upwind"),
    "daily cycle": without_inputs("cycle"),
    "site code and clock": without_inputs("labels"),
    "daily training": patch.object(networks, "_SETTLED_DAYS", 0),
    "farm calibration": patch.object(copula, "_FARM_RATE", 0),
    "total calibration": patch.object(copula, "_COMMON_RATE", 0),
}


def backtest_cell(portfolio: wc.Portfolio, model: wc.Model, start: int) -> str:
    """Return "farm CRPS / total CRPS (their 90% coverage)" from a backtest after `start` rows."""
    result = wc.backtest(
        portfolio, {"model": model}, start=start, stride="5h", refit="999D", samples=500, workers=1
    )
    summary = result.summary().set_index(["model", "level"]).loc["model"]
    farm_crps, total_crps = summary["crps"]
    farm_coverage, total_coverage = summary["coverage90"]
    return f"{farm_crps:.2f} / {total_crps:.2f} ({farm_coverage:.0f} / {total_coverage:.0f})"


def ablate(portfolio: wc.Portfolio) -> list[str]:
    """Return the scores with each of `PARTS` left out in turn."""
    steps_per_day = pd.Timedelta("1D") // portfolio.step
    start = max(
        LEAST_TRAINING_DAYS * steps_per_day, len(portfolio.power) - TEST_DAYS * steps_per_day
    )
    cells = []
    for part, patched in PARTS.items():
        if part == "daily training" and start >= DAILY_TRAINING_DAYS * steps_per_day:
            cells.append("not used")
            continue
        with patched:
            cells.append(backtest_cell(portfolio, wc.Model(), start))
    return cells


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("folders", nargs="+", type=console.existing_folder, metavar="FOLDER")
    arguments = parser.parse_args()
    console.hide_windcore_warnings()

    table = pd.DataFrame({"Left out": list(PARTS)})
    for folder in arguments.folders:
        table[str(folder)] = ablate(folders.read_portfolio(folder))
    print("CRPS in % of capacity, farm / total (and the coverage of the 90% interval)\n")
    console.print_table(table)


if __name__ == "__main__":
    main()
