"""Telling an error code or a corrupted word from a real value by its size alone."""

from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Record
from mapest.kernels.thresholds import RECENT, UNHEARD_OF

PHYSICAL = 1e15  # hardly any quantity is larger in a usual unit


class Magnitude(Record):
    largest: float  # of the values that were taken
    seen: int  # how many of them were not zero
    refused: int  # unheard-of values in a row
    last_refused: float


@inlined
def is_unheard_of(magnitude: Magnitude, value: float) -> bool:
    """Whether the value is far beyond all so far.

    The third such value in a row is believed if they vary as a signal does, or if there is little history.
    A plant that starts up may well leave values near zero behind for good.
    """
    if not abs(value) > UNHEARD_OF * magnitude.largest > 0.0:
        return False
    lasting = magnitude.refused >= 2 and (value != magnitude.last_refused or magnitude.seen < RECENT)
    return not (lasting and abs(value) < max(UNHEARD_OF * UNHEARD_OF * magnitude.largest, PHYSICAL))


@inlined
def note_taken(magnitude: Magnitude, value: float) -> None:
    magnitude.largest, magnitude.refused = max(magnitude.largest, abs(value)), 0
    magnitude.seen += value != 0.0


@inlined
def note_refused(magnitude: Magnitude, value: float) -> None:
    magnitude.refused, magnitude.last_refused = magnitude.refused + 1, value


@inlined
def forget_magnitude(magnitude: Magnitude) -> None:
    magnitude.largest, magnitude.seen = 0.0, 0
