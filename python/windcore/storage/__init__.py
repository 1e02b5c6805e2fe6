"""Saved models. `layout` states the format, and tests/formats holds files of every version."""

import io
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from windcore._system.files import atomic_write
from windcore._types import FilePath
from windcore.errors import InputError
from windcore.storage.container import Package, pack
from windcore.storage.layout import FIT, SETUP, VERSION, SavedFit, Setup
from windcore.storage.old_formats import adaptive, format1, format2  # noqa: F401  (it defines parts)

__all__ = [
    "VERSION",
    "DamagedError",
    "SavedFit",
    "Setup",
    "read",
    "read_setup",
    "setup_of",
    "write",
]

_MIGRATIONS = {1: format1.migrate, 2: format2.migrate}  # each from that version to the next
_DAMAGE = (
    ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, RuntimeError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip


class DamagedError(InputError):
    """The file is there, but is no model."""


def write(saved: SavedFit, path: FilePath) -> None:
    content = FIT.write(saved)
    with atomic_write(path) as stream:
        pack(content, VERSION, stream)


def setup_of(saved: SavedFit) -> bytes:
    history = replace(
        saved.history, shares=np.nan * saved.history.shares[-1:], weather={}, waiting=None
    )
    pack(
        SETUP.write(Setup(saved.fleet, history, saved.forecaster.model)),
        VERSION,
        stream := io.BytesIO(),
    )
    return stream.getvalue()


def read_setup(data: bytes) -> Setup:
    package = Package(data)
    if package.version > VERSION:
        raise InputError("The store is from a later release; upgrade windcore.")
    setup: Setup = SETUP.read(_migrated(package))
    return setup


def read(path: FilePath) -> SavedFit:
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
        saved: SavedFit = FIT.read(_migrated(package))
    except InputError:
        raise
    except _DAMAGE as error:
        raise DamagedError(
            f"{path} is truncated, altered, or not a windcore model ({error}). Restore it from a "
            "copy, or fit again."
        ) from None
    return saved


def _migrated(package: Package) -> Any:
    """Return a package's content, converted to the current format."""
    content = package.unpack()
    for version in range(package.version, VERSION):
        content = _MIGRATIONS[version](content)
    return content
