"""Score forecasts of the next five hours on measured data, for each farm and for their total.

    python bench/scorecard.py data/australia data/taiwan --peers
    python bench/scorecard.py data/australia --days 2

windcore is fitted at the first origin and again each week, and updated at the origins between.
It never sees a reading from after the origin. The scores are the CRPS in % of capacity, from 19
quantiles, and the coverage of the total's 90% interval. docs/data.md says what a folder holds.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import windcore as wc
from support import console
from support.folders import Tables
from support.forecasts import draw_paths
from support.scorecard_case import Quantiles, ScorecardCase
from support.scorecard_peers import PEERS

SAMPLES = 1000  # paths in each forecast
REFIT_DAYS = 7
SHORT_HISTORY_ORIGINS = 100  # with --days, the origins are thinned, but not to fewer than this


def _forecast(case: ScorecardCase, fit: wc.Fit, origin: int) -> Quantiles:
    rows = case.target_rows(origin)
    return case.quantiles_of(draw_paths(fit, case.power.index[rows], SAMPLES, int(rows.start)))


def _weather(case: ScorecardCase, first_row: int, origin: int) -> Tables:
    """Return the weather from a row to the last lead. It is a forecast, so it is known ahead."""
    stop = case.target_rows(origin).stop
    return {name: table.iloc[first_row:stop] for name, table in case.weather.items()}


def weekly_refits(case: ScorecardCase, model: wc.Model) -> Iterator[Quantiles]:
    """Yield a forecast at each origin, from a fit to all the past that is renewed each week."""
    fit = None
    refit_due = 0  # a row
    first_new_row = 0
    for origin in case.origins:
        if fit is None or origin >= refit_due:
            past = wc.Portfolio(
                case.power.iloc[: origin + 1], case.sites, _weather(case, 0, origin)
            )
            fit = wc.fit(past, model)
            refit_due = origin + REFIT_DAYS * case.steps_per_day
        else:
            readings = case.power.iloc[first_new_row : origin + 1]
            fit = fit.update(readings, _weather(case, first_new_row, origin))
        first_new_row = origin + 1
        yield _forecast(case, fit, origin)


def short_histories(case: ScorecardCase, model: wc.Model, days: int) -> Iterator[Quantiles]:
    """Yield a forecast at each origin, from a new fit to the last days' readings and no weather."""
    for origin in case.origins:
        readings = case.power.iloc[: origin + 1].tail(days * case.steps_per_day)
        yield _forecast(case, wc.fit(wc.Portfolio(readings, case.sites), model), origin)


def read_case(folder: Path, days: int | None = None) -> ScorecardCase:
    """Return a folder's case. With `days` it has fewer origins, since each then needs a fit."""
    case = ScorecardCase.read(folder)
    if days is None:
        return case
    if not 1 <= days <= case.training_days:
        raise SystemExit(f"--days is {days}; for {folder}, give 1 to {case.training_days}.")
    return replace(case, thinning=max(1, len(case.origins) // SHORT_HISTORY_ORIGINS))


def score_model(folder: Path, model: wc.Model, days: int | None = None) -> dict[str, float]:
    """Return a model's scores on a folder of data.

    Args:
        folder: A folder with power.csv, sites.csv and perhaps case.json.
        model: The model and its settings.
        days: If given, each origin has a fit of its own, to only this many days of readings.

    Returns:
        "farm" and "total", the CRPS in % of capacity, and "cover90", the % of totals inside their
        90% interval. Each also comes for the first and the last lead alone, as in "farm_first".
    """
    case = read_case(folder, days)
    if days is None:
        return case.score(weekly_refits(case, model))
    return case.score(short_histories(case, model, days))


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("folders", nargs="+", type=console.existing_folder, metavar="FOLDER")
    parser.add_argument(
        "--model",
        action="append",
        type=wc.Model,
        help="a model to score, and may be repeated; by default adaptive, and with --days also st+t",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--peers",
        action="store_true",
        help="also score persistence, a ridge VAR and LightGBM, which must be installed",
    )
    mode.add_argument(
        "--days", type=int, help="fit anew at about 100 origins, to only this many days of readings"
    )
    arguments = parser.parse_args()
    console.hide_windcore_warnings()

    default_models = [wc.Model()] if arguments.days is None else [wc.Model("st+t"), wc.Model()]
    for folder in arguments.folders:
        case = read_case(folder, arguments.days)
        print(f"{folder}: {len(case.origins)} origins\n", flush=True)
        scores = {}
        if arguments.peers:
            scores = {name: case.score(peer(case)) for name, peer in PEERS.items()}
        for model in arguments.model or default_models:
            scores[f"windcore ({model.name})"] = score_model(folder, model, arguments.days)
        console.print_scores(scores)


if __name__ == "__main__":
    main()
