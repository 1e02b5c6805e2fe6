"""One set of paths from minutes to weeks: the readings, then the weather, then the climate."""

from itertools import pairwise

import numpy as np

from windcore._types import Bools, Floats
from windcore.data.observations import Observations
from windcore.errors import warn
from windcore.models.adaptive.near import Near, only
from windcore.models.adaptive.outlook.model import Ahead, Outlook
from windcore.models.adaptive.outlook.notes import borrowed_weather, fallbacks
from windcore.models.adaptive.outlook.scenarios import Scenarios
from windcore.models.adaptive.timeline import HOUR
from windcore.models.interface import Request

_FIRST_HOURS = 6 * HOUR  # in which the errors are those of the nowcast, more than the weather's


def climate_alone(outlook: Outlook, observations: Observations, request: Request) -> Floats:
    """(sample, lead, target)."""
    warn("There are no recent readings and no weather, so the forecast is each site's climatology.")
    paths = np.empty((request.samples, request.leads, len(request.targets)))
    scenarios = Scenarios.of(outlook, observations, request.targets, request.seed, request.threads)
    scenarios.tend_to_climate(paths, 0, request.leads)
    return paths


def without_weather(near: Near, outlook: Outlook, request: Request) -> Floats:
    """(sample, lead, target)."""
    first, observations = near.paths(), near.observations
    if outlook.sources or outlook.curves:
        warn("The weather stops short of the first lead, so the forecast goes without it.")
    if request.leads == near.request.leads:
        return first
    warn("There is no weather, so the leads beyond 48h tend to each site's climatology.")
    paths = np.empty((request.samples, request.leads, len(request.targets)))
    paths[:, : first.shape[1]] = first
    scenarios = Scenarios.of(outlook, observations, request.targets, request.seed, request.threads)
    scenarios.tend_to_climate(paths, first.shape[1], request.leads)
    return paths


def with_weather(near: Near, outlook: Outlook, ahead: Ahead, request: Request) -> Floats:
    """(sample, lead, target)."""
    observations, rng = near.observations, np.random.default_rng(request.seed)
    sites = np.arange(len(observations.fleet.sites))
    scenarios = Scenarios.of(outlook, observations, sites, request.seed, request.threads)
    covered = ~np.isnan(ahead.quantiles[:, 0, 0])
    for note in fallbacks(outlook, ahead, observations, request.targets):
        warn(note)
    if not covered.all():
        warn(_shortfall(covered, observations))

    quantiles = np.where(covered[:, None, None], ahead.quantiles, scenarios.climate)
    paths, done = np.empty((request.samples, request.leads, len(sites))), 0
    if near.fresh.any():
        reach, nowcast = near.request.leads, near.nowcast
        weights = np.where(covered[:reach, None], near.weights(), near.fresh)[..., None]
        quantiles[:reach] += weights * (near.quantiles() - quantiles[:reach])
        first = min(reach, -(-_FIRST_HOURS // observations.step))
        first = reach if nowcast and nowcast.marginals.curves else first
        covered[:first] = True
        if nowcast and near.latent_share == 0 and nowcast.copula.reaches(first):
            paths[:, :first], done = near.joined(nowcast, quantiles[:first], rng), first
    changes = done + 1 + np.flatnonzero(np.diff(covered[done:]))
    for start, stop in pairwise(np.unique([done, *changes, request.leads]).tolist()):
        if covered[start]:
            before = quantiles[start - 1] if start > 0 and covered[start - 1] else None
            part = np.nan_to_num(ahead.climate_part[start:stop])
            scenarios.draw(paths, start, quantiles[start:stop], part, before)
        else:
            scenarios.tend_to_climate(paths, start, stop)

    blind = ~near.seasoned & borrowed_weather(ahead, observations).all(axis=0)
    near.krige(paths, request.targets[blind[request.targets]], ~blind, rng)
    return only(paths, request.targets)


def _shortfall(covered: Bools, observations: Observations) -> str:
    history, lacking = observations.history, np.flatnonzero(~covered) + 1
    first, last = (history.origin + lead * history.step for lead in lacking[[0, -1]])
    if not covered[lacking[0] - 1 :].any():
        return (
            f"The weather stops short of the horizon, so from {first} the forecast tends to each "
            "site's climatology."
        )
    return (
        f"The weather lacks {len(lacking)} of the leads from {first} to {last}, so there the "
        "forecast tends to each site's climatology."
    )
