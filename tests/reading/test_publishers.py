"""Files as others publish them. All those written here are made up, in the publishers' layouts."""

import io
import json
import re
import shlex
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import windcore as wc
from conftest import portfolio_of
from hypothesis import given, settings
from hypothesis import strategies as st
from windcore.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::windcore.DataWarning")
HOUR = pd.Timedelta("1h")


def days(first, zone=None, step="1h", count=3):
    """Whole days of one farm, with no two readings alike."""
    times = pd.date_range(
        first, pd.Timestamp(first) + pd.Timedelta(days=count), freq=step, tz=zone, inclusive="left"
    )
    return pd.Series(10.0 + np.arange(len(times)), times)


def same(found, expected):
    assert list(found.index.map(pd.Timestamp.isoformat)) == list(
        expected.index.map(pd.Timestamp.isoformat)
    )
    np.testing.assert_allclose(found, expected)


def period(power):
    return power.groupby(power.index.date).cumcount().to_numpy() + 1


def test_the_shared_cases(shared, monkeypatch):
    monkeypatch.chdir(shared / "faults")
    for name, case in json.loads((shared / "faults/expected.json").read_text()).items():
        arguments = case["args"].replace("FILE", name)
        if name == "wide_25000_columns.csv.gz":
            with pytest.raises(wc.InputError, match="25,001 columns"):
                portfolio_of(name)
            continue
        if "--weather" in arguments:
            continue  # in test_weather_files.py
        arguments = "" if arguments.startswith("forecast") else arguments
        power = portfolio_of(arguments if arguments[:1] not in "-" else f"{name} {arguments}").power
        power = power.rename(columns=lambda own: own.partition(" [")[0])
        assert [power.index[at].isoformat() for at in (0, -1)] == [case["first"], case["last"]], (
            name
        )
        if not re.match("one series|DK1", case["sites"][0]):
            assert list(power) == case["sites"], name
        values = case["first_values"]
        if name.startswith("energinet"):
            values = {"DK1 Onshore Wind": [0.5], "DK1 Offshore Wind": [1.5]}
        for site, first in (
            values.items() if isinstance(values, dict) else [(power.columns[0], values)]
        ):
            assert power[site][: len(first)].tolist() == first, name


@settings(max_examples=40)
@given(
    first=st.sampled_from(["2025-03-29", "2025-10-25", "2025-07-13"]),
    step=st.sampled_from(["15min", "30min", "1h"]),
    shape=st.sampled_from(
        ["period", "period columns", "parts", "parts and period", "start and end", "zone column"]
    ),
    energy=st.sampled_from([None, "header", "title", "column"]),
    zone=st.sampled_from(["title", "option"]),
    names=st.lists(
        st.sampled_from(["Høvsøre", "Coal Hill", "=1+1", "WTG-3"]), min_size=1, unique=True
    ),
    sep=st.sampled_from(",;\t|"),
)
def test_any_shape_of_time_reads_back(
    tmp_path_factory, first, step, shape, energy, zone, names, sep
):
    own = days(first, "Europe/Berlin", step)
    power, times = pd.DataFrame({name: own * (at + 1) for at, name in enumerate(names)}), own.index
    dates, parts = (
        times.strftime("%d.%m.%Y"),
        {"Year": times.year, "Month": times.month, "Day": times.day},
    )
    timing = {
        "period": {"Date": dates, "Period": period(own)},
        "period columns": {"Date": dates, "Period": period(own)},
        "parts": parts | {"Hour": times.hour, "Minute": times.minute},
        "parts and period": parts | {"Period": period(own)},
        "start and end": {
            "End": (times + pd.Timedelta(step)).strftime("%F %R"),
            "Start": times.strftime("%F %R"),
        },
        "zone column": {"Time": times.strftime("%F %R"), "Time Zone": times.strftime("%Z")},
    }[shape]
    written = power * (pd.Timedelta(step) / HOUR if energy else 1)
    table = pd.concat(
        pd.DataFrame(timing | {"site": n, "value": written[n].to_numpy()}) for n in names
    )
    if shape == "period columns":
        table = (
            table.pivot(index=["Date", "site"], columns="Period", values="value")
            .add_prefix("P")
            .reset_index()
        )
        energy = "title" if energy == "header" else energy
    table = (
        table.rename(columns={"value": "value [MWh] as metered"}) if energy == "header" else table
    )
    table = table.assign(Unit="MWh") if energy == "column" else table
    above = "# Unit: MWh\n" * (energy == "title") + "# Time zone: Europe/Berlin\n" * (
        zone == "title"
    )
    path = tmp_path_factory.mktemp("shape") / "power.csv"
    path.write_text(above + table.to_csv(index=False, sep=sep), "utf-8")
    found = wc.read_portfolio(
        path,
        timezone="Europe/Berlin"
        if zone == "option"
        else "Asia/Tokyo"
        if "column" not in shape
        else "Europe/Berlin",
    )
    assert (found.times == times).all()
    np.testing.assert_allclose(found.power[names], power)


