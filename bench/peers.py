"""The default model beside persistence, a ridge VAR and LightGBM, on any folders of data.

    python bench/peers.py FOLDER...

A folder has power.csv and sites.csv, and perhaps a case.json with `training_days`, `stride` and
`weather`. The peers and the scoring are those of the shared tools, which work on a copy.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import SHARED, read_case


def main() -> None:
    for name in sys.argv[1:]:
        portfolio, given = read_case(name)
        days = len(portfolio.power) * portfolio.step / pd.Timedelta("1D")
        spec = {"training_days": max(1, int(days / 2)), "stride": 1 + len(portfolio.power) // 600}
        with tempfile.TemporaryDirectory() as scratch:
            case = Path(scratch)
            (case / "case.json").write_text(json.dumps(spec | given))
            portfolio.sites.to_csv(case / "sites.csv")
            for stem, table in {"power": portfolio.power, **portfolio.weather}.items():
                on_grid = table.reindex(portfolio.times)
                on_grid = on_grid if stem == "power" else on_grid.interpolate()
                on_grid = on_grid.tz_convert(None) if portfolio.times.tz else on_grid
                on_grid.to_csv(case / f"{stem}.csv", index_label="time")
            for tool in ("peers", "scorecard"):
                started = time.perf_counter()
                subprocess.run(
                    [sys.executable, "-B", SHARED / "tools" / f"{tool}.py", case], check=True
                )
                print(f"{name}: {tool} took {time.perf_counter() - started:.0f} s\n", flush=True)


if __name__ == "__main__":
    main()
