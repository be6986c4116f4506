"""What every method's workspace begins with."""

from typing import Annotated, TypeVar

from mapest.kernels.frame.clock import Clock
from mapest.kernels.frame.signals import Signals
from mapest.kernels.model import SIGNALS, Model
from mapest.kernels.protection.records import Guard
from mapest.kernels.runtime.records import Floats, Record, SharedTable, Uncopied
from mapest.kernels.step.report import Report


class Progress(Record):
    open: bool  # there is a present step
    index: int  # its place on the clock's grid
    first: int  # that of the step at which the states last started
    steps: int  # in all
    t: float  # the present step's time
    leap: float  # steps before it that were too many to predict through, if its stamp is right
    skipped: float  # the `leap` of the step before, now that time has gone on from there
    failed: bool  # the equations gave no finite result in the present step
    failures: int  # closed steps in which they gave none
    failing: int  # such steps in a row, in which no reading helped either
    age: float  # seconds of estimation


class Rewind(Uncopied):
    """`rewind` explains the terms. A plant that needs none of it has no rows."""

    rows: SharedTable  # the timeline
    pieces: SharedTable  # a row per piece of the state: its address in each workspace, and its bytes
    essential: int  # how many of those come before the pieces of the rivals' filters
    anchor: int  # the address of its workspace
    chaser: int
    notify: int  # while a command or retune is still to reach those two, the address of a function to call
    horizon: int  # steps by which the anchor trails the present
    rest: int  # steps by which it may fall behind while it rests, or 0 if it never does
    budget: int  # steps that the chaser may take for one sample
    anchor_next: int  # the next step that each is to take
    chaser_next: int
    anchored: bool  # the anchor has taken the first step
    chasing: bool
    merged: bool  # the present has taken some step in several samples
    dirty: bool  # a step has changed that neither the present nor the chaser will see
    sample: Annotated[Floats, SIGNALS]
    salvaged: Annotated[Floats, SIGNALS]


class Frame(Record):
    samples: SharedTable  # a row per sample: t, inputs, sensors; NaN is missing
    estimates: SharedTable  # a column per sample
    clock: Clock
    rewind: Rewind
    progress: Progress
    report: Report
    signals: Signals
    guard: Guard
    model: Model


Work = TypeVar("Work", bound=Frame)
