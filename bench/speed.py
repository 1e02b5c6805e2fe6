"""Measure speed and memory on simulated farms, for docs/speed.md.

    python bench/speed.py [CASE...] [--inla FOLDER]

Unless a case says otherwise, the job is a fit of ST+T to 192 steps, with integration over the
hyperparameters, and 1,000 joint paths of 20 leads, on one thread. All cases run by default.

headline   The job on complete readings, with four kinds of gap, and at 3,490 farms.
scaling    The job at 35 to 3,490 farms. It redraws docs/images/scaling.png.
gaps       The job with ever more readings missing. It redraws docs/images/gaps.png.
exactness  How far the fast solvers' answers lie from those of the exact general solver.
solvers    The automatic choice of solver, against the fastest choice.
threads    Two threads against one.
window     A window ten times as long.
update     An update and a forecast, against NumPy's time to draw as many normal numbers.
adaptive   The default model at 349 and 3,490 farms.
censored   The censored likelihood, by each approximation.
textbook   The textbook method, which factorises the joint precision. It needs scikit-sparse.
gpboost    A space-time model in GPBoost, which must be installed.
"""

import json
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

# The numerical libraries read these when they are loaded, so they must be set before the imports.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", OMP_THREAD_LIMIT="1")

import numpy as np
import windcore as wc
from support import console, other_methods
from support.simulated import GapPattern, simulate_farms, with_dark_region, with_gaps
from support.timing import best_seconds, median_and_range, peak_kilobytes
from windcore.models.latent.model import Latent

STT = wc.Model("st+t", logit_margin=0)
HISTORY_STEPS = 192
LEADS = 20
SAMPLES = 1000
PAIRS = 5  # the two sides of a ratio run in turn this many times, since a machine's speed drifts
IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
GAP_LABELS: dict[GapPattern, str] = {
    "random": "at random",
    "outages": "outages of 1 to 12 hours",
    "region": "one region, for 12 hours",
}


class Cost(NamedTuple):
    """What the job took."""

    seconds: float  # the best of the repeats
    peak_megabytes: float
    cores: float  # processor time over wall time


def run_job(portfolio: wc.Portfolio, model: wc.Model = STT, threads: int = 1) -> wc.Forecast:
    return wc.fit(portfolio, model, threads=threads).forecast(LEADS, SAMPLES, seed=0)


def _measure_here(portfolio: wc.Portfolio, model: wc.Model, threads: int, repeats: int) -> Cost:
    console.hide_windcore_warnings()
    run_job(wc.simulate(3, 24))  # so that the imports are not timed
    processor_started = time.process_time()
    started = time.perf_counter()
    seconds = best_seconds(lambda: run_job(portfolio, model, threads), repeats)
    cores = (time.process_time() - processor_started) / (time.perf_counter() - started)
    return Cost(seconds, peak_kilobytes() / 1024, cores)


def measure(
    portfolio: wc.Portfolio, model: wc.Model = STT, threads: int = 1, repeats: int = 1
) -> Cost:
    """Return the job's cost. It runs in a new process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here, portfolio, model, threads, repeats).result()


def farms_with_zeros() -> wc.Portfolio:
    """Return 349 farms with 11% of their readings at exactly zero."""
    return simulate_farms(349, logit_margin=0.05, intercept=-1.55)


def against_inla(seconds: float, record: Path | None) -> str:
    """Return a clause that compares a time with R-INLA's on 349 farms, or "" without its record.

    R-INLA ran on another machine. Its timing.json gives each run's time as a multiple of the time
    of a dense Cholesky factorisation there, so the same factorisation is timed here.
    """
    from scipy.linalg import cholesky

    if record is None:
        return ""
    runs = json.loads((record / "timing.json").read_text())["runs"]
    multiple = min(run["wall_in_yardsticks"] for run in runs if run["model"] == "STT")
    matrix = np.eye(3000) + 0.5
    inla_seconds = multiple * best_seconds(lambda: cholesky(matrix), repeats=5)
    speedup = inla_seconds / seconds
    return f", {speedup:.0f} times R-INLA's speed on 349 farms ({inla_seconds:.0f} s here)"


def headline(inla_record: Path | None) -> None:
    """Print the job's cost in the cases of the first table in docs/speed.md."""
    complete = simulate_farms(349)
    cases = {
        "complete readings": complete,
        "one reading missing": with_gaps(complete, "random", 1 / complete.power.size),
        # As many readings as a tenth of the farms lose in one outage each.
        "outages": with_gaps(complete, "outages", 0.014),
        "5% missing at random": with_gaps(complete, "random", 0.05),
        "a dark region": with_dark_region(complete),
        "3,490 farms": simulate_farms(3490),
    }
    for name, portfolio in cases.items():
        cost = measure(portfolio, repeats=3)
        comparison = against_inla(cost.seconds, inla_record)
        print(f"{name}: {cost.seconds:.2f} s, {cost.peak_megabytes:.0f} MB{comparison}")


