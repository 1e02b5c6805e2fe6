"""Finds the layout of a table of readings: its header row, and its columns of times, sites and values.

`parts` calls it for each file. A table is *wide* if each site has a column, and *long* if a column
names each row's site.
"""

import re
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from windcore.data.units import stated_unit, unit_of_output
from windcore.errors import InputError, listed
from windcore.reading.cells import Cells, is_unit_row, key, mostly, tidy
from windcore.reading.columns import distinct
from windcore.reading.dates import LOOKS_LIKE_CLOCK, LOOKS_LIKE_TIME
from windcore.reading.numbers import holds_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.roles import farms_among, is_weather
from windcore.reading.site_names import SITE_KEYS, VALUE_KEYS, bare, is_generic, match_sites
from windcore.reading.time_columns import START_KEYS, TIME_KEYS, date_parts, time_columns

_ENTSOE = re.compile(r"(.+?) - Actual (Aggregated|Consumption) \[MW\]")


@dataclass(frozen=True)
class Layout:
    times: list[int]  # one column, or a date and a clock time
    sites: list[int]  # none in a wide table
    values: dict[int, str]  # by column: the site's name in a wide table
    units: dict[int, str | None]
    wordy: list[str]  # the columns that were passed over, unasked, for holding no numbers
    others: list[str]  # and those whose numbers are no farm's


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
        keys = {key(cell) for cell in rows[at]}
        timed_by = wanted & keys or date_parts(rows[at])
        if full and timed_by and not has_time(rows[at]):
            return at
    timed = [at for at, row in enumerate(rows) if has_time(row) and len(row) > 1]
    above = [
        at
        for at in filled
        if not has_time(rows[at]) and sum(t > at for t in timed) > len(timed) / 2
    ]
    if above:  # A short header such as "Day, Hour, MWh" looks like a row of units.
        return ([at for at in above if not is_unit_row(rows[at])] or above)[-1]
    return next((at for at in filled if set(START_KEYS) & set(map(key, rows[at]))), None)


def has_time(row: list[str]) -> bool:
    return any(LOOKS_LIKE_TIME.match(cell) for cell in row[:12])


def find_layout(cells: Cells, options: ReadOptions, known: pd.Index | None) -> Layout:
    times = time_columns(cells, options)
    rest = [
        at
        for at, name in enumerate(cells.names)
        if at not in times and name and not name.startswith("Unnamed: ")
    ]
    chosen = [cells.find(name, "--value-column") for name in options.value_column or ()]
    names = dict(zip(rest, match_sites([cells.names[at] for at in rest], known), strict=True))
    wordy: list[str] = []
    listed_sites = [at for at in rest if known is not None and names[at] in known]
    wanted = options.site_column or ()
    if listed_sites and cells.first_of([key(name) for name in wanted]) is None:
        wanted = ()  # The option was for the sites table.
    sites, others = [cells.find(name, "--site-column") for name in wanted], list[str]()
    numeric = [at for at in rest if at not in sites and holds_numbers(cells.columns[at])]

    if entsoe := {at: found for at in rest if (found := _ENTSOE.fullmatch(cells.names[at]))}:
        names.update(
            zip(entsoe, match_sites([found[1] for found in entsoe.values()], known), strict=True)
        )
        chosen = chosen or [
            at for at, found in entsoe.items() if "Wind" in found[1] and found[2] == "Aggregated"
        ]
    elif not sites and not listed_sites:
        sites = _site_columns(cells, [at for at in rest if at not in chosen], numeric, times)
    numeric = [at for at in numeric if at not in sites]

    if sites and len(chosen) != 1:
        chosen = [_value_column(cells, chosen or numeric)]
    elif not chosen:
        chosen = sorted({*numeric, *listed_sites})
        unread = (
            at
            for at in sorted({*rest} - {*chosen})
            if not mostly(cells.columns[at], LOOKS_LIKE_TIME)
        )
        wordy = [
            cells.names[at]
            for at in unread
            if not mostly(cells.columns[at], LOOKS_LIKE_CLOCK, True)
        ]
        if not listed_sites:  # Otherwise the sites table picks the farms.
            farms = _farms(cells, chosen)
            chosen, others = farms, [cells.names[at] for at in sorted({*chosen} - {*farms})]
    if not chosen:
        raise InputError(f"{cells.source} has no column of numbers among {listed(cells.names)}.")
    values = {at: names.get(at, cells.names[at]) for at in chosen}
    if known is not None and len(known) == 1 and len(values) == 1 and not sites:
        if not (options.value_column or listed_sites) and is_weather(values[chosen[0]]):
            raise InputError(
                f"{cells.source} has only {values[chosen[0]]!r}, which seems to be no farm's output. "
                "If it is, name it with --value-column."
            )
        values = {chosen[0]: known[0]}  # one farm, whatever its column is called
    if (twice := pd.Index(values.values()).duplicated()).any():
        raise InputError(
            f"{cells.source} has the column {list(values.values())[twice.argmax()]!r} twice; drop one."
        )
    units = {
        at: unit_of_output(cells.units[at]) or unit_of_output(cells.names[at]) for at in chosen
    }
    if known is not None and not sites:  # A site may itself be called "North MW".
        units.update(
            {
                at: unit_of_output(cells.units[at])
                for at in chosen
                if cells.names[at] in known and not re.search(r"[(\[]", cells.names[at])
            }
        )
    return Layout(times, sites, values, units, wordy, others)


def _farms(cells: Cells, numeric: list[int]) -> list[int]:
    headers = {at: f"{cells.names[at]} {cells.units[at]}".strip() for at in numeric}
    return farms_among(headers, [at for at in numeric if is_generic(cells.names[at])])


def _numbers_the_rows(cells: Cells, at: int, times: list[int]) -> bool:
    """An `id` that differs in every row, as the time does."""
    rows = len(cells.columns[at])
    return key(cells.names[at]) == "id" and 2 < rows == min(
        len(distinct([cells.columns[c] for c in own])[0]) for own in ([at], times)
    )


def _site_columns(cells: Cells, rest: list[int], numeric: list[int], times: list[int]) -> list[int]:
    named = cells.first_of(SITE_KEYS)
    if named is not None and named in rest and not _numbers_the_rows(cells, named, times):
        return [named]
    words = [
        at for at in rest if at not in numeric and not mostly(cells.columns[at], LOOKS_LIKE_TIME)
    ]
    words = [at for at in words if not mostly(cells.columns[at], LOOKS_LIKE_CLOCK, whole=True)]
    words = [at for at in words if not pa.types.is_temporal(cells.columns[at].type)]
    words = [
        at
        for at in words
        if 2 * cells.columns[at][:50].to_pylist().count("") < len(cells.columns[at][:50])
    ]
    if cells.names[0] == "column 1":  # With no header, the last label is the narrowest.
        words = words[-1:]
    return words if len(words) == 1 and len(numeric) == 1 else []


def _value_column(cells: Cells, numeric: list[int]) -> int:
    keys = {key(bare(tidy(cells.names[at]))): at for at in reversed(numeric)}
    found = (
        numeric[0] if len(numeric) == 1 else next((keys[k] for k in VALUE_KEYS if k in keys), None)
    )
    if (
        found is None
        and len(farms := _farms(cells, numeric)) == 1
        and stated_unit(cells.names[farms[0]])
    ):
        found = farms[0]
    if found is None:
        raise InputError(
            f"{cells.source} is a long table with numbers under "
            f"{listed((cells.names[at] for at in numeric), 12) or 'no column'}; choose one with "
            "--value-column."
        )
    return found
