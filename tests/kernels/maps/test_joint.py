import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.reference import scores
from mapest.kernels.kalman.stepping import KalmanWork
from mapest.kernels.maps.curves import apply_downdates
from mapest.kernels.runtime import machine_code
from mapest.kernels.runtime.jit import NO_VECTORS
from mapest.kernels.runtime.lowering import RecordType
from mapest.kernels.runtime.translator import translate
from tests import textbook
from tests.support import estimator, pump_log

TWO_MAPS = """
name = "two maps"
step = 1
inputs.u = {}
estimator.adapt = false
states.x = { next = "0.8 * x + push + bias", initial = 0, sd = 1, noise = 0.05 }
sensors.p = { reads = "x + lean * u", noise = 0.1, gate = inf }
sensors.q = { reads = "2 * x - push", noise = 0.2, gate = inf }
parameters.push = { initial = 0, sd = 1, over.u = [0, 0.3, 1] }
parameters.bias = { initial = 0.1, sd = 0.3, drift = 0.01 }
parameters.lean = { initial = 1, sd = 2, over.u = [0, 1] }
"""


@pytest.mark.parametrize("seed", [0, 1])
def test_the_pump_agrees_with_the_textbook_joint_ukf(seed):
    nodes, log = np.linspace(2, 10, 10), pump_log(seed, samples=800)
    inputs = [(voltage, textbook.hats(nodes, voltage)) for voltage in log["voltage"]]

    def advance(x, given):
        gain = given[1] @ x[1:]
        return [textbook.rk4(lambda level: textbook.pump_rate(abs(level), gain, given[0]), x[0], 1), *x[1:]]

    start, Q = (np.array([0.3] + [15] * 10), np.diag([0.1] + [5] * 10) ** 2), np.diag([1e-4] + [0] * 10) ** 2
    x, P = textbook.ukf(*start, advance, lambda x, _: x[0], Q, 2e-3**2, inputs, log["gauge"])
    learner, sd = estimator(method="joint", estimator__adapt=False), np.sqrt(np.diag(P))[1:]
    table = learner.run(log)
    assert np.max(np.abs(learner.map("gain").values - x[1:]) / sd) < 1e-3
    assert_allclose(learner.map("gain").node_sd, sd, rtol=1e-4)
    assert not table["gain_offset"].any()


def test_a_plant_linear_in_its_maps_gives_the_exact_posterior():
    random = np.random.default_rng(0)
    inputs, readings = random.random(150), random.normal(size=(150, 2))

    def advance(x, u):
        return [0.8 * x[0] + textbook.hats([0, 0.3, 1], u) @ x[2:5] + x[1], *x[1:]]

    def read(x, u):
        return [
            x[0] + textbook.hats([0, 1], u) @ x[5:] * u,
            2 * x[0] - textbook.hats([0, 0.3, 1], u) @ x[2:5],
        ]

    start = np.array([0, 0.1, 0, 0, 0, 1, 1]), np.diag([1, 0.3, 1, 1, 1, 2, 2]) ** 2
    noises = np.diag([0.05, 0.01, 0, 0, 0, 0, 0]) ** 2, np.diag([0.1, 0.2]) ** 2
    x, P = textbook.ukf(*start, advance, read, *noises, inputs, readings)
    learner = estimator(TWO_MAPS, "joint")
    table = learner.run({"u": inputs, "p": readings[:, 0], "q": readings[:, 1]})
    memory = learner.method.memory()
    assert_allclose([table["x"][-1], *memory.mean], x, atol=1e-9)
    assert_allclose(memory.covariance, P[1:, 1:], atol=1e-11)
    assert table["lean_sd"][-1] == pytest.approx(learner.map("lean").sd(inputs[-1]), rel=1e-9)


def test_the_reference_scenario_meets_its_targets():
    logs = [pump_log(seed) for seed in range(20)]
    assert scores("joint", logs)[0] <= 0.3
    error, _, coverage = scores("joint", logs, nodes=3, interpolant="cubic")
    assert error <= 0.2
    assert 90 <= coverage <= 99
    assert scores("dual", logs)[2] > 90


def test_the_quadratic_loop_is_vectorised():
    def close(work):
        apply_downdates(work.model, work.maps)

    texts = translate(close, (RecordType(KalmanWork),), NO_VECTORS, False)
    code = str(machine_code.optimised(texts, machine_code.processor()))
    assert any("fmul" in line and "x double>" in line for line in code.splitlines())
