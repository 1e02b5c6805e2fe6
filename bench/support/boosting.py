"""Quantile regression by gradient-boosted trees, for the LightGBM peers of the scoring scripts."""

from collections.abc import Iterable

import numpy as np

from support.forecasts import Floats

TREES = 200
SETTINGS = {
    "objective": "quantile",
    "learning_rate": 0.06,
    "feature_fraction": 0.6,
    "max_bin": 63,
    "num_threads": 1,
    "verbose": -1,
}


def boosted_quantiles(
    training_inputs: Floats,
    targets: Floats,
    inputs: Floats,
    levels: Iterable[float],
    *,
    leaves: int,
    rows_per_leaf: int,
) -> Floats:
    """Train a LightGBM model for each level, and return (level, row) predictions for the inputs.

    The models are trained apart, so their quantiles can cross. Sorting removes the crossings.
    """
    import lightgbm  # here, so that windcore can be scored without it

    training_set = lightgbm.Dataset(training_inputs, targets)
    settings = SETTINGS | {"num_leaves": leaves, "min_data_in_leaf": rows_per_leaf}
    predictions = []
    for level in levels:
        booster = lightgbm.train(settings | {"alpha": level}, training_set, TREES)
        predictions.append(np.asarray(booster.predict(inputs)))
    return np.sort(predictions, axis=0)
