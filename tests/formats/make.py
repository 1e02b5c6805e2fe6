"""Writes the files of a new format version. Those of earlier versions are never rewritten."""

import json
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
    (folder / "means.json").write_text(json.dumps(means) + "\n")
