"""Threads, forks, signals and silence."""

import contextlib
import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

GENERAL = wc.Model("st+t", solver="general", integration="mode", window="12h")  # CHOLMOD's path


def python(code):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert run.returncode == 0, run.stderr
    return run


def refit_and_sample(fit):
    return fit.refit(threads=2).forecast(2, 40, 0).samples


@pytest.mark.parametrize("model", ["adaptive", "st+t", GENERAL])
def test_eight_threads_share_a_fit(fortnight, model):
    fit = wc.fit(wc.Portfolio(fortnight.power[:-8], fortnight.sites), model)

    def work(index, threads=2):
        updated = fit.update(fortnight.power[-8:][: 1 + index % 8])
        return updated.forecast(3, 100, index, threads=threads).samples

    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(work, range(16)))
    assert np.array_equal(found, [work(index, 1) for index in range(16)])


@pytest.mark.parametrize("name", ["adaptive", "st+t"])
def test_nothing_that_a_fit_takes_or_gives_can_change_it(fortnight, name):
    power, sites = fortnight.power.copy(), fortnight.sites.copy()
    weather = {"speed": power.shift(4, freq="h")}
    fixed, priors = {"noise_sd": 0.1}, {"intercept": wc.Normal(0, 1)}
    given = wc.Portfolio(power, sites, weather)
    fit = wc.fit(given, wc.Model(name, fixed=fixed, priors=priors))
    before = fit.forecast(3, 20, 0)
    expected, estimates = before.to_pandas(), fit.hyperparameters.copy()

    fixed.clear()
    priors["intercept"] = wc.Normal(5, 100)
    for table in (
        power,
        given.power,
        weather["speed"],
        given.weather["speed"],
        fit.hyperparameters,
    ):
        table.iloc[:] = 0.0
    for table in (sites, given.sites, fit.sites, before.sites):
        table.loc[:, "capacity"] = 1.0
    for copy in (fit, pickle.loads(pickle.dumps(fit))):
        for mapping in (copy.model.fixed, copy.model.priors):
            with pytest.raises(TypeError):
                mapping["noise_sd"] = 1.0
        with pytest.raises(ValueError, match="read-only"):
            copy.mesh.vertices[0] = 0
        assert copy.model.fixed == {"noise_sd": 0.1}
        pd.testing.assert_frame_equal(copy.forecast(3, 20, 0).to_pandas(), expected)
        pd.testing.assert_frame_equal(copy.hyperparameters, estimates)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_process_pools_after_a_threaded_fit(portfolio, method):
    fit = wc.fit(portfolio, GENERAL, threads=2)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        child = pool.submit(refit_and_sample, fit).result(timeout=120)
    assert np.array_equal(child, refit_and_sample(fit))


def test_one_thread_keeps_the_work_on_the_calling_thread():
    run = python("""
import os, time
from concurrent.futures import ThreadPoolExecutor
os.environ.pop("OPENBLAS_NUM_THREADS", None)
import windcore as wc
portfolio = wc.simulate(40, "6D", step="1h")
wc.fit(portfolio, "t"); time.sleep(0.5)
def own_share():
    process, own = time.process_time(), time.thread_time()
    for model in ("adaptive", wc.Model("st+t", solver="general", integration="mode", window="15h")):
        wc.fit(portfolio, model, threads=1).forecast().aggregate()
    return (time.thread_time() - own) / (time.process_time() - process)
print(ThreadPoolExecutor(1).submit(own_share).result())  # the main thread would hand work over
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
print(wc.fit(portfolio, "t").summary())
""")
    assert float(run.stdout.split()[0]) > 0.93
    assert "on 1 thread\n" in run.stdout


