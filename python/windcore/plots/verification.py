"""An evaluation's scores and reliability."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from windcore.plots.style import MOST_MARKERS, PERCENT, colour_of, new_figure, plain_text
from windcore.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS = {"site": "Farms", "total": "Total"}


def _legend(figure: "Figure", axes: Any) -> None:
    """Of every model, though some may be in one panel alone."""
    lines = {
        name: line
        for axis in axes.flat
        for line, name in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    figure.legend(lines.values(), list(lines), loc="outside right center", frameon=False)


def scores_by_lead(evaluation: Results) -> "Figure":
    """RMSE and CRPS by lead, for the farms and for the total."""
    table = evaluation.summary("lead")
    models = evaluation.summary()["model"]
    figure, axes = new_figure(9, 6, 2, 2, sharex=True)
    for row, (level, title) in zip(axes, _LEVELS.items(), strict=True):
        for axis, score in zip(row, ("rmse", "crps"), strict=True):
            for model, own in table[table["level"] == level].groupby("model", sort=False):
                axis.plot(
                    own["lead"] * evaluation.lead_hours,
                    own[score],
                    ".-" if len(own) <= MOST_MARKERS / 2 else "-",
                    color=colour_of(str(model), models),
                    label=plain_text(model),
                )
            axis.set(title=f"{title}: {score.upper()}", ylabel=PERCENT, ylim=0)
            axis.locator_params("x", integer=True)
    for axis in axes[1]:
        axis.set_xlabel("lead, hours")
    _legend(figure, axes)
    return figure


def reliability(evaluation: Results, leads: Sequence[int] = (1, 7, 13, 19)) -> "Figure":
    """Observed against nominal levels, with 90% consistency bars. A lead that was not scored moves in."""
    table = evaluation.reliability
    shown = sorted({int(np.clip(lead, table["lead"].min(), table["lead"].max())) for lead in leads})
    models = evaluation.summary()["model"]
    figure, axes = new_figure(2.6 * len(shown) + 1.5, 5.6, 2, len(shown), sharex=True, sharey=True)
    for row, (level, title) in zip(axes, _LEVELS.items(), strict=True):
        for axis, lead in zip(row, shown, strict=True):
            panel = table[(table["level"] == level) & (table["lead"] == lead)]
            bars = panel.drop_duplicates("nominal")
            axis.vlines(bars["nominal"], bars["low"], bars["high"], color="#cccccc", linewidth=3)
            axis.plot([0, 1], [0, 1], color="black", linewidth=0.6)
            for model, own in panel.groupby("model"):
                axis.plot(
                    own["nominal"],
                    own["observed"],
                    color=colour_of(str(model), models),
                    label=plain_text(model),
                )
            axis.set(title=f"{title}, {lead * evaluation.lead_hours:.3g} h ahead", aspect="equal")
        row[0].set_ylabel("observed")
    for axis in axes[1]:
        axis.set_xlabel("nominal")
    _legend(figure, axes)
    return figure
