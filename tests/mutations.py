"""Disables each protection in turn, in a copy of the source, and shows which test notices.

Each one needs the kernels compiled again, so this is `make mutations` and no part of the tests.
Arguments choose protections by name.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
TESTS = ["tests/kernels/protection", "tests/kernels/maps", "tests/memory"]
# A file among the kernels, a piece of it, and what takes its place.
MUTATIONS = {
    "node reopening": ("protection/disputes.py", "reopen_node(model, maps, node)\n", "pass\n"),
    "undo": ("protection/undo.py", "            go_back(model, undo, belief, maps)\n", ""),
    "stuck": ("protection/verdicts.py", "elif watchful and is_stuck", "elif False and is_stuck"),
    "frozen reading": ("protection/verdicts.py", " and not is_frozen(sensor)", ""),
    "absurd reading": ("protection/verdicts.py", "ABSURD = 1e6", "ABSURD = 1e300"),
    "vouching": ("protection/verdicts.py", "    return vouched\n", "    return 0\n"),
    "probation": ("protection/trust.py", "PROBATION if suspect and model.protect else 0.0", "0.0"),
    "overruling": ("protection/trust.py", "sensor.overruled = True", "sensor.overruled = False"),
    "contest": ("protection/trust.py", "contested = rivalled and", "contested = False and"),
    "rhythm": ("protection/stuck.py", "sensor.hold = interval + interval // 2", "pass"),
    "far outside": ("protection/learning.py", "FAR_OUTSIDE = 2.0", "FAR_OUTSIDE = 1e300"),
    "unheard-of input": ("frame/magnitude.py", "UNHEARD_OF = 1e9", "UNHEARD_OF = 1e100"),
    "stopped input": ("frame/inputs.py", "return source.regular and source.silent > 2", "return False"),
    "blind states": ("frame/inputs.py", "BLIND = 12", "BLIND = 10**9"),
    "parking": ("maps/parking.py", "PARKED_AFTER = 1000", "PARKED_AFTER = 10**9"),
    "offset from far out": ("maps/dual.py", "FAR_OUT = 10.0", "FAR_OUT = 1e100"),
    "restart after failures": ("kalman/stepping.py", "RESTART_AFTER = 10", "RESTART_AFTER = 10**9"),
}


def noticed_by(name):
    file, old, new = MUTATIONS[name]
    with tempfile.TemporaryDirectory() as folder:
        for part in ("service", "config"):
            shutil.copytree(ROOT / part, Path(folder, part))
        path = Path(folder, "service/mapest/kernels", file)
        source = path.read_text(encoding="utf-8")
        assert source.count(old) == 1, f"{file} no longer holds {old!r} once"
        path.write_text(source.replace(old, new), encoding="utf-8")
        environment = os.environ | {"PYTHONPATH": f"{folder}/service", "MAPEST_CACHE": f"{folder}/cache"}
        command = [sys.executable, "-m", "pytest", "-xq", "-m", "not slow", "-p", "no:cacheprovider", *TESTS]
        output = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True).stdout
    assert "TypingError" not in output, output
    failure = re.search(r"^FAILED \S+::(.*?)(?: - |$)", output, re.M)
    return failure and failure[1]


if __name__ == "__main__":
    unnoticed = 0
    for name in sys.argv[1:] or MUTATIONS:
        test = noticed_by(name)
        unnoticed += not test
        print(f"{name}: {test or 'NO TEST NOTICES'}", flush=True)
    sys.exit(bool(unnoticed))
