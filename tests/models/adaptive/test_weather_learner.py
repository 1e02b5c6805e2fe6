"""The default model from weather runs, on simulated portfolios."""

import warnings

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from windcore import scores
from windcore.evaluation.backtest import plan

HOUR, DAY = pd.Timedelta("1h"), pd.Timedelta("1D")
QUICK = wc.Model(integration="mode")
pytestmark = pytest.mark.filterwarnings(
    "error::windcore.DataWarning", "ignore:.*(stand at zero|have no usable readings)"
)


@pytest.fixture(scope="module")
def world():
    truth = {"field_range_km": 200}
    whole = wc.simulate(6, "110D", step="1h", hyperparameters=truth, weather="5D", seed=3)
    return whole.power, whole.sites, whole.weather["wind_speed"], whole.times[50 * 24]


def portfolio_of(power, sites, weather, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wc.DataWarning)
        return wc.Portfolio(power, sites, weather, **options)


def fit_to(*given, model=QUICK, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wc.DataWarning)
        return wc.fit(wc.Portfolio(*given, **options), model)


@pytest.fixture(scope="module")
def fit(world):
    power, sites, runs, origin = world
    return fit_to(power[:origin], sites, {"wind_speed": runs.loc[:origin]})


def days_ahead(fit, world, weather, readings=True, count=20, hours=48):
    """(sample, origin, lead, site) paths from origins 60 hours apart, and their outcomes."""
    power, sites, _, start = world
    paths, outcomes = [], []
    for origin in pd.date_range(start + 60 * HOUR, periods=count, freq="60h"):
        new = power[fit.origin + HOUR : origin]
        runs = {name: table.loc[fit.origin - DAY : origin] for name, table in weather.items()}
        fit = fit.update(new if readings else np.nan * new, runs)
        paths.append(fit.forecast(hours, 200, 0).samples)
        outcomes.append((power[origin + HOUR :] / sites["capacity"]).to_numpy()[:hours])
    return np.stack(paths, axis=1), np.array(outcomes)


@pytest.fixture(scope="module")
def verified(fit, world):
    return days_ahead(fit, world, {"wind_speed": world[2]}, count=22, hours=96)


def climate_crps(world, outcomes):
    usual = np.quantile(world[0] / world[1]["capacity"], np.linspace(0.01, 0.99, 50), axis=0)
    return scores.crps(
        np.broadcast_to(usual[:, None, None], (50, *outcomes.shape)), outcomes
    ).mean()


def test_it_passes_from_the_readings_to_the_weather_and_widens_with_age(verified, world):
    paths, outcomes = verified
    crps, sd = scores.crps(paths, outcomes).mean(axis=(0, 2)), paths.std(axis=0).mean(axis=(0, 2))
    assert crps[0] < 0.85 * crps[12:36].mean() < 0.5 * climate_crps(world, outcomes)
    assert sd[0] < sd[5] < sd[24:36].mean() < 0.85 * sd[-12:].mean()
    assert np.abs(np.diff(sd[3:])).max() < 0.015


@pytest.mark.parametrize(
    "of",
    [
        lambda x: x,
        lambda x: x.mean(axis=-1),
        lambda x: x.reshape(*x.shape[:-2], 4, 24, -1).mean(axis=(-1, -2)),
        lambda x: np.diff(x, axis=-2),
        lambda x: x[..., 3:, :].mean(axis=-1) - x[..., :-3, :].mean(axis=-1),
    ],
    ids=["farms", "total", "daily energy", "ramps", "ramps of the total"],
)
def test_the_paths_are_calibrated_jointly(verified, of):
    assert 0.84 < scores.coverage(*map(of, verified)).mean() < 0.97


def test_without_recent_readings_the_weather_keeps_its_skill(fit, world, verified):
    paths, outcomes = days_ahead(fit, world, {"wind_speed": world[2]}, readings=False, count=8)
    informed = scores.crps(verified[0][:, :8, 12:48], outcomes[:, 12:]).mean()
    assert scores.crps(paths, outcomes)[:, 12:].mean() < 1.04 * informed