@pytest.mark.parametrize("first", ["2025-03-29", "2025-10-25"])
def test_elexon(read, first):
    own = days(first, "Europe/London", "30min")
    ends = (own.index + HOUR / 2).tz_convert("UTC").strftime("%FT%T")
    table = {
        "dataset": "B1610",
        "psrType": "Generation",
        "bmUnit": "T_A-1",
        "settlementDate": own.index.date,
    }
    table |= {"settlementPeriod": period(own), "halfHourEndTime": ends, "quantity": own / 2}
    same(read(table).power["T_A-1"], own)


@pytest.mark.parametrize("first", ["2025-03-08", "2025-11-01"])
def test_ercot(read, first):
    own = days(first, "America/Chicago")
    table = {"DELIVERY_DATE": own.index.strftime("%m/%d/%Y"), "HOUR_ENDING": own.index.hour + 1}
    table |= {
        "SYSTEM_WIDE_GEN": 2 * own,
        "GEN_LZ_WEST": own,
        "COP_HSL_LZ_WEST": 9,
        "STWPF_LZ_WEST": 9,
    }
    found = read(table | {"DSTFlag": np.where(own.index.tz_localize(None).duplicated(), "Y", "N")})
    assert (list(found.power), found.stamps) == (["GEN_LZ_WEST"], "end")
    same(found.power["GEN_LZ_WEST"], own.shift(freq=HOUR))


def test_entsoe_per_unit(read):
    own = days("2025-07-01", "UTC")
    rows = {
        "DateTime (UTC)": own.index.strftime("%F %T.000"),
        "ResolutionCode": "PT60M",
        "MapCode": "DK",
    }
    units = (
        pd.DataFrame(rows | {"GenerationUnitName": name, "GenerationUnitType": kind, "ActualGenerationOutput(MW)": own,
                             "GenerationUnitInstalledCapacity(MW)": 400, "UpdateTime(UTC)": "2025-07-09 10:00:00"})
        for name, kind in (("Alder", "Wind Offshore "), ("Works", "Fossil Gas"))
    )  # fmt: skip
    with pytest.warns(wc.DataWarning, match="72 rows are left out"):
        power = read(pd.concat(units), sep="\t").power
    assert list(power) == ["Alder"]
    same(power["Alder"], own)


def test_eia(read):
    own = days("2025-07-01", "UTC") + 1000
    clock = "%m/%d/%Y %I:%M:%S %p"
    table = {
        "Balancing Authority": "SWPP",
        "Data Date": own.index.strftime("%m/%d/%Y"),
        "Hour Number": 1,
    }
    table |= {"Local Time at End of Hour": (own.index - 5 * HOUR).strftime(clock)}
    table |= {"UTC Time at End of Hour": own.index.strftime(clock), "Demand (MW)": 5}
    wind = "Net Generation (MW) from Wind"
    found = read(
        table | {wind: own.map("{:,.0f}".format), f"{wind} (Adjusted)": 1, "Region": "CENT"},
        "--decimal .",
    )
    assert found.stamps == "end"
    same(found.power["SWPP"], own)


