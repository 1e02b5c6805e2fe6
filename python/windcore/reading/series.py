"""Readings over time, wide or long, from one file or many."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windcore._types import FilePath, Floats, Ints
from windcore.data.grid import Grid, gather_cells, gather_rows, snap, utc_clock
from windcore.data.units import conversion, spelled
from windcore.errors import InputError, listed, warn
from windcore.reading.cells import Cells, key, read_cells, tidy
from windcore.reading.columns import distinct, time_texts
from windcore.reading.dates import Stamps, parse_stamps
from windcore.reading.files import contents
from windcore.reading.layout import Layout, find_header, find_layout, match_sites
from windcore.reading.numbers import read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.zones import instants, second_pass

Onto = tuple[pd.Timestamp, pd.Timedelta] | None


@dataclass
class _Part:
    """One file's table, with its times still as text."""

    cells: Cells
    layout: Layout
    texts: list[str]  # distinct
    codes: Ints  # (row) into `texts`
    zone: str | None  # that the file itself names


@dataclass(frozen=True)
class Power:
    table: pd.DataFrame  # with the rows of its grid that the files have
    unit: str | None  # if anything states it
    stamps: str | None  # "start" or "end", if anything states which of its interval a stamp marks


def read_power(
    paths: FilePath | Sequence[FilePath],
    options: ReadOptions,
    known: pd.Index | None,
    capacity_unit: str | None,
    onto: Onto = None,
) -> Power:
    """In the unit of the capacities."""
    blocks, names, units, ends = read_blocks(paths, options, known)
    grid, where = snap_blocks(blocks, len(names), onto)
    table = combine(blocks, grid, names, where)
    factors, unit = unit_factors(names, units, options, known, capacity_unit, grid.step)
    table = table if set(factors) == {1.0} else table * np.array(factors)
    return Power(table, unit, options.stamps or ("end" if ends else None))


def unit_factors(
    names: list[str],
    units: dict[str, str | None],
    options: ReadOptions,
    known: pd.Index | None,
    capacity_unit: str | None,
    step: pd.Timedelta,
) -> tuple[list[float], str | None]:
    """What turns each column into the capacities' unit, and that unit if anything states it."""
    target, factors, targets = options.capacity_unit or capacity_unit, [], set()
    for name in names:
        unit = options.power_unit or units.get(name)
        # A unit in a header is converted only to one that is known, never to a guess.
        fallback = (
            "MW"
            if options.power_unit and known is not None
            else (unit or "W").lower().removesuffix("h")
        )
        factors.append(conversion(unit, target or fallback, step) if unit else 1.0)
        targets.add(spelled(target or (fallback if unit else None)))
    return factors, targets.pop() if len(targets) == 1 else None


def read_blocks(
    paths: FilePath | Sequence[FilePath],
    options: ReadOptions,
    known: pd.Index | None,
    skip_empty: bool = False,
) -> tuple[list["Block"], list[str], dict[str, str | None], bool]:
    """One for each file; the sites, each one's stated unit, and whether the stamps mark ends."""

    def guess_types(head: Cells) -> dict[int, Any]:
        try:
            layout = find_layout(_without_records(head), options, known)
        except InputError:
            return {}
        # After a semicolon, 1.234 may be a thousand and more.
        plain = head.delimiter != ";" and options.decimal != ","
        labels = dict.fromkeys(layout.times + layout.sites, pa.dictionary(pa.int32(), pa.string()))
        return labels | dict.fromkeys(layout.values if plain else (), pa.float64())

    parts = []
    for source, data in contents(paths):
        if (
            skip_empty
            and len(data) < 100_000
            and data.isascii()
            and b"\n" not in data.strip().replace(b"\r", b"\n")
        ):
            warn(f"{source} has no rows, and is skipped.")
            continue
        cells = _without_records(
            read_cells(source, data, options, partial(find_header, options=options), guess_types)
        )
        if len(cells.columns[0]) == 0 and skip_empty:
            warn(f"{source} has no rows, and is skipped.")
            continue
        if len(cells.columns[0]) == 0:
            raise InputError(f"{source} has a header but no rows.")
        layout = find_layout(cells, options, known)
        if layout.wordy:
            warn(f"{source}: the columns {listed(layout.wordy)} hold no numbers, and are left out.")
        parts.append(_Part(cells, layout, *_time_texts(cells, layout)))

    if not parts:
        return [], [], {}, False
    # Day against month is settled over all the files together.
    starts = np.cumsum([0] + [len(part.texts) for part in parts])

    def where_text(at: int) -> str:
        index = int(np.searchsorted(starts, at, "right")) - 1
        return parts[index].cells.where(int((parts[index].codes == at - starts[index]).argmax()))

    texts = pd.Series([text for part in parts for text in part.texts], dtype="string[pyarrow]")
    entsoe = all(key(part.cells.names[part.layout.times[0]]) == "mtu" for part in parts)
    stamps = parse_stamps(texts, options.date_order or ("dmy" if entsoe else None), where_text)
    names: dict[str, int] = {}
    units: dict[str, str | None] = {}
    blocks = []
    for part, start, end in zip(parts, starts, starts[1:], strict=False):
        own = Stamps(stamps.clock[start:end], stamps.offsets[start:end], part.zone or stamps.zone)
        blocks.append(_block(part, own, options, known, names, units))
    ends = all(_marks_end(part.cells, part.layout) for part in parts)
    return blocks, list(names), units, ends


