"""Fitting a model, and the fit that forecasts and takes in new readings."""

import logging
import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from windcore import storage
from windcore._system.runtime import thread_count
from windcore._types import FilePath, Span
from windcore.data.fleet import Fleet
from windcore.data.grid import count_steps, in_zone, regular, times_from
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.data.portfolio import Portfolio
from windcore.errors import InputError, check_count, check_memory, listed, warn
from windcore.forecast import Forecast
from windcore.models.catalogue import FORECASTERS
from windcore.models.interface import Forecaster, Request
from windcore.models.mesh import Mesh
from windcore.models.outages import hold_off
from windcore.models.settings import Model, as_model, check_coordinates
from windcore.models.summary import Record, summarise

_log = logging.getLogger("windcore")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model with the latest readings, from `fit` or `load`.

    It never changes, so threads can share it.
    """

    _fleet: Fleet
    _history: History
    _forecaster: Forecaster
    _record: Record
    _threads: int | None = None

    @property
    def model(self) -> Model:
        return self._forecaster.settings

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
    def sites(self) -> pd.DataFrame:
        return self._fleet.sites.copy()

    @property
    def mesh(self) -> Mesh | None:
        return self._forecaster.field_mesh

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """Their posterior: mode, mean, sd, q025, q50, q975. For the adaptive model, ST+T's."""
        return self._forecaster.hyperparameters

    @property
    def converged(self) -> bool:
        return self._forecaster.converged

    def summary(self) -> str:
        """The estimates, solver, convergence, timing and warnings, as text."""
        return summarise(self._forecaster.describe(), self._record, self._history)

    def forecast(
        self,
        horizon: Span = "5h",
        samples: int = 1000,
        seed: int | None = None,
        *,
        sites: pd.DataFrame | Sequence[str] | None = None,
        threads: int | None = None,
    ) -> Forecast:
        """Joint paths from the origin to the horizon, which is a duration or a count of steps.

        sites: names of fitted sites, or a table of sites, fitted or new. By default, all fitted.
        seed: the same seed gives the same paths at any thread count. By default, a random one.
        """
        leads, count = count_steps("horizon", horizon, self.step), check_count("samples", samples)
        seed = secrets.randbits(63) if seed is None else check_count("seed", seed, 0) % 2**64
        workers = thread_count(self._threads if threads is None else threads)
        table, fleet = self._fleet.select(sites)
        check_memory(
            float(count) * leads * len(fleet.sites), "The paths", "ask for fewer samples or leads"
        )
        times = times_from(self.origin + self.step, self.step, leads)
        targets = fleet.sites.index.get_indexer(table.index)
        known = Observations.screen(fleet, self._history.with_sites(fleet.sites.index))
        request = Request(targets, leads, count, seed, workers, len(self._fleet.sites))
        paths = self._forecaster.sample(known, request)
        hold_off(paths, known.steps_off[targets], seed)
        latest = known.history.shares[-1, targets].clip(0, 1)
        return Forecast(paths, times, self.step, table, latest)

    def update(
        self,
        power: pd.DataFrame | None = None,
        weather: Mapping[str, pd.DataFrame] | None = None,
        *,
        sites: pd.DataFrame | None = None,
    ) -> "Fit":
        """A new Fit that has taken in these readings. No parameter is estimated anew.

        The readings may be late, corrected, repeated, or for some farms only.
        sites: rows for farms that are new; those already known are ignored.
        """
        fleet = self._fleet if sites is None else self._fleet.select(sites)[1]
        history = self._history.with_sites(fleet.sites.index)
        if weather is not None:
            history = history.with_weather(weather, fleet.sites.index)
            unknown = sorted(history.weather.keys() - self._history.weather.keys())
            if unknown and not self._forecaster.takes_weather(unknown):
                raise InputError(
                    f"The model was fitted without the weather {listed(unknown)}; fit it anew."
                )
        if power is not None and not (isinstance(power, pd.DataFrame) and power.empty):
            history = history.with_power(power, fleet.sites["capacity"])
        rows = len(self._history.shares)
        forecaster = self._forecaster.update(
            Observations.screen(fleet, history), len(history.shares) - rows
        )
        return replace(
            self, _fleet=fleet, _history=history.last(rows).bounded(), _forecaster=forecaster
        )

    def refit(
        self,
        power: pd.DataFrame | None = None,
        weather: Mapping[str, pd.DataFrame] | None = None,
        *,
        threads: int | None = None,
    ) -> "Fit":
        """Estimates the model anew, from the readings that the fit holds and any others given.

        The adaptive model keeps what it has learned unless they make a long enough history.
        """
        if (
            power is not None
            and in_zone(power, self.origin.tz, "power").index.max() > self.origin + self.step / 2
        ):
            known = self._history.weather.keys()
            usable = {name: table for name, table in (weather or {}).items() if name in known}
            return self.update(power, usable).refit(power, weather, threads=threads)
        history, sites = self._history, self._fleet.sites
        readings = pd.DataFrame(
            history.shares * sites["capacity"].to_numpy(), history.times(), sites.index
        )
        if power is not None:
            given = in_zone(power, self.origin.tz, "power")
            readings = readings.combine_first(regular(given, "power", (self.origin, self.step))[0])
        history = history.with_weather(weather or {}, sites.index)
        portfolio = Portfolio(
            readings,
            sites,
            history.weather,
            weather_delay=history.weather_delay,
            keep_stuck=self._fleet.keep_stuck,
        )
        threads = self._threads if threads is None else threads
        kept = Observations.screen(self._fleet, self._history)
        partly = self._forecaster.refit_in_part(kept, History.of(portfolio), thread_count(threads))
        if partly is None:
            return fit(portfolio, self.model, threads=threads)
        record = replace(self._record, origin=self.origin)
        kept_weather = self.update(weather=weather)._history
        return replace(self, _history=kept_weather, _forecaster=partly, _record=record)

    def save(self, path: FilePath) -> None:
        """Writes one file for `load`, atomically."""
        storage.write(
            storage.Saved(self._fleet, self._history, self._forecaster, self._record), path
        )

    def __repr__(self) -> str:
        return f"<Fit of {self.model.name!r} to {len(self._fleet.sites)} sites, at {self.origin}>"


