"""Operations on the belief as a whole."""

from mapest.kernels.interpolants import copy_stencil
from mapest.kernels.jit import Record, has, inlined, kernel, view


@inlined
def copy_belief(w: Record, target: Record, source: Record) -> None:
    for i in range(w.n_variables):
        target.x[i] = source.x[i]
        for k in range(i + 1):
            target.P[i, k] = target.P[k, i] = source.P[i, k]
    for m in range(w.n_maps):
        copy_stencil(target.at[m], source.at[m])
    for k in range(w.n_coefficients):
        target.z[k] = source.z[k]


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


@kernel
def restart_states(w: Record) -> None:
    for i in range(w.n_states):
        w.belief.x[i] = w.initial[i]
        w.belief.P[i, i] = 0.0
    reopen_states(w, (1 << w.n_states) - 1)


@inlined
def apply_downdates(w: Record) -> None:
    """Z -= g gᵀ for each update of the step that is closing: the only O(n_z²) work of a step."""
    Z = view(w.Z)
    for d in range(w.n_downdates):
        downdate = w.downdates[d]
        g = downdate.g[downdate.first : downdate.last]
        for i in range(len(g)):
            row, factor = Z[downdate.first + i][downdate.first : downdate.last], g[i]
            for k in range(len(g)):
                row[k] -= factor * g[k]
    w.n_downdates = 0
