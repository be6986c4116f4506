"""Completing a plant file's maps with what stands elsewhere: curve files, and the periods of their axes."""

import logging
import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from mapest.errors import KeyProblem, suggest
from mapest.plant.curve_file import read_curve
from mapest.plant.parameter import Parameter
from mapest.plant.resampling import SEAM, resampled
from mapest.plant.schema import PlantFile
from mapest.plant.values import CurveFile, flattened, nested

log = logging.getLogger(__name__)
MOST_NODES = 1_000_000  # far beyond the limits that are checked next; spares working through absurd grids


def complete_maps(file: PlantFile, path: Path) -> PlantFile:
    """`file`, in which every map has its axes and periods, and numbers that fit them."""
    signals = (file.sensors | file.inputs | file.states).items()
    periods = {name: signal.wraps[1] - signal.wraps[0] for name, signal in signals if signal.wraps}
    parameters = dict(file.parameters)
    for name, parameter in file.parameters.items():
        try:
            if parameter.is_map:
                parameters[name] = _completed(name, parameter, periods, path)
        except KeyProblem as problem:
            raise KeyProblem(f"parameters.{name}.{problem.key}", problem.problem) from None
    return file.model_copy(update={"parameters": parameters})


def curve_files(data: dict[str, Any]) -> dict[str, str]:
    """The file that each map of a valid plant file takes its `initial` from, as it is written there."""
    tables = data.get("parameters", {}).items()
    return {name: keys["initial"]["file"] for name, keys in tables if isinstance(keys.get("initial"), dict)}


def self_contained(data: dict[str, Any], file: PlantFile) -> dict[str, Any]:
    """A plant file's `data` with the numbers of its curve files written in. `file` is its completed form."""
    tables = dict(data.get("parameters", {}))
    for name in curve_files(data):
        chart = file.parameters[name]
        slopes = {"slopes": chart.slopes} if chart.slopes else {}
        tables[name] = {"over": chart.axes} | tables[name] | {"initial": chart.initial} | slopes
    return data | {"parameters": tables}


def _completed(name: str, parameter: Parameter, periods: dict[str, float], path: Path) -> Parameter:
    axes, curve = parameter.axes, None
    if math.prod(parameter.shape) > MOST_NODES:
        raise KeyProblem("over", f"makes {math.prod(parameter.shape):,} nodes; use far fewer")
    if isinstance(parameter.initial, CurveFile):
        curve = read_curve(path.parent / parameter.initial.file, name, list(axes))
        axes = axes or curve.axes
    periods = {axis: periods[axis] for axis in axes if axis in periods}
    kept = {axis: _within_period(axis, nodes, periods.get(axis)) for axis, nodes in axes.items()}
    _check_axes(parameter, list(axes), periods)
    keys: dict[str, Any] = {"over": kept} if kept != parameter.axes else {}
    for key in ("initial", "sd", "slopes"):
        if isinstance(values := getattr(parameter, key), list):
            keys[key] = _per_node(key, values, kept, periods, f"{path}: parameters.{name}")
    if curve:
        parameter.check_values(curve.values)
        values, slopes = resampled(curve, kept, periods, parameter.scale == "log")
        values = [min(max(value, parameter.min), parameter.max) for value in values]
        if not all(abs(value) < 1e140 for value in values):
            raise KeyProblem("over", "reaches too far beyond the nodes of the curve file")
        keys["initial"] = nested(values, tuple(map(len, kept.values())))
        if parameter.interpolant == "cubic" and parameter.slopes is None:
            keys["slopes"] = slopes
    result = parameter.completed(periods, **keys)
    result.check_values(flattened(result.initial))
    _check_monotone(result)
    return result


def _within_period(axis: str, nodes: list[float], period: float | None) -> list[float]:
    """The nodes without a last one that is the first again."""
    if period is None or (span := nodes[-1] - nodes[0]) < period * (1 - SEAM):
        return nodes
    if span > period * (1 + SEAM):
        raise KeyProblem(f"over.{axis}", f"spans {span:g}, but {axis} wraps after {period:g}; span no more")
    if len(nodes) == 2:
        raise KeyProblem(
            f"over.{axis}", f"needs a node between these two, which are one point as {axis} wraps"
        )
    return nodes[:-1]


