"""Trusting the past less, once a noise level proves to have been too low.

A level that is found soon after the start has most likely been wrong all along, so what was learned is too
certain by as much. One that is found after months has more likely just risen, and the past stands.
"""

import math

from mapest.kernels.filter.belief import Belief
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Mask

UNNOTICED = 1000.0  # readings for which a wrong level may have gone unnoticed


@inlined
def excess_certainty(rise: float, lessons: float) -> float:
    return 1.0 + (rise - 1.0) * UNNOTICED / max(lessons, UNNOTICED)


@kernel
def discount(model: Model, belief: Belief, maps: Maps, parameters: Mask, factor: float) -> None:
    """Multiply these parameters' variances, up to their initial ones. All correlations stay."""
    P, C, Z, size = belief.P, maps.curves.C, view(maps.Z), model.n_coefficients
    for i in range(model.n_states, model.n_scalars):
        if has(parameters, i) and P[i, i] > 0.0:
            wider = math.sqrt(clip(model.initial_variance[i] / P[i, i], 1.0, factor))
            for k in range(model.n_variables):
                P[i, k] *= wider
                P[k, i] *= wider
            for k in range(size):
                C[i, k] *= wider
    for m in range(model.n_maps):
        chart = model.charts[m]
        for node in range(chart.first, chart.last if has(parameters, chart.variable) else 0):
            wider = (
                math.sqrt(clip(model.cap[node] / Z[node, node], 1.0, factor)) if Z[node, node] > 0.0 else 1.0
            )
            for k in range(size):
                Z[node, k] *= wider
                Z[k, node] *= wider
            for i in range(model.n_variables):
                C[i, node] *= wider
