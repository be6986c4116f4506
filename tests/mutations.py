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
TESTS = ["tests/kernels/protection", "tests/kernels/honesty", "tests/kernels/maps", "tests/memory"]
# A file among the kernels, a piece of it, and what takes its place.
MUTATIONS = {
    "node reopening": ("protection/disputes.py", "reopen_node(model, maps, node)\n", "pass\n"),
    "undo": ("protection/undo.py", "elif proved and group.taught", "elif False and group.taught"),
    "retry of the start": ("thresholds.py", "RETRIES = 4", "RETRIES = 0"),
    "stuck": ("protection/machine.py", "        return LAY_STILL\n", "        pass\n"),
    "frozen reading": ("protection/verdicts.py", "sensor.recovers or is_frozen(sensor)", "sensor.recovers"),
    "absurd reading": ("thresholds.py", "ABSURD = 1e6", "ABSURD = 1e300"),
    "vouching": ("protection/verdicts.py", "    return vouched\n", "    return 0\n"),
    "probation": ("thresholds.py", "AGREEMENT = 50", "AGREEMENT = 0"),
    "jump": ("thresholds.py", "EXPERIENCE = 100", "EXPERIENCE = 10**9"),
    "erratic": ("thresholds.py", "ERRATIC = 9.0", "ERRATIC = 1e100"),
    "contest": ("protection/machine.py", "    return rivalled\n", "    return False\n"),
    "rhythm": ("protection/habits.py", "habits.hold = interval + interval // 2", "pass"),
    "far outside": ("thresholds.py", "FAR_OUTSIDE = 2.0", "FAR_OUTSIDE = 1e300"),
    "unheard-of input": ("thresholds.py", "UNHEARD_OF = 1e9", "UNHEARD_OF = 1e100"),
    "stopped input": ("thresholds.py", "QUIET = 3", "QUIET = 10**9"),
    "blind states": ("thresholds.py", "BLIND = 12", "BLIND = 10**9"),
    "parking": ("maps/parking.py", "PARKED_AFTER = 1000", "PARKED_AFTER = 10**9"),
    "offset from far out": ("maps/dual.py", "FAR_OUT = 10.0", "FAR_OUT = 1e100"),
    "restart after failures": ("thresholds.py", "RESTART_AFTER = 10", "RESTART_AFTER = 10**9"),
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
