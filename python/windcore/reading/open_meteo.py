"""The client of Open-Meteo's Single Runs API that `windcore weather` uses.

That API keeps each weather run as it was issued. Open-Meteo's other archives join the first hours
of many runs. They are more accurate than any real forecast was, so a model trained on them would be
overconfident.
"""

import json
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from http.client import HTTPException
from typing import Any

import pandas as pd

from windcore.errors import InputError

VARIABLES = ("wind_speed_100m", "wind_direction_100m", "wind_speed_10m", "wind_direction_10m")
FIRST_RUNS = {"ecmwf_ifs": "2024-03-14", "": "2025-09-01"}  # the latter for any other model
_HOST = "single-runs-api.open-meteo.com/v1/forecast"
_AT_ONCE = 100  # locations. Each counts as a call, and the free API allows 600 a minute.
_SECONDS_A_CALL = 0.11
_TRIES, _TIMEOUT, _MINUTE, _FIRST_PAUSE = 4, 120, 61, 2


@dataclass(frozen=True)
class Service:
    model: str
    variables: Sequence[str]
    hours: int
    key: str | None
    url: str | None  # in place of Open-Meteo's own
    say: Callable[[str], None]

    def run(self, issue: pd.Timestamp, sites: pd.DataFrame) -> pd.DataFrame | None:
        """Rows of issue_time, time, site and the variables with their units. None if it has none."""
        tables = []
        for start in range(0, len(sites), _AT_ONCE):
            some = sites.iloc[start : start + _AT_ONCE]
            if (answer := self._ask(self._query(issue, some))) is None:
                return None
            tables += self._tables(
                answer if isinstance(answer, list) else [answer], some.index, issue
            )
            if not (self.key or self.url):
                time.sleep(_SECONDS_A_CALL * len(some))
        table = pd.concat(tables, ignore_index=True)
        table = table[table["time"] >= issue].dropna(subset=table.columns[3:], how="all")
        return table if len(table) else None

    def _query(self, issue: pd.Timestamp, sites: pd.DataFrame) -> dict[str, object]:
        return {
            "latitude": ",".join(f"{lat:.4f}" for lat in sites["lat"]),
            "longitude": ",".join(f"{(lon + 180) % 360 - 180:.4f}" for lon in sites["lon"]),
            "run": f"{issue:%Y-%m-%dT%H:%M}",
            "models": self.model,
            "hourly": ",".join(self.variables),
            "forecast_hours": self.hours,
            "wind_speed_unit": "ms",
            "timezone": "GMT",
            "cell_selection": "nearest",  # The default moves an offshore farm onto land.
        } | ({"apikey": self.key} if self.key else {})

    def _ask(self, query: dict[str, object]) -> Any:
        """Messages never hold the address, since the key is in it."""
        url = self.url or f"https://{'customer-' * bool(self.key)}{_HOST}"
        if not url.startswith(("http://", "https://")):
            raise InputError("--url must start with http:// or https://.")
        url += "?" + urllib.parse.urlencode(query, safe=",:")
        for attempt in range(_TRIES):
            pause = _FIRST_PAUSE * 2**attempt
            try:
                with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
                    return json.load(response)
            except urllib.error.HTTPError as error:
                reason = _reason(error)
                if error.code == 400 and "not available" in reason:
                    return None
                if error.code == 429 and reason.startswith(("Hourly", "Daily")):
                    raise InputError(
                        f"Open-Meteo: {reason} The same command then goes on."
                    ) from None
                if error.code < 500 and error.code != 429:
                    raise InputError(f"Open-Meteo refuses the request: {reason}") from None
                pause = _MINUTE if reason.startswith("Minutely") else pause
            except (OSError, HTTPException, ValueError) as error:
                reason = str(getattr(error, "reason", error))
            if attempt + 1 < _TRIES:
                self.say(f"Open-Meteo: {reason} Trying again in {pause} s.")
                time.sleep(pause)
        raise InputError(f"Open-Meteo gives no usable answer ({reason}). Try again later.")

    def _tables(
        self, locations: list[Any], names: pd.Index, issue: pd.Timestamp
    ) -> list[pd.DataFrame]:
        tables = []
        try:
            for name, location in zip(names, locations, strict=True):
                hourly, units = location["hourly"], location["hourly_units"]
                times = pd.to_datetime(hourly["time"], format="ISO8601", utc=True)
                values = {
                    f"{v} ({units[v]})": pd.Series(hourly[v], dtype=float) for v in self.variables
                }
                tables.append(
                    pd.DataFrame({"issue_time": issue, "time": times, "site": name, **values})
                )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"Open-Meteo's answer is not as its manual describes ({error!r})."
            ) from None
        return tables


def _reason(error: urllib.error.HTTPError) -> str:
    try:
        with error:
            return str(json.load(error)["reason"])
    except (ValueError, KeyError, TypeError, OSError):
        return f"status {error.code}."
