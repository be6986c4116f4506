"""An installed wheel: how soon it starts, and how its code compares with code for this very processor."""

import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_name

from benchmarks.report import at_most, machine, table
from mapest.kernels.runtime.machine_code import processor
from mapest.support.shipped import shipped_file

ROOT = Path(__file__).parents[1]
START = "import mapest; mapest.Estimator.from_file('delayed.toml').step({})"
# Each line that it is sent starts a round, so that two processes can take turns.
ROUNDS = """
import sys, time
from benchmarks import chain, speed
for _ in sys.stdin:
    times = []
    for work, _ in (speed.step(10), speed.step(32), chain.ours(16, 16, 1000)):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    print(*times, flush=True)
"""


def installed(folder):
    build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "site"], check=True)
    assert list(folder.glob("site/mapest/methods/compiled/*")), "the wheel has no kernels"
    pump = shipped_file("pump").read_text(encoding="utf-8")
    (folder / "delayed.toml").write_text(pump.replace("[inputs.voltage]", "[inputs.voltage]\ndelay = 3"))
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder / "site"), str(ROOT)])}


def starts(folder, environment):
    def start(cache):
        began, variables = time.perf_counter(), environment | {"MAPEST_CACHE": str(folder / f"cache{cache}")}
        subprocess.run(
            [sys.executable, "-c", START], env=variables, cwd=folder, check=True, capture_output=True
        )
        return time.perf_counter() - began

    times = np.array([[start(cache), start(cache)] for cache in range(7)])
    yield *np.median(times, axis=0), *at_most(np.median(times[:, 0] / times[:, 1]), 3)


def against_this_processor(environment):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen([sys.executable, "-c", ROUNDS], env=environment | {"NUMBA_CPU_NAME": name}, **pipes)
        for name in (get_host_cpu_name(), processor(), "x86-64")
    ]

    def round_of(process):
        print(file=process.stdin, flush=True)
        return list(map(float, process.stdout.readline().split()))

    times = np.array([list(map(round_of, processes)) for _ in range(41)])
    for process in processes:
        process.communicate()
    _, shipped, oldest = np.median(times / times[:, :1], axis=0)
    for work, ratio, slower in zip(("10 nodes", "32 nodes", "16 tanks"), shipped, oldest, strict=True):
        yield work, *at_most(ratio, 1.1), slower


if __name__ == "__main__":
    machine()
    with tempfile.TemporaryDirectory() as scratch:
        variables = installed(Path(scratch))
        table("Starting", ("First (s)", "Later (s)", "Ratio", "Target"), starts(Path(scratch), variables))
        table(
            "Times as long as code for this processor",
            ("`step`", "Shipped", "Target", "Without AVX2"),
            against_this_processor(variables),
        )
