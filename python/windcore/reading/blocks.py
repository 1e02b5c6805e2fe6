"""Parses each file of readings into a `Block` of times, numbers and site names.

This stage follows `parts`, which has chosen the columns. `series` then joins the blocks on one time
grid.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from windcore._types import FilePath, Floats, Ints
from windcore.data.grid import utc_clock
from windcore.errors import InputError, warn
from windcore.reading.cells import Cells, tidy
from windcore.reading.columns import distinct, time_texts, warn_of_long_footer
from windcore.reading.dates import Stamps, parse_stamps
from windcore.reading.files import contents
from windcore.reading.layout import Layout
from windcore.reading.numbers import read_numbers
from windcore.reading.options import ReadOptions
from windcore.reading.parts import Part, cells_of, part_of, stem, together
from windcore.reading.publishers import AEMO
from windcore.reading.roles import solar_among, sum_among
from windcore.reading.site_names import is_generic, match_sites
from windcore.reading.zones import instants, second_pass


@dataclass
class Block:
    cells: Cells
    times: pd.DatetimeIndex  # (row)
    values: Floats  # (row, value)
    columns: Ints  # (1, value) if wide, (row, 1) if long
    sites: list[int]  # the file's columns that name the sites
    units: dict[str, str]  # by site, where the file states one
    # (row), if some may be of the repeated hour's second pass
    later: pd.DatetimeIndex | None = None

    def subset(self, rows: Ints) -> "Block":
        columns = self.columns[rows] if self.sites else self.columns
        later = None if self.later is None else self.later[rows]
        cells, times, values = self.cells.subset(rows), self.times[rows], self.values[rows]
        return Block(cells, times, values, columns, self.sites, self.units, later)


@dataclass(frozen=True)
class Blocks:
    blocks: list[Block]
    names: list[str]  # of the sites
    ends: bool  # whether the stamps mark ends
    account: list[str]  # of how each file was read
    zone: str | None = None  # that a file gives for all its times, apart from their own column


def _without_footers(
    part: Part, texts: list[str], codes: Ints, stamps: Stamps
) -> tuple[Cells, Stamps, Ints]:
    """Drops the rows with no time, which must be empty, repeat the header, or come last."""
    cells, timeless = part.cells, np.asarray(stamps.clock.isna())
    if not timeless.any():
        return cells, stamps, codes
    good = np.flatnonzero(~timeless[codes])
    for row in np.flatnonzero(timeless[codes]).tolist():
        text = tidy(texts[codes[row]])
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
    warn_of_long_footer(cells, int(good[-1]))
    renumbered = np.cumsum(~timeless) - 1
    kept = Stamps(stamps.clock[~timeless], stamps.offsets[~timeless], stamps.zone)
    return cells.subset(good), kept, renumbered[codes[good]]


def _farms_alone(
    cells: Cells, layout: Layout, values: Floats, times: pd.DatetimeIndex
) -> tuple[Layout, Floats]:
    """Without the columns whose values show that they are no wind farm's."""
    others = dict.fromkeys(np.flatnonzero(solar_among(values, times)).tolist(), "follows the sun")
    if (total := sum_among(values)) is not None:
        others[total] = "is the sum of the other columns"
    if len(others) in (0, values.shape[1]):
        return layout, values
    columns = list(layout.values)
    for place, reason in others.items():
        name = layout.values[columns[place]]
        warn(f"{cells.source}: {name!r} {reason}, and is left out; see --value-column.")
    kept = [at for place, at in enumerate(columns) if place not in others]
    farms, units = {at: layout.values[at] for at in kept}, {at: layout.units[at] for at in kept}
    return replace(layout, values=farms, units=units), np.delete(values, list(others), axis=1)


def _block(
    part: Part,
    texts: list[str],
    codes: Ints,
    stamps: Stamps,
    options: ReadOptions,
    known: pd.Index | None,
    names: dict[str, int],
) -> Block:
    """Adds the file's sites to `names`."""
    cells, stamps, codes = _without_footers(part, texts, codes, stamps)
    layout = part.layout
    values = read_numbers(cells, list(layout.values), options.decimal)
    if known is None and not options.value_column:
        layout, values = _farms_alone(cells, layout, values, stamps.clock.take(codes))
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
    units = {site: unit for site, unit in zip(sites, stated, strict=True) if unit}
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
    return Block(
        cells,
        times,
        values,
        columns,
        layout.sites,
        units,
        second_pass(times) if open_ended else None,
    )


