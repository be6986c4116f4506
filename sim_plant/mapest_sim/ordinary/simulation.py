"""Runs a family's true equations, with its controller if it has one."""

from dataclasses import dataclass

import numpy as np

from mapest_sim.ordinary.family import Array, Family, Loop, Span, Values
from mapest_sim.ordinary.flaws import Passage


@dataclass(frozen=True)
class Scenario:
    """All that comes from outside the plant. Each array has a row for each step."""

    demand: Array  # From 0 to 1, across the range of the set point or of the driven input.
    disturbances: Array
    factors: Array  # They multiply the maps.
    process_noise: Array
    sensor_noise: Array


@dataclass(frozen=True)
class Course:
    """What the plant did. Each array has a row for each step."""

    command: Array
    acting: Array  # The driven input as the plant felt it.
    states: Array
    readings: Array


class Controller:
    """A PI controller whose integral stays within the actuator's range."""

    def __init__(self, loop: Loop, actuator: Span, step: float) -> None:
        self.gain = loop.gain
        self.integral_gain = loop.gain * step / loop.reset
        self.low, self.high = actuator.low, actuator.high
        self.integral = actuator.low + actuator.width / 2

    def respond(self, error: float) -> float:
        wanted = self.integral + self.gain * error
        if wanted < self.low:
            return self.low
        if wanted > self.high:
            return self.high
        self.integral += self.integral_gain * error
        return wanted


def advance(family: Family, x: Values, u: Values, k: Values, kick: Values) -> list[float]:
    """The states one step later, by Heun's rule of third order.

    A rule of second order errs enough for a precise sensor to show it, and the estimator would rightly
    report that as dynamics which the file lacks.
    """
    step, rates, each = family.step, family.rates, range(len(x))
    third, two_thirds, quarter = step / 3, 2 * step / 3, step / 4
    first = rates(x, u, k)
    second = rates([x[i] + third * first[i] for i in each], u, k)
    last = rates([x[i] + two_thirds * second[i] for i in each], u, k)
    return [x[i] + quarter * (first[i] + 3 * last[i]) + kick[i] for i in each]


def simulate(family: Family, scenario: Scenario, actuator: Passage, transmitter: Passage) -> Course:
    """A controller acts on the noisy reading of the step before."""
    step, read = family.step, family.readings
    demanded = family.loop.setpoint if family.loop else family.inputs[0]
    controller = Controller(family.loop, family.inputs[0], step) if family.loop else None
    targets = (demanded.low + demanded.width * scenario.demand).tolist()
    x, measured = [state.start for state in family.states], targets[0]
    record: list[float] = []
    for target, others, k, kick, noise in zip(
        targets,
        scenario.disturbances.tolist(),
        scenario.factors.tolist(),
        scenario.process_noise.tolist(),
        scenario.sensor_noise[:, 0].tolist(),
        strict=True,
    ):
        command = controller.respond(target - measured) if controller else target
        u = (actuator(command), *others)
        readings = read(x, u, k)
        transmitted = transmitter(readings[0])
        measured = transmitted + noise
        record += (command, u[0], *x, transmitted, *readings[1:])
        x = advance(family, x, u, k, kick)
    table = np.array(record).reshape(len(targets), -1)
    states, exact = np.hsplit(table[:, 2:], [len(x)])
    return Course(table[:, 0], table[:, 1], states, exact + scenario.sensor_noise)
