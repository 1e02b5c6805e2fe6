"""Reports: one HTML file each, with its pictures inside it."""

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
from windcore.data.grid import describe
from windcore.data.portfolio import Portfolio
from windcore.data.samples import grouping
from windcore.data.screening.checks import possible_only
from windcore.data.sites import coordinate_columns
from windcore.fitting import Fit
from windcore.forecast import Forecast
from windcore.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PICTURES = 400  # of single farms; the smaller farms beyond get their table alone
_HEADINGS = {
    "model": "Model", "level": "Level", "crps": "CRPS", "rmse": "RMSE", "skill": "Skill, %",
    "coverage50": "In 50%", "coverage80": "In 80%", "coverage90": "In 90%", "width90": "Width of 90%",
    "interval": "CRPS less persistence's (95% interval)", "count": "Scored", "missing": "Missing",
    "cost": "Cost",
}  # fmt: skip
_DUELS = (
    "On exactly the same cases, and lower is better. A point forecast meets the model's median, and "
    "quantiles meet the model's own at the same levels. Errors are in % of capacity, and costs in money. "
    "The last two columns bound the difference with 95% confidence."
)
_COSTS = "What imbalance would have cost over the whole backtest, with each bid at its cheapest quantile."


@dataclass
class _Section:
    title: str
    text: str = ""
    table: pd.DataFrame | None = None
    pictures: tuple[str, ...] = ()
    verbatim: str = ""


def require_extra() -> None:
    """Lets a command fail before its work, not after."""
    require("matplotlib", "plot")
    require("jinja2", "plot")


