"""`simulate`: made-up portfolios for demos, tests and the simulation study.

The readings are drawn from Model ST+T of Lenzi, Steinsland and Pinson. The weather runs are not part
of that model: they are noisy views of the same simulated wind, whose skill falls with the lead.
"""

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

_HOUR = pd.Timedelta("1h")
# The spatial field is drawn at knots this far apart in time, and is linear in between.
_KNOT_SPACING = pd.Timedelta("3h")
# Farms are scattered over a rectangle of this size, from west to east and from south to north.
_WIDTH_KM = 180
_HEIGHT_KM = 320

# The time between the issues of two weather runs.
_RUN_SPACING = pd.Timedelta("12h")
# The median wind speed in the runs, in m/s.
_MEDIAN_SPEED = 7.0
# The change in the logarithm of that speed for each unit of power on the logit scale.
_LOG_SPEED_PER_LOGIT = 0.25
# A run's correlation with the true wind is this at lead zero.
_INITIAL_CORRELATION = 0.93
# The correlation has fallen to 1/e of that at this lead, in hours.
_DECAY_HOURS = 190
# The exponent of the lead in that decay. Above 1, the correlation falls slowly at first.
_DECAY_EXPONENT = 1.6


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
    """Simulate a portfolio of wind farms from Model ST+T of Lenzi, Steinsland and Pinson.

    On the logit scale, each farm's share of capacity is the sum of an intercept, a spatio-temporal
    field, an AR(1) process of the farm's own, and white noise. The field is Matérn in space. In time
    it is AR(1) at knots three hours apart, the first of them one step before `start`.

    Args:
        sites: A table of sites with capacities and coordinates, or a number of farms. Those are
            scattered over 180 by 320 km, with random capacities and a column `region`.
        length: How long the readings run: a count of steps, or a duration such as "14D".
        step: The time between readings.
        hyperparameters: Values to use in place of the typical ones. `noise_sd` (0.1), `local_sd`
            (0.65) and `field_sd` (1.4) are standard deviations on the logit scale. `local_rho`
            (0.91) is the correlation from step to step, and `field_rho` (0.8) that from knot to
            knot. `field_range_km` (62.1) is the field's spatial range.
        intercept: The mean output, on the logit scale.
        logit_margin: The margin of the logit transform, as in `Model`. With 0, no reading is
            exactly zero or at capacity.
        start: The time of the first reading. If it has a time zone, so has the portfolio.
        seed: The seed of the random numbers. The same seed gives the same portfolio.
        weather: How far ahead weather runs reach, such as "48h". By default there are none. The
            runs give an hourly "wind_speed" in m/s, are issued at 00:00 and 12:00 UTC, and lose
            skill with the lead.

    Returns:
        The portfolio, with readings in MW.

    Raises:
        InputError: If an argument is invalid, the sites have no coordinates, or the simulation
            would not fit in memory.
    """
    rng = np.random.default_rng(check_count("seed", seed, 0))
    # Making a Model checks the hyperparameters and the margin.
    model = Model("st+t", logit_margin=logit_margin, fixed={**TYPICAL, **(hyperparameters or {})})
    truth = model.fixed or {}
    interval = duration("step", step)
    steps = count_steps("length", length, interval)
    farms = len(sites) if isinstance(sites, pd.DataFrame) else check_count("sites", sites)
    run_horizon = None if weather is None else duration("weather", weather)
    wind_steps = steps
    run_rows = 0.0
    if run_horizon is not None:
        wind_steps += run_horizon // interval + 2  # The last run reaches beyond the readings.
        run_rows = (1 + steps * interval / _RUN_SPACING) * (run_horizon / _HOUR)
    # About eight arrays of this size are held at once.
    values_held = 8.0 * (wind_steps + run_rows) * farms
    check_memory(values_held, "The simulation", "ask for fewer sites or steps")
    table = check_sites(sites if isinstance(sites, pd.DataFrame) else _scattered_farms(farms, rng))
    times = times_from(_start_time(start), interval, steps)
    places = Projection.around(table).places(table)

    wind = _latent_wind(places, wind_steps, interval, truth, rng)
    logits = intercept + wind[:steps] + truth["noise_sd"] * rng.standard_normal((steps, farms))
    power = to_shares(logits, logit_margin) * table["capacity"].to_numpy()
    readings = pd.DataFrame(power, times, table.index)
    if run_horizon is None or steps < 2:
        return Portfolio(readings, table, unit="MW")
    unrelated_wind = _latent_wind(places, wind_steps, interval, truth, rng)
    runs = _weather_runs(wind, unrelated_wind, times, run_horizon, rng)
    return Portfolio(readings, table, {"wind_speed": runs.set_axis(table.index, axis=1)}, unit="MW")


