"""windcore weather, against a stand-in for Open-Meteo on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlparse

import pandas as pd
import pytest
import windcore as wc
from windcore.cli import main
from windcore.reading import open_meteo


class StandIn(BaseHTTPRequestHandler):
    def do_GET(self):
        query = dict(parse_qsl(urlparse(self.path).query))
        self.server.asked.append(query)
        status, answer = self.server.troubles.pop(len(self.server.asked), None) or (
            200,
            self.run(query),
        )
        self.send_response(status)
        self.end_headers()
        self.wfile.write(
            json.dumps(answer if status == 200 else {"error": True, "reason": answer}).encode()
        )

    def run(self, query):
        names = query["hourly"].split(",")
        times = pd.date_range(query["run"], periods=int(query["forecast_hours"]), freq="1h")
        found = [
            {
                "hourly_units": {name: "m/s" if "speed" in name else "°" for name in names},
                "hourly": {"time": list(times.strftime("%Y-%m-%dT%H:%M"))}
                | {name: [float(lat) / 10 + times[0].hour] * len(times) for name in names},
            }
            for lat in query["latitude"].split(",")
        ]
        return found if found[1:] else found[0]

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "sites.csv").write_text("site,lat,lon,capacity\nNA,55,358,5\n01,56,9,5\n")
    with HTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.asked, server.troubles, server.pauses = [], {}, []
        monkeypatch.setattr(open_meteo.time, "sleep", server.pauses.append)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def fetch(server, *flags, out="weather.csv"):
    url = f"http://127.0.0.1:{server.server_port}/v1/forecast"
    return main(
        ["weather", "--sites", "sites.csv", "--out", out, "--url", url, "--hours", "30", *flags]
    )


@pytest.mark.parametrize("out", ["weather.csv", "weather.csv.gz", "weather.parquet"])
def test_it_fetches_each_run_once_and_adds_to_the_file(server, out):
    assert fetch(server, "--from", "2025-06-01", "--to", "2025-06-01", out=out) == 0
    assert [query["run"] for query in server.asked] == ["2025-06-01T00:00", "2025-06-01T12:00"]
    assert server.asked[0]["longitude"] == "-2.0000,9.0000"
    with open("sites.csv", "a") as sites:
        sites.write("new,57,9,5\n")
    assert fetch(server, "--to", "2025-06-02", out=out) == 0
    assert [query["latitude"].count(",") for query in server.asked[2:]] == [0, 0, 2, 2]
    speed = wc.read_weather(out, "sites.csv")["wind_speed_100m"]
    assert speed.shape == (4 * 30, 3)
    assert speed.loc["2025-06-02 12:00Z"].iloc[-1].to_dict() == {
        "NA": 17.5,
        "01": 17.6,
        "new": 17.7,
    }


def test_a_run_that_is_lacking_is_named_and_a_hiccup_is_waited_out(server, capsys):
    server.troubles |= {
        1: (400, "The requested model run is not available."),
        2: (429, "Minutely API request limit exceeded. Please try again in one minute."),
        3: (503, "The service is overloaded"),
    }
    assert fetch(server, "--from", "2025-06-01", "--to", "2025-06-01") == 0
    assert "does not have 1 of the runs, or not yet: '2025-06-01 00:00'" in capsys.readouterr().err
    assert server.pauses == [61, 4]
    assert len(pd.read_csv("weather.csv")) == 60


def test_at_the_days_limit_nothing_is_lost_and_the_key_stays_secret(server, capsys, monkeypatch):
    monkeypatch.setenv("OPEN_METEO_API_KEY", "s3cret")
    server.troubles[3] = (429, "Daily API request limit exceeded. Please try again tomorrow.")
    assert fetch(server, "--from", "2025-06-01", "--to", "2025-06-02") == 2
    said = capsys.readouterr().err
    assert "try again tomorrow" in said
    assert "s3cret" not in said
    assert server.asked[0]["apikey"] == "s3cret"
    assert fetch(server, "--to", "2025-06-02") == 0
    assert len(server.asked) == 5
    assert pd.read_csv("weather.csv")["issue_time"].nunique() == 4


@pytest.mark.parametrize(
    ("trouble", "message"),
    [
        ((400, "Cannot initialize from invalid String value"), "refuses the request: Cannot"),
        ((200, {"a": 1}), "not as its manual"),
    ],
)
def test_other_answers_stop_it(server, capsys, trouble, message, tmp_path):
    server.troubles[1] = trouble
    assert fetch(server, "--from", "2025-06-01", "--to", "2025-06-01") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "weather.csv").exists()


def test_a_file_of_the_users_own_is_spared(server, tmp_path):
    (tmp_path / "weather.csv").write_text("time,a\n1,2\n")
    assert fetch(server, "--from", "2025-06-01") == 2
    assert (tmp_path / "weather.csv").read_text() == "time,a\n1,2\n"
    assert server.asked == []
