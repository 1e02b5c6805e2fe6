"""The public `fit` and `load`, and the `Fit` that they return.

This module joins the data to the models. It takes the user's tables in through `data.intake`, gives
the screened readings to a model, and turns the model's paths into a `Forecast`. It uses a model
only through `models/interface.py`, and so works with any of them.
"""

import logging
import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore import storage
from windcore._system.runtime import thread_count
from windcore._types import FilePath, Span
from windcore.data.fleet import Fleet
from windcore.data.frames import as_pandas, as_time_table
from windcore.data.grid import as_numbers, count_steps, in_zone, times_from
from windcore.data.history import History
from windcore.data.intake import Intake
from windcore.data.observations import Observations
from windcore.data.past import portfolio_for_refit
from windcore.data.portfolio import Portfolio
from windcore.data.schedules import Schedule
from windcore.data.screening.checks import in_words
from windcore.data.screening.findings import Finding, as_table, merged
from windcore.data.sites import check_sites
from windcore.data.variables import split_unit
from windcore.data.weather import check_delay, newest_issue
from windcore.errors import InputError, check_count, check_memory, listed, warn
from windcore.forecast import Forecast
from windcore.models.interface import POSTERIOR_COLUMNS, Forecaster, Request, forecaster_class
from windcore.models.mesh import Mesh
from windcore.models.output import output_paths, scheduled_ceiling
from windcore.models.settings import Model, as_model, check_coordinates
from windcore.models.summary import FitRecord, summarise

