"""Pack a model's content into one file, and unpack it. This module knows nothing of its fields.

The file is an uncompressed NumPy `.npz`, which is a zip archive of arrays. The member `manifest`
holds JSON with the format's version, a SHA-256 checksum, and the content. There, each array is
replaced by a reference such as {"array": "a7"} to the member that holds it. Nothing is pickled.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

# A member may unpack to this many bytes, or to the file's size if that is more. This allows for a
# file that was compressed afterwards, but keeps a small one from exhausting the memory.
_MAX_MEMBER_BYTES = 2**28


def pack(content: Any, version: int, stream: BinaryIO) -> None:
    """Write content, made of JSON's types and NumPy arrays, as a file of this format version."""
    arrays: dict[str, Any] = {}

    def reference_to(array: Any) -> dict[str, str]:
        """Store an array under a new name. The JSON encoder calls this for all it cannot encode."""
        if not isinstance(array, np.ndarray):
            raise TypeError(f"{array!r} cannot be saved")
        name = f"a{len(arrays)}"
        arrays[name] = np.ascontiguousarray(array)
        return {"array": name}

    # Decode it again, so that the checksum is taken of exactly what a reader will get.
    json_content = json.loads(json.dumps(content, default=reference_to))
    checksum = _checksum(json_content, arrays)
    manifest = {"format": "windcore", "version": version, "sha256": checksum, "fit": json_content}
    manifest_bytes = np.frombuffer(json.dumps(manifest).encode(), dtype=np.uint8)
    np.savez(stream, manifest=manifest_bytes, **arrays)


class Container:
    """A saved model's file, opened for reading. `pack` writes such files.

    Only the manifest is read at first, so that a file of a later format can be recognised as such.

    Attributes:
        version: The file's format version.
    """

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._file_bytes = len(data)
        self._manifest = json.loads(self._read_array("manifest.npy").tobytes())
        self.version: int = self._manifest["version"]

    def unpack(self) -> Any:
        """Return the content that `pack` was given, or raise `ValueError` if it was altered."""
        names = [name for name in self._archive.namelist() if name != "manifest.npy"]
        arrays = {name.removesuffix(".npy"): self._read_array(name) for name in names}
        if self._manifest["sha256"] != _checksum(self._manifest["fit"], arrays):
            raise ValueError("its checksum does not match")
        return _with_arrays(self._manifest["fit"], arrays)

    def _read_array(self, name: str) -> Any:
        """Return the array in one member of the archive."""
        if self._archive.getinfo(name).file_size > max(self._file_bytes, _MAX_MEMBER_BYTES):
            raise ValueError(f"{name} claims more bytes than there are")
        # Reading the whole member checks its CRC, before NumPy trusts the shape in its header.
        member = self._archive.read(name)
        return np.lib.format.read_array(io.BytesIO(member), allow_pickle=False)


def _with_arrays(value: Any, arrays: Mapping[str, Any]) -> Any:
    """Return a JSON value with each reference in it replaced by the array that it names."""
    if isinstance(value, list):
        return [_with_arrays(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"array"} and isinstance(value["array"], str):
        return arrays[value["array"]]
    return {name: _with_arrays(item, arrays) for name, item in value.items()}


def _checksum(json_content: Any, arrays: Mapping[str, Any]) -> str:
    """Return the SHA-256 of the JSON, followed by each array's name, type, shape and bytes."""
    digest = hashlib.sha256(json.dumps(json_content).encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].dtype.str}{arrays[name].shape}".encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()
