"""What the screen makes of the wind: a calm, or a change of unit, which shows as a leap."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.runs import ALWAYS, Runs, interpolate
from windcore.data.variables import HUB_HEIGHT, height_of, is_speed, wind_pairs

_HOUR = pd.Timedelta("1h").value
_ADJACENT, _SETTLING, _LATELY = 3 * _HOUR, 48 * _HOUR, 36 * _HOUR
# Ratios between two accounts of the same wind that speak of another unit: one that will do anywhere,
# and one that needs many rows of wind above the usual. Knots are 1.94, and km/h 3.6.
_CLEAR, _FAINT, _MANY_ROWS, _ABOVE_USUAL = math.log(2.6), math.log(1.6), 12, 1.3
_CLEAR_VOLATILITIES, _FAINT_VOLATILITIES = (
    8,
    12,
)  # the same from one row to the next, in `WeatherNorm.volatility`
_LEAST_GAP, _GAP_VOLATILITIES = 0.55, 18  # between the two speeds, in usual ones
_FIRST_ROWS = 4
_SURE_LEAP = math.log(2.2)  # at which even a single site's table is cut
_ALONE = 2.7  # times the usual, with nothing to compare with
_CALM = 0.6  # of the usual wind, below which a farm is often at zero
_APART = 2  # times the median site's wind, from which a site is judged on its own


@dataclass(frozen=True)
class WeatherNorm:
    """What a variable's values are like. For a wind's components, the last two are its speed's."""

    low: float
    high: float
    usual: float  # the median of the sites' mean
    volatility: float  # the typical size of that mean's log ratio from row to row


@dataclass(frozen=True)
class WindSeries:
    """Some rows of a speed: the sites' mean, or one site's."""

    times: Ints
    speeds: Floats


_NOTHING = WindSeries(np.empty(0, dtype=np.int64), np.empty(0))


def speeds_of(runs: Mapping[str, Runs]) -> Iterator[tuple[tuple[str, ...], Runs]]:
    """The variables of each wind, and its speed."""
    for u, v in wind_pairs(runs).values():
        places = runs[v].keys.get_indexer(runs[u].keys)
        east, north = runs[u].where(places >= 0), runs[v].values[places[places >= 0]]
        yield (u, v), east.holding(np.hypot(east.values, north))
    for name in filter(is_speed, runs):
        yield (name,), runs[name]


def mean_of(wind: Runs) -> Runs:
    """Over the sites, as (row, 1), in the rows that have any."""
    counts = (~np.isnan(wind.values)).sum(axis=1)
    means = np.nansum(wind.values, axis=1) / counts.clip(1)
    return wind.holding(means[:, None]).where(counts > 0)


def calms_at(
    weather: Mapping[str, pd.DataFrame], norms: Mapping[str, WeatherNorm], times: Ints, sites: Ints
) -> Bools:
    """(time, site), by the wind nearest the hubs. False where there is none."""
    runs = {name: Runs.of(table.iloc[:, sites]) for name, table in weather.items() if name in norms}
    winds = {names[0]: wind for names, wind in speeds_of(runs)}
    if not winds:
        return np.zeros((len(times), len(sites)), dtype=bool)
    name = min(winds, key=lambda own: abs(height_of(own) - HUB_HEIGHT))
    return np.asarray(interpolate(*winds[name].newest(), times) < _CALM * norms[name].usual)


def _ratio(times: Ints, speeds: Floats, other: WindSeries) -> tuple[float, float, int] | None:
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


def _rise(pair: tuple[float, float, int]) -> float:
    return math.log(max(pair[0], 0.1) / max(pair[1], 0.1))


def _leaps(own: WindSeries, believed: WindSeries, norm: WeatherNorm) -> bool | None:
    """Whether it is another account than the one believed. None if the two do not meet."""
    if (pair := _ratio(own.times, own.speeds, believed)) is None:
        return None
    volatility, level = norm.volatility * (pair[2] < _MANY_ROWS), own.speeds.mean() / norm.usual
    # In light wind, large ratios are common, and the more so the fewer the sites.
    wide = abs(pair[0] - pair[1]) > max(_LEAST_GAP, _GAP_VOLATILITIES * volatility) * norm.usual
    if (wide or level > 2) and abs(_rise(pair)) > max(_CLEAR, _CLEAR_VOLATILITIES * volatility):
        return bool(level > 1 if _rise(pair) > 0 else level < _LEAST_GAP)
    # A storm that is newly forecast builds up, where a new unit shows from the first hours.
    first = _ratio(own.times[:_FIRST_ROWS], own.speeds[:_FIRST_ROWS], believed) or pair
    faint = min(_rise(pair), _rise(first)) > max(_FAINT, _FAINT_VOLATILITIES * volatility)
    return bool(
        faint and len(own.times) >= _MANY_ROWS and min(level, pair[0] / norm.usual) > _ABOVE_USUAL
    )


