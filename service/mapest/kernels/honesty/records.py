"""What the errors have shown. A *block* is BLOCK readings of one sensor, or BLOCK steps of learning."""

from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.model import COEFFICIENTS, SENSORS, VARIABLES
from mapest.kernels.runtime.records import Floats, Record, SharedTable, Size

BLOCK = 32
RECORDED = 4096  # readings of each sensor that the residual test looks at
SPANS = 3  # over which errors are summed: a block, and each further one four times the one before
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


class Span(Record):
    """A sensor's errors, summed over stretches of one length."""

    total: float  # in the open stretch, in standard deviations
    last: float  # of the stretch before, over its square root
    slow: Evidence


class Errors(Record):
    """One sensor's."""

    scale: float  # of its noise's variance: the one in force over the plant file's
    rough: Evidence
    readings: int  # that have been recorded
    blocks: int  # that have been closed
    one_sided: int  # the last ones in a row whose errors lay to the same side
    count: int  # readings in the open block
    total: float  # the sum of their errors, in standard deviations
    power: float  # of the squares
    roughness: float  # the sum of their squared bends, over what is expected
    last_share: float  # of the last innovation that its correction left
    last_left: float  # the variance of what was left of the one before
    peak: float  # the largest that `scale` has been
    rise: float  # of that, in the step just closed
    wandered: bool  # its errors have proved to wander
    stretches: float  # of the longest span, that `excess` rests on
    excess: float  # the variance of their sums, over that of white errors
    swing: float  # a quickly fading mean of its errors
    wanders: int  # the readings in a span over which its errors have just proved to wander, or 0
    sums: Annotated[Sequence[Span], SPANS]


class Bands(Record):
    """An *item* is a variable, or after those a coefficient of a map."""

    steps: int  # of learning
    margin: Annotated[Floats, ITEMS]  # a standard deviation that is added: the shift and the grid's error
    shift: Annotated[Floats, ITEMS]
    moved: Annotated[Floats, ITEMS]  # in the open stretch
    expected: Annotated[Floats, ITEMS]  # the variance of that move, if the filter is honest
    travel: Annotated[Floats, ITEMS]  # a fading sum of the stretches' moves
    learned: Annotated[Floats, ITEMS]  # the same of their λ
    own: Annotated[Floats, ITEMS]  # the part of each variance that rests on the noise
    # A map's next two stand at its first node.
    runs: Annotated[Floats, ITEMS]  # stretches that have gone on in one direction
    turns: Annotated[Floats, ITEMS]  # those that have gone back, which shows that the estimate has settled
    coarse: Annotated[Floats, limits.MAX_AXES, COEFFICIENTS]  # the variance of the grid's error
    near: Annotated[Floats, COEFFICIENTS]  # readings that were learned from near each node
    moments: Annotated[Floats, 3, COEFFICIENTS]  # the count, sum and sum of squares of its weights in them


class Honesty(Record):
    rings: SharedTable  # of recorded readings, one under the other for each sensor
    sensors: Annotated[Sequence[Errors], SENSORS]
    bands: Bands
