"""Convert the Polars, Arrow and Series tables that users may pass into pandas DataFrames.

These functions leave anything else unchanged, so that the checks that follow can refuse it.
"""

from typing import Any

import pandas as pd

from windcore.errors import InputError


def as_pandas(given: Any) -> Any:
    """Return a Polars or Arrow table as a pandas one, and anything else unchanged."""
    if type(given).__module__.partition(".")[0] in ("polars", "pyarrow"):
        given = given.collect() if hasattr(given, "collect") else given  # a Polars LazyFrame
        return given.to_pandas() if hasattr(given, "to_pandas") else given
    return given


def as_time_table(given: Any, sites: pd.Index | None = None) -> Any:
    """Return a time series as a DataFrame with times for its index and a column for each site.

    Args:
        given: A DataFrame; a Series, which becomes one site's column; or a Polars or Arrow table,
            wide or long, whose columns of times become the index.
        sites: The known sites. If there is only one, a Series is taken to be that site's.
    """
    table = as_pandas(given)
    if table is not given and isinstance(table, pd.DataFrame):
        table = _indexed_by_time(table)
    if isinstance(table, pd.Series):
        if sites is not None and len(sites) == 1:
            table = table.to_frame(sites[0])
        else:
            table = table.to_frame("farm" if table.name is None else table.name)
    if isinstance(table, pd.DataFrame):
        index = _without_arrow_times(table.index)
        if index is not table.index:
            table = table.set_axis(index)
    return table


def _indexed_by_time(table: pd.DataFrame) -> Any:
    """Move the columns of times into the index, and pivot a long table of sites and values."""
    time_columns = list(table.select_dtypes(["datetime", "datetimetz"]))
    if not time_columns:
        return table
    table = table.set_index(time_columns)
    text_columns = list(table.select_dtypes(exclude="number"))
    is_long = len(text_columns) == 1 and table.shape[1] == 2
    if not is_long:
        return table
    values = table.set_index(text_columns[0], append=True).iloc[:, 0]
    if values.index.has_duplicates:
        raise InputError("A site has two rows for one time; keep one.")
    return values.unstack()


def _without_arrow_times(index: pd.Index) -> pd.Index:
    """Return the index with Arrow timestamps as a DatetimeIndex; the same object if it has none."""
    if isinstance(index, pd.MultiIndex):
        levels: list[Any] = [_without_arrow_times(level) for level in index.levels]
        unchanged = all(new is old for new, old in zip(levels, index.levels, strict=True))
        return index if unchanged else index.set_levels(levels)
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        arrow: Any = index.array
        return pd.DatetimeIndex(arrow.__arrow_array__().to_pandas(), name=index.name)
    return index
