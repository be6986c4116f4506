"""Changing the grid vector z and its covariance Z."""

from mapest.kernels.maps.interpolants import copy_stencil
from mapest.kernels.maps.records import Curves, Downdate, Maps, Stencil
from mapest.kernels.model import Chart, Model
from mapest.kernels.runtime.arithmetic import add_scaled, clip, copy_vector, has, padded
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import copy_record, view
from mapest.kernels.runtime.records import Floats, Mask


@kernel
def copy_curves(model: Model, target: Curves, source: Curves, rows: int) -> None:
    """Of C, the first `rows` are copied."""
    for m in range(model.n_maps):
        copy_stencil(target.at[m], source.at[m])
        copy_stencil(target.here[m], source.here[m])
    copy_vector(target.z, source.z, padded(model.n_coefficients))
    for i in range(rows):
        copy_vector(target.C[i], source.C[i], padded(model.n_coefficients))


@inlined
def revert_maps(model: Model, maps: Maps, size: int) -> None:
    """Take back the present step's correction."""
    copy_curves(model, maps.curves, maps.prior, size * maps.coupled)
    maps.n_downdates = 0


@kernel
def copy_maps(model: Model, target: Maps, source: Maps, variables: Mask) -> None:
    """Copy all that is known about the maps among `variables`. No other map is tied to them."""
    to, curves, size, target.coupled = target.curves, source.curves, model.n_coefficients, source.coupled
    for m in range(model.n_maps):
        chart = model.charts[m]
        if has(variables, chart.variable):
            copy_stencil(to.at[m], curves.at[m])
            copy_stencil(to.here[m], curves.here[m])
            copy_record(target.courses[m], source.courses[m])
            for k in range(chart.first, chart.last):
                to.z[k], target.visits[k], target.aged[k] = curves.z[k], source.visits[k], source.aged[k]
                copy_vector(view(target.Z)[k], view(source.Z)[k], size)
                for a in range(chart.n_axes):
                    to.slopes[a, k] = curves.slopes[a, k]
    for i in range(model.n_variables + model.n_extras):
        copy_vector(to.C[i], curves.C[i], size if has(variables, i) else 0)


@inlined
def untie(model: Model, curves: Curves, i: int) -> None:
    """Make variable i independent of z."""
    for k in range(model.n_coefficients):
        curves.C[i, k] = 0.0


@inlined
def clip_map(chart: Chart, z: Floats) -> None:
    values = z[chart.first : chart.first + chart.n_nodes]
    for k in range(len(values) if chart.bounded else 0):
        values[k] = clip(values[k], chart.low, chart.high)


@inlined
def count_visit(maps: Maps, at: Stencil) -> None:
    """Share one step of learning among the nodes around the operating point."""
    for k in range(at.n):
        maps.visits[at.index[k]] += clip(at.c[k], 0.0, 1.0)


@inlined
def reopen_node(model: Model, maps: Maps, node: int) -> None:
    """Give a node its initial uncertainty back."""
    Z = view(maps.Z)
    Z[node, node], maps.visits[node] = max(Z[node, node], model.cap[node]), 0.0


@inlined
def weigh_rows(Z: Floats, at: Stencil, first: int, out: Floats) -> None:
    """Z c, from the coefficient `first` on."""
    for corner in range(0, at.n, 2):
        a, b, c0, c1 = (
            Z[at.index[corner]][first:],
            Z[at.index[corner + 1]][first:],
            at.c[corner],
            at.c[corner + 1],
        )
        for k in range(len(out)):
            out[k] = c0 * a[k] + c1 * b[k] + (out[k] if corner else 0.0)


@inlined
def new_downdate(maps: Maps, first: int, last: int, held: Mask) -> Downdate:
    """Queue Z -= g gᵀ on that block. The caller fills in g."""
    downdate = maps.downdates[maps.n_downdates]
    downdate.first, downdate.last, downdate.held = first, last, held
    maps.n_downdates += 1
    return downdate


@kernel
def apply_downdates(model: Model, maps: Maps) -> None:
    """Z -= g gᵀ for each update of the step that is closing: the only O(n_z²) work of a step."""
    Z = view(maps.Z)
    for d in range(maps.n_downdates):
        downdate = maps.downdates[d]
        g = downdate.g[downdate.first : downdate.last]
        if downdate.held:
            apply_in_part(model, Z, downdate)
            continue
        for i in range(len(g)):
            add_scaled(Z[downdate.first + i][downdate.first : downdate.last], -g[i], g)
    maps.n_downdates = 0


@kernel
def apply_in_part(model: Model, Z: Floats, downdate: Downdate) -> None:
    g = downdate.g
    for m in range(model.n_maps):
        for n in range(model.n_maps):
            rows, columns = model.charts[m], model.charts[n]
            if not (has(downdate.held, rows.variable) and has(downdate.held, columns.variable)):
                for i in range(rows.first, rows.last):
                    add_scaled(Z[i][columns.first : columns.last], -g[i], g[columns.first : columns.last])


@inlined
def scale_ties(model: Model, curves: Curves, i: int, factor: float) -> None:
    """Variable i's standard deviation has been multiplied by this."""
    for k in range(model.n_coefficients):
        curves.C[i, k] *= factor


@inlined
def add_ties(model: Model, curves: Curves, i: int, other: int, share: float) -> None:
    """This share of another variable's error has been added to variable i's."""
    add_scaled(curves.C[i][: model.n_coefficients], share, curves.C[other])


@inlined
def scale_node(model: Model, maps: Maps, node: int, factor: float) -> None:
    """Multiply a node's standard deviation. Its correlations stay."""
    Z = view(maps.Z)
    for k in range(model.n_coefficients):
        Z[node, k] *= factor
        Z[k, node] *= factor
    for i in range(model.n_variables + model.n_extras):
        maps.curves.C[i, node] *= factor


@inlined
def detach(at: Stencil) -> None:
    """Make an offset refer to no operating point."""
    at.n, at.c[0], at.c[1] = 0, 0.0, 0.0


@inlined
def mark_coupled(maps: Maps) -> None:
    maps.coupled = True


@inlined
def scale_visits(maps: Maps, node: int, factor: float) -> None:
    maps.visits[node] *= factor


@inlined
def set_coefficient(curves: Curves, k: int, value: float) -> None:
    curves.z[k] = value
