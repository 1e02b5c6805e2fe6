"""An evaluation's sums, as tidy tables and in words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.portfolio import Portfolio
from windcore.data.samples import LEVELS
from windcore.results.tally import FAN, HITS, INTERVALS, SUMS, Tally
from windcore.scores import consistency_bars

PERSISTENCE = "persistence"  # the baseline's label
COST = "imbalance cost"
_RESAMPLES = 2000


def block_bootstrap(values: Floats, counts: Floats, block: int) -> tuple[float, float]:
    """A 95% interval for sum(values) / sum(counts), from circular blocks of origins."""
    size = len(values)
    if size < 3 * block:
        return np.nan, np.nan
    rows = (np.arange(size)[:, None] + np.arange(block)) % size
    picks = np.random.default_rng(0).integers(size, size=(_RESAMPLES, -(-size // block)))
    means = values[rows].sum(axis=1)[picks].sum(axis=1) / counts[rows].sum(axis=1)[picks].sum(
        axis=1
    )
    low, high = np.quantile(means, [0.025, 0.975])
    return float(low), float(high)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The tables of an `Evaluation`, from which its plots and its report are drawn."""

    _tally: Tally
    _series: pd.MultiIndex
    setting: str
    portfolio: Portfolio
    _origin_labels: pd.Index
    _block: int = 1  # origins in a block of the bootstrap
    _overlap: float = 1.0  # origins whose horizons share a moment
    _period: pd.Timedelta | None = None  # of a lead, if it is not the readings' step
    _rivals: tuple[str, ...] = ()  # the forecasts that were given to compare with

    @property
    def lead_hours(self) -> float:
        """The length of a lead."""
        return float((self._period or self.portfolio.step) / pd.Timedelta("1h"))

    @property
    def scores(self) -> pd.DataFrame:
        """By model, level, name and lead."""
        return self.summary(by=("name", "lead"))

    def summary(self, by: str | tuple[str, ...] = ()) -> pd.DataFrame:
        """By model and level, and by "name" or "lead" if asked: the outcomes scored (count) and
        missing, rmse, crps, pinball, and the coverage and width of the 50, 80 and 90% intervals."""
        sums = self._grouped([by] if isinstance(by, str) else list(by))
        means = sums.div(sums["count"], axis=0)
        table = sums[["count", "missing"]].astype(int)
        table = table.assign(
            rmse=np.sqrt(means["squared"]), crps=means["crps"], pinball=means["pinball"]
        )
        for size in INTERVALS:
            table[f"coverage{size}"] = 100 * (
                means[f"hit{50 + size // 2}"] - means[f"hit{50 - size // 2}"]
            )
        return table.join(means[[f"width{size}" for size in INTERVALS]]).reset_index()

    @property
    def reliability(self) -> pd.DataFrame:
        """By model, level, lead and nominal level: the share observed below that quantile, and the
        90% consistency bar from low to high, which takes each origin as one case."""
        sums = self._grouped(["lead"])
        observed = (
            sums[HITS].div(sums["count"], axis=0).set_axis(pd.Index(LEVELS, name="nominal"), axis=1)
        )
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
        """By model, level and origin: the count, the mean crps, and for the total's path over the
        leads the energy and variogram scores."""
        rows = self._table(
            "origins", ["model", "origin", "level", "count", "crps", "energy", "variogram"]
        )
        ways = {"count": "sum", "crps": "sum", "energy": "mean", "variogram": "mean"}
        table = (
            rows[rows["count"] > 0].groupby(["model", "level", "origin"]).agg(ways).reset_index()
        )
        return table.assign(crps=table["crps"] / table["count"])

    @property
    def skill(self) -> pd.DataFrame:
        """By model and level, at the origins shared with persistence: the skill, 1 − crps over
        persistence's, in %, and the difference in crps with its 95% interval from low to high."""
        baseline = self.origins[self.origins["model"] == PERSISTENCE]
        paired = self.origins.merge(
            baseline, on=["level", "origin", "count"], suffixes=("", "_base")
        )
        rows = []
        for (model, level), own in paired[paired["model"] != PERSISTENCE].groupby(
            ["model", "level"]
        ):
            counts = own["count"].to_numpy()
            ours, theirs = (own[name].to_numpy() * counts for name in ("crps", "crps_base"))
            interval = block_bootstrap(ours - theirs, counts, self._block)
            skill = 100 * (1 - ours.sum() / theirs.sum()) if theirs.sum() > 0 else np.nan
            rows.append((model, level, skill, (ours - theirs).sum() / counts.sum(), *interval))
        return pd.DataFrame(rows, columns=["model", "level", "skill", "difference", "low", "high"])

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """By model, rival and level, on the cases that both have: the measure, `ours` and `theirs`,
        and their difference with its 95% interval from low to high.

        A point forecast is met by the model's median, on the absolute error; quantiles by the model's
        own at those levels, on twice the pinball loss. With costs, there are rows for those too, in
        money over the whole backtest.
        """
        keys, rows = ["model", "rival", "level", "measure"], []
        duels = self._table("duels", [*keys, "origin", "count", "ours", "theirs"])
        sums = duels[duels["count"] > 0].groupby([*keys, "origin"]).sum()
        for names, own in sums.groupby(keys):
            counts, ours, theirs = (
                own[n].to_numpy(dtype=float) for n in ("count", "ours", "theirs")
            )
            scale = counts.sum() if names[-1] == COST else 1
            found = [ours.sum(), theirs.sum(), ours.sum() - theirs.sum()]
            interval = block_bootstrap(ours - theirs, counts, self._block)
            values = scale * np.array([*(np.array(found) / counts.sum()), *interval])
            rows.append([*names, int(counts.sum()), *values])
        return pd.DataFrame(
            rows, columns=[*keys, "count", "ours", "theirs", "difference", "low", "high"]
        )

    @property
    def costs(self) -> pd.DataFrame:
        """By model and level: what imbalance would have cost, with each bid at its cheapest quantile."""
        rows = self._table("costs", ["model", "level", "origin", "count", "cost"])
        return rows.groupby(["model", "level"], as_index=False)[["count", "cost"]].sum()

    @property
    def power_curves(self) -> pd.DataFrame:
        """As `Fit.power_curves`, from the last fit of the adaptive model."""
        row = max(self._tally.tables.get("curves", []), key=lambda row: row["origin"], default=None)
        if row is None:
            return pd.DataFrame()
        return pd.DataFrame(row["values"], pd.Index(row["speeds"], name=row["name"]), row["sites"])

    @property
    def failures(self) -> pd.DataFrame:
        """The forecasts that could not be made, with their errors."""
        return self._table("failures", ["model", "origin", "fold", "error"])

    @cached_property
    def examples(self) -> pd.DataFrame:
        """Quantiles and outcomes from a few origins, for fan charts. With folds, the groups and
        the total are those of the first fold."""
        parts = []
        for row in self._tally.tables.get("examples", []):
            values = np.array(row["values"], dtype=float)
            series = pd.DataFrame(row["series"], columns=["level", "name"])
            part = series.loc[series.index.repeat(values.shape[1])].reset_index(drop=True)
            part["lead"] = np.tile(np.arange(values.shape[1]) + 1 + row["first"], len(series))
            part[[*(f"q{100 * level:02g}" for level in FAN), "outcome"]] = values.reshape(
                len(part), -1
            )
            parts.append(part.assign(model=row["model"], origin=self._origin_labels[row["origin"]]))
        keys = ["model", "origin", "level", "name", "lead"]
        return (
            pd.concat(parts).drop_duplicates(keys, ignore_index=True)
            if parts
            else pd.DataFrame(columns=keys)
        )

    def verdict(self) -> str:
        """Which model is best, by how much, and whether its intervals hold."""
        summary, skill = (
            self.summary().dropna(subset="crps"),
            self.skill.set_index(["model", "level"]),
        )
        sentences = []
        for level, subject in (("total", "the total"), ("site", "single farms")):
            ranked = summary[(summary["level"] == level) & ~summary["model"].isin(self._rivals)]
            ranked = ranked.sort_values("crps")
            if ranked.empty:
                sentences.append(f"No outcome of {subject} was complete enough to score.")
                continue
            best = ranked.iloc[0]
            text = f"For {subject}, {best['model']} is best, with a CRPS of {best['crps']:.2f}% of capacity"
            if (best["model"], level) in skill.index:
                own = skill.loc[(best["model"], level), :]
                sure = "beyond chance" if own["high"] < 0 else "which could be chance"
                text += f": {own['skill']:.0f}% better than persistence, {sure}"
            origins = self.origins.groupby(["model", "level"]).size()[best["model"], level]
            # Within two standard errors, and never stricter than three points.
            leeway, off = (
                max(3, 200 * (0.09 * self._overlap / origins) ** 0.5),
                best["coverage90"] - 90,
            )
            judged = "holds" if abs(off) <= 3 else "is too narrow" if off < 0 else "is too wide"
            doubt = ", though so few origins leave that in doubt" if 3 < abs(off) <= leeway else ""
            sentences.append(
                f"{text}. Its 90% interval {judged}{doubt}: it covered {best['coverage90']:.1f}% of outcomes."
            )
            sentences += self._duels(level, ranked) or self._savings(level, str(best["model"]))
        return " ".join(sentences)

    def _savings(self, level: str, model: str) -> list[str]:
        costs = self.costs[self.costs["level"] == level].set_index("model")
        if model not in costs.index:
            return []
        alike = costs[costs["count"] == costs.at[model, "count"]]["cost"].sort_values()
        others = ", ".join(f"{cost:,.0f} with {name}" for name, cost in alike.drop(model).items())
        return [
            f"Its imbalance would have cost {alike[model]:,.0f}"
            + (f", against {others}." if others else ".")
        ]

    def _duels(self, level: str, ranked: pd.DataFrame) -> list[str]:
        """For the best of the models that is no baseline."""
        table, sentences = self.comparison[self.comparison["level"] == level], []
        models = ranked["model"][ranked["model"].isin(table["model"])]
        table = table[table["model"] == next(iter(models), None)]
        for row in table.iloc[np.argsort(table["measure"] == COST, kind="stable")].to_dict(
            "records"
        ):
            model, rival, ours, theirs = (
                row[name] for name in ("model", "rival", "ours", "theirs")
            )
            sure = "beyond chance" if row["high"] < 0 or row["low"] > 0 else "which could be chance"
            sure = "from too few origins to rule out chance" if np.isnan(row["low"]) else sure
            if row["measure"] == COST:
                sentences.append(
                    f"With {model}, imbalance would have cost {ours:,.0f}, which is {abs(ours - theirs):,.0f} "
                    f"{'less' if ours <= theirs else 'more'} than with {rival}, {sure}."
                )
            else:
                winner, loser = (model, rival) if ours <= theirs else (rival, model)
                sentences.append(
                    f"On {row['count']:,} shared cases, {winner} is better than {loser}, {sure}: its "
                    f"{row['measure']} is {min(ours, theirs):.2f}% of capacity against {max(ours, theirs):.2f}%."
                )
        return sentences

    def __repr__(self) -> str:
        return f"<Evaluation of {', '.join(self._tally.sums)}: {self.setting}>"

    def _table(self, name: str, columns: list[str]) -> pd.DataFrame:
        table = pd.DataFrame(self._tally.tables.get(name, []), columns=columns or None)
        return table.assign(origin=self._origin_labels[table["origin"].to_numpy(dtype=int)])

    def _grouped(self, keys: list[str]) -> pd.DataFrame:
        tables = []
        for model, sums in self._tally.sums.items():
            rows = self._series.repeat(sums.shape[1]).to_frame(index=False)
            rows = rows.assign(model=model, lead=np.tile(np.arange(sums.shape[1]) + 1, len(sums)))
            tables.append(rows.join(pd.DataFrame(sums.reshape(len(rows), -1), columns=SUMS)))
        table = pd.concat(tables)
        table = table[
            table["count"] + table["missing"] > 0
        ]  # such as the leads before a delivery day
        return table.groupby(["model", "level", *keys], sort=False)[SUMS].sum()
