"""The default model from readings alone, through the public interface."""

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from windcore import scores
from windcore.models.adaptive.settings import AdaptiveSettings, ReadingsSettings


def cut(portfolio, rows, **options):
    return wc.Portfolio(portfolio.power[:rows], portfolio.sites, **options)


@pytest.fixture(scope="module")
def fit(fortnight):
    return wc.fit(cut(fortnight, -72))


@pytest.fixture(scope="module")
def breezy():
    """Farms without coordinates, driven by a wind that is forecast every three hours."""
    rng, times = (
        np.random.default_rng(0),
        pd.date_range("2025-01-01", periods=24 * 30 + 1, freq="1h"),
    )
    speed = pd.DataFrame(
        rng.gamma(6, 1.2, (len(times[::3]), 1)) * [1, 1.1, 0.9], times[::3], list("abc")
    )
    hourly = speed.reindex(times).interpolate()
    power = 1 / (1 + np.exp(4 - hourly / 2 + 0.2 * rng.standard_normal(hourly.shape)))
    sites = pd.DataFrame({"capacity": 1.0}, list("abc"))
    return power, sites, speed


def test_it_is_the_default_and_calibrated_on_simulated_data():
    portfolio = wc.simulate(10, "45D", step="1h", hyperparameters={"field_range_km": 200})
    result = wc.backtest(
        portfolio,
        ["adaptive", "st+t"],
        start="20D",
        stride="7h",
        refit="99D",
        samples=300,
        workers=1,
    )
    summary = result.summary().set_index(["model", "level"])
    assert wc.Model().name == "adaptive"
    assert summary.at[("adaptive", "site"), "crps"] < 1.03 * summary.at[("st+t", "site"), "crps"]
    for size in (50, 80, 90):
        assert summary.at[("adaptive", "site"), f"coverage{size}"] == pytest.approx(size, abs=4)
    assert summary.at[("adaptive", "total"), "coverage90"] == pytest.approx(90, abs=5)


def test_one_at_a_time_equals_a_batch(fortnight, fit):
    new = fortnight.power[-72:].copy()
    new.iloc[10:30, 0], new.iloc[35:50, 1], new.iloc[55:58] = 7.0, 0.0, np.nan  # stuck, off, silent
    stepwise = fit
    for row in range(len(new)):
        stepwise = stepwise.update(new.iloc[[row], :3]).update(new.iloc[[row], 3:])
    batch = fit.update(new)
    assert np.array_equal(stepwise.forecast(seed=1).samples, batch.forecast(seed=1).samples)
    before, after = (f._forecaster for f in (fit, batch))
    assert not np.array_equal(before.calibration.total_widths, after.calibration.total_widths)
    assert before.copula.empirical.residuals.shape == after.copula.empirical.residuals.shape


def test_calibration_follows_a_change_in_the_errors(fortnight, fit):
    rng = np.random.default_rng(0)
    times = pd.date_range(fit.origin + fit.step, periods=200, freq="1h")
    together = pd.DataFrame(
        rng.uniform(0.1, 0.9, (200, 1)) * fortnight.sites["capacity"].to_numpy(),
        times,
        fortnight.sites.index,
    )
    before, after = (f._forecaster.calibration for f in (fit, fit.update(together)))
    assert after.log_widths[0, 0] > before.log_widths[0, 0] + 0.1


def test_paths_are_joint_smooth_and_not_repeats():
    portfolio = wc.simulate(
        6, "8D", step="5min", hyperparameters={"field_range_km": 900}, intercept=0
    )
    forecast = wc.fit(portfolio).forecast("4h", 3000, 0)
    paths = forecast.samples
    assert len(np.unique(paths[:, -1].sum(axis=1))) > 2900
    assert np.corrcoef(paths[:, -1].T)[np.triu_indices(6, 1)].mean() > 0.15
    steps = np.diff(paths, axis=1).std(axis=(0, 2))
    actual = portfolio.shares.diff().std().mean()
    assert (steps > 0.5 * actual).all()
    assert (steps < 1.7 * actual).all()