_log = logging.getLogger("windcore")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, together with the latest readings, weather and schedules.

    Get one from `fit` or `load`. Call `forecast` for sample paths, `update` whenever new data
    arrives, and `refit` now and then to estimate the model again.

    A fit never changes, so threads can share it. `update`, `refit` and `with_sites` return a new
    one. It holds only the last few days of readings, so its size does not grow with each update.
    """

    _fleet: Fleet
    _history: History
    _forecaster: Forecaster
    _record: FitRecord
    _findings: tuple[Finding, ...]
    _threads: int | None = None  # the default for its forecasts and refits, which is not saved

    @property
    def model(self) -> Model:
        """The name and the settings of the model that was fitted."""
        return self._forecaster.model

    @property
    def origin(self) -> pd.Timestamp:
        """The time of the last row of readings. A forecast's first lead is one step later."""
        return self._history.origin

    @property
    def fitted_at(self) -> pd.Timestamp:
        """The `origin` at the last fit or refit. An update does not change it."""
        return self._record.origin

    @property
    def step(self) -> pd.Timedelta:
        """The time between readings, which is also the time between a forecast's leads."""
        return self._history.step

    @property
    def unit(self) -> str | None:
        """The unit of the readings and the capacities, such as "MW", or None if none was stated."""
        return self._history.unit

    @property
    def stamps(self) -> str:
        """Whether a reading's time marks the "start" or the "end" of its interval."""
        return self._history.stamps

    @property
    def newest_run(self) -> pd.Timestamp | None:
        """The issue time of the newest weather run that the fit holds.

        It is None if there is no weather, or if the weather has no issue times.
        """
        return newest_issue(self._history.weather)

    @property
    def sites(self) -> pd.DataFrame:
        """A copy of the table of sites, indexed by name, with `capacity` and any other columns.

        It includes the farms that were added after the fit, and not those that were removed.
        """
        return self._fleet.table

    @property
    def mesh(self) -> Mesh | None:
        """The mesh of the spatial field, or None for a model without one, such as T.

        For the default model, it is the mesh of the ST+T inside it.
        """
        field = self._forecaster.field
        return field.mesh if field else None

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The posterior of the hyperparameters, with a row for each one that the model has.

        The columns are the `mode`, the `mean`, the `sd`, and the 2.5%, 50% and 97.5% quantiles
        `q025`, `q50` and `q975`. A hyperparameter that was fixed has an `sd` of 0. The rows are:

        - `noise_sd`: the standard deviation of the white noise.
        - `local_sd`, `local_rho`: the standard deviation of each site's local term, and that term's
          correlation from one step to the next. S-T has neither.
        - `field_sd`, `field_range_km`, `field_rho`: the standard deviation of the spatial field,
          the distance at which its correlation has fallen to about 0.14, and its correlation from
          one knot to the next. T has none of these.

        `Model` explains these terms. The standard deviations are marginal, and on the logit scale.
        The default model reports the ST+T inside it. For a model without a latent field, the table
        has no rows.
        """
        field = self._forecaster.field
        if field is None:
            return pd.DataFrame(columns=POSTERIOR_COLUMNS, dtype=float)
        return field.hyperparameters

    @property
    def converged(self) -> bool:
        """Whether the search for the hyperparameters' posterior mode converged.

        If it did not, the fit forecasts with the best values that were found. It is True for a
        model without a latent field, which has no such search.
        """
        field = self._forecaster.field
        return field.converged if field else True

    @property
    def findings(self) -> pd.DataFrame:
        """The faults that were found in the readings and the weather, at the fit and since.

        There is a row for each stretch of a fault at one site. The columns are `site`, `fault`,
        `start`, `end` and `readings`, as `Portfolio.check` describes them.
        """
        return as_table(self._findings, self.origin.tz)

    @property
    def power_curves(self) -> pd.DataFrame:
        """The mean power that the model expects of each site in a steady wind.

        The index is the forecast wind speed in m/s, and there is a column for each site. The values
        are in the unit of the capacities, and are averaged over the wind's directions. The table
        has no rows unless this is the default model, and it was fitted with a wind speed.
        """
        all_sites = self._fleet.sites  # which include the removed ones
        shares = self._forecaster.power_curves(Observations.screen(self._fleet, self._history))
        if shares is None:
            shares = pd.DataFrame(columns=range(len(all_sites)), dtype=float)
        power = shares.set_axis(all_sites.index, axis=1) * all_sites["capacity"]
        return power[self.sites.index]

    def summary(self) -> str:
        """Describe the fit in text, for a person to read.

        Returns:
            Lines that give the model, the readings that it used, the time that the fit took, and
            any warnings. They include what the model says of itself, such as its estimates, its
            solver, and whether its search converged.
        """
        return summarise(
            self._forecaster.describe(), self._record, self._fleet, self._history, self._findings
        )

    def forecast(
        self,
        horizon: Span = "5h",
        samples: int = 1000,
        seed: int | None = None,
        *,
        sites: pd.DataFrame | Sequence[str] | None = None,
        possible: bool = False,
        threads: int | None = None,
    ) -> Forecast:
        """Draw sample paths of the power, jointly over all sites and leads.

        The paths start one step after the `origin`. They keep to the availability and the limits,
        and to any output cap that was learned from the readings. A farm that is in an outage stays
        at zero for a random time in each path.

        Args:
            horizon: How far ahead to forecast, as a number of steps or as a duration such as "36h",
                which is rounded up to whole steps. The default model reaches up to 35 days.
            samples: The number of paths.
            seed: The seed of the random numbers, a whole number of at least 0. The same seed gives
                the same paths with any number of threads. By default, each call draws a new seed.
            sites: The sites to forecast, by default all of `Fit.sites`. Give either their names, or
                a table like that of `Portfolio`. A table may include new sites that have no
                readings, and must give them coordinates if the fitted sites have any.
            possible: Whether to forecast the possible power, which is what the wind allows the
                turbines in service to produce. Limits and learned output caps are then ignored,
                while the availability and outages still apply.
            threads: The number of threads. By default, the number that was given to `fit`, or else
                one for each core that the process may use.

        Returns:
            The forecast, whose `samples` are a (sample, lead, site) array of shares of capacity.

        Raises:
            InputError: If an argument is invalid, a name is not that of a fitted site, the paths
                would not fit in memory, or the horizon is too long for the model. Also if Model T
                is asked for a new site, or a new site lies outside a mesh that cannot be extended.
        """
        leads = count_steps("horizon", horizon, self.step)
        samples = check_count("samples", samples)
        seed = secrets.randbits(63) if seed is None else check_count("seed", seed, 0) % 2**64
        threads = thread_count(self._threads if threads is None else threads)
        table, fleet = self._fleet.select(as_pandas(sites))
        check_memory(
            float(samples) * leads * len(fleet.sites), "The paths", "ask for fewer samples or leads"
        )
        times = times_from(self.origin + self.step, self.step, leads)
        targets = fleet.sites.index.get_indexer(table.index)
        observations = Observations.screen(fleet, self._history.with_sites(fleet.sites.index))
        request = Request(targets, leads, samples, seed, threads, len(self._fleet.sites))
        return Forecast(
            samples=output_paths(self._forecaster, observations, request, possible),
            times=times,
            step=self.step,
            sites=table,
            latest=observations.screened[-1, targets].clip(0, 1),
            level="site",
            stamps=self.stamps,
            unit=self.unit,
            ceiling=scheduled_ceiling(observations, request, possible),
        )

    def update(
        self,
        power: pd.DataFrame | None = None,
        weather: Mapping[str, pd.DataFrame] | None = None,
        *,
        sites: pd.DataFrame | None = None,
        availability: pd.DataFrame | Schedule | None = None,
        limit: pd.DataFrame | Schedule | None = None,
    ) -> "Fit":
        """Take in new readings, weather runs and schedules, without fitting the model again.

        The new data is screened as it is at a fit, and each kind of new fault gives a
        `DataWarning`. The hyperparameters stay as they are. The default model verifies its recent
        forecasts against the new readings, and adjusts its calibration.

        Args:
            power: Readings in the unit of the capacities, by time and site, as for `Portfolio`.
                They may be late, corrected, repeated, or for some farms only. A value replaces the
                one that the fit holds for its time, unless it is NaN or impossible. Rows from
                before the few days that the fit holds are ignored.
            weather: Weather forecasts by the variable's name, as for `Portfolio`.
            sites: A table of farms to add after the present ones. If it has a row that differs from
                a known farm's, that row is ignored with a warning; use `with_sites` to change it.
            availability: The capacity in service, in the unit of the capacities, as for
                `Portfolio`. A table in time replaces the span that it covers, for its sites. A
                notice replaces the earlier revisions of its event.
            limit: The most that each site may deliver, in the same unit and forms.

        Returns:
            A new fit. Its `origin` has moved to the last row that was accepted, if that is later.

        Raises:
            InputError: If a table cannot be used, the readings are for an unknown site or resume
                over a year after the origin, or the weather has a variable that the model was
                fitted without and cannot use.
        """
        power = as_time_table(power, self.sites.index)
        fleet = self._fleet
        if sites is not None:
            table, fleet = fleet.select(as_pandas(sites))
            if differing := fleet.differing(table):
                warn(
                    f"The rows of {listed(differing)} differ from the fit's, which stay; use with_sites."
                )
        intake = Intake(fleet, self._history.with_sites(fleet.sites.index))
        intake = intake.with_schedules(availability, limit)
        if weather is not None:
            intake = intake.with_weather(weather)
            unknown = sorted(intake.history.weather.keys() - self._history.weather.keys())
            if unknown and not self._forecaster.takes_weather(unknown):
                raise InputError(
                    f"The model was fitted without the weather {listed(unknown)}; fit it anew."
                )
        if power is not None and not (isinstance(power, pd.DataFrame) and power.empty):
            intake = intake.with_power(power)
        return self._updated_from(intake)

    def with_sites(self, sites: pd.DataFrame) -> "Fit":
        """Replace the table of sites, to add or remove farms or to change capacities and groups.

        A new capacity applies after the farm's last reading, and a refit scales the earlier
        readings to it. New coordinates for a known farm give a warning, and apply from the next
        full refit.

        Args:
            sites: The whole table as it now stands, in the form that `Portfolio` takes. A farm that
                it lacks is removed. A farm that the fit does not know is added, with no readings.

        Returns:
            A new fit whose `sites` are those of the table, in its order.

        Raises:
            InputError: If the table cannot be used, it lacks the kind of coordinates that the
                fitted sites have, or a new farm lies outside a mesh that cannot be extended.
        """
        fleet = self._fleet.with_table(check_sites(sites), self._last_reading_times())
        # A learned output cap is a share of the former capacity, so a resized farm loses it.
        old_capacities = self._fleet.sites["capacity"].to_numpy()
        resized = fleet.sites["capacity"].to_numpy()[: len(old_capacities)] != old_capacities
        caps = self._history.caps
        caps = replace(caps, levels=np.where(resized, np.nan, caps.levels))
        history = replace(self._history, caps=caps).with_sites(fleet.sites.index)
        return self._updated_from(Intake(fleet, history))

    def refit(
        self,
        power: pd.DataFrame | None = None,
        weather: Mapping[str, pd.DataFrame] | None = None,
        *,
        availability: pd.DataFrame | None = None,
        limit: pd.DataFrame | None = None,
        threads: int | None = None,
    ) -> "Fit":
        """Estimate the model again with the same settings, from the fit's data and any more.

        A fit holds only its last few days. That is all that the paper's models need, but the
        default model should be given the whole history of readings and weather. If that is under 14
        days, and less than it was trained on, it keeps what its networks have learned, refits only
        the ST+T inside it, and gives a `DataWarning`.

        Args:
            power: Readings in the unit of the capacities, by time and site, as for `Portfolio`. If
                they reach beyond the `origin`, they are first taken in as by `update`. Otherwise
                they only fill in the times for which the fit holds no reading.
            weather: Weather forecasts by the variable's name, as for `Portfolio`. They may include
                variables that the model has not had before.
            availability: More of the capacity in service, as for `update`.
            limit: More of the limits, as for `update`.
            threads: The number of threads. By default, the number that was given to `fit`, or else
                one for each core that the process may use.

        Returns:
            A new fit, whose `fitted_at` is its `origin`. It keeps the `findings` so far.

        Raises:
            InputError: If the data cannot be used or the model cannot be fitted, for the same
                reasons as in `update` and `fit`.
        """
        threads = self._threads if threads is None else threads
        weather = weather or {}
        power = as_time_table(power, self.sites.index)
        if power is not None:
            power = as_numbers(in_zone(power, self.origin.tz, "power"), "power")
        moves_origin = power is not None and power.index.max() > self.origin + self.step / 2

        # First bring the fit up to date. New weather variables wait, as an update may refuse them.
        variables = {split_unit(name)[0] for name in self._history.weather}
        known_weather = {
            name: table for name, table in weather.items() if split_unit(name)[0] in variables
        }
        updated = self.update(
            power if moves_origin else None, known_weather, availability=availability, limit=limit
        )

        fleet = updated._fleet
        history = updated._history
        intake = Intake.of(portfolio_for_refit(fleet, history, power, weather))
        partly_refitted = updated._forecaster.refit_in_part(
            Observations.screen(fleet, history), intake.history, thread_count(threads)
        )
        if partly_refitted is None:  # The history is long enough for a full refit.
            intake = intake.inheriting_from(fleet, history)
            return _fit(intake, self.model, threads, updated._findings, updated._forecaster)

        record = replace(updated._record, origin=updated.origin)
        new_weather = {name: table for name, table in weather.items() if name not in known_weather}
        refitted = replace(updated, _forecaster=partly_refitted, _record=record)
        return refitted.update(weather=new_weather)

    def save(self, path: FilePath) -> None:
        """Write the fit to one file, which `load` opens in this release or a later one.

        The file is a NumPy `.npz` archive with a checksum, and contains no pickle. It replaces any
        old file atomically, so a save that is interrupted leaves the old file whole.

        Args:
            path: The file to write, in a folder that exists. No suffix is added to its name.

        Raises:
            OSError: If the file cannot be written.
        """
        storage.write(parts_of(self), path)

    def _last_reading_times(self) -> dict[str, pd.Timestamp]:
        """Return the time of each site's last reading, or a step before the history if none."""
        has_reading = ~np.isnan(self._history.shares[::-1])  # (step, site), newest first
        steps_ago = np.where(has_reading.any(axis=0), has_reading.argmax(axis=0), len(has_reading))
        return {
            site: self.origin - steps * self.step
            for site, steps in zip(self._fleet.sites.index, steps_ago, strict=True)
        }

    def _updated_from(self, intake: Intake) -> "Fit":
        """Return the fit after the model has seen the intake, with a history as long as before."""
        kept_rows = len(self._history.shares)
        new_rows = len(intake.history.shares) - kept_rows
        observations, new_findings = intake.observations()
        forecaster = self._forecaster.update(observations, new_rows)
        old_findings = intake.without_cleared(self._findings, new_findings)
        findings = _merge_and_warn(old_findings, new_findings, intake.history)
        history = intake.history.last(kept_rows).pruned()
        return Fit(intake.fleet, history, forecaster, self._record, findings, self._threads)

    def __repr__(self) -> str:
        return f"<Fit of {self.model.name!r} to {len(self._fleet.sites)} sites, at {self.origin}>"


