"""Checking the bands against how much the estimates really move. The filter itself is left alone.

If a filter is honest, its corrections to an estimate over a block of steps add up to a move whose variance is
what those corrections took off the estimate's own. Where the moves are significantly larger, the variance
that is shown is multiplied by their ratio. A block has to outlast the memory of the errors, which is not
known, so there are several lengths and the worst counts.

A block that takes a share λ off the variance moves the estimate by λ times its error. So block after block of
moves to one side tell how far the estimate still has to go. That *shift* is added to the band.
"""

import math

from mapest.kernels.filter.belief import Belief
from mapest.kernels.honesty.grid import grid_variance, note_nearness, review_grid
from mapest.kernels.honesty.noise import likelihood_ratio
from mapest.kernels.honesty.records import BLOCK, LENGTHS, Bands
from mapest.kernels.maps.records import Maps, Stencil
from mapest.kernels.maps.slopes import hidden_axis
from mapest.kernels.model import STANDARD, Model
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import dense, inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Mask
from mapest.kernels.thresholds import NEAR

MEMORY = 64.0  # blocks
FEW = 6.0  # blocks: over which a shift is taken, and of its whole map's ratio that each node's is mixed with
SHIFT_LENGTH = 2  # the length of the blocks that show a shift
DOUBTED, SURE = 2.0, 5.0  # log-likelihood ratios between which a widening fades in
# A block counts only if it took off no more than this many times the variance that is left. In a longer one
# the move is mostly the first guess being left behind, or wear being followed.
TURNOVER = 1.5


@inlined
def note_moves(model: Model, belief: Belief, prior: Belief, maps: Maps, bands: Bands, loosened: bool) -> None:
    """Add the closing step's correction, before its downdates are applied."""
    moved, expected = bands.moved[0], bands.expected[0]
    for i in range(0 if loosened else model.n_variables if model.method == STANDARD else model.n_scalars):
        gained = prior.P[i, i] - belief.P[i, i]
        if gained > 0.0 and not has(model.wrapping, i):
            moved[i], expected[i] = moved[i] + belief.x[i] - prior.x[i], expected[i] + gained
    if maps.n_downdates:
        note_map_moves(model, maps, bands)
    bands.steps += 1


@dense
def note_map_moves(model: Model, maps: Maps, bands: Bands) -> None:
    moved, expected = bands.moved[0][model.n_variables :], bands.expected[0][model.n_variables :]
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


@kernel
def review_bands(model: Model, belief: Belief, maps: Maps, bands: Bands) -> None:
    """Close the blocks that are full, and work the factors and margins out again."""
    note_variances(model, belief, maps, bands)
    bands.restless, n = 0, model.n_variables
    for part in range(n + model.n_maps):
        chart, total = model.charts[max(part - n, 0)], 0.0
        first, last = (part, part + 1) if part < n else (n + chart.first, n + chart.last)
        if has(model.frozen, part if part < n else chart.variable):
            continue
        for item in range(first, last):
            bands.factor[item] = 1.0
        for length in range(LENGTHS):
            if bands.steps % (BLOCK << 2 * length) == 0:
                turnover = math.inf if part < model.n_states else TURNOVER
                close_block(bands, first, last, length, turnover, part >= n and chart.aging > 0.0)
            if length == 0 or part >= model.n_states:  # a state forgets its errors quickly
                widen(bands, first, last, length)
        if part >= n:
            review_grid(model, chart, maps, bands)
        for item in range(first, last):
            total += bands.factor[item]
            if part < n:
                most = math.inf if part < model.n_states else model.initial_variance[item]
                show(bands, item, belief.P[item, item], 0.0, most)
            else:
                node = item - n
                grid = grid_variance(model, chart, maps, bands, node)
                show(bands, item, view(maps.Z)[node, node], grid, model.cap[node])
        bands.restless |= (part >= n and total > 2.0 * (last - first)) << model.n_scalars + max(part - n, 0)


