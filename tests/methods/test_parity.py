from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.linalg import null_space

from mapest import InputError
from mapest_sim import examples
from tests.support import CONFIG, columns, estimator

ACTUATOR = (CONFIG / "actuator.toml").read_text(encoding="utf-8")
# For each of the paper's examples: the equations, the true parameters, A and B, and the smallest window.
EXAMPLES = {
    1: (
        ["y1 * x1 - 0.5 * x2 + p1 * u", "0.5 * p1 * x1 + u * x2"],
        [0.6],
        lambda p, u, y: ([[y[0], -0.5], [0.5 * p[0], u]], [p[0], 0]),
        3,
    ),
    2: (
        ["p1 * x1 + x2 + u", "-0.2 * x1 + p1 * x2"],
        [0.4],
        lambda p, u, y: ([[p[0], 1], [-0.2, p[0]]], [1, 0]),
        4,
    ),
    3: (
        ["0.2 * x1 + p2 * x4 + u", "p1 * x2 - 0.5 * x3", "u * x2 + 0.2 * x4", "0.5 * x3 + 0.8 * x4"],
        [0.7, 0.9],
        lambda p, u, y: (
            [[0.2, 0, 0, p[1]], [0, p[0], -0.5, 0], [0, u, 0, 0.2], [0, 0, 0.5, 0.8]],
            [1, 0, 0, 0],
        ),
        3,
    ),
    4: (
        ["0.2 * x1 - 0.5 * x2 + (1 + p1) * u", "y1 * x2 + 0.5 * x3", "0.5 * u * x2 - 0.5 * x3"],
        [-0.3],
        lambda p, u, y: ([[0.2, -0.5, 0], [0, y[0], 0.5], [0, 0.5 * u, -0.5]], [1 + p[0], 0, 0]),
        4,
    ),
}


def example(number, inputs=None, **changes):
    equations, truth, matrices, _ = EXAMPLES[number]
    sensors = 2 if number == 3 else 1
    tables = {
        "states": {f"x{i}": {"next": text} for i, text in enumerate(equations, 1)},
        "sensors": {f"y{j + 1}": {"reads": f"x{j + 1}"} for j in range(sensors)},
        "parameters": {f"p{i + 1}": {} for i in range(len(truth))},
    }
    parity = estimator('name = "example"\nstep = 1\ninputs.u = {}', "parity", **tables, **changes)
    u = np.random.default_rng(number).uniform(-0.5, 0.5, 40) if inputs is None else inputs
    states = [np.linspace(0.3, -0.2, len(equations))]
    for value in u[:-1]:
        A, B = matrices(truth, value, states[-1])
        states.append(np.array(A) @ states[-1] + np.array(B) * value)
    states = np.array(states)
    return parity, {"u": u} | {f"y{j + 1}": states[:, j].copy() for j in range(sensors)}, states


@pytest.mark.parametrize("number", EXAMPLES)
@pytest.mark.parametrize("window", [None, 8])
def test_the_papers_examples_give_their_parameters_and_states(number, window):
    parity, log, states = example(number, estimator__window=window)
    steps = parity.health()["window"]
    assert steps == (window or EXAMPLES[number][3])
    table = parity.run(log)
    assert table["status"].tolist() == [1] * (steps - 1) + [0] * (41 - steps)
    for i, truth in enumerate(EXAMPLES[number][1], 1):
        assert_allclose(table[f"p{i}"][steps - 1 :], truth, rtol=0, atol=1e-8)
    for i, column in enumerate(states.T, 1):
        assert_allclose(table[f"x{i}"][steps - 1 :], column[steps - 1 :], rtol=0, atol=1e-8)


