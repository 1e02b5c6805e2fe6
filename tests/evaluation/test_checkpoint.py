"""A checkpoint that windcore 0.1.0 wrote still resumes.

`checkpoint_0_1_0/` is what that release's `backtest` wrote for `arguments()`. It holds the format:
the fingerprint's text, the order of the tasks, and the names of the stored tables and columns.
"""

import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from windcore.evaluation import job

CHECKPOINT = Path(__file__).parent / "checkpoint_0_1_0"
BUILD = {"version": "0.1.0", "backend": "cholmod"}  # that wrote it


def arguments():
    """A backtest with every setting in use, on whole numbers, which hash alike on any machine."""
    times = pd.date_range("2025-01-01", periods=24 * 7, freq="1h", tz="UTC", unit="ns")
    hours = np.arange(len(times))
    power = pd.DataFrame({"a": 1 + hours**2 % 17, "b": 1 + hours * 7 % 23}, times, dtype=float)
    sites = pd.DataFrame({"capacity": [32.0, 32.0], "region": ["north", "south"]}, ["a", "b"])
    return {
        "portfolio": wc.Portfolio(power, sites),
        "models": "t",
        "window": "3D",
        "at": "09:00",
        "readings_delay": "2h",
        "every": "6h",
        "zone": "UTC",
        "compare": {"vendor": power + 2},
        "costs": (30, 20),
        "leave_out_curtailed": pd.DataFrame({"a": 1.0}, times[-3:]),
        "folds": 2,
        "by": "region",
        "samples": 20,
        "seed": 3,
        "workers": 1,
    }


def test_a_released_checkpoint_resumes_with_no_work(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "build_info", lambda: BUILD)
    monkeypatch.setattr(job.BacktestJob, "run", lambda *_: pytest.fail("A task ran again."))
    result = wc.backtest(**arguments(), checkpoint=shutil.copytree(CHECKPOINT, tmp_path / "copy"))

    farms = result.summary().set_index(["level", "model"]).loc["site"]
    assert farms["count"].to_dict() == {"t": 23, "persistence": 23, "vendor": 23}
    assert set(farms["missing"]) == {1}
    assert farms.at["vendor", "crps"] == pytest.approx(100 * 2 / 32)
    vendor = result.comparison.query("level == 'site'").set_index("measure")["theirs"]
    assert vendor.to_dict() == pytest.approx(
        {"mean absolute error": 100 * 2 / 32, "imbalance cost": 23 * 6 * 2 * 30}
    )
    assert set(result.costs["model"]) == set(result.examples["model"]) == {"t", "persistence"}
    assert result.origins["origin"].nunique() == 3


def test_the_fingerprint_knows_every_field():
    """Its text is written by hand. Add a new field there, if it affects the scores, and then here."""
    classes = (job.BacktestJob, job.Task, job.ForecastIssue, job.Timing)
    assert [len(fields(kind)) for kind in classes] == [14, 3, 4, 6]
