"""The sites that a fit knows: their table, their places, and how their readings are screened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.neighbours import nearest
from windcore.data.portfolio import Portfolio, locate
from windcore.data.screening import Monitor
from windcore.data.sites import Projection, ceilings, check_sites
from windcore.errors import InputError, listed


@dataclass(frozen=True)
class Fleet:
    sites: pd.DataFrame
    places: Floats  # (site, 2), km
    projection: Projection | None  # none if the places are stand-ins
    monitor: Monitor
    keep_stuck: bool

    @classmethod
    def of(cls, portfolio: Portfolio) -> "Fleet":
        places, projection = locate(portfolio)
        sites = portfolio.sites.copy()
        monitor = Monitor.of(portfolio.shares.to_numpy(), places, ceilings(sites), portfolio.step)
        return cls(sites, places, projection, monitor, portfolio.keep_stuck)

    @property
    def weights(self) -> Floats:
        """(site): each one's part of the total capacity."""
        capacity = self.sites["capacity"].to_numpy(dtype=float)
        return np.asarray(capacity / capacity.sum())

    def select(self, sites: pd.DataFrame | Sequence[str] | None) -> tuple[pd.DataFrame, "Fleet"]:
        """The table of the sites asked for, and the fleet with any new ones added at its end."""
        if sites is None:
            return self.sites.copy(), self
        if not isinstance(sites, pd.DataFrame):
            names = pd.Index([sites] if np.isscalar(sites) else list(sites)).astype(str)
            if len(unknown := names.difference(self.sites.index)):
                raise InputError(
                    f"{listed(unknown)} are not among the fitted sites. For new sites, give a "
                    "table with their capacities and coordinates."
                )
            sites = self.sites.loc[names]
        table = check_sites(sites)
        new = table[~table.index.isin(self.sites.index)]
        if len(new) == 0:
            return table, self
        middle = np.tile(self.places.mean(axis=0), (len(new), 1))  # if nothing says where they are
        added = self.projection.places(new) if self.projection else middle
        places = np.vstack([self.places, added])
        known = self.monitor.neighbours
        neighbours = np.vstack([known, nearest(places, known.shape[1])[len(known) :]])
        monitor = Monitor(
            neighbours, np.append(self.monitor.tops, ceilings(new)), self.monitor.steps
        )
        return table, replace(
            self, sites=pd.concat([self.sites, new]), places=places, monitor=monitor
        )
