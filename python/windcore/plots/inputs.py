"""Figures of what a forecast rests on: the learned power curves, and the schedules."""

from typing import TYPE_CHECKING

import pandas as pd

from windcore.data.grid import nanoseconds
from windcore.data.portfolio import Portfolio, valid_shares
from windcore.data.schedules import Schedules
from windcore.errors import InputError
from windcore.fitting import Fit
from windcore.plots.style import (
    BLUE,
    MAGENTA,
    PERCENT_LABEL,
    label_power_in_time,
    new_figure,
    plain_text,
)
from windcore.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The legend of the power curves names the farms only if there are at most this many.
_MAX_NAMED_FARMS = 10
# It cuts their names to this many characters.
_MAX_NAME_LENGTH = 30


def power_curves(fit: Fit | Results) -> "Figure":
    """Plot each farm's learned power curve: its mean output when the forecast wind is steady.

    Args:
        fit: A fit of the adaptive model with a wind speed. It may also be the `Evaluation` of a
            backtest of that model, whose last fit is then drawn.

    Returns:
        The figure, in % of capacity against the forecast wind speed in m/s. With more than ten
            farms, it shows their mean in place of their names.

    Raises:
        InputError: If no power curves were learned.
    """
    curves = fit.power_curves
    sites = fit.sites if isinstance(fit, Fit) else fit.portfolio.sites
    if curves.empty:
        raise InputError(
            "There are no power curves: they need the adaptive model, and a wind speed."
        )
    figure, axes = new_figure(8, 3.8)
    axis = axes[0, 0]
    percent = 100 * curves / sites["capacity"][curves.columns]
    if len(percent.columns) <= _MAX_NAMED_FARMS:
        lines = axis.plot(percent.index, percent.to_numpy())
        names = [plain_text(name)[:_MAX_NAME_LENGTH] for name in percent]
        axis.legend(lines, names, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        axis.plot(percent.index, percent.to_numpy(), color=BLUE, alpha=0.35, linewidth=0.8)
        axis.plot(percent.index, percent.mean(axis=1), color="black", label="the farms' mean")
        axis.legend(frameon=False)
    axis.set(
        xlabel=f"forecast {plain_text(curves.index.name)}, m/s",
        ylabel=PERCENT_LABEL,
        ylim=(0, 100),
        xlim=0,
    )
    return figure


def schedules(portfolio: Portfolio) -> "Figure":
    """Plot the total output with the capacity in service, and with the most that the limits allowed.

    The schedules are drawn as they stood after all their revisions.

    Args:
        portfolio: The farms and their readings, with any availability and limits.

    Returns:
        The figure, with power in the readings' unit against time.
    """
    times = portfolio.times
    final = Schedules().merged(portfolio.schedules)  # Merging applies all revisions.
    stamp_lag = portfolio.step.value if portfolio.stamps == "end" else 0  # ns from a step's start
    restrictions = final.at(nanoseconds(times), portfolio.sites["capacity"], stamp_lag)
    capacity = portfolio.sites["capacity"].to_numpy()
    total = (pd.DataFrame(valid_shares(portfolio)) * capacity).sum(axis=1, min_count=1)
    figure, axes = new_figure(9, 3.2)
    axis = axes[0, 0]
    axis.plot(times, total, color="#555555", linewidth=0.5, label="readings")
    if restrictions.available is not None:
        axis.plot(times, restrictions.available @ capacity, color=BLUE, label="in service")
    if restrictions.limit is not None:
        axis.plot(times, restrictions.highest @ capacity, "--", color=MAGENTA, label="with limits")
    label_power_in_time(axis, times.tz, portfolio.unit, legend_columns=3)
    return figure
