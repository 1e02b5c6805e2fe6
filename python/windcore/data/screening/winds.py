"""Detect forecast wind speeds that have switched to another unit, such as km/h or knots for m/s.

Speeds in a wrong unit can pass for a storm, so their size alone proves little. New weather is cut
into segments, usually one for each run, and the sites' mean speed in each is compared with the
winds already accepted for the same times, or just before. A large ratio between the two means a new
unit: a speed is 1.94 times as large in knots, and 3.6 times in km/h. Rejected winds are remembered,
so that later segments that continue them are rejected too. `weather.py` runs this check.

The module also tells the outage check where the forecast wind is calm, in `calms_at`.

A *relative speed* is a speed divided by `WeatherNorm.usual`.
"""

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

_HOUR = pd.Timedelta("1h").value  # nanoseconds
_COMPARABLE_GAP = 3 * _HOUR  # Two winds can be compared if their times are at most this far apart.
_SEGMENT_GAP = 12 * _HOUR  # A longer gap in a table without runs starts a new segment.
_ACCEPTED_MEMORY = 48 * _HOUR  # how far before a segment accepted winds are kept for comparison
_REJECTED_MEMORY = 144 * _HOUR  # the same for rejected winds
_SPEED_FLOOR = 0.1  # Speeds are raised to this before a ratio is taken.
_MIN_USUAL_SPEED = 0.2  # A wind whose usual speed is no more than this is not judged.
_MANY_ROWS = 12  # A mean over this many rows is taken as free of the noise from row to row.

# A log ratio between new and accepted winds is evidence of a new unit if it exceeds both a fixed
# threshold and a multiple of `WeatherNorm.volatility`. Strong evidence needs little else.
_STRONG_LOG_RATIO = math.log(2.6)
_STRONG_VOLATILITIES = 8
# Large ratios are common in light wind. So the two speeds must also differ by both of these ...
_MIN_DIFFERENCE = 0.55  # as a relative speed
_DIFFERENCE_VOLATILITIES = 18
_HIGH_SPEED = 2  # ... unless the new relative speed is above this.
_LOW_SPEED = 0.55  # A fall counts only if it leads to a relative speed below this.
# Weak evidence counts only for a rise that starts at once, and gives many rows of high wind.
_WEAK_LOG_RATIO = math.log(1.6)
_WEAK_VOLATILITIES = 12
_WEAK_MIN_SPEED = 1.3  # relative
_FIRST_ROWS = 4  # of a segment, in which the rise must already show
_SPLIT_LOG_RATIO = math.log(2.2)  # takes the place of `_STRONG_LOG_RATIO` in cutting segments

_MAX_UNCOMPARED_SPEED = 2.7  # relative: the most that is accepted with nothing to compare it with
_STEADY_SPEEDS = (0.1, 4)  # relative: between these, an exactly constant wind is always accepted
# A rejected wind is accepted after all once it has had an ordinary mean for long enough.
_ORDINARY_SPEEDS = (0.55, 1.6)  # relative
_ORDINARY_SPAN = 48 * _HOUR

# A site is judged on its own if its recent mean speed is a multiple of the median site's.
_OUTLIER_MULTIPLE = 2
_OUTLIER_SPAN = 36 * _HOUR

_CALM_SPEED = 0.6  # relative: below this, a working farm is often at zero


@dataclass(frozen=True)
class WeatherNorm:
    """The usual values of one weather variable, estimated at the fit, in the variable's own unit.

    Attributes:
        low: Its 2% quantile, or a huge negative number if the history was too short to tell.
        high: Its 98% quantile, or likewise a huge positive number.
        usual: Its median. For a speed or a component, the median of the sites' mean speed.
        volatility: The median absolute change in the log of that mean speed, from one row to the
            next. It is 0 for other variables.
    """

    low: float
    high: float
    usual: float
    volatility: float


