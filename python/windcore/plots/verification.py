"""Figures that verify an evaluation's forecasts: scores by lead, and reliability diagrams."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from windcore.plots.style import MAX_MARKERS, PERCENT_LABEL, colour_of, new_figure, plain_text
from windcore.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each figure has a row of panels for each of these levels, under these titles.
_LEVEL_TITLES = {"site": "Farms", "total": "Total"}


def _add_legend(figure: "Figure", axes: Any) -> None:
    """Add one legend for all the panels, since a benchmark may appear in only some of them."""
    lines = {
        name: line
        for axis in axes.flat
        for line, name in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    figure.legend(lines.values(), list(lines), loc="outside right center", frameon=False)


def scores_by_lead(evaluation: Results) -> "Figure":
    """Plot each model's RMSE and CRPS against the lead, for the farms and for the total.

    Args:
        evaluation: The result of a backtest or a study.

    Returns:
        The figure, with four panels in % of capacity against the lead in hours.
    """
    table = evaluation.summary("lead")
    models = evaluation.summary()["model"]
    figure, axes = new_figure(9, 6, 2, 2, sharex=True)
    for panels, (level, title) in zip(axes, _LEVEL_TITLES.items(), strict=True):
        for axis, score in zip(panels, ("rmse", "crps"), strict=True):
            for model, rows in table[table["level"] == level].groupby("model", sort=False):
                axis.plot(
                    rows["lead"] * evaluation.lead_hours,
                    rows[score],
                    ".-" if len(rows) <= MAX_MARKERS / 2 else "-",
                    color=colour_of(str(model), models),
                    label=plain_text(model),
                )
            axis.set(title=f"{title}: {score.upper()}", ylabel=PERCENT_LABEL, ylim=0)
            axis.locator_params("x", integer=True)
    for axis in axes[1]:
        axis.set_xlabel("lead, hours")
    _add_legend(figure, axes)
    return figure


def reliability(evaluation: Results, leads: Sequence[int] = (1, 7, 13, 19)) -> "Figure":
    """Draw reliability diagrams of each model's quantiles, for the farms and for the total.

    Each plots the share of outcomes below a quantile against its nominal level. A calibrated forecast
    follows the diagonal, within the grey 90% consistency bars (Bröcker and Smith, 2007).

    Args:
        evaluation: The result of a backtest or a study.
        leads: The numbers of the leads to draw, counted from 1. One that lies outside the scored
            leads is replaced by the nearest of them.

    Returns:
        The figure, with a column of two panels for each lead.
    """
    table = evaluation.reliability
    first_lead, last_lead = table["lead"].min(), table["lead"].max()
    shown = sorted({int(np.clip(lead, first_lead, last_lead)) for lead in leads})
    models = evaluation.summary()["model"]
    figure, axes = new_figure(2.6 * len(shown) + 1.5, 5.6, 2, len(shown), sharex=True, sharey=True)
    for panels, (level, title) in zip(axes, _LEVEL_TITLES.items(), strict=True):
        for axis, lead in zip(panels, shown, strict=True):
            panel_rows = table[(table["level"] == level) & (table["lead"] == lead)]
            bars = panel_rows.drop_duplicates("nominal")  # those of the first model
            axis.vlines(bars["nominal"], bars["low"], bars["high"], color="#cccccc", linewidth=3)
            axis.plot([0, 1], [0, 1], color="black", linewidth=0.6)
            for model, rows in panel_rows.groupby("model"):
                axis.plot(
                    rows["nominal"],
                    rows["observed"],
                    color=colour_of(str(model), models),
                    label=plain_text(model),
                )
            axis.set(title=f"{title}, {lead * evaluation.lead_hours:.3g} h ahead", aspect="equal")
        panels[0].set_ylabel("observed")
    for axis in axes[1]:
        axis.set_xlabel("nominal")
    _add_legend(figure, axes)
    return figure
