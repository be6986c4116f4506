"""The pump of config/pump.toml: with one flaw at a time, and flawless in unusual service."""

import math
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from benchmarks.honesty.rig import STEPS
from benchmarks.honesty.rows import Bench, Row, Run, dead_times, usual_rows, walk_for_disturbance
from benchmarks.reference import pump_log
from mapest.support.shipped import shipped_file
from mapest_sim.curves import on_nodes, tanh_gain
from mapest_sim.pump import AREA, GRAVITY, OUTLET, Pump

NOISE, WALK = 2e-3, 1e-4
NODES = np.linspace(2, 10, 10)

gain = on_nodes(tanh_gain, NODES)


def simulate(
    seed: int,
    sensor: float = 1,
    process: float = 1,
    correlation: float = 0,
    delay: float = 0,
    steps: int = STEPS,
    **options: Any,
) -> Run:
    noises = {
        "gauge_noise": sensor * NOISE,
        "process_noise": process * WALK,
        "gauge_correlation": correlation,
    }
    log = pump_log(seed, steps, curve=gain, input_delay=delay, **noises, **options)
    return Run({name: log[name] for name in ("voltage", "gauge")}, gain(NODES) * (1 - options.get("wear", 0)))


def long_run(seed: int, moving: int, parked: int = 0) -> Run:
    """A flawless pump, by one Runge-Kutta step a sample, which is several times faster than `Pump`."""
    random, sqrt, drain = np.random.default_rng(seed), math.sqrt, OUTLET * math.sqrt(2 * GRAVITY) / AREA
    voltage = np.array([*islice(Pump(seed).voltages(), moving), *[random.uniform(3, 9)] * parked])
    fills, kicks = 1e-6 * gain(voltage) * voltage / AREA, random.normal(0, WALK, len(voltage))
    level, levels = 0.3, []
    for fill, kick in zip(fills.tolist(), kicks.tolist(), strict=True):
        levels.append(level)
        a = fill - drain * sqrt(level)
        b = fill - drain * sqrt(level + a / 2)
        c = fill - drain * sqrt(level + b / 2)
        level += (a + 2 * (b + c) + fill - drain * sqrt(level + c)) / 6 + kick
    return Run({"voltage": voltage, "gauge": random.normal(levels, NOISE)}, gain(NODES))


def closed_loop(seed: int) -> Run:
    """A PI controller acts on the noisy reading, and gets a new set point every 200 s."""
    pump, integral, samples = Pump(seed, curve=gain), 6.0, []
    for target in np.repeat(np.random.default_rng(seed).uniform(0.03, 0.65, STEPS // 200), 200).tolist():
        reading = pump.gauge()
        wanted = integral + 30 * (target - reading)
        voltage = min(max(wanted, 2), 10)
        if voltage == wanted:
            integral += 0.5 * (target - reading)
        samples.append((voltage, reading))
        pump.advance(voltage)
    return Run(dict(zip(("voltage", "gauge"), np.transpose(samples), strict=True)), gain(NODES))


def serve(seed: int, service: Callable[..., Run], **options: Any) -> Run:
    return service(seed, **options)


ROWS = {
    **usual_rows("gauge", NOISE, {"level": WALK}, 0.9),
    "proportional noise": Row(
        "white", {"relative_noise": 0.02}, {"sensors.gauge.noise": f"hypot({NOISE}, 0.02 * level)"}
    ),
    "input noise": Row("noise", {"voltage_noise": 0.3}, {"inputs.voltage.noise": 0.3}),
    "slow disturbance": Row(
        "noise",
        {"inflow": 3, "inflow_memory": 200},
        {"states.level.noise": walk_for_disturbance(WALK, 3e-6 / AREA, 200)},
    ),
    **dead_times(1, 3),
    "sensor lag 4 s": Row("structural", {"gauge_lag": 4}),
    "backlash 0.1 V": Row("structural", {"backlash": 0.1}),
    "wrong constant: 10% more area": Row("structural", {"area": 1.1 * AREA}),
}
CALM_ROWS = {
    "a million steps": Row("calm", {"service": long_run, "moving": 1_000_000}),
    "closed loop": Row("calm", {"service": closed_loop}),
    "parked": Row("calm", {"service": long_run, "moving": STEPS, "parked": 100_000}),
    # Over the 20,000 steps of wear, this aging allows for 1.4 mL/s/V, and the gain loses 1.3 to 1.9.
    "wear with aging": Row(
        "calm",
        {"service": simulate, "steps": 22_500, "wear": 0.1, "wear_from": 2500},
        keys={"parameters.gain.aging": 0.01},
    ),
}
BENCH = Bench("pump", shipped_file("pump"), "gain", simulate, ROWS)
CALM = Bench("calm", shipped_file("pump"), "gain", serve, CALM_ROWS)
