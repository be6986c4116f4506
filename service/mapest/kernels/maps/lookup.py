"""Finding a map's operating point, and its value there."""

import math

from mapest.kernels.frame.equations import AXES, Points, evaluate
from mapest.kernels.maps.interpolants import copy_stencil, interpolate, locate
from mapest.kernels.maps.parking import credited
from mapest.kernels.maps.records import Maps, Stencil
from mapest.kernels.model import EXPRESSION, STATE, Chart, Model
from mapest.kernels.runtime.arithmetic import clip
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import on_stack, vector_at
from mapest.kernels.runtime.records import Floats

new_stencil = on_stack(Stencil)


def find_value(model: Model, z: int, m: int, offset: float, a: float, b: float, c: float, d: float) -> float:
    """What the generated equations call for map or table m at (a, b, c, d). z is an address."""
    chart, at = model.charts[m], new_stencil()
    at.point[0], at.point[1], at.point[2], at.point[3] = a, b, c, d
    locate(chart, at)
    values = model.tables if chart.variable < 0 else vector_at(z, model.n_coefficients)
    value = clip(interpolate(at, values) + offset, chart.low, chart.high)
    return math.exp(value) if chart.logarithmic else value


@inlined
def find_point(model: Model, held: Floats, x: Floats, points: Points, m: int, at: Stencil) -> None:
    """Set the stencil's operating point for map m, from the variables x and the signals."""
    chart = model.charts[m]
    if chart.computed:
        compute_axes(model, held, x, points, m)
    for a in range(chart.n_axes):
        axis = chart.axes[a]
        if axis.kind == EXPRESSION:
            at.point[a] = points.result[a, 0]
        else:
            at.point[a] = x[axis.source] if axis.kind == STATE else held[axis.source]


@inlined
def locate_in_column(chart: Chart, results: Floats, first: int, at: Stencil) -> None:
    """For an operating point that the equations have left in their first column, from row `first` on."""
    for a in range(chart.n_axes):
        at.point[a] = results[first + a, 0]
    locate(chart, at)


@kernel
def compute_axes(model: Model, held: Floats, x: Floats, points: Points, m: int) -> None:
    for i in range(model.n_scalars):
        points.point[i, 0] = x[i]
    evaluate(model, held, x, points, AXES + model.n_sensors + m, 1)  # an axis uses no learned map, so no z


@inlined
def locate_present(
    model: Model, held: Floats, x: Floats, maps: Maps, m: int, here: Stencil, at: Stencil
) -> None:
    """Fill `here` for the present operating point, and `at` for where learning is credited."""
    chart, axes, parked = model.charts[m], maps.courses[m].axes, False
    find_point(model, held, x, maps.probes.points, m, here)
    locate(chart, here)
    copy_stencil(at, here)
    for a in range(chart.n_axes):
        at.point[a] = credited(axes[a], here.point[a])
        parked |= axes[a].parked
    if parked:
        locate(chart, at)
