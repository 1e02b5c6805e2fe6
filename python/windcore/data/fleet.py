"""The sites that a fit knows, and how they change as farms are added, removed or resized.

A fit keeps a `Fleet` beside its `History`. The fleet's sites give the order of the site axis in
every array of the fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._system.runtime import serial_blas
from windcore._types import Floats, Ints
from windcore.data.neighbours import nearest, places_from_correlations
from windcore.data.screening.monitor import Monitor
from windcore.data.screening.winds import WeatherNorm
from windcore.data.sites import Projection, ceilings, check_sites, coordinate_columns
from windcore.data.tables import Tables
from windcore.errors import InputError, listed, warn

_MOVED_KM = 1  # A site whose coordinates change by more than this has moved.
# A new site gets a warning if its distance from the nearest known one exceeds both of these.
_FAR_KM = 1000
_FAR_EXTENTS = 2  # times the diagonal of the known sites' bounding box
_SWAP_TEST_KM = 200  # Beyond this and that diagonal, it is tested for swapped coordinates.
# A former capacity was a mistake, not a smaller farm, if enough readings lay well above it.
_WELL_ABOVE = 1.15  # times that capacity
_ENOUGH_ABOVE = 0.01  # of the readings


def _locate(sites: pd.DataFrame, shares: Floats) -> tuple[Floats, Projection | None]:
    """Return the sites' (site, 2) places in km, and their projection if they have coordinates."""
    if coordinate_columns(sites) is None:
        with serial_blas():
            return places_from_correlations(shares), None
    projection = Projection.around(sites)
    return projection.places(sites), projection


@dataclass(frozen=True)
class Resizing:
    """A change in a site's capacity, which is kept so that older readings can be rescaled."""

    site: str
    until: pd.Timestamp  # the time of the last reading at the former capacity
    former: float  # that capacity


