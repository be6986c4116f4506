"""A heater in a fan-cooled heat sink. Forced convection grows with the air's speed to the power 0.8."""

from pathlib import Path

import numpy as np

from benchmarks.honesty.rig import Rig
from benchmarks.honesty.rows import Bench, Row, Run, dead_times, usual_rows, walk_for_disturbance

STEP, NOISE, WALKS = 2.0, 0.05, {"core": 5e-3, "sink": 3e-3}
CORE, SINK, CONTACT, AMBIENT = 200.0, 600.0, 8.0, 22.0
NODES = np.linspace(20, 100, 9)
TRANSFER = 1.2 + 7 * (NODES / 100) ** 0.8
DRAUGHT, MEMORY = 2.0, 600.0  # W, s
SUBSTEPS = 4


def simulate(seed: int, **flaws: float) -> Run:
    rig = Rig(seed, STEP, **flaws)
    power, fan = rig.held("power", 40, 200, (30, 120)), rig.held("fan", 20, 100, (30, 90))
    drive = [rig.delayed(power), np.interp(rig.slack(fan), NODES, TRANSFER), rig.disturbances(MEMORY)]
    kicks = [rig.kicks(*walk) for walk in WALKS.items()]
    core, sink, h, contact, sinks = 45.0, 38.0, STEP / SUBSTEPS, CONTACT, []
    capacity = SINK * rig.constant
    for heat, transfer, draught, core_kick, sink_kick in np.transpose(drive + kicks).tolist():
        sinks.append(sink)
        for _ in range(SUBSTEPS):
            a, b = core, sink
            for span in (h / 2, h):  # the midpoint rule
                flow = contact * (a - b)
                a = core + span * (heat - flow) / CORE
                b = sink + span * (flow + draught - transfer * (b - AMBIENT)) / capacity
            core, sink = a, b
        core, sink = core + core_kick, sink + sink_kick
    return Run({"power": rig.logged(power), "fan": fan, "probe": rig.read(np.array(sinks), NOISE)}, TRANSFER)


ROWS = {
    **usual_rows("probe", NOISE, WALKS, 0.8),
    "proportional noise": Row(
        "white", {"relative": 0.005}, {"sensors.probe.noise": f"hypot({NOISE}, 0.005 * sink)"}
    ),
    "input noise": Row("noise", {"input_noise": 5}, {"inputs.power.noise": 5}),
    "slow disturbance": Row(
        "noise",
        {"disturbance": DRAUGHT},
        {"states.sink.noise": walk_for_disturbance(WALKS["sink"], DRAUGHT / SINK, MEMORY)},
    ),
    **dead_times(4, 12),
    "sensor lag 10 s": Row("structural", {"lag": 10}),
    "backlash 4% of fan speed": Row("structural", {"play": 4}),
    "wrong constant: 15% more heat capacity": Row("structural", {"constant": 1.15}),
}
BENCH = Bench("thermal", Path(__file__).with_suffix(".toml"), "transfer", simulate, ROWS)
