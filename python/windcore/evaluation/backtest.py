"""Forecasts from rolling origins, scored against what followed."""

import datetime
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from windcore._types import Bools, FilePath, Span
from windcore.data.grid import as_numbers, count_steps, describe, duration, in_zone, nanoseconds
from windcore.data.periods import zone_named
from windcore.data.portfolio import Portfolio
from windcore.data.samples import bid_level
from windcore.data.schedules import Schedules
from windcore.data.sites import coordinate_columns
from windcore.data.weather import has_issue_times
from windcore.errors import InputError, check_choice, check_count, listed, warn
from windcore.evaluation.baselines import CLIMATOLOGY, POWER_CURVE, hub_speed
from windcore.evaluation.issues import Issue, Timing, clock_time, delay_steps
from windcore.evaluation.job import EXAMPLES, Backtest, Task
from windcore.evaluation.outcome import Evaluation
from windcore.evaluation.rivals import Rival
from windcore.evaluation.runner import run_job
from windcore.models import MODELS
from windcore.models.settings import Model, as_model, check_coordinates
from windcore.results.tables import PERSISTENCE
from windcore.results.tally import series_of

Models = str | Model | Sequence[str | Model] | Mapping[str, str | Model]

_PRESETS: dict[str | None, dict[str, Any]] = {
    None: {"horizon": "5h", "window": None, "stride": "6h", "refit": "7D"},
    "paper": {"horizon": 20, "window": "2D", "stride": "2D", "refit": 1},
}
BASELINES = (CLIMATOLOGY, POWER_CURVE, PERSISTENCE)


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
        if given in BASELINES:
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


def _timing(portfolio: Portfolio, chosen: dict[str, Any], horizon_given: bool) -> Timing:
    step, at, zone = portfolio.step, chosen.get("at"), chosen.get("zone")
    return Timing(
        leads=None if at and not horizon_given else count_steps("horizon", chosen["horizon"], step),
        stride=count_steps("stride", chosen["stride"], step),
        at=None if at is None else clock_time(at),
        delay=delay_steps(chosen.get("readings_delay"), step),
        every=duration("every", chosen["every"]) if "every" in chosen else None,
        zone=None if zone is None else zone_named(zone, portfolio.times[0]),
    )


