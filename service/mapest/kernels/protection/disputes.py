"""Reopening a node that was learned wrongly.

A few bad readings on a young map make a node wrong and certain at once, and the gate then rejects every good
reading there. So each node counts the steps in which a sensor that teaches disagrees with it. When they
outweigh the steps that it learned from, it gets its initial uncertainty back.
"""

from typing import Annotated

from mapest.kernels.maps.curves import count_visit, reopen_node
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import COEFFICIENTS, Model
from mapest.kernels.protection.habits import is_biased
from mapest.kernels.protection.records import DISPUTING, MISSING, Guard
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Floats, Record
from mapest.kernels.thresholds import FEWEST_DISPUTES, FORGIVEN, PATIENCE


class Disputes(Record):
    reopened: int
    counts: Annotated[Floats, COEFFICIENTS]


@inlined
def is_disputed(model: Model, guard: Guard, i: int) -> bool:
    """Whether a credible sensor disagrees with the map of variable i in the closing step."""
    disputed = False
    for j in range(model.n_sensors):
        sensor = guard.sensors[j]
        leans = sensor.state == DISPUTING and sensor.verdict != MISSING and is_biased(sensor.habits)
        if (sensor.outside or leans) and sensor.state <= DISPUTING and not sensor.absurd:
            disputed |= has(model.sensors[j].reach, i)
    return disputed and model.protect and not has(model.frozen | guard.blocked | guard.paused, i)


@inlined
def credit_nodes(model: Model, guard: Guard, maps: Maps, disputes: Disputes, m: int) -> None:
    """Credit the closing step to the nodes around the operating point, as learning or as a dispute."""
    chart, at, counts = model.charts[m], maps.curves.at[m], disputes.counts
    if is_disputed(model, guard, chart.variable):
        for k in range(at.n):
            node = at.index[k]
            if node < chart.first + chart.n_nodes:
                counts[node] += clip(at.c[k], 0.0, 1.0)
                if counts[node] > clip(maps.visits[node], FEWEST_DISPUTES, PATIENCE):
                    reopen_node(model, maps, node)
                    counts[node] = 0.0
                    disputes.reopened += 1
    elif has(guard.taught, chart.variable):
        count_visit(maps, at)
        for k in range(at.n):
            counts[at.index[k]] = max(counts[at.index[k]] - FORGIVEN * clip(at.c[k], 0.0, 1.0), 0.0)
