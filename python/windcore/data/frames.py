"""Other kinds of table as the pandas frames that the rest expects."""

from typing import Any

import pandas as pd

from windcore.errors import InputError


def as_pandas(given: Any) -> Any:
    """From Polars or Arrow. Anything else stays as it is."""
    if type(given).__module__.partition(".")[0] in ("polars", "pyarrow"):
        given = given.collect() if hasattr(given, "collect") else given
        return given.to_pandas() if hasattr(given, "to_pandas") else given
    return given


def _plain(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        levels: list[Any] = [_plain(level) for level in index.levels]
        same = all(new is old for new, old in zip(levels, index.levels, strict=True))
        return index if same else index.set_levels(levels)
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        arrow: Any = index.array
        return pd.DatetimeIndex(arrow.__arrow_array__().to_pandas(), name=index.name)
    return index


def in_time(given: Any, sites: pd.Index | None = None) -> Any:
    """A Series as one farm's column; a Polars frame, wide or long, indexed by its times; and a
    pyarrow-backed index as a DatetimeIndex."""
    table = as_pandas(given)
    if table is not given and isinstance(table, pd.DataFrame):
        times = list(table.select_dtypes(["datetime", "datetimetz"]))
        table = table.set_index(times) if times else table
        labels = list(table.select_dtypes(exclude="number"))
        if times and len(labels) == 1 and table.shape[1] == 2:
            table = table.set_index(labels[0], append=True).iloc[:, 0]
            if table.index.has_duplicates:
                raise InputError("A site has two rows for one time; keep one.")
            table = table.unstack()
    if isinstance(table, pd.Series):
        alone = sites is not None and len(sites) == 1
        table = table.to_frame(
            sites[0]
            if sites is not None and alone
            else "farm"
            if table.name is None
            else table.name
        )
    if isinstance(table, pd.DataFrame) and (index := _plain(table.index)) is not table.index:
        table = table.set_axis(index)
    return table
