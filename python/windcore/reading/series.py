"""The last stage of reading power: joins the blocks of all files into one table by time and site.

It puts the rows on a regular time grid, merges duplicates, and converts the values to the
capacities' unit. `read_power` runs all the stages.
"""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import FilePath, Ints
from windcore.data.grid import Grid, duration, gather_cells, gather_rows, snap, utc_clock
from windcore.data.units import PERCENT, conversion, spelled
from windcore.errors import InputError, listed, warn
from windcore.reading.blocks import Block, Blocks, read_blocks
from windcore.reading.cells import mostly
from windcore.reading.dates import LOOKS_LIKE_CLOCK, LOOKS_LIKE_TIME
from windcore.reading.numbers import holds_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.steps import change_of_step, extra_stamps, resampled

Onto = tuple[pd.Timestamp, pd.Timedelta] | None


@dataclass(frozen=True)
class Power:
    table: pd.DataFrame  # with the rows of its grid that the files have
    unit: str | None  # if anything states it
    stamps: str | None  # "start" or "end", if anything states which of its interval a stamp marks
    account: list[str]  # of how each file was read
    zone: str | None  # as in `Blocks`


def read_power(
    paths: FilePath | Sequence[FilePath],
    options: ReadOptions,
    capacity: pd.Series | None,
    capacity_unit: str | None,
    onto: Onto = None,
) -> Power:
    """In the unit of the capacities."""
    known = None if capacity is None else capacity.index
    return power_of(read_blocks(paths, options, known), options, capacity, capacity_unit, onto)


def power_of(
    read: Blocks,
    options: ReadOptions,
    capacity: pd.Series | None,
    capacity_unit: str | None,
    onto: Onto = None,
) -> Power:
    stamps, names = options.stamps or ("end" if read.ends else None), read.names
    units = _one_unit_each(read.blocks)
    energies = {n for n in names if (options.power_unit or units.get(n, "")).lower().endswith("h")}
    if options.resample:
        step = duration("--resample", options.resample)
        table = on_one_step(read.blocks, names, step, stamps == "end", energies)
    else:
        blocks = without_extra_rows(read.blocks)
        grid, where = snap_blocks(blocks, len(names), onto)
        table, step = _combined(blocks, grid, names, where), grid.step
        if onto is None and (change := change_of_step(grid.times, step)):
            if energies:  # which would be converted with the wrong length
                raise InputError(change)
            warn(change)
    _refuse_counters(table[[name for name in table if name in energies]])
    factors, unit = unit_factors(names, units, options, capacity, capacity_unit, step)
    table = table if set(factors) == {1.0} else table * np.array(factors)
    return Power(table, unit, stamps, read.account, read.zone)


def _one_unit_each(blocks: list[Block]) -> dict[str, str]:
    units: dict[str, str] = {}
    for block in blocks:
        for site, unit in block.units.items():
            if units.setdefault(site, unit) != unit:
                raise InputError(
                    f"{block.cells.source} has {site!r} in {spelled(unit)}, and another file in "
                    f"{spelled(units[site])}; use one unit."
                )
    return units


def _refuse_counters(energies: pd.DataFrame) -> None:
    for name, column in energies.items():
        own = column.dropna().to_numpy()
        rises = np.diff(own)
        if len(own) >= 24 and rises.min() >= 0 and own[0] > 100 * rises.mean() > 0:
            raise InputError(
                f"{name!r} only ever rises, as a meter's counter does. Give the differences from "
                "row to row, which are the energy of each interval."
            )


def _same_zone(blocks: list[Block]) -> list[pd.DatetimeIndex]:
    zones = [block.times.tz for block in blocks]
    if len({zone is None for zone in zones}) > 1:
        sources = listed(block.cells.source for block in blocks)
        raise InputError(
            f"Only some of {sources} state a time zone; give the others' with --timezone."
        )
    return [block.times.tz_convert(zones[-1]) if zones[-1] else block.times for block in blocks]


