"""A backtest's work: each task fits once, then forecasts and scores at its origins."""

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
from windcore.data.portfolio import Portfolio, part_of, possible_shares
from windcore.data.samples import bid_level, sample_quantiles
from windcore.data.sites import Projection, coordinate_columns
from windcore.data.weather import Weather, between
from windcore.evaluation.baselines import MEMORY, POWER_CURVE, Analogue, hub_speed, persistence
from windcore.evaluation.issues import Issue, Timing
from windcore.evaluation.rivals import Rival
from windcore.fitting import Fit, fit
from windcore.models.settings import Model
from windcore.results.tables import COST, PERSISTENCE
from windcore.results.tally import Case, Scored, Tally

EXAMPLES = 4  # origins whose quantiles are kept for fan charts


@dataclass(frozen=True)
class Task:
    label: str
    fold: int | None
    issues: list[Issue]  # the model is fitted at the first

    @property
    def origins(self) -> list[int]:
        return [issue.origin for issue in self.issues]


@dataclass(frozen=True)
class Backtest:
    portfolio: Portfolio
    models: dict[str, Model]
    tasks: list[Task]
    timing: Timing
    most_leads: int  # in periods, from the origin
    window: int | None
    samples: int
    by: str | None
    folds: Ints | None  # (site)
    examples: list[int]
    seed: int
    costs: tuple[float, float] | None = None  # of a shortfall and of a surplus
    left_out: Bools | None = None  # (row, site)
    rivals: dict[str, Rival] = field(default_factory=dict)

    def sizes(self) -> list[int]:
        return [len(task.issues) for task in self.tasks]

    def fingerprint(self) -> str:
        data = self.portfolio
        digest = hashlib.sha256(data.sites.to_csv().encode())
        for table in (data.power, *data.weather.values(), *data.schedules.tables()):
            digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
        arrays = [a for rival in self.rivals.values() for a in vars(rival.runs).values()]
        for array in [*arrays, *([] if self.left_out is None else [self.left_out])]:
            digest.update(array.tobytes())
        settings = replace(self, left_out=None, rivals={})
        meshes = [pickle.dumps(m.mesh.vertices.tolist()) for m in self.models.values() if m.mesh]
        inputs = [list(data.weather), data.weather_delay, data.keep_stuck, data.stamps]
        rivals = [(name, rival.levels) for name, rival in self.rivals.items()]
        digest.update(repr([settings, meshes, inputs, rivals, build_info()]).encode())
        return digest.hexdigest()

    def run(self, task: int) -> Tally:
        own, tally, sites = self.tasks[task], Tally(), self.portfolio.sites
        scored = sites if self.folds is None else sites[self.folds == own.fold]
        shares = possible_shares(self.portfolio).clip(0, 1)
        shares = shares if self.left_out is None else np.where(self.left_out, np.nan, shares)
        shares, forecaster = (
            shares[:, sites.index.get_indexer(scored.index)],
            _Forecaster(self, own),
        )
        series = Scored.of(scored, self.by, sites)
        for issue, (origin, paths) in zip(own.issues, forecaster.forecasts(), strict=True):
            if isinstance(paths, Exception):
                reason = f"{type(paths).__name__}: {paths}"
                tally.note("failures", model=own.label, origin=origin, fold=own.fold, error=reason)
            else:
                self._score(tally, own.label, issue, paths, shares, series)
        last = own.issues[-1] == self.tasks[-1].issues[-1] and self.folds is None
        if (
            last
            and isinstance(forecaster.fitted, Fit)
            and len(curves := forecaster.fitted.power_curves)
        ):
            axes = {
                "name": curves.index.name,
                "speeds": curves.index.tolist(),
                "sites": list(curves),
            }
            tally.note(
                "curves", origin=own.issues[0].origin, values=curves.to_numpy().tolist(), **axes
            )
        return tally

    def forecasts(self, task: Task) -> Iterator[tuple[int, Floats | Exception]]:
        """Each origin's paths for the sites and rows that are scored, or why there are none."""
        return _Forecaster(self, task).forecasts()

    def _score(
        self,
        tally: Tally,
        label: str,
        issue: Issue,
        paths: Floats,
        shares: Floats,
        scored: Scored,
    ) -> None:
        data, rows = self.portfolio, slice(issue.scored.start, issue.scored.stop)
        periods = cache(lambda: self.timing.periods(data, issue))
        x, y, skipped = paths, shares[rows], issue.scored.start - issue.origin - 1
        if self.timing.every is not None:
            x, y, skipped = periods().means(x), periods().means(y), skipped + periods().bounds[0]
        x, y = scored.with_groups(x), scored.with_groups(y)
        theirs = {
            name: rival.at(issue.moment, data.times[rows], periods(), data.stamps, scored)
            for name, rival in self.rivals.items()
        }
        # At a level that a rival forecasts, everyone is scored on its cases alone.
        for name, values in theirs.items():
            covered = scored.series.isin(self.rivals[name].covers(self.by), level="level")
            y[np.isnan(values[0]) & covered] = np.nan
        first = skipped * data.step // (self.timing.every or data.step)
        case = Case(issue.origin, y, scored, first, self.most_leads)
        tally.score(label, case, x, issue.origin in self.examples)
        if label in self.models:
            for name, values in theirs.items():
                self._duel(tally, (label, name), case, x, values, periods())
        for name, values in theirs.items() if label == PERSISTENCE else ():
            evenly = (np.arange(self.samples) + 1) / (self.samples + 1)
            own = replace(case, outcomes=np.where(np.isnan(values[0]), np.nan, y))
            tally.score(
                name, own, np.nan_to_num(self.rivals[name].at_levels(values, evenly)), False, False
            )
        if self.costs:
            bids = sample_quantiles(x, float(bid_level(*self.costs)))[0]
            _note_sums(
                tally, "costs", case, {"cost": self._cost(bids, case, periods())}, model=label
            )

    def _duel(
        self,
        tally: Tally,
        names: tuple[str, str],
        case: Case,
        x: Floats,
        theirs: Floats,
        periods: Periods,
    ) -> None:
        rival, labels = self.rivals[names[1]], dict(zip(("model", "rival"), names, strict=True))
        levels = rival.levels or (0.5,)
        both = {"ours": sample_quantiles(x, levels), "theirs": theirs}
        losses = {
            who: 200 * scores.quantile_loss(own, case.outcomes, levels).mean(axis=0)
            for who, own in both.items()
        }
        measure = "quantile score" if rival.levels else "mean absolute error"
        _note_sums(tally, "duels", case, losses, measure=measure, **labels)
        if self.costs:
            level = bid_level(*self.costs).reshape(1)
            bids = {
                "ours": sample_quantiles(x, level.tolist()),
                "theirs": rival.at_levels(theirs, level),
            }
            money = {who: self._cost(own[0], case, periods) for who, own in bids.items()}
            _note_sums(tally, "duels", case, money, measure=COST, **labels)

    def _cost(self, bids: Floats, case: Case, periods: Periods) -> Floats:
        """(period, series), in money."""
        assert self.costs is not None
        short = (bids - case.outcomes) * case.scored.capacity * periods.intervals.hours[:, None]
        return np.asarray(np.maximum(self.costs[0] * short, -self.costs[1] * short))


