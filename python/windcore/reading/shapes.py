"""Rearranges unusual tables into ordinary ones, with one header row and a row for each time.

It handles times that run along the header, two rows of headers, and dates that are written only in
each day's first row.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windcore.errors import InputError
from windcore.reading.cells import Cells, tidy
from windcore.reading.dates import LOOKS_LIKE_TIME
from windcore.reading.layout import has_time

_MOST_ROWS = 20_000


def is_row_of_times(row: list[str]) -> bool:
    """After a few labels, it holds nothing else. A start and an end come before their values."""
    timed = [bool(LOOKS_LIKE_TIME.match(cell)) for cell in row if cell.strip()]
    labels = timed.index(True) if any(timed) else len(timed)
    return sum(timed) >= 3 and all(timed[labels:]) and not LOOKS_LIKE_TIME.match(row[0])


def header_of_times(rows: list[list[str]]) -> int | None:
    """The only one of the first rows that holds any time, if it is a row of them."""
    timed = [at for at, row in enumerate(rows[:20]) if has_time(row)]
    return timed[0] if len(timed) == 1 and is_row_of_times(rows[timed[0]]) else None


def upright(cells: Cells, known: pd.Index | None) -> Cells:
    """With a row for each time, where the header holds the times and each row a farm or an hour."""
    if not is_row_of_times(cells.names):
        return cells
    if len(cells.columns[0]) > _MOST_ROWS:
        raise InputError(f"{cells.source} has its times in the header; give each time a row.")
    timed = [at for at, name in enumerate(cells.names) if LOOKS_LIKE_TIME.match(name)]
    texts = [column.cast(pa.string()).fill_null("").to_pylist() for column in cells.columns]
    labels = [list(map(tidy, texts[at])) for at in range(timed[0])]
    names = max(
        labels, key=lambda own: (known is not None and known.isin(own).sum(), len(set(own)))
    )
    rows = zip(*(texts[at] for at in timed), strict=True)
    columns = [pa.array(own, pa.string()) for own in ([cells.names[at] for at in timed], *rows)]
    line = len(cells.above) + 1
    return replace(
        cells,
        names=["time", *names],
        units=[""] * len(columns),
        columns=columns,
        lines=lambda: np.full(len(timed), line),
    )


def with_dates_filled(cells: Cells) -> Cells:
    """Where a date stands only in its day's first row, as merged cells are exported."""
    column = cells.columns[0]
    head = [str(cell or "").strip() for cell in column[:50].to_pylist()]
    if head.count("") <= 0.9 * len(head) or not LOOKS_LIKE_TIME.match(head[0]):
        return cells
    dates = column.cast(pa.string())
    return cells.holding(0, pc.fill_null_forward(pc.if_else(pc.equal(dates, ""), None, dates)))


def with_upper_names(cells: Cells) -> Cells:
    """Where names repeat, the row above may say whose each is, once for several columns."""
    named = [name for name in cells.names if name]
    if len(set(named)) == len(named) or not cells.above:
        return cells
    upper = [*map(tidy, cells.above[-1]), *[""] * len(cells.names)]
    owners = pd.Series([own or None for own in upper]).ffill().fillna("")
    names = [
        f"{owner} {name}".strip() if named.count(name) > 1 else name
        for owner, name in zip(owners, cells.names, strict=False)
    ]
    return replace(cells, names=names, above=cells.above[:-1])
