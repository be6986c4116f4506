"""The workspace: every field that the kernels read or write.

Arrays have the size of the largest plant allowed and only their leading part is used, so one compiled
kernel serves every plant. The filter's *variables* are the states, then the plain parameters, then one
offset per map. A *mask* has one bit per variable or input.
"""

from typing import Any

import numpy as np

from mapest import limits

VARIABLES = limits.MAX_STATES + limits.MAX_PARAMETERS
POINTS = 2 * VARIABLES + 8
COEFFICIENTS = limits.MAX_COEFFICIENTS + 8  # not a power of two, so that rows fall in different cache sets
STENCIL = 4

OK, DEGRADED, STALE, FAULT = range(4)
VERDICTS = ("missing", "fused", "rejected", "failed", "stuck", "out_of_range")
MISSING, FUSED, REJECTED, FAILED, STUCK, OUT_OF_RANGE = range(len(VERDICTS))

REAL, WHOLE, FLAG = np.float64, np.int64, np.bool_


def record(*bases: np.dtype[Any], **fields: Any) -> np.dtype[Any]:
    """A record type. Fields of `bases` come first, so that kernels written for a base work on it too."""
    inherited = [(name, base[name]) for base in bases for name in base.names or ()]
    return np.dtype([*inherited, *fields.items()], align=True)


TABLE = record(address=WHOLE, rows=WHOLE, columns=WHOLE)

CLOCK = record(
    step=REAL,
    max_gap=WHOLE,
    started=FLAG,
    origin=REAL,  # time of step 0
    index=WHOLE,  # the present step
    newest=REAL,  # time of the newest sample used
    distance=REAL,  # of the present sample from its step, in seconds
    late_run=WHOLE,  # late samples in a row whose times rise
    late_t=REAL,
    former=REAL,  # the newest time before the last jump
    stalled=WHOLE,  # samples in a row that brought no newer time
    jumps=WHOLE,  # in a row
    samples=WHOLE,
    steps=WHOLE,
    merged=WHOLE,
    missed=WHOLE,
    late=WHOLE,
    restarts=WHOLE,
)

INPUT = record(
    low=REAL,
    high=REAL,
    reach=WHOLE,  # mask of the parameters that a wrong value could mislead
    drives=WHOLE,  # and of the states
    resends=FLAG,  # it has sent an unchanged value
    given=FLAG,  # in the present step
    moved=FLAG,
    invalid=FLAG,
    regular=FLAG,  # it comes with every step
    streak=WHOLE,  # steps in a row with a value
    silent=WHOLE,  # and without one
    seen=WHOLE,  # values other than zero
    size=REAL,  # the largest of them
    invalids=WHOLE,
)

SENSOR = record(
    noise=REAL,  # variance
    gate=REAL,
    low=REAL,
    high=REAL,
    period=WHOLE,  # steps that it may be silent for
    variables=WHOLE,  # mask of those it reads
    inputs=WHOLE,
    reach=WHOLE,  # mask of the parameters that it tells about
    reads_states=FLAG,
    # The present step. A sample that joins the step may revise these.
    reading=REAL,
    distance=REAL,  # of the reading from the step's time
    predicted=REAL,
    variance=REAL,  # of the innovation
    verdict=WHOLE,
    reopens=WHOLE,  # mask of the variables that are widened to take the reading
    recovering=FLAG,  # some are
    teaches=FLAG,
    outvoted=FLAG,  # it is rejected, and another sensor vouches for its states
    # Closed steps, for `trust`.
    counts=(WHOLE, len(VERDICTS)),
    recoveries=WHOLE,
    silent=WHOLE,  # steps since the last reading
    unfused=WHOLE,  # and since the last fused one
    rejections=WHOLE,  # in a row
    agreeing=WHOLE,  # the last of those that agree with each other
    last_innovation=REAL,
    trend=REAL,  # of the innovation
    agreement=REAL,  # the share of its last readings that were fused
    standing=WHOLE,  # readings that it taught while no other sensor contested them
    contested=FLAG,
    pause=REAL,  # steps for which nothing within its reach is learned
    usual_size=REAL,  # of the prediction, when the present rejections began
    usual_miss=REAL,  # of rejected readings
    erratic=REAL,  # a fading count of jumps
    unruly=REAL,  # the share of jumps among its last hundred or so rejections
    band=REAL,  # the reading around which it has lain still
    still=WHOLE,  # and for how long
    probation=REAL,  # good readings still to come before it teaches
    doubt=REAL,  # a fading count of suspect readings
    fresh=FLAG,  # not fused since the states started
    onset=REAL,  # the jump that began the present rejections; 0 if they crept in
    jump=REAL,  # the last one that the states took up
    jump_watch=WHOLE,  # steps for which a jump back would show it to have been a fault
    discredited=FLAG,  # the step just closed showed its recent readings to be bad
    tainted=FLAG,  # the states may hold errors from its stuck readings
    overruled=FLAG,
    # Closed steps, for `stuck`.
    stuck=FLAG,
    hold=WHOLE,  # steps for which a repeat is the old reading again
    unchanged=WHOLE,  # steps since it last changed
    interval=WHOLE,  # between its last two changes
    rhythm=WHOLE,  # intervals in a row that were alike
    last=REAL,
    repeats=WHOLE,
    usual_repeats=REAL,
    driven=WHOLE,  # repeats since an input moved
    changes=WHOLE,
    quantum=REAL,  # the smallest change
    corrected=REAL,  # the last prediction, after its correction
    motion=REAL,  # a fading sum of the model's moves during the repeats
    calm=WHOLE,
)

