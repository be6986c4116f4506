"""The correction that costs O(n²) a sensor, and the kernels that carry it out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest.kernels.runtime import machine_code
from mapest.methods import cache, native
from mapest.plant.codegen import generate
from tests import textbook
from tests.support import estimator, plant


def linear_plant(A, C, noises, sd):
    def form(row):
        return " + ".join(f"({value!r}) * x{i}" for i, value in enumerate(row.tolist()) if value)

    lines = ['name = "linear"', "step = 1.0", "estimator.adapt = false"]
    lines += [f'states.x{i} = {{ next = "{form(row)}", sd = {sd}, noise = 0.1 }}' for i, row in enumerate(A)]
    for j, (row, noise) in enumerate(zip(C, noises, strict=True)):
        lines.append(f'sensors.y{j} = {{ reads = "{form(row)}", noise = {noise}, gate = inf }}')
    return estimator("\n".join(lines), "standard")


@pytest.mark.parametrize("n", [3, 13])
def test_sensors_that_read_one_few_or_all_states_give_the_kalman_filter(n):
    random = np.random.default_rng(n)
    A = 0.9 * np.eye(n) + 0.1 * np.eye(n, k=-1)
    C = np.vstack([np.eye(n), np.eye(n)[0] - 2 * np.eye(n)[-1], random.normal(size=n)])
    noises, y = np.geomspace(1e-2, 1, len(C)), random.normal(size=(100, len(C)))
    y[random.random(y.shape) < 0.3] = np.nan
    nothing = np.zeros((100, 0))
    matrices = np.eye(n), A, nothing[:n], C, nothing[: len(C)], 0.01 * np.eye(n), np.diag(noises**2)
    means, sds = textbook.kalman(np.zeros(n), *matrices, nothing, y)
    table = linear_plant(A, C, noises, 1).run({f"y{j}": column for j, column in enumerate(y.T)})
    for i in range(n):
        assert_allclose(table[f"x{i}"], means[:, i], rtol=0, atol=1e-9)
        assert_allclose(table[f"x{i}_sd"], sds[:, i], rtol=1e-9)


def test_a_reading_far_sharper_than_the_estimate_leaves_its_own_variance():
    A, C = np.array([[1.0, 0], [2, 0]]), np.array([[1.0, 0]])
    estimate = linear_plant(A, C, [1e-6], 1e6).step({"y0": 3.0})
    assert estimate.values["x0"] == pytest.approx(3)
    assert estimate.sd == pytest.approx({"x0": 1e-6, "x1": 1e6}, rel=1e-6)


def test_the_equations_are_vectorised(monkeypatch):
    programs, optimised = [], machine_code.optimised
    monkeypatch.setattr(cache, "cache_root", lambda: None)
    monkeypatch.setattr(machine_code, "optimised", lambda *a: programs.append(optimised(*a)) or programs[0])
    native.compile_equations.__wrapped__(generate(plant().system, 136))
    assert "x double> @llvm.sqrt" in str(programs[0])
