"""Every kind of map, under both methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest import InputError
from mapest_sim.pump import Pump
from tests import textbook
from tests.support import drive, estimator, plant, pump_estimator, pump_log, rms

both = pytest.mark.parametrize("method", ["dual", "joint"])
STATIC = """
name = "static"
step = 1
inputs = { a = {}, b = {} }
sensors.y = { reads = "k + 0 * a * b", noise = 0.01, gate = inf }
parameters.k = { initial = 0, sd = 10 }
"""
FRICTION = """
name = "friction"
step = 0.05
inputs.force = {}
states.position = { rate = "speed", initial = 0, sd = 0.1, noise = 1e-5 }
states.speed = { rate = "(force - friction) / mass", initial = 0, sd = 0.5, noise = 1e-3 }
sensors.position.noise = 1e-3
parameters.mass = { initial = 1.2, sd = 0.2, min = 0.1 }
parameters.friction = { initial = [0, 0.4, 0.8, 1.2, 1.6], sd = 0.5, over.speed = [0, 0.4, 0.8, 1.2, 1.6] }
"""


def learn_surface(method, truth, low=0, high=3, samples=600, **keys):
    learner = estimator(STATIC, method, **{f"parameters__k__{key}": value for key, value in keys.items()})
    a, b = np.random.default_rng(0).uniform(low, high, (2, samples))
    table = learner.run({"a": a, "b": b, "y": truth(a, b)})
    assert table["k"][-1] == pytest.approx(
        learner.map("k")(*(a[-1], b[-1])[: len(keys["over"])]) + table["k_offset"][-1]
    )
    return learner.map("k")


@both
def test_a_cubic_map_on_uneven_nodes_holds_a_cubic_exactly_and_goes_on_straight(method):
    chart = learn_surface(method, lambda a, _: a**3 - 2 * a, over={"a": [0, 0.7, 3]}, interpolant="cubic")
    assert_allclose(chart.slopes, 3 * np.array([0, 0.7, 3]) ** 2 - 2, atol=1e-3)
    assert_allclose(chart([-1, 0.3, 2, 4]), [2, 0.027 - 0.6, 4, 21 + 25], atol=1e-3)


@both
@pytest.mark.parametrize("interpolant", ["linear", "cubic"])
def test_a_map_learns_from_beyond_its_nodes(method, interpolant):
    chart = learn_surface(method, lambda a, _: 2 * a - 1, over={"a": [1, 1.2, 2]}, interpolant=interpolant)
    assert_allclose(chart([0, 1.1, 3]), [-1, 1.2, 5], atol=1e-4)


@both
def test_a_bilinear_map_keeps_its_axes_apart(method):
    def truth(a, b):
        return 1 + 2 * a - b + 0.5 * a * b

    chart = learn_surface(method, truth, over={"a": [0, 1, 3], "b": [0, 0.5, 2, 2.5]})
    assert_allclose(chart.values, truth(*np.meshgrid([0, 1, 3], [0, 0.5, 2, 2.5], indexing="ij")), atol=1e-4)
    assert_allclose(chart([0.5, 4], 1.7), truth(np.array([0.5, 4]), 1.7), atol=1e-4)
    assert chart.visits.shape == chart.node_sd.shape == (3, 4)


@both
@pytest.mark.parametrize(
    "keys",
    [
        {"over": {"a": [0, 1, 2, 3], "b": [0, 1, 1.5, 3]}},
        {"over": {"a": [0, 1, 2, 3]}, "interpolant": "cubic"},
    ],
)
def test_smoothing_carries_a_plane_into_nodes_that_were_never_visited(method, keys):
    second = len(keys["over"]) - 1
    chart = learn_surface(method, lambda a, b: a + second * b, high=1, curvature_sd=1e-3, **keys)
    assert chart.visits.flat[-1] == 0
    assert chart.values.flat[-1] == pytest.approx(3 + 3 * second, abs=0.02)


def test_smoothing_along_one_axis_is_the_papers_on_each_line():
    nodes = np.array([0, 1, 1.5, 3])
    keys = {"over": {"a": [0, 1], "b": nodes.tolist()}, "slope_sd": {"b": 2}, "curvature_sd": {"b": 3}}
    chart = estimator(STATIC, **{f"parameters__k__{key}": value for key, value in keys.items()}).map("k")
    line = np.linalg.inv(np.eye(4) / 100 + textbook.roughness(nodes, 2, 3) / 2)
    assert_allclose(chart.node_sd, [np.sqrt(np.diag(line))] * 2)


@both
@pytest.mark.parametrize("interpolant", ["linear", "cubic"])
def test_friction_is_learned_over_an_unmeasured_speed_beside_a_plain_mass(method, interpolant):
    def friction(speed):
        return 0.2 + 0.4 * speed + 0.3 * speed**2

    random, x = np.random.default_rng(1), np.zeros(2)
    force, position = np.repeat(random.uniform(0.2, 1.8, 120), 50), []
    for push in force:
        position.append(x[0] + random.normal(0, 1e-3))
        x = textbook.rk4(lambda x, push=push: np.array([x[1], push - friction(x[1])]), x, 0.05)
    changes = {"parameters__friction__interpolant": interpolant, "parameters__friction__drift": 0.003}
    learner = estimator(FRICTION, method, **changes)
    table = learner.run({"force": force, "position": position})
    speeds = np.linspace(0.4, 1.4, 20)
    assert rms(learner.map("friction")(speeds) - friction(speeds)) < 0.015
    assert table["mass"][-1] == pytest.approx(1, abs=0.03)


@both
def test_a_map_stays_within_its_bounds(method):
    learner = pump_estimator(method, max=18.5, min=14)
    table = learner.run(pump_log())
    points = np.r_[np.linspace(-5, 20, 99), np.linspace(2, 10, 10)]
    for values in (table["gain"], learner.map("gain").values, learner.map("gain")(points)):
        assert values.min() >= 14
        assert 18.49 < values.max() <= 18.5


def test_visits_share_each_step_among_the_nodes_around_it():
    learner = pump_estimator(over={"voltage": [2, 6, 10]})
    learner.run(drive(Pump(), [3.0] * 102))
    assert_allclose(learner.map("gain").visits, [75, 25, 0])


def test_too_many_nodes_are_refused_at_once():
    axis = {"from": 0, "to": 1, "nodes": 1000}
    with pytest.raises(InputError, match="1000000 values; the limit is 2048"):
        plant(STATIC, parameters__k__over={"a": axis, "b": axis})
