import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest import InputError
from tests import textbook
from tests.methods.test_smoothing import LINEAR, SYSTEM, linear_log
from tests.support import estimator, part, plant, pump_estimator, pump_log, rms

OUTPUT = 'outputs.total.value = "a + 3 * b - bias"\n'
# It is linear in the map's nodes, and adds their errors up.
INTEGRATOR = """
name = "integrator"
step = 1
estimator.adapt = false
inputs.u = {}
states.x = { next = "x + k", initial = 0, sd = 1, noise = 0.01 }
parameters.k = { initial = 0, sd = 1, over.u = [0, 1, 2] }
sensors.y = { reads = "x", noise = 0.1, gate = inf }
"""


def forecast_of_linear(known=200, text=LINEAR, method=None, **changes):
    u, y = linear_log()
    learner = estimator(text, method, **changes)
    learner.run({"u": u[:known, 0], "p": y[:known, 0], "q": y[:known, 1]})
    y[known:] = np.nan
    return learner.forecast({"u": u[known:, 0]}), u, y


def textbook_moments(system, u, y, weights):
    """Of weighted sums of the variables, which ride along as further variables."""
    T = np.vstack([np.eye(len(system["x"])), weights])
    back = np.eye(*T.T.shape)
    wider = {key: T @ system[key] for key in "xB"} | {key: T @ system[key] @ T.T for key in "PQ"}
    wider |= {"A": T @ system["A"] @ back, "C": system["C"] @ back}
    return textbook.kalman(**system | wider, inputs=u, readings=y)


@pytest.mark.parametrize(("method", "known"), [("dual", 200), ("joint", 200), ("standard", 200), ("dual", 0)])
def test_a_linear_plant_gives_the_textbook_forecast(method, known):
    ahead, u, y = forecast_of_linear(known, LINEAR + OUTPUT, method)
    means, sds = textbook_moments(SYSTEM, u, y, [[1, 3, -1], *SYSTEM["C"]])[:, known:]
    means[:, 4:] += u[known:] @ SYSTEM["D"].T
    sds[:, 4:] = np.sqrt(sds[:, 4:] ** 2 + SYSTEM["R"].diagonal())
    expected = {"t": 0.5 * np.arange(known, 300)}
    for name, i in (("a", 0), ("b", 1), ("total", 3)):
        expected |= {name: means[:, i], f"{name}_sd": sds[:, i]}
    for name, i in (("p", 4), ("q", 5)):
        expected |= {f"{name}.predicted": means[:, i], f"{name}.innovation_sd": sds[:, i]}
    assert list(ahead) == list(expected)
    for name, column in expected.items():
        assert_allclose(ahead[name], column, rtol=0, atol=1e-9)


def integrator(method, **changes):
    random, learner = np.random.default_rng(0), estimator(INTEGRATOR, method, **changes)
    u = np.repeat(random.uniform(0, 2, 30), 10)
    x = np.cumsum(np.append(0, 0.2 * (u[:-1] - 1) + 0.01 * random.normal(size=299)))
    learner.run({"u": u, "y": x + 0.1 * random.normal(size=300)})
    return learner


@pytest.mark.parametrize("method", ["joint", "dual"])
def test_a_maps_error_is_the_same_at_every_step(method):
    learner = integrator(method)
    sd = learner.forecast({"u": 0.4}, 5000)["x_sd"]
    assert sd[-1] - sd[-1001] == pytest.approx(1000 * learner.map("k").sd(0.4), rel=0.02)


def test_the_band_has_the_margin_that_the_maps_own_has():
    learner = integrator("joint")
    bands, narrow = learner.method.work.honesty.bands, learner.map("k").sd(0.4)
    bands.margin[2:5] = 24**0.5 * narrow
    sd = learner.forecast({"u": 0.4}, 5000)["x_sd"]
    assert learner.map("k").sd(0.4) == pytest.approx(5 * narrow)
    assert sd[-1] - sd[-1001] == pytest.approx(5000 * narrow, rel=0.01)


@pytest.mark.parametrize("method", ["joint", "dual"])
def test_a_disturbance_that_the_file_does_not_know_of_is_within_the_band(method):
    text = INTEGRATOR.replace("estimator.adapt = false", "").replace("x + k", "0.95 * x + k")
    errors = []
    for seed in range(4):
        random, learner = np.random.default_rng(seed), estimator(text, method)
        u, x, slow = np.repeat(random.uniform(0, 2, 300), 20), np.zeros(6000), 0.0
        for k in range(5999):
            slow = 0.99 * slow + 0.002 * random.normal()
            x[k + 1] = 0.95 * x[k] + 0.2 * u[k] + slow + 0.01 * random.normal()
        log = {"u": u, "y": x + 0.1 * random.normal(size=6000)}
        learner.run(part(log, 0, 3000))
        ahead = learner.forecast(part(log, 3000))
        errors.append((ahead["x"] - x[3000:]) / ahead["x_sd"])
    assert 0.4 < rms(errors) < 1.2  # the filter's own process noise would give 4