# What every method has: samples in, estimates out, time, signals, and the plant's equations.
FRAME = record(
    samples=TABLE,  # a row per sample: t, inputs, sensors; NaN is missing
    estimates=TABLE,  # a column per sample, laid out as estimate.Columns says
    clock=CLOCK,
    n_inputs=WHOLE,
    n_sensors=WHOLE,
    n_states=WHOLE,
    n_variables=WHOLE,
    n_maps=WHOLE,
    n_outputs=WHOLE,
    unknown_inputs=WHOLE,  # mask of those never given
    used_inputs=WHOLE,
    suspect_inputs=WHOLE,
    inputs_moved=FLAG,  # in the present step
    blind=WHOLE,  # mask of the inputs that may have driven the states wrongly
    protect=FLAG,  # off while tuning, where every reading has to count
    paused=WHOLE,  # mask of the parameters whose evidence is suspect
    lessons=REAL,  # readings that have taught
    drifting=WHOLE,  # mask of the plain parameters that do
    frozen=WHOLE,  # mask of the parameters that the operator froze
    blocked=WHOLE,  # and of those that the present operating point blocks
    age=REAL,  # seconds of estimation, for the drift schedules
    undone=WHOLE,
    reopened=WHOLE,
    open=FLAG,  # there is a present step
    failed=FLAG,  # the present step's prediction
    failures=WHOLE,
    equations=WHOLE,  # address of the compiled plant
    substeps=WHOLE,
    discrete=WHOLE,  # mask of states with `next`
    dynamics_inputs=WHOLE,
    inputs=(INPUT, limits.MAX_INPUTS),
    sensors=(SENSOR, limits.MAX_SENSORS),
    signal=(REAL, limits.MAX_INPUTS + limits.MAX_SENSORS),  # held inputs, then the last good readings
    constant=(REAL, limits.MAX_CONSTANTS),
    low=(REAL, VARIABLES),
    high=(REAL, VARIABLES),
    initial=(REAL, VARIABLES),
    initial_variance=(REAL, VARIABLES),
    process_noise=(REAL, VARIABLES),  # variance per step
    values=(REAL, 256),  # the head of the next estimate, until it has proved finite
    estimate=(REAL, 512),
    # A column per point at which the equations are evaluated.
    point=(REAL, (VARIABLES, POINTS)),
    result=(REAL, (VARIABLES, POINTS)),
)

# The coefficients c of equation (6) that are not zero, and their places in the grid vector.
STENCIL_RECORD = record(index=(WHOLE, STENCIL), c=(REAL, STENCIL))

AXIS = record(
    source=WHOLE,  # index of its state or input
    is_state=FLAG,
    size=WHOLE,
    spacing=REAL,  # of the nodes, on average
    last=REAL,  # this and the next three are for `parking`
    centre=REAL,
    jitter=REAL,
    rested=WHOLE,
    nodes=(REAL, limits.MAX_NODES),
)

