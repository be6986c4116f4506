"""Reopening a node that was learned wrongly.

A few bad readings on a young map make a node wrong and certain at once, and the gate then rejects every good
reading there. So each node counts the rejections of credible sensors. When they outweigh the steps that it
learned from, it gets its initial uncertainty back.
"""

from mapest.kernels.health import is_absurd
from mapest.kernels.jit import Record, clip, has, inlined, view
from mapest.kernels.layout import FUSED, REJECTED, STENCIL
from mapest.kernels.trust import ERRATIC, PATIENCE

FEWEST = 5.0  # disputes
FORGIVEN = 0.2  # disputes per step of learning


@inlined
def count_visits(w: Record, m: int) -> None:
    """Credit the closing step to the nodes around the operating point, as learning or as a dispute."""
    at, i, disputed = w.belief.at[m], w.n_variables - w.n_maps + m, False
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        if sensor.verdict == REJECTED or (sensor.overruled and sensor.verdict == FUSED):
            outside = (sensor.reading - sensor.predicted) ** 2 > sensor.gate * sensor.gate * sensor.variance
            trusted = (
                sensor.probation <= 0.0
                and (sensor.overruled or sensor.erratic <= ERRATIC)
                and not sensor.outvoted
            )
            credible = trusted and (sensor.overruled or sensor.agreement > 0.5) and not is_absurd(sensor)
            disputed |= outside and credible and has(sensor.reach, i)
    disputed &= w.protect and not has(w.frozen | w.blocked | w.paused, i)
    for k in range(STENCIL if disputed or has(w.taught, i) else 0):
        node, share = at.index[k], clip(at.c[k], 0.0, 1.0)
        if not disputed:
            w.visits[node] += share
            w.disputes[node] = max(w.disputes[node] - FORGIVEN * share, 0.0)
        elif node < w.maps[m].first + w.maps[m].n_nodes:
            w.disputes[node] += share
            if w.disputes[node] > clip(w.visits[node], FEWEST, PATIENCE):
                Z = view(w.Z)
                Z[node, node] = max(Z[node, node], w.cap[node])
                w.disputes[node] = w.visits[node] = 0.0
                w.reopened += 1