def test_ieso(read):
    own = days("2025-03-08", "-05:00")
    rows = [
        f"Delivery Date,Generator,Fuel Type,Measurement,{','.join(f'Hour {h + 1}' for h in range(24))}"
    ]
    for day, values in own.groupby(own.index.date):
        for labels, factor in (
            ("ALDER,WIND,Forecast", 2),
            ("ALDER,WIND,Output", 1),
            ("DAM,HYDRO,Output", 3),
        ):
            rows.append(f"{day},{labels},{','.join(map(str, factor * values))},")
    power = read(
        "\n".join(rows), above="\\\\Report,,,\n\\\\Created at 2025-04-01 06:00:00,,,\n"
    ).power
    assert list(power) == ["ALDER"]
    same(power["ALDER"], own)


def test_elia(read):
    own = days("2025-10-25", "Europe/Brussels", "15min")
    rows = {
        "Datetime": own.index.map(pd.Timestamp.isoformat),
        "Resolution code": "PT15M",
        "Offshore/onshore": "Onshore",
    }
    parts = (
        pd.DataFrame(rows | {"Region": "Flanders", "Grid connection type": grid, "Measured & Upscaled": own,
                             "Most recent forecast": 1, "Monitored capacity": 900})
        for grid in ("Elia", "Dso")
    )  # fmt: skip
    same(read(pd.concat(parts)[::-1], sep=";").power["Onshore Flanders Dso"], own)


def test_smard(read):
    own = days("2025-10-25", "Europe/Berlin", "15min")
    table = {
        name: (own.index + lag * HOUR).strftime("%d.%m.%Y %R")
        for name, lag in (("Datum von", 0), ("Datum bis", 0.25))
    }
    for fuel in ("Biomasse", "Wind Offshore", "Photovoltaik", "Sonstige Erneuerbare"):
        table[f"{fuel} [MWh] Originalauflösungen"] = (own / 4).map(
            lambda x: f"{x:.2f}".replace(".", ",")
        )
    found = read(table, sep=";")
    assert (list(found.power), found.unit) == (["Wind Offshore"], "MW")
    same(found.power["Wind Offshore"], own)


def test_the_us_turbine_database(read, tmp_path):
    (tmp_path / "us.csv").write_text(
        'case_id,t_state,p_name,p_cap,t_model,t_cap,xlong,ylat\n1,TX,"Alder, LLC",90,A,40000,-100,32\n'
        '2,TX,"Alder, LLC",90,B,50000,-101,33\n3,IA,Other,,A,,-94,43\n'
    )
    own = days("2025-07-01")
    for _ in range(2):
        found = read({"time": own.index, "Alder, LLC (MW)": own}, "--sites us.csv")
        assert (
            main(
                [
                    "forecast",
                    "power.csv",
                    "--sites",
                    "us.csv",
                    "--model",
                    "t",
                    "--state",
                    "m.npz",
                    "--out",
                    "f.csv",
                ]
            )
            == 0
        )
    assert found.sites.to_dict("index") == {
        "Alder, LLC": {
            "capacity": 90000,
            "lat": 32.5,
            "lon": -100.5,
            "t_state": "TX",
            "p_cap": "90",
        }
    }
    same(found.power.iloc[:, 0], 1000 * own)


@pytest.mark.parametrize(
    ("columns", "farms"),
    [
        (["Alder", "Coal Hill", "Total (MW)"], ["Alder", "Coal Hill"]),
        (["Alder Wind", "Birch", "Gas"], ["Alder Wind", "Birch"]),
        (["Wind", "Solar", "Load", "Other"], ["Wind"]),
        (["Power (kW)", "WindSpeed", "Gear oil", "Wind direction (°)"], ["Power"]),
        (["Alder", "Birch", "Alder wind speed"], ["Alder", "Birch"]),
    ],
)
def test_columns_that_are_no_farms(read, columns, farms):
    own = days("2025-07-01")
    table = {"time": own.index} | {name: own ** (1 / at) for at, name in enumerate(columns, 1)}
    with pytest.warns(wc.DataWarning, match="no wind farms"):
        assert list(read(table).power) == farms
    assert read(table, shlex.join(f"--value-column={name}" for name in columns)).power.shape[
        1
    ] == len(columns)


def test_a_total_among_the_rows(read):
    own = days("2025-07-01")
    rows = (
        pd.DataFrame({"time": own.index, "site": site, "power": own})
        for site in ("a", "Total", "Total Hill")
    )
    assert list(read(pd.concat(rows)).power) == ["a", "Total Hill"]