@pytest.mark.parametrize("number", [1, 4])
def test_the_solution_of_form_1_satisfies_the_parity_equations_of_form_2(number):
    """With noise, so that only the equations, and not the truth, can explain the agreement."""
    parity, log, states = example(number)
    log["y1"] += np.random.default_rng(0).normal(0, 0.01, 40)
    theta, n, steps = parity.run(log)["p1"][-1], states.shape[1], EXAMPLES[number][3]
    O2, Y2 = [], []
    for k, (u, y) in enumerate(zip(log["u"][-steps:], log["y1"][-steps:], strict=True)):
        O2.append(np.eye(1, n * steps, n * k))
        Y2.append([y])
        if k < steps - 1:
            A, B = map(np.array, EXAMPLES[number][2]([theta], u, [y]))
            O2.append(np.eye(n, n * steps, n * (k + 1)) - A @ np.eye(n, n * steps, n * k))
            Y2.append(B * u)
    assert abs(theta - EXAMPLES[number][1][0]) > 1e-4
    assert_allclose(null_space(np.vstack(O2).T).T @ np.concatenate(Y2), [0], atol=1e-12)


def test_two_roots_are_told_apart_by_prolongation_or_by_bounds():
    parity, log, _ = example(2, estimator__window=3)
    table = parity.run(log)
    assert table["status"][2] == 1
    assert_allclose(table["p1"][3:], 0.4, atol=1e-8)
    bounded, *_ = example(2, estimator__window=3, parameters__p1={"initial": 0.35, "min": 0.3, "max": 0.5})
    assert bounded.run({name: column[:3] for name, column in log.items()})["p1"][-1] == pytest.approx(
        0.4, abs=1e-8
    )


def test_a_window_without_excitation_is_flagged_and_the_estimate_held():
    parity, log, states = example(
        4, inputs=np.r_[np.random.default_rng(0).uniform(-0.5, 0.5, 10), np.zeros(12)]
    )
    table = parity.run(log)
    assert table["status"][-8:].tolist() == [1] * 8
    assert_allclose([table["p1"][-1], table["x1"][-1]], [-0.3, states[-1, 0]], atol=1e-8)
    assert "no excitation" in parity.health()["reasons"][0]


def test_a_step_fault_is_followed_within_the_window_despite_noise():
    log = columns(islice(examples.actuator(0, 1), 600))
    error = estimator(ACTUATOR).run(log)["fault"] - log["true_fault"]
    assert np.abs(error[np.arange(600) % 200 >= 12]).max() < 0.03


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"states__x2__next": "x1 * x2"}, "states.x2.next: .* linear in the states"),
        ({"states__x2": {"rate": "x1"}}, 'write "next"'),
        ({"estimator__window": 2}, "2 steps cannot determine"),
        ({"parameters__unseen": {}, "estimator__window": None}, "no window"),
    ],
)
def test_a_plant_that_it_cannot_serve_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        estimator(ACTUATOR, **changes)


LAG = (
    'name = "lag"\nstep = 1\ninputs.u = {}\nstates.x.next = "a * x + b * u"\nsensors.x = '
    "{}\nparameters = { a = {}, b = {} }"
)


def lag_log(u):
    return {"u": u.copy(), "x": signal.lfilter([0, 0.5], [1, -0.9], u)}


def test_noise_on_a_steady_plant_is_not_taken_for_excitation():
    random = np.random.default_rng(0)
    log = lag_log(np.r_[random.uniform(-1, 1, 100), np.ones(400)])
    log["x"] += random.normal(0, 0.01, 500)
    table = estimator(LAG, "parity", sensors__x__noise=0.01, estimator__window=10).run(log)
    assert table["status"][200:].mean() > 0.95
    assert np.abs(table["a"][50:] - 0.9).max() < 0.5


def test_a_dropout_of_the_input_is_no_fault_of_the_plant():
    log = lag_log(np.random.default_rng(0).uniform(-1, 1, 200))
    log["u"][[50, 52, 90, 91]] = np.nan
    assert_allclose(estimator(LAG, "parity").run(log)["b"][5:], 0.5, atol=1e-8)


@pytest.mark.parametrize(
    ("equation", "factor"), [("a * x + 1e-9 * b * u", 1e9), ("a * x + b * max(u - 2, 0)", None)]
)
def test_the_plants_units_do_not_decide_whether_it_is_served(equation, factor):
    log = lag_log(np.random.default_rng(0).uniform(0.1, 1, 30))
    log["u"] = log["u"] * factor if factor else log["u"] + 2
    table = estimator(LAG, "parity", states__x__next=equation, parameters__b={"min": 0.1, "max": 3}).run(log)
    assert_allclose([table["a"][-1], table["b"][-1]], [0.9, 0.5], atol=1e-8)
