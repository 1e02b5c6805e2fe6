"""Forecasts from rolling origins, scored against what followed."""

import hashlib
import pickle
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from windcore._system.runtime import build_info
from windcore._types import FilePath, Floats, Ints, Span
from windcore.data.grid import count_steps, describe
from windcore.data.portfolio import Portfolio, part_of, possible_shares
from windcore.data.sites import Projection, coordinate_columns
from windcore.data.weather import Weather, between, has_issue_times
from windcore.errors import InputError, check_choice, check_count, listed, warn
from windcore.evaluation.outcome import Evaluation
from windcore.evaluation.persistence import MEMORY, persistence
from windcore.evaluation.runner import run_job
from windcore.fitting import Fit, fit
from windcore.models import MODELS
from windcore.models.settings import Model, as_model, check_coordinates
from windcore.results.tables import PERSISTENCE
from windcore.results.tally import Tally, series_of

Models = str | Model | Sequence[str | Model] | Mapping[str, str | Model]

_PRESETS: dict[str | None, dict[str, Any]] = {
    None: {"horizon": "5h", "window": None, "stride": "6h", "refit": "7D"},
    "paper": {"horizon": 20, "window": "2D", "stride": "2D", "refit": 1},
}
EXAMPLES = 4  # origins whose quantiles are kept for fan charts


@dataclass(frozen=True)
class _Task:
    label: str
    fold: int | None
    origins: list[int]  # rows of the last readings; the model is fitted at the first


@dataclass(frozen=True)
class Backtest:
    portfolio: Portfolio
    models: dict[str, Model]
    tasks: list[_Task]
    leads: int
    window: int | None
    samples: int
    by: str | None
    folds: Ints | None  # (site)
    examples: list[int]
    seed: int

    def sizes(self) -> list[int]:
        return [len(task.origins) for task in self.tasks]

    def fingerprint(self) -> str:
        data = self.portfolio
        digest = hashlib.sha256(data.sites.to_csv().encode())
        for table in (data.power, *data.weather.values(), *data.schedules.tables()):
            digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
        settings = [getattr(self, field.name) for field in fields(self)[1:]]
        meshes = [pickle.dumps(m.mesh.vertices.tolist()) for m in self.models.values() if m.mesh]
        weather = [list(data.weather), data.weather_delay]
        digest.update(repr([settings, meshes, weather, data.keep_stuck, build_info()]).encode())
        return digest.hexdigest()

    def run(self, task: int) -> Tally:
        own, tally, sites = self.tasks[task], Tally(), self.portfolio.sites
        scored = sites if self.folds is None else sites[self.folds == own.fold]
        shares = possible_shares(self.portfolio)[:, sites.index.get_indexer(scored.index)]
        everything = series_of(sites, self.by)
        for origin, paths in self.forecasts(own):
            if isinstance(paths, Exception):
                reason = f"{type(paths).__name__}: {paths}"
                tally.note("failures", model=own.label, origin=origin, fold=own.fold, error=reason)
                continue
            outcomes = shares[origin + 1 : origin + 1 + self.leads].clip(0, 1)
            tally.score(
                own.label,
                origin,
                paths,
                outcomes,
                scored,
                self.by,
                everything,
                origin in self.examples,
            )
        return tally

    def forecasts(self, task: _Task) -> Iterator[tuple[int, Floats | Exception]]:
        """Each origin's paths for the sites that are scored, or why there are none."""
        sites, model = self.portfolio.sites, self.models.get(task.label)
        held = np.zeros(len(sites), dtype=bool) if self.folds is None else self.folds == task.fold
        known = sites.index[~held]
        # Persistence and Model T know no space, so the nearest fitted farm stands in for a new one.
        borrows = held.any() and (model is None or model.name == "t")
        columns = self._nearest(held) if borrows else slice(None)
        fitted: Fit | None = None
        recent = MEMORY // self.portfolio.step + self.leads
        for origin in task.origins:
            first = 0 if self.window is None else max(0, origin + 1 - self.window)
            seed = int(np.random.SeedSequence([self.seed, origin]).generate_state(1)[0])
            try:
                since = None if fitted is None else fitted.origin
                weather = {} if model is None else self._weather(origin, since)
                schedules = self.portfolio.schedules.issued(since, self.portfolio.times[origin])
                theirs = {name: table[known] for name, table in weather.items()}
                past = part_of(self.portfolio, slice(first, origin + 1), known, theirs, schedules)
                if model is None:
                    paths = persistence(
                        possible_shares(part_of(past, slice(-recent, None), known, {})),
                        past.step,
                        self.leads,
                        self.samples,
                        seed,
                    )
                else:
                    if fitted is None:
                        fitted = fit(past, model, threads=1)
                    else:
                        fitted = fitted.update(
                            past.power[past.times > fitted.origin],
                            past.weather,
                            availability=schedules.availability,
                            limit=schedules.limit,
                        )
                    new = sites[held] if held.any() and not borrows else None
                    informed = fitted
                    if new is not None and weather:
                        informed = fitted.update(weather=weather, sites=new)
                    paths = informed.forecast(self.leads, self.samples, seed, sites=new).samples
            except Exception as error:
                yield origin, error
            else:
                yield origin, paths[:, :, columns]

    def _weather(self, origin: int, since: pd.Timestamp | None) -> Weather:
        """The runs that were known at the origin, as far as they bear on its leads."""
        data, times = self.portfolio, self.portfolio.times
        issued_by = times[origin] - data.weather_delay
        return between(data.weather, since, times[origin + self.leads], issued_by)

    def _nearest(self, held: Any) -> Ints:
        if coordinate_columns(self.portfolio.sites) is None:
            return np.arange(int(held.sum())) % int((~held).sum())
        places = Projection.around(self.portfolio.sites).places(self.portfolio.sites)
        return np.asarray(np.linalg.norm(places[held, None] - places[~held], axis=2).argmin(axis=1))


