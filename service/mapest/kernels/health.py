"""Deciding whether a reading is fused, and whether it may teach. Fusing it is the method's job.

A run of rejections ends in a *recovery*: the states are widened and take the reading. What follows depends
on how the run began. A reading that crept out of the gate while it kept moving shows a wrong model, so
learning goes on. One that jumped, or lay still, may be a faulty sensor. It goes on *probation*, where it
corrects the states but teaches nothing until it has agreed with the model for a while. If a moving sensor
disagrees for longer than the model's patience, the model is *overruled* and learns from it after all.
"""

import math

from mapest.kernels.jit import Record, finite, inlined, kernel
from mapest.kernels.layout import DEGRADED, FAILED, FAULT, FUSED, MISSING, OK, OUT_OF_RANGE, REJECTED, STUCK
from mapest.kernels.stuck import FAR, is_frozen, is_stuck, record_repeats

RECOVER_AFTER = 10  # rejections in a row that agree with each other: a true change, not a burst of spikes
RECOVER_FRESH = 2  # the same, when the states hold only their first guess
RECOVER_ANYWAY = 50
ABSURD = 1e6  # times the prediction's size: an error code or a corrupted word, however long it lasts
PROBATION = 30.0  # good readings
PATIENCE = 1000.0  # suspect readings, at most; a model that has learned less has less patience
UNDO_WITHIN = 3000  # steps for which learning can be taken back
ERRATIC = 10.0  # jumps among the last 30 or so readings
WILD = 30.0  # times the size of the first guess: more likely a wrong unit than a wrong guess
ALIVE = 100  # readings; one that lies still for longer may be dead
BAND = 6.0  # times the noise: a reading that stays within this lies still


@inlined
def is_absurd(sensor: Record) -> bool:
    size = abs(sensor.predicted) + FAR * math.sqrt(sensor.variance)
    return bool(abs(sensor.reading - sensor.predicted) > ABSURD * size)


@inlined
def judge(w: Record, j: int) -> None:
    """Give the verdict on sensor j's present reading, from its prediction and its history."""
    sensor = w.sensors[j]
    if not finite(sensor.predicted + sensor.variance):
        sensor.verdict = FAILED
    elif is_absurd(sensor):
        sensor.verdict = REJECTED
    elif w.protect and is_stuck(sensor):
        sensor.verdict = STUCK
    elif (sensor.reading - sensor.predicted) ** 2 <= sensor.gate * sensor.gate * sensor.variance:
        sensor.verdict = FUSED
        if sensor.tainted and sensor.reading != sensor.last:
            sensor.reopens = free_variables(w, j)
    else:
        judge_outlier(w, j)
    sensor.recovering = sensor.reopens != 0
    trusted = sensor.probation <= 0.0 and not sensor.recovering and not is_frozen(sensor)
    trusted &= not sensor.contested and (sensor.rejections == 0 or sensor.erratic < 1.5 or sensor.overruled)
    sensor.teaches = sensor.verdict == FUSED and (trusted or not w.protect)


@kernel
def judge_outlier(w: Record, j: int) -> None:
    sensor, free = w.sensors[j], free_variables(w, j)
    sensor.verdict, sensor.outvoted = REJECTED, sensor.reads_states and not free
    if free and sensor.overruled and sensor.reads_states and sensor.reach and not has_jumped(sensor):
        sensor.verdict = FUSED
    elif free:
        enough = RECOVER_FRESH if sensor.fresh else RECOVER_AFTER
        if (sensor.agreeing >= enough and not has_jumped(sensor)) or sensor.rejections >= RECOVER_ANYWAY:
            sensor.verdict, sensor.reopens = FUSED, free
    elif sensor.overruled and sensor.variables >> w.n_states:
        # Only parameters can explain it. Spikes are still told by the size of its usual disagreement.
        spike = abs(sensor.reading - sensor.predicted) > 5.0 * sensor.usual_miss
        sensor.verdict = REJECTED if spike else FUSED


@inlined
def has_jumped(sensor: Record) -> bool:
    """Whether the innovation is far from the one before, and from where it was heading."""
    innovation = sensor.reading - sensor.predicted
    # Without states to smooth it, a wrong model's error changes with each operating point.
    allowed = FAR * math.sqrt(sensor.variance) + (0.3 if sensor.reads_states else 0.6) * abs(innovation)
    change = innovation - sensor.last_innovation
    return not min(abs(change), abs(change - sensor.trend)) <= allowed


