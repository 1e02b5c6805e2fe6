"""HTML reports of a forecast, a backtest or a study. Each is one file that works offline.

A report is a verdict followed by sections of text, tables and figures from `windcore.plots`. This
module builds the sections, and the template `page.html` lays them out. It needs the extra `plot`.
"""

import base64
import io
import warnings
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from windcore import plots
from windcore._system.extras import require
from windcore._system.files import atomic_write
from windcore._types import FilePath
from windcore.data.grid import ceil_div, describe
from windcore.data.portfolio import Portfolio
from windcore.data.samples import grouping
from windcore.data.screening.checks import without_impossible
from windcore.data.sites import coordinate_columns
from windcore.fitting import Fit
from windcore.forecast import Forecast
from windcore.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Only this many farms, the largest, get a figure. The others get their table alone.
_MAX_FARM_FIGURES = 400
# A report lists at most this many of the forecasts that failed.
_MAX_FAILURES = 50
# A forecast's table lists every lead if there are at most this many.
_MAX_FULL_TABLE_ROWS = 25
# Otherwise it is thinned to at most this many rows.
_THINNED_TABLE_ROWS = 20
# The quantile levels in a forecast's tables and its verdict.
_TABLE_LEVELS = (0.05, 0.5, 0.95)
# The map of the forecast field is for the last lead, or for this one if that is sooner.
_MAX_MAP_LEAD = pd.Timedelta("6h")

# The columns that tables of scores show, in order, with their headings.
_HEADINGS = {
    "model": "Model",
    "level": "Level",
    "crps": "CRPS",
    "rmse": "RMSE",
    "skill": "Skill, %",
    "coverage50": "In 50%",
    "coverage80": "In 80%",
    "coverage90": "In 90%",
    "width90": "Width of 90%",
    "interval": "CRPS less persistence's (95% interval)",
    "count": "Scored",
    "missing": "Missing",
    "cost": "Cost",
}
# The further headings of the table of paired comparisons.
_COMPARISON_HEADINGS = {
    "rival": "Against",
    "measure": "Measure",
    "ours": "The model's",
    "theirs": "Theirs",
    "difference": "Difference",
    "low": "From",
    "high": "To",
}


@dataclass
class _Section:
    """A titled part of the page. The template shows its text, pictures, table and verbatim text."""

    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    pictures: tuple[str, ...] = ()  # as data URLs
    verbatim: str = ""


def require_extra() -> None:
    """Check that the extra `plot` is installed, so that a command fails before its work, not after."""
    require("matplotlib", "plot")
    require("jinja2", "plot")


def evaluation_report(
    evaluation: Results, path: FilePath, findings: pd.DataFrame | None = None
) -> None:
    """Write the report of a backtest, or of a simulation study if its `findings` are given."""
    is_study = findings is not None
    ranking = _ranking(evaluation)

    sections = []
    if findings is not None:
        sections.append(_Section("Beside the paper", table=findings.rename(columns=str.title)))
    if len(evaluation.comparison):
        sections.append(_comparison_section(evaluation))
    sections.append(_scores_section(evaluation, ranking))
    sections.append(_reliability_section(evaluation))
    if len(evaluation.costs):
        sections.append(_costs_section(evaluation))

    portfolio = evaluation.portfolio
    closing = _power_curve_sections(evaluation)
    if portfolio.schedules:
        closing.append(_Section("Schedules", pictures=(_picture(plots.schedules(portfolio)),)))
    closing.append(_data_section(portfolio, "The first data set" if is_study else "The readings"))
    if len(evaluation.failures):
        failures = evaluation.failures.head(_MAX_FAILURES)
        closing.append(_Section("Forecasts that failed", f"The first {_MAX_FAILURES}.", failures))

    _write_page(
        path,
        title="Simulation study" if is_study else "Backtest",
        setting=evaluation.setting,
        verdict=evaluation.verdict(),
        sections=sections,
        choices=_total_first(_scores_by_series(evaluation, ranking)),
        closing=closing,
    )


