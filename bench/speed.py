"""Speed and memory, as ratios measured in one run.

    python bench/speed.py [CASE...]

The cases are scaling, gaps, exactness, solvers, threads, window, update, adaptive, censored,
textbook and gpboost.
The job is a fit of ST+T with CCD integration, and 1,000 joint paths of 20 leads, on one thread.
"""

import json
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", OMP_THREAD_LIMIT="1")

import numpy as np
import pandas as pd
import rivals
import windcore as wc
from common import SHARED, seconds
from windcore.models.latent.model import Latent

warnings.simplefilter("ignore", wc.WindcoreWarning)
STT = wc.Model("st+t", logit_margin=0)
PAIRS = 5  # of runs in turn, since a machine's speed drifts
PLOT = Path(__file__).resolve().parent.parent / "docs" / "images" / "scaling.png"


def portfolio_of(
    farms: int, length: int | str = 192, logit_margin: float = 0, intercept: float = -1
) -> wc.Portfolio:
    """As many farms to the square kilometre as the paper has."""
    places = np.random.default_rng(0).random((farms, 2)) * [180, 320] * (farms / 349) ** 0.5
    sites = pd.DataFrame(places, columns=["x_km", "y_km"]).assign(capacity=1.0)
    return wc.simulate(sites, length, logit_margin=logit_margin, intercept=intercept)


def job(portfolio: wc.Portfolio, model: wc.Model = STT, threads: int = 1) -> wc.Forecast:
    return wc.fit(portfolio, model, threads=threads).forecast(20, 1000, 0)


def _measured(
    portfolio: wc.Portfolio, model: wc.Model, threads: int, repeats: int
) -> tuple[float, float, float]:
    job(wc.simulate(3, 24))  # imports
    cpu, wall = time.process_time(), time.perf_counter()
    best = seconds(lambda: job(portfolio, model, threads), repeats)
    cores = (time.process_time() - cpu) / (time.perf_counter() - wall)
    peak_kb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return best, peak_kb / 1024, cores


def measure(
    portfolio: wc.Portfolio, model: wc.Model = STT, threads: int = 1, repeats: int = 1
) -> tuple[float, float, float]:
    """Seconds, peak MB and cores used, in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, portfolio, model, threads, repeats).result()


def against_inla(ours: float) -> str:
    """R-INLA's recorded time on 349 farms, carried over by a dense Cholesky factorisation."""
    from scipy.linalg import cholesky

    timing = SHARED / "reference" / "inla_349" / "timing.json"
    if not timing.exists():
        return "R-INLA's record is absent"
    runs = [run for run in json.loads(timing.read_text())["runs"] if run["model"] == "STT"]
    matrix = np.eye(3000) + 0.5
    theirs = min(r["wall_in_yardsticks"] for r in runs) * seconds(lambda: cholesky(matrix), 5)
    return f"{theirs / ours:.0f} times R-INLA's speed on 349 farms ({theirs:.0f} s here)"


def scaling() -> None:
    from matplotlib.figure import Figure

    farms = [35, 100, 349, 1000, 3490]
    found = np.array([measure(portfolio_of(n), repeats=3) for n in farms])
    for count, (time_taken, megabytes, _) in zip(farms, found, strict=True):
        ratio = f", {against_inla(time_taken)}" if count in (349, 3490) else ""
        print(f"{count} farms: {time_taken:.2f} s, {megabytes:.0f} MB{ratio}")
    figure = Figure((8, 3), layout="constrained")
    for at, label in enumerate(("seconds", "peak memory, MB")):
        axis = figure.add_subplot(1, 2, at + 1)
        axis.loglog(farms, found[:, at], "o-")
        axis.set_xticks(farms, [f"{count:,}" for count in farms])
        axis.yaxis.set_major_formatter("{x:g}")
        if at == 1:
            axis.yaxis.set_minor_formatter("{x:g}")
        axis.set(xlabel="farms", ylabel=label)
        axis.grid(alpha=0.3)
    figure.savefig(PLOT, dpi=100)


