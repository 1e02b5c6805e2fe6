"""examples/service.py on loopback: through a refit, a kill and a restart."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import windcore as wc

SERVICE = Path(__file__).parents[2] / "examples" / "service.py"


@contextmanager
def service(folder):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    flags = [
        "--state",
        "model.npz",
        "--power",
        "power.csv",
        "--sites",
        "sites.csv",
        "--port",
        str(port),
    ]
    process = subprocess.Popen(
        [sys.executable, SERVICE, *flags], cwd=folder, stdout=subprocess.DEVNULL
    )
    try:
        with httpx.Client(
            base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False
        ) as client:
            for _ in range(600):
                assert process.poll() is None
                try:
                    client.get("/health")
                    break
                except httpx.ConnectError:
                    time.sleep(0.1)
            yield client
    finally:
        process.kill()
        process.wait()


def test_no_request_fails_and_no_reading_is_lost(tmp_path):
    whole = wc.simulate(4, "16D", step="1h", logit_margin=0)
    whole.power[:-10].to_csv(tmp_path / "power.csv")
    whole.sites.to_csv(tmp_path / "sites.csv")
    new = whole.power[-10:]

    def reading(time, site, /, **changes):
        return {
            "readings": [
                {"time": time.isoformat(), "site": site, "power": new.at[time, site]} | changes
            ]
        }

    with service(tmp_path) as client:

        def feed(site, times):
            for stamp in times:
                client.post("/readings", json=reading(stamp, site)).raise_for_status()
                level = {"farm1": "total", "farm2": "region"}.get(site, "site")
                assert client.get("/forecast", params={"level": level}).raise_for_status().json()

        feed("farm1", new.index[:1])
        assert client.post("/refit").status_code == 202
        assert client.get("/health").json()["refitting"]
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(feed, new, [new.index[:-1]] * 4))
        for _ in range(600):
            if not (health := client.get("/health").json())["refitting"]:
                break
            time.sleep(0.1)
        assert health["refit_error"] is None
        assert health["fitted_at"] >= new.index[0].isoformat()

        last = new.index[-1]
        for response, status, cause in (
            (client.post("/readings", json=reading(last, "farm1", site="x")), 422, "no site 'x'"),
            (client.post("/readings", json=reading(last, "farm1", power="NaN")), 422, "finite"),
            (
                client.post("/readings", json=reading(last, "farm1", time="2025-06-01T00:00")),
                422,
                "too far",
            ),
            (
                client.post("/readings", json=reading(last, "farm1", time="9025-01-01T00:00")),
                422,
                "centuries",
            ),
            (
                client.post("/readings", json=reading(last, "farm1", time="2025-01-17T00:00Z")),
                422,
                "like",
            ),
            (client.post("/readings", content=b"{"), 422, "body"),
            (client.post("/readings", content=bytes(2_000_001)), 413, "at most"),
            (client.get("/forecast?level=owner"), 422, "owner"),
            (client.get("/forecast?level=site&name=x"), 404, "'x'"),
            (client.get("/forecast?horizon=99h"), 422, "48h"),
        ):
            assert response.status_code == status
            assert cause in response.json()["detail"]
        for site in new:
            feed(site, [last])
        before = client.get("/forecast").json()

    with service(tmp_path) as client:
        assert client.get("/forecast").json() == before
    held = wc.load(tmp_path / "model.npz")._history.shares[-10:]
    np.testing.assert_allclose(held, whole.shares[-10:])