def _ranking(evaluation: Results) -> pd.DataFrame:
    """Return the summary with each model's skill, sorted by level and then from best to worst."""
    table = evaluation.summary().merge(evaluation.skill, how="left")
    table["interval"] = [
        None if pd.isna(low) else f"{low:+.2f} to {high:+.2f}"
        for low, high in zip(table["low"], table["high"], strict=True)
    ]
    return table.sort_values(["level", "crps"], ascending=[False, True])


def _with_headings(scores: pd.DataFrame) -> pd.DataFrame:
    """Return only the columns that have a heading, in the order and with the names to be shown."""
    return scores[[name for name in _HEADINGS if name in scores]].rename(columns=_HEADINGS)


def _comparison_section(evaluation: Results) -> _Section:
    table = evaluation.comparison.sort_values(
        ["level", "rival", "model"], ascending=[False, True, True]
    )
    return _Section(
        "Beside the other forecasts",
        "Both forecasts are scored on exactly the same cases, and lower is better. A point forecast "
        "is compared with the model's median, and quantiles with the model's quantiles at the same "
        "levels. Errors are in % of capacity, and costs in money. The last two columns bound the "
        "difference with 95% confidence.",
        table.rename(columns=_HEADINGS | _COMPARISON_HEADINGS),
    )


def _scores_section(evaluation: Results, ranking: pd.DataFrame) -> _Section:
    return _Section(
        "Scores",
        "CRPS, RMSE and widths are in % of capacity, and lower is better. Skill is the gain in "
        "CRPS over persistence. “In 90%” is the share of outcomes inside the 90% interval.",
        _with_headings(ranking),
        (_picture(plots.scores_by_lead(evaluation)),),
    )


def _reliability_section(evaluation: Results) -> _Section:
    """Return reliability diagrams at four leads that are spread over those that were scored."""
    scored_leads = evaluation.summary("lead")["lead"]
    leads = np.quantile(scored_leads, [0.02, 0.35, 0.65, 0.98], method="nearest").tolist()
    return _Section(
        "Do the quantiles hold?",
        "A calibrated forecast stays on the diagonal, within the grey bars nine times in ten. "
        "A flatter line means intervals that are too narrow.",
        pictures=(_picture(plots.reliability(evaluation, leads)),),
    )


def _costs_section(evaluation: Results) -> _Section:
    costs = evaluation.costs.sort_values(["level", "cost"], ascending=[False, True])
    return _Section(
        "Imbalance",
        "This is what imbalance would have cost over the whole backtest, if each bid had been the "
        "quantile with the least expected cost.",
        costs.rename(columns=_HEADINGS),
    )


def _data_section(portfolio: Portfolio, title: str) -> _Section:
    """Return figures of how the readings correlate, in time and in space."""
    figures = [plots.autocorrelation(portfolio)]
    if coordinate_columns(portfolio.sites):
        figures.append(plots.correlation_map(portfolio))
    return _Section(title, pictures=tuple(map(_picture, figures)))


def _scores_by_series(evaluation: Results, ranking: pd.DataFrame) -> list[tuple[str, _Section]]:
    """Return the level and a section for each farm, each group and the total.

    A section has the scores, and fan charts from the first model in `ranking` that kept examples.
    """
    examples = evaluation.examples
    best = next(iter(ranking["model"][ranking["model"].isin(examples["model"])]), "")
    names_with_examples = set(examples["name"][examples["model"] == best])
    sections = []
    for key, scores in evaluation.summary("name").groupby(["level", "name"], sort=False):
        level, name = map(str, key)
        table = _with_headings(scores.sort_values("crps").drop(columns="level"))
        section = _Section(_series_title(level, name), table=table)
        if name in names_with_examples and _gets_figure(evaluation.portfolio.sites, level, name):
            section.text = f"Forecasts by {best}, and the outcomes that followed."
            section.pictures = (_picture(plots.fans(evaluation, best, name, level)),)
        sections.append((level, section))
    return sections


