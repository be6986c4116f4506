"""Fitting a memory to a plant file that has changed since it was saved."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from mapest.errors import InputError
from mapest.maps import scale
from mapest.maps.map import Floats, Grid
from mapest.memory.memory import Entry, Memory

log = logging.getLogger(__name__)
NEW_DETAIL = 0.05  # share of the prior sd for what the old nodes could not show


def same_layout(one: Memory, other: Memory) -> bool:
    return list(one.entries) == list(other.entries) and all(
        entry.scale == other.entries[name].scale and _same_grid(entry.grid, other.entries[name].grid)
        for name, entry in one.entries.items()
    )


def carry_over(saved: Memory, prior: Memory, path: Path) -> Memory:
    """`saved`, laid out as `prior` is. What it does not hold comes from `prior`."""
    if saved.plant != prior.plant:
        raise InputError(
            f'{path}: belongs to the plant "{saved.plant}", not to "{prior.plant}"; use another file'
        )
    if saved.entries and not saved.entries.keys() & {*prior.entries, *prior.tables}:
        raise InputError(
            f"{path}: holds {', '.join(saved.entries)}, none of which this plant has; use another file"
        )
    kept = []
    for name, old in saved.entries.items():
        new = prior.entries.get(name)
        if name in prior.tables:
            log.warning("%s: %s is a fixed table now, so what was learned about it is left out", path, name)
            continue
        if new is None or _axes(old) != _axes(new):
            log.warning(
                "%s: %s is gone or has other axes now, so what was learned about it is left out", path, name
            )
            continue
        if old.unit and new.unit and old.unit != new.unit:
            log.warning(
                '%s: %s was learned in "%s" and is now in "%s"; reset it if the scale differs',
                path,
                name,
                old.unit,
                new.unit,
            )
        if old.scale != new.scale == "log" and (lost := np.count_nonzero(saved.mean[old.values] <= 0)):
            log.warning(
                '%s: %s has scale = "log" now, so %d value(s) of 0 or less start afresh', path, name, lost
            )
        kept.append(name)
    return transfer(saved, kept, prior)


def _axes(entry: Entry) -> set[str]:
    return set(entry.grid.over) if entry.grid else set()


def _same_grid(one: Grid | None, other: Grid | None) -> bool:
    if one is None or other is None:
        return one is other
    layouts = [
        (grid.interpolant, grid.periods, [(axis, nodes.tolist()) for axis, nodes in grid.over.items()])
        for grid in (one, other)
    ]
    return layouts[0] == layouts[1]


def transfer(saved: Memory, kept: list[str], prior: Memory) -> Memory:
    """`prior`, with what `saved` knows about the `kept` parameters."""
    result = replace(
        prior.copy(),
        age=saved.age,
        time=saved.time,
        noises=saved.noises,
        disturbances=saved.disturbances,
        sensors=saved.sensors,
        wear={name: saved.wear[name] for name in kept if name in saved.wear},
        form=saved.form if saved.method == prior.method else {},
        frozen=[name for name in saved.frozen if name in prior.entries],
        extra=saved.extra if saved.method == prior.method and same_layout(saved, prior) else {},
    )
    saved = _restated(saved, kept, prior)
    moves = {name: _move(saved.entries[name].grid, prior.entries[name].grid) for name in kept}

    def moved(name: str, rows: Floats) -> Floats:
        move = moves[name]
        return rows if move is None else move @ rows

    for name, move in moves.items():
        old, new = saved.entries[name], prior.entries[name]
        for other in kept:
            block = moved(other, saved.covariance[saved.entries[other].part, old.part])
            result.covariance[new.part, prior.entries[other].part] = moved(name, block.T)
        for field in ("mean", "visits", "baseline", "baseline_sd", "margin"):
            getattr(result, field)[new.part] = moved(name, getattr(saved, field)[old.part])
        if move is not None and old.grid and new.grid:
            beyond = _beyond(old.grid, new.grid)
            places = np.arange(new.part.start, new.part.stop)
            result.covariance[places, places] += prior.covariance[places, places] * (
                NEW_DETAIL**2 + beyond**2
            )
            result.visits[new.part] = np.maximum(result.visits[new.part], 0) * (beyond == 0)
            result.baseline_sd[new.part] = np.sqrt(
                move**2 @ saved.baseline_sd[old.part] ** 2 + prior.covariance[places, places] * beyond**2
            )
    return result


def _restated(saved: Memory, kept: list[str], prior: Memory) -> Memory:
    """`saved` on its own nodes, but on the scales of `prior`, and without what the old plant file fixed."""
    result = saved.copy()
    for name in kept:
        old, new = saved.entries[name], prior.entries[name]
        # On the same nodes, a value that was fixed is left to the rules, which also release what rests on it.
        void = (saved.covariance.diagonal()[old.values] == 0) & (not _same_grid(old.grid, new.grid))
        if old.scale != new.scale:
            void |= (saved.mean[old.values] <= 0) & (new.scale == "log")
            _rescale(result, old, new.scale)
        if void.any():
            basis = (_basis(new.grid, _nodes(old.grid)) if old.grid and new.grid else np.eye(1))[void]
            places = old.part.start + np.flatnonzero(void)
            result.mean[places] = basis @ prior.mean[new.part]
            result.covariance[places, :] = result.covariance[:, places] = result.visits[places] = 0.0
            result.covariance[np.ix_(places, places)] = basis @ prior.covariance[new.part, new.part] @ basis.T
            if not np.isnan(saved.baseline[places[0]]):
                result.baseline[places] = result.mean[places]
                result.baseline_sd[places] = np.sqrt(np.maximum(result.covariance[places, places], 0.0))
    return result


def _rescale(memory: Memory, entry: Entry, to: str) -> None:
    """Put an entry on another scale, in place. The values and sd that are shown stay, as do correlations."""
    part, count = entry.part, entry.values.stop - entry.values.start

    def converted(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
        values = scale.shown(entry.scale, mean[:count])
        spreads = scale.shown_sd(entry.scale, mean[:count], sd[:count])
        if to == "log":  # a value without a logarithm is as good as unknown
            spreads, values = np.where(values <= 0, 1e3, spreads), np.where(values <= 0, 1.0, values)
        per_slope = (1 / values if to == "log" else values)[: len(mean) - count]
        return (
            np.concatenate([scale.internal(to, values), mean[count:] * per_slope]),
            np.concatenate([scale.internal_sd(to, values, spreads), sd[count:] * per_slope]),
        )

    before = np.sqrt(np.maximum(memory.covariance.diagonal()[part], 0.0))
    memory.margin[part] = converted(memory.mean[part], memory.margin[part])[1] * (
        memory.mean[part] > 0 if to == "log" else 1
    )
    memory.mean[part], after = converted(memory.mean[part], before)
    factors = np.divide(after, before, out=np.zeros(len(before)), where=before > 0)
    memory.covariance[part, :] *= factors[:, None]
    memory.covariance[:, part] *= factors
    memory.baseline[part], memory.baseline_sd[part] = converted(
        memory.baseline[part], memory.baseline_sd[part]
    )


def _basis(grid: Grid, points: dict[str, Floats]) -> Floats:
    """The matrix that takes the grid vector to the map's values at the points."""
    cell, c = grid.stencil(*(points[axis] for axis in grid.over))
    basis = np.zeros((len(cell), grid.cells.max() + 1))
    np.put_along_axis(basis, grid.cells[cell], c, axis=1)
    return basis


