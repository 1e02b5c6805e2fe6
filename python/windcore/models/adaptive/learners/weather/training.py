"""Training the neural networks that turn weather forecasts into quantiles of power.

This module picks the training cases, orders the inputs and plans the optimisation, and the C++ core
then runs it. A *case* is one site at one *row* of the weather archive, which is one valid time of
one run. Its outcome is the site's power then, as a share of capacity. The history is cut into
*folds*, and each network leaves one out, so that its errors there are honest.
"""

from dataclasses import replace

import numpy as np

from windcore import _core
from windcore._types import Bools, Floats, Ints
from windcore.models.adaptive.context import Context
from windcore.models.adaptive.learners.networks import Networks, without
from windcore.models.adaptive.settings import WeatherSettings

# Most inputs have weights that all sites share, and weights of each site's own. These groups have
# only one of the two. The core wants the first kind at the start, and the second at the end.
_SHARED_ONLY = ("season.",)
_SITE_ONLY = ("neighbour.", "sector.", "bend.", "drift.")
_NOISELESS = ("constant.", "clock.", "drift.")


def train(
    context: Context, features: _core.WeatherFeatures, outcomes: Floats, known: Bools
) -> tuple[Networks, Ints]:
    """Train the networks, and return them with the fold of each row of the archive.

    Args:
        context: The fit's readings, weather and settings.
        features: The inputs at any row of its archive.
        outcomes: (row, site) shares.
        known: (row, site) flags for the cases that have both an outcome and weather.
    """
    archive = context.archive
    settings = context.settings.weather
    days = float(archive.days_covered(known.sum(axis=1) > 0))
    is_large = context.sites > settings.large_fleet_sites
    count = settings.large_fleet_members if is_large else settings.members
    block = max(1, round(min(settings.fold_hours, 24 * days / count) / archive.hours_apart))
    folds = archive.vintages.times // archive.vintages.stride // block % count

    # A training case is one site at one time. The cases are drawn at even intervals, site by site.
    # If the limit on their number allows, each comes twice, with different inputs hidden at random.
    sites, rows = np.nonzero(known.T)
    cases = min(settings.cases, 2 * len(rows))
    places = np.arange(cases) + np.random.default_rng(0).random(cases)
    picks = (places * (len(rows) / cases)).astype(int).clip(max=len(rows) - 1)
    sites, rows = sites[picks], rows[picks]

    too_short = _SHARED_ONLY if days < settings.season_days else ()
    names = without(features.names, settings.left_out + too_short)
    names = tuple(
        sorted(names, key=lambda n: n.startswith(_SITE_ONLY) - n.startswith(_SHARED_ONLY))
    )
    inputs = features.compute(sites, rows, names, settings.hidden_shares)
    # The core trains on four columns for each case: the measured power, a lower and an upper bound,
    # and a weight. The weather networks need no bounds, and weigh all cases equally.
    targets = np.full((cases, 4), [0, -np.inf, np.inf, 1], dtype=np.float32)
    targets[:, 0] = outcomes[rows, sites]

    site_inputs = sum(not name.startswith(_SHARED_ONLY) for name in names)
    site_only = sum(name.startswith(_SITE_ONLY) for name in names)
    shape = len(names), (settings.width, settings.width), "shares"
    members = _core.untrained_networks(count, *shape, context.sites, site_inputs, site_only)
    untrained = Networks(names, members, "smooth", "shares")
    plan = _plan(names, site_only, archive.days_covered(known), settings)
    members = _core.train_networks(
        untrained, inputs, targets, sites, folds[rows], plan, 0, context.threads
    )
    return replace(untrained, members=members), folds


def _plan(
    names: tuple[str, ...], site_only: int, site_days: Floats, settings: WeatherSettings
) -> _core.TrainingPlan:
    """Return a training plan that suits the number of sites and their days of history."""
    shortfall = max(1, settings.ample_days / site_days.max())
    regularisation = min(shortfall**0.5, settings.most_regularisation)
    noise = np.full(len(names), regularisation * settings.noise_sds)
    noise[[name.startswith(_NOISELESS) for name in names]] = 0
    noise[[name.startswith("season.") for name in names]] = settings.season_noise_sds

    steps_wanted = 24 * site_days / settings.hours_per_step  # for each site
    steps = int(np.clip(steps_wanted.sum(), *settings.step_limits))
    # Each training step takes a few blocks of cases, each from one site. In a large fleet a site is
    # seldom drawn, so its own parameters need a higher learning rate.
    blocks_wanted = np.clip(steps_wanted.max() * settings.blocks, *settings.step_limits)
    blocks_per_site = steps * settings.blocks / np.count_nonzero(site_days)
    power, most = settings.site_rate_growth
    return _core.TrainingPlan(
        steps=steps,
        blocks=settings.blocks,
        block_cases=settings.block_cases,
        rate=settings.rate,
        decay=regularisation * settings.decay,
        site_rate=settings.site_rate * np.clip(blocks_wanted / blocks_per_site, 1, most) ** power,
        site_decay=regularisation * settings.site_decay,
        without_site=settings.without_site,
        site_only_inputs=site_only,
        dropout=settings.dropout,
        smoothing=settings.loss_smoothing,
        level_spread=settings.level_spread,
        noise=noise,
    )