def forecast_report(
    fit: Fit, forecast: Forecast, power: pd.DataFrame, path: FilePath, by: str | None = None
) -> None:
    """Write the report of one forecast.

    Args:
        fit: The model that made the forecast.
        forecast: The forecast of the farms.
        power: Readings by time and farm. The latest are drawn before the forecast.
        path: The file to write.
        by: A column of the sites, whose groups are shown as well as the farms and the total.
    """
    hours_ahead = (forecast.times - fit.origin) / pd.Timedelta("1h")
    unit = forecast.unit or "MW"
    recent = _recent_readings(power, forecast, fit.origin)
    choices = _forecasts_by_series(forecast, recent, hours_ahead, unit)
    for column in [by, None] if by else [None]:  # None stands for the total
        group_readings = _sum_by_group(recent, forecast.sites, column)
        choices += _forecasts_by_series(
            forecast.aggregate(column), group_readings, hours_ahead, unit
        )

    total = forecast.aggregate()
    last = total.to_pandas(_TABLE_LEVELS).iloc[-1]
    verdict = (
        f"At {last['time']:%H:%M on %d %B}, {hours_ahead[-1]:.4g} hours after the last reading, the "
        f"farms together should produce about {last['q50']:,.1f} {unit} of their capacity of "
        f"{total.sites['capacity'].iloc[0]:,.1f} {unit}, and with 90% probability between "
        f"{last['q05']:,.1f} and {last['q95']:,.1f} {unit}. This is the {fit.model.name} model's "
        "forecast; windcore backtest shows how well its intervals have held on these farms."
    )
    setting = (
        f"{len(forecast.sites)} farms, {len(forecast.times)} periods of {describe(forecast.step)} "
        f"from {forecast.starts[0]}, after the reading of {fit.origin}. Each time marks the "
        f"{forecast.stamps} of its period."
    )
    if not forecast.unit:
        setting += " No unit was stated, so MW is assumed; see --capacity-unit."

    closing = _power_curve_sections(fit)
    if fit.mesh is not None and coordinate_columns(fit.sites):
        closing.append(_field_section(fit, forecast))
    closing.append(_Section("The fit", verbatim=fit.summary()))
    _write_page(
        path,
        title="Forecast",
        setting=setting,
        verdict=verdict,
        sections=[],
        choices=_total_first(choices),
        closing=closing,
    )


def _recent_readings(power: pd.DataFrame, forecast: Forecast, origin: pd.Timestamp) -> pd.DataFrame:
    """Return the readings to draw before a forecast, with NaN for those that are impossible."""
    # Show about twice the horizon, but for a long one only two days or half of it.
    horizon_hours = (forecast.times[-1] - origin) / pd.Timedelta("1h")
    hours_shown = min(2 * horizon_hours + 1, max(48, horizon_hours / 2))
    start = origin - pd.Timedelta(hours=hours_shown)
    recent = power[(power.index >= start) & (power.index <= origin)]
    recent = recent.reindex(columns=forecast.sites.index)
    capacity = forecast.sites["capacity"].to_numpy()
    possible = without_impossible(recent.to_numpy() / capacity, capacity, forecast.step)[0]
    return recent.mask(np.isnan(possible))


def _sum_by_group(readings: pd.DataFrame, sites: pd.DataFrame, by: str | None) -> pd.DataFrame:
    """Add the farms' readings up by group. A sum is missing wherever one of its farms is."""
    groups, weights = grouping(sites, by)
    sums = {
        name: readings.loc[:, members].sum(axis=1, skipna=False)
        for name, members in zip(groups.index, weights.T > 0, strict=True)
    }
    return pd.DataFrame(sums)