def fit(
    portfolio: Portfolio, model: str | Model = "adaptive", *, threads: int | None = None
) -> Fit:
    """Fit a model to a portfolio's readings and weather.

    The data is screened first. Faulty values are treated as missing, each kind of fault gives a
    `DataWarning`, and `Fit.findings` lists them. If the search for the hyperparameters does not
    converge, there is a `ConvergenceWarning`, and the fit can still forecast.

    Args:
        portfolio: The farms, with their readings and any weather and schedules.
        model: A model's name, or a `Model` with other settings than the defaults. "adaptive" is the
            default model, which learns from the whole history. "t", "s-t" and "st+t" are the latent
            Gaussian models of Lenzi, Steinsland and Pinson, which are fitted to the last two days.
        threads: The number of threads for this call, and the default for the fit's forecasts and
            refits. By default, one for each core that the process may use.

    Returns:
        The fitted model, ready to forecast from the portfolio's last row of readings.

    Raises:
        InputError: If an argument is invalid, the model needs coordinates that the sites lack, a
            site lies outside the model's mesh, there is no usable reading in the model's window, or
            the fit would need too much memory or breaks down numerically.
    """
    if not isinstance(portfolio, Portfolio):
        raise InputError("fit takes a Portfolio; make one with Portfolio(power, sites).")
    model = as_model(model)
    check_coordinates(model, portfolio.sites)
    return _fit(Intake.of(portfolio), model, threads, old_findings=())


