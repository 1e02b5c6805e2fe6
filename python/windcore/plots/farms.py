"""Figures of the farms in space and time: their correlations, the mesh, and a map of the forecast."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windcore._types import Floats, Span
from windcore.data.grid import count_steps
from windcore.data.neighbours import standardised
from windcore.data.portfolio import Portfolio
from windcore.data.sites import Projection, coordinate_columns
from windcore.errors import InputError, check_choice, collect_warnings
from windcore.fitting import Fit
from windcore.plots.style import PERCENT_LABEL, new_figure, plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The map of the forecast is drawn from a grid with this many points along each side.
_GRID_POINTS = 20
# The grid reaches beyond the farms by this share of their extent.
_GRID_MARGIN = 0.08
# The map shows the mean of this many sample paths.
_MAP_SAMPLES = 400


def _new_map(places: Floats) -> tuple["Figure", Any]:
    """Return a figure and its one axis, shaped to suit these (place, 2) coordinates in km."""
    width_km, height_km = np.ptp(places, axis=0) + 1e-9  # One place alone has no extent.
    height_inches = float(np.clip(4.3 * height_km / width_km + 0.9, 3, 5.4))
    figure, axes = new_figure(5.6, height_inches)
    axes[0, 0].set(aspect="equal", adjustable="datalim", xlabel="km east", ylabel="km north")
    return figure, axes[0, 0]


def _places_km(sites: pd.DataFrame) -> Floats:
    """Return the sites' (site, 2) coordinates, in km east and north."""
    if coordinate_columns(sites) is None:
        raise InputError("A map needs coordinates; add lat and lon to the sites.")
    return Projection.around(sites).places(sites)


def correlation_map(portfolio: Portfolio, site: str | None = None) -> "Figure":
    """Map the correlation of every farm's output with that of one farm.

    Args:
        portfolio: The farms and their readings.
        site: The name of that one farm. By default, the southernmost.

    Returns:
        The figure: a map in km, with the farms coloured by correlation and a star on `site`.

    Raises:
        InputError: If the sites have no coordinates, or there is no such site.
    """
    places = _places_km(portfolio.sites)
    names = portfolio.sites.index
    if site is None:
        site = names[int(places[:, 1].argmin())]
    check_choice("site", site, names)
    column = names.get_loc(site)
    series = standardised(portfolio.shares.clip(0, 1).to_numpy())
    correlations = series[:, column] @ series
    figure, axis = _new_map(places)
    points = axis.scatter(
        *places.T,
        c=correlations,
        cmap="RdBu_r",
        vmin=-1,
        vmax=1,
        edgecolors="#444444",
        linewidths=0.5,
    )
    axis.scatter(*places[column], marker="*", s=170, color="black")
    axis.set_title(f"Correlation with {plain_text(site)} (star)")
    figure.colorbar(points)
    return figure


def autocorrelation(portfolio: Portfolio, longest: Span = "48h") -> "Figure":
    """Plot the autocorrelation of the farms' output against the lag.

    Args:
        portfolio: The farms and their readings.
        longest: The longest lag: a count of steps, or a duration.

    Returns:
        The figure, with the mean over the farms, and a band from their 10% to their 90% quantile.

    Raises:
        InputError: If `longest` is not a positive count or duration.
    """
    series = standardised(portfolio.shares.clip(0, 1).to_numpy())
    lag_count = min(count_steps("longest", longest, portfolio.step) + 1, len(series))
    # The autocorrelation is the inverse transform of the power spectrum. Padding to twice the length
    # keeps the series from wrapping around.
    spectrum = np.abs(np.fft.rfft(series, 2 * len(series), axis=0)) ** 2
    correlations = np.fft.irfft(spectrum, axis=0)[:lag_count]  # (lag, site)
    varies = correlations[0] > 0.5  # At lag zero it is 1, or 0 for a farm with constant output.
    if varies.any():
        correlations = correlations[:, varies]
    hours = np.arange(lag_count) * (portfolio.step / pd.Timedelta("1h"))
    figure, axes = new_figure(5.6, 3.6)
    axis = axes[0, 0]
    lower, upper = np.quantile(correlations, [0.1, 0.9], axis=1)
    axis.fill_between(hours, lower, upper, alpha=0.2, label="10 to 90% of farms")
    axis.plot(hours, correlations.mean(axis=1), label="mean")
    axis.axhline(0, color="black", linewidth=0.5)
    axis.set(title="Autocorrelation of power", xlabel="lag, hours")
    axis.legend(frameon=False)
    return figure


