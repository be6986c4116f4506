"""What the errors have shown. A *block* is BLOCK readings of one sensor, or BLOCK steps of learning."""

from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.model import COEFFICIENTS, SENSORS, STATES, VARIABLES, WATCHED
from mapest.kernels.runtime.records import Floats, Mask, Record, SharedTable, Size

BLOCK = 32
RECORDED = 4096  # readings of each sensor from which a dead time or lag is sized
LENGTHS = 7  # of the blocks over which bands are checked; each is four times the one before
ITEMS = Size(VARIABLES + COEFFICIENTS, lambda model: model.n_variables + model.n_coefficients)
# What a sensor's errors are compared with: a constant, its prediction, changes in the speed of that, and then
# some things about each input.
CONSTANT, PREDICTION, MOVE, OF_INPUTS = range(4)
CHANGE, TREND, LEVEL, DIRECTION, CURVE = KINDS = range(5)
CLUES = Size(
    OF_INPUTS + len(KINDS) * WATCHED, lambda model: OF_INPUTS + len(KINDS) * min(model.n_inputs, WATCHED)
)


class Evidence(Record):
    """That a variance is too low, and that it is too high: degrees of freedom, and their summed ratios."""

    low_count: float
    low_sum: float
    high_count: float
    high_sum: float


class Clue(Record):
    """Sums of a sensor's errors times a quantity that they should be independent of."""

    block_white: float  # in the open block, with the errors whitened
    block_raw: float
    block_energy: float  # the quantity's own square
    white: float  # the same over the closed blocks, fading
    raw: float
    energy: float
    scatter: float  # of `block_white`, squared
    power: float  # of the errors
    white_power: float
    blocks: float


class Trace(Record):
    """A signal, smoothed in several ways."""

    next: float  # the value that is to be taken with the next reading
    last: float
    fast: float  # as fast as the filter forgets an error
    slow: float
    mean: float
    square: float  # the mean of (fast - mean)²
    direction: float  # of its last change, as 1 or -1
    heading: float  # that, smoothed like `fast`
    usual_heading: float


class Errors(Record):
    """One sensor's."""

    scale: float  # of its noise's variance: the one in force over the plant file's
    process_scale: float  # the same for the process noise of the states that it answers for
    rough: Evidence
    slow: Evidence
    readings: int  # that have been looked at
    steps: float  # between two of them, on average
    blocks: int
    count: int  # readings in the open block
    total: float  # the sum of their errors, in standard deviations
    power: float  # of the squares
    white_power: float
    roughness: float  # the sum of their squared bends, over what is expected
    last_total: float
    feedback: float  # a fading mean: 1 or -1 if a jittering input always moves with the reading's noise
    one_sided: int  # blocks in a row whose totals have had the same sign
    last_share: float  # of the last innovation that its correction left
    last_left: float  # the variance of what was left of the one before
    gain: float  # the share that corrections usually take
    peak: float  # this and `process_peak` are the largest that those have been
    process_peak: float
    rise: float  # of either peak, in the step just closed
    past: Annotated[Floats, 3]  # the last error, and two fading means
    weights: Annotated[Floats, 3]  # with which those predict the next
    prediction: Trace
    move: Trace
    inputs: Annotated[Sequence[Trace], WATCHED]
    clues: Annotated[Sequence[Clue], CLUES]


class Cells(Record):
    """For each cell of a map and each axis: sums of the errors times a bump between the nodes."""

    open: Annotated[Floats, limits.MAX_AXES, COEFFICIENTS]  # the part of `white` since the last review
    white: Annotated[Floats, limits.MAX_AXES, COEFFICIENTS]
    raw: Annotated[Floats, limits.MAX_AXES, COEFFICIENTS]
    energy: Annotated[Floats, limits.MAX_AXES, COEFFICIENTS]
    scatter: Annotated[Floats, limits.MAX_AXES, COEFFICIENTS]
    power: Annotated[Floats, limits.MAX_PARAMETERS]  # of the errors, for each map
    share: Annotated[
        Floats, limits.MAX_PARAMETERS, limits.MAX_AXES
    ]  # of that which the bumps explain, if sure


class Bands(Record):
    """An *item* is a variable, or after those a coefficient of a map."""

    restless: Mask  # the maps whose factors are far above 1
    steps: int  # of learning
    own: Annotated[Floats, ITEMS]  # the part of each variance that rests on the noise
    factor: Annotated[Floats, ITEMS]  # by which each variance is widened before it is shown
    margin: Annotated[Floats, ITEMS]  # a standard deviation that is added: the shift and the grid's error
    shift: Annotated[Floats, ITEMS]
    travel: Annotated[Floats, ITEMS]  # a fading sum of the blocks' moves
    learned: Annotated[Floats, ITEMS]  # the same of their λ
    # A map's next two stand at its first node.
    runs: Annotated[Floats, ITEMS]  # blocks that have gone on in one direction
    turns: Annotated[
        Floats, ITEMS
    ]  # blocks that have gone back; until one has, the estimate is still settling
    coarse: Annotated[Floats, limits.MAX_AXES, COEFFICIENTS]  # the variance of the grid's error
    near: Annotated[Floats, COEFFICIENTS]  # readings that were learned from near each node
    inherited: Annotated[Floats, ITEMS]  # the part of that above 1 from a checkpoint, over the variance then
    inherited_at: Annotated[Floats, ITEMS]  # that variance
    moved: Annotated[Floats, LENGTHS, ITEMS]  # in the open block of each length
    expected: Annotated[Floats, LENGTHS, ITEMS]  # the variance of that move, if the filter is honest
    ratios: Annotated[Floats, LENGTHS, ITEMS]  # a fading sum of squared move over variance, in closed blocks
    weights: Annotated[Floats, LENGTHS, ITEMS]


class Honesty(Record):
    process_noise: Annotated[Floats, STATES]  # the variance per step in force
    moves: SharedTable  # rings, one under the other for each sensor: its move, surprise and watched inputs
    sensors: Annotated[Sequence[Errors], SENSORS]
    cells: Cells
    bands: Bands
