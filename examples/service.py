"""A forecast service in a program of its own. `windcore serve` does the same, and more safely.

    python examples/service.py --state model.npz --power power.csv --sites sites.csv

POST /readings   {"readings": [{"time": "2025-01-15T00:00", "site": "farm01", "power": 3.2}]}
GET  /forecast   ?level=total|site|<a column of the sites>&name=...&horizon=5h
POST /refit      starts a refit now; otherwise one starts when --refit has passed
GET  /health
"""

import argparse
import logging
import math
from pathlib import Path

import pandas as pd
import uvicorn
import windcore as wc
from windcore.live.service import Rules, create_app

# It asks for no token on any address, so put a proxy in front before you expose it.
RULES = Rules(
    any_host=True,
    most_bytes=2_000_000,
    longest_horizon=pd.Timedelta("48h"),
    most_values=math.inf,
    most_rows=math.inf,
)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--state", type=Path, required=True)
    parser.add_argument("--power", help="the history, needed only until the state file exists")
    parser.add_argument("--sites")
    parser.add_argument("--model", help="default: adaptive")
    parser.add_argument("--refit", type=pd.Timedelta, default="7D")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=8000)
    options = parser.parse_args()
    logging.basicConfig()

    def history() -> wc.Portfolio:
        if not options.power:
            parser.error("the first start needs --power and --sites")
        return wc.read_portfolio(options.power, options.sites)

    try:
        refit = max(options.refit, pd.Timedelta("1s"))
        with wc.Live(
            options.state, history, options.model, refit=refit, threads=1, background=True
        ) as live:
            uvicorn.run(create_app(live, RULES), host=options.host, port=options.port)
    except wc.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
