"""Carrying points through the plant's dynamics."""

from typing import Annotated

from mapest import limits
from mapest.kernels.frame.equations import DYNAMICS, POINTS, Points, evaluate
from mapest.kernels.maps.interpolants import interpolate, locate_point
from mapest.kernels.maps.records import Stencil
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import clip, copy_vector, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask, Scratch


class Stages(Scratch):
    """The points on their way through a step. Each has a column."""

    probe: Stencil
    points: Points
    offset: Annotated[Floats, limits.MAX_PARAMETERS, POINTS]  # of each map that follows the states
    start: Annotated[Floats, limits.MAX_STATES, POINTS]  # the states when the substep began
    total: Annotated[Floats, limits.MAX_STATES, POINTS]  # the weighted sum of its rates so far


@inlined
def follow_states(model: Model, held: Floats, z: Floats, stages: Stages, count: int) -> None:
    """Look up each map over a state at every point's own states."""
    point = stages.points.point
    for m in range(model.n_maps if model.follows_states else 0):
        chart = model.charts[m]
        for j in range(count if chart.follows_states else 0):
            locate_point(chart, point, j, held, stages.probe)
            value, i = interpolate(stages.probe, z) + stages.offset[m, j], chart.variable
            point[i, j] = clip(value, model.low[i], model.high[i])


@kernel
def propagate(model: Model, held: Floats, z: Floats, stages: Stages, count: int) -> Mask:
    """Move the points' states one step on, by Runge-Kutta. Returns the states that were clipped.

    Every stage is clipped too: a bound often marks where the equations stop being defined.
    """
    point, total, h, clipped = stages.points.point, stages.total, model.step / model.substeps, 0
    for i in range(model.n_states):
        copy_vector(stages.start[i], point[i], count)
    for turn in range(1 if model.discrete == model.states else 4 * model.substeps):
        follow_states(model, held, z, stages, count)
        evaluate(model, held, stages.points, DYNAMICS, count)
        for i in range(model.n_states):
            if not has(model.discrete, i):
                clipped |= runge_kutta_stage(model, stages, i, turn & 3, h, count) << i
            elif turn == 0:
                copy_vector(total[i], stages.points.result[i], count)
    for i in range(model.n_states):
        for j in range(count if has(model.discrete, i) else 0):
            point[i, j] = clip(total[i, j], model.low[i], model.high[i])
            clipped |= (point[i, j] != total[i, j]) << i
    return clipped


@inlined
def runge_kutta_stage(model: Model, stages: Stages, i: int, stage: int, h: float, count: int) -> bool:
    """From the rates just evaluated, place state `i` for the next stage. True if its result was clipped."""
    point, rate = stages.points.point[i], stages.points.result[i]
    start, total, low, high = stages.start[i], stages.total[i], model.low[i], model.high[i]
    clipped = False
    if stage == 0:
        for j in range(count):
            total[j] = rate[j]
            point[j] = clip(start[j] + 0.5 * h * rate[j], low, high)
    elif stage < 3:
        reach = 0.5 * h * stage
        for j in range(count):
            total[j] += 2.0 * rate[j]
            point[j] = clip(start[j] + reach * rate[j], low, high)
    else:
        for j in range(count):
            free = start[j] + h * (1.0 / 6.0) * (total[j] + rate[j])
            start[j] = point[j] = clip(free, low, high)
            clipped |= (free <= low) | (free >= high)
    return clipped