@dataclass(frozen=True)
class WindSeries:
    """A time series of wind speed: the mean over the sites, or that of one site."""

    times: Ints  # nanoseconds, sorted
    speeds: Floats


_NO_WINDS = WindSeries(np.empty(0, dtype=np.int64), np.empty(0))


@dataclass(frozen=True)
class _SpeedComparison:
    """The mean speeds of a new wind and of a reference, over the rows that were compared."""

    new: float
    reference: float
    rows: int

    @property
    def log_ratio(self) -> float:
        return math.log(max(self.new, _SPEED_FLOOR) / max(self.reference, _SPEED_FLOOR))


def wind_speeds(variables: Mapping[str, Runs]) -> Iterator[tuple[tuple[str, ...], Runs]]:
    """Yield, for each speed or pair of components among the variables, their names and the speed."""
    for u, v in wind_pairs(variables).values():
        rows_in_v = variables[v].keys.get_indexer(variables[u].keys)
        east = variables[u].where(rows_in_v >= 0)
        north = variables[v].where(rows_in_v[rows_in_v >= 0])
        yield (u, v), east.with_values(np.hypot(east.values, north.values))
    for name in filter(is_speed, variables):
        yield (name,), variables[name]


def mean_over_sites(wind: Runs) -> Runs:
    """Return the sites' mean as (row, 1) values, without the rows in which no site has a value."""
    counts = (~np.isnan(wind.values)).sum(axis=1)
    means = np.nansum(wind.values, axis=1) / counts.clip(1)
    return wind.with_values(means[:, None]).where(counts > 0)


def calms_at(
    weather: Mapping[str, pd.DataFrame], norms: Mapping[str, WeatherNorm], times: Ints, sites: Ints
) -> Bools:
    """Return (time, site) flags where the newest forecast of the wind nearest hub height is calm.

    `sites` are positions among the tables' columns. The flags are False where there is no forecast.
    """
    variables = {
        name: Runs.of(table.iloc[:, sites]) for name, table in weather.items() if name in norms
    }
    winds = {names[0]: speed for names, speed in wind_speeds(variables)}
    if not winds:
        return np.zeros((len(times), len(sites)), dtype=bool)
    hub_wind = min(winds, key=lambda name: abs(height_of(name) - HUB_HEIGHT))
    speeds = interpolate(*winds[hub_wind].newest(), times)
    return np.asarray(speeds < _CALM_SPEED * norms[hub_wind].usual)


def find_wrong_units(
    name: str,
    wind: Runs,
    sites: pd.Index,
    accepted: Runs | None,
    rejected_winds: dict[str, WindSeries],
    norm: WeatherNorm,
) -> Bools:
    """Return (row, site) flags where a new wind speed seems to be in another unit.

    Sites that are far windier than the rest, or were rejected last time, are judged one by one,
    since their weather may come from a source of its own. The others are judged by their mean.

    Args:
        name: The wind's name.
        wind: Its new speeds.
        sites: The names of their columns.
        accepted: The earlier speeds of this wind that passed, if any.
        rejected_winds: The latest speeds that were rejected, under the key "name" for the mean and
            "name@site" for one site. It is updated in place.
        norm: The wind's usual values.
    """
    wrong = np.zeros(wind.values.shape, dtype=bool)
    site_keys = [f"{name}@{site}" for site in sites]
    judged_alone = _outlying_sites(wind) | [key in rejected_winds for key in site_keys]
    site_norm = replace(norm, volatility=2 * norm.volatility)  # One site varies more than the mean.
    for site in np.flatnonzero(judged_alone).tolist():
        key = site_keys[site]
        site_wind = wind.with_values(wind.values[:, [site]])
        site_accepted = (
            None if accepted is None else accepted.with_values(accepted.values[:, [site]])
        )
        wrong[:, site], rejected_winds[key] = _wrong_rows(
            site_wind, site_accepted, rejected_winds.get(key, _NO_WINDS), site_norm
        )
    remaining = wind.with_values(np.where(wrong, np.nan, wind.values)) if wrong.any() else wind
    wrong_rows, rejected_winds[name] = _wrong_rows(
        remaining, accepted, rejected_winds.get(name, _NO_WINDS), norm
    )
    return wrong | wrong_rows[:, None]


