"""Between shares of capacity and the logit scale."""

import numpy as np

from windcore._types import Floats

_EDGE = 1e-3  # stands in for 0, and 1 − it for 1, where there is no margin


def to_logit(shares: Floats, margin: float) -> Floats:
    """Clips to [0, 1] first. NaN stays NaN."""
    shares = np.clip(shares, 0, 1)
    if margin == 0:
        shares = np.where(shares == 0, _EDGE, np.where(shares == 1, 1 - _EDGE, shares))
    return np.asarray(np.log((shares + margin) / (1 + margin - shares)))


def to_shares(logits: Floats, margin: float) -> Floats:
    return np.asarray(np.clip(0.5 + (0.5 + margin) * np.tanh(logits / 2), 0, 1))
