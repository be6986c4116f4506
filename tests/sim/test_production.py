import tomllib
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest_sim import production
from mapest_sim.production import KINDS, SHAPES
from tests.support import plant, rms

draw = partial(production.draw, steps=3000)
each_kind = pytest.mark.parametrize("kind", KINDS)


@each_kind
def test_the_text_of_the_equations_says_what_their_python_does(kind):
    family = KINDS[kind].family
    (curve,), load = family.maps, KINDS[kind].heavy_load
    x = [state.start + 0.1 * (i + 1) * state.sd for i, state in enumerate(family.states)]
    u = [span.low + 0.4 * span.width for span in family.inputs]
    names = {each.name: value for each, value in zip((*family.states, *family.inputs), x + u, strict=True)}
    names |= {**family.constants, "load": load, curve.name: 0.9 * curve.curve(names[curve.axes[0].name])}
    texts = [state.rate for state in family.states] + [sensor.reads for sensor in family.sensors]
    written = [eval(text.format(load=" + load"), names) for text in texts]
    assert_allclose(written, [*family.rates(x, [*u, load], [0.9]), *family.readings(x, [*u, load], [0.9])])


@each_kind
def test_the_loop_holds_its_set_point_by_moving_against_the_load(kind):
    run, calm = draw(kind, 0, shape="wandering"), draw(kind, 0, shape="none")
    actuator, sensor = run.family.inputs[0], run.family.sensors[0]
    assert rms(run.log[sensor.name] - run.log["true_setpoint"]) < 0.25 * run.family.loop.setpoint.width
    assert actuator.low < run.log[actuator.name].min() < run.log[actuator.name].max() < actuator.high
    assert (
        abs(np.corrcoef(run.log[actuator.name] - calm.log[actuator.name], run.log["true_load"])[0, 1]) > 0.7
    )


@each_kind
def test_only_the_informed_file_knows_of_the_load_and_the_jitter(kind):
    run = draw(kind, 1, jitter=0.01)
    usual, informed = plant(run.text), plant(run.informed)
    assert set(informed.file.states) - set(usual.file.states) == {"load", run.family.inputs[1].name}
    assert informed.file.states["load"].sd == pytest.approx(run.load.size, rel=1e-3)
    assert set(usual.signals) == set(informed.signals) == {n for n in run.log if not n.startswith("true_")}
    for text in (run.text, run.informed):
        assert tomllib.loads(text + "aging = 1")["parameters"][run.map_name]["aging"] == 1


def test_a_seed_decides_the_run():
    first, again, other = draw("tunnel", 1), draw("tunnel", 1), draw("tunnel", 13)
    assert first.text == again.text != other.text
    assert_array_equal(list(first.log.values()), list(again.log.values()))
    assert [draw("chlorinator", seed).load.shape for seed in range(4)] == list(SHAPES)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_load_has_its_size_and_no_mean(shape):
    run = draw("chlorinator", 5, shape=shape)
    assert run.loaded == (shape != "none")
    assert (run.log["true_load"].mean(), run.log["true_load"].std()) == pytest.approx((0, run.load.size))


@pytest.mark.parametrize("outside", [0, 0.2])
def test_the_load_comes_and_goes_or_grows(outside):
    options = {"load_from": 1000, "load_until": 2000}
    load = draw("chlorinator", 1, load_outside=outside, **options).log["true_load"]
    whole = draw("chlorinator", 1, load_outside=1, **options).log["true_load"]
    assert whole.all()
    assert_allclose(load, np.repeat([outside, 1, outside], 1000) * whole)


def test_jitter_is_in_the_log_alone():
    run, exact = draw("chlorinator", 1, jitter=0.01), draw("chlorinator", 1, jitter=0)
    assert np.std(run.log["flow"] - exact.log["flow"]) == pytest.approx(0.6, rel=0.05)
    assert_array_equal(run.log["true_flow"], exact.log["flow"])
    assert_array_equal(run.log["residual"], exact.log["residual"])


def test_wear_begins_at_its_step_and_is_in_the_truth():
    new, worn = draw("agitator", 0), draw("agitator", 0, wear=0.15, wear_from=1500)
    assert_array_equal(worn.log["current"][:1500], new.log["current"][:1500])
    assert worn.log["current"][-1] / new.log["current"][-1] == pytest.approx(0.85, abs=0.005)
    assert_allclose(worn.truth, 0.85 * new.truth, rtol=0.005)
    assert worn.text == new.text


@pytest.mark.parametrize("wrong", [{"shape": "square"}, {"load_from": 3000}, {"wear_from": 3000}])
def test_a_wrong_option_is_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        draw("tunnel", 0, **wrong)
