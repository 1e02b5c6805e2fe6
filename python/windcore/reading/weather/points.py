"""Matches each site to the nearest of the points, in latitude and longitude, that have weather."""

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.errors import InputError

EARTH_KM = 6371.0
_NEAR_KM = 60  # within which a point serves a site


def on_sphere(lat: Floats, lon: Floats) -> Floats:
    """(point, 3), km."""
    lat, lon = np.radians(lat), np.radians(lon)
    parts = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.column_stack([EARTH_KM * part for part in parts])


def coordinates(sites: pd.DataFrame, file: str) -> tuple[Floats, Floats]:
    if "lat" not in sites:
        raise InputError(
            f"{file} places its weather by latitude and longitude; add lat and lon to the sites."
        )
    return sites["lat"].to_numpy(dtype=float), sites["lon"].to_numpy(dtype=float)


def nearest_points(points: Floats, sites: pd.DataFrame, file: str) -> Ints:
    """(site): its nearest of the (point, 2) latitudes and longitudes, or -1 if none is near."""
    from scipy.spatial import KDTree

    if len(points) == len(sites) == 1 and "lat" not in sites:
        return np.zeros(1, dtype=int)
    away, nearest = KDTree(on_sphere(*points.T)).query(on_sphere(*coordinates(sites, file)))
    if np.min(away) > _NEAR_KM:
        raise InputError(
            f"{file} is for {points[0, 0]:g}, {points[0, 1]:g}, which is {np.min(away):,.0f} km from the "
            "nearest site; check the coordinates."
        )
    return np.where(np.asarray(away) <= _NEAR_KM, nearest, -1)
