"""Farms that are off at the origin, in the paths of any model."""

import numpy as np

from windcore._types import Floats, Ints


def hold_off(samples: Floats, steps_off: Ints, seed: int) -> None:
    """Keeps the farms that are off at zero, in place, until each path's own time of return.

    An outage that has lasted d steps lasts h more with probability (d / (d + h))^½: the longer a
    farm has been off, the longer it tends to stay so.
    """
    count, leads, _ = samples.shape
    for site in np.flatnonzero(steps_off):
        chance = np.random.default_rng([seed, 1, int(site)]).random((count, 1))
        still = np.sqrt(steps_off[site] / (steps_off[site] + np.arange(1, leads + 1)))
        samples[:, :, site] *= chance >= still
