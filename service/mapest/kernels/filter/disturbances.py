"""How disturbances act on the plant, and how they move.

A sensor's own disturbance adds to one state in each step, or to the reading. A named one is a state, and acts
through the equations. A level stands in for an input whose meter jitters: the equations get its estimate, and
its error acts along the slope that a small *nudge* of the input shows.
"""

import math

from mapest.kernels.filter.belief import (
    AT_READING,
    Belief,
    add_error,
    cut_ties,
    lasting_variance,
    scale_variable,
    set_active,
    size_of,
)
from mapest.kernels.filter.integrate import change_of, propagate
from mapest.kernels.filter.offsets import place_mean
from mapest.kernels.filter.sigma import Sigma, regress
from mapest.kernels.frame.delays import Lines
from mapest.kernels.frame.equations import evaluate
from mapest.kernels.frame.signals import Signals, stand_in
from mapest.kernels.maps.interpolants import interpolate, locate
from mapest.kernels.maps.lookup import new_stencil
from mapest.kernels.maps.records import Curves
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import clip, copy_vector, has, shortest
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask

NUDGE = 0.1  # of the jitter's standard deviation


@inlined
def level_of(model: Model, k: int) -> int:
    """The variable of meter k."""
    return model.n_variables + model.n_extras - model.n_meters + k


@inlined
def nudge_of(belief: Belief, i: int) -> float:
    return NUDGE * math.sqrt(belief.disturbances[i].jitter)


@kernel
def show_levels(model: Model, signals: Signals, belief: Belief) -> None:
    """Give the equations each metered input as this belief has it: its level, or else its last value."""
    for k in range(model.n_meters):
        i, source = level_of(model, k), model.meters[k]
        known = has(belief.active, i) and belief.P[i, i] > 0.0
        stand_in(signals, source, belief.x[i] if known else signals.raw[source])


@inlined
def seen_extras(model: Model, belief: Belief, j: int) -> Mask:
    """The extras that add to sensor j's reading at once."""
    spec, seen = model.sensors[j], 0
    if spec.disturbance >= 0 and belief.disturbances[spec.disturbance].place == AT_READING:
        seen = 1 << spec.disturbance
    for k in range(model.n_meters):
        seen |= has(spec.inputs, model.meters[k]) << level_of(model, k)
    return seen & belief.active


@inlined
def sees_disturbance(model: Model, belief: Belief, j: int) -> bool:
    spec = model.sensors[j]
    own = spec.disturbance >= 0 and has(belief.active, spec.disturbance)
    return own or spec.sees_load or belief.pushed & spec.upstream != 0


@kernel
def reach_of_disturbances(model: Model, belief: Belief, sigma: Sigma) -> float:
    """After `predict_reading`: how far disturbances of their usual size move that reading within one step."""
    regress(sigma)
    variance = 0.0
    for i in range(size_of(model, belief)):
        if has(belief.active & ~model.levels, i):
            place = belief.disturbances[i].place
            acts_on = i if has(model.loads, i) or place == AT_READING else place
            for a in range(sigma.n):
                if sigma.chosen[a] == acts_on:
                    variance += sigma.weights[a] ** 2 * lasting_variance(belief.disturbances[i])
    return math.sqrt(variance)


@kernel
def place_nudged(model: Model, held: Floats, belief: Belief, curves: Curves, sigma: Sigma) -> None:
    """Make the first point the estimate, at inputs of which one has been nudged."""
    points, at = sigma.stages.points, new_stencil()
    place_mean(model, belief.x, curves, points)
    for m in range(model.n_maps):
        chart, i = model.charts[m], model.n_scalars + m
        if chart.steady:
            for a in range(chart.n_axes):
                at.point[a] = held[chart.axes[a].source]
            locate(chart, at)
            points.point[i, 0] = clip(belief.x[i] + interpolate(at, curves.z), model.low[i], model.high[i])


@kernel
def nudge_states(
    model: Model, held: Floats, lines: Lines, belief: Belief, curves: Curves, sigma: Sigma
) -> None:
    for k in range(model.n_meters):
        i, source = level_of(model, k), model.meters[k]
        if has(belief.active, i) and has(model.dynamics_inputs, source):
            usual = held[source]
            held[source] += nudge_of(belief, i)
            place_nudged(model, held, belief, curves, sigma)
            propagate(model, held, lines, curves.z, sigma.stages, 1)
            held[source] = usual
            for state in range(model.n_states):
                sigma.nudged[k, state] = sigma.stages.points.point[state, 0]


