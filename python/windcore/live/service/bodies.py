"""The JSON bodies that the service accepts, and their conversion to the tables of `Live.take`.

Each body is a Pydantic model, which also describes it in the service's OpenAPI document.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from windcore.data.periods import check_year
from windcore.errors import InputError
from windcore.fitting import Fit

_LONGEST_JUMP = pd.Timedelta("30D")  # a mistyped year must not carry the model off
_LONGEST_RUN, _MOST_CELLS = pd.Timedelta("50D"), 20_000_000
Number = Annotated[float, Field(allow_inf_nan=False)]
Amount = Annotated[float, Field(ge=0, le=1e12)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Reading(BaseModel):
    time: datetime
    site: str
    power: Number


class Readings(BaseModel):
    readings: list[Reading] = Field(min_length=1)


class WeatherRow(BaseModel):
    issue_time: datetime | None = None
    time: datetime
    site: Name
    values: dict[Name, Number] = Field(min_length=1, max_length=50, examples=[{"wind_speed": 8.2}])


class WeatherRows(BaseModel):
    weather: list[WeatherRow] = Field(min_length=1)


class Notice(BaseModel):
    site: Name
    start: datetime
    end: datetime | None = None
    level: Amount | None = Field(None, description="What is left, in the capacities' unit")
    issue_time: datetime | None = None
    event: Name | None = Field(None, description="Its last revision counts")
    revision: int = Field(1, ge=0, le=1_000_000)
    status: Name | None = Field(None, description="'Cancelled' withdraws the event")


class Notices(BaseModel):
    notices: list[Notice] = Field(min_length=1, max_length=10_000)


class Site(BaseModel):
    """With the coordinates that the others have, and any columns to group by."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Name | Annotated[float, Field(ge=-1e12, le=1e12)] | None]
    site: Name
    capacity: float = Field(ge=1e-6, le=1e12)


class Sites(BaseModel):
    sites: list[Site] = Field(min_length=1, max_length=10_000)


def times_of(given: Sequence[datetime | None], fit: Fit) -> pd.DatetimeIndex:
    stated = [time for time in given if time is not None]
    for time in stated:
        check_year(time.year, time)
    if any((time.tzinfo is None) != (fit.origin.tz is None) for time in stated):
        raise InputError(f"Write every time like {fit.origin.isoformat()}.")
    times = pd.DatetimeIndex(pd.to_datetime(np.array(given, dtype=object), utc=bool(fit.origin.tz)))
    return times.tz_convert(fit.origin.tz) if fit.origin.tz else times


def _known(names: Iterable[str], fit: Fit) -> list[str]:
    sites, known = list(names), set(fit.sites.index)
    if unknown := [site for site in sites if site not in known]:
        raise InputError(f"There is no site {unknown[0]!r}.")
    return sites


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > _MOST_CELLS:
        raise InputError(f"That spans over {_MOST_CELLS:,} cells; send it in parts.")


def power_of(body: Readings, fit: Fit) -> pd.DataFrame:
    rows = body.readings
    times, sites = times_of([r.time for r in rows], fit), _known((r.site for r in rows), fit)
    if times.max() - fit.origin > _LONGEST_JUMP:
        raise InputError(
            f"{times.max()} is too far past {fit.origin}. If the feed was down that long, stop the "
            "service and give the new readings to windcore forecast --state."
        )
    table = pd.DataFrame(
        {"time": times, "site": sites, "power": [r.power for r in rows]}
    ).drop_duplicates()
    if table.duplicated(["time", "site"]).any():
        raise InputError("A site has two different readings for one time.")
    _check_size(times.nunique(), len(fit.sites))
    return table.pivot(index="time", columns="site", values="power")


def weather_of(body: WeatherRows, fit: Fit) -> dict[str, pd.DataFrame]:
    rows = body.weather
    issued, times = (
        times_of([r.issue_time for r in rows], fit),
        times_of([r.time for r in rows], fit),
    )
    if issued.hasnans and issued.notna().any():
        raise InputError("Give an issue_time in every row, or in none.")
    if (far := times.union(issued.dropna()).max()) - fit.origin > _LONGEST_JUMP + _LONGEST_RUN:
        raise InputError(f"{far} is too far past the last reading, at {fit.origin}; correct it.")
    levels = {"issue_time": issued} if not issued.hasnans else {}
    sites = pd.Index(_known((r.site for r in rows), fit))
    index = pd.MultiIndex.from_arrays(
        [*levels.values(), times, sites], names=[*levels, "time", "site"]
    )
    if index.has_duplicates:
        raise InputError("A site has two rows for one run and time; merge them.")
    names = {name for row in rows for name in row.values}
    _check_size(index.droplevel("site").nunique() * len(names), len(fit.sites))
    _check_size(len(rows), len(names))
    table = pd.DataFrame([r.values for r in rows], index)
    return {str(name): own.dropna().unstack("site") for name, own in table.items()}


def notices_of(body: Notices, fit: Fit) -> pd.DataFrame:
    rows = body.notices
    _known((r.site for r in rows), fit)
    table: dict[str, Any] = {name: [getattr(r, name) for r in rows] for name in Notice.model_fields}
    table |= {name: times_of(table[name], fit) for name in ("start", "end", "issue_time")}
    frame = pd.DataFrame(table).astype({"level": float})
    for name in ("issue_time", "event"):
        if frame[name].isna().all():
            frame = frame.drop(columns=name)
        elif frame[name].isna().any():
            raise InputError(f"Give an {name} in every notice, or in none.")
    return frame


def sites_of(body: Sites) -> pd.DataFrame:
    rows = [site.model_dump() for site in body.sites]
    if len({name for row in rows for name in row}) > 100:
        raise InputError("The sites have over 100 columns; drop some.")
    return pd.DataFrame(rows).set_index("site")
