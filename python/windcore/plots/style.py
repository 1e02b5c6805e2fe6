"""What the figures share."""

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
}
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


def plain_text(name: object) -> str:
    """Matplotlib would read dollar signs as mathematics."""
    return str(name).replace("$", r"\$")