@kernel
def nudge_reading(
    model: Model, held: Floats, belief: Belief, curves: Curves, sigma: Sigma, j: int, extras: Mask
) -> None:
    for k in range(model.n_meters):
        i, source = level_of(model, k), model.meters[k]
        if has(extras, i):
            usual = held[source]
            held[source] += nudge_of(belief, i)
            place_nudged(model, held, belief, curves, sigma)
            evaluate(model, held, curves.z, sigma.stages.points, 1 + j, 1)
            held[source], sigma.nudged[k, 0] = usual, sigma.stages.points.result[0, 0]


@inlined
def keep_loads(model: Model, sigma: Sigma, count: int) -> None:
    for i in range(model.n_states):
        if has(model.loads, i):
            copy_vector(sigma.origin[i], sigma.stages.points.point[i], count)


@kernel
def add_to_states(model: Model, held: Floats, belief: Belief, sigma: Sigma, count: int) -> None:
    """Complete the points that the equations have just moved one step on."""
    point = sigma.stages.points.point
    for k in range(model.n_meters):
        i, source = level_of(model, k), model.meters[k]
        if has(belief.active, i) and has(model.dynamics_inputs, source):
            for state in range(model.n_states):  # the first point gets nothing, so it serves every meter
                slope = change_of(model, state, sigma.nudged[k, state] - point[state, 0]) / nudge_of(
                    belief, i
                )
                for p in range(count):
                    point[state, p] += slope * (point[i, p] - point[i, 0])
    for i in range(size_of(model, belief)):
        disturbance = belief.disturbances[i]
        if has(model.loads, i) and disturbance.memory != model.named[i].memory:
            pace = math.expm1(-1.0 / disturbance.memory) / math.expm1(-1.0 / model.named[i].memory)
            for p in range(count):
                point[i, p] = sigma.origin[i, p] + pace * (point[i, p] - sigma.origin[i, p])
        elif has(belief.active & ~(model.loads | model.levels), i) and disturbance.place != AT_READING:
            for p in range(count):
                point[disturbance.place, p] += point[i, p]


@kernel
def add_to_reading(model: Model, held: Floats, belief: Belief, sigma: Sigma, j: int, extras: Mask) -> None:
    """Complete the readings that sensor j's equation has just given for the points."""
    spec, point, reading = model.sensors[j], sigma.stages.points.point, sigma.stages.points.result[0]
    centre = reading[0]
    for k in range(model.n_meters):
        i = level_of(model, k)
        if has(extras, i) and belief.P[i, i] > 0.0:
            rise = sigma.nudged[k, 0] - centre
            slope = (shortest(rise, spec.cycle) if spec.cycle > 0.0 else rise) / nudge_of(belief, i)
            for p in range(2 * sigma.n + 1):
                reading[p] += slope * (point[i, p] - held[model.meters[k]])
    if extras & ~model.levels:
        for p in range(2 * sigma.n + 1):
            reading[p] += point[spec.disturbance, p]


@kernel
def move_extras(model: Model, belief: Belief, curves: Curves) -> None:
    """One step of their own motion. A level that has had no reading stays without a variance."""
    for i in range(model.n_variables, size_of(model, belief)):
        disturbance = belief.disturbances[i]
        if has(belief.active & ~model.levels, i):
            kept = math.exp(-1.0 / disturbance.memory)
            scale_variable(model, belief, curves, i, kept)
            belief.x[i], belief.P[i, i] = kept * belief.x[i], belief.P[i, i] + disturbance.noise
        elif belief.P[i, i] > 0.0:
            belief.P[i, i] += disturbance.noise


@kernel
def restart_disturbances(model: Model, belief: Belief, curves: Curves, variables: Mask) -> None:
    """Nothing is known of their present values, so each is at its mean."""
    for i in range(size_of(model, belief)):
        if has(variables & belief.active, i):
            cut_ties(model, belief, curves, 1 << i)
            belief.x[i], belief.P[i, i] = model.initial[i], 0.0
            if has(model.loads, i) and model.named[i].mean >= 0:
                mean = model.named[i].mean
                belief.x[i] = math.exp(belief.x[mean]) if has(model.logarithmic, mean) else belief.x[mean]
                add_error(
                    model, belief, curves, i, mean, belief.x[i] if has(model.logarithmic, mean) else 1.0
                )
            if not has(model.levels, i):
                belief.P[i, i] += lasting_variance(belief.disturbances[i])


@kernel
def drop_extra(model: Model, belief: Belief, curves: Curves, i: int) -> None:
    cut_ties(model, belief, curves, 1 << i)
    belief.x[i] = belief.P[i, i] = 0.0
    set_active(model, belief, belief.active & ~(1 << i))


@inlined
def restart_level(model: Model, belief: Belief, curves: Curves, i: int, value: float) -> None:
    """All that is known of level i is this value of its meter."""
    cut_ties(model, belief, curves, 1 << i)
    belief.x[i], belief.P[i, i] = value, belief.disturbances[i].jitter
