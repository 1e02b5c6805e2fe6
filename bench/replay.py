"""Feed measured readings to `wc.Live` row by row, with faulty deliveries, crashes and restarts.

    python bench/replay.py data/taiwan [ROWS]

The first 45 days are the history, and ROWS limits how many rows follow. In the first half of them,
the feeding process is killed at random moments, and twice loses its saved model. The second half is
fed by one process, to show whether its memory or its time per row grows. The script counts the
acknowledged readings that were lost, and sets the forecasts' scores beside a backtest's.
docs/data.md says what the folder holds.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import windcore as wc
from support import console, folders, timing
from support.forecasts import Floats
from windcore import scores
from windcore.evaluation.backtest import plan

HISTORY = pd.Timedelta("45D")
STRIDE = 79  # rows between the forecasts that are scored
KILLS = 12
TIMED_ROWS = 300  # on which a new state and the final one are compared
STATE_FILE = "model.npz"


def deliveries(power: pd.DataFrame, row: int) -> Iterator[pd.DataFrame]:
    """Yield what a feed might send for one row. Three rows in a hundred have a fault.

    The correct row follows every faulty one, except one with an error code.
    """
    rng = np.random.default_rng(row)
    draw = rng.random()
    is_faulty_farm = power.columns == power.columns[int(rng.integers(power.shape[1]))]
    correct = power.iloc[[row]]
    if draw < 0.01:  # an error code in place of one farm's reading
        yield correct.where(np.broadcast_to(~is_faulty_farm, correct.shape), -9999)
        return
    if draw < 0.012:  # kW in place of MW
        yield 1000 * correct
    elif draw < 0.014:  # a dropout, in which every farm reads zero
        yield 0 * correct
    elif draw < 0.016:  # one farm's clock is 20 days ahead
        yield correct.loc[:, is_faulty_farm].shift(freq="480h")
    elif draw < 0.026:  # one farm is late
        yield correct.loc[:, ~is_faulty_farm]
    elif draw < 0.03:  # a time stamp off the grid
        yield correct.shift(freq="17s")
    yield correct


def feed(portfolio: wc.Portfolio, state_folder: Path, start: int, stop: int) -> None:
    """Feed these rows, and print a line of JSON for each once it has been acknowledged.

    This is the process that gets killed. It saves the forecasts that are to be scored as ROW.npy.
    """
    history_rows = HISTORY // portfolio.step
    capacity = portfolio.sites["capacity"].to_numpy()

    def history() -> wc.Portfolio:
        return wc.Portfolio(portfolio.power[:history_rows], portfolio.sites)

    with wc.Live(state_folder / STATE_FILE, history, threads=1) as live:
        for row in range(start, stop):
            for power in deliveries(portfolio.power, row):
                fitted_at = live.fit.fitted_at
                started = time.perf_counter()
                receipt = live.take(power)
                seconds = time.perf_counter() - started
            is_scored = (row - history_rows + 1) % STRIDE == 0
            if is_scored and live.fit.origin == portfolio.times[row]:
                paths = live.forecast().samples * capacity
                np.save(state_folder / f"{row}.npy", paths.astype(np.float32))
            line = {
                "row": row,
                "ms": 1000 * seconds,
                "MB": timing.resident_bytes() / 1e6,
                "refit": live.fit.fitted_at != fitted_at,
                "set_aside": list(receipt.set_aside["site"]),
            }
            print(json.dumps(line), flush=True)


def feed_with_crashes(folder: Path, state_folder: Path, first: int, stop: int) -> pd.DataFrame:
    """Run `feed` in one process after another, and return the lines that they printed, by row."""
    rng = np.random.default_rng(0)
    kill_rows = np.sort(rng.integers(first + 1, (first + stop) // 2, KILLS))
    state_file = state_folder / STATE_FILE
    lines: list[dict[str, Any]] = []
    for number, kill_row in enumerate([*kill_rows, stop]):
        start = lines[-1]["row"] + 1 if lines else first
        arguments = [folder, "--feed", state_folder, start, stop]
        command = [sys.executable, __file__, *map(str, arguments)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            for text in process.stdout or ():
                lines.append(json.loads(text) | {"process": number})
                if lines[-1]["row"] >= kill_row:
                    time.sleep(rng.uniform(0, 0.05))  # so that the kill lands anywhere in a step
                    process.kill()
        if process.returncode > 0:
            raise SystemExit("The feeding process failed.")
        # The saved model is deleted once, and cut short once.
        if number == KILLS // 3:
            state_file.unlink()
        elif number == 2 * KILLS // 3:
            state_file.write_bytes(state_file.read_bytes()[:1000])
    return pd.DataFrame(lines).set_index("row")


def print_lost_readings(portfolio: wc.Portfolio, state_folder: Path, log: pd.DataFrame) -> None:
    """Print how many acknowledged readings the store no longer has."""
    acknowledged = portfolio.power[HISTORY // portfolio.step :].copy()
    for row, sites in log["set_aside"].items():
        acknowledged.loc[portfolio.times[row], sites] = np.nan  # type: ignore[call-overload]
    with wc.Live(state_folder / STATE_FILE) as live:
        stored = live.readings("1000D").reindex(acknowledged.index)
    lost = (acknowledged.notna() & (stored != acknowledged)).to_numpy().sum()
    print(f"Lost: {lost} of {acknowledged.count().sum():,} acknowledged readings\n")


def print_costs(log: pd.DataFrame) -> None:
    """Print the median time per row and the memory in each fifth of the last process."""
    updates = log[(log["process"] == KILLS) & ~log["refit"]]
    fifth = 5 * np.arange(len(updates)) // len(updates) + 1
    medians = updates.groupby(fifth)[["ms", "MB"]].median()
    console.print_table(medians.rename_axis("Fifth of the last process").reset_index(), 0)


def slowdown(portfolio: wc.Portfolio, state_folder: Path) -> float:
    """Return the time that a row takes in the final state, over its time in a new state.

    The two states take the same readings in turn, so that the machine's drift cancels.
    """
    history_rows = HISTORY // portfolio.step
    history = wc.Portfolio(portfolio.power[:history_rows], portfolio.sites)

    def seconds_to_take(live: wc.Live, row: int) -> float:
        next_time = pd.DatetimeIndex([live.fit.origin + portfolio.step])
        power = portfolio.power.iloc[[row]].set_axis(next_time)
        return timing.best_seconds(lambda: live.take(power), repeats=1)

    ratios = []
    with (
        wc.Live(state_folder / "new.npz", history, threads=1, refit="99D") as new,
        wc.Live(state_folder / STATE_FILE, threads=1, refit="99D") as final,
    ):
        for row in range(history_rows, history_rows + TIMED_ROWS):
            new_seconds = seconds_to_take(new, row)
            ratios.append(seconds_to_take(final, row) / new_seconds)
    return float(np.median(ratios))


def total_scores(paths: Floats, outcomes: Floats) -> list[float]:
    """Return the CRPS and the % coverage of the total of (sample, lead, site) paths."""
    path_totals = paths.sum(axis=2)
    totals = outcomes.sum(axis=1)
    crps = scores.crps(path_totals, totals).mean()
    return [crps, 100 * scores.coverage(path_totals, totals).mean()]


def print_scores_beside_backtest(portfolio: wc.Portfolio, state_folder: Path) -> None:
    """Print the scores of the saved forecasts, and those of a backtest at the same origins.

    Each total is of the farms that have a reading at every lead.
    """
    capacity = portfolio.sites["capacity"].to_numpy()
    job = plan(portfolio, start=HISTORY, models="adaptive", stride=STRIDE)
    by_origin = []  # (origin, replay or backtest, score)
    for task in job.tasks:
        if task.label != "adaptive":
            continue
        for row, shares in job.forecasts(task):
            saved = state_folder / f"{row}.npy"
            if not isinstance(shares, np.ndarray) or not saved.exists():
                continue
            targets = slice(row + 1, row + 1 + shares.shape[1])
            outcomes = portfolio.power[targets].to_numpy().clip(0, capacity)
            complete = ~np.isnan(outcomes).any(axis=0)
            if complete.any():
                by_origin.append(
                    [
                        total_scores(paths[:, :, complete], outcomes[:, complete])
                        for paths in (np.load(saved), shares * capacity)
                    ]
                )
    means = np.mean(by_origin, axis=0)
    table = pd.DataFrame(means, ["Replay", "Backtest"], ["CRPS of the total", "90% coverage"])
    table["CRPS of the total"] *= 100 / capacity.sum()
    console.print_table(table.rename_axis(f"{len(by_origin)} origins").reset_index(), 3)


def replay(folder: Path, rows: int | None) -> None:
    """Feed a folder's readings after its history, or only this many rows, and print the results."""
    portfolio = folders.read_portfolio(folder)
    first = HISTORY // portfolio.step
    stop = len(portfolio.power) if rows is None else first + rows
    fed = wc.Portfolio(portfolio.power[:stop], portfolio.sites)
    with tempfile.TemporaryDirectory() as name:
        state_folder = Path(name)
        log = feed_with_crashes(folder, state_folder, first, stop)
        print(f"{len(log):,} rows, {log['refit'].sum()} refits, {log['process'].max()} kills")
        print_lost_readings(fed, state_folder, log)
        store = state_folder / f"{STATE_FILE}.sqlite"
        print(f"The store takes {store.stat().st_size / 1e6:.0f} MB\n")
        print_costs(log)
        ratio = slowdown(portfolio, state_folder)
        print(f"A step at the end takes {ratio:.2f} times as long as at the start\n")
        print_scores_beside_backtest(fed, state_folder)


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("folder", type=console.existing_folder, metavar="FOLDER")
    parser.add_argument("rows", nargs="?", type=int, metavar="ROWS")
    parser.add_argument("--feed", nargs=3, help=argparse.SUPPRESS)  # makes this the feeding process
    arguments = parser.parse_args()
    console.hide_windcore_warnings()
    if arguments.feed:
        state_folder, start, stop = arguments.feed
        feed(folders.read_portfolio(arguments.folder), Path(state_folder), int(start), int(stop))
    else:
        replay(arguments.folder, arguments.rows)


if __name__ == "__main__":
    main()
