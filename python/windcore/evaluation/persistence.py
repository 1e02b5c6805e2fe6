"""Probabilistic persistence, the baseline of every evaluation."""

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.errors import InputError

MEMORY = pd.Timedelta("14D")


def persistence(shares: Floats, step: pd.Timedelta, leads: int, samples: int, seed: int) -> Floats:
    """(sample, lead, site): the last reading plus joint paths of change from the last 14 days."""
    recent = pd.DataFrame(shares[-(MEMORY // step + leads) :].clip(0, 1)).ffill().bfill()
    # A farm with no reading at all follows the rest.
    known = np.where(recent.isna(), recent.mean(axis=1).to_numpy()[:, None], recent)
    if len(known) <= leads or np.isnan(known).any():
        raise InputError("Persistence needs recent readings that span more than the horizon.")
    starts = np.random.default_rng(seed).integers(len(known) - leads, size=(samples, 1))
    return np.asarray(
        (known[-1] + known[starts + np.arange(1, leads + 1)] - known[starts]).clip(0, 1)
    )
