"""What the benchmarks share: the data folder, a stopwatch, and Markdown tables."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import windcore as wc

SHARED = Path(__file__).resolve().parents[2] / "shared"


def read_case(name: str) -> tuple[wc.Portfolio, dict[str, Any]]:
    """A folder with power.csv and sites.csv, by its path or its name among the shared data."""
    folder = Path(name) if Path(name).is_dir() else SHARED / "data" / name
    spec = json.loads((folder / "case.json").read_text()) if (folder / "case.json").exists() else {}
    weather = {stem: folder / f"{stem}.csv" for stem in spec.get("weather", [])}
    return wc.read_portfolio(folder / "power.csv", folder / "sites.csv", weather), spec


def seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)


def show(table: pd.DataFrame, digits: int = 2) -> None:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(dtype=object).tolist()]
    for row in rows:
        cells = [f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in row]
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
