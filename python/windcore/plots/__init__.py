"""Figures of portfolios, fits, forecasts and evaluations, which the HTML reports also use.

Each function returns a Matplotlib `Figure`, and neither shows nor saves it: call its `savefig`. All
need the extra `plot`, and raise `ImportError` without it.
"""

from windcore.plots.fan_charts import fan, fans
from windcore.plots.farms import autocorrelation, correlation_map, field_map, mesh
from windcore.plots.inputs import power_curves, schedules
from windcore.plots.verification import reliability, scores_by_lead

__all__ = [
    "autocorrelation",
    "correlation_map",
    "fan",
    "fans",
    "field_map",
    "mesh",
    "power_curves",
    "reliability",
    "schedules",
    "scores_by_lead",
]
