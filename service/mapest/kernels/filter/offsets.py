"""The maps' offsets, which are where the filter and the maps meet."""

import math

from mapest.kernels.filter.belief import Belief, scale_variable
from mapest.kernels.filter.sigma import Sigma
from mapest.kernels.frame.equations import STARTS, Points, evaluate
from mapest.kernels.maps.curves import detach, persistence_of, scale_node, untie
from mapest.kernels.maps.dual import adapt_map, comes_back, move_offset, variance_of_move
from mapest.kernels.maps.interpolants import copy_stencil, interpolate
from mapest.kernels.maps.joint import carry_through_correction, queue_reading, tie_offset, variance_at
from mapest.kernels.maps.lookup import locate_present, new_stencil
from mapest.kernels.maps.monotone import order_map
from mapest.kernels.maps.records import Curves, Maps, Stencil
from mapest.kernels.maps.slopes import hidden_axis, is_located, renew_slope, shear_node, shear_ties
from mapest.kernels.model import DUAL, STATE, Model
from mapest.kernels.runtime.arithmetic import clip, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats, Mask


@kernel
def anchor_offset(
    model: Model, held: Floats, belief: Belief, maps: Maps, m: int, kept: float, resting: bool
) -> None:
    """Make map m's offset refer to the present operating point.

    Once coupled, the variable is the map's error there, plus a share `kept` of how far the parameter strayed
    from the map before. A `resting` offset does not learn, so its variance must not pile up from move to
    move.
    """
    chart, curves, P, to = model.charts[m], maps.curves, belief.P, maps.probes.at
    i = chart.variable
    locate_present(model, held, belief.x, maps, m, curves.here[m], to)
    if model.may_anchor and chart.anchored:
        review_slopes(model, belief, maps, m)
    if maps.coupled:
        before = new_stencil()
        copy_stencil(before, curves.at[m])
        for k in range(model.n_variables):
            stray = kept * (P[i, k] - interpolate(before, curves.C[k])) if kept else 0.0
            P[i, k] = P[k, i] = stray + interpolate(to, curves.C[k])
        tie_offset(model, maps, m, to, kept)
        # So far P[i, i] is the new variable's covariance with the old one.
        stray = kept * (P[i, i] - interpolate(before, curves.C[i])) if kept else 0.0
        P[i, i] = stray + interpolate(to, curves.C[i])
        belief.x[i] *= kept
        return
    afresh = comes_back(model, maps, m, to)
    for k in range(model.n_variables if afresh else 0):
        belief.x[i] = P[i, k] = P[k, i] = 0.0
    gained = move_offset(model, maps, m, to, afresh)
    P[i, i] = max(P[i, i], gained) if resting else P[i, i] + gained


@inlined
def correct_maps_jointly(
    model: Model, belief: Belief, maps: Maps, sigma: Sigma, innovation: float, S: float, held: Mask
) -> None:
    """After `fuse_reading`: the nodes take the same reading, and their part leaves the offsets."""
    curves = maps.curves
    for m in range(model.n_maps if model.persistence else 0):
        belief.x[model.n_scalars + m] += interpolate(curves.at[m], curves.z)
    scale = 1.0 / math.sqrt(S)
    g = queue_reading(model, maps, sigma.chosen[: sigma.n], sigma.weights, scale, held)
    carry_through_correction(model, maps, g, sigma.gain, sigma.withheld, scale * innovation, held)
    for m in range(model.n_maps):
        i = model.n_scalars + m
        belief.x[i] = belief.x[i] - interpolate(curves.at[m], curves.z) if model.persistence else 0.0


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
    """The value of map m plus its offset at the present operating point, and its variance."""
    chart, here, at = model.charts[m], maps.probes.here, maps.probes.at
    i = chart.variable
    locate_present(model, held, belief.x, maps, m, here, at)
    if chart.monotone:
        order_map(model, maps, chart)
    z = maps.probes.ordered if chart.monotone else maps.curves.z
    value = clip(interpolate(here, z) + belief.x[i], model.low[i], model.high[i])
    return value, variance_here(model, belief, maps, m, at)


@inlined
def variance_here(model: Model, belief: Belief, maps: Maps, m: int, at: Stencil) -> float:
    """Of map m plus its offset, at an operating point that the plant has just moved to."""
    i = model.n_scalars + m
    if maps.coupled:
        return variance_at(maps, i, at) + offset_variance(model, belief, maps, m, True)
    return float(belief.P[i, i]) + variance_of_move(model, maps, m, at)


