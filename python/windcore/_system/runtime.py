"""Threads, and the facts of this build."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from windcore import _core
from windcore.errors import check_count

_Result = TypeVar("_Result")


def build_info() -> dict[str, str]:
    """The version, and the sparse Cholesky back end in use: "cholmod" or "eigen"."""
    return {"version": _core.version, "backend": _core.default_backend().name}


def thread_count(threads: int | None) -> int:
    """By default, as many as the cores that this process may run on."""
    if threads is not None:
        return min(check_count("threads", threads), 256)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stoppable(call: Callable[[Callable[[], None]], _Result]) -> _Result:
    """Runs `call(poll)` so that Ctrl-C ends the wait at once, even in mid-factorisation.

    The work is left to stop by itself, on another thread, when it next calls `poll`.
    """
    abandoned = threading.Event()

    def poll() -> None:
        if abandoned.is_set():
            raise CancelledError

    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        return call(poll)
    pool = ThreadPoolExecutor(1, "windcore")
    try:
        running = pool.submit(call, poll)
    except RuntimeError:  # the interpreter is closing, or the system grants no thread
        return call(poll)
    try:
        return running.result()
    finally:
        abandoned.set()
        pool.shutdown(wait=running.done())


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be there to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(pool: Any, count: int) -> None:
    if pool.num_threads != count:
        pool.set_num_threads(count)
        # From threadpoolctl 3.8 on, the thread that sets a count shuts out all others until it lets go.
        getattr(pool, "clear_controlling_thread", lambda: None)()


class _BlasLimit:
    """BLAS has one thread count per process: the first caller lowers it, the last restores it."""

    def __init__(self) -> None:
        self.reset()
        os.register_at_fork(after_in_child=self.reset)

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._callers == 0:
                self._before = [pool.num_threads for pool in _pools()]
                for pool in _pools():
                    _set_threads(pool, 1)
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if self._callers == 0:
                    for pool, count in zip(_pools(), self._before, strict=True):
                        if pool.num_threads == 1:  # or else the host has set another meanwhile
                            _set_threads(pool, count)


serial_blas = _BlasLimit()
