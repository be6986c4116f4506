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
TESTS = [
    *(
        f"tests/kernels/protection/test_{name}.py"
        for name in ("referee", "blame", "trust", "protection", "modes", "time", "loads")
    ),
]
# Other methods and the offline commands would each compile a kernel of their own.
CHOSEN = "not (bank or parity or arx or identify or test_predict or never_true)"
# A file among the kernels, a piece of it, and what takes its place.
MUTATIONS = {
    "the plain filter never takes over": (
        "protection/referee.py",
        "if wins or (runs and contest.anew & referee.accepted):",
        "if runs and contest.anew & referee.accepted:",
    ),
    "accept starts from nothing": ("protection/referee.py", "jumped & ~model.frozen)", "0)"),
    "no node is reopened": ("protection/referee.py", "reopen_node(model, maps, at.index[k])", "pass"),
    "a jump back undoes nothing": ("protection/referee.py", "= step + HARMLESS", "= 0"),
    "a jump is never remembered": (
        "protection/machine.py",
        "sensor.jump, sensor.leaps = sensor.onset or sensor.innovation, 0",
        "sensor.jump, sensor.leaps = 0.0, 0",
    ),
    "no sensor is stuck": ("protection/machine.py", "        return LAY_STILL\n", "        pass\n"),
    "a frozen sensor is trusted again": (
        "protection/machine.py",
        "if stuck and sensor.history.repeats >= TWICE and sensor.verdict == STUCK:",
        "if False:",
    ),
    "patience counts only readings": (
        "protection/symptoms.py",
        "return min(1 + sensor.waited // RUN, RUN // TWICE)",
        "return 1",
    ),
    "nothing ages in a long gap": ("step/skeleton.py", "if same_clock else 0.0", "if False else 0.0"),
    "a stray stamp is a gap": ("step/skeleton.py", "if progress.t > before else 0.0", ""),
    "no controller is seen": ("honesty/feedback.py", "EXPLAINED = 0.3", "EXPLAINED = 1.0"),
    "an early clock is a controller": ("honesty/feedback.py", "has(spec.direct, spec.watched[k])", "False"),
    "a load's excess widens no band": ("honesty/bands.py", "return excess - 1.0", "return 0.0"),
    "no jitter is filtered out": ("kalman/meters.py", "JITTERS = 0.15", "JITTERS = 9.0"),
    "no disturbance is dropped": (
        "kalman/offers.py",
        "offer_drop(model, rounds, rivals, belief, maps, j)",
        "pass",
    ),
    "a disturbance hides a wrong map": (
        "kalman/offers.py",
        "return overruled or errors.one_sided > NEAR",
        "return False",
    ),
    "no sensor is erratic": ("protection/machine.py", "        return TURNED_NOISY\n", "        pass\n"),
    "no sensor has a rival": ("protection/machine.py", "rival if votes > 0 else -1", "-1"),
    "no sensor vouches for a state": (
        "protection/verdicts.py",
        "return vouched if votes >= 0 else vouched & ~model.sensors[j].variables",
        "return 0",
    ),
    "an excluded mode is no excuse": (
        "protection/verdicts.py",
        "return guard.excluded & reach != 0 and",
        "return False and",
    ),
    "learn_after is not awaited": ("protection/learning.py", "(guard.waits[i] > 0) << i", "0"),
    "no input is doubted": ("frame/inputs.py", "        return DOUBTED\n", "        pass\n"),
    "dual never couples at run time": (
        "kalman/hindsight.py",
        "        couple(model, belief, maps)\n",
        "        pass\n",
    ),
    "no reading is absurd": ("thresholds.py", "ABSURD = 1e6", "ABSURD = 1e300"),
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
        paths = os.pathsep.join([f"{folder}/service", str(ROOT / "drivers"), str(ROOT / "sim_plant")])
        environment = os.environ | {"PYTHONPATH": paths, "MAPEST_CACHE": f"{folder}/cache"}
        command = [sys.executable, "-m", "pytest", "-xq", "-m", "not slow", "-k", CHOSEN]
        command += ["-p", "no:cacheprovider", *TESTS]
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