def scaling() -> None:
    """Print and draw the job's time and peak memory against the number of farms."""
    from matplotlib.figure import Figure

    farm_counts = [35, 100, 349, 1000, 3490]
    costs = [measure(simulate_farms(farms), repeats=3) for farms in farm_counts]
    for farms, cost in zip(farm_counts, costs, strict=True):
        print(f"{farms} farms: {cost.seconds:.2f} s, {cost.peak_megabytes:.0f} MB")

    figure = Figure((8, 3), layout="constrained")
    time_axis = figure.add_subplot(1, 2, 1, ylabel="seconds")
    time_axis.loglog(farm_counts, [cost.seconds for cost in costs], "o-")
    memory_axis = figure.add_subplot(1, 2, 2, ylabel="peak memory, MB")
    memory_axis.loglog(farm_counts, [cost.peak_megabytes for cost in costs], "o-")
    memory_axis.yaxis.set_minor_formatter("{x:g}")
    for axis in (time_axis, memory_axis):
        axis.set_xticks(farm_counts, [f"{farms:,}" for farms in farm_counts])
        axis.yaxis.set_major_formatter("{x:g}")
        axis.set(xlabel="farms")
        axis.grid(alpha=0.3)
    figure.savefig(IMAGES / "scaling.png", dpi=100)


def gaps() -> None:
    """Print and draw the job's time at 349 farms against the share of readings that are missing."""
    from matplotlib.figure import Figure

    complete = simulate_farms(349)
    complete_seconds = measure(complete, repeats=6).seconds
    shares = np.array([0.0002, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2])
    figure = Figure((8, 3.4), layout="constrained")
    axis = figure.add_subplot()
    for pattern, label in GAP_LABELS.items():
        times = {}
        for share in shares:
            repeats = 6 if share < 0.05 else 2
            times[share] = measure(with_gaps(complete, pattern, share), repeats=repeats).seconds
        axis.semilogx(100 * shares, list(times.values()), "o-", label=label)
        cells = [f"{share:.2%} {seconds:.2f} s" for share, seconds in times.items()]
        print(f"{pattern}: {', '.join(cells)}")
    axis.axhline(complete_seconds, color="grey", linestyle=":", label="complete readings")
    axis.set_xticks(100 * shares, [f"{100 * share:g}" for share in shares])
    axis.minorticks_off()
    axis.set(xlabel="readings missing, %", ylabel="seconds", ylim=(0, None))
    axis.grid(alpha=0.3)
    axis.legend()
    figure.savefig(IMAGES / "gaps.png", dpi=100)


