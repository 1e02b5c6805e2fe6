"""`study`: the simulation study of Lenzi, Steinsland and Pinson, which is "the paper" below.

Data sets are drawn from Model ST+T, and Models T, S-T and ST+T each forecast them. The scores go
through the same runner and tables as a backtest's, with a data set in place of each origin.
"""

import hashlib
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._system.runtime import build_info
from windcore._types import FilePath
from windcore.data.portfolio import Portfolio, part_of
from windcore.errors import InputError, check_count
from windcore.evaluation.baselines import persistence
from windcore.evaluation.job import EXAMPLE_COUNT
from windcore.evaluation.result import Evaluation
from windcore.evaluation.runner import run_job
from windcore.fitting import fit
from windcore.models import PAPER_MODELS
from windcore.models.settings import TYPICAL, Model
from windcore.report import evaluation_report
from windcore.results.sums import Outcomes, ScoredSeries, ScoreSums, series_of
from windcore.results.tables import PERSISTENCE
from windcore.simulation import simulate

# Each model is fitted to this many steps of 15 minutes, which is two days.
_HISTORY_STEPS = 192
# It then forecasts this many, which is five hours.
_LEADS = 20


@dataclass(frozen=True)
class _StudyJob:
    """The work of a study, as a `runner.Job` with one task for each data set."""

    sites: pd.DataFrame
    datasets: int
    samples: int
    seed: int

    def sizes(self) -> list[int]:
        """Return the number of forecasts in each task."""
        return [len(PAPER_MODELS) + 1] * self.datasets

    def fingerprint(self) -> str:
        """Hash the settings, but not the number of data sets, so that a study can be extended."""
        settings = [self.sites.to_csv(), self.samples, self.seed, build_info()]
        return hashlib.sha256(repr(settings).encode()).hexdigest()

    def seeds(self, task_number: int) -> tuple[int, int]:
        """Return a task's seed for its data, and its seed for its forecasts."""
        for_data, for_forecasts = np.random.SeedSequence([self.seed, task_number]).generate_state(2)
        return int(for_data), int(for_forecasts)

    def dataset(self, task_number: int) -> Portfolio:
        """Draw a task's data: the history to fit, and then the outcomes."""
        seed, _ = self.seeds(task_number)
        return simulate(self.sites, _HISTORY_STEPS + _LEADS, logit_margin=0, seed=seed)

    def run(self, task_number: int) -> ScoreSums:
        """Fit, forecast and score each of the paper's models, and persistence, on one data set."""
        _, seed = self.seeds(task_number)
        data = self.dataset(task_number)
        shares = data.shares.to_numpy()
        past = part_of(data, slice(_HISTORY_STEPS), data.sites.index, {})
        series = ScoredSeries.of(data.sites, None, data.sites)
        observed = series.with_aggregates(shares[_HISTORY_STEPS:])
        outcomes = Outcomes(task_number, observed, series, skipped_leads=0, max_leads=_LEADS)
        keep_example = task_number < EXAMPLE_COUNT
        sums = ScoreSums()
        for name in (*PAPER_MODELS, PERSISTENCE):
            if name == PERSISTENCE:
                paths = persistence(shares[:_HISTORY_STEPS], data.step, _LEADS, self.samples, seed)
            else:
                fitted = fit(past, Model(name, logit_margin=0), threads=1)
                paths = fitted.forecast(_LEADS, self.samples, seed).samples
                modes = {str(key): mode for key, mode in fitted.hyperparameters["mode"].items()}
                sums.add_row(
                    "estimates", model=name, origin=task_number, converged=fitted.converged, **modes
                )
            sums.score(name, outcomes, series.with_aggregates(paths), keep_example=keep_example)
        return sums