def combine(
    blocks: list["Block"], grid: Grid, names: list[str], where: Callable[[int], str]
) -> pd.DataFrame:
    if len(blocks) == 1 and len(blocks[0].columns) == 1:
        own = [names[at] for at in blocks[0].columns[0]]
        return gather_rows(grid, own, blocks[0].values, where)
    if len(blocks) == 1:
        return gather_cells(grid, names, blocks[0].values[:, 0], blocks[0].columns[:, 0], where)
    row_of = np.repeat(
        np.arange(len(grid.rows)),
        np.concatenate([np.full(len(b.values), b.values.shape[1]) for b in blocks]),
    )
    values = np.concatenate([b.values.ravel() for b in blocks])
    columns = np.concatenate([np.broadcast_to(b.columns, b.values.shape).ravel() for b in blocks])
    cells_grid = Grid(grid.times, grid.step, grid.rows[row_of])
    return gather_cells(cells_grid, names, values, columns, lambda at: where(row_of[at]))


def _without_records(cells: Cells) -> Cells:
    """AEMO's files mark data rows with D, then name the report in three more columns."""
    if cells.names[0] != "I" or cells.first_of(("settlementdate",)) is None:
        return cells
    data = pc.and_(pc.equal(cells.columns[0], "D"), pc.equal(cells.columns[2], cells.names[2]))
    cells = cells.subset(np.flatnonzero(data.to_numpy(zero_copy_only=False)))
    cells.names = ["", "", "", "", *cells.names[4:]]
    return cells


def _is_aemo(cells: Cells, layout: Layout) -> bool:
    return cells.names[0] == "" and key(cells.names[layout.times[0]]) == "settlementdate"


def _time_texts(cells: Cells, layout: Layout) -> tuple[list[str], Ints, str | None]:
    texts, codes, zone = time_texts(cells, layout.times)
    return texts, codes, "+10:00" if _is_aemo(cells, layout) else zone  # its market time


def _marks_end(cells: Cells, layout: Layout) -> bool:
    header = " ".join(cells.names[at] for at in layout.times).lower()
    return key(header) == "settlementdate" or bool(
        re.search(r"(?<![a-z])end(ing)?(?![a-z])|hourending", header)
    )


@dataclass
class Block:
    cells: Cells
    times: pd.DatetimeIndex  # (row)
    values: Floats  # (row, value)
    columns: Ints  # (1, value) if wide, (row, 1) if long
    later: pd.DatetimeIndex | None = (
        None  # (row), if some may be of the repeated hour's second pass
    )


def _without_footers(part: _Part, stamps: Stamps) -> tuple[Cells, Stamps, Ints]:
    """Drops the rows with no time, which must be empty, repeat the header, or come last."""
    cells, timeless = part.cells, np.asarray(stamps.clock.isna())
    if not timeless.any():
        return cells, stamps, part.codes
    good = np.flatnonzero(~timeless[part.codes])
    for row in np.flatnonzero(timeless[part.codes]).tolist():
        text = tidy(part.texts[part.codes[row]])
        values = [tidy(str(cells.columns[at][row].as_py() or "")) for at in part.layout.values]
        header = text == " ".join(cells.names[at] for at in part.layout.times)
        has_numbers = any(character.isdigit() for value in values for character in value)
        footer = len(good) > 0 and row > good[-1] and not text[:1].isdigit()
        if not (header or footer or (not has_numbers and not text[:1].isdigit())):
            raise InputError(
                f"{cells.where(row)}: {text[:60]!r} is not a time. Correct it, or say how to read "
                "it with --time-column or --date-order."
            )
    if len(good) == 0:
        raise InputError(
            f"{cells.source} has no row with a time; name its column with --time-column."
        )
    renumbered = np.cumsum(~timeless) - 1
    kept = Stamps(stamps.clock[~timeless], stamps.offsets[~timeless], stamps.zone)
    return cells.subset(good), kept, renumbered[part.codes[good]]


