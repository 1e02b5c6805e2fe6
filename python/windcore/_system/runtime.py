"""Thread counts, calls that Ctrl-C can interrupt, and a description of the compiled core."""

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
_MAX_THREADS = 256  # A larger request is lowered to this.


def build_info() -> dict[str, str]:
    """Return the version of windcore and the linear algebra that it was built with.

    Returns:
        A dict with two keys. `"version"` is the release, such as `"0.1.0"`. `"backend"` is the
        library that does sparse Cholesky factorisations by default: `"cholmod"` or `"eigen"`.
    """
    return {"version": _core.version, "backend": _core.default_backend().name}


def thread_count(threads: int | None) -> int:
    """Return how many threads to use. None means one for each core that the process may run on."""
    if threads is not None:
        return min(check_count("threads", threads), _MAX_THREADS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stoppable(call: Callable[[Callable[[], None]], _Result]) -> _Result:
    """Return `call(poll)`, computed on another thread so that Ctrl-C ends the wait at once.

    Python cannot interrupt compiled code, such as a long factorisation. After Ctrl-C the work
    therefore goes on in the background until it next calls `poll`, which then raises to stop it.
    """
    abandoned = threading.Event()

    def poll() -> None:
        if abandoned.is_set():
            raise CancelledError

    # Only the main thread receives signals, so on any other there is nothing to gain.
    if threading.current_thread() is not threading.main_thread():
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
def _blas_libraries() -> Any:
    """Return a threadpoolctl controller for each BLAS library in the process."""
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which is only found once loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, count: int) -> None:
    if library.num_threads != count:
        library.set_num_threads(count)
        # Since threadpoolctl 3.8, no other thread may change the count until this one releases it.
        getattr(library, "clear_controlling_thread", lambda: None)()


class _BlasLimit:
    """A context manager that limits BLAS to one thread, and that several threads may be inside.

    BLAS has one thread count for the whole process. So the first caller to enter lowers it, and
    the last to leave restores it.
    """

    def __init__(self) -> None:
        self.reset()
        os.register_at_fork(after_in_child=self.reset)

    def reset(self) -> None:
        """Forget all callers. A forked child must, since it has none of its parent's threads."""
        self._lock = threading.Lock()
        self._callers = 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._callers == 0:
                self._saved_counts = [library.num_threads for library in _blas_libraries()]
                for library in _blas_libraries():
                    _set_threads(library, 1)
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if self._callers == 0:
                    for library, count in zip(_blas_libraries(), self._saved_counts, strict=True):
                        # Keep any other count that the calling program has set meanwhile.
                        if library.num_threads == 1:
                            _set_threads(library, count)


serial_blas = _BlasLimit()  # Use it as `with serial_blas(): ...`.
