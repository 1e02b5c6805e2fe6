"""Running sums of scores, whose size does not depend on the number of samples."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windcore import scores
from windcore._system.files import atomic_write
from windcore._types import Bools, Floats, Ints
from windcore.data.samples import (
    LEVELS,
    count_sorted,
    crps_of_sorted,
    grouping,
    hit_shares,
    in_order,
    quantiles_of_sorted,
)

INTERVALS = (50, 80, 90)
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
HITS = [f"hit{round(100 * level)}" for level in LEVELS]
SUMS = ["count", "missing", "squared", "crps", "pinball", *(f"width{i}" for i in INTERVALS), *HITS]


def series_of(sites: pd.DataFrame, by: str | None) -> pd.MultiIndex:
    """The (level, name) of every farm, every group and the total."""
    groups = [(by, name) for name in grouping(sites, by)[0].index] if by else []
    series = [*(("site", name) for name in sites.index), *groups, ("total", "total")]
    return pd.MultiIndex.from_tuples(series, names=["level", "name"])


@dataclass(frozen=True)
class Scored:
    """The series that a task scores, worked out once for all its origins."""

    sites: pd.DataFrame
    series: pd.MultiIndex
    levels: dict[str, Bools]  # (series), by level
    weights: Floats  # (site, group and total)
    capacity: Floats  # (series)
    places: Ints  # (series): among the series of all tasks
    everything: int  # how many those are

    @classmethod
    def of(cls, sites: pd.DataFrame, by: str | None, among: pd.DataFrame) -> "Scored":
        series, everything = series_of(sites, by), series_of(among, by)
        levels = series.get_level_values("level")
        tables, weights = zip(*(grouping(sites, c) for c in [by] * bool(by) + [None]), strict=True)
        return cls(
            sites,
            series,
            {level: np.asarray(levels == level) for level in levels.unique()},
            np.hstack(weights),
            np.concatenate([table["capacity"] for table in (sites, *tables)]),
            everything.get_indexer(series),
            len(everything),
        )

    def with_groups(self, values: Floats) -> Floats:
        """From (..., site) shares to (..., series). A group with a missing farm is missing."""
        flat = values.reshape(-1, values.shape[-1])
        summed = flat @ self.weights
        if np.isnan(summed).any():
            lacking = np.isnan(flat) @ self.weights > 0
            summed = np.where(lacking, np.nan, np.nan_to_num(flat) @ self.weights)
        return np.concatenate([values, summed.reshape(*values.shape[:-1], -1)], axis=-1)


@dataclass(frozen=True)
class Case:
    """What the forecasts from one origin are scored against."""

    origin: int
    outcomes: Floats  # (lead, series), shares; NaN where there is nothing to score
    scored: Scored
    first: int  # the leads before those that are scored
    most_leads: int  # of any case, those included


@dataclass
class Tally:
    """All scores are in % of capacity."""

    sums: dict[str, Floats] = field(default_factory=dict)  # by model: (series, lead, sum)
    # Rows of plain values. "origins" has one per model, origin and level.
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    def note(self, table: str, **row: Any) -> None:
        self.tables.setdefault(table, []).append(row)

    def add(self, other: "Tally") -> None:
        for model, sums in other.sums.items():
            self.sums[model] = self.sums.get(model, 0) + sums
        for table, rows in other.tables.items():
            self.tables.setdefault(table, []).extend(rows)

    def score(self, model: str, case: Case, x: Floats, example: bool, joint: bool = True) -> None:
        """Adds one forecast, as (sample, lead, series) shares. joint: its samples are paths."""
        y, scored, origin, total = 100 * case.outcomes, case.scored, case.origin, 100 * x[..., -1]
        ordered, known = in_order(x), ~np.isnan(y)
        quantiles = 100 * np.moveaxis(quantiles_of_sorted(ordered, np.array(LEVELS)), -1, 0)
        errors = np.subtract(ordered, case.outcomes[..., None], out=ordered)
        below, reached = (count_sorted(errors, side) for side in (np.less, np.less_equal))
        hits, crps = (
            hit_shares(below, reached - below, len(x), LEVELS),
            100 * crps_of_sorted(errors),
        )
        bias = 100 * errors.mean(axis=-1)
        at = {round(100 * level): values for level, values in zip(LEVELS, quantiles, strict=True)}
        loss = scores.quantile_loss(quantiles, y, LEVELS)
        widths = [at[50 + size // 2] - at[50 - size // 2] for size in INTERVALS]
        values = [
            known,
            known,
            bias**2,
            crps,
            loss.mean(axis=0),
            *widths,
            *hits,
        ]
        block = np.where(known, values, 0)
        block[SUMS.index("missing")] = ~known

        sums = self.sums.setdefault(
            model, np.zeros((scored.everything, case.most_leads, len(SUMS)))
        )
        sums[scored.places, case.first : case.first + len(y)] += block.T
        for level, members in scored.levels.items():
            own = known & members
            row = {"model": model, "origin": origin, "level": level, "count": int(own.sum())}
            if joint and level == "total" and own.any():
                row["energy"] = scores.energy_score(total, y[:, -1])
                row["variogram"] = scores.variogram_score(total, y[:, -1])
            self.note("origins", **row, crps=float(crps[own].sum()))
        if example:
            fan = np.array([*(at[round(100 * level)] for level in FAN), y]).round(2)
            self.note(
                "examples",
                model=model,
                origin=origin,
                first=case.first,
                series=scored.series.tolist(),
                values=fan.T.tolist(),
            )

    def save(self, path: Path) -> None:
        text = json.dumps({"models": list(self.sums), "tables": self.tables}).encode()
        with atomic_write(path) as stream:
            np.savez(
                stream, text=np.frombuffer(text, np.uint8), sums=np.array(list(self.sums.values()))
            )

    @classmethod
    def load(cls, path: Path) -> "Tally":
        with np.load(path) as saved:
            text = json.loads(saved["text"].tobytes())
            return cls(dict(zip(text["models"], saved["sums"], strict=True)), text["tables"])
