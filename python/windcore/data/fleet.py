"""The sites that a fit knows: their table, their places, and how their readings are screened."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._system.runtime import serial_blas
from windcore._types import Floats, Ints
from windcore.data.neighbours import nearest, stand_in_places
from windcore.data.screening.monitor import Monitor
from windcore.data.screening.winds import WeatherNorm
from windcore.data.sites import Projection, ceilings, check_sites, coordinate_columns
from windcore.data.tables import Tables
from windcore.errors import InputError, listed, warn

_FAR_KM, _FAR_EXTENTS = 1000, 2  # a new site is far off if it is beyond both, from the nearest
_MOVED_KM = 1


def locate(sites: pd.DataFrame, shares: Floats) -> tuple[Floats, Projection | None]:
    """(site, 2) km. Without coordinates there is no projection, and the places are stand-ins."""
    if coordinate_columns(sites) is None:
        with serial_blas():
            return stand_in_places(shares), None
    projection = Projection.around(sites)
    return projection.places(sites), projection


@dataclass(frozen=True)
class Resizing:
    site: str
    until: pd.Timestamp  # the last reading at the former capacity
    former: float


@dataclass(frozen=True)
class Fleet:
    sites: pd.DataFrame  # a row for each column of the model, those of removed farms too
    places: Floats  # (site, 2), km
    projection: Projection | None  # none if the places are stand-ins
    monitor: Monitor
    keep_stuck: bool
    weather_norms: dict[str, WeatherNorm]
    listed: Ints  # the rows that are in the user's table, in its order
    resizings: tuple[Resizing, ...] = ()

    @classmethod
    def of(cls, portfolio: Tables, shares: Floats, norms: dict[str, WeatherNorm]) -> "Fleet":
        """shares: the portfolio's, without those that are impossible."""
        sites = portfolio.sites.copy()
        places, projection = locate(sites, shares)
        monitor = Monitor.of(shares, places, ceilings(sites), portfolio.step)
        return cls(
            sites, places, projection, monitor, portfolio.keep_stuck, norms, np.arange(len(sites))
        )

    @property
    def table(self) -> pd.DataFrame:
        """The sites as they now stand."""
        return self.sites.take(self.listed)

    @property
    def weights(self) -> Floats:
        """(site): each one's part of the total capacity."""
        capacity = np.zeros(len(self.sites))
        capacity[self.listed] = self.sites["capacity"].to_numpy(dtype=float)[self.listed]
        return np.asarray(capacity / capacity.sum())

    def select(self, sites: pd.DataFrame | Sequence[str] | None) -> tuple[pd.DataFrame, "Fleet"]:
        """The table of the sites asked for, and the fleet with any new ones added at its end."""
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
        fleet = self._with_new(table[~table.index.isin(self.sites.index)])
        back = np.setdiff1d(fleet.sites.index.get_indexer(table.index), self.listed)
        return table, replace(fleet, listed=np.append(self.listed, back)) if len(back) else fleet

    def differing(self, table: pd.DataFrame) -> list[str]:
        """The known sites whose rows in a checked table say something else."""
        names, columns = (
            a.intersection(b) for a, b in zip(table.axes, self.sites.axes, strict=True)
        )
        new, old = (own.loc[names, columns] for own in (table, self.sites))
        differs = (new.astype(object) != old.astype(object)) & new.notna()
        return list(names[differs.any(axis=1)])

    def with_table(self, table: pd.DataFrame, last_read: Mapping[str, pd.Timestamp]) -> "Fleet":
        """With just these sites, as this checked table has them. last_read: by site."""
        fleet = self._with_new(table[~table.index.isin(self.sites.index)])
        rows = fleet.sites.index.get_indexer(table.index)
        if self.projection is not None:
            moved = np.hypot(*(self.projection.places(table) - fleet.places[rows]).T) > _MOVED_KM
            if moved.any():
                warn(
                    f"{listed(table.index[moved])} have moved, which counts from the next full fit."
                )
        former = fleet.sites["capacity"].iloc[rows]
        resized = former[(former != table["capacity"]) & former.index.isin(list(last_read))]
        resizings = tuple(Resizing(str(n), last_read[str(n)], size) for n, size in resized.items())
        removed = fleet.sites.drop(table.index)
        sites = table
        if len(removed):
            sites = pd.concat([table, removed[removed.columns.intersection(table.columns)]])
        sites = sites.loc[fleet.sites.index]
        monitor = replace(fleet.monitor, tops=np.minimum(fleet.monitor.tops, ceilings(sites)))
        return replace(
            fleet, sites=sites, monitor=monitor, listed=rows, resizings=self.resizings + resizings
        )

    def at_present_size(self, power: pd.DataFrame) -> pd.DataFrame:
        """Readings from before a change of capacity, scaled to what the farm would make now."""
        scaled, done = power.copy() if self.resizings else power, dict[str, pd.Timestamp]()
        for change in (change for change in self.resizings if change.site in power):
            rows = power.index <= change.until
            if change.site in done:
                rows &= power.index > done[change.site]
            done[change.site], then = change.until, power.loc[rows, change.site]
            # Readings well above the former capacity show that it was simply wrong.
            if not (then > 1.15 * change.former).mean() > 0.01:
                scaled.loc[rows, change.site] = then * (
                    self.sites["capacity"][change.site] / change.former
                )
        return scaled

    def _with_new(self, new: pd.DataFrame) -> "Fleet":
        if len(new) == 0:
            return self
        added = np.tile(self.places.mean(axis=0), (len(new), 1))  # if nothing says where they are
        if self.projection:
            added = self.projection.places(new)
            self._warn_if_far(new, added, self.projection)
        places, known = np.vstack([self.places, added]), self.monitor.neighbours
        neighbours = np.vstack([known, nearest(places, known.shape[1])[len(known) :]])
        monitor = replace(
            self.monitor,
            neighbours=neighbours,
            tops=np.append(self.monitor.tops, ceilings(new)),
            farm_changes=np.append(self.monitor.farm_changes, np.full(len(new), np.inf)),
        )
        return replace(self, sites=pd.concat([self.sites, new]), places=places, monitor=monitor)

    def _warn_if_far(self, new: pd.DataFrame, places: Floats, projection: Projection) -> None:
        from scipy.spatial import KDTree

        tree, pair = KDTree(self.places), list(coordinate_columns(new) or ())
        away, extent = (
            np.asarray(tree.query(places)[0]),
            float(np.hypot(*np.ptp(self.places, axis=0))),
        )
        exchanged = new.rename(columns=dict(zip(pair, pair[::-1], strict=True)))
        swapped = (pair[0] == "lat") & (away > max(extent, 200))
        swapped &= np.asarray(tree.query(projection.places(exchanged))[0]) < away / 4
        if swapped.any():
            warn(f"The latitude and longitude of {listed(new.index[swapped])} look swapped.")
        if (far := ~swapped & (away > max(_FAR_KM, _FAR_EXTENTS * extent))).any():
            warn(
                f"{listed(new.index[far])} lie up to {away[far].max():,.0f} km from the nearest fitted "
                "site, which says little of them; check their coordinates."
            )
