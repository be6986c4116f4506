"""Whether an input's held value can be trusted: its state, and the one function that changes it.

An input holds until a new value comes, so a source may send only changes. A source that has come with every
step for a while is *regular*. When that one falls silent, its held value may be out of date.

An input is *odd* while it has frozen although it used to jitter, or just after a leap that is far larger
than any before. If the readings then disagree with the model, the input is doubted rather than they.
"""

from mapest.kernels.frame.magnitude import Magnitude
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Record
from mapest.kernels.thresholds import AGREEMENT, EXPERIENCE, FAR, PATIENCE, RECENT, SMALL, TWICE

TRUSTED, LOST, BAD, DOUBTED = range(4)


class Source(Record):
    # What it did in the present step.
    given: bool  # it sent a valid value
    moved: bool  # that value was a new one
    invalid: bool  # it sent an impossible value or one known to be bad, and no valid one
    # What it did before.
    state: int
    resends: bool  # it has sent an unchanged value
    regular: bool
    streak: int  # steps in a row with a value
    silent: int  # steps in a row without one
    invalids: int  # steps in all with an invalid value
    last: float  # value
    move: float  # to that value
    largest_move: float
    turns: int  # of its direction, since it last repeated a value
    odd: int  # steps since it turned odd, or 0
    leap: float  # that made it odd; 0 if it froze
    magnitude: Magnitude


@inlined
def record_source(source: Source, value: float, disputed: bool, unexpected: bool, watchful: bool) -> None:
    """Add the closing step to the source's history. Only a `watchful` method minds how it behaves."""
    source.invalids += source.invalid
    if source.given:
        # One dropout leaves a regular source regular. Two in a row show one that sends only changes.
        source.regular &= source.silent == 0 or source.streak > 1
        source.streak = source.streak + 1 if source.silent == 0 else 1
        source.resends |= source.streak > 1 and not source.moved
        # A source of changes that has never repeated a value may just be on a long ramp.
        source.regular |= source.streak >= (RECENT if source.resends else PATIENCE // 2)
        record_move(source, value - source.last if source.moved else 0.0)
        source.last = value
    source.silent = 0 if source.given else source.silent + 1
    longest = AGREEMENT if source.leap and source.state != DOUBTED else PATIENCE
    source.odd = source.odd + 1 if 0 < source.odd < longest else 0
    source.state = transition(source, disputed, unexpected and watchful, watchful)
    source.given = source.invalid = source.moved = False


@inlined
def record_move(source: Source, move: float) -> None:
    ends = abs(move + source.leap) < SMALL * abs(source.leap) if source.leap else move != 0.0
    if source.odd:
        source.odd = 0 if ends else source.odd
    elif abs(move) > FAR * source.largest_move > 0.0 or (move == 0.0 and source.turns > EXPERIENCE):
        source.odd, source.leap = 1, move
    source.turns = source.turns + (move * source.move < 0.0) if move else 0
    source.move, source.largest_move = move, max(source.largest_move, abs(move))


@inlined
def transition(source: Source, disputed: bool, unexpected: bool, watchful: bool) -> int:
    if source.invalid:
        return BAD
    if source.odd and (unexpected or source.state == DOUBTED):
        return DOUBTED
    if source.given or source.state == DOUBTED:
        return TRUSTED
    missed = watchful and source.regular and source.silent > (TWICE if disputed else EXPERIENCE)
    return LOST if missed and source.state == TRUSTED else source.state
