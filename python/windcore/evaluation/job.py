"""The work of a backtest, split into tasks that can run anywhere and in any order.

A task fits one model once. At each of its issues, it then updates the fit with what has become known,
forecasts, and scores the forecast. `backtest.plan` builds the job, and `runner` runs it.
"""

import hashlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from windcore import scores
from windcore._system.runtime import build_info
from windcore._types import Bools, Floats, Ints
from windcore.data.periods import Periods
from windcore.data.portfolio import Portfolio, part_of, valid_shares
from windcore.data.samples import bid_level, sample_quantiles
from windcore.data.sites import Projection, coordinate_columns
from windcore.data.weather import Weather, between
from windcore.evaluation.baselines import (
    PERSISTENCE_HISTORY,
    POWER_CURVE,
    ResampledBaseline,
    hub_speed,
    persistence,
)
from windcore.evaluation.benchmarks import BenchmarkForecast
from windcore.evaluation.timing import ForecastIssue, Timing
from windcore.fitting import Fit, fit
from windcore.models.settings import Model
from windcore.results.sums import PAIRED_TABLE, Outcomes, ScoredSeries, ScoreSums
from windcore.results.tables import IMBALANCE_COST, PERSISTENCE

# How many origins keep their quantiles, for fan charts.
EXAMPLE_COUNT = 4


@dataclass(frozen=True)
class Task:
    """One fit of one model or baseline, and the forecasts that are issued from it."""

    label: str  # of the model or baseline
    fold: int | None  # in cross-validation, the fold whose farms are held out
    issues: list[ForecastIssue]  # the model is fitted at the first, and updated at the others

    @property
    def origins(self) -> list[int]:
        return [issue.origin for issue in self.issues]


