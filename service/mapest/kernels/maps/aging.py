"""Letting maps change with wear, without wind-up.

Forgetting everywhere at once winds the covariance up. Widening every node on its own makes the two nodes
around a parked plant see-saw, as only their weighted sum is measured. So the nodes in use age together,
along c. The others keep an account of the time they were idle, which shows in their band at once and enters
Z when the plant comes back. No variance grows past its initial value, and every change to Z is positive
semi-definite.
"""

import math

from mapest.kernels.maps.interpolants import copy_stencil
from mapest.kernels.maps.records import Maps, Stencil
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import clip
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view

# Aging follows the operating point only once c has moved this far. If it followed every small move, each
# would count as coming back to a node, and would loosen the slope between the nodes.
DEADBAND = 0.15
IN_USE = 0.1  # a node is in use while its coefficient is at least this


@inlined
def overlap(model: Model, one: Stencil, other: Stencil) -> float:
    """c₁ᵀc₂, with slopes scaled to be comparable to values."""
    total = 0.0
    for k in range(one.n):
        for j in range(other.n):
            if one.index[k] == other.index[j]:
                total += one.c[k] * other.c[j] * model.relative_variance[one.index[k]]
    return total


@inlined
def age_through_gap(model: Model, maps: Maps, steps: float) -> None:
    """No node was in use for these steps, so each gets them on its account."""
    for m in range(model.n_maps):
        maps.courses[m].aged += steps * model.charts[m].aging


@kernel
def age_map(model: Model, maps: Maps, m: int) -> None:
    """One step of aging, at the operating point of the step that has just closed."""
    chart, course, Z, growth = model.charts[m], maps.courses[m], view(maps.Z), maps.probes.at.c
    at, present, before = course.aging_at, maps.curves.at[m], course.aged
    moved = overlap(model, at, at) - 2.0 * overlap(model, at, present) + overlap(model, present, present)
    if moved > DEADBAND**2:
        copy_stencil(at, present)
    course.aged += chart.aging
    for k in range(at.n):
        node = at.index[k]
        if node < chart.first + chart.n_nodes and at.c[k] >= IN_USE:
            Z[node, node] += clip(model.cap[node] - Z[node, node], 0.0, before - maps.aged[node])
            maps.aged[node] = course.aged
        room = math.sqrt(max(model.cap[node] - Z[node, node], 0.0))
        growth[k] = clip(math.sqrt(chart.aging) * at.c[k] * model.relative_variance[node], -room, room)
    for k in range(at.n):
        for j in range(at.n):
            Z[at.index[k], at.index[j]] += growth[k] * growth[j]