def _outlying_sites(wind: Runs) -> Bools:
    """Return, for each site, whether its latest speeds are far above those of most sites."""
    recent = wind.values[wind.times >= wind.times.max(initial=0) - _OUTLIER_SPAN]
    counts = (~np.isnan(recent)).sum(axis=0)
    enough = counts >= _MANY_ROWS
    if not enough.any():
        return np.zeros(len(counts), dtype=bool)
    means = np.nansum(recent, axis=0) / counts.clip(1)
    return np.asarray(enough & (means > _OUTLIER_MULTIPLE * np.median(means[enough])))


def _wrong_rows(
    wind: Runs, accepted_runs: Runs | None, rejected: WindSeries, norm: WeatherNorm
) -> tuple[Bools, WindSeries]:
    """Judge the sites' mean speed segment by segment, each against the winds accepted before it.

    Returns a flag for each row, and the winds that have been rejected since the last accepted one.
    """
    wrong = np.zeros(len(wind.times), dtype=bool)
    rows_with_values = np.flatnonzero(rows_with_any(wind.values))
    if len(rows_with_values) == 0 or norm.usual <= _MIN_USUAL_SPEED:
        return wrong, rejected
    accepted = _NO_WINDS
    if accepted_runs is not None:
        times, speeds = mean_over_sites(accepted_runs).newest()
        accepted = WindSeries(times, speeds[:, 0])
    mean = mean_over_sites(wind)
    for rows in _segments(mean, norm):
        segment = WindSeries(mean.times[rows], mean.values[rows, 0])
        if _is_in_other_unit(segment, accepted, rejected, norm):
            wrong[rows_with_values[rows]] = True
            rejected = _overlay(rejected, segment, _REJECTED_MEMORY)
        else:
            accepted = _overlay(accepted, segment, _ACCEPTED_MEMORY)
            rejected = _NO_WINDS
    return wrong, rejected


def _segments(mean: Runs, norm: WeatherNorm) -> Iterator[slice]:
    """Return the rows of each run. A table without runs is cut at gaps and at jumps in speed."""
    threshold = min(
        max(_WEAK_LOG_RATIO, _WEAK_VOLATILITIES * norm.volatility),
        max(_SPLIT_LOG_RATIO, _STRONG_VOLATILITIES * norm.volatility),
    )
    jumps = np.abs(np.diff(np.log(mean.values[:, 0].clip(_SPEED_FLOOR)))) > threshold
    gaps = np.diff(mean.times) > _SEGMENT_GAP
    new_run = mean.issued[1:] != mean.issued[:-1]
    cuts = np.flatnonzero(new_run | ((jumps | gaps) & (mean.issued[1:] == ALWAYS))) + 1
    return (slice(*ends) for ends in pairwise([0, *cuts, len(mean.times)]))


def _overlay(old: WindSeries, new: WindSeries, memory: int) -> WindSeries:
    """Return the new series, with the old one after it and for `memory` nanoseconds before it."""
    outside = (old.times < new.times[0]) | (old.times > new.times[-1])
    kept = outside & (old.times >= new.times[0] - memory)
    times = np.append(old.times[kept], new.times)
    speeds = np.append(old.speeds[kept], new.speeds)
    return WindSeries(np.sort(times), speeds[np.argsort(times)])


