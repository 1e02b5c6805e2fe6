"""The quantile networks: the rows that they learn from, their training, and their predictions."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Floats, Ints
from windcore.adaptive.inputs import AGE, COUNT, unwarp
from windcore.adaptive.ridge import FOLDS
from windcore.adaptive.view import Rows, View

HORIZON = pd.Timedelta("48h")
_HOUR = pd.Timedelta("1h")
_ROWS = 150_000  # to train on
_WIDTHS = (64, 32)
_REMEMBERED = 24_000  # rows, of which each day replaces a part
_DAILY_SHARE = 1 / 14
_SETTLED_DAYS = 60  # with this much history, one more day has little to teach


def _examples(
    view: View, future: Floats, count: int, rng: np.random.Generator
) -> tuple[Rows, Floats, Ints]:
    """Rows, their outcomes for the core, and their folds, which come in order.

    future: (row, site) warped shares, NaN where not known.
    """
    site, origin = np.nonzero((view.states[..., AGE] == 0) & (view.states[..., COUNT] > 0))
    picks = rng.integers(max(len(site), 1), size=min(count, 20 * len(site)))
    picks = picks[np.argsort(view.folds[origin[picks]], kind="stable")]
    site, origin = site[picks], origin[picks]
    # Most rows go to the first six hours, and the rest spread over the logarithm of the lead.
    draw = rng.random(len(site))
    far = rng.random(len(site)) < (0.08 if view.curves is None else 0.25)
    hours = np.where(far, 6 * (HORIZON / _HOUR / 6) ** draw, 6 * draw**1.3)
    lead = np.ceil(hours * (_HOUR / view.step)).astype(int).clip(1)
    then = view.origins[origin] + lead
    outcome = np.where(then < len(future), future[then.clip(max=len(future) - 1), site], np.nan)
    site, origin, lead, outcome = (a[~np.isnan(outcome)] for a in (site, origin, lead, outcome))
    # Some rows go without the weather, for the forecasts that will have to.
    rows = view.rows(site, origin, lead, np.where(rng.random(len(site)) < 0.1, np.nan, 0))
    with_bounds = np.column_stack([outcome, np.zeros_like(outcome), np.ones_like(outcome)])
    # The score is in shares, so rows count more where a warped unit is more of a share.
    slope = (unwarp(rows.level + 0.01) - unwarp(rows.level - 0.01)) / 0.02
    weight = np.sqrt(10 * rows.scale * slope) / lead**0.125
    outcomes = np.column_stack([(with_bounds - rows.level[:, None]) / rows.scale[:, None], weight])
    return rows, outcomes.astype(np.float32), view.folds[origin]


@dataclass(frozen=True)
class Networks:
    """Five networks, each first trained without one fold of the history. Their mean forecasts."""

    members: list[list[Floats]]  # (fold left out, layer)
    centre: Floats  # (input)
    spread: Floats  # (input)
    days: float  # of the history at first
    remembered_inputs: Floats  # (row, input) in half precision; no rows if the history was long
    remembered_outcomes: Floats

    @classmethod
    def fit(cls, view: View, future: Floats, days: float, threads: int) -> "Networks":
        rng = np.random.default_rng(0)
        rows, outcomes, folds = _examples(view, future, _ROWS, rng)
        raw = rows.matrix()
        centre, spread = raw.mean(axis=0), raw.std(axis=0) + 1e-3
        spread[:4] /= 2.5  # The level and the lead are not to drown in the training noise.
        inputs = _standardised(rows, centre, spread)
        members = [_core.random_network(inputs.shape[1], *_WIDTHS, fold) for fold in range(FOLDS)]
        kept = rng.permutation(len(inputs))[: _REMEMBERED if days < _SETTLED_DAYS else 0]
        start = cls(members, centre, spread, days, inputs[kept].astype(np.float16), outcomes[kept])
        bounds = np.searchsorted(folds, np.arange(FOLDS + 1)).tolist()
        if np.diff(bounds).max() == len(folds):  # one fold has it all, and none can be left out
            bounds = [0] * (FOLDS + 1)
        steps = int(np.clip(400 * days**0.5, 600, 2000))
        return start._trained(inputs, outcomes, bounds, steps, 3e-3, 0, threads)

    @property
    def still_learning(self) -> bool:
        return len(self.remembered_inputs) > 0

    def taught(self, view: View, future: Floats, seed: int) -> "Networks":
        """After a short training on the remembered rows, with a day's new ones among them."""
        rng, held = np.random.default_rng(seed), len(self.remembered_inputs)
        rows, new_outcomes, _ = _examples(view, future, int(1.3 * _DAILY_SHARE * held), rng)
        if len(new_outcomes) == 0:
            return self
        inputs, outcomes = self.remembered_inputs.copy(), self.remembered_outcomes.copy()
        places = rng.permutation(held)[: len(new_outcomes)]
        inputs[places], outcomes[places] = (
            _standardised(rows, self.centre, self.spread),
            new_outcomes,
        )
        updated = replace(self, remembered_inputs=inputs, remembered_outcomes=outcomes)
        return updated._trained(
            inputs.astype(np.float32), outcomes, [0] * (FOLDS + 1), 150, 2.5e-3, seed, 1
        )

    def predict(self, rows: Rows, threads: int, folds: Ints | None = None) -> Floats:
        """(row, level) changes. With `folds`, each row is from the network that has not seen it."""
        inputs = _standardised(rows, self.centre, self.spread)
        if folds is None:
            return _core.predict(self.members, inputs, threads)
        changes = np.empty((len(inputs), len(_core.level_scores)), dtype=np.float32)
        for fold, member in enumerate(self.members):
            changes[folds == fold] = _core.predict([member], inputs[folds == fold], threads)
        return changes

    def _trained(
        self,
        inputs: Floats,
        outcomes: Floats,
        bounds: list[int],
        steps: int,
        rate: float,
        seed: int,
        threads: int,
    ) -> "Networks":
        # A short history holds few weather events, and the networks must not learn them by heart.
        decay = float(np.clip(20 / self.days, 0.1, 3))
        noise = float(np.clip(0.7 * (14 / self.days) ** 0.3, 0.3, 1.0))
        members = _core.train(
            self.members, inputs, outcomes, bounds, steps, rate, decay, noise, seed, threads
        )
        return replace(self, members=members)


def _standardised(rows: Rows, centre: Floats, spread: Floats) -> Floats:
    scaled = rows.matrix()
    scaled -= centre
    scaled /= spread
    return np.concatenate([scaled.clip(-12, 12, out=scaled), rows.labels], axis=1, dtype=np.float32)