def _forecasts_by_series(
    forecast: Forecast, readings: pd.DataFrame, hours_ahead: pd.Index, unit: str
) -> list[tuple[str, _Section]]:
    """Return the level and a section, with a table and a fan chart, for each of a forecast's sites."""
    leads = len(forecast.times)
    stride = 1 if leads <= _MAX_FULL_TABLE_ROWS else ceil_div(leads, _THINNED_TABLE_ROWS)
    headings = [f"{heading}, {unit}" for heading in ("Mean", "5%", "Median", "95%")]
    sections = []
    for key, rows in forecast.to_pandas(_TABLE_LEVELS).groupby("name", sort=False):
        name = str(key)
        table = rows[["mean", "q05", "q50", "q95"]].set_axis(headings, axis=1)
        table.insert(0, "Hours ahead", [f"{hours:.4g}" for hours in hours_ahead])
        table.insert(0, "Time", rows["time"].dt.strftime("%a %d %b %H:%M"))
        # Thin from the end, so that the last lead, which the verdict quotes, is kept.
        table = table.iloc[::-stride][::-1]
        section = _Section(_series_title(forecast.level, name), table=table)
        if _gets_figure(forecast.sites, forecast.level, name):
            section.pictures = (_picture(plots.fan(forecast, name, readings[key])),)
        sections.append((forecast.level, section))
    return sections


def _field_section(fit: Fit, forecast: Forecast) -> _Section:
    """Return a figure of the fit's mesh, and a map of its forecast."""
    figures = [plots.mesh(fit)]
    if fit.model.mesh is None:  # A mesh of the user's own might not cover the map.
        figures.append(plots.field_map(fit, min(forecast.times[-1] - fit.origin, _MAX_MAP_LEAD)))
    return _Section("The field", pictures=tuple(map(_picture, figures)))


def _power_curve_sections(fit: Fit | Results) -> list[_Section]:
    """Return the section on the learned power curves, or an empty list if there are none."""
    if fit.power_curves.empty:
        return []
    text = "Each farm's mean output when the forecast wind is steady, over all directions."
    return [_Section("Learned power curves", text, pictures=(_picture(plots.power_curves(fit)),))]


def _series_title(level: str, name: str) -> str:
    return {"total": "All farms together", "site": name}.get(level, f"{level}: {name}")


def _gets_figure(sites: pd.DataFrame, level: str, name: str) -> bool:
    return level != "site" or name in sites["capacity"].nlargest(_MAX_FARM_FIGURES).index


def _total_first(sections: list[tuple[str, _Section]]) -> list[_Section]:
    """Order (level, section) pairs for the page's menu: the total, the groups, and then the farms."""
    rank = {"total": 0, "site": 2}
    return [section for _, section in sorted(sections, key=lambda pair: rank.get(pair[0], 1))]


def _picture(figure: "Figure") -> str:
    """Return a figure as the data URL of an SVG image, inside which a browser runs no code."""
    image = io.BytesIO()
    # Text stays text, so the browser can draw names in alphabets that Matplotlib's font lacks.
    with (
        require("matplotlib", "plot").rc_context({"svg.fonttype": "none"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(image, format="svg", metadata=no_metadata)
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _format_cell(value: Any) -> str:
    if pd.isna(value):
        return "–"
    return f"{value:,.2f}" if isinstance(value, float) else str(value)


def _write_page(path: FilePath, **content: Any) -> None:
    """Fill in the template `page.html`, and write it.

    `content` has the texts `title`, `setting` and `verdict`, and three lists of sections: `sections`
    come first, `choices` are shown one at a time from a menu, and `closing` come last.
    """
    environment = require("jinja2", "plot").Environment(autoescape=True, trim_blocks=True)
    environment.filters["cell"] = _format_cell
    page = environment.from_string(files(__name__).joinpath("page.html").read_text("utf-8"))
    with atomic_write(path) as stream:
        stream.write(page.render(**content).encode())
