"""For each key that describes a real plant: a plant file that has it, and a log of a plant that needs it.

Each plant has a sensor `y` and an unknown `k`. The truth is worked out here, in ticks of a tenth of a step.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import tomlkit
from scipy.signal import lfilter

from mapest.protocol.wire import RECORDED_COLUMN
from tests.support import write_log

TEXT = """
name = "heater"
step = 1
inputs.u = {}
states.x = { rate = "(k * u - x) / 10", initial = 0, sd = 1, noise = 1e-3 }
sensors.y = { reads = "x", noise = 0.02 }
parameters.k = { initial = 1.5, sd = 1 }
estimator.method = "joint"
"""
GAIN, NOISE, STEPS, TICKS = 2.0, 0.02, 900, 10
T = np.arange(float(STEPS))
WAIT = {"initial": 0, "sd": 3, "max": 12}
GRID = {"grid": {"from": 0, "to": 12, "nodes": 9}, "max": 12}


def levels(seed, hold=15):
    return np.repeat(np.random.default_rng(seed).uniform(0, 1, STEPS // hold), hold)


def lagged(ticks, seconds):
    kept = np.exp(-1 / TICKS / seconds)
    return lfilter([0, 1 - kept], [1, -kept], ticks - ticks[0]) + ticks[0]


def delayed(ticks, seconds):
    return np.r_[np.full(round(seconds * TICKS), ticks[0]), ticks][: len(ticks)]


def noise():
    return np.random.default_rng(1).normal(0, NOISE, STEPS)


U = np.where(T < 15, 0.0, levels(0))


def heater(drive=lambda u: u, sense=lambda x: x, read=lambda y: y + noise(), tau=10):
    x = sense(lagged(GAIN * drive(np.repeat(U, TICKS)), tau))
    return {"t": T, "u": U, "y": read(x[::TICKS])}


def held(readings, band):
    for i in range(1, STEPS):
        readings[i] = readings[i] if abs(readings[i] - readings[i - 1]) >= band else readings[i - 1]
    return readings


def switched():
    """A pulse in the middle of each step."""
    on = 1.0 * (np.abs(np.arange(STEPS * TICKS) % TICKS - 4.5) < TICKS / 2 * np.repeat(U, TICKS))
    y = np.full(len(on), np.nan)
    y[::TICKS] = lagged(GAIN * on, 10)[::TICKS] + noise()
    return {"t": np.arange(len(on)) / TICKS, "u": on, "y": y}


def recorded_late():
    """A recording keeps the order of arrival. Each reading came three steps after its time."""
    log, order = heater(), np.argsort(np.r_[T, T + 3.5])
    rows = {"t": np.r_[T, T], "u": np.r_[U, T * np.nan], "y": np.r_[T * np.nan, log["y"]]}
    return {name: column[order] for name, column in rows.items()} | {RECORDED_COLUMN: np.arange(2 * STEPS)}


def turning():
    """It rests on the seam for a while, where its readings leap from one end of the range to the other."""
    u = np.where(T < 200, 0.0, U)
    return {"t": T, "u": u, "y": (np.r_[0, np.cumsum(GAIN * u)[:-1]] + noise()) % 50}


def three_axes():
    a, b = levels(2, 9), levels(3, 12)
    return heater(lambda u: u + np.repeat(0.5 * a * b * U, TICKS) - np.repeat(0.125 * U, TICKS)) | {
        "a": a,
        "b": b,
    }


@dataclass
class Case:
    keys: dict
    log: Callable[[], dict]
    found: dict = field(default_factory=dict)
    """The true values of its parameters besides k."""
    scatter: float = NOISE
    """Of the readings around the truth."""

    def files(self, folder, **more):
        document = tomlkit.parse(TEXT).unwrap()
        for key, value in (self.keys | more).items():
            *tables, last = key.split("__")
            table = document
            for name in tables:
                table = table.setdefault(name, {})
            table[last] = copy.deepcopy(value)
        (folder / "plant.toml").write_text(tomlkit.dumps(document), encoding="utf-8")
        return folder / "plant.toml", write_log(folder / "log.csv", self.log())


def durations():
    for signal, side in (("inputs__u", "drive"), ("sensors__y", "sense")):
        for key, effect in (("delay", delayed), ("lag", lagged)):

            def log(seconds, side=side, effect=effect):
                return lambda: heater(**{side: lambda ticks: effect(ticks, seconds)})

            name, key = f"{signal.split('s__')[0]} {key}", f"{signal}__{key}"
            yield name, Case({key: 3.4}, log(3.4))
            yield f"{name}, a constant", Case({key: "wait", "constants__wait": 40}, log(40))
            yield f"{name}, learned", Case({key: "wait", "parameters__wait": WAIT}, log(3.4), {"wait": 3.4})
            yield f"{name}, a grid", Case({key: "wait", "parameters__wait": GRID}, log(8.3), {"wait": 8.3})


CASES = dict(durations()) | {
    "max_late": Case({"estimator__max_late": 4}, recorded_late),
    "merge": Case({"inputs__u__merge": "mean"}, switched),
    "stiff": Case({"states__x__rate": "(k * u - x) / 1e-4"}, lambda: heater(tau=1e-4)),
    "noise expression": Case(
        {"sensors__y__noise": "0.02 * (0.2 + abs(x))"},
        lambda: heater(read=lambda y: y + (0.2 + y) * noise()),
        scatter=1.3 * NOISE,
    ),
    "noisy input": Case(
        {"inputs__u__noise": 0.02},
        lambda: heater() | {"u": U + np.random.default_rng(2).normal(0, 0.02, STEPS)},
        scatter=1.1 * NOISE,
    ),
    "resolution": Case(
        {"sensors__y__resolution": 0.1},
        lambda: heater(read=lambda y: np.round(y + noise(), 1)),
        scatter=0.036,
    ),
    "deadband": Case(
        {"sensors__y__deadband": 0.1}, lambda: heater(read=lambda y: held(y + noise(), 0.1)), scatter=0.05
    ),
    "saturates": Case(
        {"sensors__y__saturates": [-1, 1.2]}, lambda: heater(read=lambda y: np.minimum(y + noise(), 1.2))
    ),
    "wraps": Case({"states__x__rate": "k * u", "states__x__wraps": [0, 50]}, turning),
    "time": Case(
        {"sensors__y__reads": "x + swing * sin(time() / 7)", "parameters__swing": {"sd": 1}},
        lambda: heater(read=lambda y: y + 0.3 * np.sin(T / 7) + noise()),
        {"swing": 0.3},
    ),
    "table": Case(
        {
            "states__x__rate": "(k * sheet(2 * u) - x) / 10",
            "parameters__sheet": {"over": {"u": [0, 1, 2]}, "initial": [0, 0.2, 1], "sd": 0},
        },
        lambda: heater(lambda u: np.interp(2 * u, [0, 1, 2], [0, 0.2, 1])),
    ),
    "log scale": Case({"parameters__k": {"initial": 1, "sd": 2, "scale": "log"}}, heater),
    "three axes": Case(
        {"inputs__a": {}, "inputs__b": {}, "parameters__k__over": {name: [0, 1] for name in "uab"}},
        three_axes,
    ),
    "monotone": Case(
        {"parameters__k__over": {"u": [0, 0.25, 0.5, 0.75, 1]}, "parameters__k__monotone": "increasing"},
        heater,
    ),
}