@inlined
def offset_variance(model: Model, belief: Belief, maps: Maps, m: int, with_map: bool) -> float:
    """Of how far the parameter strays from map m. `with_map` gives what that adds to the map's own
    variance."""
    i, at = model.n_scalars + m, maps.curves.at[m]
    if not (maps.coupled and model.persistence):
        return 0.0 if maps.coupled else float(belief.P[i, i])
    of_map = variance_at(maps, i, at)
    excess = (
        belief.P[i, i] - of_map
        if with_map
        else belief.P[i, i] - 2.0 * interpolate(at, maps.curves.C[i]) + of_map
    )
    return max(float(excess), 0.0)


@inlined
def place_mean(model: Model, x: Floats, curves: Curves, points: Points) -> None:
    """Make the first point the present estimate."""
    for i in range(model.n_variables):
        m = i - model.n_scalars
        if m >= 0 and not model.charts[m].steady:
            points.point[i, 0] = x[i]
        else:
            value = x[i] + (interpolate(curves.here[m], curves.z) if m >= 0 else 0.0)
            points.point[i, 0] = clip(value, model.low[i], model.high[i])


@kernel
def seed_states(model: Model, held: Floats, belief: Belief, maps: Maps, points: Points) -> None:
    """Start each lag at rest. That of an input comes first, as the others may follow it or a map over it."""
    for turn in range(3):
        for m in range(model.n_maps if turn == 1 else 0):
            anchor_offset(model, held, belief, maps, m, 1.0 if model.persistence else 0.0, False)
        place_mean(model, belief.x, maps.curves, points)
        evaluate(model, held, maps.curves.z, points, STARTS + model.n_sensors, 1)
        for i in range(model.n_states):
            if has(model.seeded, i) and finite(points.result[i, 0]):
                belief.x[i] = points.result[i, 0]
                unknown = model.initial_variance[i] > 0.0 and not has(model.wrapping, i)
                belief.P[i, i] = model.initial_variance[i] + (belief.x[i] ** 2 if unknown else 0.0)
    belief.unseeded = False


@kernel
def tie_anew(model: Model, belief: Belief, maps: Maps, parameters: Mask) -> None:
    """These maps' covariance has been changed, so their offsets keep only their own usual spread."""
    for m in range(model.n_maps):
        i, at = model.n_scalars + m, maps.curves.at[m]
        if has(parameters, i) and maps.coupled:
            for k in range(model.n_variables):
                belief.P[i, k] = belief.P[k, i] = 0.0
            untie(model, maps.curves, i)
            belief.P[i, i] = model.process_noise[i] / (1.0 - persistence_of(model, maps) ** 2)
        if has(parameters, i):
            detach(at)


@kernel
def review_slopes(model: Model, belief: Belief, maps: Maps, m: int) -> None:
    """Renew the slopes around the operating point. What is known of each node, given the state, stays."""
    chart, here, at, P = model.charts[m], maps.curves.here[m], maps.curves.at[m], belief.P
    for a in range(chart.n_axes):
        state, i = chart.axes[a].source, chart.variable
        for corner in range(1 << chart.n_axes if chart.axes[a].kind == STATE else 0):
            share = -renew_slope(chart, maps, a, here.index[corner])
            if share != 0.0 and is_located(chart, P):
                shear_node(model, maps, P, here.index[corner], state, share)
                for k in range(at.n):
                    if at.index[k] == here.index[corner]:  # the offset holds a part of this node's error
                        shear_ties(model, maps.curves, i, state, share * at.c[k])
                        for other in range(model.n_variables):
                            P[i, other] += share * at.c[k] * P[state, other]
                        for other in range(model.n_variables):
                            P[other, i] += share * at.c[k] * P[other, state]


@kernel
def discount(model: Model, belief: Belief, maps: Maps, parameters: Mask, factor: float) -> None:
    """Multiply these parameters' variances, but not beyond those of their first guesses."""
    P, Z = belief.P, view(maps.Z)
    for i in range(model.n_states, model.n_scalars):
        if has(parameters, i) and P[i, i] > 0.0:
            wider = clip(model.initial_variance[i] / P[i, i], 1.0, factor)
            scale_variable(model, belief, maps.curves, i, math.sqrt(wider))
    for m in range(model.n_maps):
        chart, state = model.charts[m], hidden_axis(model.charts[m], P)
        for node in range(chart.first, chart.last if has(parameters, chart.variable) else 0):
            # What a node owes to a hidden state's uncertainty does not depend on the noise, and stays.
            owed = maps.curves.C[state, node] / P[state, state] if state >= 0 else 0.0
            for turn in range(2):
                if model.may_anchor and owed:
                    shear_node(model, maps, P, node, state, owed if turn else -owed)
                if turn == 0 and Z[node, node] > 0.0:
                    wider = clip(model.cap[node] / Z[node, node], 1.0, factor)
                    scale_node(model, maps, node, math.sqrt(wider))
