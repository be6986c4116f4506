"""Looking for structure in a sensor's errors: something that they follow, and that the equations lack.

If the equations are right, an error is independent of everything known before it. Wrong noise levels make the
errors hang together, and under feedback the inputs then follow them too. So each error is first *whitened*:
what its own past predicts is taken out. A clue counts if it is significant, judged by how its sums scatter
from block to block, and if it also explains a real share of the errors. A million steps make any trifle
significant.
"""

import math

from mapest.kernels.honesty.records import (
    CHANGE,
    CONSTANT,
    CURVE,
    DIRECTION,
    KINDS,
    LEVEL,
    MOVE,
    OF_INPUTS,
    PREDICTION,
    TREND,
    Cells,
    Clue,
    Errors,
    Trace,
)
from mapest.kernels.maps.records import Curves
from mapest.kernels.model import Model, Sensor
from mapest.kernels.protection.records import Trust
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats

SURE, FAIRLY_SURE, SUSPECTED = 4.5, 3.3, 2.5  # standard errors
GLARES = 0.1  # share of the errors' variance that noise of any level never explains, so less proof will do
MATTERS = 0.003  # share of the errors' variance; a third of it once they are whitened
DOMINATES = 0.015  # the same, for the structure to be what more process noise would hide
UNSEEN, LIKELY, PROVED = range(3)
LAG_BEHIND = (
    0.3  # the same for a steady bias, where a parameter is meant to follow change and so lags behind it
)
MEMORY = 256.0  # blocks in which a clue's quantity moved
MEAN_MEMORY = 2000.0  # readings
SLOWEST = 0.02  # share by which an error is taken to be forgotten with each reading
PER_INPUT = len(KINDS)


@inlined
def whiten(errors: Errors, error: float) -> float:
    """The part of an error that those before it do not predict. The weights follow by least mean squares."""
    past, weights, white, size = errors.past, errors.weights, error, 1.0
    for k in range(len(past)):
        white, size = white - weights[k] * past[k], size + past[k] * past[k]
    rate = white * (0.005 + 2.0 / (errors.readings + 40.0)) / size
    for k in range(len(past)):
        weights[k] += rate * past[k]
    past[0], past[1], past[2] = (
        error,
        past[1] + 0.3 * (2.0 * error - past[1]),
        past[2] + 0.05 * (4.0 * error - past[2]),
    )
    return white


@inlined
def follow(trace: Trace, value: float, gain: float, readings: int) -> float:
    """Returns the value's distance from where the fast mean was."""
    if readings == 0:
        trace.last = trace.fast = trace.slow = trace.mean = value
    change, weight = value - trace.fast, max(1.0 / (readings + 1.0), 1.0 / MEAN_MEMORY)
    if value != trace.last:
        trace.direction, trace.last = 1.0 if value > trace.last else -1.0, value
    trace.fast += gain * change
    trace.slow += 0.25 * gain * (value - trace.slow)
    trace.mean += weight * (value - trace.mean)
    trace.square += weight * ((trace.fast - trace.mean) ** 2 - trace.square)
    trace.heading += gain * (trace.direction - trace.heading)
    trace.usual_heading += weight * (trace.heading - trace.usual_heading)
    return change


@inlined
def add(clue: Clue, quantity: float, error: float, white: float, first: bool) -> None:
    kept = 0.0 if first else 1.0
    clue.block_white = kept * clue.block_white + quantity * white
    clue.block_raw = kept * clue.block_raw + quantity * error
    clue.block_energy = kept * clue.block_energy + quantity * quantity


@inlined
def note_clues(
    model: Model,
    spec: Sensor,
    held: Floats,
    sensor: Trust,
    errors: Errors,
    move: float,
    error: float,
    white: float,
    first: bool,
) -> None:
    errors.gain += 0.05 * (1.0 - errors.last_share - errors.gain)
    gain, clues = max(errors.gain, SLOWEST) if spec.reads_states else 1.0, errors.clues
    follow(errors.prediction, sensor.predicted, gain, errors.readings)
    add(clues[CONSTANT], 1.0, error, white, first)
    add(clues[PREDICTION], errors.prediction.fast - errors.prediction.mean, error, white, first)
    add(clues[MOVE], follow(errors.move, move, gain, errors.readings), error, white, first)
    for k in range(spec.n_watched):
        i, trace, own = spec.watched[k], errors.inputs[k], clues[OF_INPUTS + PER_INPUT * k :]
        # A controller sets the present input from the present reading, so the one before is used where it can
        # be.
        direct = has(spec.inputs, i) or not spec.reads_states or errors.readings == 0
        change = follow(trace, held[i] if direct else trace.next, gain, errors.readings)
        trace.next = held[i]
        add(own[CHANGE], change, error, white, first)
        add(own[TREND], trace.fast - trace.slow, error, white, first)
        add(own[LEVEL], trace.fast - trace.mean, error, white, first)
        add(own[DIRECTION], trace.heading - trace.usual_heading, error, white, first)
        add(own[CURVE], (trace.fast - trace.mean) ** 2 - trace.square, error, white, first)


