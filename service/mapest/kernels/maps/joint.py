"""The joint filter of Gentsch and King's equation (13), at O(n_z²) a step.

The plant sees the grid vector z only through θ = cᵀz. So sigma points are drawn in the filter's variables
alone, with each map's offset standing for δ = cᵀ(z - ẑ), and z follows by its linear regression on them.
Z is the covariance of z, and C that of the variables with z.
"""

from mapest.kernels.maps.curves import clip_map, new_downdate, weigh_rows
from mapest.kernels.maps.interpolants import copy_stencil, covariance, interpolate
from mapest.kernels.maps.records import Maps, Stencil
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import add_scaled, copy_vector, has, padded, subtract_outer
from mapest.kernels.runtime.jit import dense, inlined, kernel
from mapest.kernels.runtime.lanes import LANES, in_all_lanes, lanes_at, put_lanes, without_tiny
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats, Mask, Wholes


@dense
def tie_offset(model: Model, maps: Maps, m: int, to: Stencil, kept: float) -> None:
    """Move map m's variable to the stencil `to`, and give it its covariance with z."""
    at, size = maps.curves.at[m], model.n_coefficients
    row, stray = maps.curves.C[model.charts[m].variable][:size], maps.probes.weights[:size]
    if kept:
        for k in range(size):
            stray[k] = 0.0
        weigh_rows(view(maps.Z), at, 0, stray)
        for k in range(size):
            stray[k] = row[k] - stray[k]
    weigh_rows(view(maps.Z), to, 0, row)
    if kept:
        add_scaled(row, kept, stray)
    copy_stencil(at, to)


@inlined
def weighted_lanes(weights: Floats, rows: Floats, count: int) -> Floats:
    """The weighted sum of the first rows, each of which has one set of lanes."""
    total = in_all_lanes(0.0)
    for j in range(count):
        total = total + in_all_lanes(weights[j]) * lanes_at(rows[j], 0)
    return total


@kernel
def carry_through_prediction(
    model: Model, maps: Maps, L: Floats, inverse: Floats, slopes: Floats, n: int
) -> None:
    """Move C one step on: a state with this slope along the columns of L gets the row slope L⁻¹ C.

    L has n columns.
    """
    C, solved = maps.curves.C, maps.probes.solved
    for k in range(0, model.n_coefficients, LANES):
        for j in range(n):
            rest = lanes_at(C[j], k) + in_all_lanes(-1.0) * weighted_lanes(L[j], solved, j)
            put_lanes(solved[j], 0, in_all_lanes(inverse[j]) * rest)
        for i in range(model.n_states):
            # Ties to nodes left long ago decay without end, and subnormal numbers are slow.
            put_lanes(C[i], k, without_tiny(weighted_lanes(slopes[i], solved, n)))


@inlined
def queue_reading(
    model: Model, maps: Maps, chosen: Wholes, weights: Floats, scale: float, held: Mask
) -> Floats:
    """Queue a reading's change of Z. Returns g, its covariance with z times `scale`."""
    g = new_downdate(maps, 0, model.n_coefficients, held & model.offsets).g
    for k in range(0, model.n_coefficients, LANES):
        total = in_all_lanes(0.0)
        for a in range(len(chosen)):
            total = total + in_all_lanes(scale * weights[a]) * lanes_at(maps.curves.C[chosen[a]], k)
        put_lanes(g, k, without_tiny(total))
    return g


@inlined
def carry_through_correction(
    model: Model, maps: Maps, g: Floats, gain: Floats, withheld: Floats, miss: float, held: Mask
) -> None:
    """Correct z and C by a reading that is `miss` standard deviations off. `gain` is per variable."""
    curves, size, taught = maps.curves, padded(model.n_coefficients), g
    subtract_outer(curves.C, gain, g, len(gain), size)
    if held:
        taught = maps.probes.weights  # g, but 0 for the maps that are held
        copy_vector(taught, g, size)
        for m in range(model.n_maps):
            chart = model.charts[m]
            for k in range(chart.first, chart.last if has(held, chart.variable) else 0):
                taught[k] = 0.0
        subtract_outer(curves.C, withheld, taught, len(gain), size)
    add_scaled(curves.z[:size], miss, taught)
    for m in range(model.n_maps):
        clip_map(model.charts[m], curves.z)


@inlined
def variance_at(maps: Maps, i: int, at: Stencil) -> float:
    """cᵀ Z c for the map of variable i, with the open step's downdates applied."""
    variance = covariance(view(maps.Z), at, at)
    for d in range(maps.n_downdates):
        if not has(maps.downdates[d].held, i):
            variance -= interpolate(at, maps.downdates[d].g) ** 2
    return max(variance, 0.0)
