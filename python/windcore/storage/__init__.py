"""Saved models. `layout` states the format, and tests/formats holds files of every version."""

import zipfile
import zlib
from pathlib import Path

from windcore._types import FilePath
from windcore.errors import InputError
from windcore.storage import format1
from windcore.storage.container import Package, pack
from windcore.storage.layout import FIT, VERSION, Saved

__all__ = ["VERSION", "Saved", "read", "write"]

_MIGRATIONS = {1: format1.migrate}  # each from that version to the next
_DAMAGE = (
    ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, RuntimeError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def write(saved: Saved, path: FilePath) -> None:
    pack(FIT.write(saved), VERSION, path)


def read(path: FilePath) -> Saved:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"The model {path} cannot be read: {error.strerror}.") from None
    try:
        package = Package(data)
        if package.version > VERSION:
            raise InputError(
                f"{path} has format version {package.version}, and this release reads up to "
                f"{VERSION}. Upgrade windcore."
            )
        content = package.unpack()
        for version in range(package.version, VERSION):
            content = _MIGRATIONS[version](content)
        saved: Saved = FIT.read(content)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is truncated, altered, or not a windcore model ({error}). Restore it from a "
            "copy, or fit again."
        ) from None
    return saved
