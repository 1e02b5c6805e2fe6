"""Count the forecasts that `windcore serve` gives each second, at 349 farms with eight clients.

    python bench/serving.py

It is compared with the example service of the first release, which computes each forecast anew.
That example is taken from git, and runs on the present library. The two services are measured in
turn, on loopback. Then `windcore serve` is measured again while it refits.
"""

import json
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import pandas as pd
import windcore as wc

FIRST_RELEASE = "903ad4b"
HOST = "127.0.0.1"
CLIENTS = 8
ROUNDS = 3
ROUND_SECONDS = 4
NEW_ROWS = 8  # held back from the fit, and posted to the services
LEAST_FORECAST_BYTES = 1000  # a shorter answer cannot be a whole forecast


class Throughput(NamedTuple):
    """What the clients got from a service."""

    answers_per_second: float
    failures: int


def request(port: int, path: str, body: object = None) -> Any:
    """Return the JSON answer to a GET, or to a POST if there is a body."""
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        if body is None:
            connection.request("GET", path)
        else:
            connection.request("POST", path, json.dumps(body), {"Content-Type": "application/json"})
        response = connection.getresponse()
        assert response.status < 300, response.read()
        return json.load(response)


@contextmanager
def running_service(*arguments: str | Path) -> Iterator[int]:
    """Run Python with these arguments and a free port, and yield the port once it answers."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, *arguments, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None:
                try:
                    request(port, "/forecast")
                    break
                except ConnectionError:
                    time.sleep(0.2)
            yield port
        finally:
            process.kill()


def measure_throughput(port: int, should_stop: Callable[[], bool]) -> Throughput:
    """Have every client ask for one forecast after another, until told to stop."""

    def client(_number: int) -> list[bool]:
        successes = []
        with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
            while not should_stop():
                connection.request("GET", "/forecast")
                response = connection.getresponse()
                is_whole = len(response.read()) > LEAST_FORECAST_BYTES
                successes.append(is_whole and response.status == 200)
        return successes

    started = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        successes = [success for answers in pool.map(client, range(CLIENTS)) for success in answers]
    seconds = time.perf_counter() - started
    return Throughput(successes.count(True) / seconds, successes.count(False))


def request_bodies(power: pd.DataFrame) -> Iterator[object]:
    """Yield each row of readings as the body of a POST to /readings."""
    for stamp, row in power.iterrows():
        readings = [
            {"time": str(stamp), "site": site, "power": value} for site, value in row.items()
        ]
        yield {"readings": readings}


def measure_round(port: int, readings: object) -> float:
    """Return the answers a second. New readings come first, so that no forecast is cached yet."""
    request(port, "/readings", readings)
    end = time.perf_counter() + ROUND_SECONDS
    return measure_throughput(port, lambda: time.perf_counter() >= end).answers_per_second


def compare_services(example_port: int, port: int, bodies: Iterator[object]) -> None:
    """Print the median throughput of `windcore serve`, and that of the example service."""
    example_rates = []
    rates = []
    for _ in range(ROUNDS):
        readings = next(bodies)
        example_rates.append(measure_round(example_port, readings))
        rates.append(measure_round(port, readings))
    ratio = median(rate / example for rate, example in zip(rates, example_rates, strict=True))
    print(
        f"{median(rates):.0f} forecasts a second against {median(example_rates):.1f}: "
        f"{ratio:.0f} times"
    )


def measure_during_refit(port: int, bodies: Iterator[object]) -> None:
    """Print the throughput while the service refits, and takes in a row of readings each second."""
    request(port, "/refit", {})
    refit_ended = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        measurement = pool.submit(measure_throughput, port, refit_ended.is_set)
        try:
            while (health := request(port, "/health"))["refitting"]:
                if readings := next(bodies, None):
                    request(port, "/readings", readings)
                time.sleep(1)
        finally:
            refit_ended.set()
    rate, failures = measurement.result()
    print(
        f"During a refit: {rate:.0f} a second, {failures} failed; its error: {health['refit_error']}"
    )


def main() -> None:
    portfolio = wc.simulate(349, "15D")
    past = wc.Portfolio(portfolio.power[:-NEW_ROWS], portfolio.sites)
    bodies = request_bodies(portfolio.power[-NEW_ROWS:])
    example_source = subprocess.check_output(
        ["git", "show", f"{FIRST_RELEASE}:examples/service.py"], cwd=Path(__file__).parent
    )
    with tempfile.TemporaryDirectory() as folder:
        example = Path(folder, "example.py")
        example.write_bytes(example_source)
        example_state = Path(folder, "example.npz")
        state = Path(folder, "model.npz")
        with wc.Live(state, past) as live:
            live.fit.save(example_state)
        with (
            running_service(example, "--state", example_state) as example_port,
            running_service("-m", "windcore", "serve", "--state", state) as port,
        ):
            compare_services(example_port, port, bodies)
            measure_during_refit(port, bodies)


if __name__ == "__main__":
    main()
