import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from windcore.cli import main

COLUMNS = ["time", "lead", "level", "name", "mean", *(f"q{n:02}" for n in range(5, 100, 5))]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        main(["simulate", "--out", ".", "--farms", "5", "--length", "4D", "--step", "30min"]) == 0
    )
    return ["power.csv", "--sites", "sites.csv"]


def run(capsys, *arguments):
    assert main(list(map(str, arguments))) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_forecast_is_the_librarys(files, capsys):
    table = run(
        capsys,
        "forecast",
        *files,
        "--model",
        "st+t",
        "--by",
        "region",
        "--seed",
        3,
        "--horizon",
        "1h",
    )
    forecast = wc.fit(wc.read_portfolio("power.csv", "sites.csv"), "st+t").forecast(2, seed=3)
    assert list(table) == COLUMNS
    assert table["level"].unique().tolist() == ["site", "region", "total"]
    np.testing.assert_allclose(table["q95"][:10], forecast.to_pandas()["q95"])
    np.testing.assert_allclose(table.groupby("level")["mean"].sum(), table["mean"][-2:].sum())


@pytest.mark.parametrize(
    ("case", "model"),
    [
        *((c, m) for c in ("australia", "taiwan", "turbines") for m in ("t", "s-t", "st+t")),
        ("gefcom2014", "t"),
        ("turbines", "adaptive"),
    ],
)
def test_measured_data(shared, capsys, case, model):
    folder = shared / "data" / case
    table = run(
        capsys,
        "forecast",
        folder / "power.csv",
        "--sites",
        folder / "sites.csv",
        "--model",
        model,
        "--samples",
        100,
    )
    capacity = pd.read_csv(folder / "sites.csv", index_col="site")["capacity"]
    quantiles = table[COLUMNS[5:]].to_numpy()
    assert (np.diff(quantiles, prepend=0) >= 0).all()
    assert (quantiles[:, -1] <= table["name"].map({**capacity, "total": capacity.sum()})).all()
    assert table["time"][0][19:] == {"australia": "+10:00", "taiwan": "+08:00"}.get(case, "")


@pytest.mark.parametrize(
    "flags",
    [
        ["--out", "power.csv"],
        ["--out", "no/such.csv"],
        ["--by", "owner"],
        ["--horizon", "soon"],
        ["--fix", "noise_sd=x"],
        ["--state", "sites.csv"],
    ],
)
def test_bad_flags_exit_with_2_and_lose_nothing(files, capsys, tmp_path, flags):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["forecast", *files, "--model", "t", *flags]) == 2
    assert capsys.readouterr().err.splitlines()[-1].startswith("error: ")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_simulate_spares_the_users_own_files(tmp_path):
    (tmp_path / "power.csv").write_text("mine")
    assert main(["simulate", "--out", str(tmp_path)]) == 2
    assert (tmp_path / "power.csv").read_text() == "mine"


def test_state_from_run_to_run(files, capsys):
    power = pd.read_csv("power.csv", index_col="time", parse_dates=True)
    parts = {
        "old": power[:100],
        "one": power[100:101],
        "a": power.iloc[101:110, :2],
        "b": power.iloc[101:110, 2:],
        "rest": power[110:],
    }
    for name, part in parts.items():
        part.to_csv(f"{name}.csv")
    flags = ["--state", "model.npz", "--refit", "1D", "--samples", "50"]
    run(capsys, "forecast", "old.csv", *files[1:], "--model", "st+t", *flags)
    first = wc.load("model.npz")
    assert run(capsys, "forecast", "one.csv", *flags)["time"][0] == power.index[101].isoformat()
    command = [sys.executable, "-m", "windcore", "forecast", *flags]
    racing = [subprocess.Popen([*command, f"{n}.csv", "--out", f"{n}.out"]) for n in "ab"]
    assert [process.wait() for process in racing] == [0, 0]
    expected = first.update(power[100:110]).forecast(seed=0).samples
    assert np.array_equal(wc.load("model.npz").forecast(seed=0).samples, expected)
    assert wc.load("model.npz").fitted_at == power.index[99]
    run(capsys, "forecast", "rest.csv", *flags)
    assert wc.load("model.npz").fitted_at == power.index[-1]
    assert main(["forecast", "rest.csv", *flags, "--model", "t"]) == 2


def test_check_backtest_and_study(files, capsys):
    power = pd.read_csv("power.csv")
    power.drop(index=7).to_csv("power.csv", index=False)
    assert (run(capsys, "check", *files)["fault"] == "gap").sum() == 5
    quick = ["--samples", "40", "--workers", "1", "--out", "scores.csv"]
    assert main(["backtest", *files, "--model", "t", "--likelihood", "censored", *quick]) == 0
    assert set(pd.read_csv("scores.csv")["model"]) == {"t", "persistence"}
    assert main(["study", "--datasets", "2", "--farms", "5", "--report", "study.html", *quick]) == 0
    assert "25.2 and 28.0 km" in capsys.readouterr().out
