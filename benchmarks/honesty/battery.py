"""A lithium-ion cell that is cycled between 95% and 15% of its charge by an uneven current."""

import math
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.honesty.rig import Rig
from benchmarks.honesty.rows import Bench, Floats, Row, Run, dead_times, usual_rows, walk_for_disturbance
from mapest_sim.curves import on_nodes

STEP, NOISE, WALKS = 5.0, 2e-3, {"charge": 5e-6, "relaxation": 1e-4}
CAPACITY, RESISTANCE, R1, TAU = 10440.0, 0.03, 0.02, 40.0
FULL, EMPTY = 0.95, 0.15
NODES = np.linspace(0.1, 1, 10)
LEAK, MEMORY = 0.02, 1000.0  # A, s
SWITCH = 0.02  # the charge that takes the hysteresis from one branch to the other

ocv = on_nodes(lambda q: 3.5 + 0.25 * q + 0.43 * q**2 - 0.45 * math.exp(-q / 0.09), NODES)


def cycling(rig: Rig) -> Floats:
    """The current, with short reversals. The cycler turns round by its own count of the charge."""
    counted, direction, currents = FULL, -1, []
    for size in rig.held("current", -0.7, 4, (3, 30)).tolist():
        direction = 1 if counted < EMPTY else -1 if counted > FULL else direction
        currents.append(direction * size)
        counted += currents[-1] * STEP / CAPACITY
    return np.array(currents)


def simulate(seed: int, **flaws: float) -> Run:
    rig = Rig(seed, STEP, **flaws)
    current, kept = cycling(rig), math.exp(-STEP / TAU)
    gained = (current + rig.disturbances(MEMORY)) * STEP / (CAPACITY * rig.constant)
    gained += rig.kicks("charge", WALKS["charge"])
    charge = rig.random("start").normal(FULL, 0.002) + np.cumsum(gained) - gained
    pushes = (1 - kept) * R1 * current + rig.kicks("relaxation", WALKS["relaxation"])
    voltage = ocv(charge) + RESISTANCE * current + lfilter([0, 1], [1, -kept], pushes)
    if rig.play:
        voltage += rig.play / SWITCH * (charge - Rig(seed, STEP, play=SWITCH).slack(charge))
    return Run({"current": rig.logged(current), "voltage": rig.read(rig.delayed(voltage), NOISE)}, ocv(NODES))


ROWS = {
    **usual_rows("voltage", NOISE, WALKS, 0.9),
    "proportional noise": Row(
        "white", {"relative": 0.002}, {"sensors.voltage.noise": math.hypot(NOISE, 0.002 * 3.75)}
    ),
    "input noise": Row("noise", {"input_noise": 0.1}, {"inputs.current.noise": 0.1}),
    "slow disturbance": Row(
        "noise",
        {"disturbance": LEAK},
        {"states.charge.noise": walk_for_disturbance(WALKS["charge"], LEAK / CAPACITY, MEMORY)},
    ),
    **dead_times(5, 15),
    "sensor lag 8 s": Row("structural", {"lag": 8}),
    "hysteresis 15 mV": Row("structural", {"play": 0.015}),
    "wrong constant: 8% less capacity": Row("structural", {"constant": 0.92}),
}
BENCH = Bench("battery", Path(__file__).with_suffix(".toml"), "ocv", simulate, ROWS)
