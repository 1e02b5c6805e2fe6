"""Reads the files that update a saved model, for `windcore forecast --state`.

Such files may hold as little as one row, so the model's last time, step and unit settle what they
leave open. A later file corrects an earlier one, and one that cannot be read is skipped with a
warning, unless all the new readings would be lost.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from windcore.data.grid import Grid, in_zone, nanoseconds
from windcore.data.weather import Weather
from windcore.errors import InputError, collect_warnings, listed, warn
from windcore.reading.blocks import Block, Blocks, read_blocks
from windcore.reading.dates import DateOrderError
from windcore.reading.files import matching
from windcore.reading.options import ReadOptions
from windcore.reading.series import (
    combine,
    power_of,
    snap_blocks,
    unit_factors,
    without_extra_rows,
)
from windcore.reading.weather import Paths, joined, weather_for
from windcore.reading.weather.grids import is_grid

Held = Callable[[pd.Timestamp, pd.Timestamp], pd.DataFrame]  # the readings between two times
_Come = dict[tuple[int, str], float]  # by nanoseconds and site
_Read = TypeVar("_Read")
_AROUND, _NEAR = pd.Timedelta("3h"), pd.Timedelta("12D")


@dataclass(frozen=True)
class Feed:
    """What is known before the files are read."""

    sites: pd.DataFrame
    unit: str | None  # of the capacities
    origin: pd.Timestamp
    step: pd.Timedelta
    held: Held

    def readings(
        self, paths: Paths, options: ReadOptions
    ) -> tuple[pd.DataFrame | None, str | None]:
        """In the capacities' unit, or None if there are none; and any zone that a file names."""
        files = _oldest_first(matching(paths))
        (power, zone), faults = _despite_faults(files, lambda own: self._dated(own, options))
        if files[-1] in faults and (power is None or power.index[-1].value <= self.origin.value):
            raise faults[files[-1]]  # All that was to be new is lost.
        _report(faults)
        return power, zone

    def weather(self, files: Mapping[str, Paths], options: ReadOptions) -> Weather:
        found: Weather = {}
        for name, paths in files.items():

            def read(own: list[str], name: str = name) -> Weather:
                return weather_for(
                    {name: own}, self.sites, options, self.origin.tz, corrections=True
                )

            weather, faults = _despite_faults(_oldest_first(matching(paths, is_grid)), read)
            _report(faults)
            found = joined(found, weather)
        return found

    def _dated(
        self, files: list[str], options: ReadOptions
    ) -> tuple[pd.DataFrame | None, str | None]:
        """A few rows may not say whether the day comes first. The feed goes on from its origin."""

        def read(order: str | None) -> tuple[pd.DataFrame | None, str | None]:
            own = replace(options, date_order=order)
            blocks = read_blocks(files, own, self.sites.index, self.step)
            return _newest(blocks, own, self), None if self.origin.tz is None else blocks.zone

        try:
            return read(options.date_order)
        except DateOrderError:
            with collect_warnings():
                ends = {order: read(order)[0] for order in ("dmy", "mdy")}
            near = [
                order
                for order, power in ends.items()
                if power is not None
                and abs(power.index[-1].value - self.origin.value) < _NEAR.value
            ]
            if len(near) != 1:
                raise
            return read(near[0])


def _oldest_first(files: list[str]) -> list[str]:
    """The newer of two is the one written later, or else given later."""
    return sorted(files, key=lambda path: os.stat(path).st_mtime_ns)


def _despite_faults(
    files: list[str], read: Callable[[list[str]], _Read]
) -> tuple[_Read, dict[str, InputError]]:
    """Also returns the files that cannot be read, which must not stop a pattern's others for good."""
    try:
        return read(files), {}
    except InputError:
        faults = {}
        for file in files if len(files) > 1 else ():
            try:
                with collect_warnings():
                    read([file])
            except DateOrderError:
                pass  # The others may settle it.
            except InputError as error:
                faults[file] = error
        if len(faults) in (0, len(files)):
            raise
    return read([file for file in files if file not in faults]), faults


def _report(faults: dict[str, InputError]) -> None:
    if faults:
        warn(f"{listed(faults)} cannot be read, and are skipped. {list(faults.values())[-1]}")


def _newest(read: Blocks, options: ReadOptions, feed: Feed) -> pd.DataFrame | None:
    names, capacity, onto = read.names, feed.sites["capacity"], (feed.origin, feed.step)
    if not (blocks := [block for block in read.blocks if len(block.times)]):
        warn("The files have no readings, so the forecast starts from the last that came.")
        return None
    if read.zone and not options.timezone and feed.origin.tz is None:
        # The model keeps their clock.
        blocks = [replace(own, times=own.times.tz_localize(None), later=None) for own in blocks]
    for block in blocks:
        in_zone(pd.DataFrame(index=block.times[:0]), feed.origin.tz, block.cells.source)
    if options.resample:
        return power_of(replace(read, blocks=blocks), options, capacity, feed.unit).table
    blocks, units = without_extra_rows(blocks), dict[str, str]()
    for at, block in enumerate(blocks):  # A unit holds until a later file states another.
        units |= block.units
        factors = np.array(unit_factors(names, units, options, capacity, feed.unit, feed.step)[0])
        blocks[at] = replace(block, values=block.values * factors[block.columns])
    come: _Come = {}
    blocks = [_through_autumn(block, names, feed.held, come) for block in blocks]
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