@inlined
def strength(clue: Clue) -> tuple[float, float]:
    """How many standard errors the clue stands out by, and the share of the errors that it explains.

    The share is 0 if whitening leaves too little of it.
    """
    if not clue.energy * clue.power * clue.scatter > 0.0:
        return 0.0, 0.0
    left = clue.white**2 / (clue.energy * clue.white_power) > MATTERS / 3.0 and clue.white * clue.raw > 0.0
    return abs(clue.white) / math.sqrt(clue.scatter), clue.raw**2 / (
        clue.energy * clue.power
    ) if left else 0.0


@inlined
def is_proved(errors_apart: float, share: float) -> bool:
    return share > MATTERS and errors_apart > (FAIRLY_SURE if share > GLARES else SURE)


@inlined
def shrink_clues(spec: Sensor, errors: Errors, factor: float) -> None:
    """The errors so far were measured against a variance that was too small, and must not drown the next."""
    for k in range(OF_INPUTS + PER_INPUT * spec.n_watched):
        clue = errors.clues[k]
        clue.white, clue.raw = math.sqrt(factor) * clue.white, math.sqrt(factor) * clue.raw
        clue.scatter, clue.power, clue.white_power = (
            factor * clue.scatter,
            factor * clue.power,
            factor * clue.white_power,
        )


@inlined
def close_clues(spec: Sensor, errors: Errors) -> int:
    """Add the block to each clue. Returns how sure it is that one dominates the errors."""
    structure = UNSEEN
    for k in range(OF_INPUTS + PER_INPUT * spec.n_watched):
        clue = errors.clues[k]
        # A parked plant brings no evidence either way, so it lets none fade.
        active = min(clue.block_energy * clue.blocks / clue.energy, 1.0) if clue.energy > 0.0 else 1.0
        kept = 1.0 - active / MEMORY
        clue.white, clue.raw = kept * clue.white + clue.block_white, kept * clue.raw + clue.block_raw
        clue.energy, clue.blocks = kept * clue.energy + clue.block_energy, kept * clue.blocks + active
        clue.scatter = kept * kept * clue.scatter + clue.block_white**2
        clue.power = kept * clue.power + active * errors.power
        clue.white_power = kept * clue.white_power + active * errors.white_power
        errors_apart, share = strength(clue)
        if (
            k != CONSTANT
            and share > DOMINATES
            and errors_apart > (SUSPECTED - 0.7 if share > 2.0 * GLARES else SUSPECTED)
        ):
            structure = max(structure, PROVED if is_proved(errors_apart, share) else LIKELY)
    return structure


@inlined
def note_cells(model: Model, curves: Curves, cells: Cells, j: int, error: float, white: float) -> None:
    """A map with too few nodes is off one way at the nodes, and the other way between them."""
    for m in range(model.n_maps):
        chart, here = model.charts[m], curves.here[m]
        if chart.witness == j and here.n > 0:
            cells.power[m] += error * error
            for a in range(chart.n_axes):
                s, cell = clip(here.shares[a], 0.0, 1.0), here.index[0]
                bump = s * (1.0 - s)
                # Each is at right angles to all that the interpolant can do within a cell.
                bump = bump * (bump - 2.0 / 7.0) + 1.0 / 70.0 if chart.cubic else bump - 1.0 / 6.0
                cells.open[a, cell] += bump * white
                cells.raw[a, cell] += bump * error
                cells.energy[a, cell] += bump * bump


@kernel
def review_cells(model: Model, cells: Cells, j: int, blocks: int) -> int:
    """Work out what the bumps explain, now and then. Returns the same as `close_clues`."""
    matters = False
    for m in range(model.n_maps):
        chart = model.charts[m]
        if chart.witness == j and blocks % 4 == 0:
            kept = 1.0 - 4.0 / MEMORY
            for a in range(chart.n_axes):
                used = squares = explained = 0.0
                for cell in range(chart.first, chart.first + chart.n_nodes):
                    cells.white[a, cell] += cells.open[a, cell]
                    cells.scatter[a, cell] += cells.open[a, cell] ** 2
                    cells.open[a, cell] = 0.0
                    if cells.scatter[a, cell] > 1e-100:
                        square = cells.white[a, cell] ** 2 / cells.scatter[a, cell]
                        used, squares = used + 1.0, squares + square
                        explained += (
                            cells.raw[a, cell] ** 2 / cells.energy[a, cell] * (1.0 - 1.0 / max(square, 1.0))
                        )
                    cells.white[a, cell], cells.raw[a, cell] = (
                        kept * cells.white[a, cell],
                        kept * cells.raw[a, cell],
                    )
                    cells.energy[a, cell] *= kept
                    cells.scatter[a, cell] *= kept * kept
                sure = squares > used + SURE * math.sqrt(2.0 * used) + SURE
                cells.share[m, a] = explained / cells.power[m] if sure else 0.0
            cells.power[m] *= kept
        for a in range(chart.n_axes if chart.witness == j else 0):
            matters |= cells.share[m, a] > DOMINATES
    return PROVED if matters else UNSEEN
