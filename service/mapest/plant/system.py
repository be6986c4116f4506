"""A plant's equations as they are compiled: what the variables and the signals are, and in which order."""

from collections.abc import Collection, Mapping, Sequence

from mapest.plant.equations import Equations
from mapest.plant.expressions import TIME
from mapest.plant.parameter import Parameter
from mapest.plant.schema import PlantFile
from mapest.plant.signals import Signal


class System:
    def __init__(
        self,
        file: PlantFile,
        ages: Sequence[str] = (),
        starts: Mapping[str, str] | None = None,
        transmitters: Collection[str] = (),
    ) -> None:
        """The other arguments come with a file that is an `Expansion`."""
        self.file, self.transmitters = file, transmitters
        self.equations = Equations(file, ages, starts or {})
        parameters = file.parameters.items()
        self.plain: dict[str, Parameter] = {n: p for n, p in parameters if not p.over}
        self.maps: dict[str, Parameter] = {n: p for n, p in parameters if p.over and not p.is_table}
        self.tables: dict[str, Parameter] = {n: p for n, p in parameters if p.is_table}
        self.variables = [*file.states, *self.plain, *self.maps]
        self.signals = [*file.inputs, *file.sensors, TIME, *ages]
        used = self.equations.reach(self.equations.by_key.values())
        self.constants = sorted(used.intersection(self.equations.constants))

    def is_steady(self, name: str) -> bool:
        """Whether a map has one operating point throughout a step, and for all sigma points."""
        file = self.file
        undelayed = {name for name, signal in file.inputs.items() if not signal.is_buffered}
        readings = file.sensors.keys() - file.states.keys() - file.expressions.keys()
        return self.maps[name].axes.keys() <= undelayed | readings

    def first_value(self, duration: float | str) -> float:
        """A `delay` or `lag` in seconds. For one that is learned, its first guess."""
        if not isinstance(duration, str):
            return duration
        initial = (
            self.plain[duration].initial if duration in self.plain else self.equations.constants[duration]
        )
        assert isinstance(initial, float)
        return initial

    def longest(self, signal: Signal) -> float:
        """The most seconds that its `delay` can come to without a retune."""
        parameter = self.plain.get(signal.delay) if isinstance(signal.delay, str) else None
        if parameter and (parameter.sd != 0 or parameter.drift):
            return parameter.max
        return signal.max_delay or self.first_value(signal.delay or 0.0)

    def flows(self) -> dict[str, list[str]]:
        """For each signal whose dead time varies, the inputs that it varies with."""
        return {
            name: sorted(self.equations.reach([delay]) & self.file.inputs.keys())
            for name, delay in self.equations.delays.items()
        }
