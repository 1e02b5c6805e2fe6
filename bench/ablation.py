"""What each part of the adaptive model adds: its scores with that part left out.

    python bench/ablation.py australia taiwan gefcom2014

One fit, updated through the last four weeks of each case, or through all after its first two.
"""

import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import pandas as pd
import windcore as wc
from common import read_case, show
from windcore.models.adaptive import copula, networks
from windcore.models.adaptive.columns import Block, Columns
from windcore.models.adaptive.features import Features, Predictors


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


def main() -> None:
    warnings.simplefilter("ignore", wc.WindcoreWarning)
    table = pd.DataFrame({"Left out": list(PARTS)})
    for name in sys.argv[1:]:
        portfolio, day = (found := read_case(name)[0]), pd.Timedelta("1D") // found.step
        start, cells = max(14 * day, len(portfolio.power) - 28 * day), []
        for part, patched in PARTS.items():
            if part == "daily training" and start >= 60 * day:
                cells.append("not used")
                continue
            with patched:
                result = wc.backtest(
                    portfolio,
                    "adaptive",
                    start=start,
                    stride="5h",
                    refit="999D",
                    samples=500,
                    workers=1,
                )
            summary = result.summary().set_index(["model", "level"]).loc["adaptive"]
            (farm, total), (farm_in, total_in) = summary["crps"], summary["coverage90"]
            cells.append(f"{farm:.2f} / {total:.2f} ({farm_in:.0f} / {total_in:.0f})")
        table[name] = cells
    print("CRPS in % of capacity, farm / total (and the coverage of the 90% interval)\n")
    show(table)


if __name__ == "__main__":
    main()
