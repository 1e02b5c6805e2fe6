"""What a weather variable is, going by its name, and the quantities that models take from it."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.grid import nanoseconds
from windcore.data.runs import LONGEST_GAP, Runs

HUB_HEIGHT = 100  # m; also taken for a wind whose name has no height
SPREAD = "_spread"  # ends the name of an ensemble's sd

_DIRECTION = re.compile(
    r"direction|richtung|direcci[oó]n|(^|_|:)(w?dir|wd|winddir)(\d|_|$)", re.IGNORECASE
)
_SPEED = re.compile(
    r"speed|velocit|velocida|geschwindigkeit|vitesse|sfcwind|(^|_|\d)(ws|w?spd|ff|si)(\d|_|$)"
    r"|^wind(_?\d+m?)?$",
    re.IGNORECASE,
)
_NORTHWARD = {"u": "v", "eastward": "northward", "zonal": "meridional", "x": "y"}
_COMPONENT = re.compile(
    r"(?:(?<![a-z])|(?<=wind))[uv](?=grd|wi?nd|as$|[^a-z]|$)|(?:east|north)ward|zonal|meridional"
    r"|(?<![a-z])[xy](?=_wind)"
)
_SPEED_UNITS = {  # in m/s
    r"m/?s|mps|m[ _.]s\*?\*?-1|met(?:er|re)s?[ _]per[ _]second": 1.0,
    r"km/?hr?|km?ph|km[ _.]h\*?\*?-1|km[ _]per[ _]hour": 1 / 3.6,
    r"kn|kts?|knots?": 1852 / 3600,
    r"mp/?h|mi/hr?|miles[ _]per[ _]hour": 0.44704,
    r"ft/s": 0.3048,
}
_SPEED_UNIT = re.compile(rf"(?<![a-z/])(?:{'|'.join(_SPEED_UNITS)})(?![a-z/])", re.IGNORECASE)


def speed_unit_in(text: str) -> str | None:
    found = _SPEED_UNIT.search(text)
    return found[0] if found else None


def split_unit(name: str) -> tuple[str, float | None]:
    """The name without a unit of speed at its end, and that unit in m/s."""
    for unit, factor in _SPEED_UNITS.items():
        if found := re.fullmatch(rf"(.+?)[\s_(\[]+(?:{unit})[)\]]?", name, re.IGNORECASE):
            return found[1], factor
    return name, None


def speed_factor(name: str) -> float:
    return split_unit(name)[1] or 1.0


def in_fitted_units(
    new: Mapping[str, pd.DataFrame], fitted: Collection[str]
) -> dict[str, pd.DataFrame]:
    """A wind whose name differs from a fitted one's only by its unit becomes that one."""
    known, found = {split_unit(name)[0]: name for name in fitted}, {}
    for name, table in new.items():
        same = name if name in fitted else known.get(split_unit(name)[0], name)
        found[same] = table if same == name else table * (speed_factor(name) / speed_factor(same))
    return found


def source_of(name: str) -> str:
    """The prefix, with its colon; empty if there is none."""
    return name[: name.rfind(":") + 1]


def _stem(name: str) -> str:
    return name.removeprefix(source_of(name))


def is_direction(name: str) -> bool:
    return _DIRECTION.search(name) is not None


def is_speed(name: str) -> bool:
    other = is_direction(name) or name.endswith(SPREAD) or "gust" in name.lower()
    one_way = len(re.findall("ward|zonal|meridional|vertical", name.lower())) == 1
    return not (other or one_way) and _SPEED.search(_stem(split_unit(name)[0])) is not None


def is_component(name: str) -> str:
    """The letter u or v if the name is a wind component's, and otherwise nothing."""
    stem = _stem(split_unit(name)[0]).lower()
    found = _COMPONENT.search(stem)
    return "" if found is None else "u" if found[0] in _NORTHWARD else "v"


def height_of(name: str) -> float:
    """In metres."""
    number = re.search(r"\d+", _stem(name))
    return float(number[0]) if number and 2 <= int(number[0]) <= 400 else HUB_HEIGHT


