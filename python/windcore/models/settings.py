"""What to fit: a model's name and settings."""

import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeVar

import pandas as pd

from windcore import _core
from windcore._types import Span
from windcore.data.grid import count_steps
from windcore.data.sites import coordinate_columns
from windcore.errors import InputError, check_choice
from windcore.models import MODELS
from windcore.models.mesh import Mesh
from windcore.models.parts import SavedPart

HYPERPARAMETERS = ("noise_sd", "local_sd", "local_rho", "field_sd", "field_range_km", "field_rho")
# The paper gives the range. The others are those of the R-INLA reference run at the paper's size.
TYPICAL = {
    "noise_sd": 0.1,
    "local_sd": 0.65,
    "local_rho": 0.91,
    "field_sd": 1.4,
    "field_range_km": 62.1,
    "field_rho": 0.8,
}
# What each hyperparameter's prior is placed on, in their order.
HYPERPRIORS = (
    "noise_log_precision",
    "local_log_precision",
    "local_rho",
    "field_log_tau",
    "field_log_kappa",
    "field_rho",
)
_Value = TypeVar("_Value")


class _ReadOnly(Mapping[str, _Value]):
    """A copy that cannot be changed. Unlike `MappingProxyType`, it pickles."""

    def __init__(self, items: Mapping[str, _Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> _Value:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def _check_between(name: str, value: object, low: float, high: float) -> None:
    if not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise InputError(f"{name} is {value!r}; give a number between {low:g} and {high:g}.")


@dataclass(frozen=True)
class Normal:
    """A Gaussian prior."""

    mean: float
    precision: float

    def __post_init__(self) -> None:
        _check_between("The prior's mean", self.mean, -math.inf, math.inf)
        _check_between("The prior's precision", self.precision, 0, math.inf)


@dataclass(frozen=True)
class LogGamma:
    """The prior of x when exp(x) has a Gamma distribution."""

    shape: float
    rate: float

    def __post_init__(self) -> None:
        _check_between("The prior's shape", self.shape, 0, math.inf)
        _check_between("The prior's rate", self.rate, 0, math.inf)


@dataclass(frozen=True)
class Model:
    """A model and its settings. The adaptive model passes them on to the ST+T inside it.

    name: "adaptive", or the paper's "t", "s-t" or "st+t".
    window: the latest readings that the paper's models see.
    knot_spacing: between the field's knots, counted back from the last reading.
    logit_margin: c in y = logit((x + c) / (1 + 2c)); 0 is the paper's transform.
    likelihood: "gaussian", or "censored" at zero and at each site's ceiling.
    approximation: of the censored likelihood, "ep" (expectation propagation) or "laplace".
    integration: over the hyperparameters, "ccd", or "mode" for none.
    mesh: replaces the automatic one.
    priors: by the names in `HYPERPRIORS`, "intercept" and "covariates".
    fixed: hyperparameters that are not estimated, by their names in `Fit.hyperparameters`.
    solver: "auto", "separable", "low_rank", "dense" or "general".
    backend: "cholmod" or "eigen"; by default the one in `build_info`.
    """

    name: str = "adaptive"
    _: KW_ONLY
    window: Span = "2D"
    knot_spacing: Span = "3h"
    logit_margin: float = 0.05
    likelihood: str = "gaussian"
    approximation: str = "ep"
    integration: str = "ccd"
    mesh: Mesh | None = None
    priors: Mapping[str, Normal | LogGamma] | None = None
    fixed: Mapping[str, float] | None = None
    solver: str = "auto"
    backend: str | None = None
    tuning: SavedPart | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", str(self.name).lower())
        check_choice("The model", self.name, MODELS)
        check_choice("likelihood", self.likelihood, ("gaussian", "censored"))
        check_choice("approximation", self.approximation, ("ep", "laplace"))
        check_choice("integration", self.integration, ("ccd", "mode"))
        check_choice("solver", self.solver, ("auto", "separable", "low_rank", "dense", "general"))
        if self.backend is not None:
            check_choice("backend", self.backend, sorted({_core.default_backend().name, "eigen"}))
        for name in ("window", "knot_spacing"):
            count_steps(name, getattr(self, name), pd.Timedelta("1min"))
        if self.logit_margin != 0:
            _check_between("logit_margin", self.logit_margin, 0, 1)
        if not isinstance(self.mesh, Mesh | None):
            raise InputError("mesh must be a windcore.Mesh(vertices, triangles).")
        for name in ("priors", "fixed"):
            if not isinstance(given := getattr(self, name), Mapping | None):
                raise InputError(f"{name} must be a dict by name, not {given!r}.")
            object.__setattr__(self, name, _ReadOnly(given) if given else None)
        for name, value in (self.fixed or {}).items():
            check_choice("A fixed hyperparameter", name, self.hyperparameter_names)
            _check_between(name, value, *((-1, 1) if name.endswith("rho") else (1e-9, 1e9)))
        for name, prior in (self.priors or {}).items():
            _check_prior(name, prior)

    @property
    def needs_coordinates(self) -> bool:
        return self.name in ("s-t", "st+t")

    @property
    def hyperparameter_names(self) -> tuple[str, ...]:
        lacking = {"t": "field", "s-t": "local"}.get(self.name, "nothing")
        return tuple(name for name in HYPERPARAMETERS if not name.startswith(lacking))


def _check_prior(name: str, prior: object) -> None:
    check_choice("A prior's name", name, (*HYPERPRIORS, "intercept", "covariates"))
    if name in HYPERPRIORS and not isinstance(prior, Normal | LogGamma):
        raise InputError(f"The prior of {name} must be a windcore.Normal or a windcore.LogGamma.")
    if name not in HYPERPRIORS and not isinstance(prior, Normal):
        raise InputError(f"The prior of {name} must be a windcore.Normal.")
    if name == "covariates" and isinstance(prior, Normal) and prior.mean != 0:
        raise InputError("The prior of the covariates must have a mean of 0.")


def as_model(model: "str | Model") -> Model:
    return model if isinstance(model, Model) else Model(model)


def check_coordinates(model: Model, sites: pd.DataFrame) -> None:
    if model.needs_coordinates and coordinate_columns(sites) is None:
        raise InputError(
            f"Model {model.name!r} needs coordinates: add lat and lon, x_km and y_km, or x_m and "
            "y_m to the sites, or use 'adaptive' or 't'."
        )
