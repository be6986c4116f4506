"""The parity method's window, and its solution."""

from typing import Annotated

from mapest.kernels.frame.equations import Points
from mapest.kernels.model import INPUTS, SENSORS, SIGNALS, VARIABLES
from mapest.kernels.runtime.records import Floats, Mask, Record, Table, Wholes

SOLVED, FILLING, UNEXCITED, AMBIGUOUS = range(4)
PROLONGATION = 2  # steps by which a window may grow to tell roots apart
STARTS = 8  # of Newton's method, besides the last estimate


class Parity(Record):
    # From the plant file.
    window: int
    fixed: Mask  # the parameters with sd = 0
    noisy: bool  # the sensors' noises are known
    needed: Annotated[Wholes, SIGNALS]  # 1 for a signal that the equations use
    weight: Annotated[Floats, SENSORS]
    scale: Annotated[Floats, VARIABLES]
    useful: Annotated[Floats, VARIABLES]  # the largest sd at which a solution is worth having
    unguided: Annotated[Floats, VARIABLES]  # 1 if the plant file gives neither sd nor bounds to judge that by
    starts: Annotated[Floats, STARTS, VARIABLES]
    # The window.
    history: Table  # a row per step with its inputs, readings and time; the last is the present step
    filled: int  # rows of the history that hold steps
    outcome: int
    drops_out: Annotated[Wholes, INPUTS]  # 1 if a missing value is a dropout rather than a hold
    last: Annotated[Floats, VARIABLES]  # the estimate of the step before, with its states moved on
    last_sd: Annotated[Floats, VARIABLES]
    # Newton's method.
    size: float  # the sum of the window's squared readings
    guess: Annotated[Floats, VARIABLES]  # the window's first states, and the parameters
    best: Annotated[Floats, VARIABLES]
    before: Annotated[Floats, VARIABLES]
    step: Annotated[Floats, VARIABLES]
    change: Annotated[Floats, VARIABLES]
    nudge: Annotated[Floats, VARIABLES]
    row: Annotated[Floats, VARIABLES + 1]
    R: Annotated[Floats, VARIABLES, VARIABLES + 1]
    points: Points
