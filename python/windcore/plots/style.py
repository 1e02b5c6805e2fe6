"""What the figures share."""

import datetime
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from windcore._system.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = {
    "t": "#0072b2",
    "s-t": "#009e73",
    "st+t": "#e69f00",
    "adaptive": "#b0306a",
    "persistence": "#777777",
    "climatology": "#b8a47e",
    "power curve": "#56b4e9",
}
MOST_MARKERS = 100  # on one line, beyond which they hide it
_OTHER_COLOURS = ("#000000", "#d55e00", "#6a3d9a", "#8c564b", "#17a2a2")
PERCENT = "% of capacity"


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1, **shared: Any
) -> tuple["Figure", Any]:
    figure: Figure = require("matplotlib.figure", "plot").Figure(
        (width, height), layout="constrained"
    )
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colour_of(model: str, models: Iterable[str]) -> str:
    """Its own, or for any other label one that no model has."""
    others = [name for name in dict.fromkeys(models) if name not in COLOURS]
    return COLOURS.get(model) or _OTHER_COLOURS[others.index(model) % len(_OTHER_COLOURS)]


def plain_text(name: object) -> str:
    """Matplotlib would read dollar signs as mathematics."""
    return str(name).replace("$", r"\$")


def label_power_in_time(
    axis: Any, zone: datetime.tzinfo | None, unit: str | None, legend_columns: int
) -> None:
    dates = require("matplotlib.dates", "plot")
    locator = dates.AutoDateLocator(tz=zone)
    axis.xaxis.set(
        major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=zone)
    )
    axis.set(ylabel=plain_text(unit or "power"), ylim=0)
    axis.legend(frameon=False, ncols=legend_columns, loc="lower left", bbox_to_anchor=(0, 1))