def test_a_sum_is_known_under_any_name(read):
    own = days("2025-07-01")
    assert list(
        read({"time": own.index, "a": own, "North": own + own % 7, "b": own % 7}).power
    ) == ["a", "b"]


@pytest.mark.parametrize(
    ("above", "header", "zone"),
    [
        ("", "Time (UTC +10)", "+10:00"),
        ("", "Time GMT-3:30", "-03:30"),
        ("Time zone,Asia/Tokyo\n", "time", "Asia/Tokyo"),
        ("All times in UTC\n", "time", "UTC"),
        ("# Units: time in UTC, local_time in Europe/London\n", "time", "UTC"),
        ("", "Time (CET)", "Europe/Brussels"),
        ("Created 2025-08-01 09:00:00 UTC\n", "time", "-07:00"),
    ],
)
def test_a_stated_zone_wins_over_the_option(read, above, header, zone):
    own = days("2025-07-01")
    assert read({header: own.index, "a": own}, "--timezone=-07:00", above=above).times[
        0
    ] == own.index[0].tz_localize(zone)


def test_cet_may_be_standard_time_all_year(read):
    own = days("2025-03-29")
    same(read({"Time (CET)": own.index, "a": own}).power["a"], own.tz_localize("+01:00"))


def test_farms_named_by_their_files(read, tmp_path):
    own = days("2025-07-01")
    (tmp_path / "sites.txt").write_text("site,capacity\nAlder,200\nAlder 2,200\n")
    for name, factor in (("alder_2025.csv", 1), ("alder_2_2025.csv", 2)):
        read({"time": own.index, "Power": factor * own}, name=name)
    assert portfolio_of("*.csv").power.iloc[0].to_dict() == {"alder_2025": 10, "alder_2_2025": 20}
    assert portfolio_of("*.csv --sites sites.txt").power.iloc[0].to_dict() == {
        "Alder": 10,
        "Alder 2": 20,
    }


def test_clock_columns_that_mark_ends(read):
    own = days("2025-07-13")
    table = pd.DataFrame(
        own.to_numpy().reshape(3, 24), columns=[f"{hour + 1:02}:00" for hour in range(24)]
    )
    same(read(table.assign(Date=own.index[::24].date)).power.iloc[:, 0], own)


def mixed(unit):
    own = days("2025-07-01", count=4)
    fine = (
        own[48:]
        .resample("15min")
        .ffill()
        .reindex(days("2025-07-03", step="15min", count=2).index, method="ffill")
    )
    both = pd.concat([own[:48], fine / (4 if unit == "MWh" else 1)])
    return {"time": both.index, f"a ({unit})": both}, own


@pytest.mark.parametrize("unit", ["MW", "MWh"])
def test_mixed_steps_are_resampled_either_way(read, unit):
    table, own = mixed(unit)
    same(read(table, "--resample 1h").power["a"], own)
    np.testing.assert_allclose(read(table, "--resample 15min").power["a"], own.repeat(4))


def test_resampling_keeps_gaps_and_honours_ends(read):
    own = days("2025-07-01", step="30min").shift(freq="30min")
    found = read(
        {"time": own.index.delete(range(10, 20)), "a": np.delete(own, range(10, 20))},
        "--resample 1h --stamps end",
    )
    expected = (
        own.mask((own >= 20) & (own < 30)).resample("1h", closed="right", label="right").mean()
    )
    same(found.power["a"], expected)


def advised_tables():
    own, autumn = days("2025-07-01"), days("2025-10-25", "Europe/Berlin", "30min")
    long = pd.concat(
        pd.DataFrame({"time": own.index, "site": "a", "phase": p, "power": own * k})
        for p, k in (("I", 1), ("II", 2))
    )
    jittered = own.index + pd.to_timedelta(np.where(np.arange(72) == 30, 20, 0), "min")
    return [
        (mixed("MWh")[0], "", "a", 10),
        (long, "", "a II", 20),
        ({"time": jittered, "a": own}, " 1h", "a", 10),
        ({"time": autumn.index.strftime("%F %R"), "a": autumn}, " Europe/Berlin", "a", 10),
        (
            {"date": autumn.index.date, "period": period(autumn), "a": autumn},
            " Europe/Berlin",
            "a",
            10,
        ),
        ({"time": own.index, "site": "a", "gross": own + 1, "net": own}, " net", "a", 10),
        ({"time": own.index[:24].strftime("%d/%m/%Y %R"), "a": own[:24]}, "", "a", 10),
    ]


