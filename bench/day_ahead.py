"""Measure the forecast from the weather: its cost, its skill with little history, and its parts.

    python bench/day_ahead.py [JOB...] --data data

time      One task of GEFCom2014, against the time that LightGBM takes to train for it.
memory    The time and peak memory of a fit to a year of 349 simulated farms.
withheld  Scores at zones of GEFCom2014 whose readings the fit has never seen.
little    Scores after a fit to only the last days of weather.
ablation  Scores with one part of the model left out at a time. It applies the contests' rules to
          the months before the contests, on which the settings were chosen.

All jobs run by default. All but `memory` need --data, a folder that holds gefcom2014_contest, and
for `ablation` also gefcom2012_contest; see docs/data.md.
"""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import windcore as wc
from support import console, gefcom, timing
from support.gefcom import HOUR, ContestData, Submission
from windcore import scores
from windcore.models.adaptive.settings import (
    AdaptiveSettings,
    BlendSettings,
    CalibrationSettings,
    WeatherSettings,
)

SCORED_PATHS = 500  # of each month's paths, to keep the CRPS cheap
WITHHELD_ZONES = ((1, 4, 7), (2, 5, 8), (3, 6, 9), (8, 9, 10))
CLIMATOLOGY_LEVELS = (np.arange(200) + 0.5) / 200
DAYS_OF_WEATHER = (0, 1, 2, 4, 7, 14, 30, 90)
MONTHS_BEFORE_2014_CONTEST = pd.date_range("2012-07-01", periods=3, freq="2MS")
ORIGINS_BEFORE_2012_CONTEST = pd.date_range(
    end="2010-12-28", periods=52, freq=gefcom.ORIGIN_SPACING_2012
)


def forecast_month(contest: ContestData, start: pd.Timestamp, model: wc.Model) -> Submission:
    """Forecast a month by the rules of 2014 on one thread, and keep the paths that are scored."""
    paths, outcomes = gefcom.forecast_month(contest, start, model, seed=0, threads=1)
    return Submission(paths[:SCORED_PATHS], outcomes)


def train_lightgbm(contest: ContestData, until: pd.Timestamp) -> None:
    """Train nine quantile models for each zone, on the usual features of the wind."""
    import lightgbm

    settings = {"objective": "quantile", "learning_rate": 0.06, "num_threads": 1, "verbose": -1}
    for zone in contest.power:
        features = pd.DataFrame({name: table[zone] for name, table in contest.weather.items()})
        for height in (10, 100):
            components = features[f"u{height}"], features[f"v{height}"]
            features[f"speed{height}"] = np.hypot(*components)
            features[f"angle{height}"] = np.arctan2(*components)
        for hours in (-3, -2, -1, 1, 2, 3):
            features[f"shifted{hours}"] = features["speed100"].shift(hours)
        features["hour"] = pd.DatetimeIndex(features.index).hour
        shares = contest.power[zone].loc[:until].dropna()
        training_set = lightgbm.Dataset(features.loc[shares.index], shares, params={"verbose": -1})
        for level in np.arange(1, 10) / 10:
            lightgbm.train(settings | {"alpha": level}, training_set, 200)


def time_against_lightgbm(data: Path) -> None:
    """Print the time of windcore's fit and forecast for one task, and that of LightGBM's training."""
    contest = ContestData.read(data / "gefcom2014_contest")
    start = pd.Timestamp("2013-04-01")
    ours = timing.best_seconds(lambda: forecast_month(contest, start, wc.Model()), repeats=1)
    theirs = timing.best_seconds(lambda: train_lightgbm(contest, start), repeats=1)
    print(f"One task: {ours:.1f} s, against {theirs:.1f} s for LightGBM: {ours / theirs:.2f}\n")


def _large_portfolio() -> wc.Portfolio:
    """Return a year of 349 farms, with four weather variables like the contests'."""
    simulated = wc.simulate(349, "365D", weather="48h")
    speed = simulated.weather["wind_speed"]
    weather = {"u100": 0.8 * speed, "v100": -0.6 * speed, "u10": 0.5 * speed, "v10": -0.5 * speed}
    return wc.Portfolio(simulated.power, simulated.sites, weather)


def _measure_large_fit() -> str:
    console.hide_windcore_warnings()
    portfolio = _large_portfolio()
    started = time.perf_counter()
    fit = wc.fit(portfolio, threads=1)
    fit_seconds = time.perf_counter() - started
    peak_gigabytes = timing.peak_kilobytes() / 1e6
    forecast_seconds = timing.best_seconds(lambda: fit.forecast("36h", seed=0), repeats=1)
    return (
        f"349 farms, a year of 15 min and of two runs a day: the fit takes {fit_seconds:.0f} s, "
        f"with a peak of {peak_gigabytes:.1f} GB, data included; "
        f"1,000 paths of 36 h take {forecast_seconds:.1f} s\n"
    )


