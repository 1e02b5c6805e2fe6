"""The current format, field by field. docs/format.md says what each field means.

Each line reads: saved name = (attribute, form). Rename a class or an attribute freely, but a change
to a saved name, or to what it means, needs a new `VERSION` and a migration.
"""

from dataclasses import dataclass

from windcore.data.fleet import Fleet, Resizing
from windcore.data.history import History
from windcore.data.schedules import Schedule, Schedules
from windcore.data.screening.findings import Finding
from windcore.data.screening.monitor import Monitor
from windcore.data.screening.tops import Tops
from windcore.data.screening.winds import WeatherNorm, WindSeries
from windcore.data.sites import Projection
from windcore.models.adaptive.copula import Copula
from windcore.models.adaptive.graph import Graph
from windcore.models.adaptive.marginals import Marginals
from windcore.models.adaptive.model import Adaptive
from windcore.models.adaptive.networks import Inputs, Networks
from windcore.models.adaptive.nowcast import Nowcast
from windcore.models.adaptive.outlook.bias import Bias
from windcore.models.adaptive.outlook.climate import Climate
from windcore.models.adaptive.outlook.dependence import Dependence
from windcore.models.adaptive.outlook.generic import GenericCurve
from windcore.models.adaptive.outlook.model import Outlook
from windcore.models.adaptive.outlook.networks import WeatherNetworks
from windcore.models.adaptive.outlook.sources import Source
from windcore.models.adaptive.outlook.tuning import Tuning
from windcore.models.adaptive.power_curves import PowerCurves
from windcore.models.interface import Forecaster
from windcore.models.latent.model import Estimate, Latent
from windcore.models.mesh import Lattice, Mesh
from windcore.models.settings import LogGamma, Model, Normal
from windcore.models.summary import Record
from windcore.storage.values import (
    ARRAY,
    CELL,
    COLUMNS,
    DURATION,
    FLAG,
    NUMBER,
    SITES,
    TABLE,
    TEXT,
    TIME,
    WHOLE,
    by_name,
    one_of,
    optional,
    part,
    sequence,
)

VERSION = 2


@dataclass(frozen=True)
class Saved:
    """All that a file holds."""

    fleet: Fleet
    history: History
    forecaster: Forecaster
    record: Record
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Setup:
    """What a store holds of a fit: enough to make it again from the readings and the weather."""

    fleet: Fleet
    history: History  # with one empty row, and no weather
    model: Model


# The sites, and the recent past.
PROJECTION = part(
    Projection,
    centre=("centre", optional(sequence(NUMBER))),
)
MONITOR = part(
    Monitor,
    neighbours=("neighbours", ARRAY),
    tops=("tops", ARRAY),
    steps=("steps", WHOLE),
    usual_change=("usual_change", NUMBER),
    farm_changes=("farm_changes", ARRAY),
)
NORM = part(
    WeatherNorm,
    low=("low", NUMBER),
    high=("high", NUMBER),
    usual=("usual", NUMBER),
    unrest=("volatility", NUMBER),
)
RESIZING = part(
    Resizing,
    site=("site", TEXT),
    until=("until", TIME),
    former=("former", NUMBER),
)
FLEET = part(
    Fleet,
    sites=("sites", SITES),
    places=("places", ARRAY),
    projection=("projection", optional(PROJECTION)),
    monitor=("monitor", MONITOR),
    keep_stuck=("keep_stuck", FLAG),
    weather_norms=("weather_norms", by_name(NORM)),
    listed=("listed", ARRAY),
    resizings=("resizings", sequence(RESIZING)),
)
SCHEDULE = part(
    Schedule,
    steps=("steps", optional(TABLE)),
    notices=("notices", optional(COLUMNS)),
)
SCHEDULES = part(
    Schedules,
    availability=("availability", SCHEDULE),
    limit=("limit", SCHEDULE),
)
TOPS = part(
    Tops,
    levels=("levels", ARRAY),
    since=("since", ARRAY),
    ended=("ended", ARRAY),
)
STRETCH = part(
    WindSeries,
    times=("times", ARRAY),
    speeds=("speeds", ARRAY),
)
FINDING = part(
    Finding,
    site=("site", TEXT),
    fault=("fault", TEXT),
    start=("start", WHOLE),
    end=("end", WHOLE),
    readings=("readings", WHOLE),
)
HISTORY = part(
    History,
    shares=("shares", ARRAY),
    origin=("origin", TIME),
    step=("step", DURATION),
    weather=("weather", by_name(TABLE)),
    weather_delay=("weather_delay", DURATION),
    schedules=("schedules", SCHEDULES),
    tops=("tops", TOPS),
    waiting=("waiting", optional(TABLE)),
    doubted=("rejected_winds", by_name(STRETCH)),
    unit=("unit", optional(TEXT)),
    stamps=("stamps", TEXT),
)
RECORD = part(
    Record,
    origin=("origin", TIME),
    readings=("readings", WHOLE),
    missing=("missing", WHOLE),
    below_zero=("below_zero", WHOLE),
    above_capacity=("above_capacity", WHOLE),
    warnings=("warnings", sequence(TEXT)),
    seconds=("seconds", NUMBER),
    threads=("threads", WHOLE),
)

