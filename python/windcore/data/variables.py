"""Recognise weather variables by their names, and derive the quantities that models use.

A name such as "ecmwf:wind_speed_80m (km/h)" may hold a source, a kind of variable, a height and a
unit. Models use speeds and the sine and cosine of directions: `quantities` gives them run by run,
and `covariates` gives them at the times of the readings.
"""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.grid import nanoseconds
from windcore.data.runs import LONGEST_GAP, Runs

HUB_HEIGHT = 100  # m: a typical hub height, which is also assumed for a wind with no stated height
SPREAD = "_spread"  # the suffix that names an ensemble's standard deviation
_MIN_HEIGHT = 2  # m: a number in a name counts as a height only from here ...
_MAX_HEIGHT = 400  # m: ... to here

_DIRECTION = re.compile(
    r"direction|richtung|direcci[oó]n|(^|_|:)(w?dir|wd|winddir)(\d|_|$)", re.IGNORECASE
)
_SPEED = re.compile(
    r"speed|velocit|velocida|geschwindigkeit|vitesse|sfcwind|(^|_|\d)(ws|w?spd|ff|si)(\d|_|$)"
    r"|^wind(_?\d+m?)?$",
    re.IGNORECASE,
)
# The part of a name that marks a wind component, as in "u100", "vgrd", "eastward_wind" or "x_wind".
_COMPONENT = re.compile(
    r"(?:(?<![a-z])|(?<=wind))[uv](?=grd|wi?nd|as$|[^a-z]|$)|(?:east|north)ward|zonal|meridional"
    r"|(?<![a-z])[xy](?=_wind)"
)
# Each such mark of an eastward component, with that of its northward partner.
_EAST_TO_NORTH = {"u": "v", "eastward": "northward", "zonal": "meridional", "x": "y"}
# The spellings of each unit of speed, with its size in m/s.
_SPEED_UNITS = {
    r"m/?s|mps|m[ _.]s\*?\*?-1|met(?:er|re)s?[ _]per[ _]second": 1.0,
    r"km/?hr?|km?ph|km[ _.]h\*?\*?-1|km[ _]per[ _]hour": 1 / 3.6,
    r"kn|kts?|knots?": 1852 / 3600,
    r"mp/?h|mi/hr?|miles[ _]per[ _]hour": 0.44704,
    r"ft/s": 0.3048,
}
_SPEED_UNIT = re.compile(rf"(?<![a-z/])(?:{'|'.join(_SPEED_UNITS)})(?![a-z/])", re.IGNORECASE)


def speed_unit_in(text: str) -> str | None:
    """Return the first unit of speed anywhere in the text, as it is spelled there, or None."""
    match = _SPEED_UNIT.search(text)
    return match[0] if match else None


def split_unit(name: str) -> tuple[str, float | None]:
    """Return a name without the unit of speed at its end, and that unit's size in m/s or None."""
    for unit, factor in _SPEED_UNITS.items():
        if match := re.fullmatch(rf"(.+?)[\s_(\[]+(?:{unit})[)\]]?", name, re.IGNORECASE):
            return match[1], factor
    return name, None


def speed_factor(name: str) -> float:
    """Return the factor that converts a variable to m/s. It is 1 if the name states no unit."""
    return split_unit(name)[1] or 1.0


def in_fitted_units(
    new: Mapping[str, pd.DataFrame], fitted: Collection[str]
) -> dict[str, pd.DataFrame]:
    """Rename and convert each new table whose name differs from a fitted one only in its unit.

    For example, "wind_speed (km/h)" becomes "wind_speed", in m/s, if the model was fitted on that.
    """
    fitted_by_bare_name = {split_unit(name)[0]: name for name in fitted}
    converted = {}
    for name, table in new.items():
        target = name if name in fitted else fitted_by_bare_name.get(split_unit(name)[0], name)
        if target == name:
            converted[name] = table
        else:
            converted[target] = table * (speed_factor(name) / speed_factor(target))
    return converted


def source_of(name: str) -> str:
    """Return the prefix that names a variable's source, such as "ecmwf:", or "" if it has none."""
    return name[: name.rfind(":") + 1]


def _without_source(name: str) -> str:
    return name.removeprefix(source_of(name))


def is_direction(name: str) -> bool:
    """Return True if the name is that of a wind direction."""
    return _DIRECTION.search(name) is not None


def is_speed(name: str) -> bool:
    """Return True if the name is that of a wind speed, and not of a gust, spread or component."""
    if is_direction(name) or name.endswith(SPREAD) or "gust" in name.lower():
        return False
    # "eastward_velocity" is a component. The speed made from two components names both axes.
    if len(re.findall("ward|zonal|meridional|vertical", name.lower())) == 1:
        return False
    return _SPEED.search(_without_source(split_unit(name)[0])) is not None


def is_component(name: str) -> str:
    """Return "u" for an eastward wind component's name, "v" for a northward one, or else ""."""
    match = _COMPONENT.search(_without_source(split_unit(name)[0]).lower())
    if match is None:
        return ""
    return "u" if match[0] in _EAST_TO_NORTH else "v"


def height_of(name: str) -> float:
    """Return a wind's height in metres: the first number in its name, or else `HUB_HEIGHT`."""
    number = re.search(r"\d+", _without_source(name))
    if number and _MIN_HEIGHT <= int(number[0]) <= _MAX_HEIGHT:
        return float(number[0])
    return HUB_HEIGHT


