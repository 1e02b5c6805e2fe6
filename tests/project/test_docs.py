"""The manual's code runs, and its reference is complete."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
import windcore as wc
from windcore.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme(capsys):
    assert main(["demo"]) == 0
    assert "The total, in MW" in capsys.readouterr().out
    assert Path("demo/report.html").exists()
    (command,) = re.findall(r"^windcore (.*)", "".join(blocks("README.md", "sh")), re.MULTILINE)
    assert main(shlex.split(command)) == 0
    exec("\n".join(blocks("README.md", "python")), names := {})
    assert names["forecast"].samples.shape == (1000, 20, 30)


def test_the_tutorial(capsys):
    exec("\n".join(blocks("docs/tutorial.md", "python")), {})
    assert "is best" in capsys.readouterr().out


def test_the_loop_in_a_program(capsys):
    exec("\n".join(blocks("docs/service.md", "python")), {})
    assert "persistence_error" in capsys.readouterr().out


def test_the_traders_day(capsys):
    page, names = (ROOT / "docs/trading.md").read_text(), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            assert main(shlex.split(code.replace("\\\n", ""))[1:]) == 0
        else:
            exec(code, names)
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


def test_the_reference_names_all_that_is_public():
    text = (ROOT / "docs/reference.md").read_text()
    members = [
        name for kind in (wc.Fit, wc.Forecast, wc.Live) for name in dir(kind) if name[0] != "_"
    ]
    assert [name for name in [*wc.__all__, *members] if f"`{name}" not in text] == []
    assert [name for name in wc.scores.__all__ if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
