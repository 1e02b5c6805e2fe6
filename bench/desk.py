"""Score forecasts as a trading desk makes them: from each new weather run or vendor's forecast.

    python bench/desk.py data/hornsrev data/europe --peers

An origin follows each run's issue time. windcore is fitted a few times, updated at the origins
between, and sees only the readings and runs that were known by then. For each band of leads, the
scores are the CRPS from five quantiles and the median's mean absolute error (MAE), both in % of
capacity, and the coverage of the 80% interval. docs/data.md says what a folder holds.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import windcore as wc
from support import console, desk_peers
from support.desk_case import LEVELS, DeskCase
from support.folders import runs_issued
from support.forecasts import Floats, draw_paths

SAMPLES = 1000  # paths in each forecast


def _forecast(case: DeskCase, fit: wc.Fit, origin: int) -> Floats:
    paths = draw_paths(fit, case.power.index[origin + case.leads], SAMPLES, int(origin))
    return np.asarray(np.quantile(paths, LEVELS, axis=0))


def windcore_forecasts(case: DeskCase, model: wc.Model) -> Iterator[Floats]:
    """Yield (level, lead, site) quantiles at each origin.

    A `Portfolio` has no argument for a vendor's forecast, so it is passed as a weather variable.
    """
    times = case.power.index
    for period in case.periods:
        first = period[0]
        runs = runs_issued(case.runs, None, times[first])
        fit = wc.fit(wc.Portfolio(case.power.iloc[: first + 1], case.sites, runs), model)
        yield _forecast(case, fit, first)
        for previous, origin in pairwise(period):
            runs = runs_issued(case.runs, times[previous], times[origin])
            fit = fit.update(case.power.iloc[previous + 1 : origin + 1], runs)
            yield _forecast(case, fit, origin)


def score_model(folder: Path, model: wc.Model) -> dict[str, float]:
    """Return a model's scores on a folder of data.

    Args:
        folder: A folder with power.csv, sites.csv, desk.json, and weather.csv or vendor.csv.
        model: The model and its settings.

    Returns:
        For each band of leads, such as 1 to 5 hours: "crps 1-5h" and "mae 1-5h" in % of capacity,
        and "cover80 1-5h", the % of outcomes inside their 80% interval.
    """
    case = DeskCase.read(folder)
    return case.score(windcore_forecasts(case, model))


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("folders", nargs="+", type=console.existing_folder, metavar="FOLDER")
    parser.add_argument(
        "--peers",
        action="store_true",
        help="also score LightGBM, which must be installed, and the vendor if there is one",
    )
    arguments = parser.parse_args()
    console.hide_windcore_warnings()

    for folder in arguments.folders:
        case = DeskCase.read(folder)
        print(f"{folder}: {len(case.origins)} origins\n", flush=True)
        scores = {}
        if arguments.peers:
            scores["LightGBM"] = case.score(desk_peers.lightgbm(case))
            if case.from_vendor:
                scores["the vendor"] = desk_peers.score_vendor(case)
        scores["windcore"] = case.score(windcore_forecasts(case, wc.Model()))
        console.print_scores(scores)


if __name__ == "__main__":
    main()
