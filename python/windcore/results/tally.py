"""Running sums of scores, whose size does not depend on the number of samples."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from windcore import scores
from windcore._system.files import atomic_write
from windcore._types import Floats
from windcore.data.samples import LEVELS, grouping, sample_quantiles

INTERVALS = (50, 80, 90)
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
HITS = [f"hit{round(100 * level)}" for level in LEVELS]
SUMS = ["count", "missing", "squared", "crps", "pinball", *(f"width{i}" for i in INTERVALS), *HITS]


def series_of(sites: pd.DataFrame, by: str | None) -> pd.MultiIndex:
    """The (level, name) of every farm, every group and the total."""
    groups = [(by, name) for name in grouping(sites, by)[0].index] if by else []
    series = [*(("site", name) for name in sites.index), *groups, ("total", "total")]
    return pd.MultiIndex.from_tuples(series, names=["level", "name"])


def with_groups(values: Floats, sites: pd.DataFrame, by: str | None) -> Floats:
    """From (..., site) shares to (..., series). A group with a missing farm is missing."""
    weights = np.hstack([grouping(sites, column)[1] for column in [by] * bool(by) + [None]])
    if not np.isnan(values.min(initial=0)):
        return np.concatenate([values, values @ weights], axis=-1)
    summed = np.where(np.isnan(values) @ weights > 0, np.nan, np.nan_to_num(values) @ weights)
    return np.concatenate([values, summed], axis=-1)


@dataclass(frozen=True)
class Case:
    """What the forecasts from one origin are scored against."""

    origin: int
    outcomes: Floats  # (lead, series), shares; NaN where there is nothing to score
    series: pd.MultiIndex
    everything: pd.MultiIndex  # the series of all cases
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
        x, y, series, origin = 100 * x, 100 * case.outcomes, case.series, case.origin
        known, quantiles, crps = ~np.isnan(y), sample_quantiles(x, LEVELS), scores.crps(x, y)
        at = {round(100 * level): values for level, values in zip(LEVELS, quantiles, strict=True)}
        loss = scores.quantile_loss(quantiles, y, LEVELS)
        widths = [at[50 + size // 2] - at[50 - size // 2] for size in INTERVALS]
        values = [
            known,
            known,
            (x.mean(axis=0) - y) ** 2,
            crps,
            loss.mean(axis=0),
            *widths,
            *scores.hits(x, y),
        ]
        block = np.where(known, values, 0)
        block[SUMS.index("missing")] = ~known

        sums = self.sums.setdefault(
            model, np.zeros((len(case.everything), case.most_leads, len(SUMS)))
        )
        sums[case.everything.get_indexer(series), case.first : case.first + len(y)] += block.T
        for level in series.unique("level"):
            own = known & (series.get_level_values("level") == level)
            row = {"model": model, "origin": origin, "level": level, "count": int(own.sum())}
            if joint and level == "total" and own.any():
                row["energy"] = scores.energy_score(x[..., -1], y[:, -1])
                row["variogram"] = scores.variogram_score(x[..., -1], y[:, -1])
            self.note("origins", **row, crps=float(crps[own].sum()))
        if example:
            fan = np.array([*(at[round(100 * level)] for level in FAN), y]).round(2)
            self.note(
                "examples",
                model=model,
                origin=origin,
                first=case.first,
                series=series.tolist(),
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
