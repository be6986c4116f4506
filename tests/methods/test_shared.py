"""What every method has to do alike."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest import InputError
from mapest.plant import Plant
from mapest_sim import examples
from tests.support import CONFIG, PUMP, cli, columns, estimator, part, plant, rows_of

# The shipped file, its simulator, a sensor, a parameter, and a key that needs a restart.
METHODS = {
    "bank": (
        "reactions",
        lambda: examples.reactions(0, 1),
        "a",
        "theta1",
        {"parameters__theta1__grid": [0, 1]},
    ),
    "parity": ("actuator", lambda: examples.actuator(0, 1), "y", "fault", {"estimator__window": 6}),
    "arx": ("loop", lambda: examples.loop(0, lambda: 0.05), "y", "b1", {"estimator__delay": 1}),
}


class Case:
    def __init__(self, method):
        name, rows, self.sensor, self.parameter, self.restructured = METHODS[method]
        self.text = (CONFIG / f"{name}.toml").read_text(encoding="utf-8")
        self.log = {key: column for key, column in columns(islice(rows(), 190)).items() if "true" not in key}
        self.estimator = estimator(self.text)


@pytest.fixture(params=METHODS)
def case(request):
    return Case(request.param)


def test_split_samples_give_the_numbers_of_run(case):
    expected = estimator(case.text).run(case.log)[case.parameter]
    for t, row in enumerate(rows_of(case.log, list(case.log))):
        estimates = [case.estimator.step({name: value}, t) for name, value in reversed(row.items())]
        assert estimates[-1].values[case.parameter] == expected[t]


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_bad_readings_degrade_the_status_and_spoil_nothing(case, bad):
    clean = estimator(case.text).run(case.log)
    case.log[case.sensor][[100, 120, 121]] = bad
    table = case.estimator.run(case.log, np.r_[0:150, 1000:1040])
    assert all(np.isfinite(column).all() for column in table.values())
    assert (table["status"][100], table["status"][-1]) == (1, 0)
    assert abs(table[case.parameter][-1] - clean[case.parameter][-1]) < 2 * clean[f"{case.parameter}_sd"][-1]


def test_a_checkpoint_resumes_and_reset_forgets(case, tmp_path):
    first, before = estimator(case.text).step({}), case.estimator.run(case.log)[case.parameter][-1]
    case.estimator.save(tmp_path / "saved")
    resumed = estimator(case.text)
    resumed.restore(tmp_path / "saved")
    assert resumed.step({}).values[case.parameter] == pytest.approx(before, rel=1e-12)
    resumed.reset()
    assert resumed.step({}).values == pytest.approx(first.values)


def test_freezing_holds_the_parameters_until_resumed(case):
    before = case.estimator.run(part(case.log, 0, 60))[case.parameter][-1]
    case.estimator.freeze()
    assert_allclose(case.estimator.run(part(case.log, 60, 120))[case.parameter], before, rtol=1e-3)
    case.estimator.resume()
    assert np.ptp(case.estimator.run(part(case.log, 120))[case.parameter]) > 0


def test_tuning_is_taken_and_structure_refused(case):
    case.estimator.retune(plant(case.text, **{f"sensors__{case.sensor}__noise": 0.5}))
    with pytest.raises(InputError, match="needs a restart"):
        case.estimator.retune(plant(case.text, **case.restructured))


@pytest.mark.slow
def test_the_daemon_serves_it_to_its_simulator(case, daemon):
    cli("sim", daemon.write(case.text).start().path, "--fast", "--samples", 150)
    assert daemon.status(lambda status: status["counters"]["samples"] == 150)["status"] == "ok"
    if Plant.load(daemon.path).file.estimator.method == "bank":
        assert np.sum(daemon.expect("posterior")["joint"]) == pytest.approx(1)
    assert daemon.stop() == 0
    assert daemon.start().status()["checkpoint"]["restored"]


@pytest.mark.parametrize(
    ("method", "words"),
    [("bank", "learns no maps"), ("parity", "learns no maps"), ("arx", "uses no equations")],
)
def test_a_method_that_cannot_serve_a_plant_says_why(method, words):
    with pytest.raises(InputError, match=words):
        estimator(PUMP, method)
