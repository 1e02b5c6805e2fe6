"""Quantiles, bids and groups, for any samples."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from windcore._types import Floats, Ints
from windcore.errors import InputError, check_choice, listed

LEVELS = tuple(level / 20 for level in range(1, 20))


def sample_quantiles(samples: Floats, levels: Sequence[float] | float) -> Floats:
    """(level, ...) from (sample, ...), as `numpy.quantile` gives them.

    A vectorised sort of blocks that stay in cache is quicker than selecting many order statistics.
    """
    try:
        wanted = np.atleast_1d(np.asarray(levels, dtype=float))
    except (TypeError, ValueError):
        wanted = np.array([np.nan])
    if wanted.ndim != 1 or not ((wanted >= 0) & (wanted <= 1)).all():
        raise InputError(f"The levels are {levels!r}; give shares between 0 and 1, such as 0.95.")
    columns = samples.reshape(len(samples), -1)
    result = np.empty((columns.shape[1], len(wanted)))
    for start in range(0, len(result), 64):
        block = columns[:, start : start + 64].T.copy()
        block.sort(axis=1)
        result[start : start + 64] = quantiles_of_sorted(block, wanted)
    return result.T.reshape(len(wanted), *samples.shape[1:])


def in_order(samples: Floats) -> Floats:
    """From (sample, ...) to a sorted (..., sample) copy."""
    ordered = np.array(np.moveaxis(samples, 0, -1), order="C")
    ordered.sort(axis=-1)
    return ordered


def quantiles_of_sorted(ordered: Floats, levels: Floats) -> Floats:
    """(..., level) from sorted (..., sample)."""
    position = levels * (ordered.shape[-1] - 1)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    low = ordered[..., below]
    return np.asarray(low + (position - below) * (ordered[..., above] - low))


def crps_of_sorted(errors: Floats, fair: bool = True) -> Floats:
    """From sorted (..., sample) samples less their outcome."""
    count = errors.shape[-1]
    spread = np.einsum("...i,i->...", errors, 2.0 * np.arange(count) - count + 1)
    return np.asarray(np.abs(errors).mean(axis=-1) - spread / (count * (count - fair)))


def count_sorted(errors: Floats, compare: np.ufunc) -> Ints:
    """How many of the sorted (..., sample) errors are `np.less` than zero, or `np.less_equal`."""
    rows, count = errors.reshape(-1, errors.shape[-1]), errors.shape[-1]
    each, found = np.arange(len(rows)), np.zeros(len(rows), dtype=int)
    for stride in 2 ** np.arange(count.bit_length())[::-1]:
        further = np.minimum(found + stride, count)
        found = np.where(compare(rows[each, further - 1], 0), further, found)
    return found.reshape(errors.shape[:-1])


def hit_shares(below: Ints, ties: Ints, count: int, levels: Sequence[float]) -> Floats:
    """(level, ...), as `scores.hits`, from how many of `count` samples are below and equal."""
    shares = (np.multiply.outer(levels, np.full(below.shape, count + 1)) - below) / (ties + 1)
    return np.asarray(shares.clip(0, 1))


def grouping(sites: pd.DataFrame, by: str | None) -> tuple[pd.DataFrame, Floats]:
    """The groups, with their capacities, and the (site, group) weights that average shares."""
    if by is None:
        codes, names = np.zeros(len(sites), dtype=int), pd.Index(["total"])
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
    """The quantile that is the cheapest bid: one more unit is as likely to cost as to save."""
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
