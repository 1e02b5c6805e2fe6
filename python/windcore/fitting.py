"""Fitting a model, and the fit that forecasts and takes in new readings."""

import logging
import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore import storage
from windcore._system.runtime import thread_count
from windcore._types import FilePath, Span
from windcore.data.fleet import Fleet
from windcore.data.frames import as_pandas, as_time_table
from windcore.data.grid import as_numbers, count_steps, in_zone, times_from
from windcore.data.history import History
from windcore.data.intake import Intake
from windcore.data.observations import Observations
from windcore.data.past import portfolio_for_refit
from windcore.data.portfolio import Portfolio
from windcore.data.schedules import Schedule
from windcore.data.screening.checks import in_words
from windcore.data.screening.findings import Finding, as_table, merged
from windcore.data.sites import check_sites
from windcore.data.variables import split_unit
from windcore.data.weather import check_delay, newest_issue
from windcore.errors import InputError, check_count, check_memory, listed, warn
from windcore.forecast import Forecast
from windcore.models.interface import POSTERIOR_COLUMNS, Forecaster, Request, forecaster_class
from windcore.models.mesh import Mesh
from windcore.models.output import ceiling_of, output_paths
from windcore.models.settings import Model, as_model, check_coordinates
from windcore.models.summary import FitRecord, summarise

