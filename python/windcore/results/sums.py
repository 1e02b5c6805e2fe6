"""Running sums of forecast scores, which an evaluation keeps in place of the forecasts.

Each task of a backtest or a study scores its forecasts into a `ScoreSums`. The runner adds these
up, and `windcore.results.tables` turns the total into tables.

A *series* is anything that is scored: a farm, a group of farms, or the total. Its *level* says
which: "site", the name of the grouping column, or "total".
"""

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

# The central prediction intervals whose coverage and width are scored, in %.
INTERVALS = (50, 80, 90)
# The quantile levels that a fan chart draws.
FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
# "hit5" to "hit95" count the outcomes that fell below the quantile of that level.
HIT_NAMES = [f"hit{round(100 * level)}" for level in LEVELS]
# The last axis of `ScoreSums.by_model`. Checkpoints store the sums in this order.
SUM_NAMES = [
    "count",
    "missing",
    "squared",
    "crps",
    "pinball",
    *(f"width{size}" for size in INTERVALS),
    *HIT_NAMES,
]
# The table of paired comparisons with benchmark forecasts, under the name that checkpoints store.
PAIRED_TABLE = "duels"


def series_of(sites: pd.DataFrame, by: str | None) -> pd.MultiIndex:
    """Return the (level, name) of every farm, then of every group, then of the total."""
    farms = [("site", name) for name in sites.index]
    groups = [(by, name) for name in grouping(sites, by)[0].index] if by else []
    return pd.MultiIndex.from_tuples([*farms, *groups, ("total", "total")], names=["level", "name"])


@dataclass(frozen=True)
class ScoredSeries:
    """The farms, groups and total that one task scores.

    In cross-validation a task scores only its held-out farms, so these may be a subset of the
    series of the whole evaluation.
    """

    sites: pd.DataFrame
    index: pd.MultiIndex  # the (level, name) of each series
    in_level: dict[str, Bools]  # by level, (series): True for the series of that level
    weights: Floats  # (site, aggregate): each farm's share of each group's capacity and the total's
    capacity: Floats  # (series), in the readings' unit
    positions: Ints  # (series): where each stands among the series of the whole evaluation
    overall_count: int  # of the series of the whole evaluation

    @classmethod
    def of(cls, sites: pd.DataFrame, by: str | None, all_sites: pd.DataFrame) -> "ScoredSeries":
        """Return the series of `sites`, which are some or all of the evaluation's `all_sites`."""
        index = series_of(sites, by)
        overall = series_of(all_sites, by)
        levels = index.get_level_values("level")
        groupings = [by, None] if by else [None]  # None stands for the total
        aggregates, weights = zip(*(grouping(sites, column) for column in groupings), strict=True)
        return cls(
            sites=sites,
            index=index,
            in_level={level: np.asarray(levels == level) for level in levels.unique()},
            weights=np.hstack(weights),
            capacity=np.concatenate([table["capacity"] for table in (sites, *aggregates)]),
            positions=overall.get_indexer(index),
            overall_count=len(overall),
        )

    def with_aggregates(self, shares: Floats) -> Floats:
        """Extend (..., site) shares of capacity to (..., series), with the groups and the total.

        A group or the total is missing wherever one of its farms is.
        """
        flat = shares.reshape(-1, shares.shape[-1])
        aggregates = flat @ self.weights
        if np.isnan(aggregates).any():
            # NaN times a weight of zero is NaN, so one missing farm has spoiled every group.
            incomplete = np.isnan(flat) @ self.weights > 0
            aggregates = np.where(incomplete, np.nan, np.nan_to_num(flat) @ self.weights)
        return np.concatenate([shares, aggregates.reshape(*shares.shape[:-1], -1)], axis=-1)


@dataclass(frozen=True)
class Outcomes:
    """The observed output that the forecasts from one origin are scored against."""

    origin: int  # a row of the readings, or the number of a study's data set
    shares: Floats  # (lead, series), shares of capacity; NaN where there is nothing to score
    series: ScoredSeries
    skipped_leads: int  # between the origin and the first scored lead, as before a delivery day
    max_leads: int  # the most leads that any origin has, counting the skipped ones


