"""Joint probabilistic forecasts of wind power, for farms, their totals and new sites."""

import logging

from windcore import scores
from windcore._runtime import build_info
from windcore.errors import ConvergenceWarning, DataWarning, InputError, WindcoreWarning
from windcore.evaluation.backtest import backtest
from windcore.evaluation.results import Evaluation
from windcore.evaluation.study import Study, study
from windcore.fitting import Fit, fit
from windcore.forecast import Forecast
from windcore.mesh import Mesh
from windcore.model import LogGamma, Model, Normal
from windcore.portfolio import Portfolio
from windcore.reading import read_portfolio
from windcore.simulation import simulate
from windcore.storage import load

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Evaluation",
    "Fit",
    "Forecast",
    "InputError",
    "LogGamma",
    "Mesh",
    "Model",
    "Normal",
    "Portfolio",
    "Study",
    "WindcoreWarning",
    "backtest",
    "build_info",
    "fit",
    "load",
    "read_portfolio",
    "scores",
    "simulate",
    "study",
]
__version__ = build_info()["version"]

logging.getLogger("windcore").addHandler(logging.NullHandler())
