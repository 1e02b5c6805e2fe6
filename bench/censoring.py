"""Compare ST+T's censored likelihood with its Gaussian one, where many readings are exactly zero.

    python bench/censoring.py simulated
    python bench/censoring.py data/australia data/taiwan

`simulated` fits 100 simulated data sets with a fifth of their readings at zero. A folder of
measured data gets a backtest with a new fit at each of about 30 origins; see docs/data.md.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import windcore as wc
from support import console, folders
from windcore.models.settings import TYPICAL

MODELS = {name: wc.Model("st+t", likelihood=name) for name in ("gaussian", "censored")}
DATA_SETS = 100
FARMS = 16
HISTORY_STEPS = 192
LEADS = 20
INTERCEPT = -1.77  # on the logit scale; it puts a fifth of the simulated readings at zero
PROBABILITY_BINS = [0, 0.05, 0.2, 0.4, 0.6, 0.8, 1]
BACKTEST_ORIGINS = 30


def compare_on_simulations() -> None:
    """Print the bias of the hyperparameters, and the reliability of the probability of no output."""
    estimates = []
    forecasts = []
    zero_shares = []
    for seed in range(DATA_SETS):
        whole = wc.simulate(FARMS, HISTORY_STEPS + LEADS, intercept=INTERCEPT, seed=seed)
        past = wc.Portfolio(whole.power[:HISTORY_STEPS], whole.sites)
        zero_shares.append((past.power == 0).to_numpy().mean())
        observed = (whole.power[HISTORY_STEPS:] == 0).to_numpy().ravel()
        for name, model in MODELS.items():
            fit = wc.fit(past, model, threads=1)
            estimates.append({"likelihood": name, **fit.hyperparameters["mode"].to_dict()})
            forecast = fit.forecast(LEADS, 500, seed).probability_of_no_output().to_numpy().ravel()
            forecasts.append(
                pd.DataFrame({"likelihood": name, "forecast": forecast, "observed": observed})
            )

    print(f"{np.mean(zero_shares):.1%} zeros. The mean estimate's bias, in % of the truth:\n")
    mean_estimates = pd.DataFrame(estimates).groupby("likelihood").mean()
    bias = 100 * (mean_estimates / pd.Series(TYPICAL) - 1)
    console.print_table(bias.reset_index(), 1)

    print("The probability of no output:\n")
    table = pd.concat(forecasts, ignore_index=True)
    bins = pd.cut(table["forecast"], PROBABILITY_BINS, include_lowest=True).rename("bin")
    console.print_table(table.groupby(["likelihood", bins], observed=True).mean().reset_index(), 3)


def compare_on_measurements(folder: Path) -> None:
    """Print the CRPS and the coverage of both likelihoods in a backtest."""
    portfolio = folders.read_portfolio(folder)
    stride = len(portfolio.power) // BACKTEST_ORIGINS + 1
    result = wc.backtest(portfolio, MODELS, window="2D", stride=stride, refit=stride, samples=500)
    print(f"{folder}: {result.setting}; {len(result.failures)} failures\n")
    console.print_table(result.summary()[["model", "level", "crps", "coverage90"]])


def _folder_or_simulated(text: str) -> Path | None:
    return None if text == "simulated" else console.existing_folder(text)


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument(
        "folders", nargs="+", type=_folder_or_simulated, metavar="FOLDER", help='or "simulated"'
    )
    arguments = parser.parse_args()
    console.hide_windcore_warnings()
    for folder in arguments.folders:
        if folder is None:
            compare_on_simulations()
        else:
            compare_on_measurements(folder)


if __name__ == "__main__":
    main()
