"""The kernels' health records and counters, in words."""

import math
from typing import Any

from mapest.estimate import STATUSES
from mapest.kernels import layout
from mapest.kernels.jit import Record
from mapest.methods.base import Method

COUNTERS = ("samples", "steps", "merged", "missed", "late", "restarts")
TROUBLE = {
    layout.MISSING: "is missing",
    layout.REJECTED: "is rejected: it is too far from its prediction",
    layout.FAILED: "cannot be predicted: its equation gives no finite number",
}


def health(method: Method) -> dict[str, Any]:
    w, columns = method.w, method.columns
    sensors = dict(zip(columns.sensors, w["sensors"], strict=False))
    counters = {name: int(w["clock"][name]) for name in COUNTERS}
    failing = w["failed"] or any(sensor["verdict"] == layout.FAILED for sensor in sensors.values())
    counters["failures"] = int(w["failures"] + failing)
    return {
        "status": STATUSES[int(w["estimate"][columns.status])] if w["open"] else "stale",
        "reasons": _reasons(method, sensors) if w["open"] else [],
        "counters": counters,
        "sensors": {name: _sensor_record(sensor, bool(w["open"])) for name, sensor in sensors.items()},
    }


def _reasons(method: Method, sensors: dict[str, Record]) -> list[str]:
    w = method.w
    reasons = ["the plant's equations gave no finite result; the step was rolled back"] if w["failed"] else []
    for i, name in enumerate(method.columns.inputs):
        if int(w["unknown_inputs"]) >> i & 1:
            reasons.append(f"input {name} has had no value yet")
    for name, sensor in sensors.items():
        if trouble := TROUBLE.get(int(sensor["verdict"])):
            reasons.append(f"sensor {name} {trouble}")
    for name, parameter in method.plant.maps.items():
        if parameter.wear_alarm and (wear := method.map(name).wear) and wear["alarm"]:
            reasons.append(f"wear alarm: map {name} has moved {wear['percent']:.1f}% from its baseline")
    return reasons


def _sensor_record(sensor: Record, step_is_open: bool) -> dict[str, Any]:
    counts = sensor["counts"].tolist()
    counts[sensor["verdict"]] += step_is_open
    numbers = {
        "innovation": float(sensor["reading"]) - float(sensor["predicted"]),
        "variance": float(sensor["variance"]),
    }
    return {
        "state": layout.VERDICTS[sensor["verdict"]],
        **{key: value if step_is_open and math.isfinite(value) else None for key, value in numbers.items()},
        **dict(zip(layout.VERDICTS, counts, strict=True)),
        "recoveries": int(sensor["recoveries"] + sensor["recovering"]),
    }
