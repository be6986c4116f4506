"""The monotone map nearest to the one that has been learned.

Learning goes on freely. If each violation were put right in the learned map itself, noise could push
neighbouring nodes apart but never together, and flat stretches would tilt. Nodes count by how well they are
known, so one that has never been visited gives way to one that has, and a fixed node does not move.
"""

from mapest.kernels.maps.records import Maps, Probes
from mapest.kernels.model import Chart, Model
from mapest.kernels.runtime.arithmetic import clip, copy_vector, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats

PASSES = 10  # over several axes, ordering along one may upset another
FIXED = 1e30  # the weight of a fixed node, where 1 is that of the least certain one


@kernel
def order_map(model: Model, maps: Maps, chart: Chart) -> None:
    """Put the monotone map into its part of `maps.probes.ordered`."""
    z, weights = maps.probes.ordered[chart.first : chart.last], maps.probes.weights
    copy_vector(z, maps.curves.z[chart.first :], len(z))
    for turn in range(PASSES + 1):
        stride, ordered = chart.n_nodes, True
        for a in range(chart.n_axes):
            size, direction = chart.axes[a].size, chart.axes[a].direction
            stride //= size
            for line in range(chart.n_nodes // size if direction else 0):
                start = line // stride * stride * size + line % stride
                if not is_ordered(z[start:], stride, size, direction):
                    if turn == 0 and ordered:
                        weigh_nodes(model, maps, chart)
                    ordered = False
                    if turn < PASSES:
                        pool(maps.probes, z[start:], weights[start:], stride, size, direction)
                    else:
                        level(z[start:], weights[start:], stride, size, direction)
        if ordered:
            break
    if chart.cubic:
        limit_slopes(chart, z)


@inlined
def is_ordered(z: Floats, stride: int, size: int, direction: int) -> bool:
    ordered = True
    for k in range(1, size):
        ordered &= not direction * (z[k * stride] - z[(k - 1) * stride]) < 0.0
    return ordered


@inlined
def weigh_nodes(model: Model, maps: Maps, chart: Chart) -> None:
    """The inverse of each node's variance, with the open step's downdates applied."""
    weights, largest = maps.probes.weights, 0.0
    for k in range(chart.n_nodes):
        node = chart.first + k
        weights[k] = view(maps.Z)[node, node]
        for d in range(maps.n_downdates):
            downdate = maps.downdates[d]
            if downdate.first <= node < downdate.last and not has(downdate.held, chart.variable):
                weights[k] -= downdate.g[node] ** 2
        largest = max(largest, weights[k])
    for k in range(chart.n_nodes):
        fixed = model.cap[chart.first + k] == 0.0
        weights[k] = FIXED if fixed else largest / max(weights[k], 1e-14 * largest)


@inlined
def pool(probes: Probes, z: Floats, weights: Floats, stride: int, size: int, direction: int) -> None:
    """Isotonic regression along one line: neighbours that are out of order share their weighted mean."""
    means, sums, ends, count = probes.pools[0], probes.pools[1], probes.ends, 0
    for k in range(size):
        mean, weight = z[k * stride], weights[k * stride]
        while count and direction * (mean - means[count - 1]) < 0.0:
            count -= 1
            total = weight + sums[count]
            heavier, lighter = (mean, means[count]) if weight > sums[count] else (means[count], mean)
            mean, weight = heavier + (lighter - heavier) * min(weight, sums[count]) / total, total
        means[count], sums[count], ends[count] = mean, weight, k
        count += 1
    count = 0
    for k in range(size):
        count += k > ends[count]
        z[k * stride] = means[count]


@inlined
def level(z: Floats, weights: Floats, stride: int, size: int, direction: int) -> None:
    """Remove the little disorder that is left, in a way that upsets no other axis."""
    for k in range(1, size):
        if direction * (z[k * stride] - z[(k - 1) * stride]) < 0.0 and weights[k * stride] < FIXED:
            z[k * stride] = z[(k - 1) * stride]
    for k in range(size - 2, -1, -1):
        if direction * (z[(k + 1) * stride] - z[k * stride]) < 0.0:
            z[k * stride] = z[(k + 1) * stride]


@inlined
def limit_slopes(chart: Chart, z: Floats) -> None:
    """A cubic is monotone if no slope is over three times that of a chord beside it (Fritsch and Carlson)."""
    axis, n = chart.axes[0], chart.n_nodes
    for k in range(n - 1):
        steepest = 3.0 * axis.direction * (z[k + 1] - z[k]) / (axis.nodes[k + 1] - axis.nodes[k])
        for end in range(n + k, n + k + 2):
            z[end] = axis.direction * clip(axis.direction * z[end], 0.0, steepest)
