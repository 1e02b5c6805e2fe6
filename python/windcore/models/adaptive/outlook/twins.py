"""A site with no past takes after the known sites whose weather is nearly its own.

A weather model misjudges a place in much the same way for every farm there.
"""

import numpy as np

from windcore._types import Floats

_MOST_TWINS, _MOST_ROWS = 6, 2000
_ALIKE = 0.05  # one less the speeds' correlation, at which two sites share 1/e of their errors
_OWN = 0.5  # the variance of what is a farm's own, beside that of what is its place's


def lean_on_twins(quantiles: Floats, speeds: Floats, familiar: Floats) -> None:
    """Changes the (row, site, level) quantiles in place, with kriging weights.

    speeds: (site, row), standardised, in the rows with weather. familiar: (site), from 0 to 1.
    """
    from scipy.spatial.distance import cdist

    known, strangers = np.flatnonzero(familiar >= 1), np.flatnonzero(familiar < 1)
    speeds = speeds[:, :: 1 + speeds.shape[1] // _MOST_ROWS]
    if speeds.shape[1] == 0:
        return

    def likeness(a: Floats, b: Floats) -> Floats:
        return np.asarray(np.exp(-cdist(a, b, "sqeuclidean") / (2 * a.shape[1] * _ALIKE)))

    for site, alike in zip(strangers, likeness(speeds[strangers], speeds[known]), strict=True):
        best = np.argsort(-alike, kind="stable")[:_MOST_TWINS]
        twins = known[best]
        among = likeness(speeds[twins], speeds[twins]) + _OWN * np.eye(len(twins))
        weights = (1 - familiar[site]) * np.linalg.solve(among, alike[best]).clip(0)
        weights /= max(1, weights.sum())
        quantiles[:, site] *= 1 - weights.sum()
        quantiles[:, site] += np.einsum("rtl,t->rl", quantiles[:, twins], weights)
