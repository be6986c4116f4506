"""Operations on the belief as a whole."""

from mapest.kernels.interpolants import copy_stencil
from mapest.kernels.jit import Array, Record, clip, has, inlined, kernel, view
from mapest.kernels.layout import JOINT


@inlined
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
def reopen_states(w: Record, states: int) -> None:
    """Give states their initial uncertainty back and cut their ties to the parameters.

    The next reading then moves the states alone, and their error is charged to nothing else.
    """
    P = w.belief.P
    for i in range(w.n_states):
        if has(states, i):
            variance = max(P[i, i], w.initial_variance[i])
            for k in range(w.n_variables):
                P[i, k] = P[k, i] = 0.0
            P[i, i] = variance
            for k in range(w.n_coefficients):
                w.belief.C[i, k] = 0.0


@kernel
def restart_states(w: Record) -> None:
    for i in range(w.n_states):
        w.belief.x[i] = w.initial[i]
        w.belief.P[i, i] = 0.0
    reopen_states(w, (1 << w.n_states) - 1)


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
def new_downdate(w: Record, first: int, last: int) -> Record:
    """Queue Z -= g gᵀ on that block. The caller fills in g."""
    downdate = w.downdates[w.n_downdates]
    downdate.first, downdate.last = first, last
    w.n_downdates += 1
    return downdate


@inlined
def apply_downdates(w: Record) -> None:
    """Z -= g gᵀ for each update of the step that is closing: the only O(n_z²) work of a step."""
    Z = view(w.Z)
    for d in range(w.n_downdates):
        downdate = w.downdates[d]
        g = downdate.g[downdate.first : downdate.last]
        for i in range(len(g)):
            add_scaled(Z[downdate.first + i][downdate.first : downdate.last], -g[i], g)
    w.n_downdates = 0
