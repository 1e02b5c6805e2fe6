from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any, TypeAlias

from scipy.sparse import csc_matrix

from windcore._types import Bools, Floats, Ints

version: str
level_scores: Floats

class NumericalError(ArithmeticError): ...

class ModelKind(Enum):
    temporal = 0
    spatial = 1
    combined = 2

class SolverKind(Enum):
    automatic = 0
    separable = 1
    general = 2
    dense = 3
    independent = 4
    low_rank = 5

class Approximation(Enum):
    expectation_propagation = 0
    laplace = 1

class Backend(Enum):
    cholmod = 0
    eigen = 1

class Family(Enum):
    normal = 0
    log_gamma = 1

class Mesh:
    def __init__(self, vertices: Floats, triangles: Ints) -> None: ...

class Prior:
    def __init__(self, family: Family, first: float, second: float, /) -> None: ...

class Problem:
    model: ModelKind
    readings: Floats
    covariates: list[Floats]
    mesh: Mesh
    places: Floats
    knot_spacing: float
    intercept_precision: float
    covariate_precision: float
    approximation: Approximation
    solver: SolverKind
    backend: Backend
    def censor(self, lower: Floats, upper: Floats, /) -> None: ...

def default_backend() -> Backend: ...
def extent_km(places: Floats, /) -> float: ...
def default_priors(extent_km: float, /) -> list[Prior]: ...
def fem(mesh: Mesh, /) -> tuple[Floats, csc_matrix[Any], csc_matrix[Any]]: ...
def locate(mesh: Mesh, places: Floats, /) -> tuple[Ints, Floats]: ...
def fit(
    problem: Problem,
    priors: Sequence[Prior],
    fixed: Sequence[float | None],
    integrate: bool,
    threads: int,
    poll: Callable[[], None],
    start: Floats | None = None,
    start_covariance: Floats | None = None,
) -> dict[str, Any]: ...
def sample(
    problem: Problem,
    points: Floats,
    weights: Floats,
    leads: int,
    targets: Sequence[int],
    samples: int,
    seed: int,
    margin: float,
    offset: float,
    ceilings: Floats,
    shares: bool,
    threads: int,
    poll: Callable[[], None],
) -> Floats: ...
def log_likelihood(problem: Problem, theta: Floats, /) -> float: ...
def moments(
    problem: Problem, theta: Floats, leads: int, targets: Sequence[int], /
) -> tuple[Floats, Floats]: ...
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
