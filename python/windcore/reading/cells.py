"""Splits a text, Parquet or workbook file into named columns of cells.

This stage follows `files`. It drops the titles and footers around the table, and leaves the meaning
of the columns to later stages. It also has the helpers that normalise a header for matching.
"""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from windcore._types import Ints
from windcore.data.units import stated_unit
from windcore.errors import InputError, check_memory, listed, warn
from windcore.reading.files import as_utf8, is_workbook
from windcore.reading.mending import separator, with_full_footer, with_quotes_closed
from windcore.reading.options import ReadOptions
from windcore.reading.workbooks import sheets

_HEAD = 200  # lines in which the header must be
_MOST_COLUMNS = 20_000
NO_HEADER = -1  # from a `FindHeader`, if the first row already holds values
_UNIT = re.compile(
    r"[(\[]?([kmg]?wh?|%|k?m/[sh]|mph|kn(ots)?|kts?|deg(rees| ?[cf])?|°[cf]?|h?pa|k?m|utc|-|p\.?u\.?)?[)\]]?",
    re.IGNORECASE,
)

# Picks the header among the first rows.
FindHeader = Callable[[list[list[str]]], int | None]
# From a large file's first rows, the Arrow types that spare its columns the detour through text.
GuessTypes = Callable[["Cells"], dict[int, Any]]
_LARGE = 2**20  # bytes


def tidy(text: str) -> str:
    """Without stray spaces or invisible marks, with accents composed, and without the apostrophe
    that keeps a spreadsheet from running it."""
    text = re.sub("[\ufeff\u200b]|^'(?=[-=+@])", "", text)
    return " ".join(unicodedata.normalize("NFC", text).split())


def key(name: str) -> str:
    """A header for matching: lower case, letters and digits only, and no bracketed unit."""
    return re.sub(r"[\W_]+", "", re.sub(r"\(.*?\)|\[.*?\]", "", name).casefold())


def as_words(header: str) -> str:
    """In lower case and without accents, with spaces for underscores and humps."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?<!\bk)|_", " ", header).lower()
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", spaced))


def mostly(column: Any, pattern: re.Pattern[str], whole: bool = False) -> bool:
    """Whether most of its first cells that are filled match."""
    texts = [str(cell) for cell in column[:50].to_pylist() if cell not in (None, "")]
    hits = sum(bool((pattern.fullmatch if whole else pattern.match)(text)) for text in texts)
    return hits > len(texts) / 2


@dataclass
class Cells:
    source: str
    names: list[str]
    units: list[str]  # from a row of units, where there is one
    columns: list[Any]  # Arrow arrays: text, or typed if from Parquet
    lines: Callable[[], Ints]  # each row's line; worked out only for a message
    delimiter: str | None = None
    above: Sequence[list[str]] = ()  # the rows before the values, without the header

    def where(self, row: int) -> str:
        return f"{self.source}, line {self._lines[row]}"

    @cached_property
    def _lines(self) -> Ints:
        return self.lines()

    def find(self, name: str, option: str) -> int:
        for normalise in (tidy, str.casefold, key):
            found = [
                at for at, own in enumerate(self.names) if normalise(own) == normalise(tidy(name))
            ]
            if len(found) == 1:
                return found[0]
        raise InputError(
            f"{self.source} has no one column {name!r} for {option}; it has {listed(self.names, 20)}."
        )

    def first_of(self, keys: Sequence[str]) -> int | None:
        own = [key(name) for name in self.names]
        return next((own.index(wanted) for wanted in keys if wanted in own), None)

    def subset(self, rows: Ints) -> "Cells":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=lambda: self._lines[rows])

    def hiding(self, at: int) -> "Cells":
        """A column with no name is passed over."""
        return replace(self, names=[*self.names[:at], "", *self.names[at + 1 :]])

    def holding(self, at: int, column: Any, name: str | None = None) -> "Cells":
        names = [*self.names[:at], name or self.names[at], *self.names[at + 1 :]]
        columns = [*self.columns[:at], column, *self.columns[at + 1 :]]
        return replace(self, names=names, columns=columns)

    def gaining(self, name: str, column: Any, unit: str = "") -> "Cells":
        units = [*self.units[: len(self.names)], unit]
        return replace(
            self, names=[*self.names, name], units=units, columns=[*self.columns, column]
        )


def read_cells(
    source: str,
    data: bytes,
    options: ReadOptions,
    find_header: FindHeader,
    guess_types: GuessTypes | None = None,
) -> Cells:
    try:
        if data.startswith(b"PAR1"):
            return _parquet(source, data)
        if is_workbook(data):
            return _workbook(source, data, options.sheet, find_header)
        return _text(source, as_utf8(source, data, options.encoding), find_header, guess_types)
    except (pa.ArrowException, csv.Error, OSError, UnicodeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{source} is damaged, or not a table ({error}); export it again."
        ) from None


def _parquet(source: str, data: bytes) -> Cells:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(pa.BufferReader(data))
    check_memory(float(file.metadata.num_rows) * file.metadata.num_columns, source, "split it")
    table = file.read(use_threads=False)
    table.validate(full=True)
    if table.num_columns == 0:
        raise InputError(f"{source} is empty.")
    columns = [
        c.cast(c.type.value_type) if pa.types.is_dictionary(c.type) else c for c in table.columns
    ]
    names = ["" if name.startswith("__index_level") else tidy(name) for name in table.column_names]
    return Cells(source, names, [""] * len(names), columns, lambda: np.arange(1, len(table) + 1))


def _workbook(source: str, data: bytes, sheet: str | None, find_header: FindHeader) -> Cells:
    tables = {
        name: rows
        for name, rows in sheets(source, data, sheet)
        if find_header(rows[:_HEAD]) is not None
    }
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables in the sheets {listed(tables)}; choose with --sheet."
        )
    rows = next(iter(tables.values()), [])
    names, units, start = _header(source, rows[:_HEAD], find_header)
    columns = [pa.array([row[at] for row in rows[start:]], pa.string()) for at in range(len(names))]
    return Cells(
        source,
        names,
        units,
        columns,
        lambda: np.arange(start, len(rows)) + 1,
        None,
        _above(rows, names, start),
    )


def _header(
    source: str, rows: list[list[str]], find_header: FindHeader
) -> tuple[list[str], list[str], int]:
    """The names, the units, and the first row after them."""
    at = find_header(rows)
    if at is None:
        seen = next((row for row in rows if any(row)), None)
        raise InputError(
            f"{source} is empty."
            if seen is None
            else f"{source}, which begins {listed(seen)}, has no header that can be recognised. "
            "It needs a row of names, with one such as 'time' above its times; see --time-column."
        )
    if (width := len(rows[max(at, 0)])) > _MOST_COLUMNS:
        raise _too_wide(source, width)
    if at == NO_HEADER:
        warn(f"{source} has no header, so its columns are numbered. Add a row of names to be sure.")
        return [f"column {number + 1}" for number in range(width)], [""] * width, 0
    names = [tidy(name) for name in rows[at]]
    below = next((row for row in range(at + 1, len(rows)) if any(rows[row])), at)
    if below > at and (is_unit_row(rows[below]) or _states_units(rows[below])):
        return names, [tidy(unit) for unit in rows[below]] + [""] * len(names), below + 1
    return names, [""] * len(names), at + 1


def _too_wide(source: str, width: int) -> InputError:
    return InputError(
        f"{source} has {width:,} columns, and the limit is {_MOST_COLUMNS:,}. Give each time a row, "
        "and add turbines up into farms."
    )


def _above(rows: Sequence[list[str]], names: list[str], start: int) -> list[list[str]]:
    at = next((at for at, row in enumerate(rows[:start]) if list(map(tidy, row)) == names), 0)
    return list(rows[:at])


def _states_units(row: Sequence[str]) -> bool:
    """Under a header, a row with no number and with a unit of power is no data."""
    return not any(re.search(r"\d", cell) for cell in row) and any(map(stated_unit, row))


def is_unit_row(row: Sequence[str]) -> bool:
    """Its first cell may describe the time's format."""
    cells = [cell.strip() for cell in row if cell.strip() not in ("", "-")]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return (
        units > 0 and units >= len(cells) - 2 and not any(re.search(r"\d", cell) for cell in cells)
    )


