"""Find each site's nearest neighbours, and average over them.

The quality control and the models both compare a farm with its neighbours. Sites that have no
coordinates are given artificial ones, from the correlations of their output.
"""

import numpy as np

from windcore._types import Floats, Ints

_CORRELATION_RANGE_KM = 200  # the distance at which the correlation of output is taken to be 1/e
_MIN_CORRELATION = 0.05  # Weaker ones are raised to this, which caps a distance at 600 km.
_MAX_ROWS = 3000  # A longer history is thinned to this many rows, to measure correlations.
_MAX_SITES_FOR_DENSE = 300  # With more, it is quicker to compute only the two leading eigenvectors.


def standardised(series: Floats) -> Floats:
    """Return the (time, site) columns centred and scaled to unit length, with zero for NaN.

    The dot product of two such columns is their correlation.
    """
    known = ~np.isnan(series)
    filled = np.where(known, series, 0)
    means = filled.sum(axis=0) / known.sum(axis=0).clip(1)
    centred = (filled - means) * known  # Gaps go back to zero.
    return np.asarray(centred / np.sqrt((centred**2).sum(axis=0)).clip(1e-9))


def places_from_correlations(shares: Floats) -> Floats:
    """Return artificial (site, 2) coordinates in km, in which correlated sites lie close together.

    Each correlation of the (time, site) shares is turned into a distance, as if it decayed
    exponentially. Classical multidimensional scaling (Torgerson, 1952) then places the sites.
    """
    from scipy.sparse.linalg import eigsh

    series = standardised(np.clip(shares[:: 1 + len(shares) // _MAX_ROWS], 0, 1))
    site_count = series.shape[1]
    correlations = (series.T @ series).clip(_MIN_CORRELATION, 1)
    squared_distances = (_CORRELATION_RANGE_KM * np.log(correlations)) ** 2
    np.fill_diagonal(squared_distances, 0)
    # Double centring turns squared distances into the inner products of the coordinates.
    squared_distances -= squared_distances.mean(axis=0)
    gram = -(squared_distances - squared_distances.mean(axis=1, keepdims=True)) / 2
    if site_count > _MAX_SITES_FOR_DENSE and gram.any():
        start = np.cos(np.arange(site_count))  # fixed, so that the result can be repeated
        eigenvalues, eigenvectors = eigsh(gram, 2, which="LA", v0=start)
    else:
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
    places = (eigenvectors * np.sqrt(eigenvalues.clip(0)))[:, -2:]
    return np.pad(places, ((0, 0), (0, 2 - places.shape[1])))  # One site has only one eigenvector.


def nearest(places: Floats, count: int) -> Ints:
    """Return the (site, neighbour) indices of each site's `count` nearest others, nearest first.

    There are fewer columns if there are not that many other sites.
    """
    from scipy.spatial import KDTree

    count = min(count, len(places) - 1)
    candidates = np.reshape(KDTree(places).query(places, count + 1)[1], (len(places), -1))
    # Among sites at one spot, a site need not come first in its own list. So move it to the end.
    is_itself = candidates == np.arange(len(places))[:, None]
    order = np.argsort(is_itself, axis=1, kind="stable")
    return np.take_along_axis(candidates, order, axis=1)[:, :count]


def neighbour_mean(values: Floats, neighbours: Ints) -> Floats:
    """Return the (time, target) mean over each target's neighbours, skipping missing values.

    Args:
        values: (time, site).
        neighbours: (target, neighbour), columns of `values`. The mean is NaN where all are missing.
    """
    sums = np.zeros((len(neighbours), len(values)), dtype=values.dtype)
    counts = np.zeros(sums.shape, dtype=np.int16)
    used_sites, positions = np.unique(neighbours, return_inverse=True)
    filled = values.T[used_sites]
    known = ~np.isnan(filled)
    filled[~known] = 0
    for nth_neighbours in positions.reshape(neighbours.shape).T:
        sums += filled[nth_neighbours]
        counts += known[nth_neighbours]
    return np.where(counts > 0, sums / counts.clip(1), np.nan).T


def filled_from_neighbours(values: Floats, neighbours: Ints) -> Floats:
    """Return (time, site) values in which each gap has the mean of the site's neighbours.

    If those have no value either, it has the mean of all sites. A row with no value at all stays
    empty. Without gaps to fill, the argument itself is returned.
    """
    missing = np.isnan(values)
    rows = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
    if len(rows) == 0:
        return values
    means = neighbour_mean(values[rows], neighbours)
    means = np.where(np.isnan(means), np.nanmean(values[rows], axis=1, keepdims=True), means)
    filled = values.copy()
    filled[rows] = np.where(missing[rows], means, values[rows])
    return filled