def wind_pairs(names: Collection[str]) -> dict[str, tuple[str, str]]:
    """Return the pairs of eastward and northward components among the names, by a joint name.

    For example, "u100" and "v100" give {"u100_v100": ("u100", "v100")}.
    """
    by_lower_case = {name.lower(): name for name in names}
    pairs = {}
    for name in names:
        east = _without_source(name).lower()
        north = _COMPONENT.sub(lambda match: _EAST_TO_NORTH.get(match[0], match[0]), east)
        if north != east and (partner := by_lower_case.get(source_of(name).lower() + north)):
            pairs[f"{name}_{_without_source(partner)}"] = name, partner
    return pairs


def _speed_and_direction(pair_name: str, u: Floats, v: Floats) -> dict[str, Floats]:
    """Return the speed, and the sine and cosine of the direction that the wind comes from."""
    speed = np.hypot(u, v)
    return {
        f"{pair_name}_speed": speed,
        f"{pair_name}_direction_sin": -u / np.maximum(speed, 1e-9),
        f"{pair_name}_direction_cos": -v / np.maximum(speed, 1e-9),
    }


def _expand_direction(name: str, values: Floats) -> dict[str, Floats]:
    """Return a direction in degrees as its sine and cosine, and any other variable unchanged."""
    if not is_direction(name):
        return {name: values}
    return {f"{name}_sin": np.sin(np.radians(values)), f"{name}_cos": np.cos(np.radians(values))}


def quantities(weather: Mapping[str, pd.DataFrame]) -> dict[str, Runs]:
    """Return the runs of each quantity that a model can use, in single precision, sorted by name.

    Speeds are converted to m/s. A pair of components becomes a speed and a direction, and every
    direction becomes two quantities whose names end in "_sin" and "_cos".
    """
    variables = {}
    for name, table in weather.items():
        runs = Runs.of(table)
        factor = speed_factor(name)
        variables[name] = runs if factor == 1 else runs.with_values(runs.values * factor)
    result: dict[str, Runs] = {}

    def add(rows: Runs, derived: Mapping[str, Floats]) -> None:
        for name, values in derived.items():
            result[name] = rows.with_values(values.astype(np.float32))

    for pair_name, names in wind_pairs(variables).items():
        u, v = (variables.pop(name) for name in names)
        if not (np.array_equal(u.issued, v.issued) and np.array_equal(u.times, v.times)):
            rows_in_v = v.keys.get_indexer(u.keys)  # Keep the rows that both components have.
            u = u.where(rows_in_v >= 0)
            v = v.where(rows_in_v[rows_in_v >= 0])
        east = u.values.astype(np.float32)
        north = v.values.astype(np.float32)
        add(u, _speed_and_direction(pair_name, east, north))
    for name, runs in variables.items():
        add(runs, _expand_direction(name, runs.values))
    return dict(sorted(result.items()))


def covariates(
    weather: Mapping[str, pd.DataFrame], times: pd.DatetimeIndex, fitted: Collection[str] = ()
) -> dict[str, Floats]:
    """Return each weather quantity at these times, as (time, site) values from the newest runs.

    Components and directions are transformed as in `quantities`, but speeds keep their own unit.
    Values are NaN where the weather does not cover a time.

    Args:
        weather: Checked tables, by variable.
        times: The times that are wanted.
        fitted: The covariates that a model already has. A variable that is named here is not
            transformed, since the model took it as a plain number.
    """
    result: dict[str, Floats] = {}
    for name, table in weather.items():
        runs = Runs.of(table)
        derived = {name: runs.values} if name in fitted else _expand_direction(name, runs.values)
        for derived_name, values in derived.items():
            result[derived_name] = _newest_at(runs.with_values(values), times)
    for pair_name, (u, v) in wind_pairs(result.keys() - set(fitted)).items():
        result |= _speed_and_direction(pair_name, result.pop(u), result.pop(v))
    return dict(sorted(result.items()))


def _newest_at(runs: Runs, times: pd.DatetimeIndex) -> Floats:
    """Interpolate the newest values linearly to these times, giving NaN outside and in long gaps.

    Unlike in `runs.interpolate`, a site without a value takes the mean of the other sites.
    """
    valid_times, values = runs.newest()
    covered = ~np.isnan(values).all(axis=1)
    if not covered.any():
        return np.full((len(times), values.shape[1]), np.nan)
    valid_times = valid_times[covered]
    values = values[covered]
    values = np.where(np.isnan(values), np.nanmean(values, axis=1, keepdims=True), values)
    wanted = nanoseconds(times)
    before = (np.searchsorted(valid_times, wanted, "right") - 1).clip(0)
    after = np.searchsorted(valid_times, wanted).clip(max=len(valid_times) - 1)
    gap = valid_times[after] - valid_times[before]
    weight = ((wanted - valid_times[before]) / np.maximum(gap, 1))[:, None]
    result: Floats = (1 - weight) * values[before] + weight * values[after]
    outside = (wanted < valid_times[0]) | (wanted > valid_times[-1])
    result[outside | (gap > LONGEST_GAP.value)] = np.nan
    return result