@pytest.mark.parametrize(("table", "value", "site", "first"), advised_tables())
def test_the_advice_leads_to_the_right_result(read, table, value, site, first):
    with pytest.raises(wc.InputError) as refusal:
        read(table)
    advice = str(refusal.value)
    assert ("--timezone" in advice) == ("Europe" in value)
    flags = re.search(r"--.*?(?= or |\.?$)", advice)[0]
    assert read(table, flags + value).power[site].iloc[0] == first


@pytest.mark.parametrize("rows", [[5], [5, 9], [71]])
def test_an_open_quote_loses_no_row(read, rows):
    own = days("2025-07-01")
    lines = [
        f"{time},{value},{chr(34) + 'gearbox' if at in rows else ''}\n"
        for at, (time, value) in enumerate(own.items())
    ]
    lines[2] = lines[2][:-1] + '"two\nlines"\n'
    with pytest.warns(wc.DataWarning, match=f"line {rows[0] + 3}: a quote"):
        same(read("time,a,remark\n" + "".join(lines)).power["a"], own)


def test_a_bar_in_a_label_is_no_separator(read):
    own = days("2025-07-01")
    same(read({"time": own.index, "area": "BZN|BE", "power": own}).power["BZN|BE"], own)


def test_a_large_file_with_a_short_footer_takes_the_quick_way(read, monkeypatch):
    times = pd.date_range("2025-01-01", periods=30_000, freq="5min").strftime("%Y/%m/%d %T")
    rows = "".join(
        f'D,DISPATCH,UNIT_SCADA,1,"{time}",A1,{at % 90}\n' for at, time in enumerate(times)
    )
    parsed, read_csv = [], pa.csv.read_csv
    monkeypatch.setattr(
        pa.csv, "read_csv", lambda *given: parsed.append(read_csv(*given)) or parsed[-1]
    )
    power = read(
        f'I,DISPATCH,UNIT_SCADA,1,SETTLEMENTDATE,DUID,SCADAVALUE\n{rows}C,"END OF REPORT",30002\n'
    ).power
    assert (len(power), len(parsed)) == (30_000, 1)


