"""What a learner must do, so that the default model can blend, calibrate and save it.

A *learner* is one source of forecasts, such as networks that read the weather. Its forecasts are a
`Predictor`. That function takes equally long arrays of *origins*, which are times as steps since
1970, and of *leads* in steps. For each such pair and each site it returns 16 quantiles of power, as
a share of capacity. *Hindcasts* are such forecasts of the history that the learner was fitted to.

To add a learner, write a frozen dataclass that derives from `Learner`, and put it in
`model.LEARNERS`. Its fields are saved with the model, as `windcore.models.parts` describes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from windcore._types import Ints
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.quantiles import Predictor
from windcore.models.adaptive.settings import AdaptiveSettings
from windcore.models.parts import SavedPart


@dataclass(frozen=True)
class Learner(SavedPart, ABC):
    """A fitted source of quantile forecasts. It never changes: its methods return a new one.

    A *short-range* learner goes by the latest readings. It is asked for leads up to 48 hours, and
    counts only at sites that have reported recently. A *long-range* learner does not use those
    readings. It is asked for any lead, even a negative one, and gives NaN where it has no forecast.

    Either kind must expect more sites than it was fitted to. New sites come after the others.

    Attributes:
        days: The days of history that it has learned from.
    """

    short_range: ClassVar[bool] = False
    days: float

    @classmethod
    @abstractmethod
    def fit(cls, context: Context, previous: Self | None) -> tuple[Self, Predictor | None] | None:
        """Learn from the history in `context`.

        Args:
            context: The history and the settings.
            previous: In a refit, the learner that this one replaces.

        Returns:
            The learner and its hindcasts, or None if there is nothing for it to learn from. The
            blend's weights and the calibration are fitted to the hindcasts, so those must not have
            seen their outcomes. A learner that cannot make any gives None for them.
        """

    @abstractmethod
    def predictor(self, context: Context) -> Predictor | None:
        """Return its forecasts as a function, or None if it has none in this context.

        A forecast must use nothing that became known after its origin. In an update the pipeline
        asks for past origins, to verify them.
        """

    def trust(self, settings: AdaptiveSettings) -> float:
        """Return its weight against the learners before it, until hindcasts show a better one."""
        return 0.5

    def train(self, context: Context, midnight: int) -> Self:
        """Return the learner after any daily training, on outcomes up to the step index given."""
        return self

    def update(self, context: Context, new_rows: int) -> Self:
        """Return the learner after so many new rows of readings, which end the context's."""
        return self

    def warnings(self, context: Context, leads: Ints) -> list[str]:
        """Return what a forecast had to do without, at leads where no later learner has one."""
        return []

    def describe(self, share: float) -> list[str]:
        """Return its lines in `Fit.summary`, given its mean share of its range's blend."""
        return []
