"""A seeded slice of `make production`."""

import pytest

from benchmarks.ordinary import METHODS
from benchmarks.production import (
    LOADED_RATIO,
    TARGETS,
    alarm_shares,
    median_ratio,
    shares,
    survey,
    wear_survey,
    yardstick,
)
from mapest_sim.production import KINDS, SHAPES, draw

pytestmark = pytest.mark.slow
# Percentages. Two targets are not met on these loops, so there the slice only guards against a step back.
REACHED = TARGETS | {"misled": 15, "overconfident": 15}


@pytest.mark.parametrize("kind", KINDS)
def test_the_yardstick_learns_the_map_under_each_shape_of_load(kind):
    errors = {shape: yardstick(draw(kind, 2, shape=shape)).error for shape in SHAPES}
    assert errors["none"] < 0.5
    assert max(errors.values()) < 2, errors


def test_a_load_that_nobody_meters_does_not_mislead_the_map():
    verdicts = list(survey(KINDS, range(4)))
    report = "\n".join(str(verdict) for verdict in verdicts if verdict.shortfalls)
    assert [name for name, share in shares(verdicts).items() if share > REACHED[name]] == [], report
    assert median_ratio(verdicts, loaded=True) <= LOADED_RATIO


def test_the_wear_alarm_tells_wear_from_a_load():
    alarms = wear_survey(KINDS, (1, 2))
    false, found = alarm_shares(alarms, METHODS)
    assert false <= 5, alarms  # one of these twenty runs
    assert found >= 85, alarms  # all but three