def _in_other_unit(
    own: WindSeries, believed: WindSeries, rejected_winds: WindSeries, norm: WeatherNorm
) -> bool:
    times, speeds, level = own.times, own.speeds, own.speeds.mean() / norm.usual
    if len(speeds) >= _MANY_ROWS and np.ptp(speeds) == 0 and 0.1 < level < 4:
        return False  # A steady wind is somebody's question of what would be.
    if (leaps := _leaps(own, believed, norm)) is False:
        return False
    if leaps is None:
        if (pair := _ratio(times, speeds, rejected_winds)) is None or abs(_rise(pair)) >= _FAINT:
            return bool(level > _ALONE)
        times, speeds = (
            np.append(rejected_winds.times, times),
            np.append(rejected_winds.speeds, speeds),
        )
    # It began with a leap. If it has been ordinary for long since, that was a front.
    return not (np.ptp(times) >= _SETTLING and 0.55 < speeds.mean() / norm.usual < 1.6)


def _pieces(wind: Runs, norm: WeatherNorm) -> Iterator[slice]:
    """Each run, or each part of a table without runs that lies between leaps or gaps."""
    least = min(
        max(_FAINT, _FAINT_VOLATILITIES * norm.volatility),
        max(_SURE_LEAP, _CLEAR_VOLATILITIES * norm.volatility),
    )
    leaps = np.abs(np.diff(np.log(wind.values[:, 0].clip(0.1)))) > least
    leaps |= np.diff(wind.times) > 4 * _ADJACENT
    breaks = (wind.issued[1:] != wind.issued[:-1]) | (leaps & (wind.issued[1:] == ALWAYS))
    return (slice(*ends) for ends in pairwise([0, *(np.flatnonzero(breaks) + 1), len(wind.times)]))


def _overlaid(old: WindSeries, new: WindSeries, since: int) -> WindSeries:
    kept = (old.times >= since) & ((old.times < new.times[0]) | (old.times > new.times[-1]))
    times, speeds = np.append(old.times[kept], new.times), np.append(old.speeds[kept], new.speeds)
    return WindSeries(np.sort(times), speeds[np.argsort(times)])


def _wrong_rows(
    wind: Runs, held: Runs | None, rejected_winds: WindSeries, norm: WeatherNorm
) -> tuple[Bools, WindSeries]:
    """By the sites' mean. Also returns the last rows that were set aside, unless others followed."""
    mean, believed = mean_of(wind), _NOTHING
    if held is not None:
        times, speeds = mean_of(held).newest()
        believed = WindSeries(times, speeds[:, 0])
    wrong, read = np.zeros(len(wind.times), dtype=bool), np.flatnonzero(rows_with_any(wind.values))
    for rows in _pieces(mean, norm) if len(read) and norm.usual > 0.2 else ():
        own = WindSeries(mean.times[rows], mean.values[rows, 0])
        if _in_other_unit(own, believed, rejected_winds, norm):
            wrong[read[rows]], rejected_winds = (
                True,
                _overlaid(rejected_winds, own, own.times[0] - 3 * _SETTLING),
            )
        else:
            believed, rejected_winds = _overlaid(believed, own, own.times[0] - _SETTLING), _NOTHING
    return wrong, rejected_winds


def _standing_out(wind: Runs) -> Bools:
    """(site): lately far windier than most, as where one farm's weather has a source of its own."""
    lately = wind.values[wind.times >= wind.times.max(initial=0) - _LATELY]
    counts = (~np.isnan(lately)).sum(axis=0)
    means, enough = np.nansum(lately, axis=0) / counts.clip(1), counts >= _MANY_ROWS
    return np.asarray(
        enough & (means > _APART * np.median(means[enough])) if enough.any() else enough
    )


def in_other_units(
    name: str,
    wind: Runs,
    sites: pd.Index,
    held: Runs | None,
    rejected_winds: dict[str, WindSeries],
    norm: WeatherNorm,
) -> Bools:
    """(row, site). held: the same wind, as far as it has been believed.

    rejected_winds: the last rows that were set aside, by "name" or "name@site". It is brought up to date.
    """
    wrong, keys = np.zeros(wind.values.shape, dtype=bool), [f"{name}@{site}" for site in sites]
    of_one = replace(norm, volatility=2 * norm.volatility)
    for at in np.flatnonzero(
        _standing_out(wind) | [key in rejected_winds for key in keys]
    ).tolist():
        own, last = wind.holding(wind.values[:, [at]]), rejected_winds.get(keys[at], _NOTHING)
        before = None if held is None else held.holding(held.values[:, [at]])
        wrong[:, at], rejected_winds[keys[at]] = _wrong_rows(own, before, last, of_one)
    rest = wind.holding(np.where(wrong, np.nan, wind.values)) if wrong.any() else wind
    rows, rejected_winds[name] = _wrong_rows(rest, held, rejected_winds.get(name, _NOTHING), norm)
    return wrong | rows[:, None]
