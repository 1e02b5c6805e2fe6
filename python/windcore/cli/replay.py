"""windcore demo --live: a simulated portfolio, posted to the service a step at a time."""

import argparse
import json
import tempfile
import threading
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import pandas as pd

from windcore.cli.console import say
from windcore.cli.serve import bound, listen, require_extra
from windcore.data.portfolio import Portfolio
from windcore.live.loop import Live
from windcore.simulation import simulate

_HISTORY, _SECONDS_A_STEP, _FAULT_EVERY = pd.Timedelta("21D"), 1.0, 20


def _post(port: int, name: str, table: pd.DataFrame) -> None:
    body = json.dumps({name: json.loads(table.to_json(orient="records", date_format="iso"))})
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("POST", f"/{name}", body, {"Content-Type": "application/json"})
        if (response := connection.getresponse()).status != 200:
            say(f"warning: {response.read().decode()}")


def _replay(whole: Portfolio, clock: list[pd.Timestamp], port: int, stop: threading.Event) -> None:
    runs = whole.weather["wind_speed"].melt(value_name="values", ignore_index=False).reset_index()
    runs["values"] = runs["values"].map(lambda speed: {"wind_speed": round(speed, 2)})
    for count, time in enumerate(whole.times[whole.times > clock[0]], 1):
        row = whole.power.loc[[time]].melt(value_name="power", ignore_index=False).reset_index()
        if count % _FAULT_EVERY == 0:  # so that the page has a fault to show
            row.loc[count % len(row), "power"] = -9999
        if stop.wait(_SECONDS_A_STEP):
            return
        with suppress(ConnectionError):  # The service is being stopped.
            _post(port, "readings", row)
            clock[0] = time + whole.step
            if len(run := runs[runs["issue_time"] == time]):
                _post(port, "weather", run)
    say("The replay has ended.")


def run(options: argparse.Namespace) -> None:
    require_extra()
    from windcore.live.service.guard import Rules

    truth = {"field_range_km": 200, "field_rho": 0.9, "local_sd": 0.45}
    start = pd.Timestamp("2025-01-01", tz="UTC")
    whole = simulate(
        12, "60D", step="30min", hyperparameters=truth, start=start, seed=4, weather="60h"
    )
    clock, runs = [start + _HISTORY], whole.weather["wind_speed"]
    known = {"wind_speed": runs[runs.index.get_level_values(0) <= clock[0]]}
    past, stop = (
        Portfolio(whole.power[: clock[0]], whole.sites, known, unit="MW"),
        threading.Event(),
    )
    with (
        bound("127.0.0.1", options.port) as door,  # first, so that no other program gets the rows
        tempfile.TemporaryDirectory() as folder,
        Live(Path(folder) / "model.npz", past, background=True, clock=lambda: clock[0]) as live,
    ):
        port = door.getsockname()[1]
        threading.Thread(target=_replay, args=(whole, clock, port, stop), daemon=True).start()
        say(f"Open http://127.0.0.1:{port}/. Half an hour passes each second; Ctrl-C ends it.")
        try:
            listen(live, Rules(), door)
        finally:
            stop.set()
