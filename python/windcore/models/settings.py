"""The public `Model`, which names a model and holds its settings, and the priors that it takes.

Most of the settings are those of the paper's models, in `latent/`. The default model's own numbers
are in `adaptive/settings.py`.
"""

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

# The hyperparameters in the order of the core's arrays. `Fit.hyperparameters` explains each.
HYPERPARAMETERS = ("noise_sd", "local_sd", "local_rho", "field_sd", "field_range_km", "field_rho")
# Typical values, for simulations and for a fleet with no readings. The range is the paper's. The
# others were estimated by R-INLA, in the reference run on a problem of the paper's size.
TYPICAL = {
    "noise_sd": 0.1,
    "local_sd": 0.65,
    "local_rho": 0.91,
    "field_sd": 1.4,
    "field_range_km": 62.1,
    "field_rho": 0.8,
}
# The quantities on which the hyperparameters' priors are placed, as in R-INLA, in the same order.
HYPERPRIORS = (
    "noise_log_precision",
    "local_log_precision",
    "local_rho",
    "field_log_tau",
    "field_log_kappa",
    "field_rho",
)
_MIN_FIXED = 1e-9  # A fixed sd, or a fixed range in km, must lie above this ...
_MAX_FIXED = 1e9  # ... and below this.
_Value = TypeVar("_Value")


class _FrozenMapping(Mapping[str, _Value]):
    """A read-only copy of a mapping. Unlike `MappingProxyType`, it can be pickled."""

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
    """Raise `InputError` unless the value is a number strictly between `low` and `high`."""
    if not isinstance(value, numbers.Real) or not low < float(value) < high:
        raise InputError(f"{name} is {value!r}; give a number between {low:g} and {high:g}.")


@dataclass(frozen=True)
class Normal:
    """A normal (Gaussian) prior, for the `priors` of a `Model`.

    It takes a precision in place of a standard deviation, as R-INLA does.

    Attributes:
        mean: The mean, on the scale of the quantity that the prior is placed on.
        precision: One over the variance. A small precision gives a vague prior.

    Raises:
        InputError: If either is not a finite number, or the precision is not positive.
    """

    mean: float
    precision: float

    def __post_init__(self) -> None:
        _check_between("The prior's mean", self.mean, -math.inf, math.inf)
        _check_between("The prior's precision", self.precision, 0, math.inf)


