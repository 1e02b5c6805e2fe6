"""Readers for the folders of measured data that docs/data.md describes.

The scoring scripts read with pandas, so that the outcomes which windcore is scored against do not
pass through windcore's own reader and its repairs. Only `read_portfolio` uses that reader.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import windcore as wc

Tables = dict[str, pd.DataFrame]  # by the variable's name, each with a column for each site


def has_table(folder: Path, name: str) -> bool:
    """Return True if the folder has NAME.csv or NAME.csv.gz."""
    return (folder / f"{name}.csv").exists() or (folder / f"{name}.csv.gz").exists()


def table_path(folder: Path, name: str) -> Path:
    """Return the path of NAME.csv, or else of NAME.csv.gz."""
    if not has_table(folder, name):
        raise SystemExit(f"{folder} has no {name}.csv or {name}.csv.gz; see docs/data.md.")
    plain = folder / f"{name}.csv"
    return plain if plain.exists() else folder / f"{name}.csv.gz"


def read_settings(path: Path) -> dict[str, Any]:
    """Return the settings in a JSON file, or none if the file is absent."""
    return json.loads(path.read_text()) if path.exists() else {}


def read_sites(folder: Path) -> pd.DataFrame:
    """Return the table of sites, indexed by their names."""
    return pd.read_csv(table_path(folder, "sites"), index_col="site", dtype={"site": str})


def read_series(folder: Path, name: str, sites: pd.DataFrame) -> pd.DataFrame:
    """Return a table with a row for each time step, and its columns in the order of the sites."""
    path = table_path(folder, name)
    table = pd.read_csv(path, index_col="time", parse_dates=True)
    # The scripts count leads in rows, so a missing row would shift every later outcome.
    times = table.index
    if not isinstance(times, pd.DatetimeIndex) or (times[1:] - times[:-1]).nunique() != 1:
        raise SystemExit(f"{path} needs one row for every time step; see docs/data.md.")
    return table[sites.index]


def time_step(series: pd.DataFrame) -> pd.Timedelta:
    """Return the time between the rows of a table from `read_series`."""
    times = pd.DatetimeIndex(series.index)
    return times[1] - times[0]


def read_runs(folder: Path, name: str, sites: pd.DataFrame) -> Tables:
    """Return each variable in a long table of forecast runs, indexed by (issue_time, time)."""
    index = ["issue_time", "time"]
    rows = pd.read_csv(table_path(folder, name), parse_dates=index, dtype={"site": str})
    return {
        variable: rows.pivot(index=index, columns="site", values=variable)[sites.index]
        for variable in rows.columns.drop([*index, "site"])
    }


def runs_issued(runs: Tables, after: pd.Timestamp | None, until: pd.Timestamp) -> Tables:
    """Return the runs issued later than `after`, if that is given, and no later than `until`."""
    selected = {}
    for variable, table in runs.items():
        issue_times = table.index.get_level_values("issue_time")
        wanted = issue_times <= until
        if after is not None:
            wanted &= issue_times > after
        selected[variable] = table[wanted]
    return selected


def read_portfolio(folder: Path) -> wc.Portfolio:
    """Return a folder's readings, sites and the weather that its case.json lists."""
    variables = read_settings(folder / "case.json").get("weather", [])
    weather = {name: table_path(folder, name) for name in variables}
    return wc.read_portfolio(table_path(folder, "power"), table_path(folder, "sites"), weather)
