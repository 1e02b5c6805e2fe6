"""Reports: one HTML file each, with its pictures inside it."""

import base64
import io
import warnings
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import pandas as pd

from windcore import plots
from windcore._system.extras import require
from windcore._system.files import atomic_write
from windcore._types import FilePath
from windcore.data.grid import describe
from windcore.data.portfolio import Portfolio
from windcore.data.sites import coordinate_columns
from windcore.fitting import Fit
from windcore.forecast import Forecast, grouping
from windcore.results.tables import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PICTURES = 400  # of single farms; the smaller farms beyond get their table alone
_HEADINGS = {
    "model": "Model", "level": "Level", "crps": "CRPS", "rmse": "RMSE", "skill": "Skill, %",
    "coverage50": "In 50%", "coverage80": "In 80%", "coverage90": "In 90%", "width90": "Width of 90%",
    "interval": "CRPS less persistence's (95% interval)", "count": "Scored", "missing": "Missing",
}  # fmt: skip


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
    best, by_name, choices = summary["model"].iloc[0], evaluation.summary("name"), []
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
            summary[list(_HEADINGS)].rename(columns=_HEADINGS),
            (_picture(plots.scores_by_lead(evaluation)),),
        ),
        _Section(
            "Do the quantiles hold?",
            "A calibrated forecast stays on the diagonal, within the grey bars nine times in ten. "
            "A flatter line means intervals that are too narrow.",
            pictures=(_picture(plots.reliability(evaluation)),),
        ),
    ]
    study = findings is not None
    if findings is not None:
        sections.insert(0, _Section("Beside the paper", table=findings.rename(columns=str.title)))
    closing = [
        _data_section(evaluation.portfolio, "The first data set" if study else "The readings")
    ]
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


def forecast_report(
    fit: Fit, forecast: Forecast, power: pd.DataFrame, path: FilePath, by: str | None = None
) -> None:
    """`power`: the readings to draw before the forecast."""
    leads, total = len(forecast.times), forecast.aggregate()
    recent = power.reindex(columns=forecast.sites.index).tail(2 * leads + 4)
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
            table = own[["time", "mean", "q05", "q50", "q95"]].set_axis(
                ["Time", "Mean", "5%", "Median", "95%"], axis=1
            )
            choice = _Section(_title(part.level, str(name)), table=table.iloc[:: -(-leads // 10)])
            if _pictured(forecast.sites, part.level, str(name)):
                choice.pictures = (_picture(plots.fan(part, str(name), readings[name])),)
            choices.append((part.level, choice))
    last = total.to_pandas((0.05, 0.5, 0.95)).iloc[-1]
    verdict = (
        f"At {last['time']:%H:%M on %d %B}, the farms together should produce about {last['q50']:,.1f} "
        f"of their capacity of {total.sites['capacity'].iloc[0]:,.1f}, and with 90% probability "
        f"between {last['q05']:,.1f} and {last['q95']:,.1f}. This is the {fit.model.name} model's "
        "forecast; windcore backtest shows how well its intervals have held on these farms."
    )
    closing = [_Section("The fit", verbatim=fit.summary())]
    if fit.mesh is not None and coordinate_columns(fit.sites):
        maps = [plots.mesh(fit)] + ([plots.field_map(fit, leads)] if fit.model.mesh is None else [])
        closing.insert(0, _Section("The field", pictures=tuple(map(_picture, maps))))
    setting = (
        f"{len(forecast.sites)} farms, {leads} leads of {describe(fit.step)} from {fit.origin}"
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
