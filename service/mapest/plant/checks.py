"""Rules that span a plant file's tables."""

import math

from mapest import limits
from mapest.errors import KeyProblem, suggest
from mapest.plant.expressions import KEYWORDS, NAME, TIME
from mapest.plant.schema import PlantFile
from mapest.plant.system import System

NAMING = (
    "constants",
    "inputs",
    "parameters",
    "states",
    "expressions",
    "disturbances",
    "outputs",
    "feedforward",
)


def check_sizes(file: PlantFile) -> None:
    for table, limit in (
        ("states", limits.MAX_STATES),
        ("parameters", limits.MAX_PARAMETERS),
        ("inputs", limits.MAX_INPUTS),
        ("sensors", limits.MAX_SENSORS),
        ("outputs", limits.MAX_OUTPUTS),
        ("feedforward", limits.MAX_FEEDFORWARD),
        ("constants", limits.MAX_CONSTANTS),
        ("expressions", limits.MAX_CONSTANTS),
    ):
        if (count := len(getattr(file, table))) > limit:
            raise KeyProblem(table, f"has {count} entries; the limit is {limit}")
    if len(file.states) + len(file.disturbances) > limits.MAX_STATES:
        raise KeyProblem(
            "disturbances",
            f"has {len(file.disturbances)} entries, each of which takes a state, and [states] has "
            f"{len(file.states)}; the limit is {limits.MAX_STATES} together",
        )
    for kind, limit in (("maps", limits.MAX_COEFFICIENTS), ("tables", limits.MAX_TABLE_VALUES)):
        total = 0
        for name, parameter in file.parameters.items():
            total += (
                parameter.coefficients if parameter.over and parameter.is_table == (kind == "tables") else 0
            )
            if total > limit:
                problem = f"brings the {kind} to {total} values; the limit is {limit}. Use fewer nodes"
                raise KeyProblem(f"parameters.{name}.over", problem)


def check_names(file: PlantFile) -> None:
    """A name means one thing. Only a sensor or an output may share it, with what it reads or publishes."""
    taken: dict[str, str] = {}
    for table in NAMING:
        for name in getattr(file, table):
            if table == "outputs" and file.outputs[name].value in (None, name):
                if taken.get(name) == "expressions":
                    continue
                if name not in taken:
                    raise KeyProblem(f"outputs.{name}.value", "should be the expression to publish")
            if not NAME.fullmatch(name) or name in KEYWORDS:
                raise KeyProblem(
                    f"{table}.{name}",
                    "a name is letters, digits and underscores, starts with a letter, and is none of "
                    f'{", ".join(sorted(KEYWORDS))}; a log\'s own spelling goes in "column"',
                )
            if name in taken:
                raise KeyProblem(f"{table}.{name}", f"is also in [{taken[name]}]; rename one of them")
            taken[name] = table
    for name in file.sensors:
        if taken.get(name) in ("constants", "inputs", "parameters", "outputs", "feedforward"):
            raise KeyProblem(f"sensors.{name}", f"is also in [{taken[name]}]; rename one of them")
    estimated = [*file.states, *file.disturbances, *file.parameters, *file.outputs, *file.feedforward]
    columns = {"t", "status"} | {name + tail for name in estimated for tail in ("_sd", "_offset")}
    for name in file.estimator.derived:
        if name in columns or name in estimated or not NAME.fullmatch(name):
            raise KeyProblem(
                f"estimator.derived.{name}", "needs a name of its own, of letters, digits and underscores"
            )
    for name in columns.intersection(estimated):
        raise KeyProblem(f"{taken[name]}.{name}", "is the name of another output column; rename it")


def check_axes(file: PlantFile) -> None:
    choices = list(dict.fromkeys([*file.inputs, *file.states, *file.expressions, *file.sensors]))
    for name, parameter in file.parameters.items():
        for axis in parameter.over or ():
            if axis not in choices:
                problem = (
                    f"is not an input, a state, a named expression or a sensor; {suggest(axis, choices)}"
                )
                raise KeyProblem(f"parameters.{name}.over.{axis}", problem)


def check_axis_expressions(system: System) -> None:
    for name, parameter in system.maps.items():
        for axis in parameter.axes:
            for other in sorted(system.equations.needed_by([axis]) & system.maps.keys()):
                problem = f'depends on the map "{other}", which is being learned; an axis may use tables only'
                raise KeyProblem(f"parameters.{name}.over.{axis}", problem)


def check_durations(system: System) -> None:
    """Each `delay` and `lag` names something that can stand for it, and no buffer is too long."""
    file, constants = system.file, system.equations.constants
    longest = {"estimator.max_late": file.estimator.max_late}
    for table in ("inputs", "sensors"):
        for name, signal in getattr(file, table).items():
            if varies := name in system.equations.delays:
                _check_varying_delay(system, f"{table}.{name}", name, signal.max_delay)
                longest[f"{table}.{name}.max_delay"] = signal.max_delay
            elif signal.max_delay is not None:
                problem = 'goes only with a "delay" that is an expression of inputs; remove it'
                raise KeyProblem(f"{table}.{name}.max_delay", problem)
            for kind in ("lag",) if varies else ("delay", "lag"):
                key, given = f"{table}.{name}.{kind}", getattr(signal, kind)
                if isinstance(given, str) and given not in constants and given not in system.plain:
                    choices = suggest(given, [*constants, *system.plain])
                    raise KeyProblem(key, f'"{given}" is neither a constant nor a plain parameter; {choices}')
                if given is not None and (seconds := system.first_value(given)) < 0:
                    raise KeyProblem(key, f'should not be negative, but "{given}" is {seconds:g}')
                if given is not None and kind == "delay":
                    longest[key] = system.longest(signal)
                    if longest[key] == math.inf:
                        raise KeyProblem(
                            f"parameters.{given}.max", f"is missing; {key} needs it to size its buffer"
                        )
    for key, seconds in longest.items():
        if seconds / file.step > limits.MAX_DELAY:
            raise KeyProblem(
                key, f"comes to {seconds / file.step:,.0f} steps; the limit is {limits.MAX_DELAY:,}"
            )


def _check_varying_delay(system: System, key: str, name: str, most: float | None) -> None:
    file, equations = system.file, system.equations
    used = equations.reach([equations.delays[name]]) - equations.named.keys()
    for kind, names in (
        ("the state", file.states),
        ("the sensor", file.sensors),
        ("the learned map", system.maps),
        ("the parameter", system.plain),
        ("the function", [TIME]),
    ):
        for other in sorted(used.intersection(names)):
            problem = f'depends on {kind} "{other}"; an expression here takes inputs, constants and tables'
            raise KeyProblem(f"{key}.delay", problem)
    if most is None:
        problem = 'is missing; a "delay" that is an expression needs the most seconds that it may come to'
        raise KeyProblem(f"{key}.max_delay", problem)


def check_added_states(file: PlantFile, expanded: PlantFile) -> None:
    if len(expanded.states) > limits.MAX_STATES:
        added = len(expanded.states) - len(file.states)
        among = " with the disturbances" if file.disturbances else ""
        raise KeyProblem(
            "states",
            f"has {len(file.states)} entries{among}, and lags, noisy inputs and delayed sensors add {added}; "
            f"the limit is {limits.MAX_STATES}",
        )


def check_added_constants(system: System) -> None:
    if (count := len(system.constants)) > limits.MAX_CONSTANTS:
        raise KeyProblem(
            "constants",
            f"the equations use {count}, with the numbers of disturbances, lags and dead times; "
            f"the limit is {limits.MAX_CONSTANTS}",
        )
