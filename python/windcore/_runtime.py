"""Threads, and the facts of this build."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from windcore import _core
from windcore.errors import check_count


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


@cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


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
                self._limit = _pools().limit(limits=1)
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if self._callers == 0:
                    self._limit.restore_original_limits()


serial_blas = _BlasLimit()
