"""Every accepted form gives the clean file's portfolio."""

import forms
import numpy as np
import pandas as pd
import pytest
import windcore as wc
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore:.*cp1252")


def check(folder, paths, power, **options):
    found = wc.read_portfolio(paths, forms.write_sites(folder, power), **options).power
    assert list(found) == list(power)
    assert list(found.index) == list(power.index)
    assert_allclose(found, power, rtol=1e-12)
    return found


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize(
    ("aspect", "choice"), [(name, c) for name, choices in forms.FORMS.items() for c in choices[1:]]
)
def test_each_form(tmp_path, layout, aspect, choice):
    power = forms.clean()
    check(tmp_path, forms.write(tmp_path, power, **{"layout": layout, aspect: choice}), power)


@settings(max_examples=200)
@given(
    form=st.fixed_dictionaries({name: st.sampled_from(c) for name, c in forms.FORMS.items()}),
    names=st.lists(
        st.sampled_from(["01", "1", "NA", "Høvsøre", "a b", "x;y", "7.5", "WTG-3"]),
        min_size=1,
        unique=True,
    ),
    seed=st.integers(0, 99),
)
def test_any_mix_of_forms(tmp_path_factory, form, names, seed):
    folder, power = tmp_path_factory.mktemp("mix"), forms.clean(seed, names)
    check(folder, forms.write(folder, power, **form), power)


@pytest.mark.parametrize("zone", [None, "Europe/Copenhagen"])
def test_parquet_wide_and_long(tmp_path, zone):
    power, path = forms.clean().tz_localize(zone), tmp_path / "power.parquet"
    power.to_parquet(path)
    assert str(check(tmp_path, path, power).index.tz) == str(zone)
    long = power.rename_axis("ds").melt(var_name="unique_id", value_name="y", ignore_index=False)
    long.reset_index().astype({"unique_id": "category"}).to_parquet(path)
    check(tmp_path, path, power)


def test_several_files_and_a_pattern_settle_dates_together(tmp_path):
    power = forms.clean()
    for name, part in (("a", power[:16]), ("b", power[16:].iloc[:, :2]), ("c", power[14:])):
        part.to_csv(tmp_path / f"part_{name}.csv", index_label="time", date_format="%d/%m/%Y %H:%M")
    check(tmp_path, str(tmp_path / "part_*.csv"), power)
    check(tmp_path, [tmp_path / "part_c.csv", tmp_path / "part_a.csv"], power)


@pytest.mark.parametrize("per_second", [1, 1000, 10**9])
def test_epoch_stamps_are_utc(tmp_path, per_second):
    power = forms.clean().tz_localize("UTC")
    stamps = [int(time.timestamp()) * per_second for time in power.index]
    power.set_axis(stamps).to_csv(tmp_path / "power.csv", index_label="timestamp")
    check(tmp_path, tmp_path / "power.csv", power)


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize(
    "form",
    [{}, {"missing": "n/e", "footer": True}, {"split": True}, {"delimiter": ";", "decimal": ","}],
)
def test_large_files_take_a_shortcut_to_the_same_result(tmp_path, monkeypatch, layout, form):
    monkeypatch.setattr("windcore.reading.cells._LARGE", 500)
    power = forms.clean(names=["01", "1", "7.10"])
    check(tmp_path, forms.write(tmp_path, power, layout=layout, **form), power)


def test_columns_named_by_options(tmp_path):
    power = forms.clean()
    long = power.rename_axis("when").melt(var_name="who", value_name="what", ignore_index=False)
    long.assign(speed=3.0, note="ok").to_csv(tmp_path / "power.csv")
    options = {"time_column": "when", "site_column": "WHO", "value_column": "what"}
    check(tmp_path, tmp_path / "power.csv", power, **options)


def test_missing_rows_and_empty_last_rows(tmp_path):
    power = forms.clean()
    padded = power.reindex(pd.date_range(power.index[0], periods=40, freq="15min"))
    path = forms.write(tmp_path, padded.drop(power.index[5:8]))
    power.iloc[5:8] = np.nan
    check(tmp_path, path, power)


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(("day", "quarters"), [("2024-03-31", 92), ("2024-10-27", 100)])
def test_days_when_the_clocks_change(tmp_path, day, quarters, backwards, layout):
    times = pd.date_range(day, f"{day} 23:45", freq="15min", tz="Europe/Copenhagen")
    power = pd.DataFrame(np.arange(2.0 * quarters).reshape(-1, 2) + 700, times, ["a", "b"])
    written = power[::-1] if backwards else power
    local = forms.write(tmp_path, written, stamp="space", layout=layout)
    assert len(check(tmp_path, local, power, timezone="Europe/Copenhagen")) == quarters
    offsets = forms.write(tmp_path, written, layout=layout)
    found = check(tmp_path, offsets, power)
    assert [t.isoformat() for t in found.index] == [t.isoformat() for t in times]
    assert str(check(tmp_path, offsets, power, timezone="Asia/Tokyo").index.tz) == "Asia/Tokyo"


def test_negative_offsets_are_not_ranges(tmp_path):
    power = forms.clean().tz_localize("-03:00")
    power.set_axis([f"{t:%Y-%m-%d %H:%M}-03:00" for t in power.index]).to_csv(tmp_path / "p.csv")
    check(tmp_path, tmp_path / "p.csv", power)


