"""A recorded log through an extended Kalman filter, for identification (Backi, Gravdahl and Skogestad).

Only variables with some variance are differentiated, by one extra point each. With no variance left the
pass is a plain simulation. J is the Jacobian of a step or a reading, and S the innovation's variance.
"""

import math
from typing import Annotated

from mapest import limits
from mapest.kernels.filter.integrate import Stages, follow_states, propagate
from mapest.kernels.frame.equations import evaluate, unmet_conditions
from mapest.kernels.maps.interpolants import interpolate, locate_point
from mapest.kernels.model import COEFFICIENTS, SIGNALS, VARIABLES, Model
from mapest.kernels.runtime.arithmetic import clip, copy_vector, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.lowering import view
from mapest.kernels.runtime.records import Floats, Mask, Record, Table, Wholes

NUDGE = 1e-6  # share of a variable's size
# What the first column of a row asks for. The second holds the parameters that may not learn in that step.
# Then come the inputs as the sensors saw them, the readings, and the inputs that drive the step after.
CONTINUE, START, FIX_STATES, REOPEN = 0.0, 1.0, 2.0, 3.0


class Ekf(Record):
    free: bool  # the states run free
    blocked: Mask  # the parameters whose `other` values are in force
    x: Annotated[Floats, VARIABLES]
    z: Annotated[Floats, COEFFICIENTS]
    # The values to use while a parameter may not learn. A fit does not vary them, so it learns nothing there.
    other_x: Annotated[Floats, VARIABLES]
    other_z: Annotated[Floats, COEFFICIENTS]
    held: Annotated[Floats, SIGNALS]
    active: Annotated[Wholes, VARIABLES]  # the variables that are uncertain
    nudge: Annotated[Floats, VARIABLES]  # by how much each of those is moved to find its derivatives
    cross: Annotated[Floats, VARIABLES]
    P: Annotated[Floats, VARIABLES, VARIABLES]
    J: Annotated[Floats, limits.MAX_STATES, VARIABLES]
    JP: Annotated[Floats, limits.MAX_STATES, VARIABLES]


class EkfWork(Record):
    rows: Table
    # A column per row: the sensors' predictions and their S. If there is room, the variables follow, and
    # then the parameters whose `learn_when` is false.
    results: Table
    ekf: Ekf
    stages: Stages
    model: Model


def run_ekf(work: EkfWork) -> None:
    model, ekf, stages = work.model, work.ekf, work.stages
    rows, out, n = view(work.rows), view(work.results), model.n_sensors
    for k in range(rows.shape[0]):
        mark, signals = rows[k, 0], rows[k][2:]
        if mark != START:
            predict(model, ekf, stages)
        if mark != CONTINUE:
            obey(model, ekf, mark, k > 0)
        if int(rows[k, 1]) << model.n_states != ekf.blocked:
            block(model, ekf, int(rows[k, 1]) << model.n_states)
        copy_vector(ekf.held, signals, model.n_inputs)
        for j in range(n):
            out[j, k], out[n + j, k] = correct(model, ekf, stages, j, signals[model.n_inputs + j])
        if out.shape[0] > 2 * n:
            follow_states(model, ekf.held, ekf.z, stages, place_points(model, ekf, stages))
            for i in range(model.n_variables):
                out[2 * n + i, k] = stages.points.point[i, 0]
            unmet = unmet_conditions(model, ekf.held, stages.points) if model.conditional else 0
            out[len(out) - 1, k] = unmet >> model.n_states & (1 << limits.MAX_PARAMETERS) - 1
        copy_vector(ekf.held, signals[model.n_inputs + n :], model.n_inputs)


@kernel
def obey(model: Model, ekf: Ekf, mark: float, again: bool) -> None:
    """The caller has set the first states, which may be fitted ones. Later starts use the plant file's."""
    ekf.free = mark == FIX_STATES
    for i in range(model.n_variables if ekf.free else model.n_states if again else 0):
        for j in range(model.n_variables):
            ekf.P[i, j] = ekf.P[j, i] = 0.0
        ekf.P[i, i] = 0.0 if ekf.free else model.initial_variance[i]
        ekf.x[i] = model.initial[i] if mark == START else ekf.x[i]


