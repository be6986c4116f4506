"""Each sensor's state of trust, and the one function that changes it.

starting:  the states hold only their first guess.
trusted:   it teaches. A reading outside the gate is rejected.
disputing: it has crept away from the model, which is taken to be the one that is off. The states follow it,
           and it goes on teaching.
probation: it is back from some trouble. The states follow it, but it teaches nothing until it agrees.
shifted:   it has jumped, and has disagreed since. As on probation, but for as long as it takes.
erratic:   it has become far noisier. It counts for that much less, and teaches nothing.
contested: it and another sensor of the same states have disagreed from the start, so neither teaches.
outvoted:  it disagrees with a healthy sensor of the same states.
stuck:     it lies still while the model moves, and is not used.
"""

import math

from mapest.kernels import thresholds
from mapest.kernels.frame.magnitude import note_refused, note_taken
from mapest.kernels.model import Model
from mapest.kernels.protection.habits import (
    is_biased,
    is_frozen,
    model_has_moved,
    record_errors,
    record_repeats,
)
from mapest.kernels.protection.records import (
    CONTESTED,
    DISPUTING,
    ERRATIC,
    FUSED,
    MISSING,
    OUTVOTED,
    PROBATION,
    REJECTED,
    SHIFTED,
    STARTING,
    STILL,
    STUCK,
    TRUSTED,
    Guard,
    Trust,
)
from mapest.kernels.protection.verdicts import free_variables, patience_of
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.thresholds import (
    AGREEMENT,
    CALM,
    CREEP,
    DEAD,
    EXPERIENCE,
    FAR,
    RUN,
    WATCH,
    WILD,
)

# Each transition's code is its place here. It has a name, and the state that it leads to.
TRANSITIONS = (
    ("started", STARTING),
    ("first reading", TRUSTED),
    ("agreed", TRUSTED),
    ("noise accepted", TRUSTED),
    ("jump accepted", TRUSTED),
    ("jump followed", TRUSTED),
    ("crept away", DISPUTING),
    ("outlasted the model", DISPUTING),
    ("jumped early", PROBATION),
    ("jumped back", PROBATION),
    ("came back", PROBATION),
    ("jumped", SHIFTED),
    ("disagreed again", SHIFTED),
    ("turned noisy", ERRATIC),
    ("rivalled", CONTESTED),
    ("outvoted", OUTVOTED),
    ("lay still", STILL),
)
(
    STARTED,
    FIRST,
    AGREED,
    NOISE_ACCEPTED,
    ACCEPTED,
    FOLLOWED,
    CREPT,
    OUTLASTED,
    JUMPED_EARLY,
    JUMPED_BACK,
    CAME_BACK,
    JUMPED,
    RELAPSED,
    TURNED_NOISY,
    RIVALLED,
    LOST_VOTE,
    LAY_STILL,
) = range(len(TRANSITIONS))
STAYS = -1
_TARGETS = tuple(state for _, state in TRANSITIONS)


@inlined
def record_verdicts(model: Model, guard: Guard) -> None:
    """Add the present step, which can no longer change, to each sensor's history."""
    for j in range(model.n_sensors):
        sensor, verdict = guard.sensors[j], guard.sensors[j].verdict
        sensor.counts[verdict] += 1
        sensor.unfused = 0 if verdict == FUSED else sensor.unfused + 1
        sensor.silent = sensor.silent + 1 if verdict == MISSING else 0
        sensor.habits.unchanged, sensor.changed = sensor.habits.unchanged + 1, False
        if verdict != MISSING:
            sensor.shown_reading, sensor.shown_predicted = sensor.reading, sensor.predicted
            sensor.shown_variance, sensor.shown_verdict = sensor.variance, verdict
        if verdict == FUSED:
            note_taken(sensor.magnitude, sensor.reading)
        elif verdict == REJECTED and sensor.absurd:
            note_refused(sensor.magnitude, sensor.reading)
        if (verdict == FUSED) | (verdict == STUCK) or (verdict == REJECTED and not sensor.absurd):
            record_reading(model, guard, j)
    guard.was_held = guard.blocked | model.frozen


@inlined
def record_reading(model: Model, guard: Guard, j: int) -> None:
    sensor, frozen = guard.sensors[j], is_frozen(guard.sensors[j])
    habits, surprise = sensor.habits, sensor.innovation - sensor.habits.residual
    if sensor.outside:
        if sensor.run == 0 or (sensor.jumped and abs(surprise) > abs(sensor.onset)):
            sensor.onset = surprise if sensor.jumped else 0.0
        if abs(sensor.onset) < CREEP * abs(sensor.innovation):  # it has gone on growing, so it was no jump
            sensor.onset = 0.0
        if sensor.run == 0:
            sensor.expected = abs(sensor.predicted) + FAR * math.sqrt(sensor.variance)
        sensor.run, sensor.steady = sensor.run + 1, 1 if sensor.jumped else sensor.steady + 1
    record_errors(sensor, model.adapt)
    record_repeats(model.sensors[j], sensor)
    sensor.age, sensor.lessons, sensor.watch = (
        sensor.age + 1,
        sensor.lessons + sensor.teaches,
        max(sensor.watch - 1, 0),
    )
    sensor.agreed = 0 if sensor.outside or is_biased(habits) else sensor.agreed + 1
    quiet = (
        sensor.state == TRUSTED
        and not (sensor.outside or frozen)
        and (model.n_sensors == 1 or sensor.lessons > RUN)
    )
    code = STAYS if quiet else transition(model, guard, j, frozen)
    if code != STAYS:
        enter(sensor, code)
    sensor.recoveries += sensor.recovers
    if sensor.loosens or not sensor.outside:
        sensor.run = sensor.steady = 0
    sensor.hasty = (
        sensor.state == STILL
        or guard.blocked & model.offsets != 0
        or (sensor.hasty and sensor.verdict != FUSED)
    )


