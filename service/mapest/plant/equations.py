"""A plant's expressions, with every name resolved."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from mapest.errors import KeyProblem, suggest
from mapest.plant.expressions import CALLED, TIME, Expression
from mapest.plant.schema import PlantFile


class Equations:
    """`by_key` holds each expression under its key in the file, such as "states.level.rate"."""

    def __init__(self, file: PlantFile, ages: Iterable[str], starts: Mapping[str, str]) -> None:
        self._file = file
        self._names = [
            *file.constants,
            *file.expressions,
            *file.inputs,
            *file.states,
            *file.parameters,
            *file.sensors,
            *file.outputs,
            *ages,
        ]
        self._tables = {name: len(p.axes) for name, p in file.parameters.items() if p.is_table}
        self._builtin = {} if "pi" in self._names else {"pi": math.pi}
        self.by_key: dict[str, Expression] = {}
        self.constants = self._work_out_constants()
        named = {name: self._add(f"expressions.{name}", text) for name, text in file.expressions.items()}
        named |= {
            name: self._add(f"outputs.{name}.value", output.value)
            for name, output in file.outputs.items()
            if name not in named
        }
        axes = {name: tuple(parameter.axes) for name, parameter in file.parameters.items() if parameter.over}
        self.order = _in_dependency_order(
            {name: each.names for name, each in named.items()}, axes, "expressions"
        )
        """The named expressions and the maps, each after all that it needs."""
        self.named = {name: named[name] for name in self.order if name in named}
        self.dynamics = {
            name: self._add(
                f"states.{name}.{'next' if state.rate is None else 'rate'}", state.rate or state.next
            )
            for name, state in file.states.items()
        }
        self.sensors = {
            name: self._add(f"sensors.{name}.reads", name if sensor.reads is None else sensor.reads)
            for name, sensor in file.sensors.items()
            if sensor.reads is not None or name in file.states or name in file.expressions
        }
        self.noises = {
            name: self._add(f"sensors.{name}.noise", sensor.noise)
            for name, sensor in file.sensors.items()
            if isinstance(sensor.noise, str)
        }
        for name in self.noises:
            self._check_noise(name)
        self.starts = {name: Expression(text) for name, text in starts.items()}
        self.conditions = {
            name: self._add(f"parameters.{name}.learn_when", parameter.learn_when)
            for name, parameter in file.parameters.items()
            if parameter.learn_when is not None
        }
        self.uses = {
            name: self._add(f"sensors.{name}.use_when", sensor.use_when)
            for name, sensor in file.sensors.items()
            if sensor.use_when is not None
        }
        fixed = {*file.constants, *(name for name, p in file.parameters.items() if not p.over)}
        self.delays = {
            name: self._add(f"{table}.{name}.delay", signal.delay)
            for table in ("inputs", "sensors")
            for name, signal in getattr(file, table).items()
            if isinstance(signal.delay, str) and signal.delay not in fixed
        }
        """The dead times that vary with the inputs, by their signal."""
        targets = {
            name: self.parse(f"feedforward.{name}.at", each.at) for name, each in file.feedforward.items()
        }
        self.targets = {name: at for name, at in targets.items() if at.literal is None}
        """Those of the feedforwards that are no plain numbers."""
        self.by_key |= {f"feedforward.{name}.at": at for name, at in self.targets.items()}
        wanted = file.estimator.derived if file.estimator.method == "bank" else {}
        self.derived = {
            name: self._add(f"estimator.derived.{name}", text) for name, text in sorted(wanted.items())
        }

    def reach(self, expressions: Iterable[Expression]) -> set[str]:
        """Every name that the expressions depend on: through named expressions, and the axes of maps."""
        return self.needed_by(name for expression in expressions for name in expression.names)

    def needed_by(self, names: Iterable[str]) -> set[str]:
        """These names, and all that they depend on."""
        found: set[str] = set()
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name not in found:
                found.add(name)
                if name in self.named:
                    waiting += self.named[name].names
                elif name in self._file.parameters:
                    waiting += self._file.parameters[name].over or ()
        return found

    def upstream(self, expression: Expression) -> set[str]:
        """Every name that affects the expression, directly or through the state equations."""
        found = self.reach([expression])
        while (
            more := found | self.reach(self.dynamics[name] for name in found if name in self.dynamics)
        ) != found:
            found = more
        return found

    def parse(self, key: str, text: str) -> Expression:
        return _parse(key, text, self._builtin, self._names, self._tables)

    def _add(self, key: str, text: str | None) -> Expression:
        self.by_key[key] = self.parse(key, text or "")
        return self.by_key[key]

    def _check_noise(self, name: str) -> None:
        """A noise that rests on constants alone is known now."""
        key, text = f"sensors.{name}.noise", str(self._file.sensors[name].noise)
        value = _parse(key, text, self._builtin | self.constants, self._names, self._tables).literal
        if value is not None and value <= 0:
            raise KeyProblem(key, f'should be greater than 0, but "{text}" is {value:g}')

    def _work_out_constants(self) -> dict[str, float]:
        texts = self._file.constants
        for name, text in texts.items():
            if text.lstrip("-") in ("nan", "inf") and text not in texts:
                raise KeyProblem(f"constants.{name}", f"should be a finite number, not {text}")
        parsed = {name: _parse(f"constants.{name}", texts[name], self._builtin, texts) for name in texts}
        self.in_constants = {name for expression in parsed.values() for name in expression.names}
        values = dict(self._builtin)
        for name in _in_dependency_order(
            {name: each.names for name, each in parsed.items()}, {}, "constants"
        ):
            value = _parse(f"constants.{name}", texts[name], values, ()).literal
            if value is None:
                raise KeyProblem(f"constants.{name}", "takes arithmetic only; move it to [expressions]")
            values[name] = value
        return {name: values[name] for name in texts}


def _parse(
    key: str,
    text: str,
    numbers: Mapping[str, float],
    names: Iterable[str],
    tables: Mapping[str, int] | None = None,
) -> Expression:
    try:
        expression = Expression(text, numbers, tables)
    except ValueError as error:
        raise KeyProblem(key, str(error)) from None
    for name in expression.names:
        if name == TIME and tables is None:
            raise KeyProblem(key, "a constant cannot use time(); move it to [expressions]")
        if name not in names and not name.endswith(CALLED):
            raise KeyProblem(key, f'unknown name "{name}"; {suggest(name, names)}')
    return expression


def _in_dependency_order(
    named: Mapping[str, Iterable[str]], maps: Mapping[str, Iterable[str]], table: str
) -> list[str]:
    """Both mappings give the names that each entry needs."""
    needs = {**named, **maps}
    graph = {name: [other for other in needs[name] if other in needs] for name in sorted(needs)}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        key = f"parameters.{cycle[0]}.over" if cycle[0] in maps else f"{table}.{cycle[0]}"
        raise KeyProblem(key, f"depends on itself: {' -> '.join(cycle)}") from None