def mesh(fit: Fit) -> "Figure":
    """Draw the triangular mesh on which a fit represents its spatial field.

    Args:
        fit: A fitted model that has a mesh.

    Returns:
        The figure: a map in km of the mesh and the farms.

    Raises:
        InputError: If the sites have no coordinates, or the model has no mesh.
    """
    places = _places_km(fit.sites)
    if fit.mesh is None:
        raise InputError(f"Model {fit.model.name!r} has no mesh; fit 'st+t' or 'adaptive'.")
    figure, axis = _new_map(fit.mesh.vertices)
    axis.triplot(*fit.mesh.vertices.T, fit.mesh.triangles, color="#999999", linewidth=0.4)
    axis.scatter(*places.T, s=10, color="#c22222", zorder=3)
    axis.set_title(f"Mesh of {len(fit.mesh.vertices)} vertices, with the farms")
    return figure


def field_map(fit: Fit, lead: Span = "1h", seed: int = 0) -> "Figure":
    """Map the mean forecast for a new farm at any place around the fitted ones.

    Args:
        fit: A fitted model that can forecast new sites.
        lead: How far after the last reading to forecast: a count of steps, or a duration.
        seed: The seed of the sample paths that the means are taken from.

    Returns:
        The figure: a map in km, coloured by % of capacity. The dots are the fitted farms, coloured
            by their own forecasts.

    Raises:
        InputError: If the sites have no coordinates, or the fit cannot forecast those places.
    """
    sites = fit.sites
    places = _places_km(sites)
    grid = _grid_of_new_farms(sites)
    farms_and_grid = pd.concat([sites[grid.columns], grid])
    with collect_warnings():  # The forecast would warn that the grid has no weather of its own.
        forecast = fit.forecast(lead, _MAP_SAMPLES, seed, sites=farms_and_grid)
    mean = 100 * forecast.samples[:, -1].mean(axis=0)
    farm_means, grid_means = np.split(mean, [len(sites)])
    grid_places = Projection.around(sites).places(grid)
    figure, axis = _new_map(grid_places)
    colour_scale = {"vmin": mean.min(), "vmax": mean.max(), "cmap": "viridis"}
    axis.tripcolor(*grid_places.T, grid_means, shading="gouraud", rasterized=True, **colour_scale)
    points = axis.scatter(
        *places.T, c=farm_means, edgecolors="white", linewidths=0.7, **colour_scale
    )
    axis.set_title(f"Mean forecast for {forecast.times[-1]:%Y-%m-%d %H:%M}")
    figure.colorbar(points, label=PERCENT_LABEL)
    return figure


def _grid_of_new_farms(sites: pd.DataFrame) -> pd.DataFrame:
    """Return a table of sites on a regular grid that covers these, in the same coordinates."""
    columns = list(coordinate_columns(sites) or ())
    coordinates = sites[columns].to_numpy()
    if columns[0] == "lat" and np.ptp(coordinates[:, 1]) > 180:  # The farms straddle the date line.
        coordinates = np.column_stack([coordinates[:, 0], coordinates[:, 1] % 360])
    margin = (
        _GRID_MARGIN * np.ptp(coordinates, axis=0).max() or 0.01
    )  # or else all are at one place
    lowest = coordinates.min(axis=0) - margin
    highest = coordinates.max(axis=0) + margin
    grid_lines = np.linspace(lowest, highest, _GRID_POINTS).T
    points = np.stack(np.meshgrid(*grid_lines), axis=-1).reshape(-1, 2)
    grid = pd.DataFrame(points, columns=columns).assign(capacity=1.0)
    return grid.rename(index=lambda row: f"\0{row}")  # names that no real farm has
