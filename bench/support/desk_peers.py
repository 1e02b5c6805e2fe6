"""The peers in `bench/desk.py`: LightGBM on the same runs, and a vendor's forecast as it comes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from support.boosting import boosted_quantiles
from support.desk_case import LEVELS, DeskCase
from support.forecasts import Floats, Ints

HOURS_FROM_TARGET = (0, -4, -2, -1, 1, 2, 4)  # a run may have the right wind at the wrong time
ERROR_HALF_LIVES = (0.1, 3, 24, 240)  # in hours, for averages of a vendor's recent errors
FILL_HOURS = 6  # how long the last reading stands in for missing ones
NEIGHBOURS = 3
MOST_EXAMPLES = 40_000  # more pairs of origin and lead than this are thinned at random
LEAST_EXAMPLES = 1000  # a site with fewer gets no forecast


def _inputs(case: DeskCase, origins: Ints, leads: Ints) -> Floats:
    """Return LightGBM's (example, site, input) for pairs of an origin and a lead."""
    hour = case.steps_per_hour
    targets = origins + leads
    readings = pd.DataFrame(case.shares).ffill(limit=FILL_HOURS * hour)

    def at_target(variable: str, hours_later: int = 0) -> Floats:
        return case.newest_values(variable, origins, targets + hours_later * hour)

    main = at_target(case.main_variable)
    inputs: list[Floats | Ints] = [main]
    inputs += [at_target(case.main_variable, hours) - main for hours in HOURS_FROM_TARGET[1:]]
    inputs += [at_target(variable) for variable in case.runs if variable != case.main_variable]

    if case.from_vendor:
        rows = np.arange(len(readings))
        errors = readings - case.newest_values(case.main_variable, rows - 1, rows)
        for hours in ERROR_HALF_LIVES:
            inputs.append(errors.ewm(halflife=hours * hour).mean().to_numpy()[origins])
    elif {"u100", "v100", "u10", "v10"} <= case.runs.keys():
        # Trees cannot easily form a speed or a direction from the wind's components.
        for hours in HOURS_FROM_TARGET:
            inputs.append(np.hypot(at_target("u100", hours), at_target("v100", hours)))
        inputs.append(np.arctan2(at_target("u100"), at_target("v100")))
        inputs.append(np.hypot(at_target("u10"), at_target("v10")))

    correlations = readings.iloc[: case.origins[0]].corr().fillna(0).to_numpy()
    by_correlation = np.argsort(-correlations)  # (site, rank); a site's first is itself
    inputs += [main[:, neighbours] for neighbours in by_correlation.T[1 : 1 + NEIGHBOURS]]

    last_reading = readings.to_numpy()[origins]
    step_of_day = targets % (24 * hour)
    inputs += [last_reading, last_reading - main, leads[:, None], step_of_day[:, None]]
    return np.stack(np.broadcast_arrays(*inputs), axis=-1)


def _baseline(case: DeskCase, origins: Ints, leads: Ints) -> Floats:
    """Return the (example, site) forecast that the trees correct: the vendor's, or else zero."""
    if case.from_vendor:
        return case.newest_values(case.main_variable, origins, origins + leads)
    return np.zeros((len(origins), len(case.sites)))


def _training_pairs(case: DeskCase, leads: Ints, fitted_at: int) -> tuple[Ints, Ints]:
    """Return the origins and the leads of examples whose outcomes are known at a row."""
    origins = case.possible_origins[case.possible_origins + leads[-1] <= fitted_at]
    chosen = np.random.default_rng(0).permutation(len(leads) * len(origins))[:MOST_EXAMPLES]
    lead_numbers, origin_numbers = np.divmod(chosen, len(origins))
    return origins[origin_numbers], leads[lead_numbers]


def lightgbm(case: DeskCase) -> Iterator[Floats]:
    """Yield (level, lead, site) quantiles at each origin, from LightGBM models for each site.

    The models are trained when windcore is fitted. Leads before the first band are left as NaN.
    """
    skipped = (case.bands[0][0] - 1) * case.steps_per_hour
    leads = case.leads[skipped:]
    for period in case.periods:
        past_origins, past_leads = _training_pairs(case, leads, period[0])
        past_inputs = _inputs(case, past_origins, past_leads)
        targets = case.shares[past_origins + past_leads] - _baseline(case, past_origins, past_leads)

        pairs = np.repeat(period, len(leads)), np.tile(leads, len(period))
        inputs = _inputs(case, *pairs)
        baseline = _baseline(case, *pairs)
        quantiles = np.full((len(LEVELS), len(period), len(case.leads), len(case.sites)), np.nan)
        for site in range(len(case.sites)):
            known = np.isfinite(targets[:, site])
            if known.sum() < LEAST_EXAMPLES:
                continue
            predictions = baseline[:, site] + boosted_quantiles(
                past_inputs[known, site],
                targets[known, site],
                inputs[:, site],
                LEVELS,
                leaves=15,
                rows_per_leaf=80,
            )
            quantiles[:, :, skipped:, site] = predictions.reshape(len(LEVELS), len(period), -1)
        yield from quantiles.clip(0, 1).swapaxes(0, 1)


def score_vendor(case: DeskCase) -> dict[str, float]:
    """Return the MAE in each band of the vendor's own forecast, which has no intervals to score."""
    scores = case.score(np.stack([point] * len(LEVELS)) for point in case.main_values_ahead())
    return {name: value for name, value in scores.items() if name.startswith("mae")}
