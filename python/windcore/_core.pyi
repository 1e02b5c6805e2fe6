from collections.abc import Callable, Sequence
from enum import Enum
from typing import Any

from scipy.sparse import csc_matrix

from windcore._types import Floats, Ints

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

class Tracker:
    def __init__(
        self,
        average_rates: Floats,
        volatility_rates: Floats,
        peak_rate: float,
        producing: float,
        neighbours: Ints,
        /,
    ) -> None: ...
    def run(self, state: Floats, shares: Floats, keep: Sequence[int], /) -> Floats: ...

class Warp:
    def __init__(self, margin: float, slope_beyond: float, snap: float, /) -> None: ...

class Bridge:
    def __init__(
        self, anchor: int, other: int, previous: float, next: float, start: float, end: float, /
    ) -> None: ...

def random_network(inputs: int, first: int, second: int, seed: int, /) -> list[Floats]: ...
def train(
    members: Sequence[Sequence[Floats]],
    inputs: Floats,
    outcomes: Floats,
    folds: Sequence[int],
    steps: int,
    rate: float,
    decay: float,
    noise: float,
    seed: int,
    threads: int,
) -> list[list[Floats]]: ...
def predict(
    members: Sequence[Sequence[Floats]],
    blocks: Sequence[tuple[Floats, Sequence[int], Sequence[int]]],
    sites: int,
    threads: int,
    /,
) -> Floats: ...
def to_quantiles(changes: Floats, cases: Floats, warp: Warp, /) -> None: ...
def normal_scores(quantiles: Floats, outcomes: Floats, /) -> Floats: ...
def weighted_sums(members: Ints, weights: Floats, values: Floats, /) -> Floats: ...
def spread_scores(scores: Floats, weights: Floats, common: Floats, spread: Floats, /) -> None: ...
def total_errors(
    scores: Floats, quantiles: Floats, outcomes: Floats, weights: Floats, /
) -> Floats: ...
def summed_distances(points: Floats, /) -> float: ...
def trace_paths(
    scores: Floats, bridges: Sequence[Bridge], quantiles: Floats, samples: int, threads: int, /
) -> Floats: ...

class SiteTraining:
    def __init__(
        self,
        *,
        sites: int,
        shared_inputs: int,
        own_inputs: int,
        width: int,
        steps: int,
        blocks: int,
        rate: float,
        own_rate: float,
        decay: float,
        own_decay: float,
        dropout: float,
        anonymous: float,
        smoothing: float,
        noise: Floats,
        seed: int,
    ) -> None: ...

def train_sites(
    inputs: Floats,
    sites: Ints,
    outcomes: Floats,
    chosen: Sequence[Ints],
    trainings: Sequence[SiteTraining],
    threads: int,
    /,
) -> list[list[Floats]]: ...
def predict_sites(
    members: Sequence[Sequence[Floats]],
    own_inputs: int,
    inputs: Floats,
    sites: Ints,
    threads: int,
    /,
) -> Floats: ...

class ScoreProcess:
    def __init__(
        self, memory: Floats, loadings: Floats, factor_parts: Floats, own_parts: Floats, /
    ) -> None: ...

def draw_scenarios(
    paths: Floats,
    processes: Sequence[ScoreProcess],
    first: int,
    quantiles: Floats,
    mixture: Floats,
    start: Floats,
    seed: int,
    threads: int,
) -> None: ...
