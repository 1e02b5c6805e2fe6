"""Writes the files of a new format version. Those of earlier versions are never rewritten."""

import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import windcore as wc
from windcore.storage import VERSION

MODELS = {
    "adaptive": wc.Model(),
    "t": wc.Model(
        "t", priors={"noise_log_precision": wc.LogGamma(2, 0.01)}, window=pd.Timedelta("1D")
    ),
    "s-t": wc.Model("s-t", likelihood="censored", fixed={"field_rho": 0.7}, integration="mode"),
    "st+t": wc.Model("st+t", priors={"intercept": wc.Normal(-1, 0.1)}),
}


@cache
def example():
    """A portfolio with weather, and the next 30 readings. Closed forms, so it never changes."""
    times = pd.date_range("2025-03-26", periods=130, freq="1h", tz="Europe/Copenhagen")
    hours = np.arange(130)[:, None] + [0, 2]
    speed = pd.DataFrame(7 + 3 * np.sin(hours / 7) + np.sin(hours**2 * 0.7), times, ["a", "b"])
    power = (2 * speed - 8 + 1.5 * np.sin(hours**2 * [1.3, 2.1])).clip(0, 14)
    sites = pd.DataFrame(
        {"lat": [56.0, 56.2], "lon": [8.5, 9.0], "capacity": 14.0, "owner": ["x", "y"]}, ["a", "b"]
    )
    return wc.Portfolio(power[:96], sites, {"wind_speed": speed}), power[96:126]


def with_runs():
    """Long enough for every network to be trained, and to be done with it, with runs that overlap."""
    times = pd.date_range("2025-01-27", periods=1560, freq="1h", tz="Europe/Copenhagen")
    hours = np.arange(1560)[:, None] + [0, 2]
    speed = 7 + 3 * np.sin(hours / 7)
    power = pd.DataFrame(
        (2 * speed - 8 + np.sin(hours**2 * [1.3, 2.1])).clip(0, 14), times, ["a", "b"]
    )
    issue, time = np.repeat(np.arange(0, 1500, 12), 48), np.tile(np.arange(48), 125)
    index = pd.MultiIndex.from_arrays([times[issue], times[issue + time]])
    runs = pd.DataFrame(speed[issue + time] + np.sin(issue)[:, None] / 2, index, ["a", "b"])
    return wc.Portfolio(power[:1500], example()[0].sites, {"nwp:speed": runs}, weather_delay="3h")


def fingerprint(fit):
    """(before and after an update, sample, lead, site)."""
    return np.array([f.forecast(2, 2000, 0).samples for f in (fit, fit.update(example()[1]))])


if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{VERSION}"
    folder.mkdir()
    means = {}
    for name, model in MODELS.items():
        fit = wc.fit(example()[0], model)
        fit.save(folder / f"{name}.npz")
        means[name] = fingerprint(fit).mean(axis=1).round(4).tolist()
    fit = wc.fit(with_runs())
    fit.save(folder / "runs.npz")
    means["runs"] = fit.forecast("72h", 2000, 0).samples.mean(axis=0)[::6].round(4).tolist()
    with tempfile.TemporaryDirectory() as scratch:
        with wc.Live(f"{scratch}/model.npz", example()[0], "t") as live:
            for row in range(4):
                live.take(example()[1].iloc[[row]])
        shutil.copy(f"{scratch}/model.npz.sqlite", folder / "store.sqlite")
    (folder / "means.json").write_text(json.dumps(means) + "\n")
