"""Every tuned number of the default model, with its unit and the data that set it.

One set of defaults serves every portfolio. To try others, pass them with the model:

    settings = AdaptiveSettings(weather=WeatherSettings(members=2))
    wc.fit(portfolio, wc.Model(tuning=settings))

docs/default-model.md explains the steps of the model, which each have a class here.
The data sets named here are described in docs/data.md. Numbers that define a network's inputs are
not settings, because saved networks depend on them; they are in cpp/adaptive/*_features.cpp.
"""

from dataclasses import dataclass

from windcore.errors import InputError
from windcore.models.parts import SavedPart
from windcore.models.settings import Model


@dataclass(frozen=True)
class ReadingsSettings:
    """The readings networks. Tuned on the earlier parts of australia, taiwan and gefcom2014, except
    that the training steps, `left_out` and `stored_cases` were chosen on the whole of those."""

    history_days: float = 400  # the most that they learn from
    fewest_days: float = 1.5  # of readings, below which ST+T forecasts alone
    enough_days: float = 5  # from which they forecast without ST+T
    fewest_changes: int = 30  # pairs of successive readings, without which nothing can be learned
    # They take the long-range forecast as an input if it covers so many days, and such a share of
    # their history.
    long_range_days: float = 10
    long_range_share: float = 0.15
    # Inputs whose names contain any of these are not used. The time of day gains nothing beside
    # the daily cycles.
    left_out: tuple[str, ...] = ("clock.",)

    folds: int = 5  # of the cross-validation, with one network for each
    fold_hours: float = 36  # of a block: longer than most weather events, and no whole day
    widths: tuple[int, int] = (64, 32)  # units in the two hidden layers
    limit_sds: float = 12  # at which a standardised input is cut off
    # Some inputs are enlarged after standardising, so that the training noise does not drown them.
    basics_gain: float = 2.5  # on the level and the lead
    long_range_gain: float = 3  # on the inputs from the long-range forecast that tell most

    neighbours: int = 40  # in each site's averages and upwind regression
    correlation_hours: float = 3  # over which the changes are taken that weigh the neighbours
    correlation_powers: tuple[float, float] = (4, 1)  # give the close and the wide weights
    least_correlation: float = 0.05  # that is believed of the nearest neighbour
    correlation_fall: float = 0.1  # that floor is divided by 1 + this × the neighbour's rank
    upwind_penalty: float = 7  # ridge penalty, at one training origin an hour
    cycle_penalty: float = 50  # the same, for the daily cycles
    cycle_days: tuple[float, float] = (10, 1000)  # half-lives of the recent and the lasting cycle

    cases: int = 150_000  # to train on
    cases_per_reading: int = 20  # the most, on average, for one site and origin
    near_hours: float = 6  # most leads are up to this; the rest spread evenly in the logarithm
    near_skew: float = 1.3  # the power of a uniform number that favours the nearest of those leads
    far_shares: tuple[float, float] = (0.08, 0.15)  # of cases further ahead: without, with weather
    without_long_range: float = 0.06  # share of the cases in which that forecast is hidden
    lead_discount: float = 0.125  # a case's weight falls with the lead to this power
    level_spread: float = 4  # see cpp/network/training.hpp
    batch_cases: int = 128  # in each training step
    steps_per_root_day: float = 200  # steps are this × the square root of the days of history
    step_limits: tuple[int, int] = (400, 2000)
    highest_rate: float = 6e-3  # of learning
    total_rate: float = 6  # the learning rate is at most this over the number of steps
    # A short history holds few weather events, which must not be learned by heart. So the weight
    # decay and the noise on the inputs grow as the history shortens.
    decay_days: float = 20  # the weight decay is this over the days of history
    decay_limits: tuple[float, float] = (0.1, 3)
    noise_sds: float = 0.7  # of an input, with `noise_days` of history
    noise_days: float = 14
    noise_power: float = 0.3  # of the days, with which the noise falls
    noise_limits: tuple[float, float] = (0.3, 1)
    long_range_noise: float = 1.9  # factor on the noise, if they take the long-range forecast
    long_range_steps: float = 1.7  # and on the number of steps

    settled_days: float = 60  # with less history, they train a little more every day
    stored_cases: int = 48_000  # that are kept for that daily training
    daily_share: float = 1.3 / 14  # of those is drawn anew each day; a case lasts about a fortnight
    daily_hours: int = 28  # of origins: a day, and those whose outcomes were still to come
    daily_steps: int = 75
    daily_rate: float = 1.5e-3


