"""The file: one .npz of plain arrays, with a JSON manifest and a checksum. Nothing is pickled."""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np


def pack(content: Any, version: int, stream: BinaryIO) -> None:
    """`content` is JSON, but for the NumPy arrays in it."""
    arrays: dict[str, Any] = {}

    def set_aside(array: Any) -> dict[str, str]:
        if not isinstance(array, np.ndarray):
            raise TypeError(f"{array!r} cannot be saved")
        name = f"a{len(arrays)}"
        arrays[name] = np.ascontiguousarray(array)
        return {"array": name}

    plain = json.loads(json.dumps(content, default=set_aside))
    checksum = _digest(plain, arrays)
    manifest = {"format": "windcore", "version": version, "sha256": checksum, "fit": plain}
    text = np.frombuffer(json.dumps(manifest).encode(), dtype=np.uint8)
    np.savez(stream, manifest=text, **arrays)


class Package:
    """A file's bytes. Its version can be read even if the rest is in a form yet to come."""

    def __init__(self, data: bytes) -> None:
        self._archive, self._size = zipfile.ZipFile(io.BytesIO(data)), len(data)
        self._manifest = json.loads(self._array("manifest.npy").tobytes())
        self.version: int = self._manifest["version"]

    def unpack(self) -> Any:
        """What `pack` was given."""
        names = [name for name in self._archive.namelist() if name != "manifest.npy"]
        arrays = {name.removesuffix(".npy"): self._array(name) for name in names}
        if self._manifest["sha256"] != _digest(self._manifest["fit"], arrays):
            raise ValueError("its checksum does not match")
        return _with_arrays(self._manifest["fit"], arrays)

    def _array(self, name: str) -> Any:
        # Reading the whole member first checks its CRC, before NumPy believes the shape in it.
        if self._archive.getinfo(name).file_size > max(self._size, 2**28):
            raise ValueError(f"{name} claims more bytes than there are")
        return np.lib.format.read_array(io.BytesIO(self._archive.read(name)), allow_pickle=False)


def _with_arrays(value: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return [_with_arrays(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"array"} and isinstance(value["array"], str):
        return arrays[value["array"]]
    return {name: _with_arrays(item, arrays) for name, item in value.items()}


def _digest(content: Any, arrays: Mapping[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(content).encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].dtype.str}{arrays[name].shape}".encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()