@kernel
def enter(sensor: Trust, code: int) -> None:
    if code == JUMPED:
        sensor.jump = sensor.onset or sensor.innovation
    elif code in (JUMPED_BACK, FOLLOWED, ACCEPTED):
        sensor.jump = 0.0
    if code in (JUMPED, RELAPSED) or sensor.state == SHIFTED:
        sensor.watch = WATCH if sensor.jump else 0
    if code == NOISE_ACCEPTED:
        sensor.accepted, sensor.habits.roughness = sensor.habits.roughness, 1.0
        sensor.habits.bends[0] = sensor.habits.bends[1] = sensor.habits.bends[2] = 0.0
    sensor.state, sensor.code, sensor.changed, sensor.age, sensor.agreed = _TARGETS[code], code, True, 0, 0


@kernel
def transition(model: Model, guard: Guard, j: int, frozen: bool) -> int:
    """The code of the transition that sensor j's last reading calls for, or STAYS."""
    spec, sensor, habits, state = (
        model.sensors[j],
        guard.sensors[j],
        guard.sensors[j].habits,
        guard.sensors[j].state,
    )
    agrees, waited = sensor.agreed >= AGREEMENT, sensor.age >= patience_of(model, sensor)
    remembers_jump = sensor.jump != 0.0 and sensor.watch > 0
    # The run has lasted long enough to be a change of the sensor or the plant.
    lasting = sensor.recovers or (sensor.steady == RUN and sensor.verdict == REJECTED)

    if state == STILL:
        if sensor.verdict == STUCK and not agrees:
            return STAYS
        return RELAPSED if remembers_jump else CAME_BACK if model.protect else AGREED
    plugged = (lasting or state == DISPUTING) and sensor.onset == 0.0 and habits.still > 2 * RUN
    if model_has_moved(sensor) and (
        frozen or (model.protect and (plugged or (state > DISPUTING and habits.still >= DEAD)))
    ):
        return LAY_STILL
    if not model.protect:
        return FIRST if state == STARTING else STAYS

    if state == ERRATIC:
        if habits.roughness < CALM:
            return RELAPSED if remembers_jump else CAME_BACK
        if waited and abs(habits.bias) > 1.0 and sensor.lessons >= EXPERIENCE:
            return JUMPED  # what looked like noise is an error that changes with the operating point
        if waited and is_biased(habits) and sensor.lessons < EXPERIENCE:
            return OUTLASTED
        return NOISE_ACCEPTED if waited and model.adapt else STAYS
    explained = state == SHIFTED or (sensor.code == OUTLASTED and is_biased(habits))
    if habits.roughness > thresholds.ERRATIC and sensor.outside and not explained:
        return TURNED_NOISY

    if lasting and spec.reads_states and not free_variables(model, guard, j):
        return STAYS if state == OUTVOTED else LOST_VOTE
    if lasting and state == STARTING and spec.reads_states:
        return JUMPED if is_wild(sensor) else FIRST
    if lasting and sensor.onset != 0.0 and state != DISPUTING:
        if sensor.jump != 0.0 and abs(sensor.onset + sensor.jump) < CREEP * abs(sensor.jump):
            return JUMPED_BACK
        if state == SHIFTED:
            return STAYS
        explained = sensor.loosens & model.parameters != 0 or sensor.code == CAME_BACK
        return JUMPED if sensor.lessons >= EXPERIENCE and not explained else JUMPED_EARLY
    if lasting and (state <= TRUSTED or state == OUTVOTED):
        return RELAPSED if remembers_jump else CREPT

    if state == CONTESTED or (state <= TRUSTED and sensor.lessons <= RUN):
        if has_rival(model, guard, j) and not sensor.outside:
            return STAYS if state == CONTESTED else RIVALLED
        return FIRST if state != TRUSTED and sensor.verdict == FUSED else STAYS
    if state == STARTING:
        return FIRST if sensor.verdict == FUSED else STAYS
    if agrees and state != TRUSTED:
        return AGREED
    if state == PROBATION and sensor.age >= max(patience_of(model, sensor), 2 * AGREEMENT):
        return OUTLASTED
    return FOLLOWED if state == SHIFTED and spec.may_follow and sensor.age >= model.patience else STAYS


@inlined
def is_wild(sensor: Trust) -> bool:
    """Whether the first readings are far larger than the first guess allowed for."""
    return abs(sensor.reading) > WILD * sensor.expected


@inlined
def has_rival(model: Model, guard: Guard, j: int) -> bool:
    """Whether a live sensor of the same states disagrees with them."""
    rivalled = False
    for k in range(model.n_sensors):
        spec, other = model.sensors[k], guard.sensors[k]
        shares = k != j and spec.variables & model.sensors[j].variables & model.states != 0
        live = other.state != STILL and other.state != ERRATIC and other.silent <= spec.period + spec.pending
        rivalled |= shares and live and other.run > 0
    return rivalled


@inlined
def start_again(sensor: Trust) -> None:
    """The states have started afresh. A sensor in trouble stays in it."""
    sensor.hasty, sensor.habits.residual, sensor.habits.variance = True, 0.0, 0.0
    if sensor.state <= DISPUTING:
        sensor.state, sensor.code = STARTING, STARTED
