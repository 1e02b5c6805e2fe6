"""The forecast from the weather: its time and memory, its cold start, and what each part adds.

    python bench/day_ahead.py [time] [memory] [withheld] [little] [ablation]

All but `memory` need the contests' data. The ablation runs the contests' own protocols on the
months before them, where the settings were chosen.
"""

import resource
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import windcore as wc
from common import SHARED, seconds, show
from windcore import scores
from windcore.models.adaptive import near
from windcore.models.adaptive.outlook import bias, inputs, networks, tuning

HOUR = pd.Timedelta("1h")
Tables = dict[str, pd.DataFrame]
Entry = tuple[Any, Any]  # (sample, lead, site) paths, and their (lead, site) outcomes


def contest(year: int) -> tuple[pd.DataFrame, pd.DataFrame, Tables]:
    folder = SHARED / "data" / f"gefcom{year}_contest"

    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / f"{name}.csv.gz", index_col="time", parse_dates=True)

    if year == 2014:
        weather = {name: table(name) for name in ("u10", "v10", "u100", "v100")}
    else:
        runs = pd.read_csv(folder / "weather.csv.gz", parse_dates=["issue_time", "time"])
        keys = ["issue_time", "time"]
        weather = {n: runs.pivot(index=keys, columns="site", values=n) for n in ("u10", "v10")}
    return table("power"), pd.read_csv(folder / "sites.csv", index_col="site"), weather


def month(power: pd.DataFrame, sites: pd.DataFrame, weather: Tables, start: pd.Timestamp) -> Any:
    end = start + pd.DateOffset(months=1)
    known = {name: table.loc[:end] for name, table in weather.items()}
    fit = wc.fit(wc.Portfolio(power.loc[:start], sites, known), threads=1)
    return fit.forecast(end - start, 2000, 0).samples


def outcomes(power: pd.DataFrame, start: pd.Timestamp, paths: Any) -> Any:
    return power.loc[start + HOUR :].to_numpy()[: paths.shape[1]]


def against_lightgbm() -> None:
    import lightgbm

    (power, sites, weather), start = contest(2014), pd.Timestamp("2013-04-01")

    def trees() -> None:
        for zone in power:
            table = pd.DataFrame({name: values[zone] for name, values in weather.items()})
            for height in (10, 100):
                u, v = table[f"u{height}"], table[f"v{height}"]
                table[f"speed{height}"], table[f"angle{height}"] = np.hypot(u, v), np.arctan2(u, v)
            for hours in (-3, -2, -1, 1, 2, 3):
                table[f"shifted{hours}"] = table["speed100"].shift(hours)
            table["hour"] = pd.DatetimeIndex(table.index).hour
            shares = power[zone].loc[:start].dropna()
            data = lightgbm.Dataset(table.loc[shares.index], shares, params={"verbose": -1})
            for level in np.arange(1, 10) / 10:
                settings = {"objective": "quantile", "alpha": level, "learning_rate": 0.06}
                lightgbm.train(settings | {"num_threads": 1, "verbose": -1}, data, 200)

    ours, theirs = seconds(lambda: month(power, sites, weather, start), 1), seconds(trees, 1)
    print(f"One task: {ours:.1f} s, against {theirs:.1f} s for LightGBM: {ours / theirs:.2f}\n")


