"""Reading a year of quarter-hours for 349 farms, against pandas.read_csv with date parsing."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import windcore as wc
from common import seconds


def main() -> None:
    times = pd.date_range("2025-01-01", periods=365 * 96, freq="15min").astype(str)
    names = [f"farm{i}" for i in range(349)]
    values = (20 * np.random.default_rng(0).random((len(times), len(names)))).round(3)
    tables = {
        "wide": {"time": times, **dict(zip(names, values.T, strict=True))},
        "long": {
            "time": times.repeat(349),
            "site": pa.array(names).take(np.arange(values.size) % 349),
            "power": values.ravel(),
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        power, sites = Path(folder, "power.csv"), Path(folder, "sites.csv")
        pd.DataFrame({"site": names, "capacity": 20}).to_csv(sites, index=False)
        for layout, table in tables.items():
            pyarrow.csv.write_csv(
                pa.table(table), power, pyarrow.csv.WriteOptions(quoting_style="none")
            )
            ours = seconds(partial(wc.read_portfolio, power, sites), 2)
            theirs = seconds(partial(pd.read_csv, power, parse_dates=["time"]), 2)
            print(f"{layout}: {ours:.2f} s, {ours / theirs:.2f} times pandas.read_csv")


if __name__ == "__main__":
    main()
