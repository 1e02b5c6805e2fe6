"""What a forecast rests on: the learned power curves, and the schedules."""

from typing import TYPE_CHECKING

import pandas as pd

from windcore.data.grid import nanoseconds
from windcore.data.portfolio import Portfolio, possible_shares
from windcore.data.schedules import Schedules
from windcore.errors import InputError
from windcore.fitting import Fit
from windcore.plots.style import PERCENT, label_power_in_time, new_figure, plain_text
from windcore.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 10


def power_curves(fit: Fit | Results) -> "Figure":
    """Each farm's mean output in a steady wind, as a fit or a backtest's last fit has learned it."""
    curves, sites = fit.power_curves, fit.sites if isinstance(fit, Fit) else fit.portfolio.sites
    if curves.empty:
        raise InputError(
            "There are no power curves: they need the adaptive model, and a wind speed."
        )
    figure, axes = new_figure(8, 3.8)
    axis, shares = axes[0, 0], 100 * curves / sites["capacity"][curves.columns]
    if len(shares.columns) <= _MOST_NAMED:
        lines = axis.plot(shares.index, shares.to_numpy())
        axis.legend(
            lines,
            [plain_text(name)[:30] for name in shares],
            frameon=False,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
    else:
        axis.plot(shares.index, shares.to_numpy(), color="#0072b2", alpha=0.35, linewidth=0.8)
        axis.plot(shares.index, shares.mean(axis=1), color="black", label="the farms' mean")
        axis.legend(frameon=False)
    axis.set(
        xlabel=f"forecast {plain_text(curves.index.name)}, m/s",
        ylabel=PERCENT,
        ylim=(0, 100),
        xlim=0,
    )
    return figure


def schedules(portfolio: Portfolio) -> "Figure":
    """The total output, under the most that the schedules allowed as they finally stood."""
    capacity, lag = portfolio.sites["capacity"], portfolio.step.value * (portfolio.stamps == "end")
    final = Schedules().merged(portfolio.schedules).at(nanoseconds(portfolio.times), capacity, lag)
    figure, axes = new_figure(9, 3.2)
    axis = axes[0, 0]
    total = (pd.DataFrame(possible_shares(portfolio)) * capacity.to_numpy()).sum(
        axis=1, min_count=1
    )
    axis.plot(portfolio.times, total, color="#555555", linewidth=0.5, label="readings")
    if final.available is not None:
        axis.plot(
            portfolio.times,
            final.available @ capacity.to_numpy(),
            color="#0072b2",
            label="in service",
        )
    if final.limit is not None:
        axis.plot(
            portfolio.times,
            final.highest @ capacity.to_numpy(),
            "--",
            color="#b0306a",
            label="with limits",
        )
    label_power_in_time(axis, portfolio.times.tz, portfolio.unit, legend_columns=3)
    return figure
