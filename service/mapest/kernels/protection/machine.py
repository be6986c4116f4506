"""Each sensor's state of trust, and how it changes.

A sensor is believed unless its own readings show a symptom: they jump, lie still or turn rough. Any other
disagreement is put down to the model, after a probation in which `referee` tries the alternative.

starting:  the states hold only their first guess.
trusted:   it teaches. A reading outside the gate is rejected.
probation: the states follow it, but it teaches nothing until it agrees with the model or has outlasted it.
shifted:   it has jumped, and has disagreed since. As on probation, but for as long as it takes.
contested: it and another sensor of the same states have disagreed from the start, so neither teaches.
outvoted:  it disagrees with at least as many healthy sensors of the same states.
erratic:   it has become far noisier. It counts for that much less, and teaches nothing.
stuck:     it lies still while the model moves, and is not used.
"""

import math

from mapest.kernels.frame.magnitude import note_refused, note_taken
from mapest.kernels.model import Model, Sensor
from mapest.kernels.protection.records import (
    CONTESTED,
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
from mapest.kernels.protection.symptoms import (
    is_biased,
    is_frozen,
    model_has_moved,
    own_jump,
    record_errors,
    record_repeats,
    worth_of,
)
from mapest.kernels.protection.verdicts import free_variables, is_excused, is_proven
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.thresholds import (
    AGREEMENT,
    EXPERIENCE,
    FAR,
    HARMLESS,
    NEAR,
    PATIENCE,
    RECENT,
    RUN,
    SMALL,
    TWICE,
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
    ("outlasted the model", TRUSTED),
    ("plain filter took over", TRUSTED),
    ("disagreed", PROBATION),
    ("rivalled", CONTESTED),
    ("jumped early", PROBATION),  # from here on, the readings so far have proved unfit to learn from
    ("jumped back", PROBATION),
    ("came back", PROBATION),
    ("jumped", SHIFTED),
    ("still jumped", SHIFTED),
    ("outvoted", OUTVOTED),
    ("turned noisy", ERRATIC),
    ("lay still", STILL),
    ("kept jumping", PROBATION),
)
STARTED, FIRST, AGREED, NOISE_ACCEPTED, ACCEPTED, FOLLOWED, OUTLASTED, TAKEN_OVER, DISAGREED = range(9)
RIVALLED, JUMPED_EARLY, JUMPED_BACK, CAME_BACK, JUMPED, RELAPSED, LOST_VOTE, TURNED_NOISY = range(9, 17)
LAY_STILL, KEPT_JUMPING, STAYS = 17, 18, -1
_TARGETS = tuple(state for _, state in TRANSITIONS)


@inlined
def record_verdicts(model: Model, guard: Guard) -> None:
    """Add the present step, which can no longer change, to each sensor's history."""
    guard.troubled = False
    for j in range(model.n_sensors):
        sensor, verdict = guard.sensors[j], guard.sensors[j].verdict
        sensor.counts[verdict] += 1
        sensor.unfused = 0 if verdict == FUSED else sensor.unfused + 1
        sensor.absent = 0 if sensor.reading == sensor.reading else sensor.absent + 1
        sensor.silent = sensor.silent + 1 if verdict == MISSING else 0
        sensor.history.unchanged, sensor.changed = sensor.history.unchanged + 1, False
        if verdict != MISSING:
            sensor.shown_reading, sensor.shown_predicted = sensor.reading, sensor.predicted
            sensor.shown_variance, sensor.shown_verdict = sensor.variance, verdict
        if verdict == FUSED:
            note_taken(sensor.magnitude, sensor.reading)
        elif verdict == REJECTED and sensor.absurd:
            note_refused(sensor.magnitude, sensor.reading)
        if (verdict == FUSED) | (verdict == STUCK) or (verdict == REJECTED and not sensor.absurd):
            record_reading(model, guard, j)
        guard.troubled |= sensor.changed | (sensor.state > TRUSTED) | (sensor.run > 0)
    guard.was_held = guard.blocked | model.frozen


@inlined
def record_reading(model: Model, guard: Guard, j: int) -> None:
    spec, sensor, frozen = model.sensors[j], guard.sensors[j], is_frozen(guard.sensors[j])
    excused = is_excused(model, guard, j)
    if sensor.outside and not excused:
        record_outlier(spec, sensor)
    accompanied = False
    for k in range(model.n_sensors if spec.peers else 0):
        accompanied |= (
            has(spec.peers, k) and guard.sensors[k].counts[FUSED] > 0 and guard.sensors[k].silent < RUN
        )
    record_errors(spec, sensor, model.adapt, not (excused or frozen), accompanied)
    record_repeats(spec, sensor)
    sensor.taught, sensor.confirmed = sensor.taught + sensor.teaches, sensor.confirmed + sensor.teaches
    if not excused:
        sensor.age += worth_of(sensor)
        disagrees = sensor.run >= TWICE or sensor.loosens != 0 or is_biased(sensor.history)
        sensor.agreed = 0 if disagrees else sensor.agreed + worth_of(sensor) * (not sensor.outside)
        calm = sensor.state == TRUSTED and not (sensor.outside or frozen or sensor.jump)
        code = STAYS if calm and sensor.taught > RUN else transition(model, guard, j, frozen)
        if code != STAYS:
            enter(sensor, code)
    sensor.recoveries += sensor.recovers
    if sensor.loosens or not sensor.outside:
        sensor.run = sensor.steady = 0
    lost = sensor.state == STILL or guard.blocked & model.offsets != 0
    sensor.reacquires = lost or (sensor.reacquires and sensor.verdict != FUSED)


@kernel
def record_outlier(spec: Sensor, sensor: Trust) -> None:
    jump = own_jump(spec, sensor)
    if sensor.run == 0:
        sensor.expected = abs(sensor.predicted) + FAR * math.sqrt(sensor.variance)
    if sensor.run == 0 or (abs(jump) > abs(sensor.onset) and not sensor.loosens):
        sensor.onset = jump
    if abs(sensor.onset) < SMALL * abs(sensor.innovation) and not sensor.loosens:
        sensor.onset = 0.0  # it has gone on growing, so it was no jump
    sensor.leaps += sensor.state == SHIFTED and jump != 0.0 and sensor.steady > RUN
    sensor.run, sensor.steady = sensor.run + 1, worth_of(sensor) + (0 if sensor.jumped else sensor.steady)


@kernel
def enter(sensor: Trust, code: int) -> None:
    history = sensor.history
    if code == JUMPED:
        sensor.jump, sensor.leaps = sensor.onset or sensor.innovation, 0
    elif code == LOST_VOTE:
        sensor.jump = sensor.jump or sensor.onset
    elif code in (JUMPED_BACK, KEPT_JUMPING) or (code == LAY_STILL and history.repeats >= sensor.age):
        sensor.jump = 0.0  # it is over, or it was only the way to the value at which the sensor stuck
    elif ACCEPTED <= code <= TAKEN_OVER:  # the model is overruled
        sensor.jump = sensor.confirmed = history.bias = history.residual = 0.0
        sensor.run = sensor.steady = 0
    elif code == NOISE_ACCEPTED:
        sensor.accepted, history.spread = history.roughness, history.spread * history.roughness
        history.roughness = 1.0
        history.bends[0] = history.bends[1] = history.bends[2] = 0.0
    sensor.state, sensor.code, sensor.changed, sensor.age, sensor.agreed = _TARGETS[code], code, True, 0, 0


@kernel
def transition(model: Model, guard: Guard, j: int, frozen: bool) -> int:
    """The code of the transition that sensor j's last reading calls for, or STAYS."""
    sensor = guard.sensors[j]
    if sensor.history.still > sensor.age and sensor.state in (SHIFTED, STILL) and model_has_moved(sensor):
        sensor.age = 0  # it has lain still ever since, so this is new evidence against it
    if sensor.state != STILL and is_stuck(model, guard, j, frozen):
        return LAY_STILL
    if sensor.state >= ERRATIC:
        return way_back(model, guard, j, frozen)
    if not model.protect:
        return FIRST if sensor.state == STARTING else STAYS
    if sensor.history.roughness > NEAR * NEAR and sensor.outside and sensor.taught > RUN:
        return TURNED_NOISY
    lasts = sensor.steady - worth_of(sensor) < RUN <= sensor.steady or sensor.run == AGREEMENT
    if sensor.recovers or (sensor.verdict == REJECTED and lasts):
        return after_run(model, guard, j)
    return with_time(model, guard, j, frozen)


@inlined
def is_stuck(model: Model, guard: Guard, j: int, frozen: bool) -> bool:
    """A reading that only stays near one value must have done so since it began to disagree."""
    sensor, still = guard.sensors[j], guard.sensors[j].history.still
    if frozen:
        return sensor.confirmed >= EXPERIENCE * model.protect and (
            model_has_moved(sensor) or 2 * sensor.run >= RUN
        )
    rival = rival_of(model, guard, j) if sensor.state == CONTESTED else -1
    if rival >= 0:
        return still > EXPERIENCE + guard.sensors[rival].history.still and model_has_moved(sensor)
    disagrees = sensor.run >= RUN and not sensor.onset and sensor.state == TRUSTED
    disagrees |= sensor.code == DISAGREED and 2 * (still - sensor.age) >= RUN
    return disagrees and still > RECENT and is_proven(model, guard, j) and model_has_moved(sensor)


@inlined
def way_back(model: Model, guard: Guard, j: int, frozen: bool) -> int:
    """For a sensor that is stuck or erratic. Neither outlives its evidence, but a jump outlasts both."""
    sensor, stuck = guard.sensors[j], guard.sensors[j].state == STILL
    if stuck and sensor.history.repeats >= TWICE and sensor.verdict == STUCK:
        return STAYS  # the plant may pass a frozen value, or rest at it
    waited = sensor.age >= clip(sensor.taught, RECENT, model.patience) and not frozen
    mended = (
        sensor.verdict != STUCK or sensor.agreed >= AGREEMENT if stuck else sensor.history.roughness < NEAR
    )
    if not (mended or waited):
        return STAYS
    if sensor.jump or mended:
        return RELAPSED if sensor.jump else CAME_BACK if model.protect else AGREED
    if not stuck and sensor.onset and abs(sensor.history.bias) > 1.0 and is_proven(model, guard, j):
        return JUMPED  # what looked like noise is an error of scale
    return OUTLASTED if stuck else NOISE_ACCEPTED


@inlined
def after_run(model: Model, guard: Guard, j: int) -> int:
    """A run of outliers has lasted long enough to be a change of the sensor or the plant."""
    spec, sensor, state = model.sensors[j], guard.sensors[j], guard.sensors[j].state
    if spec.reads_states and not spec.variables & model.parameters and not free_variables(model, guard, j):
        return STAYS if state == OUTVOTED else LOST_VOTE
    if sensor.jump and abs(sensor.onset + sensor.jump) < SMALL * abs(sensor.jump):
        return JUMPED_BACK
    if state == SHIFTED:  # without states, a load that comes in steps shows as one jump after another
        return KEPT_JUMPING if sensor.leaps and not spec.reads_states else STAYS
    if spec.reads_states and sensor.code != CAME_BACK and abs(sensor.reading) > WILD * sensor.expected:
        return JUMPED
    if state == STARTING and spec.reads_states:
        return FIRST
    explained = sensor.loosens & model.parameters != 0 or sensor.code == CAME_BACK
    proven = is_proven(model, guard, j)
    if sensor.onset and proven and not explained:
        return JUMPED
    if sensor.jump and (proven or sensor.age < EXPERIENCE):
        return RELAPSED
    return JUMPED_EARLY if sensor.onset else STAYS if state == PROBATION else DISAGREED


@inlined
def is_masked(sensor: Trust) -> bool:
    """Whether a disturbance could make a sensor that has jumped agree again. A rival has to clear it then."""
    return sensor.state == SHIFTED and sensor.disturbed


@inlined
def with_time(model: Model, guard: Guard, j: int, frozen: bool) -> int:
    """What comes of a state by itself."""
    sensor, state = guard.sensors[j], guard.sensors[j].state
    if state == CONTESTED or (state <= TRUSTED and sensor.taught <= RUN and sensor.code != OUTLASTED):
        if rival_of(model, guard, j) >= 0 and not sensor.outside:
            return RIVALLED if state != CONTESTED else OUTLASTED if sensor.age > RUN * PATIENCE else STAYS
        return FIRST if state != TRUSTED and sensor.verdict == FUSED else STAYS
    if state <= TRUSTED:
        sensor.jump = sensor.jump if sensor.age < HARMLESS else 0.0  # it has proved harmless
        return FIRST if state == STARTING and sensor.verdict == FUSED else STAYS
    if sensor.agreed >= AGREEMENT and not is_masked(sensor):
        return AGREED
    if state == PROBATION and sensor.age >= 2 * AGREEMENT and not frozen:
        return OUTLASTED
    follows = state == SHIFTED and model.sensors[j].may_follow and sensor.age >= model.patience
    return FOLLOWED if follows else STAYS


@kernel
def rival_of(model: Model, guard: Guard, j: int) -> int:
    """A live sensor of the same states that disagrees with them, or -1 if as many others side with j."""
    rival, votes = -1, 0
    for k in range(model.n_sensors):
        spec, other = model.sensors[k], guard.sensors[k]
        live = other.state < ERRATIC and other.silent <= spec.period + spec.pending
        if has(model.sensors[j].peers, k) and live:
            rival, votes = (k, votes + 1) if other.run else (rival, votes - (other.shown_verdict == FUSED))
    return rival if votes > 0 else -1


@inlined
def start_again(sensor: Trust) -> None:
    """The states have started afresh. A sensor in trouble stays in it."""
    sensor.reacquires, sensor.history.residual, sensor.history.variance = True, 0.0, 0.0
    if sensor.state == TRUSTED:
        sensor.state, sensor.code = STARTING, STARTED
