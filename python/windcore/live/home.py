"""The files that `Live` keeps on disk: the saved model, the store of its data, and a lock.

Each update is written to the store first, and then to the model's state file. After a crash, or if
one of the two is lost or damaged, this module restores it from the other as far as it can.
"""

import secrets
import sqlite3
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from windcore import storage
from windcore._types import FilePath
from windcore.data.grid import nanoseconds
from windcore.data.portfolio import Portfolio, valid_shares
from windcore.data.weather import Weather, check_weather
from windcore.errors import InputError, warn
from windcore.fitting import Fit, fit_from, load, parts_of
from windcore.live.change import Change, on_grid
from windcore.live.store import KEPT, Store
from windcore.models.settings import Model

_SINCE = KEPT["readings and weather"]


class Home:
    """A change goes to the store first, marked as unsaved, and then to the state file."""

    def __init__(self, state: FilePath, wait: float) -> None:
        from filelock import FileLock, Timeout

        self.state = Path(state).resolve()
        self._path, self._held = Path(f"{self.state}.sqlite"), ExitStack()
        if not self.state.parent.is_dir() or self.state.is_dir():
            raise InputError(f"The state {state} must be a file in a folder that exists.")
        try:
            self._held.enter_context(FileLock(f"{self.state}.lock", wait, thread_local=False))
        except Timeout:
            raise InputError(
                f"Another run or a service has held {self.state} for {wait:g} s; let it finish, or stop it."
            ) from None
        with ExitStack() as on_failure:
            on_failure.push(self._held)
            try:
                self.store = Store(self._path)
            except sqlite3.OperationalError as error:
                raise InputError(
                    f"{self._path} cannot be opened ({error}); check its folder."
                ) from None
            except sqlite3.DatabaseError as error:
                self._new_store(f"{self._path} is damaged ({error})")
            on_failure.pop_all()

    def close(self) -> None:
        self.store.close()
        self._held.close()

    def _new_store(self, reason: str) -> None:
        warn(f"{reason}, so a new store is begun. The old one is now {_set_aside(self._path)}.")
        self.store = Store(self._path)

    def setup(self) -> storage.Setup | None:
        saved = self.store.note("setup")
        return None if saved is None else storage.read_setup(saved)

    def _begin_anew(self, reason: str) -> None:
        self.store.close()
        self._new_store(reason)

    def keep(
        self,
        before: Fit | None,
        after: Fit,
        power: pd.DataFrame | None,
        weather: Weather,
        setup: bool,
    ) -> None:
        old, parts = set(parts_of(before).findings if before else ()), parts_of(after)
        new, recent = set(parts.findings), min((f.end for f in parts.findings), default=0)
        with self.store.transaction():
            self.store.add(power, weather)
            # A fit also drops its oldest findings for want of room, and those stay here.
            gone = (
                f for f in old - new if f.end >= recent or f.fault in ("doubtful", "stray time")
            )
            self.store.change_findings(gone, new - old)
            if setup:
                self.store.set_note("setup", storage.setup_of(parts))
            if before is None or before.origin.date() != after.origin.date():
                self.store.forget(after.origin)
            self.store.set_note("saved", None)

    def save(self, fit: Fit) -> None:
        fit.save(self.state)
        self.store.set_note("saved", _mark(fit))

    def begin(self, portfolio: Portfolio, fit: Fit) -> None:
        self.keep(None, fit, _possible(portfolio), portfolio.weather, setup=True)
        self.save(fit)

    def offer(self, portfolio: Portfolio) -> None:
        """For the rebuild of a model that is gone. Whoever gives other farms, or a history that
        ends before the store's, means to start again."""
        if (setup := self.setup()) is None:
            return
        last, stored = portfolio.times[-1], self.store.last_reading() or 0
        if last.value < stored or not _is_same(setup, last, portfolio.step, portfolio.sites.index):
            self._begin_anew(
                "The state is gone, and these readings do not carry on from its store's"
            )
            return
        with self.store.transaction():
            self.store.add(
                _possible(portfolio).loc[: pd.Timestamp(stored, tz=last.tz)], portfolio.weather
            )

    def resume(self) -> Fit | None:
        """The saved fit, with all that the store has acknowledged. None if it is lost or damaged."""
        if not self.state.exists():
            return None
        try:
            fit = load(self.state)
        except storage.DamagedError:
            if self.setup() is None:
                raise
            warn(f"The model {self.state} is damaged, and is now {_set_aside(self.state)}.")
            return None
        if self.store.note("saved") != _mark(fit):
            fit = self._reconciled(fit)
            self.save(fit)
        return fit

    def _reconciled(self, fit: Fit) -> Fit:
        """After a kill between the two writes, or with a state file that came from elsewhere."""
        setup = self.setup()
        if setup and not _is_same(setup, fit.origin, fit.step, fit.sites.index):
            self._begin_anew(f"{self.state} holds another portfolio than its store")
            setup = None
        if setup:
            behind = fit.origin.value < (self.store.last_reading() or 0)
            if behind or self.store.note("saved") is None:
                fit = fit.with_sites(setup.fleet.table)
            first, schedules = parts_of(fit).history.times()[0], setup.history.schedules
            power = self.store.power(first).filter(fit.sites.index)
            weather = self.store.weather(first) if parts_of(fit).history.weather else None
            fit = fit.update(
                power, weather, availability=schedules.availability, limit=schedules.limit
            )
        else:
            fit = self._with_archive(fit)
        fleet, history = parts_of(fit).fleet, parts_of(fit).history
        with self.store.transaction():
            self.store.add(history.power(fleet.sites["capacity"]), history.weather, replace=False)
        self.keep(None, fit, None, {}, setup=True)
        return fit

    def _with_archive(self, fit: Fit) -> Fit:
        """Takes over the files, one a day, that the first release's example service wrote."""
        for path in sorted(self.state.with_suffix(".readings").glob("*.parquet")):
            try:
                table = pd.read_parquet(path).filter(parts_of(fit).fleet.sites.index)
                # A correction stamped off the grid stands in a row of its own.
                away = (
                    nanoseconds(pd.DatetimeIndex(table.index)) - fit.origin.value
                ) % fit.step.value
                power = on_grid(table[away == 0], fit) if (away == 0).any() else table[:0]
                for row in np.flatnonzero(away).tolist():
                    power = on_grid(table.iloc[[row]], fit).combine_first(power)
            except (OSError, ValueError) as error:
                warn(f"{path} cannot be read, and is left out ({error}).")
                continue
            later = power[power.index > fit.origin]
            before, fit = fit, fit.update(later)
            with self.store.transaction():
                self.store.add(Change(power).used_readings(before, fit)[0], {})
        return fit

    def past(self, like: pd.Timestamp, sites: pd.Index) -> tuple[pd.DataFrame | None, Weather]:
        """All that the store has of these sites, up to that time."""
        power = self.store.power(like - _SINCE, like).filter(sites)
        weather = {
            name: own.filter(sites) for name, own in self.store.weather(like - _SINCE).items()
        }
        weather = {name: table for name, table in weather.items() if not table.empty}
        return None if power.empty else power, check_weather(weather, sites, like.tz)

    def rebuild(self, setup: storage.Setup, model: Model, threads: int | None) -> Fit:
        warn(f"The model {self.state} is being fitted anew from its store.")
        history, last = setup.history, self.store.last_reading()
        origin = history.origin if last is None else pd.Timestamp(last, tz=history.origin.tz)
        setup = replace(setup, history=replace(history, origin=origin), model=model)
        fit = fit_from(
            setup, *self.past(origin, setup.fleet.table.index), threads, self.store.findings()
        )
        self.keep(None, fit, None, {}, setup=True)
        self.save(fit)
        return fit


def _is_same(setup: storage.Setup, time: pd.Timestamp, step: pd.Timedelta, sites: pd.Index) -> bool:
    origin = setup.history.origin
    return (
        step == setup.history.step
        and (time.tz is None) == (origin.tz is None)
        and (time.value - origin.value) % step.value == 0
        and bool(sites.isin(setup.fleet.sites.index).any())
    )


def _possible(portfolio: Portfolio) -> pd.DataFrame:
    return portfolio.power.where(~np.isnan(valid_shares(portfolio)))


def _mark(fit: Fit) -> str:
    return f"{fit.origin.value} {fit.fitted_at.value} {fit.model.name} {len(fit.sites)}"


def _set_aside(path: Path) -> Path:
    """With SQLite's side files, which must keep its name."""
    aside = Path(f"{path}.{secrets.token_hex(3)}.old")
    for ending in ("", "-wal", "-shm"):
        if (own := Path(f"{path}{ending}")).exists():
            own.rename(f"{aside}{ending}")
    return aside
