"""An ensemble of quantile regression neural networks, in the form in which it is saved.

The default model has two such ensembles. One forecasts power from the latest readings, and the
other from the weather. The engine that trains and runs both is in cpp/network.

Each member of an ensemble is trained without one fold of the history. The members' mean is the
forecast. The member that has not seen a fold gives honest forecasts of it, called hindcasts.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from windcore._types import Floats


@dataclass(frozen=True)
class Networks:
    """The ensemble's weights.

    Attributes:
        names: The inputs' names in order, each as "group.feature". The networks find their inputs
            by name, so a saved ensemble ignores features that were added after it.
        members: For each network, its three layers and then the (site, input, unit) weights that
            each site adds to the first layer. The last are in half precision, and may be empty.
        activation: The hidden layers' function, "relu" or "smooth".
        output: "unbounded", or "shares" for outputs that reach only a little beyond 0 and 1.
    """

    names: tuple[str, ...]
    members: list[list[Floats]]
    activation: str
    output: str


def without(names: Iterable[str], left_out: Collection[str]) -> tuple[str, ...]:
    """Return the names of the inputs that contain none of the words `left_out`."""
    return tuple(name for name in names if not any(word in name for word in left_out))
