"""Statistics of sample paths: quantiles, parts of scores, weights for groups, and the best bid.

`Forecast`, the scores and the backtests share these, so they lie below all three. The functions
that take sorted samples let a caller sort once and compute several statistics.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.errors import InputError, check_choice, listed

LEVELS = tuple(level / 20 for level in range(1, 20))  # the default quantile levels: 5% to 95%
_BLOCK_COLUMNS = 64  # that are sorted at a time, so that they stay in the processor's cache


def sample_quantiles(samples: Floats, levels: Sequence[float] | float) -> Floats:
    """Return the (level, ...) quantiles of (sample, ...) values, as `numpy.quantile` would.

    It sorts the samples, which is quicker than NumPy's selection when there are many levels.
    """
    try:
        wanted = np.atleast_1d(np.asarray(levels, dtype=float))
    except (TypeError, ValueError):
        wanted = np.array([np.nan])
    if wanted.ndim != 1 or not ((wanted >= 0) & (wanted <= 1)).all():
        raise InputError(f"The levels are {levels!r}; give shares between 0 and 1, such as 0.95.")
    columns = samples.reshape(len(samples), -1)
    result = np.empty((columns.shape[1], len(wanted)))
    for start in range(0, len(result), _BLOCK_COLUMNS):
        block = columns[:, start : start + _BLOCK_COLUMNS].T.copy()
        block.sort(axis=1)
        result[start : start + _BLOCK_COLUMNS] = quantiles_of_sorted(block, wanted)
    return result.T.reshape(len(wanted), *samples.shape[1:])


def in_order(samples: Floats) -> Floats:
    """Return a (..., sample) copy of (sample, ...) values, sorted along that last axis."""
    ordered = np.array(np.moveaxis(samples, 0, -1), order="C")
    ordered.sort(axis=-1)
    return ordered


def quantiles_of_sorted(ordered: Floats, levels: Floats) -> Floats:
    """Return the (..., level) quantiles of sorted (..., sample) values, by linear interpolation."""
    position = levels * (ordered.shape[-1] - 1)
    below = np.floor(position).astype(int)
    above = np.ceil(position).astype(int)
    low = ordered[..., below]
    return np.asarray(low + (position - below) * (ordered[..., above] - low))


def crps_of_sorted(errors: Floats, fair: bool = True) -> Floats:
    """Return the continuous ranked probability score (CRPS) of each forecast.

    It is the mean of |sample − outcome|, less half the mean of |sample − another sample|.

    Args:
        errors: (..., sample), each sample minus the outcome, sorted along the last axis.
        fair: Whether to leave out each sample's pairing with itself. This gives the fair CRPS
            (Ferro, 2014), whose expectation does not depend on the number of samples.
    """
    count = errors.shape[-1]
    # In sorted samples, the sum of the distances between all pairs is a weighted sum by rank.
    pair_distances = np.einsum("...i,i->...", errors, 2.0 * np.arange(count) - count + 1)
    ordered_pairs = count * (count - 1) if fair else count * count
    return np.asarray(np.abs(errors).mean(axis=-1) - pair_distances / ordered_pairs)


def count_sorted(errors: Floats, compare: np.ufunc) -> Ints:
    """Count the sorted (..., sample) errors that are below zero, by a binary search in every row.

    `compare` is `np.less`, or `np.less_equal` to count the zeros too.
    """
    sample_count = errors.shape[-1]
    rows = errors.reshape(-1, sample_count)
    row_indices = np.arange(len(rows))
    counts = np.zeros(len(rows), dtype=int)
    for stride in 2 ** np.arange(sample_count.bit_length())[::-1]:
        trial = np.minimum(counts + stride, sample_count)
        counts = np.where(compare(rows[row_indices, trial - 1], 0), trial, counts)
    return counts.reshape(errors.shape[:-1])


def hit_shares(below: Ints, ties: Ints, count: int, levels: Sequence[float]) -> Floats:
    """Return the (level, ...) degree, from 0 to 1, to which each outcome lay below each quantile.

    Of the `count` samples, `below` were less than the outcome and `ties` were equal to it. The
    outcome is spread evenly over the ranks that it could take among the ties, as in a rank
    histogram. `scores.hits` is the public form.
    """
    shares = (np.multiply.outer(levels, np.full(below.shape, count + 1)) - below) / (ties + 1)
    return np.asarray(shares.clip(0, 1))


def grouping(sites: pd.DataFrame, by: str | None) -> tuple[pd.DataFrame, Floats]:
    """Group the sites by a column of their table, or into one "total" if `by` is None.

    Returns:
        A table of the groups with their capacities, and the (site, group) weights that turn the
        sites' shares of capacity into the groups' shares.
    """
    if by is None:
        codes = np.zeros(len(sites), dtype=int)
        names = pd.Index(["total"])
    else:
        check_choice("The column to group by", by, sites.columns)
        if (lacking := sites[by].isna()).any():
            raise InputError(f"{listed(sites.index[lacking])} have no {by}; fill it in.")
        codes, names = pd.factorize(sites[by].astype(str), sort=True)
    weights = np.zeros((len(sites), len(names)))
    weights[np.arange(len(sites)), codes] = sites["capacity"]
    capacity = weights.sum(axis=0)
    return pd.DataFrame({"capacity": capacity}, pd.Index(names, name="site")), weights / capacity


def bid_level(shortfall: object, surplus: object) -> Floats:
    """Return the level of the quantile that is the bid with the least expected cost.

    The arguments are the costs of each unit delivered below and above the bid. The level is the
    newsvendor problem's critical fractile, surplus / (shortfall + surplus).
    """
    try:
        short, over = (np.asarray(cost, dtype=float) for cost in (shortfall, surplus))
    except (TypeError, ValueError):
        short = over = np.array(np.nan)
    if not ((short >= 0) & (over >= 0) & (short + over > 0) & np.isfinite(short + over)).all():
        raise InputError(
            "The costs of a shortfall and of a surplus must be numbers for every period, neither "
            "below zero and not both zero."
        )
    return np.asarray(over / (short + over))
