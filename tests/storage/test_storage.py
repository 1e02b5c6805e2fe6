import dataclasses
import json
import pickle
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from formats.make import MODELS, example, fingerprint
from hypothesis import given
from hypothesis import strategies as st
from windcore.storage import VERSION, layout
from windcore.storage.parts import STATED_FORMS
from windcore.storage.values import Form

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, (past, _) = tmp_path_factory.mktemp("saved"), example()
    fits = {name: wc.fit(past, model) for name, model in MODELS.items()}
    for name, fit in fits.items():
        fit.save(folder / f"{name}.npz")
    return folder, fits


def test_a_new_process_gives_the_same_samples_and_updates(saved):
    folder, fits = saved
    code = (
        "import sys, numpy as np, windcore as wc; from formats.make import *\n"
        "for name in MODELS: np.save(f'{sys.argv[1]}/{name}', fingerprint(wc.load(f'{sys.argv[1]}/{name}.npz')))"
    )
    subprocess.run([sys.executable, "-c", code, folder], cwd=FORMATS.parent, check=True)
    for name, fit in fits.items():
        assert np.array_equal(np.load(folder / f"{name}.npy"), fingerprint(fit)), name
        loaded = wc.load(folder / f"{name}.npz")
        assert (loaded.summary(), loaded.model) == (fit.summary(), fit.model)
        assert loaded.sites.equals(fit.sites)
        assert str(loaded.origin.tz) == "Europe/Copenhagen"


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("version", sorted(path.name for path in FORMATS.glob("v*")))
def test_files_of_every_version_open(version, name):
    expected = json.loads((FORMATS / version / "means.json").read_text())[name]
    found = fingerprint(wc.load(FORMATS / version / f"{name}.npz")).mean(axis=1)
    np.testing.assert_allclose(found, expected, atol=0.02)  # the random numbers may change


@pytest.mark.parametrize("name", MODELS)
def test_format_1_gives_its_releases_paths_and_saves_anew(name, tmp_path):
    expected = json.loads((FORMATS / "paths-of-v1.json").read_text())[name]
    old = wc.load(FORMATS / "v1" / f"{name}.npz")
    # The other two now draw other random numbers. Their means are tested above, and the default
    # model's means and sds in test_old_formats.py.
    if name in ("t", "st+t"):
        np.testing.assert_allclose(old.forecast(8, 6, 0).samples, expected, atol=1e-4)
    old.save(tmp_path / "anew.npz")
    anew = wc.load(tmp_path / "anew.npz")
    assert np.array_equal(fingerprint(anew), fingerprint(old))
    assert (anew.summary(), anew.model) == (old.summary(), MODELS[name])
    assert anew.sites.equals(example()[0].sites)


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_saved_weather_networks_open(version):
    expected = json.loads((FORMATS / version / "means.json").read_text())["runs"]
    with pytest.warns(wc.DataWarning, match="climatology"):
        found = wc.load(FORMATS / version / "runs.npz").forecast("72h", 2000, 0).samples
    np.testing.assert_allclose(found.mean(axis=0)[::6], expected, atol=0.03)


def test_format_1_forecasts_beyond_two_days_after_its_next_refit():
    old, (past, _) = wc.load(FORMATS / "v1" / "adaptive.npz"), example()
    with pytest.raises(wc.InputError, match="Refit it"):
        old.forecast("5D")
    with pytest.warns(wc.DataWarning, match="too few"):
        partly = old.refit()
    for fit in (partly, old.refit(past.power, past.weather)):
        with pytest.warns(wc.DataWarning, match="climatology"):
            paths = fit.forecast("5D", 200, 0).samples
        assert (
            np.corrcoef(paths.mean(axis=0)[:30].ravel(), example()[1].to_numpy().ravel())[0, 1]
            > 0.7
        )


