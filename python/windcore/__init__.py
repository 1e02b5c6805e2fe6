"""Joint probabilistic forecasts of wind power, for farms, their totals and new sites.

Put the readings, sites and weather in a `Portfolio`, or read one from files with `read_portfolio`.
Then `fit` gives a `Fit`, whose `forecast` draws sample paths and whose `update` takes in new data.
`backtest` scores models on past readings, and `Live` keeps a fit up to date in operation.

This module only gathers the public names. Each is defined in the subpackage of its stage.
"""

import importlib
import logging
from typing import TYPE_CHECKING

from windcore._system.runtime import build_info
from windcore.errors import ConvergenceWarning, DataWarning, InputError, WindcoreWarning

# The public names that each module defines. These modules need pandas, which is slow to import, so
# each is imported when one of its names is first used. Type checkers read the imports below.
_LAZY_EXPORTS = {
    "data.portfolio": ("Portfolio",),
    "evaluation.backtest": ("backtest",),
    "evaluation.result": ("Evaluation",),
    "evaluation.study": ("Study", "study"),
    "fitting": ("Fit", "fit", "load"),
    "forecast": ("Forecast",),
    "live.loop": ("Live",),
    "models.mesh": ("Mesh",),
    "models.settings": ("LogGamma", "Model", "Normal"),
    "reading.portfolio": ("read_portfolio",),
    "reading.weather": ("read_weather",),
    "simulation": ("simulate",),
}

if TYPE_CHECKING:
    from windcore import scores
    from windcore.data.portfolio import Portfolio
    from windcore.evaluation.backtest import backtest
    from windcore.evaluation.result import Evaluation
    from windcore.evaluation.study import Study, study
    from windcore.fitting import Fit, fit, load
    from windcore.forecast import Forecast
    from windcore.live.loop import Live
    from windcore.models.mesh import Mesh
    from windcore.models.settings import LogGamma, Model, Normal
    from windcore.reading.portfolio import read_portfolio
    from windcore.reading.weather import read_weather
    from windcore.simulation import simulate
else:

    def __getattr__(name: str) -> object:
        """Import a public name or submodule on its first use (PEP 562)."""
        if name in ("plots", "scores"):
            return importlib.import_module(f"windcore.{name}")
        for module, names in _LAZY_EXPORTS.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"windcore.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'windcore' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Evaluation",
    "Fit",
    "Forecast",
    "InputError",
    "Live",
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
    "read_weather",
    "scores",
    "simulate",
    "study",
]
__version__ = build_info()["version"]

logging.getLogger("windcore").addHandler(logging.NullHandler())
