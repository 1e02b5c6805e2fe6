"""The same weather in every form that it comes in."""

import json

import eccodes
import numpy as np
import pandas as pd
import pytest
import windcore as wc
import xarray as xr
from windcore.cli import main

SITES = pd.DataFrame(
    {"lat": [54.2, 55.6], "lon": [-1.3, 0.4], "capacity": 10.0},
    pd.Index(["Ås", "b 2"], name="site"),
)
ISSUES = pd.date_range("2025-03-29", periods=4, freq="12h", tz="UTC")
LEADS = np.arange(0, 25, 3)
LATS, LONS = np.arange(57, 52.9, -1.0), np.arange(-3, 3.1, 1.0)


def wind(name, run, lead, lat, lon):
    """Linear in place, so that interpolation is exact."""
    return {"u100": 6, "v100": -3}[name] + np.sin(run + lead / 7) + 0.3 * (lat - 55) + 0.2 * lon


@pytest.fixture(scope="module")
def long():
    rows = [
        (
            issue,
            issue + pd.Timedelta(hours=int(lead)),
            lead,
            site,
            *(wind(n, run, lead, lat, lon) for n in ("u100", "v100")),
        )
        for run, issue in enumerate(ISSUES)
        for lead in LEADS
        for site, lat, lon in SITES[["lat", "lon"]].itertuples()
    ]
    return pd.DataFrame(rows, columns=["issue_time", "time", "lead", "site", "u100", "v100"])


def csv(table, folder, name="w.csv", **options):
    table.to_csv(folder / name, index=False, **options)
    return folder / name


def each_run(long, folder):
    for issue, run in long.groupby("issue_time"):
        csv(run.drop(columns=["issue_time", "lead"]), folder, f"run_{issue:%Y%m%d%H}.csv")
    return folder / "run_*.csv"


def wide(long, folder):
    table = long.pivot(index=["issue_time", "time"], columns="site", values=["u100", "v100"])
    return csv(table.set_axis([f"{s}_{n}" for n, s in table], axis=1).reset_index(), folder)


def each_variable(long, folder):
    for name in ("u100", "v100"):
        csv(
            long.pivot(index=["issue_time", "time"], columns="site", values=name).reset_index(),
            folder,
            f"{name}.csv",
        )
    return folder / "?100.csv"


def local(long, folder):
    times = {
        n: long[n].dt.tz_convert("Europe/Berlin").dt.strftime("%d.%m.%Y %H:%M")
        for n in ("issue_time", "time")
    }
    table = long.assign(**times).drop(columns="lead")
    return csv(table, folder, sep=";", decimal=",", encoding="utf-16"), {
        "timezone": "Europe/Berlin"
    }


def dataset(lons=LONS):
    run, lead, lat, lon = np.meshgrid(
        range(4), LEADS, LATS, (lons + 180) % 360 - 180, indexing="ij"
    )
    values = {
        n: (("time", "step", "latitude", "longitude"), wind(n, run, lead, lat, lon))
        for n in ("u100", "v100")
    }
    axes = {
        "time": ISSUES.tz_convert(None),
        "step": pd.to_timedelta(LEADS, "h"),
        "latitude": LATS,
        "longitude": lons,
    }
    return xr.Dataset(values, axes)


def netcdf(long, folder, data=None):
    (dataset(np.arange(360.0)) if data is None else data).to_netcdf(folder / "w.nc")
    return folder / "w.nc"


def thredds(long, folder):
    """GFS's names, with heights as an axis, and a file for each run."""
    names = {n: f"{n[0]}-component_of_wind_height_above_ground" for n in ("u100", "v100")}
    for at in range(4):
        run = (
            dataset().isel(time=at).rename(time="reftime", latitude="lat", longitude="lon", **names)
        )
        run = (
            run.assign_coords(time=run["reftime"] + run["step"])
            .swap_dims(step="time")
            .drop_vars("step")
        )
        run.expand_dims(height_above_ground2=[100.0]).to_netcdf(folder / f"gfs{at}.nc")
    return folder / "gfs*.nc"


def zarr(long, folder):
    data = dataset().rename(
        time="init_time", step="lead_time", u100="wind_u_100m", v100="wind_v_100m"
    )
    data.sortby("latitude").to_zarr(folder / "w.zarr", consolidated=False)
    return folder / "w.zarr"


