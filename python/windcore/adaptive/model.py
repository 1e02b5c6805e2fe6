"""The adaptive model as a whole: fitting it, learning from new readings, and drawing paths."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from windcore._runtime import serial_blas
from windcore._types import Floats, Ints
from windcore.adaptive.dependence import SLOTS, Dependence, Verified
from windcore.adaptive.inputs import AGE, COUNT, IDLE, Graph, empty_state, warp
from windcore.adaptive.kriging import carry_over
from windcore.adaptive.marginals import Marginals
from windcore.adaptive.networks import HORIZON
from windcore.adaptive.view import View
from windcore.errors import InputError, warn
from windcore.fleet import Fleet
from windcore.history import History
from windcore.latent import Latent, Window
from windcore.telemetry import patience

_DAY, _HOUR = pd.Timedelta("1D"), pd.Timedelta("1h")
_LONGEST_HISTORY = 400 * _DAY
_FEWEST_DAYS, _ENOUGH_DAYS = 1.5, 5.0  # between these, ST+T's share of the paths falls to none
_CELLS = 200_000  # origins × sites to learn from
_REPLAY = 168  # ticks that set the first calibration
_TICKS_A_DAY = 24
_FRESH = 6 * _HOUR  # a site needs this much history, and a reading at most this old


def _stride(step: pd.Timedelta) -> int:
    """The steps between two ticks. The model verifies its forecasts at every tick."""
    return max(1, round(_HOUR / step))


def _reach(step: pd.Timedelta) -> int:
    """The longest lead, rounded up to ticks."""
    return int(-(-HORIZON // (step * _stride(step))) * _stride(step))


def _first_index(history: History) -> int:
    """The first row's time, in steps since 1970."""
    return history.origin.value // history.step.value - len(history.shares) + 1


def _days(history: History, leads: int) -> Floats:
    index = _first_index(history) + np.arange(len(history.shares) + leads)
    return np.asarray(
        index * history.step.value % _DAY.value / _DAY.value
        + index * history.step.value // _DAY.value
    )


def _weights(fleet: Fleet) -> Floats:
    capacity = fleet.sites["capacity"].to_numpy(dtype=float)
    return np.asarray(capacity / capacity.sum())


@dataclass(frozen=True)
class Learned:
    """`state` has taken in the readings up to `patience` rows into the fit's history. The rows
    after that are read again at each call, so late and corrected readings count in full."""

    marginals: Marginals
    dependence: Dependence
    state: Floats  # (trait, site)
    tick: int  # the last one verified, in steps since 1970


