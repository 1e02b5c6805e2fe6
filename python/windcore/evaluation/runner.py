"""Runs a job's tasks here, in local processes, on any executor or on Dask, and resumes them."""

import itertools
import multiprocessing
import pickle
import secrets
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from windcore._system.extras import require
from windcore._system.files import atomic_write
from windcore._system.runtime import serial_blas, thread_count
from windcore._types import FilePath
from windcore.errors import InputError, collect_warnings
from windcore.results.tally import Tally

_AHEAD = 4  # tasks in flight for each worker; finished ones wait their turn to be added


class Job(Protocol):
    def sizes(self) -> list[int]:
        """The forecasts in each task."""

    def run(self, task: int) -> Tally: ...

    def fingerprint(self) -> str:
        """Changes with anything that changes the results."""


# Starts a task, and returns the call that waits for its result.
Submit = Callable[[int], Callable[[], Tally]]

_held: dict[str, Job] = {}  # in a worker: the latest job that it was sent


def _run(job: Job, task: int) -> Tally:
    # The same few warnings would come from every origin.
    with collect_warnings(), serial_blas():
        return job.run(task)


def _hold(token: str, job: Job) -> None:
    _held.clear()
    _held[token] = job


def _run_held(token: str, task: int, pickled: bytes | None = None) -> Tally | None:
    """None asks for the job."""
    job = _held.get(token)
    if job is None and pickled is not None:
        _hold(token, job := pickle.loads(pickled))
    return None if job is None else _run(job, task)


def _on_executor(executor: Executor, job: Job, token: str, carriers: int) -> Submit:
    """carriers: how many of the first tasks bring the job along, so that every worker gets it."""
    pickled, started = cache(lambda: pickle.dumps(job)), itertools.count()

    def submit(task: int) -> Callable[[], Tally]:
        first = executor.submit(
            _run_held, token, task, pickled() if next(started) < carriers else None
        )

        def result() -> Tally:
            tally = first.result() or executor.submit(_run_held, token, task, pickled()).result()
            assert tally is not None
            return tally

        return result

    return submit


def _run_on_dask(name: str, task: int) -> Tally:
    from windcore.evaluation._dask import on_this_worker

    return _run(on_this_worker(name), task)


def _connect(scheduler: str) -> Any:
    try:
        return require("distributed", "dask").Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None


@contextmanager
def _pool(
    job: Job, executor: Any, scheduler: str | None, workers: int | None
) -> Iterator[tuple[Submit, int]]:
    """The means to submit a task, and how many can run at once."""
    token, count = secrets.token_hex(8), thread_count(workers)
    if scheduler is not None:
        with _connect(scheduler) as client, _pool(job, client, None, workers) as on_dask:
            yield on_dask
    elif hasattr(executor, "nthreads"):
        from windcore.evaluation._dask import on_every_worker

        name = f"windcore-{token}"
        with on_every_worker(executor, name, job):
            yield (
                lambda task: executor.submit(_run_on_dask, name, task, pure=False).result,
                max(count, sum(executor.nthreads().values())),
            )
    elif isinstance(executor, ThreadPoolExecutor):
        yield (lambda task: executor.submit(_run, job, task).result), max(count, 16)
    elif executor is not None:
        try:
            yield _on_executor(executor, job, token, _AHEAD * max(count, 16)), max(count, 16)
        finally:
            _held.pop(token, None)  # if the workers were threads of this process
    elif count == 1 or len(job.sizes()) == 1:
        yield (lambda task: lambda: _run(job, task)), 1
    else:
        # Forked workers need no `if __name__ == "__main__"` in the caller's script.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
        pool = ProcessPoolExecutor(min(count, len(job.sizes())), context, _hold, (token, job))
        try:
            yield _on_executor(pool, job, token, 0), count
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()


def _open_checkpoint(folder: Path, fingerprint: str) -> None:
    marker = folder / "fingerprint"
    if not marker.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(marker) as stream:
            stream.write(fingerprint.encode())
    elif marker.read_text() != fingerprint:
        raise InputError(
            f"The checkpoint {folder} is from a run with other data or settings. Choose another "
            "folder, or delete that one."
        )


def run_job(
    job: Job,
    executor: Any,
    scheduler: str | None,
    workers: int | None,
    checkpoint: FilePath | None,
    progress: bool,
) -> Tally:
    """Tallies are added in the tasks' order, so the sums do not depend on who finished first."""
    from tqdm import tqdm

    sizes, total = job.sizes(), Tally()
    folder = None if checkpoint is None else Path(checkpoint)
    if folder:
        _open_checkpoint(folder, job.fingerprint())

    def start(task: int) -> Callable[[], Tally]:
        if folder is None:
            return submit(task)
        path = folder / f"{task}.npz"
        if path.exists():
            return lambda: Tally.load(path)
        wait = submit(task)

        def wait_and_keep() -> Tally:
            tally = wait()
            tally.save(path)
            return tally

        return wait_and_keep

    with _pool(job, executor, scheduler, workers) as (submit, count):
        ahead = _AHEAD * count
        pending = deque(start(task) for task in range(min(ahead, len(sizes))))
        with tqdm(total=sum(sizes), unit="forecast", disable=not progress) as bar:
            for task, size in enumerate(sizes):
                total.add(pending.popleft()())
                if task + ahead < len(sizes):
                    pending.append(start(task + ahead))
                bar.update(size)
    return total
