"""The paper's figures, and a map of the forecast field. Each returns a Matplotlib figure.

Needs the extra `plot`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windcore._extras import require
from windcore._types import Floats, Span
from windcore.errors import InputError, check_choice
from windcore.evaluation.results import Evaluation
from windcore.evaluation.tally import FAN
from windcore.fitting import Fit
from windcore.forecast import Forecast, sample_quantiles
from windcore.grid import count_steps
from windcore.neighbours import standardised
from windcore.portfolio import Portfolio
from windcore.sites import Projection, coordinate_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "autocorrelation",
    "correlation_map",
    "fan",
    "fans",
    "field_map",
    "mesh",
    "reliability",
    "scores_by_lead",
]

_COLOURS = {
    "t": "#0072b2",
    "s-t": "#009e73",
    "st+t": "#e69f00",
    "adaptive": "#b0306a",
    "persistence": "#777777",
}
_LEVELS = {"site": "Farms", "total": "Total"}
_PERCENT = "% of capacity"


def _figure(
    width: float, height: float, rows: int = 1, columns: int = 1, **shared: Any
) -> tuple["Figure", Any]:
    figure: Figure = require("matplotlib.figure", "plot").Figure(
        (width, height), layout="constrained"
    )
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _text(name: object) -> str:
    """Matplotlib would read dollar signs as mathematics."""
    return str(name).replace("$", r"\$")


def _map(places: Floats) -> tuple["Figure", Any]:
    width, height = np.ptp(places, axis=0) + 1e-9
    figure, axes = _figure(5.6, float(np.clip(4.3 * height / width + 0.9, 3, 5.4)))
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
    axis.set_title(f"Correlation with {_text(site)} (star)")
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
    figure, axes = _figure(5.6, 3.6)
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
    figure.colorbar(points, label=_PERCENT)
    return figure


def scores_by_lead(evaluation: Evaluation) -> "Figure":
    """RMSE and CRPS by lead, for the farms and for the total."""
    table = evaluation.summary("lead")
    figure, axes = _figure(9, 6, 2, 2, sharex=True)
    for row, (level, title) in zip(axes, _LEVELS.items(), strict=True):
        for axis, score in zip(row, ("rmse", "crps"), strict=True):
            for model, own in table[table["level"] == level].groupby("model", sort=False):
                axis.plot(
                    own["lead"],
                    own[score],
                    ".-",
                    color=_COLOURS.get(str(model)),
                    label=_text(model),
                )
            axis.set(title=f"{title}: {score.upper()}", ylabel=_PERCENT, ylim=0)
            axis.locator_params("x", integer=True)
    for axis in axes[1]:
        axis.set_xlabel("lead, steps")
    axes[0, 0].legend(frameon=False)
    return figure


def reliability(evaluation: Evaluation, leads: Sequence[int] = (1, 7, 13, 19)) -> "Figure":
    """Observed against nominal levels, with 90% consistency bars. Leads past the last become it."""
    table = evaluation.reliability
    shown = sorted({min(lead, int(table["lead"].max())) for lead in leads})
    figure, axes = _figure(2.6 * len(shown) + 1.5, 5.6, 2, len(shown), sharex=True, sharey=True)
    for row, (level, title) in zip(axes, _LEVELS.items(), strict=True):
        for axis, lead in zip(row, shown, strict=True):
            panel = table[(table["level"] == level) & (table["lead"] == lead)]
            bars = panel.drop_duplicates("nominal")
            axis.vlines(bars["nominal"], bars["low"], bars["high"], color="#cccccc", linewidth=3)
            axis.plot([0, 1], [0, 1], color="black", linewidth=0.6)
            for model, own in panel.groupby("model"):
                axis.plot(
                    own["nominal"],
                    own["observed"],
                    color=_COLOURS.get(str(model)),
                    label=_text(model),
                )
            axis.set(title=f"{title}, lead {lead}", aspect="equal")
        row[0].set_ylabel("observed")
    for axis in axes[1]:
        axis.set_xlabel("nominal")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    return figure


def _bands(axis: Any, x: Any, quantiles: Floats, colour: str) -> None:
    axis.fill_between(
        x, quantiles[0], quantiles[4], color=colour, alpha=0.18, linewidth=0, label="90%"
    )
    axis.fill_between(
        x, quantiles[1], quantiles[3], color=colour, alpha=0.3, linewidth=0, label="50%"
    )
    axis.plot(x, quantiles[2], color=colour, label="median")


def fan(forecast: Forecast, site: str | None = None, readings: pd.Series | None = None) -> "Figure":
    """One site's forecast, by default the total's, with any readings before it or outcomes."""
    shown = forecast.aggregate() if site is None else forecast
    site = "total" if site is None else site
    check_choice("site", site, shown.sites.index)
    at = shown.sites.index.get_loc(site)
    figure, axes = _figure(8, 3.4)
    axis, dates = axes[0, 0], require("matplotlib.dates", "plot")
    quantiles = sample_quantiles(shown.samples[:, :, at], FAN) * shown.sites["capacity"].iloc[at]
    _bands(axis, shown.times, quantiles, _COLOURS["t"])
    if readings is not None:
        axis.plot(
            readings.index,
            readings,
            ".-",
            color="black",
            linewidth=0.8,
            markersize=3,
            label="readings",
        )
    locator = dates.AutoDateLocator(tz=shown.times.tz)
    axis.xaxis.set(
        major_locator=locator,
        major_formatter=dates.ConciseDateFormatter(locator, tz=shown.times.tz),
    )
    axis.set(ylabel="power", ylim=0)
    axis.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def fans(
    evaluation: Evaluation, model: str, name: str = "total", level: str | None = None
) -> "Figure":
    """A model's forecasts of one farm, one group or the total from a few origins, with outcomes."""
    table = evaluation.examples
    table = table[(table["model"] == model) & (table["name"] == name)]
    table = table[table["level"] == (level or table["level"].max())]
    if table.empty:
        raise InputError(f"The evaluation has no forecast of {name!r} by {model!r}.")
    figure, axes = _figure(10, 2.9, 1, table["origin"].nunique(), sharey=True)
    for axis, (origin, own) in zip(axes[0], table.groupby("origin"), strict=True):
        _bands(
            axis,
            own["lead"],
            own.filter(regex=r"^q\d").to_numpy().T,
            _COLOURS.get(model, "#0072b2"),
        )
        axis.plot(own["lead"], own["outcome"], "o", color="black", markersize=3, label="outcome")
        title = (
            f"{origin:%Y-%m-%d %H:%M}"
            if isinstance(origin, pd.Timestamp)
            else f"data set {origin!s}"
        )
        axis.set(title=title, xlabel="lead, steps")
        axis.locator_params("x", integer=True, nbins=5)
    axes[0, 0].set(ylabel=_PERCENT, ylim=0)
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    return figure
