import numpy as np
import pytest

from mapest.offline.fit.consistency import consistency


@pytest.mark.parametrize("rows", [50, 500, 50_000])
def test_standard_normal_errors_are_consistent(rows):
    errors = np.random.default_rng(0).normal(size=(50, rows))
    assert {consistency(row)["verdict"] for row in errors} == {"consistent"}


@pytest.mark.parametrize("large", [np.arange(4000) % 10 == 0, np.arange(4000) < 2000])
def test_errors_that_are_right_only_on_average_are_not_consistent(large):
    errors = np.random.default_rng(0).normal(size=4000) * np.where(large, 10, 1)
    assert "vary in size" in consistency(errors / errors.std())["verdict"]
