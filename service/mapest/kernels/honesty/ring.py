"""Recording each reading for the residual test, which runs in Python, and for the test of `feedback`.

| Column | Meaning |
|---|---|
| ELAPSED | Steps since the reading before |
| MARK | INSIDE or OUTSIDE the gate, or EXCLUDED, as when learning is held or the sensor is at fault |
| MOVE | The model's own move, from its last corrected prediction to this one |
| SURPRISE | The reading's move less the model's. It hardly depends on the filter's gain. |
| VARIANCE, NOISE | The variance of the innovation, and that of the reading alone |
| PREDICTION, INNOVATION | As the filter had them |
| PLACE | The operating point, in nodes, on the first map over one axis that the sensor tells about |
| From FIRST_INPUT on | The watched inputs as they act on the plant, and then once more as they were sent |
"""

from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty import records
from mapest.kernels.honesty.records import EXCLUDED, INSIDE, OUTSIDE, RECORDED, Honesty
from mapest.kernels.maps.records import Curves
from mapest.kernels.model import Model
from mapest.kernels.protection.records import REJECTED, Trust
from mapest.kernels.protection.symptoms import model_move
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.pointers import view


@inlined
def record_reading(
    model: Model, signals: Signals, sensor: Trust, curves: Curves, honesty: Honesty, j: int, counts: bool
) -> None:
    spec, errors = model.sensors[j], honesty.sensors[j]
    row = view(honesty.rings)[j * RECORDED + errors.readings % RECORDED]
    row[records.ELAPSED] = sensor.silent + 1.0
    row[records.MARK] = (OUTSIDE if sensor.verdict == REJECTED else INSIDE) if counts else EXCLUDED
    row[records.MOVE] = model_move(spec, sensor)
    row[records.SURPRISE] = sensor.innovation - sensor.history.residual
    row[records.VARIANCE], row[records.NOISE] = sensor.variance, sensor.noise
    row[records.PREDICTION], row[records.INNOVATION] = sensor.predicted, sensor.innovation
    row[records.PLACE] = place_on_map(model, curves, j)
    for k in range(spec.n_watched):
        i = spec.watched[k]  # a meter's level would not do, as this reading has corrected it
        row[records.FIRST_INPUT + k] = signals.held[i] if has(signals.delayed, i) else signals.raw[i]
        row[records.FIRST_INPUT + spec.n_watched + k] = signals.raw[i]
    errors.readings += 1


@inlined
def place_on_map(model: Model, curves: Curves, j: int) -> float:
    for m in range(model.n_maps):
        chart, here = model.charts[m], curves.here[m]
        if has(model.sensors[j].reach, chart.variable) and chart.n_axes == 1 and here.n > 0:
            return float(here.index[0] - chart.first + here.shares[0])
    return 0.0
