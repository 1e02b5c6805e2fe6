"""The factor copula: a Gaussian copula for the leads beyond the first hours.

Quantiles for each site and lead do not say how errors add up over farms or over a day. This copula
supplies that. It draws *normal scores*, which are standard normal numbers that are correlated
between sites and over time, and maps each through its site's and lead's quantiles to give a path.

The scores are a weighted sum of two processes. One moves as the *errors* of the forecast from the
weather (the *long-range* forecast) do. The other moves as the output's *anomalies* from climatology
do, which last longer and are shared by more distant sites. A run's *age* is the time from its issue
to the valid time. The greater that is, the less the run knows, and the more weight the anomalies
get.

Past errors are read at *rows* of the weather archive, each of which is one valid time of one run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from windcore import _core
from windcore._types import Bools, Floats, Ints
from windcore.data.gaps import rows_with_any
from windcore.models.adaptive import new_sites
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.leads import DAY, HOUR
from windcore.models.adaptive.settings import DependencePrior

_BAND_HOURS = np.array([24.0, 72, 132, 216, 400])  # the middles of the bands of a run's age
_Scores = Callable[[Ints, int], Floats]


@dataclass(frozen=True)
class Dependence:
    """A factor model of normal scores in space and time.

    A site's score is a weighted sum of a few factors that all sites share, plus a part of its own.
    Each factor, and each site's own part, is a sum of AR(1) terms with fixed time scales.

    Attributes:
        loadings: (factor, site): the weight of each factor in each site's score.
        factor_parts: (term): the fraction of a factor's variance that each AR(1) term has.
        own_parts: (term): the same fractions, for a site's own part.
    """

    loadings: Floats
    factor_parts: Floats
    own_parts: Floats

    @classmethod
    def fit(
        cls, scores: _Scores, times: Ints, days: float, prior: DependencePrior, context: Context
    ) -> "Dependence":
        """Match the scores' correlations between sites and over lags, shrunk towards a prior.

        Args:
            scores: A function from some of the `times` and a lag in steps to the (time, site)
                scores that much later.
            times: Labels for the past times that have any score. Only `scores` reads them, so they
                may be step indices or rows of the weather archive.
            days: How many days of independent data they amount to.
            prior: What is assumed without data.
            context: It holds the sites' places and the settings.
        """
        settings = context.settings.copula
        lags = np.unique([0, *(max(1, round(h * HOUR / context.step)) for h in settings.lag_hours)])
        lags = lags if len(times) else lags[:0]
        sample = context.sample_of(times)
        data = [scores(sample, lag) for lag in lags], lags * (context.step / HOUR)
        weight = days / (days + settings.prior_days)
        places = context.observations.fleet.places
        return cls(*_core.fit_dependence(*data, weight, places, prior, settings, context.threads))

    def autocorrelation(self, hours: float) -> float:
        """Return a typical site's correlation with itself after so many hours."""
        explained = (self.loadings**2).sum(axis=0).mean()
        parts = explained * self.factor_parts + (1 - explained) * self.own_parts
        return float(parts @ np.exp(-hours / _core.term_hours))


