"""An evaluation's sums, as tidy tables and in words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.portfolio import Portfolio
from windcore.forecast import LEVELS
from windcore.results.tally import FAN, HITS, INTERVALS, SUMS, Tally
from windcore.scores import consistency_bars

PERSISTENCE = "persistence"  # the baseline's label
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
            part["lead"] = np.tile(np.arange(values.shape[1]) + 1, len(series))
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
            ranked = summary[summary["level"] == level].sort_values("crps")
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
        return " ".join(sentences)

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
        return pd.concat(tables).groupby(["model", "level", *keys], sort=False)[SUMS].sum()