@dataclass(frozen=True)
class WeatherSettings:
    """The weather networks. Tuned on the months of gefcom2014_contest and gefcom2012_contest that
    come before the contests' scored periods."""

    fewest_days: float = 4  # of readings with weather, from which they are trained
    fewest_days_beside: float = 14  # for a source beside another that has twice as many
    half_trust_days: float = 12  # with which they weigh as much as the generic power curve
    variable_share: float = 0.3  # of a source's times, which a variable must have to be learned
    season_days: float = 120  # with fewer, the time of year is not an input
    window_hours: float = 6  # on each side of the target, in which the weather is read; at most 6
    left_out: tuple[str, ...] = ()  # inputs whose names contain any of these are not used
    # Farms are built to suit their wind, and a weather model misjudges some sites for good. So a
    # site's speeds are divided by a power of its mean speed, relative to the fleet's.
    windiness_power: float = 0.6
    windiness_days: float = 15  # of history, with which half of that power is used
    limit_sds: float = 6  # at which a standardised variable is cut off
    neighbours: int = 10  # whose wind is an input
    furthest_neighbour: int = 60  # by rank; in a dense fleet the nearest have the same weather

    members: int = 10  # networks, each of which leaves out one fold
    large_fleet_members: int = 5  # fewer, since each holds weights for every site
    large_fleet_sites: int = 40  # above which a fleet is large
    fold_hours: float = 96  # of a block, which is longer than most weather events
    width: int = 64  # units in each hidden layer
    cases: int = 400_000  # the most to train on
    # The shares of the cases in which the weather ends within six hours of the target, a source is
    # absent, and all but the main variables are absent. Some forecasts will lack those too.
    hidden_shares: tuple[float, float, float] = (0.12, 0.2, 0.02)
    blocks: int = 10  # in each training step, each of one site
    block_cases: int = 32
    hours_per_step: float = 50  # of one site's history, for which there is one training step
    step_limits: tuple[int, int] = (300, 4000)
    rate: float = 6e-3  # of learning, for the weights that all sites share
    site_rate: float = 1e-3  # for a site's own weights
    # In a large fleet each site comes up in few steps. Its rate then grows with that shortfall, to
    # this power and up to this limit on the shortfall.
    site_rate_growth: tuple[float, float] = (0.6, 30)
    decay: float = 0.17  # of the shared weights, per unit of the learning rate
    site_decay: float = 1.2
    noise_sds: float = 0.18  # on the inputs
    season_noise_sds: float = 0.5  # larger, or one year's weather would be learned by heart
    ample_days: float = 180  # with fewer, decay and noise grow by the root of the shortfall
    most_regularisation: float = 2.2  # the largest factor by which they grow
    dropout: float = 0.04  # share of the hidden units
    without_site: float = 0.15  # share of the training that learns the fleet's curve
    loss_smoothing: float = 0.02  # in shares; it also lets low quantiles rest below zero
    level_spread: float = 3  # see cpp/network/training.hpp
    # A run's timing is unsure, so each forecast is averaged with those an hour before and after.
    # The total weight of those two is whichever of these is best on the hindcasts.
    smoothings: tuple[float, ...] = (0, 0.2, 0.4, 0.6)


@dataclass(frozen=True)
class PowerCurveSettings:
    """The generic power curve. Set by judgement for a typical farm after wakes and losses, and
    checked on gefcom2014_contest with little past weather (`bench/day_ahead.py little`)."""

    # The speeds are in m/s at the hubs. A share below zero gives a calm its mass at zero.
    speeds: tuple[float, ...] = (0, 2.5, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 18, 23, 29)
    shares: tuple[float, ...] = (
        -0.03, 0, 0.06, 0.14, 0.25, 0.39, 0.54, 0.68, 0.8, 0.88, 0.93, 0.97, 0.99, 0.99, 0,
    )  # fmt: skip
    shear: float = 1 / 7  # the power of the height with which the wind grows
    error: float = 1.15  # m/s: the sd of a forecast speed's error in a calm
    relative_error: float = 0.1  # share of the speed by which that sd grows
    # A site's wind is the forecast's times a factor. These are sds of that factor's logarithm.
    fleet_sd: float = 0.17  # of the fleet's mean
    site_sd: float = 0.12  # of a site about that mean
    daily_sd: float = 0.2  # of an estimate from one day at one site
    daily_shared_sd: float = 0.1  # of the part of that error which all sites share
    storm_mean: float = 17  # m/s: a mean over all sites and leads that suggests a wrong unit


