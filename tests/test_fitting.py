"""What a service feeds a fit over months."""

import numpy as np
import pandas as pd
import pytest
import windcore as wc


@pytest.fixture(scope="module", params=["adaptive", "st+t"])
def fit(request, fortnight):
    return wc.fit(wc.Portfolio(fortnight.power[:-8], fortnight.sites), request.param)


def paths(fit, **options):
    return fit.forecast(3, 200, 0, **options).samples


def test_late_corrected_repeated_and_partial_readings(fit, fortnight):
    new = fortnight.power[-8:]
    before, expected = paths(fit), paths(fit.update(new))
    late = fit.update(new.drop(new.index[-3])).update(new.iloc[[-3]])
    corrected = fit.update(pd.concat([new[:-1], new[-1:] / 2])).update(new[-1:])
    repeated = fit.update(new).update(fortnight.power).update(new[:0]).update(new * np.nan)
    partial = fit.update(new[:-2]).update(new.iloc[-2:, :3]).update(new.iloc[-2:, 3:])
    for updated in (late, corrected, repeated, partial):
        assert updated.origin == new.index[-1]
        assert np.array_equal(paths(updated), expected)
    assert np.array_equal(paths(fit), before)
    assert fit.update(new).hyperparameters.equals(fit.hyperparameters)


def test_a_new_farm_gains_from_its_own_readings(fit, fortnight):
    site = pd.DataFrame({"x_km": [90], "y_km": [400], "capacity": [10]}, ["new"])
    power = fortnight.power[-8:].assign(new=np.linspace(7, 8, 8))
    unseen = paths(fit.update(fortnight.power[-8:]), sites=site)[:, 0, 0]
    for rows in (2, 8):
        updated = fit.update(fortnight.power[-8:]).update(power[-rows:], sites=site)
        seen = paths(updated)[:, 0, -1]
        assert updated.sites.index[-1] == "new"
        assert abs(seen.mean() - 0.8) < abs(unseen.mean() - 0.8) - 0.1


@pytest.mark.parametrize("days", [3, 40])
def test_a_jump_of_days(fit, fortnight, days):
    later = fortnight.power[-8:].shift(freq=f"{days}D")
    forecast = fit.update(later).forecast(3, 400, 0)
    assert forecast.times[0] == later.index[-1] + fit.step
    assert abs(forecast.samples[:, 0].mean(axis=0) - fortnight.shares.iloc[-1]).mean() < 0.1


def test_refit(fit, fortnight):
    anew = fit.refit(fortnight.power)
    assert anew.fitted_at == fortnight.times[-1]
    np.testing.assert_allclose(paths(anew), paths(wc.fit(fortnight, fit.model)), atol=1e-3)


def test_a_refit_on_few_readings_keeps_what_was_learned(fortnight):
    fit = wc.fit(wc.Portfolio(fortnight.power[:-8], fortnight.sites))
    with pytest.warns(wc.DataWarning, match="too few"):
        anew = fit.refit(fortnight.power[-8:])
    assert "leans" not in anew.summary()
    assert anew.fitted_at == anew.origin == fortnight.times[-1]
    assert not anew.hyperparameters.equals(fit.hyperparameters)


def test_a_fit_cannot_be_changed_from_outside(fortnight):
    portfolio = wc.Portfolio(fortnight.power, fortnight.sites)
    fit = wc.fit(portfolio, "st+t")
    before, summary = paths(fit), fit.summary()
    for table in (
        portfolio.power,
        portfolio.sites,
        fit.sites,
        fit.hyperparameters,
        fit.forecast(1).sites,
    ):
        table.iloc[:, 0] = 1.0
    with pytest.raises(AttributeError):
        fit.model = None
    with pytest.raises(ValueError, match="read-only"):
        fit.mesh.vertices[0] = 0
    assert np.array_equal(paths(fit), before)
    assert fit.summary() == summary
