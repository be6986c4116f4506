"""Each sensor's history of trouble, and what follows from it.

What a recovery means depends on how its rejections began. A reading that crept out of the gate while it kept
moving shows a wrong model, so learning goes on. One that jumped, or lay still, may be a faulty sensor. It
goes on *probation*, where it corrects the states but teaches nothing until it has agreed with the model for a
while. If a moving sensor disagrees for longer than the model's patience, the model is *overruled* and learns
from it after all.
"""

import math

from mapest.kernels.frame.magnitude import note_refused, note_taken
from mapest.kernels.model import Model, Sensor
from mapest.kernels.protection.records import FUSED, MISSING, REJECTED, STUCK, Guard, Trust
from mapest.kernels.protection.stuck import FAR, record_repeats
from mapest.kernels.protection.verdicts import ALIVE, RECOVER_AFTER, has_jumped
from mapest.kernels.runtime.jit import inlined, kernel

PROBATION = 30.0  # good readings
PATIENCE = 1000.0  # suspect readings, at most; a model that has learned less has less patience
UNDO_WITHIN = 3000  # steps for which learning can be taken back
ERRATIC = 10.0  # jumps among the last 30 or so readings
# A sensor gives garbage if more than this share of its rejections are jumps. Half the share is enough for
# one that reads no states.
UNRULY = 0.4
WILD = 30.0  # times the size of the first guess: more likely a wrong unit than a wrong guess
BAND = 6.0  # times the noise: a reading that stays within this lies still


@inlined
def record_verdicts(model: Model, guard: Guard, inputs_moved: bool) -> None:
    """Add the present step, which can no longer change, to each sensor's history."""
    for j in range(model.n_sensors):
        sensor, verdict = guard.sensors[j], guard.sensors[j].verdict
        sensor.counts[verdict] += 1
        sensor.unfused = 0 if verdict == FUSED else sensor.unfused + 1
        sensor.silent = sensor.silent + 1 if verdict == MISSING else 0
        sensor.unchanged += 1
        if verdict != MISSING:
            sensor.shown_reading, sensor.shown_predicted = sensor.reading, sensor.predicted
            sensor.shown_variance, sensor.shown_verdict = sensor.variance, verdict
        sensor.jump_watch, sensor.discredited = max(sensor.jump_watch - 1, 0), False
        sensor.pause = max(sensor.pause - 1.0, 0.0)
        if verdict == FUSED:
            note_taken(sensor.magnitude, sensor.reading)
        elif verdict == REJECTED and sensor.absurd:
            note_refused(sensor.magnitude, sensor.reading)
        if (verdict == FUSED) | (verdict == STUCK) or (verdict == REJECTED and not sensor.absurd):
            record_reading(model, guard, model.sensors[j], sensor)
            record_repeats(model.sensors[j], sensor, inputs_moved)
    for j in range(model.n_sensors if model.n_sensors > 1 else 0):
        record_standing(model, guard, j)
    guard.was_held = guard.blocked | model.frozen


@inlined
def record_reading(model: Model, guard: Guard, spec: Sensor, sensor: Trust) -> None:
    innovation = sensor.innovation
    if (sensor.reading - sensor.band) ** 2 <= BAND * BAND * sensor.noise:
        sensor.still += 1
    else:
        sensor.band, sensor.still = sensor.reading, 0
    sensor.erratic *= 0.97
    sensor.agreement += 0.05 * ((sensor.verdict == FUSED) - sensor.agreement)
    if sensor.verdict == FUSED and not sensor.recovering:
        record_agreement(spec, sensor, innovation)
        guard.lessons += sensor.teaches
    else:
        if sensor.verdict == STUCK:
            sensor.tainted, sensor.overruled, sensor.doubt, suspect = True, False, 0.0, True
        else:
            suspect = (
                record_recovery(sensor)
                if sensor.recovering
                else record_rejection(guard.lessons, spec, sensor)
            )
        sensor.probation = PROBATION if suspect and model.protect else 0.0
    if sensor.verdict == FUSED:
        sensor.fresh, sensor.pause = False, sensor.probation
    sensor.trend = innovation - sensor.last_innovation if sensor.verdict == REJECTED else 0.0
    sensor.last_innovation = 0.0 if sensor.recovering else innovation


