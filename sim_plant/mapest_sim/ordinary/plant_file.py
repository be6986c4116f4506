"""Writes the plant file that an engineer might: the right equations, and rough guesses for the rest."""

import numpy as np
from numpy.random import Generator

from mapest_sim.ordinary.family import Array, Family, Map
from mapest_sim.ordinary.flaws import StructuralFlaw


def map_table(entry: Map, step: float, random: Generator) -> list[str]:
    values = entry.at(*np.meshgrid(*(np.linspace(axis.low, axis.high, 15) for axis in entry.axes)))
    guess = float(values.mean()) * 1.4 ** random.uniform(-1, 1)
    drift = guess * 1e-4 * 10 ** random.random() / step**0.5
    lines = [
        f"[parameters.{entry.name}]",
        f"initial = {guess:.3g}",
        f"sd = {max(guess / 2, float(np.ptp(values)) / 2):.3g}",
        f"drift = {drift:.2g}",
    ]
    fewest, most = (6, 12) if len(entry.axes) == 1 else (4, 6)
    for axis in entry.axes:
        nodes = random.integers(fewest, most, endpoint=True)
        lines.append(f"over.{axis.name} = {{ from = {axis.low}, to = {axis.high}, nodes = {nodes} }}")
    if random.random() < 0.3:
        lines.append('scale = "log"')
    return lines


def write(family: Family, start: Array, flaw: StructuralFlaw | None, random: Generator) -> str:
    """The file has no [estimator] table, so that a caller can add one. `start` has the true first states."""
    constants = dict(family.constants)
    if flaw and flaw.kind == "wrong constant":
        constants[flaw.where] *= 1 + flaw.size
    lines = [f'name = "{family.name}"', f"step = {family.step}"]
    lines += [f"constants.{name} = {value:.6g}" for name, value in constants.items()]
    lines += [f'expressions.{entry.name} = "{entry.text}"' for entry in family.expressions]
    lines += [f"inputs.{span.name} = {{}}" for span in family.inputs]
    for state, true in zip(family.states, start, strict=True):
        guess = true + state.sd * random.uniform(-0.7, 0.7)
        lines += ["", f"[states.{state.name}]", f'rate = "{state.rate}"']
        if state.least is not None:
            guess = max(guess, state.least)
            lines.append(f"min = {state.least}")
        lines += [f"initial = {guess:.4g}", f"sd = {state.sd}", f"noise = {state.noise}"]
    for sensor in family.sensors:
        lines += ["", f"[sensors.{sensor.name}]", f'reads = "{sensor.reads}"', f"noise = {sensor.noise}"]
        if sensor.every > 1:
            lines.append(f"period = {sensor.every * family.step}")
    for name, value in family.parameters.items():
        guess = value * 1.4 ** random.uniform(-1, 1)
        lines += ["", f"[parameters.{name}]", f"initial = {guess:.3g}", f"sd = {guess / 2:.3g}"]
    for entry in family.maps:
        lines += ["", *map_table(entry, family.step, random)]
    return "\n".join(lines) + "\n"
