"""A learner that is defined outside the package is blended, calibrated, saved and loaded."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from windcore import scores
from windcore.models.adaptive import model
from windcore.models.adaptive.learners.interface import Learner
from windcore.models.adaptive.quantiles import SCORES

TIMES = pd.date_range("2025-01-01", periods=24 * 70, freq="1h")
FIRST_INDEX = TIMES[0].value // pd.Timedelta("1h").value
NOISE_SD = 0.05
FITTED_ROWS = 24 * 60
pytestmark = pytest.mark.filterwarnings("ignore::windcore.DataWarning")


def tide(step_indices):
    """A pattern that the toys know, and that is too irregular to learn from the latest readings."""
    hours = step_indices - FIRST_INDEX
    return 0.5 + 0.1 * (np.sin(hours / 3.1) + np.sin(hours / 7.7) + np.sin(hours**2 / 900))


@dataclass(frozen=True)
class Almanac(Learner, kind="almanac"):
    """It knows the pattern, but its intervals are too narrow."""

    sds: dict[str, float]

    @classmethod
    def fit(cls, context, previous):
        learner = cls(context.days_read, {"all": NOISE_SD / 1.4})
        return learner, learner.predictor(context)

    def predictor(self, context):
        def predict(origins, leads):
            quantiles = tide(origins + leads)[:, None, None] + self.sds["all"] * SCORES
            return np.broadcast_to(quantiles, (len(leads), context.sites, len(SCORES)))

        return predict

    def describe(self, share):
        return [f"The almanac has {share:.0%}"]


@dataclass(frozen=True)
class RecentAlmanac(Almanac, kind="recent almanac"):
    short_range = True


@dataclass(frozen=True)
class Nonsense(Almanac, kind="nonsense"):
    def predictor(self, context):
        predict = super().predictor(context)
        return lambda origins, leads: predict(origins, leads + 9)


@pytest.fixture(scope="module")
def power():
    noise = NOISE_SD * np.random.default_rng(0).standard_normal((len(TIMES), 4))
    return pd.DataFrame(
        tide(FIRST_INDEX + np.arange(len(TIMES)))[:, None] + noise, TIMES, [*"abcd"]
    )


def fit_with(power, monkeypatch, *learners):
    monkeypatch.setattr(model, "LEARNERS", [*model.LEARNERS, *learners])
    sites = pd.DataFrame({"capacity": 1.0}, power.columns)
    return wc.fit(wc.Portfolio(power[:FITTED_ROWS], sites))


def crps_and_coverage(fit, power):
    paths, outcomes = [], []
    for start in range(FITTED_ROWS, len(power) - 23, 24):
        paths.append(fit.forecast(24, 300, 0).samples)
        outcomes.append(power[start : start + 24].to_numpy())
        fit = fit.update(power[start : start + 24])
    both = np.concatenate(paths, axis=1), np.concatenate(outcomes)
    return scores.crps(*both).mean(), scores.coverage(*both).mean()


@pytest.fixture(scope="module")
def usual_crps(power):
    with pytest.MonkeyPatch.context() as monkeypatch:
        return crps_and_coverage(fit_with(power, monkeypatch), power)[0]


@pytest.mark.parametrize("toy", [Almanac, RecentAlmanac])
def test_it_is_blended_calibrated_saved_and_loaded(toy, power, usual_crps, monkeypatch, tmp_path):
    fit = fit_with(power, monkeypatch, toy)
    monkeypatch.undo()  # Loading needs only the class.
    fit.save(tmp_path / "model.npz")
    loaded = wc.load(tmp_path / "model.npz")
    assert loaded._forecaster.learners[toy.kind] == fit._forecaster.learners[toy.kind]
    assert np.array_equal(loaded.forecast(seed=0).samples, fit.forecast(seed=0).samples)
    assert "The almanac has" in loaded.summary()
    crps, coverage = crps_and_coverage(loaded, power)
    assert crps < 0.7 * usual_crps
    assert coverage == pytest.approx(0.9, abs=0.04)  # By itself the toy covers 76%.


def test_the_blend_prefers_the_learner_with_skill_in_either_order(power, monkeypatch):
    for order in ((Almanac, Nonsense), (Nonsense, Almanac)):
        fitted = fit_with(power, monkeypatch, *order)._forecaster
        monkeypatch.undo()
        shares = fitted.blend.shares(fitted.learners)
        assert shares["almanac"] > 2 * shares["nonsense"]


def test_versions_of_its_part_and_a_program_that_lacks_its_class(power, monkeypatch, tmp_path):
    fit_with(power, monkeypatch, Almanac).save(path := tmp_path / "model.npz")
    code = "import sys, windcore as wc; wc.load(sys.argv[1])"
    run = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert "InputError: The model has a part 'almanac'" in run.stderr

    monkeypatch.setattr(Almanac, "version", 2)
    monkeypatch.setattr(Almanac, "upgraded", lambda fields, version: fields | {"days": -version})
    upgraded = wc.load(path)
    assert upgraded._forecaster.learners["almanac"].days == -1
    upgraded.save(path)
    monkeypatch.undo()
    with pytest.raises(wc.InputError, match="'almanac' has version 2"):
        wc.load(path)


def test_two_classes_cannot_have_one_kind():
    with pytest.raises(TypeError, match="belongs to WeatherLearner"):

        class Other(Learner, kind="weather"):
            pass
