"""Identifies the coordinates and the near-surface variables of a gridded data set, for `grids`.

They are recognised by their usual names, or by their attributes under the CF conventions.
"""

import re
from collections.abc import Iterator
from typing import Any

from windcore.data.variables import is_component

_NAMES = {
    "lat": ("latitude", "lat", "xlat"),
    "lon": ("longitude", "lon", "xlong"),
    "issue": (
        "forecast_reference_time", "reference_time", "reftime", "init_time", "issue_time", "run",
    ),
    "lead": ("step", "lead_time", "lead", "prediction_timedelta", "forecast_period"),
    "valid": ("valid_time", "time"),
    "member": ("number", "member", "realization", "ensemble_member"),
    "site": ("site", "station", "location"),
}  # fmt: skip
_UNITS = {"degrees_north": "latitude", "degrees_east": "longitude"}
_HIGHEST = 250  # m
_ALOFT = re.compile(r"\d_?(mb|hpa)|trop|mwl|pbl|sig|prs|isobaric|max_?wind|planetary")


def find(array: Any, role: str) -> str | None:
    return next((name for name in _NAMES[role] if name in array.coords or name in array.dims), None)


def with_usual_axes(dataset: Any) -> Any:
    """As `find` knows them. Of ERA5's versions, the final one counts where it has a value."""
    known, taken = {name for own in _NAMES.values() for name in own}, set(dataset.variables)
    for name, axis in list(dataset.coords.items()):
        guesses = (
            re.sub(r"\d+$", "", str(name).lower()),
            axis.attrs.get("standard_name"),
            _UNITS.get(axis.attrs.get("units")),
            "time" if axis.dtype.kind == "M" and not taken & {*_NAMES["valid"]} else None,
        )
        usual = next((own for own in guesses if own in known), None)
        if name not in known and usual and usual not in taken:
            dataset, taken = dataset.rename({name: usual}), taken | {usual}
    if "expver" in dataset.dims:
        dataset = dataset.isel(expver=0, drop=True).fillna(dataset.isel(expver=-1, drop=True))
    return dataset


def _is_height(axis: Any) -> bool:
    name = str(axis.name).lower()
    in_metres = name in ("level", "lev", "z") and axis.attrs.get("units") == "m"
    return in_metres or re.fullmatch(r"height(_?above_?ground)?\d*", name) is not None


def variables(dataset: Any) -> Iterator[tuple[str, Any]]:
    """Those near the ground. Each height is a variable of its own, and components are like u100."""
    for given, array in dataset.data_vars.items():
        name = re.sub(r"[\s-]+", "_", str(given)).lower()
        level = str(array.attrs.get("GRIB_typeOfLevel", "surface"))
        if level not in ("surface", "heightAboveGround", "meanSea") or _ALOFT.search(name):
            continue
        axis = next((str(own) for own in array.coords if _is_height(array[own])), None)
        named = [own for names in _NAMES.values() for own in names if own in array.coords]
        if not array.dims or not set(array.dims) <= {
            axis, *_NAMES["member"], *(dim for own in named for dim in array[own].dims)
        }:  # fmt: skip
            continue  # such as pressure levels
        standard = str(array.attrs.get("standard_name", ""))
        if re.fullmatch(r"var\d+", name) and "wind" in standard:
            name = standard
        stated = re.search(r"\d+", name)
        for at in range(array.sizes[axis]) if axis in array.dims else [None]:
            part = array if at is None else array.isel({axis: at})
            height = int(stated[0]) if stated else axis and round(float(part[axis]))
            if not height or int(height) <= _HIGHEST:
                letter, ending = is_component(name), height or ""
                yield (
                    (f"{letter}{ending}" if letter else name if stated else f"{name}{ending}"),
                    part,
                )
