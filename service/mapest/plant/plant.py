"""A validated plant file. Each method makes further checks of its own."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from mapest.plant import checks, size
from mapest.plant.curves import complete_maps
from mapest.plant.disturbances import with_disturbances
from mapest.plant.expansion import Expansion, with_implied_keys
from mapest.plant.expressions import CALLED, TIME
from mapest.plant.influence import Influence
from mapest.plant.schema import PlantFile
from mapest.plant.settling import Settling
from mapest.plant.signals import Signal
from mapest.plant.system import System
from mapest.plant.wiring import Wiring
from mapest.support import tomlfile

SPARE_DELAY = 4096  # steps


class Plant(Wiring):
    def __init__(self, data: dict[str, Any], path: Path, method: str | None = None) -> None:
        """`data` is the parsed TOML; `method` overrides the file's."""
        if method is not None and isinstance(options := data.get("estimator", {}), dict):
            data = data | {"estimator": options | {"method": method}}
        self.data, self.method_override = data, method
        file = tomlfile.validate(PlantFile, data, path)
        with tomlfile.blame(path):
            file = complete_maps(with_implied_keys(file), path)
            checks.check_sizes(file)
            size.check_text(file)
            checks.check_names(file)
            file, self.disturbances = with_disturbances(file)
            self.file = file
            """Its states include the disturbances, which come last."""
            checks.check_axes(file)
            self.written = written = System(file)
            """The equations as the user wrote them."""
            checks.check_axis_expressions(written)
            checks.check_durations(written)
            added = Expansion(file, written.flows())
            checks.check_added_states(file, added.file)
            same = added.file == file
            self.system = (
                written if same else System(added.file, added.ages, added.starts, added.transmitters)
            )
            """The equations that the filters run, with lags, noisy inputs and dead times written out."""
            checks.check_added_constants(self.system)
            size.check_operations(self.system)
            self.settlings = {name: Settling(written, name) for name in file.feedforward}
        self.equations, self.influence = written.equations, Influence(self.system.file, self.system.equations)
        super().__init__(file.name, file.service, path)
        self.step = file.step
        self.stale_after = file.service.stale_after or max(3 * file.step, 1.0)
        longest = max(map(written.longest, (*file.inputs.values(), *file.sensors.values())))
        self.delay_steps = math.ceil(longest / file.step)
        self.longest_delay = max(2 * self.delay_steps, SPARE_DELAY)
        """The steps of dead time that the buffers have room for, so that it can be retuned."""
        self.plain, self.maps, self.tables = written.plain, written.maps, written.tables
        self.signals: dict[str, Signal] = {**file.inputs, **file.sensors}
        self.variables = written.variables
        self.outputs = [*self.variables, *self.equations.derived, *file.outputs, *file.feedforward]
        """The names in an estimate."""
        if (options := file.estimator).method == "arx":
            self.outputs = [
                *options.coefficients,
                "gain",
                *(f"tau{k + 1}" for k in range(options.output_lags)),
                "prbs",
            ]

    @classmethod
    def load(cls, path: Path | str, method: str | None = None) -> Self:
        return cls.from_bytes(tomlfile.read_bytes(Path(path)), Path(path), method)

    @classmethod
    def from_bytes(cls, content: bytes, path: Path, method: str | None = None) -> Self:
        return cls(tomlfile.parse(content, path), path, method)

    def with_method(self, method: str) -> Self:
        return type(self)(self.data, self.path, method)

    def valid_range(self, name: str) -> tuple[float, float]:
        """A signal's `valid` range. An input without one may lie a hundred ranges beyond a map over it."""
        signal = self.signals[name]
        axes = [parameter.axes[name] for parameter in self.maps.values() if name in parameter.axes]
        if "valid" in signal.model_fields_set or not axes or name not in self.file.inputs or signal.wraps:
            return signal.valid[0], signal.valid[1]
        first, last = min(nodes[0] for nodes in axes), max(nodes[-1] for nodes in axes)
        return first - 100 * (last - first), last + 100 * (last - first)

    @cached_property
    def units(self) -> dict[str, str]:
        """By name, for all that have one. A feedforward has that of its input, unless it names its own."""
        file = self.file
        units = {name: file.inputs[entry.input].unit for name, entry in file.feedforward.items()}
        for table in (file.feedforward, file.outputs, file.parameters, file.states, self.signals):
            units |= {name: quantity.unit for name, quantity in table.items() if quantity.unit}
        return {name: unit for name, unit in units.items() if unit}

    @cached_property
    def advisory_inputs(self) -> set[str]:
        """The inputs that only outputs and feedforwards use, so that nothing is learned from them."""
        equations, derived = self.equations, ("outputs.", "feedforward.")
        by_key = equations.by_key.items()
        advice = equations.reach(each for key, each in by_key if key.startswith(derived))
        advice |= equations.needed_by(self.file.outputs)
        model = equations.reach(
            each for key, each in by_key if not key.startswith((*derived, "expressions."))
        )
        return advice.intersection(self.file.inputs) - model - equations.needed_by(self.maps)

    def used_names(self) -> set[str]:
        """Every name that an equation, a dead time or a lag depends on."""
        durations = [key for s in self.signals.values() for key in (s.delay, s.lag) if isinstance(key, str)]
        used = self.equations.reach(self.equations.by_key.values()).union(durations)
        return {name.removesuffix(CALLED) if name != TIME else name for name in used}