@pytest.mark.parametrize("kind", ["pieces", "late", "none"])
def test_a_broken_history_still_uses_the_weather(world, kind):
    power, sites, runs, origin = world
    shown = power[:origin].copy()
    hidden = {"pieces": np.arange(len(shown)) % 20 > 3, "late": shown.index > origin - 4 * DAY}
    shown[hidden.get(kind, shown.index <= origin)] = np.nan
    fit = fit_to(shown, sites, {"wind_speed": runs.loc[:origin]})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*generic power curve")
        paths, outcomes = days_ahead(fit, world, {"wind_speed": runs}, readings=False, count=6)
    most = 0.9 if kind == "none" else 0.6
    assert scores.crps(paths, outcomes).mean() < most * climate_crps(world, outcomes)


def test_beyond_the_weather_it_tends_to_the_climate_and_says_so(fit, world):
    with pytest.warns(wc.DataWarning, match="stops short of the horizon, so from 2025-02-25 01:00"):
        paths = fit.forecast("35D", 300, 0).samples
    usual = (world[0][: fit.origin] / world[1]["capacity"]).quantile([0.1, 0.5, 0.9])
    np.testing.assert_allclose(np.quantile(paths[:, -200:], usual.index, (0, 1)), usual, atol=0.05)
    jumps = np.abs(np.diff(paths, axis=1)).mean(axis=(0, 2))
    assert jumps.max() < 1.7 * np.median(jumps)


def test_with_no_weather_the_far_leads_are_the_climate(world):
    fit = fit_to(world[0][: 20 * 24], world[1])
    with pytest.warns(wc.DataWarning, match="beyond 48h tend to each site's climatology"):
        paths = fit.forecast("6D", 300, 0).samples
    assert np.array_equal(paths[:, :48], fit.forecast("48h", 300, 0).samples)
    assert np.corrcoef(paths[:, 47].ravel(), paths[:, 48].ravel())[0, 1] > 0.8


def test_runs_older_than_any_that_were_learned_are_doubted(world):
    power, sites, runs, origin = world
    known = runs.loc[:origin]
    ages = known.index.get_level_values(1) - known.index.get_level_values(0)
    fit = fit_to(power[origin - 20 * DAY : origin], sites, {"wind_speed": known[ages <= DAY]})
    with pytest.warns(wc.DataWarning, match="reach further ahead"):
        sd = (
            fit.update(weather={"wind_speed": known.loc[origin:]})
            .forecast("5D", seed=0)
            .samples.std(0)
        )
    assert sd[-24:].mean() > 1.2 * sd[12:24].mean()


def test_any_source_may_be_absent(world):
    power, sites, runs, origin = world
    noises = np.exp(np.random.default_rng(0).normal(0, 0.2, (2, 220, 1, 6))).repeat(121, axis=2)
    both = {
        f"{n}:wind_speed": runs * noise.reshape(-1, 6)
        for n, noise in zip("ab", noises, strict=True)
    }
    fit = fit_to(power[:origin], sites, {name: runs.loc[:origin] for name, runs in both.items()})
    fit = fit.update(np.nan * power[origin + HOUR : origin + 6 * DAY])  # until the fit's runs end
    world = (power, sites, runs, fit.origin)
    paths, outcomes = days_ahead(fit, world, both, count=8)
    with pytest.warns(wc.DataWarning, match="source 'a' has nothing"):
        alone, _ = days_ahead(fit, world, {"b:wind_speed": both["b:wind_speed"]}, count=8)
    together, single = (scores.crps(p, outcomes).mean() for p in (paths, alone))
    assert together < single < 0.75 * climate_crps(world, outcomes)
    assert scores.coverage(alone, outcomes).mean() > 0.83


def test_a_new_farm_with_weather_gets_the_fleets_curve(world):
    power, sites, runs, origin = world
    fit = fit_to(power[:origin].iloc[:, :5], sites[:5], {"wind_speed": runs.loc[:origin]})
    with pytest.warns(wc.DataWarning, match="'farm6' lack weather"):
        blind = fit.forecast("4D", 300, 0, sites=sites[5:]).samples
    paths = fit.update(weather={"wind_speed": runs.loc[:origin]}, sites=sites).forecast(
        "4D", 300, 0
    )
    came = (power[origin + HOUR :] / sites["capacity"]).to_numpy()[:96, 5:]
    assert scores.crps(paths.samples[..., 5:], came).mean() < 0.85 * scores.crps(blind, came).mean()
    assert scores.coverage(paths.samples[..., 5:], came).mean() > 0.8