def test_oversized_input_under_a_cap_of_two_gigabytes(tmp_path):
    own, book = days("2025-07-01"), openpyxl.Workbook()
    for row in [("time", "a"), *own.items()]:
        book.active.append(row)
    book.active["XFD1048576"] = "note"
    book.save(tmp_path / "stray.xlsx")
    for row in range(11):
        book.active.cell(900_000 + row, 9000, 1)
    book.save(tmp_path / "many.xlsx")
    (tmp_path / "wide.csv").write_text("time" + ",a" * 25_000 + "\n2025-07-01" + ",1" * 25_000)
    script = """
import resource
from windcore.cli import main
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
many = "forecast stray.xlsx --model t --samples 9999999999"
for command in ("check stray.xlsx", "check many.xlsx", "check wide.csv", many):
    print("status", main(command.split()))
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert re.findall(r"status (\d)", run.stdout) == ["0", "2", "2", "2"]
    assert all(
        text in run.stderr
        for text in ("'XFD1048576'", "stray cells", "25,001 columns", "fewer samples")
    )


def test_check_says_first_how_it_read(read, capsys):
    own = days("2025-07-01", step="15min")
    read({"Hour ending (UTC)": own.index, "site": "a", "Energy (kWh)": own})
    with warnings.catch_warnings(action="always"):
        assert main(["check", "power.csv"]) == 0
    first, second, third = capsys.readouterr().err.splitlines()[:3]
    assert (
        "times from 'Hour ending (UTC)', sites from 'site', readings from 'Energy (kWh)' in kWh; 288 rows"
        in first
    )
    assert second == "Zone: UTC. Unit: kW. Step: 15 min. A stamp marks the end of its interval."
    assert third.startswith("warning")


def test_names_stay_text_and_survive_an_ascii_locale(read, tmp_path):
    own, names = days("2025-07-01"), ["=1+1", "@SUM(A1)", "-Birch", "Ålder"]
    read({"time": own.index} | {name: own % (7 + at) for at, name in enumerate(names)})
    command = [
        sys.executable,
        "-m",
        "windcore",
        "forecast",
        "power.csv",
        "--model",
        "t",
        "--horizon",
        "1",
    ]
    plain = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    lines = (
        subprocess.run(command, env=plain, capture_output=True, check=True)
        .stdout.decode()
        .splitlines()
    )
    assert [line.split(",")[3] for line in lines[1:5]] == ["'=1+1", "'@SUM(A1)", "'-Birch", "Ålder"]
    assert main([*command[3:], "--out", "f.parquet"]) == 0
    assert pd.read_parquet("f.parquet")["name"].tolist()[:4] == names
    pd.DataFrame({"site": names, "capacity": 9, "lat": range(50, 54), "lon": 9}).to_csv(
        "sites.csv", index=False
    )
    assert main(["simulate", "--sites", "sites.csv", "--length", "1D"]) == 0
    assert (tmp_path / "simulated/power.csv").read_text("utf-8").startswith("time,'=1+1")
    assert list(wc.read_portfolio("simulated/power.csv", "simulated/sites.csv").power) == names


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_other_frames(zone):
    own = days("2025-10-25", zone).rename_axis("time")
    wide, sites = own.to_frame("a"), pd.DataFrame({"site": ["a"], "capacity": [100.0]})
    arrow = wide.set_axis(wide.index.astype(pd.ArrowDtype(pa.timestamp("us", zone))))
    long = pl.from_pandas(own.rename("y").reset_index().assign(site="a"))
    fit = wc.fit(wc.Portfolio(wide[:-5], sites), "t")
    for table in (own, arrow, pl.from_pandas(wide.reset_index()), long, long.lazy()):
        found = wc.Portfolio(table, pl.from_pandas(sites), {"wind_speed": table})
        same(found.power["a"], own)
        same(found.weather["wind_speed"]["a"], own)
        assert fit.update(table).origin == own.index[-1]


def test_damage_that_fuzzing_found_is_refused(tmp_path):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("å.csv", "time,a")
    bad_name = stream.getvalue().replace("å".encode(), b"\xff\xff")
    dates_under_a_clock = b"x,0:00,6:00,12:00,18:00\n1,2025-07-13,1,2,3\n2,2025-07-13,2,2,3\n"
    for data in (bad_name, dates_under_a_clock):
        (tmp_path / "power.csv").write_bytes(data)
        with pytest.raises(wc.InputError):
            wc.read_portfolio(tmp_path / "power.csv")


def test_a_zone_in_the_comments_suits_plain_weather_and_a_plain_state(read, tmp_path):
    own = days("2025-07-01")
    own.to_frame("a").to_csv(tmp_path / "speed.csv", index_label="time")
    wc.fit(wc.Portfolio(own[:-2].to_frame("a")), "t").save("m.npz")
    found = read(
        {"time": own.index, "a": own},
        "--weather wind_speed=speed.csv",
        above="# Time zone: Asia/Tokyo\n",
    )
    assert found.weather["wind_speed"].index[0] == found.times[0]
    assert main(["forecast", "power.csv", "--state", "m.npz", "--out", "f.csv"]) == 0
    assert wc.load("m.npz").origin == own.index[-1]


def test_a_zone_in_the_comments_suits_plain_weather_at_every_run(read, tmp_path):
    own = days("2025-07-01")
    own.to_frame("a").to_csv(tmp_path / "speed.csv", index_label="time")
    flags = "--weather wind_speed=speed.csv --model t --state m.npz --out f.csv"
    for rows in (own[:-2], own):
        read({"time": rows.index, "a": rows}, above="# Time zone: Asia/Tokyo\n")
        assert main(["forecast", "power.csv", *flags.split()]) == 0
    assert wc.load("m.npz").origin == own.index[-1].tz_localize("Asia/Tokyo")


@pytest.mark.parametrize("zone", ["CEST", "local"])
def test_a_zone_column_beside_stamps_that_need_none(read, zone):
    own = days("2025-07-01", "Europe/Berlin")
    same(read({"time": own.index, "tz": zone, "a": own, "b": 1}).power["a"], own)