# The paper's models.
MESH = part(
    Mesh,
    vertices=("vertices", ARRAY),
    triangles=("triangles", ARRAY),
)
LATTICE = part(
    Lattice,
    origin=("origin", sequence(NUMBER)),
    edge_km=("edge_km", NUMBER),
    margin_km=("margin_km", NUMBER),
)
NORMAL = part(
    Normal,
    mean=("mean", CELL),
    precision=("precision", CELL),
)
LOG_GAMMA = part(
    LogGamma,
    shape=("shape", CELL),
    rate=("rate", CELL),
)
SETTINGS = part(
    Model,
    name=("name", TEXT),
    window=("window", CELL),
    knot_spacing=("knot_spacing", CELL),
    logit_margin=("logit_margin", CELL),
    likelihood=("likelihood", TEXT),
    approximation=("approximation", TEXT),
    integration=("integration", TEXT),
    mesh=("mesh", optional(MESH)),
    priors=(
        "priors",
        optional(by_name(one_of(normal=(Normal, NORMAL), log_gamma=(LogGamma, LOG_GAMMA)))),
    ),
    fixed=("fixed", optional(by_name(CELL))),
    solver=("solver", TEXT),
    backend=("backend", optional(TEXT)),
)
ESTIMATE = part(
    Estimate,
    points=("points", ARRAY),
    weights=("weights", ARRAY),
    summary=("summary", ARRAY),
    covariance=("covariance", ARRAY),
    effect_mean=("effect_mean", ARRAY),
    effect_sd=("effect_sd", ARRAY),
    log_likelihood=("log_likelihood", NUMBER),
    log_prior=("log_prior", NUMBER),
    converged=("converged", FLAG),
    iterations=("iterations", WHOLE),
    evaluations=("evaluations", WHOLE),
    solver=("solver", TEXT),
    iterative=("iterative", FLAG),
    exact=("exact", FLAG),
)
LATENT = part(
    Latent,
    settings=("model", SETTINGS),
    mesh=("mesh", optional(MESH)),
    lattice=("lattice", optional(LATTICE)),
    meshed_sites=("meshed_sites", WHOLE),
    scales=("scales", by_name(sequence(NUMBER))),
    without_weather=("plain", ESTIMATE),
    with_weather=("informed", optional(ESTIMATE)),
    doubts=("doubts", sequence(TEXT)),
)

