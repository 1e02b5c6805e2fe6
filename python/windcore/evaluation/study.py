"""The paper's simulation study: data sets drawn from ST+T, each fitted with all three models."""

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
from windcore.evaluation.job import EXAMPLES
from windcore.evaluation.outcome import Evaluation
from windcore.evaluation.runner import run_job
from windcore.fitting import fit
from windcore.models import MODELS
from windcore.models.settings import TYPICAL, Model
from windcore.report import evaluation_report
from windcore.results.tables import PERSISTENCE
from windcore.results.tally import Case, Scored, Tally, series_of
from windcore.simulation import simulate

_STEPS, _LEADS = 192, 20


@dataclass(frozen=True)
class _Study:
    sites: pd.DataFrame
    datasets: int
    samples: int
    seed: int

    def sizes(self) -> list[int]:
        return [len(MODELS)] * self.datasets

    def fingerprint(self) -> str:
        settings = [self.sites.to_csv(), self.samples, self.seed, build_info()]
        return hashlib.sha256(repr(settings).encode()).hexdigest()

    def seeds(self, task: int) -> list[int]:
        """For the data, and for the forecasts."""
        return [int(seed) for seed in np.random.SeedSequence([self.seed, task]).generate_state(2)]

    def dataset(self, task: int) -> Portfolio:
        return simulate(self.sites, _STEPS + _LEADS, logit_margin=0, seed=self.seeds(task)[0])

    def run(self, task: int) -> Tally:
        whole, tally, seed = self.dataset(task), Tally(), self.seeds(task)[1]
        past, shares = part_of(whole, slice(_STEPS), whole.sites.index, {}), whole.shares.to_numpy()
        scored = Scored.of(whole.sites, None, whole.sites)
        case = Case(task, scored.with_groups(shares[_STEPS:]), scored, 0, _LEADS)
        for name in (*MODELS[1:], PERSISTENCE):
            if name == PERSISTENCE:
                paths = persistence(shares[:_STEPS], whole.step, _LEADS, self.samples, seed)
            else:
                fitted = fit(past, Model(name, logit_margin=0), threads=1)
                paths = fitted.forecast(_LEADS, self.samples, seed).samples
                modes = {str(key): mode for key, mode in fitted.hyperparameters["mode"].items()}
                tally.note(
                    "estimates", model=name, origin=task, converged=fitted.converged, **modes
                )
            tally.score(name, case, scored.with_groups(paths), task < EXAMPLES)
        return tally


class Study(Evaluation):
    """An evaluation whose origins are the data sets' numbers."""

    def report(self, path: FilePath) -> None:
        """Writes one HTML file that works offline. Needs the extra `plot`."""
        evaluation_report(self, path, self.findings)

    @property
    def estimates(self) -> pd.DataFrame:
        """The hyperparameters' modes, by model and data set."""
        return self._table("estimates", [])

    @property
    def findings(self) -> pd.DataFrame:
        """Each of the paper's findings beside what this run shows."""
        summary = self.summary().set_index(["level", "model"])

        def by_model(level: str, column: str, form: str) -> str:
            values = summary.loc[level][column]
            return ", ".join(f"{name.upper()} {form.format(values[name])}" for name in MODELS[1:])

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
    """Runs the study on the first `farms` of `sites`, or on farms scattered at random.

    The arguments from `workers` on are those of `backtest`.
    """
    check_count("farms", farms)
    if not isinstance(sites, pd.DataFrame | None):
        raise InputError("sites must be a DataFrame with capacities and coordinates.")
    table = simulate(farms if sites is None else sites.head(farms), 2, seed=seed).sites
    job = _Study(table, check_count("datasets", datasets), check_count("samples", samples, 2), seed)
    tally = run_job(job, executor, scheduler, workers, checkpoint, progress)
    setting = (
        f"{datasets} data sets simulated from ST+T, {len(table)} farms, {_LEADS} leads of 15 min"
    )
    return Study(tally, series_of(table, None), setting, job.dataset(0), pd.RangeIndex(datasets))
