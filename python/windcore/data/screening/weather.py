"""Weather against physical ranges, and against what the fit saw."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.runs import ALWAYS, Runs
from windcore.data.screening.findings import Finding, runs_of
from windcore.data.screening.values import NEGATIVE_CODES, is_code
from windcore.data.variables import SPREAD, is_direction, is_speed, speed_factor, wind_pairs
from windcore.data.weather import Weather

_FASTEST, _FASTEST_TIMES_USUAL = 75, 7  # m/s; or, in a table of unknown unit, times its median
_RANGES = {r"temp|(^|_)(t2m?|2t)$": (-130, 350), r"pressure|(^|_)(msl|sp)$": (50, 115_000)}
_HUGE = 1e15  # fill values of GRIB and NetCDF lie beyond
_SPANS_BEYOND = 4  # another variable may lie so many of its usual ranges outside that range
_MOST_CELLS = 200_000  # that a norm is taken from
_HOUR = pd.Timedelta("1h").value
# Ratios between two accounts of the same wind that speak of another unit: one that is needed
# anywhere, and one that will do over a long overlap in strong wind. Knots are 1.94, and km/h 3.6.
_CLEAR_RATIO, _FAINT_RATIO, _LONG_OVERLAP = 2.6, 1.7, 12
_TELLING = 14 * 24 * _HOUR  # a shorter past says little of the range of an unknown variable
_ADJACENT, _SETTLING = 3 * _HOUR, 48 * _HOUR


@dataclass(frozen=True)
class Norm:
    """What a variable's values are like. For a wind's components, the last two are its speed's."""

    low: float
    high: float
    usual: float  # the median of the sites' mean
    unrest: float  # the typical size of that mean's log ratio from row to row


@dataclass(frozen=True)
class Stretch:
    """The sites' mean speed in the last rows that were set aside."""

    times: Ints
    speeds: Floats


@dataclass(frozen=True)
class Screened:
    weather: Weather
    findings: list[Finding]
    doubted: dict[str, Stretch]  # by the name of a speed, or of an eastward component


def _winds(runs: Mapping[str, Runs]) -> Iterator[tuple[tuple[str, ...], Runs]]:
    """The variables of each wind, and its mean speed over the sites, (row, 1)."""

    def mean(own: Runs, speeds: Floats) -> Runs:
        counts = (~np.isnan(speeds)).sum(axis=1)
        means = np.nansum(speeds, axis=1) / counts.clip(1)
        return own.holding(means[:, None]).where(counts > 0)

    for u, v in wind_pairs(runs).values():
        places = runs[v].keys.get_indexer(runs[u].keys)
        east, north = runs[u].where(places >= 0), runs[v].values[places[places >= 0]]
        yield (u, v), mean(east, np.hypot(east.values, north))
    for name in filter(is_speed, runs):
        yield (name,), mean(runs[name], runs[name].values)


