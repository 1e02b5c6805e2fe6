"""Reduce an ensemble weather forecast to its mean and spread, as its tables are checked."""

from typing import Any

import numpy as np
import pandas as pd

from windcore.data.variables import SPREAD, is_direction, wind_pairs


def summarise_members(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Replace each table that has an index level `member` by its mean over the members.

    The members' standard deviation is added under the name plus "_spread", unless the user gave
    that table. A pair of wind components gets one spread, that of the speed. A direction gets
    its circular mean and no spread.
    """
    ensembles = {name: table for name, table in tables.items() if "member" in table.index.names}
    result = {name: table for name, table in tables.items() if name not in ensembles}
    for pair_name, (u_name, v_name) in wind_pairs(ensembles).items():
        u = ensembles.pop(u_name)
        v = ensembles.pop(v_name)
        speeds = _over_members(_speed(u, v))
        mean_u = _over_members(u).mean()
        mean_v = _over_members(v).mean()
        # The mean vector is too short wherever the members differ on the direction, so scale it
        # to the mean speed.
        scale = speeds.mean() / _speed(mean_u, mean_v).clip(lower=1e-9)
        result[u_name] = mean_u * scale
        result[v_name] = mean_v * scale
        result.setdefault(pair_name + SPREAD, speeds.std())
    for name, table in ensembles.items():
        if is_direction(name):
            mean_sin = _over_members(np.sin(np.radians(table))).mean()
            mean_cos = _over_members(np.cos(np.radians(table))).mean()
            result[name] = np.degrees(np.arctan2(mean_sin, mean_cos)) % 360
        else:
            result[name] = _over_members(table).mean()
            result.setdefault(name + SPREAD, _over_members(table).std())
    return result


def _over_members(table: Any) -> Any:
    """Group the rows that differ only in their member."""
    return table.groupby(level=[name for name in table.index.names if name != "member"])


def _speed(u: pd.DataFrame, v: pd.DataFrame) -> pd.DataFrame:
    return (u**2 + v**2) ** 0.5
