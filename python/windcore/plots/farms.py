"""Maps of the farms and of the field, and how the readings correlate."""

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
from windcore.plots.style import PERCENT, new_figure, plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _map(places: Floats) -> tuple["Figure", Any]:
    width, height = np.ptp(places, axis=0) + 1e-9
    figure, axes = new_figure(5.6, float(np.clip(4.3 * height / width + 0.9, 3, 5.4)))
    axes[0, 0].set(aspect="equal", adjustable="datalim", xlabel="km east", ylabel="km north")
    return figure, axes[0, 0]


def _places(sites: pd.DataFrame) -> Floats:
    if coordinate_columns(sites) is None:
        raise InputError("A map needs coordinates; add lat and lon to the sites.")
    return Projection.around(sites).places(sites)


def correlation_map(portfolio: Portfolio, site: str | None = None) -> "Figure":
    """Every farm's correlation with one of them: by default, the southernmost."""
    places, names = _places(portfolio.sites), portfolio.sites.index
    site = names[int(places[:, 1].argmin())] if site is None else site
    check_choice("site", site, names)
    at, series = names.get_loc(site), standardised(portfolio.shares.clip(0, 1).to_numpy())
    figure, axis = _map(places)
    points = axis.scatter(
        *places.T,
        c=series[:, at] @ series,
        cmap="RdBu_r",
        vmin=-1,
        vmax=1,
        edgecolors="#444444",
        linewidths=0.5,
    )
    axis.scatter(*places[at], marker="*", s=170, color="black")
    axis.set_title(f"Correlation with {plain_text(site)} (star)")
    figure.colorbar(points)
    return figure


def autocorrelation(portfolio: Portfolio, longest: Span = "48h") -> "Figure":
    """The farms' mean autocorrelation, and its range from 10 to 90% of the farms."""
    series = standardised(portfolio.shares.clip(0, 1).to_numpy())
    lags = min(count_steps("longest", longest, portfolio.step) + 1, len(series))
    spectrum = np.abs(np.fft.rfft(series, 2 * len(series), axis=0)) ** 2
    values = np.fft.irfft(spectrum, axis=0)[:lags]
    values = values[:, values[0] > 0.5] if (values[0] > 0.5).any() else values
    hours = np.arange(lags) * (portfolio.step / pd.Timedelta("1h"))
    figure, axes = new_figure(5.6, 3.6)
    axis = axes[0, 0]
    axis.fill_between(
        hours, *np.quantile(values, [0.1, 0.9], axis=1), alpha=0.2, label="10 to 90% of farms"
    )
    axis.plot(hours, values.mean(axis=1), label="mean")
    axis.axhline(0, color="black", linewidth=0.5)
    axis.set(title="Autocorrelation of power", xlabel="lag, hours")
    axis.legend(frameon=False)
    return figure


def mesh(fit: Fit) -> "Figure":
    """The field's mesh, with the farms."""
    places = _places(fit.sites)
    if fit.mesh is None:
        raise InputError("Model T has no mesh; fit 'st+t' or 'adaptive'.")
    figure, axis = _map(fit.mesh.vertices)
    axis.triplot(*fit.mesh.vertices.T, fit.mesh.triangles, color="#999999", linewidth=0.4)
    axis.scatter(*places.T, s=10, color="#c22222", zorder=3)
    axis.set_title(f"Mesh of {len(fit.mesh.vertices)} vertices, with the farms")
    return figure


def field_map(fit: Fit, lead: Span = "1h", seed: int = 0) -> "Figure":
    """The mean forecast for a new farm anywhere about the fitted ones, and for those themselves."""
    sites, places = fit.sites, _places(fit.sites)
    pair = list(coordinate_columns(sites) or ())
    known = sites[pair].to_numpy()
    if pair[0] == "lat" and np.ptp(known[:, 1]) > 180:
        known = np.column_stack([known[:, 0], known[:, 1] % 360])
    pad = 0.08 * np.ptp(known, axis=0).max() or 0.01
    lines = np.linspace(known.min(axis=0) - pad, known.max(axis=0) + pad, 20).T
    grid = pd.DataFrame(np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2), columns=pair)
    grid = grid.assign(capacity=1.0).rename(index=lambda row: f"\0{row}")
    both = pd.concat([sites[[*pair, "capacity"]], grid])
    with collect_warnings():  # The grid has no weather of its own.
        forecast = fit.forecast(lead, 400, seed, sites=both)
    mean = 100 * forecast.samples[:, -1].mean(axis=0)
    spots = Projection.around(sites).places(grid)
    figure, axis = _map(spots)
    scale = {"vmin": mean.min(), "vmax": mean.max(), "cmap": "viridis"}
    axis.tripcolor(*spots.T, mean[len(sites) :], shading="gouraud", rasterized=True, **scale)
    points = axis.scatter(
        *places.T, c=mean[: len(sites)], edgecolors="white", linewidths=0.7, **scale
    )
    axis.set_title(f"Mean forecast for {forecast.times[-1]:%Y-%m-%d %H:%M}")
    figure.colorbar(points, label=PERCENT)
    return figure