# The adaptive model.
GRAPH = part(
    Graph,
    neighbours=("neighbours", ARRAY),
    weights=("weights", ARRAY),
)
CURVES = part(
    PowerCurves,
    scales=("scales", by_name(sequence(NUMBER))),
    coefficients=("coefficients", ARRAY),
)
INPUTS = part(
    Inputs,
    names=("names", sequence(TEXT)),
    centre=("centre", ARRAY),
    spread=("spread", ARRAY),
    labels=("labels", sequence(TEXT)),
)
NETWORKS = part(
    Networks,
    members=("members", sequence(sequence(ARRAY, list), list)),
    inputs=("inputs", INPUTS),
    days=("days", NUMBER),
    remembered_inputs=("remembered_inputs", ARRAY),
    remembered_outcomes=("remembered_outcomes", ARRAY),
)
MARGINALS = part(
    Marginals,
    graph=("graph", GRAPH),
    upwind=("upwind", ARRAY),
    cycles=("cycles", ARRAY),
    codes=("codes", ARRAY),
    curves=("curves", optional(CURVES)),
    networks=("networks", NETWORKS),
)
COPULA = part(
    Copula,
    key_leads=("key_leads", ARRAY),
    origins=("origins", ARRAY),
    residuals=("residuals", ARRAY),
    farm_spread=("farm_spread", ARRAY),
    common_spread=("common_spread", ARRAY),
)
NOWCAST = part(
    Nowcast,
    marginals=("marginals", MARGINALS),
    copula=("copula", COPULA),
    state=("state", ARRAY),
    verified_until=("verified_until", WHOLE),
    weights=("weights", optional(ARRAY)),
)
DEPENDENCE = part(
    Dependence,
    loadings=("loadings", ARRAY),
    factor_parts=("factor_parts", ARRAY),
    own_parts=("own_parts", ARRAY),
)
CLIMATE = part(
    Climate,
    quantiles=("quantiles", ARRAY),
    dependence=("dependence", DEPENDENCE),
)
GENERIC_CURVE = part(
    GenericCurve,
    log_factors=("log_factors", ARRAY),
    doubts=("doubts", ARRAY),
)
SOURCE = part(
    Source,
    driver=("driver", TEXT),
    direction=("direction", optional(TEXT)),
    scales=("scales", by_name(sequence(NUMBER))),
    oldest=("oldest", optional(NUMBER)),
    windiness=("windiness", ARRAY),
)
WEATHER_NETWORKS = part(
    WeatherNetworks,
    sources=("sources", sequence(SOURCE)),
    neighbours=("neighbours", ARRAY),
    fitted_at=("fitted_at", WHOLE),
    names=("names", sequence(TEXT)),
    members=("members", sequence(sequence(ARRAY, list), list)),
    site_days=("site_days", ARRAY),
)
TUNING = part(
    Tuning,
    smoothing=("smoothing", NUMBER),
    width=("width", NUMBER),
)
BIAS = part(
    Bias,
    values=("values", ARRAY),
    until=("until", WHOLE),
)
OUTLOOK = part(
    Outlook,
    stride=("stride", WHOLE),
    days=("days", NUMBER),
    climate=("climate", CLIMATE),
    tuning=("tuning", TUNING),
    curves=("curves", by_name(GENERIC_CURVE)),
    networks=("networks", optional(WEATHER_NETWORKS)),
    errors=("errors", DEPENDENCE),
    climate_parts=("climate_parts", ARRAY),
    bias=("bias", BIAS),
)
ADAPTIVE = part(
    Adaptive,
    latent=("latent", LATENT),
    days=("days", NUMBER),
    nowcast=("nowcast", optional(NOWCAST)),
    outlook=("outlook", optional(OUTLOOK)),
)

FIT = part(
    Saved,
    fleet=("fleet", FLEET),
    history=("history", HISTORY),
    model=("forecaster", one_of(latent=(Latent, LATENT), adaptive=(Adaptive, ADAPTIVE))),
    record=("record", RECORD),
    findings=("findings", sequence(FINDING)),
)
SETUP = part(
    Setup, fleet=("fleet", FLEET), history=("history", HISTORY), settings=("model", SETTINGS)
)
