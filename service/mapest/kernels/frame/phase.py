"""Keeping the border between two steps away from the samples' stamps.

The first stamp sets the grid of steps. If it was early or late, the others lie to one side of their steps,
and their jitter takes some of them over the border. That shows as a missed step. So the places within a step
at which stamps fall are noted, and after a missed step the border moves into the widest gap between them.
"""

from mapest.kernels.runtime.arithmetic import has, wrap
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask, Record

PLACES = 63  # odd, so that the border lies half a step from stamps without jitter
WATCHED = 2000  # steps after a start


class Phase(Record):
    seen: Mask  # the places at which stamps fell
    shift: float  # of the border from halfway between two steps, in steps


@inlined
def forget_phases(phase: Phase) -> None:
    phase.seen, phase.shift = 1, 0.0


@inlined
def place_of(position: float) -> int:
    return int(wrap(position * PLACES + 0.5, 0.0, PLACES))


@inlined
def note_phase(phase: Phase, position: float, index: int) -> bool:
    """Note a stamp that lies `position` steps after the first. False once the grid is settled."""
    watching = index < WATCHED and abs(position) < 2 * WATCHED
    phase.seen |= 1 << place_of(position) if watching else 0
    return watching


@kernel
def seek_gap(phase: Phase) -> None:
    """Move the border, if there is a gap over twice as wide as the one that it is in."""
    border, last, present, widest, middle = (0.5 + phase.shift) * PLACES, 0, 0, 0, 0.0
    for place in range(1, PLACES + 1):
        if place == PLACES or has(phase.seen, place):
            present = place - last if last <= border < place else present
            if place - last > widest:
                widest, middle = place - last, 0.5 * (last + place)
            last = place
    if widest > 2 * present:
        phase.shift = middle / PLACES - 0.5
