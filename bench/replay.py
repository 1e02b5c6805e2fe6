"""Feeds a case through the loop row by row, with faults, kills and restarts.

    python bench/replay.py [CASE] [ROWS]

The feeding process is killed at random moments in the first half, and twice loses its model. The
second half is one process, to show its memory and time. Scores are set beside a backtest's.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import windcore as wc
from common import read_case, show
from windcore import scores
from windcore.evaluation.backtest import plan

HISTORY, STRIDE, KILLS = pd.Timedelta("45D"), 79, 12


def deliveries(power: pd.DataFrame, row: int) -> Iterator[pd.DataFrame]:
    """A row as a feed might send it. A fault is mended by the next delivery, but for a code."""
    rng, true = np.random.default_rng(row), power.iloc[[row]]
    chance, farm = rng.random(), int(rng.integers(power.shape[1]))
    one = true.columns == true.columns[farm]
    if chance < 0.01:
        yield true.where(np.broadcast_to(~one, true.shape), -9999)
        return
    if chance < 0.012:
        yield 1000 * true
    elif chance < 0.014:
        yield 0 * true
    elif chance < 0.016:
        yield true.loc[:, one].shift(freq="480h")
    elif chance < 0.026:
        yield true.loc[:, ~one]
    elif chance < 0.03:
        yield true.shift(freq="17s")
    yield true


def feed(case: str, folder: Path, start: int, stop: int) -> None:
    """Prints a line for each row, once it has been acknowledged."""
    data = read_case(case)[0]
    first, capacity = HISTORY // data.step, data.sites["capacity"].to_numpy()

    def history() -> wc.Portfolio:
        return wc.Portfolio(data.power[:first], data.sites)

    with wc.Live(folder / "model.npz", history, threads=1) as live:
        for row in range(start, stop):
            for power in deliveries(data.power, row):
                started, fitted = time.perf_counter(), live.fit.fitted_at
                receipt = live.take(power)
                seconds = time.perf_counter() - started
            if (row - first + 1) % STRIDE == 0 and live.fit.origin == data.times[row]:
                np.save(folder / f"{row}.npy", (live.forecast().samples * capacity).astype("f4"))
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            line: dict[str, Any] = {
                "row": row,
                "ms": 1000 * seconds,
                "MB": pages * os.sysconf("SC_PAGE_SIZE") / 1e6,
            }
            line |= {
                "refit": live.fit.fitted_at != fitted,
                "aside": list(receipt.set_aside["site"]),
            }
            print(json.dumps(line), flush=True)


def replay(case: str, folder: Path, first: int, stop: int) -> pd.DataFrame:
    rng, lines, state = np.random.default_rng(0), list[dict[str, Any]](), folder / "model.npz"
    marks = np.sort(rng.integers(first + 1, (first + stop) // 2, KILLS))
    for kill, mark in enumerate([*marks, stop]):
        start = lines[-1]["row"] + 1 if lines else first
        command = [sys.executable, __file__, "feed", case, str(folder), str(start), str(stop)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            for text in process.stdout or ():
                lines.append(json.loads(text) | {"process": kill})
                if lines[-1]["row"] >= mark:
                    time.sleep(rng.uniform(0, 0.05))
                    process.kill()
        if process.returncode > 0:
            raise SystemExit("The feeding process failed.")
        if kill == KILLS // 3:
            state.unlink()
        elif kill == 2 * KILLS // 3:
            state.write_bytes(state.read_bytes()[:1000])
    return pd.DataFrame(lines).set_index("row")


def ageing(data: wc.Portfolio, folder: Path) -> float:
    """The time of a step at the end over that at the start, taken in turn on the same 300 rows."""
    first, seconds = HISTORY // data.step, []
    past = wc.Portfolio(data.power[:first], data.sites)
    with (
        wc.Live(folder / "young.npz", past, threads=1, refit="99D") as young,
        wc.Live(folder / "model.npz", threads=1, refit="99D") as old,
    ):
        for row in range(first, first + 300):
            for live in (young, old):
                power = data.power.iloc[[row]].set_axis(
                    pd.DatetimeIndex([live.fit.origin + data.step])
                )
                started = time.perf_counter()
                live.take(power)
                seconds.append(time.perf_counter() - started)
    return float(np.median(np.divide(seconds[1::2], seconds[::2])))


def total_scores(paths: Any, outcome: Any) -> list[float]:
    """Of the farms that were read throughout."""
    read = ~np.isnan(outcome).any(axis=0)
    paths, outcome = paths[:, :, read].sum(axis=2), outcome[:, read].sum(axis=1)
    return [scores.crps(paths, outcome).mean(), 100 * scores.coverage(paths, outcome).mean()]


def main(case: str = "taiwan", rows: str | None = None) -> None:
    data = read_case(case)[0]
    first, capacity = HISTORY // data.step, data.sites["capacity"].to_numpy()
    stop = len(data.power) if rows is None else first + int(rows)
    with tempfile.TemporaryDirectory() as name:
        log = replay(case, folder := Path(name), first, stop)
        acknowledged = data.power[first:stop].copy()
        for row, sites in log["aside"].items():
            acknowledged.loc[data.times[row], sites] = np.nan  # type: ignore[call-overload]
        with wc.Live(folder / "model.npz") as live:
            held = live.readings("1000D").reindex(acknowledged.index)
        lost = (acknowledged.notna() & (held != acknowledged)).to_numpy().sum()
        print(f"{len(log):,} rows, {log['refit'].sum()} refits, {log['process'].max()} kills")
        print(f"Lost: {lost} of {acknowledged.count().sum():,} acknowledged readings\n")
        last = log[(log["process"] == KILLS) & ~log["refit"]]
        fifths = last.groupby(5 * np.arange(len(last)) // len(last) + 1)[["ms", "MB"]].median()
        show(fifths.rename_axis("Fifth of the last process").reset_index(), 0)
        print(f"A step at the end takes {ageing(data, folder):.2f} times as long as at the start\n")

        part = wc.Portfolio(data.power[:stop], data.sites)
        job, found = plan(part, start=HISTORY, models="adaptive", stride=STRIDE), []
        for task in (task for task in job.tasks if task.label == "adaptive"):
            for row, paths in job.forecasts(task):
                if isinstance(paths, np.ndarray) and (own := folder / f"{row}.npy").exists():
                    outcome = (
                        data.power[row + 1 : row + 1 + paths.shape[1]].to_numpy().clip(0, capacity)
                    )
                    if (~np.isnan(outcome).any(axis=0)).any():
                        found.append(
                            [total_scores(p, outcome) for p in (np.load(own), paths * capacity)]
                        )
    means = np.mean(found, axis=0) * [100 / capacity.sum(), 1]
    table = pd.DataFrame(means, ["Replay", "Backtest"], ["CRPS of the total", "90% coverage"])
    show(table.rename_axis(f"{len(found)} origins").reset_index(), 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", wc.WindcoreWarning)
    if sys.argv[1:2] == ["feed"]:
        feed(sys.argv[2], Path(sys.argv[3]), int(sys.argv[4]), int(sys.argv[5]))
    else:
        main(*sys.argv[1:])
