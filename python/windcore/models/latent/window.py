"""The window of latest readings that the paper's models are fitted to, and forecast from."""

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
    """The readings of the last `Model.window`, with their sites and their weather.

    Attributes:
        shares: (step, site) shares of capacity. They are NaN where a reading is missing, as all of
            a new site's are. So are the zeros of an outage, which say nothing of the wind.
        step: The time between rows.
        names: The sites' names.
        places: (site, 2) coordinates in km.
        ceilings: (site): the share of capacity at which the output levels off.
        covariates: The (step + lead, site) values of each weather quantity, NaN where unknown.
    """

    shares: Floats
    step: pd.Timedelta
    names: pd.Index
    places: Floats
    ceilings: Floats
    covariates: Mapping[str, Floats]

    @classmethod
    def of(
        cls, model: Model, observations: Observations, leads: int = 0, fitted: Collection[str] = ()
    ) -> "Window":
        """Return the window that ends at the origin, without any empty rows at its start.

        Args:
            model: The settings, which give the window's length.
            observations: The screened history.
            leads: For how many steps after the origin the covariates are wanted too.
            fitted: The names of the model's covariates, if it has been fitted.
        """
        fleet = observations.fleet
        step = observations.step
        shares = np.where(observations.outages, np.nan, observations.shares)
        shares = shares[-count_steps("window", model.window, step) :]
        first_row_read = (~np.isnan(shares)).any(axis=1).argmax()
        shares = shares[first_row_read:]
        covariates = {
            name: values[-len(shares) - leads :]
            for name, values in observations.history.covariates(leads, fitted).items()
        }
        return cls(shares, step, fleet.sites.index, fleet.places, ceilings(fleet.sites), covariates)
