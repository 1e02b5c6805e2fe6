"""The package's shape. import-linter holds its layers; see pyproject.toml."""

import ast
import inspect
import re
import subprocess
import sys
from collections import Counter
from itertools import chain
from pathlib import Path

import pytest
import windcore as wc
from windcore.data.screening.monitor import Monitor
from windcore.models import MODELS
from windcore.models.interface import Forecaster, forecaster_class

PACKAGE = Path(__file__).parents[2] / "python" / "windcore"


def test_few_modules_lie_loose():
    assert len(list(PACKAGE.glob("*.py*"))) <= 10


def test_nothing_inside_imports_the_packages_exports():
    modules = {path.stem for path in PACKAGE.iterdir()}
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module == "windcore":
                assert {alias.name for alias in node.names} <= modules, path
            if isinstance(node, ast.Import):
                assert "windcore" not in [alias.name for alias in node.names], path


def test_every_export_is_there():
    assert all(getattr(wc, name) and name in dir(wc) for name in wc.__all__)
    assert all(inspect.isfunction(getattr(wc, name)) for name in ("fit", "backtest", "study"))
    with pytest.raises(AttributeError, match="nothing"):
        _ = wc.nothing


def test_the_help_needs_no_pandas():
    command = [sys.executable, "-X", "importtime", "-m", "windcore", "forecast", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--timezone" in run.stdout
    assert "windcore.cli.flags" in run.stderr
    assert "pandas" not in run.stderr


def test_every_model_has_a_forecaster():
    assert all(issubclass(forecaster_class(name), Forecaster) for name in MODELS)


def test_the_default_model_has_few_loose_modules():
    assert len(list((PACKAGE / "models" / "adaptive").glob("*.py"))) <= 12


def test_no_two_classes_share_a_name():
    """The stubs of the compiled module are left out, since they mirror the C++ classes."""
    python = [re.findall(r"^class (\w+)", p.read_text(), re.M) for p in PACKAGE.rglob("*.py")]
    sources = (PACKAGE.parents[1] / "cpp").rglob("*.?pp")
    cpp = [
        re.findall(r"^(?:class|struct) (\w+)(?: final)? [:{]", p.read_text(), re.M) for p in sources
    ]
    for names in (python, cpp):
        assert [name for name, count in Counter(chain(*names)).items() if count > 1] == []


def test_readings_are_screened_once_for_each_call(portfolio, monkeypatch):
    calls, stuck = [], Monitor.stuck
    monkeypatch.setattr(Monitor, "stuck", lambda *given: calls.append(1) or stuck(*given))
    fit = wc.fit(wc.Portfolio(portfolio.power[:-8], portfolio.sites))
    fit.update(portfolio.power[-8:]).forecast(2, 20)
    assert len(calls) == 3
