"""What an estimator has learned, in a form that belongs to no method."""

import math
from dataclasses import dataclass, field, replace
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
    # These two come from the plant file, and are not saved.
    bounds: tuple[float, float] = (-math.inf, math.inf)
    linked: frozenset[str] = frozenset()
    """The parameters that are learned from the same sensors."""

    @property
    def values(self) -> slice:
        """Its part without a cubic map's slopes."""
        return slice(self.part.start, self.part.start + (self.grid.n_nodes if self.grid else 1))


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
            part, bounds = slice(size, size + parameter.coefficients), (parameter.min, parameter.max)
            entries[name] = Entry(parameter.unit, grid, part, bounds, plant.influence.linked[name])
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
            part = entry.part
            memory.mean[part], memory.covariance[part, part] = priors.prior(plant.file.parameters[name])
            memory.mean[entry.values] = np.clip(memory.mean[entry.values], *entry.bounds)
        return memory

    def copy(self) -> Self:
        arrays: dict[str, Any] = {k: v.copy() for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def map(self, name: str, plant: Plant) -> Map:
        entry, parameter = self.entries[name], plant.maps[name]
        assert entry.grid
        places = entry.grid.cells + entry.part.start
        blocks = self.covariance[places[:, :, None], places[:, None, :]]
        z, visits = frozen(self.mean[entry.part]), frozen(self.visits[entry.part])
        return Map(name, parameter.unit, entry.grid, z, blocks, visits, (parameter.min, parameter.max))
