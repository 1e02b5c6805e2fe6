"""From a file's bytes to named columns of cells, without the titles and footers around them."""

import csv
import datetime
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from windcore._types import Ints
from windcore.errors import InputError, listed
from windcore.reading.files import as_utf8, is_workbook
from windcore.reading.options import ReadOptions

_HEAD = 200  # lines in which the header must be
_MOST_COLUMNS = 50_000
_UNIT = re.compile(r"[(\[]?([kmg]?wh?|%|m/s|deg(rees)?|°|k?m|utc|-|p\.?u\.?)?[)\]]?", re.IGNORECASE)

# Picks the header among the first rows.
FindHeader = Callable[[list[list[str]]], int | None]
# From a large file's first rows, the Arrow types that spare its columns the detour through text.
GuessTypes = Callable[["Cells"], dict[int, Any]]
_LARGE = 2**20  # bytes


def tidy(text: str) -> str:
    """Without stray spaces or invisible marks, and with accents composed."""
    return " ".join(unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text)).split())


def key(name: str) -> str:
    """A header for matching: lower case, letters and digits only, and no bracketed unit."""
    return re.sub(r"[\W_]+", "", re.sub(r"\(.*?\)|\[.*?\]", "", name).casefold())


@dataclass
class Cells:
    source: str
    names: list[str]
    units: list[str]  # from a row of units, where there is one
    columns: list[Any]  # Arrow arrays: text, or typed if from Parquet
    lines: Callable[[], Ints]  # each row's line; worked out only for a message
    delimiter: str | None = None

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
        return Cells(
            self.source, self.names, self.units, columns, lambda: self._lines[rows], self.delimiter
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
    except (pa.ArrowException, csv.Error, OSError) as error:
        raise InputError(
            f"{source} is damaged, or not a table ({error}); export it again."
        ) from None


def _parquet(source: str, data: bytes) -> Cells:
    from pyarrow.parquet import ParquetFile

    table = ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    columns = [
        c.cast(c.type.value_type) if pa.types.is_dictionary(c.type) else c for c in table.columns
    ]
    names = ["" if name.startswith("__index_level") else tidy(name) for name in table.column_names]
    return Cells(source, names, [""] * len(names), columns, lambda: np.arange(1, len(table) + 1))


def _spelled(cell: object) -> str:
    """A spreadsheet's cell as text that cannot be misread."""
    if isinstance(cell, float):
        return (
            str(int(cell))
            if cell.is_integer()
            else f"{cell!r}e0".replace("e0", "", "e" in repr(cell))
        )
    if isinstance(cell, datetime.timedelta):
        return f"{int(cell.total_seconds()) // 3600}:{int(cell.total_seconds()) // 60 % 60:02}"
    return str(cell)


def _workbook(source: str, data: bytes, sheet: str | None, find_header: FindHeader) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{source} has no sheet {sheet!r}, only {listed(book.sheet_names)}.")
        tables = {}
        for name in [sheet] if sheet else book.sheet_names:
            found = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [[_spelled(cell) for cell in row] for row in found]
            if find_header(rows[:_HEAD]) is not None:
                tables[name] = rows
    except CalamineError as error:
        raise InputError(f"{source} cannot be opened ({error}); save it again as xlsx.") from None
    if len(tables) > 1:
        raise InputError(
            f"{source} has tables in the sheets {listed(tables)}; choose with --sheet."
        )
    rows = next(iter(tables.values()), [])
    names, units, start = _header(source, rows[:_HEAD], find_header)
    columns = [pa.array([row[at] for row in rows[start:]], pa.string()) for at in range(len(names))]
    return Cells(source, names, units, columns, lambda: np.arange(start, len(rows)) + 1)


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
            "Readings need a row of names above a column of times (--time-column), and sites "
            "need a column named capacity."
        )
    names = [tidy(name) for name in rows[at]]
    if len(names) > _MOST_COLUMNS:
        raise InputError(f"{source} has {len(names):,} columns; put the times in rows.")
    below = next((row for row in range(at + 1, len(rows)) if any(rows[row])), at)
    if below > at and is_unit_row(rows[below]):
        return names, [tidy(unit) for unit in rows[below]] + [""] * len(names), below + 1
    return names, [""] * len(names), at + 1


def is_unit_row(row: Sequence[str]) -> bool:
    """Its first cell may describe the time's format."""
    cells = [cell.strip() for cell in row if cell.strip() not in ("", "-")]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return (
        units > 0 and units >= len(cells) - 2 and not any(re.search(r"\d", cell) for cell in cells)
    )


def _delimiter(lines: list[str]) -> str:
    """The one that splits the most lines alike. Commas lose ties, as they may be decimal."""

    def merit(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
        return max(widths.values(), default=0)

    merits = {delimiter: merit(delimiter) for delimiter in "\t;|,"}
    return next(d for d, lines_alike in merits.items() if lines_alike >= 0.7 * max(merits.values()))


def _text(
    source: str, data: bytes, find_header: FindHeader, guess_types: GuessTypes | None
) -> Cells:
    def records(text: str) -> Any:
        return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)

    head = list(islice(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline=""), _HEAD))
    delimiter = _delimiter(head)
    reader = records("".join(head))
    rows, ends = zip(*[(row, reader.line_num) for row in reader], strict=True) if head else ((), ())
    names, units, start = _header(source, list(rows), find_header)
    skipped = ends[start - 1]
    offset = len("".join(head[:skipped]).encode())
    width = len(names)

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
        return Cells(source, names, units, columns, lines, delimiter)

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
            return Cells(source, names, units, table.columns, lambda: slowly()[1], delimiter)
    kept, lines = slowly()
    return from_rows(kept, lambda: lines)
