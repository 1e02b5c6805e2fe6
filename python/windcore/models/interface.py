"""What every model must do, and what passes between a model and the `Fit` that holds it.

A model only has to fit, update and draw paths. A mesh, hyperparameters and power curves are
optional. `Fit` screens the readings before a model sees them, and applies schedules to its paths.
"""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import pandas as pd

from windcore._types import Floats, Ints
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.models import MODELS
from windcore.models.mesh import Mesh
from windcore.models.parts import SavedPart
from windcore.models.settings import Model

POSTERIOR_COLUMNS = ["mode", "mean", "sd", "q025", "q50", "q975"]


@dataclass(frozen=True)
class Request:
    """The paths that a forecast asks of a model.

    Attributes:
        targets: The sites that are wanted, as columns of the observations.
        leads: The number of steps after the last reading.
        samples: The number of paths.
        seed: Of the random numbers. The paths must not depend on the threads.
        threads: How many may be used.
        fitted_sites: The number of sites that the `Fit` holds. Any columns after those are new
            sites that only this forecast names.
    """

    targets: Ints
    leads: int
    samples: int
    seed: int
    threads: int
    fitted_sites: int


@dataclass(frozen=True)
class Description:
    """A model's part of `Fit.summary`.

    Attributes:
        title: What the model is.
        facts: Lines on what it used, and on how its fit went.
        estimates: Lines on its parameters.
        warnings: Reasons to distrust it.
    """

    title: str
    facts: Sequence[str] = ()
    estimates: Sequence[str] = ()
    warnings: Sequence[str] = ()


class LatentField(Protocol):
    """What a `Fit` reports of a latent Gaussian model."""

    @property
    def mesh(self) -> Mesh | None:
        """The mesh of its spatial field, if it has one."""

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """Their posterior, with a row for each and the `POSTERIOR_COLUMNS`."""

    @property
    def converged(self) -> bool:
        """False if the search for them stopped short of a mode."""


@dataclass(frozen=True)
class Forecaster(SavedPart, ABC):
    """A fitted model. It never changes: `update` and `refit_in_part` return a new one.

    Attributes:
        model: The name and the settings that it was fitted with.
    """

    model: Model

    @classmethod
    @abstractmethod
    def rows_to_keep(cls, model: Model, step: pd.Timedelta) -> int:
        """Return how many of the latest rows of readings its forecasts and updates need."""

    @classmethod
    def rows_to_learn_from(cls, model: Model, step: pd.Timedelta) -> int:
        """Return the most rows of readings that a fit can use."""
        return cls.rows_to_keep(model, step)

    @classmethod
    @abstractmethod
    def fit(
        cls,
        model: Model,
        past: Observations,
        kept: Observations,
        threads: int,
        previous: "Forecaster | None" = None,
    ) -> "Forecaster":
        """Fit the model.

        Args:
            model: Its name and settings.
            past: The history to learn from.
            kept: The end of that history, which the `Fit` will hold and pass to later calls.
            threads: How many may be used.
            previous: In a refit, the model that this one replaces. A search may start from it.
        """

    @abstractmethod
    def sample(self, observations: Observations, request: Request) -> Floats:
        """Return (sample, lead, target) paths, as shares of capacity, from the kept readings."""

    def update(self, observations: Observations, new_rows: int) -> Self:
        """Return the model after new data.

        `observations` holds the kept readings, with any corrections, and then `new_rows` more. Any
        new sites come after the known ones.
        """
        return self

    def refit_in_part(self, kept: Observations, offered: History, threads: int) -> Self | None:
        """Return a partial refit if the `offered` history is too short for a full one, else None."""
        return None

    def takes_weather(self, names: Collection[str]) -> bool:
        """Return whether it can use these weather variables, although it was fitted without them."""
        return False

    def power_curves(self, observations: Observations) -> pd.DataFrame | None:
        """Return the mean shares by wind speed, with a column for each site, if it has any."""
        return None

    def describe(self) -> Description:
        """Return its part of the summary."""
        return Description(self.model.name)

    @property
    def field(self) -> LatentField | None:
        """The latent Gaussian model that it is or holds, if any."""
        return None


def forecaster_class(name: str) -> type[Forecaster]:
    """Return the class that fits the model of this name, and import its module if need be."""
    found: type[Forecaster] = pkgutil.resolve_name(MODELS[name])
    return found
