"""The manual's examples run and do what it says, and its reference is complete.

`make docs` checks the links and anchors.
"""

import json
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pandas as pd
import pytest
import windcore as wc
from windcore.cli import build_parser, main

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)

# The commands on these pages need measured data, so they are parsed but not run.
NEED_DATA = {"accuracy.md", "data.md", "speed.md"}
# Each of these pages has a test of its own below.
TESTED_SINGLY = {
    "http.md",
    "input.md",
    "operations.md",
    "schedules.md",
    "service.md",
    "trading.md",
    "tutorial.md",
    "weather-files.md",
}


def blocks(page, language):
    return [code for kind, _, code in BLOCK.findall(page.read_text()) if kind == language]


def commands(script, program):
    """Return the arguments of each call of the program in a shell script."""
    lines = [shlex.split(line, comments=True) for line in script.replace("\\\n", "").splitlines()]
    return [words[1:] for words in lines if words[:1] == [program]]


def run_examples(page):
    """Run a page's blocks in order, and return the names that its Python has defined.

    A block with a title is written to a file of that name. Of the shell commands, only those of
    windcore are run.
    """
    names = {}
    for language, title, code in BLOCK.findall(page.read_text()):
        if title:
            Path(title).write_text(code)
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for arguments in commands(code, "windcore"):
                run_command(arguments, only_parse=page.name in NEED_DATA)
    return names


def run_command(arguments, only_parse=False):
    try:
        # `weather` would call Open-Meteo, and `serve` would never return.
        if only_parse or arguments[0] in ("weather", "serve"):
            build_parser().parse_args(arguments)
        else:
            assert main(arguments) == 0
    except SystemExit as stop:  # as --help and --version raise
        assert stop.code == 0


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", sorted({page.name for page in DOCS.glob("*.md")} - TESTED_SINGLY))
def test_the_examples_run(name):
    run_examples(DOCS / name)


def test_the_readme(capsys):
    assert main(["demo"]) == 0
    assert "The total, in MW" in capsys.readouterr().out
    assert Path("demo/report.html").exists()
    names = run_examples(ROOT / "README.md")
    assert Path("forecast.csv").exists()
    assert names["forecast"].samples.shape == (1000, 20, 30)


def test_the_tutorial(capsys):
    names = run_examples(DOCS / "tutorial.md")
    assert names["forecast"].samples.shape == (1000, 10, 12)
    assert names["day_ahead"].origin == pd.Timestamp("2025-01-31 09:00")
    assert len(names["tomorrow"].times) == 24
    assert "is best" in capsys.readouterr().out


def test_the_traders_day(capsys):
    names = run_examples(DOCS / "trading.md")
    bids = pd.read_csv("bids.csv").query("level == 'total'")
    assert bids["start"].iloc[[0, -1]].tolist() == [
        "2025-03-30T00:00:00+01:00",
        "2025-03-30T23:00:00+02:00",
    ]
    assert len(bids) == 23
    assert bids["bid"].equals(bids["q40"])
    assert bids["mean"].sum() == pytest.approx(names["day"].energy().mean().item(), rel=0.03)
    verdict = capsys.readouterr().out
    assert "adaptive is better than vendor" in verdict
    assert "less than with vendor" in verdict
    assert "Learned power curves" in Path("backtest.html").read_text()


def test_the_check_finds_the_gap(capsys):
    run_examples(DOCS / "input.md")
    assert "Alder,gap,2025-01-01T00:30:00+01:00" in capsys.readouterr().out


def test_the_weather_file_is_converted():
    names = run_examples(DOCS / "weather-files.md")
    assert names["weather"]["wind_speed"]["Alder"].tolist() == pytest.approx([10, 12.5])


def test_the_faults_are_those_shown(capsys):
    run_examples(DOCS / "operations.md")
    (shown,) = blocks(DOCS / "operations.md", "text")
    assert capsys.readouterr().out.split() == shown.split()


def test_only_the_limited_farm_is_curtailed():
    names = run_examples(DOCS / "schedules.md")
    lost = (names["possible"].energy() - names["delivered"].energy()).mean()
    assert lost.index[lost > 0].tolist() == ["farm2"]
    assert names["delivered"].ceiling[:, 0].tolist() == [1, 0.5, 0.5, 0.5, 1]


def test_the_live_loop(capsys):
    run_examples(DOCS / "service.md")
    assert Path("cron.npz.sqlite").exists()
    assert "persistence_error" in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not on PATH")
def test_the_service_answers():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    script = "".join(blocks(DOCS / "http.md", "sh")).replace("8000", port)
    simulate, serve = commands(script, "windcore")
    run_command(simulate)
    with subprocess.Popen([sys.executable, "-m", "windcore", *serve]) as service:
        try:
            wait_until_listening(service, port)
            receipt, forecast = (
                json.loads(subprocess.check_output(["curl", "-sf", "--noproxy", "*", *arguments]))
                for arguments in commands(script, "curl")
            )
        finally:
            service.kill()
    assert receipt["accepted"] == 1
    assert {(row["level"], row["lead"]) for row in forecast} == {("region", 1), ("region", 2)}


def wait_until_listening(service, port):
    for _ in range(1200):
        assert service.poll() is None
        try:
            httpx.get(f"http://127.0.0.1:{port}/health", timeout=60, trust_env=False)
            return
        except httpx.ConnectError:
            time.sleep(0.1)
    pytest.fail("The service did not start.")


def test_the_reference_names_all_that_is_public():
    text = (DOCS / "reference.md").read_text()
    members = [
        name for kind in (wc.Fit, wc.Forecast, wc.Live) for name in dir(kind) if name[0] != "_"
    ]
    assert [name for name in [*wc.__all__, *members] if f"`{name}" not in text] == []
    text = (DOCS / "scores.md").read_text()
    functions = [*wc.scores.__all__, *wc.plots.__all__]
    assert [name for name in functions if f"`{name}`" not in text] == []


def test_the_api_pages_hold_every_export():
    lines = [line for page in DOCS.glob("api/*.md") for line in page.read_text().splitlines()]
    assert [name for name in wc.__all__ if f"::: windcore.{name}" not in lines] == []


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name
)
def test_links(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
