"""Keeps an object on every worker of a Dask cluster, present or future, for the length of a run.

A plugin carries it. As a task's result it would be sent again and again, because Dask evicts an
idle worker's copy.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker


class _Parcel(WorkerPlugin):
    def __init__(self, content: Any) -> None:
        self.content = content


class _Sweeper(SchedulerPlugin):
    """Frees the workers' memory if the client is killed, or closed midway."""

    def __init__(self, name: str, owner: str) -> None:
        self.name, self.owner = name, owner

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.owner:
            scheduler.remove_plugin(self.name)
            if self.name in scheduler.worker_plugins:
                asyncio.run_coroutine_threadsafe(
                    scheduler.unregister_worker_plugin(None, self.name), asyncio.get_running_loop()
                )


@contextmanager
def on_every_worker(client: Any, name: str, content: Any) -> Iterator[None]:
    client.register_plugin(_Sweeper(name, client.id), name)
    try:
        try:
            client.register_plugin(_Parcel(content), name)
        except OSError:  # a worker died meanwhile, and has left the scheduler's list by now
            client.register_plugin(_Parcel(content), name)
        yield
    finally:
        # A failure to tidy up must hide neither the results nor the run's own error.
        with suppress(Exception):
            client.unregister_worker_plugin(name)
        with suppress(Exception):
            client.unregister_scheduler_plugin(name)


def on_this_worker(name: str) -> Any:
    parcel = get_worker().plugins[name]
    assert isinstance(parcel, _Parcel)
    return parcel.content