@dataclass(frozen=True)
class LogGamma:
    """A log-gamma prior, for the `priors` of a `Model`.

    A quantity x has this prior if exp(x) has a gamma distribution. Placed on a log precision, it is
    therefore a gamma prior on the precision. It is the prior that R-INLA calls `loggamma`.

    Attributes:
        shape: The shape of the gamma distribution.
        rate: Its rate, which is one over its scale. The mean of exp(x) is `shape / rate`.

    Raises:
        InputError: If either is not a positive, finite number.
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        _check_between("The prior's shape", self.shape, 0, math.inf)
        _check_between("The prior's rate", self.rate, 0, math.inf)


@dataclass(frozen=True)
class Model:
    """The name of a model and its settings, to give to `fit` in place of the name alone.

    Three of the models are the latent Gaussian models of Lenzi, Steinsland and Pinson, *Benefits of
    spatio-temporal modelling for short term wind power forecasting at both individual and
    aggregated levels*, which is "the paper" below. For the logit y of the share of capacity at site
    s and time t:

        T       y(s, t) = b(s) + w(s, t)           + e
        S-T     y(s, t) = b              + z(s, t) + e
        ST+T    y(s, t) = b    + w(s, t) + z(s, t) + e

    Here b is an intercept and e is white noise. The *local term* w is an AR(1) process at each
    site. The *field* z is Matérn in space, and AR(1) in time from one *knot* to the next. Any
    weather adds linear effects. The fit follows INLA (Rue, Martino and Chopin, 2009).

    All settings but `tuning` are those of these three models. The default model contains an ST+T,
    which serves short histories and new sites, and passes the settings on to it. All arguments but
    `name` must be given by keyword.

    Attributes:
        name: "adaptive" for the default model, or "t", "s-t" or "st+t", in upper or lower case. S-T
            and ST+T need sites with coordinates.
        window: How much of the latest readings the paper's models are fitted to and forecast from,
            as a duration or a number of steps.
        knot_spacing: The time between the field's knots, as a duration or a number of steps. The
            knots are counted back from the last reading, and the field is linear between them.
        logit_margin: The margin c in y = logit((x + c) / (1 + 2c)), where x is a share of capacity.
            It keeps the logits of 0 and 1 finite, and must be at least 0 and below 1. The paper has
            c = 0, with which shares of 0 and 1 are read as 0.001 and 0.999.
        likelihood: "gaussian" takes every reading as an exact value. "censored" takes a reading at
            zero, or at the site's `ceiling`, to say only that y lies beyond that bound, as a Tobit
            model does. It is slower, and suits readings that often sit at a bound.
        approximation: How the censored likelihood is approximated: "ep" for expectation propagation
            (Minka, 2001), or "laplace" for Laplace's method. The Gaussian one needs neither.
        integration: How forecasts allow for the uncertainty of the hyperparameters. "ccd"
            integrates over their posterior on a central composite design, and "mode" uses its mode
            alone.
        mesh: The mesh of the field. By default a fit builds one, which is fine near the sites and
            coarse away from them. Model T ignores it.
        priors: Priors to use in place of the defaults, by these names:

            - "noise_log_precision" and "local_log_precision", on −2 log sd. The default is
              `LogGamma(1, 5e-5)`.
            - "local_rho" and "field_rho", on log((1 + ρ) / (1 − ρ)). The default is
              `Normal(0, 0.15)`.
            - "field_log_tau" and "field_log_kappa", on the logs of the SPDE's τ and κ. The defaults
              are normal with a precision of 0.1, centred on an sd of 1 and on a range of a third of
              the sites' extent.
            - "intercept", on b, and "covariates", on the effect of each standardised weather
              variable. These must be `Normal`, and the latter's mean must be 0. The default is
              `Normal(0, 0.001)`.
        fixed: Values at which to hold some hyperparameters, in place of estimating them, such as
            `{"field_range_km": 60}`. The names and units are those of `Fit.hyperparameters`.
        solver: How the field's posterior is computed, which mainly affects the speed. "auto" picks
            the one whose estimated cost is lowest. "separable" suits many sites that have the same
            gaps, "low_rank" many sites with a few gaps of their own, and "dense" few sites.
            "general" factorises one large sparse system, whatever the gaps.
        backend: The library for sparse Cholesky factorisations: "eigen", or "cholmod" if this build
            has it. By default, the one that `build_info` names.
        tuning: Other values for the default model's internal numbers, as an `AdaptiveSettings` from
            `windcore.models.adaptive.settings`. The manual's page on the architecture has an
            example. This is for experiments on the model itself: that class and its fields are
            private, and may change in any release. The paper's models ignore it.

    Raises:
        InputError: If a setting is not among its choices or is out of range, a prior has an unknown
            name or the wrong family, or `fixed` names a hyperparameter that the model lacks.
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
    # This is left out of the repr, which is part of the fingerprint of a backtest's checkpoint.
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
        # The readings' step is not known yet, but any step will do to check the form of a span.
        for name in ("window", "knot_spacing"):
            count_steps(name, getattr(self, name), pd.Timedelta("1min"))
        if self.logit_margin != 0:
            _check_between("logit_margin", self.logit_margin, 0, 1)
        if not isinstance(self.mesh, Mesh | None):
            raise InputError("mesh must be a windcore.Mesh(vertices, triangles).")
        for name in ("priors", "fixed"):
            if not isinstance(given := getattr(self, name), Mapping | None):
                raise InputError(f"{name} must be a dict by name, not {given!r}.")
            object.__setattr__(self, name, _FrozenMapping(given) if given else None)
        for name, value in (self.fixed or {}).items():
            check_choice("A fixed hyperparameter", name, self.hyperparameter_names)
            if name.endswith("rho"):
                _check_between(name, value, -1, 1)
            else:
                _check_between(name, value, _MIN_FIXED, _MAX_FIXED)
        for name, prior in (self.priors or {}).items():
            _check_prior(name, prior)

    @property
    def needs_coordinates(self) -> bool:
        """Whether the model can be fitted only to sites with coordinates, as S-T and ST+T can."""
        return self.name in ("s-t", "st+t")

    @property
    def hyperparameter_names(self) -> tuple[str, ...]:
        """The names of the model's hyperparameters, which are those that `fixed` may hold."""
        absent_term = {"t": "field", "s-t": "local"}.get(self.name)
        return tuple(name for name in HYPERPARAMETERS if name.partition("_")[0] != absent_term)


def _check_prior(name: str, prior: object) -> None:
    """Raise `InputError` unless `Model.priors` may have this prior under this name."""
    check_choice("A prior's name", name, (*HYPERPRIORS, "intercept", "covariates"))
    if name in HYPERPRIORS and not isinstance(prior, Normal | LogGamma):
        raise InputError(f"The prior of {name} must be a windcore.Normal or a windcore.LogGamma.")
    if name not in HYPERPRIORS and not isinstance(prior, Normal):
        raise InputError(f"The prior of {name} must be a windcore.Normal.")
    if name == "covariates" and isinstance(prior, Normal) and prior.mean != 0:
        raise InputError("The prior of the covariates must have a mean of 0.")


def as_model(model: "str | Model") -> Model:
    """Return a `Model` as it is, or for a name that model with its default settings."""
    return model if isinstance(model, Model) else Model(model)


def check_coordinates(model: Model, sites: pd.DataFrame) -> None:
    """Raise `InputError` if the model needs coordinates and the sites have none."""
    if model.needs_coordinates and coordinate_columns(sites) is None:
        raise InputError(
            f"Model {model.name!r} needs coordinates: add lat and lon, x_km and y_km, or x_m and "
            "y_m to the sites, or use 'adaptive' or 't'."
        )
