"""The library works with a model that has no mesh, no window and no hyperparameters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from windcore import plots
from windcore.cli import main
from windcore.models import MODELS
from windcore.models.interface import Forecaster


@dataclass(frozen=True)
class RandomWalk(Forecaster, kind="random walk"):
    step_sd: float

    @classmethod
    def rows_to_keep(cls, model, step):
        return 20

    @classmethod
    def fit(cls, model, past, kept, threads, previous=None):
        return cls(model, float(np.nanstd(np.diff(past.shares, axis=0))))

    def sample(self, observations, request):
        last = pd.DataFrame(observations.shares).ffill().fillna(0.3).to_numpy()[-1, request.targets]
        shape = request.samples, request.leads, len(last)
        steps = np.random.default_rng(request.seed).normal(0, self.step_sd, shape)
        return (last + steps.cumsum(axis=1)).clip(0, 1)


@pytest.fixture(autouse=True)
def walk(monkeypatch, tmp_path, portfolio):
    monkeypatch.setitem(MODELS, "walk", f"{__name__}:RandomWalk")
    monkeypatch.chdir(tmp_path)
    portfolio.power[:-4].to_csv("power.csv")
    portfolio.power[-4:].to_csv("later.csv")
    portfolio.sites.to_csv("sites.csv")


def test_fit_update_refit_and_save(portfolio):
    fit = wc.fit(wc.Portfolio(portfolio.power[:-4], portfolio.sites), "walk")
    assert (fit.mesh, fit.converged, len(fit.hyperparameters)) == (None, True, 0)
    assert fit.hyperparameters.columns.equals(wc.fit(portfolio, "t").hyperparameters.columns)
    assert fit.power_curves.empty
    assert fit.summary().startswith("Model walk: 12 sites")
    fit = fit.update(portfolio.power[-4:]).refit()
    fit.save("model.npz")
    assert np.array_equal(
        wc.load("model.npz").forecast(seed=0).samples, fit.forecast(seed=0).samples
    )
    with pytest.raises(wc.InputError, match="'walk' has no mesh"):
        plots.mesh(fit)


def test_the_commands_and_their_reports(tmp_path):
    given = ["power.csv", "--sites", "sites.csv", "--model", "walk"]
    assert main(["forecast", *given, "--out", "a.csv", "--report", "a.html", "--state", "s"]) == 0
    assert main(["forecast", "later.csv", "--out", "b.csv", "--state", "s"]) == 0
    first, second = (pd.read_csv(name, parse_dates=["time"]) for name in ("a.csv", "b.csv"))
    assert second["time"][0] - first["time"][0] == pd.Timedelta("1h")
    assert "Model walk" in (tmp_path / "a.html").read_text()
    flags = ["--stride", "5h", "--window", "12h", "--workers", "1", "--report", "c.html"]
    assert main(["backtest", *given, *flags]) == 0
    assert "walk" in (tmp_path / "c.html").read_text()


def test_the_store_rebuilds_it(portfolio, tmp_path):
    with wc.Live("state", wc.Portfolio(portfolio.power[:-4], portfolio.sites), "walk") as live:
        live.take(portfolio.power[-4:])
    (tmp_path / "state").unlink()
    with pytest.warns(wc.DataWarning), wc.Live("state") as live:
        assert (live.fit.model.name, live.fit.origin) == ("walk", portfolio.times[-1])
        assert live.forecast().samples.shape[2] == 12
