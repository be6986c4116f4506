"""Letting maps change with wear, without wind-up.

Forgetting everywhere at once winds the covariance up. Widening every node on its own makes the two nodes
around a parked plant see-saw, as only their weighted sum is measured. So the nodes in use age together,
along c. The others keep an account of the time they were idle, which shows in their band at once and enters
Z when the plant comes back. No variance grows past its initial value, and every change to Z is positive
semi-definite.
"""

import math

from mapest.kernels.interpolants import copy_stencil
from mapest.kernels.jit import Record, clip, inlined, kernel, view
from mapest.kernels.layout import STENCIL

# Aging follows the operating point only once c has moved this far. If it followed every small move, each
# would count as coming back to a node, and would loosen the slope between the nodes.
DEADBAND = 0.15
IN_USE = 0.1  # share of c


@inlined
def overlap(w: Record, one: Record, other: Record) -> float:
    """c₁ᵀc₂, with slopes scaled to be comparable to values."""
    total = 0.0
    for k in range(STENCIL):
        for j in range(STENCIL):
            if one.index[k] == other.index[j]:
                total += one.c[k] * other.c[j] * w.relative_variance[one.index[k]]
    return total


@kernel
def age_map(w: Record, m: int) -> None:
    """One step of aging, at the operating point of the step that has just closed."""
    chart, present, Z, growth = w.maps[m], w.belief.at[m], view(w.Z), w.probe.c
    at, before = chart.aging_at, chart.aged
    if overlap(w, at, at) - 2.0 * overlap(w, at, present) + overlap(w, present, present) > DEADBAND**2:
        copy_stencil(at, present)
    chart.aged += chart.aging
    for k in range(STENCIL):
        node = at.index[k]
        if node < chart.first + chart.n_nodes and at.c[k] >= IN_USE:
            Z[node, node] += clip(w.cap[node] - Z[node, node], 0.0, before - w.aged[node])
            w.aged[node] = chart.aged
        room = math.sqrt(max(w.cap[node] - Z[node, node], 0.0))
        growth[k] = clip(math.sqrt(chart.aging) * at.c[k] * w.relative_variance[node], -room, room)
    for k in range(STENCIL):
        for j in range(STENCIL):
            Z[at.index[k], at.index[j]] += growth[k] * growth[j]
