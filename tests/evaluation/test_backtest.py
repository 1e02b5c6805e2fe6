import concurrent.futures
import multiprocessing
import os
import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from subprocess import PIPE, Popen

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from pandas.testing import assert_frame_equal
from windcore.evaluation import runner
from windcore.evaluation.backtest import plan
from windcore.evaluation.job import BacktestJob
from windcore.results.tables import block_bootstrap

QUICK = {"models": ["t", "st+t"], "window": "2D", "stride": "1D", "refit": "2D", "samples": 60}


@pytest.fixture(scope="module")
def serial(fortnight):
    return wc.backtest(fortnight, **QUICK, by="region", workers=1)


def same(result, serial):
    for table in ("scores", "origins", "skill", "reliability"):
        assert_frame_equal(getattr(result, table), getattr(serial, table), check_exact=True)


def test_the_sums_are_the_scores_of_the_forecasts(fortnight):
    power = fortnight.power.copy()
    power.iloc[49, 0] = np.nan
    portfolio = wc.Portfolio(power, fortnight.sites)
    job, result = plan(portfolio, **QUICK), wc.backtest(portfolio, **QUICK, workers=1)
    made = [pair for task in job.tasks if task.label == "t" for pair in job.forecasts(task)]
    x = 100 * np.stack([paths for _, paths in made], axis=1)
    y = 100 * np.array([portfolio.shares.to_numpy()[at + 1 : at + 6] for at, _ in made])
    summary, weights = (
        result.summary().set_index(["model", "level"]),
        portfolio.sites["capacity"].to_numpy(),
    )
    for level, (a, b) in {
        "site": (x, y),
        "total": (x @ weights / weights.sum(), y @ weights / weights.sum()),
    }.items():
        row = summary.loc["t", level]
        assert (row["count"], row["missing"]) == (b.size - 1, 1)
        assert row["crps"] == pytest.approx(np.nanmean(wc.scores.crps(a, b)))
        assert row["rmse"] == pytest.approx(wc.scores.rmse(a, b))
        assert row["pinball"] == pytest.approx(np.nanmean(wc.scores.pinball(a, b)))
        assert row["coverage80"] == pytest.approx(100 * np.nanmean(wc.scores.coverage(a, b, 0.8)))
    ratio = summary.at[("t", "site"), "crps"] / summary.at[("persistence", "site"), "crps"]
    assert result.skill.set_index(["model", "level"]).at[("t", "site"), "skill"] == pytest.approx(
        100 * (1 - ratio)
    )


@pytest.mark.filterwarnings("ignore::windcore.WindcoreWarning")
@pytest.mark.parametrize("folds", [None, 2])
@pytest.mark.parametrize("model", ["adaptive", "t", "s-t", "st+t", "persistence"])
def test_no_forecast_sees_past_its_origin(fortnight, model, folds):
    def forecasts(power):
        job = plan(
            wc.Portfolio(power, fortnight.sites),
            models=[model],
            start=200,
            stride=10,
            folds=folds,
            samples=50,
        )
        task = next(task for task in job.tasks if task.label == model)
        pairs = job.forecasts(task)
        return dict(next(pairs) for _ in range(4))

    power = fortnight.power.copy()
    power.iloc[216:220, 0] = 5.0  # only later readings could show this meter to be stuck
    changed = power.copy()
    changed.iloc[220:] = power.iloc[219].to_numpy()
    before, after = forecasts(power), forecasts(changed)
    assert [np.array_equal(before[at], after[at]) for at in (199, 209, 219, 229)] == [
        True,
        True,
        True,
        False,
    ]


def test_folds_score_every_farm_once_as_a_new_site(fortnight, serial):
    held = (
        wc.backtest(fortnight, **QUICK, folds=4, workers=1).summary().set_index(["model", "level"])
    )
    seen = serial.summary().set_index(["model", "level"])
    assert held.at[("st+t", "site"), "count"] == seen.at[("st+t", "site"), "count"]
    assert held.at[("st+t", "site"), "crps"] > seen.at[("st+t", "site"), "crps"]


def test_the_papers_preset(portfolio):
    job = plan(wc.simulate(3, "7D"), "paper")
    assert (job.timing.leads, job.window, list(job.models)) == (20, 192, ["t", "s-t", "st+t"])
    assert [task.origins for task in job.tasks if task.label == "t"] == [[191], [383], [575]]


def test_a_failed_origin_is_reported_and_the_rest_go_on(fortnight):
    power = fortnight.power.copy()
    power.iloc[96:144] = np.nan
    with pytest.warns(wc.DataWarning, match="3 forecasts failed"):
        result = wc.backtest(wc.Portfolio(power, fortnight.sites), **QUICK, workers=1)
    assert set(result.failures["origin"]) == {power.index[143]}
    assert result.origins["origin"].max() > power.index[300]


def test_local_processes_and_any_executor(fortnight, serial):
    same(wc.backtest(fortnight, **QUICK, by="region", workers=2), serial)
    for executor in (
        ThreadPoolExecutor(3),
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ):
        with executor:
            same(wc.backtest(fortnight, **QUICK, by="region", executor=executor), serial)


