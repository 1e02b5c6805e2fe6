"""What is remembered of each site's readings: its level, averages and volatility."""

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Bools, Floats, Ints
from windcore.data.screening.monitor import PRODUCING
from windcore.models.adaptive.graph import Graph
from windcore.models.adaptive.timeline import HOUR, Series
from windcore.models.adaptive.warp import warp

# The traits of a state, as in cpp/adaptive/tracker.hpp.
LEVEL, CHANGE, PREVIOUS, AGE, COUNT, IDLE, PEAK = range(7)
AVERAGE_HOURS = (0.5, 2, 8, 48, 336)  # half-lives
VOLATILITY_HOURS = (0.5, 3, 48)
AVERAGES = slice(PEAK + 1, PEAK + 1 + len(AVERAGE_HOURS))
VOLATILITIES = slice(AVERAGES.stop, AVERAGES.stop + len(VOLATILITY_HOURS))
_PEAK_HOURS = 720  # the half-life of the highest reading
_GUIDES = 5  # the neighbours whose changes carry a site's level across a gap
_FADE_HOURS = 2  # after so long silent or off, a site counts for nothing to its neighbours


def empty_state(sites: int) -> Floats:
    return np.zeros((VOLATILITIES.stop, sites), dtype=np.float32)


def track(state: Floats, series: Series, graph: Graph, rows: Ints) -> Floats:
    """(site, row, trait): the (trait, site) state after each of these rising rows."""

    def rates(half_lives: tuple[float, ...]) -> Floats:
        return np.asarray(1 - 0.5 ** (series.step / HOUR / np.array(half_lives)))

    tracker = _core.Tracker(
        rates(AVERAGE_HOURS),
        rates(VOLATILITY_HOURS),
        rates((_PEAK_HOURS,))[0],
        float(warp(np.array(PRODUCING))),
        graph.neighbours[:, :_GUIDES],
    )
    states = tracker.run(state, np.ascontiguousarray(warp(series.shares)), rows.tolist())
    return np.ascontiguousarray(states.transpose(2, 0, 1))


def just_read(states: Floats) -> Bools:
    """For (..., trait) states: whether the site had a reading at that very step."""
    return np.asarray((states[..., AGE] == 0) & (states[..., COUNT] > 0))


def liveness(states: Floats, step: pd.Timedelta) -> Floats:
    """(site, origin, 1): how much a site's state should count for its neighbours."""
    hours = (states[..., AGE] + states[..., IDLE]) * (step / HOUR)
    live = (states[..., COUNT] > 0) * np.maximum(0, 1 - hours / _FADE_HOURS)
    return np.asarray(live, np.float32)[..., None]
