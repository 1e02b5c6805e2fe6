"""Single columns of a table that has several of times, or of labels."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windcore._types import Ints
from windcore.errors import InputError
from windcore.reading.cells import Cells, tidy
from windcore.reading.dates import Stamps, parse_stamps, stated_zone
from windcore.reading.numbers import MISSING
from windcore.reading.options import ReadOptions
from windcore.reading.zones import instants


def distinct(columns: list[Any]) -> tuple[list[str], Ints]:
    """The distinct texts of some columns joined by spaces, and each row's index among them."""
    encoded = columns[0]
    if len(columns) > 1 or not pa.types.is_dictionary(encoded.type):
        texts = [column.cast(pa.string()) for column in columns]
        texts = [pc.fill_null(text, "") if text.null_count else text for text in texts]
        joined = pc.binary_join_element_wise(*texts, " ") if len(texts) > 1 else texts[0]
        encoded = pc.dictionary_encode(joined)
    encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def labels(cells: Cells, at: int) -> pd.Series:
    texts, codes = distinct([cells.columns[at]])
    return pd.Series([tidy(text) for text in texts], dtype=str).take(codes).reset_index(drop=True)


def times(
    cells: Cells, columns: list[int], options: ReadOptions, series: Ints | None = None
) -> list[pd.DatetimeIndex]:
    """Of each column, with NaT for an empty cell. Day against month is settled over them all.

    series: (row), for rows that are in order within it, so that a repeated hour can be told.
    """
    parts = [_texts(cells, at) for at in columns]
    starts = np.cumsum([0] + [len(texts) for texts, _, _ in parts])

    def where(at: int) -> str:
        index = int(np.searchsorted(starts, at, "right")) - 1
        return cells.where(int((parts[index][1] == at - starts[index]).argmax()))

    texts = pd.Series([text for own, _, _ in parts for text in own], dtype="string[pyarrow]")
    stamps = parse_stamps(texts, options.date_order, where)
    empty = texts.str.strip().str.lower().isin(MISSING).to_numpy(dtype=bool)
    if (wrong := np.asarray(stamps.clock.isna()) & ~empty).any():
        raise InputError(
            f"{where(int(wrong.argmax()))}: {texts.iloc[int(wrong.argmax())][:60]!r} is not a time. "
            "Correct it, or say how to read it with --date-order."
        )
    found = []
    for (_, codes, zone), start, stop in zip(parts, starts, starts[1:], strict=False):
        filled = ~empty[start:stop]
        own = Stamps(stamps.clock[start:stop][filled], stamps.offsets[start:stop][filled])
        rows = np.flatnonzero(filled[codes])
        if len(rows) == 0:
            found.append(pd.DatetimeIndex([pd.NaT] * len(codes)))
            continue
        read = instants(
            own,
            (np.cumsum(filled) - 1)[codes[rows]],
            rows if series is None else series[rows],
            np.ones(len(rows), dtype=bool),
            zone or stamps.zone or options.timezone,
            cells.subset(rows).where if len(rows) < len(codes) else cells.where,
        )
        found.append(pd.DatetimeIndex(pd.Series(read, rows).reindex(np.arange(len(codes)))))
    return found


def _texts(cells: Cells, at: int) -> tuple[list[str], Ints, str | None]:
    column, zone = cells.columns[at], stated_zone(cells.names[at] + cells.units[at])
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column, zone = column.cast(pa.timestamp("us", "UTC"), safe=False), column.type.tz
    return *distinct([column]), zone
