"""Files that arrive one after another, in which a later value corrects an earlier one."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from windcore._types import FilePath
from windcore.data.grid import Grid, nanoseconds
from windcore.errors import warn
from windcore.reading.blocks import Block, Blocks, read_blocks
from windcore.reading.files import matching
from windcore.reading.options import ReadOptions
from windcore.reading.series import (
    combine,
    power_of,
    snap_blocks,
    unit_factors,
    without_extra_rows,
)

Held = Callable[[pd.Timestamp, pd.Timestamp], pd.DataFrame]  # the readings between two times
_Come = dict[tuple[int, str], float]  # by nanoseconds and site
_AROUND = pd.Timedelta("3h")


def read_feed(
    paths: FilePath | Sequence[FilePath],
    options: ReadOptions,
    capacity: pd.Series,
    unit: str | None,
    onto: tuple[pd.Timestamp, pd.Timedelta],
    held: Held,
) -> tuple[pd.DataFrame | None, str | None]:
    """The readings in the capacities' unit, or None if there are none; and any zone that a file
    gives for all its times. The newer of two files is the one written later, or else given later."""
    files = sorted(matching(paths), key=lambda path: os.stat(path).st_mtime_ns)
    read = read_blocks(files, options, capacity.index, skip_empty=True)
    zone = None if onto[0].tz is None else read.zone
    return _newest(read, options, capacity, unit, onto, held), zone


def _newest(
    read: Blocks,
    options: ReadOptions,
    capacity: pd.Series,
    unit: str | None,
    onto: tuple[pd.Timestamp, pd.Timedelta],
    held: Held,
) -> pd.DataFrame | None:
    names, units = read.names, read.units
    if not (blocks := [block for block in read.blocks if len(block.times)]):
        warn("The files have no readings, so the forecast starts from the last that came.")
        return None
    if read.zone and not options.timezone and onto[0].tz is None:  # The model keeps their clock.
        blocks = [replace(own, times=own.times.tz_localize(None), later=None) for own in blocks]
    if options.resample:
        return power_of(replace(read, blocks=blocks), options, capacity, unit).table
    blocks = without_extra_rows(blocks)
    factors = np.array(unit_factors(names, units, options, capacity, unit, onto[1])[0])
    blocks = [replace(block, values=block.values * factors[block.columns]) for block in blocks]
    come: _Come = {}
    blocks = [_through_autumn(block, names, held, come) for block in blocks]
    grid = snap_blocks(blocks, len(names), onto)[0]
    table, first = np.full((len(grid.times), len(names)), np.nan), 0
    for block in blocks:
        rows, own = np.unique(grid.rows[first : first + len(block.times)], return_inverse=True)
        new = combine([block], Grid(grid.times[rows], grid.step, own), names, block.cells.where)
        new = new.reindex(columns=names)
        table[rows] = np.where(new.isna(), table[rows], new)
        first += len(block.times)
    return pd.DataFrame(table, grid.times, pd.Index(names, name="site"))


def _through_autumn(block: Block, names: list[str], held: Held, come: _Come) -> Block:
    """A file that cannot tell which pass of the repeated hour a row is in goes by what has come,
    to which its own rows are then added."""
    if block.later is None:
        return block
    unsure = np.flatnonzero(block.later != block.times)
    stored = held(block.times[unsure].min() - _AROUND, block.times[unsure].max() + _AROUND)
    for time, row in zip(
        nanoseconds(pd.DatetimeIndex(stored.index)).tolist(), stored.to_numpy(), strict=True
    ):
        for site, value in zip(stored.columns[~np.isnan(row)], row[~np.isnan(row)], strict=True):
            come.setdefault((time, site), value)
    early, late = nanoseconds(block.times), nanoseconds(block.later)
    columns, second = np.broadcast_to(block.columns, block.values.shape), np.zeros(len(early), bool)
    for stamp in np.unique(early[unsure]).tolist():
        rows = early == stamp
        cells = zip(columns[rows].ravel(), block.values[rows].ravel(), strict=True)
        values, then = {names[at]: x for at, x in cells if not np.isnan(x)}, int(late[rows][0])
        second[rows] = is_second = _is_second(values, stamp, then, come)
        come |= {(then if is_second else stamp, site): value for site, value in values.items()}
    return replace(block, times=block.times.where(~second, block.later))


def _is_second(values: dict[str, float], early: int, late: int, come: _Come) -> bool:
    """The first pass had other values, or has gone by without any."""
    first = np.array([come.get((early, site), np.nan) for site in values])
    if not np.isnan(first).all():
        return not bool((np.isclose(first, list(values.values())) | np.isnan(first)).all())
    return any(early < time <= late and site in values for time, site in come)
