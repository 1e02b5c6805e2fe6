# The types of the compiled module, which cpp/bindings defines. The comments here give the shapes of
# arrays, and the C++ headers that they name have the full descriptions.

from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, TypeAlias

from scipy.sparse import csc_matrix

from windcore._types import Bools, Floats, Ints

version: str  # of windcore
level_scores: Floats  # (level): the normal scores of the default model's 16 quantiles

# A computation broke down, for example on a matrix that is not positive definite.
class NumericalError(ArithmeticError): ...

# The paper's models and their input: cpp/latent/problem.hpp and hyperparameters.hpp.

class ModelKind(Enum):
    temporal = 0  # T
    spatial = 1  # S-T
    combined = 2  # ST+T

# How the field's posterior is computed.
class SolverKind(Enum):
    automatic = 0
    separable = 1
    general = 2
    dense = 3
    independent = 4
    low_rank = 5

# How the censored likelihood is approximated.
class Approximation(Enum):
    expectation_propagation = 0
    laplace = 1

# The library for sparse Cholesky factorisations.
class Backend(Enum):
    cholmod = 0
    eigen = 1

# The family of a `Prior`.
class Family(Enum):
    normal = 0
    log_gamma = 1

class Mesh:
    # (vertex, 2) coordinates in km, and (triangle, 3) vertices counted from 0.
    def __init__(self, vertices: Floats, triangles: Ints) -> None: ...

class Prior:
    # The two numbers are a normal's mean and precision, or a log-gamma's shape and rate.
    def __init__(self, family: Family, first: float, second: float, /) -> None: ...

# A model together with its readings.
class Problem:
    model: ModelKind
    readings: Floats  # (site, step) logits, NaN where missing
    covariates: list[Floats]  # each (site, step + lead), and finite
    mesh: Mesh
    places: Floats  # (site, 2), km
    knot_spacing: float  # steps
    intercept_precision: float  # of the intercept's normal prior, whose mean is 0
    covariate_precision: float  # the same for each covariate's coefficient
    approximation: Approximation
    solver: SolverKind
    backend: Backend
    # Use the censored likelihood, with (site) bounds in logits. An infinite bound censors nothing.
    def censor(self, lower: Floats, upper: Floats, /) -> None: ...

# CHOLMOD if this build has it, and otherwise Eigen.
def default_backend() -> Backend: ...

# The longer side of the bounding box of (site, 2) places, or 50 km if they all coincide.
def extent_km(places: Floats, /) -> float: ...

# R-INLA's default priors of the six hyperparameters, for sites of this extent.
def default_priors(extent_km: float, /) -> list[Prior]: ...

# Finite elements: cpp/spde/mesh.hpp.

# The (vertex) diagonal of the mass matrix C, the (vertex, vertex) stiffness matrix G, and G C⁻¹ G.
def fem(mesh: Mesh, /) -> tuple[Floats, csc_matrix[Any], csc_matrix[Any]]: ...

# For (place, 2) km, the (3, place) corners of each one's triangle, or −1 outside the mesh, and
# their (3, place) barycentric weights.
def locate(mesh: Mesh, places: Floats, /) -> tuple[Ints, Floats]: ...

# Fitting and forecasting: cpp/inference/fit.hpp and forecast.hpp. A `theta` holds the six
# hyperparameters on the internal scale. A `poll` is called now and then, and may raise to stop.

# The hyperparameters' posterior, as the fields of `windcore.models.latent.model.Estimate`.
def fit(
    problem: Problem,
    priors: Sequence[Prior],  # (hyperparameter)
    fixed: Sequence[float | None],  # (hyperparameter) on the natural scale; None to estimate one
    integrate: bool,  # False gives the mode as the only point
    threads: int,
    poll: Callable[[], None],
    start: Floats | None = None,  # the theta at which the search starts
    start_covariance: Floats | None = None,  # (hyperparameter, hyperparameter) of an earlier fit
) -> dict[str, Any]: ...

