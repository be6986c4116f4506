"""The standard deviation of something that depends on several variables, from its slope along each."""

import math

from mapest.kernels.derived.records import Room
from mapest.kernels.filter.belief import Belief
from mapest.kernels.honesty.bands import margin_at
from mapest.kernels.honesty.records import Bands
from mapest.kernels.maps.interpolants import covariance, interpolate
from mapest.kernels.maps.records import Maps, Stencil
from mapest.kernels.model import STANDARD, Derivation, Model
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view


@inlined
def show(model: Model, bands: Bands, room: Room, i: int, variance: float) -> None:
    """Add variable i's margin to its variance, as in its own band."""
    margin = bands.margin[i]
    if i >= model.n_scalars and model.method != STANDARD:
        margin = margin_at(model, bands, room.at[i - model.n_scalars])
    room.sd[i] = math.sqrt(max(variance, 0.0) + margin * margin)


@kernel
def between_maps(maps: Maps, i: int, one: Stencil, k: int, other: Stencil) -> float:
    """The covariance of the maps of variables i and k, with the open step's downdates applied."""
    total = covariance(view(maps.Z), one, other)
    for d in range(maps.n_downdates):
        downdate = maps.downdates[d]
        within = downdate.first <= one.index[0] < downdate.last
        if within and not (has(downdate.held, i) and has(downdate.held, k)):
            total -= interpolate(one, downdate.g) * interpolate(other, downdate.g)
    return total


@kernel
def between(model: Model, belief: Belief, maps: Maps, room: Room, i: int, k: int, settled: bool) -> float:
    """The covariance of variables i and k < i. A `settled` map counts without how it strays just now."""
    m, n, curves = i - model.n_scalars, k - model.n_scalars, maps.curves
    if m < 0 or not maps.coupled:
        return 0.0 if m >= 0 and settled and model.method != STANDARD else float(belief.P[i, k])
    if n < 0:
        now, before = interpolate(room.at[m], curves.C[k]), interpolate(curves.at[m], curves.C[k])
    else:
        now = between_maps(maps, i, room.at[m], k, room.at[n])
        before = between_maps(maps, i, curves.at[m], k, curves.at[n])
    return now + (float(belief.P[i, k]) - before if model.persistence and not settled else 0.0)


@inlined
def variance_of(model: Model, belief: Belief, maps: Maps, room: Room, spec: Derivation) -> float:
    """After `show`, with the slopes in the room."""
    total = 0.0
    for a in range(spec.n_given):
        i = spec.given[a]
        total += (room.slope[i] * room.sd[i]) ** 2
        for b in range(a):
            k = spec.given[b]
            weight = 2.0 * room.slope[i] * room.slope[k]
            total += weight * between(model, belief, maps, room, i, k, spec.n_unknown > 0)
    return max(total, 0.0)
