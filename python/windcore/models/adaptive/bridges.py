"""From the normal scores at a few key leads to those at every lead."""

import numpy as np

from windcore import _core
from windcore._types import Floats, Ints

_CORRELATION_LIMITS = (0.02, 0.995)  # between two key leads, within which the bridge is stable


def bridge_leads(key_leads: Ints, scores: Floats, spreads: Floats) -> list[_core.Bridge]:
    """Between two key leads the scores follow a Markov chain, whose correlation between leads g and
    h is (g / h) to the power that gives the key leads their own correlation.

    scores: (sample, key lead, site). spreads: their sd at each key lead.
    """
    bridges = [_core.Bridge(0, 0, 0, 1, 0, 0)]
    for at in range(1, len(key_leads)):
        low, high, sd_low, sd_high = key_leads[at - 1], key_leads[at], spreads[at - 1], spreads[at]
        product = np.einsum("si,si->s", scores[:, at - 1], scores[:, at]).mean() / scores.shape[2]
        whole = np.clip(product / (sd_low * sd_high), *_CORRELATION_LIMITS)
        power = np.log(whole) / np.log(low / high)
        for lead in range(low + 1, high + 1):
            back, ahead = ((lead - 1) / lead) ** power, (lead / high) ** power
            rest = 1 - (back * ahead) ** 2
            shock = sd_high * np.sqrt((1 - back**2) * (1 - ahead**2) / rest / (1 - whole**2))
            previous = back * (1 - ahead**2) / rest * (sd_high / sd_low if lead == low + 1 else 1)
            other = 1 + (lead - low - 1) % (len(scores) - 1)
            bridges.append(
                _core.Bridge(
                    at,
                    other,
                    previous,
                    ahead * (1 - back**2) / rest,
                    -whole * shock / sd_low,
                    shock / sd_high,
                )
            )
    return bridges
