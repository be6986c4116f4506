"""Plants, logs and commands that all tests share. The files beside this one test `mapest.support`."""

import copy
import json
import shutil
import time
import tomllib
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from mapest import Estimator
from mapest.cli import main
from mapest.plant import Plant
from mapest_sim.pump import Pump
from mapest_sim.scores import VOLTAGES, map_error
from tests.live import PATIENCE

ROOT = Path(__file__).parents[2]
CONFIG = ROOT / "config"
PUMP = (CONFIG / "pump.toml").read_text(encoding="utf-8")
ADVISED = PUMP.replace(
    "[estimator]",
    """[inputs.setpoint]
unit = "m"

[outputs.flow]
value = "gain * voltage"
unit = "mL/s"

[feedforward.drive]
input = "voltage"
holds = "level"
at = "setpoint"
min = 2
max = 10

[estimator]""",
)
"""The pump with an output and a feedforward."""


def plant(text=PUMP, method=None, **changes):
    """`changes` set keys: parameters__gain__drift=0.3. None removes one."""
    data = tomllib.loads(text)
    for key, value in changes.items():
        *tables, last = key.split("__")
        table = data
        for name in tables:
            table = table.setdefault(name, {})
        if value is None:
            table.pop(last, None)
        else:
            table[last] = copy.deepcopy(value)
    return Plant(data, Path("plant.toml"), method)


def estimator(text=PUMP, method=None, **changes):
    return Estimator(plant(text, method, **changes))


def pump_estimator(method="dual", **gain):
    return estimator(PUMP, method, **{f"parameters__gain__{key}": value for key, value in gain.items()})


def columns(rows):
    rows = list(rows)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@cache
def _pump_log(seed, samples, options):
    return columns(islice(Pump(seed, **dict(options)).rows(), samples))


def pump_log(seed=0, samples=2500, **options):
    return copy.deepcopy(_pump_log(seed, samples, tuple(options.items())))


def drive(pump, voltages):
    """A log of `pump` under given voltages."""
    rows = []
    for voltage in voltages:
        rows.append({"voltage": voltage, "gauge": pump.gauge(), "true_level": pump.level})
        pump.advance(voltage)
    return columns(rows)


def rows_of(log, names=("voltage", "gauge")):
    return [dict(zip(names, row, strict=True)) for row in zip(*(log[n].tolist() for n in names), strict=True)]


def part(log, first, end=None):
    return {name: column[first:end] for name, column in log.items()}


def error_of(learner):
    return map_error(learner.map("gain")(VOLTAGES))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def write_log(path, log):
    np.savetxt(path, np.column_stack(list(log.values())), "%.17g", ",", header=",".join(log), comments="")
    return path


def read_table(path):
    table = np.genfromtxt(path, delimiter=",", names=True, deletechars="")
    return {name: table[name] for name in table.dtype.names}


def cli(*arguments, status=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def cli_json(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


def wait_for(condition, timeout=PATIENCE):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def program(name):
    return (
        shutil.which(name) or shutil.which(name, path="/usr/sbin") or pytest.skip(f"{name} is not installed")
    )
