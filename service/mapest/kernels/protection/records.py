"""What is known about each sensor's trouble, and what may be learned at present."""

from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.frame.magnitude import Magnitude
from mapest.kernels.model import SENSORS
from mapest.kernels.runtime.records import Mask, Record, Wholes

VERDICTS = ("missing", "fused", "rejected", "failed", "stuck", "out_of_range")
MISSING, FUSED, REJECTED, FAILED, STUCK, OUT_OF_RANGE = range(len(VERDICTS))


class Trust(Record):
    # The present step. A sample that joins the step may revise these.
    reading: float
    predicted: float
    low: float  # this and `high` are where the reading puts the quantity; both equal it, unless it is coarse
    high: float
    innovation: float  # from the prediction to the nearest point of that interval
    variance: float  # of the innovation
    noise: float  # the variance of the reading alone
    verdict: int
    absurd: bool  # the reading is too large to be anything but an error code
    reopens: Mask  # the variables that are widened to take the reading
    recovering: bool  # some are
    teaches: bool
    outvoted: bool  # it is rejected, and another sensor vouches for its states
    # The last step with a reading, which is shown for a sensor with a dead time.
    shown_reading: float
    shown_predicted: float
    shown_variance: float
    shown_verdict: int
    # Closed steps, for `trust`.
    counts: Annotated[Wholes, len(VERDICTS)]
    magnitude: Magnitude
    recoveries: int
    silent: int  # steps since the last reading
    unfused: int  # steps since the last fused reading
    rejections: int  # in a row
    agreeing: int  # how many of the last of those agree with each other
    last_innovation: float
    trend: float  # the innovation's change per step
    agreement: float  # the share of its last readings that were fused
    standing: int  # readings that it taught while no other sensor contested them
    contested: bool
    pause: float  # steps for which nothing within its reach is learned
    usual_size: float  # of the prediction, when the present rejections began
    usual_miss: float  # the usual innovation of a rejected reading
    erratic: float  # a fading count of jumps
    unruly: float  # the share of jumps among its last hundred or so rejections
    band: float  # the reading around which it has lain still
    still: int  # for how many readings it has done so
    probation: float  # good readings still to come before it teaches
    doubt: float  # a fading count of suspect readings
    fresh: bool  # it has not been fused since the states started
    onset: float  # the jump that began the present rejections; 0 if they crept in
    jump: float  # the last jump that the states took up
    jump_watch: int  # steps for which a jump back would show that jump to have been a fault
    discredited: bool  # the step just closed showed its recent readings to be bad
    tainted: bool  # the states may hold errors from its stuck readings
    overruled: bool  # it has disagreed for so long that the model yields to it
    # Closed steps, for `stuck`.
    stuck: bool
    hold: int  # steps for which a repeat is the old reading again
    unchanged: int  # steps since it last changed
    interval: int  # steps between its last two changes
    rhythm: int  # intervals in a row that were alike
    last: float
    repeats: int
    usual_repeats: float
    driven: int  # repeats since an input moved
    changes: int
    quantum: float  # its smallest change
    corrected: float  # the last prediction, after its correction
    motion: float  # a fading sum of the model's moves during the repeats
    calm: int  # repeats in a row that agreed with a model at rest


class Guard(Record):
    blocked: Mask  # parameters that the present operating point keeps from learning
    blocked_before: Mask  # the same, at the operating point that drove the present step
    paused: Mask  # parameters whose evidence is suspect
    was_held: Mask  # parameters that were blocked or frozen in the step before
    taught: Mask  # variables that the present step corrected
    lessons: float  # readings that have taught
    sensors: Annotated[Sequence[Trust], SENSORS]