class Study(Evaluation):
    """The results of the simulation study, which `study` makes.

    It has all the tables of an `Evaluation`. In them, `origin` is the number of a data set, from 0.

    Attributes:
        setting: A description of the study: the data sets, the farms and the leads.
        portfolio: The first of the simulated data sets.
    """

    def report(self, path: FilePath) -> None:
        """Write the findings, the tables and the figures to one HTML file that works offline.

        Args:
            path: The file to write. An existing file is replaced.

        Raises:
            ImportError: If the extra `plot` is not installed.
        """
        evaluation_report(self, path, self.findings)

    @property
    def estimates(self) -> pd.DataFrame:
        """The estimated hyperparameters, with a row for each `model` and data set (`origin`).

        `converged` says whether the search converged. Each other column is the posterior mode of a
        hyperparameter, named as in `Fit.hyperparameters`. It is NaN for a model that lacks it.
        """
        return self._table("estimates")

    @property
    def findings(self) -> pd.DataFrame:
        """The paper's main findings beside this run's, as text.

        `finding` names the quantity, `paper` is what the paper reports, and `here` is what this run
        gave. The rows cover the coverage of the 90% intervals, the CRPS and the estimated range.
        """
        summary = self.summary().set_index(["level", "model"])

        def by_model(level: str, column: str, template: str) -> str:
            values = summary.loc[level][column]
            return ", ".join(
                f"{name.upper()} {template.format(values[name])}" for name in PAPER_MODELS
            )

        def quartiles(name: str) -> str:
            ranges = self.estimates.groupby("model")["field_range_km"].get_group(name)
            return f"{ranges.quantile(0.25):.1f} and {ranges.quantile(0.75):.1f} km"

        truth = f"true {TYPICAL['field_range_km']} km"
        rows = [
            (
                "Farms' 90% intervals",
                "calibrated under all three",
                by_model("site", "coverage90", "{:.1f}%"),
            ),
            (
                "Total's 90% interval",
                "calibrated under ST+T, far too narrow under T",
                by_model("total", "coverage90", "{:.1f}%"),
            ),
            ("Farms' CRPS", "alike under all three", by_model("site", "crps", "{:.2f}")),
            ("Total's CRPS", "best under ST+T", by_model("total", "crps", "{:.2f}")),
            (f"Quartiles of S-T's range ({truth})", "25.2 and 28.0 km", quartiles("s-t")),
            (f"Quartiles of ST+T's range ({truth})", "27.7 and 164.6 km", quartiles("st+t")),
        ]
        return pd.DataFrame(rows, columns=["finding", "paper", "here"])


def study(
    datasets: int = 200,
    farms: int = 200,
    *,
    sites: pd.DataFrame | None = None,
    samples: int = 1000,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = False,
) -> Study:
    """Repeat the simulation study of the paper that Models T, S-T and ST+T come from.

    Each data set is drawn from ST+T, in steps of 15 minutes. The three models are fitted to its
    first two days, and they and persistence are scored on the next five hours. The paper is Lenzi,
    Steinsland and Pinson, *Benefits of spatio-temporal modelling for short term wind power
    forecasting at both individual and aggregated levels*.

    Args:
        datasets: The number of data sets to simulate.
        farms: The number of farms in each data set.
        sites: A table of sites with capacities and coordinates, of which the first `farms` are used.
            By default, the farms are scattered at random, as in `simulate`.
        samples: The number of sample paths in each forecast, at least 2.
        seed: The seed for the farms, the data and the paths.
        workers: The number of local processes. By default, one for each core.
        executor: A `concurrent.futures.Executor` or a Dask client, in place of local processes.
        scheduler: The address of a Dask scheduler, in place of either. It needs the extra `dask`.
        checkpoint: A folder in which finished data sets are saved. The same call resumes from it,
            and so does one with more data sets.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The scores, the estimated hyperparameters, and the findings beside the paper's.

    Raises:
        InputError: If an argument is invalid, the checkpoint is from other settings, or the
            scheduler does not answer.
    """
    check_count("farms", farms)
    if not isinstance(sites, pd.DataFrame | None):
        raise InputError("sites must be a DataFrame with capacities and coordinates.")
    # A simulation of two steps scatters the farms, or checks the given ones.
    sites = simulate(farms if sites is None else sites.head(farms), 2, seed=seed).sites
    job = _StudyJob(
        sites, check_count("datasets", datasets), check_count("samples", samples, 2), seed
    )
    sums = run_job(job, executor, scheduler, workers, checkpoint, progress)
    setting = (
        f"{datasets} data sets simulated from ST+T, {len(sites)} farms, {_LEADS} leads of 15 min"
    )
    return Study(sums, series_of(sites, None), setting, job.dataset(0), pd.RangeIndex(datasets))
