"""Accuracy on the reference scenario and on measured plants. Also redraws the manual's figures."""

import os
from pathlib import Path

import numpy as np

from benchmarks import delays, figures, measured
from benchmarks.reference import final_error, parked_log, pump_log, scores, worn_log
from benchmarks.report import at_most, table

SEEDS = range(20)
CUBIC = {"nodes": 3, "interpolant": "cubic"}


def reference():
    logs, hurried = [pump_log(seed) for seed in SEEDS], [pump_log(seed, hold=(3, 10)) for seed in SEEDS]
    drift = min((0.1, 0.2, 0.3, 0.5, 0.7, 1), key=lambda drift: scores("standard", logs, drift=drift)[1])
    yield f"standard, best `drift` ({drift})", "", "", scores("standard", logs, drift=drift)[1], ""
    for name, method, data, gain, target in (
        ("dual, `drift` 0.3", "dual", logs, {"drift": 0.3}, 0.8),
        ("dual, `drift` 0.03", "dual", logs, {}, 0.8),
        ("dual, `drift` 0.003", "dual", logs, {"drift": 0.003}, 0.8),
        ("joint", "joint", logs, {}, 0.3),
        ("dual, 3 cubic nodes", "dual", logs, CUBIC, None),
        ("joint, 3 cubic nodes", "joint", logs, CUBIC, 0.2),
        ("dual, inputs held 3 to 10 samples", "dual", hurried, {}, None),
        ("joint, inputs held 3 to 10 samples", "joint", hurried, {}, None),
    ):
        error, *others = scores(method, data, **gain)
        yield name, *(at_most(error, target) if target else (error, "")), *others


def aging():
    worn, parked = [worn_log(seed) for seed in SEEDS], [parked_log(seed) for seed in SEEDS]
    for method in ("dual", "joint"):
        for rate in (0, 0.003, 0.01):
            after_wear = [final_error(method, log, 0.9, aging=rate) for log in worn]
            after_parking = [final_error(method, log, aging=rate) for log in parked]
            yield (
                method,
                rate,
                np.median(after_wear),
                max(after_wear),
                np.median(after_parking),
                max(after_parking),
            )


def measured_plants(data):
    yield "Two tanks, dual: free run (V)", *at_most(measured.two_tanks(data, "dual"), 0.17)
    yield "Two tanks, joint", measured.two_tanks(data, "joint"), ""
    yield "Battery, joint, `cycle1`: open-circuit voltage (mV)", *at_most(measured.battery(data, "joint"), 10)
    yield "Battery, dual, `cycle1`", measured.battery(data, "dual"), ""
    yield "Battery, joint, `us06`", measured.battery(data, "joint", "us06"), ""
    for name, error in measured.valve_tank(data).items():
        unit = "" if name.startswith("chosen") else " (mm)"
        yield f"Valve tank: {name}{unit}", *(at_most(error, 31) if name == "smoothed map" else (error, ""))
    for name, error in measured.cascaded_tanks(data).items():
        unit = "" if name.startswith("chosen") else " (V)"
        yield f"Cascaded tanks: {name}{unit}", *(at_most(error, 0.25) if name == "map" else (error, ""))
    for name, error in measured.engine(data).items():
        yield f"Engine: {name} (g/s)", error, ""
    yield "House (K)", *at_most(measured.house(data), 0.55)
    yield "House, with bounds instead of `scale` (K)", *at_most(measured.house(data, rough=True), 0.55)
    yield "Dryer (V)", measured.dryer(data), ""
    yield "Dryer, a linear model by least squares (V)", measured.dryer_by_least_squares(data), ""


if __name__ == "__main__":
    table(
        "Reference scenario",
        ("Method", "Map error %", "Target", "Tracking error %", "Coverage %"),
        reference(),
    )
    table("Wear and parking", ("Method", "`aging`", "Worn %", "Worst", "Parked %", "Worst"), aging())
    table("Dead time and lag", ("Declared", "Seconds", "dual", "joint", "Target"), delays.declared(SEEDS))
    table(
        "A learned dead time",
        ("3 s, learned from 0", "Median miss (s)", "Worst (s)", "Target", "Map error %"),
        delays.learned(SEEDS),
    )
    if folder := os.environ.get("MAPEST_DATA"):
        table("Measured plants", ("RMS error", "Result", "Target"), measured_plants(Path(folder)))
    else:
        print("\nSet MAPEST_DATA for the measured plants (docs/data.md).")
    figures.draw_all(Path(__file__).parents[1] / "docs" / "images")