def with_gaps(whole: wc.Portfolio, pattern: str, share: float) -> wc.Portfolio:
    """That share of the readings is missing: at "random", in "outages" of one to twelve hours, or
    for twelve hours at once in a "region"."""
    rng, missing = np.random.default_rng(0), np.zeros(whole.power.shape, dtype=bool)
    if pattern == "random":
        missing.flat[rng.permutation(missing.size)[: round(share * missing.size)]] = True
    elif pattern == "region":
        south = np.argsort(whole.sites["y_km"].to_numpy())
        missing[100:148, south[: round(share * missing.size / 48)]] = True
    while pattern == "outages" and missing.mean() < share:
        start, farm = rng.integers(missing.shape)
        missing[start : start + rng.integers(4, 49), farm] = True
    return wc.Portfolio(whole.power.mask(missing), whole.sites)


def gaps() -> None:
    from matplotlib.figure import Figure

    whole, shares = portfolio_of(349), np.array([0.0002, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2])
    complete = measure(whole, repeats=6)[0]
    figure = Figure((8, 3.4), layout="constrained")
    axis = figure.add_subplot()
    labels = {
        "random": "at random",
        "outages": "outages of 1 to 12 hours",
        "region": "one region, for 12 hours",
    }
    for pattern, label in labels.items():
        taken = [
            measure(with_gaps(whole, pattern, share), repeats=6 if share < 0.05 else 2)[0]
            for share in shares
        ]
        axis.semilogx(100 * shares, taken, "o-", label=label)
        print(
            f"{pattern}:",
            ", ".join(f"{s:.2%} {t:.2f} s" for s, t in zip(shares, taken, strict=True)),
        )
    axis.axhline(complete, color="grey", linestyle=":", label="complete readings")
    axis.set_xticks(100 * shares, [f"{100 * share:g}" for share in shares])
    axis.minorticks_off()
    axis.set(xlabel="readings missing, %", ylabel="seconds", ylim=(0, None))
    axis.grid(alpha=0.3)
    axis.legend()
    figure.savefig(PLOT.with_name("gaps.png"), dpi=100)


def exactness() -> None:
    whole, zeros = portfolio_of(349), portfolio_of(349, logit_margin=0.05, intercept=-1.55)
    cases = {
        "5% missing at random": (with_gaps(whole, "random", 0.05), STT),
        "10% missing in a region": (with_gaps(whole, "region", 0.1), STT),
        "censored": (zeros, wc.Model("st+t", likelihood="censored")),
    }
    for name, (portfolio, model) in cases.items():
        ours, exact = (
            wc.fit(portfolio, replace(model, solver=solver)) for solver in ("auto", "general")
        )
        a, b = ours.hyperparameters, exact.hyperparameters
        x, y = (fit.forecast(20, 4000, 0).samples for fit in (ours, exact))
        shift = np.sqrt(np.mean(((x.mean(axis=0) - y.mean(axis=0)) / y.std(axis=0)) ** 2))
        print(
            f"{name}, against the general solver: modes within "
            f"{(abs(a - b)['mode'] / b['sd']).max():.3f} sd, sds within {abs(a / b - 1)['sd'].max():.1%}; "
            f"4,000 paths' means {shift:.3f} sd apart, and their sds "
            f"{np.mean(x.std(axis=0) / y.std(axis=0)):.3f} times as large"
        )


def solvers() -> None:
    for farms in (10, 40, 120):
        for pattern, share in (("random", 0), ("outages", 0.02), ("random", 0.05), ("region", 0.1)):
            portfolio = with_gaps(portfolio_of(farms), pattern, share)
            taken = {
                solver: seconds(partial(job, portfolio, replace(STT, solver=solver)), 2)
                for solver in ("auto", "separable", "low_rank", "dense")
            }
            auto, best = taken.pop("auto"), min(taken, key=taken.__getitem__)
            print(
                f"{farms} farms, {share:.0%} {pattern}: auto takes {auto / taken[best]:.2f} times {best}"
            )


def spread(ratios: Sequence[float]) -> str:
    return f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def threads() -> None:
    national = portfolio_of(3490)
    pairs = [
        (measure(national, repeats=3), measure(national, threads=2, repeats=3))
        for _ in range(PAIRS)
    ]
    print(f"two threads: {spread([one[0] / two[0] for one, two in pairs])} times as fast")
    print(f"one thread uses {spread([one[2] for one, _ in pairs])} cores")


