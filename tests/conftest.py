import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.live import Daemon

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("MAPEST_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped where nothing may be: {report.longrepr}"
    return report


@pytest.fixture
def data():
    folder = Path(os.environ.get("MAPEST_DATA", "no data"))
    if not folder.is_dir():
        pytest.skip("set MAPEST_DATA to the folder of measured logs (docs/data.md)")
    return folder


@pytest.fixture
def daemon(tmp_path):
    """The real daemon on free ports, not yet started."""
    with Daemon(tmp_path) as prepared:
        yield prepared
