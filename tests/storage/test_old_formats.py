"""Default models of formats 1 and 2 forecast as the release that wrote format 2 had them do."""

import json
from pathlib import Path

import numpy as np
import pytest
import windcore as wc
from formats import states
from formats.make import example
from windcore.models.adaptive.model import Adaptive

FORMATS = Path(__file__).parents[1] / "formats"
SAMPLES = 20_000  # with which chance moves a mean by 0.002
TOLERANCE = 0.01  # of capacity
pytestmark = pytest.mark.filterwarnings("ignore::windcore.DataWarning")


@pytest.mark.parametrize("state", states.STATES)
def test_each_state_opens_updates_and_forecasts_as_it_did(state, tmp_path):
    expected = json.loads((FORMATS / "v2" / f"{state}.json").read_text())
    wc.load(FORMATS / "v2" / f"{state}.npz").save(tmp_path / "anew.npz")
    found = states.forecasts(wc.load(tmp_path / "anew.npz"), states.STATES[state][1], SAMPLES)
    assert found.keys() == expected.keys()
    for situation, moments in found.items():
        np.testing.assert_allclose(moments, expected[situation], atol=TOLERANCE, err_msg=situation)


@pytest.mark.parametrize(
    ("name", "horizon"), [("v1/adaptive", "48h"), ("v2/adaptive", "48h"), ("v2/runs", "72h")]
)
def test_the_first_files_have_their_means_and_sds(name, horizon):
    expected = json.loads((FORMATS / "moments-at-8f8d4af.json").read_text())[name]
    fit = wc.load(FORMATS / f"{name}.npz")
    for updates, moments in enumerate(expected):
        forecast = (fit.update(example()[1]) if updates else fit).forecast(horizon, SAMPLES, 0)
        np.testing.assert_allclose(states.moments(forecast), moments, atol=TOLERANCE)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_full_refit_gives_the_new_shape(version):
    old, (past, _) = wc.load(FORMATS / version / "adaptive.npz"), example()
    refitted = old.refit(past.power, past.weather)
    assert type(old._forecaster) is not Adaptive
    assert type(refitted._forecaster) is Adaptive
    assert refitted.hyperparameters.index.equals(old.hyperparameters.index)
    assert len(refitted.mesh.vertices) == len(old.mesh.vertices)