def memory() -> None:
    """Print the cost of a large fit. It runs in a new process, so that the peak is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(_measure_large_fit).result())


def withheld(data: Path) -> None:
    """Print the scores of zones without readings, against a climatology that has seen them."""
    contest = ContestData.read(data / "gefcom2014_contest")
    rows = []
    for zones in WITHHELD_ZONES:
        columns = [zone - 1 for zone in zones]
        shown = contest.power.copy()
        shown.iloc[:, columns] = np.nan
        by_month = []
        for start in pd.date_range("2013-01-01", periods=6, freq="MS"):
            paths = forecast_month(contest._replace(power=shown), start, wc.Model()).paths
            paths = paths[:, :, columns]
            outcomes = contest.readings(start, gefcom.month_end(start)).to_numpy()[:, columns]
            past = contest.power.loc[:start].to_numpy()[:, columns]
            past_quantiles = np.nanquantile(past, CLIMATOLOGY_LEVELS, axis=0)
            climatology = np.repeat(past_quantiles[:, None], len(outcomes), axis=1)
            by_month.append(
                [
                    np.nanmean(scores.crps(paths, outcomes)),
                    np.nanmean(scores.crps(climatology, outcomes)),
                    np.nanmean(scores.coverage(paths, outcomes)),
                ]
            )
        crps, climatology_crps, coverage = np.mean(by_month, axis=0)
        rows.append([", ".join(map(str, zones)), crps / climatology_crps, 100 * coverage])
    headings = ["Zones", "CRPS over climatology's", "90% interval"]
    console.print_table(pd.DataFrame(rows, columns=headings), 3)


def little_weather(data: Path) -> None:
    """Print the scores of week-long forecasts, from 90 days of readings and fewer of weather."""
    contest = ContestData.read(data / "gefcom2014_contest")
    rows = []
    for days in DAYS_OF_WEATHER:
        weekly_paths = []
        weekly_outcomes = []
        for start in pd.date_range("2012-05-01", periods=8, freq="29D"):
            span = slice(start - pd.Timedelta(days=days) + HOUR, start + pd.Timedelta("8D"))
            weather = {name: table.loc[span] for name, table in contest.weather.items()}
            readings = contest.power.loc[:start].tail(90 * 24)
            fit = wc.fit(wc.Portfolio(readings, contest.sites, weather))
            weekly_paths.append(fit.forecast("7D", 300, 0).samples)
            weekly_outcomes.append(contest.readings(start, start + pd.Timedelta("7D")).to_numpy())
        paths = np.concatenate(weekly_paths, axis=1)
        outcomes = np.concatenate(weekly_outcomes)
        crps = float(np.nanmean(scores.crps(paths, outcomes)))
        coverage = float(np.nanmean(scores.coverage(paths, outcomes)))
        rows.append([days, 100 * crps, 100 * coverage])
    headings = ["Days of past weather", "CRPS", "90% interval"]
    console.print_table(pd.DataFrame(rows, columns=headings), 1)


def pinball_before_2014_contest(contest: ContestData, model: wc.Model) -> float:
    """Return the mean pinball loss, which is half the CRPS, in three months of 2012."""
    months = (forecast_month(contest, start, model) for start in MONTHS_BEFORE_2014_CONTEST)
    return float(np.mean([np.nanmean(scores.crps(*month)) for month in months])) / 2


def rmse_before_2012_contest(contest: ContestData, model: wc.Model) -> float:
    """Return the root mean square error of the paths' mean, in 52 windows of 2010."""
    windows = gefcom.forecast_windows(
        contest, ORIGINS_BEFORE_2012_CONTEST, model, samples=1000, seed=0, threads=1
    )
    squares = [np.nanmean((paths.mean(axis=0) - outcomes) ** 2) for paths, outcomes in windows]
    return float(np.sqrt(np.mean(squares)))


def without_inputs(*words: str) -> AdaptiveSettings:
    """Return settings under which the weather networks lack the inputs with these words."""
    return AdaptiveSettings(weather=WeatherSettings(left_out=words))


NO_LEVEL_CORRECTION = CalibrationSettings(level_gain=0)
PARTS = {
    "Nothing": AdaptiveSettings(),
    "The hours around the target": AdaptiveSettings(weather=WeatherSettings(window_hours=0)),
    "The neighbours' weather": without_inputs("neighbour."),
    "Each site's radial basis functions": without_inputs("sector.", "bend."),
    "The earlier runs, and the run's age": without_inputs(".earlier", ".age"),
    "The season and the drift": without_inputs("season.", "drift."),
    "Eight of the ten networks": AdaptiveSettings(weather=WeatherSettings(members=2)),
    "Smoothing in time": AdaptiveSettings(weather=WeatherSettings(smoothings=(0,))),
    "The correction of the level": AdaptiveSettings(calibration=NO_LEVEL_CORRECTION),
    # No reading is ever recent enough to be used.
    "That, and the latest readings": AdaptiveSettings(
        calibration=NO_LEVEL_CORRECTION, blend=BlendSettings(fresh_hours=-1)
    ),
}


def ablation(data: Path) -> None:
    """Print both contests' scores with each of `PARTS` left out in turn."""
    contest_2014 = ContestData.read(data / "gefcom2014_contest")
    contest_2012 = ContestData.read(data / "gefcom2012_contest")
    rows = []
    for part, settings in PARTS.items():
        pinball = pinball_before_2014_contest(contest_2014, wc.Model(tuning=settings))
        rmse = rmse_before_2012_contest(contest_2012, wc.Model(tuning=settings))
        rows.append([part, pinball, rmse])
    console.print_table(pd.DataFrame(rows, columns=["Left out", "2014, pinball", "2012, RMSE"]), 4)


JOBS: dict[str, Callable[[Path], None]] = {
    "time": time_against_lightgbm,
    "memory": lambda _data: memory(),
    "withheld": withheld,
    "little": little_weather,
    "ablation": ablation,
}


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("jobs", nargs="*", type=console.one_of(JOBS), metavar="JOB")
    parser.add_argument("--data", type=console.existing_folder, help="the folder of data sets")
    arguments = parser.parse_args()
    if arguments.data is None and arguments.jobs != ["memory"]:
        parser.error("every job but memory needs --data")
    console.hide_windcore_warnings()
    for job in arguments.jobs or JOBS:
        JOBS[job](arguments.data)


if __name__ == "__main__":
    main()
