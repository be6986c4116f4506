import numpy as np
from numpy.testing import assert_allclose

from tests.support import pump_estimator


def test_a_map_takes_scalars_and_arrays_and_extrapolates():
    chart = pump_estimator(initial=[1, 3, 2], over={"voltage": [0, 1, 3]}).map("gain")
    assert isinstance(chart(0.5), float)
    assert_allclose(chart([[-1, 0.5], [2, 5]]), [[-1, 2], [2.5, 1]])
    assert_allclose(chart.sd([1, 2]), [5, 5 / np.sqrt(2)])