@dataclass(frozen=True)
class AgeingSettings:
    """The skill that a weather run loses beyond the ages that were learned. Set by judgement, and
    tried on simulated runs only."""

    young_hours: float = 48  # up to which a run always keeps its skill
    skill_hours: float = 170  # the age at which the skill has fallen to 1/e
    skill_power: float = 1.8  # of the age, in that exponential decay


@dataclass(frozen=True)
class ClimatologySettings:
    """Each site's climatology. Set by judgement, for a farm with a capacity factor of a third."""

    typical_scores: tuple[float, ...] = (-2.7, -1.4, -0.7, 0, 0.7, 1.3, 2, 2.7)  # normal scores
    typical_shares: tuple[float, ...] = (-0.03, 0, 0.07, 0.26, 0.6, 0.87, 0.97, 1)  # at those
    fleet_prior_days: float = 10  # of readings, which that farm counts as for the fleet
    site_prior_days: float = 7  # and which the fleet counts as for a site


@dataclass(frozen=True)
class BlendSettings:
    """The blend. Set by judgement, and checked on gefcom2014, hornsrev and europe."""

    fresh_hours: float = 6  # a site's last reading may be this old for the short-range learners
    history_hours: float = 6  # of readings that a site needs for them
    latent_samples: int = 400  # from which ST+T's quantiles are read
    halfway_hours: float = 4  # the lead at which the two ranges weigh alike, until that is learned
    fading_hours: float = 12  # before 48 hours, over which the short-range weight falls to zero
    bridged_hours: float = 6  # the leads up to which the readings stand in for gaps in the weather
    fewest_days: float = 10  # of hindcasts, from which weights are learned
    fewest_cases: int = 50  # at a lead, for its weight to be learned
    prior_days: float = 10  # of hindcasts, which a learner's own trust counts as


@dataclass(frozen=True)
class CalibrationSettings:
    """The calibration. The short-range rates were tuned on australia, taiwan and gefcom2014, and
    the rest on the months before the two contests."""

    warm_up_hours: int = 168  # the last of the history, which the widths follow before any forecast
    # Each verified hour moves a log width by its rate × (the share of misses − 10%).
    short_range_rate: float = 0.01
    long_range_rate: float = 0.002
    total_rate: float = 0.04
    log_width_limits: tuple[float, float] = (-0.4, 0.55)
    log_total_limits: tuple[float, float] = (-0.7, 1.2)
    least_reporting: float = 0.5  # share of the capacity, for a total to count as verified

    fewest_days: float = 4  # of long-range hindcasts, from which they set the first width
    first_width_limits: tuple[float, float] = (0.9, 1.7)
    ensemble_gain: float = 0.96  # an ensemble's errors over those of the one member in a hindcast
    unseen_days: float = 2.5  # a history has seen few kinds of weather: widen by 1 + this / days
    shortest_days: float = 15  # the fewest days in that formula
    # Hindcasts lie among the times that were learned from. Errors in the weeks after a fit are
    # larger, above all in the part that the sites share, which the factor copula widens by this.
    long_range_shared_width: float = 1.08

    level_memory_days: float = 4  # half-life of an error in a site's running mean error
    level_lasting_days: float = 7  # half-life of that mean, as the lead grows
    level_gain: float = 0.4  # the share of that mean which turns out to last
    typical_sensitivity: float = 0.028  # mean of (x (1 − x))² over forecast shares x


@dataclass(frozen=True)
class DependencePrior:
    """What normal scores' correlations are taken to be before there is any history."""

    # The share of the variance that each AR(1) term has; see cpp/adaptive/dependence.hpp.
    parts: tuple[float, ...]
    range_km: float  # in which the correlation between sites falls by 1/e
    near: float = 0.85  # the correlation between two sites at one spot
    far: float = 0.15  # and at any distance


