"""What is known about each sensor's trouble, and what may be learned at present."""

from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.frame.magnitude import Magnitude
from mapest.kernels.model import INPUTS, SENSORS, VARIABLES
from mapest.kernels.runtime.records import Floats, Mask, Record, Wholes

VERDICTS = ("missing", "fused", "rejected", "failed", "stuck", "out_of_range", "unused")
MISSING, FUSED, REJECTED, FAILED, STUCK, OUT_OF_RANGE, UNUSED = range(len(VERDICTS))

# A sensor teaches in the first two states. `machine` says what each means.
TRUST_STATES = ("starting", "trusted", "probation", "shifted", "contested", "outvoted", "erratic", "stuck")
STARTING, TRUSTED, PROBATION, SHIFTED, CONTESTED, OUTVOTED, ERRATIC, STILL = range(len(TRUST_STATES))


class History(Record):
    """How a sensor's readings have moved, whatever the verdicts on them."""

    last: float  # reading
    repeats: int  # of it, in a row
    usual_repeats: float
    changes: int
    quantum: float  # the smallest change
    unchanged: int  # steps since the last change
    interval: int  # steps between the last two
    rhythm: int  # intervals in a row that were alike
    hold: int  # steps for which a repeat is the last poll's value again
    band: float  # the mean of the readings since it began to lie still
    still: int  # for how many readings it has done so
    motion: float  # a fading sum of the model's own moves meanwhile
    slack: float  # how far those may go by chance
    corrected: float  # the last prediction, after its correction
    residual: float  # the last innovation, after its correction
    variance: float  # of the last innovation
    calm_variance: float  # the same, but from before it turned erratic
    move: float  # the model's own move to the last prediction
    surprise: float  # the last innovation less the residual before it: the reading's move less the model's
    bends: Annotated[Floats, 3]  # the squares of the last changes of the surprise, over what is usual
    roughness: float  # how many times their usual size those have been of late
    bias: float  # a fading mean of the innovations, in standard deviations
    usual_bias: float  # the mean of its square while the sensor is trusted
    spread: float  # how many times the variance that the filter expects its innovations usually have


class Trust(Record):
    # The present step. A sample that joins the step may revise these.
    reading: float
    predicted: float
    low: float  # this and `high` are where the reading puts the quantity; both equal it, unless it is coarse
    high: float
    innovation: float  # from the prediction to the nearest point of that interval
    variance: float  # of the innovation
    noise: float  # the variance of the reading alone
    miss: float  # the innovation in standard deviations, before anything was loosened for it
    verdict: int
    absurd: bool  # the reading is too large to be anything but an error code
    outside: bool  # the gate
    jumped: bool  # from the reading before
    loosens: Mask  # the variables that are widened to take it
    recovers: bool  # they start again from it
    teaches: bool
    waited: int  # steps without a reading before this one
    disturbed: bool  # a disturbance acts on what it reads
    load_reach: float  # how far that may move the reading in one step, as a standard deviation
    # The last step with a reading, which is shown for a sensor with a dead time.
    shown_reading: float
    shown_predicted: float
    shown_variance: float
    shown_verdict: int
    # Closed steps.
    state: int
    code: int  # of the transition that led there
    changed: bool  # that was in the step just closed
    age: int  # readings since then, or since the last evidence for that state
    taught: float  # readings that the model has learned from
    confirmed: float  # those of them since the model was last overruled
    run: int  # readings in a row outside the gate
    steady: int  # how many of the last of those agree with each other; a slow sensor's count for several
    leaps: int  # further jumps since the one that made it shifted
    onset: float  # the jump of the reading that began them; 0 if they crept in
    expected: float  # the size of the prediction and its band, when they began
    agreed: int  # readings in a row without an outlier or a bias
    jump: float  # one that has not been explained
    accepted: float  # the roughness that was last accepted as its noise
    reacquires: bool  # the states may be wrong, so a short run is enough to recover them
    absent: int  # steps since the last value came
    silent: int  # steps since the last new reading
    unfused: int  # steps since the last fused reading
    recoveries: int
    counts: Annotated[Wholes, len(VERDICTS)]
    steps_untaught: Annotated[Wholes, len(TRUST_STATES)]  # in which it did not teach, by its state
    magnitude: Magnitude
    history: History


class Guard(Record):
    unused: Mask  # sensors whose `use_when` is false
    unmet: Mask  # parameters whose `learn_when` is false
    waiting: Mask  # parameters whose `learn_after` has not passed
    blocked: Mask  # parameters that the present operating point keeps from learning, those included
    blocked_before: Mask  # the same, at the operating point that drove the present step
    excluded: Mask  # those of the blocked ones that the plant file itself keeps from learning
    excluded_before: Mask
    paused: Mask  # parameters whose evidence is suspect
    was_held: Mask  # parameters that were blocked or frozen in the step before
    dragged: Mask  # states that have had to follow their sensors meanwhile
    taught: Mask  # variables that the present step corrected
    untried: Mask  # maps that have hardly learned at the present operating point
    troubled: bool  # some sensor is not plainly trusted
    refereed_until: int  # the step until which the rivals' filters are in use
    steps_paused: int  # closed steps in which some learning was paused, whatever the cause
    waits: Annotated[Wholes, VARIABLES]  # steps that are left of each `learn_after`
    steps_blocked: Annotated[Wholes, VARIABLES]  # closed steps in which each parameter was blocked
    steps_suspect: Annotated[Wholes, INPUTS]  # those in which each input paused it
    sensors: Annotated[Sequence[Trust], SENSORS]