def wind_pairs(names: Collection[str]) -> dict[str, tuple[str, str]]:
    """The eastward and northward components, named like u100 and v100, by a name for the two."""
    lowered, pairs = {name.lower(): name for name in names}, {}
    for name in names:
        stem = _stem(name).lower()
        north = _COMPONENT.sub(lambda found: _NORTHWARD.get(found[0], found[0]), stem)
        if north != stem and (partner := lowered.get(source_of(name).lower() + north)):
            pairs[f"{name}_{_stem(partner)}"] = name, partner
    return pairs


def _polar(stem: str, u: Floats, v: Floats) -> dict[str, Floats]:
    speed = np.hypot(u, v)
    return {
        f"{stem}_speed": speed,
        f"{stem}_direction_sin": -u / np.maximum(speed, 1e-9),
        f"{stem}_direction_cos": -v / np.maximum(speed, 1e-9),
    }


def _scalars(name: str, values: Floats) -> dict[str, Floats]:
    if not is_direction(name):
        return {name: values}
    return {f"{name}_sin": np.sin(np.radians(values)), f"{name}_cos": np.cos(np.radians(values))}


def quantities(weather: Mapping[str, pd.DataFrame]) -> dict[str, Runs]:
    """In single precision and m/s. Components become a speed, and directions a `_sin` and a `_cos`."""
    left = {name: Runs.of(table) for name, table in weather.items()}
    left |= {
        n: r.holding(r.values * speed_factor(n)) for n, r in left.items() if speed_factor(n) != 1
    }
    found: dict[str, Runs] = {}

    def add(rows: Runs, columns: Mapping[str, Floats]) -> None:
        found.update({name: rows.holding(v.astype(np.float32)) for name, v in columns.items()})

    for stem, names in wind_pairs(left).items():
        u, v = (left.pop(name) for name in names)
        if not (np.array_equal(u.issued, v.issued) and np.array_equal(u.times, v.times)):
            places = v.keys.get_indexer(u.keys)
            u, v = u.where(places >= 0), v.where(places[places >= 0])
        add(u, _polar(stem, u.values.astype(np.float32), v.values.astype(np.float32)))
    for name, runs in left.items():
        add(runs, _scalars(name, runs.values))
    return dict(sorted(found.items()))


def covariates(
    weather: Mapping[str, pd.DataFrame], times: pd.DatetimeIndex, fitted: Collection[str] = ()
) -> dict[str, Floats]:
    """The same quantities at these times, from the newest runs: each (time, site), NaN if unknown.

    fitted: the names that a model has. A variable that it took as a plain number stays one.
    """
    found: dict[str, Floats] = {}
    for name, table in weather.items():
        runs = Runs.of(table)
        parts = {name: runs.values} if name in fitted else _scalars(name, runs.values)
        found |= {part: _at_times(runs.holding(values), times) for part, values in parts.items()}
    for stem, (u, v) in wind_pairs(found.keys() - set(fitted)).items():
        found |= _polar(stem, found.pop(u), found.pop(v))
    return dict(sorted(found.items()))


def _at_times(runs: Runs, times: pd.DatetimeIndex) -> Floats:
    """Linear in time, never beyond the ends. A site without a value takes the others' mean."""
    have, values = runs.newest()
    known = ~np.isnan(values)
    rows = known.any(axis=1)
    if not rows.any():
        return np.full((len(times), values.shape[1]), np.nan)
    values, known = values[rows], known[rows]
    values = np.where(known, values, np.nanmean(values, axis=1, keepdims=True))
    have, want = have[rows], nanoseconds(times)
    before = (np.searchsorted(have, want, "right") - 1).clip(0)
    after = np.searchsorted(have, want).clip(max=len(have) - 1)
    gap = have[after] - have[before]
    share = ((want - have[before]) / np.maximum(gap, 1))[:, None]
    result: Floats = (1 - share) * values[before] + share * values[after]
    result[(want < have[0]) | (want > have[-1]) | (gap > LONGEST_GAP.value)] = np.nan
    return result