def load(path: FilePath) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one.

    The file holds only arrays and JSON, so nothing is unpickled.

    Args:
        path: The file.

    Returns:
        The fit, with the readings, weather and schedules that it had when it was saved. The number
        of threads is not saved, so by default it uses one for each core.

    Raises:
        InputError: If the file cannot be read, is truncated or altered, is not a windcore model, or
            needs a later release of windcore.
    """
    saved = storage.read(path)
    return Fit(saved.fleet, saved.history, saved.forecaster, saved.record, saved.findings)


def fit_from(
    setup: storage.Setup,
    power: pd.DataFrame | None,
    weather: Mapping[str, pd.DataFrame],
    threads: int | None,
    reported: Iterable[Finding],
) -> Fit:
    """Fit a model again from the live loop's store, after its file was lost or damaged.

    Args:
        setup: The lost fit's sites, schedules and settings.
        power: The stored readings.
        weather: The stored weather.
        threads: As for `fit`.
        reported: The stored findings, which give no second warning.
    """
    intake = Intake.of(portfolio_for_refit(setup.fleet, setup.history, power, weather))
    intake = intake.inheriting_from(setup.fleet, setup.history)
    return _fit(intake, setup.model, threads, tuple(reported))


def parts_of(fit: Fit) -> storage.SavedFit:
    """Return a fit's private contents, for saving it and for the live loop."""
    return storage.SavedFit(fit._fleet, fit._history, fit._forecaster, fit._record, fit._findings)


