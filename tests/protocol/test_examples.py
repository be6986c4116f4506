import subprocess
import sys

import pytest

from tests.support import ROOT, program


def compile_c(folder):
    for package in ("msgpack-c", "msgpack"):
        found = subprocess.run(
            [program("pkg-config"), "--cflags", "--libs", "libzmq", package], capture_output=True, text=True
        )
        if found.returncode == 0:
            command = [
                program("cc"),
                "-Wall",
                "-Werror",
                ROOT / "examples/subscribe.c",
                "-o",
                folder / "subscribe",
            ]
            subprocess.run([*command, *found.stdout.split()], check=True)
            return folder / "subscribe"
    pytest.skip("the C headers of libzmq and msgpack are not installed")


@pytest.mark.parametrize("language", ["Python", "C"])
def test_the_subscriber_example_prints_estimates(daemon, language):
    daemon.start().beside("sim", daemon.path, "--speed", 100)
    if language == "C":
        command = [compile_c(daemon.folder), daemon.addresses["estimates"], "pump/state"]
    else:
        command = [sys.executable, ROOT / "examples/subscribe.py", daemon.path]
    daemon.helpers.append(example := subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    status, *pairs = example.stdout.readline().split()
    values = {name: float(value) for name, value in (pair.split("=") for pair in pairs)}
    assert status == "ok"
    assert 0 < values["level"] < 1 < values["gain"] < 40