def _picture(figure: "Figure") -> str:
    """A data URL. The browser sets the text, in any script, and runs nothing inside an image."""
    image = io.BytesIO()
    with (
        require("matplotlib", "plot").rc_context({"svg.fonttype": "none"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(
            image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "–"
    return f"{value:,.2f}" if isinstance(value, float) else str(value)


def _write(path: FilePath, **content: Any) -> None:
    environment = require("jinja2", "plot").Environment(autoescape=True, trim_blocks=True)
    environment.filters["cell"] = _cell
    page = environment.from_string(files(__name__).joinpath("page.html").read_text("utf-8"))
    with atomic_write(path) as stream:
        stream.write(page.render(**content).encode())


def _title(level: str, name: str) -> str:
    return {"total": "All farms together", "site": name}.get(level, f"{level}: {name}")


def _pictured(sites: pd.DataFrame, level: str, name: str) -> bool:
    return level != "site" or name in sites["capacity"].nlargest(_MOST_PICTURES).index


def _data_section(portfolio: Portfolio, title: str) -> _Section:
    figures = [plots.autocorrelation(portfolio)]
    if coordinate_columns(portfolio.sites):
        figures.append(plots.correlation_map(portfolio))
    return _Section(title, pictures=tuple(map(_picture, figures)))


def _curves_section(fit: Fit | Results) -> list[_Section]:
    if fit.power_curves.empty:
        return []
    text = "Each farm's mean output when the forecast wind is steady, over all directions."
    return [_Section("Learned power curves", text, pictures=(_picture(plots.power_curves(fit)),))]


def _comparison(evaluation: Results) -> pd.DataFrame:
    table = evaluation.comparison.sort_values(
        ["level", "rival", "model"], ascending=[False, True, True]
    )
    names = {
        "ours": "The model's",
        "theirs": "Theirs",
        "low": "From",
        "high": "To",
        "rival": "Against",
    }
    return table.rename(columns=_HEADINGS | names).rename(
        columns=lambda name: name[0].upper() + name[1:]
    )


def evaluation_report(
    evaluation: Results, path: FilePath, findings: pd.DataFrame | None = None
) -> None:
    """`findings`: those of a simulation study, beside the paper's."""
    summary = evaluation.summary().merge(evaluation.skill, how="left")
    summary["interval"] = [
        None if pd.isna(low) else f"{low:+.2f} to {high:+.2f}"
        for low, high in zip(summary["low"], summary["high"], strict=True)
    ]
    summary = summary.sort_values(["level", "crps"], ascending=[False, True])
    best = next(iter(summary["model"][summary["model"].isin(evaluation.examples["model"])]), "")
    by_name, choices, leads = evaluation.summary("name"), [], evaluation.summary("lead")["lead"]
    leads = np.quantile(leads, [0.02, 0.35, 0.65, 0.98], method="nearest").tolist()
    for (level, name), own in by_name.groupby(["level", "name"], sort=False):
        table = own.sort_values("crps")[[c for c in _HEADINGS if c in own and c != "level"]]
        choice = _Section(_title(str(level), str(name)), table=table.rename(columns=_HEADINGS))
        drawn = (
            (evaluation.examples["model"] == best) & (evaluation.examples["name"] == name)
        ).any()
        if drawn and _pictured(evaluation.portfolio.sites, str(level), str(name)):
            choice.text = f"Forecasts by {best}, and what came."
            choice.pictures = (_picture(plots.fans(evaluation, best, str(name), str(level))),)
        choices.append((level, choice))
    sections = [
        _Section(
            "Scores",
            "CRPS, RMSE and widths are in % of capacity, and lower is better. Skill is the gain in "
            "CRPS over persistence. “In 90%” is the share of outcomes inside the 90% interval.",
            summary[[name for name in _HEADINGS if name in summary]].rename(columns=_HEADINGS),
            (_picture(plots.scores_by_lead(evaluation)),),
        ),
        _Section(
            "Do the quantiles hold?",
            "A calibrated forecast stays on the diagonal, within the grey bars nine times in ten. "
            "A flatter line means intervals that are too narrow.",
            pictures=(_picture(plots.reliability(evaluation, leads)),),
        ),
    ]
    if len(evaluation.comparison):
        sections.insert(0, _Section("Beside the other forecasts", _DUELS, _comparison(evaluation)))
    if len(evaluation.costs):
        costs = evaluation.costs.sort_values(["level", "cost"], ascending=[False, True])
        sections.append(_Section("Imbalance", _COSTS, costs.rename(columns=_HEADINGS)))
    study = findings is not None
    if findings is not None:
        sections.insert(0, _Section("Beside the paper", table=findings.rename(columns=str.title)))
    closing = [
        _data_section(evaluation.portfolio, "The first data set" if study else "The readings")
    ]
    if evaluation.portfolio.schedules:
        closing.insert(
            0, _Section("Schedules", pictures=(_picture(plots.schedules(evaluation.portfolio)),))
        )
    closing[:0] = _curves_section(evaluation)
    if len(evaluation.failures):
        closing.append(
            _Section("Forecasts that failed", "The first 50.", evaluation.failures.head(50))
        )
    title = "Simulation study" if study else "Backtest"
    _write(
        path,
        title=title,
        setting=evaluation.setting,
        verdict=evaluation.verdict(),
        sections=sections,
        choices=_total_first(choices),
        closing=closing,
    )


def _total_first(choices: list[tuple[Any, _Section]]) -> list[_Section]:
    return [
        choice for _, choice in sorted(choices, key=lambda c: (c[0] != "total", c[0] == "site"))
    ]


def _recent(
    power: pd.DataFrame, forecast: Forecast, since: pd.Timestamp, until: pd.Timestamp
) -> pd.DataFrame:
    """The readings to draw, without those that are impossible."""
    recent = power[(power.index >= since) & (power.index <= until)].reindex(
        columns=forecast.sites.index
    )
    capacity = forecast.sites["capacity"].to_numpy()
    return recent.mask(
        np.isnan(possible_only(recent.to_numpy() / capacity, capacity, forecast.step)[0])
    )


def forecast_report(
    fit: Fit, forecast: Forecast, power: pd.DataFrame, path: FilePath, by: str | None = None
) -> None:
    """`power`: the readings to draw before the forecast."""
    leads, total = len(forecast.times), forecast.aggregate()
    hours = (forecast.times - fit.origin) / pd.Timedelta("1h")
    since = fit.origin - pd.Timedelta(hours=min(2 * hours[-1] + 1, max(48, hours[-1] / 2)))
    recent = _recent(power, forecast, since, fit.origin)
    unit = forecast.unit or "MW"
    choices = []
    for part in (forecast, *([forecast.aggregate(by)] if by else []), total):
        readings = recent
        if part is not forecast:
            members = grouping(forecast.sites, None if part is total else by)[1] > 0
            sums = {
                n: recent.loc[:, m].sum(axis=1, skipna=False)
                for n, m in zip(part.sites.index, members.T, strict=True)
            }
            readings = pd.DataFrame(sums)
        for name, own in part.to_pandas((0.05, 0.5, 0.95)).groupby("name", sort=False):
            table = own[["mean", "q05", "q50", "q95"]].set_axis(
                [f"{name}, {unit}" for name in ("Mean", "5%", "Median", "95%")], axis=1
            )
            table.insert(0, "Hours ahead", [f"{lead:.4g}" for lead in hours])
            table.insert(0, "Time", own["time"].dt.strftime("%a %d %b %H:%M"))
            # Counted from the end, so that the headline's lead is among them.
            rows = table.iloc[:: -(1 if leads <= 25 else -(-leads // 20))][::-1]
            choice = _Section(_title(part.level, str(name)), table=rows)
            if _pictured(forecast.sites, part.level, str(name)):
                choice.pictures = (_picture(plots.fan(part, str(name), readings[name])),)
            choices.append((part.level, choice))
    last = total.to_pandas((0.05, 0.5, 0.95)).iloc[-1]
    verdict = (
        f"At {last['time']:%H:%M on %d %B}, {hours[-1]:.4g} hours after the last reading, the farms "
        f"together should produce about {last['q50']:,.1f} {unit} of their capacity of "
        f"{total.sites['capacity'].iloc[0]:,.1f} {unit}, and with 90% probability between "
        f"{last['q05']:,.1f} and {last['q95']:,.1f} {unit}. This is the {fit.model.name} model's "
        "forecast; windcore backtest shows how well its intervals have held on these farms."
    )
    closing = [_Section("The fit", verbatim=fit.summary())]
    if fit.mesh is not None and coordinate_columns(fit.sites):
        maps = [plots.mesh(fit)] + (
            [plots.field_map(fit, min(forecast.times[-1] - fit.origin, pd.Timedelta("6h")))]
            if fit.model.mesh is None
            else []
        )
        closing.insert(0, _Section("The field", pictures=tuple(map(_picture, maps))))
    closing[:0] = _curves_section(fit)
    setting = (
        f"{len(forecast.sites)} farms, {leads} periods of {describe(forecast.step)} from "
        f"{forecast.starts[0]}, after the reading of {fit.origin}. Each time marks the "
        f"{forecast.stamps} of its period."
        + ("" if forecast.unit else " No unit was stated, so MW is assumed; see --capacity-unit.")
    )
    _write(
        path,
        title="Forecast",
        setting=setting,
        verdict=verdict,
        sections=[],
        choices=_total_first(choices),
        closing=closing,
    )
