"""The margin that is added to a parameter's band, for errors that the filter's covariance knows nothing of.

One is the error of a map's `grid`. The other is a change of the plant. A stretch of learning that takes a
share λ off a variance moves the estimate by λ times its error. So stretch after stretch of moves to one side
tell how far the estimate still has to go, which is its *shift*. The filter itself is left alone.
"""

import math

from mapest.kernels.filter.belief import Belief
from mapest.kernels.honesty.grid import grid_variance, note_nearness, review_grid
from mapest.kernels.honesty.records import Bands, Honesty
from mapest.kernels.maps.records import Maps, Stencil
from mapest.kernels.maps.slopes import hidden_axis
from mapest.kernels.model import STANDARD, Model
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import dense, inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Mask
from mapest.kernels.thresholds import NEAR

STRETCH = 512  # steps of learning
FEW = 6.0  # stretches, over which a shift is taken
DOUBTED = 2.0  # stretches in one direction from which a shift fades in; twice as many show all of it
# A stretch counts only if it took off no more than this many times the variance that is left. In another, the
# move is mostly the first guess being left behind, or wear being followed.
TURNOVER = 1.5


@inlined
def note_moves(model: Model, belief: Belief, prior: Belief, maps: Maps, bands: Bands, loosened: bool) -> None:
    """Add the closing step's correction, before its downdates are applied."""
    moved, expected = bands.moved, bands.expected
    for i in range(model.n_states, model.n_variables if model.method == STANDARD else model.n_scalars):
        gained = prior.P[i, i] - belief.P[i, i]
        if gained > 0.0 and not loosened:
            moved[i], expected[i] = moved[i] + belief.x[i] - prior.x[i], expected[i] + gained
    if maps.n_downdates:
        note_map_moves(model, maps, bands)
    bands.steps += 1


@dense
def note_map_moves(model: Model, maps: Maps, bands: Bands) -> None:
    moved, expected = bands.moved[model.n_variables :], bands.expected[model.n_variables :]
    for k in range(model.n_coefficients):
        moved[k] += maps.curves.z[k] - maps.prior.z[k]
    for d in range(maps.n_downdates):
        downdate = maps.downdates[d]
        for m in range(model.n_maps):
            chart = model.charts[m]
            if downdate.first <= chart.first < downdate.last and not has(downdate.held, chart.variable):
                note_nearness(bands, maps.curves.at[m])
                for k in range(chart.first, chart.last):
                    expected[k] += downdate.g[k] * downdate.g[k]


@inlined
def note_variances(model: Model, belief: Belief, maps: Maps, bands: Bands) -> None:
    """What a node owes to the uncertainty of a hidden state does not depend on the noise, and is left out."""
    for i in range(model.n_variables):
        bands.own[i] = belief.P[i, i]
    for m in range(model.n_maps):
        chart, state = model.charts[m], hidden_axis(model.charts[m], belief.P)
        for node in range(chart.first, chart.last):
            owed = maps.curves.C[state, node] ** 2 / belief.P[state, state] if state >= 0 else 0.0
            bands.own[model.n_variables + node] = max(view(maps.Z)[node, node] - owed, 0.0)


@inlined
def excess_at(model: Model, belief: Belief, honesty: Honesty, parameter: int) -> float:
    """What errors that last longer than the filter assumes add to a variance, as a share of it."""
    excess = 1.0
    for j in range(model.n_sensors):
        spec, errors = model.sensors[j], honesty.sensors[j]
        if has(spec.reach, parameter):
            own = spec.disturbance >= 0 and has(belief.active, spec.disturbance)
            found = belief.disturbances[spec.disturbance].excess if own else errors.excess * errors.wandered
            excess = max(excess, found)
    return excess - 1.0


