"""Telling a parked input's jitter from real movement.

When an input only jitters about a set point, the jitter is mostly its own measurement noise, which the plant
does not follow. Over weeks a filter would conclude that the map slopes just so as to cancel it. So while an
axis is parked, what is learned is credited to its centre, and no slope is learned.

An input whose `noise` is given counts as parked after a few steps, and its centre follows it.
"""

from mapest.kernels.maps.records import Course, Parking, Stencil
from mapest.kernels.model import Axis, Chart
from mapest.kernels.runtime.jit import inlined

PARKED_AFTER = 1000  # steps
REACH = 5.0  # times the jitter: further from the centre is a real move
SMALL = 0.1  # share of the node spacing: wider jitter is real excitation
NOISY_AFTER, NOISY_MEMORY = 3, 30  # steps, for an input with `noise`


@inlined
def watch_noisy_axis(axis: Parking, spec: Axis, value: float) -> None:
    axis.jitter = min(spec.noise * 0.8, spec.spacing / REACH)
    near = abs(value - axis.centre) <= REACH * axis.jitter
    axis.rested = min(axis.rested + 1, NOISY_MEMORY) if near else 1
    axis.centre += (value - axis.centre) / axis.rested
    axis.parked = axis.rested >= NOISY_AFTER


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
    axis.parked = axis.rested == PARKED_AFTER


@inlined
def credited(axis: Parking, value: float) -> float:
    """Where along the axis the learning at `value` belongs."""
    parked = axis.parked and abs(value - axis.centre) <= REACH * axis.jitter
    return axis.centre if parked else value


@inlined
def watch_axes(chart: Chart, course: Course, here: Stencil) -> None:
    for a in range(chart.n_axes):
        if chart.axes[a].noise > 0.0 and here.n > 0:
            watch_noisy_axis(course.axes[a], chart.axes[a], here.point[a])
        elif chart.axes[a].can_park and here.n > 0:
            watch_axis(course.axes[a], chart.axes[a].spacing, here.point[a])
