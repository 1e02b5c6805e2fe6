"""The colours, labels and set-up that all the figures in `windcore.plots` share."""

import datetime
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from windcore._system.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE = "#0072b2"
MAGENTA = "#b0306a"
# Each model and baseline has the same colour in every figure. The first three are the paper's
# models: temporal, spatio-temporal, and the sum of both.
MODEL_COLOURS = {
    "t": BLUE,
    "s-t": "#009e73",
    "st+t": "#e69f00",
    "adaptive": MAGENTA,
    "persistence": "#777777",
    "climatology": "#b8a47e",
    "power curve": "#56b4e9",
}
# Other labels take these in turn.
_OTHER_COLOURS = ("#000000", "#d55e00", "#6a3d9a", "#8c564b", "#17a2a2")
# A line across a whole figure has markers only up to this many points. More would hide the line.
MAX_MARKERS = 100
PERCENT_LABEL = "% of capacity"


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1, **subplot_options: Any
) -> tuple["Figure", Any]:
    """Return a figure of this size in inches, and its (row, column) array of axes.

    It is made without pyplot, so it needs no display and changes no global state.
    """
    figure: Figure = require("matplotlib.figure", "plot").Figure(
        (width, height), layout="constrained"
    )
    axes = figure.subplots(rows, columns, squeeze=False, **subplot_options)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colour_of(model: str, models: Iterable[str]) -> str:
    """Return a model's colour. A label with none of its own gets one by its place in `models`."""
    if model in MODEL_COLOURS:
        return MODEL_COLOURS[model]
    others = [name for name in dict.fromkeys(models) if name not in MODEL_COLOURS]
    return _OTHER_COLOURS[others.index(model) % len(_OTHER_COLOURS)]


def plain_text(name: object) -> str:
    """Escape the dollar signs in a name, which Matplotlib would read as mathematics."""
    return str(name).replace("$", r"\$")


def label_power_in_time(
    axis: Any, zone: datetime.tzinfo | None, unit: str | None, legend_columns: int
) -> None:
    """Give a plot of power against time its date ticks, its unit, and a legend above it."""
    dates = require("matplotlib.dates", "plot")
    locator = dates.AutoDateLocator(tz=zone)
    axis.xaxis.set(
        major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=zone)
    )
    axis.set(ylabel=plain_text(unit or "power"), ylim=0)
    axis.legend(frameon=False, ncols=legend_columns, loc="lower left", bbox_to_anchor=(0, 1))
