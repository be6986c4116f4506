"""A checkpoint of format 2. It was written by running this file, and must never be written again."""

import json

import pytest

from tests.replays import FIXTURES
from tests.support import estimator, pump_log

STORED = FIXTURES / "format-2.mapest"
KEYS = {"parameters__gain__scale": "log", "parameters__gain__drift": 0.002}


def shown(learner):
    chart, findings = learner.map("gain"), learner.health()["findings"]
    columns = {key: getattr(chart, key).tolist() for key in ("values", "node_sd", "visits", "baseline")}
    return columns | {finding["code"]: finding["value"] for finding in findings}


def test_it_opens_whole():
    learner, expected = estimator(method="joint", **KEYS), json.loads(STORED.with_suffix(".json").read_text())
    learner.restore(STORED)
    assert expected.pop("band") > 1  # `node_sd` holds that factor
    del expected["process_noise"]  # a disturbance is sought in its place
    assert shown(learner).keys() == expected.keys() >= {"noise"}
    for key, value in expected.items():
        assert shown(learner)[key] == pytest.approx(value, rel=1e-9)


if __name__ == "__main__":
    writer = estimator(method="joint", **KEYS)
    writer.run(pump_log(samples=6000, inflow=3, gauge_noise=6e-3))
    writer.set_baseline()
    writer.save(STORED)
    STORED.with_suffix(".json").write_text(json.dumps(shown(writer), indent=1) + "\n")
