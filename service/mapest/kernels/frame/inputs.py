"""What is known about where an input comes from, and so whether its held value can be trusted.

An input holds until a new value comes, so a source may send only changes. A source that has come with every
step for a while is *regular*. When a regular source falls silent, its held value may be out of date.
"""

from mapest.kernels.frame.magnitude import Magnitude
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Record

REGULAR = 20  # steps in a row with a value
LONG_STREAK = 500  # the same, if it has never repeated a value: a source of changes may be on a ramp
LONG_SILENCE = 100  # steps
BLIND = 12  # silent steps after which a changed value means that the states were driven wrongly


class Source(Record):
    # What it did in the present step.
    given: bool  # it sent a valid value
    moved: bool  # that value was a new one
    invalid: bool  # it sent an impossible value, and no valid one
    # What it did before.
    resends: bool  # it has sent an unchanged value
    regular: bool
    streak: int  # steps in a row with a value
    silent: int  # steps in a row without one
    invalids: int  # steps in all with an impossible value
    magnitude: Magnitude


@inlined
def record_source(source: Source) -> None:
    """Add the closing step to the source's history."""
    source.invalids += source.invalid
    if source.given:
        # One dropout leaves a regular source regular. Two in a row show one that sends only changes.
        source.regular &= source.silent == 0 or source.streak > 1
        source.streak = source.streak + 1 if source.silent == 0 else 1
        source.resends |= source.streak > 1 and not source.moved
        source.regular |= source.streak >= (REGULAR if source.resends else LONG_STREAK)
    source.silent = 0 if source.given else source.silent + 1
    source.given = source.invalid = source.moved = False


@inlined
def has_stopped(source: Source, readings_disagree: bool) -> bool:
    return source.regular and source.silent > 2 and (source.silent > LONG_SILENCE or readings_disagree)
