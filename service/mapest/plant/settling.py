"""The equations that a feedforward solves: its target is met, and what bears on that rests."""

from collections.abc import Mapping, Set

from mapest.errors import KeyProblem, suggest
from mapest.plant.expressions import Expression
from mapest.plant.system import System


class Settling:
    """It rests on the equations as written, since lags and dead times do not change where a plant settles."""

    def __init__(self, written: System, name: str) -> None:
        file, self._equations, self._key = written.file, written.equations, f"feedforward.{name}"
        self._file, self._entry = file, file.feedforward[name]
        entry, equations = self._entry, written.equations
        at = equations.targets.get(name)
        self._check(at, written)
        state = file.states.get(entry.holds)
        sensor = None if state or entry.holds in file.outputs else file.sensors[entry.holds]
        held = sensor.reads or entry.holds if sensor else entry.holds
        self.wraps = (state or sensor).wraps if state or sensor else None  # type: ignore[union-attr]
        self.target = 0.0 if at else float(equations.parse(self._key, entry.at).literal or 0.0)
        """A target that is a number stays out of the equations, so that it can be retuned."""
        miss = equations.parse(self._key, f"({held}) - ({entry.at})" if at else held)
        rests = self._solvable(miss)
        self.unknown = [*rests, entry.input]
        self.residuals = [miss, *rests.values()]
        used = equations.reach(self.residuals)
        self.given = [name for name in written.variables if name in used and name not in rests]
        """The variables that keep their estimates."""
        self.inputs = used.intersection(file.inputs) - {entry.input}

    def _check(self, at: Expression | None, written: System) -> None:
        file, entry, key = self._file, self._entry, self._key
        if entry.input not in file.inputs:
            raise KeyProblem(
                f"{key}.input", f'"{entry.input}" is no input; {suggest(entry.input, file.inputs)}'
            )
        if entry.holds not in (choices := [*file.states, *file.outputs, *self._equations.sensors]):
            problem = f'"{entry.holds}" is no state, sensor or output; {suggest(entry.holds, choices)}'
            raise KeyProblem(f"{key}.holds", problem)
        used = self._equations.reach([at] if at else []) - self._equations.named.keys()
        for other in sorted(used.intersection([*written.variables, *file.sensors, entry.input])):
            raise KeyProblem(f"{key}.at", f'depends on "{other}"; a target takes other inputs and constants')

    def _rest(self, name: str) -> Expression | None:
        """What is zero once a state has settled, or a sensor whose last reading an equation uses."""
        if state := self._file.states.get(name):
            return self._equations.parse(self._key, state.rate or f"({state.next}) - {name}")
        if name in self._equations.sensors and name not in self._equations.named:
            return self._equations.parse(self._key, f"({self._file.sensors[name].reads}) - {name}")
        return None

    def _rests(self, expression: Expression, kept: Set[str] = frozenset()) -> dict[str, Expression]:
        """The equations of all that bears on an expression, other than through what is kept."""
        rests: dict[str, Expression] = {}
        while new := {
            name: rest
            for name in sorted(self._equations.reach([expression, *rests.values()]) - rests.keys() - kept)
            if (rest := self._rest(name))
        }:
            rests |= new
        return rests

    def _solvable(self, miss: Expression) -> dict[str, Expression]:
        """The equations of all that some input moves and that can rest. The others stay as they are, such as
        a load or a shaft's angle."""
        kept = {
            name
            for name, rate in self._equations.dynamics.items()
            if self._equations.reach([rate, *self._rests(rate).values()]).isdisjoint(self._file.inputs)
        }
        while True:
            rests = self._rests(miss, kept)
            unknown = {*rests, self._entry.input}
            needs = {
                name: self._equations.reach([each]) & unknown for name, each in ({"": miss} | rests).items()
            }
            taken: dict[str, str] = {}
            # Those that settle by themselves come before the integrators.
            order = sorted(needs, key=lambda name: name != "" and name not in needs[name])
            left = [name for name in order if not _match(name, needs, taken, set())]
            if not left:
                return rests
            if "" in left or not any(self._entry.input in names for names in needs.values()):
                problem = f'input "{self._entry.input}" cannot make "{self._entry.holds}" settle at a target'
                raise KeyProblem(f"{self._key}.holds", problem)
            kept.add(left[0])


def _match(equation: str, needs: Mapping[str, set[str]], taken: dict[str, str], tried: set[str]) -> bool:
    """Give an equation an unknown of its own, if need be by giving other equations another."""
    for unknown in sorted(needs[equation] - tried):
        tried.add(unknown)
        if unknown not in taken or _match(taken[unknown], needs, taken, tried):
            taken[unknown] = equation
            return True
    return False