# (sample, lead, target) paths from the posterior predictive distribution.
def sample(
    problem: Problem,
    points: Floats,  # (hyperparameter, point): a theta in each column
    weights: Floats,  # (point)
    leads: int,
    targets: Sequence[int],  # rows of the readings
    samples: int,
    seed: int,
    margin: float,  # of the logit transform, as a share of capacity
    offset: float,  # the logits that were subtracted from the readings, to be added back
    ceilings: Floats,  # (target) highest shares, or empty for 1
    shares: bool,  # False leaves the paths as logits, and ignores the three arguments above
    threads: int,
    poll: Callable[[], None],
) -> Floats: ...

# The log marginal likelihood of the readings at one theta.
def log_likelihood(problem: Problem, theta: Floats, /) -> float: ...

# The exact (lead × target) mean and the covariance of future logits, for small problems.
def moments(
    problem: Problem, theta: Floats, leads: int, targets: Sequence[int], /
) -> tuple[Floats, Floats]: ...

# For the energy score: the sum of the distances between all pairs of (sample, coordinate) points.
def summed_distances(points: Floats, /) -> float: ...

# The default model. Each function is described in the header of the same topic in cpp/network or
# cpp/adaptive. An argument typed `object` is the Python dataclass of that name, or the group of
# settings that the function belongs to; the core reads its attributes.

Indices: TypeAlias = Ints | Sequence[int]

state_variables: int
term_hours: Floats
upwind_hours: list[int]
warp_margin: float

# The network engine.

class TrainingPlan:
    def __init__(
        self,
        *,
        steps: int,
        blocks: int = 1,
        block_cases: int,
        rate: float,
        decay: float,
        site_rate: float = 0,
        site_decay: float = 0,
        without_site: float = 0,
        site_only_inputs: int = 0,
        dropout: float = 0,
        smoothing: float = 0,
        level_spread: float,
        noise: Floats,
    ) -> None: ...

def untrained_networks(
    count: int,
    inputs: int,
    widths: tuple[int, int],
    output: str,
    sites: int = 0,
    site_inputs: int = 0,
    site_only_inputs: int = 0,
) -> list[list[Floats]]: ...
def train_networks(
    networks: object,
    inputs: Floats,  # (case, input)
    targets: Floats,  # (case, 4)
    sites: Indices,  # (case), or empty
    folds: Ints,  # (case)
    plan: TrainingPlan,
    seed: int,
    threads: int,
    /,
) -> list[list[Floats]]: ...

# Quantiles. Their last axis is the level, and the other arguments have their other axes.

def normal_scores(quantiles: Floats, outcomes: Floats, seed: int | None, /) -> Floats: ...
def interval_hits(quantiles: Floats, outcomes: Floats, tail: float, /) -> Floats: ...
def correct_quantiles(quantiles: Floats, widths: Floats, shifts: Floats) -> None: ...
def average_quantiles(quantiles: Floats, others: Floats, weights: Floats) -> None: ...
def fade_quantiles(quantiles: Floats, climatology: Floats, skill: Floats) -> None: ...
def crps_by_weight(
    first: Floats, second: Floats, outcomes: Floats, weights: Floats, /
) -> Floats: ...

# The weather archive.

def read_vintages(vintages: object, table: Floats, origins: Ints, leads: Ints, /) -> Floats: ...
def choose_vintages(
    issued: Ints,
    times: Ints,
    span: Sequence[int],  # the fields of ArchiveSpan
    stride: int,
    most_rows: int,
    /,
) -> list[list[int]]: ...  # the latest issue times, and then the arrays of Vintages

# The readings learner. States are (origin, site, state variable).

