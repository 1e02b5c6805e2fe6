"""`windcore weather`, which keeps a file of Open-Meteo's weather runs up to date.

It works out which runs the file lacks, fetches them with `windcore.reading.open_meteo`, and adds them.
No other subcommand fetches anything.
"""

import argparse
import os
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from windcore.cli import common
from windcore.cli.console import print_message
from windcore.data.periods import instant, is_date
from windcore.errors import InputError, check_count, listed
from windcore.reading.open_meteo import FIRST_RUNS, VARIABLES, Service
from windcore.reading.options import ReadOptions
from windcore.reading.site_table import read_sites
from windcore.reading.weather.points import coordinates

# The file's first columns, which identify a row. A column for each variable follows them.
_KEY_COLUMNS = ["issue_time", "time", "site"]
# The file is rewritten after this many new runs, so that a crash loses little.
_RUNS_PER_SAVE = 100
# A run younger than this may not be fully published yet, so it is fetched again if it lacks hours.
_PUBLICATION_TIME = pd.Timedelta("1D")


def run(options: argparse.Namespace) -> None:
    """Fetch the missing runs, with a lock that keeps two calls from writing the same file."""
    from filelock import FileLock

    common.check_outputs(options)
    sites = read_sites(options.sites, ReadOptions())[0]
    coordinates(sites, "Open-Meteo")  # refuses sites without lat and lon
    with FileLock(f"{Path(options.out).resolve()}.lock"):
        _fetch(options, sites, _read_saved(options.out))


def _fetch(options: argparse.Namespace, sites: pd.DataFrame, saved: pd.DataFrame | None) -> None:
    """Fetch the runs that `saved`, the file's present content, lacks, and add them to the file."""
    variables = _variables(options, saved)
    hours = check_count("--hours", options.hours)
    api_key = os.environ.get("OPEN_METEO_API_KEY")
    service = Service(options.model, variables, hours, api_key, options.url, print_message)
    if not (api_key or options.url):
        print_message(
            "Open-Meteo's free API is for non-commercial use; set OPEN_METEO_API_KEY for any other."
        )
    missing = _missing_runs(options, sites, saved)
    unavailable: list[str] = []
    unsaved: list[pd.DataFrame] = []

    def save() -> None:
        nonlocal saved
        if unsaved:
            table = pd.concat(unsaved if saved is None else [saved, *unsaved])
            saved = table.drop_duplicates(_KEY_COLUMNS, keep="last").sort_values(_KEY_COLUMNS)
            common.write_table(saved, options.out)
            unsaved.clear()

    try:
        for issue_time, site_names in tqdm(missing.items(), unit="run", disable=None):
            fetched = service.run(issue_time, sites.loc[site_names])
            if fetched is None:
                unavailable.append(f"{issue_time:%Y-%m-%d %H:%M}")
            else:
                unsaved.append(fetched)
            if len(unsaved) >= _RUNS_PER_SAVE:
                save()
    finally:  # Save after an error or Ctrl-C too, so that the same command can resume.
        save()
    if unavailable:
        print_message(
            f"Open-Meteo does not have {len(unavailable)} of the runs, or not yet: "
            f"{listed(unavailable[::-1], 3)}."
        )
    if saved is None:
        raise InputError(
            f"No run came. Check --model, --runs and the dates; {options.out} was not written."
        )
    print_message(
        f"Fetched {len(missing) - len(unavailable)} runs into {options.out}. Weather data by "
        "Open-Meteo.com, CC BY 4.0. A run is published some hours after its issue time: use "
        "--weather-delay 7h."
    )


def _variables(options: argparse.Namespace, saved: pd.DataFrame | None) -> list[str]:
    """Return the variables to fetch, which must be those of the file if it exists."""
    headers = [] if saved is None else list(saved.columns[len(_KEY_COLUMNS) :])
    in_file = [str(header).split(" (")[0] for header in headers]  # without their units
    requested = options.variables or in_file or VARIABLES
    variables = [name for names in requested for name in names.split(",")]
    if in_file and set(variables) != set(in_file):
        raise InputError(
            f"{options.out} holds {listed(in_file)}; fetch other variables into another file."
        )
    return variables


def _read_saved(path: str) -> pd.DataFrame | None:
    """Return the table that an earlier call wrote, or None if there is no such file."""
    if not Path(path).exists():
        return None
    try:
        if path.endswith(".parquet"):
            table = pd.read_parquet(path)
        else:
            table = pd.read_csv(path, dtype={"site": str}, keep_default_na=False, na_values=[""])
            # Remove the apostrophe that `write_table` puts before a name that looks like a formula.
            table = table.replace({"site": {r"^'(?=[-=+@])": ""}}, regex=True)
        if list(table.columns[: len(_KEY_COLUMNS)]) != _KEY_COLUMNS:
            raise ValueError(f"its columns are {listed(table.columns)}")
        for name in ("issue_time", "time"):
            table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601")
        return table
    except ValueError as error:
        raise InputError(
            f"{path} is not a file of this command ({error}); choose another --out."
        ) from None


def _issue_times(
    options: argparse.Namespace, saved: pd.DataFrame | None, now: pd.Timestamp
) -> pd.DatetimeIndex:
    """Return the issue times of all the runs that the flags ask for and that Open-Meteo may have."""
    if options.first is None and saved is None:
        raise InputError("The first fetch needs --from, the date at which the readings start.")
    if any(not 0 <= hour < 24 for hour in options.runs):
        raise InputError(f"--runs is {options.runs}; give hours from 0 to 23.")
    first = (
        instant(options.first, now.tz)
        if options.first or saved is None
        else saved["issue_time"].min()
    )
    last = now
    if options.last is not None:
        last = instant(options.last, now.tz)
        if is_date(options.last):  # A date includes all of that day's runs.
            last += pd.Timedelta("23h")
    archive_start = pd.Timestamp(FIRST_RUNS.get(options.model, FIRST_RUNS[""]), tz="UTC")
    if first < archive_start:
        print_message(f"Open-Meteo has no runs of this model from before {archive_start:%Y-%m-%d}.")
    hours = pd.date_range(max(first, archive_start).ceil("h"), min(last, now), freq="1h")
    return hours[hours.hour.isin(options.runs)]


def _missing_runs(
    options: argparse.Namespace, sites: pd.DataFrame, saved: pd.DataFrame | None
) -> dict[pd.Timestamp, pd.Index]:
    """Return, by issue time, the names of the sites for which that run must still be fetched."""
    now = pd.Timestamp.now("UTC")
    issue_times = _issue_times(options, saved, now)
    saved_hours = pd.DataFrame()  # by issue time and site
    if saved is not None:
        saved_hours = saved.groupby(["issue_time", "site"]).size().unstack()
    saved_hours = saved_hours.reindex(index=issue_times, columns=sites.index).fillna(0)
    # An older run will gain no more hours, so any part of it counts as complete.
    needed_hours = [options.hours if time > now - _PUBLICATION_TIME else 1 for time in issue_times]
    is_missing = saved_hours.lt(needed_hours, axis=0).to_numpy()
    return {
        issue_time: sites.index[missing_sites]
        for issue_time, missing_sites in zip(issue_times, is_missing, strict=True)
        if missing_sites.any()
    }
