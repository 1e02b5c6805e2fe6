"""The saved model: one .npz file of plain arrays and a JSON manifest. Nothing is pickled.

The manifest mirrors the dataclasses in `_CLASSES`, so their names and fields are the format.
A change to them, or to what they mean, needs a new `VERSION` and a migration of the older
manifests in `load`. tests/formats holds files of every version.
"""

import dataclasses
import datetime
import hashlib
import io
import json
import zipfile
import zlib
import zoneinfo
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windcore._files import atomic_write
from windcore._types import FilePath
from windcore.adaptive.dependence import Dependence
from windcore.adaptive.inputs import Graph
from windcore.adaptive.marginals import Marginals
from windcore.adaptive.model import Adaptive, Learned
from windcore.adaptive.networks import Networks
from windcore.adaptive.ridge import PowerCurves
from windcore.errors import InputError
from windcore.fitting import Fit
from windcore.fleet import Fleet
from windcore.grid import nanoseconds
from windcore.history import History
from windcore.latent import Estimate, Latent
from windcore.mesh import Lattice, Mesh
from windcore.model import LogGamma, Model, Normal
from windcore.sites import Projection
from windcore.summary import Record
from windcore.telemetry import Monitor

VERSION = 1
_CLASSES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Fit, Model, Normal, LogGamma, Mesh, Lattice, Fleet, Projection, Monitor, History, Record,
        Latent, Estimate, Adaptive, Learned, Marginals, Networks, Graph, PowerCurves, Dependence,
    )
}  # fmt: skip


def _zone_name(stamp: pd.Timestamp) -> str | None:
    """The zone's name where it has one, or else its offset."""
    if stamp.tz is None:
        return None
    name = str(stamp.tz).removesuffix("')").rpartition("zoneinfo/")[2]
    try:
        return zoneinfo.ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return stamp.isoformat()[-6:]


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    """JSON in which everything but a scalar or a list is {kind: content}."""

    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays) for item in items]

    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.ndarray):
        arrays[f"a{len(arrays)}"] = np.ascontiguousarray(value)
        return {"array": f"a{len(arrays) - 1}"}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return {"duration": pd.Timedelta(value).value}
    if isinstance(value, np.generic):
        return _encode(value.item(), arrays)
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, datetime.datetime):
        return {"time": [pd.Timestamp(value).value, _zone_name(pd.Timestamp(value))]}
    if isinstance(value, pd.DataFrame) and isinstance(value.index, pd.DatetimeIndex):
        zone = _zone_name(value.index.max() if len(value) else pd.Timestamp(0, tz=value.index.tz))
        return {
            "series": each([nanoseconds(value.index), zone, list(value.columns), value.to_numpy()])
        }
    if isinstance(value, pd.DataFrame):
        return {"sites": each([list(value.index), {name: value[name].tolist() for name in value}])}
    if isinstance(value, Mapping):
        return {"mapping": dict(zip(value, each(value.values()), strict=True))}
    if isinstance(value, list):
        return each(value)
    if isinstance(value, tuple):
        return {"tuple": each(value)}
    if type(value) in _CLASSES.values():
        names = [field.name for field in dataclasses.fields(value)]
        return {
            type(value).__name__: {name: _encode(getattr(value, name), arrays) for name in names}
        }
    return str(value)  # any other object in a column of the sites, which only ever groups them


def _decode(value: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "mapping" or kind in _CLASSES:
        named = {name: _decode(item, arrays) for name, item in content.items()}
        return _CLASSES.get(kind, dict)(**named)
    content = _decode(content, arrays)
    match kind:
        case "array":
            return arrays[content]
        case "tuple":
            return tuple(content)
        case "duration":
            return pd.Timedelta(content)
        case "time":
            return pd.Timestamp(content[0], tz=content[1])
        case "sites":
            return pd.DataFrame(content[1], pd.Index(content[0], name="site"))
        case "series":
            stamps, zone, names, values = content
            times = pd.DatetimeIndex(stamps.view("M8[ns]"))
            return pd.DataFrame(values, times.tz_localize("UTC").tz_convert(zone), names)
    raise KeyError(kind)


def _digest(content: Any, arrays: Mapping[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(content).encode())
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].dtype.str}{arrays[name].shape}".encode())
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def save(fit: Fit, path: FilePath) -> None:
    arrays: dict[str, Any] = {}
    content = _encode(fit, arrays)
    manifest = {
        "format": "windcore",
        "version": VERSION,
        "sha256": _digest(content, arrays),
        "fit": content,
    }
    text = np.frombuffer(json.dumps(manifest).encode(), dtype=np.uint8)
    with atomic_write(path) as stream:
        np.savez(stream, manifest=text, **arrays)


def load(path: FilePath) -> Fit:
    """Opens what `Fit.save` wrote, in this release or an earlier one."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"The model {path} cannot be read: {error.strerror}.") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            manifest = json.loads(_array(archive, "manifest.npy", len(data)).tobytes())
            if manifest["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {manifest['version']}, and this release reads up "
                    f"to {VERSION}. Upgrade windcore."
                )
            names = [name for name in archive.namelist() if name != "manifest.npy"]
            arrays = {name.removesuffix(".npy"): _array(archive, name, len(data)) for name in names}
        if manifest["sha256"] != _digest(manifest["fit"], arrays):
            raise ValueError("its checksum does not match")
        fit = _decode(manifest["fit"], arrays)
        if not isinstance(fit, Fit):
            raise TypeError("it holds no model")
    except InputError:
        raise
    except (
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        OSError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is truncated, altered, or not a windcore model ({error}). Restore it from a "
            "copy, or fit again."
        ) from None
    return fit


def _array(archive: zipfile.ZipFile, name: str, file_size: int) -> Any:
    # Reading the whole member first checks its CRC, before NumPy believes the shape in it.
    if archive.getinfo(name).file_size > max(file_size, 2**28):
        raise ValueError(f"{name} claims more bytes than there are")
    return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
