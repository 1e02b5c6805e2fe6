"""Fan charts, which draw a forecast as its median inside its 50% and 90% prediction intervals."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from windcore._types import Floats
from windcore.data.samples import sample_quantiles
from windcore.errors import InputError, check_choice
from windcore.forecast import Forecast
from windcore.plots.style import (
    BLUE,
    MAGENTA,
    MAX_MARKERS,
    MODEL_COLOURS,
    PERCENT_LABEL,
    label_power_in_time,
    new_figure,
)
from windcore.results.sums import FAN_LEVELS
from windcore.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _draw_fan(axis: Any, x: Any, quantiles: Floats, colour: str) -> None:
    """Draw one fan from (level, x) quantiles at the `FAN_LEVELS`."""
    q05, q25, median, q75, q95 = quantiles
    axis.fill_between(x, q05, q95, color=colour, alpha=0.18, linewidth=0, label="90%")
    axis.fill_between(x, q25, q75, color=colour, alpha=0.3, linewidth=0, label="50%")
    axis.plot(x, median, color=colour, label="median")


def fan(forecast: Forecast, site: str | None = None, readings: pd.Series | None = None) -> "Figure":
    """Draw a fan chart of one site's forecast, or of the total's.

    It shows the median, the central 50% and 90% intervals, and any ceiling that the schedules set.

    Args:
        forecast: The forecast to draw.
        site: The name of one of its sites. By default, their total is drawn.
        readings: Power by time, in the readings' unit, to draw as well. It may lie before the
            forecast, or be what followed.

    Returns:
        The figure, with power in the readings' unit against time.

    Raises:
        InputError: If the forecast has no such site.
    """
    if site is None:
        forecast = forecast.aggregate()
        site = "total"
    check_choice("site", site, forecast.sites.index)
    column = forecast.sites.index.get_loc(site)
    capacity = forecast.sites["capacity"].iloc[column]
    figure, axes = new_figure(8, 3.4)
    axis = axes[0, 0]
    quantiles = sample_quantiles(forecast.samples[:, :, column], FAN_LEVELS) * capacity
    _draw_fan(axis, forecast.times, quantiles, BLUE)
    if readings is not None:
        axis.plot(
            readings.index,
            readings,
            ".-" if len(readings) <= MAX_MARKERS else "-",
            color="black",
            linewidth=0.8,
            markersize=3,
            label="readings",
        )
    if forecast.ceiling is not None and (forecast.ceiling[:, column] < 1).any():
        ceiling = forecast.ceiling[:, column] * capacity
        axis.plot(
            forecast.times, ceiling, "--", color=MAGENTA, drawstyle="steps-mid", label="schedule"
        )
    label_power_in_time(axis, forecast.times.tz, forecast.unit, legend_columns=5)
    return figure


def fans(
    evaluation: Results, model: str, name: str = "total", level: str | None = None
) -> "Figure":
    """Draw fan charts of the forecasts in `Evaluation.examples`, with the outcomes that followed.

    Args:
        evaluation: The result of a backtest or a study.
        model: The label of the model or baseline whose forecasts to draw.
        name: The farm or the group to draw, or "total".
        level: "site", the grouping column or "total". It is needed only if `name` occurs at more
            than one of these.

    Returns:
        The figure, with a panel for each origin, in % of capacity against the lead in hours.

    Raises:
        InputError: If the evaluation kept no such forecast.
    """
    table = evaluation.examples
    table = table[(table["model"] == model) & (table["name"] == name)]
    table = table[table["level"] == (level or table["level"].max())]
    if table.empty:
        raise InputError(f"The evaluation has no forecast of {name!r} by {model!r}.")
    figure, axes = new_figure(10, 2.9, 1, table["origin"].nunique(), sharey=True)
    for axis, (origin, rows) in zip(axes[0], table.groupby("origin"), strict=True):
        hours = rows["lead"] * evaluation.lead_hours
        quantiles = rows.filter(regex=r"^q\d").to_numpy().T
        _draw_fan(axis, hours, quantiles, MODEL_COLOURS.get(model, BLUE))
        axis.plot(
            hours,
            rows["outcome"],
            "o" if len(rows) <= MAX_MARKERS / 2 else "-",
            color="black",
            markersize=3,
            linewidth=0.7,
            label="outcome",
        )
        is_time = isinstance(origin, pd.Timestamp)  # A study numbers its data sets instead.
        title = f"{origin:%Y-%m-%d %H:%M}" if is_time else f"data set {origin!s}"
        axis.set(title=title, xlabel="lead, hours")
        axis.locator_params("x", integer=True, nbins=5)
    axes[0, 0].set(ylabel=PERCENT_LABEL, ylim=0)
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    return figure
