"""Reads gridded weather from NetCDF, Zarr and GRIB files, and interpolates it to the sites.

It needs the extra `grids`.
"""

import os
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from windcore._system.extras import require
from windcore._types import Floats, Ints
from windcore.data.screening.values import is_code
from windcore.data.variables import is_direction
from windcore.errors import InputError, listed
from windcore.reading.weather.axes import checked_leads
from windcore.reading.weather.grid_names import find, variables, with_usual_axes
from windcore.reading.weather.pieces import Piece, Wanted, converted, is_wind
from windcore.reading.weather.points import coordinates, on_sphere

_MOST_VALUES = 20_000_000  # that are read at once


def is_grid(path: str) -> bool:
    if os.path.isdir(path):
        return any(
            os.path.exists(f"{path}/{name}") for name in ("zarr.json", ".zgroup", ".zmetadata")
        )
    return _head(path).startswith((b"GRIB", b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def _head(path: str) -> bytes:
    if not os.path.isfile(path):
        return b""  # A pipe can be opened only once.
    try:
        with open(path, "rb") as stream:
            return stream.read(4)
    except OSError:
        return b""  # The reader of tables says why.


def _open(path: str) -> list[Any]:
    """Lazily. A GRIB file gives a dataset for each kind of level."""
    xarray = require("xarray", "grids")
    if os.path.isdir(path):
        require("zarr", "grids")
        return [xarray.open_dataset(path, engine="zarr", decode_timedelta=True)]
    if _head(path) == b"GRIB":
        settings = {"indexpath": "", "errors": "raise"}  # No index is left beside the user's file.
        cfgrib = require("cfgrib", "grids")
        return list(cfgrib.open_datasets(path, backend_kwargs=settings, decode_timedelta=True))
    require("netCDF4", "grids")
    return [xarray.open_dataset(path, engine="netcdf4", decode_timedelta=True)]


def read_grid(path: str, sites: pd.DataFrame, wanted: Wanted) -> list[Piece]:
    datasets: list[Any] = []
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            warnings.filterwarnings("ignore", ".*consolidated metadata")  # It is only slower.
            datasets = _open(path)
        held = [pair for dataset in datasets for pair in variables(with_usual_axes(dataset))]
        names = list(dict.fromkeys(name for name, _ in held))
        usual = [name for name in names if is_wind(name) or re.match(r"t2m|temperature", name)]
        offered = names if wanted.variable in names else usual
        if not offered:
            raise InputError(
                f"{path} has no wind near the ground among {listed(names, 12)}; name a variable."
                if names
                else f"{path} has no variable over just time, latitude, longitude and a height in m."
            )
        chosen = wanted.among(offered, path)
        return [
            Piece(
                chosen[name],
                converted(
                    _table(array, name, sites, path),
                    chosen[name],
                    str(array.attrs.get("units", "")),
                ),
                path,
            )
            for name, array in held
            if name in chosen
        ]
    except InputError:
        raise
    except Exception as error:  # These libraries have no common base for a damaged file.
        if isinstance(error, ImportError | MemoryError):
            raise
        raise InputError(f"{path} cannot be read as a grid ({error}); fetch it again.") from None
    finally:
        for dataset in datasets:
            dataset.close()


@dataclass(frozen=True)
class _Stencil:
    """The cells around each site."""

    cells: dict[str, Ints]  # by dimension, each (site, corner)
    weights: Floats  # (site, corner)


def _stencil(array: Any, sites: pd.DataFrame, path: str) -> _Stencil:
    lat, lon, site = (find(array, role) for role in ("lat", "lon", "site"))
    if (
        site in array.dims
        and (places := pd.Index(array[site].to_numpy().astype(str)).get_indexer(sites.index)).max()
        >= 0
    ):
        return _Stencil(
            {str(site): places.clip(0)[:, None]}, np.where(places < 0, np.nan, 1)[:, None]
        )
    if lat is None or lon is None:
        raise InputError(f"{path} has no latitude and longitude among {listed(array.coords, 12)}.")
    lats, lons = coordinates(sites, path)
    if array[lat].dims == array[lon].dims:
        stencil = _scattered(array[lat], array[lon], lats, lons)
    else:
        rows, down = _between(array[lat].to_numpy(), lats, circle=False)
        columns, across = _between(array[lon].to_numpy(), lons, circle=True)
        cells = {
            array[lat].dims[0]: rows.repeat(2, axis=1),
            array[lon].dims[0]: np.tile(columns, 2),
        }
        stencil = _Stencil(cells, down.repeat(2, axis=1) * np.tile(across, 2))
    if (outside := np.flatnonzero(np.isnan(stencil.weights).any(axis=1))).size:
        raise InputError(
            f"The sites {listed(sites.index[outside])} lie outside the grid of {path}; fetch a wider area."
        )
    return stencil


def _between(axis: Floats, wanted: Floats, circle: bool) -> tuple[Ints, Floats]:
    """(site, 2) indices and linear weights, NaN beyond half a cell outside. The axis may run either way."""
    order = np.argsort(axis % 360 if circle else axis, kind="stable")
    line = (axis % 360 if circle else axis)[order].astype(float)
    cell = float(np.median(np.diff(line))) if len(line) > 1 else 0.5
    if circle:
        line, order = (
            np.concatenate([[line[-1] - 360], line, [line[0] + 360]]),
            np.r_[order[-1], order, order[0]],
        )
        wanted = wanted % 360
    after = np.searchsorted(line, wanted).clip(0, len(line) - 1)
    ends = np.column_stack([(after - 1).clip(0), after])
    away = np.abs(line[ends] - wanted[:, None])
    inside = (
        (np.ptp(line[ends], axis=1) <= 3 * cell)
        & (wanted <= line[-1])
        & (away.sum(axis=1) > 0)
        & (after > 0)
    )
    nearest = np.eye(2)[away.argmin(axis=1)]
    nearest[away.min(axis=1) > cell / 2 + 1e-9] = np.nan
    return order[ends], np.where(
        inside[:, None], away[:, ::-1] / away.sum(axis=1, keepdims=True).clip(1e-12), nearest
    )


def _scattered(lat: Any, lon: Any, lats: Floats, lons: Floats) -> _Stencil:
    """For projected and reduced grids: the four nearest, by inverse squared distance."""
    from scipy.spatial import KDTree

    tree = KDTree(on_sphere(lat.to_numpy().ravel(), lon.to_numpy().ravel()))
    away, nearest = (
        np.asarray(a) for a in tree.query(on_sphere(lats, lons), list(range(1, min(4, tree.n) + 1)))
    )
    cell = np.asarray(tree.query(tree.data[nearest[:, 0]], [2])[0]).clip(max=100)
    weights = np.where(away[:, :1] > 1.5 * cell, np.nan, 1 / (away**2 + 1e-6))
    cells: dict[str, Ints] = (
        dict(zip(lat.dims, np.unravel_index(nearest, lat.shape), strict=True)) if lat.dims else {}
    )
    return _Stencil(cells, weights / weights.sum(axis=1, keepdims=True))


def _table(array: Any, name: str, sites: pd.DataFrame, path: str) -> pd.DataFrame:
    stencil = _stencil(array, sites, path)
    others = [dim for dim in array.dims if dim not in stencil.cells]
    needed = {dim: np.unique(cells) for dim, cells in stencil.cells.items()}
    picks = tuple(np.searchsorted(needed[dim], cells) for dim, cells in stencil.cells.items())
    small = array.isel(needed)  # which reads nothing yet
    first, count = (others[0], array.sizes[others[0]]) if others else (None, 1)
    at_once, parts = max(1, _MOST_VALUES * count // max(small.size, 1)), []
    for start in range(0, count, at_once):
        block = small.isel({first: slice(start, start + at_once)}) if first else small
        values = block.compute().transpose(*others, *stencil.cells).to_numpy().astype(float)
        values = values.reshape(-1, *values.shape[len(others) :])
        values[is_code(values) & (values < 0)] = np.nan  # A fill value must not be blended in.
        corners = values[(slice(None), *picks)] if picks else values[:, None, None]
        if is_direction(name):
            parts.append(
                np.degrees(np.angle(_mean(np.exp(1j * np.radians(corners)), stencil.weights))) % 360
            )
        else:
            parts.append(_mean(corners, stencil.weights))
    return pd.DataFrame(np.concatenate(parts), _index(array, others, path), sites.index).dropna(
        how="all"
    )


def _mean(corners: Any, weights: Floats) -> Any:
    """Over the last axis. A corner that is masked counts for nothing."""
    mass = (~np.isnan(corners) * weights).sum(axis=-1)
    return np.where(
        mass > 0, np.nansum(corners * weights, axis=-1) / np.where(mass > 0, mass, 1), np.nan
    )


def _index(array: Any, dims: list[str], path: str) -> pd.Index:
    def flat(name: str) -> Any:
        sizes = {dim: array.sizes[dim] for dim in dims}
        return array[name].variable.set_dims(sizes).transpose(*dims).to_numpy().ravel()

    def stamps(values: Any) -> pd.DatetimeIndex:
        if values.dtype.kind != "M":
            raise InputError(f"The times of {path} state no unit, or follow no real calendar.")
        return pd.DatetimeIndex(values).tz_localize("UTC")

    issue, lead, valid, member = (
        find(array, role) for role in ("issue", "lead", "valid", "member")
    )
    if issue is None and "time" in array.coords and (lead or valid == "valid_time"):
        issue, valid = "time", None if valid == "time" else valid  # as cfgrib names them
    levels: dict[str, Any] = {"issue_time": stamps(flat(issue))} if issue else {}
    if valid:
        levels["time"] = stamps(flat(valid))
    elif issue and lead:
        leads = flat(lead)
        seconds = leads / np.timedelta64(1, "s") if leads.dtype.kind == "m" else 3600.0 * leads
        levels["time"] = levels["issue_time"] + checked_leads(seconds, lambda _: path)
    else:
        raise InputError(f"{path} has no valid time among {listed(array.coords, 12)}.")
    if member:
        levels["member"] = flat(member)
    if len(levels) == 1:
        return pd.DatetimeIndex(levels["time"], name="time")
    return pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