def _block(
    part: _Part,
    stamps: Stamps,
    options: ReadOptions,
    known: pd.Index | None,
    names: dict[str, int],
    units: dict[str, str | None],
) -> Block:
    """Adds the file's sites to `names` and `units`."""
    cells, stamps, codes = _without_footers(part, stamps)
    layout = part.layout
    values = read_numbers(cells, list(layout.values), options.decimal)
    series: Ints = np.zeros(len(values), dtype=np.int32)
    if layout.sites:
        labels, series = distinct([cells.columns[at] for at in layout.sites])
        labels = [tidy(label) for label in labels]
        if "" in labels:
            row = int((series == labels.index("")).argmax())
            raise InputError(f"{cells.where(row)}: the site's name is empty; fill it in.")
        sites = labels if known is None else match_sites(labels, known)
        stated = list(layout.units.values()) * len(sites)
    else:
        sites, stated = list(layout.values.values()), list(layout.units.values())
    for site, unit in zip(sites, stated, strict=True):
        if unit and (units.get(site) or unit) != unit:
            raise InputError(
                f"{cells.source} has {site!r} in {unit}, and another file in {units[site]}; use one unit."
            )
        units[site] = unit or units.get(site)
    indices = np.array([names.setdefault(site, len(names)) for site in sites], np.int32)
    columns = indices[series][:, None] if layout.sites else indices[None]

    filled = np.asarray(~np.isnan(values).all(axis=1))
    times = instants(stamps, codes, series, filled, stamps.zone or options.timezone, cells.where)
    if options.timezone:
        times = times.tz_convert(options.timezone)
    # Exports often list the rest of the day with no values; the forecast starts at the last one.
    keep = filled
    if filled.any() and not filled.all():
        keep = np.asarray(times <= times[filled].max())
    if not keep.all():
        rows = np.flatnonzero(keep)
        cells, times, values = cells.subset(rows), times[rows], values[rows]
        columns = columns[rows] if layout.sites else columns
    open_ended = times.tz is not None and len(times) and np.isnan(stamps.offsets).all()
    return Block(cells, times, values, columns, second_pass(times) if open_ended else None)


def snap_blocks(blocks: list[Block], width: int, onto: Onto) -> tuple[Grid, Callable[[int], str]]:
    """The grid of all the rows together, and a function that says where each row is."""
    starts = np.cumsum([0] + [len(block.times) for block in blocks])
    sources = listed(block.cells.source for block in blocks)

    def where(row: int) -> str:
        index = int(np.searchsorted(starts, row, "right")) - 1
        return blocks[index].cells.where(row - starts[index])

    if starts[-1] == 0:
        raise InputError(f"{sources} has no readings: every value is missing.")
    zones = [block.times.tz for block in blocks]
    if len({zone is None for zone in zones}) > 1:
        raise InputError(
            f"Only some of {sources} state a time zone; give the others' with --timezone."
        )
    times = [block.times.tz_convert(zones[-1]) if zones[-1] else block.times for block in blocks]
    together = pd.DatetimeIndex(times[0].append(times[1:]) if times[1:] else times[0])
    codes, stamps = _factorised(together)
    if len(stamps) < 2 and onto is None:
        raise InputError(f"{sources} has readings at one time only; a forecast needs a history.")
    grid = snap(
        pd.DatetimeIndex(stamps),
        lambda at: where(int((codes == at).argmax())),
        width,
        onto,
        sparse=True,
    )
    _warn_of_clock_change(grid)
    return Grid(grid.times, grid.step, grid.rows[codes]), where


def _factorised(times: pd.DatetimeIndex) -> tuple[Ints, pd.DatetimeIndex]:
    """As `pandas.factorize`, but hashing each run of equal times once."""
    values = utc_clock(times).to_numpy()
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    codes, once = pd.factorize(times[starts])
    lengths = np.diff(starts, append=len(times))
    return codes.astype(np.int32).repeat(lengths), pd.DatetimeIndex(once)


def _warn_of_clock_change(grid: Grid) -> None:
    """Stamps with no zone that lack exactly one hour, early on a Sunday in spring, are local."""
    if grid.times.tz is not None or grid.step > pd.Timedelta("1h"):
        return
    lacking = grid.times[1:] - grid.times[:-1] - grid.step
    gaps = grid.times[:-1][lacking == pd.Timedelta("1h")] + grid.step
    gaps = gaps[(gaps.day_of_week == 6) & gaps.month.isin([3, 9, 10]) & gaps.hour.isin([1, 2, 3])]
    if len(gaps):
        warn(
            f"The hour from {gaps[0]} is missing. If the clocks went forward then, set --timezone."
        )
