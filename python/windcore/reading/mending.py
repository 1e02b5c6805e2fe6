"""Prepares delimited text for the CSV parser that `cells` uses.

It detects the separator, closes quotes that were left open, and pads short footer lines. Without
these repairs, the parser would lose rows or be very slow.
"""

import csv
import re
from collections import Counter

import numpy as np

from windcore.errors import warn

_FOOTER_LINES = 20


def separator(lines: list[str]) -> tuple[str, int]:
    """The one that splits the most lines alike, and how often such a line has it. Commas lose ties,
    as they may be decimal."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    usual = {}
    for mark in "\t;|,":
        counts = Counter(filter(None, (line.count(mark) for line in bare)))
        usual[mark] = counts.most_common(1)[0] if counts else (0, 0)
    most = max(alike for _, alike in usual.values())
    likely = {mark: count for mark, (count, alike) in usual.items() if alike >= 0.7 * most}
    if likely.get("|", 0) < likely.get(",", 0):  # as in the area BZN|BE
        likely.pop("|", None)
    return next(iter(likely.items()))


def with_quotes_closed(source: str, data: bytes, mark: str, usual: int) -> bytes:
    """A quote that a whole row leaves open ends with its line, if another whole row follows."""
    if b'"' not in data:
        return data
    codes = np.frombuffer(data, np.uint8)
    ends = np.append(np.flatnonzero(codes == (10 if b"\n" in data else 13)), len(data))
    odd = np.flatnonzero(np.diff(np.searchsorted(np.flatnonzero(codes == 34), ends), prepend=0) % 2)

    def line(at: int) -> bytes:
        return data[ends[at - 1] + 1 if at else 0 : ends[at]] if at < len(ends) else b""

    opening, closing, opened = re.compile(rf'(^|{re.escape(mark)}) *"[^"]*$'.encode()), -1, []
    for place, at in enumerate(odd.tolist()):
        if at == closing or not opening.search(line(at)):
            continue
        whole = min(line(own).count(mark.encode()) for own in (at, at + 1)) >= max(usual, 1)
        if whole or place == len(odd) - 1:
            opened.append(at)
        else:
            closing = odd[place + 1]
    if not opened:
        return data
    warn(
        f"{source}, line {opened[0] + 1}: a quote is left open, and is taken to end with the line."
    )
    cuts = [0, *(int(ends[at]) - line(at).endswith(b"\r") for at in opened), len(data)]
    return b'"'.join(data[start:stop] for start, stop in zip(cuts, cuts[1:], strict=False))  # noqa: RUF007


def with_full_footer(data: bytes, mark: str, width: int) -> bytes:
    """The last lines padded to the table's width, since Arrow's parser takes no short row."""
    lines = data[-20_000:].split(b"\n")[1:][-_FOOTER_LINES:]
    if any(line.count(b'"') % 2 or b"\r" in line[:-1] for line in lines):
        return data
    rows = (next(csv.reader([line.decode()], delimiter=mark), []) for line in lines)
    lacking = [width - len(row) if row else 0 for row in rows]
    if max(lacking, default=0) <= 0:
        return data
    padded = [
        line.rstrip(b"\r") + mark.encode() * count
        for line, count in zip(lines, lacking, strict=True)
    ]
    return data[: len(data) - len(b"\n".join(lines))] + b"\n".join(padded)
