"""What every model does, and what passes between it and `Fit`."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.models.mesh import Mesh
from windcore.models.settings import Model


@dataclass(frozen=True)
class Request:
    """The paths that a forecast asks for."""

    targets: Ints  # columns of the observations
    leads: int
    samples: int
    seed: int
    threads: int
    fitted_sites: int  # the columns after these are sites that only this forecast names


@dataclass(frozen=True)
class Description:
    """A model's part of the summary."""

    title: str  # what it is
    facts: list[str]  # what it used, and how its fit went
    estimates: list[str]
    warnings: list[str]


class Forecaster(ABC):
    """A fitted model. It never changes: `update` and `refit_in_part` return another."""

    @classmethod
    @abstractmethod
    def rows_to_keep(cls, settings: Model, step: pd.Timedelta) -> int:
        """The latest readings that its forecasts and updates need."""

    @classmethod
    def rows_to_learn_from(cls, settings: Model, step: pd.Timedelta) -> int:
        """The most readings that a fit can use."""
        return cls.rows_to_keep(settings, step)

    @classmethod
    @abstractmethod
    def fit(
        cls,
        settings: Model,
        past: Observations,
        kept: Observations,
        threads: int,
        before: "Forecaster | None" = None,
    ) -> Self:
        """`kept` is the end of `past`, which the `Fit` will hold. A search may start from the fit
        that came `before`."""

    @abstractmethod
    def update(self, observations: Observations, new_rows: int) -> Self:
        """`observations` are the kept ones, maybe corrected, then new rows and any new sites."""

    def refit_in_part(self, kept: Observations, offered: History, threads: int) -> Self | None:
        """What to do if the `offered` history is too little for a whole new fit; otherwise None."""
        return None

    def takes_weather(self, names: Collection[str]) -> bool:
        """Whether it can use these variables, though it was fitted without them."""
        return False

    @abstractmethod
    def sample(self, observations: Observations, request: Request) -> Floats:
        """(sample, lead, target) shares of capacity."""

    def power_curves(self, sites: int, step: pd.Timedelta) -> pd.DataFrame:
        """Shares by wind speed, with a column for each site; no rows if it has learned none."""
        return pd.DataFrame(columns=range(sites), dtype=float)

    @abstractmethod
    def describe(self) -> Description: ...

    @property
    @abstractmethod
    def settings(self) -> Model: ...

    @property
    @abstractmethod
    def field_mesh(self) -> Mesh | None: ...

    @property
    @abstractmethod
    def hyperparameters(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def converged(self) -> bool: ...
