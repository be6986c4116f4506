"""Moving a bank's grid to where the probability is, with the same number of points."""

import math

from mapest.kernels.bank.records import LOG_WEIGHT, Bank, GridAxis
from mapest.kernels.runtime.arithmetic import clip, copy_matrix
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view

NEGLIGIBLE = 12.0  # a point whose log weight is this far below the best holds no probability


@kernel
def refine_grid(bank: Bank, n_variables: int) -> None:
    for a in range(bank.n_axes):
        axis = bank.grid[a]
        first, last = occupied(bank, axis)
        width = axis.nodes[axis.size - 1] - axis.nodes[0]
        # One empty node stays on each side. Probability at an edge widens the grid, up to the plant file's.
        low = axis.nodes[first - 1] if first > 0 else max(axis.nodes[0] - 0.25 * width, axis.lowest)
        high = (
            axis.nodes[last + 1]
            if last < axis.size - 1
            else min(axis.nodes[last] + 0.25 * width, axis.highest)
        )
        grows = low < axis.nodes[0] or high > axis.nodes[axis.size - 1]
        if axis.size >= 5 and (grows or 1e-9 * (axis.highest - axis.lowest) < high - low < 0.6 * width):
            respace(bank, n_variables, axis, low, high)


@inlined
def occupied(bank: Bank, axis: GridAxis) -> tuple[int, int]:
    """The first and last node of the axis that hold any probability."""
    filters, top, first, last = view(bank.filters), -math.inf, axis.size - 1, 0
    for p in range(len(filters)):
        top = max(top, filters[p, LOG_WEIGHT])
    for p in range(len(filters)):
        if filters[p, LOG_WEIGHT] > top - NEGLIGIBLE:
            node = p // axis.stride % axis.size
            first, last = min(first, node), max(last, node)
    return first, last


@inlined
def respace(bank: Bank, n_variables: int, axis: GridAxis, low: float, high: float) -> None:
    """Each new point takes the parabola through its three nearest old ones, which is exact for a Gaussian."""
    old, new, nodes = view(bank.priors), view(bank.filters), axis.nodes
    copy_matrix(old, new)
    for p in range(len(new)):
        node = p // axis.stride % axis.size
        value, nearest = low + (high - low) * node / (axis.size - 1), 0
        for k in range(axis.size):
            nearest = k if abs(nodes[k] - value) < abs(nodes[nearest] - value) else nearest
        inside = clip(value, nodes[0], nodes[axis.size - 1])
        middle = min(max(nearest, 1), axis.size - 2)
        a, b, c = nodes[middle - 1], nodes[middle], nodes[middle + 1]
        left, right = (
            (inside - b) * (inside - c) / ((a - b) * (a - c)),
            (inside - a) * (inside - b) / ((c - a) * (c - b)),
        )
        centre, near = p + (middle - node) * axis.stride, old[p + (nearest - node) * axis.stride]
        for column in range(new.shape[1]):
            new[p, column] = near[column]
        below, level, above = old[centre - axis.stride], old[centre], old[centre + axis.stride]
        unevenness = abs(below[LOG_WEIGHT] - above[LOG_WEIGHT]) + abs(level[LOG_WEIGHT] - above[LOG_WEIGHT])
        if unevenness < 1e5:  # the equations have failed at none of the three
            for column in range(bank.belief + n_variables):
                new[p, column] = (
                    level[column]
                    + left * (below[column] - level[column])
                    + right * (above[column] - level[column])
                )
        new[p, bank.belief + axis.variable] = value
    for node in range(axis.size):
        nodes[node] = low + (high - low) * node / (axis.size - 1)