@pytest.mark.parametrize(
    "job",
    [
        # Many short factorisations, for far longer than the half second before the signal.
        "wc.simulate(1500), wc.Model('st+t', likelihood='censored', approximation='laplace'), threads=2",
        "wc.simulate(349), wc.Model('st+t', solver='general', backend='eigen')",  # a long one
    ],
)
def test_a_long_fit_releases_the_gil_and_stops_on_ctrl_c(job):
    run = python(f"""
import os, signal, threading, time
import windcore as wc
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt():
    global sent
    while not any(thread.name.startswith("windcore") for thread in threading.enumerate()):
        time.sleep(0.01)
    time.sleep(0.5)
    sent = time.process_time()
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt).start()
try:
    wc.fit({job})
except KeyboardInterrupt:
    print(time.process_time() - sent)
""")
    assert float(run.stdout) < 1  # of processor time, which other load does not stretch
    assert run.stderr == ""


def test_work_that_was_interrupted_stops_at_its_next_poll():
    run = python("""
import os, signal, time
from windcore._system.runtime import stoppable
signal.signal(signal.SIGINT, signal.default_int_handler)
def work(poll):
    time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGINT)
    for _ in range(2000):
        time.sleep(0.01)
        poll()
    print("finished")
try:
    stoppable(work)
except KeyboardInterrupt:
    print("interrupted")
""")
    assert run.stdout == "interrupted\n"


def test_the_library_is_light_and_silent():
    run = python("""
import sys, windcore as wc
assert not {"scipy", "matplotlib", "distributed", "xarray", "jinja2", "tqdm"} & set(sys.modules)
wc.backtest(wc.simulate(3, "3D", logit_margin=0), "t", workers=1)
""")
    assert run.stdout + run.stderr == ""


@pytest.mark.filterwarnings("ignore::windcore.WindcoreWarning")
@given(
    power=arrays(
        float,
        st.tuples(st.integers(2, 60), st.integers(1, 3)),
        elements=st.sampled_from([np.nan, 0, 1, -1, 0.3, 1e-300, 1.2]) | st.floats(0, 1),
    ),
    spread=st.sampled_from([0, 1e-9, 1, 5000]),
    name=st.sampled_from(["adaptive", "t", "s-t", "st+t"]),
    likelihood=st.sampled_from(["gaussian", "censored"]),
    fixed=st.sampled_from([None, {"noise_sd": 2e-9}, {"noise_sd": 9e8}, {"noise_sd": 1e200}]),
)
def test_any_readings_give_shares_or_an_input_error(power, spread, name, likelihood, fixed):
    table = pd.DataFrame(power, pd.date_range("2025", periods=len(power), freq="1h"))
    sites = pd.DataFrame({"capacity": 1, "x_km": spread * np.arange(power.shape[1]) / 2, "y_km": 0})
    with contextlib.suppress(wc.InputError):
        model = wc.Model(name, likelihood=likelihood, fixed=fixed, window="12h")
        paths = (
            wc.fit(wc.Portfolio(table, sites), model)
            .update(table.shift(2, freq="h"))
            .forecast(2, 20)
            .samples
        )
        assert ((paths >= 0) & (paths <= 1)).all()


def test_the_stubs_match_the_extension():
    from windcore import _core

    with open(os.path.join(os.path.dirname(wc.__file__), "_core.pyi")) as stream:
        stubs = stream.read()
    assert [name for name in dir(_core) if name[0] != "_" and name not in stubs] == []


def test_the_hosts_blas_limits_come_back_after_forecasts_from_a_pool():
    script = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
import numpy
from windcore._system.runtime import serial_blas

def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

before, first, second = counts(), serial_blas(), serial_blas()
with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:  # The first in is not the last out.
    one.submit(first.__enter__).result()
    other.submit(second.__enter__).result()
    assert counts() == {1}
    one.submit(first.__exit__, None, None, None).result()
    other.submit(second.__exit__, None, None, None).result()
    assert counts() == before
    with threadpool_limits(3):
        assert counts() == {3}
"""
    subprocess.run(
        [sys.executable, "-c", script], check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    )
