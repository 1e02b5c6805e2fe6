"""Takes in readings, runs and schedules, refits when due, issues forecasts and verifies them."""

import datetime
import json
import logging
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from windcore._types import FilePath, Span
from windcore.data.frames import in_time
from windcore.data.grid import count_steps, duration, stamps_at
from windcore.data.periods import instant
from windcore.data.portfolio import Portfolio
from windcore.data.screening.findings import as_table
from windcore.errors import InputError, collect_warnings, warn
from windcore.fitting import Fit, fit, parts_of
from windcore.forecast import Forecast
from windcore.live import health, record
from windcore.live.change import Change, Receipt
from windcore.live.home import Home
from windcore.live.memo import Memo
from windcore.models.settings import Model, as_model

_log = logging.getLogger("windcore")
_RETRY = pd.Timedelta("6h")  # of readings, after a refit that failed


def wall_clock() -> pd.Timestamp:
    return pd.Timestamp(datetime.datetime.now().astimezone())


class Live:
    """A model that lives in a state file, with a store beside it. Threads may share it.

    start: the history to fit, or a function that gives it. It is used only if there is no model,
        and no store to rebuild one from.
    model: for that fit. By default, the adaptive one; for a rebuild, the one that was lost.
    refit: between fits, on the readings' clock.
    horizon: of the forecast that is issued after each change, or None for none.
    background: refit and issue on other threads, so that `take` does not wait for them.
    wait: seconds, for another process to release the state.
    clock: gives the present, by which the feeds' ages are told.
    """

    def __init__(
        self,
        state: FilePath | Home,
        start: Portfolio | Callable[[], Portfolio] | None = None,
        model: str | Model | None = None,
        *,
        refit: Span = "7D",
        horizon: Span | None = "5h",
        threads: int | None = None,
        background: bool = False,
        wait: float = 5,
        clock: Callable[[], pd.Timestamp] = wall_clock,
    ) -> None:
        self.clock, self._threads = clock, threads
        self._writing, self._issuing = threading.RLock(), threading.Lock()
        self._pool = ThreadPoolExecutor(2, "windcore") if background else None
        self._during_refit: list[Change] | None = None
        self._issued: Memo | None = None
        self._issue_is_queued, self._troubles = False, dict[str, str]()
        self.refits = {"done": 0, "failed": 0}
        self._home = state if isinstance(state, Home) else Home(state, wait)
        try:
            self._memo = Memo(self._opened(start, model), threads)
            self._every = count_steps("refit", refit, self.fit.step) * self.fit.step
            self._leads = (
                None if horizon is None else count_steps("horizon", horizon, self.fit.step)
            )
        except BaseException:
            self._home.close()
            raise
        self._failure: list[Any] | None = json.loads(self._home.store.note("failure") or "null")

    def _opened(
        self, start: Portfolio | Callable[[], Portfolio] | None, model: str | Model | None
    ) -> Fit:
        home = self._home
        if resumed := home.resume():
            return resumed
        if setup := home.setup():
            return home.rebuild(setup, as_model(model or setup.model), self._threads)
        if start is None:
            raise InputError(f"There is no {home.state} yet, so give the readings and the sites.")
        portfolio = start() if callable(start) else start
        first = fit(portfolio, model or "adaptive", threads=self._threads)
        home.begin(portfolio, first)
        return first

    def close(self) -> None:
        """Waits for any refit, and releases the state."""
        if self._pool:
            self._pool.shutdown()
        self._home.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def fit(self) -> Fit:
        """As it now stands."""
        return self._memo.fit

    @property
    def refitting(self) -> bool:
        return self._during_refit is not None

    def take(
        self,
        power: pd.DataFrame | None = None,
        weather: Mapping[str, pd.DataFrame] | None = None,
        *,
        availability: pd.DataFrame | None = None,
        limit: pd.DataFrame | None = None,
        sites: pd.DataFrame | None = None,
        keep_stuck: bool | None = None,
        weather_delay: str | pd.Timedelta | None = None,
    ) -> Receipt:
        """As `Fit.update`, and all or nothing. It returns once that is on disk.

        sites: the whole table as it now stands, as for `Fit.with_sites`.
        """
        power = in_time(power, self.fit.sites.index)
        change = Change(
            power, weather, availability, limit, sites, keep_stuck, weather_delay, self.clock()
        )
        with collect_warnings(log=True) as heard:
            with self._writing:
                before = self.fit
                after = change.applied(before)
                with collect_warnings():  # The same warnings would come again.
                    used, receipt = change.used_readings(before, after)
                    runs = change.believed_weather(before, after)
                self._home.keep(before, after, used, runs, change.alters_setup)
                self._publish(after)
                if self._during_refit is not None:
                    self._during_refit.append(change)
            if self._is_due():
                self.refit()
            self._issue_soon()
        return replace(receipt, warnings=heard)

    def _publish(self, new: Fit) -> None:
        self._memo = Memo(new, self._threads)
        try:
            self._home.save(new)
            self._troubles.pop("save", None)
        except OSError as error:
            self._troubles["save"] = f"The model cannot be saved ({error}); the store has all."
            warn(self._troubles["save"])

    def _is_due(self) -> bool:
        now, pause = self.fit, min(_RETRY, self._every)
        rested = self._failure is None or now.origin.value - self._failure[0] >= pause.value
        return rested and now.origin - now.fitted_at >= self._every

    def refit(self) -> None:
        """From all that the store has. If it fails, the old model goes on, and `health` says so."""
        with self._writing:
            if self.refitting:
                return
            self._during_refit, old = [], self.fit
        if self._pool:
            self._pool.submit(self._logged, lambda: self._refit(old))
        else:
            self._refit(old)

    def _logged(self, work: Callable[[], None]) -> None:
        with collect_warnings(log=True):
            work()

    def _refit(self, old: Fit) -> None:
        try:
            _log.info("A new fit is due.")
            power, weather = self._home.past(old.origin, old.sites.index)
            new = old.refit(power, weather, threads=1 if self._pool else self._threads)
            with collect_warnings():
                if not np.isfinite(new.forecast(2, 20, 0, threads=1).samples).all():
                    raise ArithmeticError("its forecasts are not finite")
            with self._writing:
                with collect_warnings():
                    for change in self._during_refit or ():
                        new = change.applied(new)
                self._home.keep(self.fit, new, None, {}, setup=True)
                self._publish(new)
                self._conclude("done", None)
        except Exception as error:
            _log.exception("The refit failed")
            warn(f"The refit failed, so the model of {old.fitted_at} goes on: {error}")
            self._conclude("failed", [old.origin.value, str(error) or type(error).__name__])
        finally:
            self._during_refit = None
        if self._pool:
            self._issue()

    def _conclude(self, outcome: str, failure: list[Any] | None) -> None:
        self.refits[outcome] += 1
        self._failure = failure
        self._home.store.set_note("failure", json.dumps(failure))

    def _issue_soon(self) -> None:
        if self._pool is None:
            self._issue()
        elif not self._issue_is_queued:
            self._issue_is_queued = True
            self._pool.submit(self._logged, self._issue)

    def _issue(self) -> None:
        with self._issuing:
            self._issue_is_queued, memo = False, self._memo
            if self._leads is None or memo is self._issued:
                return
            try:
                forecast, heard = memo.forecast(self._leads)
                record.keep(self._home.store, forecast, memo.fit.origin)
                self._issued = memo
                self._troubles.pop("issue", None)
            except Exception as error:
                self._troubles["issue"] = f"No forecast could be issued: {error}"
                heard = [self._troubles["issue"]]
            for message in heard:
                warn(message)

    def forecast(
        self, horizon: Span = "5h", samples: int = 1000, *, possible: bool = False
    ) -> Forecast:
        """With the seed 0. It is computed once for each state."""
        memo = self._memo
        forecast, heard = memo.forecast(
            count_steps("horizon", horizon, memo.fit.step), samples, possible
        )
        for message in heard:
            warn(message)
        return forecast

    def readings(self, span: str | pd.Timedelta = "2D") -> pd.DataFrame:
        """The latest that the store has, by time and farm."""
        now = self.fit
        table = self._home.store.power(now.origin - duration("span", span), now.origin)
        return table.reindex(columns=now.sites.index)

    def findings(self, span: str | pd.Timedelta = "7D") -> pd.DataFrame:
        """The latest faults, with the columns of `Portfolio.check`."""
        first = self.fit.origin - duration("span", span)
        return as_table(self._home.store.findings(first.value), first.tz)

    def origins(self) -> pd.DatetimeIndex:
        """Of the issued forecasts that the store has."""
        return stamps_at(
            np.array(self._home.store.origins(), np.int64), self.fit.origin.tz, "origin"
        )

    def issued(self, origin: pd.Timestamp | str, level: str = "total") -> pd.DataFrame:
        """The last forecast issued from that origin, with the columns of `Forecast.to_pandas`."""
        table = record.issued(self._home.store, instant(origin, self.fit.origin.tz), level)
        if table is None:
            raise InputError(f"No forecast of the level {level!r} from {origin} is kept.")
        return table

    def scores(self, span: str | pd.Timedelta = "7D") -> pd.DataFrame:
        """For the total, by origin and lead, in %: `crps`, whether the 90% interval `covered` the
        outcome, and the absolute `error` of the median beside the `persistence_error`."""
        memo, length = self._memo, duration("span", span)
        now = memo.fit.origin
        return memo.get(
            ("scores", length), lambda: record.verified(self._home.store, now - length, now)
        )

    def health(self) -> dict[str, Any]:
        """`status` is "ok", or "degraded" for the reasons in `problems`. Ages are in seconds."""
        now, failure = self.fit, self._failure
        ages = health.Ages.of(now, self.clock(), now.newest_run)
        problems = [*health.problems(now, ages, self.scores()), *self._troubles.values()]
        problems += [f"The last refit failed: {failure[1]}"] if failure else []
        if parts_of(now).history.waiting is not None:
            problems.append("Readings with a stamp far ahead wait for others to confirm it.")
        return {
            "status": "degraded" if problems else "ok",
            "problems": problems,
            "origin": now.origin.isoformat(),
            "fitted_at": now.fitted_at.isoformat(),
            "readings_age": ages.readings,
            "weather_age": ages.weather,
            "refitting": self.refitting,
            "refit_error": failure[1] if failure else None,
        }


def memo_of(live: Live) -> Memo:
    return live._memo