MAP = record(
    first=WHOLE,  # its part of the grid vector
    last=WHOLE,
    n_nodes=WHOLE,  # its values; a cubic map's slopes follow them
    n_axes=WHOLE,
    cubic=FLAG,
    bounded=FLAG,
    follows_states=FLAG,
    in_sensors=FLAG,
    weight=REAL,  # 0: use the information gained
    aging=REAL,  # variance per step
    aged=REAL,  # the sum of that over all steps
    aging_at=STENCIL_RECORD,
    offset_before=REAL,
    variance_before=REAL,  # of its offset, before the present correction
    axes=(AXIS, 2),
)

DRIFT = record(start=REAL, final=REAL, half_life=REAL)

BELIEF = record(
    x=(REAL, VARIABLES),
    at=(STENCIL_RECORD, limits.MAX_PARAMETERS),  # the operating point that each offset refers to
    here=(STENCIL_RECORD, limits.MAX_PARAMETERS),  # the same, but with a parked input's jitter
    P=(REAL, (VARIABLES, VARIABLES)),
    z=(REAL, COEFFICIENTS),  # the grid vectors of all maps, end to end
    C=(REAL, (VARIABLES, COEFFICIENTS)),  # joint: covariance of the variables with z
)

# Z -= g gᵀ, which waits until the step is closed so that the step can still be revised. Where both the
# row's and the column's map are in the mask `held`, Z stays as it is.
DOWNDATE = record(first=WHOLE, last=WHOLE, held=WHOLE, g=(REAL, COEFFICIENTS))

STANDARD, DUAL, JOINT = range(3)

KALMAN = record(
    FRAME,
    method=WHOLE,
    n_coefficients=WHOLE,
    follows_states=FLAG,  # some map does
    spread=REAL,  # of the sigma points, in standard deviations
    scheduled=FLAG,
    conditional=FLAG,  # some parameter has `learn_when`
    dynamics_variables=WHOLE,
    blocked_before=WHOLE,  # at the operating point that drove the present step
    was_held=WHOLE,  # blocked or frozen at the last correction
    taught=WHOLE,  # mask of the variables that the present step corrected
    failing=WHOLE,
    doubt=WHOLE,  # this and the next five are for `undo`
    doubted=WHOLE,
    doubt_age=WHOLE,
    was_confirmed=FLAG,
    safe_lessons=REAL,
    safe_Z=TABLE,
    n_downdates=WHOLE,
    Z=TABLE,
    probe=STENCIL_RECORD,
    present=STENCIL_RECORD,
    drifts=(DRIFT, VARIABLES),
    mean=(REAL, VARIABLES),
    slope=(REAL, VARIABLES),
    cross=(REAL, VARIABLES),
    gain=(REAL, VARIABLES),
    regression=(REAL, VARIABLES),
    unexplained=REAL,
    L=(REAL, (VARIABLES, VARIABLES)),
    G=(REAL, (VARIABLES, VARIABLES)),
    offset=(REAL, (limits.MAX_PARAMETERS, POINTS)),
    start=(REAL, (limits.MAX_STATES, POINTS)),
    total=(REAL, (limits.MAX_STATES, POINTS)),
    belief=BELIEF,
    prior=BELIEF,  # before the present step's correction
    safe=BELIEF,  # before the evidence turned doubtful
    maps=(MAP, limits.MAX_PARAMETERS),
    visits=(REAL, COEFFICIENTS),
    safe_visits=(REAL, COEFFICIENTS),
    disputes=(REAL, COEFFICIENTS),
    cap=(REAL, COEFFICIENTS),  # the initial variance
    relative_variance=(REAL, COEFFICIENTS),  # 1 for a value; for a slope, what makes it comparable to one
    aged=(REAL, COEFFICIENTS),  # its map's `aged` when it was last in use
    carried=(REAL, (limits.MAX_STATES, COEFFICIENTS)),
    downdates=(DOWNDATE, max(limits.MAX_SENSORS, limits.MAX_PARAMETERS)),
)

EKF = record(
    KALMAN,
    free=FLAG,  # the states run free
    active=(WHOLE, VARIABLES),  # the variables that are uncertain
    nudge=(REAL, VARIABLES),  # by how much each of those is moved to find its derivatives
)
