"""True gain curves for the pump. Each takes volts, as a number or an array, and gives mL/s/V."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

Curve = Callable[[Any], Any]


def true_gain(voltage: Any) -> Any:
    """The reference pump's curve."""
    return 24 * (1 - math.e ** (-voltage / 2.5)) - 0.06 * voltage**2


def tanh_gain(voltage: Any) -> Any:
    """17 + 4 tanh((u − 5) / 2) − 0.02 u²."""
    return 17 + 4 * (1 - 2 / (math.e ** (voltage - 5) + 1)) - 0.02 * voltage**2


def on_nodes(curve: Curve, nodes: Iterable[float]) -> Curve:
    """`curve` at the nodes and straight between them, so that a linear map can follow it exactly.

    Beyond the nodes, the first and last lines go on.
    """
    points = [(node, float(curve(node))) for node in sorted(set(map(float, nodes)))]
    if len(points) < 2:
        raise ValueError("a curve needs at least two different nodes")
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
    bends = [
        (x, (after - before) / 2)
        for (x, _), (before, after) in zip(points[1:-1], pairwise(slopes), strict=True)
    ]
    first, at_first = points[0]

    def gain(voltage: Any) -> Any:
        total = at_first + slopes[0] * (voltage - first)
        for node, bend in bends:
            total = total + bend * (voltage - node + abs(voltage - node))
        return total

    return gain


CURVES: dict[str, Curve] = {"reference": true_gain, "tanh": tanh_gain}