def test_a_little_past_weather_is_no_worse_than_none(world):
    power, sites, runs, origin = world
    past, found = power[origin - 20 * DAY : origin], []
    for weather in ({}, {"wind_speed": runs.loc[origin - 2 * DAY : origin]}):
        with pytest.warns(wc.DataWarning, match="generic power curve"):
            paths, outcomes = days_ahead(
                fit_to(past, sites, weather), world, {"wind_speed": runs}, count=8
            )
        found.append(scores.crps(paths, outcomes).mean())
        assert scores.coverage(paths, outcomes).mean() > 0.83
    assert found[1] < 1.01 * found[0] < 0.7 * climate_crps(world, outcomes)


def test_a_refit_without_past_weather_keeps_what_was_learned(fit, world):
    with pytest.warns(wc.DataWarning, match="days of readings with weather are too few"):
        refitted = fit.refit(world[0][: fit.origin])
    assert "Past weather: 50" in refitted.summary()


def test_weather_that_cannot_be_used_is_named(world):
    power, sites, runs, _ = world
    with pytest.warns(wc.DataWarning, match="'x7' is left out"):
        fit = wc.fit(wc.Portfolio(power[:48], sites, {"x7": runs.loc[: power.index[47]]}), QUICK)
    assert fit.forecast(3, 20, 0).samples.shape == (20, 3, 6)


def test_updates_one_at_a_time_equal_a_batch_and_keep_few_runs(fit, world, tmp_path):
    power, _, runs, origin = world
    end, stepwise = origin + 30 * HOUR, fit
    for time in power[origin + HOUR : end].index:
        stepwise = stepwise.update(
            power[time:time], {"wind_speed": runs.loc[time - 11 * HOUR : time]}
        )
    fit.update(power[origin + HOUR : end], {"wind_speed": runs.loc[:end]}).save(tmp_path / "m.npz")
    batch = wc.load(tmp_path / "m.npz")
    expected = stepwise.forecast("3D", 50, 0, threads=1).samples
    np.testing.assert_allclose(batch.forecast("3D", 50, 0, threads=2).samples, expected, atol=1e-4)
    assert len(batch._history.weather["wind_speed"]) < 20 * 121


@pytest.mark.parametrize("step", ["10min", "3h"])
def test_other_steps_across_a_change_of_the_clocks(step):
    start = pd.Timestamp("2025-03-10 00:00", tz="Europe/Berlin")
    whole = wc.simulate(3, "22D", step=step, start=start, weather="3D", seed=1)
    origin = start + 19 * DAY
    runs = {"wind_speed": whole.weather["wind_speed"].loc[:origin]}
    forecast = fit_to(whole.power[:origin], whole.sites, runs).forecast("60h", 300, 0)
    came = whole.shares.loc[forecast.times].to_numpy()
    assert np.corrcoef(forecast.samples.mean(axis=0).ravel(), came.ravel())[0, 1] > 0.6
    assert np.diff(forecast.samples, axis=1).std() == pytest.approx(
        np.diff(came, axis=0).std(), rel=0.3
    )


@pytest.mark.parametrize("model", ["adaptive", "t"])
def test_a_backtest_sees_no_run_before_it_is_known(world, model):
    power, sites, runs, _ = world

    def forecasts(changed_from):
        issued = runs.index.get_level_values(0)
        weather = {"wind_speed": runs.mul(np.where(issued >= changed_from, 1.3, 1), axis=0)}
        portfolio = portfolio_of(power[: 12 * 24], sites, weather, weather_delay="5h")
        job = plan(portfolio, start=11 * 24 + 5, models=model, horizon=6, stride=1, samples=20)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wc.DataWarning)
            return [paths for _, paths in job.forecasts(job.tasks[0])]

    same, changed = forecasts(pd.Timestamp("2030")), forecasts(power.index[11 * 24])
    assert np.array_equal(same[0], changed[0])  # from 04:00
    assert not np.array_equal(same[1], changed[1])


def test_a_backtest_says_when_the_weather_has_no_issue_times(world):
    power, sites, runs, _ = world
    portfolio = wc.Portfolio(power[:72], sites, {"wind_speed": runs.groupby("time").last()})
    with pytest.warns(wc.DataWarning, match="always known"):
        assert (
            "always known" in wc.backtest(portfolio, "t", start=60, samples=20, workers=1).setting
        )