@inlined
def record_agreement(spec: Sensor, sensor: Trust, innovation: float) -> None:
    sensor.rejections = sensor.agreeing = 0
    if sensor.probation > 0.0:
        # Agreeing while lying still is weak evidence: a plugged line does that on a steady plant.
        sensor.probation -= 0.1 if sensor.still > PROBATION - sensor.probation + RECOVER_AFTER else 1.0
        sensor.doubt += 1.0
    elif innovation * innovation <= spec.gate * spec.gate * sensor.variance:
        sensor.doubt = max(sensor.doubt - (5.0 if sensor.overruled else 0.1 + 0.005 * sensor.doubt), 0.0)
        sensor.overruled &= sensor.doubt > 0.0


@kernel
def record_recovery(sensor: Trust) -> bool:
    """Returns whether the sensor goes on probation."""
    jumped, lay_still = sensor.onset != 0.0, sensor.still > sensor.rejections + RECOVER_AFTER
    sensor.discredited = lay_still and not jumped and not sensor.overruled
    if sensor.fresh:
        if abs(sensor.onset) > WILD * sensor.usual_size:
            sensor.jump, sensor.jump_watch = sensor.reading, UNDO_WITHIN
    elif jumped and sensor.jump_watch == 0:
        if sensor.agreement > 0.4 and not sensor.overruled:
            sensor.jump, sensor.jump_watch = sensor.onset, UNDO_WITHIN
    elif jumped and abs(sensor.onset + sensor.jump) < 0.3 * abs(sensor.jump):  # it jumped back
        sensor.discredited, sensor.jump_watch = True, 1
    sensor.recoveries += 1
    sensor.onset, sensor.tainted = 0.0, False
    sensor.rejections = sensor.agreeing = 0
    return bool(sensor.probation > 0.0 or ((jumped or sensor.fresh or lay_still) and not sensor.overruled))


@kernel
def record_rejection(lessons: float, spec: Sensor, sensor: Trust) -> bool:
    """Returns whether the sensor goes on probation."""
    jumped, innovation = has_jumped(spec, sensor), sensor.innovation
    jump = innovation - sensor.last_innovation if jumped else 0.0
    if sensor.rejections == 0:
        sensor.usual_size = abs(sensor.predicted) + FAR * math.sqrt(sensor.variance)
    if sensor.rejections == 0 or abs(jump) > abs(sensor.onset):
        sensor.onset = jump
    sensor.rejections += 1
    sensor.agreeing = 1 if jumped else sensor.agreeing + 1
    sensor.erratic += jumped
    sensor.unruly += (jumped - sensor.unruly) / min(sensor.counts[REJECTED], 100)
    sensor.usual_miss += 0.1 * (abs(innovation) - sensor.usual_miss)
    sensor.doubt = min(sensor.doubt + (sensor.probation > 0.0 or sensor.rejections > 2), 2.0 * PATIENCE)
    if outlasts_patience(lessons, spec, sensor):
        sensor.overruled = True
        return False
    return bool(sensor.probation > 0.0 or (sensor.erratic > ERRATIC and not sensor.overruled))


@inlined
def outlasts_patience(lessons: float, spec: Sensor, sensor: Trust) -> bool:
    least = 2.0 * PROBATION if spec.reads_states else RECOVER_AFTER
    patience = PATIENCE if sensor.jump_watch > 0 else min(max(lessons, least), PATIENCE)
    alive = sensor.still < ALIVE or (lessons < RECOVER_AFTER and not spec.reads_states)
    orderly = sensor.unruly <= (UNRULY if spec.reads_states else UNRULY / 2)
    return bool(sensor.doubt >= patience and alive and orderly and not sensor.outvoted)


@kernel
def record_standing(model: Model, guard: Guard, j: int) -> None:
    """Of two live sensors that disagree from the start, neither has shown itself to be the right one."""
    sensor, rivalled = guard.sensors[j], False
    for k in range(model.n_sensors):
        other = guard.sensors[k]
        shares = k != j and model.sensors[k].variables & model.sensors[j].variables & model.states != 0
        lifeless = other.stuck or (other.still >= ALIVE and 2 * sensor.still < ALIVE)
        credible = not lifeless and other.silent <= model.sensors[k].period and other.unruly <= UNRULY
        rivalled |= shares and credible and (other.rejections > 0 or other.probation > 0.0)
    sensor.standing += sensor.teaches and not rivalled
    sensor.contested = rivalled and sensor.standing < RECOVER_AFTER