def grib(long, folder):
    with (folder / "w.grib2").open("wb") as stream:
        for (run, issue), lead, name in (
            (r, h, n) for r in enumerate(ISSUES) for h in LEADS for n in ("u100", "v100")
        ):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            keys = {
                "Ni": len(LONS), "Nj": len(LATS), "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1,
                "latitudeOfFirstGridPointInDegrees": 57, "latitudeOfLastGridPointInDegrees": 53,
                "longitudeOfFirstGridPointInDegrees": 357, "longitudeOfLastGridPointInDegrees": 3,
                "dataDate": int(f"{issue:%Y%m%d}"), "dataTime": 100 * issue.hour, "step": int(lead),
                "shortName": f"100{name[0]}", "bitsPerValue": 16,
            }  # fmt: skip
            for key, value in keys.items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, wind(name, run, lead, LATS[:, None], LONS).ravel())
            eccodes.codes_write(message, stream)
            eccodes.codes_release(message)
    return folder / "w.grib2"


FORMS = {
    "long": lambda t, f: csv(t.drop(columns="lead"), f),
    "shuffled": lambda t, f: csv(t.sample(frac=1, random_state=0).iloc[:, ::-1], f),
    "issue and lead": lambda t, f: csv(t.drop(columns="time"), f),
    "valid and lead": lambda t, f: csv(t.drop(columns="issue_time"), f),
    "time and step": lambda t, f: csv(t.drop(columns="time").rename(columns={"issue_time": "time", "lead": "step"}), f),
    "leads as text": lambda t, f: csv(t.drop(columns="time").assign(lead=t["lead"].astype(str) + "h"), f),
    "tidy": lambda t, f: csv(t.drop(columns="lead").melt(["issue_time", "time", "site"]), f),
    "points": lambda t, f: csv(t.join(SITES[["lat", "lon"]] + 0.02, on="site").drop(columns="site"), f),
    "knots": lambda t, f: csv(t.assign(u100=t["u100"] / 0.514444, v100=t["v100"] * 3.6)
                              .rename(columns={"u100": "U100 (knots)", "v100": "v100 [km/h]"}), f),
    "parquet": lambda t, f: t.to_parquet(f / "w.parquet") or f / "w.parquet",
    **{form.__name__: form for form in (wide, each_variable, each_run, local, netcdf, thredds, zarr, grib)},
}  # fmt: skip


