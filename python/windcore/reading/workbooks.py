"""Reads the sheets of a workbook as rows of text, for `cells`.

The parser allocates every cell up to the farthest one that is used, so this module guards against
sheets that would exhaust the memory.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from functools import cache

from windcore.errors import InputError, listed, warn

MOST_CELLS = 20_000_000  # in the rectangle from A1 to the farthest cell
_ROOMY, _MOST_STRAYS = 1_000_000, 10
_FILLED = re.compile(rb'<(?:\w+:)?c\b[^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')


@cache
def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _without_strays(source: str, sheet: bytes) -> bytes:
    """Without the few cells that lie far from all others."""
    cells = _FILLED.findall(sheet)
    columns, rows = {_column(own) for own, _ in cells}, {int(own) for _, own in cells}
    if max(columns, default=0) * max(rows, default=0) <= min(
        max(_ROOMY, 20 * len(cells)), MOST_CELLS
    ):
        return sheet
    wide, long = 2 * len(columns) + 100, 2 * len(rows) + 1000
    strays = [column + row for column, row in cells if _column(column) > wide or int(row) > long]
    area = max((own for own in columns if own <= wide), default=0) * max(
        (own for own in rows if own <= long), default=0
    )
    if len(strays) > _MOST_STRAYS or area > MOST_CELLS:
        if max(columns) * max(rows) <= MOST_CELLS:
            return sheet
        raise InputError(
            f"{source} has a sheet of {max(rows):,} rows by {max(columns):,} columns, and the limit is "
            f"{MOST_CELLS:,} cells. Delete any stray cells, or save it as CSV."
        )
    if strays:
        warn(
            f"{source}: the cells {listed(own.decode() for own in strays)} lie far from the table, and are left out."
        )
    for name in strays:
        sheet = re.sub(rb'(?s)<((?:\w+:)?c)\b[^<>]*?\br="%b"[^<>]*>.*?</\1>' % name, b"", sheet)
    return re.sub(rb"<(\w+:)?dimension\b[^<>]*/>", b"", sheet)


def _trimmed(source: str, data: bytes) -> bytes:
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        members = {name: book.read(name) for name in book.namelist()}
    sheets = {
        n: _without_strays(source, own)
        for n, own in members.items()
        if re.search(r"sheets/[^/]*xml$", n)
    }
    if all(own is members[name] for name, own in sheets.items()):
        return data
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as book:
        for name, own in (members | sheets).items():
            book.writestr(name, own)
    return stream.getvalue()


def _spelled(cell: object) -> str:
    """As text that cannot be misread."""
    if isinstance(cell, float):
        return (
            str(int(cell))
            if cell.is_integer()
            else f"{cell!r}e0".replace("e0", "", "e" in repr(cell))
        )
    if isinstance(cell, datetime.timedelta):
        return f"{int(cell.total_seconds()) // 3600}:{int(cell.total_seconds()) // 60 % 60:02}"
    return str(cell)


def sheets(source: str, data: bytes, wanted: str | None) -> Iterator[tuple[str, list[list[str]]]]:
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_trimmed(source, data)))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(f"{source} has no sheet {wanted!r}, only {listed(book.sheet_names)}.")
        for name in [wanted] if wanted else book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            if sheet.end and (sheet.end[0] + 1) * (sheet.end[1] + 1) > MOST_CELLS:
                raise InputError(
                    f"The sheet {name!r} of {source} spans over {MOST_CELLS:,} cells; save it as CSV."
                )
            yield name, [list(map(_spelled, row)) for row in sheet.to_python(skip_empty_area=False)]
    except (InputError, Warning, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # A panic in the parser is no Exception.
        raise InputError(f"{source} cannot be opened ({error}); save it again as xlsx.") from None
