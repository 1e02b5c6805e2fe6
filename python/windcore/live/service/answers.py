"""Builds the service's JSON responses: forecasts, recent readings, scores and the page's overview.

It also defines the query parameters of `/forecast`, and checks a request against the size limits in
`Rules`.
"""

import json
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from fastapi import HTTPException
from pydantic import BaseModel, ConfigDict, Field

from windcore.data.grid import count_steps
from windcore.errors import InputError, check_choice, collect_warnings
from windcore.forecast import Forecast
from windcore.live import health, record
from windcore.live.delivery import Delivery, checked_costs, table_of
from windcore.live.loop import Live, memo_of
from windcore.live.memo import Memo
from windcore.live.service.guard import Rules

SPAN = r"^\d{1,4}(min|h|D)$"
_RECENT = pd.Timedelta("24h")  # the faults that the page shows


class Question(BaseModel):
    model_config = ConfigDict(frozen=True)
    level: str = Field("total", description="total, site, or a column of the sites")
    name: str | None = Field(None, description="One farm or group")
    horizon: str | None = Field(None, pattern=SPAN, description="By default 5h")
    samples: int = Field(1000, ge=20, le=10_000)
    possible: bool = Field(False, description="What the wind allows, with no limit")
    day_ahead: bool = Field(False, description="Tomorrow, from midnight to midnight")
    first: str | None = Field(None, alias="from", max_length=40, description="A stamp or a date")
    last: str | None = Field(None, alias="to", max_length=40)
    every: str | None = Field(None, pattern=SPAN, description="Average over such periods")
    market_zone: str | None = Field(None, max_length=60)
    shortfall_cost: float | None = Field(None, ge=0, le=1e9)
    surplus_cost: float | None = Field(None, ge=0, le=1e9)


@dataclass(frozen=True)
class Answer:
    body: bytes
    headers: dict[str, str]


def as_json(table: pd.DataFrame) -> str:
    times = {
        str(name): table[name].map(pd.Timestamp.isoformat, na_action="ignore").astype(object)
        for name in table.select_dtypes(["datetime", "datetimetz"])
    }
    return table.assign(**times).to_json(orient="records")


def records(table: pd.DataFrame) -> Any:
    return json.loads(as_json(table))


def named(table: pd.DataFrame, level: str, name: str | None) -> pd.DataFrame:
    if name is not None and not (table["name"] == name).any():
        raise HTTPException(404, f"There is no {level} named {name!r}.")
    return table if name is None else table[table["name"] == name]


def delivery_of(asked: Question, memo: Memo, now: pd.Timestamp) -> Delivery:
    delivery = Delivery.of(
        asked.day_ahead, asked.first, asked.last, asked.horizon, asked.every, asked.market_zone
    )
    return delivery.tomorrow(memo.fit, now) if asked.day_ahead else delivery


def answer(asked: Question, delivery: Delivery, memo: Memo, rules: Rules) -> Answer:
    fit, costs = memo.fit, checked_costs(asked.shortfall_cost, asked.surplus_cost)
    leads = (
        delivery.leads(fit)
        if delivery.last
        else count_steps("horizon", asked.horizon or "5h", fit.step)
    )
    if leads > count_steps("horizon", rules.longest_horizon, fit.step):
        raise InputError(
            f"The horizon can be at most {rules.longest_horizon / pd.Timedelta('1h'):g}h."
        )
    if leads * asked.samples * len(fit.sites) > rules.most_values:
        raise InputError(
            f"Samples times leads times farms can be at most {rules.most_values:,.0f}; ask for fewer samples."
        )
    paths, heard = memo.forecast(leads, asked.samples, asked.possible)
    if asked.level != "site":
        paths = paths.aggregate(None if asked.level == "total" else asked.level)
    if asked.name is not None:
        if asked.name not in paths.sites.index:
            raise HTTPException(404, f"There is no {asked.level} named {asked.name!r}.")
        paths = only(paths, asked.name)
    with collect_warnings(log=True) as more:
        paths = delivery.applied(paths)
    if paths.samples[0].size > rules.most_rows:
        raise InputError(
            f"An answer can have at most {rules.most_rows:,} rows; give a name, or every."
        )
    headers = {"Windcore-Origin": fit.origin.isoformat(), "Windcore-Stamps": fit.stamps}
    if heard or more:
        headers["Windcore-Warnings"] = json.dumps(
            [message[:300] for message in (*heard, *more)][:4]
        )
    return Answer(as_json(table_of(paths, delivery.has_periods, costs)).encode(), headers)


def only(paths: Forecast, name: str) -> Forecast:
    at = paths.sites.index.get_indexer(pd.Index([name]))
    return replace(
        paths,
        samples=paths.samples[:, :, at],
        sites=paths.sites.take(at),
        latest=paths.latest[at],
        ceiling=None,
    )


def summary(scores: pd.DataFrame) -> dict[str, Any]:
    """Errors are compared where persistence has one."""
    both = scores.dropna()
    means = {name: scores[name].mean() for name in ("crps", "covered")}
    means |= {name: both[name].mean() for name in ("error", "persistence_error")}
    return {"count": len(scores)} | {
        name: None if pd.isna(x) else float(x) for name, x in means.items()
    }


def overview(live: Live) -> dict[str, Any]:
    """All that the page shows but the fan."""
    fit, findings = memo_of(live).fit, live.findings(_RECENT)
    farms = health.last_read(fit).assign(capacity=fit.sites["capacity"])
    faults = findings.groupby("site")["fault"].unique()
    silent = ~(farms["time"] >= fit.origin - health.patience(fit))
    farms["faults"] = [[*faults.get(site, ()), *["silent"] * late] for site, late in silent.items()]
    scores = live.scores()
    by_lead = [
        {"hours": int(str(lead)) * fit.step / pd.Timedelta("1h")} | summary(own)
        for lead, own in scores.groupby("lead")
    ]
    return {
        "health": live.health(),
        "unit": fit.unit,
        "has_runs": fit.newest_run is not None,
        "groups": {
            by: sorted(fit.sites[by].astype(str).unique()) for by in record.groupings(fit.sites)
        },
        "farms": records(farms.reset_index()),
        "scores": summary(scores) | {"by_lead": by_lead},
    }


def recent(live: Live, level: str, name: str | None, span: str, rules: Rules) -> pd.DataFrame:
    """The readings of farms, or their sums."""
    sites = live.fit.sites
    if (
        level == "site"
        and name is None
        and len(sites) * (pd.Timedelta(span) // live.fit.step) > rules.most_rows
    ):
        raise InputError(f"An answer can have at most {rules.most_rows:,} rows; give a name.")
    power = live.readings(span)
    if level not in ("total", "site"):
        check_choice("level", level, ["total", "site", *sites.columns])
    keys = {"total": pd.Series("total", sites.index), "site": sites.index.to_series()}
    labels = keys[level] if level in keys else sites[level].astype(str)
    if name is not None and not (labels == name).any():
        raise HTTPException(404, f"There is no {level} named {name!r}.")
    parts = [
        pd.DataFrame({"name": label, "power": record.mean_share(power, own) * own.sum()})
        for label, own in sites["capacity"].groupby(labels)
        if name in (None, label)
    ]
    return pd.concat(parts).reset_index() if parts else pd.DataFrame()
