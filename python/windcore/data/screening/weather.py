"""Quality control of weather forecasts, against physical limits and the weather of the fit.

Values outside the physical limits are "impossible weather". Values far from those that the fit saw
are "unusual weather", and are most often in another unit. Both are set aside. Wind speeds vary too
much for a simple range to reveal a wrong unit, so `winds.py` judges those.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats
from windcore.data.runs import Runs
from windcore.data.screening.findings import Finding, findings_from_flags
from windcore.data.screening.values import NEGATIVE_CODES, is_code
from windcore.data.screening.winds import (
    WeatherNorm,
    WindSeries,
    find_wrong_units,
    mean_over_sites,
    wind_speeds,
)
from windcore.data.variables import SPREAD, is_direction, is_speed, speed_factor, wind_pairs
from windcore.data.weather import Weather

_MAX_SPEED = 75  # m/s
_MAX_SPEED_MULTIPLE = 7  # of a table's median speed, if that is more: its unit may not be m/s
_MAX_SPEED_IN_ANY_UNIT = 300  # Higher values are left out of that median.
_MIN_SPEED = -0.5  # A speed may be slightly negative from rounding or interpolation.
_DIRECTION_LIMITS = (-360, 720)  # degrees
# The physical limits of other variables, by a pattern for their names.
_LIMITS = {
    r"temp|(^|_)(t2m?|2t)$": (-130, 350),  # in °C, °F or K
    r"pressure|(^|_)(msl|sp)$": (50, 115_000),  # in kPa, hPa or Pa
}
_HUGE = 1e15  # the limit of any variable, which the fill values of GRIB and NetCDF exceed

_NORM_LEVELS = [0.02, 0.98]  # the quantiles that bound a variable's usual range
_MAX_NORM_VALUES = 200_000  # A larger table is thinned to about this many, to estimate quantiles.
_MIN_NORM_SPAN = pd.Timedelta("14D").value  # Less says little of an unknown variable's range.
_UNUSUAL_RANGES = 4  # A value is unusual if it lies this many usual ranges outside that range.


@dataclass(frozen=True)
class ScreenedWeather:
    """New weather after the quality control."""

    weather: Weather  # with NaN for the values that were set aside
    findings: list[Finding]
    rejected_winds: dict[str, WindSeries]  # the state that `find_wrong_units` needs next time


def weather_norms(weather: Weather) -> dict[str, WeatherNorm]:
    """Return the usual values of each variable that has any.

    They are medians and other quantiles, so that faults in this weather have little effect on them.
    """
    variables = {}
    for name, table in weather.items():
        runs = Runs.of(table)
        impossible = _impossible(name, runs.values, weather)
        variables[name] = runs.with_values(np.where(impossible, np.nan, runs.values))
    mean_speeds = {
        name: mean_over_sites(speed) for names, speed in wind_speeds(variables) for name in names
    }
    norms = {}
    for name, runs in variables.items():
        if len(sample := _valid_sample(runs.values)) == 0:
            continue
        usual = float(np.median(sample))
        volatility = 0.0
        if name in mean_speeds and len(speeds := mean_speeds[name].values[:, 0].clip(0.1)) > 1:
            usual = float(np.median(speeds))
            volatility = float(np.median(np.abs(np.diff(np.log(speeds)))))
        low, high = np.quantile(sample, _NORM_LEVELS).tolist()
        if np.ptp(runs.times) < _MIN_NORM_SPAN and _limits_by_name(name) is None:
            low, high = -_HUGE, _HUGE
        norms[name] = WeatherNorm(low, high, usual, volatility)
    return norms


def screen_weather(
    new: Weather,
    norms: Mapping[str, WeatherNorm],
    accepted: Weather,
    rejected_winds: Mapping[str, WindSeries],
) -> ScreenedWeather:
    """Set aside the impossible and the unusual values of new weather.

    Args:
        new: The checked tables to screen.
        norms: The usual values. A variable that has none is only checked against physical limits.
        accepted: The earlier weather that passed, to compare new winds with.
        rejected_winds: The winds that the last call set aside, from its result.
    """
    variables = {name: Runs.of(table) for name, table in new.items()}
    all_names = list(accepted | new)
    findings: list[Finding] = []

    def set_aside(name: str, fault: str, flags: Bools) -> None:
        runs = variables[name]
        flags = flags & ~np.isnan(runs.values)
        if not flags.any():
            return
        # Findings are by valid time, so combine the flags of runs that overlap.
        times, time_of_row = np.unique(runs.times, return_inverse=True)
        by_time = np.zeros((len(times), flags.shape[1]), dtype=bool)
        np.logical_or.at(by_time, time_of_row, flags)
        findings.extend(findings_from_flags(f"{fault}: {name}", by_time, times, new[name].columns))
        variables[name] = runs.with_values(np.where(flags, np.nan, runs.values))

    for name in new:
        set_aside(name, "impossible weather", _impossible(name, variables[name].values, all_names))
        if name in norms and not _is_wind(name, all_names):
            set_aside(name, "unusual weather", _unusual(name, variables[name].values, norms[name]))

    accepted_runs = {name: Runs.of(accepted[name]) for name in new if name in accepted}
    accepted_speeds = dict(wind_speeds(accepted_runs))
    rejected = dict(rejected_winds)  # a copy, which `find_wrong_units` updates
    for names, speed in list(wind_speeds(variables)):
        key = names[0]  # A pair of components goes by the name of the eastward one.
        if key not in norms:
            continue
        sites = new[key].columns
        wrong = find_wrong_units(
            key, speed, sites, accepted_speeds.get(names), rejected, norms[key]
        )
        if wrong.any():
            for name in names:
                rows = speed.keys.get_indexer(variables[name].keys)  # -1 if the partner lacks it
                set_aside(name, "unusual weather", wrong[rows] & (rows >= 0)[:, None])

    tables = {
        name: pd.DataFrame(variables[name].values, table.index, table.columns, copy=False)
        for name, table in new.items()
    }
    still_rejected = {key: series for key, series in rejected.items() if len(series.times)}
    return ScreenedWeather(tables, findings, still_rejected)


def _valid_sample(values: Floats) -> Floats:
    """Return a flat sample of (row, site) values, without NaN, fill values or negative codes."""
    sample = values[:: 1 + values.size // _MAX_NORM_VALUES]
    return np.asarray(sample[(np.abs(sample) < _HUGE) & ~np.isin(sample.round(2), NEGATIVE_CODES)])


def _is_wind(name: str, all_names: Collection[str]) -> bool:
    """Return True for a speed, or for a component whose partner is among the names."""
    return is_speed(name) or any(name in pair for pair in wind_pairs(all_names).values())


def _limits_by_name(name: str) -> tuple[float, float] | None:
    """Return the physical limits of a temperature or a pressure, and None for other variables."""
    lower = name.lower()
    return next((limits for pattern, limits in _LIMITS.items() if re.search(pattern, lower)), None)


def _impossible(name: str, values: Floats, all_names: Collection[str]) -> Bools:
    """Return where a variable lies outside its physical limits, or is a negative logger's code."""
    low, high = -_HUGE, _HUGE
    if _is_wind(name, all_names):
        sizes = np.abs(_valid_sample(values))
        sizes = sizes[sizes < _MAX_SPEED_IN_ANY_UNIT]
        median = np.median(sizes) if len(sizes) else 0
        high = max(_MAX_SPEED / speed_factor(name), _MAX_SPEED_MULTIPLE * median)
        low = _MIN_SPEED if is_speed(name) else -high
    elif is_direction(name):
        low, high = _DIRECTION_LIMITS
    elif not name.endswith(SPREAD):
        low, high = _limits_by_name(name) or (low, high)
    return np.asarray((values < low) | (values > high) | (is_code(values) & (values < 0)))


def _unusual(name: str, values: Floats, norm: WeatherNorm) -> Bools:
    """Return where a variable that is no speed or component lies far outside its usual range."""
    usual_range = norm.high - norm.low
    if is_direction(name):
        was_in_degrees = usual_range > 20
        return np.asarray(~np.isnan(values) & (was_in_degrees and _looks_like_radians(values)))
    if norm.usual > norm.low or norm.low > 0:
        # A variable that varied little is given a least range, from the size of its values.
        margin = _UNUSUAL_RANGES * max(
            usual_range, min(abs(norm.usual), 10), 0.03 * abs(norm.usual)
        )
    else:
        margin = np.inf  # One that was mostly zero, such as rain, has no scale to judge it by.
    coded = is_code(values) & (values > 1.1 * norm.high)
    return np.asarray((values < norm.low - margin) | (values > norm.high + margin) | coded)


def _looks_like_radians(directions: Floats) -> bool:
    """Return True if the directions take many different values, and none is beyond 2π."""
    if np.fmax.reduce(np.abs(directions), axis=None, initial=0) >= 6.3:
        return False
    return len(np.unique(directions[~np.isnan(directions)].round(2))) >= 8
