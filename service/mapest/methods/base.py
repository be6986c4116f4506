"""What the estimator asks of a method, and the part of the workspace that all methods share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mapest.errors import InputError, KeyProblem, suggest
from mapest.estimate import Columns
from mapest.kernels import layout
from mapest.maps.map import Floats, Map, describe
from mapest.memory.memory import Memory
from mapest.methods import native
from mapest.plant import Plant
from mapest.plant.codegen import generate


def mask(names: Sequence[str], chosen: Iterable[str]) -> int:
    """One bit for each of `names` that is among `chosen`, as a signed 64-bit number."""
    bits = sum(1 << names.index(name) for name in set(chosen).intersection(names))
    return bits - (1 << 64) if bits >> 63 else bits


def point_at(table: Any, matrix: Floats) -> None:
    """Let a TABLE record refer to `matrix`, which the caller has to keep alive."""
    assert matrix.flags.c_contiguous
    table["address"], (table["rows"], table["columns"]) = matrix.ctypes.data, matrix.shape


def require(plant: Plant, table: str, key: str) -> None:
    for name, entry in getattr(plant.file, table).items():
        if getattr(entry, key) is None:
            raise KeyProblem(
                f"{table}.{name}.{key}", f'is missing; method "{plant.file.estimator.method}" needs it'
            )


def require_readings(plant: Plant) -> None:
    for name in plant.file.sensors:
        if name not in plant.equations.sensors:
            problem = f"is missing; say what the sensor measures ({suggest(name, plant.file.states)})"
            raise KeyProblem(f"sensors.{name}.reads", problem)


def possible_range(plant: Plant, name: str) -> tuple[float, float]:
    """An input's `valid` range. Without one, a value a hundred ranges beyond a map over it is invalid."""
    signal = plant.file.inputs[name]
    axes = [parameter.axes[name] for parameter in plant.maps.values() if name in parameter.axes]
    if "valid" in signal.model_fields_set or not axes:
        return signal.valid[0], signal.valid[1]
    first, last = min(nodes[0] for nodes in axes), max(nodes[-1] for nodes in axes)
    return first - 100 * (last - first), last + 100 * (last - first)


def refuse_maps(plant: Plant) -> None:
    for name in plant.maps:
        problem = f'method "{plant.file.estimator.method}" learns no maps; use "dual" or "joint"'
        raise KeyProblem(f"parameters.{name}.over", problem)


