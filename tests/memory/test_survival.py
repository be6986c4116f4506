"""What a restart keeps besides the maps: trust, jumps, the form of dual, the bands and the fit."""

import json

import numpy as np
import pytest

from mapest.kernels.arx.stepping import ArxWork
from mapest.kernels.bank.stepping import BankWork
from mapest.kernels.kalman.stepping import KalmanWork
from mapest.kernels.parity.stepping import ParityWork
from mapest.kernels.runtime.records import Table, Uncopied
from mapest.methods.survival import FATES
from tests.methods.test_shared import METHODS, Case
from tests.replays import FIXTURES
from tests.support import error_of, estimator, part, plant, pump_log

both = pytest.mark.parametrize("method", ["dual", "joint"])
STORED = FIXTURES / "format-3.mapest"
KEYS = [
    {},
    {"parameters__gain__aging": 0.003},
    {"parameters__gain__scale": "log", "parameters__gain__drift": 0.002},
    {"sensors__gauge__noise": 1e-3},
    {"inputs__voltage__delay": 0.0},
    {"estimator__max_late": 3},
]


def unlisted(record):
    """The fields that have no fate or several, in a record and in those of its records that survive."""
    fates = FATES[record]
    listed = " ".join(fates).split()
    for name, field in record.fields.items():
        if not (field.record and issubclass(field.record, Uncopied)) and listed.count(name) != 1:
            yield f"{record.__name__}.{name}"
        elif field.record and name in f"{fates.kept} {fates.learned}".split() and field.record is not Table:
            yield from unlisted(field.record)
    yield from (f"{record.__name__}.{name} is gone" for name in listed if name not in record.fields)


@pytest.mark.parametrize("workspace", [KalmanWork, BankWork, ParityWork, ArxWork])
def test_every_field_is_kept_or_marked_as_scratch(workspace):
    assert list(unlisted(workspace)) == []


def test_a_field_without_a_fate_is_noticed(monkeypatch):
    monkeypatch.setitem(
        FATES, KalmanWork, FATES[KalmanWork]._replace(scratch="report signals derived rivals")
    )
    assert list(unlisted(KalmanWork)) == ["KalmanWork.prior"]


def surviving(record, fates):
    """Each record and name of a number or array with one of these fates. Of a list, the first counts."""
    for name in " ".join(getattr(FATES[type(record)], fate) for fate in fates).split():
        field, value = record.fields[name], getattr(record, name)
        if not field.record:
            yield record, name
        elif field.record is not Table:
            yield from surviving(value[0] if field.shape else value, fates)


def contents(learner, *fates):
    fields = surviving(learner.method.work, fates)
    return {f"{type(record).__name__}.{name}": np.array(getattr(record, name)) for record, name in fields}


def reopened(case, folder):
    case.estimator.save(folder / "saved")
    fresh = estimator(case.text)
    fresh.restore(folder / "saved")
    return fresh


@pytest.mark.parametrize("method", METHODS)
def test_whatever_a_kept_field_holds_comes_back(method, tmp_path):
    case = Case(method)
    for mark, (record, name) in enumerate(surviving(case.estimator.method.work, ["kept"]), 1):
        setattr(record, name, mark)
    marked = contents(case.estimator, "kept")
    assert all(value.all() for value in marked.values())
    np.testing.assert_equal(contents(reopened(case, tmp_path), "kept"), marked)


@pytest.mark.parametrize("method", METHODS)
def test_what_the_other_methods_have_learned_comes_back(method, tmp_path):
    case = Case(method)
    rows = np.arange(len(next(iter(case.log.values()))))
    table = case.estimator.run(case.log, 1.8e9 + rows * case.estimator.plant.step)  # only a date is kept
    fresh = reopened(case, tmp_path)
    before, after = (contents(learner, "kept", "learned") for learner in (case.estimator, fresh))
    if method == "parity":  # it keeps the parameters as they were last published, and not the states
        model, names = fresh.method.model, fresh.method.parameters
        for key, tail in (("Parity.last", ""), ("Parity.last_sd", "_sd")):
            before[key] = [table[name + tail][-1] for name in names]
            after[key] = after[key][model.n_states : model.n_variables]
    for key, value in before.items():
        np.testing.assert_allclose(after[key].astype(float), np.array(value, float), rtol=1e-12, err_msg=key)
    if method == "bank":
        assert fresh.method.posterior() == case.estimator.method.posterior()


def test_an_arx_gain_of_the_wrong_sign_is_still_reported_after_a_restart(tmp_path):
    case = Case("arx")
    learner, fresh = (estimator(case.text, estimator__gain_sign=1) for _ in range(2))
    learner.run(case.log | {"y": -case.log["y"]})
    assert "wrong_sign" in codes(learner)
    learner.save(tmp_path / "saved")
    fresh.restore(tmp_path / "saved")
    fresh.step({"u": 0.0, "y": 0.0})
    assert "wrong_sign" in codes(fresh)


def restarted(learner, folder, method, **keys):
    learner.save(folder / "saved")
    fresh = estimator(method=method, **keys)
    fresh.restore(folder / "saved")
    return fresh


