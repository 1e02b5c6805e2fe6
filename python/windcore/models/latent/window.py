"""The latest readings, as the paper's models see them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windcore._types import Floats
from windcore.data.grid import count_steps
from windcore.data.observations import Observations
from windcore.data.sites import ceilings
from windcore.models.settings import Model


@dataclass(frozen=True)
class Window:
    """A new site is a column of NaN, and so are the zeros of a farm that was off."""

    shares: Floats  # (step, site)
    step: pd.Timedelta
    names: pd.Index
    places: Floats  # (site, 2), km
    ceilings: Floats  # (site), shares
    covariates: Mapping[str, Floats]  # each (step and lead, site), NaN where unknown

    @classmethod
    def of(
        cls, model: Model, observations: Observations, leads: int = 0, fitted: Collection[str] = ()
    ) -> "Window":
        """fitted: the covariates that the model has, if it has been fitted."""
        fleet, step = observations.fleet, observations.step
        shares = np.where(observations.outages, np.nan, observations.shares)
        shares = shares[-count_steps("window", model.window, step) :]
        shares = shares[(~np.isnan(shares)).any(axis=1).argmax() :]
        covariates = {
            name: values[-len(shares) - leads :]
            for name, values in observations.history.covariates(leads, fitted).items()
        }
        return cls(shares, step, fleet.sites.index, fleet.places, ceilings(fleet.sites), covariates)
