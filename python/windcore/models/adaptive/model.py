"""The adaptive model as a whole: the nowcast, the outlook, and the ST+T that they lean on."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from windcore._system.runtime import serial_blas
from windcore._types import Floats
from windcore.data.gaps import rows_with_any
from windcore.data.history import History
from windcore.data.observations import Observations
from windcore.data.variables import is_speed, wind_pairs
from windcore.errors import InputError, warn
from windcore.models.adaptive import seamless
from windcore.models.adaptive.near import Near, silent_rows
from windcore.models.adaptive.nowcast import Nowcast
from windcore.models.adaptive.outlook.model import Outlook
from windcore.models.adaptive.outlook.notes import weather_facts
from windcore.models.adaptive.outlook.steady import steady_curves
from windcore.models.adaptive.timeline import DAY, FARTHEST, HORIZON
from windcore.models.adaptive.vintages import Expectation
from windcore.models.interface import Description, Forecaster, Request
from windcore.models.latent.model import Latent
from windcore.models.mesh import Mesh
from windcore.models.settings import Model

_LONGEST_HISTORY, _NOWCAST_HISTORY = 1100 * DAY, 400 * DAY
_FEWEST_DAYS, _ENOUGH_DAYS = 1.5, 5.0  # between these, ST+T's share of the paths falls to none
_FEWEST_CHANGES = 30  # pairs of successive readings, without which nothing can be learned
_DAYS_TO_RELEARN = 14  # a refit with fewer keeps the networks
# The nowcast learns from the outlook if that covers so many days, and so much of its history.
_INFORMING_DAYS, _INFORMING_SHARE = 10, 0.15
# The errors between known sites over two days fall short of those at a new site in the days after.
_NEW_SITE_WIDTH = 1.28


@dataclass(frozen=True)
class Adaptive(Forecaster):
    latent: Latent  # ST+T, without the weather
    days: float  # of readings that it was fitted to
    nowcast: Nowcast | None  # none if they were too few
    outlook: Outlook | None  # none in a model that was saved in format 1

    @property
    def settings(self) -> Model:
        return self.latent.settings

    @property
    def field_mesh(self) -> Mesh | None:
        return self.latent.field_mesh

    @property
    def hyperparameters(self) -> pd.DataFrame:
        return self.latent.hyperparameters

    @property
    def converged(self) -> bool:
        return self.latent.converged

    @property
    def latent_share(self) -> float:
        """Of the paths, which come from ST+T."""
        share = (_ENOUGH_DAYS - self.days) / (_ENOUGH_DAYS - _FEWEST_DAYS)
        return float(np.clip(share, 0, 1)) if self.nowcast else 1.0

    @classmethod
    def rows_to_keep(cls, settings: Model, step: pd.Timedelta) -> int:
        return max(Latent.rows_to_keep(settings, step), Nowcast.rows_to_keep(step))

    @classmethod
    def rows_to_learn_from(cls, settings: Model, step: pd.Timedelta) -> int:
        return _LONGEST_HISTORY // step

    @classmethod
    def fit(
        cls,
        settings: Model,
        past: Observations,
        kept: Observations,
        threads: int,
        before: Forecaster | None = None,
    ) -> Self:
        latent = _fit_latent(settings, past, threads, before)
        with serial_blas():
            outlook, expectation = Outlook.fit(past, threads)
            rows = max(_NOWCAST_HISTORY // past.step, len(kept.shares))
            past = past.last(min(rows, len(past.shares)))
            read = ~np.isnan(past.shares)
            days = int(read.any(axis=1).sum()) * past.step / DAY
            if days < _FEWEST_DAYS or (read[1:] & read[:-1]).sum() < _FEWEST_CHANGES:
                return cls(latent, days, None, outlook)
            if outlook.days < max(_INFORMING_DAYS, _INFORMING_SHARE * days):
                expectation = None
            nowcast = Nowcast.fit(past, expectation, len(kept.shares), threads)
            return cls(latent, days, nowcast, outlook)

    def refit_in_part(self, kept: Observations, offered: History, threads: int) -> Self | None:
        days, what = offered.days_read(), "readings"
        if days >= min(self.days, _DAYS_TO_RELEARN):
            days, what = offered.days_read(with_weather=True), "readings with weather"
            learned = self.outlook.days if self.outlook and self.outlook.networks else 0
            if days >= min(0.9 * learned, _DAYS_TO_RELEARN):
                return None
        warn(
            f"{days:.1f} days of {what} are too few to train the adaptive model anew, so only its "
            f"ST+T is refitted. Give it {_DAYS_TO_RELEARN} days or more."
        )
        with serial_blas():
            outlook = self.outlook or Outlook.fit(kept, threads)[0]
        return replace(
            self, latent=_fit_latent(self.settings, kept, threads, self), outlook=outlook
        )

    def takes_weather(self, names: Collection[str]) -> bool:
        """A wind speed can go through the generic curve."""
        return self.outlook is not None and (any(map(is_speed, names)) or bool(wind_pairs(names)))

    def update(self, observations: Observations, new_rows: int) -> Self:
        latent, nowcast, outlook, expectation = self.latent, self.nowcast, self.outlook, None
        if self.latent_share > 0:
            latent = latent.update(observations.without_weather(), new_rows)
        with serial_blas():
            if outlook and new_rows:
                outlook, expectation = outlook.update(observations)
            nowcast = nowcast.update(observations, new_rows, expectation) if nowcast else None
        return replace(self, latent=latent, nowcast=nowcast, outlook=outlook)

    def sample(self, observations: Observations, request: Request) -> Floats:
        outlook, reach = self.outlook, -(-HORIZON // observations.step)
        if outlook is None and request.leads > reach:
            raise InputError(
                "This model is from an earlier release, and forecasts up to 48h ahead. Refit it, or "
                "shorten the horizon."
            )
        if request.leads > -(-FARTHEST // observations.step):
            raise InputError(
                f"The adaptive model forecasts up to {FARTHEST.days} days after the last reading; "
                "shorten the horizon."
            )
        with serial_blas():
            ahead = outlook.ahead(observations, request.leads, request.threads) if outlook else None
            silence = silent_rows(observations)
            if silence and self.days > 0:
                warn(_about_silence(observations, silence))
            if outlook and ahead:
                near = self._near(observations, request, ahead.expectation)
                return seamless.with_weather(near, outlook, ahead, request)
            return self._without_weather(observations, request, silence)

    def _without_weather(
        self, observations: Observations, request: Request, silence: int
    ) -> Floats:
        """After a silence, the paths start at the last reading and run through it."""
        outlook, longer = self.outlook, replace(request, leads=request.leads + silence)
        remembered = silence < len(observations.shares) - observations.fleet.monitor.steps
        if outlook and not remembered:
            return seamless.climate_alone(outlook, observations, request)
        if outlook is None and (not remembered or longer.leads > -(-HORIZON // observations.step)):
            silence, longer = 0, request
        near = self._near(
            observations.before_last(silence) if silence else observations, longer, None
        )
        paths = seamless.without_weather(near, outlook, longer) if outlook else near.paths()
        return np.ascontiguousarray(paths[:, silence:])

    def _near(
        self, observations: Observations, request: Request, expectation: Expectation | None
    ) -> Near:
        return Near(
            self.latent,
            self.latent_share,
            self.nowcast.with_sites(observations.fleet) if self.nowcast else None,
            observations,
            replace(request, leads=min(request.leads, -(-HORIZON // observations.step))),
            expectation,
            _NEW_SITE_WIDTH if self.outlook else 1,
        )

    def power_curves(self, sites: int, step: pd.Timedelta) -> pd.DataFrame:
        if self.outlook is None or not self.outlook.curves:
            return super().power_curves(sites, step)
        with serial_blas():
            return steady_curves(self.outlook, sites, step)

    def describe(self) -> Description:
        facts = [f"History: {self.days:.1f} days"]
        if self.latent_share > 0:
            facts[0] += (
                f", which is short, so the model leans on ST+T for {self.latent_share:.0%} of its "
                f"paths; fit again with {_ENOUGH_DAYS:g} days or more"
            )
        if self.nowcast and (curves := self.nowcast.marginals.curves):
            facts.append(f"Weather: {', '.join(curves.scales)}")
        else:
            facts += weather_facts(self.outlook)
        if self.nowcast:
            copula = self.nowcast.copula
            farm, common = (np.exp(s.mean()) for s in (copula.farm_spread, copula.common_spread))
            facts.append(
                f"Calibration: errors scaled by {farm:.2f}, their shared part by {common:.2f}"
            )
        inner = self.latent.describe()
        heading = f"ST+T, which serves new sites and short histories ({self.latent.likelihood}):"
        if self.days == 0:
            heading = "ST+T had no readings, so these are typical values:"
        return Description(
            title="adaptive (learned quantiles, joined into paths by past errors)",
            facts=facts,
            estimates=[heading, *inner.facts, *inner.estimates],
            warnings=[f"in ST+T: {warning}" for warning in inner.warnings],
        )


def _about_silence(observations: Observations, rows: int) -> str:
    first, last = observations.history.times()[[-rows, -1]]
    some = "at least " * (rows == len(observations.shares))
    return (
        f"The last {some}{rows} rows, from {first} to {last}, have no usable readings, so the "
        "forecast is wider than with fresh ones."
    )


def _fit_latent(
    settings: Model, observations: Observations, threads: int, before: Forecaster | None
) -> Latent:
    """Late readings are no fault: the window ends at the last of them."""
    readings, rows = (
        observations.without_weather(),
        Latent.rows_to_keep(settings, observations.step),
    )
    read = rows_with_any(readings.shares)
    if not read.any() and observations.history.weather:
        return Latent.typical(settings, readings.last(min(rows, len(read))))
    readings = readings.before_last(int(read[::-1].argmax()))
    readings = readings.last(min(rows + observations.fleet.monitor.steps, len(readings.shares)))
    known = before.latent if isinstance(before, Adaptive) and before.days > 0 else None
    return Latent.fit(settings, readings, readings, threads, known)
