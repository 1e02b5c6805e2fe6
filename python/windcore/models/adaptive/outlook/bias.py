"""Each site's recent error against the weather, of which a part lasts: ice, wear, a weather regime."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.observations import Observations
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.outlook.archive import readings_at
from windcore.models.adaptive.timeline import DAY
from windcore.models.adaptive.vintages import Expectation

_MEMORY, _LASTING = 4 * DAY, 7 * DAY  # half-lives: of an error in the mean, and of that mean ahead
_FORGOTTEN = 30 * DAY
_GAIN = 0.4  # the part of it that turns out to last
_TYPICAL_SQUARE = 0.028  # of `_shape`


def _shape(shares: Floats) -> Floats:
    """An error in the wind shows most in the middle of the power curve."""
    inside = shares.clip(0, 1)
    return np.asarray(inside * (1 - inside))


@dataclass(frozen=True)
class Bias:
    values: Floats  # (site): the running mean of the errors, in multiples of `_shape`
    until: int  # the serial of the last reading that it has taken in

    @classmethod
    def none(cls, past: Observations) -> "Bias":
        return cls(
            np.zeros(past.shares.shape[1]), past.history.step_index - _FORGOTTEN // past.step
        )

    def updated(self, expectation: Expectation, observations: Observations) -> "Bias":
        """With the readings of which it is known whether their meters were stuck."""
        stride, step = expectation.vintages.stride, observations.step
        settled = observations.history.step_index - observations.fleet.monitor.steps
        first = max(self.until, settled - _FORGOTTEN // step) // stride + 1
        serials = stride * np.arange(first, settled // stride + 1)
        expected = q.mean(expectation.at(serials, serials))
        errors = (readings_at(observations, serials) - expected) * _shape(expected)
        values, kept = self._at(expected.shape[1]), 0.5 ** (stride * step / _MEMORY)
        for error in np.nan_to_num(errors) / _TYPICAL_SQUARE:
            values = kept * values + (1 - kept) * error
        return Bias(values, max(self.until, settled))

    def corrected(self, quantiles: Floats, origin: int, step: pd.Timedelta) -> Floats:
        """For the (lead, site, level) quantiles from that serial."""
        steps = origin - self.until + np.arange(1, len(quantiles) + 1)
        lasting = _GAIN * 0.5 ** (steps * (step / _LASTING))
        # Within these limits the quantiles keep their order.
        factors = np.outer(lasting, self._at(quantiles.shape[1])).clip(-1, 1).astype(np.float32)
        return np.asarray(quantiles + factors[..., None] * _shape(quantiles))

    def _at(self, sites: int) -> Floats:
        return np.pad(self.values, (0, sites - len(self.values)))
