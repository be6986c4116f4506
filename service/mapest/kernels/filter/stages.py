"""Room for carrying points through a step. Each point has a column."""

from typing import Annotated

from mapest.kernels.frame.equations import POINTS, Points
from mapest.kernels.model import INPUTS, SIGNALS, STATES
from mapest.kernels.runtime.records import Floats, Mask, Scratch


class Linearised(Scratch):
    """The dynamics around one point. `stiff` explains the terms."""

    f: Annotated[Floats, STATES]
    v: Annotated[Floats, 3, STATES]
    J: Annotated[Floats, STATES, STATES]
    M: Annotated[Floats, STATES, STATES]
    W: Annotated[Floats, STATES, STATES]
    product: Annotated[Floats, STATES, STATES]
    points: Points


class Stages(Scratch):
    clipped: Mask  # the states that met a bound
    worst: int  # the point with the largest error
    needed: int  # if the plant file's `substeps` are too few to be stable, how many would do; otherwise 0
    inputs: Annotated[Floats, SIGNALS]  # the signals, while delayed inputs change within the step
    points: Points
    origin: Annotated[Floats, STATES, POINTS]  # the states when the step began
    start: Annotated[Floats, STATES, POINTS]  # and when the substep did
    k1: Annotated[Floats, STATES, POINTS]  # the rates at Runge-Kutta's stages; for `next`, the new values
    k2: Annotated[Floats, STATES, POINTS]
    k3: Annotated[Floats, STATES, POINTS]
    kicks: Annotated[Floats, INPUTS, STATES]  # how the states change with each second of a learned dead time
    linearised: Linearised
