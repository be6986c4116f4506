"""The maps' offsets, which are where the filter and the maps meet."""

import math

from mapest.kernels.filter.belief import Belief
from mapest.kernels.filter.sigma import Sigma
from mapest.kernels.frame.equations import Points
from mapest.kernels.maps.dual import adapt_map, comes_back, move_offset, variance_of_move
from mapest.kernels.maps.interpolants import interpolate, locate_present
from mapest.kernels.maps.joint import carry_through_correction, tie_offset, variance_at
from mapest.kernels.maps.records import Curves, Maps
from mapest.kernels.model import DUAL, JOINT, Model
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask


@kernel
def anchor_offset(model: Model, held: Floats, belief: Belief, maps: Maps, m: int) -> None:
    """Make map m's offset refer to the present operating point."""
    chart, curves, P = model.charts[m], maps.curves, belief.P
    i, to = chart.variable, curves.at[m] if model.method == JOINT else maps.probes.at
    locate_present(chart, maps.courses[m], belief.x, held, curves.here[m], to)
    if model.method == JOINT:  # the offset is the map's own error there
        tie_offset(model, maps, m)
        for k in range(model.n_variables):
            P[i, k] = P[k, i] = interpolate(to, curves.C[k])
        return
    afresh = comes_back(model, maps, m, to)
    for k in range(model.n_variables if afresh else 0):
        belief.x[i] = P[i, k] = P[k, i] = 0.0
    P[i, i] += move_offset(model, maps, m, to, afresh)


@inlined
def clear_offsets(model: Model, belief: Belief, offsets: Mask) -> None:
    for i in range(model.n_scalars, model.n_variables):
        if has(offsets, i):
            belief.x[i] = 0.0


@inlined
def correct_maps_jointly(
    model: Model, belief: Belief, maps: Maps, sigma: Sigma, innovation: float, S: float, held: Mask
) -> None:
    """After `fuse_reading`: the nodes take the same reading, which leaves nothing for the offsets."""
    carry_through_correction(model, maps, sigma.L, sigma.slope, sigma.cross, innovation, S, held)
    clear_offsets(model, belief, model.offsets)


@inlined
def hand_over_offsets(model: Model, belief: Belief, maps: Maps, taught: Mask) -> None:
    """After a step's readings, under dual and standard: adapt the maps, and bound what is left."""
    for m in range(model.n_maps):
        i = model.charts[m].variable
        if model.method == DUAL and has(taught, i):
            belief.x[i] = adapt_map(model, maps, m, belief.x[i], belief.P[i, i])
        if model.charts[m].bounded:  # or the offset would wind up behind the bounds
            value = interpolate(maps.curves.here[m], maps.curves.z)
            belief.x[i] = clip(belief.x[i], min(model.low[i] - value, 0.0), max(model.high[i] - value, 0.0))


@inlined
def describe_parameter(model: Model, held: Floats, belief: Belief, maps: Maps, m: int) -> tuple[float, float]:
    """The value of map m plus its offset at the present operating point, and its standard deviation."""
    chart, here, at = model.charts[m], maps.probes.here, maps.probes.at
    i = chart.variable
    locate_present(chart, maps.courses[m], belief.x, held, here, at)
    value = clip(interpolate(here, maps.curves.z) + belief.x[i], model.low[i], model.high[i])
    if model.method == JOINT:
        return value, math.sqrt(variance_at(maps, i, at))
    return value, math.sqrt(belief.P[i, i] + variance_of_move(model, maps, m, at))


@inlined
def place_mean(model: Model, x: Floats, curves: Curves, points: Points) -> None:
    """Make the first point the present estimate."""
    for i in range(model.n_variables):
        m = i - model.n_scalars
        value = x[i] + (interpolate(curves.here[m], curves.z) if m >= 0 else 0.0)
        points.point[i, 0] = clip(value, model.low[i], model.high[i])
