"""The yardstick of `make production`."""

import pytest

from benchmarks.production import yardstick
from mapest_sim.production import KINDS, SHAPES, draw

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", KINDS)
def test_the_yardstick_learns_the_map_under_each_shape_of_load(kind):
    errors = {shape: yardstick(draw(kind, 2, shape=shape)).error for shape in SHAPES}
    assert errors["none"] < 0.5
    assert max(errors.values()) < 2, errors