class Method(ABC):
    WORKSPACE: ClassVar[np.dtype[Any]]
    KERNEL: ClassVar[Callable[..., None]]
    RELEASES_GIL = False
    BUILD_TO_CHECK = False
    """Whether only setting it up shows if it can serve a plant."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.columns = Columns(
            plant.outputs, list(plant.maps), list(plant.file.inputs), list(plant.file.sensors)
        )
        self.kernel = native.compile_kernel(type(self).KERNEL, self.WORKSPACE, self.RELEASES_GIL)
        self.work = np.zeros(1, self.WORKSPACE)
        self.w: Any = self.work[0]
        self._lay_out_frame()

    @classmethod
    @abstractmethod
    def check(cls, plant: Plant) -> None:
        """Raise KeyProblem if this method cannot serve the plant."""

    @classmethod
    def structure(cls, plant: Plant) -> dict[str, Any]:
        """The method's own keys that a running estimator cannot change."""
        return {}

    def _lay_out_frame(self) -> None:
        w, plant, equations = self.w, self.plant, self.plant.equations
        inputs = list(plant.file.inputs)
        w["n_inputs"], w["n_sensors"] = len(inputs), len(plant.file.sensors)
        w["n_states"], w["n_variables"] = len(plant.file.states), len(plant.variables)
        w["n_maps"], w["n_outputs"] = len(plant.maps), len(self.columns.names)
        w["clock"]["step"] = plant.step
        w["equations"] = native.compile_equations(generate(plant, layout.POINTS))
        w["discrete"] = mask(plant.variables, (n for n, s in plant.file.states.items() if s.rate is None))
        w["dynamics_inputs"] = mask(inputs, equations.reach(equations.dynamics.values()))
        w["unknown_inputs"] = w["used_inputs"] = mask(inputs, equations.reach(equations.by_key.values()))
        for sensor, expression in zip(w["sensors"], equations.sensors.values(), strict=False):
            used = equations.reach([expression])
            sensor["variables"], sensor["inputs"] = mask(plant.variables, used), mask(inputs, used)
            sensor["reads_states"] = not used.isdisjoint(plant.file.states)
        self._lay_out_reach()
        w["protect"] = True
        w["sensors"]["last"] = w["sensors"]["band"] = w["clock"]["former"] = np.nan
        w["estimate"][self.columns.input :] = np.nan

    def _lay_out_reach(self) -> None:
        """Which parameters each signal bears on, so that its trouble leaves the others alone."""
        plant, equations = self.plant, self.plant.equations
        causes = [equations.upstream(expression) for expression in equations.sensors.values()]
        for sensor, names in zip(self.w["sensors"], causes, strict=False):
            # Through a state that they share, one sensor moves what another one learns from.
            linked = set().union(
                names, *(other for other in causes if other & names & plant.file.states.keys())
            )
            sensor["reach"] = mask(plant.variables, linked & plant.file.parameters.keys())
        for record, name in zip(self.w["inputs"], plant.file.inputs, strict=False):
            record["drives"] = mask(
                plant.variables,
                (s for s, rate in equations.dynamics.items() if name in equations.upstream(rate)),
            )
            for sensor, names in zip(self.w["sensors"], causes, strict=False):
                record["reach"] |= sensor["reach"] if name in names else 0

    def retune(self, plant: Plant) -> None:
        """Take the tuning and constants of a plant with the same structure."""
        self.plant, w, file = plant, self.w, plant.file
        w["clock"]["max_gap"], w["substeps"] = file.estimator.max_gap, file.estimator.substeps
        constants = [plant.equations.constants[name] for name in plant.used_constants()]
        w["constant"][: len(constants)] = constants
        for record, sensor in zip(w["sensors"], file.sensors.values(), strict=False):
            record["noise"], record["gate"] = (sensor.noise or 0.0) ** 2, sensor.gate
            record["low"], record["high"] = sensor.valid
            record["period"] = min(1.5 * (sensor.period or 0.0) / plant.step, 1e15)
        for record, name in zip(w["inputs"], file.inputs, strict=False):
            record["low"], record["high"] = possible_range(plant, name)
        for i, name in enumerate(plant.variables):
            entry = file.states.get(name) or file.parameters[name]
            w["low"][i], w["high"][i] = entry.min, entry.max
            w["initial"][i] = 0.0 if name in plant.maps else entry.initial
            w["initial_variance"][i] = (entry.sd or 0.0) ** 2
        for i, state in enumerate(file.states.values()):
            w["process_noise"][i] = (state.noise or 0.0) ** 2 * plant.step

    @abstractmethod
    def memory(self) -> Memory:
        """A copy of what has been learned."""

    @abstractmethod
    def recall(self, memory: Memory) -> None:
        """Go on from a memory that fits the plant, with the states afresh."""

    def prior(self) -> Memory:
        """What is known before any data."""
        return Memory.prior(self.plant)

    @property
    def parameters(self) -> list[str]:
        """What can be learned, in the order of the variables after the states."""
        return [*self.plant.plain, *self.plant.maps]

    def names_in(self, field: str) -> list[str]:
        """The parameters in one of the workspace's masks."""
        bits = int(self.w[field]) >> len(self.plant.file.states)
        return [name for i, name in enumerate(self.parameters) if bits >> i & 1]

    def set_frozen(self, names: Iterable[str]) -> None:
        self.w["frozen"] = mask([*self.plant.file.states, *self.parameters], names)

    def _remembered(self) -> Memory:
        """A blank memory with what every method keeps."""
        return replace(Memory.blank(self.plant), age=float(self.w["age"]), frozen=self.names_in("frozen"))

    def _resume(self, memory: Memory) -> None:
        """Take what every method keeps, and let the next sample be a first one."""
        self.w["age"], self.w["lessons"], self.w["frozen"] = memory.age, memory.age / self.plant.step, 0
        self.set_frozen(memory.frozen)
        self.w["clock"]["started"] = False

    def reports(self) -> list[tuple[str, dict[str, Any]]]:
        """Topics and bodies to publish once a second."""
        return [("map", describe(self.map(name))) for name in self.plant.maps]

    def reasons(self) -> Iterator[str]:
        """The method's own reasons for its status."""
        yield from ()

    def facts(self) -> dict[str, Any]:
        """What the method chose by itself."""
        return {}

    def posterior(self) -> dict[str, Any]:
        raise InputError(f'only method "bank" has a posterior, not "{self.plant.file.estimator.method}"')

    def map(self, name: str) -> Map:
        raise KeyError(name)

    def set_baseline(self, name: str) -> None:
        raise KeyError(name)
