"""What the estimator asks of a method, and what all methods do alike."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self

import numpy as np

from mapest.errors import InputError
from mapest.estimate import Columns
from mapest.findings import Finding
from mapest.kernels.frame.clock import UNIX_TIME
from mapest.kernels.protection import machine
from mapest.kernels.protection.records import SHIFTED
from mapest.kernels.runtime.records import Record
from mapest.kernels.step.frame import Frame, Work
from mapest.maps.map import Floats, Map, describe
from mapest.memory import rules
from mapest.memory.memory import Memory
from mapest.methods import native
from mapest.methods.buffers import Buffers
from mapest.methods.description import describe_structure, describe_tuning
from mapest.methods.events import Event, Events
from mapest.methods.survival import put, take
from mapest.plant import Plant
from mapest.support.bits import mask

BATCH = 1 << 16  # samples per kernel call, so that Ctrl-C is heard


def prepare_frame(work: Frame, plant: Plant) -> None:
    """Ready a new workspace for the plant's first sample, all but its tuning."""
    describe_structure(work.model, plant, plant.system)
    work.clock.max_late = plant.file.estimator.max_late
    work.clock.step, work.clock.former, work.signals.unknown = plant.step, np.nan, work.model.used_inputs
    for sensor in work.guard.sensors[: work.model.n_sensors]:
        sensor.history.last, sensor.history.band, sensor.history.roughness = np.nan, np.nan, 1.0
        sensor.history.spread = 1.0


def units_differ(unit: str, other: str | None) -> bool:
    """Giving a unit where there was none changes nothing."""
    return bool(unit and other and unit != other)


def _certainties(plant: Plant) -> list[Any]:
    """What a plant file states as certain about its parameters."""
    return [
        (
            p.min,
            p.max,
            p.monotone,
            [None if sd else value for value, sd in zip(p.initial_values, p.sd_values, strict=True)],
        )
        for p in (plant.plain | plant.maps).values()
    ]


