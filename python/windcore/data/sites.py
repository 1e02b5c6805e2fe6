"""The table of sites, and where they are in kilometres."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.frames import as_pandas
from windcore.errors import InputError, listed, warn

COORDINATES = (("lat", "lon"), ("x_km", "y_km"), ("x_m", "y_m"))
_EARTH_KM = 6371.0088


def coordinate_columns(sites: pd.DataFrame) -> tuple[str, str] | None:
    return next((pair for pair in COORDINATES if pair[0] in sites and pair[1] in sites), None)


def check_sites(sites: pd.DataFrame) -> pd.DataFrame:
    """A checked copy, indexed by text."""
    sites = as_pandas(sites)
    if not isinstance(sites, pd.DataFrame) or len(sites) == 0:
        raise InputError("sites must be a DataFrame with a row per site and a capacity column.")
    sites = sites.rename(columns=str)
    if sites.columns.has_duplicates:
        raise InputError(f"sites has a column twice among {listed(sites.columns, 20)}; drop one.")
    sites = sites.set_index("site") if "site" in sites else sites.copy()
    sites.index = pd.Index([str(name) for name in sites.index.tolist()], name="site")
    if sites.index.has_duplicates:
        twice = sites.index[sites.index.duplicated()]
        raise InputError(f"sites lists {listed(twice)} more than once; keep one row for each.")
    if "capacity" not in sites:
        raise InputError(f"sites has no 'capacity' column, only {listed(sites.columns)}; add it.")
    sites["capacity"] = _numbers(sites, "capacity", "fill it in")
    if (idle := sites["capacity"] <= 0).any():
        raise InputError(
            f"The capacity of {listed(sites.index[idle])} is not above zero; correct it, or "
            "remove the site."
        )
    if "ceiling" in sites:
        sites["ceiling"] = sites["ceiling"].fillna(sites["capacity"])
        sites["ceiling"] = _numbers(sites, "ceiling", "leave it empty to use the capacity")
        if (wrong := (sites["ceiling"] <= 0) | (sites["ceiling"] > sites["capacity"])).any():
            raise InputError(
                f"The ceiling of {listed(sites.index[wrong])} must be above zero and at most the "
                "capacity, in the same unit."
            )
    _check_coordinates(sites)
    return sites


def _numbers(sites: pd.DataFrame, column: str, cure: str) -> Floats:
    values = pd.to_numeric(sites[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~np.isfinite(values)).any():
        raise InputError(
            f"The {column} of {listed(sites.index[bad])} is {sites[column][bad].iloc[0]}, not a "
            f"finite number; {cure}."
        )
    return values


def _check_coordinates(sites: pd.DataFrame) -> None:
    pair = coordinate_columns(sites)
    if pair is None:
        for first, second in COORDINATES:
            if first in sites or second in sites:
                raise InputError(f"sites has only one of {first!r} and {second!r}; add the other.")
        return
    for column in pair:
        sites[column] = _numbers(sites, column, "fill it in, or drop both coordinate columns")
    a, b = np.abs(sites[list(pair)].to_numpy()).T
    if pair[0] == "lat" and ((a > 90) | (b > 360)).any():
        name = sites.index[((a > 90) | (b > 360)).argmax()]
        cure = (
            "Latitude and longitude look swapped: exchange them."
            if max(a.max(), b.max()) <= 360 and b[a > 90].max() <= 90
            else "Correct it. If these are metres, name the columns x_m and y_m."
        )
        raise InputError(
            f"Site {name!r} is at lat {sites.at[name, 'lat']!s}, lon {sites.at[name, 'lon']!s}, which "
            f"is not on the globe. {cure}"
        )
    if pair[0] == "x_km" and (max(np.ptp(a), np.ptp(b)) > 8000 or max(a.max(), b.max()) > 40_000):
        raise InputError(
            f"x_km and y_km reach {max(a.max(), b.max()):,.0f}, which looks like metres. If so, "
            "name the columns x_m and y_m."
        )
    if pair[0] == "lat" and len(sites) >= 3:
        _warn_if_swapped(sites)


def _warn_if_swapped(sites: pd.DataFrame) -> None:
    """One site far from the rest that would be among them with its coordinates exchanged."""
    places = sites[["lat", "lon"]].to_numpy()
    centre = np.median(places, axis=0)
    away = np.abs(places - centre).max(axis=1)
    swapped = (away > 10) & (np.abs(places[:, ::-1] - centre).max(axis=1) < away / 4)
    if swapped.any():
        warn(f"The latitude and longitude of {listed(sites.index[swapped])} look swapped.")


def ceilings(sites: pd.DataFrame) -> Floats:
    """Where each site levels off, as a share of its capacity."""
    if "ceiling" not in sites:
        return np.ones(len(sites))
    return (sites["ceiling"] / sites["capacity"]).fillna(1).to_numpy(dtype=float)


@dataclass(frozen=True)
class Projection:
    """Azimuthal equidistant about a centre, which has no seam at the 180° meridian.

    Without a centre, the sites are already on a plane.
    """

    centre: tuple[float, float] | None  # latitude and longitude, radians

    @classmethod
    def around(cls, sites: pd.DataFrame) -> "Projection":
        if coordinate_columns(sites) != ("lat", "lon"):
            return cls(None)
        lat, lon = np.radians(sites[["lat", "lon"]].to_numpy(dtype=float)).T
        x, y = np.mean(np.cos(lat) * np.cos(lon)), np.mean(np.cos(lat) * np.sin(lon))
        return cls(
            (float(np.arctan2(np.mean(np.sin(lat)), np.hypot(x, y))), float(np.arctan2(y, x)))
        )

    def places(self, sites: pd.DataFrame) -> Floats:
        """(site, 2), km."""
        pair = coordinate_columns(sites)
        if pair is None or (pair[0] == "lat") != (self.centre is not None):
            wanted = "lat and lon" if self.centre else "x_km and y_km, or x_m and y_m"
            raise InputError(f"Give {wanted} for {listed(sites.index)}, as for the fitted sites.")
        values: Floats = sites[list(pair)].to_numpy(dtype=float)
        if self.centre is None:
            return values / (1000 if pair[0] == "x_m" else 1)
        lat0, lon0 = self.centre
        lat, lon = np.radians(values).T - np.array([[0], [lon0]])
        east = np.cos(lat) * np.sin(lon)
        north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon)
        up = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon)
        arc = np.arctan2(np.hypot(east, north), up)
        return np.asarray(_EARTH_KM * np.array([east, north]) / np.sinc(arc / np.pi)).T
