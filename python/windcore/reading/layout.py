"""Which row is the header, and which columns hold the times, the sites and the values."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from windcore.data.units import stated_unit
from windcore.errors import InputError, listed
from windcore.reading.cells import Cells, is_unit_row, key, tidy
from windcore.reading.dates import LOOKS_LIKE_CLOCK, LOOKS_LIKE_TIME, stated_zone
from windcore.reading.numbers import holds_numbers
from windcore.reading.options import ReadOptions

# In order of preference.
TIME_KEYS = (
    "time", "timestamp", "datetime", "ds", "settlementdate", "hourutc", "minutes5utc", "timeutc",
    "mtu", "dininstante", "date", "epoch", "unixtime", "zeit", "zeitstempel", "datum", "tid",
)  # fmt: skip
SITE_KEYS = (
    "site", "siteid", "uniqueid", "duid", "idons", "farm", "farmid", "windfarm", "plant", "plantid",
    "turbine", "turbineid", "turbid", "unitid", "asset", "station", "id", "sitename", "farmname",
    "name", "pricearea", "area",
)  # fmt: skip
_VALUE_KEYS = (
    "power", "y", "value", "scadavalue", "valgeracaoverificada", "activepower", "generation",
    "production", "output", "energy", "mw", "kw", "mwh", "kwh",
)  # fmt: skip
_ENTSOE = re.compile(r"(.+?) - Actual (Aggregated|Consumption) \[MW\]")


@dataclass(frozen=True)
class Layout:
    times: list[int]  # one column, or a date and a clock time
    sites: list[int]  # none in a wide table
    values: dict[int, str]  # by column: the site's name in a wide table
    units: dict[int, str | None]
    wordy: list[str]  # the columns that were passed over, unasked, for holding no numbers


def find_header(rows: list[list[str]], options: ReadOptions) -> int | None:
    """The last full row of names before the first run of rows with times."""
    wanted = {key(name) for name in options.time_column or TIME_KEYS}
    filled = [at for at, row in enumerate(rows) if sum(bool(cell.strip()) for cell in row) > 1]
    for at in filled:
        if rows[at][0] == "I" and any(key(cell) == "settlementdate" for cell in rows[at]):  # AEMO
            return at
    widest = max((len(rows[at]) for at in filled), default=0)
    for at in filled:
        full = sum(bool(cell.strip()) for cell in rows[at]) >= min(widest - 1, max(2, widest // 2))
        if full and wanted & {key(cell) for cell in rows[at]} and not _has_time(rows[at]):
            return at
    timed = [at for at, row in enumerate(rows) if _has_time(row) and len(row) > 1]
    for at in reversed(filled):
        if (
            not _has_time(rows[at])
            and not is_unit_row(rows[at])
            and sum(t > at for t in timed) > len(timed) / 2
        ):
            return at
    return None


def _has_time(row: list[str]) -> bool:
    return any(LOOKS_LIKE_TIME.match(cell) for cell in row[:12])


def mostly(column: Any, pattern: re.Pattern[str], whole: bool = False) -> bool:
    texts = [str(cell) for cell in column[:50].to_pylist() if cell not in (None, "")]
    hits = sum(bool((pattern.fullmatch if whole else pattern.match)(text)) for text in texts)
    return hits > len(texts) / 2


def _time_columns(cells: Cells, options: ReadOptions) -> list[int]:
    if options.time_column:
        return [cells.find(name, "--time-column") for name in options.time_column]
    # In a wide table the times stand at one end.
    near_ends = [at for at in range(len(cells.names)) if not 20 <= at < len(cells.names) - 5]
    dated = [at for at in near_ends if mostly(cells.columns[at], LOOKS_LIKE_TIME)]
    clocks = [at for at in near_ends if mostly(cells.columns[at], LOOKS_LIKE_CLOCK, whole=True)]
    named = cells.first_of(TIME_KEYS)
    if dated and not mostly(cells.columns[dated[0]], re.compile(r".*(\d:\d\d|\dT\d)")):
        hour = clocks[0] if clocks else cells.first_of(("hour", "hourending"))
        if hour is not None:
            return [dated[0], hour]
    if dated:
        utc = [at for at in dated if stated_zone(cells.names[at]) == "UTC"]
        return [named if named in dated else (utc or dated)[0]]
    if named is None:
        raise InputError(
            f"{cells.source} has no column of times among {listed(cells.names)}; name it with --time-column."
        )
    return [named]


def _bare(name: str) -> str:
    """Without the unit at its end."""
    if stated_unit(name) is None:
        return name
    return re.sub(r"[\s_]*[(\[]?[kmg]?wh?[)\]]?$", "", name, flags=re.IGNORECASE) or name


def match_sites(names: list[str], known: pd.Index | None) -> list[str]:
    """The sites table's own spelling, where one differs only in case, spaces or a unit."""
    if known is None:
        return [_bare(name) for name in names]
    loose = pd.Series(known, [name.casefold() for name in known])
    spelled = loose[~loose.index.duplicated(keep=False) & ~known.isin(names)].to_dict()
    return [
        name
        if name in known
        else spelled.get(name.casefold(), spelled.get(_bare(name).casefold(), name))
        for name in names
    ]