@dataclass(frozen=True)
class BacktestJob:
    """A backtest's data, its checked settings and its tasks. It is a `runner.Job`.

    A new field that affects the scores must also be added to `fingerprint`.
    """

    portfolio: Portfolio
    models: dict[str, Model]  # by label; the baselines are not among them
    tasks: list[Task]
    timing: Timing
    max_leads: int  # a bound on the periods from any origin to its last scored one
    window: int | None  # the rows of history that a fit gets, or None for all
    samples: int  # paths in each forecast
    by: str | None  # the column of the sites whose groups are scored too
    site_folds: Ints | None  # (site): in cross-validation, the fold that holds each farm out
    example_origins: list[int]  # the origins whose quantiles are kept
    seed: int
    costs: tuple[float, float] | None = None  # of a shortfall and of a surplus, per unit of energy
    curtailed: Bools | None = None  # (row, site): True for the outcomes that are not scored
    benchmarks: dict[str, BenchmarkForecast] = field(default_factory=dict)

    def sizes(self) -> list[int]:
        """Return the number of forecasts in each task."""
        return [len(task.issues) for task in self.tasks]

    def fingerprint(self) -> str:
        """Return a hash of the data, the settings and the build, which a checkpoint must match.

        Any change to what is hashed keeps existing checkpoints from resuming.
        """
        portfolio = self.portfolio
        digest = hashlib.sha256(portfolio.sites.to_csv().encode())
        for table in (portfolio.power, *portfolio.weather.values(), *portfolio.schedules.tables()):
            digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
        for benchmark in self.benchmarks.values():
            for array in vars(benchmark.runs).values():
                digest.update(array.tobytes())
        if self.curtailed is not None:
            digest.update(self.curtailed.tobytes())
        # A model's repr abbreviates a large mesh, so the vertices are hashed in full.
        meshes = [
            pickle.dumps(model.mesh.vertices.tolist())
            for model in self.models.values()
            if model.mesh
        ]
        data_options = [
            list(portfolio.weather),
            portfolio.weather_delay,
            portfolio.keep_stuck,
            portfolio.stamps,
        ]
        # A model's repr leaves out its tuning, and most have none.
        data_options += [model.tuning for model in self.models.values() if model.tuning]
        levels = [(name, benchmark.levels) for name, benchmark in self.benchmarks.items()]
        text = f"[{_settings_text(self)}, {meshes}, {data_options}, {levels}, {build_info()}]"
        digest.update(text.encode())
        return digest.hexdigest()

    def run(self, task_number: int) -> ScoreSums:
        """Make and score one task's forecasts. One that fails is recorded, and the rest go on."""
        task = self.tasks[task_number]
        sites = self.portfolio.sites
        scored_sites = sites if self.site_folds is None else sites[self.site_folds == task.fold]
        series = ScoredSeries.of(scored_sites, self.by, sites)
        readings = valid_shares(self.portfolio).clip(0, 1)
        if self.curtailed is not None:
            readings = np.where(self.curtailed, np.nan, readings)
        readings = readings[:, sites.index.get_indexer(scored_sites.index)]

        sums = ScoreSums()
        forecaster = _RollingForecaster(self, task)
        for issue, (origin, paths) in zip(task.issues, forecaster.forecasts(), strict=True):
            if isinstance(paths, Exception):
                error = f"{type(paths).__name__}: {paths}"
                sums.add_row(
                    "failures", model=task.label, origin=origin, fold=task.fold, error=error
                )
            else:
                self._score(sums, task.label, issue, paths, readings, series)

        is_last_fit = task.issues[-1] == self.tasks[-1].issues[-1]
        if is_last_fit and self.site_folds is None and isinstance(forecaster.fitted, Fit):
            _add_power_curves(sums, forecaster.fitted, task.issues[0].origin)
        return sums

    def forecasts(self, task: Task) -> Iterator[tuple[int, Floats | Exception]]:
        """Yield each of a task's origins with its forecast, or with the error that prevented it.

        A forecast is (sample, lead, site) shares of capacity, for the rows and farms to be scored.
        """
        return _RollingForecaster(self, task).forecasts()

    def _score(
        self,
        sums: ScoreSums,
        label: str,
        issue: ForecastIssue,
        paths: Floats,
        readings: Floats,
        series: ScoredSeries,
    ) -> None:
        """Score one forecast against the (row, site) readings, and compare it with the benchmarks."""
        portfolio = self.portfolio
        rows = slice(issue.scored_rows.start, issue.scored_rows.stop)
        # Many backtests never need the periods, so they are worked out at their first use.
        periods = cache(lambda: self.timing.periods(portfolio, issue))
        observed = readings[rows]
        skipped_steps = issue.scored_rows.start - issue.origin - 1
        if self.timing.period is not None:
            paths = periods().means(paths)
            observed = periods().means(observed)
            skipped_steps += periods().bounds[0]  # the steps before the first whole period
        paths = series.with_aggregates(paths)
        observed = series.with_aggregates(observed)

        benchmark_forecasts = {
            name: benchmark.as_of(
                issue.issue_time, portfolio.times[rows], periods(), portfolio.stamps, series
            )
            for name, benchmark in self.benchmarks.items()
        }
        # At the levels that a benchmark forecasts, drop the outcomes that it has no forecast of, so
        # that all are scored on the same ones.
        for name, forecast in benchmark_forecasts.items():
            levels = self.benchmarks[name].aggregation_levels(self.by)
            observed[np.isnan(forecast[0]) & series.index.isin(levels, level="level")] = np.nan

        skipped_leads = skipped_steps * portfolio.step // (self.timing.period or portfolio.step)
        outcomes = Outcomes(issue.origin, observed, series, skipped_leads, self.max_leads)
        sums.score(label, outcomes, paths, keep_example=issue.origin in self.example_origins)
        for name, forecast in benchmark_forecasts.items():
            if label in self.models:
                self._compare(sums, label, paths, name, forecast, outcomes, periods())
            # Every backtest has persistence, so its tasks score each benchmark exactly once.
            if label == PERSISTENCE:
                self._score_benchmark(sums, name, forecast, outcomes)
        if self.costs:
            bids = sample_quantiles(paths, float(bid_level(*self.costs)))[0]
            cost = self._imbalance_cost(bids, outcomes, periods())
            _add_sums_by_level(sums, "costs", outcomes, {"cost": cost}, model=label)

    def _score_benchmark(
        self, sums: ScoreSums, name: str, forecast: Floats, outcomes: Outcomes
    ) -> None:
        """Score a benchmark like a model, with evenly spaced quantiles in place of samples."""
        levels = (np.arange(self.samples) + 1) / (self.samples + 1)
        samples = np.nan_to_num(self.benchmarks[name].quantiles_at(forecast, levels))
        observed = np.where(np.isnan(forecast[0]), np.nan, outcomes.shares)
        sums.score(
            name, replace(outcomes, shares=observed), samples, keep_example=False, joint=False
        )

    def _compare(
        self,
        sums: ScoreSums,
        label: str,
        paths: Floats,
        benchmark_name: str,
        benchmark_forecast: Floats,
        outcomes: Outcomes,
        periods: Periods,
    ) -> None:
        """Record the losses of a model and of a benchmark, on the same outcomes and measure."""
        benchmark = self.benchmarks[benchmark_name]
        pair = {"model": label, "rival": benchmark_name}
        # Twice the pinball loss is the quantile score. At the median it is the absolute error.
        levels = benchmark.levels or (0.5,)
        measure = "quantile score" if benchmark.levels else "mean absolute error"
        quantiles = {"ours": sample_quantiles(paths, levels), "theirs": benchmark_forecast}
        losses = {
            side: 2 * 100 * scores.quantile_loss(values, outcomes.shares, levels).mean(axis=0)
            for side, values in quantiles.items()
        }  # in % of capacity
        _add_sums_by_level(sums, PAIRED_TABLE, outcomes, losses, measure=measure, **pair)
        if self.costs:
            level = bid_level(*self.costs).reshape(1)
            bids = {
                "ours": sample_quantiles(paths, level.tolist())[0],
                "theirs": benchmark.quantiles_at(benchmark_forecast, level)[0],
            }
            costs = {side: self._imbalance_cost(bids[side], outcomes, periods) for side in bids}
            _add_sums_by_level(sums, PAIRED_TABLE, outcomes, costs, measure=IMBALANCE_COST, **pair)

    def _imbalance_cost(self, bids: Floats, outcomes: Outcomes, periods: Periods) -> Floats:
        """Return the cost in money of each of the (period, series) bids, given as shares."""
        assert self.costs is not None
        shortfall_cost, surplus_cost = self.costs
        hours = periods.intervals.hours[:, None]
        # This is energy, in the readings' unit times hours. A surplus is negative.
        shortfall = (bids - outcomes.shares) * outcomes.series.capacity * hours
        return np.asarray(np.maximum(shortfall_cost * shortfall, -surplus_cost * shortfall))