def _check_axes(parameter: Parameter, axes: list[str], periods: dict[str, float]) -> None:
    if parameter.interpolant == "cubic" and len(axes) > 1:
        raise KeyProblem("interpolant", f'a map over {len(axes)} axes is linear along each; remove "cubic"')
    if parameter.slopes is not None and parameter.interpolant != "cubic":
        raise KeyProblem("slopes", "needs a cubic map, and one number per node")
    for key in ("slope_sd", "curvature_sd", "monotone"):
        for axis in setting if isinstance(setting := getattr(parameter, key), dict) else ():
            if axis not in axes:
                raise KeyProblem(f"{key}.{axis}", f"is not one of the map's axes; {suggest(axis, axes)}")
    for axis in periods if parameter.monotone else ():
        if not isinstance(parameter.monotone, dict) or axis in parameter.monotone:
            problem = f"{axis} wraps, so the map cannot run one way along it"
            remedy = 'name the other axes, as { AXIS = "increasing" }' if len(axes) > 1 else "remove it"
            raise KeyProblem("monotone", f"{problem}; {remedy}")


def _per_node(
    key: str, values: list[Any], axes: dict[str, list[float]], periods: dict[str, float], where: str
) -> Any:
    """`values` with one number per node. Along an axis that wraps, they may end with the first node again."""
    wanted = " lists of ".join(str(len(nodes)) for nodes in axes.values())
    problem = f"needs {'one number, or ' * (key != 'slopes')}{wanted} numbers: one per node"
    problem += f", along {', then '.join(axes)}" * (len(axes) > 1)
    uneven: set[str] = set()

    def fitted(part: Any, names: list[str]) -> Any:
        if isinstance(part, list) != bool(names):
            raise KeyProblem(key, problem)
        if not names:
            return part
        count, rows = len(axes[names[0]]), [fitted(row, names[1:]) for row in part]
        if not count <= len(rows) <= count + (names[0] in periods):
            raise KeyProblem(key, problem)
        if len(rows) > count:
            size = max(map(abs, flattened(rows)))
            ends = zip(flattened(rows[0]), flattened(rows[-1]), strict=True)
            uneven.update(names[0] for first, last in ends if abs(last - first) > SEAM * size)
        return rows[:count]

    result = fitted(values, list(axes))
    for axis in sorted(uneven):
        log.warning("%s.%s: differs at the two ends of %s, which wraps; the first counts", where, key, axis)
    return result


def _neighbours(shape: tuple[int, ...], place: int) -> Iterator[tuple[int, int, int]]:
    """Each pair of neighbouring nodes along one axis, and the first one's position on that axis."""
    stride = math.prod(shape[place + 1 :])
    for node, index in enumerate(product(*map(range, shape))):
        if index[place] + 1 < shape[place]:
            yield node, node + stride, index[place]


def _check_monotone(parameter: Parameter) -> None:
    if not parameter.directions:
        return
    values, axes = parameter.initial_values, parameter.axes
    rounding = 1e-12 * max(map(abs, values))
    for axis, sign in parameter.directions.items():
        way = "increasing" if sign > 0 else "decreasing"
        for one, other, i in _neighbours(parameter.shape, list(axes).index(axis)):
            if sign * (values[other] - values[one]) < -rounding:
                raise KeyProblem(
                    "initial",
                    f"goes from {values[one]:g} to {values[other]:g} between {axis} = {axes[axis][i]:g} and "
                    f'{axes[axis][i + 1]:g}, but "monotone" says {way}',
                )
        for slope, node in zip(parameter.slopes or (), axes[axis], strict=False):
            if sign * slope * (axes[axis][-1] - axes[axis][0]) < -rounding:
                raise KeyProblem("slopes", f'is {slope:g} at {axis} = {node:g}, but "monotone" says {way}')
