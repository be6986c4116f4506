"""Writing a signal's `lag`, `noise` and `delay` out as equations, with states that the user never sees.

An input `u` with a lag, for example, becomes a state that follows the raw input, and `u` itself an expression
for that state. The whole steps of a dead time need no equation: the kernels keep past values for those.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mapest.plant.schema import PlantFile, State
from mapest.plant.signals import Input, Sensor

SHORTEST = 1e-6  # steps; a lag of 0 counts as this
UNKNOWN = 1e3  # times a sensor's noise: the sd of a state that only the first reading can set


class Expansion:
    def __init__(self, file: PlantFile, flows: Mapping[str, Sequence[str]]) -> None:
        """`flows` has the inputs that each varying dead time depends on."""
        self._step, self._sensed = file.step, file.states.keys() | file.expressions.keys()
        self._constants, self._expressions = dict(file.constants), dict(file.expressions)
        self._states = dict(file.states)
        self._taken = {*file.constants, *self._sensed, *file.inputs, *file.sensors, *file.parameters}
        self._taken |= {*file.estimator.derived, *file.outputs}
        self.starts: dict[str, str] = {}
        """For an added state, the expression that it starts from."""
        self.transmitters: set[str] = set()
        """The added states that sensors read."""
        self.ages = [self._new_name(f"{name}_age") for name in file.sensors]
        """For each sensor, a name for the whole steps of dead time that its reading was moved back by.
        If the dead time varies, it stands for the share of a step that is left over."""
        raws = {name: self._raw_name(name, signal) for name, signal in file.inputs.items()}
        # These terms add nothing, but show which equations a flow bears on.
        self._flows = {name: "".join(f" + 0 * {raws[flow]}" for flow in flows[name]) for name in flows}
        inputs = {raws[name]: signal for name, signal in file.inputs.items()}
        for name, signal in file.inputs.items():
            if raws[name] != name:
                self._expand_input(name, signal, raws[name])
        sensors = {
            name: self._expand_sensor(name, sensor, age)
            for (name, sensor), age in zip(file.sensors.items(), self.ages, strict=True)
        }
        tables = {"constants": self._constants, "expressions": self._expressions, "states": self._states}
        self.file = file.model_copy(update=tables | {"inputs": inputs, "sensors": sensors})

    def _new_name(self, name: str) -> str:
        return hidden_name(name, self._taken)

    def _add(self, table: dict[str, Any], name: str, value: Any) -> str:
        table[name := self._new_name(name)] = value
        return name

    def _seconds(self, name: str, given: float | str) -> str:
        """A number becomes a constant, so that it can be retuned."""
        return given if isinstance(given, str) else self._add(self._constants, name, repr(given))

    def _follower(self, name: str, source: str, signal: Input | Sensor, sd: float) -> str:
        """A state that follows `source` with the signal's lag."""
        assert signal.lag is not None
        lag, state = self._seconds(f"{name}_lag", signal.lag), self._new_name(f"{name}_lagged")
        rate = f"{_difference(source, state, signal.wraps)} / max({lag}, {SHORTEST * self._step!r})"
        self._states[state], self.starts[state] = State(rate=rate, sd=sd, wraps=signal.wraps), source
        return state

    def _raw_name(self, name: str, signal: Input) -> str:
        plain = signal.lag is None and signal.noise is None and not isinstance(signal.delay, str)
        return name if plain else self._new_name(f"{name}_raw")

    def _expand_input(self, name: str, signal: Input, raw: str) -> None:
        acting = raw
        if name in self._flows:
            acting = f"({acting}{self._flows[name]})"
        elif isinstance(signal.delay, str):  # this shows which equations the dead time bears on
            acting = f"({acting} + 0 * {signal.delay})"
        if signal.noise:
            error = State(next="0", sd=signal.noise, noise=signal.noise / math.sqrt(self._step))
            acting = f"({acting} + {self._add(self._states, f'{name}_error', error)})"
        self._expressions[name] = acting if signal.lag is None else self._follower(name, acting, signal, 0.0)

    def _expand_sensor(self, name: str, sensor: Sensor, age: str) -> Sensor:
        if (sensor.lag is None and sensor.delay is None) or not (sensor.reads or name in self._sensed):
            return sensor
        reads = self._add(self._expressions, f"{name}_true", sensor.reads or name)
        sd = UNKNOWN * (sensor.fixed_noise or 1.0)
        if sensor.lag is not None:
            self.transmitters.add(reads := self._follower(name, reads, sensor, sd))
        if sensor.delay is not None:  # the rest of the dead time lies between this step and the one before
            before = self._add(self._states, f"{name}_before", State(next=reads, sd=sd, wraps=sensor.wraps))
            if name in self._flows:
                share = f"({age}{self._flows[name]})"
            else:
                share = f"({self._seconds(f'{name}_delay', sensor.delay)} / {self._step!r} - {age})"
            self.starts[before] = reads
            reads = f"{reads} + {share} * {_difference(before, reads, sensor.wraps)}"
        return sensor.model_copy(update={"reads": reads})


def hidden_name(name: str, taken: set[str]) -> str:
    """A name like `name` that is not yet taken. It is added to those that are."""
    name = "".join(letter if letter.isalnum() else "_" for letter in f"x{name}")
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _difference(one: str, other: str, wraps: list[float] | None) -> str:
    """`one - other`, the shorter way round if they wrap."""
    if not wraps:
        return f"({one} - {other})"
    period = wraps[1] - wraps[0]
    return f"(({one} - {other} + {period / 2!r}) % {period!r} - {period / 2!r})"


def with_implied_keys(file: PlantFile) -> PlantFile:
    """A learned dead time or lag is never negative, and a sensor that reads a wrapping state wraps too."""
    durations = {
        key
        for signal in (*file.inputs.values(), *file.sensors.values())
        for key in (signal.delay, signal.lag)
    }
    parameters = {
        name: parameter.model_copy(update={"min": max(parameter.min, 0.0)})
        if name in durations
        else parameter
        for name, parameter in file.parameters.items()
    }
    sensors = dict(file.sensors)
    for name, sensor in file.sensors.items():
        if (state := file.states.get((sensor.reads or name).strip())) and state.wraps and not sensor.wraps:
            sensors[name] = sensor.model_copy(update={"wraps": state.wraps})
    return file.model_copy(update={"parameters": parameters, "sensors": sensors})
