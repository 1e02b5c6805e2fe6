"""Joint sample paths, and the quantiles, totals and probabilities that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windcore._system.extras import require
from windcore._system.runtime import serial_blas
from windcore._types import FilePath, Floats, Span
from windcore.data.grid import count_steps
from windcore.errors import InputError, check_choice, listed

if TYPE_CHECKING:
    import xarray

LEVELS = tuple(level / 20 for level in range(1, 20))


def sample_quantiles(samples: Floats, levels: Sequence[float] | float) -> Floats:
    """(level, ...) from (sample, ...), as `numpy.quantile` gives them.

    A vectorised sort of blocks that stay in cache is quicker than selecting many order statistics.
    """
    try:
        wanted = np.atleast_1d(np.asarray(levels, dtype=float))
    except (TypeError, ValueError):
        wanted = np.array([np.nan])
    if wanted.ndim != 1 or not ((wanted >= 0) & (wanted <= 1)).all():
        raise InputError(f"The levels are {levels!r}; give shares between 0 and 1, such as 0.95.")
    position = wanted * (len(samples) - 1)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    columns = samples.reshape(len(samples), -1)
    result = np.empty((columns.shape[1], len(wanted)))
    for start in range(0, len(result), 64):
        block = columns[:, start : start + 64].T.copy()
        block.sort(axis=1)
        low = block[:, below]
        result[start : start + 64] = low + (position - below) * (block[:, above] - low)
    return result.T.reshape(len(wanted), *samples.shape[1:])


def grouping(sites: pd.DataFrame, by: str | None) -> tuple[pd.DataFrame, Floats]:
    """The groups, with their capacities, and the (site, group) weights that average shares."""
    if by is None:
        codes, names = np.zeros(len(sites), dtype=int), pd.Index(["total"])
    else:
        check_choice("The column to group by", by, sites.columns)
        if (lacking := sites[by].isna()).any():
            raise InputError(f"{listed(sites.index[lacking])} have no {by}; fill it in.")
        codes, names = pd.factorize(sites[by].astype(str), sort=True)
    weights = np.zeros((len(sites), len(names)))
    weights[np.arange(len(sites)), codes] = sites["capacity"]
    capacity = weights.sum(axis=0)
    return pd.DataFrame({"capacity": capacity}, pd.Index(names, name="site")), weights / capacity


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Joint paths for some sites. Everything but `samples` is in the readings' own unit."""

    samples: Floats  # (sample, lead, site), shares of capacity
    times: pd.DatetimeIndex  # of the leads
    step: pd.Timedelta
    sites: pd.DataFrame
    latest: Floats  # (site): shares at the origin, NaN where unknown
    level: str = "site"  # or "total", or the column that was grouped by

    def aggregate(self, by: str | None = None) -> "Forecast":
        """The total, or one group for each value of a column of `sites`, path by path."""
        groups, weights = grouping(self.sites, by)
        with serial_blas():
            samples = (self.samples @ weights).clip(0, 1)
        unknown = np.isnan(self.latest) @ weights > 0
        latest = np.where(unknown, np.nan, np.nan_to_num(self.latest) @ weights)
        return Forecast(samples, self.times, self.step, groups, latest, by or "total")

    def quantiles(self, levels: Sequence[float] | float = LEVELS) -> pd.DataFrame:
        """A row per site, lead and level, with the columns time, lead, site, quantile, power."""
        values = sample_quantiles(self.samples, levels) * self._capacity
        rows = self._rows()
        table = rows.loc[rows.index.repeat(len(values))].reset_index(drop=True)
        return table.assign(quantile=np.tile(levels, len(rows)), power=values.T.ravel())

    def to_pandas(self, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
        """A row per site and lead: time, lead, level, name, mean, q05, q10, ..., q95."""
        values = sample_quantiles(self.samples, levels) * self._capacity
        table = self._rows().rename(columns={"site": "name"})
        table.insert(2, "level", self.level)
        table["mean"] = (self.samples.mean(axis=0) * self._capacity).T.ravel()
        names = [f"q{100 * level:02g}" for level in levels]
        return table.join(pd.DataFrame(values.T.reshape(len(table), -1), columns=names))

    def to_parquet(self, path: FilePath, levels: Sequence[float] = LEVELS) -> None:
        """Writes `to_pandas(levels)`."""
        self.to_pandas(levels).to_parquet(str(path), index=False)

    def to_xarray(self) -> "xarray.DataArray":
        """The paths over (sample, time, site). Needs the extra `xarray`."""
        coordinates: dict[str, Any] = {
            "time": self.times,
            "site": self.sites.index.tolist(),
            "lead": ("time", np.arange(1, len(self.times) + 1)),
            "capacity": ("site", self._capacity),
        }
        array: xarray.DataArray = require("xarray", "xarray").DataArray(
            self.samples * self._capacity, coordinates, ("sample", "time", "site"), name="power"
        )
        return array

    def probability_of_no_output(self) -> pd.DataFrame:
        """By time and site."""
        return self._by_time((self.samples <= 0).mean(axis=0))

    def probability_above(self, power: float | pd.Series) -> pd.DataFrame:
        """By time and site. `power` is one level for all, or a Series by site."""
        return self._by_time((self.samples > self._share(power)).mean(axis=0))

    def probability_below(self, power: float | pd.Series) -> pd.DataFrame:
        """By time and site. `power` is one level for all, or a Series by site."""
        return self._by_time((self.samples < self._share(power)).mean(axis=0))

    def probability_of_ramp(
        self, size: float | pd.Series, within: Span, direction: str = "either"
    ) -> pd.DataFrame:
        """By time and site: that by then the power has moved by `size` in at most `within`.

        `direction` is "up", "down" or "either". A ramp may start at the last reading. The last
        row covers the whole horizon.
        """
        check_choice("direction", direction, ("up", "down", "either"))
        least = self._share(size)
        if (least <= 0).any():
            raise InputError("A ramp's size must be above zero; use direction='down' for a fall.")
        start = np.broadcast_to(self.latest, self.samples[:, :1].shape)
        paths = np.concatenate([start, self.samples], axis=1)
        ended = np.zeros(self.samples.shape, dtype=bool)
        for lag in range(1, min(count_steps("within", within, self.step), len(self.times)) + 1):
            change = paths[:, lag:] - paths[:, :-lag]
            if direction != "down":
                ended[:, lag - 1 :] |= change >= least
            if direction != "up":
                ended[:, lag - 1 :] |= -change >= least
        return self._by_time(np.logical_or.accumulate(ended, axis=1).mean(axis=0))

    def energy(
        self, start: pd.Timestamp | str | None = None, end: pd.Timestamp | str | None = None
    ) -> pd.DataFrame:
        """By sample and site: the energy of the leads stamped from `start` to `end` inclusive.

        It is in the readings' unit times hours. By default it covers the whole horizon.
        """
        first, last = self._lead_at(start, 0), self._lead_at(end, len(self.times) - 1)
        if first > last:
            raise InputError(f"The period ends at {end}, before it starts at {start}.")
        hours = self.step / pd.Timedelta("1h")
        totals = self.samples[:, first : last + 1].sum(axis=1) * self._capacity * hours
        return pd.DataFrame(totals, columns=self.sites.index).rename_axis("sample")

    def __repr__(self) -> str:
        count, leads, sites = self.samples.shape
        return f"<Forecast of {sites} sites, {count} paths of {leads} leads from {self.times[0]}>"

    @property
    def _capacity(self) -> Floats:
        return self.sites["capacity"].to_numpy(dtype=float)

    def _rows(self) -> pd.DataFrame:
        leads = np.tile(np.arange(len(self.times)), len(self.sites))
        names = self.sites.index.repeat(len(self.times))
        return pd.DataFrame({"time": self.times[leads], "lead": leads + 1, "site": names})

    def _by_time(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.times, self.sites.index)

    def _share(self, power: float | pd.Series) -> Floats:
        by_site = (
            power.rename(index=str).reindex(self.sites.index)
            if isinstance(power, pd.Series)
            else power
        )
        values = pd.to_numeric(pd.Series(by_site, self.sites.index), errors="coerce")
        if values.isna().any():
            raise InputError(f"Give a power as a number for {listed(values.index[values.isna()])}.")
        return np.asarray(values.to_numpy(dtype=float) / self._capacity)

    def _lead_at(self, time: pd.Timestamp | str | None, default: int) -> int:
        if time is None:
            return default
        try:
            stamp = pd.Timestamp(time)
            return self.times.tolist().index(
                stamp if stamp.tz else stamp.tz_localize(self.times.tz)
            )
        except ValueError:
            raise InputError(
                f"{time} is not among the forecast's times, {self.times[0]} to {self.times[-1]}."
            ) from None