def _nodes(grid: Grid) -> dict[str, Floats]:
    meshes = np.meshgrid(*grid.over.values(), indexing="ij")
    return {axis: mesh.ravel() for axis, mesh in zip(grid.over, meshes, strict=True)}


def _move(old: Grid | None, new: Grid | None) -> Floats | None:
    """The matrix that takes the old grid vector to the new one; None if they are laid out alike."""
    if old is None or new is None or _same_grid(old, new):
        return None
    if new.interpolant == "linear":
        return _basis(old, _nodes(new))
    ((axis, nodes),) = new.closed.items()
    fine = {axis: np.interp(np.arange(8 * len(nodes) - 7) / 8, np.arange(len(nodes)), nodes)}
    return np.asarray(np.linalg.lstsq(_basis(new, fine), _basis(old, fine))[0], dtype=float)


def _beyond(old: Grid, new: Grid) -> Floats:
    """For each new coefficient, how far it lies outside the old nodes: 0 within, 1 from one spacing on."""
    distance = np.zeros(new.n_nodes)
    for axis, points in _nodes(new).items():
        if axis in old.periods:
            continue
        nodes = old.over[axis]
        distance = np.maximum(
            distance, np.maximum(nodes[0] - points, points - nodes[-1]) / np.diff(nodes).mean()
        )
    return np.tile(np.minimum(distance, 1.0), 2 if new.interpolant == "cubic" else 1)
