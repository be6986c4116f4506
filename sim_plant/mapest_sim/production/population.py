"""Draws a loop in production from a seed: its plant files, its log and the truth."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mapest_sim.ordinary.family import Array, Family
from mapest_sim.ordinary.plant_file import map_table
from mapest_sim.ordinary.population import stream, visited_points
from mapest_sim.ordinary.running import coloured
from mapest_sim.ordinary.simulation import Scenario, simulate
from mapest_sim.production import plant_file
from mapest_sim.production.kinds import KINDS, Kind
from mapest_sim.production.loads import SHAPES, Load

STEPS = 30_000
SETTLING = 600  # The loop has run for this many steps when the log begins.
CHANGES = (0, 4, 15)  # How often the set point changes in a run.
SWINGS = (0.08, 0.5)  # How far the metered input wanders: hardly at all, or over most of its range.
JITTERS = (0.0, 0.004, 0.015)  # As shares of the meter's range.


@dataclass(frozen=True)
class Run:
    family: Family
    seed: int
    load: Load
    changes: int
    jitter: float  # The standard deviation of the meter's noise, in its own unit.
    text: str  # The plant file as an engineer would write it.
    informed: str  # The yardstick's file, for the method `joint`.
    log: dict[str, Array]  # The signals, and `true_load`, `true_setpoint` and `true_` + the meter's name.
    visited: tuple[Array, ...]  # Points on the map's axis, spread as the plant's time is.
    truth: Array  # The map at those points, at the end of the log.

    @property
    def map_name(self) -> str:
        return self.family.maps[0].name

    @property
    def loaded(self) -> bool:
        return self.load.size > 0

    @property
    def label(self) -> str:
        story = f"load {self.load.shape}, {self.changes} changes, jitter {self.jitter:.2g}"
        return f"{self.family.name} {self.seed} ({story})"


def set_points(random: Generator, steps: int, changes: int) -> Array:
    """From 0 to 1, across the set point's range."""
    times = random.integers(steps, size=(changes, 1))
    return np.asarray(random.random(changes + 1)[np.sum(np.arange(steps) >= times, axis=0)])


def metered_input(family: Family, random: Generator, steps: int) -> Array:
    span, swing = family.inputs[1], random.choice(SWINGS)
    wandering = random.uniform(-0.4, 0.4) + swing * coloured(random, steps, random.uniform(400, 2000))
    return np.asarray(span.low + span.width * (1 + np.tanh(wandering)) / 2)


def run_loop(family: Family, random: Generator, causes: Array) -> tuple[Array, Array, Array]:
    """The commands, states and readings, once the loop has settled.

    The columns of `causes` are the set point, the metered input, the load and the factor on the map.
    """
    causes = np.pad(causes, ((SETTLING, 0), (0, 0)), mode="edge")
    kicks = [state.noise * family.step**0.5 for state in family.states]
    errors = [sensor.noise for sensor in family.sensors]
    process, sensors = (random.standard_normal((len(causes), len(sd))) * sd for sd in (kicks, errors))
    scenario = Scenario(causes[:, 0], causes[:, 1:3], causes[:, 3:], process, sensors)
    course = simulate(family, scenario, actuator=float, transmitter=float)
    return course.command[SETTLING:], course.states[SETTLING:], course.readings[SETTLING:]


def draw(
    kind: Kind | str,
    seed: int,
    *,
    steps: int = STEPS,
    shape: str | None = None,
    jitter: float | None = None,
    wear: float = 0.0,
    wear_from: int = 0,
    load_from: int = 0,
    load_until: int | None = None,
    load_outside: float = 0.0,
) -> Run:
    """The seed picks the load's `shape` and the meter's `jitter`, a share of its range, unless given.

    The map loses the share `wear`, evenly from the step `wear_from` to the last. Before `load_from` and from
    `load_until` on, the load has the share `load_outside` of its size. No option changes what else is drawn.
    """
    kind = KINDS[kind] if isinstance(kind, str) else kind
    family, shape = kind.family, shape or SHAPES[seed % len(SHAPES)]
    load_until = steps if load_until is None else load_until
    if shape not in SHAPES:
        raise ValueError(f"{shape!r} is not one of the shapes: {', '.join(SHAPES)}")
    if not 0 <= load_from < load_until - 1 < steps:
        raise ValueError(f"load_from and load_until must be from 0 to {steps}, and two steps apart")
    if not 0 <= wear_from < steps - 1:
        raise ValueError(f"wear_from must be from 0 to {steps - 2}")
    assert family.loop
    (actuator, span), (curve,), setpoint = family.inputs, family.maps, family.loop.setpoint

    random, changes = stream(family, seed, "load"), CHANGES[seed % len(CHANGES)]
    size = kind.heavy_load * random.uniform(0.15, 1) * (shape != "none")
    load = Load(shape, size, 100 * 12 ** random.random(), load_from, load_until, load_outside)
    unmetered = load.course(random, steps)
    demand = set_points(stream(family, seed, "set points"), steps, changes)
    metered = metered_input(family, stream(family, seed, "metered"), steps)
    left = np.interp(np.arange(steps), (wear_from, steps - 1), (1, 1 - wear))
    causes = np.column_stack([demand, metered, unmetered, left])
    command, states, readings = run_loop(family, stream(family, seed, "noise"), causes)

    random = stream(family, seed, "jitter")
    drawn = float(random.choice(JITTERS))
    jitter = span.width * (drawn if jitter is None else jitter)
    shown = metered + jitter * random.standard_normal(steps)
    log = {actuator.name: command, span.name: shown}
    log |= {sensor.name: column for sensor, column in zip(family.sensors, readings.T, strict=True)}
    log |= {"true_load": unmetered, f"true_{span.name}": metered}
    log["true_setpoint"] = setpoint.low + setpoint.width * demand

    actual = {state.name: column for state, column in zip(family.states, states.T, strict=True)}
    visited = visited_points(curve, actual | {actuator.name: command, span.name: metered})
    random = stream(family, seed, "file")
    start = [x + s.sd * random.uniform(-0.5, 0.5) for s, x in zip(family.states, states[0], strict=True)]
    table = map_table(curve, family.step, random)
    meter = plant_file.Meter(shown[0], float(np.diff(metered).std()), jitter)
    told = load.fitted(unmetered)
    files = plant_file.usual(family, start, table), plant_file.informed(family, start, table, told, meter)
    return Run(family, seed, load, changes, jitter, *files, log, visited, (1 - wear) * curve.at(*visited))