_log = logging.getLogger("windcore")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model with the latest readings, from `fit` or `load`.

    It never changes, so threads can share it.
    """

    _fleet: Fleet
    _history: History
    _forecaster: Forecaster
    _record: FitRecord
    _findings: tuple[Finding, ...]
    _threads: int | None = None

    @property
    def model(self) -> Model:
        return self._forecaster.model

    @property
    def origin(self) -> pd.Timestamp:
        """The time of the last reading, from which forecasts start."""
        return self._history.origin

    @property
    def fitted_at(self) -> pd.Timestamp:
        """The origin when the model was estimated."""
        return self._record.origin

    @property
    def step(self) -> pd.Timedelta:
        return self._history.step

    @property
    def unit(self) -> str | None:
        """Of the readings and the capacities, if it was stated."""
        return self._history.unit

    @property
    def stamps(self) -> str:
        """Whether a time marks the "start" or the "end" of its interval."""
        return self._history.stamps

    @property
    def newest_run(self) -> pd.Timestamp | None:
        """The latest issue time among its weather."""
        return newest_issue(self._history.weather)

    @property
    def sites(self) -> pd.DataFrame:
        return self._fleet.table

    @property
    def mesh(self) -> Mesh | None:
        field = self._forecaster.field
        return field.mesh if field else None

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """Their posterior: mode, mean, sd, q025, q50, q975. For the adaptive model, ST+T's."""
        field = self._forecaster.field
        return (
            field.hyperparameters if field else pd.DataFrame(columns=POSTERIOR_COLUMNS, dtype=float)
        )

    @property
    def converged(self) -> bool:
        field = self._forecaster.field
        return field.converged if field else True

    @property
    def findings(self) -> pd.DataFrame:
        """The faults found at the fit and since, with the columns of `Portfolio.check`."""
        return as_table(self._findings, self.origin.tz)

    @property
    def power_curves(self) -> pd.DataFrame:
        """By steady wind speed and site: the mean output that the model has learned. It is empty
        unless the adaptive model was fitted with a wind speed."""
        sites = self._fleet.sites
        curves = self._forecaster.power_curves(Observations.screen(self._fleet, self._history))
        if curves is None:
            curves = pd.DataFrame(columns=range(len(sites)), dtype=float)
        return (curves.set_axis(sites.index, axis=1) * sites["capacity"])[self._fleet.table.index]

    def summary(self) -> str:
        """The estimates, solver, convergence, timing and warnings, as text."""
        return summarise(
            self._forecaster.describe(), self._record, self._fleet, self._history, self._findings
        )

    def forecast(
        self,
        horizon: Span = "5h",
        samples: int = 1000,
        seed: int | None = None,
        *,
        sites: pd.DataFrame | Sequence[str] | None = None,
        possible: bool = False,
        threads: int | None = None,
    ) -> Forecast:
        """Joint paths from the origin to the horizon, which is a duration or a count of steps.

        sites: names of fitted sites, or a table of sites, fitted or new. By default, all fitted.
        possible: what the wind allows the turbines that are in service, with no limit.
        seed: the same seed gives the same paths at any thread count. By default, a random one.
        """
        leads, count = count_steps("horizon", horizon, self.step), check_count("samples", samples)
        seed = secrets.randbits(63) if seed is None else check_count("seed", seed, 0) % 2**64
        workers = thread_count(self._threads if threads is None else threads)
        table, fleet = self._fleet.select(as_pandas(sites))
        check_memory(
            float(count) * leads * len(fleet.sites), "The paths", "ask for fewer samples or leads"
        )
        times = times_from(self.origin + self.step, self.step, leads)
        targets = fleet.sites.index.get_indexer(table.index)
        known = Observations.screen(fleet, self._history.with_sites(fleet.sites.index))
        request = Request(targets, leads, count, seed, workers, len(self._fleet.sites))
        paths = output_paths(self._forecaster, known, request, possible)
        latest, history = known.screened[-1, targets].clip(0, 1), known.history
        ceiling = ceiling_of(known, request, possible)
        return Forecast(
            paths, times, self.step, table, latest, "site", history.stamps, history.unit, ceiling
        )

    def update(
        self,
        power: pd.DataFrame | None = None,
        weather: Mapping[str, pd.DataFrame] | None = None,
        *,
        sites: pd.DataFrame | None = None,
        availability: pd.DataFrame | Schedule | None = None,
        limit: pd.DataFrame | Schedule | None = None,
    ) -> "Fit":
        """A new Fit that has taken in these readings, runs and schedules. Nothing is estimated anew.

        The readings may be late, corrected, repeated, or for some farms only.
        sites: rows for farms that are new. To change a known one, use `with_sites`.
        """
        fleet, power, sites = self._fleet, as_time_table(power, self.sites.index), as_pandas(sites)
        if sites is not None:
            table, fleet = fleet.select(sites)
            if differing := fleet.differing(table):
                warn(
                    f"The rows of {listed(differing)} differ from the fit's, which stay; use with_sites."
                )
        intake = Intake(fleet, self._history.with_sites(fleet.sites.index))
        intake = intake.with_schedules(availability, limit)
        if weather is not None:
            intake = intake.with_weather(weather)
            unknown = sorted(intake.history.weather.keys() - self._history.weather.keys())
            if unknown and not self._forecaster.takes_weather(unknown):
                raise InputError(
                    f"The model was fitted without the weather {listed(unknown)}; fit it anew."
                )
        if power is not None and not (isinstance(power, pd.DataFrame) and power.empty):
            intake = intake.with_power(power)
        return self._after(intake)

    def with_sites(self, sites: pd.DataFrame) -> "Fit":
        """A new Fit of just these farms, as this table has them: capacities, groups and all.

        A new capacity counts from the farm's last reading on.
        """
        history, read = self._history, ~np.isnan(self._history.shares[::-1])
        ago = np.where(read.any(axis=0), read.argmax(axis=0), len(read))
        last_read = {
            s: self.origin - n * self.step
            for s, n in zip(self._fleet.sites.index, ago, strict=True)
        }
        fleet = self._fleet.with_table(check_sites(sites), last_read)
        resized = (
            fleet.sites["capacity"].to_numpy()[: len(ago)]
            != self._fleet.sites["capacity"].to_numpy()
        )
        caps = replace(history.caps, levels=np.where(resized, np.nan, history.caps.levels))
        return self._after(Intake(fleet, replace(history, caps=caps).with_sites(fleet.sites.index)))

    def refit(
        self,
        power: pd.DataFrame | None = None,
        weather: Mapping[str, pd.DataFrame] | None = None,
        *,
        availability: pd.DataFrame | None = None,
        limit: pd.DataFrame | None = None,
        threads: int | None = None,
    ) -> "Fit":
        """Estimates the model anew, from the readings that the fit holds and any others given.

        The adaptive model keeps what it has learned unless they make a long enough history.
        """
        threads = self._threads if threads is None else threads
        power = as_time_table(power, self.sites.index)
        known = {split_unit(name)[0] for name in self._history.weather}
        usable = {n: table for n, table in (weather or {}).items() if split_unit(n)[0] in known}
        given = (
            None if power is None else as_numbers(in_zone(power, self.origin.tz, "power"), "power")
        )
        newer = given is not None and given.index.max() > self.origin + self.step / 2
        now = self.update(given if newer else None, usable, availability=availability, limit=limit)
        intake = Intake.of(portfolio_for_refit(now._fleet, now._history, given, weather or {}))
        kept = Observations.screen(now._fleet, now._history)
        partly = now._forecaster.refit_in_part(kept, intake.history, thread_count(threads))
        if partly is None:
            return _fit(
                intake.inheriting_from(now._fleet, now._history),
                self.model,
                threads,
                now._findings,
                now._forecaster,
            )
        now = replace(now, _forecaster=partly, _record=replace(now._record, origin=now.origin))
        return now.update(weather={n: t for n, t in (weather or {}).items() if n not in usable})

    def _after(self, intake: Intake) -> "Fit":
        rows, (observations, found) = len(self._history.shares), intake.observations()
        forecaster = self._forecaster.update(observations, len(intake.history.shares) - rows)
        findings = _report(intake.without_cleared(self._findings, found), found, intake.history)
        history = intake.history.last(rows).pruned()
        return Fit(intake.fleet, history, forecaster, self._record, findings, self._threads)

    def save(self, path: FilePath) -> None:
        """Writes one file for `load`, atomically."""
        storage.write(parts_of(self), path)

    def __repr__(self) -> str:
        return f"<Fit of {self.model.name!r} to {len(self._fleet.sites)} sites, at {self.origin}>"


