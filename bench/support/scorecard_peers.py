"""The peers in `bench/scorecard.py`: methods that a forecaster might build in windcore's place.

Each peer yields one forecast for each of a case's origins, from the readings up to that origin.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline
from scipy.special import expit, logit

from support.boosting import boosted_quantiles
from support.forecasts import Floats, Ints
from support.scorecard_case import LEVELS, Quantiles, ScorecardCase

ERROR_DAYS = 14  # the recent days whose errors give persistence and the VAR their spread

VAR_TRAINING_DAYS = 60
VAR_LAGS = 3  # in steps
RIDGE_PENALTY = 500
LOGIT_MARGIN = 0.05  # in shares of capacity; it keeps the logit finite at 0 and at 1

BOOSTING_FITS = 4
BOOSTED_LEVELS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95)  # the rest are interpolated
TREND_HALF_LIVES = (1 / 48, 1 / 12, 1 / 3, 2, 14)  # in days
VOLATILITY_HALF_LIVES = (1 / 48, 1 / 8, 2)  # in days
CORRELATION_POWERS = (2, 8)  # a higher power gives more of the weight to the closest neighbours
LEAST_CORRELATION = 0.01  # so that every site has neighbours with some weight
WARM_UP_STEPS = 5  # the first rows, whose moving averages have seen too little to train on


def _filled_shares(case: ScorecardCase) -> Floats:
    """Return the (time, site) shares, with the last reading carried through each gap."""
    return pd.DataFrame(case.shares).ffill().fillna(0).to_numpy()


def _changes(series: Floats) -> Floats:
    """Return each row less the row before it, with zeros in the first."""
    return np.diff(series, axis=0, prepend=series[:1])


def _changes_ahead(series: Floats, rows: Ints, leads: int) -> Floats:
    """Return the (row, lead, site) change of a series from each of these rows to each lead."""
    targets = rows[:, None] + np.arange(1, leads + 1)
    return np.asarray(series[targets] - series[rows, None])


def persistence(case: ScorecardCase) -> Iterator[Quantiles]:
    """Yield the last reading, dressed with each path of changes of the last two weeks."""
    shares = _filled_shares(case)
    for origin in case.origins:
        first = max(0, origin - ERROR_DAYS * case.steps_per_day)
        changes = _changes_ahead(shares, np.arange(first, origin - case.leads), case.leads)
        yield case.quantiles_of((shares[origin] + changes).clip(0, 1))


def ridge_var(case: ScorecardCase) -> Iterator[Quantiles]:
    """Yield the forecasts of a vector autoregression (VAR) on the logit of the shares.

    Each lead has its own ridge regression on every site's last three readings and on the time of
    day. It is fitted anew at every origin, and dressed with its residuals of the last two weeks.
    """
    width = 1 + 2 * LOGIT_MARGIN
    logits = logit((_filled_shares(case) + LOGIT_MARGIN) / width)
    changes = _changes(logits)
    earlier_changes = np.vstack([changes[:1], changes[:-1]])
    day_angle = 2 * np.pi * np.arange(len(logits)) / case.steps_per_day
    intercept = np.ones(len(logits))
    predictors = np.column_stack(
        [logits, changes, earlier_changes, intercept, np.sin(day_angle), np.cos(day_angle)]
    )
    penalty = RIDGE_PENALTY * np.eye(predictors.shape[1])
    for origin in case.origins:
        known_rows = origin + 1
        first = max(VAR_LAGS, known_rows - VAR_TRAINING_DAYS * case.steps_per_day)
        rows = np.arange(first, known_rows - case.leads)
        design = predictors[rows]
        targets = _changes_ahead(logits, rows, case.leads).reshape(len(rows), -1)
        coefficients = np.linalg.solve(design.T @ design + penalty, design.T @ targets)
        residuals = (targets - design @ coefficients)[-ERROR_DAYS * case.steps_per_day :]
        moves = predictors[origin] @ coefficients + residuals
        paths = logits[origin] + moves.reshape(len(moves), case.leads, -1)
        yield case.quantiles_of((width * expit(paths) - LOGIT_MARGIN).clip(0, 1))


def _moving_average(series: Floats, half_life_steps: float) -> Floats:
    return pd.DataFrame(series).ewm(halflife=half_life_steps).mean().to_numpy()


def _boosting_features(case: ScorecardCase, shares: Floats) -> Floats:
    """Return (time, site, feature): the level, trends and volatility at a site and its neighbours.

    A site's neighbours are weighted by their correlation with it before the first origin.
    """
    day = case.steps_per_day
    changes = _changes(shares)
    trends = [shares - _moving_average(shares, days * day) for days in TREND_HALF_LIVES]
    volatilities = [_moving_average(abs(changes), days * day) for days in VOLATILITY_HALF_LIVES]
    at_site = [changes, *trends, *volatilities]

    correlations = np.atleast_2d(np.corrcoef(shares[: case.origins[0] + 1], rowvar=False))
    correlations = np.maximum(np.nan_to_num(correlations), LEAST_CORRELATION)
    np.fill_diagonal(correlations, LEAST_CORRELATION)
    at_neighbours = []
    for power in CORRELATION_POWERS:
        weights = correlations**power
        weights /= weights.sum(axis=0)
        at_neighbours += [feature @ weights for feature in at_site]

    rows, site_numbers = np.indices(shares.shape)
    return np.stack([shares, *at_site, *at_neighbours, rows % day, site_numbers], axis=-1)


@dataclass(frozen=True)
class _PooledBoosting:
    """One set of LightGBM quantile models that serves several series and every lead."""

    shares: Floats  # (time, series)
    features: Floats  # (time, series, feature)
    weather: list[Floats]  # each (time, series)
    examples: int  # how many are drawn at random to train on
    leaves: int
    rows_per_leaf: int

    def inputs(self, origins: Ints, leads: Ints, series: Ints) -> Floats:
        """Return (example, input): the features, the lead, and the weather and its change."""
        columns: list[Floats | Ints] = [self.features[origins, series], leads]
        for variable in self.weather:
            at_target = variable[origins + leads, series]
            columns += [at_target, at_target - variable[origins, series]]
        return np.column_stack(columns)

    def forecast(self, origins: Ints, horizon: int, rng: np.random.Generator) -> Floats:
        """Train on the rows up to the first origin, and return (level, origin, lead, series)."""
        count = self.shares.shape[1]
        past = rng.integers(WARM_UP_STEPS, origins[0] + 1 - horizon, self.examples)
        past_leads = rng.integers(1, horizon + 1, self.examples)
        past_series = rng.integers(0, count, self.examples)
        changes = self.shares[past + past_leads, past_series] - self.shares[past, past_series]

        grid = np.meshgrid(origins, np.arange(1, horizon + 1), np.arange(count), indexing="ij")
        rows, leads, series = (axis.ravel() for axis in grid)
        # Changes grow about as the root of the lead. Dividing by it lets all leads share a model.
        scaled = boosted_quantiles(
            self.inputs(past, past_leads, past_series),
            changes / np.sqrt(past_leads),
            self.inputs(rows, leads, series),
            BOOSTED_LEVELS,
            leaves=self.leaves,
            rows_per_leaf=self.rows_per_leaf,
        )
        scaled = make_interp_spline(BOOSTED_LEVELS, scaled, k=1)(LEVELS)
        quantiles = self.shares[rows, series] + np.sqrt(leads) * scaled
        return np.asarray(quantiles.clip(0, 1).reshape(len(LEVELS), *grid[0].shape))


def lightgbm(case: ScorecardCase) -> Iterator[Quantiles]:
    """Yield the forecasts of LightGBM quantile models, which are trained four times in a case.

    Quantiles do not add up, so the total has models of its own, on capacity-weighted inputs.
    """
    shares = _filled_shares(case)
    features = _boosting_features(case, shares)
    weather = [table.to_numpy() for table in case.weather.values()]
    farms = _PooledBoosting(
        shares, features, weather, examples=80_000, leaves=31, rows_per_leaf=150
    )
    total = _PooledBoosting(
        (shares @ case.weights)[:, None],
        np.einsum("tsf,s->tf", features, case.weights)[:, None],
        [(variable @ case.weights)[:, None] for variable in weather],
        examples=20_000,
        leaves=7,
        rows_per_leaf=400,
    )
    rng = np.random.default_rng(0)
    for origins in np.array_split(case.origins, min(BOOSTING_FITS, len(case.origins))):
        farm_quantiles = farms.forecast(origins, case.leads, rng)
        total_quantiles = total.forecast(origins, case.leads, rng)[..., 0]
        for number in range(len(origins)):
            yield Quantiles(farm_quantiles[:, number], total_quantiles[:, number])


PEERS: dict[str, Callable[[ScorecardCase], Iterator[Quantiles]]] = {
    "persistence": persistence,
    "ridge VAR": ridge_var,
    "LightGBM": lightgbm,
}