def test_an_interrupted_run_resumes(fortnight, serial, tmp_path, monkeypatch):
    done, run = [], BacktestJob.run

    def interrupted_once(job, task):
        done.append(task)
        if len(done) == 6:
            raise KeyboardInterrupt
        return run(job, task)

    monkeypatch.setattr(BacktestJob, "run", interrupted_once)
    options = {**QUICK, "by": "region", "workers": 1, "checkpoint": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        wc.backtest(fortnight, **options)
    same(wc.backtest(fortnight, **options), serial)
    assert done[:8] == [0, 1, 2, 3, 4, 5, 5, 6]
    with pytest.raises(wc.InputError, match="other data or settings"):
        wc.backtest(fortnight, **options, seed=1)


class Counted:
    """A job that writes down each process that receives it. Its slow tasks idle a worker."""

    def __init__(self, log):
        self.log = log

    def __setstate__(self, state):
        self.log = state["log"]
        with self.log.open("a") as stream:
            print(os.getpid(), file=stream)

    def sizes(self):
        return [1] * 100

    def run(self, task):
        time.sleep(0.3 if task % 25 == 0 else 0.01)
        return runner.ScoreSums()


@pytest.fixture(scope="module")
def client():
    import dask
    from distributed import Client, LocalCluster

    # Dask looks for idle copies to evict every 2 s, which a short run would rarely meet.
    with (
        dask.config.set({"distributed.scheduler.active-memory-manager.interval": "10ms"}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def left_on(client):
    names = [*client.cluster.scheduler.plugins, *client.cluster.scheduler.worker_plugins]
    for held in client.run(lambda dask_worker: list(dask_worker.plugins)).values():
        names += held
    return [name for name in names if name.startswith("windcore")]


def test_dask_workers_get_the_data_once(client, tmp_path):
    log = tmp_path / "received"
    runner.run_job(Counted(log), client, None, None, None, False)
    assert sorted(map(int, log.read_text().split())) == sorted(client.run(os.getpid).values())
    assert not left_on(client)


def test_dask_workers_drop_the_data_of_a_killed_client(client):
    script = f"""
import distributed
from windcore.evaluation._dask import on_every_worker
with on_every_worker(distributed.Client({client.scheduler.address!r}), "windcore-killed", 1):
    print(flush=True)
    input()
"""
    with Popen([sys.executable, "-c", script], stdin=PIPE, stdout=PIPE) as process:
        process.stdout.readline()
        assert left_on(client)
        process.kill()
    deadline = time.monotonic() + 60
    while left_on(client) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not left_on(client)


def test_dask_with_workers_killed_midway(client, fortnight, serial, monkeypatch):
    options = {**QUICK, "by": "region"}
    same(wc.backtest(fortnight, **options, scheduler=client.scheduler.address), serial)

    victims, add, added = list(client.run(os.getpid).values()), runner.ScoreSums.add, []

    def add_then_kill(total, sums):
        added.append(add(total, sums))
        if len(added) in (2, 4):  # one and then the other, so that new workers finish the run
            os.kill(victims[len(added) // 4], signal.SIGKILL)

    monkeypatch.setattr(runner.ScoreSums, "add", add_then_kill)
    same(wc.backtest(fortnight, **options, executor=client), serial)
    assert not set(victims) & set(client.run(os.getpid).values())


def test_the_bootstrap_widens_with_dependence():
    values = np.random.default_rng(0).normal(size=200).repeat(8)
    low, high = block_bootstrap(values, np.ones(1600), 32)
    assert high - low == pytest.approx(2 * 1.96 / 200**0.5, rel=0.25)


def test_a_small_study():
    result = wc.study(4, 25, samples=200, workers=1)
    width = result.summary().set_index(["level", "model"])["width90"]["total"]
    assert width["t"] < width["st+t"]
    assert result.estimates["converged"].all()
    assert isinstance(result.findings, pd.DataFrame)
    assert "ST+T" in result.findings["here"][0]


class Meeting:
    """A job whose two tasks end only if they run at once."""

    def __init__(self, folder):
        self.folder = folder

    def sizes(self):
        return [1, 1]

    def run(self, task):
        (self.folder / str(task)).touch()
        for _ in range(3000):
            if len(list(self.folder.iterdir())) == 2:
                assert ("ignore", None, wc.WindcoreWarning, None, 0) not in warnings.filters[:1]
                return runner.ScoreSums()
            time.sleep(0.01)
        raise TimeoutError


@pytest.mark.parametrize("kind", ["ThreadPoolExecutor", "ProcessPoolExecutor"])
def test_a_given_pool_runs_the_first_tasks_at_once_and_mutes_no_warning(tmp_path, kind):
    warnings.simplefilter("default")
    with getattr(concurrent.futures, kind)(2) as pool:
        runner.run_job(Meeting(tmp_path), pool, None, None, None, False)
    assert len(list(tmp_path.iterdir())) == 2
