"""The first stage of reading: from paths and patterns to each file's name and bytes.

It unpacks gzip and zip archives, within limits on their size, and converts text to UTF-8.
"""

import codecs
import glob
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from windcore._types import FilePath
from windcore.errors import InputError, warn

_MOST_GROWTH = 200  # of an archive, when unpacked; readings shrink by about 5 to 30 times
_FREE_BYTES = 256 * 2**20  # that any archive may unpack to
_UNMEASURED_BYTES = 32 * 2**20  # a gzip file up to this size is unpacked in one pass
_PIECE_BYTES = 2**20
_DEEPEST = 3
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".gz", ".zip", ".parquet", ".xlsx", ".xls", ".ods")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def contents(paths: FilePath | Sequence[FilePath]) -> Iterator[tuple[str, bytes]]:
    """The name and bytes of each table in these files."""
    for path in matching(paths):
        try:
            data = Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        yield from _Unpacker(len(data)).unpack(path, data)


def matching(
    paths: FilePath | Sequence[FilePath], folders: Callable[[str], bool] | None = None
) -> list[str]:
    """folders: says which of them are data."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if (
        not isinstance(paths, Sequence)
        or not paths
        or not all(isinstance(p, str | os.PathLike) for p in paths)
    ):
        raise InputError("Give a path, a pattern or a list of them; for DataFrames, use Portfolio.")
    found = []
    for given in paths:
        path = os.path.expanduser(given)
        matches = [path] if os.path.exists(path) else sorted(glob.glob(path))
        if not matches:
            raise InputError(f"There is no file {path}; check the path.")
        for match in matches:
            if os.path.isdir(match) and not (folders and folders(match)):
                raise InputError(f"{match} is a folder; give a pattern such as '{match}/*.csv'.")
        found += matches
    return found


def is_workbook(data: bytes) -> bool:
    if not data.startswith(b"PK\x03\x04"):
        return data.startswith(b"\xd0\xcf\x11\xe0")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.isdisjoint(
            archive.namelist()
        )


class _Unpacker:
    def __init__(self, size: int) -> None:
        self._left = max(_FREE_BYTES, _MOST_GROWTH * size)

    def unpack(self, name: str, data: bytes, depth: int = 0) -> Iterator[tuple[str, bytes]]:
        if not data.startswith((b"\x1f\x8b", b"PK\x03\x04")):
            yield name, data
            return
        if depth == _DEEPEST:
            raise InputError(f"{name} is an archive within archives; unpack it first.")
        try:
            if data.startswith(b"\x1f\x8b"):
                yield from self.unpack(name, self._gunzip(name, data), depth + 1)
                return
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if is_workbook(data):
                    self._spend(name, sum(member.file_size for member in archive.infolist()))
                    yield name, data
                    return
                members = [member for member in sorted(archive.namelist()) if _is_table(member)]
                if not members:
                    raise InputError(f"{name} holds no table; expected files such as *.csv in it.")
                # A zip states its members' sizes, and no more than those is read.
                sizes = [archive.getinfo(member).file_size for member in members]
                self._spend(name, sum(sizes))
                for member, size in zip(members, sizes, strict=True):
                    with archive.open(member) as stream:
                        inner = stream.read(size + 1)
                    yield from self.unpack(f"{name}/{member}", inner, depth + 1)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{name} cannot be unpacked ({error}); fetch or save it again."
            ) from None

    def _gunzip(self, name: str, data: bytes) -> bytes:
        """Unpack a gzip file. It states no reliable size, so a large one is first measured in
        pieces that are thrown away. Refusing a decompression bomb then takes little memory."""
        with gzip.open(io.BytesIO(data)) as stream:
            start = stream.read(_UNMEASURED_BYTES)
            self._spend(name, len(start))
            if len(start) < _UNMEASURED_BYTES:
                return start
            while piece := stream.read(_PIECE_BYTES):
                self._spend(name, len(piece))
            size = stream.tell()
            stream.seek(0)
            return stream.read(size)

    def _spend(self, name: str, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise InputError(
                f"{name} unpacks to over {_MOST_GROWTH} times its size. If that is right, unpack it first."
            )


def _is_table(member: str) -> bool:
    base = member.rsplit("/", 1)[-1].lower()
    return base.endswith(_TABLES) and not base.startswith((".", "readme", "licen"))


def as_utf8(name: str, data: bytes, encoding: str | None) -> bytes:
    """A byte-order mark outranks the option, which in turn applies only to what is not UTF-8."""
    head = data[:2000]
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if marked is None:
        if 0 in head:
            raise InputError(f"{name} is not a table; give CSV, TSV, Parquet or xlsx.")
        try:
            if not data.isascii():
                data.decode()
            return data
        except UnicodeDecodeError:
            pass
    codec = marked or encoding or "cp1252"
    try:
        text = data.decode(codec)
    except (UnicodeError, LookupError) as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line}: this is not {codec}; name it with --encoding."
        ) from None
    if not (marked or encoding):
        warn(f"{name} is not UTF-8, and is read as cp1252. If names look wrong, use --encoding.")
    return text.encode()
