"""An output: an expression at the estimate, with its band from a standard deviation to either side."""

import math

from mapest.kernels.derived.records import SOLVED, UNSOLVED, Result, Room
from mapest.kernels.derived.spread import show, variance_of
from mapest.kernels.filter.belief import Belief
from mapest.kernels.filter.offsets import variance_here
from mapest.kernels.frame.equations import evaluate_derived
from mapest.kernels.honesty.records import Bands
from mapest.kernels.maps.interpolants import interpolate
from mapest.kernels.maps.lookup import locate_present
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import clip, finite
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Floats


@inlined
def work_out(
    model: Model,
    held: Floats,
    z: Floats,
    belief: Belief,
    maps: Maps,
    bands: Bands,
    room: Room,
    d: int,
    result: Result,
) -> None:
    spec = model.derivations[d]
    count = 1 + 2 * spec.n_given
    for a in range(spec.n_given):
        i = spec.given[a]
        m, value, variance = i - model.n_scalars, belief.x[i], belief.P[i, i]
        low, high = model.low[i], model.high[i]
        if m >= 0:
            locate_present(model, held, belief.x, maps, m, room.here, room.at[m])
            variance = variance_here(model, belief, maps, m, room.at[m])
            if model.charts[m].steady:
                value = clip(value + interpolate(room.here, z), low, high)
            else:  # the equations add the map, and bound the sum
                low, high = -math.inf, math.inf
        show(model, bands, room, i, variance)
        for j in range(count):
            room.point[i, j] = value
        room.point[i, 1 + 2 * a] = min(value + room.sd[i], high)
        room.point[i, 2 + 2 * a] = max(value - room.sd[i], low)
    evaluate_derived(model, held, z, room.point, room.result, d, count)
    value, bends = room.result[0, 0], 0.0
    for a in range(spec.n_given):
        i = spec.given[a]
        # A side at which the expression has no value is left out.
        up = 1 + 2 * a if finite(room.result[0, 1 + 2 * a]) else 0
        down = 2 + 2 * a if finite(room.result[0, 2 + 2 * a]) else 0
        span = room.point[i, up] - room.point[i, down]
        room.slope[i] = (room.result[0, up] - room.result[0, down]) / span if span > 0.0 else 0.0
        if room.point[i, up] > room.point[i, 0] > room.point[i, down]:
            line = room.result[0, down] + room.slope[i] * (room.point[i, 0] - room.point[i, down])
            bends += 2.0 * (line - value) ** 2
    sd = math.sqrt(variance_of(model, belief, maps, room, spec) + bends)
    result.state = SOLVED if finite(value + sd) else UNSOLVED
    if result.state == SOLVED:
        result.value, result.sd = value, sd
