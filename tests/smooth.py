"""A plant whose input moves between its samples."""

import numpy as np
from scipy.signal import lfilter, lsim


def smoothly_driven(rows):
    """The input and the readings of x' = (u - x) / 2, with a noise of 0.005."""
    random = np.random.default_rng(0)
    u = 0.3 * lfilter([1], np.poly([0.7, 0.7]), random.normal(size=rows))
    return u, lsim(([1], [2, 1]), u, np.arange(float(rows)))[1] + 0.005 * random.normal(size=rows)