def large_fleet() -> None:
    portfolio = wc.simulate(349, "365D", weather="48h")
    speed = portfolio.weather["wind_speed"]
    weather = {"u100": 0.8 * speed, "v100": -0.6 * speed, "u10": 0.5 * speed, "v10": -0.5 * speed}
    portfolio = wc.Portfolio(portfolio.power, portfolio.sites, weather)
    del speed, weather
    fits: list[wc.Fit] = []
    fitting = seconds(lambda: fits.append(wc.fit(portfolio, threads=1)), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    drawing = seconds(lambda: fits[0].forecast("36h", seed=0), 1)
    print(
        f"349 farms, a year of 15 min and of two runs a day: the fit takes {fitting:.0f} s, with a "
        f"peak of {peak:.1f} GB, data included; 1,000 paths of 36 h take {drawing:.1f} s\n"
    )


def memory() -> None:
    subprocess.run([sys.executable, __file__, "large_fleet"], check=True)  # for a peak of its own


def withheld() -> None:
    (power, sites, weather), rows = contest(2014), []
    for zones in ([0, 3, 6], [1, 4, 7], [2, 5, 8], [7, 8, 9]):
        shown, sums = power.copy(), np.zeros(3)
        shown.iloc[:, zones] = np.nan
        for start in pd.date_range("2013-01-01", periods=6, freq="MS"):
            paths = month(shown, sites, weather, start)[:500, :, zones]
            came = outcomes(power, start, paths)[:, zones]
            levels = (np.arange(200) + 0.5) / 200
            usual = np.nanquantile(power.loc[:start].to_numpy()[:, zones], levels, axis=0)
            climate = np.repeat(usual[:, None], len(came), axis=1)
            found = (
                scores.crps(paths, came),
                scores.crps(climate, came),
                scores.coverage(paths, came),
            )
            sums += [np.nanmean(values) for values in found]
        rows.append([", ".join(str(z + 1) for z in zones), sums[0] / sums[1], 100 * sums[2] / 6])
    show(pd.DataFrame(rows, columns=["Zones", "CRPS over climatology's", "90% interval"]), 3)


def little() -> None:
    (power, sites, weather), rows = contest(2014), []
    for days in (0, 1, 2, 4, 7, 14, 30, 90):
        entries = []
        for start in pd.date_range("2012-05-01", periods=8, freq="29D"):
            span = slice(start - pd.Timedelta(days=days) + HOUR, start + pd.Timedelta("8D"))
            known = {name: table.loc[span] for name, table in weather.items()}
            fit = wc.fit(wc.Portfolio(power.loc[:start].tail(90 * 24), sites, known))
            paths = fit.forecast("7D", 300, 0).samples
            entries.append((paths, outcomes(power, start, paths)))
        paths, came = (np.concatenate(part, axis=-2) for part in zip(*entries, strict=True))
        found = scores.crps(paths, came), scores.coverage(paths, came)
        rows.append([days, *(100 * float(np.nanmean(values)) for values in found)])
    show(pd.DataFrame(rows, columns=["Days of past weather", "CRPS", "90% interval"]), 1)


def months_before_2013() -> Iterator[Entry]:
    power, sites, weather = contest(2014)
    for start in pd.date_range("2012-07-01", periods=3, freq="2MS"):
        paths = month(power, sites, weather, start)
        yield paths, outcomes(power, start, paths)


def origins_before_2011() -> Iterator[Entry]:
    power, sites, weather = contest(2012)
    origins, shown = pd.date_range(end="2010-12-28", periods=52, freq="84h"), power.copy()
    for origin in origins:
        shown.loc[origin + HOUR : origin + 48 * HOUR] = np.nan
    for first in range(0, len(origins), 13):
        fit = None
        for origin in origins[first : first + 13]:
            runs = {name: table.loc[:origin] for name, table in weather.items()}
            if fit is None:
                fit = wc.fit(wc.Portfolio(shown.loc[:origin], sites, runs), threads=1)
            else:
                new = {name: table.loc[fit.origin :] for name, table in runs.items()}
                fit = fit.update(shown.loc[fit.origin + HOUR : origin], new)
            paths = fit.forecast("48h", 1000, 0).samples
            yield paths, outcomes(power, origin, paths)


def without_inputs(*words: str) -> AbstractContextManager[Any]:
    arranged = networks._arranged

    def fewer(names: list[str], days: float) -> tuple[str, ...]:
        return arranged([name for name in names if not any(w in name for w in words)], days)

    return patch.object(networks, "_arranged", fewer)


def without_readings() -> AbstractContextManager[Any]:
    stack = ExitStack()
    stack.enter_context(patch.object(near, "_FRESH", pd.Timedelta("9999D")))
    stack.enter_context(patch.object(bias, "_GAIN", 0))
    return stack


PARTS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "Nothing": nullcontext,
    "The hours around the target": partial(
        patch.object, inputs._Reader, "_shifted", lambda _, rows, *__: rows
    ),
    "The neighbours' weather": partial(without_inputs, "neighbour."),
    "Each site's sectors and bends": partial(without_inputs, "sector.", "bend."),
    "The runs before, and the age": partial(without_inputs, ".earlier", ".age"),
    "The season, and the drift": partial(without_inputs, "season.", "drift."),
    "Eight of the ten networks": partial(patch.object, networks, "_MEMBERS", 2),
    "Smoothing": partial(patch.object, tuning, "_SMOOTHINGS", (0,)),
    "The recent errors": partial(patch.object, bias, "_GAIN", 0),
    "Those, and the last readings": without_readings,
}


def ablation() -> None:
    rows = []
    for part, patched in PARTS.items():
        with patched():
            losses = [
                np.nanmean(scores.crps(p[:500], came)) / 2 for p, came in months_before_2013()
            ]
            squares = [
                np.nanmean((p.mean(axis=0) - came) ** 2) for p, came in origins_before_2011()
            ]
        rows.append([part, float(np.mean(losses)), float(np.sqrt(np.mean(squares)))])
    show(pd.DataFrame(rows, columns=["Left out", "2014, pinball", "2012, RMSE"]), 4)


JOBS = {"time": against_lightgbm} | {f.__name__: f for f in (memory, withheld, little, ablation)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", wc.WindcoreWarning)
    for job in sys.argv[1:] or JOBS:
        (JOBS | {"large_fleet": large_fleet})[job]()
