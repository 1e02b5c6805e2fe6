"""Reads single columns of a table as times or as labels, and drops the rows that are only footers.

The readers of power, of weather and of notices all use these helpers.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windcore._types import Ints
from windcore.errors import InputError, warn
from windcore.reading.cells import Cells, tidy
from windcore.reading.dates import Stamps, parse_stamps
from windcore.reading.numbers import MISSING
from windcore.reading.options import ReadOptions
from windcore.reading.zone_names import stated_zone
from windcore.reading.zones import instants

_LONGEST_FOOTER = 10  # rows that are dropped without a warning


def distinct(columns: list[Any]) -> tuple[list[str], Ints]:
    """The distinct texts of some columns joined by spaces, and each row's index among them."""
    encoded = columns[0]
    if len(columns) > 1 or not pa.types.is_dictionary(encoded.type):
        texts = [column.cast(pa.string()) for column in columns]
        texts = [pc.fill_null(text, "") if text.null_count else text for text in texts]
        joined = pc.binary_join_element_wise(*texts, " ") if len(texts) > 1 else texts[0]
        encoded = pc.dictionary_encode(joined)
    encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
    texts, codes = encoded.dictionary, encoded.indices.to_numpy()
    used = np.zeros(len(texts), dtype=bool)
    used[codes] = True
    if not used.all():  # A dictionary keeps the texts of rows that have been dropped.
        texts, codes = texts.filter(used), (used.cumsum() - 1)[codes]
    return texts.to_pylist(), codes


def labels(cells: Cells, at: int) -> pd.Series:
    texts, codes = distinct([cells.columns[at]])
    return pd.Series([tidy(text) for text in texts], dtype=str).take(codes).reset_index(drop=True)


def without_footers(cells: Cells, time: int) -> Cells:
    """Without empty rows, repeated headers and closing notes: rows with no digit in their time, and
    with none elsewhere unless they come last."""
    texts, codes = distinct([cells.columns[time]])
    timed = np.array(
        [
            bool(re.match(r"\W*(\w{3,9}\W+){0,2}\d", text)) and not re.search("[a-z]{10}|: ", text)
            for text in texts
        ]
    )[codes]
    if timed.all():
        return cells
    for row in np.flatnonzero(~timed[: np.flatnonzero(timed).max(initial=0)]).tolist():
        values = [tidy(str(column[row].as_py() or "")) for column in cells.columns]
        if values != cells.names and any(re.fullmatch(r"[-+\d.,]*\d", value) for value in values):
            raise InputError(
                f"{cells.where(row)}: {values[time][:60]!r} is not a time; correct it."
            )
    if not timed.any():
        raise InputError(f"{cells.source} has no row with a time under {cells.names[time]!r}.")
    warn_of_long_footer(cells, int(np.flatnonzero(timed)[-1]))
    return cells.subset(np.flatnonzero(timed))


def warn_of_long_footer(cells: Cells, last: int) -> None:
    """last: the last row with a time."""
    if (after := len(cells.columns[0]) - 1 - last) > _LONGEST_FOOTER:
        warn(
            f"{cells.where(last + 1)}: the {after:,} rows from here on have no time, and are left out."
        )


@dataclass(frozen=True)
class TimeColumn:
    cells: Cells
    columns: list[int]  # one, or a date and a clock time
    # (row): rows are in order within each, so that a repeated hour can be told. Otherwise it is the first.
    series: Ints | None = None
    zone: str | None = None  # that the file states elsewhere


def times(asked: Sequence[TimeColumn], options: ReadOptions) -> list[pd.DatetimeIndex]:
    """Of each column, with NaT for an empty cell. Day against month is settled over them all."""
    parts = [time_texts(own.cells, own.columns) for own in asked]
    starts = np.cumsum([0] + [len(texts) for texts, _, _ in parts])

    def where(at: int) -> str:
        index = int(np.searchsorted(starts, at, "right")) - 1
        return asked[index].cells.where(int((parts[index][1] == at - starts[index]).argmax()))

    texts = pd.Series([text for own, _, _ in parts for text in own], dtype="string[pyarrow]")
    empty = texts.str.strip().str.lower().isin(MISSING).to_numpy(dtype=bool)
    clock, offsets = np.full(len(texts), np.datetime64("NaT", "ns")), np.full(len(texts), np.nan)
    zones: dict[bool, str | None] = {}
    numeric = texts.str.fullmatch(r"\s*\d+([.,]\d+)?\s*").to_numpy(dtype=bool)
    for kind in (False, True):  # One column may be of numbers, and another of dates.
        if len(rows := np.flatnonzero(~empty & (numeric == kind))):
            own = texts.iloc[rows].reset_index(drop=True)
            stamps = parse_stamps(own, options.date_order, lambda at, rows=rows: where(rows[at]))  # type: ignore[misc]
            near = pd.DatetimeIndex(stamps.clock.where(np.abs(stamps.clock.year - 2050) < 150))
            clock[rows], offsets[rows], zones[kind] = (
                near.as_unit("ns"),
                stamps.offsets,
                stamps.zone,
            )
    if (wrong := np.isnat(clock) & ~empty).any():
        raise InputError(
            f"{where(int(wrong.argmax()))}: {texts.iloc[int(wrong.argmax())][:60]!r} is not a time. "
            "Correct it, or say how to read it with --date-order."
        )
    found = []
    for column, (_, codes, zone), (start, stop) in zip(asked, parts, pairwise(starts), strict=True):
        filled = np.flatnonzero(~empty[start:stop]) + start
        rows = np.flatnonzero(~empty[start:stop][codes])
        if len(rows) == 0:
            found.append(pd.DatetimeIndex([pd.NaT] * len(codes)))
            continue
        read = instants(
            Stamps(pd.DatetimeIndex(clock[filled]), offsets[filled]),
            np.searchsorted(filled, start + codes[rows]),
            rows if column.series is None else column.series[rows],
            np.ones(len(rows), dtype=bool),
            zones[bool(numeric[filled[0]])] or zone or column.zone or options.timezone,
            column.cells.where if len(rows) == len(codes) else column.cells.subset(rows).where,
        )
        read = read.tz_convert(options.timezone) if options.timezone else read
        found.append(pd.DatetimeIndex(pd.Series(read, rows).reindex(np.arange(len(codes)))))
    return found


def time_texts(cells: Cells, which: list[int]) -> tuple[list[str], Ints, str | None]:
    """The distinct texts, each row's index among them, and the zone that the columns state."""
    columns = [cells.columns[at] for at in which]
    zone = stated_zone(" ".join(cells.names[at] + cells.units[at] for at in which))
    if pa.types.is_timestamp(columns[0].type) and columns[0].type.tz:
        zone = columns[0].type.tz
        columns[0] = columns[0].cast(pa.timestamp("us", "UTC"), safe=False)
    texts, codes = distinct(columns)
    if len(columns) > 1:  # The date may be like 20250714, and the clock time like 600.
        texts = [re.sub(r"^(\d{4})(\d\d)(\d\d) ", r"\1-\2-\3 ", text) for text in texts]
        texts = [re.sub(r" (\d\d?)(\d\d)$", r" \1:\2", text) for text in texts]
    if (
        len(columns) > 1
        and not any(text.endswith((" 0", " 00")) for text in texts)
        and any(t.endswith(" 24") for t in texts)
    ):
        texts = [f"{text}:00" for text in texts]  # hours counted from 1 to 24
    return texts, codes, zone
