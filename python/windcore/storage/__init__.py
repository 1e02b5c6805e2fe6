"""Write a fit to a file and read it back, for `Fit.save`, `load` and the live loop's store.

Saving has two stages. A fit first becomes its *content*: values that JSON can hold, and NumPy
arrays. `layout.py` lists the content's fields, with the conversions in `values.py` and `parts.py`.
`container.py` then packs the content into one file. Loading goes the other way, and in between
`old_formats/` converts the content of an earlier format to the current one.

docs/format.md describes the format, and tests/formats holds files of every version.
"""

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
from windcore.storage.container import Container, pack
from windcore.storage.layout import FIT, SETUP, VERSION, SavedFit, Setup

# Importing `adaptive` registers the classes that the default models of old files open as.
from windcore.storage.old_formats import adaptive, format1, format2  # noqa: F401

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

# For each old version, the function that converts its content to that of the next.
_MIGRATIONS = {1: format1.migrate, 2: format2.migrate}
# What the zip reader, NumPy, JSON and the conversions may raise on a damaged or foreign file.
_DAMAGE_ERRORS = (
    ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, RuntimeError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip


class DamagedError(InputError):
    """The error for a file that can be read, but is truncated, altered or not a windcore model."""


def write(saved: SavedFit, path: FilePath) -> None:
    """Write a fit's file in the current format, replacing any old file atomically."""
    content = FIT.write(saved)
    with atomic_write(path) as stream:
        pack(content, VERSION, stream)


def setup_of(saved: SavedFit) -> bytes:
    """Return a fit's `Setup`, packed as a model's file is, for the live loop's store."""
    # The store has the readings and the weather in tables of its own.
    empty_row = np.nan * saved.history.shares[-1:]
    history = replace(saved.history, shares=empty_row, weather={}, waiting=None)
    setup = Setup(saved.fleet, history, saved.forecaster.model)
    stream = io.BytesIO()
    pack(SETUP.write(setup), VERSION, stream)
    return stream.getvalue()


def read_setup(data: bytes) -> Setup:
    """Return the setup in bytes from `setup_of`, of this release or an earlier one."""
    container = Container(data)
    if container.version > VERSION:
        raise InputError("The store is from a later release; upgrade windcore.")
    setup: Setup = SETUP.read(_migrated(container))
    return setup


def read(path: FilePath) -> SavedFit:
    """Read a fit's file, in the current format or an earlier one.

    Raises:
        DamagedError: If the file is truncated, altered or not a windcore model.
        InputError: If it cannot be opened, or has a format or a part that this release lacks.
    """
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"The model {path} cannot be read: {error.strerror}.") from None
    try:
        container = Container(data)
        if container.version > VERSION:
            raise InputError(
                f"{path} has format version {container.version}, and this release reads up to "
                f"{VERSION}. Upgrade windcore."
            )
        saved: SavedFit = FIT.read(_migrated(container))
    except InputError:  # It is a ValueError too, but must not be reported as damage.
        raise
    except _DAMAGE_ERRORS as error:
        raise DamagedError(
            f"{path} is truncated, altered, or not a windcore model ({error}). Restore it from a "
            "copy, or fit again."
        ) from None
    return saved


def _migrated(container: Container) -> Any:
    """Return a container's content, converted to the current format."""
    content = container.unpack()
    for version in range(container.version, VERSION):
        content = _MIGRATIONS[version](content)
    return content
