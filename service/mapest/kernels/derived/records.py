"""The outputs and feedforwards as they stand, and room to work them out."""

from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.frame.equations import POINTS, Points
from mapest.kernels.maps.records import Stencil
from mapest.kernels.model import DERIVED, MAPS, SIGNALS, UNKNOWNS, VARIABLES
from mapest.kernels.runtime.records import Floats, Record, Scratch

SOLVED, UNREACHABLE, UNSOLVED = range(3)


class Result(Record):
    state: int
    value: float  # this and `sd` stay as they were while it is UNSOLVED
    sd: float
    # The rest is a feedforward's.
    found: bool  # it has had a solution, which is in `solution`
    several: bool  # the last search found more than one
    age: int  # samples since that search
    input_then: float  # the input at that search
    value_then: float
    solution: Annotated[Floats, UNKNOWNS]


class Room(Scratch):
    """`slope` and `sd` have a place for each variable."""

    axes: Points
    signals: Annotated[Floats, SIGNALS]
    point: Annotated[Floats, VARIABLES + UNKNOWNS, POINTS]  # a column for each point
    result: Annotated[Floats, UNKNOWNS + limits.MAX_AXES * MAPS, POINTS]
    centre: Annotated[Floats, VARIABLES + UNKNOWNS]
    nudge: Annotated[Floats, POINTS]  # by which each point differs from the centre
    move: Annotated[Floats, UNKNOWNS]
    slope: Annotated[Floats, VARIABLES]
    sd: Annotated[Floats, VARIABLES]  # as it is shown
    here: Stencil
    at: Annotated[Sequence[Stencil], MAPS]  # where each map is read


class Derived(Record):
    results: Annotated[Sequence[Result], DERIVED]
    room: Room