def exactness() -> None:
    """Print how far the hyperparameters and the paths lie from the general solver's."""
    complete = simulate_farms(349)
    cases = {
        "5% missing at random": (with_gaps(complete, "random", 0.05), STT),
        "10% missing in a region": (with_gaps(complete, "region", 0.1), STT),
        "censored": (farms_with_zeros(), wc.Model("st+t", likelihood="censored")),
    }
    for name, (portfolio, model) in cases.items():
        fast = wc.fit(portfolio, replace(model, solver="auto"))
        exact = wc.fit(portfolio, replace(model, solver="general"))
        differences = abs(fast.hyperparameters - exact.hyperparameters)
        mode_error = (differences["mode"] / exact.hyperparameters["sd"]).max()
        sd_error = (differences["sd"] / exact.hyperparameters["sd"]).max()

        fast_paths = fast.forecast(LEADS, 4000, seed=0).samples
        exact_paths = exact.forecast(LEADS, 4000, seed=0).samples
        exact_sds = exact_paths.std(axis=0)
        mean_errors = (fast_paths.mean(axis=0) - exact_paths.mean(axis=0)) / exact_sds
        sd_ratio = np.mean(fast_paths.std(axis=0) / exact_sds)
        print(
            f"{name}, against the general solver: "
            f"modes within {mode_error:.3f} sd, sds within {sd_error:.1%}; "
            f"4,000 paths' means {np.sqrt(np.mean(mean_errors**2)):.3f} sd apart, "
            f"and their sds {sd_ratio:.3f} times as large"
        )


def solvers() -> None:
    """Print the time with the automatic choice of solver, over that with the fastest solver."""
    gap_cases: list[tuple[GapPattern, float]] = [
        ("random", 0),
        ("outages", 0.02),
        ("random", 0.05),
        ("region", 0.1),
    ]
    for farms in (10, 40, 120):
        for pattern, share in gap_cases:
            portfolio = with_gaps(simulate_farms(farms), pattern, share)
            times = {
                solver: best_seconds(partial(run_job, portfolio, replace(STT, solver=solver)), 2)
                for solver in ("auto", "separable", "low_rank", "dense")
            }
            auto_seconds = times.pop("auto")
            fastest = min(times, key=times.__getitem__)
            ratio = auto_seconds / times[fastest]
            print(f"{farms} farms, {share:.0%} {pattern}: auto takes {ratio:.2f} times {fastest}")


def threads() -> None:
    """Print what a second thread gains at 3,490 farms, and how many cores one thread keeps busy."""
    portfolio = simulate_farms(3490)
    speedups = []
    cores = []
    for _ in range(PAIRS):
        one_thread = measure(portfolio, repeats=3)
        two_threads = measure(portfolio, threads=2, repeats=3)
        speedups.append(one_thread.seconds / two_threads.seconds)
        cores.append(one_thread.cores)
    print(f"two threads: {median_and_range(speedups)} times as fast")
    print(f"one thread uses {median_and_range(cores)} cores")


def window() -> None:
    """Print the job's time on a window ten times as long, over its usual time."""

    def seconds(steps: int) -> float:
        return measure(simulate_farms(349, steps), replace(STT, window=steps)).seconds

    ratios = [seconds(10 * HISTORY_STEPS) / seconds(HISTORY_STEPS) for _ in range(PAIRS)]
    print(f"a window ten times as long: {median_and_range(ratios)} times the time")


def update() -> None:
    """Print the time of an update and a forecast, and set it against drawing the random numbers."""
    portfolio = simulate_farms(349, "8D")
    new_rows = 48

    def draw_normals() -> object:
        return np.random.default_rng(0).standard_normal((SAMPLES, LEADS, len(portfolio.sites)))

    for name in ("st+t", "adaptive"):
        fit = wc.fit(wc.Portfolio(portfolio.power[:-new_rows], portfolio.sites), name, threads=1)
        times = []
        ratios = []
        for row in range(-new_rows, 0):
            started = time.perf_counter()
            fit = fit.update(portfolio.power.iloc[[row]])
            fit.forecast(LEADS, SAMPLES, seed=0)
            times.append(time.perf_counter() - started)
            ratios.append(times[-1] / best_seconds(draw_normals, repeats=1))
        print(
            f"update and forecast, {name}: {np.median(times):.3f} s, "
            f"{median_and_range(ratios)} times NumPy's normals"
        )


