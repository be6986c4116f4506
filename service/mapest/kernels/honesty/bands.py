"""Checking the bands against how much the estimates really move.

If a filter is honest, its corrections to an estimate over a block of steps add up to a move whose variance is
what those corrections took off the estimate's own. Where the moves are significantly larger, the variance
that is shown is widened by their ratio. The filter itself is left alone. A block has to outlast the memory of
the errors, which is not known, so there are several lengths and the worst counts.

This cannot see an error that never changes. That is what the residual test is for.
"""

from mapest.kernels.filter.belief import Belief
from mapest.kernels.honesty.noise import likelihood_ratio
from mapest.kernels.honesty.records import BLOCK, LENGTHS, Bands
from mapest.kernels.maps.records import Maps, Stencil
from mapest.kernels.model import STANDARD, Model
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import dense, inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Mask

MEMORY = 64.0  # blocks
BORROWED = 6.0  # blocks' worth of its whole map's ratio that each node's own is mixed with
RESTLESS = 2.0  # a map's mean factor beyond which the method itself is in doubt
DOUBTED, SURE = 2.0, 5.0  # log-likelihood ratios between which the widening fades in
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
                for k in range(chart.first, chart.last):
                    expected[k] += downdate.g[k] * downdate.g[k]


@inlined
def variance_of(model: Model, belief: Belief, maps: Maps, item: int) -> float:
    node = item - model.n_variables
    return float(belief.P[item, item] if node < 0 else view(maps.Z)[node, node])


@kernel
def review_bands(model: Model, belief: Belief, maps: Maps, bands: Bands) -> None:
    """Close the blocks that are full, and work the factors out again."""
    bands.widened, bands.restless, n = False, 0, model.n_variables
    for part in range(n + model.n_maps):
        first = part if part < n else n + model.charts[part - n].first
        last = part + 1 if part < n else n + model.charts[part - n].last
        lengths = 1 if part < model.n_states else LENGTHS  # a state forgets its errors quickly
        for item in range(first, last):
            bands.factor[item] = 1.0 + bands.inherited[item] * min(
                variance_of(model, belief, maps, item), bands.inherited_at[item]
            )
        for length in range(lengths):
            if bands.steps % (BLOCK << 2 * length) == 0:
                close_block(model, belief, maps, bands, first, last, length)
            widen(bands, first, last, length)
        total = 0.0
        for item in range(first, last):
            total += bands.factor[item]
        bands.widened |= total > last - first
        if part >= n and total > RESTLESS * (last - first):
            bands.restless |= 1 << model.n_scalars + part - n


@inlined
def close_block(
    model: Model, belief: Belief, maps: Maps, bands: Bands, first: int, last: int, length: int
) -> None:
    """A node counts by how much it learned, against the node that learned most."""
    moved, expected, most = bands.moved[length], bands.expected[length], 0.0
    for item in range(first, last):
        if expected[item] > 0.0:
            most = max(most, min(expected[item] / variance_of(model, belief, maps, item), TURNOVER))
    for item in range(first, last):
        learned = expected[item] / variance_of(model, belief, maps, item) if expected[item] > 0.0 else 0.0
        if learned > 1e-12 and (learned <= TURNOVER or item < model.n_states):
            weight = min(2.0 * learned / most, 1.0)
            kept = 1.0 - weight / MEMORY
            bands.ratios[length, item] = (
                kept * bands.ratios[length, item] + weight * moved[item] ** 2 / expected[item]
            )
            bands.weights[length, item] = kept * bands.weights[length, item] + weight
        if length + 1 < LENGTHS:
            bands.moved[length + 1, item] += moved[item]
            bands.expected[length + 1, item] += expected[item]
        moved[item] = expected[item] = 0.0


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
            ratio = (ratios[item] + BORROWED * total / count) / (weights[item] + BORROWED)
            bands.factor[item] = max(bands.factor[item], 1.0 + share * (ratio - 1.0))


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
def factor_at(model: Model, bands: Bands, at: Stencil) -> float:
    """The factor of a map at an operating point."""
    total = weight = 0.0
    for k in range(at.n):
        total += abs(at.c[k]) * bands.factor[model.n_variables + at.index[k]]
        weight += abs(at.c[k])
    return total / weight
