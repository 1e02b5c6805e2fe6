"""All that the default model does for sites with little or no history, or no recent readings.

The model's last step is `krige`. A site that none of its learners can forecast gets its neighbours'
sample paths, plus an error of its own. The covariance for that comes from ST+T, the paper's
spatio-temporal model, which is fitted as a part of the default one.

A new site that has weather does not need that step, since the weather networks can forecast it with
the *fleet's curve*, the power curve that all sites share. The other functions here say how such a
site borrows from the known ones. A *share* is power divided by capacity.
"""

from collections.abc import Mapping

import numpy as np

from windcore import _core
from windcore._types import Bools, Floats
from windcore.data.neighbours import filled_from_neighbours, neighbour_mean
from windcore.data.screening.monitor import PRODUCING
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.settings import NewSiteSettings

_FAR_APART = 1000  # ranges of the field, at which two sites share nothing
_MOST_ROWS = 2000  # of the weather, which are enough to compare two sites' winds


def krige(
    paths: Floats,
    informed: Bools,
    field: Mapping[str, float],
    context: Context,
) -> None:
    """Overwrite the paths of the requested sites that have no forecast of their own.

    The method is ordinary kriging on the logit scale; see cpp/adaptive/kriging.hpp.

    Args:
        paths: (sample, lead, site) shares, for all the sites.
        informed: (lead, site): whether any learner had a forecast.
        field: ST+T's fitted hyperparameters, which give the covariance between the sites.
        context: It says how many paths are wanted, and for which sites and leads.
    """
    observations = context.observations
    settings = context.settings.new_sites
    has_history = context.has_history()
    unknown = informed.sum(axis=0) == 0
    if context.long_range:
        # A new site without weather of its own is kriged too, because its neighbours' power
        # forecasts say more about it than their weather does.
        rows = context.archive.rows_at(context.origin + 1 + np.arange(len(informed)))
        unknown |= ~has_history & context.archive.lacks_own_weather(rows).all(axis=0)
    targets = context.wanted.targets[unknown[context.wanted.targets]]
    if len(targets) == 0 or unknown.all():
        return
    # A farm that has stood at zero for hours while its neighbours produced is no guide to the wind.
    monitor = observations.fleet.monitor
    at_zero = np.logical_and.accumulate(~(observations.shares[::-1] > 0))
    windy = neighbour_mean(observations.shares[::-1], monitor.neighbours) > PRODUCING
    running = ~unknown & ((at_zero & windy).sum(axis=0) < monitor.steps)
    donors = np.flatnonzero(running if running.any() else ~unknown)

    places = observations.fleet.places.copy()
    if observations.fleet.projection is None:
        # Without coordinates, a site that has never reported could be anywhere.
        apart = _FAR_APART * field["field_range_km"]
        places[~has_history, 0] = apart * np.arange(1, np.count_nonzero(~has_history) + 1)
    variance = sum(field[name] ** 2 for name in ("field_sd", "local_sd", "noise_sd"))
    covariance = _core.KrigingCovariance(
        places=places,
        range_km=field["field_range_km"],
        field_share=min(settings.most_field_share, field["field_sd"] ** 2 / variance),
        sd=max(variance**0.5, 1),
        autocorrelation=field["local_rho"],
    )
    recent = observations.shares[monitor.steps :]
    widths = np.where(has_history[targets], 1, settings.kriging_width)
    seed = int(np.random.default_rng([context.wanted.seed, 6]).integers(2**63))
    _core.krige_paths(
        paths, recent, donors, targets, widths, covariance, settings, seed, context.threads
    )


def familiarity(site_days: Floats, context: Context) -> Floats:
    """Return for each site a weight from 0, if it has no history, to 1, if it has enough.

    `site_days` holds the fitted sites' days of history. Half of the longest is always enough.
    """
    enough = min(context.settings.new_sites.familiar_days, site_days.max() / 2)
    weights = (site_days / enough).clip(max=1) if enough > 0 else np.ones(len(site_days))
    return np.pad(weights, (0, context.sites - len(site_days)))


def fleet_curve_width(site_days: Floats, settings: NewSiteSettings) -> float:
    """Return the factor on the width of the fleet's power curve, when it serves for a new site."""
    least, extra = settings.fleet_curve_width
    return least + extra / int(np.count_nonzero(site_days))


def lean_on_analogues(
    quantiles: Floats, winds: Floats, familiar: Floats, settings: NewSiteSettings
) -> None:
    """Move each new site's quantiles towards those of the known sites with the most similar wind.

    A weather model misjudges a place in much the same way for every farm there. The weights are
    those of simple kriging, with the difference between two sites' winds as their distance.

    Args:
        quantiles: (time, site, level), which are changed in place.
        winds: (site, time): standardised forecast wind speeds.
        familiar: (site), as from `familiarity`.
        settings: How many analogue sites to use, and how alike they must be.
    """
    sample = winds[:, :: 1 + winds.shape[1] // _MOST_ROWS]
    _core.lean_on_analogues(quantiles, sample, familiar, settings)


def with_new_loadings(loadings: Floats, context: Context) -> Floats:
    """Return (factor, site) loadings in which each new site has most of its neighbours' mean."""
    fitted = loadings.shape[1]
    neighbours = context.observations.fleet.monitor.neighbours
    gaps = np.pad(loadings, ((0, 0), (0, context.sites - fitted)), constant_values=np.nan)
    added = filled_from_neighbours(gaps, neighbours)[:, fitted:]
    return np.hstack([loadings, context.settings.new_sites.loading_share * added])