def adaptive() -> None:
    """Print the cost of the default model on 30 days, with 2% of the readings missing."""
    small, large = (
        measure(with_gaps(simulate_farms(farms, "30D"), "random", 0.02), wc.Model())
        for farms in (349, 3490)
    )
    print(f"adaptive, 349 farms: {small.seconds:.1f} s, {small.peak_megabytes:.0f} MB")
    print(
        f"adaptive, 3,490 farms: {large.seconds / small.seconds:.1f} times the time, "
        f"{large.peak_megabytes:.0f} MB"
    )


def censored(inla_record: Path | None) -> None:
    """Print the job's time with the censored likelihood, by expectation propagation and Laplace."""
    portfolio = farms_with_zeros()
    zero_share = (portfolio.power == 0).to_numpy().mean()
    for approximation in ("ep", "laplace"):
        model = wc.Model("st+t", likelihood="censored", approximation=approximation)
        seconds = float(np.median([measure(portfolio, model).seconds for _ in range(3)]))
        comparison = against_inla(seconds, inla_record)
        print(f"censored ({approximation}), {zero_share:.0%} zeros: {seconds:.1f} s{comparison}")


def textbook() -> None:
    """Print the time of one joint factorisation for each likelihood that windcore evaluates."""
    for farms in (100, 349):
        portfolio = simulate_farms(farms)
        coordinates = portfolio.sites[["x_km", "y_km"]].to_numpy()
        fit = wc.fit(portfolio, STT)
        assert fit.mesh is not None
        assert isinstance(fit._forecaster, Latent)
        estimate = fit._forecaster.estimate
        factorisations = estimate.evaluations + len(estimate.weights)
        seconds_each = other_methods.textbook_seconds(fit.mesh, coordinates, HISTORY_STEPS)
        ratio = factorisations * seconds_each / measure(portfolio, repeats=3).seconds
        print(
            f"textbook, {farms} farms: {seconds_each:.2f} s a factorisation; "
            f"{factorisations} of them, as many as ours, take {ratio:.0f} times our job"
        )


def gpboost() -> None:
    """Print GPBoost's time and CRPS beside windcore's, at one origin."""
    for farms in (100, 349):
        whole = simulate_farms(farms, HISTORY_STEPS + LEADS)
        past = wc.Portfolio(whole.power[:HISTORY_STEPS], whole.sites)
        outcomes = whole.power[HISTORY_STEPS:].to_numpy()
        coordinates = whole.sites[["x_km", "y_km"]].to_numpy()

        started = time.perf_counter()
        paths = other_methods.gpboost_paths(past.power.to_numpy(), coordinates, LEADS, SAMPLES)
        seconds = time.perf_counter() - started
        ratio = seconds / measure(past, repeats=3).seconds
        crps = 100 * wc.scores.crps(paths, outcomes).mean()
        our_crps = 100 * wc.scores.crps(run_job(past).samples, outcomes).mean()
        print(
            f"GPBoost, {farms} farms: {seconds:.0f} s, {ratio:.0f} times ours; "
            f"farm CRPS {crps:.2f} against our {our_crps:.2f}",
            flush=True,
        )


def cases_by_name(inla_record: Path | None = None) -> dict[str, Callable[[], None]]:
    """Return the cases in the order in which they run."""
    return {
        "headline": partial(headline, inla_record),
        "scaling": scaling,
        "gaps": gaps,
        "exactness": exactness,
        "solvers": solvers,
        "threads": threads,
        "window": window,
        "update": update,
        "adaptive": adaptive,
        "censored": partial(censored, inla_record),
        "textbook": textbook,
        "gpboost": gpboost,
    }


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("cases", nargs="*", type=console.one_of(cases_by_name()), metavar="CASE")
    parser.add_argument(
        "--inla",
        type=console.existing_folder,
        metavar="FOLDER",
        help="a folder with R-INLA's recorded timing.json; without it, no case compares with R-INLA",
    )
    arguments = parser.parse_args()
    console.hide_windcore_warnings()
    cases = cases_by_name(arguments.inla)
    for name in arguments.cases or cases:
        cases[name]()
        sys.stdout.flush()


if __name__ == "__main__":
    main()
