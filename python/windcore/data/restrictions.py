"""Availability and export limits as arrays, and their effect on readings and on forecast paths.

`schedules.py` holds the user's schedules and evaluates them into `Restrictions`. Models learn and
forecast what the wind allows, so restrictions are taken out of the readings before a model sees
them, and imposed on its paths afterwards.
"""

from dataclasses import dataclass

import numpy as np

from windcore._types import Bools, Floats, Ints

# These are shares of capacity.
_MIN_INFORMATIVE = 0.03  # If less is in service or allowed, a reading says nothing of the wind.
_TOLERANCE_BELOW = 0.012  # A reading up to this far below a limit counts as at the limit.
_TOLERANCE_ABOVE = 0.05  # So does one up to this far above it. A higher one exceeds the limit.

_BINDING_FRACTION = 0.95  # A limit matters if it is below this fraction of the capacity in service.
_HEADROOM = 1.02  # A notice that readings exceed is raised to this multiple of their mean.


@dataclass(frozen=True)
class Restrictions:
    """The schedules at some times, as (time, site) shares of capacity.

    It counts as false if nothing is restricted.

    Attributes:
        available: The capacity in service, which output scales with. None means all of it.
        limit: The export limit, at which output is cut off. None means that there is none.
    """

    available: Floats | None = None
    limit: Floats | None = None

    def __bool__(self) -> bool:
        return self.available is not None or self.limit is not None

    def rows(self, rows: slice) -> "Restrictions":
        """Return the restrictions at a slice of the times."""
        return Restrictions(
            None if self.available is None else self.available[rows],
            None if self.limit is None else self.limit[rows],
        )

    @property
    def _in_service(self) -> Floats:
        return np.ones(1) if self.available is None else self.available

    @property
    def highest(self) -> Floats:
        """The highest share that both schedules allow: (time, site), or a single 1 with neither."""
        return np.minimum(self._in_service, 1 if self.limit is None else self.limit)

    @property
    def binding(self) -> Bools:
        """Where the limit is low enough to curtail the farm in a strong wind."""
        return np.asarray(self.highest < _BINDING_FRACTION * self._in_service)

    def per_available_capacity(self, shares: Floats) -> Floats:
        """Return readings as shares of the capacity in service; NaN where a farm is all but off."""
        if not self:
            return shares
        scaled = shares / self._in_service.clip(_MIN_INFORMATIVE)
        return np.where(self.highest < _MIN_INFORMATIVE, np.nan, scaled)

    def at_limit(self, shares: Floats) -> Bools:
        """Return where the readings stand at the export limit, and so are taken as curtailed."""
        highest = self.highest
        band_centre = (_TOLERANCE_ABOVE - _TOLERANCE_BELOW) / 2
        band_half_width = (_TOLERANCE_ABOVE + _TOLERANCE_BELOW) / 2
        in_band = np.abs(shares - highest - band_centre) <= band_half_width
        return np.asarray(in_band & (highest < self._in_service) & (highest >= _MIN_INFORMATIVE))

    def uncurtailed(self, shares: Floats) -> Floats:
        """Return readings as `per_available_capacity` does, and NaN where they were curtailed."""
        scaled = self.per_available_capacity(shares)
        return scaled if self.limit is None else np.where(self.at_limit(shares), np.nan, scaled)

    def exceeded(self, shares: Floats) -> Bools:
        """Return where two or more consecutive readings exceed what the schedules allow.

        One is not enough, since a restriction may start in the middle of a reading's interval.
        """
        if not self:
            return np.zeros(shares.shape, dtype=bool)
        above = (shares > self.highest + _TOLERANCE_ABOVE) & (self.highest < 1)
        pairs = np.pad(above[1:] & above[:-1], ((1, 1), (0, 0)))
        return np.asarray(pairs[1:] | pairs[:-1])

    def if_prolonged(self, now: "Restrictions") -> "Restrictions":
        """Return these future restrictions as they would be if those in force `now` did not end."""

        def stricter(planned: Floats | None, present: Floats | None) -> Floats | None:
            return planned if planned is None or present is None else np.minimum(planned, present)

        return Restrictions(
            stricter(self.available, now.available), stricter(self.limit, now.limit)
        )

    def impose(self, paths: Floats, sites: Ints) -> None:
        """Scale (sample, lead, site) paths by the availability and cut them at the limit, in place.

        `sites` gives the column of the restrictions for each site of the paths.
        """
        if self.available is not None:
            paths *= self.available[:, sites]
        if self.limit is not None:
            np.minimum(paths, self.limit[:, sites], out=paths)


def raise_to_readings(levels: Floats, shares: Floats, min_readings: int) -> Floats:
    """Return the levels of notices, raised wherever a farm has shown that it can produce more.

    A spell is a stretch of time over which a site's level stays the same. Once `min_readings` in a
    spell have exceeded the level, the rest of the spell is raised to just above the mean of the
    readings that have exceeded it so far. No level depends on a later reading.

    Args:
        levels: (time, site) shares of capacity that the notices allow.
        shares: (time, site) readings from the same first time. They may end sooner.
        min_readings: How many readings it takes to overrule a notice.
    """
    past_levels = levels[: len(shares)]
    above = np.zeros(levels.shape, dtype=bool)
    above[: len(shares)] = (shares > past_levels + _TOLERANCE_ABOVE / 2) & (past_levels < 1)
    raised = levels.copy()
    for site in np.flatnonzero(above.sum(axis=0) >= min_readings):
        stated = levels[:, site]
        readings_above = np.zeros(len(levels))
        readings_above[above[:, site]] = shares[above[: len(shares), site], site]
        starts_spell = np.append(True, np.abs(np.diff(stated)) > _TOLERANCE_BELOW)
        spell_starts = np.maximum.accumulate(np.where(starts_spell, np.arange(len(stated)), 0))
        counts = _sums_since(above[:, site].astype(float), spell_starts)
        sums = _sums_since(readings_above, spell_starts)
        shown = _HEADROOM * sums / counts.clip(1)
        raised[:, site] = np.where(counts >= min_readings, shown, stated).clip(max=1)
    return raised


def _sums_since(values: Floats, starts: Ints) -> Floats:
    """Return, for each row i, the sum of the values from row `starts[i]` to row i."""
    totals = np.cumsum(values)
    return np.asarray(totals - (totals - values)[starts])
