"""Keeps a job on every worker of a Dask cluster, present or future, for the length of a run.

A worker plugin carries the job. If it were a task's result it would be sent again and again, because
Dask evicts an idle worker's copy. `runner` imports this module only when it is given a Dask client.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker


class _ContentPlugin(WorkerPlugin):
    """Holds an object. Dask sends a registered plugin to every worker, also to those that join."""

    def __init__(self, content: Any) -> None:
        self.content = content


class _CleanupPlugin(SchedulerPlugin):
    """Frees the workers' memory if the client is killed, or closed midway."""

    def __init__(self, name: str, client_id: str) -> None:
        self.name = name
        self.client_id = client_id

    def remove_client(self, scheduler: Any, client: str) -> None:
        """Unregister both plugins when our client leaves. Dask calls this for every client."""
        if client == self.client_id:
            scheduler.remove_plugin(self.name)
            if self.name in scheduler.worker_plugins:
                asyncio.run_coroutine_threadsafe(
                    scheduler.unregister_worker_plugin(None, self.name), asyncio.get_running_loop()
                )


@contextmanager
def on_every_worker(client: Any, name: str, content: Any) -> Iterator[None]:
    """Keep `content` on all of the client's workers, under `name`, until the block ends."""
    client.register_plugin(_CleanupPlugin(name, client.id), name)
    try:
        try:
            client.register_plugin(_ContentPlugin(content), name)
        except OSError:  # A worker died meanwhile. By now the scheduler has dropped it, so retry.
            client.register_plugin(_ContentPlugin(content), name)
        yield
    finally:
        # A failure to tidy up must hide neither the results nor the run's own error.
        with suppress(Exception):
            client.unregister_worker_plugin(name)
        with suppress(Exception):
            client.unregister_scheduler_plugin(name)


def on_this_worker(name: str) -> Any:
    """Return what `on_every_worker` keeps under `name`. Call it inside a Dask task."""
    plugin = get_worker().plugins[name]
    assert isinstance(plugin, _ContentPlugin)
    return plugin.content