@dataclass(frozen=True)
class CopulaSettings:
    """The copulas. The empirical one was tuned on australia, taiwan and gefcom2014, and the factor
    copula on the months before the two contests."""

    empirical_hours: float = 6  # the leads that it serves, if there is a long-range forecast
    origins: int = 480  # hourly, whose residuals it keeps
    fewest_origins: int = 12  # that it needs to draw from
    fill_gain: float = 0.8  # a missing residual is this × its neighbours' mean, plus noise
    fill_noise: float = 0.75  # the sd of that noise

    errors: DependencePrior = DependencePrior((0.04, 0.08, 0.3, 0.28, 0.1, 0.05, 0.15), 80)
    anomalies: DependencePrior = DependencePrior((0.01, 0.02, 0.03, 0.2, 0.55, 0.15, 0.04), 300)
    prior_days: float = 4  # of errors, which a prior counts as
    anomaly_days: float = 3  # of anomalies, which tell as much as one day of errors
    lag_hours: tuple[float, ...] = (0.25, 0.5, 1, 2, 3, 5, 8, 12, 18, 24, 36, 48, 96, 192)
    fewest_pairs: int = 20  # of scores, to measure a correlation
    most_factors: int = 24
    most_shared: float = 0.96  # of a site's variance, which the factors may explain
    persistence_hours: float = 8  # the lag at which an old run's errors are compared with anomalies


@dataclass(frozen=True)
class NewSiteSettings:
    """Sites with little or no history. The kriging was tuned on australia with farms withheld, and
    the rest on gefcom2014_contest with zones withheld (`bench/day_ahead.py withheld`)."""

    donors: int = 30  # the nearest sites with forecasts, from which a path is kriged
    most_field_share: float = 0.97  # of the variance, so that two sites at one spot can differ
    most_validated: int = 100  # donors that are left out in turn, to measure the kriging error
    fewest_donors: int = 4  # for that measurement
    fewest_errors: int = 50
    bandwidth: float = 0.5  # logits, over which the error's size is smoothed by the level
    prior_share: float = 0.02  # of all the errors, which count at every level
    logit_margin: float = 0.05  # of the scale on which paths are kriged
    kriging_width: float = 1.28  # a new site's errors over those measured between known sites

    familiar_days: float = 15  # of history, with which a site is no longer new to the weather
    # The fleet's power curve knows only how the fitted sites differ. For a new site it is widened by
    # the first number, plus the second over the number of fitted sites.
    fleet_curve_width: tuple[float, float] = (1.05, 0.7)
    analogues: int = 6  # the known sites with the most similar wind, which a new site leans on
    analogue_scale: float = 0.05  # 1 − the speeds' correlation, at which sites share 1/e of errors
    analogue_nugget: float = 0.5  # variance of what is a farm's own, beside that of its place
    loading_share: float = 0.85  # of its neighbours' factor loadings, which a new site gets
    lasting_share: float = 0.2  # of a new site's own variance, which lasts for weeks


@dataclass(frozen=True)
class BudgetSettings:
    """Bounds on a fit's time and memory, set on simulated fleets of 349 and 3,490 farms. A cell is
    one site at one time."""

    history_days: float = 1100  # the most that any learner sees
    relearn_days: float = 14  # a refit that is offered fewer keeps the networks that it has
    training_cells: int = 200_000  # at the origins that short-range learners train on
    archive_cells: int = 3_000_000  # beyond which some weather runs are left out
    fewest_archive_rows: int = 2500  # that are kept however large the fleet
    blend_cells: int = 8000  # on which each lead's weight is learned
    sample_cells: int = 300_000  # on which widths and correlations are measured
    sample_rows: tuple[int, int] = (1000, 8000)  # the fewest and most times among those
    batch_cells: int = 200_000  # that are forecast at once


@dataclass(frozen=True)
class AdaptiveSettings(SavedPart, kind="adaptive settings"):
    """All the settings of the default model, by the step of the pipeline that uses them."""

    readings: ReadingsSettings = ReadingsSettings()
    weather: WeatherSettings = WeatherSettings()
    power_curve: PowerCurveSettings = PowerCurveSettings()
    ageing: AgeingSettings = AgeingSettings()
    climatology: ClimatologySettings = ClimatologySettings()
    blend: BlendSettings = BlendSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    copula: CopulaSettings = CopulaSettings()
    new_sites: NewSiteSettings = NewSiteSettings()
    budget: BudgetSettings = BudgetSettings()


def settings_of(model: Model) -> AdaptiveSettings:
    """Return the settings that came with a model, or else the defaults."""
    if not isinstance(model.tuning, AdaptiveSettings | None):
        raise InputError("The adaptive model's tuning must be an AdaptiveSettings, or None.")
    return model.tuning or AdaptiveSettings()