@pytest.mark.parametrize("changes", [{}, {"estimator__max_late": 5, "inputs__voltage__delay": 2.5}])
def test_the_estimator_does_not_change_and_a_forecast_leaves_nothing_to_the_next(changes):
    asked, left, log = estimator(**changes), estimator(**changes), pump_log()
    for first in range(0, 2400, 600):
        rows = part(log, first, first + 600)
        assert_array_equal(asked.run(rows)["level"], left.run(rows)["level"])
        ahead = asked.forecast({"voltage": 9.0}, 50)
    assert_array_equal(asked.method.memory().covariance, left.method.memory().covariance)
    for name, column in left.forecast({"voltage": 9.0}, 50).items():
        assert_array_equal(ahead[name], column)
    for one, other in zip(*(each.run(part(log, 2400)).values() for each in (asked, left)), strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize("delay", [2.0, 2.2])
def test_inputs_within_their_dead_time_act(delay):
    ahead, u, y = forecast_of_linear(inputs__u__delay=delay)
    run = estimator(LINEAR, inputs__u__delay=delay).run({"u": u[:, 0], "p": y[:, 0], "q": y[:, 1]})
    for name in ("a", "a_sd", "b", "b_sd"):
        assert_allclose(ahead[name], run[name][200:], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "keys",
    [{"delay": 0.5}, {"delay": 3.0}, {"delay": 3.2}, {"delay": "3.2 + 0 * u", "max_delay": 5}],
)
def test_a_sensor_with_a_dead_time_is_predicted_as_it_will_read(keys):
    text = LINEAR.replace("noise = 0.2", "noise = 1e-6").replace("noise = 0.1 }", "noise = 1e-6 }", 1)
    learner = estimator(text, parameters__bias__drift=0, **{f"sensors__q__{k}": v for k, v in keys.items()})
    u, x, readings = linear_log()[0], SYSTEM["x"], []
    for now in u:
        readings.append(SYSTEM["C"] @ x + SYSTEM["D"] @ now)
        x = SYSTEM["A"] @ x + SYSTEM["B"] @ now
    p, q = np.transpose(readings)
    q = np.interp(np.arange(300) - (3.2 if "max_delay" in keys else keys["delay"]) / 0.5, np.arange(300), q)
    learner.run({"u": u[:200, 0], "p": p[:200], "q": q[:200]})
    ahead = learner.forecast({"u": u[200:, 0]})
    assert_allclose(ahead["q.predicted"], q[200:], atol=0.01)
    assert_allclose(ahead["q.innovation_sd"], 0.1, rtol=0.05)


def test_an_equation_that_names_a_sensor_gets_its_prediction():
    learner = estimator(
        INTEGRATOR, "joint", parameters__k={"initial": [1, -1], "sd": 1e-6, "over": {"y": [0, 8]}}
    )
    learner.step({"u": 0, "y": 0})
    assert learner.forecast({}, 100)["x"][-1] == pytest.approx(4)


def test_an_input_holds_where_it_is_not_given():
    learner = pump_estimator()
    learner.run(pump_log())
    last = pump_log()["voltage"][-1]
    for short, full in (
        ({}, [last] * 4),
        ({"voltage": [np.nan, 3]}, [last, 3, 3, 3]),
        ({"voltage": 3}, [3] * 4),
    ):
        assert_array_equal(learner.forecast(short, 4)["level"], learner.forecast({"voltage": full})["level"])
    assert len(learner.forecast({"voltage": [1, 2, 3]}, 2)["t"]) == 2
    assert not any(map(len, learner.forecast({}, 0).values()))


def test_a_forecast_follows_retunes_commands_and_restarts(tmp_path):
    learner, fresh = pump_estimator(), pump_estimator()
    learner.run(pump_log())
    before = learner.forecast({"voltage": 6}, 300)
    learner.freeze()
    assert_allclose(learner.forecast({"voltage": 6}, 300)["level_sd"], before["level_sd"])
    learner.save(tmp_path / "saved")
    fresh.restore(tmp_path / "saved")
    assert fresh.forecast({"voltage": 6}, 900)["level"][-1] == pytest.approx(before["level"][-1], rel=0.02)
    learner.retune(plant(sensors__gauge__noise=0.5))
    assert learner.forecast({}, 1)["gauge.innovation_sd"] == pytest.approx(0.5, rel=0.01)
    learner.reset()
    assert learner.forecast({"voltage": 6}, 300)["level_sd"][-1] > 10 * before["level_sd"][-1]


def test_rows_that_the_equations_cannot_give_are_nan():
    learner = estimator(LINEAR + 'outputs.root.value = "sqrt(u)"\n', states__a__next="0.5 * a + log(u + 2)")
    ahead = learner.forecast({"u": [1, -1, 4, -3, 1, 1]})
    assert_array_equal(ahead["root"], [1, np.nan, 2, np.nan, np.nan, np.nan])
    assert_array_equal(np.isnan(ahead["a_sd"]), [0, 0, 0, 0, 1, 1])


@pytest.mark.parametrize(
    ("values", "steps", "message"),
    [
        ({"voltge": [1]}, None, 'did you mean "voltage"'),
        ({"voltage": 1}, None, "needs `steps`"),
        ({"voltage": 1}, -1, "whole number"),
        ({"voltage": 1}, 2.5, "whole number"),
        ({"voltage": [1, np.inf]}, None, '"voltage" is inf in row 1'),
        ({"voltage": ["a"]}, None, "array of numbers"),
        ({}, 5, '"voltage" has had no value yet'),
    ],
)
def test_a_wrong_request_is_named(values, steps, message):
    with pytest.raises(InputError, match=message):
        pump_estimator().forecast(values, steps)


def test_a_method_that_cannot_forecast_says_so():
    text = 'name = "a"\nstep = 1\ninputs.u = {}\nsensors.y = {}\nestimator.method = "arx"\n'
    with pytest.raises(InputError, match='method "arx" cannot forecast'):
        estimator(text).forecast({"u": [1]})
