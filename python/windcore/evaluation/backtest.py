"""`backtest`: rolling-origin evaluation of the models on past readings.

`plan` checks the arguments and lays the work out as a `BacktestJob`. `backtest` has the runner run
that job, and wraps its sums of scores in an `Evaluation`.
"""

import datetime
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from windcore._types import Bools, FilePath, Ints, Span
from windcore.data.grid import (
    as_numbers,
    ceil_div,
    count_steps,
    describe,
    duration,
    in_zone,
    nanoseconds,
)
from windcore.data.periods import zone_named
from windcore.data.portfolio import Portfolio
from windcore.data.samples import bid_level
from windcore.data.schedules import Schedules
from windcore.data.sites import coordinate_columns
from windcore.data.weather import has_issue_times
from windcore.errors import InputError, check_choice, check_count, listed, warn
from windcore.evaluation.baselines import CLIMATOLOGY, POWER_CURVE, hub_speed
from windcore.evaluation.benchmarks import BenchmarkForecast
from windcore.evaluation.job import EXAMPLE_COUNT, BacktestJob, Task
from windcore.evaluation.result import Evaluation
from windcore.evaluation.runner import run_job
from windcore.evaluation.timing import ForecastIssue, Timing, delay_steps, parse_time_of_day
from windcore.models import MODELS, PAPER_MODELS
from windcore.models.settings import Model, as_model, check_coordinates
from windcore.results.sums import ScoreSums, series_of
from windcore.results.tables import PERSISTENCE

Models = str | Model | Sequence[str | Model] | Mapping[str, str | Model]

BASELINES = (CLIMATOLOGY, POWER_CURVE, PERSISTENCE)

# The defaults of these arguments of `backtest`, by its `preset`.
_PRESETS: dict[str | None, dict[str, Any]] = {
    None: {"horizon": "5h", "window": None, "stride": "6h", "refit": "7D"},
    "paper": {"horizon": 20, "window": "2D", "stride": "2D", "refit": 1},
}
# The history before the first origin, unless `start` or `window` is given or the data is short.
_DEFAULT_START = pd.Timedelta("14D")
# With one issue a day, a block of the bootstrap has at least this many origins.
_MIN_DAILY_BLOCK = 3
_DAY = pd.Timedelta("1D")


def default_models(portfolio: Portfolio, preset: str | None) -> list[str]:
    """Return the names of the models that a backtest scores if it is given none."""
    names = PAPER_MODELS if preset == "paper" else MODELS
    located = coordinate_columns(portfolio.sites) is not None
    return [name for name in names if located or not Model(name).needs_coordinates]


def _models_by_label(models: Models, window: Span | None) -> dict[str, Model]:
    """Return the models by label, without the baselines, which `plan` adds by itself.

    One of the paper's models that is given by name takes the backtest's window as its own.
    """
    if isinstance(models, str | Model):
        models = [models]
    pairs = models.items() if isinstance(models, Mapping) else ((None, model) for model in models)
    labelled: dict[str, Model] = {}
    for label, given in pairs:
        if given in BASELINES:
            continue
        model = as_model(given)
        if window is not None and isinstance(given, str) and model.name in PAPER_MODELS:
            model = replace(model, window=window)
        if (label or model.name) in (*labelled, PERSISTENCE):
            raise InputError(
                f"Two models are called {label or model.name!r}; give a dict of labels."
            )
        labelled[label or model.name] = model
    return labelled


def _baseline_labels(portfolio: Portfolio) -> list[str]:
    """Return the baselines that are scored on this portfolio."""
    labels = []
    if portfolio.weather:
        labels.append(CLIMATOLOGY)
    if hub_speed(portfolio.weather):
        labels.append(POWER_CURVE)
    return [*labels, PERSISTENCE]


def _timing(portfolio: Portfolio, settings: dict[str, Any], horizon_given: bool) -> Timing:
    """Check the settings that concern time, and convert the spans among them to steps."""
    step = portfolio.step
    at = settings.get("at")
    zone = settings.get("zone")
    day_ahead = at and not horizon_given
    return Timing(
        leads=None if day_ahead else count_steps("horizon", settings["horizon"], step),
        stride=count_steps("stride", settings["stride"], step),
        daily_at=None if at is None else parse_time_of_day(at),
        readings_delay=delay_steps(settings.get("readings_delay"), step),
        period=duration("every", settings["every"]) if "every" in settings else None,
        zone=None if zone is None else zone_named(zone, portfolio.times[0]),
    )


