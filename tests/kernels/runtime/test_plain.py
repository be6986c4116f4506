"""The kernels as plain Python."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest import Estimator
from tests.replays import METHODS, estimator_for, log_for
from tests.support import ADVISED, ROOT, plant, pump_log

ROWS = {"bank": 3, "parity": 20}


def tables():
    found = {}
    for name in METHODS:
        log = {key: column[: ROWS.get(name, 350)] for key, column in log_for(name).items()}
        found[name] = estimator_for(name).run(log)
    text = ADVISED.replace("over.voltage = { from = 2, to = 10", "over.level = { from = 0, to = 1")
    rare = Estimator(plant(text.replace("[sensors.gauge]", "[sensors.gauge]\ndelay = 2")))
    log = pump_log(samples=40)
    found["rare"] = rare.run(
        {name: log[name] for name in ("voltage", "gauge")} | {"setpoint": np.full(40, 0.3)}
    )
    rare.freeze()
    found["step"] = rare.step({"voltage": 5, "gauge": 0.3, "setpoint": 0.3}).values
    return {f"{name} {key}": column for name, table in found.items() for key, column in table.items()}


@pytest.mark.slow
def test_plain_python_gives_the_numbers_of_the_machine_code(tmp_path):
    script = f"import numpy, {__name__} as t; numpy.savez({str(tmp_path / 'out')!r}, **t.tables())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "MAPEST_CACHE": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=ROOT, check=True)
    assert not list(tmp_path.glob("cache/*"))
    stored = np.load(tmp_path / "out.npz")
    for name, column in tables().items():
        assert_allclose(stored[name], column, rtol=1e-6, atol=1e-9, err_msg=name)
