"""What every step of the default model is given: the readings, the weather and the settings.

One `Context` is made for each fit, update or forecast, so that all steps see the same data. Its
methods answer the questions that several steps ask, such as which sites have reported recently.

Readings are *shares* of capacity, with a *row* for each time step. A time is a *step index*, which
counts those steps since 1970. A forecast is made at an *origin*, for a *lead* of some steps.
*Short-range* learners go by the latest readings, and *long-range* ones by the weather. *Hindcasts*
are forecasts of the history, from which a fit learns how to blend and calibrate them.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from windcore._types import Bools, Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.observations import Observations
from windcore.models.adaptive.archive import Archive
from windcore.models.adaptive.leads import DAY, HOUR
from windcore.models.adaptive.quantiles import Predictor
from windcore.models.adaptive.settings import AdaptiveSettings
from windcore.models.interface import Request
from windcore.models.settings import Model


@dataclass(frozen=True)
class Context:
    """All that is known during one fit, one update or one forecast.

    Attributes:
        model: The model that the user asked for, with the settings of its ST+T.
        settings: The tuned numbers.
        observations: In a fit, the whole history. Otherwise the readings that the model keeps,
            followed in an update by the new ones.
        archive: The weather, as it was known at each origin.
        climatology: (site, level) quantiles of each site's output in the long run.
        threads: How many may be used.
        request: The paths that are asked for. It is None except in a forecast.
        reading_counts: After a fit, how many readings each fitted site had before those that are
            kept. They tell a site with a history from a new one.
        long_range: The blend of the long-range learners, once they have had their turn. It is None
            if none of them has a forecast.
        long_range_days: In a fit, the days of history that the long-range learners had.
        origins: In a fit, the rising origins that hindcasts will be asked for.
        kept_rows: In a fit, how many of the latest readings the model will keep.
    """

    model: Model
    settings: AdaptiveSettings
    observations: Observations
    archive: Archive
    climatology: Floats
    threads: int = 1
    request: Request | None = None
    reading_counts: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    long_range: Predictor | None = None
    long_range_days: float = 0
    origins: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    kept_rows: int = 0

    @property
    def wanted(self) -> Request:
        """The request, where the context is known to be a forecast's."""
        assert self.request is not None
        return self.request

    @property
    def step(self) -> pd.Timedelta:
        """The time between two readings."""
        return self.observations.step

    @property
    def sites(self) -> int:
        """The number of sites, with any that only this forecast names."""
        return len(self.observations.fleet.sites)

    @property
    def origin(self) -> int:
        """The step index of the last row of readings."""
        return self.observations.history.step_index

    @property
    def first_index(self) -> int:
        """The step index of the first row of readings."""
        return self.origin - len(self.observations.shares) + 1

    @property
    def last_confirmed(self) -> int:
        """The last step index whose readings cannot later turn out to be from a stuck meter."""
        return self.origin - self.observations.fleet.monitor.steps

    @property
    def recent_shares(self) -> Floats:
        """In a fit, the latest (row, site) readings, which the short-range learners learn from."""
        rows = max(self.settings.readings.history_days * DAY // self.step, self.kept_rows)
        return self.observations.shares[-rows:]

    @property
    def days_read(self) -> float:
        """In a fit, the days among those rows that have any reading."""
        return int(rows_with_any(self.recent_shares).sum()) * self.step / DAY

    @property
    def long_range_informs(self) -> bool:
        """In a fit, whether the long-range forecast covers enough of those days to learn from."""
        settings = self.settings.readings
        needed = max(settings.long_range_days, settings.long_range_share * self.days_read)
        return self.long_range is not None and self.long_range_days >= needed

    @property
    def silent_rows(self) -> int:
        """The rows since any site's last reading, or 0 if that is recent enough to forecast from."""
        read = rows_with_any(self.observations.shares)[::-1]
        rows = int(read.argmax()) if read.any() else len(read)
        return rows if rows * self.step > self.settings.blend.fresh_hours * HOUR else 0

    def counts_after(self, rows: int) -> Ints:
        """Return `reading_counts` for every site, after the next so many rows of readings."""
        uncounted = self.observations.shares[self.observations.fleet.monitor.steps :]
        counts = np.isfinite(uncounted[:rows]).sum(axis=0)
        counts[: len(self.reading_counts)] += self.reading_counts
        return np.asarray(counts)

    def has_history(self) -> Bools:
        """Return whether each site has had enough readings for the short-range learners."""
        counts = self.counts_after(len(self.observations.shares))
        needed = min(self.settings.blend.history_hours * HOUR / self.step, counts.max() / 2)
        return np.asarray((counts >= needed) & (counts > 0))

    def ages(self) -> Floats:
        """Return the steps since each site's last reading, or infinity if that is not to be used."""
        read = ~np.isnan(self.observations.shares[::-1])
        ages = np.where(read.any(axis=0) & self.has_history(), read.argmax(axis=0), np.inf)
        return np.where(ages <= self.settings.blend.fresh_hours * HOUR / self.step, ages, np.inf)

    def forecast_pairs(self) -> tuple[Ints, Ints]:
        """Return the origin and the lead of each step of the requested forecast."""
        return np.full(self.wanted.leads, self.origin), np.arange(1, self.wanted.leads + 1)

    def reported_at(self, origins: Ints) -> Bools:
        """Return (origin, site) flags that say whether the site had a reading at that very time."""
        rows = origins - self.first_index
        return np.asarray(~np.isnan(self.observations.shares[rows.clip(0)]) & (rows >= 0)[:, None])

    def verifiable_rows(self) -> Ints:
        """Return the archive's rows at which a long-range hindcast can be compared with a reading."""
        verifiable = rows_with_any(self.archive.outcomes(self.observations))
        if self.archive.drivers:
            verifiable &= self.archive.has(*self.archive.drivers)
        return np.flatnonzero(verifiable)

    def sample_of(self, rows: Ints) -> Ints:
        """Return a random sample of these rows that is within the budget, in their order."""
        budget = self.settings.budget
        most = int(np.clip(budget.sample_cells // self.sites, *budget.sample_rows))
        return np.sort(np.random.default_rng(0).permutation(rows)[:most])

    def batches(self, items: Ints, pairs_each: int = 1) -> list[Ints]:
        """Split items into batches whose forecasts fit the budget for memory."""
        size = max(1, self.settings.budget.batch_cells // (pairs_each * self.sites))
        return [items[start : start + size] for start in range(0, len(items), size)]
