"""Time `read_portfolio` against `pandas.read_csv`, on a year of quarter-hours for 349 farms.

    python bench/reading.py

The wide file has a column for each farm, and the long file a row for each reading. pandas is asked
to parse the times, and does none of windcore's checks.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import windcore as wc
from support.timing import best_seconds

FARM_NAMES = [f"farm{number}" for number in range(349)]
CAPACITY_MW = 20


def random_readings() -> dict[str, pa.Table]:
    """Return the same readings as a wide table and as a long one."""
    times = pd.date_range("2025-01-01", periods=365 * 96, freq="15min").astype(str)
    farms = len(FARM_NAMES)
    power = (CAPACITY_MW * np.random.default_rng(0).random((len(times), farms))).round(3)
    wide = {"time": times, **dict(zip(FARM_NAMES, power.T, strict=True))}
    long = {
        "time": times.repeat(farms),
        "site": pa.array(FARM_NAMES).take(np.arange(power.size) % farms),
        "power": power.ravel(),
    }
    return {"wide": pa.table(wide), "long": pa.table(long)}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        power_file = Path(folder, "power.csv")
        sites_file = Path(folder, "sites.csv")
        pd.DataFrame({"site": FARM_NAMES, "capacity": CAPACITY_MW}).to_csv(sites_file, index=False)
        for layout, table in random_readings().items():
            pyarrow.csv.write_csv(table, power_file, pyarrow.csv.WriteOptions(quoting_style="none"))
            ours = best_seconds(partial(wc.read_portfolio, power_file, sites_file), repeats=2)
            theirs = best_seconds(partial(pd.read_csv, power_file, parse_dates=["time"]), repeats=2)
            print(f"{layout}: {ours:.2f} s, {ours / theirs:.2f} times pandas.read_csv")


if __name__ == "__main__":
    main()
