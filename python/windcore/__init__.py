"""Joint probabilistic forecasts of wind power, for farms, their totals and new sites."""

import logging

from windcore._runtime import build_info
from windcore.errors import ConvergenceWarning, DataWarning, InputError, WindcoreWarning
from windcore.fitting import Fit, fit
from windcore.forecast import Forecast
from windcore.mesh import Mesh
from windcore.model import LogGamma, Model, Normal
from windcore.portfolio import Portfolio
from windcore.simulation import simulate

__version__ = build_info()["version"]

logging.getLogger("windcore").addHandler(logging.NullHandler())