def _left_out(portfolio: Portfolio, curtailed: bool | pd.DataFrame) -> Bools | None:
    """(row, site)."""
    if isinstance(curtailed, pd.DataFrame):
        table = as_numbers(in_zone(curtailed, portfolio.times.tz, "curtailed"), "curtailed")
        if not table.columns.isin(portfolio.sites.index).any():
            raise InputError(
                f"curtailed has the columns {listed(table.columns)}; name them after the sites."
            )
        shed = (
            table.groupby(level=0)
            .max()
            .reindex(index=portfolio.times, columns=portfolio.sites.index)
        )
        return np.asarray(shed.fillna(0) != 0)
    if not curtailed:
        return None
    if not portfolio.schedules.limit:
        raise InputError(
            "To leave out the curtailed periods, give the limits, or a table of what was shed."
        )
    lag = portfolio.step.value * (portfolio.stamps == "end")
    final = (
        Schedules()
        .merged(portfolio.schedules)
        .at(nanoseconds(portfolio.times), portfolio.sites["capacity"], lag)
    )
    return np.broadcast_to(final.binding, portfolio.power.shape)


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
    timing = _timing(portfolio, chosen, given.get("horizon") is not None)
    window = None if chosen["window"] is None else count_steps("window", chosen["window"], step)
    first = window or min(rows // 2, pd.Timedelta("14D") // step)
    first = first if start is None else count_steps("start", start, step)
    if not (issues := timing.issues(portfolio, first)):
        raise InputError(
            f"The {rows} rows of readings leave no origin after {first} of history and before "
            f"{f'{timing.leads} leads' if timing.leads else 'a whole day'}. Give more readings, or "
            "shorten the window, the start or the horizon."
        )
    timing.periods(portfolio, issues[0])  # checks `every` before any work is done, as below `by`
    series_of(sites, by)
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
    baselines = [CLIMATOLOGY] * bool(portfolio.weather) + [POWER_CURVE] * bool(
        hub_speed(portfolio.weather)
    )
    labels = list(dict.fromkeys([*models, *baselines, PERSISTENCE]))
    apart = pd.Timedelta("1D") / step if timing.at else timing.stride
    per_fit = int(np.ceil(count_steps("refit", chosen["refit"], step) / apart))
    tasks = [
        Task(label, fold, issues[at : at + per_fit])
        for at in range(0, len(issues), per_fit)
        for label in labels
        for fold in (range(folds) if folds else [None])
    ]
    period, compare = timing.every or step, chosen.get("compare", {})
    if not isinstance(compare, Mapping) or set(compare) & set(labels):
        raise InputError(
            f"compare must be a dict of tables, with other names than {listed(labels)}."
        )
    if (costs := chosen.get("costs")) is not None:
        if np.shape(costs) != (2,):
            raise InputError(
                f"costs is {costs!r}; give those of a shortfall and of a surplus, as (30, 20)."
            )
        bid_level(*costs)
    return Backtest(
        portfolio=portfolio,
        models=models,
        tasks=tasks,
        timing=timing,
        most_leads=max(issue.scored.stop - 1 - issue.origin for issue in issues) * step // period
        + 1,
        window=window,
        samples=check_count("samples", samples, 2),
        by=by,
        folds=assigned,
        examples=[
            issues[at].origin for at in np.linspace(0, len(issues) - 1, EXAMPLES).astype(int)
        ],
        seed=check_count("seed", seed, 0),
        costs=None if costs is None else (float(costs[0]), float(costs[1])),
        left_out=_left_out(portfolio, chosen.get("leave_out_curtailed", False)),
        rivals={
            str(name): Rival.of(name, table, portfolio, period) for name, table in compare.items()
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
    """Scores models, and plain baselines, from rolling origins.

    models: names, `Model`s, or a dict of either by label. By default, all that the sites allow.
    horizon, stride, refit: by default "5h", an origin every "6h", and a new fit every "7D".
    window: the history that each fit gets. By default, all before its origin.
    start: the history before the first origin. By default the window, or up to 14 days.
    at: issues each day at this time, such as "09:00". With no horizon, it scores the next day alone.
    readings_delay: how late the readings are at each issue.
    every, zone: scores the means of such periods; the market's clock, if not the readings'.
    compare: other forecasts by name. Each has times, or issue times and times, for its index, and
        a column for each site or for "total"; or columns of quantiles, named like q05.
    costs: of a shortfall and of a surplus, for each unit of energy.
    leave_out_curtailed: the times under a limit; or those at which this table is not zero.
    preset: "paper" is 20 leads from two-day windows that do not overlap, each fitted anew.
    folds: holds out each of so many sets of farms in turn, and scores them as new sites.
    by: a column of the sites, whose groups are scored too.
    workers, executor, scheduler: local processes, any executor or Dask client, or Dask's address.
    checkpoint: a folder that keeps finished work, from which the same call resumes.
    """
    spans = {"horizon": horizon, "window": window, "stride": stride, "refit": refit}
    spans |= {"readings_delay": readings_delay, "every": every}
    market = {"at": at, "zone": zone, "compare": compare, "costs": costs}
    job = plan(
        portfolio, preset, start, samples, by, folds, seed,
        models=models, leave_out_curtailed=leave_out_curtailed, **spans, **market,
    )  # fmt: skip
    issues = sorted(
        {issue for task in job.tasks for issue in task.issues}, key=lambda issue: issue.origin
    )
    setting = _setting(job, issues)
    tally = run_job(job, executor, scheduler, workers, checkpoint, progress)
    # Errors stay alike for about a day, and for as long as the horizons overlap.
    apart, leads = issues[1].origin - issues[0].origin if issues[1:] else 1, len(issues[0].scored)
    block = max(-(-max(leads, pd.Timedelta("1D") // portfolio.step) // apart), 3 * bool(at))
    labels = portfolio.times.to_series()
    for issue in issues:
        labels.iloc[issue.origin] = issue.moment
    times = pd.DatetimeIndex(labels)
    result = Evaluation(
        tally,
        series_of(portfolio.sites, by),
        setting,
        portfolio,
        times.tz_convert(job.timing.zone) if job.timing.zone else times,
        block,
        max(1.0, leads / apart),
        job.timing.every,
        tuple(job.rivals),
    )
    if len(failures := result.failures):
        if not tally.sums.keys() & job.models.keys() and job.models:
            raise InputError(f"Every forecast failed. The first: {failures['error'].iloc[0]}")
        warn(
            f"{len(failures)} forecasts failed and are left out. The first: {failures['error'].iloc[0]}"
        )
    return result


def _setting(job: Backtest, issues: list[Issue]) -> str:
    """In words, with a warning for all that counts as known without proof."""
    data, timing = job.portfolio, job.timing
    period = describe(timing.every or data.step)
    leads = (
        f"{timing.leads} leads of {describe(data.step)}"
        if timing.leads
        else f"the next day, every {period}"
    )
    text = f"{len(issues)} origins from {issues[0].moment} to {issues[-1].moment}, {len(data.sites)} farms, {leads}"
    clauses = {
        f", scored every {period}": timing.every and timing.leads,
        f", with readings {describe(timing.delay * data.step)} late": timing.delay,
        f", each farm held out as a new site in one of {len({t.fold for t in job.tasks})} folds": job.folds
        is not None,
        ", without the curtailed periods": job.left_out is not None,
        f"; a run is known {f'{describe(data.weather_delay)} after' if data.weather_delay else 'from'} its issue": any(
            map(has_issue_times, data.weather.values())
        ),
    }
    text += "".join(clause for clause, holds in clauses.items() if holds)
    undated = [name for name, table in data.weather.items() if not has_issue_times(table)]
    if undated := undated + [name for name, own in vars(data.schedules).items() if own.undated]:
        text += f"; {listed(undated)} came with no issue times, and count as always known"
        warn(
            f"{listed(undated)} came with no issue times, and so count as always known. The scores "
            "are too good unless that much was known at each origin."
        )
    if undated := [name for name, rival in job.rivals.items() if not rival.dated]:
        text += f"; {listed(undated)} is taken as issued at each origin"
    return text
