"""The tables of an `Evaluation`, and its verdict in words, computed from the sums of scores.

They lie here, below the plots and the reports that read them. `windcore.evaluation.result` adds the
method that writes a report.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.grid import ceil_div
from windcore.data.portfolio import Portfolio
from windcore.data.samples import LEVELS
from windcore.results.sums import (
    FAN_LEVELS,
    HIT_NAMES,
    INTERVALS,
    PAIRED_TABLE,
    SUM_NAMES,
    ScoreSums,
)
from windcore.scores import consistency_bars

# The label of the baseline that skill is measured against.
PERSISTENCE = "persistence"
# The `measure` of the rows of `Results.comparison` that are in money.
IMBALANCE_COST = "imbalance cost"

_BOOTSTRAP_RESAMPLES = 2000
# The bootstrap gives no interval unless the origins fill this many blocks.
_MIN_BLOCKS = 3
# A 90% interval "holds" if its coverage is this close to 90, in percentage points.
_COVERAGE_TOLERANCE = 3
# The variance of whether a calibrated 90% interval covers one outcome: 0.9 × 0.1.
_COVERAGE_VARIANCE = 0.09


def block_bootstrap(values: Floats, counts: Floats, block: int) -> tuple[float, float]:
    """Return a 95% confidence interval for sum(values) / sum(counts), or NaNs from too few origins.

    This is the circular block bootstrap (Politis and Romano, 1992). Both arrays have one entry for
    each origin, in time order. Resampling runs of `block` origins keeps their serial correlation.
    """
    origins = len(values)
    if origins < _MIN_BLOCKS * block:
        return np.nan, np.nan
    blocks = (np.arange(origins)[:, None] + np.arange(block)) % origins  # one starts at each origin
    block_values = values[blocks].sum(axis=1)
    block_counts = counts[blocks].sum(axis=1)
    shape = (_BOOTSTRAP_RESAMPLES, ceil_div(origins, block))
    drawn = np.random.default_rng(0).integers(origins, size=shape)
    means = block_values[drawn].sum(axis=1) / block_counts[drawn].sum(axis=1)
    low, high = np.quantile(means, [0.025, 0.975])
    return float(low), float(high)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The tables of an `Evaluation`, from which its plots and its report are drawn.

    Attributes:
        setting: A description of what was evaluated: the origins, the farms and the leads.
        portfolio: The data that was forecast.
    """

    _sums: ScoreSums
    _series: pd.MultiIndex  # the (level, name) of each farm, each group and the total
    setting: str
    portfolio: Portfolio
    _origin_labels: pd.Index  # by the number of an origin: the label that the tables give it
    _bootstrap_block: int = 1  # consecutive origins that are resampled together
    _overlap: float = 1.0  # how many origins forecast any one time
    _period: pd.Timedelta | None = None  # the length of a lead, if it is not the readings' step
    _benchmarks: tuple[str, ...] = ()  # the names of the forecasts that were given in `compare`

    @property
    def lead_hours(self) -> float:
        """The length of one lead, in hours: the readings' step, or the backtest's `every`."""
        return float((self._period or self.portfolio.step) / pd.Timedelta("1h"))

    @property
    def scores(self) -> pd.DataFrame:
        """The scores in full detail, with a row for each model, level, name and lead.

        This is `summary(by=("name", "lead"))`, and has its columns.
        """
        return self.summary(by=("name", "lead"))

    def summary(self, by: str | tuple[str, ...] = ()) -> pd.DataFrame:
        """Return the mean scores of each model at each level.

        Args:
            by: What else to split the rows by: "name" (of the farm or group), "lead", or both.

        Returns:
            A table with the columns `model`, `level`, those in `by`, and:

                - `count` and `missing`: the outcomes that were scored, and those that were not.
                - `rmse`: the root mean squared error of the forecast's mean, in % of capacity.
                - `crps`: the continuous ranked probability score, in % of capacity.
                - `pinball`: the mean pinball loss at the levels 0.05 to 0.95, in % of capacity.
                - `coverage50`, `coverage80`, `coverage90`: the share of outcomes inside the
                  central interval of that size, in %.
                - `width50`, `width80`, `width90`: those intervals' mean widths, in % of capacity.
        """
        sums = self._sums_by([by] if isinstance(by, str) else list(by))
        means = sums.div(sums["count"], axis=0)
        table = sums[["count", "missing"]].astype(int)
        table = table.assign(
            rmse=np.sqrt(means["squared"]), crps=means["crps"], pinball=means["pinball"]
        )
        for size in INTERVALS:
            below_upper = means[f"hit{50 + size // 2}"]
            below_lower = means[f"hit{50 - size // 2}"]
            table[f"coverage{size}"] = 100 * (below_upper - below_lower)
        return table.join(means[[f"width{size}" for size in INTERVALS]]).reset_index()

    @property
    def reliability(self) -> pd.DataFrame:
        """The data of a reliability diagram: how often the outcome fell below each quantile.

        There is a row for each `model`, `level`, `lead` and `nominal` quantile level. `observed` is
        the share of outcomes below that quantile, from 0 to 1. `low` and `high` are the ends of the
        90% consistency bar (Bröcker and Smith, 2007), with each origin counted as one independent
        case.
        """
        sums = self._sums_by(["lead"])
        observed = sums[HIT_NAMES].div(sums["count"], axis=0)
        observed = observed.set_axis(pd.Index(LEVELS, name="nominal"), axis=1)
        table = observed.melt(value_name="observed", ignore_index=False).reset_index()
        cases = self.origins.groupby(["model", "level"]).size().rename("cases")
        table = table.join(cases, on=["model", "level"]).dropna(subset="cases")
        for count, rows in table.groupby("cases"):
            bars = consistency_bars(int(rows["cases"].iloc[0]), rows["nominal"].tolist())
            table.loc[table["cases"] == count, ["low", "high"]] = np.column_stack(bars)
        return table.drop(columns="cases").sort_values(
            ["model", "level", "lead", "nominal"], ignore_index=True
        )

    @cached_property
    def origins(self) -> pd.DataFrame:
        """The scores of each forecast, with a row for each `model`, `level` and `origin`.

        `count` is the number of outcomes scored, and `crps` their mean CRPS, in % of capacity. For
        the total, `energy` and `variogram` are the energy score and the variogram score of its path
        over the leads, also computed from % of capacity. They are NaN at the other levels, and for
        the forecasts given in `compare`, which have no paths.
        """
        columns = ["model", "origin", "level", "count", "crps", "energy", "variogram"]
        rows = self._table("origins", columns)
        # In cross-validation, each fold has a row of its own for the same origin.
        over_folds = {"count": "sum", "crps": "sum", "energy": "mean", "variogram": "mean"}
        scored = rows[rows["count"] > 0]
        table = scored.groupby(["model", "level", "origin"]).agg(over_folds).reset_index()
        return table.assign(crps=table["crps"] / table["count"])

    @property
    def skill(self) -> pd.DataFrame:
        """The CRPS skill score against persistence, with a row for each `model` and `level`.

        `skill` is 100 × (1 − CRPS / CRPS of persistence), so higher is better. `difference` is the
        model's CRPS minus that of persistence, in % of capacity. `low` and `high` bound it with 95%
        confidence, by a block bootstrap over the origins; they are NaN if there are too few. Only
        the origins at which both were scored on equally many outcomes count.
        """
        is_persistence = self.origins["model"] == PERSISTENCE
        paired = self.origins[~is_persistence].merge(
            self.origins[is_persistence], on=["level", "origin", "count"], suffixes=("", "_base")
        )
        rows = []
        for (model, level), pairs in paired.groupby(["model", "level"]):
            counts = pairs["count"].to_numpy()
            crps = pairs["crps"].to_numpy() * counts
            base_crps = pairs["crps_base"].to_numpy() * counts
            skill = 100 * (1 - crps.sum() / base_crps.sum()) if base_crps.sum() > 0 else np.nan
            difference = (crps - base_crps).sum() / counts.sum()
            interval = block_bootstrap(crps - base_crps, counts, self._bootstrap_block)
            rows.append((model, level, skill, difference, *interval))
        return pd.DataFrame(rows, columns=["model", "level", "skill", "difference", "low", "high"])

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Paired comparisons of each model with each benchmark forecast given in `compare`.

        There is a row for each `model`, `rival` (the benchmark's name), `level` and `measure`.
        `ours` is the model's score and `theirs` the benchmark's, on the `count` outcomes that both
        forecast. Lower is better. `difference` is ours minus theirs, and `low` and `high` bound it
        with 95% confidence, by a block bootstrap over the origins. The measures are:

        - "mean absolute error", in % of capacity, for a point forecast. The model's median is used.
        - "quantile score", in % of capacity, for a forecast of quantiles. It is twice the mean
          pinball loss, at the benchmark's quantile levels.
        - "imbalance cost", in money over the whole backtest, if `costs` were given.
        """
        keys = ["model", "rival", "level", "measure"]
        paired = self._table(PAIRED_TABLE, [*keys, "origin", "count", "ours", "theirs"])
        by_origin = paired[paired["count"] > 0].groupby([*keys, "origin"]).sum()
        rows = []
        for (model, benchmark, level, measure), sums in by_origin.groupby(keys):
            counts = sums["count"].to_numpy(dtype=float)
            ours = sums["ours"].to_numpy(dtype=float)
            theirs = sums["theirs"].to_numpy(dtype=float)
            means = np.array([ours.sum(), theirs.sum(), ours.sum() - theirs.sum()]) / counts.sum()
            interval = block_bootstrap(ours - theirs, counts, self._bootstrap_block)
            values = np.array([*means, *interval])
            if measure == IMBALANCE_COST:  # Costs are reported as totals, not as means.
                values *= counts.sum()
            rows.append([model, benchmark, level, measure, int(counts.sum()), *values])
        return pd.DataFrame(
            rows, columns=[*keys, "count", "ours", "theirs", "difference", "low", "high"]
        )

    @property
    def costs(self) -> pd.DataFrame:
        """The cost of imbalance over the whole backtest, with a row for each `model` and `level`.

        `cost` is in money, summed over `count` outcomes. Each period's bid is the quantile with the
        least expected cost, as in `Forecast.bid`. The table is empty unless `costs` were given.
        """
        rows = self._table("costs", ["model", "level", "origin", "count", "cost"])
        return rows.groupby(["model", "level"], as_index=False)[["count", "cost"]].sum()

    @property
    def power_curves(self) -> pd.DataFrame:
        """The power curves that the backtest's last fit learned, as in `Fit.power_curves`.

        The index is the wind speed in m/s, and each farm's column is its mean output, in the
        readings' unit. The table is empty if no model learned curves, and in cross-validation.
        """
        fits = self._sums.tables.get("curves", [])
        if not fits:
            return pd.DataFrame()
        last = max(fits, key=lambda row: row["origin"])
        speeds = pd.Index(last["speeds"], name=last["name"])
        return pd.DataFrame(last["values"], speeds, last["sites"])

    @property
    def failures(self) -> pd.DataFrame:
        """The forecasts that could not be made: their `model`, `origin`, `fold` and `error`."""
        return self._table("failures", ["model", "origin", "fold", "error"])

    @cached_property
    def examples(self) -> pd.DataFrame:
        """Quantiles and outcomes from up to four origins, which are kept for fan charts.

        There is a row for each `model`, `origin`, `level`, `name` and `lead`. The columns `q05`,
        `q25`, `q50`, `q75`, `q95` and `outcome` are in % of capacity. In cross-validation, the
        groups and the total are those of the first fold.
        """
        keys = ["model", "origin", "level", "name", "lead"]
        columns = [*(f"q{100 * level:02g}" for level in FAN_LEVELS), "outcome"]
        parts = []
        for row in self._sums.tables.get("examples", []):
            values = np.array(row["values"], dtype=float)  # (series, lead, column)
            leads = row["first"] + 1 + np.arange(values.shape[1])
            series = pd.DataFrame(row["series"], columns=["level", "name"])
            part = series.loc[series.index.repeat(len(leads))].reset_index(drop=True)
            part["lead"] = np.tile(leads, len(series))
            part[columns] = values.reshape(len(part), -1)
            parts.append(part.assign(model=row["model"], origin=self._origin_labels[row["origin"]]))
        if not parts:
            return pd.DataFrame(columns=keys)
        return pd.concat(parts).drop_duplicates(keys, ignore_index=True)

    def verdict(self) -> str:
        """Describe the result in a few sentences, for the total and for single farms.

        Returns:
            Text that names the model or baseline with the lowest CRPS, gives its skill against
                persistence, and says whether its 90% interval is calibrated. It also gives the
                result of any paired comparison, and any costs of imbalance.
        """
        summary = self.summary().dropna(subset="crps")
        summary = summary[~summary["model"].isin(self._benchmarks)]
        sentences = []
        for level, subject in (("total", "the total"), ("site", "single farms")):
            ranked = summary[summary["level"] == level].sort_values("crps")
            if ranked.empty:
                sentences.append(f"No outcome of {subject} was complete enough to score.")
                continue
            best = ranked.iloc[0]
            model = best["model"]
            sentences.append(
                f"For {subject}, {model} is best, with a CRPS of {best['crps']:.2f}% of capacity"
                f"{self._skill_clause(model, level)}."
            )
            sentences.append(self._coverage_sentence(model, level, best["coverage90"]))
            comparisons = self._comparison_sentences(level, ranked["model"])
            sentences += comparisons or self._cost_sentences(level, str(model))
        return " ".join(sentences)

    def _skill_clause(self, model: str, level: str) -> str:
        skill = self.skill.set_index(["model", "level"])
        if (model, level) not in skill.index:
            return ""
        row = skill.loc[(model, level), :]
        significance = "beyond chance" if row["high"] < 0 else "which could be chance"
        return f": {row['skill']:.0f}% better than persistence, {significance}"

    def _coverage_sentence(self, model: str, level: str, coverage: float) -> str:
        """Say whether a 90% interval that covered `coverage` % of the outcomes is calibrated."""
        excess = coverage - 90
        if abs(excess) <= _COVERAGE_TOLERANCE:
            judgement = "holds"
        else:
            judgement = "is too narrow" if excess < 0 else "is too wide"
            origins = self.origins.groupby(["model", "level"]).size()[model, level]
            # Origins whose horizons overlap count as one independent case.
            standard_error = 100 * (_COVERAGE_VARIANCE * self._overlap / origins) ** 0.5
            if abs(excess) <= 2 * standard_error:
                judgement += ", though so few origins leave that in doubt"
        return f"Its 90% interval {judgement}: it covered {coverage:.1f}% of outcomes."

    def _cost_sentences(self, level: str, model: str) -> list[str]:
        """Give the model's cost of imbalance, beside those summed over equally many outcomes."""
        costs = self.costs[self.costs["level"] == level].set_index("model")
        if model not in costs.index:
            return []
        comparable = costs[costs["count"] == costs.at[model, "count"]]["cost"].sort_values()
        others = [f"{cost:,.0f} with {name}" for name, cost in comparable.drop(model).items()]
        against = f", against {', '.join(others)}" if others else ""
        return [f"Its imbalance would have cost {comparable[model]:,.0f}{against}."]

    def _comparison_sentences(self, level: str, ranking: pd.Series) -> list[str]:
        """Describe the paired comparisons of the best-ranked model. Baselines have none."""
        table = self.comparison[self.comparison["level"] == level]
        compared = ranking[ranking.isin(table["model"])]
        if compared.empty:
            return []
        rows = table[table["model"] == compared.iloc[0]].to_dict("records")
        costs_last = sorted(rows, key=lambda row: row["measure"] == IMBALANCE_COST)
        return [_describe_comparison(row) for row in costs_last]

    def __repr__(self) -> str:
        return f"<Evaluation of {', '.join(self._sums.by_model)}: {self.setting}>"

    def _table(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        """Return one of the tables of rows, with the origins' labels in place of their numbers."""
        table = pd.DataFrame(self._sums.tables.get(name, []), columns=columns)
        return table.assign(origin=self._origin_labels[table["origin"].to_numpy(dtype=int)])

    def _sums_by(self, keys: list[str]) -> pd.DataFrame:
        """Return the sums in `SUM_NAMES`, added up by model, level and these further keys."""
        tables = []
        for model, sums in self._sums.by_model.items():
            series_count, lead_count, _ = sums.shape
            rows = self._series.repeat(lead_count).to_frame(index=False)
            rows = rows.assign(model=model, lead=np.tile(np.arange(lead_count) + 1, series_count))
            tables.append(rows.join(pd.DataFrame(sums.reshape(len(rows), -1), columns=SUM_NAMES)))
        table = pd.concat(tables)
        # Drop the leads that were never up for scoring, such as those before a delivery day.
        table = table[table["count"] + table["missing"] > 0]
        return table.groupby(["model", "level", *keys], sort=False)[SUM_NAMES].sum()


def _describe_comparison(row: dict[Hashable, Any]) -> str:
    """Put one row of `Results.comparison` into a sentence."""
    model, benchmark = row["model"], row["rival"]
    ours, theirs = row["ours"], row["theirs"]
    if np.isnan(row["low"]):
        significance = "from too few origins to rule out chance"
    elif row["high"] < 0 or row["low"] > 0:
        significance = "beyond chance"
    else:
        significance = "which could be chance"
    if row["measure"] == IMBALANCE_COST:
        direction = "less" if ours <= theirs else "more"
        return (
            f"With {model}, imbalance would have cost {ours:,.0f}, which is "
            f"{abs(ours - theirs):,.0f} {direction} than with {benchmark}, {significance}."
        )
    better, worse = (model, benchmark) if ours <= theirs else (benchmark, model)
    return (
        f"On {row['count']:,} shared cases, {better} is better than {worse}, {significance}: its "
        f"{row['measure']} is {min(ours, theirs):.2f}% of capacity against {max(ours, theirs):.2f}%."
    )
