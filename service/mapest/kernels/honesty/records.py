"""What the errors have shown. A *block* is BLOCK readings of one sensor, or BLOCK steps of learning."""

from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.model import COEFFICIENTS, SENSORS, STATES, VARIABLES
from mapest.kernels.runtime.records import Floats, Mask, Record, SharedTable, Size

BLOCK = 32
RECORDED = 4096  # readings of each sensor that the residual test looks at
LENGTHS = 7  # of the blocks over which bands are checked; each is four times the one before
ITEMS = Size(VARIABLES + COEFFICIENTS, lambda model: model.n_variables + model.n_coefficients)
# The columns of a recorded reading, which `ring` explains. The watched inputs come last.
ELAPSED, MARK, MOVE, SURPRISE, VARIANCE, NOISE, PREDICTION, INNOVATION, PLACE, FIRST_INPUT = range(10)
INSIDE, OUTSIDE, EXCLUDED = range(3)  # marks: within the gate, beyond it, and no evidence on the model


class Evidence(Record):
    """That a variance is too low, and that it is too high: degrees of freedom, and their summed ratios."""

    low_count: float
    low_sum: float
    high_count: float
    high_sum: float


class Errors(Record):
    """One sensor's."""

    scale: float  # of its noise's variance: the one in force over the plant file's
    process_scale: float  # the same for the process noise of the states that it answers for
    rough: Evidence
    slow: Evidence
    readings: int  # that have been recorded
    count: int  # readings in the open block
    total: float  # the sum of their errors, in standard deviations
    power: float  # of the squares
    roughness: float  # the sum of their squared bends, over what is expected
    last_total: float
    feedback: float  # a fading mean: 1 or -1 if a jittering input always moves with the reading's noise
    one_sided: int  # blocks in a row whose totals have had the same sign
    last_share: float  # of the last innovation that its correction left
    last_left: float  # the variance of what was left of the one before
    peak: float  # this and `process_peak` are the largest that those have been
    process_peak: float
    rise: float  # of either peak, in the step just closed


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
    turns: Annotated[Floats, ITEMS]  # blocks that have gone back, which shows that the estimate has settled
    coarse: Annotated[Floats, limits.MAX_AXES, COEFFICIENTS]  # the variance of the grid's error
    near: Annotated[Floats, COEFFICIENTS]  # readings that were learned from near each node
    moments: Annotated[Floats, 3, COEFFICIENTS]  # the count, sum and sum of squares of its weights in them
    inherited: Annotated[Floats, ITEMS]  # a checkpoint's factor less 1, over the variance then
    inherited_at: Annotated[Floats, ITEMS]  # that variance
    moved: Annotated[Floats, LENGTHS, ITEMS]  # in the open block of each length
    expected: Annotated[Floats, LENGTHS, ITEMS]  # the variance of that move, if the filter is honest
    ratios: Annotated[Floats, LENGTHS, ITEMS]  # a fading sum of squared move over variance, in closed blocks
    weights: Annotated[Floats, LENGTHS, ITEMS]


class Honesty(Record):
    process_noise: Annotated[Floats, STATES]  # the variance per step in force
    rings: SharedTable  # of recorded readings, one under the other for each sensor
    sensors: Annotated[Sequence[Errors], SENSORS]
    bands: Bands
