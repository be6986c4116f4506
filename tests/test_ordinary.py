"""A seeded slice of `make ordinary`."""

import pytest

from benchmarks.ordinary import TARGETS, shares, survey
from mapest_sim.ordinary import FAMILIES


@pytest.mark.slow
def test_the_protection_does_no_harm_on_ordinary_plants():
    verdicts = list(survey(FAMILIES, range(2)))
    found, harms = shares(verdicts), ("harmed", "ruined", "idle", "spoiled")
    report = "\n".join(str(verdict) for verdict in verdicts if verdict.shortfalls)
    assert [name for name in harms if found[name] > TARGETS[name]] == [], report
