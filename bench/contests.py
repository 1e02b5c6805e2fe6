"""Score windcore by the rules of two public contests, beside the published scores of their teams.

    python bench/contests.py data/gefcom2014_contest data/gefcom2012_contest

GEFCom2014 asks for a month at a time, from that month's weather and the readings before it. Its
score is the mean pinball loss of 99 quantiles. GEFCom2012 asks for 156 windows of 48 hours, from
the weather runs issued before each. Its score is the root mean square error (RMSE) of the mean.
A folder's files tell which contest it holds; see docs/data.md.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import windcore as wc
from support import console, folders, gefcom
from support.forecasts import Floats, mean_pinball_loss
from support.gefcom import ContestData, Submission

LEVELS = np.arange(1, 100) / 100  # 1%, 2%, ..., 99%
FIRST_TASK_2014 = 4  # tasks 1 to 3 were trials, and did not count
MONTHS_2014 = pd.date_range("2013-01-01", "2013-12-01", freq="MS")  # of tasks 4 to 15
ORIGINS_2012 = pd.date_range("2011-01-01", periods=156, freq=gefcom.ORIGIN_SPACING_2012)
PUBLISHED_RMSE_2012 = {"first": 0.14567, "second": 0.14720, "fifth": 0.14916}  # by final place


@dataclass(frozen=True)
class ContestScores:
    """The scores of a series of forecasts. Losses and errors are in shares of capacity.

    Attributes:
        pinball_by_forecast: Each forecast's mean pinball loss. In 2014, a forecast is a task.
        rmse: The root mean square error of the paths' mean.
        hourly_coverage: The % of the hourly totals of all sites inside their 90% interval.
        daily_coverage: The same for the totals of each 24 hours.
    """

    pinball_by_forecast: list[float]
    rmse: float
    hourly_coverage: float
    daily_coverage: float

    @property
    def pinball(self) -> float:
        """The mean pinball loss, in which every forecast has the same weight."""
        return float(np.mean(self.pinball_by_forecast))


def _covered(paths: Floats, outcomes: Floats, hours: int) -> list[bool]:
    """Return whether each total over all sites and this many hours lies in its 90% interval."""
    path_totals = paths.sum(axis=2).reshape(len(paths), -1, hours).sum(axis=2)
    totals = outcomes.sum(axis=1).reshape(-1, hours).sum(axis=1)
    lower, upper = np.quantile(path_totals, [0.05, 0.95], axis=0)
    inside = (totals >= lower) & (totals <= upper)
    return list(inside[np.isfinite(totals)])


def score_submissions(submissions: Iterable[Submission]) -> ContestScores:
    """Return the scores of forecasts of whole days. Missing outcomes are left out."""
    losses = []
    mean_squares = []
    hours_covered = []
    days_covered = []
    for paths, outcomes in submissions:
        quantiles = np.quantile(paths, LEVELS, axis=0)
        losses.append(float(np.nanmean(mean_pinball_loss(quantiles, outcomes, LEVELS))))
        mean_squares.append(np.nanmean((outcomes - paths.mean(axis=0)) ** 2))
        hours_covered += _covered(paths, outcomes, 1)
        days_covered += _covered(paths, outcomes, 24)
    return ContestScores(
        pinball_by_forecast=losses,
        rmse=float(np.sqrt(np.mean(mean_squares))),
        hourly_coverage=100 * float(np.mean(hours_covered)),
        daily_coverage=100 * float(np.mean(days_covered)),
    )


def score_model(folder: Path, model: wc.Model) -> ContestScores:
    """Return a model's scores in the contest that a folder holds, as far as its readings go.

    Args:
        folder: The data of GEFCom2014 or of GEFCom2012.
        model: The model and its settings.

    Returns:
        The scores, of which `pinball` decided GEFCom2014 and `rmse` decided GEFCom2012.
    """
    data = ContestData.read(folder)
    last_reading = data.power.index[-1]
    too_short = f"The readings in {folder} end before the contest's first forecast does."
    if gefcom.contest_year(folder) == 2012:
        origins = ORIGINS_2012[last_reading >= ORIGINS_2012 + gefcom.HORIZON_2012]
        if origins.empty:
            raise SystemExit(too_short)
        return score_submissions(gefcom.forecast_windows(data, origins, model))
    months = [start for start in MONTHS_2014 if gefcom.month_end(start) <= last_reading]
    if not months:
        raise SystemExit(too_short)
    return score_submissions(
        gefcom.forecast_month(data, start, model, seed=task)
        for task, start in enumerate(months, FIRST_TASK_2014)
    )


def print_leaderboard(folder: Path, scores: ContestScores) -> None:
    """Print the pinball loss in each task of 2014, among the teams' if the folder has those."""
    tasks = [str(FIRST_TASK_2014 + number) for number in range(len(scores.pinball_by_forecast))]
    table = pd.DataFrame([scores.pinball_by_forecast], ["windcore"], tasks)
    if folders.has_table(folder, "leaderboard"):
        teams = pd.read_csv(folders.table_path(folder, "leaderboard"), index_col="team")
        table = pd.concat([table, teams[tasks]])
    table["Mean"] = table.mean(axis=1)
    console.print_table(table.sort_values("Mean").rename_axis("Task").reset_index(), 5)


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("folders", nargs="+", type=console.existing_folder, metavar="FOLDER")
    arguments = parser.parse_args()
    console.hide_windcore_warnings()

    for folder in arguments.folders:
        scores = score_model(folder, wc.Model())
        count = len(scores.pinball_by_forecast)
        if gefcom.contest_year(folder) == 2014:
            print(f"GEFCom2014, {count} tasks: pinball loss {scores.pinball:.5f}\n")
            print_leaderboard(folder, scores)
        else:
            teams = ", ".join(f"{place} {rmse:.5f}" for place, rmse in PUBLISHED_RMSE_2012.items())
            print(f"GEFCom2012, {count} windows: RMSE {scores.rmse:.5f} (the teams: {teams})\n")
        print(
            f"The total's 90% interval covers {scores.hourly_coverage:.1f}% by the hour, "
            f"and {scores.daily_coverage:.1f}% by the day.\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