def _latent_wind(
    places: Floats,
    steps: int,
    interval: pd.Timedelta,
    truth: Mapping[str, float],
    rng: np.random.Generator,
) -> Floats:
    """Draw the field plus each farm's own AR(1) process, as (step, site) values on the logit scale."""
    position = np.arange(1, steps + 1) * (interval / _KNOT_SPACING)  # of each step, in knots
    knot_before = position.astype(int)
    weight_after = (position % 1)[:, None]
    shocks = _matern_fields(places, truth["field_range_km"], knot_before[-1] + 2, rng)
    at_knots = truth["field_sd"] * _ar1(shocks, truth["field_rho"])
    field = (1 - weight_after) * at_knots[knot_before] + weight_after * at_knots[knot_before + 1]
    local = _ar1(rng.standard_normal(field.shape), truth["local_rho"])
    return np.asarray(field + truth["local_sd"] * local)


def _weather_runs(
    wind: Floats,
    unrelated_wind: Floats,
    times: pd.DatetimeIndex,
    horizon: pd.Timedelta,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return runs of wind speed, by issue time and valid time, that forecast the (step, site) wind.

    A run mixes the true wind with an error. The errors come from `unrelated_wind`, an independent
    draw, so that they are correlated in space and time as the wind is.
    """
    start = times[0]
    step = times[1] - times[0]
    first_issue = pd.Timestamp(start.value - start.value % _RUN_SPACING.value, tz=start.tz)
    run_count = (times[-1] - first_issue) // _RUN_SPACING + 1
    lead_hours = np.arange(max(horizon // _HOUR, 1) + 1)
    # From here on, each array has a row for each run and lead.
    issue_times = times_from(first_issue, _RUN_SPACING, run_count).repeat(len(lead_hours))
    valid_times = issue_times + np.tile(lead_hours, run_count) * _HOUR
    steps = np.rint(np.asarray((valid_times - start) / step)).astype(int).clip(0, len(wind) - 1)

    # Half of the error's variance is common to all runs for a valid time. The other half is each
    # run's own, and is read from a random shift in time.
    shifts = rng.integers(len(wind), size=run_count).repeat(len(lead_hours))
    error = (unrelated_wind[steps] + unrelated_wind[(steps + shifts) % len(wind)]) / 2**0.5
    by_lead = _INITIAL_CORRELATION * np.exp(-((lead_hours / _DECAY_HOURS) ** _DECAY_EXPONENT))
    correlation = np.tile(by_lead, run_count)[:, None]
    forecast_wind = correlation * wind[steps] + np.sqrt(1 - correlation**2) * error
    speeds = _MEDIAN_SPEED * np.exp(_LOG_SPEED_PER_LOGIT * forecast_wind)
    index = pd.MultiIndex.from_arrays([issue_times, valid_times], names=["issue_time", "time"])
    return pd.DataFrame(speeds, index)


def _start_time(start: str | pd.Timestamp) -> pd.Timestamp:
    with suppress(TypeError, ValueError):
        if not pd.isna(time := pd.Timestamp(start)):
            return time.as_unit("ns")
    raise InputError(f"start is {start!r}; give a time such as '2025-01-01'.")


def _scattered_farms(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return a table of farms at uniformly random places, with capacities of around 20 MW."""
    x_km = rng.uniform(0, _WIDTH_KM, count)
    y_km = rng.uniform(0, _HEIGHT_KM, count)
    columns = {
        "x_km": x_km.round(3),
        "y_km": y_km.round(3),
        "capacity": rng.lognormal(3, 0.5, count).round(1),
        "region": np.where(y_km > _HEIGHT_KM / 2, "north", "south"),
    }
    digits = len(str(count))
    return pd.DataFrame(columns, [f"farm{number:0{digits}}" for number in range(1, count + 1)])


def _ar1(shocks: Floats, rho: float) -> Floats:
    """Turn independent rows, in place, into a stationary AR(1) process with the same variance."""
    for row in range(1, len(shocks)):
        shocks[row] = rho * shocks[row - 1] + (1 - rho**2) ** 0.5 * shocks[row]
    return shocks


def _matern_fields(places: Floats, range_km: float, count: int, rng: np.random.Generator) -> Floats:
    """Draw independent Matérn fields of smoothness 1 and unit variance, as (field, place) values.

    Each solves (κ² − Δ) x = white noise by finite elements, which is the SPDE approach of Lindgren,
    Rue and Lindström (2011).
    """
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    # The mesh must resolve the range, and its boundary must be too far away to raise the variance.
    default = Lattice.for_places(places)
    edge_km = min(default.edge_km, range_km / 6)
    margin_km = max(default.margin_km, 2 * range_km)
    triangulation = Lattice(default.origin, edge_km, margin_km).mesh(places)
    mesh = _core.Mesh(triangulation.vertices, triangulation.triangles)
    mass, stiffness, _ = _core.fem(mesh)
    kappa = 8**0.5 / range_km
    # Unit white noise would give the field a variance of 1 / (4π κ²).
    noise = np.sqrt(4 * np.pi * mass)[:, None] * kappa * rng.standard_normal((len(mass), count))
    at_vertices = splu((diags_array(kappa**2 * mass) + stiffness).tocsc()).solve(noise)
    corners, weights = _core.locate(mesh, places)  # (corner, place): barycentric interpolation
    return np.asarray(np.einsum("cp,cpk->kp", weights, at_vertices[corners]))
