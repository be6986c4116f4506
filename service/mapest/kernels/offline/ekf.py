"""A recorded log through an extended Kalman filter, for identification (Backi, Gravdahl and Skogestad).

Only variables with some variance are differentiated, by one extra point each. With no variance left the
pass is a plain simulation. J is the Jacobian of a step or a reading, and S the innovation's variance.
"""

import math
from typing import Annotated

from mapest import limits
from mapest.kernels.filter.integrate import propagate
from mapest.kernels.filter.stages import Stages
from mapest.kernels.frame.delays import (
    Lines,
    age_at,
    begin_plan,
    plan_input,
    plan_ramp,
    time_change,
    usual_value,
    whole_steps,
)
from mapest.kernels.frame.equations import (
    STARTS,
    evaluate,
    evaluate_passage,
    unmet_conditions,
    unused_sensors,
)
from mapest.kernels.frame.readings import beside, interval_of
from mapest.kernels.maps.interpolants import interpolate, locate
from mapest.kernels.maps.lookup import find_point, new_stencil
from mapest.kernels.model import COEFFICIENTS, SENSORS, SIGNALS, STATES, VARIABLES, Delay, Model
from mapest.kernels.runtime.arithmetic import clip, copy_vector, finite, has, shortest, wrap
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats, Mask, Record, Table, Wholes

NUDGE = 1e-6  # share of a variable's size
# The columns of a row: what it asks for; the parameters that may not learn in it; whether its readings are
# only scored; its time. Then come the inputs as the sensors saw them, the readings, and the inputs that drive
# the step after.
MARK, BLOCKED, SCORED, TIME, SENSED = range(5)
CONTINUE, START, FIX_STATES, REOPEN = 0.0, 1.0, 2.0, 3.0


class Ekf(Record):
    free: bool  # the states run free
    blocked: Mask  # the parameters whose `other` values are in force
    needed: int  # if the plant file's `substeps` were too few to be stable, how many would do; otherwise 0
    x: Annotated[Floats, VARIABLES]
    z: Annotated[Floats, COEFFICIENTS]
    # The values to use while a parameter may not learn. A fit does not vary them, so it learns nothing there.
    other_x: Annotated[Floats, VARIABLES]
    other_z: Annotated[Floats, COEFFICIENTS]
    held: Annotated[Floats, SIGNALS]
    ages: Annotated[Wholes, SENSORS]  # the whole steps of each sensor's dead time
    upcoming: Annotated[Wholes, SENSORS]  # if that varies, the row of its next reading
    active: Annotated[Wholes, VARIABLES]  # the variables that are uncertain
    nudge: Annotated[Floats, VARIABLES]  # by how much each of those is moved to find its derivatives
    cross: Annotated[Floats, VARIABLES]
    P: Annotated[Floats, VARIABLES, VARIABLES]
    J: Annotated[Floats, STATES, VARIABLES]
    JP: Annotated[Floats, STATES, VARIABLES]


class EkfWork(Record):
    rows: Table
    # A column per row: the sensors' predictions and their S. If there is room, the variables follow, and
    # then the parameters whose `learn_when` is false, and the sensors whose `use_when` is.
    results: Table
    passages: Table  # room for each row's, with a column per input and sensor, if some dead time varies
    ekf: Ekf
    lines: Lines
    stages: Stages
    model: Model


def run_ekf(work: EkfWork) -> None:
    model, ekf, stages = work.model, work.ekf, work.stages
    rows, out, n, first = view(work.rows), view(work.results), model.n_sensors, 0
    readings, time = SENSED + model.n_inputs, model.n_inputs + n
    for j in range(n):
        ekf.ages[j] = whole_steps(seconds_of(model, ekf, model.sensors[j].delay), model.step)
        ekf.held[time + 1 + j], ekf.upcoming[j] = ekf.ages[j], 0
    if model.passages:
        note_passages(model, rows, view(work.passages))
    for k in range(len(rows)):
        row = rows[k]
        if row[MARK] == START:
            first = k
        else:
            copy_vector(ekf.held, rows[k - 1][readings + n :], model.n_inputs)
            if model.delayed_inputs:
                delay_inputs(model, ekf, work.lines, rows, view(work.passages), first, k - 1)
            predict(model, ekf, work.lines, stages)
        if row[MARK] != CONTINUE:
            obey(model, ekf, row[MARK], k > 0)
        if int(row[BLOCKED]) << model.n_states != ekf.blocked:
            block(model, ekf, int(row[BLOCKED]) << model.n_states)
        for i in range(model.n_inputs):
            late = work.lines.lines[i].sensed if has(model.delayed_inputs, i) and k > first else math.nan
            ekf.held[i] = late if late == late else row[SENSED + i]
        ekf.held[time] = row[TIME]
        if k == first and model.seeded:
            seed_states(model, ekf, stages)
        for j in range(n):  # a reading of this step stands as many rows on as its dead time
            r = k + ekf.ages[j]
            if has(model.varying_sensors, j):
                correct_in_transit(work, j, first, k)
            elif r < len(rows):
                out[j, r], out[n + j, r] = correct(
                    model, ekf, stages, j, rows[r, readings + j], rows[r, SCORED] > 0.0
                )
        if len(out) > 2 * n:
            describe(model, ekf, stages, out, k)


