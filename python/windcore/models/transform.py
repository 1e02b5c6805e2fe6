"""Between shares of capacity and the logit scale."""

import numpy as np

from windcore._types import Floats

_EDGE = 1e-3  # stands in for 0, and 1 − it for 1, where there is no margin


def to_logit(shares: Floats, margin: float) -> Floats:
    """Clips to [0, 1] first. NaN stays NaN."""
    shares = np.asarray(np.clip(shares, 0.0, 1.0))
    if margin == 0:
        shares[shares == 0], shares[shares == 1] = _EDGE, 1 - _EDGE
    rest = 1 + margin - shares
    shares += margin
    shares /= rest
    return np.asarray(np.log(shares, out=shares))


def to_shares(logits: Floats, margin: float) -> Floats:
    return np.asarray(np.clip(0.5 + (0.5 + margin) * np.tanh(logits / 2), 0, 1))