def test_a_short_history_leans_on_st_t(portfolio, fit):
    assert "leans on ST+T for 86%" in wc.fit(portfolio).summary()
    assert "leans" not in fit.summary()
    day = cut(portfolio, 96)
    assert np.array_equal(
        wc.fit(day).forecast(seed=0).samples, wc.fit(day, "st+t").forecast(seed=0).samples
    )


def test_the_summary_says_what_is_whose(fit):
    own, inner = fit.summary().split("\n\n")
    assert own.startswith("Model adaptive (learned quantiles")
    assert "History: 13.0 days" in own
    assert "Solver" not in own
    assert inner.startswith("ST+T")
    assert "field_range_km" in inner


def test_settings_leave_out_inputs_and_are_saved_and_kept_at_a_refit(fortnight, fit, tmp_path):
    """The core still makes those features, so this also shows that a model ignores unknown ones."""
    tuning = AdaptiveSettings(readings=ReadingsSettings(left_out=("close.", "cycle.")))
    wc.fit(cut(fortnight, -72), wc.Model(tuning=tuning)).save(tmp_path / "model.npz")
    loaded = wc.load(tmp_path / "model.npz")
    assert loaded.model.tuning == tuning
    for own, has_them in ((fit, True), (loaded, False), (loaded.refit(fortnight.power), False)):
        names = own._forecaster.learners["readings"].networks.ensemble.names
        assert ("close.level" in names, "cycle.recent" in names) == (has_them, has_them)
    means = [own.forecast(3, 500, 0).samples.mean(axis=0) for own in (fit, loaded)]
    assert 0 < np.abs(means[0] - means[1]).max() < 0.1
    with pytest.raises(wc.InputError, match="must be an AdaptiveSettings"):
        wc.fit(fortnight, wc.Model(tuning=ReadingsSettings()))


def test_new_sites_follow_their_neighbours_with_wider_intervals(fit):
    twin = fit.sites.iloc[[0]].set_axis(["twin"]).assign(x_km=lambda s: s["x_km"] + 1)
    paths = fit.forecast(5, seed=0, sites=pd.concat([fit.sites.iloc[[0]], twin])).samples
    assert paths[:, 0, 1].std() > paths[:, 0, 0].std()
    assert np.corrcoef(paths[:, -1].T)[0, 1] > 0.4


def test_weather_gives_two_days_of_skill(breezy):
    power, sites, speed = breezy
    past, future = power[:-48], power[-48:].to_numpy()
    fit = wc.fit(wc.Portfolio(past, sites, {"wind_speed": speed[: past.index[-1]]}))
    with pytest.warns(wc.DataWarning, match="stops short"):
        blind = fit.forecast("48h", seed=0).samples
    informed = fit.update(weather={"wind_speed": speed}).forecast("48h", seed=0).samples
    assert scores.crps(informed, future).mean() < 0.4 * scores.crps(blind, future).mean()
    assert scores.coverage(blind, future).mean() > 0.75
    with pytest.raises(wc.InputError, match="up to 35 days"):
        fit.forecast("36D")


def test_u_and_v_are_speed_and_direction(breezy):
    power, sites, speed = breezy
    weather = {"u100": -0.6 * speed, "v100": 0.8 * speed}
    fit = wc.fit(wc.Portfolio(power[:-12], sites, weather))
    assert "u100_v100_speed" in fit.summary()
    assert scores.crps(fit.forecast(12, seed=0).samples, power[-12:]).mean() < 0.04


def test_the_papers_models_take_covariates(breezy):
    power, sites, speed = breezy
    fit = wc.fit(
        wc.Portfolio(power[:-12], sites, {"wind_speed": speed}), wc.Model("t", logit_margin=0)
    )
    assert float(fit.summary().split("Effect of wind_speed: ")[1].split()[0]) == pytest.approx(
        0.5, abs=0.03
    )
    assert scores.crps(fit.forecast(12, seed=0).samples, power[-12:]).mean() < 0.04
    with pytest.warns(wc.DataWarning, match="stops short"):
        assert fit.forecast(24, seed=0).samples[:, -1].std() > 0.1