def _settings_text(job: BacktestJob) -> str:
    """Return a job's settings as the text that its fingerprint hashes.

    The wording is part of the checkpoint format, so it does not follow the names in the code.
    `curtailed` and `benchmarks` are hashed apart, and have only placeholders here.
    """

    def issue_text(issue: ForecastIssue) -> str:
        return (
            f"Issue(origin={issue.origin!r}, moment={issue.issue_time!r}, "
            f"last_read={issue.last_known_row!r}, scored={issue.scored_rows!r})"
        )

    def task_text(task: Task) -> str:
        issues = ", ".join(map(issue_text, task.issues))
        return f"Task(label={task.label!r}, fold={task.fold!r}, issues=[{issues}])"

    timing = job.timing
    tasks = ", ".join(map(task_text, job.tasks))
    return (
        f"Backtest(portfolio={job.portfolio!r}, models={job.models!r}, tasks=[{tasks}], "
        f"timing=Timing(leads={timing.leads!r}, stride={timing.stride!r}, at={timing.daily_at!r}, "
        f"delay={timing.readings_delay!r}, every={timing.period!r}, zone={timing.zone!r}), "
        f"most_leads={job.max_leads!r}, window={job.window!r}, samples={job.samples!r}, "
        f"by={job.by!r}, folds={job.site_folds!r}, examples={job.example_origins!r}, "
        f"seed={job.seed!r}, costs={job.costs!r}, left_out=None, rivals={{}})"
    )


def _add_power_curves(sums: ScoreSums, fitted: Fit, origin: int) -> None:
    """Record the power curves of a fit, if it has learned any."""
    curves = fitted.power_curves
    if len(curves):
        sums.add_row(
            "curves",
            origin=origin,
            values=curves.to_numpy().tolist(),
            name=curves.index.name,
            speeds=curves.index.tolist(),
            sites=list(curves),
        )


def _add_sums_by_level(
    sums: ScoreSums, table: str, outcomes: Outcomes, columns: dict[str, Floats], **labels: str
) -> None:
    """Add a row for each level to a table, with the sum of each (period, series) array in `columns`.

    Only the cells that are known in all the arrays are summed.
    """
    known = ~np.isnan(sum(columns.values()))
    for level, in_level in outcomes.series.in_level.items():
        cells = known & in_level
        totals = {name: float(values[cells].sum()) for name, values in columns.items()}
        count = int(cells.sum())
        sums.add_row(table, **labels, level=level, origin=outcomes.origin, count=count, **totals)