def _is_in_other_unit(
    segment: WindSeries, accepted: WindSeries, rejected: WindSeries, norm: WeatherNorm
) -> bool:
    """Return True if a segment disagrees with the accepted winds, or continues rejected ones."""
    relative_speed = segment.speeds.mean() / norm.usual
    is_constant = len(segment.speeds) >= _MANY_ROWS and np.ptp(segment.speeds) == 0
    if is_constant and _STEADY_SPEEDS[0] < relative_speed < _STEADY_SPEEDS[1]:
        return False  # No feed gives this. A user is asking what that wind would produce.

    if (comparison := _compare(segment, accepted)) is not None:
        return _disagrees(segment, accepted, comparison, norm) and not _is_ordinary(segment, norm)

    comparison = _compare(segment, rejected)
    if comparison is not None and abs(comparison.log_ratio) < _WEAK_LOG_RATIO:
        continued = WindSeries(
            np.append(rejected.times, segment.times), np.append(rejected.speeds, segment.speeds)
        )
        return not _is_ordinary(continued, norm)
    return bool(relative_speed > _MAX_UNCOMPARED_SPEED)


def _is_ordinary(wind: WindSeries, norm: WeatherNorm) -> bool:
    """Return True if a wind has been ordinary for so long that its jump was a weather front."""
    low, high = _ORDINARY_SPEEDS
    is_long = np.ptp(wind.times) >= _ORDINARY_SPAN
    return bool(is_long and low < wind.speeds.mean() / norm.usual < high)


def _compare(new: WindSeries, reference: WindSeries) -> _SpeedComparison | None:
    """Compare two winds where they overlap, or else where the new one follows the reference.

    Returns None if they do neither.
    """
    if len(reference.times) == 0:
        return None
    following = np.searchsorted(reference.times, new.times).clip(max=len(reference.times) - 1)
    overlap = (new.times >= reference.times[0]) & (new.times <= reference.times[-1])
    overlap &= np.abs(reference.times[following] - new.times) <= _COMPARABLE_GAP
    if overlap.any():
        reference_speeds = np.interp(new.times[overlap], reference.times, reference.speeds)
        return _SpeedComparison(
            float(new.speeds[overlap].mean()), float(reference_speeds.mean()), int(overlap.sum())
        )
    preceding = np.searchsorted(reference.times, new.times[0]) - 1
    if preceding >= 0 and new.times[0] - reference.times[preceding] <= _COMPARABLE_GAP:
        return _SpeedComparison(float(new.speeds[0]), float(reference.speeds[preceding]), 1)
    return None


def _disagrees(
    segment: WindSeries, accepted: WindSeries, comparison: _SpeedComparison, norm: WeatherNorm
) -> bool:
    """Return True if a segment differs from the accepted winds by more than forecasts do."""
    volatility = norm.volatility if comparison.rows < _MANY_ROWS else 0.0
    relative_speed = segment.speeds.mean() / norm.usual

    min_difference = max(_MIN_DIFFERENCE, _DIFFERENCE_VOLATILITIES * volatility) * norm.usual
    far_apart = abs(comparison.new - comparison.reference) > min_difference
    strong = abs(comparison.log_ratio) > max(_STRONG_LOG_RATIO, _STRONG_VOLATILITIES * volatility)
    if strong and (far_apart or relative_speed > _HIGH_SPEED):
        # A jump towards the usual speed is no sign of a wrong unit.
        if comparison.log_ratio > 0:
            return bool(relative_speed > 1)
        return bool(relative_speed < _LOW_SPEED)

    # A newly forecast storm builds up over hours, whereas a new unit shows from the first rows.
    first_rows = WindSeries(segment.times[:_FIRST_ROWS], segment.speeds[:_FIRST_ROWS])
    at_start = _compare(first_rows, accepted) or comparison
    rise = min(comparison.log_ratio, at_start.log_ratio)
    return bool(
        rise > max(_WEAK_LOG_RATIO, _WEAK_VOLATILITIES * volatility)
        and len(segment.times) >= _MANY_ROWS
        and min(relative_speed, comparison.new / norm.usual) > _WEAK_MIN_SPEED
    )
