"""Parses cells into numbers, with NaN for the usual marks of a missing value.

Whether the decimal mark is a point or a comma is decided once for the whole file.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windcore._types import Floats
from windcore.errors import InputError
from windcore.reading.cells import Cells

MISSING = (
    "",
    "-",
    "--",
    "–",
    "—",
    "n/e",
    "n/a",
    "na",
    "n.a.",
    "#n/a",
    "#na",
    "#nv",
    "nd",
    "n.d.",
    "n/d",
    "nan",
    "null",
    "none",
)
_SPACES = "[ \u00a0\u202f\u2009'’]"  # that group thousands


def _form(decimal: str) -> str:
    """A number with this decimal mark, and perhaps the other mark between its thousands."""
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return rf"^[-+]?{whole}({point}\d*)?(e[-+]?\d+)?$"


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def _plain(column: Any) -> Floats | None:
    """The quick way, for cells that are empty or in the form that programs write."""
    if is_text(column):
        empty = pc.equal(pc.binary_length(column), 0)
        column = pc.if_else(empty, None, column) if pc.any(empty).as_py() else column
    try:
        return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _fill(out: Floats, column: Any) -> bool:
    """`_plain` straight into `out`, with no copy of a long column on the way."""
    start = 0
    for chunk in getattr(column, "chunks", [column]) if len(column) > 10**6 else [column]:
        if (found := _plain(chunk)) is None:
            return False
        out[start : start + len(found)] = found
        start += len(found)
    return True


def _cleaned(column: Any) -> Any:
    """Lower case, with one kind of minus and no grouping spaces; null where missing."""
    text = pc.utf8_lower(pc.utf8_trim_whitespace(column.cast(pa.string())))
    text = pc.if_else(pc.is_in(text, pa.array(MISSING)), None, text)
    text = pc.replace_substring_regex(text, _SPACES + r"(\d{3})", r"\1")
    return pc.replace_substring(text, "−", "-")


def _fits(text: Any, decimal: str) -> Any:
    digits = pc.match_substring_regex(text, r"^[^e]*\d")
    return pc.fill_null(pc.and_(digits, pc.match_substring_regex(text, _form(decimal))), True)


def holds_numbers(column: Any) -> bool:
    """True unless most of its first cells that are filled are something else."""
    if not (is_text(column) or pa.types.is_dictionary(column.type)):
        return not pa.types.is_temporal(column.type) and _plain(column[:500]) is not None
    if is_text(column) and _plain(column[:500]) is not None:
        return True
    text = _cleaned(column[:500]).drop_null()
    return bool(2 * (pc.sum(pc.or_(_fits(text, "."), _fits(text, ","))).as_py() or 0) >= len(text))


def read_numbers(cells: Cells, which: Sequence[int], decimal: str | None) -> Floats:
    """(row, column), NaN where missing."""
    values = np.empty((len(cells.columns[0]), len(which)), order="F")
    plain = [
        decimal != "," or not is_text(column) for column in (cells.columns[at] for at in which)
    ]
    for out, at in enumerate(which):
        plain[out] = plain[out] and _fill(values[:, out], cells.columns[at])
    hard = {
        at: _cleaned(cells.columns[at]) for at, done in zip(which, plain, strict=True) if not done
    }
    mark = decimal or _decimal_mark(cells, which, hard)
    for out, at in enumerate(which):
        if at in hard or (mark == "," and is_text(cells.columns[at])):
            text = hard[at] if at in hard else _cleaned(cells.columns[at])
            if (row := pc.index(_fits(text, mark), False).as_py()) >= 0:
                raise InputError(
                    f"{_cell(cells, at, row)} is not a number with {mark!r} as its decimal mark. "
                    "Correct it, leave it empty, or set --decimal."
                )
            text = pc.replace_substring(text, "." if mark == "," else ",", "")
            values[:, out] = _plain(pc.replace_substring(text, ",", "."))
        if (infinite := np.isinf(values[:, out])).any():
            raise InputError(f"{_cell(cells, at, int(infinite.argmax()))} is infinite; correct it.")
    return values


def _cell(cells: Cells, column: int, row: int) -> str:
    value = str(cells.columns[column][row].as_py())[:60]
    return f"{cells.where(row)}: {value!r} under {cells.names[column]!r}"


def _decimal_mark(cells: Cells, which: Sequence[int], hard: dict[int, Any]) -> str:
    """Cells such as 1,5 or 0.125 tell. Only 1,234 and its like leave it open."""
    commas = [at for at, text in hard.items() if pc.any(pc.match_substring(text, ",")).as_py()]
    if not commas and cells.delimiter != ";":
        return "."
    votes, unsure = {".": 0, ",": 0}, None
    for at in sorted(which, key=lambda at: at not in commas):
        if not is_text(cells.columns[at]):
            continue
        text = hard[at] if at in hard else _cleaned(cells.columns[at])
        point, comma = _fits(text, "."), _fits(text, ",")
        votes["."] += pc.sum(pc.and_not(point, comma)).as_py() or 0
        votes[","] += pc.sum(pc.and_not(comma, point)).as_py() or 0
        if max(votes.values()) > 1000:
            break
        marked = pc.and_(pc.and_(point, comma), pc.match_substring_regex(text, "[.,]"))
        if unsure is None and (row := pc.index(marked, True).as_py()) >= 0:
            unsure = _cell(cells, at, row)
    if unsure and not any(votes.values()):
        raise InputError(
            f"{unsure} could have a decimal mark or a thousands separator. Say which mark is "
            "decimal with --decimal . or --decimal ,"
        )
    return "," if votes[","] > votes["."] else "."
