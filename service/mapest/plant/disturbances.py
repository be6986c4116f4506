"""Writing each `[disturbances.NAME]` out as an ordinary state, which fades to its mean."""

import math
from typing import NamedTuple

from mapest.errors import KeyProblem, suggest
from mapest.plant.equations import Equations
from mapest.plant.expansion import hidden_name
from mapest.plant.schema import PlantFile, State

FIRST_MEMORY = 500  # steps
FIRST_SHARE = 1 / 3  # of the mean, for an sd that is left out


class NamedDisturbance(NamedTuple):
    mean: float | str
    """A number, or the name of a plain parameter."""
    sd: float
    memory: float
    """In seconds."""
    learns_sd: bool
    """The file leaves `sd` out, so that the value here is a first guess."""
    learns_memory: bool


def with_disturbances(file: PlantFile) -> tuple[PlantFile, dict[str, NamedDisturbance]]:
    """The file with a state for each disturbance, after its own. Their numbers become hidden constants, so
    that they can be retuned."""
    if not file.disturbances:
        return file, {}
    states = file.states | dict.fromkeys(file.disturbances, State(rate="0"))
    equations = Equations(file.model_copy(update={"states": states}), (), {})
    _check_used(file, equations)
    constants, named = dict(file.constants), {}
    taken = {*constants, *file.expressions, *file.inputs, *states, *file.sensors, *file.parameters}
    taken |= {*file.outputs, *file.feedforward}

    def constant(name: str, value: float | str) -> str:
        constants[name := hidden_name(name, taken)] = str(value)
        return name

    for name, entry in file.disturbances.items():
        mean, initial, mean_sd = _mean(file, equations, name)
        sd = entry.sd or max(FIRST_SHARE * abs(initial), mean_sd) or 1.0
        memory = entry.memory or FIRST_MEMORY * file.step
        named[name] = NamedDisturbance(mean, sd, memory, entry.sd is None, entry.memory is None)
        level = mean if isinstance(mean, str) else constant(f"{name}_mean", entry.mean)
        states[name] = State.model_construct(
            rate=f"({level} - {name}) / {constant(f'{name}_memory', memory)}",
            initial=initial,
            sd=sd,
            noise=sd * math.sqrt(2 / memory),
            unit=entry.unit,
        )
    return file.model_copy(update={"constants": constants, "states": states}), named


def _mean(file: PlantFile, equations: Equations, name: str) -> tuple[float | str, float, float]:
    """The mean with a constant resolved, its first value, and the sd of that."""
    given, constants = file.disturbances[name].mean, equations.constants
    if not isinstance(given, str) or given in constants:
        value = constants[given] if isinstance(given, str) else given
        return value, value, 0.0
    plain = {key: parameter for key, parameter in file.parameters.items() if not parameter.over}
    if given not in plain:
        choices = suggest(given, [*constants, *plain])
        raise KeyProblem(
            f"disturbances.{name}.mean", f'"{given}" is no number, constant or plain parameter; {choices}'
        )
    return given, plain[given].typical, plain[given].largest_sd


def _check_used(file: PlantFile, equations: Equations) -> None:
    used = equations.reach(
        each for key, each in equations.by_key.items() if not key.startswith("expressions.")
    ) | equations.needed_by(file.outputs)
    for name in file.disturbances:
        if name not in used:
            problem = "is used by no equation; write its name into the equation where it acts, or remove it"
            raise KeyProblem(f"disturbances.{name}", problem)
