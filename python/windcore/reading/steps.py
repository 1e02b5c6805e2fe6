"""Deals with readings that do not keep to one time step, for `series`.

It finds stray rows between two regular ones, detects a change of step, and averages the readings
onto the step that the option `resample` gives.
"""

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.grid import describe, nanoseconds, stamps_at, step_of
from windcore.errors import InputError, check_memory

_MOST_STRAYS, _LEAST_COVERED, _A_STRETCH = 0.1, 0.5, 24


def extra_stamps(stamps: pd.DatetimeIndex) -> Bools:
    """Of distinct stamps: the few that stand alone between two others that are a step apart."""
    values, extra = nanoseconds(stamps), np.zeros(len(stamps), dtype=bool)
    if len(stamps) < 10:
        return extra
    order, step = np.argsort(values), step_of(stamps).value
    times = values[order]
    between = (times[2:] - times[:-2] == step) & (
        np.minimum(times[1:-1] - times[:-2], times[2:] - times[1:-1]) > step // 10
    )
    if between.mean() <= _MOST_STRAYS and not (between[2:] & between[:-2]).any():
        extra[order[1:-1]] = between
    return extra


def change_of_step(times: pd.DatetimeIndex, step: pd.Timedelta) -> str | None:
    """In words, if a long stretch of the rows keeps a coarser step."""
    gaps = np.diff(nanoseconds(times))
    edges = np.flatnonzero(np.diff(gaps, prepend=-1, append=-1))
    long = edges[:-1][(np.diff(edges) >= _A_STRETCH) & (gaps[edges[:-1]] > step.value)]
    if len(long) == 0:
        return None
    other = describe(pd.Timedelta(gaps[long[0]]))
    return (
        f"From {times[long[0]]} the readings come every {other}, and elsewhere every {describe(step)}. "
        f"Put them on one step with --resample {other.replace(' ', '').replace('d', 'D')}."
    )


def _lengths(times: Ints, step: int) -> Ints:
    """Of the intervals that these rising stamps start. One before a gap is as long as those around it."""
    if len(times) < 2:
        return np.full(len(times), step)
    gaps = np.diff(times)
    around = np.maximum(np.append(0, gaps[:-1]), np.append(gaps[1:], 0)) if len(gaps) > 1 else gaps
    lengths = np.minimum(gaps, np.maximum(around, min(step, int(np.median(gaps)))))
    return np.append(lengths, lengths[-1])


def resampled(
    series: dict[str, "pd.Series[float]"], step: pd.Timedelta, ends: bool, energies: set[str]
) -> pd.DataFrame:
    """Means over time, in periods that are at least half covered. Energies stay energies a step."""
    sign, index = -1 if ends else 1, pd.DatetimeIndex(next(iter(series.values())).index)
    offset = index[0].utcoffset() if index.tz else None
    anchor = -sign * pd.Timedelta(offset or 0).value  # so that periods start on the local clock
    spans = {}
    for name, own in series.items():  # Ends are starts when time runs backwards.
        times = sign * nanoseconds(pd.DatetimeIndex(own.index)) - anchor
        order = np.argsort(times)
        spans[name] = times[order], _lengths(times[order], step.value), own.to_numpy()[order]
    first = min(times[0] for times, _, _ in spans.values()) // step.value
    stop = -(-max(times[-1] + lengths[-1] for times, lengths, _ in spans.values()) // step.value)
    if stop - first > 20 * sum(map(len, series.values())) + 100_000:
        raise InputError(
            "The readings lie too far apart for that step; correct any stray stamp, or change --resample."
        )
    check_memory(float(stop - first) * len(series), "The readings", "choose a longer --resample")
    edges, table = np.arange(first, stop + 1), {}
    for name, (times, lengths, values) in spans.items():
        weights: Floats = lengths / step.value * ~np.isnan(values)
        amounts = np.nan_to_num(values) * (1 if name in energies else weights)
        knots = (
            np.column_stack([times, times + lengths]).ravel() - first * step.value
        ) / step.value + first

        def within(parts: Floats, knots: Floats = knots) -> Floats:
            totals: Floats = np.interp(edges, knots, np.append(0, parts.cumsum()).repeat(2)[1:-1])
            return totals[1:] - totals[:-1]

        covered = within(weights)
        table[name] = (
            within(amounts) / np.where(covered >= _LEAST_COVERED - 1e-9, covered, np.nan)
        ).round(9)
    stamps = stamps_at(sign * (edges[:-1] * step.value + anchor), index.tz)
    found = pd.DataFrame(table, stamps).rename_axis(columns="site").sort_index()
    return found.loc[found.first_valid_index() : found.last_valid_index()]