def find_layout(cells: Cells, options: ReadOptions, known: pd.Index | None) -> Layout:
    times = _time_columns(cells, options)
    rest = [
        at
        for at, name in enumerate(cells.names)
        if at not in times and name and not name.startswith("Unnamed: ")
    ]
    sites = [cells.find(name, "--site-column") for name in options.site_column or ()]
    chosen = [cells.find(name, "--value-column") for name in options.value_column or ()]
    names = dict(zip(rest, match_sites([cells.names[at] for at in rest], known), strict=True))
    wordy: list[str] = []
    listed_sites = [at for at in rest if known is not None and names[at] in known]
    numeric = [at for at in rest if at not in sites and holds_numbers(cells.columns[at])]

    if entsoe := {at: found for at in rest if (found := _ENTSOE.fullmatch(cells.names[at]))}:
        names.update(
            zip(entsoe, match_sites([found[1] for found in entsoe.values()], known), strict=True)
        )
        chosen = chosen or [
            at for at, found in entsoe.items() if "Wind" in found[1] and found[2] == "Aggregated"
        ]
    elif not sites and not listed_sites:
        sites = _site_columns(cells, [at for at in rest if at not in chosen], numeric)
    numeric = [at for at in numeric if at not in sites]

    if sites and len(chosen) != 1:
        chosen = [_value_column(cells, chosen or numeric)]
    elif not chosen:
        chosen = sorted({*numeric, *listed_sites})
        wordy = [
            cells.names[at]
            for at in rest
            if at not in chosen and not mostly(cells.columns[at], LOOKS_LIKE_TIME)
        ]
    if not chosen:
        raise InputError(f"{cells.source} has no column of numbers among {listed(cells.names)}.")
    values = {at: names.get(at, cells.names[at]) for at in chosen}
    if known is not None and len(known) == 1 and len(values) == 1 and not sites:
        values = {chosen[0]: known[0]}  # one farm, whatever its column is called
    if (twice := pd.Index(values.values()).duplicated()).any():
        raise InputError(
            f"{cells.source} has the column {list(values.values())[twice.argmax()]!r} twice; drop one."
        )
    units = {at: stated_unit(cells.units[at]) or stated_unit(cells.names[at]) for at in chosen}
    if known is not None and not sites:  # A site may itself be called "North MW".
        units.update(
            {at: stated_unit(cells.units[at]) for at in chosen if cells.names[at] in known}
        )
    return Layout(times, sites, values, units, wordy)


def _site_columns(cells: Cells, rest: list[int], numeric: list[int]) -> list[int]:
    named = cells.first_of(SITE_KEYS)
    if named is not None and named in rest:
        # Energinet lists onshore wind, offshore wind and solar under each area.
        kind = cells.first_of(("forecasttype",))
        return [named] if kind is None or len(cells.columns[kind].unique()) == 1 else [named, kind]
    words = [
        at for at in rest if at not in numeric and not mostly(cells.columns[at], LOOKS_LIKE_TIME)
    ]
    words = [at for at in words if not pa.types.is_temporal(cells.columns[at].type)]
    return words if len(words) == 1 and len(numeric) == 1 else []


def _value_column(cells: Cells, numeric: list[int]) -> int:
    keys = {key(_bare(tidy(cells.names[at]))): at for at in reversed(numeric)}
    found = (
        numeric[0] if len(numeric) == 1 else next((keys[k] for k in _VALUE_KEYS if k in keys), None)
    )
    if found is None:
        raise InputError(
            f"{cells.source} is a long table with numbers under "
            f"{listed((cells.names[at] for at in numeric), 12) or 'no column'}; choose one with "
            "--value-column."
        )
    return found
