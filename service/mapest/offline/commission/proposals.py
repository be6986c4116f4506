"""What a plant file may lack."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize

from mapest.maps.map import Floats
from mapest.offline.commission.edits import TIMES, Edit, added_times, rounded, signal_path, time_name
from mapest.offline.commission.judging import resampled
from mapest.offline.fit.rewrite import Changes
from mapest.plant import Plant
from mapest.plant.parameter import Parameter

LONGEST = 300  # steps of dead time or lag, and at most a twentieth of the log
MOST_NODES = 200
Visited = dict[str, Floats]


def ramps(plant: Plant, visited: Visited) -> Iterator[Edit]:
    """Let an input that changes in most steps run straight from each to the next. Only a state feels that."""
    used = plant.used_names() - plant.advisory_inputs
    for name, signal in plant.file.inputs.items():
        if signal.between == "held" and signal.may_be_linear and name in used and plant.system.file.states:
            values = visited[name][np.isfinite(visited[name])]
            if np.count_nonzero(np.diff(values)) > len(values) / 2:
                keys: Changes = {("inputs", name, "between"): "linear"}
                yield Edit(f"{name} linear between steps", keys, cue=("between", name))


def times(plant: Plant, rows: int) -> Iterator[Edit]:
    """Add a dead time or lag, or size one that is a number; move or drop one that was added."""
    longest, used = plant.step * min(max(rows / 20, 2), LONGEST), plant.used_names() - plant.advisory_inputs
    added = added_times(plant)
    for key, words in TIMES.items():
        removals: dict[str, Changes] = {
            path[1]: {path: None, ("parameters", name): None}
            for path, name in added.items()
            if path[2] == key
        }
        for name, removal in removals.items():
            yield Edit(f"{name} without {words}", removal, simpler=True)
        for name, signal in plant.signals.items():
            given = getattr(signal, key)
            if isinstance(given, str) or (name in plant.file.inputs and name not in used):
                continue
            most = max(longest, 2 * (given or 0.0))
            guess = {"initial": given or plant.step, "sd": most / 2, "min": 0.0, "max": most}
            keys: Changes = {
                (*signal_path(plant, name), key): time_name(name, key),
                ("parameters", time_name(name, key)): guess,
            }
            yield Edit(f"{words} on {name}", keys, cue=(key, name))
            for other, removal in removals.items():
                yield Edit(f"{words} on {name} instead of {other}", removal | keys, cue=(key, name))


def _span(values: Floats) -> tuple[float, float] | None:
    values = values[np.isfinite(values)]
    if not values.size:
        return None
    low, high = np.quantile(values, [0.01, 0.99]).tolist()
    digits = 2 - math.floor(math.log10(high - low)) if high > low else 0
    return (round(low, digits), round(high, digits)) if high > low else None


def dependences(plant: Plant, visited: Visited) -> Iterator[Edit]:
    """Each plain parameter as a map over each input and state.

    No sensor is an axis: its readings would get into the free run, which would then win by copying them.
    """
    scalars = {key for signal in plant.signals.values() for key in (signal.delay, signal.lag)}
    scalars |= {each.mean for each in plant.disturbances.values()}
    axes, used = [*plant.file.inputs, *plant.file.states], plant.used_names() - plant.advisory_inputs
    for name, parameter in plant.plain.items():
        if not parameter.largest_sd or name in scalars or name not in used:
            continue
        at: tuple[str, ...] = ("parameters", name)
        guess: Changes = {(*at, "grid"): None, (*at, "initial"): parameter.initial, (*at, "sd"): parameter.sd}
        for axis in axes:
            if axis in visited and (span := _span(visited[axis])):
                over = {axis: {"from": span[0], "to": span[1], "nodes": 3}}
                keys = guess | {(*at, "over"): over}
                yield Edit(f"{name} as a map over {axis}", keys, cue=("follows", axis))


def _on_nodes(name: str, chart: Parameter, axis: str, nodes: Any) -> Changes:
    points = (
        np.linspace(nodes["from"], nodes["to"], nodes["nodes"]).tolist() if isinstance(nodes, dict) else nodes
    )
    axes = chart.axes | {axis: points}
    keys: Changes = {("parameters", name, "over", axis): nodes, ("parameters", name, "slopes"): None}
    for key, values in (("initial", chart.initial_values), ("sd", chart.sd_values)):
        if isinstance(getattr(chart, key), list):
            table = resampled(np.array(values), chart.axes, axes).reshape([len(n) for n in axes.values()])
            keys["parameters", name, key] = rounded(table.tolist(), 8)
    return keys


def _nodes(name: str, chart: Parameter, visited: Visited) -> Iterator[Edit]:
    for axis, nodes in chart.axes.items():
        count = len(nodes)
        for wanted in sorted({max((count + 1) // 2, 2), 2 * count - 1} - {count}):
            if math.prod(chart.shape) // count * wanted <= MOST_NODES:
                points = np.interp(np.linspace(0, count - 1, wanted), np.arange(count), nodes)
                even = np.allclose(np.diff(nodes), nodes[1] - nodes[0])
                new = (
                    {"from": nodes[0], "to": nodes[-1], "nodes": wanted}
                    if even
                    else rounded(points.tolist(), 8)
                )
                cue = ("follows", axis) if wanted > count else None
                yield Edit(
                    f"{wanted} nodes of {name} over {axis}", _on_nodes(name, chart, axis, new), cue=cue
                )
        if axis in visited and axis not in chart.periods and _span(visited[axis]):
            placed = np.nanquantile(visited[axis], np.linspace(0.01, 0.99, count))
            if len(new := sorted(set(rounded(placed.tolist(), 4)))) > 1 and new != nodes:
                keys = _on_nodes(name, chart, axis, new)
                yield Edit(f"the nodes of {name} where {axis} has been", keys, cue=("follows", axis))


def shapes(plant: Plant, visited: Visited) -> Iterator[Edit]:
    """Each map with other nodes, with smoothing and with the other interpolant."""
    for name, chart in plant.maps.items():
        if all(chart.sd_values):  # a node that the user has fixed stays where it is
            yield from _nodes(name, chart, visited)
        for words, bends in (("light", 30), ("strong", 3)):
            curvature = {
                axis: rounded(bends * chart.largest_sd / (nodes[-1] - nodes[0]) ** 2, 2)
                for axis, nodes in chart.axes.items()
            }
            if max(chart.shape) > 2 and curvature != chart.curvature_sd:
                yield Edit(f"{words} smoothing of {name}", {("parameters", name, "curvature_sd"): curvature})
        if len(chart.axes) == 1:
            other = "cubic" if chart.interpolant == "linear" else "linear"
            keys: Changes = {("parameters", name, "interpolant"): other, ("parameters", name, "slopes"): None}
            yield Edit(f"{other} interpolation of {name}", keys, cue=("follows", next(iter(chart.axes))))


def noises(plant: Plant, one_step: dict[str, Floats], rows: int) -> Iterator[Edit]:
    """Each sensor's noise as the first rows show it: level, and then growing with the reading."""
    for name, sensor in plant.file.sensors.items():
        predicted = one_step[f"{name}.predicted"][:rows]
        errors = one_step[f"{name}.reading"][:rows] - predicted
        known = np.isfinite(errors)
        if not sensor.fixed_noise or sensor.wraps or known.sum() < 30 or not errors[known].any():
            continue
        errors, predicted = errors[known], predicted[known]
        level = math.sqrt(math.pi / 2) * float(np.mean(np.abs(errors)))
        key: tuple[str, ...] = ("sensors", name, "noise")
        yield Edit(f"another noise level for {name}", {key: rounded(level)})
        floor, share = _growth(errors, predicted, level)
        formula = f"hypot({floor:.3g}, {share:.3g} * ({sensor.reads or name}))"
        yield Edit(f"noise that grows with {name}", {key: formula})


def _growth(errors: Floats, readings: Floats, level: float) -> tuple[float, float]:
    """The noise at a reading of zero, and its share of the reading."""
    size = float(np.mean(np.abs(readings))) or 1.0

    def cost(x: Floats) -> float:
        sd = level * np.hypot(x[0], x[1] * readings / size)
        return float(np.mean(np.log(sd) + math.sqrt(math.pi / 2) * np.abs(errors) / sd))

    floor, share = minimize(cost, np.array([0.7, 0.7]), bounds=[(0.05, 10), (0, 10)]).x
    return level * floor, level * share / size