@kernel
def vouched_variables(w: Record, j: int) -> int:
    """Mask of the variables that healthy sensors other than j are reading."""
    vouched = 0
    for k in range(w.n_sensors):
        other = w.sensors[k]
        healthy = other.rejections == 0 and other.probation <= 0.0 and not other.fresh and other.repeats < 10
        healthy &= other.standing >= RECOVER_AFTER or other.still < ALIVE or w.sensors[j].still >= ALIVE
        if k != j and healthy and other.unfused <= RECOVER_AFTER + max(other.period, other.hold):
            vouched |= other.variables
    return vouched


@inlined
def free_variables(w: Record, j: int) -> int:
    """Mask of what may jump to explain sensor j: its states, or else its plain parameters that drift."""
    unvouched = w.sensors[j].variables & ~vouched_variables(w, j)
    return int(unvouched & ((1 << w.n_states) - 1) or unvouched & w.drifting)


@inlined
def record_verdicts(w: Record) -> None:
    """Add the present step, which can no longer change, to each sensor's history."""
    failed = w.failed
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        sensor.counts[sensor.verdict] += 1
        sensor.unfused = 0 if sensor.verdict == FUSED else sensor.unfused + 1
        sensor.jump_watch, sensor.discredited = max(sensor.jump_watch - 1, 0), False
        sensor.pause = max(sensor.pause - 1.0, 0.0)
        sensor.unchanged += 1
        sensor.silent = sensor.silent + 1 if sensor.verdict == MISSING else 0
        failed |= sensor.verdict == FAILED
        if sensor.verdict == FUSED:
            w.signal[w.n_inputs + j] = sensor.reading
        if (
            sensor.verdict == FUSED
            or sensor.verdict == STUCK
            or (sensor.verdict == REJECTED and not is_absurd(sensor))
        ):
            record_trust(w, sensor)
            record_repeats(sensor, w.inputs_moved)
    for j in range(w.n_sensors if w.n_sensors > 1 else 0):
        record_standing(w, j)
    w.failures += failed
    w.failed = False


@kernel
def record_standing(w: Record, j: int) -> None:
    """Of two live sensors that disagree from the start, neither has shown itself to be the right one."""
    sensor, rivalled = w.sensors[j], False
    for k in range(w.n_sensors):
        other = w.sensors[k]
        shares = k != j and other.variables & sensor.variables & (1 << w.n_states) - 1 != 0
        dead = (
            other.stuck or other.silent > other.period or (other.still >= ALIVE and 2 * sensor.still < ALIVE)
        )
        rivalled |= (
            shares and not dead and (other.rejections > 0 or other.probation > 0.0) and other.unruly <= 0.4
        )
    sensor.standing += sensor.teaches and not rivalled
    sensor.contested = rivalled and sensor.standing < RECOVER_AFTER


@inlined
def record_trust(w: Record, sensor: Record) -> None:
    innovation = sensor.reading - sensor.predicted
    if (sensor.reading - sensor.band) ** 2 <= BAND * BAND * sensor.noise:
        sensor.still += 1
    else:
        sensor.band, sensor.still = sensor.reading, 0
    sensor.erratic *= 0.97
    sensor.agreement += 0.05 * ((sensor.verdict == FUSED) - sensor.agreement)
    if sensor.verdict == FUSED and not sensor.recovering:
        sensor.rejections = sensor.agreeing = 0
        if sensor.probation > 0.0:
            # Agreeing while lying still is weak evidence: a plugged line does that on a steady plant.
            sensor.probation -= 0.1 if sensor.still > PROBATION - sensor.probation + RECOVER_AFTER else 1.0
            sensor.doubt += 1.0
        elif innovation * innovation <= sensor.gate * sensor.gate * sensor.variance:
            sensor.doubt = max(sensor.doubt - (5.0 if sensor.overruled else 0.1 + 0.005 * sensor.doubt), 0.0)
            sensor.overruled &= sensor.doubt > 0.0
        w.lessons += sensor.teaches
    else:
        record_trouble(w, sensor)
    if sensor.verdict == FUSED:
        sensor.fresh = False
        sensor.pause = sensor.probation
    sensor.trend = innovation - sensor.last_innovation if sensor.verdict == REJECTED else 0.0
    sensor.last_innovation = 0.0 if sensor.recovering else innovation


