"""The states that a saved default model can be in, and the forecasts that are recorded for each.

Running this file writes them for the current format version. A released version's files are never
written again, so a state that already has a file is skipped.
"""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import windcore as wc
from windcore.storage import VERSION

DAY = pd.Timedelta("1D")
TIMES = pd.date_range("2025-02-01", periods=24 * 70, freq="1h", tz="Europe/Copenhagen")
ORIGIN = TIMES[24 * 63]
LATER = ORIGIN + pd.Timedelta("30h")  # past a midnight, when young networks train again
SITES = pd.DataFrame(
    {
        "x_km": [0.0, 30, 55, 20, 70, 35, 10],
        "y_km": [0.0, 10, 40, 60, 5, 25, 30],
        "capacity": [10.0, 20, 15, 30, 12, 25, 18],
    },
    list("abcdefg"),
)
FITTED = list("abcde")  # f joins by an update, and g is only ever named in a forecast
LEADS = [1, 2, 4, 6, 7, 12, 24, 36, 48, 50, 60, 72]  # in hours


@cache
def world():
    """The readings, and two weather models' runs. RandomState's numbers never change."""
    random = np.random.RandomState(0)

    def autoregression(memory, columns):
        values = random.standard_normal((len(TIMES), columns))
        for row in range(1, len(values)):
            values[row] = memory * values[row - 1] + (1 - memory**2) ** 0.5 * values[row]
        return values

    wind = (8 + 2.5 * autoregression(0.97, 1) + autoregression(0.9, 7)).clip(0)
    gusty = wind * np.linspace(0.9, 1.1, 7) + 0.6 * autoregression(0.5, 7)
    shares = (1.1 / (1 + np.exp(0.7 * (8.5 - gusty))) - 0.04).clip(0, 1)
    power = pd.DataFrame(shares, TIMES, SITES.index) * SITES["capacity"]
    issues = np.repeat(np.arange(0, len(TIMES) - 60, 12), 60)
    rows = issues + np.tile(np.arange(60), len(issues) // 60)
    index = pd.MultiIndex.from_arrays([TIMES[issues], TIMES[rows]])

    def runs():
        error = 0.8 * autoregression(0.9, 1) + 0.5 * autoregression(0.8, 7)
        grown = error[rows] * (1 + (rows - issues)[:, None] / 60)
        return pd.DataFrame((wind[rows] + grown).clip(0), index, SITES.index)

    first, second, angle = runs(), runs(), autoregression(0.98, 1)[rows]
    weather = {
        "east:wind_speed": first,
        "west:u100": second * np.sin(angle),
        "west:v100": second * np.cos(angle),
    }
    return power, weather


def weather_of(names, start, end, sites=FITTED):
    return {name: world()[1][name].loc[start:end, sites] for name in names}


def fitted(days, names=(), **options):
    start = ORIGIN - days * DAY
    power = world()[0].loc[start:ORIGIN, FITTED]
    weather = weather_of(names, start - DAY, ORIGIN)
    return wc.fit(wc.Portfolio(power, SITES.loc[FITTED], weather, **options))


def with_schedules():
    notices = pd.DataFrame(
        {
            "site": ["a", "b"],
            "start": [ORIGIN - 20 * DAY, ORIGIN + DAY / 2],
            "end": [ORIGIN - 19 * DAY, ORIGIN + 2 * DAY],
            "available": [10.0, 8.0],
        }
    )
    limit = pd.DataFrame({"d": [12.0, np.nan]}, [ORIGIN + DAY / 8, ORIGIN + 2 * DAY])
    return fitted(61, availability=notices, limit=limit)


def with_a_new_site(names):
    """Site f has had readings for the last three hours only."""
    readings = world()[0].loc[ORIGIN - pd.Timedelta("2h") : ORIGIN, ["f"]]
    weather = weather_of(names, ORIGIN - DAY, ORIGIN, [*FITTED, "f"])
    return fitted(14 if names else 7, names).update(readings, weather, sites=SITES.loc[["f"]])


def without_readings():
    power = np.nan * world()[0].loc[ORIGIN - DAY : ORIGIN, FITTED]
    return wc.fit(wc.Portfolio(power, SITES.loc[FITTED], weather_of(ONE_SOURCE, None, ORIGIN)))


ONE_SOURCE, TWO_SOURCES = ["east:wind_speed"], ["east:wind_speed", "west:u100", "west:v100"]
# name: (how the fit is made, the weather that its updates bring)
STATES = {
    "one-day": (lambda: fitted(1), []),
    "short-history": (lambda: fitted(3), []),
    "short-history-weather": (lambda: fitted(3, ONE_SOURCE), ONE_SOURCE),
    "no-readings": (without_readings, ONE_SOURCE),
    "schedules": (with_schedules, []),
    "several-sources": (lambda: fitted(61, TWO_SOURCES), TWO_SOURCES),
    "new-sites": (lambda: with_a_new_site([]), []),
    "new-sites-weather": (lambda: with_a_new_site(ONE_SOURCE), ONE_SOURCE),
}


def moments(forecast):
    """(mean or sd, lead, each site and then the total), as shares of capacity."""
    paths = np.concatenate([forecast.samples, forecast.aggregate().samples], axis=2)
    paths = paths[:, [lead - 1 for lead in LEADS if lead <= paths.shape[1]]]
    return np.array([paths.mean(axis=0), paths.std(axis=0)])


def forecasts(fit, names, samples):
    """The moments of a fit's forecasts in each situation, by the situation's name."""
    sites = list(fit.sites.index)
    readings = world()[0].loc[ORIGIN:LATER, sites].iloc[1:]
    weather = weather_of(names, ORIGIN, LATER, sites)
    late = readings.copy()
    late.iloc[-9:, 0] = np.nan  # too old to forecast from
    late.iloc[-2:, 1] = np.nan
    silent = readings.copy()
    silent.iloc[-9:] = np.nan
    with_new = pd.concat([fit.sites, SITES.loc[["g"]]])
    with warnings.catch_warnings(action="ignore", category=wc.WindcoreWarning):
        cases = {
            "as saved": (fit, "72h", with_new),
            "updated": (fit.update(readings, weather), "12h", None),
            "late farms": (fit.update(late, weather), "72h", None),
            "silent feed": (fit.update(silent, weather), "12h", None),
        }
        return {
            name: moments(own.forecast(horizon, samples, 0, sites=table))
            for name, (own, horizon, table) in cases.items()
        }


if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{VERSION}"
    for state, (make, names) in STATES.items():
        if not (folder / f"{state}.npz").exists():
            make().save(folder / f"{state}.npz")
            found = forecasts(wc.load(folder / f"{state}.npz"), names, 100_000)
            recorded = {name: values.round(4).tolist() for name, values in found.items()}
            (folder / f"{state}.json").write_text(json.dumps(recorded) + "\n")
