"""A validated plant file. Each method makes further checks of its own."""

from pathlib import Path
from typing import Any, Self

from mapest.plant import checks
from mapest.plant.curves import complete_maps
from mapest.plant.equations import Equations
from mapest.plant.influence import Influence
from mapest.plant.parameter import Parameter
from mapest.plant.schema import PlantFile
from mapest.plant.signals import Signal
from mapest.plant.wiring import Wiring
from mapest.support import tomlfile


class Plant(Wiring):
    def __init__(self, data: dict[str, Any], path: Path, method: str | None = None) -> None:
        """`data` is the parsed TOML; `method` overrides the file's."""
        if method is not None and isinstance(options := data.get("estimator", {}), dict):
            data = data | {"estimator": options | {"method": method}}
        self.data, self.method_override = data, method
        file = tomlfile.validate(PlantFile, data, path)
        with tomlfile.blame(path):
            self.file = file = complete_maps(file, path)
            checks.check_sizes(file)
            checks.check_names(file)
            checks.check_axes(file)
            self.equations = Equations(file)
        self.influence = Influence(file, self.equations)
        super().__init__(file.name, file.service, path)
        self.step = file.step
        self.stale_after = file.service.stale_after or max(3 * file.step, 1.0)
        self.maps: dict[str, Parameter] = {
            n: p for n, p in file.parameters.items() if p.over and not p.is_table
        }
        self.tables: dict[str, Parameter] = {n: p for n, p in file.parameters.items() if p.is_table}
        self.plain: dict[str, Parameter] = {n: p for n, p in file.parameters.items() if not p.over}
        self.signals: dict[str, Signal] = {**file.inputs, **file.sensors}
        self.variables = [*file.states, *self.plain, *self.maps]
        self.outputs = [*self.variables, *self.equations.derived]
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
        if "valid" in signal.model_fields_set or not axes or name not in self.file.inputs:
            return signal.valid[0], signal.valid[1]
        first, last = min(nodes[0] for nodes in axes), max(nodes[-1] for nodes in axes)
        return first - 100 * (last - first), last + 100 * (last - first)

    def used_constants(self) -> list[str]:
        used = self.equations.reach(self.equations.by_key.values())
        return sorted(used.intersection(self.equations.constants))