def test_any_column_of_the_sites_is_kept(portfolio, tmp_path):
    cells = [pd.Timestamp("2020-05-01", tz="Asia/Taipei"), pd.Timedelta("2h"), (1, "a"), [1.5]]
    cells += [{"array": "a0"}, None, True, 7, "a0", "time", "kind", 2.5]
    sites = portfolio.sites.assign(array="a0", kind=cells)
    wc.fit(wc.Portfolio(portfolio.power, sites), "t").save(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(wc.load(tmp_path / "model.npz").sites, sites)


def dataclasses_in(value):
    """Yield every dataclass that is saved inside a part by its annotations."""
    if dataclasses.is_dataclass(value) and type(value) not in STATED_FORMS:
        yield type(value)
        value = vars(value)
    for item in (
        value.values() if isinstance(value, dict) else value if type(value) is tuple else ()
    ):
        yield from dataclasses_in(item)


def test_the_manual_states_every_field():
    page = (FORMATS.parents[1] / "docs" / "format.md").read_text()
    rows = dict(re.findall(r"^\| \*\*(.+?)\*\* \|(.*)", page, re.MULTILINE))
    for name, form in vars(layout).items():
        for field in form.fields if isinstance(form, Form) else ():
            assert f"`{field}`" in rows[name.lower().replace("_", " ")], name
    for holder in dataclasses_in(wc.load(FORMATS / f"v{VERSION}" / "runs.npz")._forecaster):
        for field in dataclasses.fields(holder):
            assert f"`{field.name}`" in rows[holder.__name__], holder


def test_this_version_has_its_files():
    assert (FORMATS / f"v{VERSION}" / "adaptive.npz").exists()


def test_fits_and_forecasts_pickle(saved):
    for fit in saved[1].values():
        forecast = fit.forecast(2, 20, 0)
        assert np.array_equal(
            pickle.loads(pickle.dumps(fit)).forecast(2, 20, 0).samples, forecast.samples
        )
        assert pickle.loads(pickle.dumps(forecast)).to_pandas().equals(forecast.to_pandas())


@given(st.floats(0, 0.999), st.booleans())
def test_a_damaged_file_never_loads_as_another_model(saved, share, cut):
    folder, fits = saved
    data = bytearray((folder / "st+t.npz").read_bytes())
    data[int(share * len(data))] ^= 0x55
    (folder / "damaged.npz").write_bytes(data[: int(share * len(data))] if cut else data)
    try:
        loaded = wc.load(folder / "damaged.npz")
    except wc.InputError as error:
        assert "truncated, altered" in str(error)
    else:  # the byte was one that zip ignores
        assert not cut
        assert np.array_equal(fingerprint(loaded), fingerprint(fits["st+t"]))


def test_altered_newer_and_pickled_files(saved, tmp_path):
    arrays, path = dict(np.load(saved[0] / "t.npz")), tmp_path / "model.npz"
    newer = arrays["manifest"].tobytes().replace(b'"version": ', b'"version": 9', 1)
    for change, message in (
        ({"a0": arrays["a0"] + 1}, "checksum"),
        ({"a0": np.array([print], dtype=object)}, "not a windcore model"),
        ({"manifest": np.frombuffer(newer, np.uint8)}, "Upgrade windcore"),
    ):
        np.savez(path, **(arrays | change))
        with pytest.raises(wc.InputError, match=message):
            wc.load(path)


def test_a_save_that_is_killed_leaves_the_old_file(saved, tmp_path):
    path, old = tmp_path / "model.npz", (saved[0] / "t.npz").read_bytes()
    path.write_bytes(old)
    code = (
        "import sys, time, numpy as np, windcore as wc\n"
        "def half(stream, **arrays): stream.write(b'PK' * 999); stream.flush(); time.sleep(60)\n"
        "np.savez = half; wc.load(sys.argv[1]).save(sys.argv[2])"
    )
    with subprocess.Popen([sys.executable, "-c", code, saved[0] / "st+t.npz", path]) as child:
        while child.poll() is None and not any(
            p.read_bytes()[:4] == b"PKPK" for p in tmp_path.iterdir()
        ):
            time.sleep(0.05)
        child.kill()
    assert child.returncode == -9
    assert path.read_bytes() == old
