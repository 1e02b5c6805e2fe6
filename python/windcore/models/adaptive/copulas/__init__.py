"""The copulas, which join each site's quantiles into paths. Start at `joint.py`."""

from windcore.models.adaptive.copulas.empirical import EmpiricalCopula
from windcore.models.adaptive.copulas.factor import FactorCopula
from windcore.models.adaptive.copulas.joint import Copula

__all__ = ["Copula", "EmpiricalCopula", "FactorCopula"]
