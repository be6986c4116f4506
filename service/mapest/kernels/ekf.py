"""A whole log through an extended Kalman filter, for identification (Backi, Gravdahl and Skogestad).

Only variables with some variance are differentiated, by one extra point each. With no variance left the
pass is a plain simulation. J is the Jacobian of a step or a reading, and S the innovation's variance.
"""

import math

from mapest.kernels.interpolants import interpolate, locate_present
from mapest.kernels.jit import Array, Record, clip, finite, inlined, kernel, view
from mapest.kernels.model import evaluate
from mapest.kernels.sigma import follow_states, propagate

NUDGE = 1e-6  # share of a variable's size
# What the first column of a row asks for. The inputs as the sensors saw them follow, then the readings,
# then the inputs that drive the step after.
CONTINUE, START, FIX_STATES = 0.0, 1.0, 2.0


def run_ekf(work: Array) -> None:
    """Write the sensors' predictions, their S, and the variables, into a column of `estimates` per row."""
    w = work[0]
    rows, out, n = view(w.samples), view(w.estimates), w.n_sensors
    x, P = w.belief.x, w.belief.P
    for k in range(rows.shape[0]):
        row = rows[k]
        if row[0] == START:
            start(w, k > 0)
        else:
            predict(w)
        if row[0] == FIX_STATES:
            w.free = True
        for i in range(w.n_variables if w.free else 0):
            for j in range(w.n_variables):
                P[i, j] = 0.0
        for i in range(w.n_inputs):
            w.signal[i] = row[1 + i]
        for j in range(n):
            out[j, k], out[n + j, k] = correct(w, j, row[1 + w.n_inputs + j])
        for i in range(min(w.n_variables, out.shape[0] - 2 * n)):
            m = i - (w.n_variables - w.n_maps)
            out[2 * n + i, k] = x[i] if m < 0 else map_value(w, m) + x[i]
        for i in range(w.n_inputs):
            w.signal[i] = row[1 + w.n_inputs + n + i]


@inlined
def start(w: Record, again: bool) -> None:
    """The caller has set the first states, which may be fitted ones. Later starts use the plant file's."""
    w.free = False
    for i in range(w.n_states if again else 0):
        for j in range(w.n_variables):
            w.belief.P[i, j] = w.belief.P[j, i] = 0.0
        w.belief.x[i], w.belief.P[i, i] = w.initial[i], w.initial_variance[i]


@kernel
def map_value(w: Record, m: int) -> float:
    locate_present(w, w.maps[m], w.present, w.probe)
    return interpolate(w.present, w.belief.z)


@kernel
def place_points(w: Record) -> int:
    """The mean, and a nudged copy for each uncertain variable, listed in `active`. Returns their count."""
    x, count = w.belief.x, 1
    for i in range(w.n_variables):
        if w.belief.P[i, i] > 0.0:
            w.active[count - 1] = i
            count += 1
    for i in range(w.n_variables):
        m = i - (w.n_variables - w.n_maps)
        follows = m >= 0 and w.maps[m].follows_states
        row = w.offset[m] if follows else w.point[i]
        centre = x[i] if m < 0 or follows else clip(map_value(w, m) + x[i], w.low[i], w.high[i])
        for j in range(count):
            row[j] = centre
        for a in range(count - 1):
            if w.active[a] == i:
                nudge = NUDGE * (abs(centre) + math.sqrt(w.belief.P[i, i]))
                w.nudge[a] = -nudge if centre + nudge > w.high[i] and not follows else nudge
                row[a + 1] += w.nudge[a]
    return count


@inlined
def predict(w: Record) -> None:
    x, P, J, JP, n = w.belief.x, w.belief.P, w.G, w.L, w.n_states
    count = place_points(w)
    if n > 0:
        propagate(w, count)
    for i in range(n):
        x[i] = w.point[i, 0]
        for a in range(count - 1):
            J[i, a] = (w.point[i, a + 1] - x[i]) / w.nudge[a]
    if w.free:
        return
    for i in range(n):
        for k in range(w.n_variables):
            JP[i, k] = 0.0
            for a in range(count - 1):
                JP[i, k] += J[i, a] * P[w.active[a], k]
    for i in range(n):
        for k in range(i + 1):
            total = 0.0
            for a in range(count - 1):
                total += JP[i, w.active[a]] * J[k, a]
            P[i, k] = P[k, i] = total
        for k in range(n, w.n_variables):
            P[i, k] = P[k, i] = JP[i, k]
    for i in range(w.n_variables):
        P[i, i] += w.process_noise[i]


@inlined
def correct(w: Record, j: int, reading: float) -> tuple[float, float]:
    """Returns the prediction and S. Both are NaN if the equations fail."""
    x, P, J, cross = w.belief.x, w.belief.P, w.slope, w.cross
    count = place_points(w)
    follow_states(w, count)
    evaluate(w, 1 + j, count)
    predicted, S = w.result[0, 0], w.sensors[j].noise
    for a in range(count - 1):
        J[a] = (w.result[0, a + 1] - predicted) / w.nudge[a]
    for a in range(count - 1):
        cross[a] = 0.0
        for b in range(count - 1):
            cross[a] += P[w.active[a], w.active[b]] * J[b]
        S += J[a] * cross[a]
    if not finite(predicted + S):
        return math.nan, math.nan
    if finite(reading):
        w.signal[w.n_inputs + j] = reading
        for a in range(count - 1):
            i, gain = w.active[a], cross[a] / S
            x[i] += gain * (reading - predicted)
            if i < w.n_variables - w.n_maps:
                x[i] = clip(x[i], w.low[i], w.high[i])
            for b in range(count - 1):
                P[i, w.active[b]] -= gain * cross[b]
    return predicted, S
