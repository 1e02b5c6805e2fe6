"""The logit transform between shares of capacity and the unbounded scale of the paper's models.

A share x becomes y = logit((x + c) / (1 + 2c)). The margin c, which is `Model.logit_margin`, keeps
y finite at no output and at full output. The core has its own inverse, in cpp/latent/transform.hpp.
"""

import numpy as np

from windcore._types import Floats

_BOUND_OFFSET = 1e-3  # of capacity: with no margin, shares of 0 and 1 are moved inward by this


def to_logit(shares: Floats, margin: float) -> Floats:
    """Return the logits of shares of capacity, which are first clipped to [0, 1]. NaN stays NaN."""
    values = np.asarray(np.clip(shares, 0.0, 1.0))  # a copy, which the steps below overwrite
    if margin == 0:
        values[values == 0] = _BOUND_OFFSET
        values[values == 1] = 1 - _BOUND_OFFSET
    # y = log((x + c) / (1 + c − x))
    headroom = 1 + margin - values
    values += margin
    values /= headroom
    return np.asarray(np.log(values, out=values))


def to_shares(logits: Floats, margin: float) -> Floats:
    """Return the shares of capacity for these logits, clipped to [0, 1]."""
    # This is x = (1 + 2c) / (1 + exp(−y)) − c, in a form that cannot overflow.
    return np.asarray(np.clip(0.5 + (0.5 + margin) * np.tanh(logits / 2), 0, 1))
