"""What an estimator has learned, in a form that belongs to no method."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mapest.maps import priors
from mapest.maps.map import Floats, Grid, Map, frozen
from mapest.plant import Plant


@dataclass(frozen=True)
class Entry:
    """One parameter's share of a memory."""

    unit: str
    grid: Grid | None
    part: slice


@dataclass(frozen=True, eq=False)
class Memory:
    """The vectors hold the plain parameters first, then the grid vector of each map."""

    plant: str
    method: str
    entries: dict[str, Entry]
    mean: Floats
    covariance: Floats
    visits: Floats
    baseline: Floats
    """NaN where none is set."""
    baseline_sd: Floats
    age: float = 0.0
    """Seconds of learning."""
    frozen: list[str] = field(default_factory=list)
    extra: dict[str, Any] = field(default_factory=dict)
    """What only `method` understands: plain numbers, strings and arrays."""

    @classmethod
    def blank(cls, plant: Plant) -> Self:
        """All zeros, laid out for the plant."""
        entries, size = {}, 0
        for name, parameter in (plant.plain | plant.maps).items():
            grid = priors.grid_of(parameter) if parameter.over else None
            entries[name] = Entry(parameter.unit, grid, slice(size, size + parameter.coefficients))
            size += parameter.coefficients
        method = plant.file.estimator.method
        return cls(
            plant.name,
            method,
            entries,
            np.zeros(size),
            np.zeros((size, size)),
            np.zeros(size),
            *np.full((2, size), np.nan),
        )

    @classmethod
    def prior(cls, plant: Plant) -> Self:
        """What the plant file alone says."""
        memory = cls.blank(plant)
        for name, entry in memory.entries.items():
            parameter = plant.file.parameters[name]
            mean, memory.covariance[entry.part, entry.part] = priors.prior(parameter)
            memory.mean[entry.part] = np.clip(mean, parameter.min, parameter.max)
        return memory

    def map(self, name: str, plant: Plant) -> Map:
        entry, parameter = self.entries[name], plant.maps[name]
        assert entry.grid
        places = entry.grid.cells + entry.part.start
        blocks = self.covariance[places[:, :, None], places[:, None, :]]
        z, visits = frozen(self.mean[entry.part]), frozen(self.visits[entry.part])
        return Map(name, parameter.unit, entry.grid, z, blocks, visits, (parameter.min, parameter.max))