def jumping(seed=0, samples=6000, **flaws):
    log = pump_log(seed, samples, **flaws)
    log["gauge"][3000:] += 0.1
    return log


def codes(learner):
    return {finding["code"]: finding["value"] for finding in learner.health()["findings"]}


@both
def test_a_jump_stands_through_a_restart_and_can_then_be_accepted(method, tmp_path):
    log, learner = jumping(), estimator(method=method)
    learner.run(part(log, 0, 3500))
    learner = restarted(learner, tmp_path, method)
    learner.run(part(log, 3500))
    assert codes(learner)["jump"] == pytest.approx(0.1, abs=0.01)
    assert error_of(learner) < 0.005
    learner.accept("gauge")
    assert learner.health()["sensors"]["gauge"]["trust"] == "trusted"


@pytest.mark.parametrize(("noise", "form"), [(1.6e-3, "dual"), (5e-4, "joint")])
def test_dual_keeps_its_form(noise, form, tmp_path):
    learner = estimator(method="dual", sensors__gauge__noise=noise)
    learner.run(pump_log())
    assert restarted(learner, tmp_path, "dual", sensors__gauge__noise=noise).health()["form"] == form


def test_a_poor_fit_stands_until_the_plant_file_is_edited(tmp_path):
    learner = estimator(method="joint")
    learner.run(pump_log(samples=4000, input_delay=3))
    found = codes(learner)["delay"]
    assert codes(restarted(learner, tmp_path, "joint"))["delay"] == found
    assert restarted(learner, tmp_path, "joint", inputs__voltage__delay=3).health()["fit"] == "unknown"


@pytest.mark.parametrize("how", ["restart", "retune"])
def test_a_noise_that_was_learned_in_another_unit_is_dropped(how, tmp_path):
    keys = {"sensors__gauge__reads": "per_metre * level"}
    old = keys | {"constants__per_metre": 1000, "sensors__gauge__noise": 0.5, "sensors__gauge__unit": "mm"}
    new = keys | {"constants__per_metre": 1, "sensors__gauge__unit": "m"}
    log, learner = pump_log(), estimator(**old)
    learner.run(log | {"gauge": 1000 * log["gauge"]})
    assert learner.health()["sensors"]["gauge"]["noise"] == pytest.approx(2, rel=0.15)
    if how == "restart":
        learner = restarted(learner, tmp_path, None, **new)
    else:
        learner.retune(plant(**new))
    assert learner.health()["sensors"]["gauge"]["noise"] == pytest.approx(2e-3)


@both
@pytest.mark.parametrize("seed", range(12))
def test_a_restart_at_any_point_ends_like_a_run_without_one(method, seed, tmp_path):
    random, keys = np.random.default_rng(seed), KEYS[seed % len(KEYS)]
    log, first = pump_log(seed, 7000), random.integers(2000, 3000)
    faulty = log["gauge"][first : first + random.choice([400, 7000])]
    match random.choice(["none", "offset", "stuck"]):
        case "offset":
            faulty += 0.1
        case "stuck":
            faulty[:] = faulty[0]
    command, frozen_at = random.choice(["freeze", "set_baseline", "health"]), random.integers(1000, 5000)
    stop, ends = random.integers(200, 6000), []
    for restarts in (False, True):
        learner, done = estimator(method=method, **keys), 0
        for row in (*sorted({frozen_at, stop}), 7000):
            learner.run(part(log, done, row))
            done = row
            if row == frozen_at:
                getattr(learner, command)()
            if row == stop and restarts:
                learner = restarted(learner, tmp_path, method, **keys)
        ends.append((learner.map("gain"), learner.health()))
    (chart, health), (other_chart, other_health) = ends
    assert np.abs((other_chart.values - chart.values) / chart.node_sd).max() < 0.5
    assert other_health["sensors"]["gauge"]["trust"] == health["sensors"]["gauge"]["trust"]
    assert other_health["status"] == health["status"]


def shown(learner):
    chart, health = learner.map("gain"), learner.health()
    columns = {key: getattr(chart, key).tolist() for key in ("values", "node_sd", "visits", "baseline")}
    sensor = health["sensors"]["gauge"]
    return columns | {"form": health["form"], "trust": sensor["trust"], "noise": sensor["noise"]}


def test_format_3_opens_whole():
    learner, expected = estimator(method="dual"), json.loads(STORED.with_suffix(".json").read_text())
    learner.restore(STORED)
    assert (expected["form"], expected["trust"]) == ("joint", "shifted")
    for key, value in expected.items():
        assert shown(learner)[key] == (value if isinstance(value, str) else pytest.approx(value, rel=1e-9))
    learner.step({"voltage": 5, "gauge": 0.4})
    assert codes(learner)["jump"] == pytest.approx(0.1, abs=0.03)


if __name__ == "__main__":  # this wrote the fixture, which must never be written again
    writer = estimator(method="dual")
    writer.run(jumping(samples=3500, gauge_noise=4e-3))
    writer.set_baseline()
    writer.save(STORED)
    STORED.with_suffix(".json").write_text(json.dumps(shown(writer), indent=1) + "\n")
