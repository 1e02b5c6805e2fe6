"""Runs the tasks of a backtest or a study, and adds up their scores.

Tasks run in this process, in local processes, on any executor or on Dask. A job holds all the data,
so it is sent to each worker as seldom as possible, and a task is only a number. With a checkpoint
folder, each finished task is saved there, and a later run skips it.
"""

import itertools
import multiprocessing
import pickle
import secrets
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, Protocol

from windcore._system.extras import require
from windcore._system.files import atomic_write
from windcore._system.runtime import serial_blas, thread_count
from windcore._types import FilePath
from windcore.errors import InputError, collect_warnings
from windcore.results.sums import ScoreSums

# How many tasks are submitted ahead for each worker. Results are added in order, so with fewer, one
# slow task would leave the other workers idle.
_TASKS_PER_WORKER = 4
# An executor does not tell how many workers it has, so assume at least this many.
_ASSUMED_WORKERS = 16


class Job(Protocol):
    """Work that is split into independent tasks, which are numbered from 0."""

    def sizes(self) -> list[int]:
        """Return the number of forecasts in each task, for the progress bar."""

    def run(self, task_number: int) -> ScoreSums:
        """Run one task, and return its scores."""

    def fingerprint(self) -> str:
        """Return a hash of the data and settings, by which a checkpoint is matched to its job."""


# A call that waits for a task, and returns its scores.
Wait = Callable[[], ScoreSums]
# A call that starts the task of this number.
Submit = Callable[[int], Wait]

# In a worker process: the latest job that it was sent, by the ID of the run.
_cached_job: dict[str, Job] = {}


def _run_task(job: Job, task: int) -> ScoreSums:
    # Warnings are dropped, because the same few would come from every origin.
    with collect_warnings(), serial_blas():
        return job.run(task)


def _cache_job(run_id: str, job: Job) -> None:
    _cached_job.clear()
    _cached_job[run_id] = job


def _run_cached(run_id: str, task: int, pickled_job: bytes | None = None) -> ScoreSums | None:
    """Run a task in a worker. Return None if the worker lacks the job, and was not sent it."""
    job = _cached_job.get(run_id)
    if job is None and pickled_job is not None:
        job = pickle.loads(pickled_job)
        _cache_job(run_id, job)
    return None if job is None else _run_task(job, task)


def _submit_to_executor(executor: Executor, job: Job, run_id: str, tasks_with_job: int) -> Submit:
    """Return the call that starts a task on an executor whose workers cache the job.

    The first `tasks_with_job` tasks carry the job, so that most workers get it at once. A task that
    reaches a worker without the job is submitted again with it.
    """
    pickled_job = cache(lambda: pickle.dumps(job))
    submitted = itertools.count()

    def submit(task: int) -> Wait:
        payload = pickled_job() if next(submitted) < tasks_with_job else None
        future = executor.submit(_run_cached, run_id, task, payload)

        def wait() -> ScoreSums:
            sums = future.result()
            if sums is None:
                sums = executor.submit(_run_cached, run_id, task, pickled_job()).result()
            assert sums is not None
            return sums

        return wait

    return submit


def _run_on_dask(plugin_name: str, task: int) -> ScoreSums:
    from windcore.evaluation._dask import on_this_worker

    return _run_task(on_this_worker(plugin_name), task)


def _connect_to_dask(scheduler: str) -> Any:
    try:
        return require("distributed", "dask").Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None


@contextmanager
def _worker_pool(
    job: Job, executor: Any, scheduler: str | None, workers: int | None
) -> Iterator[tuple[Submit, int]]:
    """Set up the workers. Yield the call that starts a task, and how many can run at once."""
    run_id = secrets.token_hex(8)
    worker_count = thread_count(workers)
    assumed_count = max(worker_count, _ASSUMED_WORKERS)
    if scheduler is not None:
        with (
            _connect_to_dask(scheduler) as client,
            _worker_pool(job, client, None, workers) as dask_pool,
        ):
            yield dask_pool
    elif hasattr(executor, "nthreads"):  # It is a Dask client.
        from windcore.evaluation._dask import on_every_worker

        plugin_name = f"windcore-{run_id}"
        with on_every_worker(executor, plugin_name, job):
            yield (
                lambda task: executor.submit(_run_on_dask, plugin_name, task, pure=False).result,
                max(worker_count, sum(executor.nthreads().values())),
            )
    elif isinstance(executor, ThreadPoolExecutor):  # Threads share the job without a copy.
        yield (lambda task: executor.submit(_run_task, job, task).result), assumed_count
    elif executor is not None:
        tasks_with_job = _TASKS_PER_WORKER * assumed_count
        try:
            yield _submit_to_executor(executor, job, run_id, tasks_with_job), assumed_count
        finally:
            _cached_job.pop(run_id, None)  # in case the workers were threads of this process
    elif worker_count == 1 or len(job.sizes()) == 1:  # Each task runs here, when it is waited for.
        yield (lambda task: partial(_run_task, job, task)), 1
    else:
        # Forked workers need no `if __name__ == "__main__"` in the caller's script.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
        pool = ProcessPoolExecutor(
            max_workers=min(worker_count, len(job.sizes())),
            mp_context=context,
            initializer=_cache_job,
            initargs=(run_id, job),
        )
        try:
            yield _submit_to_executor(pool, job, run_id, tasks_with_job=0), worker_count
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown()


def _open_checkpoint(folder: Path, fingerprint: str) -> None:
    """Start a checkpoint in the folder, or check that the one there belongs to this job."""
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
) -> ScoreSums:
    """Run all of a job's tasks, and return the sum of their scores.

    The arguments after `job` are those of `backtest`. Scores are added in the tasks' order, so that
    rounding does not depend on which worker finishes first.
    """
    from tqdm import tqdm

    sizes = job.sizes()
    total = ScoreSums()
    folder = None if checkpoint is None else Path(checkpoint)
    if folder:
        _open_checkpoint(folder, job.fingerprint())

    def start(task: int) -> Wait:
        if folder is None:
            return submit(task)
        path = folder / f"{task}.npz"
        if path.exists():
            return lambda: ScoreSums.load(path)
        wait = submit(task)

        def wait_and_save() -> ScoreSums:
            sums = wait()
            sums.save(path)
            return sums

        return wait_and_save

    with _worker_pool(job, executor, scheduler, workers) as (submit, worker_count):
        queue_length = _TASKS_PER_WORKER * worker_count
        pending = deque(start(task) for task in range(min(queue_length, len(sizes))))
        with tqdm(total=sum(sizes), unit="forecast", disable=not progress) as bar:
            for task, size in enumerate(sizes):
                wait_for_oldest = pending.popleft()
                total.add(wait_for_oldest())
                if task + queue_length < len(sizes):
                    pending.append(start(task + queue_length))
                bar.update(size)
    return total
