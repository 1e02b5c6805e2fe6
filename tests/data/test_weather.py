"""Weather tables: runs, members and names, and what was known when."""

import numpy as np
import pandas as pd
import pytest
import windcore as wc
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from windcore.data.runs import Runs
from windcore.data.variables import covariates, quantities
from windcore.data.weather import check_weather, merge, without_superseded

START, HOUR, SITES = pd.Timestamp("2025-03-29", tz="Europe/Berlin"), pd.Timedelta("1h"), ["a", "b"]


def runs(*spans):
    """Each (issue, first, last, step) in hours. A value is 100 × its issue + its time."""
    pairs = np.array(
        [(i, t) for i, first, last, step in spans for t in range(first, last + 1, step)]
    )
    index = pd.MultiIndex.from_arrays([START + pd.to_timedelta(h, "h") for h in pairs.T])
    return pd.DataFrame(np.outer(pairs @ [100.0, 1], [1, 1]), index, SITES)


def checked(**tables):
    return check_weather(tables, pd.Index(SITES), START.tz)


def hours(count):
    return pd.date_range(START, periods=count, freq="1h")


SPANS = st.dictionaries(
    st.integers(0, 40),
    st.tuples(st.integers(0, 12), st.sampled_from([1, 3])),
    min_size=1,
    max_size=6,
)


@given(SPANS, st.integers(0, 45))
def test_a_view_has_the_newest_run_that_was_known(spans, known):
    spans = [(issue, issue, issue + count * step, step) for issue, (count, step) in spans.items()]
    own = Runs.of(checked(x=runs(*spans).sample(frac=1, random_state=0))["x"])
    (view,) = own.replay([((START + known * HOUR).value, hours(80).as_unit("ns").asi8)])
    for time, value in enumerate(view.values[:, 0]):
        covering = [span for span in spans if span[0] <= known and span[1] <= time <= span[2]]
        newer = [span for span in spans if max(covering, default=(known,))[0] < span[0] <= known]
        at_seam = any(first - 3 < time < last + 3 for _, first, last, _ in newer)
        if covering and not at_seam:
            assert value == pytest.approx(100 * max(covering)[0] + time)
        else:  # at most a bridge between two known runs
            assert not value > 100 * known + 80


def test_a_site_that_the_newest_run_lacks_keeps_the_run_before():
    table = runs((0, 0, 24, 1), (12, 12, 24, 1))
    table.iloc[25:, 1] = np.nan
    assert covariates(checked(x=table), hours(20))["x"][15].tolist() == [1215, 15]


def test_plain_tables_and_runs_merge_either_way():
    plain, dated = checked(x=pd.DataFrame(7.0, hours(30), SITES)), checked(x=runs((10, 10, 20, 1)))

    def at_5_and_15(old, new):
        merged = merge(old, new, pd.Index(SITES), START.tz)
        return covariates(checked(**merged), hours(30))["x"][[5, 15], 0].tolist()

    assert at_5_and_15(plain, dated) == [7, 1015]
    assert at_5_and_15(dated, plain) == [7, 7]


def test_old_runs_are_dropped_without_changing_the_forecasts_view():
    whole = checked(x=runs(*((issue, issue, issue + 100, 1) for issue in range(300))))
    kept = without_superseded(whole)
    assert len(kept["x"]) < len(whole["x"]) / 3
    asked = [(2**62, hours(400).as_unit("ns").asi8)]
    before, after = (next(Runs.of(w["x"]).replay(asked, earlier=True)) for w in (whole, kept))
    assert_allclose(after.values, before.values)
    assert_allclose(after.earlier, before.earlier)


def test_members_give_a_mean_and_a_spread():
    def members(*values):
        tables = {at: 0 * runs((0, 0, 3, 1)) + value for at, value in enumerate(values)}
        return pd.concat(tables, names=["member", "issue_time", "time"])

    given = {"u10": members(3, -6), "v10": members(4, 8), "wdir": members(350, 20)}
    found = quantities(checked(**{f"eps:{name}": table for name, table in given.items()}))
    assert_allclose(found["eps:u10_v10_speed"].values, 7.5, rtol=1e-6)
    assert_allclose(found["eps:u10_v10_spread"].values, np.std([5, 10], ddof=1), rtol=1e-6)
    assert_allclose(found["eps:wdir_sin"].values, np.sin(np.radians(5)), rtol=1e-6)


def test_a_variable_that_a_model_took_as_a_number_stays_one():
    weather = checked(**{name: pd.DataFrame(3.0, hours(3), SITES) for name in ("x:u", "x:v")})
    assert "x:u_v_speed" in covariates(weather, hours(3))
    assert list(covariates(weather, hours(3), fitted=["x:u", "x:v"])) == ["x:u", "x:v"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.swaplevel(), "Swap the two levels"),
        (lambda t: t.rename_axis(["run", "valid"]), "name them 'issue_time' and 'time'"),
        (lambda t: t.droplevel(0), "an index of two levels"),
        (lambda t: t.rename(index=str, level=0), "must hold times"),
        (lambda t: t.tz_convert(None, level=0), "time zone"),
    ],
)
def test_runs_that_cannot_be_read(change, message):
    with pytest.raises(wc.InputError, match=message):
        checked(x=change(runs((0, 0, 24, 1), (12, 12, 36, 1))))


def test_a_delay_needs_a_unit(portfolio):
    with pytest.raises(wc.InputError, match="weather_delay"):
        wc.Portfolio(portfolio.power, portfolio.sites, weather_delay=5)