@kernel
def review_bands(model: Model, belief: Belief, maps: Maps, honesty: Honesty) -> None:
    """Close the stretch if it is full, and work the margins out again. No band passes the first guess's."""
    bands = honesty.bands
    n, closes = model.n_variables, bands.steps % STRETCH == 0
    if closes:
        note_variances(model, belief, maps, bands)
    for i in range(model.n_states, n):
        if not has(model.frozen, i):
            if closes:
                close_stretch(bands, i, i + 1)
            room = max(model.initial_variance[i] - belief.P[i, i], 0.0)
            added = bands.shift[i] ** 2 + excess_at(model, belief, honesty, i) * belief.P[i, i]
            bands.margin[i] = math.sqrt(min(added, room))
    for m in range(model.n_maps):
        chart = model.charts[m]
        if not has(model.frozen, chart.variable):
            if closes:
                close_stretch(bands, n + chart.first, n + chart.last)
            review_grid(model, chart, maps, bands)
            excess = excess_at(model, belief, honesty, chart.variable)
            for node in range(chart.first, chart.last):
                added = bands.shift[n + node] ** 2 + grid_variance(model, chart, maps, bands, node)
                added += excess * bands.own[n + node]
                room = max(model.cap[node] - view(maps.Z)[node, node], 0.0)
                bands.margin[n + node] = math.sqrt(min(added, room))


@kernel
def close_stretch(bands: Bands, first: int, last: int) -> None:
    """A node counts by how much it learned, against the node that learned most."""
    moved, expected, most, onward = bands.moved, bands.expected, 0.0, 0.0
    for item in range(first, last):
        most = max(most, min(expected[item] / bands.own[item], TURNOVER) if expected[item] > 0.0 else 0.0)
    for item in range(first, last):
        learned, move = expected[item] / bands.own[item], moved[item]
        if 1e-12 < learned < TURNOVER:
            weight = min(2.0 * learned / most, 1.0)
            onward += move * bands.travel[item] / bands.own[item]
            bands.travel[item] = (1.0 - weight / FEW) * bands.travel[item] + weight * move
            bands.learned[item] = (1.0 - weight / FEW) * bands.learned[item] + weight * learned
        moved[item] = expected[item] = 0.0
    review_shifts(bands, first, last, onward)


@inlined
def review_shifts(bands: Bands, first: int, last: int, onward: float) -> None:
    """A shift fades in as stretch after stretch goes on in its direction, unless noise explains its size."""
    run = (
        bands.runs[first] + 1.0 if onward > 0.0 else 0.5 * bands.runs[first] if onward else bands.runs[first]
    )
    size = count = 0.0
    for item in range(first, last):
        if bands.learned[item] * bands.own[item] > 0.0:
            size, count = (
                size + bands.travel[item] ** 2 / (bands.learned[item] * bands.own[item]),
                count + 1.0,
            )
    share = (
        clip((run - DOUBTED) / DOUBTED, 0.0, 1.0) if size > count + NEAR * NEAR * math.sqrt(count) else 0.0
    )
    for item in range(first, last):
        bands.shift[item] = share * bands.travel[item] / bands.learned[item] if bands.learned[item] else 0.0
    bands.runs[first], bands.turns[first] = run, bands.turns[first] + (onward < 0.0)


@kernel
def forget_moves(model: Model, bands: Bands, variables: Mask) -> None:
    """What was learned about these variables has been taken back, and with it the evidence of a shift."""
    for i in range(model.n_variables):
        m = i - model.n_scalars
        nodes = model.charts[m].last - model.charts[m].first if m >= 0 else 0
        for k in range(1 + nodes if has(variables, i) else 0):
            item = model.n_variables + model.charts[m].first + k - 1 if k else i
            bands.moved[item] = bands.expected[item] = 0.0
            bands.travel[item] = bands.learned[item] = bands.shift[item] = bands.runs[item] = 0.0


@inlined
def margin_at(model: Model, bands: Bands, at: Stencil) -> float:
    """That of a map at an operating point."""
    margin = 0.0
    for k in range(at.n):
        margin += abs(at.c[k]) * bands.margin[model.n_variables + at.index[k]]
    return margin
