"""Portfolios drawn from the paper's model ST+T, and weather runs that foretell them."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from windcore import _core
from windcore._types import Floats, Span
from windcore.data.grid import count_steps, duration, times_from
from windcore.data.portfolio import Portfolio
from windcore.data.sites import Projection, check_sites
from windcore.errors import InputError, check_count, check_memory
from windcore.models.mesh import Lattice
from windcore.models.settings import TYPICAL, Model
from windcore.models.transform import to_shares

_HOUR, _RUNS_EVERY = pd.Timedelta("1h"), pd.Timedelta("12h")
_MEAN_SPEED, _SPEED_A_LOGIT = 7.0, 0.25  # m/s, and its relative change
# A run's correlation with the truth: at first, and the hours in which it falls to 1/e of that.
_FIRST_SKILL, _SKILL_HOURS, _SKILL_POWER = 0.93, 190, 1.6


def simulate(
    sites: int | pd.DataFrame = 30,
    length: Span = "2D",
    *,
    step: str | pd.Timedelta = "15min",
    hyperparameters: Mapping[str, float] | None = None,
    intercept: float = -1.0,
    logit_margin: float = 0.05,
    start: str | pd.Timestamp = "2025-01-01",
    seed: int = 0,
    weather: str | pd.Timedelta | None = None,
) -> Portfolio:
    """Draws readings from ST+T, with a knot every three hours from one step before `start`.

    sites: a table with coordinates, or a number of farms to scatter over 180 by 320 km.
    hyperparameters: replace the typical ones.
    logit_margin: with 0, no reading is exactly zero or at capacity.
    weather: how far ahead to draw runs of "wind_speed", such as "48h". They are hourly, issued at
        00:00 and 12:00, and lose skill with the lead.
    """
    rng = np.random.default_rng(check_count("seed", seed, 0))
    model = Model("st+t", logit_margin=logit_margin, fixed={**TYPICAL, **(hyperparameters or {})})
    truth = model.fixed or {}
    interval = duration("step", step)
    steps = count_steps("length", length, interval)
    count = len(sites) if isinstance(sites, pd.DataFrame) else check_count("sites", sites)
    reach = None if weather is None else duration("weather", weather)
    drawn = steps + (0 if reach is None else reach // interval + 2)
    in_runs = 0 if reach is None else (1 + steps * interval / _RUNS_EVERY) * (reach / _HOUR)
    check_memory(8.0 * (drawn + in_runs) * count, "The simulation", "ask for fewer sites or steps")
    table = check_sites(sites if isinstance(sites, pd.DataFrame) else _scatter(count, rng))
    times = times_from(_start_time(start), interval, steps)

    places = Projection.around(table).places(table)

    def anomalies() -> Floats:
        """(step, site) logits: the field and the local term."""
        position = np.arange(1, drawn + 1) * (interval / pd.Timedelta("3h"))  # in knots
        before, share = position.astype(int), (position % 1)[:, None]
        fields = _matern(places, truth["field_range_km"], before[-1] + 2, rng)
        knots = truth["field_sd"] * _ar1(fields, truth["field_rho"])
        field = (1 - share) * knots[before] + share * knots[before + 1]
        local = _ar1(rng.standard_normal(field.shape), truth["local_rho"])
        return np.asarray(field + truth["local_sd"] * local)

    wind = anomalies()
    logits = intercept + wind[:steps] + truth["noise_sd"] * rng.standard_normal((steps, count))
    power = to_shares(logits, logit_margin) * table["capacity"].to_numpy()
    readings = pd.DataFrame(power, times, table.index)
    if reach is None or steps < 2:
        return Portfolio(readings, table, unit="MW")
    runs = _runs(wind, anomalies(), times, reach, rng).set_axis(table.index, axis=1)
    return Portfolio(readings, table, {"wind_speed": runs}, unit="MW")


def _runs(
    wind: Floats,
    unrelated: Floats,
    times: pd.DatetimeIndex,
    reach: pd.Timedelta,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Each mixes the (step, site) `wind` with an error, half of which all runs make alike."""
    start, step = times[0], times[1] - times[0]
    first = pd.Timestamp(start.value - start.value % _RUNS_EVERY.value, tz=start.tz)
    issues = times_from(first, _RUNS_EVERY, (times[-1] - first) // _RUNS_EVERY + 1)
    hours = np.arange(max(reach // _HOUR, 1) + 1)
    issued = issues.repeat(len(hours))
    valid = issued + np.tile(hours, len(issues)) * _HOUR
    rows = np.rint(np.asarray((valid - start) / step)).astype(int).clip(0, len(wind) - 1)
    elsewhere = (rows + rng.integers(len(wind), size=len(issues)).repeat(len(hours))) % len(wind)
    error = (unrelated[rows] + unrelated[elsewhere]) / 2**0.5
    skill = _FIRST_SKILL * np.exp(-((hours / _SKILL_HOURS) ** _SKILL_POWER))
    skill = np.tile(skill, len(issues))[:, None]
    speeds = _MEAN_SPEED * np.exp(
        _SPEED_A_LOGIT * (skill * wind[rows] + np.sqrt(1 - skill**2) * error)
    )
    index = pd.MultiIndex.from_arrays([issued, valid], names=["issue_time", "time"])
    return pd.DataFrame(speeds, index)


def _start_time(start: str | pd.Timestamp) -> pd.Timestamp:
    with suppress(TypeError, ValueError):
        if not pd.isna(time := pd.Timestamp(start)):
            return time.as_unit("ns")
    raise InputError(f"start is {start!r}; give a time such as '2025-01-01'.")


def _scatter(count: int, rng: np.random.Generator) -> pd.DataFrame:
    x, y = rng.uniform(0, 180, count), rng.uniform(0, 320, count)
    columns = {
        "x_km": x.round(3),
        "y_km": y.round(3),
        "capacity": rng.lognormal(3, 0.5, count).round(1),
        "region": np.where(y > 160, "north", "south"),
    }
    return pd.DataFrame(columns, [f"farm{i + 1:0{len(str(count))}}" for i in range(count)])


def _ar1(shocks: Floats, rho: float) -> Floats:
    """A stationary AR(1) down the rows, with the shocks' variance. Overwrites them."""
    for row in range(1, len(shocks)):
        shocks[row] = rho * shocks[row - 1] + (1 - rho**2) ** 0.5 * shocks[row]
    return shocks


def _matern(places: Floats, range_km: float, count: int, rng: np.random.Generator) -> Floats:
    """(count, place): independent fields of unit variance, from the SPDE."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    lattice = Lattice.suiting(places)
    fine = Lattice(
        lattice.origin, min(lattice.edge_km, range_km / 6), max(lattice.margin_km, 2 * range_km)
    )
    built = fine.mesh(places)
    mesh = _core.Mesh(built.vertices, built.triangles)
    mass, stiffness, _ = _core.fem(mesh)
    kappa = 8**0.5 / range_km
    noise = np.sqrt(4 * np.pi * mass)[:, None] * kappa * rng.standard_normal((len(mass), count))
    weights = splu((diags_array(kappa**2 * mass) + stiffness).tocsc()).solve(noise)
    corners, shares = _core.locate(mesh, places)
    return np.asarray(np.einsum("cp,cpk->kp", shares, weights[corners]))