def default_models(portfolio: Portfolio, preset: str | None) -> list[str]:
    names = MODELS[1:] if preset == "paper" else MODELS
    located = coordinate_columns(portfolio.sites) is not None
    return [name for name in names if located or not Model(name).needs_coordinates]


def _labelled(models: Models, window: Span | None) -> dict[str, Model]:
    """A model given by name takes the backtest's window as its own."""
    if isinstance(models, str | Model):
        models = [models]
    pairs = models.items() if isinstance(models, Mapping) else ((None, model) for model in models)
    labelled: dict[str, Model] = {}
    for label, given in pairs:
        if given == PERSISTENCE:
            continue
        model = as_model(given)
        if window is not None and isinstance(given, str) and model.name != "adaptive":
            model = replace(model, window=window)
        if (label or model.name) in (*labelled, PERSISTENCE):
            raise InputError(
                f"Two models are called {label or model.name!r}; give a dict of labels."
            )
        labelled[label or model.name] = model
    return labelled


def plan(
    portfolio: Portfolio,
    preset: str | None = None,
    start: Span | None = None,
    samples: int = 1000,
    by: str | None = None,
    folds: int | None = None,
    seed: int = 0,
    **given: Any,
) -> Backtest:
    if not isinstance(portfolio, Portfolio):
        raise InputError("backtest takes a Portfolio; make one with Portfolio(power, sites).")
    if preset is not None:
        check_choice("preset", preset, ("paper",))
    chosen = _PRESETS[preset] | {name: value for name, value in given.items() if value is not None}
    step, rows, sites = portfolio.step, len(portfolio.power), portfolio.sites
    leads, stride, refit = (
        count_steps(name, chosen[name], step) for name in ("horizon", "stride", "refit")
    )
    window = None if chosen["window"] is None else count_steps("window", chosen["window"], step)
    first = window or min(rows // 2, pd.Timedelta("14D") // step)
    first = first if start is None else count_steps("start", start, step)
    origins = np.arange(first - 1, rows - leads, stride)
    if len(origins) == 0:
        raise InputError(
            f"The {rows} rows of readings leave no origin after {first} of history and before "
            f"{leads} leads. Give more readings, or shorten the window, the start or the horizon."
        )
    models = _labelled(chosen.get("models", default_models(portfolio, preset)), chosen["window"])
    for model in models.values():
        check_coordinates(model, sites)
    assigned = None
    if folds is not None:
        if check_count("folds", folds, 2) > len(sites):
            raise InputError(f"folds is {folds}, but there are only {len(sites)} sites; lower it.")
        assigned = (
            np.random.default_rng(check_count("seed", seed, 0)).permutation(len(sites)) % folds
        )
    series_of(sites, by)  # checks `by` before any work is done
    per_fit = -(-refit // stride)
    tasks = [
        _Task(label, fold, origins[at : at + per_fit].tolist())
        for at in range(0, len(origins), per_fit)
        for label in (*models, PERSISTENCE)
        for fold in (range(folds) if folds else [None])
    ]
    examples = origins[np.linspace(0, len(origins) - 1, EXAMPLES).astype(int)].tolist()
    samples, seed = check_count("samples", samples, 2), check_count("seed", seed, 0)
    return Backtest(portfolio, models, tasks, leads, window, samples, by, assigned, examples, seed)


def backtest(
    portfolio: Portfolio,
    models: Models | None = None,
    *,
    horizon: Span | None = None,
    window: Span | None = None,
    start: Span | None = None,
    stride: Span | None = None,
    refit: Span | None = None,
    preset: str | None = None,
    folds: int | None = None,
    by: str | None = None,
    samples: int = 1000,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    checkpoint: FilePath | None = None,
    progress: bool = False,
) -> Evaluation:
    """Scores models, and persistence, from rolling origins.

    models: names, `Model`s, or a dict of either by label. By default, all that the sites allow.
    horizon, stride, refit: by default "5h", an origin every "6h", and a new fit every "7D".
    window: the history that each fit gets. By default, all before its origin.
    start: the history before the first origin. By default the window, or up to 14 days.
    preset: "paper" is 20 leads from two-day windows that do not overlap, each fitted anew.
    folds: holds out each of so many sets of farms in turn, and scores them as new sites.
    by: a column of the sites, whose groups are scored too.
    workers, executor, scheduler: local processes, any executor or Dask client, or Dask's address.
    checkpoint: a folder that keeps finished work, from which the same call resumes.
    """
    spans = {"horizon": horizon, "window": window, "stride": stride, "refit": refit}
    job = plan(portfolio, preset, start, samples, by, folds, seed, models=models, **spans)
    tally = run_job(job, executor, scheduler, workers, checkpoint, progress)
    origins = sorted({origin for task in job.tasks for origin in task.origins})
    setting = (
        f"{len(origins)} origins from {portfolio.times[origins[0]]} to {portfolio.times[origins[-1]]}, "
        f"{len(portfolio.sites)} farms, {job.leads} leads of {describe(portfolio.step)}"
        + (f", each farm held out as a new site in one of {folds} folds" if folds else "")
    )
    undated = [name for name, table in portfolio.weather.items() if not has_issue_times(table)]
    if undated := undated + [
        name for name, own in vars(portfolio.schedules).items() if own.undated
    ]:
        setting += f"; {listed(undated)} came with no issue times, and count as always known"
        warn(
            f"{listed(undated)} came with no issue times, and so count as always known. The scores "
            "are too good unless that much was known at each origin."
        )
    # Errors stay alike for about a day, and for as long as the horizons overlap.
    apart = origins[1] - origins[0] if len(origins) > 1 else 1
    block = -(-max(job.leads, pd.Timedelta("1D") // portfolio.step) // apart)
    overlap = max(1.0, job.leads / apart)
    result = Evaluation(
        tally, series_of(portfolio.sites, by), setting, portfolio, portfolio.times, block, overlap
    )
    if len(failures := result.failures):
        if not tally.sums.keys() - {PERSISTENCE} and job.models:
            raise InputError(f"Every forecast failed. The first: {failures['error'].iloc[0]}")
        warn(
            f"{len(failures)} forecasts failed and are left out. The first: {failures['error'].iloc[0]}"
        )
    return result
