"""The residual test: against its twin in the textbook, and as a user meets it."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest.methods.residuals.causes import Regressors, lagged, with_play
from mapest.methods.residuals.change import FREEDOM, forecasting
from mapest.methods.residuals.regression import POLES, filtered, whitening
from mapest.methods.residuals.series import series_of
from mapest_sim.ordinary import draw
from tests import textbook
from tests.smooth import smoothly_driven
from tests.support import estimator

PLANT = """
name = "tank"
step = 1
inputs.u = {{ {input} }}
states.x = {{ next = "0.9 * x + gain * u", initial = 0, sd = 1, noise = 0.01 }}
sensors.y = {{ reads = "x", noise = 0.03 }}
parameters.gain = {{ initial = 0.1, sd = 0.001 }}
"""
SHAFT = """
name = "shaft"
step = 1
inputs.u = {}
states.a = { rate = "g * u", initial = 0, sd = 5, noise = 0.05, wraps = [0, 360] }
sensors.y = { reads = "a", noise = 0.1 }
parameters.g = { initial = 1, sd = 0.3 }
"""
RANDOM = np.random.default_rng(0)
U = np.repeat(RANDOM.uniform(-1, 1, 200), 25)


def late(signal, steps):
    return np.r_[[signal[0]] * steps, signal[: len(signal) - steps]]


def readings_of(acting, pole=0.9):
    kicks, noise = np.random.default_rng(1).normal(0, [[0.01], [0.03]], (2, len(acting)))
    return np.r_[0, textbook.fading_sum((1 - pole) * acting + kicks, pole)[:-1]] + noise


def after(u, y, declared=""):
    learner = estimator(PLANT.format(input=declared), "joint")
    learner.run({"u": u, "y": y})
    return learner


def found(learner):
    findings = learner.health()["findings"]
    return {
        each["code"]: each["value"]
        for each in findings
        if each["code"] not in ("disturbance", "noise", "takeover")
    }


@pytest.mark.parametrize(("declared", "lead"), [("", 0.5), ("delay = 1", 1.5), ('between = "linear"', None)])
def test_a_smooth_input_that_is_held_gets_the_advice_to_make_it_linear(declared, lead):
    u, y = smoothly_driven(1500)
    text = PLANT.format(input=declared).replace(
        'next = "0.9 * x + gain * u"', 'rate = "5 * gain * u - x / 2"'
    )
    learner = estimator(text, "joint")
    learner.run({"u": u, "y": y})
    advice = [each for each in learner.health()["findings"] if each["code"] in ("delay", "follows")]
    assert [(-each["value"], "`between" in each["text"]) for each in advice] == [(lead, True)] * bool(lead)


def test_the_filters_agree_with_the_textbook():
    signal = np.diff(readings_of(0 * U))[:500]
    white = filtered(signal, whitening(signal, np.ones(500)))
    assert_allclose(white, textbook.whitened(signal, signal, POLES), atol=1e-4)
    assert_allclose(lagged(U[:500], 6.0), textbook.through_lag(U[:500], 6.0), atol=1e-5)
    walk = np.cumsum(signal + 0.1 * U[:500])
    assert_allclose(with_play(walk, 0.4), textbook.through_play(walk, 0.4), atol=1e-12)
    terms = np.array([U[:1000:25], walk[:40]])
    errors = textbook.forecast_errors(signal[:40], terms, FREEDOM)
    assert_allclose(forecasting(terms) @ signal[:40], errors, atol=1e-8)


@pytest.fixture(scope="module")
def causes():
    return (
        {("delay", steps): late(U, steps) for steps in range(1, 9)}
        | {("lag", steps): textbook.through_lag(U, steps) for steps in range(1, 9)}
        | {("backlash", play): textbook.through_play(U, play) for play in (0.1, 0.2, 0.3, 0.4)}
    )


@pytest.mark.parametrize("planted", [("delay", 2), ("delay", 7), ("lag", 5), ("backlash", 0.3)])
def test_the_verdict_agrees_with_the_textbook(causes, planted):
    y = readings_of(causes[planted])
    (code, size), share = textbook.residual_test(y, U, 0.9, 0.1, causes, POLES)
    learner = after(U, y)
    assert (code, size) == planted
    assert found(learner) == {code: pytest.approx(share if code == "backlash" else size, rel=0.25)}


def test_a_right_model_has_no_finding():
    learner = after(U, readings_of(U))
    assert (learner.health()["fit"], found(learner)) == ("good", {})


def test_a_wrong_speed_is_called_dynamics():
    assert 0 < found(after(U, readings_of(U, pole=0.85)))["dynamics"] < 1


def test_a_dead_time_is_named_on_an_integrator_that_wraps():
    learner, u = estimator(SHAFT, "joint"), 1 + 0.5 * U
    angle = np.r_[0, np.cumsum(1.1 * late(u, 3))[:-1]] + np.random.default_rng(2).normal(0, 0.1, len(u))
    learner.run({"u": u, "y": angle % 360})
    assert found(learner) == {"delay": 3}


def test_no_more_is_taken_off_a_dead_time_than_the_file_has():
    y = readings_of(U)
    assert found(after(U, y, "delay = 4")) == {"delay": -4}
    assert found(after(late(U, 4), y)).get("delay", 0) >= 0


def test_an_inputs_noise_is_a_note_until_it_is_declared():
    noisy, y = U + np.random.default_rng(3).normal(0, 0.15, len(U)), readings_of(U)
    learner = after(noisy, y)
    assert (learner.health()["fit"], found(learner)) == (
        "good",
        {"input_noise": pytest.approx(0.15, rel=0.2)},
    )
    assert found(after(noisy, y, "noise = 0.15")) == {}


def controlled(delay=0, resolution=None, limit=9.0):
    """The controller answers each reading within its sample, with a gain of 2."""
    random, x, integral, u, y = np.random.default_rng(4), 0.0, 0.0, [0.0] * delay, []
    for aim in np.repeat(U[:625:25], 200):
        y.append(x + random.normal(0, 0.03))
        y[-1] = resolution * round(y[-1] / resolution) if resolution else y[-1]
        u.append(np.clip(2 * (aim - y[-1]) + integral, -limit, limit))
        integral += 0.2 * (aim - y[-1]) * (abs(u[-1]) < limit)
        x = 0.9 * x + 0.1 * u[-1 - delay] + random.normal(0, 0.01)
    return np.array(u[delay:]), np.array(y)


def last_series(learner):
    test = learner.method.residual_test
    return series_of(test._adaptation.recorded(0), test._layout(0)), test._layout(0)


@pytest.mark.parametrize("method", ["dual", "joint"])
@pytest.mark.parametrize(("resolution", "limit"), [(None, 9), (None, 0.6), (0.1, 9)])
def test_a_controller_that_answers_the_same_sample_leaves_the_fit_good(method, resolution, limit):
    u, y = controlled(0, resolution, limit)
    learner = estimator(PLANT.format(input=""), method, sensors__y__resolution=resolution)
    learner.run({"u": u, "y": y})
    assert (learner.health()["fit"], found(learner)) == ("good", {})


def test_what_is_taken_out_of_an_input_is_the_controllers_gain_times_the_innovation():
    series, layout = last_series(after(*controlled()))
    taken = (series.inputs - Regressors(series, layout).known.inputs)[0]
    assert_allclose(taken[1:-1], -2 * series.innovation[1:-1], rtol=0.1)
    series, layout = last_series(after(U, readings_of(U)))
    assert_allclose(Regressors(series, layout).known.inputs, series.inputs)


@pytest.mark.parametrize("delay", [2, 3, 5])
def test_a_dead_time_is_named_in_such_a_loop(delay):
    assert found(after(*controlled(delay))) == {"delay": delay}


@pytest.mark.parametrize("key", ["resolution", "deadband"])
@pytest.mark.parametrize("delay", [0, 4])
def test_a_coarse_sensor_on_batches_shows_only_a_real_flaw(key, delay):
    k, y = np.arange(len(U)), []
    exact = np.concatenate(
        [readings_of(batch) - 8 * 0.9 ** k[:100] for batch in late(U, delay).reshape(-1, 100)]
    )
    for value in exact:
        held = y[-1] if y and abs(value - y[-1]) < 0.3 else value
        y.append(held if key == "deadband" else 0.3 * round(value / 0.3))
    learner = estimator(PLANT.format(input=""), "joint", states__x__sd=10, **{f"sensors__y__{key}": 0.3})
    learner.run({"u": U, "y": y}, t=k + k // 100 * 1000.0)
    assert learner.health()["fit"] == ("poor" if delay else "good")
    assert bool(found(learner)) == bool(delay) == bool(found(learner).keys() & {"delay", "lag"})
    # The first two readings of each batch are no evidence.
    assert not last_series(learner)[0].used[k[-4097:-1] % 100 < 2].any()  # the last step is still open


def test_a_sensor_that_stays_to_one_side_is_called_biased():
    learner = after(0 * U, readings_of(0 * U) + 0.15)
    assert 0 < found(learner)["bias"] <= 1


WORN = PLANT.format(input="").replace("sd = 0.001", "sd = 0.02")


@pytest.mark.parametrize("u", [np.tile(2 + U, 2), np.full(10_000, 2.0)], ids=["busy", "steady"])
def test_a_sudden_change_is_named_outlasts_a_restart_and_ends_with_a_reset(u):
    learner, y = estimator(WORN, "joint"), readings_of(u * np.where(np.arange(len(u)) < 2000, 1, 0.75))
    for start in range(0, 6000, 1000):
        learner.run({"u": u[start : start + 1000], "y": y[start : start + 1000]})
        assert set(found(learner)) == ({"changed"} if start >= 2000 else set())
    restarted = estimator(WORN, "joint")
    restarted.method.residual_test.restore(json.loads(json.dumps(learner.method.residual_test.verdicts())))
    assert set(found(restarted)) == {"changed"}
    learner.reset()
    learner.run({"u": u[6000:], "y": y[6000:]})
    assert learner.health()["fit"] == "good"


def test_a_change_passes_once_the_map_has_been_learned_anew():
    plant = draw("feeder", 0, steps=12_000, structural="change")
    learner, seen = estimator(plant.text, "joint"), []
    for start in range(0, 12_000, 3000):
        learner.run({name: column[start : start + 3000] for name, column in plant.log.items()})
        seen.append((learner.health()["fit"], "changed" in found(learner)))
    assert seen == [("good", False), ("good", False), ("poor", True), ("good", False)]


def test_a_parameter_with_drift_is_meant_to_change():
    u = 2 + U
    log = {"u": u, "y": readings_of(u * np.where(np.arange(len(u)) < 2000, 1, 0.75))}
    learner = estimator(WORN, "joint")
    follower = estimator(WORN.replace("sd = 0.02", "sd = 0.02, drift = 1e-4"), "joint")
    for each in learner, follower:
        each.run(log)
    assert (set(found(learner)), found(follower)) == ({"changed"}, {})


def test_a_passing_disturbance_is_no_change():
    learner, u = estimator(WORN, "joint"), 2 + U
    learner.run({"u": u, "y": readings_of(u + 0.3 * (abs(np.arange(len(u)) - 2500) < 30))})
    assert "changed" not in found(learner)


def test_a_finding_outlasts_a_parked_spell_and_a_restart_but_not_its_cause():
    u = np.r_[U, np.full(9000, U[-1]), U, U]
    y = readings_of(np.r_[late(u, 4)[:14_000], u[14_000:]])
    learner = after(u[:1000], y[:1000])
    for start in range(1000, 10_000, 500):
        learner.run({"u": u[start : start + 500], "y": y[start : start + 500]})
        assert found(learner) == {"delay": pytest.approx(4, abs=0.5)}
    restarted = estimator(PLANT.format(input=""), "joint")
    restarted.method.residual_test.restore(json.loads(json.dumps(learner.method.residual_test.verdicts())))
    restarted.run({"u": u[10_000:14_000], "y": y[10_000:14_000]})
    assert restarted.health()["fit"] == "poor"
    restarted.run({"u": u[14_000:], "y": y[14_000:]})
    assert restarted.health()["fit"] == "good"


def test_jitter_on_a_held_input_is_not_taken_for_smooth_movement():
    random = np.random.default_rng(0)
    steps = np.repeat(random.uniform(0, 1, 50), 40)
    inputs = np.array([smoothly_driven(2000)[0], steps, steps + 0.01 * random.normal(size=2000)])
    causes = SimpleNamespace(
        _series=SimpleNamespace(inputs=inputs, interval=1),
        _layout=SimpleNamespace(channels=[SimpleNamespace(held=True)] * 3),
    )
    assert [Regressors._is_sampled(causes, i) for i in range(3)] == [True, False, False]
