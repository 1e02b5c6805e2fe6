import os
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
import windcore as wc
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright
from windcore.cli import build_parser, common

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    return folder


@pytest.fixture(scope="session")
def portfolio():
    """Twelve farms, two days."""
    return wc.simulate(12, "2D", seed=1)


@pytest.fixture(scope="session")
def fortnight():
    """Eight farms, hourly: long enough for the adaptive model to stand alone."""
    return wc.simulate(8, "16D", step="1h", seed=2, hyperparameters={"field_range_km": 200})


@pytest.fixture(params=sorted({wc.build_info()["backend"], "eigen"}))
def backend(request):
    return request.param


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Writes a table, and reads it as the command would with these flags."""
    monkeypatch.chdir(tmp_path)

    def call(table, flags="", name="power.csv", above="", sep=","):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False, sep=sep)
        (tmp_path / name).write_text(above + text, "utf-8")
        return portfolio_of(f"{name} {flags}")

    return call


def portfolio_of(arguments):
    return common.read_input(build_parser().parse_args(["check", *shlex.split(arguments)]))
