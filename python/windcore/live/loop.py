"""`Live`, the operational loop around a fitted model.

It takes in readings, weather runs and schedules, refits when that is due, issues forecasts and
scores them. The other modules of `windcore.live` are its parts.
"""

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
from windcore.data.frames import as_time_table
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
    """A model in operation, which takes in new data, refits when due, and survives restarts.

    The model is saved in a state file. Beside it, a SQLite database called the *store* keeps the past
    readings and weather, the faults that were found, and the forecasts that were issued. Only one
    process at a time can hold a state, but its threads may share one `Live`. Use it in a `with`
    block, or call `close`.

    A *span* is a count of the readings' steps, or a duration such as "90min", "5h" or "2D".

    Args:
        state: The path of the state file, in a folder that exists. The store and the lock have the
            same path, with ".sqlite" and ".lock" added.
        start: The history to fit the first model to, or a function that returns it. It is used only
            if there is no saved model, and no store from which to rebuild one.
        model: The model for that first fit, by name or as a `Model`. By default it is "adaptive",
            or for a rebuild the model that was lost. It does not replace a saved model.
        refit: The span between fits, measured by the readings' time stamps.
        horizon: The span of the forecast that is issued and stored after each `take`. With None, no
            forecasts are issued, and so none are scored.
        threads: The number of threads for fits and forecasts. By default, one for each core. A
            refit in the background uses one.
        background: Whether to refit and to issue forecasts on other threads, so that `take` does
            not wait for them.
        wait: How long to wait for another process to release the state, in seconds.
        clock: A function that returns the present time, with a zone. It is used to tell the age of
            the data, and to set aside data that is stamped in the future.

    Attributes:
        refits: How many refits were "done" and how many "failed" since this `Live` was opened, as
            a dict with those two keys.
        clock: The function that returns the present time.

    Raises:
        InputError: If another process holds the state for longer than `wait`, there is neither a
            model nor `start`, the state cannot be opened, or an argument is invalid.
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
        """Wait for any work in the background to finish, and release the state and its store."""
        if self._pool:
            self._pool.shutdown()
        self._home.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def fit(self) -> Fit:
        """The current `Fit`, which includes all the data that has been taken in."""
        return self._memo.fit

    @property
    def refitting(self) -> bool:
        """Whether a refit is under way."""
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
        """Take in new data, and return once it is safely on disk.

        The model is updated as by `Fit.update`. If any part of the call is refused, none of it is
        applied. Afterwards a refit starts if one is due, and a forecast is issued. Warnings are
        logged and returned in the receipt, and do not go through the `warnings` module.

        Args:
            power: Readings by time and farm, in the readings' unit. They may be late, corrected,
                repeated, or for some farms only.
            weather: Weather tables by variable, as `Portfolio` takes them.
            availability: The capacity in service, as a table or as notices; see `Portfolio`.
            limit: The most power that may be delivered, in the same forms.
            sites: The whole table of sites as it now stands, as for `Fit.with_sites`. A farm that
                is not in it is removed.
            keep_stuck: Whether to use the readings of stuck meters from now on. None changes nothing.
            weather_delay: The time from a weather run's issue until it is available, such as "7h",
                from now on. None changes nothing.

        Returns:
            A receipt with the number of readings `accepted`, the table of those `set_aside`, and
                the `warnings`.

        Raises:
            InputError: If a table or a setting cannot be used. A single faulty reading is no error:
                it is set aside.
        """
        power = as_time_table(power, self.fit.sites.index)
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
        """Estimate the model anew from all the data in the store, whether or not that is due.

        With `background`, this returns at once, and the old model serves until the new one is ready.
        It does nothing if a refit is already under way. A refit that fails raises no error: the old
        model stays in use, a warning is given, and `health` reports the failure.
        """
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
        """Forecast all the farms from the current fit.

        The seed is always 0, and the result is cached until the fit next changes. Unlike the
        forecasts that `take` issues, it is not stored or scored.

        Args:
            horizon: How far to forecast beyond the last reading: a count of steps, or a duration.
            samples: The number of sample paths.
            possible: Whether to forecast the possible power, which is what the turbines in service
                could produce with no limit.

        Returns:
            The forecast, as from `Fit.forecast`.

        Raises:
            InputError: If an argument is invalid, or the paths would not fit in memory.
        """
        memo = self._memo
        forecast, heard = memo.forecast(
            count_steps("horizon", horizon, memo.fit.step), samples, possible
        )
        for message in heard:
            warn(message)
        return forecast

    def readings(self, span: str | pd.Timedelta = "2D") -> pd.DataFrame:
        """Return the latest readings in the store.

        Args:
            span: How far to look back from the last reading, as a duration such as "2D".

        Returns:
            Power in the readings' unit, with a column for each farm and a row for each time that
                has any reading.

        Raises:
            InputError: If `span` is not a positive duration.
        """
        now = self.fit
        table = self._home.store.power(now.origin - duration("span", span), now.origin)
        return table.reindex(columns=now.sites.index)

    def findings(self, span: str | pd.Timedelta = "7D") -> pd.DataFrame:
        """Return the faults that have lately been found in the readings and the weather.

        Args:
            span: How far to look back from the last reading, as a duration such as "7D".

        Returns:
            A row for each fault that reaches into that time, with the columns of `Portfolio.check`:
                `site`, `fault`, `start`, `end` and `readings`.

        Raises:
            InputError: If `span` is not a positive duration.
        """
        first = self.fit.origin - duration("span", span)
        return as_table(self._home.store.findings(first.value), first.tz)

    def origins(self) -> pd.DatetimeIndex:
        """Return the origins of the issued forecasts that the store still has.

        Returns:
            The time of the last reading before each forecast, oldest first. Pass one to `issued`.
        """
        return stamps_at(
            np.array(self._home.store.origins(), np.int64), self.fit.origin.tz, "origin"
        )

    def issued(self, origin: pd.Timestamp | str, level: str = "total") -> pd.DataFrame:
        """Return the last forecast that was issued from an origin.

        The store keeps forecasts of the total for 90 days, and those of farms and groups for 7.

        Args:
            origin: One of the times that `origins` returns.
            level: "total", "site", or a column of text in the sites table that groups the farms.

        Returns:
            The mean and the quantiles in the readings' unit, with the columns of `Forecast.to_pandas`.

        Raises:
            InputError: If the store has no such forecast.
        """
        table = record.issued(self._home.store, instant(origin, self.fit.origin.tz), level)
        if table is None:
            raise InputError(f"No forecast of the level {level!r} from {origin} is kept.")
        return table

    def scores(self, span: str | pd.Timedelta = "7D") -> pd.DataFrame:
        """Score the issued forecasts of the total against the readings that have come since.

        An outcome counts as known once farms with 95% of the capacity have reported.

        Args:
            span: How far back from the last reading the origins may lie, as a duration such as "7D".

        Returns:
            A row for each `origin` and `lead` whose outcome is known. `covered` is 100 if the 90%
                interval held the outcome, and otherwise 0. The other columns are in % of capacity:
                `crps`, the absolute `error` of the median, and `persistence_error`, which is the
                absolute error of repeating the reading at the origin.

        Raises:
            InputError: If `span` is not a positive duration.
        """
        memo, length = self._memo, duration("span", span)
        now = memo.fit.origin
        return memo.get(
            ("scores", length), lambda: record.verified(self._home.store, now - length, now)
        )

    def health(self) -> dict[str, Any]:
        """Report whether the data is fresh and the forecasts are sound, for monitoring.

        Problems include overdue readings or weather runs, farms that have stopped reporting, low
        coverage of the total's 90% interval, and a refit, a save or a forecast that failed.

        Returns:
            A dict that can be written as JSON, with these keys:

                - `status`: "ok", or "degraded" if there are any problems.
                - `problems`: a list of sentences that describe them.
                - `origin`, `fitted_at`: the time of the last reading, now and at the last fit, in
                  ISO 8601.
                - `readings_age`: the age of the last reading, in seconds.
                - `weather_age`: the age of the newest weather run in seconds, or None without runs.
                - `refitting`: whether a refit is under way.
                - `refit_error`: the error of the last refit if it failed, or else None.
        """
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