def _sample(values: Floats) -> Floats:
    some = values[:: 1 + values.size // _MOST_CELLS]
    return np.asarray(some[(np.abs(some) < _HUGE) & ~np.isin(some.round(2), NEGATIVE_CODES)])


def norms_of(weather: Weather) -> dict[str, Norm]:
    """From quantiles, so that the faults that they are to find count for little."""
    runs, found = {name: Runs.of(table) for name, table in weather.items()}, {}
    runs = {
        n: r.holding(np.where(_unphysical(n, r.values, runs), np.nan, r.values))
        for n, r in runs.items()
    }
    speeds = {name: wind for names, wind in _winds(runs) for name in names}
    for name, own in runs.items():
        if len(some := _sample(own.values)) == 0:
            continue
        usual, unrest = float(np.median(some)), 0.0
        if name in speeds and len(means := speeds[name].values[:, 0].clip(0.1)) > 1:
            usual, unrest = (
                float(np.median(means)),
                float(np.median(np.abs(np.diff(np.log(means))))),
            )
        low, high = np.quantile(some, [0.02, 0.98]).tolist()
        if np.ptp(own.times) < _TELLING and not any(re.search(p, name.lower()) for p in _RANGES):
            low, high = -_HUGE, _HUGE
        found[name] = Norm(low, high, usual, unrest)
    return found


def _is_wind(name: str, names: Mapping[str, object]) -> bool:
    return is_speed(name) or any(name in pair for pair in wind_pairs(names).values())


def _unphysical(name: str, values: Floats, names: Mapping[str, object]) -> Bools:
    low, high = -_HUGE, _HUGE
    if _is_wind(name, names):
        some = np.abs(_sample(values))
        typical = np.median(some[some < 300]) if (some < 300).any() else 0
        high = max(_FASTEST / speed_factor(name), _FASTEST_TIMES_USUAL * typical)
        low = -0.5 if is_speed(name) else -high
    elif is_direction(name):
        low, high = -360, 720
    elif not name.endswith(SPREAD):
        low, high = next((r for p, r in _RANGES.items() if re.search(p, name.lower())), (low, high))
    return np.asarray((values < low) | (values > high) | (is_code(values) & (values < 0)))


def _unlike(name: str, values: Floats, norm: Norm) -> Bools:
    """For all but winds."""
    if is_direction(name):  # Radians, after degrees.
        small = np.fmax.reduce(np.abs(values), axis=None, initial=0) < 6.3
        varied = len(np.unique(values[~np.isnan(values)].round(2))) >= 8 if small else False
        return np.asarray(~np.isnan(values) & (varied and norm.high - norm.low > 20))
    # A variable that hardly varied, such as rain in a dry spell, has no scale to go by.
    margin = _SPANS_BEYOND * max(
        norm.high - norm.low, min(abs(norm.usual), 10), 0.03 * abs(norm.usual)
    )
    margin = margin if norm.usual > norm.low or norm.low > 0 else np.inf
    coded = is_code(values) & (values > 1.1 * norm.high)
    return np.asarray((values < norm.low - margin) | (values > norm.high + margin) | coded)


def _ratio(times: Ints, speeds: Floats, other: Stretch) -> tuple[float, float, int] | None:
    """The mean speeds of both where they overlap, or else where they meet, and that many rows."""
    if len(other.times) == 0:
        return None
    after = np.searchsorted(other.times, times).clip(max=len(other.times) - 1)
    inside = (times >= other.times[0]) & (np.abs(other.times[after] - times) <= _ADJACENT)
    inside &= times <= other.times[-1]
    if inside.any():
        theirs = np.interp(times[inside], other.times, other.speeds)
        return float(speeds[inside].mean()), float(theirs.mean()), int(inside.sum())
    before = np.searchsorted(other.times, times[0]) - 1
    if before >= 0 and times[0] - other.times[before] <= _ADJACENT:
        return float(speeds[0]), float(other.speeds[before]), 1
    return None


def _in_other_unit(own: Stretch, believed: Stretch, doubted: Stretch, norm: Norm) -> bool:
    def apart(pair: tuple[float, float, int]) -> float:
        return abs(float(np.log(max(pair[0], 0.1) / max(pair[1], 0.1))))

    mean, clear = own.speeds.mean() / norm.usual, max(np.log(_CLEAR_RATIO), 8 * norm.unrest)
    times, speeds = own.times, own.speeds
    if pair := _ratio(own.times, own.speeds, believed):
        if abs(pair[0] - pair[1]) < 0.55 * norm.usual:
            return False
        if pair[2] >= _LONG_OVERLAP:
            return apart(pair) > math.log(
                _FAINT_RATIO if pair[0] > 1.6 * norm.usual else _CLEAR_RATIO
            )
        if apart(pair) < clear:
            return False
    elif (pair := _ratio(own.times, own.speeds, doubted)) and apart(pair) < np.log(_FAINT_RATIO):
        times, speeds = np.append(doubted.times, times), np.append(doubted.speeds, speeds)
    else:
        return bool(mean > 2.7)
    # It began with a leap. If it has been ordinary for long since, that was a front.
    return not (np.ptp(times) >= _SETTLING and 0.55 < speeds.mean() / norm.usual < 1.7)


def _pieces(wind: Runs, norm: Norm) -> Iterator[slice]:
    """Each run, or each part of a table without runs that lies between leaps or gaps."""
    leaps = np.abs(np.diff(np.log(wind.values[:, 0].clip(0.1)))) > max(np.log(2.2), 8 * norm.unrest)
    leaps |= np.diff(wind.times) > 4 * _ADJACENT
    breaks = (wind.issued[1:] != wind.issued[:-1]) | (leaps & (wind.issued[1:] == ALWAYS))
    return (slice(*ends) for ends in pairwise([0, *(np.flatnonzero(breaks) + 1), len(wind.times)]))


def _overlaid(old: Stretch, new: Stretch, since: int) -> Stretch:
    kept = (old.times >= since) & ((old.times < new.times[0]) | (old.times > new.times[-1]))
    times, speeds = np.append(old.times[kept], new.times), np.append(old.speeds[kept], new.speeds)
    return Stretch(np.sort(times), speeds[np.argsort(times)])


def _wrong_rows(
    wind: Runs, believed: Stretch, doubted: Stretch, norm: Norm
) -> tuple[Bools, Stretch]:
    wrong = np.zeros(len(wind.times), dtype=bool)
    for rows in _pieces(wind, norm) if len(wrong) and norm.usual > 0.2 else ():
        own = Stretch(wind.times[rows], wind.values[rows, 0])
        if _in_other_unit(own, believed, doubted, norm):
            wrong[rows], doubted = True, _overlaid(doubted, own, own.times[0] - 3 * _SETTLING)
        else:
            believed, doubted = _overlaid(believed, own, own.times[0] - _SETTLING), _NOTHING
    return wrong, doubted


_NOTHING = Stretch(np.empty(0, dtype=np.int64), np.empty(0))


def screen_weather(
    new: Weather, norms: Mapping[str, Norm], held: Weather, doubted: Mapping[str, Stretch]
) -> Screened:
    """held, doubted: what was believed and what was not, of the weather that came before."""
    runs = {name: Runs.of(table) for name, table in new.items()}
    findings, still = [], dict(doubted)

    def set_aside(name: str, fault: str, cells: Bools) -> None:
        own = runs[name]
        if (cells := cells & ~np.isnan(own.values)).any():
            times, places = np.unique(own.times, return_inverse=True)
            by_time = np.zeros((len(times), cells.shape[1]), dtype=bool)
            np.logical_or.at(by_time, places, cells)
            findings.extend(runs_of(f"{fault}: {name}", by_time, times, new[name].columns))
            runs[name] = own.holding(np.where(cells, np.nan, own.values))

    for name in new:
        set_aside(name, "impossible weather", _unphysical(name, runs[name].values, held | new))
        if name in norms and not _is_wind(name, held | new):
            set_aside(name, "unusual weather", _unlike(name, runs[name].values, norms[name]))
    before = dict(_winds({name: Runs.of(held[name]) for name in new if name in held}))
    for names, wind in list(_winds(runs)):
        if names[0] in norms:
            times, speeds = (
                before[names].newest() if names in before else (_NOTHING.times, np.empty((0, 1)))
            )
            last = doubted.get(names[0], _NOTHING)
            wrong, still[names[0]] = _wrong_rows(
                wind, Stretch(times, speeds[:, 0]), last, norms[names[0]]
            )
            for name in names if wrong.any() else ():
                set_aside(
                    name, "unusual weather", runs[name].keys.isin(wind.where(wrong).keys)[:, None]
                )
    tables = {
        n: pd.DataFrame(runs[n].values, t.index, t.columns, copy=False) for n, t in new.items()
    }
    return Screened(tables, findings, {name: own for name, own in still.items() if len(own.times)})
