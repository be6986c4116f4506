import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest_sim.scores import VOLTAGES, tracking_error
from tests import textbook
from tests.support import PUMP, error_of, estimator, pump_estimator, pump_log

NODES = np.array([2, 2.5, 4, 5, 7.5, 10])
SEEDS = range(20)


def batch_solution(voltages, estimates, weights, nominal):
    """Equations (19) and (20)."""
    C = np.array([textbook.hats(NODES, voltage) for voltage in voltages])
    Z = np.linalg.inv(C.T * weights @ C + np.eye(6) / 5**2 + textbook.roughness(NODES, 2, 0.5))
    return Z @ (C.T * weights @ estimates + nominal / 5**2), Z


def test_with_a_constant_weight_the_map_is_the_batch_solution():
    nominal = np.linspace(12, 18, 6)
    options = {
        "over": {"voltage": NODES.tolist()},
        "initial": nominal.tolist(),
        "slope_sd": 2,
        "curvature_sd": 0.5,
    }
    keys = {
        f"parameters__gain__{key}": value for key, value in (options | {"weight": 0.7, "drift": 0.3}).items()
    }
    learner, log = estimator(estimator__adapt=False, **keys), pump_log(samples=600)
    estimates = []
    for k, (voltage, gauge) in enumerate(zip(log["voltage"], log["gauge"], strict=True)):
        offset = learner.step({"voltage": voltage, "gauge": gauge}).offsets["gain"]
        estimates.append(learner.map("gain")(log["voltage"][k - 1]) + offset)
    z, Z = batch_solution(log["voltage"][:-1], np.array(estimates[1:]), 0.7, nominal)
    assert_allclose(learner.map("gain").values, z, rtol=1e-10)
    assert_allclose(learner.map("gain").node_sd, np.sqrt(np.diag(Z)), rtol=1e-10)


def test_by_default_each_update_takes_what_the_step_alone_learned_at_its_weight():
    text = f"""
    name = "static"
    step = 1
    inputs.u = {{}}
    sensors.y = {{ reads = "k * u", noise = 0.5, gate = inf }}
    parameters.k = {{ initial = 15, sd = 5, slope_sd = 2, curvature_sd = 0.5, over.u = {NODES.tolist()} }}
    """
    random = np.random.default_rng(2)
    u = random.uniform(2, 10, 400)
    learner = estimator(text, estimator__adapt=False)
    y = (12 + np.sqrt(u)) * u + random.normal(0, 0.5, 400)
    learner.run({"u": u, "y": y})
    z, Z = batch_solution(u, y / u, (u / 0.5) ** 2, np.full(6, 15))
    assert_allclose(learner.map("k").values, z, rtol=1e-10)
    assert_allclose(learner.map("k").node_sd, np.sqrt(np.diag(Z)), rtol=1e-9)


@pytest.mark.parametrize("drift", [0.3, 0.03, 0.003, {"start": 1, "final": 0.003, "half_life": 100}])
def test_the_reference_map_is_learned_whatever_the_drift(drift):
    def error(seed):
        learner = pump_estimator(drift=drift)
        learner.run(pump_log(seed))
        return error_of(learner)

    assert np.median([error(seed) for seed in SEEDS]) <= 0.008


def test_the_map_tracks_four_times_better_than_the_best_standard_filter():
    def error(method, drift):
        logs = [pump_log(seed) for seed in SEEDS]
        gains = [pump_estimator(method, drift=drift).run(log)["gain"] for log in logs]
        return np.median(
            [tracking_error(gain, log["true_gain"]) for gain, log in zip(gains, logs, strict=True)]
        )

    assert error("dual", 0.03) <= min(error("standard", drift) for drift in (0.1, 0.2, 0.3, 0.5, 0.7, 1)) / 4


def test_the_standard_filter_never_adapts_the_map():
    learner = pump_estimator("standard")
    learner.run(pump_log())
    assert np.all(learner.map("gain").values == 15)


def test_a_scheduled_drift_halves_its_way_to_the_final_value():
    learner = pump_estimator("standard", drift={"start": 2, "final": 1, "half_life": 10})
    variance = learner.run({"voltage": np.full(30, 5.0)})["gain_sd"] ** 2
    assert_allclose(np.sqrt(np.diff(variance))[[0, 10, 20]], [2, 1.5, 1.25])


@pytest.mark.parametrize("factor", [1e9, 1e-9])
def test_a_parameters_unit_changes_nothing(factor):
    plain = pump_estimator(curvature_sd=1)
    tuning = {"initial": 15, "sd": 5, "drift": 0.03, "curvature_sd": 1}
    changes = {f"parameters__gain__{key}": value * factor for key, value in tuning.items()}
    scaled = estimator(PUMP.replace("1e-6", repr(1e-6 / factor)), **changes)
    assert_allclose(scaled.run(pump_log())["level"], plain.run(pump_log())["level"], rtol=1e-9)
    assert_allclose(scaled.map("gain")(VOLTAGES) / factor, plain.map("gain")(VOLTAGES), rtol=1e-9)
    assert_allclose(scaled.map("gain").sd(VOLTAGES) / factor, plain.map("gain").sd(VOLTAGES), rtol=1e-7)
