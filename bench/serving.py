"""Forecasts a second at 349 farms with eight clients, against the first release's example service.

    python bench/serving.py

That example comes from git, and runs on the present library. Rounds alternate between the two.
"""

import json
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from typing import Any

import windcore as wc

RELEASE, CLIENTS, SECONDS = "903ad4b", 8, 4


def ask(port: int, path: str, body: object = None) -> Any:
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
        connection.request(method, path, text, {"Content-Type": "application/json"})
        response = connection.getresponse()
        assert response.status < 300, response.read()
        return json.load(response)


@contextmanager
def service(*command: str | Path) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *command, "--port", str(port)], **quiet) as process:
        try:
            while process.poll() is None:
                try:
                    ask(port, "/forecast")
                    break
                except ConnectionError:
                    time.sleep(0.2)
            yield port
        finally:
            process.kill()


def load(port: int, going: Callable[[], bool]) -> tuple[float, int]:
    """Answers a second, and the requests that failed."""

    def client(_: int) -> tuple[int, int]:
        good = bad = 0
        with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            while going():
                connection.request("GET", "/forecast")
                response = connection.getresponse()
                fine = len(response.read()) > 1000 and response.status == 200
                good, bad = good + fine, bad + (not fine)
        return good, bad

    started = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        good, bad = map(sum, zip(*pool.map(client, range(CLIENTS)), strict=True))
    return good / (time.perf_counter() - started), bad


def main() -> None:
    whole = wc.simulate(349, "15D")
    past, new = wc.Portfolio(whole.power[:-8], whole.sites), whole.power[-8:]
    rows = (
        {"readings": [{"time": str(at), "site": s, "power": x} for s, x in row.items()]}
        for at, row in new.iterrows()
    )

    def a_round(port: int, row: object) -> float:
        """It starts from a new state, whose forecast has yet to be computed."""
        ask(port, "/readings", row)
        end = time.perf_counter() + SECONDS
        return load(port, lambda: time.perf_counter() < end)[0]

    with tempfile.TemporaryDirectory() as name:
        folder, here = Path(name), Path(__file__).parent
        (folder / "old.py").write_bytes(
            subprocess.check_output(["git", "show", f"{RELEASE}:examples/service.py"], cwd=here)
        )
        with wc.Live(folder / "new.npz", past) as live:
            live.fit.save(folder / "old.npz")
        with (
            service(folder / "old.py", "--state", folder / "old.npz") as old,
            service("-m", "windcore", "serve", "--state", folder / "new.npz") as port,
        ):
            rates = [
                (a_round(old, row), a_round(port, row)) for row in [next(rows) for _ in range(3)]
            ]
            before, now = (median(own) for own in zip(*rates, strict=True))
            print(
                f"{now:.0f} forecasts a second against {before:.1f}: {median(b / a for a, b in rates):.0f} times"
            )
            ask(port, "/refit", {})
            done: list[bool] = []
            with ThreadPoolExecutor(1) as pool:
                loaded = pool.submit(load, port, lambda: not done)
                try:
                    while (health := ask(port, "/health"))["refitting"]:
                        if row := next(rows, None):
                            ask(port, "/readings", row)
                        time.sleep(1)
                finally:
                    done.append(True)
            rate, failed = loaded.result()
            print(
                f"During a refit: {rate:.0f} a second, {failed} failed; its error: {health['refit_error']}"
            )


if __name__ == "__main__":
    main()
