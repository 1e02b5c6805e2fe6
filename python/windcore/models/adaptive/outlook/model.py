"""The outlook: each site's quantiles from the weather, and how their errors move together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from windcore._types import Bools, Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.data.observations import Observations
from windcore.data.runs import Runs
from windcore.data.variables import is_speed, quantities
from windcore.errors import listed, warn
from windcore.models.adaptive import quantiles as q
from windcore.models.adaptive.outlook.archive import Archive, readings_at, suitable_stride
from windcore.models.adaptive.outlook.bias import Bias
from windcore.models.adaptive.outlook.climate import Climate
from windcore.models.adaptive.outlook.dependence import Dependence, Prior, lagged, thinned
from windcore.models.adaptive.outlook.generic import GenericCurve
from windcore.models.adaptive.outlook.networks import WeatherNetworks
from windcore.models.adaptive.outlook.sources import Source, drivers, hub_speeds
from windcore.models.adaptive.outlook.tuning import Tuning
from windcore.models.adaptive.timeline import HOUR, steps_an_hour
from windcore.models.adaptive.vintages import Expectation

_PRIOR = Prior(parts=(0.04, 0.08, 0.3, 0.28, 0.1, 0.05, 0.15), range_km=80, everywhere=0.15)
# Days of readings with weather. The networks start at the first, and count for half at the second.
_FEWEST_DAYS, _HALF_TRUST_DAYS = 4, 12
_FEWEST_DAYS_BESIDE = 14  # for a source beside one that has at least twice as many
# Runs that are older than any that were learned lose skill as weather forecasts do: to 1/e in a week.
_YOUNG_HOURS, _SKILL_HOURS, _SKILL_POWER = 48, 170, 1.8
AGE_HOURS = np.array([24.0, 72, 132, 216, 400])  # the middles of the bands of age
_PERSISTENCE_HOURS = 8  # the lag at which an old run's errors are compared with the climate


@dataclass(frozen=True)
class Ahead:
    """The outlook at the leads of one forecast."""

    expectation: Expectation
    archive: Archive
    quantiles: Floats  # (lead, site, level), NaN at leads without weather
    climate_part: Floats  # (lead): how far the errors move like the climate's anomalies
    skill: Floats  # (row of the archive): below one for runs older than any that were learned


@dataclass(frozen=True)
class Outlook:
    stride: int  # of the weather's grid, in steps
    days: float  # of readings with weather
    climate: Climate
    tuning: Tuning
    curves: dict[str, GenericCurve]  # by the name of the speed
    networks: WeatherNetworks | None
    errors: Dependence  # of young runs
    climate_parts: Floats  # (band of age)
    bias: Bias

    @classmethod
    def fit(cls, past: Observations, threads: int) -> tuple["Outlook", Expectation | None]:
        """Also returns the past forecasts, each from a network that has not seen its outcome."""
        places, runs = past.fleet.places, quantities(past.history.weather)
        errors = Dependence.fit(lambda *_: places, np.empty(0, int), 0, places, past.step, _PRIOR)
        stride, no_parts = steps_an_hour(past.step), np.zeros(len(AGE_HOURS))
        outlook = cls(
            stride, 0, Climate.fit(past), Tuning(), {}, None, errors, no_parts, Bias.none(past)
        )
        if not (leading := drivers(runs, past)):
            return outlook, None
        stride = suitable_stride([runs[name] for name in leading], past.step)
        archive = Archive.as_known(runs, leading, past, stride)
        outcomes = archive.outcomes(past)
        usable = {name: archive.has(name) & rows_with_any(outcomes) for name in leading}
        days = {name: archive.days(rows) for name, rows in usable.items()}
        curves = {
            name: GenericCurve.fit(archive, name, outcomes) for name in filter(is_speed, days)
        }
        outlook = replace(outlook, stride=stride, days=max(days.values()), curves=curves)
        enough = np.clip(outlook.days / 2, _FEWEST_DAYS, _FEWEST_DAYS_BESIDE)
        folds = None
        if sources := [Source.of(n, archive, usable[n]) for n in leading if days[n] >= enough]:
            networks, folds = WeatherNetworks.fit(archive, sources, outcomes, places, threads)
            outlook = replace(outlook, networks=networks)
        if idle := [name for name in leading if name not in curves and days[name] < enough]:
            warn(
                f"The weather {listed(idle)} is left out: it has under {enough:.0f} days of readings "
                "to learn from, and no name that marks a wind speed, such as 'wind_speed' or 'u100'."
            )
        quantiles, ages, _ = outlook.quantiles(archive, threads, folds)
        verified = rows_with_any(quantiles[:, :, 0] + outcomes)
        if outlook.networks:
            rows = thinned(np.flatnonzero(verified), len(places))
            tuning = Tuning.fit(archive, quantiles, outcomes, rows, outlook.days)
            outlook, quantiles = replace(outlook, tuning=tuning), tuning.apply(archive, quantiles)
        expectation = Expectation(archive.vintages, quantiles)
        outlook = outlook._with_errors(expectation, verified, ages, past)
        return replace(outlook, bias=outlook.bias.updated(expectation, past)), expectation

    @property
    def trust(self) -> float:
        """The networks' weight beside the generic curve."""
        if self.networks is None:
            return 0.0
        if not self.curves:
            return 1.0
        return float(min(1, 1.02 / (1 + (_HALF_TRUST_DAYS / self.days) ** 2)))

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.networks.sources if self.networks else ()

    def update(self, observations: Observations) -> tuple["Outlook", Expectation | None]:
        """Also returns its forecasts from the origins among the readings, as they were then."""
        runs, leading = self._usable(observations)
        if not leading:
            return self, None
        archive = Archive.as_known(runs, leading, observations, self.stride)
        expectation = Expectation(archive.vintages, self.quantiles(archive, 1)[0])
        return replace(self, bias=self.bias.updated(expectation, observations)), expectation

    def ahead(self, observations: Observations, leads: int, threads: int) -> Ahead | None:
        """From every run that has been given. None if there is no weather that it can use."""
        runs, leading = self._usable(observations)
        if not leading:
            return None
        archive = Archive.newest(runs, leading, observations, self.stride, leads)
        quantiles, ages, skill = self.quantiles(archive, threads)
        like_climate = np.interp(np.nan_to_num(ages), AGE_HOURS, self.climate_parts)
        parts = 1 - skill**2 * (1 - like_climate)
        serials = observations.history.step_index + np.arange(1, leads + 1)
        place = archive.vintages.locate(np.zeros(leads, dtype=int), serials)
        expectation = Expectation(archive.vintages, quantiles)
        if np.isnan(at_leads := place.read(quantiles)).all():
            return None
        at_leads = self.bias.corrected(at_leads, observations.history.step_index, observations.step)
        return Ahead(expectation, archive, at_leads, place.read(parts[:, None])[:, 0], skill)

    def strangeness(self, sites: int) -> Floats:
        """(site): from 0 where the curve was learned, to 1 where it is the fleet's."""
        return 1 - self.networks.familiarity(sites) if self.networks else np.zeros(sites)

    def _usable(self, observations: Observations) -> tuple[Mapping[str, Runs], list[str]]:
        """The quantities that it reads, and those of them that lead a source."""
        runs = quantities(observations.history.weather)
        leading = sorted({*hub_speeds(runs), *(source.driver for source in self.sources)})
        wanted = {*leading, *(name for source in self.sources for name in source.scales)}
        return {name: runs[name] for name in wanted}, leading

    def quantiles(
        self, archive: Archive, threads: int, folds: Ints | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """(row, site, level); each row's age in hours; and the skill that is left at that age."""
        shape = (*next(iter(archive.values.values())).shape, len(q.SCORES))
        speeds, learned = list(filter(is_speed, archive.ages)), np.zeros(shape[0], dtype=bool)
        if self.networks:
            found = self.networks.predict(archive, threads, folds)
            learned = ~np.isnan(found[:, 0, 0])
        else:
            found = np.full(shape, np.nan, dtype=np.float32)
        weight = 1 - self.trust * learned  # of the generic curve, which is the sources' mean
        counts = sum((archive.has(name) for name in speeds), np.zeros(shape[0]))
        if len(rows := np.flatnonzero((weight > 0) & (counts > 0))):
            found[rows] = np.nan_to_num(found[rows]) * (1 - weight[rows, None, None])
            for name in speeds:
                own = rows[archive.has(name)[rows]]
                curve = self.curves.get(name) or GenericCurve.unfitted()
                share = (weight[own] / counts[own]).astype(np.float32)[:, None, None]
                found[own] += share * curve.quantiles(archive.values[name][own], name)
        ages, skill = self._ageing(archive, learned)
        old = (skill < 1) & (ages > 0)
        found[old] = self.climate.faded(found[old], skill[old])
        return self.tuning.apply(archive, found), ages, skill

    def _ageing(self, archive: Archive, learned: Bools) -> tuple[Floats, Floats]:
        """(row): the age of the youngest run, and the share of the learned skill that it has."""
        ages, skill = np.full(len(learned), np.nan), np.zeros(len(learned))
        oldest = {source.driver: source.oldest for source in self.sources}
        for name, own in archive.ages.items():
            used = archive.has(name) & (learned == (name in oldest))
            seen = max(oldest.get(name) or 0, _YOUNG_HOURS)
            lost = (np.nan_to_num(own) / _SKILL_HOURS) ** _SKILL_POWER
            left = np.exp(-(lost - (seen / _SKILL_HOURS) ** _SKILL_POWER).clip(0))
            ages, skill = np.fmin(ages, np.where(used, own, np.nan)), np.maximum(skill, used * left)
        return ages, skill

    def _with_errors(
        self, expectation: Expectation, verified: Bools, ages: Floats, past: Observations
    ) -> "Outlook":
        vintages, places = expectation.vintages, past.fleet.places

        def scores(rows: Ints, lag: int) -> Floats:
            serials = vintages.serials[rows] + lag
            quantiles = vintages.locate(vintages.of_row[rows], serials).read(expectation.quantiles)
            return q.scores_of(quantiles, readings_at(past, serials))

        bands = np.searchsorted((AGE_HOURS[1:] + AGE_HOURS[:-1]) / 2, np.nan_to_num(ages))
        young = np.flatnonzero(verified & (bands <= bands[verified].min(initial=len(AGE_HOURS))))
        errors = Dependence.fit(scores, young, self.days, places, past.step, _PRIOR)
        lag = max(1, round(_PERSISTENCE_HOURS * HOUR / past.step))
        low, high = (
            d.persistence(lag * past.step / HOUR) for d in (errors, self.climate.dependence)
        )
        parts = np.zeros(len(AGE_HOURS))
        for band in range(1, len(parts)):
            rows = thinned(np.flatnonzero(verified & (bands == band)), len(places))
            parts[band] = (lagged(scores(rows, 0), scores(rows, lag))[0] - low) / max(
                high - low, 0.1
            )
        return replace(self, errors=errors, climate_parts=np.fmax.accumulate(parts).clip(0, 1))