def fit(
    portfolio: Portfolio, model: str | Model = "adaptive", *, threads: int | None = None
) -> Fit:
    """Fits "adaptive", "t", "s-t", "st+t" or a `Model` to the portfolio.

    threads: for this call and the fit's forecasts. By default, the cores that the process may use.
    """
    if not isinstance(portfolio, Portfolio):
        raise InputError("fit takes a Portfolio; make one with Portfolio(power, sites).")
    model = as_model(model)
    check_coordinates(model, portfolio.sites)
    return _fit(Intake.of(portfolio), model, threads, ())


def fit_from(
    setup: storage.Setup,
    power: pd.DataFrame | None,
    weather: Mapping[str, pd.DataFrame],
    threads: int | None,
    reported: Iterable[Finding],
) -> Fit:
    """In place of a fit that was lost."""
    intake = Intake.of(portfolio_for_refit(setup.fleet, setup.history, power, weather))
    return _fit(
        intake.inheriting_from(setup.fleet, setup.history), setup.model, threads, tuple(reported)
    )


def parts_of(fit: Fit) -> storage.SavedFit:
    return storage.SavedFit(fit._fleet, fit._history, fit._forecaster, fit._record, fit._findings)


def with_options(fit: Fit, keep_stuck: bool | None, weather_delay: object) -> Fit:
    """None leaves one as it is."""
    if keep_stuck is not None:
        fit = replace(fit, _fleet=replace(fit._fleet, keep_stuck=keep_stuck))
    if weather_delay is not None:
        fit = replace(fit, _history=replace(fit._history, weather_delay=check_delay(weather_delay)))
    return fit


def _fit(
    intake: Intake,
    model: Model,
    threads: int | None,
    reported: tuple[Finding, ...],
    before: Forecaster | None = None,
) -> Fit:
    started, workers, fleet = time.perf_counter(), thread_count(threads), intake.fleet
    kind, step = forecaster_class(model.name), intake.history.step
    # A few more are kept, since a fault is judged by the readings before it too.
    kept_rows = kind.rows_to_keep(model, step) + fleet.monitor.steps
    used_rows = min(len(intake.history.shares), kind.rows_to_learn_from(model, step))
    past, found = intake.last(max(kept_rows, used_rows)).observations()
    findings, kept = _report(reported, found, past.history), past.last(kept_rows)
    forecaster = kind.fit(model, past, kept, workers, before)
    record = FitRecord.of(past.last(used_rows), time.perf_counter() - started, workers)
    _log.info("Fitted %s to %d sites in %.2f s", model.name, len(fleet.sites), record.seconds)
    return Fit(fleet, kept.history.pruned(), forecaster, record, findings, threads)


def _report(old: Iterable[Finding], found: list[Finding], history: History) -> tuple[Finding, ...]:
    """All the findings, after a warning for each kind of those that are new."""
    findings, news = merged(old, found, history.step)
    for sentence in in_words(news, history.origin):
        warn(sentence)
    return findings


def load(path: FilePath) -> Fit:
    """Opens what `Fit.save` wrote, in this release or an earlier one."""
    saved = storage.read(path)
    return Fit(saved.fleet, saved.history, saved.forecaster, saved.record, saved.findings)
