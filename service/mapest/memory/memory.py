"""What an estimator has learned, in a form that belongs to no method."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from mapest.maps import monotone, priors
from mapest.maps.map import Floats, Grid, Map, frozen, shown_blocks
from mapest.plant import Plant


@dataclass(frozen=True)
class Entry:
    """One parameter's share of a memory."""

    unit: str
    grid: Grid | None
    part: slice
    scale: str = "linear"
    """Under "log", the memory and the bounds are of the parameter's logarithm."""
    # The rest comes from the plant file, and is not saved.
    bounds: tuple[float, float] = (-math.inf, math.inf)
    linked: frozenset[str] = frozenset()
    """The parameters that are learned from the same sensors."""
    directions: dict[str, int] = field(default_factory=dict)
    """Those of a monotone map."""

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
    margin: Floats
    """A standard deviation that is added to each one shown, for errors that the filter does not know of."""
    noises: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each sensor, the learned noise levels that lie above the plant file's."""
    disturbances: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The place, size and memory of each one in force, by the key of its sensor, input or table."""
    sensors: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each sensor, its unit and what was known about it, such as its trust and its jump."""
    wear: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each parameter with a baseline, where the plant has run since, and the trend of its wear."""
    form: dict[str, Any] = field(default_factory=dict)
    """The form that dual was working in. It is empty if that is not known."""
    age: float = 0.0
    """Seconds of learning."""
    time: float = 0.0
    """That of the last step."""
    frozen: list[str] = field(default_factory=list)
    extra: dict[str, Any] = field(default_factory=dict)
    """What only `method` understands: plain numbers, strings and arrays."""
    tables: frozenset[str] = frozenset()
    """The plant file's fixed tables, which have no entry. They are not saved."""

    @classmethod
    def blank(cls, plant: Plant) -> Self:
        """All zeros, laid out for the plant."""
        entries, size = {}, 0
        for name, parameter in (plant.plain | plant.maps).items():
            grid = priors.grid_of(parameter) if parameter.over else None
            part, bounds = slice(size, size + parameter.coefficients), priors.bounds_of(parameter)
            linked = plant.influence.linked[name]
            entries[name] = Entry(
                parameter.unit, grid, part, parameter.scale, bounds, linked, parameter.directions
            )
            size += parameter.coefficients
        method = plant.file.estimator.method
        return cls(
            plant.name,
            method,
            entries,
            np.zeros(size),
            np.zeros((size, size)),
            np.zeros(size),
            np.full(size, np.nan),
            np.full(size, np.nan),
            np.zeros(size),
            tables=frozenset(plant.tables),
        )

    @classmethod
    def prior(cls, plant: Plant) -> Self:
        """What the plant file alone says."""
        memory = cls.blank(plant)
        for name, entry in memory.entries.items():
            part = entry.part
            memory.mean[part], memory.covariance[part, part] = priors.prior(plant.file.parameters[name])
        memory.constrain(memory.entries)
        return memory

    def constrain(self, entries: dict[str, Entry]) -> None:
        """Move the mean, in place, to within the bounds and the monotone directions of `entries`."""
        for entry in entries.values():
            if entry.grid and entry.directions:
                z, variances = self.mean[entry.part], self.covariance.diagonal()[entry.part]
                z[:] = monotone.project(z, variances, entry.grid, entry.directions)
                # Clipping keeps the order of the nodes, but a cubic map's slopes have to follow it.
                self.mean[entry.values] = np.clip(self.mean[entry.values], *entry.bounds)
                z[:] = monotone.project(z, variances, entry.grid, entry.directions)
            else:
                self.mean[entry.values] = np.clip(self.mean[entry.values], *entry.bounds)

    def copy(self) -> Self:
        arrays: dict[str, Any] = {k: v.copy() for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def map(self, name: str, plant: Plant) -> Map:
        """One of the plant's maps or tables."""
        if name in plant.tables:
            return priors.table_map(name, plant.tables[name])
        entry, parameter = self.entries[name], plant.maps[name]
        assert entry.grid
        places = entry.grid.cells + entry.part.start
        blocks = shown_blocks(self.covariance[places[:, :, None], places[:, None, :]], self.margin[places])
        z, visits = frozen(self.mean[entry.part]), frozen(self.visits[entry.part])
        return Map(name, parameter.unit, entry.grid, z, blocks, visits, priors.bounds_of(parameter))