@inlined
def show(bands: Bands, item: int, variance: float, grid: float, most: float) -> None:
    """Turn the factor on an item's own variance into one on all of it. The sum stays within `most`."""
    inherited = bands.inherited[item] * min(variance, bands.inherited_at[item]) * variance
    room = max(most - variance, 0.0)
    added = min(max((bands.factor[item] - 1.0) * bands.own[item], inherited), room)
    bands.factor[item] = 1.0 + added / variance if variance > 0.0 else 1.0
    bands.margin[item] = math.sqrt(min(bands.shift[item] ** 2 + grid, room - added))


@inlined
def close_block(bands: Bands, first: int, last: int, length: int, turnover: float, wears: bool) -> None:
    """A node counts by how much it learned, against the node that learned most.

    A map that `wears` is meant to move steadily. The shift covers its lag, so only the rest of a move counts.
    """
    moved, expected, most, onward = bands.moved[length], bands.expected[length], 0.0, 0.0
    for item in range(first, last):
        most = max(most, min(expected[item] / bands.own[item], TURNOVER) if expected[item] > 0.0 else 0.0)
    for item in range(first, last):
        learned, move = expected[item] / bands.own[item], moved[item]
        if 1e-12 < learned < turnover:
            weight = min(2.0 * learned / most, 1.0)
            kept = 1.0 - weight / MEMORY
            steady = (
                bands.travel[item] * learned / bands.learned[item] if wears and bands.learned[item] else 0.0
            )
            square = min(move**2, (move - steady) ** 2)
            bands.ratios[length, item] = kept * bands.ratios[length, item] + weight * square / expected[item]
            bands.weights[length, item] = kept * bands.weights[length, item] + weight
            if length == SHIFT_LENGTH:
                onward += move * bands.travel[item] / bands.own[item]
                bands.travel[item] = (1.0 - weight / FEW) * bands.travel[item] + weight * move
                bands.learned[item] = (1.0 - weight / FEW) * bands.learned[item] + weight * learned
        if length + 1 < LENGTHS:
            bands.moved[length + 1, item] += move
            bands.expected[length + 1, item] += expected[item]
        moved[item] = expected[item] = 0.0
    if length == SHIFT_LENGTH:
        review_shifts(bands, first, last, onward)


@inlined
def widen(bands: Bands, first: int, last: int, length: int) -> None:
    ratios, weights, total, count = bands.ratios[length], bands.weights[length], 0.0, 0.0
    for item in range(first, last):
        total, count = total + ratios[item], count + weights[item]
    if total > count:
        # Neighbouring nodes move together, so each of theirs is worth half a block.
        evidence = likelihood_ratio(total / count, count if last - first == 1 else 0.5 * count)
        share = clip((evidence - DOUBTED) / (SURE - DOUBTED), 0.0, 1.0)
        for item in range(first, last if share > 0.0 else 0):
            ratio = (ratios[item] + FEW * total / count) / (weights[item] + FEW)
            bands.factor[item] = max(bands.factor[item], 1.0 + share * (ratio - 1.0))


@inlined
def review_shifts(bands: Bands, first: int, last: int, onward: float) -> None:
    """A shift fades in as block after block goes on in its direction, if noise does not explain its size."""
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
    """What was learned about these variables has been taken back, and with it the evidence on their bands."""
    for i in range(model.n_variables):
        m = i - model.n_scalars
        nodes = model.charts[m].last - model.charts[m].first if m >= 0 else 0
        for k in range(1 + nodes if has(variables, i) else 0):
            item = model.n_variables + model.charts[m].first + k - 1 if k else i
            for length in range(LENGTHS):
                bands.moved[length, item] = bands.expected[length, item] = 0.0
                bands.ratios[length, item] = bands.weights[length, item] = 0.0


@inlined
def widening_at(model: Model, bands: Bands, at: Stencil) -> tuple[float, float]:
    """The factor and the margin of a map at an operating point."""
    factor = margin = weight = 0.0
    for k in range(at.n):
        item, c = model.n_variables + at.index[k], abs(at.c[k])
        factor, margin, weight = factor + c * bands.factor[item], margin + c * bands.margin[item], weight + c
    return factor / weight, margin
