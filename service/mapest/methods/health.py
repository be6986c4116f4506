"""The kernels' health records and counters, in words."""

import math
from collections.abc import Iterator
from typing import Any

from mapest.estimate import STATUSES
from mapest.kernels import layout
from mapest.kernels.clock import MILLISECONDS
from mapest.kernels.jit import Record
from mapest.kernels.trust import ERRATIC
from mapest.methods.base import Method

COUNTERS = ("samples", "steps", "merged", "missed", "late", "restarts")
TROUBLE = {
    layout.MISSING: "is missing",
    layout.REJECTED: "is rejected: it is too far from its prediction",
    layout.FAILED: "cannot be predicted: its equation gives no finite number",
    layout.STUCK: "is stuck: it stays put while the model says it should move",
    layout.OUT_OF_RANGE: "is outside its valid range",
}
STALLED = 200  # samples; a log with a row per tag has up to one per signal at each time


def health(method: Method) -> dict[str, Any]:
    w, columns = method.w, method.columns
    sensors = dict(zip(columns.sensors, w["sensors"], strict=False))
    counters = {name: int(w["clock"][name]) for name in COUNTERS}
    failing = w["failed"] or any(sensor["verdict"] == layout.FAILED for sensor in sensors.values())
    counters["failures"] = int(w["failures"] + failing)
    counters["invalid_inputs"] = int(w["inputs"]["invalids"].sum() + w["inputs"]["invalid"].sum())
    counters |= {name: int(w[name]) for name in ("undone", "reopened")}
    return {
        "status": STATUSES[int(w["estimate"][columns.status])] if w["open"] else "stale",
        "reasons": list(_reasons(method, sensors)),
        "learning": _learning(method, sensors),
        "frozen": method.names_in("frozen"),
        **method.facts(),
        "counters": counters,
        "sensors": {name: _sensor_record(sensor, bool(w["open"])) for name, sensor in sensors.items()},
    }


def _learning(method: Method, sensors: dict[str, Record]) -> dict[str, bool]:
    evidence = any(
        s["teaches"] or (s["verdict"] == layout.MISSING and not _overdue(s)) for s in sensors.values()
    )
    held = method.names_in("frozen") + method.names_in("blocked") + method.names_in("paused")
    return {name: bool(evidence and name not in held) for name in method.parameters}


def _reasons(method: Method, sensors: dict[str, Record]) -> Iterator[str]:
    w = method.w
    if w["open"]:
        if w["failed"]:
            yield "the plant's equations gave no finite result, so the step was rolled back"
        yield from _time_reasons(w["clock"])
        for i, name in enumerate(method.columns.inputs):
            if int(w["suspect_inputs"] & w["used_inputs"]) >> i & 1:
                yield f"learning is paused: input {name} is invalid or has stopped coming"
            elif int(w["unknown_inputs"]) >> i & 1:
                yield f"input {name} has had no value yet"
        for name, sensor in sensors.items():
            yield from _sensor_reasons(name, sensor)
        yield from method.reasons()
    for name in method.names_in("frozen"):
        yield f"{name} is frozen by the operator"
    for name in method.names_in("blocked"):
        cause = (
            "its learn_when is false"
            if name in method.plant.equations.conditions
            else "the plant is far outside its nodes"
        )
        yield f"learning about {name} is paused: {cause}"
    for name, parameter in method.plant.maps.items():
        if parameter.wear_alarm and (wear := method.map(name).wear) and wear["alarm"]:
            yield f"wear alarm: map {name} has moved {wear['percent']:.1f}% from its baseline"


def _time_reasons(clock: Record) -> Iterator[str]:
    if clock["jumps"] > 1:
        gap = abs(float(clock["newest"]) - float(clock["former"]))
        yield (
            f"each sample starts the states afresh, as their times are {gap:g} s apart. "
            "Are they in milliseconds? Send seconds, or raise max_gap"
        )
    elif clock["newest"] > MILLISECONDS:
        yield "the samples' times look like milliseconds; send seconds"
    if clock["stalled"] > STALLED:
        yield "the samples' time has stopped advancing"
    elif clock["late_run"]:
        yield "the last sample was late, and was dropped"


def _overdue(sensor: Record) -> bool:
    return bool(
        sensor["silent"] >= max(sensor["period"], sensor["hold"]) or sensor["unfused"] > sensor["silent"]
    )


def _sensor_reasons(name: str, sensor: Record) -> Iterator[str]:
    verdict = int(sensor["verdict"])
    if verdict in TROUBLE and (verdict != layout.MISSING or _overdue(sensor)):
        yield f"sensor {name} {TROUBLE[verdict]}"
    if sensor["erratic"] > ERRATIC and sensor["probation"] > 0:
        yield f"learning is paused: sensor {name} is erratic, or its noise is set too low"
    elif sensor["probation"] > 0:
        yield f"learning is paused until sensor {name} has agreed with the model for a while"
    elif sensor["contested"]:
        yield f"learning is paused: sensor {name} and another have disagreed from the start; check both"
    elif verdict == layout.FUSED and not sensor["teaches"] and sensor["reading"] == sensor["last"]:
        yield f"learning from sensor {name} is paused while its reading does not change"
    elif sensor["overruled"]:
        yield f"sensor {name} has long disagreed with the model, which now learns from it; check both"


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
