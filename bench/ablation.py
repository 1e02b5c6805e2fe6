"""Measure what each part of the adaptive model adds in the first five hours, by leaving it out.

    python bench/ablation.py data/australia data/taiwan data/gefcom2014
    python bench/ablation.py data/australia data/taiwan --days 5

Each backtest fits once, and updates through the last four weeks of a folder's readings. It starts
later if that would leave the fit less than two weeks. With --days, the fit gets only the folder's
first days, and the four weeks after those are scored. docs/data.md says what a folder holds.
"""

import pandas as pd
import windcore as wc
from support import console, folders
from windcore.models.adaptive.settings import (
    AdaptiveSettings,
    CalibrationSettings,
    ReadingsSettings,
)

TEST_DAYS = 28
LEAST_TRAINING_DAYS = 14


def without_inputs(*groups: str) -> AdaptiveSettings:
    """Return settings under which the readings networks lack these groups of inputs too."""
    return AdaptiveSettings(readings=ReadingsSettings(left_out=ReadingsSettings.left_out + groups))


PARTS = {
    "Nothing": AdaptiveSettings(),
    "The neighbours' averages": without_inputs("close.", "wide."),
    "The upwind regression": without_inputs("upwind."),
    "The daily cycles": without_inputs("cycle."),
    "The daily training": AdaptiveSettings(readings=ReadingsSettings(settled_days=0)),
    "The farms' calibration": AdaptiveSettings(calibration=CalibrationSettings(short_range_rate=0)),
    "The total's calibration": AdaptiveSettings(calibration=CalibrationSettings(total_rate=0)),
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


def ablate(portfolio: wc.Portfolio, days: int | None) -> list[str]:
    """Return the scores with each of `PARTS` left out in turn."""
    steps_per_day = pd.Timedelta("1D") // portfolio.step
    test_steps = TEST_DAYS * steps_per_day
    if days is None:
        start = max(LEAST_TRAINING_DAYS * steps_per_day, len(portfolio.power) - test_steps)
    else:
        start = days * steps_per_day
        readings = portfolio.power[: start + test_steps]
        portfolio = wc.Portfolio(readings, portfolio.sites, portfolio.weather or None)
    cells = []
    for part, settings in PARTS.items():
        if part == "The daily training" and start >= ReadingsSettings.settled_days * steps_per_day:
            cells.append("not used")
        else:
            cells.append(backtest_cell(portfolio, wc.Model(tuning=settings), start))
    return cells


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("folders", nargs="+", type=console.existing_folder, metavar="FOLDER")
    parser.add_argument("--days", type=int, help="fit only this many days, from the folder's start")
    arguments = parser.parse_args()
    console.hide_windcore_warnings()

    table = pd.DataFrame({"Left out": list(PARTS)})
    for folder in arguments.folders:
        table[str(folder)] = ablate(folders.read_portfolio(folder), arguments.days)
    print("CRPS in % of capacity, farm / total (and the coverage of the 90% interval)\n")
    console.print_table(table)


if __name__ == "__main__":
    main()
