"""Writes a loop's plant file, as an engineer would or for a filter that is told all about the load."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, sqrt

from mapest_sim.ordinary.family import Family
from mapest_sim.production.loads import Load


@dataclass(frozen=True)
class Meter:
    """What is true of the metered input."""

    start: float
    walk: float  # The standard deviation of its change in one step.
    jitter: float  # The standard deviation of the meter's white noise.


def equations(family: Family, start: Sequence[float], load: str, sensor_keys: str) -> list[str]:
    lines = [f'name = "{family.name}"', f"step = {family.step}"]
    lines += [f"constants.{name} = {value}" for name, value in family.constants.items()]
    lines.append(f"inputs.{family.inputs[0].name} = {{}}")
    for state, guess in zip(family.states, start, strict=True):
        keys = f"initial = {guess:.4g}, sd = {state.sd}, noise = {state.noise}"
        lines.append(f'states.{state.name} = {{ rate = "{state.rate.format(load=load)}", {keys} }}')
    for sensor in family.sensors:
        keys = f"noise = {sensor.noise}{sensor_keys}"
        lines.append(f'sensors.{sensor.name} = {{ reads = "{sensor.reads.format(load=load)}", {keys} }}')
    return lines


def usual(family: Family, start: Sequence[float], map_table: Sequence[str]) -> str:
    """It knows of neither load nor jitter. The map's table comes last, so a caller can add keys to it."""
    lines = [*equations(family, start, "", ""), f"inputs.{family.inputs[1].name} = {{}}"]
    return "\n".join([*lines, "", *map_table, ""])


def informed(
    family: Family, start: Sequence[float], map_table: Sequence[str], load: Load, meter: Meter
) -> str:
    """The plain filter, with the load as a first-order state of the true size and memory.

    An input that jitters becomes a random walk that its meter reads. The map's table comes last here too.
    """
    lines = equations(family, start, " + load" if load.size else "", ", gate = inf")
    metered, root_step = family.inputs[1], sqrt(family.step)
    if load.size:
        kept = exp(-1 / load.memory)
        noise = load.size * sqrt(1 - kept**2) / root_step
        lines.append(f"constants.kept = {kept}")
        lines.append(f'states.load = {{ next = "kept * load", sd = {load.size:.4g}, noise = {noise:.4g} }}')
    if meter.jitter:
        keys = f"initial = {meter.start:.4g}, sd = {meter.jitter:.4g}, noise = {meter.walk / root_step:.4g}"
        lines.append(f'states.{metered.name} = {{ rate = "0", {keys} }}')
        lines.append(f"sensors.{metered.name} = {{ noise = {meter.jitter:.4g}, gate = inf }}")
    else:
        lines.append(f"inputs.{metered.name} = {{}}")
    return "\n".join([*lines, "estimator.adapt = false", "", *map_table, ""])