@pytest.mark.parametrize(("unit", "factor"), [("kW", 1000), ("MWh", 0.25), ("kWh", 250)])
def test_units_by_option_and_by_header(tmp_path, unit, factor):
    power, path = forms.clean(), tmp_path / "power.csv"
    (power * factor).to_csv(path, index_label="time")
    check(tmp_path, path, power, power_unit=unit)
    (power * factor).add_suffix(f" ({unit})").to_csv(path, index_label="time")
    sites = tmp_path / "sites.csv"
    sites.write_text(sites.read_text("utf-8").replace("capacity", "Capacity (MW)"), "utf-8")
    assert_allclose(wc.read_portfolio(path, sites).power, power)


def test_a_unit_in_the_header_is_not_converted_to_a_guess(tmp_path):
    power, path = forms.clean() / 10, tmp_path / "power.csv"
    power.add_suffix(" (kW)").to_csv(path, index_label="time")
    found = wc.read_portfolio(path, forms.write_sites(tmp_path, power, 160)).power
    assert_allclose(found, power)  # capacities with no unit are in the readings' own


def test_energy_per_interval_is_noticed(portfolio):
    with pytest.warns(wc.DataWarning, match="energy per interval"):
        wc.Portfolio(portfolio.power / 4, portfolio.sites)
    with pytest.warns(wc.DataWarning, match="MW against kW"):
        wc.Portfolio(portfolio.power / 1000, portfolio.sites)


def test_sites_table_as_people_write_it(tmp_path):
    text = (
        "Our farms\n\n Site ;Latitude;LONGITUDE;Capacity (MW);Region\n01;55,5;8,25;1.600,5;West\n"
    )
    (tmp_path / "s.csv").write_text(text + "NA;56;9;1600;East\nTotal;;;3.200,5;\n", "utf-16")
    path = forms.write(tmp_path, forms.clean(names=["01", "NA"]))
    sites = wc.read_portfolio(path, tmp_path / "s.csv").sites
    assert sites.to_dict("index") == {
        "01": {"capacity": 1600.5, "lat": 55.5, "lon": 8.25, "region": "West"},
        "NA": {"capacity": 1600, "lat": 56, "lon": 9, "region": "East"},
    }


def test_sites_in_one_table_only_and_no_table_at_all(tmp_path):
    power = forms.clean(names=["a", "b"])
    path = forms.write(tmp_path, power)
    with pytest.warns(wc.DataWarning) as caught:
        found = wc.read_portfolio(path, forms.write_sites(tmp_path, ["a", "c"]))
    assert [str(w.message)[:18] for w in caught] == ["'b' have readings ", "'c' are in the sit"]
    assert found.power["c"].isna().all()
    with pytest.warns(wc.DataWarning, match="highest reading"):
        assert_array_equal(wc.read_portfolio(path).sites["capacity"], power.max())


def test_weather_takes_the_same_path(tmp_path):
    power = forms.clean()
    (tmp_path / "w").mkdir()
    speed = forms.write(tmp_path / "w", power[::4], layout="long", delimiter=";", decimal=",")
    sites = forms.write_sites(tmp_path, power)
    found = wc.read_portfolio(forms.write(tmp_path, power), sites, {"wind_speed": speed})
    assert_allclose(found.weather["wind_speed"], power[::4])


@pytest.mark.filterwarnings("ignore::windcore.DataWarning")
class TestOperatorFiles:
    """The expected values are those in the files' raw text."""

    @pytest.fixture
    def read(self, shared):
        def read(prefix, **options):
            return wc.read_portfolio(
                str(shared / f"data/operator_files/{prefix}*"), **options
            ).power

        return read

    def test_aemo(self, read):
        power = read("aemo")
        assert power.index[0].isoformat() == "2024-08-01T00:05:00+10:00"
        assert power.index[-1].isoformat() == "2024-09-01T00:00:00+10:00"
        assert (power["HDWF2"].iloc[0], power["HDWF2"].iloc[-1]) == (99.7, 64.2)

    def test_energinet(self, read):
        power = read("energinet", value_column="ForecastCurrent")
        assert (list(power), len(power)) == (["DK2"], 480)
        assert power.at[pd.Timestamp("2024-02-29 23:00Z"), "DK2"] == 322.416656
        assert power.at[pd.Timestamp("2024-03-20 22:00Z"), "DK2"] == 57.416668

    def test_entsoe_across_the_clock_change(self, read):
        power = read("entsoe_generation_per_type_2020")["Wind Onshore"]
        assert (power.index[0].isoformat(), power.iloc[0]) == ("2020-01-01T00:00:00+01:00", 1596)
        day = power["2020-03-29"]
        assert len(day) == 23
        assert [t.isoformat()[11:] for t in day.index[1:3]] == ["01:00:00+01:00", "03:00:00+02:00"]
        assert day.iloc[1:3].tolist() == [4260, 4310]

    def test_entsoe_with_every_fuel(self, read):
        power = read("entsoe_generation_per_type_BE")
        assert list(power) == ["Wind Offshore", "Wind Onshore"]
        assert power.iloc[[0, -1]].to_numpy().tolist() == [[829, 726], [14, 102]]

    def test_ons(self, read):
        power = read("ons")
        assert power.at[pd.Timestamp("2026-08-01 00:00"), "MAEDT7"] == 7.21
        assert power.at[pd.Timestamp("2026-08-01 00:30"), "CEUCZ"] == 2.927


def test_a_large_file_warns_once_of_a_column_of_words(tmp_path, monkeypatch):
    monkeypatch.setattr("windcore.reading.cells._LARGE", 0)
    forms.clean().assign(remark="fine").to_csv(tmp_path / "power.csv")
    with pytest.warns(wc.DataWarning) as caught:
        wc.read_portfolio(tmp_path / "power.csv")
    assert sum("'remark' hold no numbers" in str(one.message) for one in caught) == 1