def on_one_step(
    blocks: list[Block], names: list[str], step: pd.Timedelta, ends: bool, energies: set[str]
) -> pd.DataFrame:
    pieces: dict[str, list[pd.Series]] = {}
    for block, times in zip(blocks, _same_zone(blocks), strict=True):
        sites = np.broadcast_to(block.columns, block.values.shape).ravel()
        for site, own in pd.Series(
            block.values.ravel(), times.repeat(block.values.shape[1])
        ).groupby(sites):
            pieces.setdefault(names[int(str(site))], []).append(own)
    series = {}
    for name, parts in pieces.items():
        by_time = pd.concat(parts).groupby(level=0)
        if (clash := by_time.nunique() > 1).any():
            raise InputError(
                f"{name!r} has several readings at {clash.idxmax()}; keep one, or see --site-column."
            )
        series[name] = by_time.first()
    if not any(own.notna().any() for own in series.values()):
        raise InputError(f"{listed(block.cells.source for block in blocks)} has no readings.")
    return resampled(series, step, ends, energies).reindex(columns=pd.Index(names, name="site"))


def without_extra_rows(blocks: list[Block]) -> list[Block]:
    kept = []
    for block in blocks:
        codes, stamps = (
            _factorised(block.times) if len(block.times) else (np.zeros(0, int), block.times)
        )
        if not stamps.hasnans and (extra := extra_stamps(stamps)).any():
            rows = extra[codes]
            warn(
                f"{block.cells.where(int(rows.argmax()))}: {rows.sum():,} rows lie between two steps, and are "
                "left out. To average them in, use --resample."
            )
            block = block.subset(np.flatnonzero(~rows))
        kept.append(block)
    return kept


def _combined(
    blocks: list[Block], grid: Grid, names: list[str], where: Callable[[int], str]
) -> pd.DataFrame:
    """Where two rows clash, the refusal names any columns of labels that tell them apart."""
    asked: list[int] = []

    def noting(row: int) -> str:
        asked.append(row)
        return where(row)

    try:
        return combine(blocks, grid, names, noting)
    except InputError as error:
        cells = blocks[0].cells
        if len(asked) != 2 or max(asked) >= len(blocks[0].times):
            raise
        labels = [
            at
            for at, column in enumerate(cells.columns[:50])
            if cells.names[at] and not holds_numbers(column) and not mostly(column, LOOKS_LIKE_TIME)
            if not mostly(column, LOOKS_LIKE_CLOCK) and column[asked[0]] != column[asked[1]]
        ]
        if not labels and (grid.times == grid.times.normalize()).all():
            raise InputError(
                f"{str(error).partition(' Remove one')[0]} The dates have no time of day. If another "
                "column gives it, name both with --time-column, twice."
            ) from None
        if not labels:
            raise
        used = [cells.names[at] for at in (*blocks[0].sites, labels[0])]
        flags = " ".join(f"--site-column {shlex.quote(name)}" for name in used)
        raise InputError(
            f"{str(error).partition(' Remove one')[0]} They differ in {used[-1]!r}. Keep one kind of row, "
            f"or make them separate sites with {flags}"
        ) from None


def unit_factors(
    names: list[str],
    units: dict[str, str],
    options: ReadOptions,
    capacity: pd.Series | None,
    capacity_unit: str | None,
    step: pd.Timedelta,
) -> tuple[list[float], str | None]:
    """What turns each column into the capacities' unit, and that unit if anything states it."""
    target, factors, targets = options.capacity_unit or capacity_unit, [], set()
    for name in names:
        unit = options.power_unit or units.get(name)
        if unit == PERCENT:
            factors.append(1.0 if capacity is None else capacity.get(name, 100) / 100)
            targets.add(spelled(target))
            continue
        # A unit in a header is converted only to one that is known, never to a guess.
        fallback = (
            "MW"
            if options.power_unit and capacity is not None
            else (unit or "W").lower().removesuffix("h")
        )
        factors.append(conversion(unit, target or fallback, step) if unit else 1.0)
        targets.add(spelled(target or (fallback if unit else None)))
    return factors, targets.pop() if len(targets) == 1 else None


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


def snap_blocks(blocks: list[Block], width: int, onto: Onto) -> tuple[Grid, Callable[[int], str]]:
    """The grid of all the rows together, and a function that says where each row is."""
    starts = np.cumsum([0] + [len(block.times) for block in blocks])
    sources = listed(block.cells.source for block in blocks)

    def where(row: int) -> str:
        index = int(np.searchsorted(starts, row, "right")) - 1
        return blocks[index].cells.where(row - starts[index])

    if starts[-1] == 0:
        raise InputError(f"{sources} has no readings: every value is missing.")
    times = _same_zone(blocks)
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
