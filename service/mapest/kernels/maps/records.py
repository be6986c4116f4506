"""What is known about the maps.

z is the grid vector and Z its covariance. At an operating point a map's value is cᵀz, where all but a few
of the coefficients c are zero (Gentsch and King, equation (6)).
"""

from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.model import COEFFICIENTS, VARIABLES
from mapest.kernels.runtime.records import Floats, Mask, Record, Scratch, Table, Wholes

STENCIL = 4


class Stencil(Record):
    """The coefficients c that are not zero, and their places in z."""

    index: Annotated[Wholes, STENCIL]
    c: Annotated[Floats, STENCIL]


class Curves(Record):
    """The part that a step's correction changes at once."""

    at: Annotated[Sequence[Stencil], limits.MAX_PARAMETERS]  # the operating point that each offset refers to
    here: Annotated[Sequence[Stencil], limits.MAX_PARAMETERS]  # the same, but with a parked input's jitter
    z: Annotated[Floats, COEFFICIENTS]
    C: Annotated[Floats, VARIABLES, COEFFICIENTS]  # under joint, the covariance of the variables with z


class Downdate(Record):
    """Z -= g gᵀ on the block `first:last`. It waits until its step closes, as the step may be revised."""

    first: int
    last: int
    held: Mask  # offsets; where both the row's and the column's map are among them, Z stays as it is
    g: Annotated[Floats, COEFFICIENTS]


class Parking(Record):
    """How one axis has moved of late."""

    last: float
    centre: float
    jitter: float  # the usual change from step to step
    rested: int  # steps that it has stayed near `centre`


class Course(Record):
    """What one map has been through."""

    aged: float  # its aging variance, summed over all steps
    aging_at: Stencil
    offset_before: float  # this and its variance, before the present correction
    variance_before: float
    axes: Annotated[Sequence[Parking], 2]


class Probes(Scratch):
    here: Stencil
    at: Stencil
    regression: Annotated[Floats, VARIABLES]
    carried: Annotated[Floats, limits.MAX_STATES, COEFFICIENTS]


class Maps(Record):
    Z: Table
    n_downdates: int
    courses: Annotated[Sequence[Course], limits.MAX_PARAMETERS]
    visits: Annotated[Floats, COEFFICIENTS]  # steps of learning at each node
    aged: Annotated[Floats, COEFFICIENTS]  # its map's `aged` when each node was last in use
    curves: Curves
    prior: Curves  # before the present step's correction
    downdates: Annotated[Sequence[Downdate], max(limits.MAX_SENSORS, limits.MAX_PARAMETERS)]
    probes: Probes
