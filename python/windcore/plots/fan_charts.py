"""Forecasts as medians within their intervals."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from windcore._types import Floats
from windcore.data.samples import sample_quantiles
from windcore.errors import InputError, check_choice
from windcore.forecast import Forecast
from windcore.plots.style import (
    COLOURS,
    MOST_MARKERS,
    PERCENT,
    label_power_in_time,
    new_figure,
)
from windcore.results.tables import Results
from windcore.results.tally import FAN

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _bands(axis: Any, x: Any, quantiles: Floats, colour: str) -> None:
    axis.fill_between(
        x, quantiles[0], quantiles[4], color=colour, alpha=0.18, linewidth=0, label="90%"
    )
    axis.fill_between(
        x, quantiles[1], quantiles[3], color=colour, alpha=0.3, linewidth=0, label="50%"
    )
    axis.plot(x, quantiles[2], color=colour, label="median")


def fan(forecast: Forecast, site: str | None = None, readings: pd.Series | None = None) -> "Figure":
    """One site's forecast, by default the total's, with any readings before it or outcomes."""
    shown = forecast.aggregate() if site is None else forecast
    site = "total" if site is None else site
    check_choice("site", site, shown.sites.index)
    at = shown.sites.index.get_loc(site)
    figure, axes = new_figure(8, 3.4)
    axis = axes[0, 0]
    quantiles = sample_quantiles(shown.samples[:, :, at], FAN) * shown.sites["capacity"].iloc[at]
    _bands(axis, shown.times, quantiles, COLOURS["t"])
    if readings is not None:
        axis.plot(
            readings.index,
            readings,
            ".-" if len(readings) <= MOST_MARKERS else "-",
            color="black",
            linewidth=0.8,
            markersize=3,
            label="readings",
        )
    if shown.ceiling is not None and (shown.ceiling[:, at] < 1).any():
        most = shown.ceiling[:, at] * shown.sites["capacity"].iloc[at]
        axis.plot(shown.times, most, "--", color="#b0306a", drawstyle="steps-mid", label="schedule")
    label_power_in_time(axis, shown.times.tz, shown.unit, legend_columns=5)
    return figure


def fans(
    evaluation: Results, model: str, name: str = "total", level: str | None = None
) -> "Figure":
    """A model's forecasts of one farm, one group or the total from a few origins, with outcomes."""
    table = evaluation.examples
    table = table[(table["model"] == model) & (table["name"] == name)]
    table = table[table["level"] == (level or table["level"].max())]
    if table.empty:
        raise InputError(f"The evaluation has no forecast of {name!r} by {model!r}.")
    figure, axes = new_figure(10, 2.9, 1, table["origin"].nunique(), sharey=True)
    for axis, (origin, own) in zip(axes[0], table.groupby("origin"), strict=True):
        hours = own["lead"] * evaluation.lead_hours
        _bands(
            axis,
            hours,
            own.filter(regex=r"^q\d").to_numpy().T,
            COLOURS.get(model, "#0072b2"),
        )
        style = "o" if len(own) <= MOST_MARKERS / 2 else "-"
        axis.plot(
            hours,
            own["outcome"],
            style,
            color="black",
            markersize=3,
            linewidth=0.7,
            label="outcome",
        )
        title = (
            f"{origin:%Y-%m-%d %H:%M}"
            if isinstance(origin, pd.Timestamp)
            else f"data set {origin!s}"
        )
        axis.set(title=title, xlabel="lead, hours")
        axis.locator_params("x", integer=True, nbins=5)
    axes[0, 0].set(ylabel=PERCENT, ylim=0)
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    return figure