def _issues(
    portfolio: Portfolio, timing: Timing, start: Span | None, window: int | None
) -> list[ForecastIssue]:
    """List the backtest's issues, and refuse data that is too short for any."""
    row_count = len(portfolio.power)
    if start is None:
        history = window or min(row_count // 2, _DEFAULT_START // portfolio.step)
    else:
        history = count_steps("start", start, portfolio.step)
    issues = timing.issues(portfolio, history)
    if not issues:
        horizon = f"{timing.leads} leads" if timing.leads else "a whole day"
        raise InputError(
            f"The {row_count} rows of readings leave no origin after {history} of history and before "
            f"{horizon}. Give more readings, or shorten the window, the start or the horizon."
        )
    return issues


def _assign_folds(site_count: int, folds: int | None, seed: int) -> Ints | None:
    """Return each farm's fold, at random and in near-equal numbers, or None without folds."""
    if folds is None:
        return None
    if check_count("folds", folds, 2) > site_count:
        raise InputError(f"folds is {folds}, but there are only {site_count} sites; lower it.")
    return np.random.default_rng(check_count("seed", seed, 0)).permutation(site_count) % folds


def _checked_costs(costs: Any) -> tuple[float, float] | None:
    if costs is None:
        return None
    if np.shape(costs) != (2,):
        raise InputError(
            f"costs is {costs!r}; give those of a shortfall and of a surplus, as (30, 20)."
        )
    bid_level(*costs)  # refuses costs that are negative, or both zero
    return float(costs[0]), float(costs[1])


def _curtailed_outcomes(portfolio: Portfolio, leave_out: bool | pd.DataFrame) -> Bools | None:
    """Turn `leave_out_curtailed` into a (row, site) mask of the outcomes not to score, or None."""
    if isinstance(leave_out, pd.DataFrame):
        shed = as_numbers(in_zone(leave_out, portfolio.times.tz, "curtailed"), "curtailed")
        if not shed.columns.isin(portfolio.sites.index).any():
            raise InputError(
                f"curtailed has the columns {listed(shed.columns)}; name them after the sites."
            )
        shed = shed.groupby(level=0).max()  # A time may be listed twice.
        shed = shed.reindex(index=portfolio.times, columns=portfolio.sites.index)
        return np.asarray(shed.fillna(0) != 0)
    if not leave_out:
        return None
    if not portfolio.schedules.limit:
        raise InputError(
            "To leave out the curtailed periods, give the limits, or a table of what was shed."
        )
    # Merging into empty schedules applies all revisions, and so gives the limits that finally held.
    final = Schedules().merged(portfolio.schedules)
    stamp_lag = portfolio.step.value if portfolio.stamps == "end" else 0  # ns from a step's start
    restrictions = final.at(nanoseconds(portfolio.times), portfolio.sites["capacity"], stamp_lag)
    return np.broadcast_to(restrictions.binding, portfolio.power.shape)


def plan(
    portfolio: Portfolio,
    preset: str | None = None,
    start: Span | None = None,
    samples: int = 1000,
    by: str | None = None,
    folds: int | None = None,
    seed: int = 0,
    **given: Any,
) -> BacktestJob:
    """Check the arguments of `backtest`, and lay out its tasks without running any.

    `given` holds its other arguments, apart from those that say where the tasks run. One that is
    absent or None takes its default.
    """
    if not isinstance(portfolio, Portfolio):
        raise InputError("backtest takes a Portfolio; make one with Portfolio(power, sites).")
    if preset is not None:
        check_choice("preset", preset, ("paper",))
    given = {name: value for name, value in given.items() if value is not None}
    settings = _PRESETS[preset] | given
    step = portfolio.step
    sites = portfolio.sites

    timing = _timing(portfolio, settings, horizon_given="horizon" in given)
    window = None if settings["window"] is None else count_steps("window", settings["window"], step)
    issues = _issues(portfolio, timing, start, window)
    # These two calls refuse a bad `every` or `by` now, before any model is fitted.
    timing.periods(portfolio, issues[0])
    series_of(sites, by)

    wanted_models = settings.get("models", default_models(portfolio, preset))
    models = _models_by_label(wanted_models, settings["window"])
    for model in models.values():
        check_coordinates(model, sites)
    labels = list(dict.fromkeys([*models, *_baseline_labels(portfolio)]))
    site_folds = _assign_folds(len(sites), folds, seed)

    steps_between_issues = _DAY / step if timing.daily_at else timing.stride
    steps_between_fits = count_steps("refit", settings["refit"], step)
    issues_per_fit = int(np.ceil(steps_between_fits / steps_between_issues))
    tasks = [
        Task(label, fold, issues[first : first + issues_per_fit])
        for first in range(0, len(issues), issues_per_fit)
        for label in labels
        for fold in (range(folds) if folds else [None])
    ]

    compare = settings.get("compare", {})
    if not isinstance(compare, Mapping) or set(compare) & set(labels):
        raise InputError(
            f"compare must be a dict of tables, with other names than {listed(labels)}."
        )
    costs = _checked_costs(settings.get("costs"))
    period = timing.period or step
    longest_horizon = step * max(issue.scored_rows.stop - 1 - issue.origin for issue in issues)
    evenly_spaced = np.linspace(0, len(issues) - 1, EXAMPLE_COUNT).astype(int)
    return BacktestJob(
        portfolio=portfolio,
        models=models,
        tasks=tasks,
        timing=timing,
        max_leads=longest_horizon // period + 1,
        window=window,
        samples=check_count("samples", samples, 2),
        by=by,
        site_folds=site_folds,
        example_origins=[issues[position].origin for position in evenly_spaced],
        seed=check_count("seed", seed, 0),
        costs=costs,
        curtailed=_curtailed_outcomes(portfolio, settings.get("leave_out_curtailed", False)),
        benchmarks={
            str(name): BenchmarkForecast.of(name, table, portfolio, period)
            for name, table in compare.items()
        },
    )


def backtest(
    portfolio: Portfolio,
    models: Models | None = None,
    *,
    horizon: Span | None = None,
    window: Span | None = None,
    start: Span | None = None,
    stride: Span | None = None,
    refit: Span | None = None,
    at: str | datetime.time | None = None,
    readings_delay: Span | None = None,
    every: str | pd.Timedelta | None = None,
    zone: str | None = None,
    compare: Mapping[str, pd.DataFrame] | None = None,
    costs: tuple[float, float] | None = None,
    leave_out_curtailed: bool | pd.DataFrame = False,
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
    """Forecast the past from a series of origins, and score the forecasts against what followed.

    This is rolling-origin evaluation (Tashman, 2000). Each forecast uses only the readings, weather
    runs and notices that were known when it was issued. Persistence is always scored beside the
    models. With weather, climatology is too, and with a wind speed, a binned power curve.

    A *span* is a count of the readings' steps, or a duration such as "90min", "5h" or "2D".

    Args:
        portfolio: The farms, with their past readings and any weather and schedules.
        models: The models to score: a name or a `Model`, a list of them, or a dict of them by the
            label to report them under. By default, all models that can be fitted to these sites.
        horizon: The span that each forecast reaches ahead. By default "5h", but see `at`.
        window: The span of history that each fit gets. By default, all before its origin.
        start: The span of history before the first origin. By default it is the window, or without
            one 14 days or half of the readings, whichever is shorter.
        stride: The span between origins. By default "6h".
        refit: The span between fits. By default "7D". At the origins in between, the last fit is
            updated with the new data.
        at: A time of day, such as "09:00", at which to issue one forecast a day. It replaces
            `stride`. If no `horizon` is given, only the next calendar day is scored.
        readings_delay: The span by which the readings arrive late. By default there is no delay.
        every: A duration, such as "1h". Forecasts and outcomes are averaged over periods of this
            length before they are scored. By default, each step is scored.
        zone: The market's time zone, such as "Europe/Berlin", for `at`, `every` and the calendar
            day. By default, the readings' zone.
        compare: Benchmark forecasts by name, such as a vendor's, in the readings' unit. Each is a
            table indexed by time, or by issue time and time. It has a column for each site or for
            "total", or columns of the total's quantiles, named like "q05". The tables of
            `Forecast.to_pandas` and `Forecast.quantiles` are accepted too. At the levels that a
            benchmark forecasts, all models are scored only on the outcomes that it has a value for.
        costs: The cost of delivering less than the bid and that of delivering more, each per unit
            of energy (the readings' unit times hours). With them, the cost of imbalance is scored.
        leave_out_curtailed: True leaves unscored the times at which a farm was under one of the
            portfolio's limits. A table by time and site, such as the power that was shed, leaves
            unscored the times at which it is not zero.
        preset: "paper" takes its defaults from Lenzi, Steinsland and Pinson: the paper's models
            forecast 20 leads from two-day windows that do not overlap, and each is fitted anew.
        folds: The number of folds for cross-validation over the farms. Each fold's farms are left
            out of the fit, and scored as new sites. Groups and totals are then those of a fold.
        by: A column of the sites table. Its groups are scored as well as the farms and the total.
        samples: The number of sample paths in each forecast, at least 2.
        seed: The seed for the paths and the folds. The results do not depend on the workers.
        workers: The number of local processes. By default, one for each core.
        executor: A `concurrent.futures.Executor` or a Dask client, in place of local processes.
        scheduler: The address of a Dask scheduler, in place of either. It needs the extra `dask`.
        checkpoint: A folder in which finished work is saved. The same call resumes from it.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The scores. A forecast that fails is left out with a warning, and listed in `failures`.

    Raises:
        InputError: If an argument is invalid, the readings are too short for any origin, the
            checkpoint is from other data or settings, the scheduler does not answer, or every
            forecast of the models fails.
    """
    job = plan(
        portfolio,
        preset=preset,
        start=start,
        samples=samples,
        by=by,
        folds=folds,
        seed=seed,
        models=models,
        horizon=horizon,
        window=window,
        stride=stride,
        refit=refit,
        at=at,
        readings_delay=readings_delay,
        every=every,
        zone=zone,
        compare=compare,
        costs=costs,
        leave_out_curtailed=leave_out_curtailed,
    )
    distinct_issues = {issue for task in job.tasks for issue in task.issues}
    issues = sorted(distinct_issues, key=lambda issue: issue.origin)
    setting = _describe_setting(job, issues)
    sums = run_job(job, executor, scheduler, workers, checkpoint, progress)
    result = _evaluation(job, issues, sums, setting)
    if len(failures := result.failures):
        first_error = failures["error"].iloc[0]
        if job.models and not any(label in sums.by_model for label in job.models):
            raise InputError(f"Every forecast failed. The first: {first_error}")
        warn(f"{len(failures)} forecasts failed and are left out. The first: {first_error}")
    return result


def _evaluation(
    job: BacktestJob, issues: list[ForecastIssue], sums: ScoreSums, setting: str
) -> Evaluation:
    """Wrap the sums of scores with what the tables need to know about the origins."""
    portfolio = job.portfolio
    steps_between_issues = issues[1].origin - issues[0].origin if len(issues) > 1 else 1
    scored_steps = len(issues[0].scored_rows)
    # Errors stay correlated for about a day, and for as long as the horizons overlap. A block of the
    # bootstrap must span both.
    block = ceil_div(max(scored_steps, _DAY // portfolio.step), steps_between_issues)
    if job.timing.daily_at:
        block = max(block, _MIN_DAILY_BLOCK)

    # The sums know an origin by its row. The tables show its issue time.
    row_times = portfolio.times.to_series()
    for issue in issues:
        row_times.iloc[issue.origin] = issue.issue_time
    origin_labels = pd.DatetimeIndex(row_times)
    if job.timing.zone:
        origin_labels = origin_labels.tz_convert(job.timing.zone)

    return Evaluation(
        _sums=sums,
        _series=series_of(portfolio.sites, job.by),
        setting=setting,
        portfolio=portfolio,
        _origin_labels=origin_labels,
        _bootstrap_block=block,
        _overlap=max(1.0, scored_steps / steps_between_issues),
        _period=job.timing.period,
        _benchmarks=tuple(job.benchmarks),
    )


def _describe_setting(job: BacktestJob, issues: list[ForecastIssue]) -> str:
    """Return the text of `Evaluation.setting`, and warn of inputs that may leak the future."""
    portfolio = job.portfolio
    timing = job.timing
    period = describe(timing.period or portfolio.step)
    text = (
        f"{len(issues)} origins from {issues[0].issue_time} to {issues[-1].issue_time}, "
        f"{len(portfolio.sites)} farms"
    )
    if timing.leads:
        text += f", {timing.leads} leads of {describe(portfolio.step)}"
        if timing.period:
            text += f", scored every {period}"
    else:
        text += f", the next day, every {period}"
    if timing.readings_delay:
        text += f", with readings {describe(timing.readings_delay * portfolio.step)} late"
    if job.site_folds is not None:
        fold_count = len({task.fold for task in job.tasks})
        text += f", each farm held out as a new site in one of {fold_count} folds"
    if job.curtailed is not None:
        text += ", without the curtailed periods"
    if any(map(has_issue_times, portfolio.weather.values())):
        when = f"{describe(portfolio.weather_delay)} after" if portfolio.weather_delay else "from"
        text += f"; a run is known {when} its issue"

    undated = [name for name, table in portfolio.weather.items() if not has_issue_times(table)]
    undated += [name for name, schedule in vars(portfolio.schedules).items() if schedule.undated]
    if undated:
        text += f"; {listed(undated)} came with no issue times, and count as always known"
        warn(
            f"{listed(undated)} came with no issue times, and so count as always known. The scores "
            "are too good unless that much was known at each origin."
        )
    undated_benchmarks = [
        name for name, benchmark in job.benchmarks.items() if not benchmark.has_issue_times
    ]
    if undated_benchmarks:
        text += f"; {listed(undated_benchmarks)} is taken as issued at each origin"
    return text