@inlined
def seconds_of(model: Model, ekf: Ekf, delay: Delay) -> float:
    if delay.variable < 0:
        return delay.seconds
    return (
        math.exp(ekf.x[delay.variable])
        if has(model.logarithmic, delay.variable)
        else float(ekf.x[delay.variable])
    )


@kernel
def note_passages(model: Model, rows: Floats, passages: Floats) -> None:
    for k in range(len(rows)):
        driving = rows[k][SENSED + model.n_inputs + model.n_sensors :]
        for signal in range(model.n_inputs + model.n_sensors):  # one with no expression is left as it is
            evaluate_passage(model, driving, signal, passages[k][signal:])


@kernel
def correct_in_transit(work: EkfWork, j: int, first: int, k: int) -> None:
    """Take all readings of step k from sensor j, whose dead time varies."""
    model, ekf, rows, out = work.model, work.ekf, view(work.rows), view(work.results)
    n, column = model.n_sensors, model.n_inputs + j
    for r in range(max(ekf.upcoming[j], k), len(rows)):
        age = age_at(model, model.sensors[j].delay.seconds, view(work.passages), column, first, r)
        step = r - whole_steps(age, 1.0)
        if step > k or (r > k and rows[r, MARK] == START):
            break
        ekf.upcoming[j] = r + 1
        if step == k:
            ekf.held[model.n_inputs + n + 1 + j] = age - (r - k)
            out[j, r], out[n + j, r] = correct(
                model, ekf, work.stages, j, rows[r, SENSED + column], rows[r, SCORED] > 0.0
            )


@kernel
def delay_inputs(
    model: Model, ekf: Ekf, lines: Lines, rows: Floats, passages: Floats, first: int, k: int
) -> None:
    begin_plan(lines)
    for i in range(model.n_inputs):
        if has(model.delayed_inputs, i):
            seconds, column = (
                seconds_of(model, ekf, model.inputs[i].delay),
                SENSED + model.n_inputs + model.n_sensors + i,
            )
            if has(model.varying_inputs, i):
                age = age_at(model, seconds, passages, i, first, k + 1)
                plan_input(model, lines, i, age * model.step, rows, column, first, k, ekf.held[i])
                if has(lines.switching, i):
                    time_change(model, lines.lines[i], seconds, passages, i, k)
            elif model.inputs[i].ramps:
                plan_ramp(model, lines, i, seconds, rows, column, first, k, rows[k + 1, SENSED + i])
            else:
                plan_input(model, lines, i, seconds, rows, column, first, k, ekf.held[i])
            ekf.held[i] = usual_value(lines.lines[i])


@kernel
def seed_states(model: Model, ekf: Ekf, stages: Stages) -> None:
    """Start each lag at rest. One may follow another, so this takes a few rounds."""
    for _ in range(3):
        place_points(model, ekf, stages)
        evaluate(model, ekf.held, ekf.z, stages.points, STARTS + model.n_sensors, 1)
        for i in range(model.n_states):
            ekf.x[i] = stages.points.result[i, 0] if has(model.seeded, i) else ekf.x[i]


@kernel
def map_value(model: Model, ekf: Ekf, stages: Stages, m: int) -> float:
    chart, here = model.charts[m], new_stencil()
    find_point(model, ekf.held, ekf.x, stages.linearised.points, m, here)
    locate(chart, here)
    return clip(interpolate(here, ekf.z) + ekf.x[chart.variable], chart.low, chart.high)


