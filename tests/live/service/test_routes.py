"""windcore serve on loopback: its routes, its guards and its page."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import httpx
import pandas as pd
import pytest
import uvicorn
import windcore as wc
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families
from windcore.cli import main
from windcore.cli.serve import bind_socket
from windcore.live.service import Rules, create_app

ODD, TOKEN = "<img src=x onerror=alert(1)>", "0123456789abcdef"


@pytest.fixture(scope="module")
def whole():
    sites = pd.DataFrame(
        {"lat": [55, 55.2, 55.4], "lon": 9, "capacity": 100.0, "region": ["<b>N", "<b>N", "S"]},
        ["a", "b", ODD],
    )
    start = pd.Timestamp("2025-03-25", tz="Europe/Berlin")
    return wc.simulate(sites, "6D", step="1h", start=start, logit_margin=0, weather="60h")


@contextmanager
def serving(whole, folder, rules=Rules()):  # noqa: B008
    runs = whole.weather["wind_speed"]
    known = {"wind_speed": runs[runs.index.get_level_values(0) <= whole.times[99]]}
    past, model = (
        wc.Portfolio(whole.power[:100], whole.sites, known, unit="MW"),
        wc.Model("t", integration="mode"),
    )
    with (
        wc.Live(folder / "m.npz", past, model, clock=lambda: whole.times[100]) as live,
        bind_socket("127.0.0.1", 0) as door,
    ):
        server = uvicorn.Server(uvicorn.Config(create_app(live, rules), log_config=None))
        (thread := threading.Thread(target=server.run, args=([door],))).start()
        try:
            with httpx.Client(
                base_url=f"http://127.0.0.1:{door.getsockname()[1]}", timeout=60, trust_env=False
            ) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def client(whole, tmp_path):
    with serving(whole, tmp_path) as own:
        yield own


def readings(power):
    return {
        "readings": [
            {"time": t.isoformat(), "site": s, "power": x} for (t, s), x in power.stack().items()
        ]
    }


def table(client, path="/forecast", **query):
    return pd.DataFrame(client.get(path, params=query).raise_for_status().json())


def test_a_reading_far_ahead_is_not_accepted_and_stops_nothing(client, whole, monkeypatch, caplog):
    row = whole.power[100:101]
    answer = client.post("/readings", json=readings(row[["a"]].shift(freq="480h"))).json()
    assert (answer["accepted"], answer["set_aside"][0]["reason"]) == (0, "stray time")
    assert "in the future" in answer["warnings"][0]
    assert answer["warnings"][0] in caplog.messages
    answer = client.post("/readings", json=readings(row)).json()
    assert (answer["accepted"], answer["origin"], answer["warnings"]) == (
        3,
        row.index[0].isoformat(),
        [],
    )
    monkeypatch.setattr(wc.Live, "take", None)  # The refusal comes before any lock.
    assert (
        "too far"
        in client.post("/readings", json=readings(row.shift(freq="2900h"))).json()["detail"]
    )


def test_a_forecast_is_computed_once_for_each_state(client, whole, monkeypatch):
    calls, forecast = [], wc.Fit.forecast
    monkeypatch.setattr(
        wc.Fit, "forecast", lambda *given, **more: calls.append(1) or forecast(*given, **more)
    )
    first = [table(client, level=level) for level in ("total", "site", "region", "total")]
    assert len(calls) == 1
    assert table(client, level="site", name="b").equals(
        first[1].query("name == 'b'").reset_index(drop=True)
    )
    client.post("/readings", json=readings(whole.power[100:101])).raise_for_status()
    assert table(client)["time"][0] == first[0]["time"][1]
    assert len(calls) == 2
    (origin,) = client.get("/issued").json()
    assert table(client, "/issued", origin=origin)["q50"].tolist() == pytest.approx(
        table(client)["q50"].tolist()
    )
    assert client.get("/issued", params={"origin": origin, "level": "owner"}).status_code == 404


def test_delivery_periods_and_the_ages(client):
    day = table(client, day_ahead=True, every="1h", shortfall_cost=30, surplus_cost=20)
    assert (len(day), day["end"].iloc[-1]) == (23, "2025-03-31T00:00:00+02:00")
    assert day["bid"].equals(day["q40"])
    assert table(client, **{"from": "2025-03-30", "to": "2025-03-30"})["q40"].equals(day["q40"])
    headers = client.get("/forecast?horizon=9D").headers
    assert (headers["Windcore-Readings-Age"], headers["Windcore-Weather-Age"]) == ("3600", "10800")
    assert "weather" in json.loads(headers["Windcore-Warnings"])[0]


def test_weather_schedules_and_sites_reach_the_forecast(client, whole):
    now, before = whole.times[100], table(client, level="site", name="a")["mean"]
    hours = [(now + pd.Timedelta(hours=lead)).isoformat() for lead in range(8)]
    rows = [
        {"issue_time": hours[0], "time": at, "site": s, "values": {"wind_speed": 13}}
        for at in hours
        for s in whole.sites.index
    ]
    assert client.post("/weather", json={"weather": rows}).json()["weather_age"] == 0
    assert table(client, level="site", name="a")["mean"].mean() > before.mean() + 5
    for route, site in (("/limit", "a"), ("/availability", "b")):
        notice = {"site": site, "start": hours[0], "level": 2, "event": "x"}
        client.post(route, json={"notices": [notice]}).raise_for_status()
        assert table(client, level="site", name=site)["q95"].max() <= 2
    client.post(
        "/availability", json={"notices": [notice | {"revision": 2, "status": "Cancelled"}]}
    ).raise_for_status()
    assert table(client, level="site", name="b")["q95"].max() > 20
    sites = client.get("/sites").json()["sites"][1:]
    client.put(
        "/sites", json={"sites": [*sites, sites[0] | {"site": "new", "region": "W"}]}
    ).raise_for_status()
    assert set(table(client, level="site")["name"]) == {"b", ODD, "new"}
    assert set(table(client, level="region")["name"]) == {"<b>N", "S", "W"}


def test_metrics(client, whole):
    for row in range(100, 104):
        client.post("/readings", json=readings(whole.power.iloc[[row]])).raise_for_status()
    client.post("/refit")
    families = text_string_to_metric_families(client.get("/metrics").text)
    found = {
        (s.name.removeprefix("windcore_"), *s.labels.values()): s.value
        for f in families
        for s in f.samples
    }
    assert found["readings_total", "accepted"] == 12
    assert found["refits_total", "done"] == 1
    assert found["request_seconds_count", "/readings"] == 4
    assert found["weather_age_seconds",] == 10800
    assert found["coverage_percent",] == client.get("/scores").json()["covered"]


def test_other_pages_and_large_requests_are_refused(client):
    for headers in (
        {"Origin": "http://other.test"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "other.test"},
    ):
        assert client.post("/refit", headers=headers).status_code == 403
    assert client.post("/refit", headers={"Origin": str(client.base_url)}).status_code == 202
    assert client.post("/readings", content=iter([b"{}"])).status_code == 411
    for query, cause in (
        ("horizon=36D", "840h"),
        ("to=2026-01-01", "840h"),
        ("samples=10001", "10000"),
        ("to=9999-12-31", "centuries"),
    ):
        assert cause in client.get(f"/forecast?{query}").json()["detail"]


def test_a_token_guards_all_but_a_bare_health_check(whole, tmp_path):
    with serving(whole, tmp_path, Rules(TOKEN, most_values=1000)) as client:
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        paths = client.get("/openapi.json", headers=bearer).json()["paths"]
        routes = [(method, path) for path in paths.keys() - {"/health"} for method in paths[path]]
        for method, path in [
            *routes,
            *(("get", path) for path in ("/", "/docs", "/openapi.json", "/page/overview")),
        ]:
            for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Basic !"}):
                assert client.request(method, path, headers=headers).status_code == 401
        assert client.get("/health").json() == {"status": "ok"}
        assert "origin" in client.get("/health", auth=("anyone", TOKEN)).json()
        assert "fewer samples" in client.get("/forecast", headers=bearer).json()["detail"]


def test_the_command_needs_a_token_beyond_loopback(tmp_path, monkeypatch, capsys):
    command = ["serve", "--state", str(tmp_path / "m.npz"), "--host", "0.0.0.0"]
    for token, cause in ((None, "give a token"), ("short", "16 or more"), (TOKEN, "needs --power")):
        monkeypatch.setenv("WINDCORE_TOKEN", token) if token else monkeypatch.delenv(
            "WINDCORE_TOKEN", False
        )
        assert main(command) == 2
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize("width", [1280, 380])
def test_the_page(whole, tmp_path, browser, width):
    with serving(whole, tmp_path, Rules(TOKEN)) as client:
        client.auth, trouble, requests = ("", TOKEN), [], []
        page = browser.new_page(
            viewport={"width": width, "height": 900},
            http_credentials={"username": "", "password": TOKEN},
        )
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(str(client.base_url))
        expect(page.locator("#status")).to_have_text("Running")
        for row in (100, 101):
            client.post(
                "/readings",
                json=readings(whole.power.iloc[[row]].assign(b=-9999 if row == 100 else 50)),
            )
        client.post("/readings", json=readings(whole.power[102:103]))
        expect(page.locator("#farms .faulty")).to_contain_text("impossible", timeout=15000)
        expect(page.locator("#persistence")).to_contain_text("persistence")
        expect(page.locator("#farms")).to_contain_text(ODD)
        for label, level in ((ODD, "site"), ("<b>N", "region")):
            page.select_option("#series", label=label)
            median = table(client, level=level, name=label)["q50"].iloc[-1]
            for _ in range(100):
                if page.evaluate(
                    "document.getElementById('fan').data?.[4].y.at(-1)"
                ) == pytest.approx(median):
                    break
                time.sleep(0.1)
        area = page.locator("#fan .nsewdrag")
        area.hover(position={"x": area.bounding_box()["width"] - 2, "y": 50}, force=True)
        expect(page.locator("#fan .hoverlayer")).to_contain_text(f"{median:.1f}")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert not trouble
        assert all(url.startswith(str(client.base_url)) for url in requests)
    expect(page.locator("#status")).to_have_text("Not up to date", timeout=15000)
    page.close()


def test_schemathesis_finds_no_server_error(client, tmp_path):
    examples = os.environ.get("WINDCORE_FUZZ", "10")
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{client.base_url}/openapi.json"]
    flags = [
        "--checks",
        "not_a_server_error",
        "--seed",
        "0",
        "-n",
        examples,
        "--phases",
        "coverage,fuzzing",
    ]
    run = subprocess.run(
        [*command, *flags],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        env=os.environ | {"NO_PROXY": "*"},
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert 'route="/weather"' in client.get("/metrics").text


def test_the_live_demo_moves(tmp_path):
    command = [sys.executable, "-m", "windcore", "demo", "--live", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        try:
            url = next(line for line in process.stderr if line.startswith("Open ")).split()[1][:-1]
            for _ in range(300):
                if (scores := httpx.get(f"{url}scores", trust_env=False, timeout=30).json())[
                    "count"
                ]:
                    break
                time.sleep(0.2)
            assert scores["count"]
            assert httpx.get(f"{url}health", trust_env=False).json()["status"] == "ok"
        finally:
            process.send_signal(2)
    assert process.returncode == 0
