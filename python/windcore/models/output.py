"""From any model's paths of what the wind allows, to what the farms deliver."""

from dataclasses import replace

import numpy as np

from windcore._types import Floats, Ints
from windcore.data.observations import Observations
from windcore.data.runs import ALWAYS
from windcore.data.screening.output_caps import OutputCaps
from windcore.models.interface import Forecaster, Request


def output_paths(
    forecaster: Forecaster, known: Observations, request: Request, possible: bool
) -> Floats:
    """(sample, lead, target). possible: with no limit, whether given or learned."""
    history, targets = known.history, request.targets
    paths = _sample(forecaster, known, request)
    _hold_off(paths, known.steps_off[targets], request.seed)
    if history.schedules:
        _restrict(paths, known, request, possible)
    if not possible:
        _hold_down(paths, history.caps, targets, history.step_index, request.seed)
    return paths


def ceiling_of(known: Observations, request: Request, possible: bool) -> Floats | None:
    """(lead, target): the most that the schedules allow, if they restrict anything."""
    ahead = known.restrictions_ahead(request.leads).rows(slice(1, None))
    ahead = replace(ahead, limit=None) if possible else ahead
    return ahead.highest[:, request.targets] if ahead and (ahead.highest < 1).any() else None


def _restrict(paths: Floats, known: Observations, request: Request, possible: bool) -> None:
    whole, schedules = known.restrictions_ahead(request.leads), known.history.schedules
    whole = replace(whole, limit=None) if possible else whole
    now, ahead = whole.rows(slice(1)), whole.rows(slice(1, None))
    chance = max(schedules.availability.overrun_chance, schedules.limit.overrun_chance)
    late = np.random.default_rng([request.seed, 5]).random(len(paths)) < chance
    overrunning = paths[late]
    ahead.impose(paths, request.targets)
    ahead.if_prolonged(now).impose(overrunning, request.targets)
    paths[late] = overrunning


def _sample(forecaster: Forecaster, known: Observations, request: Request) -> Floats:
    """Where the latest readings allow several accounts, each gets its share of the paths."""
    accounts = known.interpretations()
    if len(accounts) == 1:
        return forecaster.sample(known, request)
    rng, paths = (
        np.random.default_rng([request.seed, 4]),
        np.empty((request.samples, request.leads, len(request.targets))),
    )
    ends = np.rint(np.cumsum([chance for chance, _ in accounts]) * request.samples).astype(int)
    for rows, (_, account) in zip(
        np.split(rng.permutation(request.samples), ends), accounts, strict=False
    ):
        if len(rows):
            paths[rows] = forecaster.sample(
                account, replace(request, samples=len(rows), seed=int(rng.integers(2**63)))
            )
    return paths


def _hold_off(samples: Floats, steps_off: Ints, seed: int) -> None:
    """Keeps the farms that are off at zero, in place, until each path's own time of return.

    An outage that has lasted d steps lasts h more with probability (d / (d + h))^½: the longer a
    farm has been off, the longer it tends to stay so.
    """
    count, leads, _ = samples.shape
    for site in np.flatnonzero(steps_off):
        chance = np.random.default_rng([seed, 1, int(site)]).random((count, 1))
        still = np.sqrt(steps_off[site] / (steps_off[site] + np.arange(1, leads + 1)))
        samples[:, :, site] *= chance >= still


def _hold_down(samples: Floats, caps: OutputCaps, sites: Ints, origin: int, seed: int) -> None:
    """Cuts the paths at each learned level, in place. One that began lately ends as outages do."""
    count, leads, _ = samples.shape
    for column in np.flatnonzero(~np.isnan(caps.in_force[sites])):
        level, since = caps.levels[sites[column]], caps.since[sites[column]]
        lasted = np.inf if since == ALWAYS else origin - since + 1
        chance = np.random.default_rng([seed, 3, int(column)]).random((count, 1))
        holds = chance < (1 + np.arange(1, leads + 1) / lasted) ** -0.5
        np.minimum(samples[:, :, column], level, out=samples[:, :, column], where=holds)
