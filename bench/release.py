"""Compare the default model's speed and scores with those of an earlier commit, side by side.

    python bench/release.py [COMMIT] [--data data]

The commit is built under build/. By default it is the last release. Each figure is
the median of three pairs of runs, taken in turn. The backtest needs --data, a folder that holds
australia; see docs/data.md.
"""

import io
import os
import pickle
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from support import console, folders
from support.simulated import simulate_farms, with_gaps
from support.timing import best_seconds, median_and_range

ROOT = Path(__file__).resolve().parent.parent
LAST_RELEASE = "8f8d4af"
PAIRS = 3
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1"}

# Both versions run this program, so it may use only what the earlier one has. It fits 30 days of
# quarter-hours and forecasts the rest, five hours at a time. It prints the fit's seconds, and the
# CRPS of the farms and of their total.
FIT_AND_SCORE = """
import sys, time, warnings
import numpy as np, pandas as pd, windcore as wc

HISTORY = 30 * 96
LEADS = 20

warnings.simplefilter("ignore")
power, sites = pd.read_pickle(sys.argv[1])
wc.fit(wc.simulate(3, "2D"))  # so that the imports are not timed
past = wc.Portfolio(power[:HISTORY], sites)
started = time.perf_counter()
fit = wc.fit(past, threads=1)
seconds = time.perf_counter() - started

crps = []
for row in range(HISTORY, len(power) - LEADS, LEADS):
    paths = fit.forecast(LEADS, 500, row).samples
    outcomes = power[row : row + LEADS].to_numpy()
    # A farm without a reading is left out of the forecast total and of the true one.
    path_totals = np.where(np.isnan(outcomes), 0, paths).mean(axis=2)
    totals = np.nan_to_num(outcomes).mean(axis=1)
    farm_crps = np.nanmean(wc.scores.crps(paths, outcomes))
    crps.append([farm_crps, np.nanmean(wc.scores.crps(path_totals, totals))])
    fit = fit.update(power[row : row + LEADS])
print(seconds, *100 * np.mean(crps, axis=0))
"""


@dataclass(frozen=True)
class Interpreter:
    """A Python that imports windcore from the folder `package`, or by default from this checkout."""

    package: Path | None = None

    def run(self, *arguments: str | Path) -> str:
        """Run Python with these arguments, and return what it printed."""
        command = [sys.executable]
        environment = os.environ | ONE_THREAD
        if self.package is not None:
            # -S skips the `site` module, by which this checkout's editable install would win.
            command.append("-S")
            search_path = [str(self.package), sysconfig.get_path("purelib")]
            environment["PYTHONPATH"] = os.pathsep.join(search_path)
        command += map(str, arguments)
        return subprocess.run(
            command, env=environment, check=True, capture_output=True, text=True
        ).stdout


def build_commit(commit: str) -> Path:
    """Return the folder in which a commit is installed, and build it there the first time."""
    target = ROOT / "build" / f"windcore-{commit}"
    if not target.exists():
        archive = subprocess.run(
            ["git", "archive", commit], cwd=ROOT, check=True, capture_output=True
        )
        with tempfile.TemporaryDirectory() as source:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(source, filter="data")
            Interpreter().run("-m", "pip", "install", "--no-deps", "--target", target, source)
    return target


def compare_fits(current: Interpreter, earlier: Interpreter) -> None:
    """Print both versions' time and CRPS on 349 simulated farms, with 2% of the readings missing."""
    portfolio = with_gaps(simulate_farms(349, "36D"), "random", 0.02)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "readings.pickle"
        path.write_bytes(pickle.dumps((portfolio.power, portfolio.sites)))
        outputs = [
            [version.run("-c", FIT_AND_SCORE, path).split() for version in (current, earlier)]
            for _ in range(PAIRS)
        ]
    figures = np.array(outputs, dtype=float)  # (pair, version, figure)
    seconds, farm_crps, total_crps = np.median(figures, axis=0).T
    time_ratios = figures[:, 0, 0] / figures[:, 1, 0]
    print(
        f"fit: {seconds[0]:.1f} s against {seconds[1]:.1f} s, "
        f"{median_and_range(time_ratios)} times; "
        f"CRPS {farm_crps[0]:.3f} against {farm_crps[1]:.3f} for farms, "
        f"{total_crps[0]:.3f} against {total_crps[1]:.3f} for the total"
    )


def compare_backtests(current: Interpreter, earlier: Interpreter, folder: Path) -> None:
    """Print both versions' time for `windcore backtest` on a folder of data."""
    power_file = folders.table_path(folder, "power")
    sites_file = folders.table_path(folder, "sites")
    backtests = [
        partial(version.run, "-m", "windcore", "backtest", power_file, "--sites", sites_file)
        for version in (current, earlier)
    ]
    times = np.array([[best_seconds(run, repeats=1) for run in backtests] for _ in range(PAIRS)])
    seconds, earlier_seconds = np.median(times, axis=0)
    print(
        f"backtest: {seconds:.1f} s against {earlier_seconds:.1f} s, "
        f"{median_and_range(times[:, 0] / times[:, 1])} times"
    )


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("commit", nargs="?", default=LAST_RELEASE, metavar="COMMIT")
    parser.add_argument("--data", type=console.existing_folder, help="the folder of data sets")
    arguments = parser.parse_args()
    console.hide_windcore_warnings()

    current = Interpreter()
    earlier = Interpreter(build_commit(arguments.commit))
    compare_fits(current, earlier)
    if arguments.data is None:
        print("backtest: skipped, since it needs --data")
    else:
        compare_backtests(current, earlier, arguments.data / "australia")


if __name__ == "__main__":
    main()