def read(form, long, folder):
    found = FORMS[form](long, folder)
    files, options = found if isinstance(found, tuple) else (found, {})
    return wc.read_weather(files, SITES, **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_weather_and_forecast(form, long, tmp_path):
    found = read(form, long, tmp_path)
    expected = {
        n: long.pivot(index=["issue_time", "time"], columns="site", values=n)
        for n in ("u100", "v100")
    }
    times = pd.date_range(ISSUES[0], periods=40, freq="1h")
    power = pd.DataFrame(
        5 + 3 * np.sin(np.arange(80).reshape(40, 2) ** 1.1 / 9), times, SITES.index
    )
    portfolios = [wc.Portfolio(power, SITES, weather) for weather in (found, expected)]
    assert sorted(found) == ["u100", "v100"]
    for name in found:
        pd.testing.assert_frame_equal(*(own.weather[name] for own in portfolios), atol=1e-3)
    model = wc.Model("t", integration="mode")
    np.testing.assert_allclose(
        *(wc.fit(own, model).forecast(12, 20, 0).samples for own in portfolios), atol=5e-3
    )
    assert not list(tmp_path.glob("*.idx"))


def test_names_pick_a_variable_or_name_a_source(long, tmp_path):
    path = csv(long, tmp_path)
    assert list(wc.read_weather({"v100": path, "icon": path, "gfs:u100": path}, SITES)) == [
        "v100",
        "icon:u100",
        "icon:v100",
        "gfs:u100",
    ]
    with pytest.raises(wc.InputError, match="has no 'wind_speed', only 'u100', 'v100'"):
        wc.read_weather({"wind_speed": path}, SITES)


def test_members_in_a_table_and_in_a_grid(long, tmp_path):
    table = pd.concat([long.assign(member=n, u100=long["u100"] + n) for n in range(3)])
    data = xr.concat(
        [dataset().assign(u100=dataset()["u100"] + n) for n in range(3)],
        pd.Index(range(3), name="number"),
    )
    found = [
        wc.read_weather(path, SITES)["u100"]
        for path in (csv(table, tmp_path), netcdf(long, tmp_path, data))
    ]
    assert found[0].index.names == found[1].index.names == ["issue_time", "time", "member"]
    np.testing.assert_allclose(found[0][SITES.index], found[1][SITES.index])


def test_a_projected_grid_and_directions_across_north(tmp_path):
    lat, lon = np.meshgrid(np.arange(53, 57, 0.1), np.arange(-2, 1, 0.1), indexing="ij")
    direction = np.where(np.indices(lat.shape).sum(axis=0) % 2, 355.0, 5.0)
    values = {
        "wind_speed": (("time", "y", "x"), [lat]),
        "wind_direction": (("time", "y", "x"), [direction]),
    }
    axes = {
        "time": ISSUES[:1].tz_convert(None),
        "lat": (("y", "x"), lat + 0.03),
        "lon": (("y", "x"), lon + lat / 900),
    }
    found = wc.read_weather(netcdf(None, tmp_path, xr.Dataset(values, axes)), SITES)
    np.testing.assert_allclose(found["wind_speed"].iloc[0], SITES["lat"] - 0.03, atol=0.03)
    assert np.cos(np.radians(found["wind_direction"])).min(axis=None) > 0.99


@pytest.mark.parametrize("kind", ["csv", "json"])
def test_open_meteos_answers(kind, tmp_path):
    times, places = ["2025-07-14T02:00", "2025-07-14T03:00"], [(55.62, 0.38), (54.19, -1.31)]
    if kind == "json":
        text = json.dumps([
            {"latitude": lat, "longitude": lon, "utc_offset_seconds": 7200, "hourly_units": {"wind_speed_100m": "km/h"},
             "hourly": {"time": times, "wind_speed_100m": [36 * (1 + at), None]}}
            for at, (lat, lon) in enumerate(places)
        ])  # fmt: skip
    else:
        text = "location_id,latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        text += "".join(
            f"{at},{lat},{lon},0,7200,Europe/Berlin,GMT+2\n" for at, (lat, lon) in enumerate(places)
        )
        text += "\nlocation_id,time,wind_speed_100m (km/h)\n"
        text += "".join(
            f"{at},{times[0]},{36 * (1 + at)}\n{at},{times[1]},NaN\n" for at in range(2)
        )
        text += "\nlocation_id,time,temperature_2m_max (°C)\n0,2025-07-14,20\n1,2025-07-14,21\n"
    (tmp_path / "answer").write_text(text)
    found = wc.read_weather(tmp_path / "answer", SITES)["wind_speed_100m"]
    assert found.index[0] == pd.Timestamp("2025-07-14", tz="UTC")
    np.testing.assert_allclose(found[SITES.index], [[20, 10], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("change", "message", "options"),
    [
        (lambda t: t.drop(columns="lead").rename(columns={"issue_time": "a", "time": "b"}),
         "--issue-column", {"issue_column": "a"}),
        (lambda t: t.drop(columns="lead").rename(columns={"issue_time": "forecast_time"}),
         "--valid-column", {"valid_column": "time"}),
        (lambda t: t[t["lead"] == 24].drop(columns="issue_time"), "--valid-column time", {"valid_column": "time"}),
        (lambda t: t.drop(columns="time").rename(columns={"lead": "k"}), "--lead-column", {"lead_column": "k"}),
        (lambda t: t.drop(columns=["lead", "issue_time"]), "line .*runs that overlap", None),
        (lambda t: t.drop(columns="site"), "Add a column site", None),
    ],
)  # fmt: skip
def test_a_refusal_names_what_settles_it(long, tmp_path, change, message, options):
    path = csv(change(long), tmp_path)
    with pytest.raises(wc.InputError, match=message):
        wc.read_weather(path, SITES)
    if options:
        found = wc.read_weather(path, SITES, **options)["u100"]["Ås"]
        expected = long[long["site"] == "Ås"].set_index(["issue_time", "time"])["u100"]
        np.testing.assert_allclose(found, expected[found.index])


def test_grids_that_cannot_be_used(long, tmp_path):
    path = netcdf(long, tmp_path, dataset())
    with pytest.raises(wc.InputError, match="'b 2' lie outside the grid"):
        wc.read_weather(path, SITES.assign(lon=[0, 20]))
    with pytest.raises(wc.InputError, match="add lat and lon"):
        wc.read_weather(path, SITES[["capacity"]])
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(wc.InputError, match="cannot be read as a grid"):
        wc.read_weather(path, SITES)


def test_the_shared_files_need_no_options(shared):
    folder = shared / "faults"
    for file, case in json.loads((folder / "expected.json").read_text()).items():
        if "--weather" not in case["args"]:
            continue
        words = case["args"].split()
        name, sites = words[4].split("=")[0], folder / words[2]
        table = wc.read_weather({name: folder / file}, sites)[name]
        assert any(table.equals(own) for own in wc.read_weather(folder / file, sites).values())
        table = table.groupby("time").last()
        assert list(table.index[[0, -1]]) == [pd.Timestamp(case[end]) for end in ("first", "last")]
        first = case["first_values"]
        assert table["Alder"].tolist()[:2] == (first["Alder"] if isinstance(first, dict) else first)
        arguments = [
            str(folder / w) if w.endswith(".csv") else w.replace("FILE", str(folder / file))
            for w in words
        ]
        assert (
            main(["check", *arguments, *(["--timezone", "UTC"] * (file == "wtk_date_parts.csv"))])
            == 0
        )
    folder = shared / "data" / "gefcom2012_contest"
    runs = wc.read_weather(folder / "weather.csv.gz", folder / "sites.csv")
    assert runs["u10"].index.names == ["issue_time", "time"]
    assert runs["v10"].iloc[0, :2].tolist() == [-0.79, -1.93]


def plain_grid(names, variables, **more):
    times = pd.date_range("2025-01-01", periods=3, freq="h")
    speed = np.broadcast_to(LATS[:, None] - 50, (3, len(LATS), len(LONS)))
    axes = (
        times,
        (names[1], LATS, {"units": "degrees_north"}),
        (names[2], LONS, {"units": "degrees_east"}),
    )
    values = {name: (names, factor * speed) for name, factor in variables.items()}
    return xr.Dataset(values, dict(zip(names, axes, strict=True)) | more)


def two_layers(axis, labels, factors, **attributes):
    layers = [
        plain_grid(("time", "lat", "lon"), {"u100" if axis == "expver" else "u": f})
        for f in factors
    ]
    return xr.concat(layers, axis).assign_coords({axis: (axis, labels, attributes)})


GRIDS = {
    "wgrib2": lambda: plain_grid(
        ("time", "lat", "lon"), {"UGRD_100maboveground": 1, "UGRD_200mb": 9}
    ),
    "NOMADS": lambda: plain_grid(
        ("time", "lat", "lon"), {"ugrd100m": 1, "ugrdtrop": 9, "ugrdmwl": 9}
    ),
    "CF attributes": lambda: plain_grid(("t", "y", "x"), {"U100": 1}),
    "numbered time": lambda: plain_grid(("time1", "Latitude", "Longitude"), {"u100": 1}),
    "levels in metres": lambda: two_layers("level", [100, 900], [1, 9], units="m"),
    "ERA5's versions": lambda: two_layers("expver", [1, 5], [np.nan, 1]),
}


@pytest.mark.parametrize("name", GRIDS)
def test_only_the_wind_near_the_ground_is_taken_from_a_grid(name, tmp_path):
    GRIDS[name]().to_netcdf(tmp_path / "grid.nc")
    found = wc.read_weather(tmp_path / "grid.nc", SITES)
    assert list(found) == ["u100"]
    np.testing.assert_allclose(found["u100"], [SITES["lat"] - 50] * 3)


@pytest.mark.parametrize("dropped", ["time", "issue_time"])
@pytest.mark.parametrize("lead", ["1e33", "-1e33", "2400000", "100000 days"])
def test_a_lead_of_centuries_is_refused_with_its_line(long, tmp_path, dropped, lead):
    leads = long["lead"].astype(str) + ("h" if "days" in lead else "")
    table = long.drop(columns=dropped).assign(lead=leads.mask(long.index == 3, lead))
    with pytest.raises(wc.InputError, match=r"line 5: a lead of .* hours"):
        wc.read_weather(csv(table, tmp_path), SITES)


@pytest.mark.parametrize("lead", [1e33, 2_400_000])
def test_a_lead_of_centuries_in_a_grid(long, tmp_path, lead):
    data = dataset().assign_coords(step=[*LEADS[:-1], lead])
    with pytest.raises(wc.InputError, match=r"w\.nc: a lead of .* hours"):
        wc.read_weather(netcdf(long, tmp_path, data), SITES)
