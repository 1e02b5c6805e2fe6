"""The scale that the model works on."""

import math

import numpy as np

from windcore import _core
from windcore._types import Floats

MARGIN = 0.05  # of the logit, which keeps zero and capacity finite
_HALF_WIDTH = math.log(1 + 1 / MARGIN)  # the logit of capacity
_SLOPE_BEYOND = 0.3  # shares for each warped unit, beyond zero and capacity
_SNAP = 0.002  # a quantile below this share is put at zero


def warp(shares: Floats) -> Floats:
    """The logit with a margin, stretched to keep 0 and 1 in place. On this scale
    a change means much the same at any level."""
    ratio = (1 + shares / MARGIN) / (1 - shares / (1 + MARGIN))
    return np.asarray(np.where(shares >= 1, 1, np.log(ratio) / (2 * _HALF_WIDTH)), dtype=np.float32)


def unwarp(values: Floats) -> Floats:
    """Not clipped: how far a quantile lies beyond a bound tells the mass at that bound."""
    inside = values.clip(0, 1)
    shares = 0.5 + (0.5 + MARGIN) * np.tanh((inside - 0.5) * _HALF_WIDTH)
    return np.asarray(shares + _SLOPE_BEYOND * (values - inside))


def to_quantiles(changes: Floats, level: Floats, scale: Floats, growth: Floats) -> None:
    """Turns (case, level) changes into `unwarp(level + scale × changes)`, in place. Their spread
    about the median is first multiplied by `growth`."""
    cases = np.stack([level, scale, growth], axis=-1, dtype=np.float32).reshape(-1, 3)
    _core.to_quantiles(changes, cases, _core.Warp(MARGIN, _SLOPE_BEYOND, _SNAP))
