"""The censored likelihood against the Gaussian one.

python bench/censoring.py simulated          100 data sets with a fifth of the readings at zero
python bench/censoring.py australia taiwan   ST+T in backtests on measured data
"""

import sys
import warnings

import numpy as np
import pandas as pd
import windcore as wc
from common import read_case, show
from windcore.models.settings import TYPICAL

MODELS = {name: wc.Model("st+t", likelihood=name) for name in ("gaussian", "censored")}


def simulated() -> None:
    modes, chances, zeros = [], [], []
    for seed in range(100):
        whole = wc.simulate(16, 212, intercept=-1.77, seed=seed)
        past = wc.Portfolio(whole.power[:192], whole.sites)
        zeros.append((past.power == 0).to_numpy().mean())
        for name, model in MODELS.items():
            fit = wc.fit(past, model, threads=1)
            modes.append({"likelihood": name, **fit.hyperparameters["mode"].to_dict()})
            chance = fit.forecast(20, 500, seed).probability_of_no_output().to_numpy().ravel()
            came = (whole.power[192:] == 0).to_numpy().ravel()
            chances.append(pd.DataFrame({"likelihood": name, "forecast": chance, "observed": came}))
    print(f"{np.mean(zeros):.1%} zeros. The mean estimate's bias, in % of the truth:\n")
    bias = 100 * (pd.DataFrame(modes).groupby("likelihood").mean() / pd.Series(TYPICAL) - 1)
    show(bias.reset_index(), 1)
    table = pd.concat(chances, ignore_index=True)
    bins = pd.cut(table["forecast"], [0, 0.05, 0.2, 0.4, 0.6, 0.8, 1], include_lowest=True).rename(
        "bin"
    )
    print("The probability of no output:\n")
    show(table.groupby(["likelihood", bins], observed=True).mean().reset_index(), 3)


def measured(name: str) -> None:
    portfolio = read_case(name)[0]
    stride = len(portfolio.power) // 30 + 1
    result = wc.backtest(portfolio, MODELS, window="2D", stride=stride, refit=stride, samples=500)
    print(f"{name}: {result.setting}; {len(result.failures)} failures\n")
    show(result.summary()[["model", "level", "crps", "coverage90"]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", wc.WindcoreWarning)
    for case in sys.argv[1:]:
        simulated() if case == "simulated" else measured(case)