class _RollingForecaster:
    """Makes one task's forecasts in time order, each from only what was known at its issue time."""

    def __init__(self, job: BacktestJob, task: Task) -> None:
        self.job = job
        self.task = task
        self.portfolio = job.portfolio
        self.model = job.models.get(task.label)  # None for a baseline
        sites = job.portfolio.sites
        no_farms = np.zeros(len(sites), dtype=bool)
        self.held_out = no_farms if job.site_folds is None else job.site_folds == task.fold
        self.training_sites = sites.index[~self.held_out]
        # The baselines and Model T have no spatial part, so they cannot forecast a held-out farm.
        # It gets the paths of the nearest training farm.
        self.copies_nearest = self.held_out.any() and (self.model is None or self.model.name == "t")
        self.fitted: Fit | ResampledBaseline | None = None
        # The fit has been given the schedules that were issued up to this time.
        self.schedules_until: pd.Timestamp | None = None

    def forecasts(self) -> Iterator[tuple[int, Floats | Exception]]:
        """Yield each origin with its paths or its error, as `BacktestJob.forecasts` describes."""
        columns = self._nearest_training_farms() if self.copies_nearest else slice(None)
        for issue in self.task.issues:
            # The seed depends on the origin alone, not on how the origins are split into tasks.
            seed = int(np.random.SeedSequence([self.job.seed, issue.origin]).generate_state(1)[0])
            leads = issue.scored_rows.stop - 1 - issue.last_known_row
            try:
                paths = self._paths(issue, leads, seed)
            except Exception as error:
                yield issue.origin, error
            else:
                yield issue.origin, paths[:, -len(issue.scored_rows) :, columns]

    def _paths(self, issue: ForecastIssue, leads: int, seed: int) -> Floats:
        """Return (sample, lead, site) paths that end at the issue's last scored row."""
        portfolio = self.portfolio
        stop = issue.last_known_row + 1
        start = 0 if self.job.window is None else max(0, stop - self.job.window)
        if self.task.label == PERSISTENCE:
            start = max(start, stop - PERSISTENCE_HISTORY // portfolio.step - leads)
            recent = valid_shares(part_of(portfolio, slice(start, stop), self.training_sites, {}))
            return persistence(recent, portfolio.step, leads, self.job.samples, seed)

        weather = self._known_weather(issue)
        training_weather = {name: table[self.training_sites] for name, table in weather.items()}
        new_schedules = portfolio.schedules.issued(self.schedules_until, issue.issue_time)
        past = part_of(
            portfolio, slice(start, stop), self.training_sites, training_weather, new_schedules
        )
        if self.model is not None:
            return self._model_paths(self.model, past, weather, issue, leads, seed)

        if not isinstance(self.fitted, ResampledBaseline):
            speed_name = hub_speed(training_weather) if self.task.label == POWER_CURVE else None
            self.fitted = ResampledBaseline.fit(
                valid_shares(past), past.times, training_weather, speed_name
            )
        times = portfolio.times[issue.scored_rows.start : issue.scored_rows.stop]
        return self.fitted.paths(times, training_weather, self.job.samples, seed)

    def _known_weather(self, issue: ForecastIssue) -> Weather:
        """Return the weather runs known at the issue time. Only a new fit needs their whole past."""
        times = self.portfolio.times
        if self.fitted is None:
            start = None
        elif isinstance(self.fitted, Fit):
            start = self.fitted.origin
        else:
            start = times[issue.last_known_row]
        end = times[issue.scored_rows.stop - 1]
        issued_by = issue.issue_time - self.portfolio.weather_delay
        return between(self.portfolio.weather, start, end, issued_by)

    def _model_paths(
        self,
        model: Model,
        past: Portfolio,
        weather: Weather,
        issue: ForecastIssue,
        leads: int,
        seed: int,
    ) -> Floats:
        """Fit or update the model, and forecast. `weather` also covers the held-out farms."""
        if isinstance(self.fitted, Fit):
            new_readings = past.power.iloc[past.times.searchsorted(self.fitted.origin, "right") :]
            fitted = self.fitted.update(new_readings, past.weather, **vars(past.schedules))
        else:
            fitted = fit(past, model, threads=1)
        self.fitted = fitted
        self.schedules_until = issue.issue_time
        new_sites = None
        if self.held_out.any() and not self.copies_nearest:
            new_sites = self.portfolio.sites[self.held_out]
            if weather:
                fitted = fitted.update(weather=weather, sites=new_sites)
        return fitted.forecast(leads, self.job.samples, seed, sites=new_sites).samples

    def _nearest_training_farms(self) -> Ints:
        """Return, for each held-out farm, the position of its nearest among the training farms."""
        sites = self.portfolio.sites
        held_out = self.held_out
        if coordinate_columns(sites) is None:  # With no distances, take the training farms in turn.
            return np.arange(int(held_out.sum())) % len(self.training_sites)
        places = Projection.around(sites).places(sites)
        distances = np.linalg.norm(places[held_out, None] - places[~held_out], axis=2)
        return np.asarray(distances.argmin(axis=1))
