"""`windcore demo --live`, which posts a simulated portfolio to a local service, a step at a time."""

import argparse
import json
import tempfile
import threading
from contextlib import closing, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

import pandas as pd

from windcore.cli.console import print_message
from windcore.cli.serve import bind_socket, listen, require_extra
from windcore.data.portfolio import Portfolio
from windcore.live.loop import Live
from windcore.simulation import simulate

# Both demos simulate a wind that is more alike across farms and hours than `simulate`'s default.
DEMO_HYPERPARAMETERS = {"field_range_km": 200, "field_rho": 0.9, "local_sd": 0.45}
# The model is first fitted to this much of the simulation. The rest is replayed.
_HISTORY = pd.Timedelta("21D")
# The real time that each simulated step takes, in seconds.
_SECONDS_PER_STEP = 1.0
# One reading is spoiled in every so many steps, so that the service's page has faults to show.
_STEPS_PER_FAULT = 20


@dataclass
class _SimulatedClock:
    """The present in the simulation, which the replay advances and the service reads."""

    now: pd.Timestamp


def _post(port: int, route: str, table: pd.DataFrame) -> None:
    """Post a table's rows to the local service, and print any refusal."""
    rows = json.loads(table.to_json(orient="records", date_format="iso"))
    body = json.dumps({route: rows})
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("POST", f"/{route}", body, {"Content-Type": "application/json"})
        if (response := connection.getresponse()).status != 200:
            print_message(f"warning: {response.read().decode()}")


def _replay(portfolio: Portfolio, clock: _SimulatedClock, port: int, stop: threading.Event) -> None:
    """Post each later step's readings, and each run at its issue time, until `stop` is set."""
    speeds = portfolio.weather["wind_speed"]
    runs = speeds.melt(value_name="values", ignore_index=False).reset_index()
    runs["values"] = runs["values"].map(lambda speed: {"wind_speed": round(speed, 2)})
    for count, time in enumerate(portfolio.times[portfolio.times > clock.now], 1):
        row = portfolio.power.loc[[time]]
        readings = row.melt(value_name="power", ignore_index=False).reset_index()
        if count % _STEPS_PER_FAULT == 0:
            readings.loc[count % len(readings), "power"] = -9999
        if stop.wait(_SECONDS_PER_STEP):
            return
        with suppress(ConnectionError):  # The service is being stopped.
            _post(port, "readings", readings)
            clock.now = time + portfolio.step
            if len(new_run := runs[runs["issue_time"] == time]):
                _post(port, "weather", new_run)
    print_message("The replay has ended.")


def run(options: argparse.Namespace) -> None:
    """Serve a model with a temporary state, and feed it from another thread until Ctrl-C."""
    require_extra()
    from windcore.live.service.guard import Rules

    start = pd.Timestamp("2025-01-01", tz="UTC")
    portfolio = simulate(
        12,
        "60D",
        step="30min",
        hyperparameters=DEMO_HYPERPARAMETERS,
        start=start,
        seed=4,
        weather="60h",
    )
    clock = _SimulatedClock(start + _HISTORY)
    runs = portfolio.weather["wind_speed"]
    past_weather = {"wind_speed": runs[runs.index.get_level_values("issue_time") <= clock.now]}
    past = Portfolio(portfolio.power[: clock.now], portfolio.sites, past_weather, unit="MW")
    stop = threading.Event()
    with (
        # Take the port first, so that the readings cannot go to another program that has it.
        bind_socket("127.0.0.1", options.port) as listener,
        tempfile.TemporaryDirectory() as folder,
        Live(Path(folder) / "model.npz", past, background=True, clock=lambda: clock.now) as live,
    ):
        port = listener.getsockname()[1]
        threading.Thread(target=_replay, args=(portfolio, clock, port, stop), daemon=True).start()
        print_message(
            f"Open http://127.0.0.1:{port}/. Half an hour passes each second; Ctrl-C ends it."
        )
        try:
            listen(live, Rules(), listener)
        finally:
            stop.set()
