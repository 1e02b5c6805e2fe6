"""Weather against physical ranges, and against what the fit saw."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats
from windcore.data.runs import Runs
from windcore.data.screening.findings import Finding, runs_of
from windcore.data.screening.values import NEGATIVE_CODES, is_code
from windcore.data.screening.winds import (
    WeatherNorm,
    WindSeries,
    in_other_units,
    mean_of,
    speeds_of,
)
from windcore.data.variables import SPREAD, is_direction, is_speed, speed_factor, wind_pairs
from windcore.data.weather import Weather

_FASTEST, _FASTEST_TIMES_USUAL = 75, 7  # m/s; or, in a table of unknown unit, times its median
_RANGES = {r"temp|(^|_)(t2m?|2t)$": (-130, 350), r"pressure|(^|_)(msl|sp)$": (50, 115_000)}
_HUGE = 1e15  # fill values of GRIB and NetCDF lie beyond
_SPANS_BEYOND = 4  # another variable may lie so many of its usual ranges outside that range
_MOST_CELLS = 200_000  # that a norm is taken from
_TELLING = pd.Timedelta("14D").value  # a shorter past says little of an unknown variable's range


@dataclass(frozen=True)
class Screened:
    weather: Weather
    findings: list[Finding]
    rejected_winds: dict[str, WindSeries]  # as `in_other_units` keeps it


def _sample(values: Floats) -> Floats:
    some = values[:: 1 + values.size // _MOST_CELLS]
    return np.asarray(some[(np.abs(some) < _HUGE) & ~np.isin(some.round(2), NEGATIVE_CODES)])


def norms_of(weather: Weather) -> dict[str, WeatherNorm]:
    """From quantiles, so that the faults that they are to find count for little."""
    runs, found = {name: Runs.of(table) for name, table in weather.items()}, {}
    runs = {
        n: r.holding(np.where(_unphysical(n, r.values, runs), np.nan, r.values))
        for n, r in runs.items()
    }
    speeds = {name: mean_of(wind) for names, wind in speeds_of(runs) for name in names}
    for name, own in runs.items():
        if len(some := _sample(own.values)) == 0:
            continue
        usual, volatility = float(np.median(some)), 0.0
        if name in speeds and len(means := speeds[name].values[:, 0].clip(0.1)) > 1:
            usual, volatility = (
                float(np.median(means)),
                float(np.median(np.abs(np.diff(np.log(means))))),
            )
        low, high = np.quantile(some, [0.02, 0.98]).tolist()
        if np.ptp(own.times) < _TELLING and not any(re.search(p, name.lower()) for p in _RANGES):
            low, high = -_HUGE, _HUGE
        found[name] = WeatherNorm(low, high, usual, volatility)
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


def _unlike(name: str, values: Floats, norm: WeatherNorm) -> Bools:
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


def screen_weather(
    new: Weather,
    norms: Mapping[str, WeatherNorm],
    held: Weather,
    rejected_winds: Mapping[str, WindSeries],
) -> Screened:
    """held, rejected_winds: what was believed and what was not, of the weather that came before."""
    runs = {name: Runs.of(table) for name, table in new.items()}
    findings, still = [], dict(rejected_winds)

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
    before = dict(speeds_of({name: Runs.of(held[name]) for name in new if name in held}))
    for names, wind in list(speeds_of(runs)):
        if names[0] in norms:
            sites = new[names[0]].columns
            wrong = in_other_units(names[0], wind, sites, before.get(names), still, norms[names[0]])
            for name in names if wrong.any() else ():
                rows = wind.keys.get_indexer(runs[name].keys)
                set_aside(name, "unusual weather", wrong[rows] & (rows >= 0)[:, None])
    tables = {
        n: pd.DataFrame(runs[n].values, t.index, t.columns, copy=False) for n, t in new.items()
    }
    return Screened(tables, findings, {name: own for name, own in still.items() if len(own.times)})
