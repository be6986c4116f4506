"""Maps over several axes, over expressions and sensors, periodic, monotone, logarithmic and fixed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator

from mapest_sim.pump import true_gain
from tests.support import error_of, estimator, pump_estimator, pump_log, rows_of

both = pytest.mark.parametrize("method", ["dual", "joint"])
STATIC = """
name = "static"
step = 1
inputs = { a = {}, b = {}, c = {}, d = {} }
sensors.y = { reads = "k", noise = 0.1, gate = inf }
parameters.k = { initial = 1, sd = 2 }
"""
AXES = {"a": [0, 0.4, 1], "b": [0, 1], "c": [0, 0.3, 0.7, 1], "d": [0, 1]}


def static_log(truth, samples=400, seed=0):
    random = np.random.default_rng(seed)
    log = dict(zip("abcd", random.uniform(0, 1, (4, samples)), strict=True))
    return log | {"y": truth(**log) + random.normal(0, 0.1, samples)}


def static(method="joint", changes=(), **keys):
    return estimator(
        STATIC, method, **dict(changes), **{f"parameters__k__{key}": value for key, value in keys.items()}
    )


@both
@pytest.mark.parametrize("axes", ["abc", "abcd"])
def test_a_map_over_many_axes_equals_batch_least_squares(method, axes):
    log, over = static_log(lambda a, b, c, d: np.sin(3 * a) * b + c * c), {axis: AXES[axis] for axis in axes}
    learner, shape = (
        static(method, {"estimator__adapt": False}, over=over),
        [len(nodes) for nodes in over.values()],
    )
    learner.run(log)
    n, points = np.prod(shape), np.column_stack([log[axis] for axis in axes])
    basis = RegularGridInterpolator(list(over.values()), np.eye(n).reshape(*shape, n))(points)
    covariance = np.linalg.inv(basis.T @ basis / 0.01 + np.eye(n) / 4)
    chart = learner.map("k")
    assert_allclose(
        chart.values.ravel(), covariance @ (basis.T @ log["y"] / 0.01 + 1 / 4), rtol=1e-9, atol=1e-9
    )
    assert_allclose(chart.node_sd.ravel(), np.sqrt(covariance.diagonal()), rtol=1e-9)


@both
def test_an_axis_that_is_an_expression_equals_one_that_is_an_input(method):
    log = static_log(lambda a, b, c, d: (a * b) ** 2)
    computed = static(method, {"expressions__load": "a * b"}, over={"load": [0, 0.5, 1]})
    given = static(method, over={"c": [0, 0.5, 1]})
    assert_allclose(computed.run(log)["k"], given.run(log | {"c": log["a"] * log["b"]})["k"], atol=1e-9)


@both
def test_an_axis_may_be_a_sensor(method):
    learner = estimator(
        method=method,
        parameters__outlet={"initial": 4e-5, "sd": 2e-5, "over": {"gauge": [0.1, 0.5]}},
        constants__outlet=None,
        parameters__gain__sd=0,
        parameters__gain__drift=None,
        parameters__gain__initial=true_gain(np.linspace(2, 10, 10)).tolist(),
    )
    learner.run(pump_log())
    assert_allclose(learner.map("outlet").values, 5e-5, rtol=0.02)


@both
@pytest.mark.parametrize("interpolant", ["linear", "cubic"])
def test_a_map_over_an_angle_is_periodic(method, interpolant):
    log = static_log(lambda a, b, c, d: np.sin(2 * np.pi * a), 2000)
    learner = static(
        method,
        {"inputs__a__wraps": [0, 1]},
        over={"a": {"from": 0, "to": 1, "nodes": 13}},
        interpolant=interpolant,
    )
    table, chart = learner.run(log | {"a": log["a"] + np.arange(2000) % 3 - 1}), learner.map("k")
    angles = np.linspace(-1, 2, 301)
    assert_allclose(chart(angles), np.sin(2 * np.pi * angles), atol=0.07)
    assert table["k"][-1] - table["k_offset"][-1] == pytest.approx(chart(log["a"][-1]), abs=1e-9)


@both
@pytest.mark.parametrize(
    ("keys", "ways"),
    [
        ({"over": {"a": {"from": 0, "to": 1, "nodes": 12}}, "monotone": "increasing"}, [1]),
        ({"over": {"a": [0, 0.3, 0.6, 1]}, "interpolant": "cubic", "monotone": "increasing"}, [1]),
        (
            {
                "over": {axis: AXES[axis] for axis in "acb"},
                "monotone": {"a": "increasing", "c": "decreasing"},
            },
            [1, -1, 0],
        ),
    ],
)
def test_a_monotone_map_is_monotone_at_every_step(method, keys, ways):
    learner, fine = static(method, **keys), np.meshgrid(*[np.linspace(0, 1, 21)] * len(ways), indexing="ij")
    for row in rows_of(static_log(lambda a, b, c, d: 0.3 * np.sin(9 * a) + b * c, 150), "abcdy"):
        learner.step(row)
        for axis, way in enumerate(ways):
            assert (way * np.diff(learner.map("k")(*fine), axis=axis)).min() >= -1e-12


@both
@pytest.mark.parametrize("samples", [300, 2500])
def test_a_monotone_map_is_no_less_accurate_on_a_monotone_truth(method, samples):
    def errors(**keys):
        for seed in range(10):
            learner = pump_estimator(method, over={"voltage": {"from": 2, "to": 10, "nodes": 20}}, **keys)
            learner.run(pump_log(seed, samples, curve=rising))
            yield np.mean((learner.map("gain")(np.linspace(2, 10, 81)) - rising(np.linspace(2, 10, 81))) ** 2)

    assert np.mean(list(errors(monotone="increasing"))) <= np.mean(list(errors()))


def rising(voltage):
    return 17 + 4 * np.tanh((voltage - 5) / 2)


@both
def test_a_node_with_an_sd_of_zero_stays_fixed(method):
    initial = [float(true_gain(2.0))] + [15] * 9
    learner = pump_estimator(method, initial=initial, sd=[0] + [5] * 9, aging=0.003, curvature_sd=2)
    learner.run(pump_log())
    assert (learner.map("gain").values[0], learner.map("gain").node_sd[0]) == (initial[0], 0)
    assert error_of(learner) < 0.01


@pytest.mark.parametrize("keys", [{}, {"interpolant": "cubic"}, {"scale": "log"}, {"max": 4}])
def test_a_table_costs_no_variable_and_can_be_called(keys):
    sheet = {"initial": [1, 3, 4], "sd": 0, "over": {"a": [0, 1, 3]}} | keys
    learner = static(
        changes={"parameters__sheet": sheet, "sensors__y__reads": "sheet + sheet(2 * b + 2) + 0 * k"}
    )
    log = static_log(lambda a, b, c, d: a, 50)
    table, chart = learner.run(log, details=True), learner.map("sheet")
    assert_allclose(table["y.predicted"], chart(log["a"]) + chart(2 * log["b"] + 2))
    assert "sheet" not in table
    assert learner.method.model.n_variables == 1


@both
@pytest.mark.parametrize("over", [None, {"a": [0, 1]}])
def test_a_logarithmic_parameter_is_found_from_a_guess_that_is_off_by_a_factor(method, over):
    learner = static(method, {"sensors__y__reads": "1 / k"}, initial=0.5, sd=1, scale="log", over=over)
    first = learner.step({"a": 0})
    assert (first.values["k"], first.sd["k"]) == pytest.approx((0.5, 1))
    table = learner.run(static_log(lambda a, b, c, d: 5.0, 3000))
    assert table["k"].min() > 0
    assert table["k"][-1] == pytest.approx(0.2, rel=0.01)
