"""From an ensemble's members to their mean and their spread."""

from typing import Any

import numpy as np
import pandas as pd

from windcore.data.variables import SPREAD, is_direction, wind_pairs


def summarise_members(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Tables with a level `member` lose it, and all but directions gain a `_spread` beside them."""
    ensembles = {name: table for name, table in tables.items() if "member" in table.index.names}
    found = {name: table for name, table in tables.items() if name not in ensembles}
    for stem, names in wind_pairs(ensembles).items():
        u, v = (ensembles.pop(name) for name in names)
        # The mean of the vectors is too short wherever the members differ on the direction.
        speeds, east, north = _by_time(_length(u, v)), _by_time(u).mean(), _by_time(v).mean()
        stretch = speeds.mean() / _length(east, north).clip(lower=1e-9)
        found |= {names[0]: east * stretch, names[1]: north * stretch}
        found.setdefault(stem + SPREAD, speeds.std())
    for name, table in ensembles.items():
        if is_direction(name):
            sin, cos = (_by_time(wave(np.radians(table))).mean() for wave in (np.sin, np.cos))
            found[name] = np.degrees(np.arctan2(sin, cos)) % 360
        else:
            found[name] = _by_time(table).mean()
            found.setdefault(name + SPREAD, _by_time(table).std())
    return found


def _by_time(table: Any) -> Any:
    return table.groupby(level=[name for name in table.index.names if name != "member"])


def _length(u: pd.DataFrame, v: pd.DataFrame) -> pd.DataFrame:
    return (u**2 + v**2) ** 0.5
