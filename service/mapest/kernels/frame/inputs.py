"""Whether an input's held value can be trusted: its state, and the one function that changes it.

An input holds until a new value comes, so a source may send only changes. A source that has come with every
step for a while is *regular*. When that one falls silent, its held value may be out of date.
"""

from mapest.kernels.frame.magnitude import Magnitude
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Record
from mapest.kernels.thresholds import LONG_SILENCE, LONG_STREAK, QUIET, REGULAR

INPUT_STATES = ("trusted", "silent", "lost", "bad")
TRUSTED, SILENT, LOST, BAD = range(len(INPUT_STATES))
# Each transition's code is its place here. It has a name, and the state that it leads to.
INPUT_TRANSITIONS = (
    ("value came", TRUSTED),
    ("fell silent", SILENT),
    ("silent for long", LOST),
    ("silent while readings disagree", LOST),
    ("bad value", BAD),
)
CAME, FELL_SILENT, LONG_SILENT, MISSED, WENT_BAD = range(len(INPUT_TRANSITIONS))
_TARGETS = tuple(state for _, state in INPUT_TRANSITIONS)


class Source(Record):
    # What it did in the present step.
    given: bool  # it sent a valid value
    moved: bool  # that value was a new one
    invalid: bool  # it sent an impossible value or one known to be bad, and no valid one
    # What it did before.
    state: int
    code: int  # of the transition that led there
    resends: bool  # it has sent an unchanged value
    regular: bool
    streak: int  # steps in a row with a value
    silent: int  # steps in a row without one
    invalids: int  # steps in all with an invalid value
    magnitude: Magnitude


@inlined
def record_source(source: Source, readings_disagree: bool, watchful: bool) -> None:
    """Add the closing step to the source's history. Only a `watchful` method minds its silence."""
    source.invalids += source.invalid
    if source.given:
        # One dropout leaves a regular source regular. Two in a row show one that sends only changes.
        source.regular &= source.silent == 0 or source.streak > 1
        source.streak = source.streak + 1 if source.silent == 0 else 1
        source.resends |= source.streak > 1 and not source.moved
        source.regular |= source.streak >= (REGULAR if source.resends else LONG_STREAK)
    source.silent = 0 if source.given else source.silent + 1
    source.code = transition(source, readings_disagree, watchful)
    source.state = _TARGETS[source.code]
    source.given = source.invalid = source.moved = False


@inlined
def transition(source: Source, readings_disagree: bool, watchful: bool) -> int:
    if source.given or source.invalid:
        return CAME if source.given else WENT_BAD
    if source.state >= LOST or not (watchful and source.regular and source.silent >= QUIET):
        return source.code
    return MISSED if readings_disagree else LONG_SILENT if source.silent > LONG_SILENCE else FELL_SILENT
