"""Atomic writes for saved models and results, so that no reader or crash meets half a file."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from windcore._types import FilePath


def _file_descriptor(path: FilePath) -> int | None:
    """Return the open descriptor that a path such as /dev/stdout or /dev/fd/3 names, or None."""
    name = os.path.abspath(path)
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d+)", name)
    return int(numbered[1]) if numbered else {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a binary stream whose contents replace the file when the block ends without an error.

    The bytes go to a temporary file in the same folder, which is flushed to disk and then renamed.
    Open descriptors, devices and pipes cannot be replaced, so they are written to directly.
    """
    # The descriptor may lead to a log that is being appended to, which reopening would truncate.
    if (descriptor := _file_descriptor(path)) is not None:
        with open(descriptor, "wb", closefd=False) as stream:
            yield stream
        return
    target = Path(path).resolve()
    if target.exists() and not target.is_file():  # a device or a pipe
        with target.open("wb") as stream:
            yield stream
        return
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, temporary)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
    # The rename survives a power cut only once the folder is on disk too.
    folder = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