def window() -> None:
    def taken(steps: int) -> float:
        return measure(portfolio_of(349, steps), replace(STT, window=steps))[0]

    ratios = [taken(1920) / taken(192) for _ in range(PAIRS)]
    print(f"a window ten times as long: {spread(ratios)} times the time")


def update() -> None:
    whole = portfolio_of(349, "8D")
    for name in ("st+t", "adaptive"):
        fit = wc.fit(wc.Portfolio(whole.power[:-48], whole.sites), name, threads=1)
        ours, normals = [], []
        for row in range(-48, 0):
            started = time.perf_counter()
            fit = fit.update(whole.power.iloc[[row]])
            fit.forecast(20, 1000, 0)
            ours.append(time.perf_counter() - started)
            normals.append(
                seconds(lambda: np.random.default_rng(0).standard_normal((1000, 20, 349)), 1)
            )
        print(
            f"update and forecast, {name}: {np.median(ours):.3f} s, "
            f"{spread(np.divide(ours, normals).tolist())} times NumPy's normals"
        )


def adaptive() -> None:
    small, large = (
        measure(with_gaps(portfolio_of(farms, "30D"), "random", 0.02), wc.Model())
        for farms in (349, 3490)
    )
    print(f"adaptive, 349 farms: {small[0]:.1f} s, {small[1]:.0f} MB")
    print(f"adaptive, 3,490 farms: {large[0] / small[0]:.1f} times the time, {large[1]:.0f} MB")


def censored() -> None:
    portfolio = portfolio_of(349, logit_margin=0.05, intercept=-1.55)
    for approximation in ("ep", "laplace"):
        model = wc.Model("st+t", likelihood="censored", approximation=approximation)
        taken = float(np.median([measure(portfolio, model)[0] for _ in range(3)]))
        zeros = (portfolio.power == 0).to_numpy().mean()
        print(
            f"censored ({approximation}), {zeros:.0%} zeros: {taken:.1f} s, {against_inla(taken)}"
        )


def textbook() -> None:
    for farms in (100, 349):
        portfolio = portfolio_of(farms)
        fit, places = wc.fit(portfolio, STT), portfolio.sites[["x_km", "y_km"]].to_numpy()
        assert fit.mesh is not None
        assert isinstance(fit._forecaster, Latent)
        each, estimate = rivals.textbook_seconds(fit.mesh, places, 192), fit._forecaster.estimate
        count, ours = estimate.evaluations + len(estimate.weights), measure(portfolio, repeats=3)[0]
        print(
            f"textbook, {farms} farms: {each:.2f} s a factorisation; {count} of them, as many as "
            f"ours, take {each * count / ours:.0f} times our job"
        )


def gpboost() -> None:
    for farms in (100, 349):
        whole = portfolio_of(farms, 212)
        past, outcomes = wc.Portfolio(whole.power[:192], whole.sites), whole.power[192:].to_numpy()
        places, started = whole.sites[["x_km", "y_km"]].to_numpy(), time.perf_counter()
        paths = rivals.gpboost_paths(past.power.to_numpy(), places, 20, 1000)
        theirs, ours = time.perf_counter() - started, measure(past, repeats=3)[0]
        crps = [100 * wc.scores.crps(x, outcomes).mean() for x in (job(past).samples, paths)]
        print(
            f"GPBoost, {farms} farms: {theirs:.0f} s, {theirs / ours:.0f} times ours; farm CRPS "
            f"{crps[1]:.2f} against our {crps[0]:.2f}",
            flush=True,
        )


CASES: list[Callable[[], None]] = [
    scaling,
    gaps,
    exactness,
    solvers,
    threads,
    window,
    update,
    adaptive,
    censored,
    textbook,
    gpboost,
]

if __name__ == "__main__":
    by_name = {case.__name__: case for case in CASES}
    for chosen in sys.argv[1:] or by_name:
        by_name[chosen]()
        sys.stdout.flush()
