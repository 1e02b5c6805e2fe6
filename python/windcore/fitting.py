"""Fitting a model, and the fit that forecasts and takes in new readings."""

import logging
import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._runtime import thread_count
from windcore._types import FilePath, Floats, Ints, Span
from windcore.adaptive.model import Adaptive
from windcore.errors import ConvergenceWarning, InputError, check_count, check_memory, listed, warn
from windcore.fleet import Fleet
from windcore.forecast import Forecast
from windcore.grid import count_steps, in_zone, regular, times_from
from windcore.history import History
from windcore.latent import Latent, Window
from windcore.mesh import Mesh
from windcore.model import Model, as_model
from windcore.portfolio import Portfolio
from windcore.sites import ceilings, coordinate_columns
from windcore.summary import Record, summarise
from windcore.telemetry import hold_off

_log = logging.getLogger("windcore")
_DAYS_TO_RELEARN = 14


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model with the latest readings, from `fit` or `load`.

    It never changes, so threads can share it.
    """

    model: Model
    _fleet: Fleet
    _history: History
    _latent: Latent
    _adaptive: Adaptive | None
    _record: Record
    _threads: int | None = None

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
        return self._latent.mesh

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """Their posterior: mode, mean, sd, q025, q50, q975. For the adaptive model, ST+T's."""
        return self._latent.hyperparameters

    @property
    def converged(self) -> bool:
        return self._latent.estimate.converged

    def summary(self) -> str:
        """The estimates, solver, convergence, timing and warnings, as text."""
        notes = self._adaptive.describe() if self._adaptive else []
        return summarise(self._latent, self._record, self._history, notes)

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
        history = self._history.widened(fleet.sites.index)
        window, steps_off = _window(self.model, fleet, history, leads)
        if self._adaptive:
            paths = self._adaptive.sample(
                fleet, history, self._latent, window, targets, leads, count, seed, workers
            )
        else:
            self._check_latent(window, targets)
            paths = self._latent.sample(window, targets, leads, count, seed, workers)
        hold_off(paths, steps_off[targets], seed)
        return Forecast(paths, times, self.step, table, history.shares[-1, targets].clip(0, 1))

    def _check_latent(self, window: Window, targets: Ints) -> None:
        if self._latent.informed and not self._latent.uses_weather(window):
            warn("The weather stops short of the horizon, so this forecast goes without it.")
        if self.model.name != "t":
            return
        if len(new := targets[targets >= len(self._fleet.sites)]):
            raise InputError(
                f"Model T cannot forecast the new sites {listed(window.names[new])}, for it "
                "links no site to another. Use 'adaptive' or 'st+t'."
            )
        if len(silent := targets[np.isnan(window.shares[:, targets]).all(axis=0)]):
            warn(
                f"Model T has no usable reading of {listed(window.names[silent])} to forecast from."
            )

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
        history = self._history.widened(fleet.sites.index)
        if weather is not None:
            history = history.with_weather(weather, fleet.sites.index)
        if power is not None and not (isinstance(power, pd.DataFrame) and power.empty):
            history = history.with_power(power, fleet.sites["capacity"])
        latent = self._latent
        if fleet is not self._fleet and (not self._adaptive or self._adaptive.latent_share > 0):
            latent = latent.covering(_window(self.model, fleet, history)[0])
        rows = len(self._history.shares)
        adaptive = self._adaptive and self._adaptive.updated(fleet, history, rows)
        return replace(
            self, _fleet=fleet, _history=history.last(rows), _latent=latent, _adaptive=adaptive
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
            return self.update(power, weather).refit(power, weather, threads=threads)
        history, sites = self._history, self._fleet.sites
        readings = pd.DataFrame(
            history.shares * sites["capacity"].to_numpy(), history.times(), sites.index
        )
        if power is not None:
            given = in_zone(power, self.origin.tz, "power")
            readings = readings.combine_first(regular(given, "power", (self.origin, self.step))[0])
        tables = history.with_weather(weather or {}, sites.index).weather
        portfolio = Portfolio(readings, sites, tables, keep_stuck=self._fleet.keep_stuck)
        threads = self._threads if threads is None else threads
        days = readings.notna().any(axis=1).sum() * self.step / pd.Timedelta("1D")
        if self._adaptive is None or days >= min(self._adaptive.days, _DAYS_TO_RELEARN):
            return fit(portfolio, self.model, threads=threads)
        warn(
            f"{days:.1f} days of readings are too few to train the adaptive model anew, so only its "
            f"ST+T is refitted. Give it {_DAYS_TO_RELEARN} days or more."
        )
        latent = _fit_latent(self.model, self._fleet, history, thread_count(threads))[0]
        return replace(self, _latent=latent, _record=replace(self._record, origin=self.origin))

    def save(self, path: FilePath) -> None:
        """Writes one file for `load`, atomically."""
        from windcore.storage import save

        save(replace(self, _threads=None), path)

    def __repr__(self) -> str:
        return f"<Fit of {self.model.name!r} to {len(self._fleet.sites)} sites, at {self.origin}>"


def _window(model: Model, fleet: Fleet, history: History, leads: int = 0) -> tuple[Window, Ints]:
    """What the paper's models see, and for how many steps each site has now been off."""
    shares = fleet.screened(history.shares)
    off = fleet.monitor.outages(shares)
    steps_off = np.logical_and.accumulate(off[::-1]).sum(axis=0)
    rows = count_steps("window", model.window, history.step)
    shares = np.where(off, np.nan, shares)[-rows:]
    shares = shares[(~np.isnan(shares)).any(axis=1).argmax() :]
    covariates = {} if model.name == "adaptive" else history.covariates(leads)
    covariates = {name: values[-len(shares) - leads :] for name, values in covariates.items()}
    sites = fleet.sites
    return Window(
        shares, history.step, sites.index, fleet.places, ceilings(sites), covariates
    ), steps_off


def check_coordinates(model: Model, sites: pd.DataFrame) -> None:
    if model.needs_coordinates and coordinate_columns(sites) is None:
        raise InputError(
            f"Model {model.name!r} needs coordinates: add lat and lon, x_km and y_km, or x_m and "
            "y_m to the sites, or use 'adaptive' or 't'."
        )


def _fit_latent(model: Model, fleet: Fleet, history: History, threads: int) -> tuple[Latent, Ints]:
    window, steps_off = _window(model, fleet, history)
    if np.isnan(window.shares).all():
        raise InputError(
            f"There is no usable reading in the window of {model.window} up to {history.origin}. "
            "Cut the empty rows off the end, widen the window, or keep stuck readings."
        )
    latent = Latent.fit(model, window, threads)
    if not latent.estimate.converged:
        warn(
            "The search for the hyperparameters did not converge; see summary().",
            ConvergenceWarning,
        )
    return latent, steps_off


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
    whole = History(
        portfolio.shares.to_numpy(), portfolio.times[-1], portfolio.step, portfolio.weather
    )
    rows = count_steps("window", model.window, whole.step)
    if model.name == "adaptive":
        rows = max(rows, Adaptive.rows_needed(whole.step))
    history = whole.last(rows + fleet.monitor.steps)
    latent, steps_off = _fit_latent(model, fleet, history, workers)
    adaptive = None
    if model.name == "adaptive":
        adaptive = Adaptive.fit(fleet, whole, len(history.shares), workers)
    seen: Floats = whole.shares if adaptive else whole.shares[-rows:]
    record = Record.of(seen, fleet, steps_off, whole.origin, time.perf_counter() - started, workers)
    _log.info("Fitted %s to %d sites in %.2f s", model.name, len(fleet.sites), record.seconds)
    for note in record.warnings:
        warn(note)
    return Fit(model, fleet, history, latent, adaptive, record, threads)
