"""Telling a parked input's jitter from real movement.

When an input only jitters about a set point, the jitter is mostly its own measurement noise, which the plant
does not follow. Over weeks a filter would conclude that the map slopes just so as to cancel it. So while an
axis is parked, what is learned is credited to its centre, and no slope is learned.
"""

from mapest.kernels.maps.records import Course, Parking
from mapest.kernels.model import Chart
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Floats

PARKED_AFTER = 1000  # steps
REACH = 5.0  # times the jitter: further from the centre is a real move
SMALL = 0.1  # share of the node spacing: wider jitter is real excitation


@inlined
def watch_axis(axis: Parking, spacing: float, value: float) -> None:
    """Follow an input axis through a step that has closed."""
    axis.jitter += 0.01 * (abs(value - axis.last) - axis.jitter)
    axis.last = value
    if not abs(value - axis.centre) <= REACH * axis.jitter or axis.jitter > SMALL * spacing:
        axis.centre, axis.rested = value, 1
    elif axis.rested < PARKED_AFTER:
        axis.rested += 1
        axis.centre += (value - axis.centre) / axis.rested


@inlined
def credited(axis: Parking, value: float) -> float:
    """Where along the axis the learning at `value` belongs."""
    parked = axis.rested == PARKED_AFTER and abs(value - axis.centre) <= REACH * axis.jitter
    return axis.centre if parked else value


@inlined
def watch_axes(chart: Chart, course: Course, held: Floats) -> None:
    for a in range(chart.n_axes):
        if not chart.axes[a].is_state:
            watch_axis(course.axes[a], chart.axes[a].spacing, held[chart.axes[a].source])
