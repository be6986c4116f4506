"""A log with faults in it for each of the six methods. Their results are stored in `fixtures`.

After a change of the numbers that is meant, store them again with: python -m tests.replays
"""

from itertools import islice

import numpy as np

from mapest_sim import examples
from tests.faults import FAULTS, TOTAL
from tests.support import CONFIG, PUMP, ROOT, columns, estimator, pump_log

FIXTURES = ROOT / "tests" / "fixtures"
STORED = FIXTURES / "replays.npz"
METHODS = ("standard", "dual", "joint", "bank", "parity", "arx")
PUMP_FAULTS = {
    "gauge spikes": slice(300, 400),
    "gauge is frozen": slice(700, 900),
    "input is infinite": slice(1200, 1230),
    "gauge is biased": slice(1600, 1800),
    "input is missing": slice(2100, 2250),
    "late samples": slice(2500, 2540),
    "short gap": slice(2700, 2800),
}
# The shipped plant file, its simulator, and the sensor that gets the faults.
OTHERS = {
    "bank": ("reactions", lambda: examples.reactions(0, 1), "a"),
    "parity": ("actuator", lambda: examples.actuator(0, 1), "y"),
    "arx": ("loop", lambda: examples.loop(0, lambda: 0.05), "y"),
}


def estimator_for(method):
    if method in OTHERS:
        return estimator((CONFIG / f"{OTHERS[method][0]}.toml").read_text(encoding="utf-8"))
    return estimator(PUMP, method, parameters__gain__aging=0.003)


def log_for(method):
    if method in OTHERS:
        _, rows, sensor = OTHERS[method]
        log = columns(islice(rows(), 400)) | {"t": np.r_[0:250, 255:330, 1000:1075].astype(float)}
        log[sensor][[60, 100, 101, 140]] = np.nan, 1e30, np.inf, 50
        log[sensor][180:200] = log[sensor][180]
        log["t"][220] -= 3
    else:
        log = pump_log(0, TOTAL) | {"t": np.arange(TOTAL, dtype=float)}
        for fault, rows in PUMP_FAULTS.items():
            FAULTS[fault](log, rows)
    return {name: column for name, column in log.items() if not name.startswith("true_")}


def replay(method):
    """The estimator after the log, and a hundred or so rows of each column of its results."""
    learner, log = estimator_for(method), log_for(method)
    table = learner.run(log, log["t"], details=True)
    return learner, {f"{method} {name}": column[:: len(column) // 100 - 1] for name, column in table.items()}


if __name__ == "__main__":
    np.savez_compressed(STORED, **{k: v for method in METHODS for k, v in replay(method)[1].items()})
