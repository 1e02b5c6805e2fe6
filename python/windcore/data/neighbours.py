"""Which sites are near which, by place or, without coordinates, by how their output moves."""

import numpy as np

from windcore._types import Floats, Ints

_STAND_IN_KM = 200  # the distance at which output is taken to correlate by 1/e


def standardised(series: Floats) -> Floats:
    """Columns of zero mean and unit length, with gaps as zero: products are correlations."""
    known = ~np.isnan(series)
    centred = np.where(known, series, 0)
    centred = (centred - centred.sum(axis=0) / known.sum(axis=0).clip(1)) * known
    return np.asarray(centred / np.sqrt((centred**2).sum(axis=0)).clip(1e-9))


def stand_in_places(shares: Floats) -> Floats:
    """(site, 2) km, placed so that distances mirror the correlations (classical scaling)."""
    from scipy.sparse.linalg import eigsh

    series = standardised(np.clip(shares[:: 1 + len(shares) // 3000], 0, 1))
    count = series.shape[1]
    squares = (_STAND_IN_KM * np.log((series.T @ series).clip(0.05, 1))) ** 2
    np.fill_diagonal(squares, 0)
    squares -= squares.mean(axis=0)
    gram = -(squares - squares.mean(axis=1, keepdims=True)) / 2
    if count > 300 and gram.any():
        values, vectors = eigsh(gram, 2, which="LA", v0=np.cos(np.arange(count)))
    else:
        values, vectors = np.linalg.eigh(gram)
    places = (vectors * np.sqrt(values.clip(0)))[:, -2:]
    return np.pad(places, ((0, 0), (0, 2 - places.shape[1])))


def nearest(places: Floats, count: int) -> Ints:
    """(site, neighbour): the nearest other sites, nearest first. Fewer if there are not enough."""
    from scipy.spatial import KDTree

    count = min(count, len(places) - 1)
    found = np.reshape(KDTree(places).query(places, count + 1)[1], (len(places), -1))
    # Among sites at one spot, a site need not come first in its own list.
    last = np.argsort(found == np.arange(len(places))[:, None], axis=1, kind="stable")
    return np.take_along_axis(found, last, axis=1)[:, :count]


def neighbour_mean(values: Floats, neighbours: Ints) -> Floats:
    """(time, row): the mean of each row's neighbours that have a value; NaN if none has."""
    sums = np.zeros((len(neighbours), len(values)), dtype=values.dtype)
    counts = np.zeros(sums.shape, dtype=np.int16)
    used, places = np.unique(neighbours, return_inverse=True)
    filled = values.T[used]
    known = ~np.isnan(filled)
    filled[~known] = 0
    for column in places.reshape(neighbours.shape).T:
        sums += filled[column]
        counts += known[column]
    return np.where(counts > 0, sums / counts.clip(1), np.nan).T