@dataclass(frozen=True)
class Adaptive:
    days: float  # of readings that it was fitted to
    learned: Learned | None  # none if they were too few

    @staticmethod
    def rows_needed(step: pd.Timedelta) -> int:
        return _reach(step) + _stride(step) + patience(step) + 2

    @property
    def latent_share(self) -> float:
        """Of the paths, which come from ST+T."""
        share = (_ENOUGH_DAYS - self.days) / (_ENOUGH_DAYS - _FEWEST_DAYS)
        return float(np.clip(share, 0, 1)) if self.learned else 1.0

    def describe(self) -> list[str]:
        lines = [f"History: {self.days:.1f} days"]
        if self.latent_share > 0:
            lines[0] += (
                f", which is short, so the model leans on ST+T for {self.latent_share:.0%} of its "
                f"paths; fit again with {_ENOUGH_DAYS:g} days or more"
            )
        if self.learned:
            curves, dependence = self.learned.marginals.curves, self.learned.dependence
            farm, common = (
                np.exp(s.mean()) for s in (dependence.farm_spread, dependence.common_spread)
            )
            lines.append(f"Weather: {', '.join(curves.scales) if curves else 'none'}")
            lines.append(
                f"Calibration: errors scaled by {farm:.2f}, their shared part by {common:.2f}"
            )
        return lines

    @classmethod
    def fit(cls, fleet: Fleet, whole: History, rows: int, threads: int) -> "Adaptive":
        """`rows`: the length of the history that the fit will keep."""
        step, stride = whole.step, _stride(whole.step)
        whole = whole.last(max(rows, min(len(whole.shares), _LONGEST_HISTORY // step)))
        shares = fleet.screened(whole.shares).astype(np.float32)
        read = np.flatnonzero(~np.isnan(shares).all(axis=1))
        days = len(read) * step / _DAY
        if days < _FEWEST_DAYS or np.isfinite(shares[1:] - shares[:-1]).sum() < 30:
            return cls(days, None)
        first = _first_index(whole)
        ticks = np.arange(-first % stride, len(shares) - fleet.monitor.steps, stride)
        ticks = ticks[ticks > read[0]][-SLOTS:]
        spread = np.random.default_rng(0).permutation(read)[: _CELLS // shares.shape[1]]
        origins = np.union1d(spread, np.arange(ticks[0] - _reach(step), ticks[-1], stride).clip(0))
        covariates = {n: v for n, v in whole.covariates().items() if np.isfinite(v).sum() > 0}
        with serial_blas():
            graph = Graph.learn(shares, fleet.places, step)
            marginals, view = Marginals.fit(
                shares, step, _days(whole, _reach(step)), covariates, graph, origins, threads
            )
            dependence, weights = Dependence.empty(step, shares.shape[1]), _weights(fleet)
            replay: deque[Verified] = deque(maxlen=_REPLAY)
            for verified in _verify(
                marginals, dependence, view, shares, first, ticks, threads, True
            ):
                dependence.record(verified, graph)
                replay.append(verified)
            for verified in replay:
                dependence.calibrate(verified, weights)
        settled = np.array([len(shares) - rows + fleet.monitor.steps - 1])
        state = graph.track(empty_state(shares.shape[1]), shares, step, settled)[:, 0].T
        return cls(days, Learned(marginals, dependence, state, first + int(ticks[-1])))

    def updated(self, fleet: Fleet, history: History, rows: int) -> "Adaptive":
        """`history` runs on from the fit's own, of which the last `rows` will be kept."""
        if self.learned is None:
            return self
        learned, step, skip = _widened(self.learned, fleet), history.step, fleet.monitor.steps
        added = len(history.shares) - rows
        if added == 0:
            return replace(self, learned=learned)
        shares, first = fleet.screened(history.shares)[skip:], _first_index(history) + skip
        # Outcomes are verified only once it is known whether their meters were stuck.
        ticks = np.arange(learned.tick - first + _stride(step), len(shares) - skip, _stride(step))
        if len(ticks):
            learned = replace(
                learned, dependence=learned.dependence.copy(), tick=first + int(ticks[-1])
            )
            closing = (first + ticks) // _stride(step) % _TICKS_A_DAY == 0
            with serial_blas():
                for day in filter(len, np.split(ticks, np.flatnonzero(closing) + 1)):
                    learned = _learn(
                        learned, fleet, history, shares, day, day[-1] in ticks[closing]
                    )
        state = learned.marginals.graph.track(learned.state, shares, step, np.array([added - 1]))
        return replace(self, learned=replace(learned, state=state[:, 0].T))

    def sample(
        self,
        fleet: Fleet,
        history: History,
        latent: Latent,
        window: Window,
        targets: Ints,
        leads: int,
        count: int,
        seed: int,
        threads: int,
    ) -> Floats:
        """(sample, lead, target) shares."""
        if leads > -(-HORIZON // history.step):
            raise InputError("The adaptive model forecasts up to 48h ahead; shorten the horizon.")
        paths = None
        if self.learned and self.learned.dependence.reaches(leads):
            learned = _widened(self.learned, fleet)
            with serial_blas():
                paths = _paths(
                    learned, fleet, history, latent, targets, leads, count, seed, threads
                )
        if paths is None:
            if self.latent_share < 1:
                warn("Too few recent readings reach this horizon, so the forecast is ST+T's.")
            return latent.sample(window, targets, leads, count, seed, threads)
        borrowed = np.flatnonzero(np.diff(np.floor(np.arange(count + 1) * self.latent_share + 0.5)))
        if len(borrowed):
            paths[borrowed] = latent.sample(window, targets, leads, len(borrowed), seed, threads)
        return paths


def _widened(learned: Learned, fleet: Fleet) -> Learned:
    added = len(fleet.sites) - learned.state.shape[1]
    if added == 0:
        return learned
    marginals = learned.marginals.widened(fleet.places)
    state = np.hstack([learned.state, empty_state(added)])
    return Learned(marginals, learned.dependence.widened(marginals.graph), state, learned.tick)


def _view(
    learned: Learned, history: History, shares: Floats, skip: int, origins: Ints, leads: int
) -> View:
    covariates = {name: values[skip:] for name, values in history.covariates(leads).items()}
    return learned.marginals.view(
        learned.state, shares, _days(history, leads)[skip:], covariates, origins
    )


def _learn(
    learned: Learned, fleet: Fleet, history: History, shares: Floats, ticks: Ints, closing: bool
) -> Learned:
    """Verifies the forecasts at up to a day's ticks. If they close the day, the networks train."""
    marginals, dependence, weights = learned.marginals, learned.dependence, _weights(fleet)
    skip, stride = fleet.monitor.steps, _stride(history.step)
    first, origins = (
        _first_index(history) + skip,
        np.unique(ticks[:, None] - _steps_back(dependence.anchors, stride)),
    )
    view = _view(learned, history, shares, skip, origins, 0)
    for verified in _verify(marginals, dependence, view, shares, first, ticks, 1):
        dependence.calibrate(verified, weights)
        dependence.record(verified, marginals.graph)
    if not (closing and marginals.networks.still_learning):
        return learned
    last = int(ticks[-1])
    view = _view(
        learned, history, shares, skip, np.arange(last - 28 * stride, last, -(-stride // 2)), 0
    )
    networks = marginals.networks.taught(view, warp(shares[: last + 1]), (first + last) % 2**62)
    return replace(learned, marginals=replace(marginals, networks=networks))


def _steps_back(anchors: Ints, stride: int) -> Ints:
    """From a tick to the latest origin on a tick whose outcome at each anchor is known."""
    return -(-anchors // stride) * stride


def _verify(
    marginals: Marginals,
    dependence: Dependence,
    view: View,
    shares: Floats,
    first: int,
    ticks: Ints,
    threads: int,
    held_out: bool = False,
) -> Iterator[Verified]:
    """What each of these rows brings to light."""
    anchors = dependence.anchors
    back = _steps_back(anchors, _stride(view.step))
    for batch in np.array_split(ticks, min(len(ticks), 1 + len(ticks) * shares.shape[1] // 2000)):
        rows = batch[:, None] - back
        origin = np.searchsorted(view.origins, rows.clip(0))
        quantiles = marginals.quantiles(
            view, origin.ravel(), np.tile(anchors, len(batch)), threads, held_out
        )
        quantiles = quantiles.reshape(*rows.shape, *quantiles.shape[1:])
        states = np.moveaxis(view.states[:, origin], 0, 2)
        fair = (states[..., AGE] == 0) & (states[..., COUNT] > 0) & (rows >= 0)[..., None]
        outcomes = np.where(fair, shares[rows.clip(0) + anchors], np.nan)
        for at, tick in enumerate(batch):
            yield Verified(first + int(tick), first + rows[at], quantiles[at], outcomes[at])


def _paths(
    learned: Learned,
    fleet: Fleet,
    history: History,
    latent: Latent,
    targets: Ints,
    leads: int,
    count: int,
    seed: int,
    threads: int,
) -> Floats | None:
    """None if no site has a fresh reading."""
    skip, weights, rng = fleet.monitor.steps, _weights(fleet), np.random.default_rng(seed)
    shares = fleet.screened(history.shares)[skip:]
    view = _view(learned, history, shares, skip, np.array([len(shares) - 1]), leads)
    state, fresh = view.states[:, 0], _FRESH / history.step
    known = (state[:, COUNT] >= fresh) & (state[:, AGE] <= fresh)
    if not known.any():
        return None
    if view.curves is not None and np.isnan(view.curves[:, len(shares) - 1 :]).any():
        warn("The weather stops short of the horizon, so the leads beyond it go without it.")
    quantiles = learned.marginals.quantiles(
        view, np.zeros(leads, int), np.arange(1, leads + 1), threads
    )
    paths = learned.dependence.paths(quantiles, weights, count, rng, threads)
    if len(new := targets[~known[targets]]):
        places = fleet.places.copy()
        if fleet.projection is None:  # Without coordinates, a site never read could be anywhere.
            unread = np.flatnonzero(state[:, COUNT] < fresh)
            places[unread, 0] = 1e3 * latent.mode["field_range_km"] * (1 + np.arange(len(unread)))
        running = known & (state[:, IDLE] < skip)
        donors = np.flatnonzero(running if running.any() else known)
        carry_over(paths, shares, places, donors, new, latent.mode, rng)
    return paths if np.array_equal(targets, np.arange(len(known))) else paths[:, :, targets]