def _text(
    source: str, data: bytes, find_header: FindHeader, guess_types: GuessTypes | None
) -> Cells:
    def records(text: str) -> Any:
        return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)

    def first_lines() -> list[str]:
        return list(islice(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""), _HEAD))

    delimiter, usual = separator(first_lines())
    if usual >= _MOST_COLUMNS:
        raise _too_wide(source, usual + 1)
    data = with_quotes_closed(source, data, delimiter, usual)
    head = first_lines()
    reader = records("".join(head))
    rows, ends = zip(*[(row, reader.line_num) for row in reader], strict=True) if head else ((), ())
    names, units, start = _header(source, list(rows), find_header)
    skipped, above = ends[start - 1] if start else 0, _above(rows, names, start)
    offset = len("".join(head[:skipped]).encode())
    width = len(names)
    data = with_full_footer(data, delimiter, width) if len(data) > _LARGE else data

    def slowly() -> tuple[list[list[str]], Ints]:
        """Row by row: for ragged files, and for line numbers."""
        reader, kept, lines = records(data[offset:].decode()), [], []
        for row in reader:
            if any(cell.strip() for cell in row[width:]):
                raise InputError(
                    f"{source}, line {skipped + reader.line_num}: {len(row)} values under {width} "
                    f"names, from {listed(row, 3)}. Quote the values that hold a {delimiter!r}."
                )
            if row:
                kept.append(row)
                lines.append(skipped + reader.line_num)
        return kept, np.array(lines)

    def from_rows(kept: Sequence[list[str]], lines: Callable[[], Ints]) -> Cells:
        columns = [
            pa.array([row[at] if at < len(row) else "" for row in kept], pa.string())
            for at in range(width)
        ]
        return Cells(source, names, units, columns, lines, delimiter, above)

    attempts: list[dict[int, Any]] = [{}]
    if guess_types and len(data) > _LARGE:
        attempts.insert(0, guess_types(from_rows(rows[start : start + 50], lambda: slowly()[1])))
    if b' "' in data[offset : offset + 100_000]:  # Arrow takes a quote after a space literally.
        attempts = []
    for types in attempts:
        by_label = {str(at): types.get(at, pa.string()) for at in range(width)}
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)[offset:]),
                pyarrow.csv.ReadOptions(
                    column_names=list(by_label),
                    use_threads=len(data) > 16 * _LARGE,
                    block_size=max(2**20, 256 * width),
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in data),
                pyarrow.csv.ConvertOptions(
                    column_types=by_label, null_values=[""], check_utf8=False
                ),
            )
            return Cells(source, names, units, table.columns, lambda: slowly()[1], delimiter, above)
    kept, lines = slowly()
    return from_rows(kept, lambda: lines)
