"""A motor with dry, Stribeck and viscous friction, and windage."""

import math
from pathlib import Path

import numpy as np

from benchmarks.honesty.rig import Rig
from benchmarks.honesty.rows import Bench, Row, Run, dead_times, usual_rows, walk_for_disturbance
from mapest_sim.curves import on_nodes

STEP, NOISE, WALK = 0.05, 0.3, 0.1
INERTIA, TORQUE_CONSTANT = 1e-3, 0.05
NODES = np.linspace(40, 300, 9)
LOAD, MEMORY = 1.5e-3, 10.0  # N m, s

friction = on_nodes(lambda w: 0.03 + 0.01 * math.exp(-w / 40) + 2e-4 * w + 6e-7 * w**2, NODES)


def simulate(seed: int, **flaws: float) -> Run:
    rig = Rig(seed, STEP, **flaws)
    current = rig.held("current", 0.85, 2.9, (40, 160))
    torques = TORQUE_CONSTANT * rig.slack(rig.delayed(current)) + rig.disturbances(MEMORY)
    speed, speeds, h = 120.0, [], STEP / (INERTIA * rig.constant)
    for torque, kick in np.transpose([torques, rig.kicks("speed", WALK)]).tolist():
        speeds.append(speed)
        middle = speed + h / 2 * (torque - friction(speed))
        speed += h * (torque - friction(middle)) + kick
    return Run({"current": rig.logged(current), "tacho": rig.read(np.array(speeds), NOISE)}, friction(NODES))


ROWS = {
    **usual_rows("tacho", NOISE, {"speed": WALK}, 0.7),
    "proportional noise": Row(
        "white", {"relative": 0.01}, {"sensors.tacho.noise": f"hypot({NOISE}, 0.01 * speed)"}
    ),
    "input noise": Row("noise", {"input_noise": 0.08}, {"inputs.current.noise": 0.08}),
    "slow disturbance": Row(
        "noise",
        {"disturbance": LOAD},
        {"states.speed.noise": walk_for_disturbance(WALK, LOAD / INERTIA, MEMORY)},
    ),
    **dead_times(0.05, 0.2),
    "sensor lag 0.15 s": Row("structural", {"lag": 0.15}),
    "hysteresis 0.06 A": Row("structural", {"play": 0.06}),
    "wrong constant: 20% more inertia": Row("structural", {"constant": 1.2}),
}
BENCH = Bench("mechanical", Path(__file__).with_suffix(".toml"), "friction", simulate, ROWS)
