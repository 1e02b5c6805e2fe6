"""windcore weather: the one command that fetches anything."""

import argparse
import os
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from windcore.cli import common
from windcore.cli.console import say
from windcore.data.periods import instant, is_date
from windcore.errors import InputError, check_count, listed
from windcore.reading.open_meteo import FIRST_RUNS, VARIABLES, Service
from windcore.reading.options import ReadOptions
from windcore.reading.site_table import read_sites
from windcore.reading.weather.points import coordinates

_KEYS = ["issue_time", "time", "site"]
_SAVE_EVERY = 100  # runs
_STILL_COMING = pd.Timedelta("1D")  # a run this young that is not whole is fetched again


def run(options: argparse.Namespace) -> None:
    from filelock import FileLock

    common.check_outputs(options)
    sites = read_sites(options.sites, ReadOptions())[0]
    coordinates(sites, "Open-Meteo")
    with FileLock(f"{Path(options.out).resolve()}.lock"):
        _fetch(options, sites, _held(options.out))


def _fetch(options: argparse.Namespace, sites: pd.DataFrame, held: pd.DataFrame | None) -> None:
    had = [] if held is None else [str(name).split(" (")[0] for name in held.columns[len(_KEYS) :]]
    variables = [
        name for given in options.variables or had or VARIABLES for name in given.split(",")
    ]
    if had and set(variables) != set(had):
        raise InputError(
            f"{options.out} holds {listed(had)}; fetch other variables into another file."
        )
    hours, key = check_count("--hours", options.hours), os.environ.get("OPEN_METEO_API_KEY")
    service = Service(options.model, variables, hours, key, options.url, say)
    if not (key or options.url):
        say(
            "Open-Meteo's free API is for non-commercial use; set OPEN_METEO_API_KEY for any other."
        )
    wanted, lacking = _wanted(options, sites, held), []
    parts: list[pd.DataFrame] = []

    def save() -> None:
        nonlocal held
        if parts:
            table = pd.concat(parts if held is None else [held, *parts]).drop_duplicates(
                _KEYS, keep="last"
            )
            common.write_table(held := table.sort_values(_KEYS), options.out)
            parts.clear()

    try:
        for issue, names in tqdm(wanted.items(), unit="run", disable=None):
            if (table := service.run(issue, sites.loc[names])) is None:
                lacking.append(f"{issue:%Y-%m-%d %H:%M}")
            else:
                parts.append(table)
            if len(parts) >= _SAVE_EVERY:
                save()
    finally:  # Whatever stops it, what has come is kept, and the same command goes on from there.
        save()
    if lacking:
        say(
            f"Open-Meteo does not have {len(lacking)} of the runs, or not yet: {listed(lacking[::-1], 3)}."
        )
    if held is None:
        raise InputError(
            f"No run came. Check --model, --runs and the dates; {options.out} was not written."
        )
    say(
        f"Fetched {len(wanted) - len(lacking)} runs into {options.out}. Weather data by Open-Meteo.com, "
        "CC BY 4.0. A run is published some hours after its issue time: use --weather-delay 7h."
    )


def _held(path: str) -> pd.DataFrame | None:
    if not Path(path).exists():
        return None
    try:
        if path.endswith(".parquet"):
            table = pd.read_parquet(path)
        else:
            table = pd.read_csv(path, dtype={"site": str}, keep_default_na=False, na_values=[""])
            table = table.replace({"site": {r"^'(?=[-=+@])": ""}}, regex=True)
        if list(table.columns[: len(_KEYS)]) != _KEYS:
            raise ValueError(f"its columns are {listed(table.columns)}")
        return table.assign(
            **{n: pd.to_datetime(table[n], utc=True, format="ISO8601") for n in _KEYS[:2]}
        )
    except ValueError as error:
        raise InputError(
            f"{path} is not a file of this command ({error}); choose another --out."
        ) from None


def _wanted(
    options: argparse.Namespace, sites: pd.DataFrame, held: pd.DataFrame | None
) -> dict[pd.Timestamp, pd.Index]:
    """The sites that each run is still needed for."""
    now = pd.Timestamp.now("UTC")
    if options.first is None and held is None:
        raise InputError("The first fetch needs --from, the date at which the readings start.")
    if any(not 0 <= hour < 24 for hour in options.runs):
        raise InputError(f"--runs is {options.runs}; give hours from 0 to 23.")
    first = (
        instant(options.first, now.tz)
        if options.first or held is None
        else held["issue_time"].min()
    )
    last = (
        now
        if options.last is None
        else instant(options.last, now.tz) + int(is_date(options.last)) * pd.Timedelta("23h")
    )
    if first < (oldest := pd.Timestamp(FIRST_RUNS.get(options.model, FIRST_RUNS[""]), tz="UTC")):
        say(f"Open-Meteo has no runs of this model from before {oldest:%Y-%m-%d}.")
    hours = pd.date_range(max(first, oldest).ceil("h"), min(last, now), freq="1h")
    counts = (
        pd.DataFrame() if held is None else held.groupby(["issue_time", "site"]).size().unstack()
    )
    counts = counts.reindex(index=hours[hours.hour.isin(options.runs)], columns=sites.index).fillna(
        0
    )
    needed = counts.lt(
        [options.hours if issue > now - _STILL_COMING else 1 for issue in counts.index], axis=0
    )
    return {
        issue: sites.index[row]
        for issue, row in zip(needed.index, needed.to_numpy(), strict=True)
        if row.any()
    }
