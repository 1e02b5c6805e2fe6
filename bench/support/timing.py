"""Measurements of time and memory for the scripts in `bench/`. Those of memory need Linux."""

import resource
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


def best_seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """Return the shortest wall time of several calls, which is the one least disturbed."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)


def median_and_range(ratios: ArrayLike) -> str:
    """Return text such as "0.31 (0.26 to 0.37)"."""
    values = np.asarray(ratios)
    return f"{np.median(values):.2f} ({values.min():.2f} to {values.max():.2f})"


def resident_bytes() -> int:
    """Return the memory that this process holds now."""
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * resource.getpagesize()


def peak_kilobytes() -> int:
    """Return the most memory that this process has held, in units of 1,024 bytes."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