@dataclass
class ScoreSums:
    """Sums of scores over origins. Their size does not depend on the number of samples.

    Scores are in % of capacity. Checkpoints store the names of the tables and of their columns, so
    renaming one would keep old checkpoints from resuming.

    Attributes:
        by_model: For each model's label, a (series, lead, sum) array of the sums in `SUM_NAMES`.
        tables: Lists of rows that JSON can hold, by name: "origins", "examples", "failures",
            "costs", "curves", `PAIRED_TABLE`, and a study's "estimates".
    """

    by_model: dict[str, Floats] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    def add_row(self, table: str, **row: Any) -> None:
        self.tables.setdefault(table, []).append(row)

    def add(self, other: "ScoreSums") -> None:
        """Add another task's sums to these, and append its rows."""
        for model, sums in other.by_model.items():
            self.by_model[model] = self.by_model.get(model, 0) + sums
        for table, rows in other.tables.items():
            self.tables.setdefault(table, []).extend(rows)

    def score(
        self,
        model: str,
        outcomes: Outcomes,
        samples: Floats,
        *,
        keep_example: bool,
        joint: bool = True,
    ) -> None:
        """Score one forecast, and add it to the sums.

        Args:
            model: The label to add it under.
            outcomes: What was observed.
            samples: The forecast, as (sample, lead, series) shares of capacity.
            keep_example: Whether to keep its quantiles for a fan chart.
            joint: Whether each sample is a path over the leads. Only then do the energy and
                variogram scores apply.
        """
        series = outcomes.series
        observed = 100 * outcomes.shares
        known = ~np.isnan(observed)

        # One sort serves the quantiles, the hits and the CRPS.
        ordered = in_order(samples)  # (lead, series, sample)
        quantiles = 100 * np.moveaxis(quantiles_of_sorted(ordered, np.array(LEVELS)), -1, 0)
        errors = np.subtract(ordered, outcomes.shares[..., None], out=ordered)
        below = count_sorted(errors, np.less)
        ties = count_sorted(errors, np.less_equal) - below
        hits = hit_shares(below, ties, len(samples), LEVELS)
        crps = 100 * crps_of_sorted(errors)
        error_of_mean = 100 * errors.mean(axis=-1)
        pinball = scores.quantile_loss(quantiles, observed, LEVELS).mean(axis=0)
        percentile = dict(zip((round(100 * level) for level in LEVELS), quantiles, strict=True))
        widths = [percentile[50 + size // 2] - percentile[50 - size // 2] for size in INTERVALS]

        scored = np.where(known, [error_of_mean**2, crps, pinball, *widths, *hits], 0)
        terms = np.concatenate([[known, ~known], scored])  # (sum, lead, series), as in SUM_NAMES
        shape = (series.overall_count, outcomes.max_leads, len(SUM_NAMES))
        sums = self.by_model.setdefault(model, np.zeros(shape))
        leads = slice(outcomes.skipped_leads, outcomes.skipped_leads + len(observed))
        sums[series.positions, leads] += terms.T

        for level, in_level in series.in_level.items():
            cells = known & in_level
            count = int(cells.sum())
            row = {"model": model, "origin": outcomes.origin, "level": level, "count": count}
            if joint and level == "total" and count:
                total_paths = 100 * samples[..., -1]
                row["energy"] = scores.energy_score(total_paths, observed[:, -1])
                row["variogram"] = scores.variogram_score(total_paths, observed[:, -1])
            self.add_row("origins", **row, crps=float(crps[cells].sum()))

        if keep_example:
            fan = [percentile[round(100 * level)] for level in FAN_LEVELS]
            self.add_row(
                "examples",
                model=model,
                origin=outcomes.origin,
                first=outcomes.skipped_leads,
                series=series.index.tolist(),
                # (series, lead, column): the fan's quantiles, and then the outcome.
                values=np.array([*fan, observed]).round(2).T.tolist(),
            )

    def save(self, path: Path) -> None:
        """Write one file of a checkpoint: the sums as an array, and the tables as JSON."""
        text = json.dumps({"models": list(self.by_model), "tables": self.tables}).encode()
        sums = np.array(list(self.by_model.values()))
        with atomic_write(path) as stream:
            np.savez(stream, text=np.frombuffer(text, np.uint8), sums=sums)

    @classmethod
    def load(cls, path: Path) -> "ScoreSums":
        """Read a file that `save` wrote."""
        with np.load(path) as saved:
            text = json.loads(saved["text"].tobytes())
            return cls(dict(zip(text["models"], saved["sums"], strict=True)), text["tables"])