def _note_sums(
    tally: Tally, table: str, case: Case, values: dict[str, Floats], **labels: str
) -> None:
    """A row for each level, of the (period, series) cells that all the values have."""
    known = ~np.isnan(sum(values.values()))
    for level, members in case.scored.levels.items():
        own = known & members
        sums = {name: float(cells[own].sum()) for name, cells in values.items()}
        tally.note(table, **labels, level=level, origin=case.origin, count=int(own.sum()), **sums)


class _Forecaster:
    """One task's model or baseline, fed what was known at each origin in turn."""

    def __init__(self, job: Backtest, task: Task) -> None:
        self.job, self.task, self.data = job, task, job.portfolio
        sites, self.model = job.portfolio.sites, job.models.get(task.label)
        self.held = (
            np.zeros(len(sites), dtype=bool) if job.folds is None else job.folds == task.fold
        )
        self.known = sites.index[~self.held]
        # The baselines and Model T know no space, so the nearest fitted farm stands in for a new one.
        self.borrows = self.held.any() and (self.model is None or self.model.name == "t")
        self.fitted: Fit | Analogue | None = None
        self.told: pd.Timestamp | None = None  # the moment up to which it has the schedules

    def forecasts(self) -> Iterator[tuple[int, Floats | Exception]]:
        columns = self._nearest() if self.borrows else slice(None)
        for issue in self.task.issues:
            seed = int(np.random.SeedSequence([self.job.seed, issue.origin]).generate_state(1)[0])
            try:
                paths = self._paths(issue, issue.scored.stop - 1 - issue.last_read, seed)
            except Exception as error:
                yield issue.origin, error
            else:
                yield issue.origin, paths[:, -len(issue.scored) :, columns]

    def _paths(self, issue: Issue, leads: int, seed: int) -> Floats:
        data, samples, stop = self.data, self.job.samples, issue.last_read + 1
        first = 0 if self.job.window is None else max(0, stop - self.job.window)
        if self.task.label == PERSISTENCE:
            first = max(first, stop - MEMORY // data.step - leads)
            recent = possible_shares(part_of(data, slice(first, stop), self.known, {}))
            return persistence(recent, data.step, leads, samples, seed)
        since = None if self.fitted is None else data.times[issue.last_read]
        since = self.fitted.origin if isinstance(self.fitted, Fit) else since
        end, issued_by = data.times[issue.scored.stop - 1], issue.moment - data.weather_delay
        weather = between(data.weather, since, end, issued_by)
        theirs = {name: table[self.known] for name, table in weather.items()}
        past = part_of(
            data,
            slice(first, stop),
            self.known,
            theirs,
            data.schedules.issued(self.told, issue.moment),
        )
        if self.model is not None:
            return self._model_paths(self.model, past, weather, issue, leads, seed)
        if not isinstance(self.fitted, Analogue):
            speed = hub_speed(theirs) if self.task.label == POWER_CURVE else None
            self.fitted = Analogue.fit(possible_shares(past), past.times, theirs, speed)
        return self.fitted.paths(
            data.times[issue.scored.start : issue.scored.stop], theirs, samples, seed
        )

    def _model_paths(
        self, model: Model, past: Portfolio, weather: Weather, issue: Issue, leads: int, seed: int
    ) -> Floats:
        if isinstance(self.fitted, Fit):
            new = past.power.iloc[past.times.searchsorted(self.fitted.origin, "right") :]
            fitted = self.fitted.update(new, past.weather, **vars(past.schedules))
        else:
            fitted = fit(past, model, threads=1)
        self.fitted, self.told = fitted, issue.moment
        sites = self.data.sites[self.held] if self.held.any() and not self.borrows else None
        if sites is not None and weather:
            fitted = fitted.update(weather=weather, sites=sites)
        return fitted.forecast(leads, self.job.samples, seed, sites=sites).samples

    def _nearest(self) -> Ints:
        sites, held = self.data.sites, self.held
        if coordinate_columns(sites) is None:
            return np.arange(int(held.sum())) % int((~held).sum())
        places = Projection.around(sites).places(sites)
        return np.asarray(np.linalg.norm(places[held, None] - places[~held], axis=2).argmin(axis=1))
