"""Each kind of quirk in many spellings, and the look-alikes that are no quirk."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import windcore as wc

pytestmark = pytest.mark.filterwarnings("ignore::windcore.DataWarning")
H, Q = (pd.date_range("2025-02-13", "2025-02-16", freq=f, inclusive="left") for f in ("h", "15min"))
SITES = pd.DataFrame({"site": ["Alder", "Birch"], "capacity (MW)": [50, 60]})


def wave(times, farm=0):
    return np.round(20 + 10 * farm + 8 * np.sin(np.arange(len(times)) / (5 + farm)), 2)


def farms(times=H):
    return {"time": times, "Alder": wave(times), "Birch": wave(times, 1)}


def write(name, table, above=""):
    Path(name).write_text(above + pd.DataFrame(table).to_csv(index=False), "utf-8")


def is_the_wave(portfolio, times):
    starts = portfolio.times - int(portfolio.stamps == "end") * portfolio.step
    assert starts.tolist() == times.tolist()
    np.testing.assert_allclose(portfolio.power.iloc[:, 0], wave(times))


@pytest.mark.parametrize(
    "names",
    [
        [f"{i:02} - {i + 1:02}" for i in range(24)],
        [f"{i}h" for i in range(1, 25)],
        [f"Values_Hour{i:02}" for i in range(1, 25)],
        [f"Stunde {i} (MW)" for i in range(1, 25)],
        [f"{(i + 11) % 12 + 1} {'AP'[i // 12]}M" for i in range(24)],
        [f"INT{i:03}" for i in range(1, 97)],
        [f"{i // 4:02}{i % 4 * 15:02}" for i in range(1, 97)],
        list(Q[:96].strftime("%H.%M")),
    ],
    ids=lambda names: names[1],
)
def test_a_row_for_each_day(read, names):
    times = H if len(names) == 24 else Q
    table = pd.DataFrame(wave(times).reshape(3, -1), columns=names)
    is_the_wave(read(table.assign(Date=times[:: len(names)].date)), times)


def test_a_column_of_its_own_for_the_repeated_hour(read):
    times = pd.date_range("2025-10-25", "2025-10-26 23:00", freq="h", tz="Europe/Oslo")
    names = ["Date", "1", "2", "3A", "3B", *map(str, range(4, 25))]
    values = np.insert(wave(times), 3, np.nan).reshape(2, 25)
    table = pd.DataFrame([["2025-10-25", *values[0]], ["2025-10-26", *values[1]]], columns=names)
    is_the_wave(read(table, "--timezone Europe/Oslo"), times)


def parts(names, *values):
    return dict(zip(names.split(), values, strict=True))


TIMINGS = {
    "short names": parts("YEAR MO DY HR", H.year, H.month, H.day, H.hour),
    "Spanish": parts("Año Mes Día Hora", H.year, H.month, H.day, H.hour + 1),
    "two digits": parts("#YY MM DD hh mm", Q.year - 2000, Q.month, Q.day, Q.hour, Q.minute),
    "parts and a clock": parts("Year Month Day Time", Q.year, Q.month, Q.day, Q.strftime("%R")),
    "day of the year": parts("Year DOY Hour", H.year, H.day_of_year, H.hour),
    "hour and minute": parts("Date Hour Minute", Q.date, Q.hour, Q.minute),
    "hour and quarter": parts("Date DeliveryHour Interval", Q.date, Q.hour + 1, Q.minute // 15 + 1),
    "hour ending": parts("Date Hr_End", H.date, H.hour + 1),
    "period": parts("Date SETT_PERIOD", Q.date, Q.hour * 4 + Q.minute // 15 + 1),
    "periods from 0": parts("Date Period", Q.date, Q.hour * 4 + Q.minute // 15),
    "any counter": parts("Date Kwartier", Q.date, Q.hour * 4 + Q.minute // 15 + 1),
    "digits": parts("Date Time", Q.strftime("%Y%m%d"), Q.strftime("%H%M")),
    "ranges": parts("Date Hours", H.date, [f"{i:02} - {(i + 1) % 24:02}" for i in H.hour]),
    "both ends": parts("Date From To", H.date, H.strftime("%R"), H.shift(1).strftime("%R")),
    "a report's time": parts("Reading ReportStart", H, H[0]),
    "each date once": parts(
        "Datum Position", np.where(Q.hour + Q.minute, "", Q.date), Q.hour * 4 + Q.minute // 15 + 1
    ),
    "French clock": parts("Date Heure", H.date, H.strftime("%Hh%M")),
    "twelve hours": parts(
        "Month Day Year Hour", H.strftime("%B"), H.day, H.year, H.strftime("%I %p")
    ),
    "French month": parts("Date", H.strftime("%d févr. %Y %R")),
    "Chinese": parts("时间", H.strftime("%Y年%m月%d日 %R")),
    "hour ending within": {"DATE (HE)": [f"{x:%m/%d/%Y} {x.hour + 1:02}" for x in H]},
    "a row's number": {"id": range(len(H)), "timestamp": [f"{x:%Y%m%d} {x.hour}:00" for x in H]},
    "a record's time": parts("LastUpdated ValidAt", H.shift(2), H),
}


@pytest.mark.parametrize("name", TIMINGS)
def test_time_over_several_columns(read, name):
    times = H if len(next(iter(TIMINGS[name].values()))) == len(H) else Q
    found = read(TIMINGS[name] | {"Alder": wave(times)})
    is_the_wave(found, times)
    assert found.sites.index.tolist() == ["Alder"]


@pytest.mark.parametrize("form", ["parquet", "xlsx"])
@pytest.mark.parametrize("name", ["two digits", "hour and quarter", "any counter", "hour ending"])
def test_typed_columns_of_time(tmp_path, name, form):
    times = H if name == "hour ending" else Q
    table = pd.DataFrame(TIMINGS[name] | {"Alder": wave(times)})
    (table.to_parquet if form == "parquet" else table.to_excel)(tmp_path / f"a.{form}", index=False)
    is_the_wave(wc.read_portfolio(tmp_path / f"a.{form}"), times)


@pytest.mark.parametrize("name", ["Kwartier", "Period"])
def test_a_large_file_of_periods(read, name):
    times = pd.date_range("2023-01-01", periods=96 * 700, freq="15min")
    numbers = times.hour * 4 + times.minute // 15 + 1
    is_the_wave(read({"Date": times.date, name: numbers, "Alder": wave(times)}), times)


def test_a_row_of_sums_under_the_periods(read):
    table = pd.DataFrame(TIMINGS["hour and quarter"] | {"Alder": wave(Q)}).rename(columns=str.upper)
    is_the_wave(read(table.to_csv(index=False) + "Total,2400,480,3846.84\n"), Q)


def test_times_along_the_header(read):
    found = read(pd.DataFrame(farms()).set_index("time").T.reset_index())
    is_the_wave(found, H)
    assert found.sites.index.tolist() == ["Alder", "Birch"]
    days = pd.DataFrame(wave(H).reshape(3, 24).T, columns=H[::24].date)
    is_the_wave(read(days.rename_axis("Hour").reset_index()), H)


def test_a_short_header_and_a_wordy_row_of_units(read):
    table = {"Market Day": H.strftime("%m/%d/%Y"), "Hour Ending": H.hour + 1, "MWh": wave(H)}
    is_the_wave(read(table, above="Hourly Wind Output\n\n"), H)
    text = pd.DataFrame({"time": Q, "Alder": wave(Q) / 4}).to_csv(index=False)
    is_the_wave(read(text.replace("Alder\n", "Alder\n,Energy (MWh)\n")), Q)


def test_two_rows_of_names(read):
    write("sites.csv", SITES)
    rows = pd.DataFrame(farms()).assign(speed=7)[["time", "Alder", "speed", "Birch", "speed"]]
    head = ",Alder,,Birch,\ntime,Power (MW),Wind speed (m/s),Power (MW),Wind speed (m/s)\n"
    found = read(head + rows.to_csv(index=False, header=False), "--sites sites.csv")
    np.testing.assert_allclose(found.power, rows[["Alder", "Birch"]])


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_numbered_farms_read_once_a_day_stay_farms(read, layout):
    days = pd.date_range("2025-01-01", periods=40)
    names = [f"farm{i}" if layout == "wide" else str(i) for i in range(1, 25)]
    table = pd.DataFrame({"date": days.date} | {n: wave(days, i) for i, n in enumerate(names)})
    found = read(table if layout == "wide" else table.melt("date", var_name="site"))
    assert (found.sites.index.tolist(), found.step) == (names, pd.Timedelta("1D"))


@pytest.mark.parametrize(
    ("where", "text", "hours"),
    [
        ("header", "time (+01:00)", 1),
        ("header", "Time (NZST)", 12),
        ("header", "Zeit (MEZ/MESZ)", 1),
        ("header", "timestamp_aest", 10),
        ("header", "Time (US/Central)", -6),
        ("header", "Time (EPT)", -5),
        ("above", "# All times are in Central European Time", 1),
        ("above", "# utc_offset: -5", -5),
        ("above", "# Generated 2025-03-01 10:00:00; all times UTC+3", 3),
        ("above", "# Units: time in UTC, local_time in Europe/Oslo, wind in m/s", 0),
        ("above", "Time zone,(UTC+09:30) Adelaide", 10.5),
        ("above", "Created,2025-03-01 10:00,UTC+2", 0),
        ("above", "Source: EST Ltd", 0),
        ("below", "All times are UTC+2", 2),
        ("cells", " EST", -5),
        ("cells", " Europe/Paris", 1),
        ("column", "-3", -3),
    ],
)
def test_a_zone_anywhere(read, where, text, hours):
    stamps = H.strftime("%F %R") + text * (where == "cells")
    table = {text if where == "header" else "time": stamps, "Alder": wave(H)}
    table = pd.DataFrame(table | ({"utc_offset": text} if where == "column" else {}))
    lines = [text * (where == "above"), table.to_csv(index=False), text * (where == "below")]
    found = read("\n".join(lines), "--timezone UTC")
    is_the_wave(found, (H - pd.Timedelta(hours=hours)).tz_localize("UTC"))


@pytest.mark.parametrize(
    ("header", "note", "factor"),
    [
        ("Alder (MWh/15min)", "", 4),
        ("Energy MWh Alder", "", 4),
        ("Alder (Megawatt hours)", "", 4),
        ("MWh_Alder", "", 4),
        ("Alder (MWh/h)", "", 1),
        ("Alder kW avg", "", 0.001),
        ("Alder_power", "", 1),
        ("Alder (%)", "", 0.5),
        ("Alder", "# All values are MWh", 4),
        ("Alder", "Generation MWh per quarter-hour", 4),
        ("Alder", "Output in MWh; capacity 50 MW", 4),
        ("Alder", "# Annual output 300 GWh", 1),
        ("Alder", "Turbines: 2000 kW", 1),
        ("Alder", "Operator: GW Wind", 1),
        ("Alder", "# Total energy (MWh): 1234", 1),
    ],
)
def test_a_unit_anywhere(read, header, note, factor):
    write("sites.csv", SITES)
    table = pd.DataFrame({"time": Q, header: wave(Q) / factor}).to_csv(index=False)
    for text in (f"{note}\n{table}", table + note):
        is_the_wave(read(text, "--sites sites.csv"), Q)


@pytest.mark.parametrize(
    "name", ["KW Nord", "MW1", "Hour Hill", "Last Chance", "Alder (est)", "Ora"]
)
def test_names_that_only_look_like_something_else(read, name):
    found = read({"time": H, name: wave(H), "Birch": wave(H, 1)})
    is_the_wave(found, H)
    assert (found.sites.index[0], found.unit) == (name, None)


@pytest.mark.parametrize(
    "other", ["ws100", "velocidad", "Demanda", "Portfolio", "row", "CCGT", "Spot (EUR/MWh)", "Hour"]
)
def test_more_columns_that_are_no_farms(read, other):
    with pytest.warns(wc.DataWarning, match="seem to be no wind farms"):
        found = read(farms() | {other: wave(H, 3)})
    assert found.sites.index.tolist() == ["Alder", "Birch"]


def test_other_fuels_and_rows_of_other_quantities(read):
    mix = {"time": H, "DE_solar_actual": wave(H, 1), "DE_wind_actual": wave(H)}
    is_the_wave(read(mix), H)
    fuels = pd.DataFrame({"time": H, "Hydro": wave(H, 1), "Wind": wave(H)})
    is_the_wave(read(fuels.melt("time", var_name="Primary Source")), H)
    sun = (wave(H, 1) * np.sin((H.hour - 6) * np.pi / 12)).to_numpy().round(2).clip(0)
    with pytest.warns(wc.DataWarning, match="follows the sun"):
        is_the_wave(read({"time": H, "Aurinko": sun, "Alder": wave(H)}), H)
    rows = pd.DataFrame({"time": H, "site": "Alder", "wind_speed": 7, "power": wave(H)})
    is_the_wave(read(rows.melt(["time", "site"])), H)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"time": H, "Wind speed (m/s)": wave(H)}, "no farm's output"),
        ({"time": H, "Alder (MWh)": 1e5 + wave(H).cumsum()}, "counter"),
        ({"date": H.date, "n": H.hour**2, "Alder": wave(H)}, "no time of day"),
        ({"Date": "2025-02-13", "Hour": 3, "Interval": [1, 2], "Alder": 5}, "whole day"),
        ({"Time": H[:24].strftime("%R"), "Alder": 5}, "no dates"),
        ({"time": H.strftime("%F %R CST"), "Alder": wave(H)}, "China"),
    ],
)
def test_refusals_name_the_cause(read, table, message):
    write("sites.csv", SITES[:1])
    with pytest.raises(wc.InputError, match=message):
        read(table, "--sites sites.csv")


NAMES, PLACES = ["Alder", "Birch"], {"Latitude": [55.1, 55.3], "Longitude": [-8.5, -8.4]}
TWICE = {"Name": ["Alder", *NAMES], "Lat": [55.1, 55.1, 55.3], "Lon": [-8.5, -8.5, -8.4]}
REGISTERS = {
    "Reg Cap": {"DUID": NAMES, "Reg Cap (MW)": [50, 60], "Max Cap (MW)": 70} | PLACES,
    "Spanish": {
        "Nombre": NAMES,
        "Potencia (MW)": [50, 60],
        "Latitud": 55.1,
        "Longitud": [-8.5, -8],
    },
    "degrees": {"Name": NAMES, "MW": [50, 60], "Lat": "55°06'N", "Lon": ["8°30'W", "8.4 W"]},
    "points": {"Name": NAMES, "Pmax": [50, 60], "geometry": ["POINT (-8.5 55.1)", "POINT (8 55)"]},
    "repeated": TWICE
    | {"Total project capacity (MW)": [50, 50, 60], "Turbine capacity (MW)": [2, 3, 3]},
    "retired": TWICE | {"Capacity": [20, 50, 60], "Status": ["Retired", "Operating", "Operating"]},
}


@pytest.mark.parametrize("name", REGISTERS)
def test_registers(read, name):
    write("sites.csv", REGISTERS[name])
    sites = read(farms(), "--sites sites.csv").sites
    assert sites["capacity"].to_dict() == {"Alder": 50, "Birch": 60}
    assert sites.loc["Alder", ["lat", "lon"]].tolist() == pytest.approx([55.1, -8.5])


def test_a_coordinate_that_is_no_number_is_refused(read):
    write("sites.csv", {"site": NAMES, "capacity": 50, "lat": 55, "lon": ["8.5-", "8.4-"]})
    with pytest.raises(wc.InputError, match=r"'8\.5-' under 'lon'"):
        read(farms(), "--sites sites.csv")


def test_the_capacities_can_be_named(read):
    write("sites.csv", {"site": NAMES, "Moc": [50, 60]})
    with pytest.raises(wc.InputError, match="--capacity-column"):
        read(farms(), "--sites sites.csv")
    assert read(farms(), "--sites sites.csv --capacity-column Moc").sites["capacity"].sum() == 110


RUNS = pd.MultiIndex.from_product([H[:48:12], range(1, 25), NAMES]).to_frame(
    False, ["i", "h", "site"]
)
ISSUE, LEAD, SPEED = RUNS["i"], RUNS["h"], 6 + RUNS["h"] / 10 + (RUNS["site"] == "Birch")
VALID, TWO = ISSUE + pd.to_timedelta(LEAD, "h"), pd.Timedelta("2h")
TIMES = {"issue_time": ISSUE, "time": VALID}
WEATHER = {
    "seconds": {"issue_time": ISSUE, "lead (s)": 3600 * LEAD, "ws": SPEED},
    "ISO spans": {"issue_time": ISSUE, "step": "PT" + LEAD.astype(str) + "H", "ws": SPEED},
    "valid as a lead": {"ref_datetime": ISSUE, "valid_time": LEAD, "WindSpeed:100": SPEED},
    "GRIB's keys": {"dataDate": ISSUE.dt.strftime("%Y%m%d"), "dataTime": 100 * ISSUE.dt.hour}
    | {"step": LEAD, "ws": SPEED},
    "cycle": {"date": ISSUE.dt.date, "cycle": ISSUE.dt.hour, "lead": LEAD, "ws": SPEED},
    "parts": {
        f"{role}_{part}": getattr(own.dt, part)
        for role, own in (("issue", ISSUE), ("valid", VALID))
        for part in ("year", "month", "day", "hour")
    }
    | {"ws": SPEED},
    "Kmph": TIMES | {"windspeedKmph": 3.6 * SPEED},
    "unit within": TIMES | {"Windgeschwindigkeit (km/h) 100 m": 3.6 * SPEED},
    "tenths": TIMES | {"wind_spd (0.1 m/s)": 10 * SPEED},
    "column of units": TIMES | {"ws": SPEED / 0.44704, "ws_unit": "mi/h"},
    "column of zones": {
        "issue_time": ISSUE + TWO,
        "time": VALID + TWO,
        "tz": "+02:00",
        "ws": SPEED,
    },
    "one height": TIMES | {"height": 100, "ws": SPEED},
}


def weather(name="w.csv"):
    write("sites.csv", SITES)
    return wc.read_weather(name, "sites.csv", timezone="UTC")


def is_the_runs(table):
    expected = pd.DataFrame(TIMES | {"site": RUNS["site"], "x": SPEED})
    expected = expected.pivot(index=list(TIMES), columns="site", values="x")
    for level in TIMES:
        table = table.tz_convert(None, level=level)
    assert table.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(table, expected)


@pytest.mark.parametrize("name", WEATHER)
def test_weather_in_more_spellings(read, name):
    write("w.csv", WEATHER[name] | {"site": RUNS["site"]})
    (table,) = weather().values()
    is_the_runs(table)


@pytest.mark.parametrize("form", ["comments", "row of units", "records", "leads", "issues"])
def test_what_a_weather_file_says_of_itself(read, form):
    rows, name = pd.DataFrame(TIMES | {"site": RUNS["site"], "ws": SPEED}), "w.csv"
    fast = rows.assign(ws=3.6 * SPEED)
    if form == "comments":
        late = fast.assign(issue_time=ISSUE + TWO, time=VALID + TWO)
        write(name, late, "# Wind speed in km/h\n# Time zone: UTC+2\n")
    elif form == "row of units":
        Path(name).write_text(fast.to_csv(index=False).replace("ws\n", "ws\n,,,km/h\n"))
    elif form == "records":
        Path(name).write_text(json.dumps(rows.astype(str).to_dict("records")))
    elif form == "leads":
        wide = rows.assign(h=LEAD).pivot(index=["issue_time", "site"], columns="h", values="ws")
        write(name := "wind_speed.csv", wide.add_prefix("h+").reset_index())
    else:
        for at, (issue, run) in enumerate(rows.groupby("issue_time")):
            write(f"run{at}.csv", run.drop(columns="issue_time"), f"# Issued: {issue} UTC\n")
        name = "run?.csv"
    (table,) = weather(name).values()
    is_the_runs(table)


@pytest.mark.parametrize(
    ("column", "labels", "names"),
    [
        ("height", (100, 10), ["ws_100m", "ws_10m"]),
        ("model", ("ICON", "GFS"), ["icon:ws", "gfs:ws"]),
    ],
)
def test_rows_of_several_heights_or_models(read, column, labels, names):
    rows = pd.DataFrame(TIMES | {"site": RUNS["site"], "ws": SPEED})
    write(
        "w.csv",
        pd.concat([rows.assign(**{column: labels[0]}), rows.assign(**{column: labels[1]}, ws=3)]),
    )
    found = weather()
    assert list(found) == names
    is_the_runs(found[names[0]])


@pytest.mark.parametrize(
    "pair", [("uwnd", "vwnd"), ("eastward_wind", "northward_wind"), ("x_wind_10m", "y_wind_10m")]
)
def test_components_under_other_names_give_a_speed(pair):
    wind = pd.DataFrame(farms()).set_index("time") / 4
    portfolio = wc.Portfolio(
        wind[:48], SITES.set_axis(["site", "capacity"], axis=1), dict.fromkeys(pair, wind)
    )
    assert f"{'_'.join(pair)}_speed" in wc.fit(portfolio, "t").summary()


def test_weather_for_other_sites_is_left_out_with_a_word(read):
    write("w.csv", TIMES | {"site": RUNS["site"].replace("Birch", "Burch"), "ws": SPEED})
    with pytest.warns(wc.DataWarning, match="'Burch', which are no sites"):
        assert weather()["ws"].columns.tolist() == ["Alder"]


def test_a_weather_stamp_centuries_away_is_refused(read):
    write("w.csv", {"time": ["2025-02-13 00:00", "4605-02-13 00:00"], "site": "Alder", "ws": 5})
    with pytest.raises(wc.InputError, match="line 3"):
        weather()


def test_open_meteos_head_alone_is_refused(read):
    write("w.csv", {"latitude": [55], "longitude": 8, "utc_offset_seconds": 0})
    with pytest.raises(wc.InputError, match="no table of times"):
        weather()


def test_compass_points(read):
    write(
        "w.csv", TIMES | {"site": RUNS["site"], "wind_direction": ["NNE", "SW"] * (len(RUNS) // 2)}
    )
    assert weather()["wind_direction"].iloc[0].tolist() == [22.5, 225]


START, END = "2025-02-16 06:00", "2025-02-16 12:00"
NOTICE = {"site": ["Alder"], "start": START, "end": END}
SCHEDULES = {
    "Elexon": (
        {
            "assetId": ["Alder"],
            "eventStartTime": START,
            "eventEndTime": END,
            "availableCapacity": 20,
        },
        "",
    ),
    "validity": (
        {"name": ["Alder"], "valid_from": START, "valid_to": END, "setpoint (kW)": 20e3},
        "",
    ),
    "per cent": (NOTICE | {"available (%)": 40}, ""),
    "unit": (NOTICE | {"available": 20e3}, "# Unit: kW\n"),
    "zone": (
        NOTICE | {"start": "2025-02-16 08:00", "end": "2025-02-16 14:00", "available": 20},
        "# Times in UTC+2\n",
    ),
    "date and clock": ({"date": "2025-02-16", "time": ["06:00", "12:00"], "Alder": [20, None]}, ""),
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_schedules_in_more_spellings(read, name):
    write("sites.csv", SITES)
    write("schedule.csv", *SCHEDULES[name])
    found = read(farms(), "--sites sites.csv --availability schedule.csv --timezone UTC")
    ceiling = wc.fit(found, "t").forecast(14, 10).ceiling
    assert ceiling[:, 0].tolist() == [1] * 6 + [0.4] * 6 + [1] * 2


def test_a_schedule_in_shares_is_doubted(read):
    write("sites.csv", SITES)
    write("schedule.csv", {"time": [START, END], "Alder": [0.4, 1]})
    with pytest.warns(wc.DataWarning, match="as shares would be"):
        read(farms(), "--sites sites.csv --availability schedule.csv")
