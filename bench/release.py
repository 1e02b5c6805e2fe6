"""The default model's speed and scores, side by side with those of an earlier commit.

    python bench/release.py [COMMIT]

It builds that commit, by default format 1's release, under build/. The backtest needs the
australia data; see docs/accuracy.md. Each figure is the median of three pairs of runs in turn.
"""

import io
import os
import pickle
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import SHARED
from speed import portfolio_of, spread, with_gaps

ROOT = Path(__file__).resolve().parent.parent
# Fits 30 days, and scores five hours from each of the origins in the six days after.
FIT = """
import sys, time, warnings
import numpy as np, pandas as pd, windcore as wc
warnings.simplefilter("ignore")
power, sites = pd.read_pickle(sys.argv[1])
wc.fit(wc.simulate(3, "2D"))  # imports
past, started = wc.Portfolio(power[:2880], sites), time.perf_counter()
fit = wc.fit(past, threads=1)
taken, scores = time.perf_counter() - started, []
for row in range(2880, len(power) - 20, 20):
    paths, truth = fit.forecast(20, 500, row).samples, power[row : row + 20].to_numpy()
    total = np.where(np.isnan(truth), 0, paths).mean(axis=2), np.nan_to_num(truth).mean(axis=1)
    scores.append([np.nanmean(wc.scores.crps(*pair)) for pair in ((paths, truth), total)])
    fit = fit.update(power[row : row + 20])
print(taken, *100 * np.mean(scores, axis=0))
"""

Python = Callable[..., str]  # runs with these arguments, and returns what it printed


def python_with(package: Path | None) -> Python:
    """Without `site`, this checkout's editable install cannot hide the other package."""
    folders = os.pathsep.join([str(package), sysconfig.get_path("purelib")])
    flags, environment = (["-S"], os.environ | {"PYTHONPATH": folders}) if package else ([], None)

    def run(*arguments: str | Path) -> str:
        command = [sys.executable, *flags, *map(str, arguments)]
        return subprocess.run(
            command, env=environment, check=True, capture_output=True, text=True
        ).stdout

    return run


def built(commit: str) -> Path:
    target = ROOT / "build" / f"windcore-{commit}"
    if not target.exists():
        archive = subprocess.run(
            ["git", "archive", commit], cwd=ROOT, check=True, capture_output=True
        )
        with tempfile.TemporaryDirectory() as source:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(source, filter="data")
            python_with(None)("-m", "pip", "install", "--no-deps", "--target", target, source)
    return target


def fitting(ours: Python, theirs: Python) -> None:
    portfolio = with_gaps(portfolio_of(349, "36D"), "random", 0.02)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.pickle"
        path.write_bytes(pickle.dumps((portfolio.power, portfolio.sites)))
        runs = [[python("-c", FIT, path).split() for python in (ours, theirs)] for _ in range(3)]
    found = np.array(runs, dtype=float)
    (taken, farm, total), (before, farm_before, total_before) = np.median(found, axis=0)
    print(
        f"fit: {taken:.1f} s against {before:.1f} s, {spread(found[:, 0, 0] / found[:, 1, 0])} times; CRPS "
        f"{farm:.3f} against {farm_before:.3f} for farms, {total:.3f} against {total_before:.3f} for the total"
    )


def backtesting(ours: Python, theirs: Python) -> None:
    folder = SHARED / "data" / "australia"
    if not folder.exists():
        print("backtest: the australia data are absent")
        return

    def seconds(python: Python) -> float:
        started = time.perf_counter()
        python("-m", "windcore", "backtest", folder / "power.csv", "--sites", folder / "sites.csv")
        return time.perf_counter() - started

    pairs = np.array([[seconds(ours), seconds(theirs)] for _ in range(3)])
    taken, before = np.median(pairs, axis=0)
    print(
        f"backtest: {taken:.1f} s against {before:.1f} s, {spread(pairs[:, 0] / pairs[:, 1])} times"
    )


if __name__ == "__main__":
    both = python_with(None), python_with(built(sys.argv[1] if sys.argv[1:] else "903ad4b"))
    fitting(*both)
    backtesting(*both)