@kernel
def record_trouble(w: Record, sensor: Record) -> None:
    suspect = sensor.probation > 0.0
    if sensor.verdict == STUCK:
        sensor.tainted, sensor.overruled, sensor.doubt, suspect = True, False, 0.0, True
    elif sensor.recovering:
        lay_still = sensor.still > sensor.rejections + RECOVER_AFTER
        suspect |= (sensor.onset != 0.0 or sensor.fresh or lay_still) and not sensor.overruled
        sensor.discredited = lay_still and sensor.onset == 0.0 and not sensor.overruled
        if sensor.fresh and abs(sensor.onset) > WILD * sensor.usual_size:
            sensor.jump, sensor.jump_watch = sensor.reading, UNDO_WITHIN
        elif sensor.onset != 0.0 and not sensor.fresh:
            if sensor.jump_watch == 0 and sensor.agreement > 0.4 and not sensor.overruled:
                sensor.jump, sensor.jump_watch = sensor.onset, UNDO_WITHIN
            elif sensor.jump_watch > 0 and abs(sensor.onset + sensor.jump) < 0.3 * abs(
                sensor.jump
            ):  # it jumped back
                sensor.discredited, sensor.jump_watch = True, 1
        sensor.onset = 0.0
        sensor.recoveries += 1
        sensor.rejections = sensor.agreeing = 0
        sensor.tainted = False
    else:
        jumped = has_jumped(sensor)
        jump = sensor.reading - sensor.predicted - sensor.last_innovation if jumped else 0.0
        if sensor.rejections == 0:
            sensor.usual_size = abs(sensor.predicted) + FAR * math.sqrt(sensor.variance)
        if sensor.rejections == 0 or abs(jump) > abs(sensor.onset):
            sensor.onset = jump
        sensor.rejections += 1
        sensor.agreeing = 1 if jumped else sensor.agreeing + 1
        sensor.erratic += jumped
        sensor.doubt = min(sensor.doubt + (suspect or sensor.rejections > 2), 2.0 * PATIENCE)
        sensor.usual_miss += 0.1 * (abs(sensor.reading - sensor.predicted) - sensor.usual_miss)
        sensor.unruly += (jumped - sensor.unruly) / min(sensor.counts[REJECTED], 100)
        suspect |= sensor.erratic > ERRATIC and not sensor.overruled
        alive = sensor.still < ALIVE or (w.lessons < RECOVER_AFTER and not sensor.reads_states)
        patience = min(max(w.lessons, 2.0 * PROBATION if sensor.reads_states else RECOVER_AFTER), PATIENCE)
        patience = PATIENCE if sensor.jump_watch > 0 else patience
        if (
            sensor.doubt >= patience
            and alive
            and sensor.unruly <= (0.4 if sensor.reads_states else 0.2)
            and not sensor.outvoted
        ):
            sensor.overruled, suspect = True, False
    sensor.probation = PROBATION if suspect and w.protect else 0.0


@inlined
def overall_status(w: Record) -> int:
    status = (
        FAULT
        if w.failed
        else DEGRADED
        if w.unknown_inputs | w.suspect_inputs & w.used_inputs or w.clock.jumps > 1
        else OK
    )
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        if sensor.verdict == FAILED:
            status = FAULT
        elif sensor.verdict == MISSING:
            status = max(
                status,
                OK
                if sensor.silent < max(sensor.period, sensor.hold) and sensor.unfused <= sensor.silent
                else DEGRADED,
            )
        elif sensor.verdict != FUSED or sensor.probation > 0.0:
            status = max(status, DEGRADED)
    return status


@inlined
def screen(w: Record, sensor: Record) -> bool:
    """Whether there is a reading to predict and judge. If not, this gives the verdict."""
    sensor.verdict, sensor.reopens = MISSING, 0
    sensor.recovering = sensor.teaches = sensor.outvoted = False
    if sensor.reading != sensor.reading or w.unknown_inputs & sensor.inputs:
        return False
    if sensor.reading == sensor.last and sensor.silent + 1 < max(sensor.period, sensor.hold) and w.protect:
        return False
    if not (finite(sensor.reading) and sensor.low <= sensor.reading <= sensor.high):
        sensor.verdict = OUT_OF_RANGE
        return False
    return True
