"""Saves the forecasts that `Live` issues, and later scores them against the readings.

Forecasts are kept in the store as quantiles and means, not as sample paths. Only the total is
scored.
"""

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.grid import nanoseconds, stamps_at, times_from
from windcore.data.samples import LEVELS, sample_quantiles
from windcore.data.screening.findings import Finding
from windcore.forecast import Forecast
from windcore.live.store import Store
from windcore.scores import quantile_loss

_FINE = [level / 100 for level in range(1, 100)]  # for the total, enough to give its CRPS
_LEAST_READ = 0.95  # of the capacity, for a total to count as known
_SCORES = ["origin", "lead", "crps", "covered", "error", "persistence_error"]


def groupings(sites: pd.DataFrame) -> list[str]:
    """The columns of text that put the farms into groups."""
    texts = sites.select_dtypes(exclude="number").dropna(axis=1)
    fewer = texts.astype(str).nunique() < max(len(sites), 2)
    return [str(name) for name in texts.columns[fewer] if name not in ("total", "site", "")]


def keep(store: Store, forecast: Forecast, origin: pd.Timestamp) -> None:
    """It replaces an earlier one from that origin."""
    parts = [forecast, *(forecast.aggregate(by) for by in (None, *groupings(forecast.sites)))]
    rows = []
    for part in parts:
        levels, capacity = (
            _FINE if part.level == "total" else LEVELS,
            part.sites["capacity"].to_numpy(),
        )
        values = np.concatenate(
            [sample_quantiles(part.samples, levels), [part.samples.mean(axis=0)]]
        )
        about = {"names": part.sites.index.tolist(), "step": part.step.value}
        if part.level == "total":
            about["farms"] = forecast.sites["capacity"].to_dict()
        rows.append((part.level, origin.value, about, values * capacity))
    with store.transaction():
        for row in rows:
            store.add_forecast(*row)


def issued(store: Store, origin: pd.Timestamp, level: str) -> pd.DataFrame | None:
    """With the columns of `Forecast.to_pandas`."""
    for _, about, values in store.forecasts(level, origin.value, origin.value):
        step, (leads, count) = pd.Timedelta(about["step"]), values.shape[1:]
        lead = np.tile(np.arange(leads), count)
        table = {
            "time": times_from(origin + step, step, leads)[lead],
            "lead": lead + 1,
            "level": level,
        }
        table |= {"name": np.repeat(about["names"], leads), "mean": values[-1].T.ravel()}
        quantiles = values[4:99:5] if level == "total" else values[:-1]
        table |= {f"q{100 * p:02g}": q.T.ravel() for p, q in zip(LEVELS, quantiles, strict=True)}
        return pd.DataFrame(table)
    return None


def _without(power: pd.DataFrame, findings: list[Finding], faults: tuple[str, ...]) -> pd.DataFrame:
    power, zone = power.copy(), pd.DatetimeIndex(power.index).tz
    for found in findings:
        if found.fault in faults and found.site in power:
            start, end = (pd.Timestamp(time, tz=zone) for time in (found.start, found.end))
            power.loc[start:end, found.site] = np.nan
    return power


def mean_share(power: pd.DataFrame, capacity: pd.Series) -> "pd.Series[float]":
    """By time: from those of these farms that were read, if they are nearly all."""
    own = power.reindex(columns=capacity.index).clip(lower=0, upper=capacity, axis=1)
    read = own.notna().to_numpy() @ capacity.to_numpy()
    return own.sum(axis=1) / np.where(read >= _LEAST_READ * capacity.sum(), read, np.nan)


def verified(store: Store, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
    """A row for each origin and lead of the total whose outcome is known, in % of capacity."""
    power = _without(store.power(first), store.findings(first.value), ("dropout",))
    times = nanoseconds(pd.DatetimeIndex(power.index))
    totals: dict[str, pd.Series] = {}
    blocks: list[Floats] = []
    origins: list[int] = []
    for origin, about, values in store.forecasts("total", first.value, last.value):
        if (farms := str(about["farms"])) not in totals:
            totals[farms] = mean_share(power, pd.Series(about["farms"])).set_axis(times)
        leads = np.arange(values.shape[1] + 1)
        read = totals[farms].reindex(origin + about["step"] * leads).to_numpy()
        quantiles, outcome = values[:-1, :, 0] / sum(about["farms"].values()), read[1:]
        scores = [
            leads[1:],
            2 * quantile_loss(quantiles, outcome, _FINE).sum(axis=0),  # 100 times the integral
            100 * ((quantiles[4] - 1e-6 <= outcome) & (outcome <= quantiles[94] + 1e-6)),
            100 * np.abs(outcome - quantiles[49]),
            100 * np.abs(outcome - read[0]),
        ]
        blocks.append(np.column_stack(scores)[~np.isnan(outcome)])
        origins += [origin] * len(blocks[-1])
    table = pd.DataFrame(np.vstack([np.empty((0, 5)), *blocks]), columns=_SCORES[1:])
    table.insert(0, "origin", stamps_at(np.array(origins, dtype=np.int64), first.tz))
    return table.astype({"lead": int})
