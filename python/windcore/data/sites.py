"""Check the user's table of sites, and project their coordinates onto a plane in kilometres."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.frames import as_pandas
from windcore.errors import InputError, listed, warn

# The pairs of columns that may hold coordinates. If a table has several, the first counts.
COORDINATES = (("lat", "lon"), ("x_km", "y_km"), ("x_m", "y_m"))
_EARTH_RADIUS_KM = 6371.0088  # the mean radius
_MAX_EXTENT_KM = 8000  # Sites that spread further than this were probably given in metres.
_MAX_COORDINATE_KM = 40_000  # So was a coordinate beyond the Earth's circumference.
_OUTLIER_DEGREES = 10  # A site this far from the median one is tested for swapped coordinates.


def coordinate_columns(sites: pd.DataFrame) -> tuple[str, str] | None:
    """Return the names of the table's two coordinate columns, or None if it has none."""
    return next((pair for pair in COORDINATES if pair[0] in sites and pair[1] in sites), None)


def check_sites(sites: pd.DataFrame) -> pd.DataFrame:
    """Return a checked copy of a table of sites, indexed by their names as text.

    Raises:
        InputError: If a name is repeated, or a capacity, ceiling or coordinate is missing or wrong.
    """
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
    sites["capacity"] = _finite_column(sites, "capacity", "fill it in")
    if (not_positive := sites["capacity"] <= 0).any():
        raise InputError(
            f"The capacity of {listed(sites.index[not_positive])} is not above zero; correct it, or "
            "remove the site."
        )
    if "ceiling" in sites:
        sites["ceiling"] = sites["ceiling"].fillna(sites["capacity"])
        sites["ceiling"] = _finite_column(sites, "ceiling", "leave it empty to use the capacity")
        if (wrong := (sites["ceiling"] <= 0) | (sites["ceiling"] > sites["capacity"])).any():
            raise InputError(
                f"The ceiling of {listed(sites.index[wrong])} must be above zero and at most the "
                "capacity, in the same unit."
            )
    _check_coordinates(sites)
    return sites


def _finite_column(sites: pd.DataFrame, column: str, advice: str) -> Floats:
    """Return a column as floats, or raise `InputError` with the advice if one is not finite."""
    values = pd.to_numeric(sites[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~np.isfinite(values)).any():
        raise InputError(
            f"The {column} of {listed(sites.index[bad])} is {sites[column][bad].iloc[0]}, not a "
            f"finite number; {advice}."
        )
    return values


def _check_coordinates(sites: pd.DataFrame) -> None:
    """Convert the coordinates to floats in place, and refuse those that cannot be right."""
    pair = coordinate_columns(sites)
    if pair is None:
        for first, second in COORDINATES:
            if first in sites or second in sites:
                raise InputError(f"sites has only one of {first!r} and {second!r}; add the other.")
        return
    for column in pair:
        sites[column] = _finite_column(sites, column, "fill it in, or drop both coordinate columns")
    if pair[0] == "lat":
        _check_on_globe(sites)
        _warn_if_swapped(sites)
    elif pair[0] == "x_km":
        _check_not_metres(sites)


def _check_on_globe(sites: pd.DataFrame) -> None:
    lat, lon = np.abs(sites[["lat", "lon"]].to_numpy()).T
    off_globe = (lat > 90) | (lon > 360)
    if not off_globe.any():
        return
    name = sites.index[off_globe.argmax()]
    if max(lat.max(), lon.max()) <= 360 and lon[lat > 90].max() <= 90:
        advice = "Latitude and longitude look swapped: exchange them."
    else:
        advice = "Correct it. If these are metres, name the columns x_m and y_m."
    raise InputError(
        f"Site {name!r} is at lat {sites.at[name, 'lat']!s}, lon {sites.at[name, 'lon']!s}, which "
        f"is not on the globe. {advice}"
    )


def _check_not_metres(sites: pd.DataFrame) -> None:
    sizes = np.abs(sites[["x_km", "y_km"]].to_numpy())
    if np.ptp(sizes, axis=0).max() > _MAX_EXTENT_KM or sizes.max() > _MAX_COORDINATE_KM:
        raise InputError(
            f"x_km and y_km reach {sizes.max():,.0f}, which looks like metres. If so, "
            "name the columns x_m and y_m."
        )


def _warn_if_swapped(sites: pd.DataFrame) -> None:
    """Warn of outlying sites that would lie near the rest with latitude and longitude exchanged."""
    if len(sites) < 3:
        return
    places = sites[["lat", "lon"]].to_numpy()
    centre = np.median(places, axis=0)
    distance = np.abs(places - centre).max(axis=1)  # degrees
    distance_if_swapped = np.abs(places[:, ::-1] - centre).max(axis=1)
    swapped = (distance > _OUTLIER_DEGREES) & (distance_if_swapped < distance / 4)
    if swapped.any():
        warn(f"The latitude and longitude of {listed(sites.index[swapped])} look swapped.")


def ceilings(sites: pd.DataFrame) -> Floats:
    """Return the share of capacity at which each site's output levels off: its `ceiling`, or 1."""
    if "ceiling" not in sites:
        return np.ones(len(sites))
    return (sites["ceiling"] / sites["capacity"]).fillna(1).to_numpy(dtype=float)


@dataclass(frozen=True)
class Projection:
    """The map from the sites' coordinates to kilometres on a plane.

    Latitudes and longitudes go through the azimuthal equidistant projection of a sphere (Snyder,
    1987, Map Projections: A Working Manual), which has no seam at the 180° meridian. Sites that
    are given on a plane need no projection, and then the centre is None.
    """

    centre: tuple[float, float] | None  # latitude and longitude, radians

    @classmethod
    def around(cls, sites: pd.DataFrame) -> "Projection":
        """Return the projection whose centre is the sites' mean position on the sphere."""
        if coordinate_columns(sites) != ("lat", "lon"):
            return cls(None)
        lat, lon = np.radians(sites[["lat", "lon"]].to_numpy(dtype=float)).T
        # Average the sites' unit vectors, since a mean of longitudes fails at the 180° meridian.
        x = np.mean(np.cos(lat) * np.cos(lon))
        y = np.mean(np.cos(lat) * np.sin(lon))
        z = np.mean(np.sin(lat))
        return cls((float(np.arctan2(z, np.hypot(x, y))), float(np.arctan2(y, x))))

    def places(self, sites: pd.DataFrame) -> Floats:
        """Return the sites' (site, 2) eastward and northward coordinates in km.

        Raises:
            InputError: If they lack the kind of coordinates that the projection was made for.
        """
        pair = coordinate_columns(sites)
        if pair is None or (pair[0] == "lat") != (self.centre is not None):
            wanted = "lat and lon" if self.centre else "x_km and y_km, or x_m and y_m"
            raise InputError(f"Give {wanted} for {listed(sites.index)}, as for the fitted sites.")
        values: Floats = sites[list(pair)].to_numpy(dtype=float)
        if self.centre is None:
            return values / (1000 if pair[0] == "x_m" else 1)
        lat0, lon0 = self.centre
        lat, lon = np.radians(values).T
        lon = lon - lon0
        # Each site's unit vector, in the east, north and up axes at the centre.
        east = np.cos(lat) * np.sin(lon)
        north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon)
        up = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon)
        arc = np.arctan2(np.hypot(east, north), up)  # from the centre, radians
        # (east, north) has the length sin(arc), so dividing by sin(arc) / arc makes it the arc.
        return np.asarray(_EARTH_RADIUS_KM * np.array([east, north]) / np.sinc(arc / np.pi)).T
