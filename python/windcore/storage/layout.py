"""The current format of a model's file, field by field. docs/format.md says what each field means.

Each constant is the `Form` in which one class is saved, and `FIT`, at the end, is the whole file.
In a call of `part`, each line reads: saved name = (the class's attribute, that attribute's form).

A class or an attribute can be renamed freely, which is why some differ from their saved names. A
change to a saved name, or to what it means, needs a new `VERSION` and a migration in
`old_formats/`. The fitted model has a version of its own, and `parts.py` saves it.
"""

from dataclasses import dataclass

from windcore.data.fleet import Fleet, Resizing
from windcore.data.history import History
from windcore.data.schedules import Schedule, Schedules
from windcore.data.screening.findings import Finding
from windcore.data.screening.monitor import Monitor
from windcore.data.screening.output_caps import OutputCaps
from windcore.data.screening.winds import WeatherNorm, WindSeries
from windcore.data.sites import Projection
from windcore.models.interface import Forecaster
from windcore.models.latent.model import Estimate, Latent
from windcore.models.mesh import Lattice, Mesh
from windcore.models.settings import LogGamma, Model, Normal
from windcore.models.summary import FitRecord
from windcore.storage.parts import PART, STATED_FORMS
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

VERSION = 3  # of the format that this release writes


@dataclass(frozen=True)
class SavedFit:
    """All that a model's file holds, which is all of a `Fit` but its number of threads.

    Attributes:
        fleet: The sites.
        history: The latest readings, weather and schedules.
        forecaster: The fitted model.
        record: When and on what it was fitted.
        findings: The faults that have been found in the data.
    """

    fleet: Fleet
    history: History
    forecaster: Forecaster
    record: FitRecord
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Setup:
    """What the live loop's store keeps of a fit, to fit it again if its file is lost.

    Attributes:
        fleet: The sites.
        history: The step, the unit, the schedules and the like. It has one empty row of readings
            and no weather, since the store holds those in tables.
        model: The model's name and settings.
    """

    fleet: Fleet
    history: History
    model: Model


# The sites, their latest data, and the record of the fit.
PROJECTION = part(
    Projection,
    centre=("centre", optional(sequence(NUMBER))),
)
MONITOR = part(
    Monitor,
    neighbours=("neighbours", ARRAY),
    tops=("rated_levels", ARRAY),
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
    OutputCaps,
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
    tops=("caps", TOPS),
    waiting=("waiting", optional(TABLE)),
    doubted=("rejected_winds", by_name(STRETCH)),
    unit=("unit", optional(TEXT)),
    stamps=("stamps", TEXT),
)
RECORD = part(
    FitRecord,
    origin=("origin", TIME),
    readings=("readings", WHOLE),
    missing=("missing", WHOLE),
    below_zero=("below_zero", WHOLE),
    above_capacity=("above_capacity", WHOLE),
    warnings=("warnings", sequence(TEXT)),
    seconds=("seconds", NUMBER),
    threads=("threads", WHOLE),
)

# The settings of any model, and the paper's models once they are fitted.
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
    tuning=("tuning", optional(PART)),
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
    without_weather=("without_weather", ESTIMATE),
    with_weather=("with_weather", optional(ESTIMATE)),
    doubts=("warnings", sequence(TEXT)),
)

# Inside a versioned part, these classes keep the forms above. Those of others are derived from
# their type annotations.
STATED_FORMS.update({Model: SETTINGS, Latent: LATENT, Mesh: MESH})

# The whole content of a model's file, and of a store's setup.
FIT = part(
    SavedFit,
    fleet=("fleet", FLEET),
    history=("history", HISTORY),
    model=("forecaster", PART),
    record=("record", RECORD),
    findings=("findings", sequence(FINDING)),
)
SETUP = part(
    Setup,
    fleet=("fleet", FLEET),
    history=("history", HISTORY),
    settings=("model", SETTINGS),
)