def fit(
    portfolio: Portfolio, model: str | Model = "adaptive", *, threads: int | None = None
) -> Fit:
    """Fits "adaptive", "t", "s-t", "st+t" or a `Model` to the portfolio.

    threads: for this call and the fit's forecasts. By default, the cores that the process may use.
    """
    started = time.perf_counter()
    if not isinstance(portfolio, Portfolio):
        raise InputError("fit takes a Portfolio; make one with Portfolio(power, sites).")
    model, workers = as_model(model), thread_count(threads)
    check_coordinates(model, portfolio.sites)
    fleet = Fleet.of(portfolio)
    whole = History.of(portfolio)
    kind, step = FORECASTERS[model.name], portfolio.step
    # A few more are kept, since a fault is judged by the readings before it too.
    kept_rows = kind.rows_to_keep(model, step) + fleet.monitor.steps
    used_rows = min(len(whole.shares), kind.rows_to_learn_from(model, step))
    past = Observations.screen(fleet, whole.last(max(kept_rows, used_rows)))
    kept = past.last(kept_rows)
    forecaster = kind.fit(model, past, kept, workers)
    record = Record.of(past.last(used_rows), kept.steps_off, time.perf_counter() - started, workers)
    _log.info("Fitted %s to %d sites in %.2f s", model.name, len(fleet.sites), record.seconds)
    for note in record.warnings:
        warn(note)
    return Fit(fleet, kept.history.bounded(), forecaster, record, threads)


def load(path: FilePath) -> Fit:
    """Opens what `Fit.save` wrote, in this release or an earlier one."""
    saved = storage.read(path)
    return Fit(saved.fleet, saved.history, saved.forecaster, saved.record)
