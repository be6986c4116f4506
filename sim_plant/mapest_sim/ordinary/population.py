"""Draws one plant of a family from a seed: its file, its log and the truth."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np
from numpy.random import Generator

from mapest_sim.ordinary import plant_file
from mapest_sim.ordinary.families import FAMILIES
from mapest_sim.ordinary.family import Array, Family, Map, Span
from mapest_sim.ordinary.flaws import SMALL_FLAWS, StructuralFlaw, draw_structural, passages
from mapest_sim.ordinary.running import REGIMES, coloured, disturbance
from mapest_sim.ordinary.simulation import Course, Scenario, simulate

STEPS = 20_000
SETTLING = 1000  # A steady plant has run for this many steps when its log begins.
POINTS = 97


@dataclass(frozen=True)
class Plant:
    family: Family
    seed: int
    regime: str
    flaws: frozenset[str]
    structural: StructuralFlaw | None
    text: str  # The plant file, without an [estimator] table.
    log: dict[str, Array]  # A column for each input and sensor. A missing reading is NaN.
    visited: dict[str, tuple[Array, ...]]  # For each map and axis, points spread as the plant's time was.
    truth: dict[str, Array]  # Each map at those points, as it is at the end of the run, straying aside.
    actual: dict[str, Array]  # The true course of each acting input, state and expression.

    @property
    def label(self) -> str:
        traits = [self.regime, *sorted(self.flaws), *([self.structural.kind] if self.structural else [])]
        return f"{self.family.name} {self.seed} ({', '.join(traits)})"


def stream(family: Family, seed: int, purpose: str) -> Generator:
    """Each purpose has its own random numbers, so that adding one flaw leaves all else as it was."""
    return np.random.default_rng([seed, crc32(f"{family.name} {purpose}".encode())])


def noise_levels(family: Family, seed: int, flaws: Collection[str]) -> Array:
    """The sensors' true noise, which may be 0.3 to 4 times what the file states."""
    stated = np.array([sensor.noise for sensor in family.sensors])
    if "misstated noise" not in flaws:
        return stated
    logarithms = stream(family, seed, "levels").uniform(np.log(0.3), np.log(4), len(stated))
    return np.asarray(stated * np.exp(logarithms), dtype=float)


def draw_scenario(family: Family, seed: int, steps: int, regime: str, flaws: Collection[str]) -> Scenario:
    random = stream(family, seed, "running")
    demand = REGIMES[regime](random, steps)
    disturbances = np.empty((steps, len(family.inputs) - 1))
    for column, span in zip(disturbances.T, family.inputs[1:], strict=True):
        column[:] = span.low + span.width * disturbance(random, steps, regime)

    factors = np.ones((steps, len(family.maps)))
    if "straying" in flaws:
        random = stream(family, seed, "straying")
        for column in factors.T:
            column += random.uniform(0.005, 0.02) * coloured(random, steps, random.uniform(50, 500))

    random = stream(family, seed, "noise")
    per_step = np.array([state.noise for state in family.states]) * family.step**0.5
    process_noise = per_step * random.standard_normal((steps, len(per_step)))
    errors = [
        coloured(random, steps, 5) if "coloured noise" in flaws else random.standard_normal(steps)
        for _ in family.sensors
    ]
    sensor_noise = noise_levels(family, seed, flaws) * np.column_stack(errors)
    return Scenario(demand, disturbances, factors, process_noise, sensor_noise)


