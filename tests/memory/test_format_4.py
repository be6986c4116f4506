"""A checkpoint of format 4. It was written by running this file, and must never be written again."""

import json

import pytest

from mapest.memory import checkpoint
from tests.replays import FIXTURES
from tests.support import estimator, part, pump_log

STORED = FIXTURES / "format-4.mapest"
FLAWS = {"inflow": 6, "voltage_noise": 0.3, "hold": (60, 120)}
WRITTEN_AT = 6000


def shown(learner):
    """Without the disturbance's present value, which starts afresh as the states do."""
    chart, health = learner.map("gain"), learner.health()
    columns = {key: getattr(chart, key).tolist() for key in ("values", "node_sd", "visits", "baseline")}
    found = {key: value for key, value in health["disturbances"]["gauge"].items() if key != "value"}
    return columns | found | {"form": health["form"], "jitter": health["jitter"]["voltage"]}


@pytest.fixture
def restored():
    learner = estimator(method="dual")
    learner.restore(STORED)
    return learner


@pytest.mark.parametrize("version", range(1, checkpoint.VERSION + 1))
def test_each_format_has_a_fixture(version):
    content = (FIXTURES / f"format-{version}.mapest").read_bytes()
    assert checkpoint.HEADER.unpack_from(content)[1] == version


def test_it_opens_whole(restored):
    expected = json.loads(STORED.with_suffix(".json").read_text())
    assert (expected["kind"], expected["place"], expected["form"]) == ("rate", "level", "joint")
    assert shown(restored).keys() == expected.keys()
    for key, value in expected.items():
        assert shown(restored)[key] == (value if isinstance(value, str) else pytest.approx(value, rel=1e-9))


def test_its_disturbance_and_jitter_stay_in_force(restored):
    before = shown(restored)
    restored.run(part(pump_log(0, WRITTEN_AT + 200, **FLAWS), WRITTEN_AT))
    for key in ("size", "memory", "jitter"):
        assert shown(restored)[key] == pytest.approx(before[key], rel=0.25)
    assert restored.health()["sensors"]["gauge"]["trust"] == "trusted"


if __name__ == "__main__":
    writer = estimator(method="dual")
    writer.run(pump_log(0, WRITTEN_AT, **FLAWS))
    writer.set_baseline()
    writer.save(STORED)
    STORED.with_suffix(".json").write_text(json.dumps(shown(writer), indent=1) + "\n")
