"""The package as a user gets it: built, installed elsewhere, and run from another folder."""

import json
import os
import platform
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.support import ROOT, program

pytestmark = pytest.mark.slow


def run(*command, **options):
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_inits_checks_and_runs_the_demo(tmp_path, source):
    copy, venv, work = tmp_path / "copy", tmp_path / "venv", tmp_path / "work"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "node_modules"))
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, copy)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        git = program("git"), "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"
        for command in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            run(*git, *command)
        requirement = f"git+{copy.as_uri()}"

    # The new environment borrows this one's dependencies, but not its link to the checkout.
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    borrowed = next(venv.glob("lib/*/site-packages")) / "borrowed.pth"
    borrowed.write_text(sysconfig.get_path("purelib"))
    options = "--no-deps", "--ignore-installed"  # from git, pip builds in an environment of its own
    run(venv / "bin/python", "-m", "pip", "install", *options, requirement)
    shutil.rmtree(copy)
    work.mkdir()
    away = {"cwd": work, "env": os.environ | {"MAPEST_CACHE": str(tmp_path / "cache")}}
    assert str(venv) in run(venv / "bin/python", "-c", "import mapest; print(mapest.__file__)", **away).stdout

    run(venv / "bin/mapest", "init", "pump", **away)
    assert "is valid" in run(venv / "bin/mapest", "check", "pump.toml", **away).stdout
    demo = run(venv / "bin/mapest", "demo", "--json", **away)
    result = json.loads(demo.stdout)
    assert result["map_error"] < 0.01 < result["standard_tracking_error"]
    assert "compiling the estimator" not in demo.stderr
    assert all(file.name.startswith("mapest_plant_") for file in (tmp_path / "cache").iterdir())
    if source == "wheel" and platform.machine() == "x86_64":  # a processor that needs the baseline code
        script = (
            "from mapest import Estimator as E; print(E.from_file('pump.toml').step({'gauge': 0.25}).values)"
        )
        old = run(
            program("qemu-x86_64"), "-cpu", "Haswell,-bmi1,-bmi2", venv / "bin/python", "-c", script, **away
        )
        assert "compiling the estimator" not in old.stderr
        assert "'level': 0.250" in old.stdout