def first_map_factor(family: Family, scenario: Scenario, flaw: StructuralFlaw | None, steps: int) -> Array:
    """What a structural flaw multiplies the first map by. The log covers the last `steps` steps."""
    factor = np.ones(len(scenario.demand))
    if flaw and flaw.kind == "change":
        factor[len(factor) - steps // 2 :] -= flaw.size
    if flaw and flaw.kind == "missing axis":
        index, span = next((i, s) for i, s in enumerate(family.inputs[1:]) if s.name == flaw.where)
        factor += flaw.size * (2 * (scenario.disturbances[:, index] - span.low) / span.width - 1)
    return factor


def with_input(family: Family, span: Span) -> Family:
    """The family with one more input, which is logged but is not in the equations."""
    return replace(
        family,
        inputs=(*family.inputs, span),
        rates=lambda x, u, k: family.rates(x, u[:-1], k),
        readings=lambda x, u, k: family.readings(x, u[:-1], k),
    )


def log_inputs(
    family: Family, seed: int, inputs: Array, flaws: Collection[str], flaw: StructuralFlaw | None
) -> dict[str, Array]:
    random, log = stream(family, seed, "input noise"), {}
    for span, values in zip(family.inputs, inputs.T, strict=True):
        share = random.uniform(0.002, 0.015) * ("input noise" in flaws)
        if flaw and (flaw.kind, flaw.where) == ("noisy input", span.name):
            share = flaw.size
        log[span.name] = values + share * span.width * random.standard_normal(len(values))
    return log


def log_sensors(family: Family, seed: int, readings: Array, flaws: Collection[str]) -> dict[str, Array]:
    random, log = stream(family, seed, "dropouts"), {}
    for sensor, exact, sd in zip(family.sensors, readings.T, noise_levels(family, seed, flaws), strict=True):
        values = 2 * sd * np.rint(exact / (2 * sd)) if "rounding" in flaws else exact.copy()
        values[np.arange(len(values)) % sensor.every > 0] = np.nan
        if "dropouts" in flaws:
            values[random.random(len(values)) < 0.01] = np.nan
        log[sensor.name] = values
    return log


def true_course(family: Family, scenario: Scenario, course: Course, steps: int) -> dict[str, Array]:
    names = [span.name for span in family.inputs] + [state.name for state in family.states]
    table = np.column_stack([course.acting, scenario.disturbances, course.states])[-steps:]
    actual = dict(zip(names, table.T, strict=True))
    return actual | {entry.name: entry.value(actual) for entry in family.expressions}


def visited_points(entry: Map, actual: Mapping[str, Array]) -> tuple[Array, ...]:
    """Points that the plant passed, at even shares of its time. The outer 2% of the first axis are left."""
    order = np.argsort(actual[entry.axes[0].name], kind="stable")
    chosen = order[(np.linspace(0.02, 0.98, POINTS) * len(order)).astype(int)]
    return tuple(actual[axis.name][chosen] for axis in entry.axes)


def draw(
    family: Family | str,
    seed: int,
    *,
    steps: int = STEPS,
    regime: str | None = None,
    flaws: Collection[str] | None = None,
    structural: str | None = None,
    size: float | None = None,
    worn: Array | None = None,
) -> Plant:
    """The seed picks the way of running and the small flaws, unless `regime` and `flaws` are given.

    `structural` plants one flaw of that kind. Its `size` is drawn unless given; see `StructuralFlaw`.
    `worn` is the share that the first map has lost at each step of the log.
    """
    family = FAMILIES[family] if isinstance(family, str) else family
    regime = regime or list(REGIMES)[seed % len(REGIMES)]
    if flaws is None:
        random = stream(family, seed, "flaws")
        flaws = [name for name, chance in SMALL_FLAWS.items() if random.random() < chance]
    if regime not in REGIMES:
        raise ValueError(f"{regime!r} is not one of the ways of running: {', '.join(REGIMES)}")
    if unknown := set(flaws) - set(SMALL_FLAWS):
        raise ValueError(f"{min(unknown)!r} is not one of the small flaws: {', '.join(SMALL_FLAWS)}")
    flaw = draw_structural(family, structural, size, stream(family, seed, "size")) if structural else None
    if flaw and flaw.kind == "missing axis" and all(span.name != flaw.where for span in family.inputs):
        family = with_input(family, Span(flaw.where, 0, 30))

    scenario = draw_scenario(family, seed, steps + SETTLING * (regime == "steady"), regime, flaws)
    scenario.factors[:, 0] *= first_map_factor(family, scenario, flaw, steps)
    scenario.factors[-steps:, 0] *= 1 if worn is None else 1 - worn
    course = simulate(family, scenario, *passages(family, flaw))

    inputs = np.column_stack([course.command, scenario.disturbances])[-steps:]
    log = log_inputs(family, seed, inputs, flaws, flaw)
    log |= log_sensors(family, seed, course.readings[-steps:], flaws)
    actual = true_course(family, scenario, course, steps)
    visited = {entry.name: visited_points(entry, actual) for entry in family.maps}
    truth = {entry.name: entry.at(*visited[entry.name]) for entry in family.maps}
    if flaw and flaw.kind == "change":
        truth[flaw.where] *= 1 - flaw.size
    truth[family.maps[0].name] *= 1 if worn is None else 1 - worn[-1]
    text = plant_file.write(family, course.states[-steps], flaw, stream(family, seed, "file"))
    return Plant(family, seed, regime, frozenset(flaws), flaw, text, log, visited, truth, actual)