def with_options(fit: Fit, keep_stuck: bool | None, weather_delay: object) -> Fit:
    """Return the fit with new values for two options of `Portfolio`. None keeps the old value."""
    if keep_stuck is not None:
        fit = replace(fit, _fleet=replace(fit._fleet, keep_stuck=keep_stuck))
    if weather_delay is not None:
        fit = replace(fit, _history=replace(fit._history, weather_delay=check_delay(weather_delay)))
    return fit


def _fit(
    intake: Intake,
    model: Model,
    threads: int | None,
    old_findings: tuple[Finding, ...],
    previous: Forecaster | None = None,
) -> Fit:
    """Screen the intake and fit the model. In a refit, `previous` is the one that it replaces."""
    started = time.perf_counter()
    threads_used = thread_count(threads)
    fleet = intake.fleet
    step = intake.history.step
    model_class = forecaster_class(model.name)
    # Keep a few more rows than the model needs, since the checks on a row look at those before it.
    kept_rows = model_class.rows_to_keep(model, step) + fleet.monitor.steps
    training_rows = min(len(intake.history.shares), model_class.rows_to_learn_from(model, step))
    past, new_findings = intake.last(max(kept_rows, training_rows)).observations()
    findings = _merge_and_warn(old_findings, new_findings, past.history)
    kept = past.last(kept_rows)
    forecaster = model_class.fit(model, past, kept, threads_used, previous)
    record = FitRecord.of(past.last(training_rows), time.perf_counter() - started, threads_used)
    _log.info("Fitted %s to %d sites in %.2f s", model.name, len(fleet.sites), record.seconds)
    return Fit(fleet, kept.history.pruned(), forecaster, record, findings, threads)


def _merge_and_warn(
    old: Iterable[Finding], new: list[Finding], history: History
) -> tuple[Finding, ...]:
    """Return the old and new findings merged, and warn of those that have not been reported."""
    findings, unreported = merged(old, new, history.step)
    for sentence in in_words(unreported, history.origin):
        warn(sentence)
    return findings
