"""Portfolios drawn from the paper's model ST+T."""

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
from windcore.models.settings import Model
from windcore.models.transform import to_shares

# The paper gives the range. The others are those of the R-INLA reference run at the paper's size.
TRUTH = {
    "noise_sd": 0.1,
    "local_sd": 0.65,
    "local_rho": 0.91,
    "field_sd": 1.4,
    "field_range_km": 62.1,
    "field_rho": 0.8,
}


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
) -> Portfolio:
    """Draws readings from ST+T, with a knot every three hours from one step before `start`.

    sites: a table with coordinates, or a number of farms to scatter over 180 by 320 km.
    hyperparameters: replace those in `TRUTH`.
    logit_margin: with 0, no reading is exactly zero or at capacity.
    """
    rng = np.random.default_rng(check_count("seed", seed, 0))
    model = Model("st+t", logit_margin=logit_margin, fixed={**TRUTH, **(hyperparameters or {})})
    truth = model.fixed or {}
    interval = duration("step", step)
    steps = count_steps("length", length, interval)
    count = len(sites) if isinstance(sites, pd.DataFrame) else check_count("sites", sites)
    check_memory(8.0 * steps * count, "The simulation", "ask for fewer sites or steps")
    table = check_sites(sites if isinstance(sites, pd.DataFrame) else _scatter(count, rng))
    times = times_from(_start_time(start), interval, steps)

    position = np.arange(1, steps + 1) * (interval / pd.Timedelta("3h"))  # in knots
    before, share = position.astype(int), (position % 1)[:, None]
    places = Projection.around(table).places(table)
    fields = _matern(places, truth["field_range_km"], before[-1] + 2, rng)
    knots = truth["field_sd"] * _ar1(fields, truth["field_rho"])
    logits = intercept + (1 - share) * knots[before] + share * knots[before + 1]
    logits += truth["local_sd"] * _ar1(rng.standard_normal(logits.shape), truth["local_rho"])
    logits += truth["noise_sd"] * rng.standard_normal(logits.shape)
    power = to_shares(logits, logit_margin) * table["capacity"].to_numpy()
    return Portfolio(pd.DataFrame(power, times, table.index), table)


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