@dataclass(frozen=True)
class Fleet:
    """The sites of a fit, with their places and the statistics that their data is checked against.

    Attributes:
        sites: A row for each site of the model. Removed farms keep their rows and new ones are
            appended, so that a site's position never changes. `table` has the present ones alone.
        places: (site, 2) coordinates in km.
        projection: The map from coordinates to places. It is None if the sites have no coordinates,
            and the places then come from the correlations of their output.
        monitor: The statistics for the quality control of the readings.
        keep_stuck: Whether the readings of stuck meters are used.
        weather_norms: The usual values of each weather variable, for its quality control.
        listed: The positions in `sites` of the rows of the user's present table, in its order.
        resizings: The changes of capacity so far, oldest first.
    """

    sites: pd.DataFrame
    places: Floats
    projection: Projection | None
    monitor: Monitor
    keep_stuck: bool
    weather_norms: dict[str, WeatherNorm]
    listed: Ints
    resizings: tuple[Resizing, ...] = ()

    @classmethod
    def of(cls, portfolio: Tables, shares: Floats, norms: dict[str, WeatherNorm]) -> "Fleet":
        """Return a portfolio's fleet, given its (time, site) shares without impossible values."""
        sites = portfolio.sites.copy()
        places, projection = _locate(sites, shares)
        monitor = Monitor.of(shares, places, ceilings(sites), portfolio.step)
        return cls(
            sites, places, projection, monitor, portfolio.keep_stuck, norms, np.arange(len(sites))
        )

    @property
    def table(self) -> pd.DataFrame:
        """The user's present table of sites, which has no removed farms."""
        return self.sites.take(self.listed)

    @property
    def weights(self) -> Floats:
        """Each site's fraction of the total capacity, which is 0 for a removed farm."""
        capacity = np.zeros(len(self.sites))
        capacity[self.listed] = self.sites["capacity"].to_numpy(dtype=float)[self.listed]
        return np.asarray(capacity / capacity.sum())

    def select(self, sites: pd.DataFrame | Sequence[str] | None) -> tuple[pd.DataFrame, "Fleet"]:
        """Return the checked table of the sites that are asked for, and a fleet that has them all.

        Args:
            sites: Names of present sites; a table, which may have new or removed sites too; or None
                for all present sites.
        """
        if sites is None:
            return self.table, self
        if not isinstance(sites, pd.DataFrame):
            names = pd.Index([sites] if np.isscalar(sites) else list(sites)).astype(str)
            if len(unknown := names.difference(self.table.index)):
                raise InputError(
                    f"{listed(unknown)} are not among the fitted sites. For new sites, give a "
                    "table with their capacities and coordinates."
                )
            sites = self.sites.loc[names]
        table = check_sites(sites)
        fleet = self._with_new_sites(table)
        unlisted = np.setdiff1d(fleet.sites.index.get_indexer(table.index), self.listed)
        if len(unlisted):
            fleet = replace(fleet, listed=np.append(self.listed, unlisted))
        return table, fleet

    def differing(self, table: pd.DataFrame) -> list[str]:
        """Return the known sites for which a checked table gives a value other than the fleet's."""
        names = table.index.intersection(self.sites.index)
        columns = table.columns.intersection(self.sites.columns)
        new = table.loc[names, columns]
        old = self.sites.loc[names, columns]
        differs = (new.astype(object) != old.astype(object)) & new.notna()
        return list(names[differs.any(axis=1)])

    def with_table(self, table: pd.DataFrame, last_read: Mapping[str, pd.Timestamp]) -> "Fleet":
        """Return the fleet after the user has replaced the table of sites.

        Sites that the table lacks count as removed. Known sites keep their places, with a warning
        if their coordinates have changed.

        Args:
            table: The new table, checked.
            last_read: The time of each known site's last reading. A new capacity counts after it.
        """
        fleet = self._with_new_sites(table)
        rows = fleet.sites.index.get_indexer(table.index)
        if self.projection is not None:
            moved = np.hypot(*(self.projection.places(table) - fleet.places[rows]).T) > _MOVED_KM
            if moved.any():
                warn(
                    f"{listed(table.index[moved])} have moved, which counts from the next full fit."
                )
        former = fleet.sites["capacity"].iloc[rows]
        resized = former[(former != table["capacity"]) & former.index.isin(list(last_read))]
        resizings = tuple(
            Resizing(str(name), last_read[str(name)], capacity)
            for name, capacity in resized.items()
        )
        removed = fleet.sites.drop(table.index)
        sites = table
        if len(removed):
            sites = pd.concat([table, removed[removed.columns.intersection(table.columns)]])
        sites = sites.loc[fleet.sites.index]
        monitor = replace(
            fleet.monitor, rated_levels=np.minimum(fleet.monitor.rated_levels, ceilings(sites))
        )
        return replace(
            fleet, sites=sites, monitor=monitor, listed=rows, resizings=self.resizings + resizings
        )

    def at_present_size(self, power: pd.DataFrame) -> pd.DataFrame:
        """Return readings with those from before a change of capacity scaled to the present one."""
        scaled = power.copy() if self.resizings else power
        previous_change: dict[str, pd.Timestamp] = {}  # by site
        for change in self.resizings:
            if change.site not in power:
                continue
            rows = power.index <= change.until
            if change.site in previous_change:
                rows &= power.index > previous_change[change.site]
            previous_change[change.site] = change.until
            readings = power.loc[rows, change.site]
            former_was_wrong = (readings > _WELL_ABOVE * change.former).mean() > _ENOUGH_ABOVE
            if not former_was_wrong:
                growth = self.sites["capacity"][change.site] / change.former
                scaled.loc[rows, change.site] = readings * growth
        return scaled

    def _with_new_sites(self, table: pd.DataFrame) -> "Fleet":
        """Append the table's unknown sites, leaving `listed` and the old neighbours unchanged."""
        new = table[~table.index.isin(self.sites.index)]
        if len(new) == 0:
            return self
        if self.projection:
            new_places = self.projection.places(new)
            self._warn_if_far(new, new_places, self.projection)
        else:  # Nothing says where they are, so put them at the centre.
            new_places = np.tile(self.places.mean(axis=0), (len(new), 1))
        places = np.vstack([self.places, new_places])
        old_neighbours = self.monitor.neighbours
        new_neighbours = nearest(places, old_neighbours.shape[1])[len(old_neighbours) :]
        monitor = replace(
            self.monitor,
            neighbours=np.vstack([old_neighbours, new_neighbours]),
            rated_levels=np.append(self.monitor.rated_levels, ceilings(new)),
            farm_changes=np.append(self.monitor.farm_changes, np.full(len(new), np.inf)),
        )
        return replace(self, sites=pd.concat([self.sites, new]), places=places, monitor=monitor)

    def _warn_if_far(self, new: pd.DataFrame, places: Floats, projection: Projection) -> None:
        """Warn of new sites that lie far from all known ones, or have their coordinates swapped."""
        from scipy.spatial import KDTree

        tree = KDTree(self.places)
        distance = np.asarray(tree.query(places)[0])  # km to the nearest known site
        extent = float(np.hypot(*np.ptp(self.places, axis=0)))
        pair = list(coordinate_columns(new) or ())
        exchanged = new.rename(columns=dict(zip(pair, pair[::-1], strict=True)))
        distance_if_swapped = np.asarray(tree.query(projection.places(exchanged))[0])
        swapped = (pair[0] == "lat") & (distance > max(extent, _SWAP_TEST_KM))
        swapped &= distance_if_swapped < distance / 4
        if swapped.any():
            warn(f"The latitude and longitude of {listed(new.index[swapped])} look swapped.")
        if (far := ~swapped & (distance > max(_FAR_KM, _FAR_EXTENTS * extent))).any():
            warn(
                f"{listed(new.index[far])} lie up to {distance[far].max():,.0f} km from the nearest "
                "fitted site, which says little of them; check their coordinates."
            )
