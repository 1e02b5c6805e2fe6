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
from windcore.adaptive import dependence, networks
from windcore.adaptive.view import Rows, View


def without_input(part: str) -> AbstractContextManager[Any]:
    whole: Callable[..., Rows] = View.rows

    def rows(*arguments: Any) -> Rows:
        found = whole(*arguments)
        if part == "labels":
            return replace(found, labels=0 * found.labels)
        return replace(found, inputs={k: v for k, v in found.inputs.items() if k != part})

    return patch.object(View, "rows", rows)


PARTS: dict[str, AbstractContextManager[Any]] = {
    "nothing": nullcontext(),
    "neighbours' averages": without_input("neighbours"),
    "upwind regression": without_input("upwind"),
    "daily cycle": without_input("daily cycle"),
    "site code and clock": without_input("labels"),
    "weather": without_input("weather"),
    "daily training": patch.object(networks, "_SETTLED_DAYS", 0),
    "farm calibration": patch.object(dependence, "_FARM_RATE", 0),
    "total calibration": patch.object(dependence, "_COMMON_RATE", 0),
}


def main() -> None:
    warnings.simplefilter("ignore", wc.WindcoreWarning)
    table = pd.DataFrame({"Left out": list(PARTS)})
    for name in sys.argv[1:]:
        portfolio, day = (found := read_case(name)[0]), pd.Timedelta("1D") // found.step
        start, cells = max(14 * day, len(portfolio.power) - 28 * day), []
        for part, patched in PARTS.items():
            short = start < 60 * day
            if (part == "weather" and not portfolio.weather) or (
                part == "daily training" and not short
            ):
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
