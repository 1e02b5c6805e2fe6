"""Turn a model's paths of what the wind allows into paths of what the farms deliver.

`Fit.forecast` does this in the same way for every model. It draws the model's paths, and applies
the outages that are under way, the schedules, and the output caps that were learned from the
readings. Paths here are (sample, lead, target) shares of capacity.

Nothing says when an unscheduled outage or a new cap will end, so each path draws its own end. One
that has lasted d steps lasts at least h more with probability √(d / (d + h)). This is a Pareto
tail: the longer it has lasted, the longer it tends to go on.
"""

from dataclasses import replace

import numpy as np

from windcore._types import Floats, Ints
from windcore.data.observations import Observations
from windcore.data.restrictions import Restrictions
from windcore.data.runs import ALWAYS
from windcore.data.screening.output_caps import OutputCaps
from windcore.models.interface import Forecaster, Request

# Each use of random numbers joins its own number to the seed, which makes the uses independent.
# Changing one of these changes the paths that a seed gives.
_OUTAGE_STREAM = 1
_CAP_STREAM = 3
_INTERPRETATION_STREAM = 4
_OVERRUN_STREAM = 5


def output_paths(
    forecaster: Forecaster, observations: Observations, request: Request, possible: bool
) -> Floats:
    """Return the (sample, lead, target) paths of a forecast, as shares of capacity.

    With `possible`, the limits and the learned caps are ignored, as `Fit.forecast` describes.
    """
    history = observations.history
    paths = _sample_interpretations(forecaster, observations, request)
    _apply_outages(paths, observations.steps_off[request.targets], request.seed)
    if history.schedules:
        _apply_schedules(paths, observations, request, possible)
    if not possible:
        _apply_caps(paths, history.caps, request.targets, history.step_index, request.seed)
    return paths


def scheduled_ceiling(
    observations: Observations, request: Request, possible: bool
) -> Floats | None:
    """Return the highest (lead, target) shares that the schedules allow; None if all are 1."""
    _, planned = _restrictions(observations, request.leads, possible)
    if not planned or not (planned.highest < 1).any():
        return None
    return planned.highest[:, request.targets]


def _restrictions(
    observations: Observations, leads: int, possible: bool
) -> tuple[Restrictions, Restrictions]:
    """Return the restrictions at the origin and those at the leads, with no limit if `possible`."""
    restrictions = observations.restrictions_ahead(leads)
    if possible:
        restrictions = replace(restrictions, limit=None)
    return restrictions.rows(slice(1)), restrictions.rows(slice(1, None))


def _sample_interpretations(
    forecaster: Forecaster, observations: Observations, request: Request
) -> Floats:
    """Draw the model's paths, as a mixture over the interpretations of the latest readings."""
    interpretations = observations.interpretations()
    if len(interpretations) == 1:
        return forecaster.sample(observations, request)
    rng = np.random.default_rng([request.seed, _INTERPRETATION_STREAM])
    paths = np.empty((request.samples, request.leads, len(request.targets)))
    # Each gets a random set of the paths, whose size is in proportion to its probability.
    chances = [chance for chance, _ in interpretations]
    ends = np.rint(np.cumsum(chances) * request.samples).astype(int)
    row_sets = np.split(rng.permutation(request.samples), ends[:-1])
    for rows, (_, interpretation) in zip(row_sets, interpretations, strict=True):
        if len(rows):
            partial_request = replace(request, samples=len(rows), seed=int(rng.integers(2**63)))
            paths[rows] = forecaster.sample(interpretation, partial_request)
    return paths


def _apply_outages(paths: Floats, steps_off: Ints, seed: int) -> None:
    """Set each farm that is off to zero until a random time of return, in place.

    `steps_off` gives how long each target's outage has lasted, and is 0 for one that is running.
    """
    samples, leads, _ = paths.shape
    steps_ahead = np.arange(1, leads + 1)
    for column in np.flatnonzero(steps_off):
        # One draw serves all of a path's leads, so a farm that has returned stays on.
        draws = np.random.default_rng([seed, _OUTAGE_STREAM, int(column)]).random((samples, 1))
        chance_still_off = np.sqrt(steps_off[column] / (steps_off[column] + steps_ahead))
        np.copyto(paths[:, :, column], 0, where=draws < chance_still_off)


def _apply_schedules(
    paths: Floats, observations: Observations, request: Request, possible: bool
) -> None:
    """Apply the availability and the limits, in place.

    Work often takes longer than its notice says. So in a random share of the paths, the
    restrictions that are in force at the origin last to the horizon.
    """
    present, planned = _restrictions(observations, request.leads, possible)
    schedules = observations.history.schedules
    chance = max(schedules.availability.overrun_chance, schedules.limit.overrun_chance)
    overruns = np.random.default_rng([request.seed, _OVERRUN_STREAM]).random(len(paths)) < chance
    overrun_paths = paths[overruns]  # a copy, from before any restriction
    planned.impose(paths, request.targets)
    planned.if_prolonged(present).impose(overrun_paths, request.targets)
    paths[overruns] = overrun_paths


def _apply_caps(
    paths: Floats, caps: OutputCaps, targets: Ints, origin_index: int, seed: int
) -> None:
    """Cut the paths off at each learned output cap until a random end, in place.

    A cap that no reading has ever exceeded does not end. `origin_index` is in steps since 1970.
    """
    samples, leads, _ = paths.shape
    steps_ahead = np.arange(1, leads + 1)
    for column in np.flatnonzero(~np.isnan(caps.in_force[targets])):
        site = targets[column]
        since = caps.since[site]
        steps_capped = np.inf if since == ALWAYS else origin_index - since + 1
        draws = np.random.default_rng([seed, _CAP_STREAM, int(column)]).random((samples, 1))
        chance_still_capped = (1 + steps_ahead / steps_capped) ** -0.5
        site_paths = paths[:, :, column]
        np.minimum(site_paths, caps.levels[site], out=site_paths, where=draws < chance_still_capped)
