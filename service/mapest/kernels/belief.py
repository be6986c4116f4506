"""Operations on the belief as a whole."""

from mapest.kernels.interpolants import copy_stencil
from mapest.kernels.jit import Array, Record, clip, has, inlined, kernel, view
from mapest.kernels.layout import JOINT


@inlined
def copy_matrix(target: Array, source: Array) -> None:
    for i in range(len(source)):
        to, row = target[i], source[i]
        for k in range(len(row)):
            to[k] = row[k]


@kernel
def copy_belief(w: Record, target: Record, source: Record) -> None:
    for i in range(w.n_variables):
        target.x[i] = source.x[i]
        for k in range(i + 1):
            target.P[i, k] = target.P[k, i] = source.P[i, k]
    for m in range(w.n_maps):
        copy_stencil(target.at[m], source.at[m])
        copy_stencil(target.here[m], source.here[m])
    for k in range(w.n_coefficients):
        target.z[k] = source.z[k]
    for i in range(w.n_variables if w.method == JOINT else 0):
        to, row = target.C[i], source.C[i]
        for k in range(w.n_coefficients):
            to[k] = row[k]


@kernel
def cut_ties(w: Record, variables: int) -> None:
    """Make these variables independent of the rest, so that their error is charged to nothing else."""
    P = w.belief.P
    for i in range(w.n_variables - w.n_maps):
        if has(variables, i):
            for k in range(w.n_variables):
                if not has(variables, k):
                    P[i, k] = P[k, i] = 0.0
            for k in range(w.n_coefficients):
                w.belief.C[i, k] = 0.0


@kernel
def reopen(w: Record, variables: int) -> None:
    """Give variables their initial uncertainty back, so that the next reading moves them alone."""
    for i in range(w.n_variables - w.n_maps):
        if has(variables, i):
            cut_ties(w, 1 << i)
            w.belief.P[i, i] = max(w.belief.P[i, i], w.initial_variance[i])


@kernel
def restart_states(w: Record) -> None:
    for i in range(w.n_states):
        w.belief.x[i] = w.initial[i]
        w.belief.P[i, i] = 0.0
    reopen(w, (1 << w.n_states) - 1)


@inlined
def clip_map(w: Record, m: int) -> None:
    chart, i = w.maps[m], w.n_variables - w.n_maps + m
    if chart.bounded:
        values = w.belief.z[chart.first : chart.first + chart.n_nodes]
        for k in range(len(values)):
            values[k] = clip(values[k], w.low[i], w.high[i])


@inlined
def add_scaled(target: Array, factor: float, source: Array) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@inlined
def weigh_rows(w: Record, at: Record, first: int, out: Array) -> None:
    """Z c, from the coefficient `first` on."""
    Z = view(w.Z)
    a, b, c, d = (
        Z[at.index[0]][first:],
        Z[at.index[1]][first:],
        Z[at.index[2]][first:],
        Z[at.index[3]][first:],
    )
    c0, c1, c2, c3 = at.c[0], at.c[1], at.c[2], at.c[3]
    for k in range(len(out)):
        out[k] = c0 * a[k] + c1 * b[k] + c2 * c[k] + c3 * d[k]


@inlined
def new_downdate(w: Record, first: int, last: int, held: int) -> Record:
    """Queue Z -= g gᵀ on that block. The caller fills in g."""
    downdate = w.downdates[w.n_downdates]
    downdate.first, downdate.last, downdate.held = first, last, held
    w.n_downdates += 1
    return downdate


@inlined
def apply_downdates(w: Record) -> None:
    """Z -= g gᵀ for each update of the step that is closing: the only O(n_z²) work of a step."""
    Z = view(w.Z)
    for d in range(w.n_downdates):
        downdate = w.downdates[d]
        g = downdate.g[downdate.first : downdate.last]
        if downdate.held:
            apply_in_part(w, downdate)
            continue
        for i in range(len(g)):
            add_scaled(Z[downdate.first + i][downdate.first : downdate.last], -g[i], g)
    w.n_downdates = 0


@kernel
def apply_in_part(w: Record, downdate: Record) -> None:
    Z, g, offsets = view(w.Z), downdate.g, w.n_variables - w.n_maps
    for m in range(w.n_maps):
        for n in range(w.n_maps):
            if not (has(downdate.held, offsets + m) and has(downdate.held, offsets + n)):
                first, last = w.maps[n].first, w.maps[n].last
                for i in range(w.maps[m].first, w.maps[m].last):
                    add_scaled(Z[i][first:last], -g[i], g[first:last])
