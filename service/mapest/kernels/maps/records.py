"""What is known about the maps.

z is the grid vector and Z its covariance. At an operating point a map's value is cᵀz, where all but a few
of the coefficients c are zero (Gentsch and King, equation (6)).
"""

from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.frame.equations import Points
from mapest.kernels.model import COEFFICIENTS, MAPS, UPDATES, VARIABLES
from mapest.kernels.runtime.lanes import LANES
from mapest.kernels.runtime.records import Floats, Mask, Record, Scratch, Table, Wholes

STENCIL = 2**limits.MAX_AXES


class Stencil(Record):
    """An operating point, its n coefficients c that are not zero, and their places in z."""

    n: int
    point: Annotated[Floats, limits.MAX_AXES]
    shares: Annotated[Floats, limits.MAX_AXES]  # of the way through its cell, along each axis
    index: Annotated[Wholes, STENCIL]
    c: Annotated[Floats, STENCIL]


class Curves(Record):
    """The part that a step's correction changes at once."""

    at: Annotated[Sequence[Stencil], MAPS]  # the operating point that each offset refers to
    here: Annotated[Sequence[Stencil], MAPS]  # the same, but with a parked input's jitter
    z: Annotated[Floats, COEFFICIENTS]
    slopes: Annotated[Floats, limits.MAX_AXES, COEFFICIENTS]  # that each node keeps; NaN before its first use
    C: Annotated[Floats, VARIABLES, COEFFICIENTS]  # once coupled, the covariance of the variables with z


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
    parked: bool
    rested: int  # steps that it has stayed near `centre`


class Course(Record):
    """What one map has been through."""

    aged: float  # its aging variance, summed over all steps
    aging_at: Stencil
    offset_before: float  # this and its variance, before the present correction
    variance_before: float
    axes: Annotated[Sequence[Parking], limits.MAX_AXES]


class Probes(Scratch):
    here: Stencil
    at: Stencil
    points: Points  # for axes that are expressions
    weights: Annotated[Floats, COEFFICIENTS]
    ordered: Annotated[Floats, COEFFICIENTS]  # this and the next two are for `monotone`
    pools: Annotated[Floats, 2, limits.MAX_NODES]
    ends: Annotated[Wholes, limits.MAX_NODES]
    solved: Annotated[Floats, VARIABLES, LANES]  # some columns of L⁻¹ C


class Maps(Record):
    Z: Table
    coupled: bool  # they keep their covariance with the filter's variables and with each other
    n_downdates: int
    courses: Annotated[Sequence[Course], MAPS]
    visits: Annotated[Floats, COEFFICIENTS]  # steps of learning at each node
    aged: Annotated[Floats, COEFFICIENTS]  # its map's `aged` when each node was last in use
    curves: Curves
    prior: Curves  # before the present step's correction
    downdates: Annotated[Sequence[Downdate], UPDATES]
    probes: Probes