class Method(ABC, Generic[Work]):
    """Owns a workspace, which no code outside this folder touches."""

    WORKSPACE: type[Work]
    KERNEL: ClassVar[Callable[..., None]]
    BUILD_TO_CHECK = False
    """Whether only setting it up shows if it can serve a plant."""
    _room: Floats | None = None
    _attached: tuple[Callable[[int], None], Floats] | None = None

    def __init__(self, plant: Plant) -> None:
        work, file = self.WORKSPACE(), plant.file
        self.plant, self.work, self.model = plant, work, work.model
        self.columns = Columns(
            plant.outputs, plant.maps, file.inputs, file.sensors, file.outputs, file.feedforward
        )
        prepare_frame(work, plant)
        work.report.estimate[self.columns.input :] = np.nan
        self._twins: list[Method[Work]] = []
        self._buffers: Buffers | None = None
        self._events: Events | None = None

    @classmethod
    def build(cls, plant: Plant) -> Self:
        """A method that is ready for samples."""
        method = cls(plant)

        def twin() -> Frame:
            method._twins.append(cls(plant))
            return method._twins[-1].work

        method._buffers = Buffers(plant, method.work, twin)
        method._buffers.tune(plant)
        method._events = Events(method.work, method._twins) if method._twins else None
        return method

    @property
    def copies(self) -> "list[Method[Work]]":
        """Itself, and those that take past steps again for it."""
        return [self, *self._twins]

    def _happen(self, event: Event) -> None:
        """Carry out a command or a retune, which the twins get when they reach the present step."""
        event(self)
        if self._events:
            self._events.add(event, self)

    def tuning(self) -> tuple[Plant, int, int]:
        """What commands and retunes change, apart from the state of the estimate."""
        return self.plant, self.model.frozen, self.model.pinned

    def take_tuning(self, tuning: tuple[Plant, int, int]) -> None:
        plant, self.model.frozen, self.model.pinned = tuning
        if plant is not self.plant:
            self.plant = plant
            self._tune()

    @classmethod
    @abstractmethod
    def check(cls, plant: Plant) -> None:
        """Raise KeyProblem if this method cannot serve the plant."""

    @classmethod
    def structure(cls, plant: Plant) -> dict[str, Any]:
        """The method's own keys that a running estimator cannot change."""
        return {}

    def attach(self, samples: Floats, estimates: Floats) -> tuple[Callable[[int], None], int]:
        """A function and its argument. Each call takes all rows of `samples` and fills in `estimates`."""
        self.work.samples.point_at(samples)
        self.work.estimates.point_at(estimates)
        self._attached = self._kernel(), samples
        self._connect()
        return self._attached[0], self.work.pointer

    def _connect(self) -> None:
        """Set `take`, which is that function with whatever the method does in Python after each call."""
        if self._attached:
            self.take = self._attached[0]

    def room(self) -> int:
        """The most samples that one call of `take` should get."""
        return BATCH

    def _kernel(self) -> Callable[[int], None]:
        return native.compile_kernel(type(self).KERNEL)

    @property
    def samples(self) -> int:
        """How many it has been given."""
        return self.work.clock.samples

    @property
    def parameters(self) -> list[str]:
        """What can be learned, in the order of the variables after the states."""
        return [*self.plant.plain, *self.plant.maps]

    @property
    def learnable(self) -> list[str]:
        """The parameters that the plant file does not fix."""
        fixed = [
            name
            for name, p in self.plant.file.parameters.items()
            if not p.largest_sd and p.sd is not None and not p.drift
        ]
        return [name for name in self.parameters if name not in fixed]

    def names_in(self, variables: int) -> list[str]:
        """The parameters in a mask."""
        return [name for i, name in enumerate(self.parameters, self.model.n_states) if variables >> i & 1]

    def _mask_of(self, parameters: Collection[str]) -> int:
        return mask([*self.plant.system.file.states, *self.parameters], parameters)

    @property
    def frozen(self) -> list[str]:
        return self.names_in(self.model.frozen)

    def prior(self) -> Memory:
        """What is known before any data."""
        return Memory.prior(self.plant)

    @abstractmethod
    def memory(self) -> Memory:
        """A copy of what has been learned."""

    def snapshot(self) -> Callable[[], Memory]:
        """`memory` in two parts, for a caller that cannot wait. This part only copies.

        The function that it returns does the rest. Call that once, from any thread, while the estimator goes
        on. Its memory is valid until the next snapshot, which uses the same room.
        """
        return self._snapshot(self.make_room())

    def make_room(self) -> Floats:
        """The room for a snapshot's largest array. It is filled once and kept, because the first write to
        new memory takes several times as long as a copy."""
        if self._room is None:
            self._room = np.full(self._bulk(), np.nan)
        return self._room

    def _bulk(self) -> tuple[int, ...]:
        """The shape of that room."""
        return (0,)

    def _snapshot(self, room: Floats) -> Callable[[], Memory]:
        memory = self.memory()
        return lambda: memory

    def _remembered(self) -> Memory:
        """A blank memory with what every method keeps."""
        progress, blank = self.work.progress, Memory.blank(self.plant)
        return replace(blank, age=progress.age, time=progress.t, frozen=self.frozen, sensors=self._sensors())

    def _records_of(self, j: int) -> dict[str, Record]:
        """The records that hold what is known about sensor j."""
        return {"trust": self.work.guard.sensors[j]}

    def _sensors(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"unit": sensor.unit}
            | {key: take(record, self.model) for key, record in self._records_of(j).items()}
            for j, (name, sensor) in enumerate(self.plant.file.sensors.items())
        }

    @abstractmethod
    def _load(self, memory: Memory) -> None:
        """Take the parameters from a memory that fits the plant, and leave the states as they are."""

    def _restart(self) -> None:
        """Let the next sample be a first one."""
        self.work.clock.started = False

    def _tune(self) -> None:
        """Put the tuning of `self.plant` in force."""
        describe_tuning(self.model, self.plant, self.plant.system)
        self.model.learnable = self._mask_of(self.learnable)
        self.work.clock.max_gap = self.plant.file.estimator.max_gap

    # What follows applies `memory.rules`.

    def recall(self, memory: Memory) -> None:
        """Go on from a memory that fits the plant, with the states afresh."""
        pinned = rules.pinned_among(memory.frozen, (), self.learnable)
        self.model.frozen, self.model.pinned = self._mask_of(memory.frozen), self._mask_of(pinned)
        self.work.progress.age = memory.age
        for sensor in self.work.guard.sensors[: self.model.n_sensors]:
            sensor.taught = sensor.confirmed = memory.age / self.plant.step
        self._restart()
        self._load(rules.repinned(memory, (), pinned, memory) if pinned else memory)
        if self._events:
            self._events.level(self.tuning())

    def restore(self, memory: Memory) -> None:
        """After a restart: `recall`, and go on with what was known about the sensors."""
        units = {name: sensor.unit for name, sensor in self.plant.file.sensors.items()}
        changed = {
            name for name, saved in memory.sensors.items() if units_differ(saved["unit"], units.get(name))
        }
        self.recall(
            replace(memory, noises={name: memory.noises[name] for name in memory.noises.keys() - changed})
        )
        if memory.time > UNIX_TIME:  # any other clock may have started again
            self.work.progress.t = memory.time
        for j, name in enumerate(units):
            for key, record in self._records_of(j).items() if name not in changed else ():
                put(record, self.model, memory.sensors.get(name, {}).get(key, {}))

    def reset(self, names: Collection[str]) -> None:
        self.recall(rules.reset(self.memory(), names, self.prior()))

    def retune(self, plant: Plant) -> None:
        """Take the tuning and constants of a plant with the same structure."""
        self._happen(lambda method: method._retune(plant))
        if self._buffers:
            self._buffers.tune(plant)

    def _retune(self, plant: Plant) -> None:
        changed, self.plant = _certainties(plant) != _certainties(self.plant), plant
        self._tune()
        if changed:
            self._load(rules.obeying(self.memory(), self.prior()))
            self._set_frozen(self.frozen)
        estimate = self.work.report.estimate  # a late sample gets this again
        for k, name in enumerate(plant.variables):
            entry = plant.file.states.get(name) or plant.file.parameters[name]
            estimate[k] = min(max(estimate[k], entry.min), entry.max)

    def _bound(self, values: Floats, n: int) -> None:
        """Clip the first n variables, along the last dimension of `values`."""
        values[..., :n] = np.clip(values[..., :n], self.model.low[:n], self.model.high[:n])

    def freeze(self, names: Collection[str]) -> None:
        self._happen(lambda method: method._set_frozen({*method.frozen, *names}))

    def resume(self, names: Collection[str]) -> None:
        self._happen(lambda method: method._set_frozen(set(method.frozen).difference(names)))

    def _set_frozen(self, names: Collection[str]) -> None:
        before = self.names_in(self.model.pinned)
        after = rules.pinned_among(names, before, self.learnable)
        if set(names) == set(self.frozen) and after == before:
            return
        self.model.frozen = self._mask_of(names)
        if after != before:
            memory = rules.repinned(self.memory(), before, after, self.prior())
            self.model.pinned = self._mask_of(after)
            self._load(memory)

    def jumped(self) -> list[str]:
        """The sensors whose jump is neither over nor accepted."""
        sensors = zip(self.columns.sensors, self.work.guard.sensors, strict=False)
        return [name for name, sensor in sensors if sensor.jump and sensor.state >= SHIFTED]

    def accept(self, name: str) -> None:
        """Take a sensor that has jumped as right from now on."""
        self._happen(lambda method: method._accept(name) if name in method.jumped() else None)

    def _accept(self, name: str) -> None:
        machine.enter(self.work.guard.sensors[self.columns.sensors.index(name)], machine.ACCEPTED)

    def reports(self) -> list[tuple[str, dict[str, Any]]]:
        """Topics and bodies to publish once a second."""
        return [("map", describe(self.map(name))) for name in self.plant.maps]

    def counters(self) -> dict[str, int]:
        """What the referee has done."""
        return {"takeovers": 0, "undone": 0, "reopened": 0}

    def findings(self) -> Iterator[Finding]:
        """What the method itself has noticed."""
        yield from ()

    def has_checked_fit(self) -> bool:
        return False

    def noise_of(self, j: int) -> float | None:
        """The standard deviation in force for sensor j, if it has one."""
        spec = self.model.sensors[j]
        variance = self.work.guard.sensors[j].noise if spec.computed else spec.noise
        return math.sqrt(variance) if variance > 1e-200 else None

    def facts(self) -> dict[str, Any]:
        """What the method found or chose by itself."""
        return {"disturbances": {}, "jitter": {}}

    def posterior(self) -> dict[str, Any]:
        raise InputError(f'only method "bank" has a posterior, not "{self.plant.file.estimator.method}"')

    def map(self, name: str) -> Map:
        raise KeyError(name)

    def set_baseline(self, name: str) -> None:
        raise InputError(f'method "{self.plant.file.estimator.method}" has no map and keeps no baseline')

    def wear(self) -> tuple[dict[str, dict[str, Any]], Iterable[Finding]]:
        """The measures of each parameter that has a baseline, and the findings on them."""
        return {}, ()


def unstable(needed: int, plant: Plant) -> Iterator[Finding]:
    """The finding for a step in which the plant file's `substeps` were too few."""
    if needed:
        text = (
            f"the integration is unstable with substeps = {plant.file.estimator.substeps}: "
            "the plant has a faster "
            'time constant than that can follow, so more were taken. Use substeps = "auto", '
            f"or about {needed:,}"
        )
        yield Finding("substeps", None, needed, text)