def neighbour_products(series: Floats, neighbours: Ints, /) -> Floats: ...
def track_states(
    state: Floats,
    readings: Floats,
    keep: Ints,
    neighbours: Ints,
    step_hours: float,
    producing: float,
    /,
) -> Floats: ...
def fit_upwind(
    states: Floats,
    changes: Floats,  # (origin, site, lead)
    folds: Ints,
    neighbours: Ints,
    step_hours: float,
    penalty: float,
    threads: int,
    /,
) -> tuple[Floats, Floats]: ...
def predict_upwind(
    coefficients: Floats, states: Floats, neighbours: Ints, step_hours: float, /
) -> Floats: ...
def origin_features(
    states: Floats, upwind: Floats, codes: Floats, neighbour_graph: object, step_hours: float, /
) -> Floats: ...
def long_range_table(forecasts: Floats, neighbour_graph: object, /) -> Floats: ...
def training_cases(
    origin_data: object,
    cells: Ints,  # (case): its origin's position × the number of sites + its site
    leads: Ints,
    without_long_range: Bools,
    outcomes: Floats,
    lead_discount: float,
    /,
) -> tuple[list[str], Floats, Floats]: ...  # the features' names, the features, and the targets
def scale_inputs(input_scaling: object, features: Floats, names: Sequence[str], /) -> Floats: ...
def forecast_from_readings(
    networks: object,
    input_scaling: object,
    origin_data: object,
    origins: Ints,
    leads: Ints,
    held_out: bool,
    threads: int,
    /,
) -> Floats: ...  # (pair, site, level)

# The weather learner, the generic power curve and climatology.

class SourceWeather:
    def __init__(
        self,
        prefix: str,
        driver: Floats,
        earlier: Floats,
        calm: float,
        sine: Floats,
        cosine: Floats,
        other_speeds: Sequence[tuple[str, Floats]],
        other_variables: Sequence[tuple[str, Floats]],
        age_hours: Floats,
    ) -> None: ...

class WeatherFeatures:
    def __init__(
        self,
        sources: Sequence[SourceWeather],
        archive: object,
        fitted_at: int,  # a step index
        window_hours: float,
        neighbours: Ints,
        /,
    ) -> None: ...
    @property
    def names(self) -> list[str]: ...
    def compute(
        self, sites: Ints, rows: Ints, names: Sequence[str], hidden_shares: Sequence[float], /
    ) -> Floats: ...

def forecast_from_weather(
    networks: object,
    features: WeatherFeatures,
    folds: Ints,  # (row), or empty
    familiarity: Floats,  # (site)
    fleet_width: float,
    threads: int,
    /,
) -> Floats: ...  # (row, site, level)
def fit_speed_factors(
    settings: object, speeds: Floats, shares: Floats, days: Floats, /
) -> Floats: ...
def power_curve_quantiles(settings: object, speeds: Floats, factors: Floats, /) -> Floats: ...
def fit_climatology(shares: Floats, days: float, settings: object, /) -> Floats: ...

# The copulas. Residuals are (key lead, slot, site), and paths are (sample, lead, site).

def draw_empirical_paths(
    residuals: Floats,
    key_leads: Ints,
    capacities: Floats,
    shared_widths: Floats,
    quantiles: Floats,  # (lead, site, level)
    samples: int,
    seed: int,
    threads: int,
    /,
) -> Floats: ...
def total_interval_misses(
    residuals: Floats,
    key_leads: Ints,
    capacities: Floats,
    shared_widths: Floats,
    usable: Bools,  # (key lead, slot)
    quantiles: Floats,  # (key lead, site, level)
    outcomes: Floats,
    seed: int,
    /,
) -> Floats: ...

class ScoreProcess:
    def __init__(
        self, memory: Floats, loadings: Floats, factor_parts: Floats, own_parts: Floats, /
    ) -> None: ...

def draw_factor_paths(
    paths: Floats,
    processes: Sequence[ScoreProcess],
    first: int,
    quantiles: Floats,  # (drawn lead, site, level)
    mixture: Floats,
    start: Floats,
    seed: int,
    threads: int,
) -> None: ...
def autocorrelation(now: Floats, later: Floats, fewest_pairs: int, /) -> float: ...
def fit_dependence(
    scores: Sequence[Floats],
    lag_hours: Floats,
    data_weight: float,
    places: Floats,
    dependence_prior: object,
    settings: object,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats]: ...

# New sites.

class KrigingCovariance:
    def __init__(
        self, places: Floats, range_km: float, field_share: float, sd: float, autocorrelation: float
    ) -> None: ...

def krige_paths(
    paths: Floats,
    recent: Floats,
    donors: Ints,
    targets: Ints,
    widths: Floats,
    covariance: KrigingCovariance,
    settings: object,
    seed: int,
    threads: int,
) -> None: ...
def lean_on_analogues(
    quantiles: Floats, winds: Floats, familiarity: Floats, settings: object
) -> None: ...