@kernel
def block(model: Model, ekf: Ekf, blocked: Mask) -> None:
    """Swap in the other values of the parameters that become blocked, and swap back those that are freed."""
    for i in range(model.n_states, model.n_variables):
        if has(blocked ^ ekf.blocked, i) and ekf.P[i, i] == 0.0:
            ekf.x[i], ekf.other_x[i] = ekf.other_x[i], ekf.x[i]
            if i >= model.n_scalars:
                for k in range(
                    model.charts[i - model.n_scalars].first, model.charts[i - model.n_scalars].last
                ):
                    ekf.z[k], ekf.other_z[k] = ekf.other_z[k], ekf.z[k]
    ekf.blocked = blocked


@kernel
def place_points(model: Model, ekf: Ekf, stages: Stages) -> int:
    """The mean, and a nudged copy for each uncertain variable, listed in `active`. Returns their count."""
    point, count = stages.points.point, 1
    for i in range(model.n_variables):
        if ekf.P[i, i] > 0.0:
            ekf.active[count - 1] = i
            count += 1
    for i in range(model.n_variables):
        m, centre = i - model.n_scalars, ekf.x[i]
        follows = m >= 0 and model.charts[m].follows_states
        row = stages.offset[m] if follows else point[i]
        if m >= 0 and not follows:
            locate_point(model.charts[m], point, 0, ekf.held, stages.probe)
            centre = clip(interpolate(stages.probe, ekf.z) + centre, model.low[i], model.high[i])
        for j in range(count):
            row[j] = centre
        for a in range(count - 1):
            if ekf.active[a] == i:
                nudge = NUDGE * (abs(centre) + math.sqrt(ekf.P[i, i]))
                ekf.nudge[a] = -nudge if centre + nudge > model.high[i] and not follows else nudge
                row[a + 1] += ekf.nudge[a]
    return count


@inlined
def predict(model: Model, ekf: Ekf, stages: Stages) -> None:
    x, P, J, JP, n, point = ekf.x, ekf.P, ekf.J, ekf.JP, model.n_states, stages.points.point
    count = place_points(model, ekf, stages)
    if n > 0:
        propagate(model, ekf.held, ekf.z, stages, count)
    for i in range(n):
        x[i] = point[i, 0]
        for a in range(count - 1):
            J[i, a] = (point[i, a + 1] - x[i]) / ekf.nudge[a]
    if ekf.free:
        return
    for i in range(n):
        for k in range(model.n_variables):
            JP[i, k] = 0.0
            for a in range(count - 1):
                JP[i, k] += J[i, a] * P[ekf.active[a], k]
    for i in range(n):
        for k in range(i + 1):
            total = 0.0
            for a in range(count - 1):
                total += JP[i, ekf.active[a]] * J[k, a]
            P[i, k] = P[k, i] = total
        for k in range(n, model.n_variables):
            P[i, k] = P[k, i] = JP[i, k]
    for i in range(model.n_variables):
        P[i, i] += model.process_noise[i]


@inlined
def correct(model: Model, ekf: Ekf, stages: Stages, j: int, reading: float) -> tuple[float, float]:
    """Returns the prediction and S. Both are NaN if the equations fail."""
    x, P, J, cross, result = ekf.x, ekf.P, ekf.J[0], ekf.cross, stages.points.result[0]
    count = place_points(model, ekf, stages)
    follow_states(model, ekf.held, ekf.z, stages, count)
    evaluate(model, ekf.held, stages.points, 1 + j, count)
    predicted, S = result[0], model.sensors[j].noise
    for a in range(count - 1):
        J[a] = (result[a + 1] - predicted) / ekf.nudge[a]
    for a in range(count - 1):
        cross[a] = 0.0
        for b in range(count - 1):
            cross[a] += P[ekf.active[a], ekf.active[b]] * J[b]
        S += J[a] * cross[a]
    if not finite(predicted + S):
        return math.nan, math.nan
    if finite(reading):
        ekf.held[model.n_inputs + j] = reading
        for a in range(count - 1):
            i, gain = ekf.active[a], cross[a] / S
            if not has(ekf.blocked, i):
                x[i] += gain * (reading - predicted)
            if i < model.n_scalars:
                x[i] = clip(x[i], model.low[i], model.high[i])
            for b in range(count - 1):
                if not (has(ekf.blocked, i) and has(ekf.blocked, ekf.active[b])):
                    P[i, ekf.active[b]] -= gain * cross[b]
    return predicted, S
