"""Weather tables: checking them, merging new ones in, and reading them off at the readings' times."""

import datetime
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.grid import in_zone, nanoseconds
from windcore.errors import InputError, listed, warn

Weather = dict[str, pd.DataFrame]

LONGEST_GAP = pd.Timedelta("6h")  # that is interpolated across


def check_weather(
    weather: Mapping[str, pd.DataFrame] | None, sites: pd.Index, zone: datetime.tzinfo | None
) -> Weather:
    """Sorted copies with a column for every site. They keep their own, maybe uneven, times."""
    if not isinstance(weather, Mapping | None):
        raise InputError("weather must be a dict of tables, such as {'wind_speed': speed}.")
    checked = {}
    for name, given in (weather or {}).items():
        what = f"the weather {name!r}"
        table = in_zone(given, zone, what).rename(columns=str)
        if table.index.has_duplicates or table.index.hasnans or table.columns.has_duplicates:
            raise InputError(f"In {what}, each time and each site must appear once.")
        if not table.columns.isin(sites).any():
            raise InputError(
                f"The columns of {what} are {listed(table.columns)}; name them after the sites, "
                f"{listed(sites)}."
            )
        try:
            table = table.reindex(columns=sites).astype(float).sort_index()
        except (TypeError, ValueError) as error:
            raise InputError(f"In {what}, every value must be a number: {error}.") from None
        if np.isinf(table.to_numpy()).any():
            raise InputError(f"In {what}, a value is infinite; use NaN for a gap.")
        checked[str(name)] = table
    return checked


def warn_of_sites_without(weather: Weather) -> None:
    for name, table in weather.items():
        if (lacking := table.isna().all()).any():
            warn(
                f"The weather {name!r} lacks {listed(table.columns[lacking])}; they take the mean."
            )


def merge(old: Weather, new: Weather, sites: pd.Index) -> Weather:
    """Newer values replace older ones."""
    if unknown := new.keys() - old.keys():
        raise InputError(
            f"The model was fitted without the weather {listed(sorted(unknown))}; fit it anew."
        )
    merged = {}
    for name, table in old.items():
        newer = new.get(name, table)
        times = table.index.union(newer.index)
        a, b = (t.reindex(index=times, columns=sites).to_numpy() for t in (table, newer))
        merged[name] = pd.DataFrame(np.where(np.isnan(b), a, b), times, sites)
    return merged


def _interpolate(table: pd.DataFrame, values: Floats, times: pd.DatetimeIndex) -> Floats:
    """Linear in time, never beyond the ends. A site without a value takes the others' mean."""
    known = ~np.isnan(values)
    rows = known.any(axis=1)
    if not rows.any():
        return np.full((len(times), values.shape[1]), np.nan)
    values, known = values[rows], known[rows]
    values = np.where(known, values, np.nanmean(values, axis=1, keepdims=True))
    have, want = nanoseconds(pd.DatetimeIndex(table.index))[rows], nanoseconds(times)
    before = (np.searchsorted(have, want, "right") - 1).clip(0)
    after = np.searchsorted(have, want).clip(max=len(have) - 1)
    gap = have[after] - have[before]
    share = ((want - have[before]) / np.maximum(gap, 1))[:, None]
    result: Floats = (1 - share) * values[before] + share * values[after]
    result[(want < have[0]) | (want > have[-1]) | (gap > LONGEST_GAP.value)] = np.nan
    return result


def _wind_pair(names: Sequence[str]) -> tuple[str, str] | None:
    """The eastward and northward components, named like u and v, u100 or wind_u."""
    for name in names:
        if match := re.fullmatch(r"(wind_?)?u(_?\d*m?)", name, re.IGNORECASE):
            wanted = f"{match[1] or ''}v{match[2]}".lower()
            if partner := next((other for other in names if other.lower() == wanted), None):
                return name, partner
    return None


def covariates(weather: Weather, times: pd.DatetimeIndex) -> dict[str, Floats]:
    """Each (time, site), NaN where unknown. Directions become `_sin` and `_cos` covariates."""
    found = {}
    for name, table in weather.items():
        values = table.to_numpy()
        if re.search(r"direction|(^|_)(w?dir|wd)(\d|_|$)", name, re.IGNORECASE):
            found[f"{name}_sin"] = _interpolate(table, np.sin(np.radians(values)), times)
            found[f"{name}_cos"] = _interpolate(table, np.cos(np.radians(values)), times)
        else:
            found[name] = _interpolate(table, values, times)
    while pair := _wind_pair(list(found)):
        u, v = (found.pop(name) for name in pair)
        speed, stem = np.hypot(u, v), "_".join(pair)
        found[f"{stem}_speed"] = speed
        found[f"{stem}_direction_sin"] = -u / np.maximum(speed, 1e-9)
        found[f"{stem}_direction_cos"] = -v / np.maximum(speed, 1e-9)
    return dict(sorted(found.items()))
