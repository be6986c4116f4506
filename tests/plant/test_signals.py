"""The keys that describe inputs and sensors as they are."""

import pytest

from mapest import InputError
from tests.support import plant

WAIT = {"parameters__wait": {"initial": 1, "sd": 1}}


@pytest.mark.parametrize(
    ("key", "value", "others", "message"),
    [
        *(
            (f"{signal}.{key}", value, others, message)
            for signal in ("inputs.voltage", "sensors.gauge")
            for key in ("delay", "lag")
            for value, others, message in (
                (-1, {}, "greater than or equal to 0"),
                (float("nan"), {}, "finite"),
                (True, {}, "should be a valid number"),
                ([1], {}, "should be seconds, or the name of a constant"),
                ("aera", {}, 'did you mean "area"'),
                ("wait", {"constants__wait": -2}, 'should not be negative, but "wait" is -2'),
            )
        ),
        ("inputs.voltage.lag", "gain", {}, "neither a constant nor a plain parameter"),
        ("sensors.gauge.lag", "2 * area", {}, "neither a constant nor a plain parameter"),
        ("inputs.voltage.delay", "gain", {}, 'depends on the learned map "gain"'),
        ("inputs.voltage.delay", "3 / gauge", {}, 'depends on the sensor "gauge"'),
        ("sensors.gauge.delay", "3 / out", {"expressions__out": "2 * level"}, 'depends on the state "level"'),
        ("sensors.gauge.delay", "wait / voltage", WAIT, 'depends on the parameter "wait"'),
        ("sensors.gauge.delay", "time()", {}, "depends on the function"),
        ("sensors.gauge.max_delay", None, {"sensors__gauge__delay": "3 / voltage"}, "is missing"),
        ("sensors.gauge.max_delay", 1e6, {"sensors__gauge__delay": "3 / voltage"}, "the limit is 100,000"),
        ("sensors.gauge.max_delay", 0, {"sensors__gauge__delay": "3 / voltage"}, "greater than 0"),
        ("sensors.gauge.max_delay", 9, {"sensors__gauge__delay": 3}, "goes only with"),
        ("inputs.voltage.max_delay", 9, {}, "goes only with"),
        ("inputs.voltage.delay", 1e6, {}, "1,000,000 steps; the limit is 100,000"),
        ("inputs.voltage.noise", 0, {}, "greater than 0"),
        ("inputs.voltage.noise", "area", {}, "should be a valid number"),
        ("inputs.voltage.merge", "maen", {}, 'did you mean "mean"'),
        ("inputs.voltage.merge", "mean", {"inputs__voltage__wraps": [0, 12]}, "wraps has no mean"),
        ("inputs.voltage.wraps", 360, {}, "should be a valid list"),
        ("sensors.gauge.wraps", [360, 0], {}, "ascending"),
        ("sensors.gauge.wraps", [0], {}, "at least 2"),
        ("states.level.wraps", [0, 1], {}, 'remove "min" and "max"'),
        ("sensors.gauge.noise", "0", {}, "greater than 0"),
        ("sensors.gauge.noise", "-area", {}, 'greater than 0, but "-area" is -0.0154'),
        ("sensors.gauge.noise", "0.02 * levl", {}, 'did you mean "level"'),
        ("sensors.gauge.noise", "", {}, "empty|syntax"),
        ("sensors.gauge.noise", [1], {}, "a number or an expression"),
        ("sensors.gauge.resolution", 0, {}, "greater than 0"),
        ("sensors.gauge.deadband", -1, {}, "greater than 0"),
        ("sensors.gauge.saturates", [1, 0], {}, "ascending"),
        ("sensors.gauge.saturates", [0, 1], {"sensors__gauge__wraps": [0, 1]}, "wraps has no limits"),
        ("sensors.gauge.reads", "time(1)", {}, "time"),
        ("constants.area", "time()", {}, "cannot use time"),
        ("parameters.gain.scale", "lg", {}, 'did you mean "log"'),
        ("estimator.substeps", "atuo", {}, 'did you mean "auto"'),
        ("estimator.substeps", 0, {}, "greater than or equal to 1"),
        ("estimator.substeps", 1.5, {}, "integer"),
        ("estimator.max_late", -1, {}, "greater than or equal to 0"),
        ("estimator.max_late", 1e6, {}, "the limit is 100,000"),
    ],
)
def test_a_wrong_value_gets_one_plain_line_that_names_its_key(key, value, others, message):
    with pytest.raises(InputError, match=rf"^plant.toml: {key}: [^<\n]*({message})[^<\n]*$"):
        plant(**{key.replace(".", "__"): value}, **others)


def test_a_learned_dead_time_needs_a_max():
    with pytest.raises(InputError, match=r"parameters.wait.max: is missing; inputs.voltage.delay needs it"):
        plant(inputs__voltage__delay="wait", **WAIT)


def test_a_number_in_quotes_counts_as_that_number():
    gauge = plant(sensors__gauge__noise="2e-3", sensors__gauge__delay="2.5").file.sensors["gauge"]
    assert (gauge.fixed_noise, gauge.delay) == (2e-3, 2.5)