def _parts(
    paths: FilePath | Sequence[FilePath],
    options: ReadOptions,
    known: pd.Index | None,
    step: pd.Timedelta | None,
) -> list[Part]:
    parts, skip_empty = [], step is not None
    for source, data in contents(paths):
        one_line = (
            len(data) < 100_000 and data.isascii() and not re.search(rb"[\r\n]", data.strip())
        )
        cells = None if skip_empty and one_line else cells_of(source, data, options, known)
        if cells is None or (skip_empty and len(cells.columns[0]) == 0):
            warn(f"{source} has no rows, and is skipped.")
        else:
            parts.append(part_of(cells, options, known, step))
    return together(parts, options, known)


def read_blocks(
    paths: FilePath | Sequence[FilePath],
    options: ReadOptions,
    known: pd.Index | None,
    step: pd.Timedelta | None = None,
) -> Blocks:
    """step: of the feed that the files carry on, in which case one may be empty."""
    if not (parts := _parts(paths, options, known, step)):
        return Blocks([], [], False, [])
    # Day against month is settled over all the files together.
    written = [time_texts(part.cells, part.layout.times) for part in parts]
    starts = np.cumsum([0] + [len(texts) for texts, _, _ in written])

    def where(at: int) -> str:
        index = int(np.searchsorted(starts, at, "right")) - 1
        return parts[index].cells.where(int((written[index][1] == at - starts[index]).argmax()))

    orders = {part.publisher.date_order for part in parts}
    every = pd.Series([text for texts, _, _ in written for text in texts], dtype="string[pyarrow]")
    stamps = parse_stamps(
        every, options.date_order or (orders.pop() if len(orders) == 1 else None), where
    )

    def read(parts: list[Part]) -> Blocks:
        names, blocks = dict[str, int](), []
        for part, (texts, codes, typed), (start, end) in zip(
            parts, written, pairwise(starts), strict=True
        ):
            clock, offsets = stamps.clock[start:end], stamps.offsets[start:end]
            zone = _in_force(part.zone or typed or stamps.zone, clock, part.cells, options)
            blocks.append(
                _block(part, texts, codes, Stamps(clock, offsets, zone), options, known, names)
            )
        account = [
            f"{part.account()}; {len(own.times):,} rows, and "
            f"{len(part.cells.columns[0]) - len(own.times):,} more with no time or no reading"
            for part, own in zip(parts, blocks, strict=True)
        ]
        first, clock = parts[0], stamps.clock[: starts[1]]
        # Stamps in UTC are seldom the only clock in use, and AEMO's is not its users'.
        apart = None if written[0][2] == "UTC" or first.publisher is AEMO else first.zone
        zone = _in_force(apart, clock, first.cells, options)
        return Blocks(blocks, list(names), all(part.ends for part in parts), account, zone)

    found = read(parts)
    if (
        known is None
        and len(found.names) == 1
        and is_generic(found.names[0])
        and _are_rivals(found.blocks)
    ):
        warn(
            "The files cover the same times with other values, so each is taken to be the farm that its name gives."
        )
        return read(
            [part.named(stem(part.cells.source)) if part.one_series else part for part in parts]
        )
    return found


def _in_force(
    zone: str | None, clock: pd.DatetimeIndex, cells: Cells, options: ReadOptions
) -> str | None:
    """A file that says CET, and not CET/CEST, may keep standard time all year."""
    said = " ".join([*cells.names[:50], *map(" ".join, cells.above)])
    standard = {"Europe/Brussels": "+01:00", "Europe/Athens": "+02:00"}.get(zone or "")
    if standard is None or not re.search(r"\b[CE]ET\b(?!/)", said):
        return zone
    placed = clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="NaT")
    return (
        standard
        if options.timezone == standard or len(placed.dropna()) < len(clock.dropna())
        else zone
    )


def _are_rivals(blocks: list[Block]) -> bool:
    """Whether most readings of the first files meet others at their times, as no corrections would."""
    own = [pd.Series(b.values[:, 0], utc_clock(b.times)).dropna() for b in blocks[:50]]
    distinct_values = (
        pd.concat([one[~one.index.duplicated()] for one in own]).groupby(level=0).nunique()
    )
    return bool(len(distinct_values) > 1 and (distinct_values > 1).mean() > 0.5)
