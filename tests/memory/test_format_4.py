"""A checkpoint of format 4. It was written by running this file, and must never be written again."""

import json

import pytest

from mapest.memory import checkpoint
from tests.loops import tank, tank_log, wandering
from tests.replays import FIXTURES
from tests.support import part

STORED = FIXTURES / "format-4.mapest"
WRITTEN_AT = 6000


def log():
    return tank_log(wandering(WRITTEN_AT + 200, 0.3), jitter=0.2)


def shown(learner):
    """Without the disturbance's present value, which starts afresh as the states do."""
    chart, health = learner.map("gain"), learner.health()
    columns = {key: getattr(chart, key).tolist() for key in ("values", "node_sd", "visits", "baseline")}
    found = {key: value for key, value in health["disturbances"]["probe"].items() if key != "value"}
    return columns | found | {"form": health["form"], "jitter": health["jitter"]["feed"]}


@pytest.fixture
def restored():
    learner = tank("dual")
    learner.restore(STORED)
    return learner


@pytest.mark.parametrize("version", range(1, checkpoint.VERSION + 1))
def test_each_format_has_a_fixture(version):
    content = (FIXTURES / f"format-{version}.mapest").read_bytes()
    assert checkpoint.HEADER.unpack_from(content)[1] == version


def test_it_opens_whole(restored):
    expected = json.loads(STORED.with_suffix(".json").read_text())
    assert (expected["kind"], expected["place"], expected["form"]) == ("rate", "heat", "joint")
    assert shown(restored).keys() == expected.keys()
    for key, value in expected.items():
        assert shown(restored)[key] == (value if isinstance(value, str) else pytest.approx(value, rel=1e-9))


def test_its_disturbance_and_jitter_stay_in_force(restored):
    before = shown(restored)
    restored.run(part(log(), WRITTEN_AT))
    for key in ("size", "memory", "jitter"):
        assert shown(restored)[key] == pytest.approx(before[key], rel=0.25)
    assert restored.health()["sensors"]["probe"]["trust"] == "trusted"


if __name__ == "__main__":
    writer = tank("dual")
    writer.run(part(log(), 0, WRITTEN_AT))
    writer.set_baseline()
    writer.save(STORED)
    STORED.with_suffix(".json").write_text(json.dumps(shown(writer), indent=1) + "\n")
