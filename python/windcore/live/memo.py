"""A cache of the forecasts, scores and answers that have been computed from one fit.

`Live` starts a new cache whenever its fit changes, so no entry can be out of date.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from windcore.errors import collect_warnings
from windcore.fitting import Fit
from windcore.forecast import Forecast

_Value = TypeVar("_Value")
_MOST_BYTES, _MOST_ENTRIES = 500_000_000, 1000


class Memo:
    def __init__(self, fit: Fit, threads: int | None) -> None:
        self.fit, self._threads, self._lock = fit, threads, threading.RLock()
        self.newest_run = fit.newest_run
        self._held: dict[Hashable, tuple[Any, int]] = {}

    def peek(self, key: Hashable) -> Any:
        return self._held.get(key, (None,))[0]

    def get(
        self, key: Hashable, make: Callable[[], _Value], size: Callable[[_Value], int] = lambda _: 0
    ) -> _Value:
        """One thread makes it while the others wait. The oldest entries give way."""
        value: _Value | None = self.peek(key)
        if value is None:
            with self._lock:
                if (value := self.peek(key)) is None:
                    value = make()
                    room = _MOST_BYTES - size(value)
                    while self._held and (
                        len(self._held) >= _MOST_ENTRIES
                        or sum(n for _, n in self._held.values()) > room
                    ):
                        del self._held[next(iter(self._held))]
                    self._held[key] = value, size(value)
        return value

    def forecast(
        self, leads: int, samples: int = 1000, possible: bool = False
    ) -> tuple[Forecast, list[str]]:
        """With the seed 0, and its warnings."""

        def make() -> tuple[Forecast, list[str]]:
            with collect_warnings(log=True) as heard:
                paths = self.fit.forecast(
                    leads, samples, 0, possible=possible, threads=self._threads
                )
            return paths, heard

        return self.get(
            ("paths", leads, samples, possible), make, lambda made: made[0].samples.nbytes
        )