@kernel
def describe(model: Model, ekf: Ekf, stages: Stages, out: Floats, k: int) -> None:
    for i in range(model.n_variables):
        value = ekf.x[i] if i < model.n_scalars else map_value(model, ekf, stages, i - model.n_scalars)
        out[2 * model.n_sensors + i, k] = (
            wrap(value, model.origin[i], model.cycle[i]) if has(model.wrapping, i) else value
        )
    place_points(model, ekf, stages)
    unmet = unmet_conditions(model, ekf.held, ekf.z, stages.points) if model.conditional else 0
    out[len(out) - 2, k] = unmet >> model.n_states & (1 << limits.MAX_PARAMETERS) - 1
    out[len(out) - 1, k] = unused_sensors(model, stages.points) if model.conditional else 0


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
        m, row = i - model.n_scalars, point[i]
        follows = m >= 0 and not model.charts[m].steady
        centre = ekf.x[i] if m < 0 or follows else map_value(model, ekf, stages, m)
        for j in range(count):
            row[j] = centre
        for a in range(count - 1):
            if ekf.active[a] == i:
                nudge = NUDGE * (abs(centre) + math.sqrt(ekf.P[i, i]))
                ekf.nudge[a] = -nudge if centre + nudge > model.high[i] and not follows else nudge
                row[a + 1] += ekf.nudge[a]
    return count


@inlined
def predict(model: Model, ekf: Ekf, lines: Lines, stages: Stages) -> None:
    x, P, J, JP, n, point = ekf.x, ekf.P, ekf.J, ekf.JP, model.n_states, stages.points.point
    count = place_points(model, ekf, stages)
    stable = n == 0 or propagate(model, ekf.held, lines, ekf.z, stages, count)
    ekf.needed = ekf.needed if stable else max(ekf.needed, stages.needed)
    for i in range(n):
        x[i] = point[i, 0] if stable else math.nan
        for a in range(count - 1):
            J[i, a] = (point[i, a + 1] - x[i]) / ekf.nudge[a]
        if has(model.wrapping, i):
            x[i] = wrap(x[i], model.origin[i], model.cycle[i])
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
def correct(
    model: Model, ekf: Ekf, stages: Stages, j: int, reading: float, scored: bool
) -> tuple[float, float]:
    """Returns the prediction and S. Both are NaN if the equations fail. A `scored` reading is not fused."""
    x, P, J, cross, result = ekf.x, ekf.P, ekf.J[0], ekf.cross, stages.points.result[0]
    count = place_points(model, ekf, stages)
    spec = model.sensors[j]
    evaluate(model, ekf.held, ekf.z, stages.points, 1 + j, count)
    predicted = beside(spec, result[0], reading) if finite(reading) else result[0]
    noise = max(stages.points.result[1, 0] ** 2, 1e-200) if spec.computed else spec.noise
    S, saturated = noise + spec.resolution**2 / 12.0 + spec.deadband**2 / 3.0, False
    if spec.coarse:  # where both lie beyond a limit, they agree
        low, high = interval_of(spec, reading, False, noise)
        saturated = not finite(high - low) and low <= predicted <= high
        predicted = reading if saturated else clip(predicted, spec.floor, spec.ceiling)
    for a in range(count - 1):
        change = (
            shortest(result[a + 1] - result[0], spec.cycle) if spec.cycle > 0.0 else result[a + 1] - result[0]
        )
        J[a] = 0.0 if saturated else change / ekf.nudge[a]
    for a in range(count - 1):
        cross[a] = 0.0
        for b in range(count - 1):
            cross[a] += P[ekf.active[a], ekf.active[b]] * J[b]
        S += J[a] * cross[a]
    if not finite(predicted + S):
        return math.nan, math.nan
    if finite(reading):
        ekf.held[model.n_inputs + j] = reading
        for a in range(0 if scored else count - 1):
            i, gain = ekf.active[a], cross[a] / S
            if not has(ekf.blocked, i):
                x[i] += gain * (reading - predicted)
            if i < model.n_scalars:
                x[i] = clip(x[i], model.low[i], model.high[i])
            for b in range(count - 1):
                if not (has(ekf.blocked, i) and has(ekf.blocked, ekf.active[b])):
                    P[i, ekf.active[b]] -= gain * cross[b]
    return predicted, S
