"""The maps' offsets, which are where the filter and the maps meet."""

import math

from mapest.kernels.filter.belief import Belief, add_error, scale_variable, size_of
from mapest.kernels.filter.sigma import Sigma
from mapest.kernels.frame.equations import STARTS, Points, evaluate
from mapest.kernels.maps.curves import (
    apply_downdates,
    detach,
    mark_coupled,
    new_downdate,
    scale_node,
    scale_visits,
    set_coefficient,
    untie,
    weigh_rows,
)
from mapest.kernels.maps.dual import adapt_map, comes_back, move_offset, variance_of_move
from mapest.kernels.maps.interpolants import copy_stencil, covariance, interpolate
from mapest.kernels.maps.joint import carry_through_correction, queue_reading, tie_offset, variance_at
from mapest.kernels.maps.lookup import locate_present, new_stencil
from mapest.kernels.maps.monotone import order_map
from mapest.kernels.maps.records import Curves, Maps, Stencil
from mapest.kernels.maps.slopes import is_located, renew_slope, shear_node
from mapest.kernels.model import DUAL, STANDARD, STATE, Model
from mapest.kernels.runtime.arithmetic import add_scaled, clip, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats, Mask
from mapest.kernels.thresholds import FAR, MUCH

ROUGHLY = 0.1  # of the first guess's variance: how well a value stays known whatever is forgotten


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
        for k in range(size_of(model, belief)):
            stray = kept * (P[i, k] - interpolate(before, curves.C[k])) if kept else 0.0
            P[i, k] = P[k, i] = stray + interpolate(to, curves.C[k])
        tie_offset(model, maps, m, to, kept)
        # So far P[i, i] is the new variable's covariance with the old one.
        stray = kept * (P[i, i] - interpolate(before, curves.C[i])) if kept else 0.0
        P[i, i] = stray + interpolate(to, curves.C[i])
        belief.x[i] *= kept
        return
    afresh = comes_back(model, maps, m, to)
    for k in range(size_of(model, belief) if afresh else 0):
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
    gain = sigma.gain[: size_of(model, belief)]
    carry_through_correction(model, maps, g, gain, sigma.withheld, scale * innovation, held)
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
            for k in range(size_of(model, belief)):
                belief.P[i, k] = belief.P[k, i] = 0.0
            untie(model, maps.curves, i)
            belief.P[i, i] = model.process_noise[i] / (1.0 - model.persistence**2)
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
                        add_error(model, belief, maps.curves, i, state, share * at.c[k])


@kernel
def couple(model: Model, belief: Belief, maps: Maps) -> None:
    """From now on dual keeps the covariance between the filter and its maps, if it can."""
    if model.persistence > 0.0 and not maps.coupled:
        mark_coupled(maps)
        tie_anew(model, belief, maps, model.offsets)


@kernel
def forget(model: Model, belief: Belief, maps: Maps, parameters: Mask, factor: float) -> None:
    """Multiply these parameters' variances by the factor, but not beyond those of their first guesses.

    An infinite factor leaves only the first guess's covariance, so that learning starts over from the present
    values.
    """
    for i in range(model.n_states, model.n_variables if model.method == STANDARD else model.n_scalars):
        if has(parameters, i):
            variance = clip(model.initial_variance[i], belief.P[i, i], factor * belief.P[i, i])
            kept = math.sqrt(variance / belief.P[i, i]) if variance < model.initial_variance[i] else 0.0
            scale_variable(model, belief, maps.curves, i, kept if variance > 0.0 else 0.0)
            belief.P[i, i] = variance
    for m in range(model.n_maps):
        if has(parameters, model.charts[m].variable):
            forget_map(model, belief, maps, m, factor)


@kernel
def start_over(model: Model, belief: Belief, maps: Maps, parameters: Mask, share: float) -> None:
    """The values stay, with the first guesses' variances. That at the operating point gets only a share.

    The states rest on that value, and a plant that is not linear could lose its way without it.
    """
    forget(model, belief, maps, parameters, math.inf)
    for i in range(model.n_states, model.n_variables if model.method == STANDARD else model.n_scalars):
        if has(parameters, i):
            belief.P[i, i] *= share
    Z = view(maps.Z)
    for m in range(model.n_maps):
        chart, here = model.charts[m], maps.curves.here[m]
        first = covariance(Z, here, here)
        if not (has(parameters, chart.variable) and first > 0.0) or model.method == STANDARD:
            continue
        g = new_downdate(maps, chart.first, chart.last, 0).g[chart.first : chart.last]
        weigh_rows(Z, here, chart.first, g)
        for k in range(chart.last - chart.first):
            g[k] *= math.sqrt((1.0 - share) / first)
        apply_downdates(model, maps)


@inlined
def has_strayed(model: Model, maps: Maps, m: int) -> bool:
    """Whether some node of map m lies far outside what its first guess allows."""
    strayed = False
    for node in range(model.charts[m].first, model.charts[m].last):
        strayed |= (maps.curves.z[node] - model.guess[node]) ** 2 > FAR * FAR * model.cap[node] > 0.0
    return strayed


@inlined
def return_to_guess(model: Model, belief: Belief, maps: Maps, m: int) -> None:
    for node in range(model.charts[m].first, model.charts[m].last):
        set_coefficient(maps.curves, node, model.guess[node])
    belief.x[model.charts[m].variable] = 0.0


@inlined
def forget_map(model: Model, belief: Belief, maps: Maps, m: int, factor: float) -> None:
    """A plant that rests between two nodes fixes their mean, while each stays as uncertain as at first. What
    scaling the nodes thus cannot add at the operating point comes from mixing in the first guess."""
    chart, at, Z, prior = model.charts[m], maps.curves.here[m], view(maps.Z), view(model.prior)
    wanted, first, share = factor * covariance(Z, at, at), covariance(prior, at, at), 1.0
    if factor < math.inf:
        wanted = min(wanted, ROUGHLY * first)
        factor = wanted / covariance(Z, at, at)
        if not factor > 1.0:
            return
        for node in range(chart.first, chart.last):
            if Z[node, node] > 0.0:
                scale_node(model, maps, node, math.sqrt(clip(model.cap[node] / Z[node, node], 1.0, factor)))
        share = clip((wanted - covariance(Z, at, at)) / first, 0.0, 1.0) if first > 0.0 else 0.0
    for node in range(chart.first, chart.last):
        scale_node(model, maps, node, math.sqrt(1.0 - share))
        scale_visits(maps, node, 1.0 - share)
    for node in range(chart.first, chart.last):
        add_scaled(Z[node][chart.first : chart.last], share, prior[node][chart.first :])
    if share == 1.0 or factor > MUCH:
        tie_anew(model, belief, maps, 1 << chart.variable)
