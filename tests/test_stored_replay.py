"""Any change of the numbers shows here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.replays import METHODS, STORED, replay


@pytest.mark.parametrize("method", METHODS)
def test_the_stored_replay_gives_the_same_numbers(method):
    stored, (_, table) = np.load(STORED), replay(method)
    assert set(table) == {name for name in stored if name.startswith(f"{method} ")}
    for name, column in table.items():
        size = np.median(np.abs(stored[name][np.isfinite(stored[name])]))
        assert_allclose(column, stored[name], rtol=1e-9, atol=1e-9 * size, err_msg=name)
