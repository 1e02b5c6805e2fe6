"""An evaluation's scores and reliability."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from windcore.plots.style import COLOURS, PERCENT, new_figure, plain_text
from windcore.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS = {"site": "Farms", "total": "Total"}


def scores_by_lead(evaluation: Results) -> "Figure":
    """RMSE and CRPS by lead, for the farms and for the total."""
    table = evaluation.summary("lead")
    figure, axes = new_figure(9, 6, 2, 2, sharex=True)
    for row, (level, title) in zip(axes, _LEVELS.items(), strict=True):
        for axis, score in zip(row, ("rmse", "crps"), strict=True):
            for model, own in table[table["level"] == level].groupby("model", sort=False):
                axis.plot(
                    own["lead"],
                    own[score],
                    ".-",
                    color=COLOURS.get(str(model)),
                    label=plain_text(model),
                )
            axis.set(title=f"{title}: {score.upper()}", ylabel=PERCENT, ylim=0)
            axis.locator_params("x", integer=True)
    for axis in axes[1]:
        axis.set_xlabel("lead, steps")
    axes[0, 0].legend(frameon=False)
    return figure


def reliability(evaluation: Results, leads: Sequence[int] = (1, 7, 13, 19)) -> "Figure":
    """Observed against nominal levels, with 90% consistency bars. Leads past the last become it."""
    table = evaluation.reliability
    shown = sorted({min(lead, int(table["lead"].max())) for lead in leads})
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
                    color=COLOURS.get(str(model)),
                    label=plain_text(model),
                )
            axis.set(title=f"{title}, lead {lead}", aspect="equal")
        row[0].set_ylabel("observed")
    for axis in axes[1]:
        axis.set_xlabel("nominal")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    return figure
