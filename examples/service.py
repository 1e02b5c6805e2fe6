"""An example of how to run windcore's forecast service from a program of your own.

`windcore serve` offers the same routes, and also controls access to them. Start this one with:

    python examples/service.py --state model.npz --power power.csv --sites sites.csv

Its main routes are:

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

# These rules ask for no token, whatever the address. Put a proxy that controls access in front of
# the service before you expose it to a network.
RULES = Rules(
    any_host=True,
    most_bytes=2_000_000,
    longest_horizon=pd.Timedelta("48h"),
    most_values=math.inf,
    most_rows=math.inf,
)


def main() -> None:
    """Open the saved model, or fit one at the first start, and serve it until Ctrl-C."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--state", type=Path, required=True, help="the file that keeps the model")
    parser.add_argument("--power", help="the past readings, needed only at the first start")
    parser.add_argument("--sites", help="the table of the farms, needed only at the first start")
    parser.add_argument("--model", help="the model to fit at the first start; default: adaptive")
    parser.add_argument(
        "--refit", type=pd.Timedelta, default="7D", help="the time between fits; default: 7D"
    )
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    parser.add_argument("--port", type=int, default=8000, help="the port to listen on")
    options = parser.parse_args()
    logging.basicConfig()

    def read_history() -> wc.Portfolio:
        """Read the files. `Live` calls this only if it has no model to resume."""
        if not options.power:
            parser.error("the first start needs --power and --sites")
        return wc.read_portfolio(options.power, options.sites)

    try:
        # `Live` refuses a span of zero, so --refit 0s becomes a refit at every new step.
        refit = max(options.refit, pd.Timedelta("1s"))
        with wc.Live(
            options.state, read_history, options.model, refit=refit, threads=1, background=True
        ) as live:
            uvicorn.run(create_app(live, RULES), host=options.host, port=options.port)
    except wc.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