@dataclass(frozen=True)
class FactorCopula:
    """The two processes, and how they are mixed.

    Attributes:
        errors: The dependence of the long-range errors, for the youngest runs.
        anomalies: The dependence of the anomalies.
        anomaly_shares: (band of age): the fraction of the variance that the anomalies get.
        oldest_hours: The age up to which runs were seen. Beyond it, that fraction grows to one.
        site_days: (fitted site): the days for which it has long-range errors.
    """

    errors: Dependence
    anomalies: Dependence
    anomaly_shares: Floats
    oldest_hours: float
    site_days: Floats

    @classmethod
    def fit(cls, context: Context) -> "FactorCopula":
        """Fit both processes to the history, with the long-range hindcasts of the context."""
        settings = context.settings.copula
        past = context.observations
        archive = context.archive

        def anomaly_scores(times: Ints, lag: int) -> Floats:
            return _core.normal_scores(context.climatology, past.outcomes_at(times + lag), None)

        def error_scores(rows: Ints, lag: int) -> Floats:
            assert context.long_range is not None
            origins, leads = archive.vintages.pairs(rows)
            quantiles = context.long_range(origins, leads + lag)
            return _core.normal_scores(quantiles, past.outcomes_at(origins + leads + lag), None)

        times = context.first_index + np.flatnonzero(rows_with_any(past.outcomes))
        days = len(times) * (context.step / DAY) / settings.anomaly_days
        anomalies = Dependence.fit(anomaly_scores, times, days, settings.anomalies, context)

        rows = context.verifiable_rows() if context.long_range else np.empty(0, dtype=int)
        ages = archive.youngest_ages()[rows]
        bands = np.searchsorted((_BAND_HOURS[1:] + _BAND_HOURS[:-1]) / 2, ages)
        # The hindcasts are grouped in bands by the age of their weather run. The errors'
        # correlations are fitted to the band of the newest runs alone.
        young = rows[bands == bands.min(initial=len(_BAND_HOURS))]
        days = context.long_range_days
        errors = Dependence.fit(error_scores, young, days, settings.errors, context)

        # A mixture's autocorrelation is linear in the anomalies' fraction. So each band's fraction
        # is the one that gives the autocorrelation that its errors have. The floor on the divisor
        # guards against two processes that hardly differ, and the fraction never falls with age.
        lag = max(1, round(settings.persistence_hours * HOUR / context.step))
        low, high = (d.autocorrelation(lag * context.step / HOUR) for d in (errors, anomalies))
        shares = np.zeros(len(_BAND_HOURS))
        for band in np.unique(bands[bands > 0]):
            sample = context.sample_of(rows[bands == band])
            now, later = error_scores(sample, 0), error_scores(sample, lag)
            measured = _core.autocorrelation(now, later, settings.fewest_pairs)
            shares[band] = (measured - low) / max(high - low, 0.1)
        site_days: Floats = np.zeros(context.sites)
        if len(rows):
            site_days = archive.days_covered(~np.isnan(archive.outcomes(past)))
        oldest = float(ages.max(initial=0))
        return cls(errors, anomalies, np.fmax.accumulate(shares).clip(0, 1), oldest, site_days)

    def extend(
        self,
        paths: Floats,
        first: int,
        quantiles: Floats,
        informed: Bools,
        sites: Ints,
        context: Context,
    ) -> None:
        """Draw the leads of some paths from `first` on, each going on from where it stands.

        Args:
            paths: (sample, lead, site) power as a share of capacity, which is written in place.
            first: The number of leads that they already have.
            quantiles: (lead, site, level), for all the leads.
            informed: (lead): False where the quantiles are climatology. There a path forgets the
                forecast before it only as fast as the wind forgets its anomalies.
            sites: Which of the context's sites the arrays hold.
            context: It says how many paths are wanted, and for which sites and leads.
        """
        rng = np.random.default_rng([context.wanted.seed, 2])
        processes = [self._process(d, sites, context) for d in (self.errors, self.anomalies)]
        shares = np.ones(len(informed))
        if informed.any():
            shares[informed] = self._anomaly_shares(context)[informed]
        mixture = np.column_stack([1 - shares, shares])
        switches = first + 1 + np.flatnonzero(np.diff(informed[first:]))
        for start, stop in pairwise([first, *switches.tolist(), len(informed)]):
            seed = int(rng.integers(2**62))
            # Each stretch of leads starts from these scores, or afresh if there are none. It starts
            # afresh where a forecast resumes, since that forecast's error is new.
            scores: Floats = np.empty((0, 0))
            if start > 0 and not informed[start]:
                # Climatology takes over, so the path's last value counts as an anomaly from it.
                scores = _core.normal_scores(quantiles[start], paths[:, start - 1], seed)
            elif start > 0 and informed[start - 1]:
                # The forecast goes on, and so does the error that the path has made so far.
                scores = _core.normal_scores(quantiles[start - 1], paths[:, start - 1], seed)
            drawn = quantiles[start:stop], mixture[start:stop], scores
            _core.draw_factor_paths(paths, processes, start, *drawn, seed + 1, context.threads)

    def _anomaly_shares(self, context: Context) -> Floats:
        """Return the anomalies' share of the variance at each lead, by the age of the runs."""
        archive = context.archive
        measured = np.interp(archive.youngest_ages(), _BAND_HOURS, self.anomaly_shares)
        learned_hours = dict.fromkeys(archive.drivers, self.oldest_hours)
        skill = archive.skill_left(learned_hours, context.settings.ageing)
        # An old run's remaining skill is a correlation, so its square is a part of the variance.
        shares = 1 - skill**2 * (1 - measured)
        if archive.drivers:
            shares[~archive.has(*archive.drivers)] = 1
        return archive.vintages.read(shares, *context.forecast_pairs()).clip(0, 1)

    def _process(self, dependence: Dependence, sites: Ints, context: Context) -> _core.ScoreProcess:
        """Return one process for these sites, in the form from which the core draws it."""
        loadings = new_sites.with_new_loadings(dependence.loadings, context)[:, sites]
        # A new site's power curve is a guess, so a part of its error lasts for weeks.
        unfamiliar = 1 - new_sites.familiarity(self.site_days, context)[sites]
        lasting = context.settings.new_sites.lasting_share * unfamiliar
        own_parts = np.outer(dependence.own_parts, 1 - lasting)
        own_parts[-1] += lasting
        own_parts *= 1 - (loadings**2).sum(axis=0)
        memory = np.exp(-(context.step / HOUR) / _core.term_hours)
        # This widens the scores a little beyond standard normal, on purpose: errors after a fit are
        # larger than its hindcasts', above all in the part that the sites share.
        shared = context.settings.calibration.long_range_shared_width * loadings
        return _core.ScoreProcess(memory, shared, dependence.factor_parts, own_parts)
