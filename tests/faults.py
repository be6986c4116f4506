"""Faults to lay over a healthy log of the pump. Each takes the log and the rows that it hits."""

import numpy as np

from mapest_sim.pump import Pump
from tests.support import drive, pump_log

START, LENGTH, TOTAL = 2000, 600, 3200
YEAR = 365 * 86400


def noise(size, sd=2e-3):
    return np.random.default_rng(7).normal(0, sd, size)


def replace(name, make):
    def fault(log, rows):
        log[name][rows] = make(log[name][rows])

    return fault


def sometimes(name, value, every=17):
    return replace(name, lambda old: np.where(np.arange(len(old)) % every, old, value))


def reorder(make):
    def fault(log, rows):
        index = np.arange(len(log["t"]))
        order = np.concatenate([index[: rows.start], make(index[rows]), index[rows.stop :]])
        log.update({name: column[order] for name, column in log.items()})

    return fault


def pump_off(log, rows):
    log["voltage"][rows] = 0
    log.update(drive(Pump(1), log["voltage"]))


def level_changes(log, rows):
    pump = Pump(1)
    before = drive(pump, log["voltage"][: rows.start + 1])
    pump.level += 0.4
    after = drive(pump, log["voltage"][rows.start + 1 :])
    log.update({name: np.concatenate([before[name], after[name]]) for name in before})


def time_restarts(log, rows):
    log["t"][rows.start :] -= log["t"][rows.start]


FAULTS = {
    "gauge reads zero": replace("gauge", np.zeros_like),
    "gauge reads noise about zero": replace("gauge", lambda old: noise(len(old))),
    "gauge is frozen": replace("gauge", lambda old: old[0]),
    "gauge is plugged": replace("gauge", lambda old: old[0] + noise(len(old))),
    "gauge is missing": replace("gauge", lambda old: np.nan),
    "gauge is biased": replace("gauge", lambda old: old + 0.2),
    "gauge is in millimetres": replace("gauge", lambda old: old * 1000),
    "gauge is erratic": replace("gauge", lambda old: old + noise(len(old), 0.05)),
    "gauge reads 1e30": replace("gauge", lambda old: 1e30),
    "gauge spikes": sometimes("gauge", 1e30),
    "gauge is infinite": sometimes("gauge", -np.inf, 2),
    "input is infinite": replace("voltage", lambda old: np.inf),
    "input spikes": sometimes("voltage", 1e30),
    "input glitches": sometimes("voltage", 60),
    "input is missing": replace("voltage", lambda old: np.nan),
    "pump is off and vessel dry": pump_off,
    "level truly changes": level_changes,
    "short gap": reorder(lambda index: index[40:]),
    "long gap": reorder(lambda index: index[:0]),
    "duplicates": reorder(lambda index: np.repeat(index, 3)),
    "late samples": reorder(lambda index: index.reshape(-1, 4)[:, ::-1].ravel()),
    "slow source": reorder(lambda index: index[::4]),
    "source restarts at zero": time_restarts,
    "one stamp a year ahead": replace("t", lambda old: old + YEAR * (old == old[0])),
    "one stamp two minutes ahead": replace("t", lambda old: old + 120 * (old == old[0])),
    "stamps in milliseconds": replace("t", lambda old: old * 1000),
}


def faulty_log(fault, seed=0, start=START):
    log = pump_log(seed, TOTAL)
    del log["true_gain"]
    log["t"] = np.arange(TOTAL, dtype=float)
    FAULTS[fault](log, slice(start, start + LENGTH))
    return log
